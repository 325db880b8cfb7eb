//! Bursts without HARQ, for every mobile or for the sender of a code.

use dot16_access::Placement;
use dot16_core::{RegionKind, Trace};
use dot16_fec::{BurstSize, EncodedBurst, Mcs, SubPacket};
use dot16_phy::downlink::{DlIe, Ie};

use super::resources::Position;
use super::ul_harq::Contender;
use super::{COMMON_BOOST_DB, Scheduler, UlProcess, mcs_carrying};
use crate::adaptation::Partition;

/// Something to send on the common DLACH positions.
pub(crate) struct Announcement {
    pub mask: u16,
    /// PDUs for the downlink; perhaps none.
    pub pdus: Vec<u8>,
    /// An uplink grant that follows them.
    pub grant: Option<Contender>,
    /// The last frame in which it is of any use.
    pub until: u32,
}

impl Scheduler<'_> {
    /// Sends as many of the announcements as fit, in their order, and keeps the rest.
    pub fn announce(&mut self, queue: &mut Vec<Announcement>, processes: &mut Vec<UlProcess>) {
        queue.retain_mut(|announcement| {
            if announcement.until < self.count {
                return false;
            }
            if !announcement.pdus.is_empty()
                && self.broadcast(announcement.mask, &announcement.pdus).is_some()
            {
                announcement.pdus.clear();
            }
            if announcement.pdus.is_empty()
                && let Some(contender) = &announcement.grant
                && let Some(process) = self.grant_contender(contender)
            {
                processes.push(process);
                announcement.grant = None;
            }
            !announcement.pdus.is_empty() || announcement.grant.is_some()
        });
    }

    fn broadcast(&mut self, mask: u16, pdus: &[u8]) -> Option<()> {
        let choices =
            (0..self.air.dl.subframes()).filter_map(|subframe| self.fit_broadcast(subframe, pdus.len()));
        let (position, placement, mcs) = choices.min_by_key(|&(_, _, mcs)| mcs)?;
        let size = BurstSize::new(mcs, placement.dl_tones(&self.air.dl))?;
        let ie = DlIe {
            mcs: mcs.index(),
            resource: self.air.dl.index(placement.node),
            next_subframe: placement.subframes.start != position.subframe,
            ..DlIe::default()
        };
        self.send_ie(position, mask, Ie::Dl(ie));
        self.send_burst(&placement, &EncodedBurst::new(size, pdus), SubPacket::first(mcs), &[]);
        self.mark_burst(0, &placement, RegionKind::Broadcast, None);
        self.log.capture(|| Trace::Pdus { uplink: false, bytes: pdus.to_vec().into() });
        Some(())
    }

    /// The lowest MCS is used unless the partition is too narrow for it.
    fn fit_broadcast(&self, subframe: usize, bytes: usize) -> Option<(Position, Placement, Mcs)> {
        let control = self.air.timing.dl_control(subframe);
        let position = self.free.position(control, None, self.ie_boost_db(COMMON_BOOST_DB))?;
        let own = self.partition_lrus(Partition::Own);
        let lrus = if own.is_empty() { self.partition_lrus(Partition::Shared) } else { own };
        let wanted = self.lrus_for(bytes, Mcs::ALL[0], self.air.dl.lru_tones(subframe));
        let placement = self.free.fit_dl(subframe..subframe + 1, lrus.clone(), position, wanted)?;
        let mcs = mcs_carrying(bytes, placement.dl_tones(&self.air.dl))?;
        (mcs == Mcs::ALL[0] || 2 * placement.lrus() >= lrus.len()).then_some((position, placement, mcs))
    }
}

//! Persistent allocation: one IE assigns a burst that repeats for as long as a talk spurt lasts.
//!
//! The IE is repeated at each occurrence until the mobile's answer shows that it has it, and the empty
//! assignment until the mobile has let go. So a missed IE never leaves one side holding the allocation.

use dot16_access::{Periodic, Placement};
use dot16_core::config::{Allocation, Direction};
use dot16_fec::Mcs;
use dot16_phy::downlink::{DlIe, Ie, UlIe};

use super::room::Room;
use super::ul_harq::{Addressee, Outcome, Owner, UlProcess, is_busy};
use super::{Scheduler, mcs_carrying, payload_bytes};
use crate::adaptation::mcs_for;
use crate::station::Station;

/// An allocation outlasts the fade of the moment, so its MCS keeps this far under the link's limit.
pub(super) const MARGIN_DB: f32 = 2.0;
/// Empty assignments sent before the mobile is left to drop the allocation by itself.
const ENDINGS: u8 = 4;

#[derive(Debug, Clone)]
pub(crate) struct Persistent {
    pub placement: Placement,
    mcs: Mcs,
    /// The uplink ACK channel, or the DLACKCH index.
    channel: u8,
    /// The AI_SN of its IE, and the occurrences since.
    ai_sn: bool,
    occurrence: u32,
    /// The frame of the next occurrence.
    next: u32,
    pub state: State,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum State {
    /// The mobile may not have the IE.
    Offered,
    Held,
    /// The empty assignment has been sent so often, and is due again if `due`.
    Ending {
        sent: u8,
        due: bool,
    },
}

impl Persistent {
    /// The bytes that a downlink occurrence carries.
    pub fn dl_bytes(&self, layout: &dot16_phy::downlink::Layout) -> usize {
        if self.is_ending() { 0 } else { payload_bytes(self.mcs, self.placement.dl_tones(layout)) }
    }

    pub fn is_ending(&self) -> bool {
        matches!(self.state, State::Ending { .. })
    }

    /// Where the answer to this frame's empty downlink assignment comes.
    pub fn awaited_channel(&self) -> Option<u8> {
        matches!(self.state, State::Ending { due: false, .. }).then_some(self.channel)
    }

    /// Has the empty assignment sent, or sent again.
    pub fn end(&mut self) {
        let sent = if let State::Ending { sent, .. } = self.state { sent } else { 0 };
        self.state = State::Ending { sent, due: true };
    }

    /// Says whether an occurrence falls in `frame`, and moves on to the next if so.
    fn occurs(&mut self, frame: u32, periodic: Periodic) -> bool {
        let occurs = frame >= self.next;
        if occurs {
            (self.next, self.occurrence) = (frame + u32::from(periodic.period), self.occurrence + 1);
        }
        occurs
    }

    fn offer(placement: Placement, mcs: Mcs, channel: u8, ai_sn: bool, next: u32) -> Self {
        Self { placement, mcs, channel, ai_sn, occurrence: 0, next, state: State::Offered }
    }
}

impl Scheduler<'_> {
    /// Sends this frame's occurrences that need no IE. They go first, as they cannot move.
    pub fn keep_persistent(
        &mut self,
        station: &mut Station,
        processes: &mut [UlProcess],
        new: &mut Vec<UlProcess>,
    ) {
        if let Some(periodic) = station.periodic(Direction::Down, Allocation::Persistent) {
            self.keep_downlink(station, periodic);
        }
        if let Some(periodic) = station.periodic(Direction::Up, Allocation::Persistent) {
            new.extend(self.keep_uplink(station, periodic, processes));
        }
    }

    /// Sends the IEs that begin, replace and end a mobile's allocations.
    pub fn change_persistent(&mut self, station: &mut Station, processes: &mut Vec<UlProcess>) {
        if !station.is_present(self.frame) {
            return;
        }
        if let Some(periodic) = station.periodic(Direction::Down, Allocation::Persistent) {
            self.end_downlink(station);
            self.offer_downlink(station, periodic);
        }
        if let Some(periodic) = station.periodic(Direction::Up, Allocation::Persistent) {
            self.end_uplink(station);
            let offered = self.offer_uplink(station, periodic, processes);
            processes.extend(offered);
        }
    }

    fn keep_downlink(&mut self, station: &mut Station, periodic: Periodic) -> Option<()> {
        let (backlog, is_present) =
            (station.context.connections.periodic_backlog(), station.is_present(self.frame));
        let limit =
            mcs_for(station.dl.link.sinr_db(self.partition_of(&station.dl.persistent.as_ref()?.placement)));
        let held = station.dl.persistent.as_mut().filter(|held| !held.is_ending())?;
        if !held.occurs(self.count, periodic) || !is_present {
            return None;
        }
        if backlog == 0 {
            held.end();
            return None;
        }
        let (acid, ai_sn) = periodic.harq(periodic.first_acid(), held.ai_sn, held.occurrence);
        let (placement, mcs, channel) = (held.placement.clone(), held.mcs, held.channel);
        if held.state == State::Offered || limit < mcs || !self.free.dl_is_free(&placement, channel) {
            // It is offered again, perhaps elsewhere, once the allocations that stay have their places.
            (held.state, held.next) = (State::Offered, self.count);
            return None;
        }
        self.begin_periodic(station, (acid.into(), ai_sn), &placement, mcs, mcs == limit)?;
        self.send_process(station, acid.into(), &placement, mcs.index(), channel)
    }

    fn offer_downlink(&mut self, station: &mut Station, periodic: Periodic) -> Option<()> {
        let backlog = station.context.connections.periodic_backlog();
        let is_due = match &station.dl.persistent {
            Some(held) => held.state == State::Offered && held.next <= self.count,
            None => station.dl.spurt.is_on(self.count, periodic),
        };
        if !is_due || backlog == 0 {
            return None;
        }
        let bytes = station.dl.spurt.bytes.min(backlog);
        let (room, mcs) = self.periodic_room(station, bytes)?;
        let acid = usize::from(periodic.first_acid());
        let ai_sn = !station.dl.ai_sn[acid];
        self.begin_periodic(station, (acid, ai_sn), &room.placement, mcs, false)?;
        self.assign(station, acid, &room, mcs.index(), true)?;
        let next = self.count + u32::from(periodic.period);
        let offer = Persistent::offer(room.placement, mcs, room.ack_channel, ai_sn, next);
        if station.dl.persistent.replace(offer).is_none() {
            self.log.allocation(station.mobile, Direction::Down, true);
        }
        Some(())
    }

    /// Subframe 0 is passed over, as the BCH takes it in some frames.
    fn periodic_room(&self, station: &Station, bytes: usize) -> Option<(Room, Mcs)> {
        let partition = self.best_partition();
        let limit = mcs_for(station.dl.link.sinr_db(partition) - MARGIN_DB);
        (1..self.air.dl.subframes()).rev().find_map(|subframe| {
            let wanted = self.lrus_for(bytes, limit, self.air.dl.lru_tones(subframe));
            let room = self.room(station, subframe..subframe + 1, self.partition_lrus(partition), wanted)?;
            let mcs =
                mcs_carrying(bytes, room.placement.dl_tones(&self.air.dl)).filter(|&mcs| mcs <= limit)?;
            Some((room, mcs))
        })
    }

    fn end_downlink(&mut self, station: &mut Station) -> Option<()> {
        let (cid, boost_db) = (station.cid().0, self.ie_boost_db(station.dl.link.control_boost_db()));
        let held = station.dl.persistent.as_mut()?;
        let State::Ending { sent, due: true } = held.state else { return None };
        if sent >= ENDINGS {
            station.drop_persistent(Direction::Down, self.log);
            return None;
        }
        let subframe = held.placement.subframes.start;
        let position = self.free.position(self.air.timing.dl_control(subframe), Some(cid), boost_db)?;
        held.channel = self.free.ack_channel(subframe)?;
        self.free.take_ack_channel(subframe, held.channel);
        held.state = State::Ending { sent: sent + 1, due: false };
        let next_subframe = subframe != position.subframe;
        let ie = DlIe { persistent: true, next_subframe, ack_channel: held.channel, ..DlIe::default() };
        self.send_ie(position, cid, Ie::Dl(ie));
        Some(())
    }

    /// An allocation that is ending keeps its place until an occurrence has passed in silence.
    fn keep_uplink(
        &mut self,
        station: &mut Station,
        periodic: Periodic,
        processes: &mut [UlProcess],
    ) -> Option<UlProcess> {
        let is_present = station.is_present(self.frame);
        let held = station.ul.persistent.as_mut()?;
        let (control, relevance) = self.air.timing.ul_control(held.placement.subframes.start)?;
        if !held.occurs(self.count, periodic) || !is_present || !self.air.dl.has_uscch(self.frame, control) {
            return None;
        }
        let is_free =
            self.free.ul_is_free(&held.placement) && self.free.ack_index_is_free(control, held.channel);
        let is_too_fast = mcs_for(station.ul.link.sinr_db(held.placement.lrus()) + MARGIN_DB) < held.mcs;
        if !held.is_ending() && (held.state == State::Offered || is_too_fast || !is_free) {
            (held.state, held.next) = (State::Offered, self.count);
            return None;
        }
        let (placement, mcs, is_ending) = (held.placement.clone(), held.mcs, held.is_ending());
        let ai_sn = held.ai_sn ^ (held.occurrence % 2 == 1);
        let mut process =
            self.process(Owner::Mobile(station.mobile), (control, relevance, held.channel), placement, mcs)?;
        // The occurrence takes the subframe, so an earlier burst there is left no retransmissions.
        let is_old = |old: &&mut UlProcess| old.occupies(station.mobile, &process.placement.subframes);
        processes.iter_mut().filter(is_old).for_each(|old| old.transmissions = u8::MAX);
        (process.ie.persistent, process.at_limit) = (true, Some(false));
        station.ul.ai_sn[process.placement.subframes.start] = !ai_sn;
        if is_ending {
            (process.is_probe, process.granted) = (true, station.ul.granted);
            self.free.take_ul(&process.placement);
            self.free.take_ack_index(control, process.ie.ack_index, 0.0);
        } else {
            self.open(station, &mut process);
        }
        Some(process)
    }

    fn offer_uplink(
        &mut self,
        station: &mut Station,
        periodic: Periodic,
        processes: &[UlProcess],
    ) -> Option<UlProcess> {
        let is_due = match &station.ul.persistent {
            Some(held) => held.state == State::Offered && held.next <= self.count,
            None => station.ul.wanted > 0 && station.ul.spurt.may_go_on(self.count, periodic),
        };
        if !is_due {
            return None;
        }
        let (to, bytes) = (Addressee::station(station), station.ul.spurt.bytes);
        let link = station.ul.link.with_margin(MARGIN_DB);
        // Mobiles take the subframes in turn, so that no USCCH runs out of ACK indices.
        let subframes = self.air.ul.subframes();
        let turns =
            subframes.clone().cycle().skip(usize::from(station.slot) % subframes.len()).take(subframes.len());
        let mut free =
            turns.filter(|&subframe| !is_busy(processes, station.mobile, &(subframe..subframe + 1)));
        let (control, (placement, mcs, _)) = free.find_map(|subframe| {
            Some((
                self.control(subframe, to)?,
                self.shape(&link, subframe..subframe + 1, bytes, bytes, None)?,
            ))
        })?;
        let mut process = self.process(Owner::Mobile(station.mobile), control.answer(), placement, mcs)?;
        (process.ie.persistent, process.at_limit) = (true, Some(false));
        self.open(station, &mut process);
        self.send_ie(control.position, station.cid().0, Ie::Ul(process.ie));
        let next = self.count + u32::from(periodic.period);
        let offer =
            Persistent::offer(process.placement.clone(), mcs, control.ack_index, process.ie.ai_sn, next);
        if station.ul.persistent.replace(offer).is_none() {
            self.log.allocation(station.mobile, Direction::Up, true);
        }
        Some(process)
    }

    fn end_uplink(&mut self, station: &mut Station) -> Option<()> {
        let (to, cid) = (Addressee::station(station), station.cid().0);
        let held = station.ul.persistent.as_mut()?;
        let State::Ending { sent, due: true } = held.state else { return None };
        if sent >= ENDINGS {
            station.drop_persistent(Direction::Up, self.log);
            return None;
        }
        let control = self.control(held.placement.subframes.start, to)?;
        held.state = State::Ending { sent: sent + 1, due: false };
        let ie = UlIe { persistent: true, relevance: control.relevance, ..UlIe::default() };
        self.send_ie(control.position, cid, Ie::Ul(ie));
        Some(())
    }
}

impl Station {
    pub fn drop_persistent(&mut self, direction: Direction, log: &mut crate::log::Log) {
        let held = if direction == Direction::Up { &mut self.ul.persistent } else { &mut self.dl.persistent };
        if held.take().is_some() {
            log.allocation(self.mobile, direction, false);
        }
    }

    /// Takes in what became of a persistent uplink burst's first transmission, or of a probe.
    pub fn observe_persistent(&mut self, outcome: Outcome, log: &mut crate::log::Log) {
        let Some(held) = &mut self.ul.persistent else { return };
        match (held.state, outcome) {
            (State::Ending { .. }, Outcome::Absent) => self.drop_persistent(Direction::Up, log),
            (State::Ending { .. }, _) => held.end(),
            (_, Outcome::Absent) => held.state = State::Offered,
            (_, Outcome::Decoded) => held.state = State::Held,
            (_, Outcome::Failed) => {}
        }
    }
}

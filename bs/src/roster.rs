//! The mobiles that a cell knows: those that it serves, those whose context it keeps, and those that have left.

use std::collections::BTreeMap;

use dot16_core::NodeId;
use dot16_mac::Cid;

use crate::context::Context;
use crate::station::Station;

#[derive(Default)]
pub(crate) struct Roster {
    pub stations: BTreeMap<NodeId, Station>,
    pub parked: BTreeMap<NodeId, Parked>,
    /// Where each context went that this cell gave away, and in which frame. Packets and requests follow it there.
    pub moved: BTreeMap<NodeId, (NodeId, u32)>,
    last_cid: u16,
}

/// The context of a mobile that has no CID here.
pub(crate) struct Parked {
    pub context: Context,
    /// The frame in which it is given up; never for an idle mobile.
    pub until: Option<u32>,
    /// The frame in which its mobile was last paged.
    pub paged: Option<u32>,
}

impl Roster {
    /// The mobile with that basic CID.
    pub fn mobile_of(&self, cid: Cid) -> Option<NodeId> {
        self.stations.values().find(|station| station.cid() == cid).map(|station| station.mobile)
    }

    /// The cell that was lately given the mobile's context.
    pub fn moved_to(&self, mobile: NodeId) -> Option<NodeId> {
        self.moved.get(&mobile).map(|&(cell, _)| cell)
    }

    /// A free basic CID and feedback slot, unless `capacity` mobiles are here.
    ///
    /// CIDs are given out in rotation, so that a mobile which still believes in an old one meets no new owner.
    pub fn vacancy(&mut self, capacity: u16) -> Option<(Cid, u16)> {
        let slot = (0..capacity).find(|&slot| self.stations.values().all(|station| station.slot != slot))?;
        let mut cids = (0..Cid::MAX_BASIC).map(|step| Cid((self.last_cid + step) % Cid::MAX_BASIC + 1));
        let cid = cids.find(|&cid| self.mobile_of(cid).is_none())?;
        self.last_cid = cid.0;
        Some((cid, slot))
    }

    pub fn context_mut(&mut self, mobile: NodeId) -> Option<&mut Context> {
        let served = self.stations.get_mut(&mobile).map(|station| &mut station.context);
        served.or_else(|| self.parked.get_mut(&mobile).map(|parked| &mut parked.context))
    }

    /// Takes a mobile's context out of the cell.
    pub fn take(&mut self, mobile: NodeId) -> Option<Context> {
        let served = self.stations.remove(&mobile).map(|station| station.context);
        served.or_else(|| self.parked.remove(&mobile).map(|parked| parked.context))
    }

    pub fn park(&mut self, mobile: NodeId, context: Context, until: Option<u32>) {
        self.moved.remove(&mobile);
        self.parked.insert(mobile, Parked { context, until, paged: None });
    }
}

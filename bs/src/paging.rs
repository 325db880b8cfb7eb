//! Idle mode. The cell in which a mobile went idle keeps its context, and has every cell page it.

use dot16_access::{PAGING_CYCLE, paging_offset};
use dot16_core::{DropReason, NodeId};
use dot16_mac::message::{DregAction, DregCmd, DregCode, DregReq, PagAdv, Page, PageAction, Paging};
use dot16_mac::{Cid, Message};

use crate::backhaul::Backhaul;
use crate::log::Log;
use crate::service::Service;

/// Frames after which a mobile is taken to be idle even though its DREG-CMD was not acknowledged.
const FAREWELL_FRAMES: u32 = 16;
/// Frames between calls to page, while data waits.
const RECALL_FRAMES: u32 = 2 * PAGING_CYCLE;

impl Service {
    pub fn deregister(&mut self, mobile: NodeId, request: DregReq, log: &mut Log) {
        match (request.code, self.roster.stations.get_mut(&mobile)) {
            (DregCode::Idle, Some(station)) if station.context.is_attached => {
                let paging =
                    Paging { cycle: PAGING_CYCLE as u16, offset: paging_offset(mobile) as u8, group: 0 };
                let command = DregCmd {
                    action: DregAction::Idle,
                    paging: Some(paging),
                    paging_controller: Some(self.config.id.address()),
                    profile: Vec::new(),
                };
                station.send(&Message::DregCmd(command), log);
                station.going_idle = Some(self.frame);
            }
            (DregCode::Leave, _) => self.release(mobile, DropReason::LinkLost, "it left", log),
            _ => {}
        }
    }

    /// Pages for the cell `from`, unless the mobile has entered here afresh.
    pub fn answer_page(&mut self, mobile: NodeId, from: NodeId, log: &mut Log) {
        if self.roster.stations.get(&mobile).is_some_and(|station| station.context.is_attached) {
            log.mail(from, Backhaul::Served.about(mobile));
        } else {
            self.begin_paging(mobile);
        }
    }

    pub fn forget_idle(&mut self, mobile: NodeId, log: &mut Log) {
        if self.roster.parked.get(&mobile).is_some_and(|parked| parked.until.is_none()) {
            self.release(mobile, DropReason::LinkLost, "it has entered another cell afresh", log);
        }
    }

    fn begin_paging(&mut self, mobile: NodeId) {
        self.pages.retain(|&(paged, _)| paged != mobile);
        self.pages.push((mobile, self.frame + RECALL_FRAMES));
    }

    /// Parks the mobiles that have gone idle, calls for those that have data waiting, and sends this frame's pages.
    pub fn page(&mut self, log: &mut Log) {
        let gone = self.roster.stations.values().filter(|station| {
            let told = station.context.connections.management_is_idle();
            station.going_idle.is_some_and(|since| told || self.frame - since > FAREWELL_FRAMES)
        });
        for mobile in gone.map(|station| station.mobile).collect::<Vec<_>>() {
            if let Some(context) = self.roster.take(mobile) {
                self.roster.park(mobile, context, None);
            }
        }

        let mut wanted = Vec::new();
        for (&mobile, parked) in self.roster.parked.iter_mut().filter(|(_, parked)| parked.until.is_none()) {
            let is_due = parked.paged.is_none_or(|then| self.frame - then >= RECALL_FRAMES);
            if is_due && parked.context.connections.has_data() {
                parked.paged = Some(self.frame);
                wanted.push(mobile);
            }
        }
        for mobile in wanted {
            self.config.neighbours.iter().for_each(|cell| log.mail(cell.id, Backhaul::Page.about(mobile)));
            self.begin_paging(mobile);
        }

        self.pages
            .retain(|(mobile, until)| *until > self.frame && !self.roster.stations.contains_key(mobile));
        let listening =
            self.pages.iter().filter(|(mobile, _)| paging_offset(*mobile) == self.frame % PAGING_CYCLE);
        let page = |(mobile, _): &(NodeId, u32)| Page {
            hash: Page::hash_of(mobile.address()),
            action: PageAction::Enter,
        };
        let pages: Vec<_> = listening.map(page).take(16).collect();
        if !pages.is_empty() {
            let message = Message::PagAdv(PagAdv { groups: vec![0], pages });
            log.sent(&message, Cid::IDLE_MULTICAST, None);
            self.broadcast(&message, Cid::IDLE_MULTICAST, self.frame);
        }
    }
}

//! Idle mode. The cell in which a mobile went idle keeps its context, and has every cell page it.

use std::collections::BTreeMap;

use dot16_access::{PAGING_CYCLE, paging_offset};
use dot16_core::{DropReason, FrameCount, NodeId};
use dot16_mac::message::{self, DregAction, DregCmd, DregCode, DregReq, PagAdv, Page, PageAction};
use dot16_mac::{Cid, Message};

use crate::announcements::Announcements;
use crate::backhaul::Backhaul;
use crate::frame::Frame;
use crate::mobiles::Mobiles;
use crate::outbox::Outbox;

/// Frames after which a mobile is taken to be idle even though its DREG-CMD was not acknowledged.
const DEREGISTRATION_FRAMES: u32 = 16;
/// Frames between calls to page, while data waits.
const RECALL_FRAMES: u32 = 2 * PAGING_CYCLE;
/// The most pages in one MOB_PAG-ADV.
const MOST_PAGES: usize = 16;

#[derive(Default)]
pub(crate) struct Paging {
    /// Mobiles that have been told to go idle, and when.
    going_idle: BTreeMap<NodeId, FrameCount>,
    /// This cell's idle mobiles for which every cell has been called to page, and when.
    called: BTreeMap<NodeId, FrameCount>,
    /// Mobiles to page, and until which frame.
    pages: Vec<(NodeId, FrameCount)>,
}

impl Paging {
    /// Acts on a DREG-REQ.
    pub fn deregister(
        &mut self,
        from: NodeId,
        request: &DregReq,
        frame: Frame,
        mobiles: &mut Mobiles,
        out: &mut Outbox,
    ) {
        match (request.code, mobiles.get_mut(from)) {
            (DregCode::Idle, Some(mobile)) if mobile.context.is_attached => {
                let paging = message::Paging {
                    cycle: PAGING_CYCLE as u16,
                    offset: paging_offset(from) as u8,
                    group: 0,
                };
                let command = DregCmd {
                    action: DregAction::Idle,
                    paging: Some(paging),
                    paging_controller: Some(frame.config.id.address()),
                    profile: Vec::new(),
                };
                mobile.send(&Message::DregCmd(command), out);
                self.going_idle.insert(from, frame.count);
            }
            (DregCode::Leave, _) => mobiles.release(from, DropReason::LinkLost, "it left", out),
            _ => {}
        }
    }

    /// Parks the mobiles that have gone idle, calls for those that have data waiting, and sends this frame's pages.
    pub fn tick(&mut self, frame: Frame, mobiles: &mut Mobiles, queue: &mut Announcements, out: &mut Outbox) {
        self.park_idle(frame.count, mobiles);
        self.call(frame, mobiles, out);
        self.pages.retain(|&(mobile, until)| until > frame.count && mobiles.get(mobile).is_none());
        let listening =
            self.pages.iter().filter(|(mobile, _)| paging_offset(*mobile) == frame.count.0 % PAGING_CYCLE);
        let pages = listening
            .map(|(mobile, _)| Page { hash: Page::hash_of(mobile.address()), action: PageAction::Enter });
        let pages: Vec<_> = pages.take(MOST_PAGES).collect();
        if !pages.is_empty() {
            let message = Message::PagAdv(PagAdv { groups: vec![0], pages });
            out.sent(&message, Cid::IDLE_MULTICAST, None);
            queue.broadcast(&message, Cid::IDLE_MULTICAST, frame.count);
        }
    }

    pub fn forget(&mut self, mobile: NodeId) {
        self.going_idle.remove(&mobile);
    }

    fn park_idle(&mut self, now: FrameCount, mobiles: &mut Mobiles) {
        for (&id, &since) in &self.going_idle {
            let Some(mobile) = mobiles.get(id) else { continue };
            if mobile.context.connections.management_is_idle() || now.since(since) > DEREGISTRATION_FRAMES {
                mobiles.park_idle(id, now);
                self.called.remove(&id);
            }
        }
    }

    fn call(&mut self, frame: Frame, mobiles: &Mobiles, out: &mut Outbox) {
        self.called.retain(|_, then| frame.count.since(*then) < RECALL_FRAMES);
        for (mobile, context) in mobiles.idle() {
            if !self.called.contains_key(&mobile) && context.has_data() {
                self.called.insert(mobile, frame.count);
                frame
                    .config
                    .neighbours
                    .iter()
                    .for_each(|cell| out.mail(cell.id, Backhaul::Page.about(mobile)));
                self.begin_paging(mobile, frame.count);
            }
        }
    }

    /// Pages a mobile for this cell or for another.
    pub fn begin_paging(&mut self, mobile: NodeId, now: FrameCount) {
        self.pages.retain(|&(paged, _)| paged != mobile);
        self.pages.push((mobile, now + RECALL_FRAMES));
    }
}

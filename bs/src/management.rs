//! The control plane: hands each code and each message to the procedure that it belongs to.

use dot16_core::{FrameCount, NodeId, Patience};
use dot16_mac::message::{Declined, HandoverOrder, HandoverTarget as Offer};
use dot16_mac::{Item, Message, parse_burst};

use crate::announcements::Announcements;
use crate::backhaul::Backhaul;
use crate::descriptors::Descriptors;
use crate::entry::{Congestion, Ranging, Registration};
use crate::frame::Frame;
use crate::harq::uplink::Contender;
use crate::mobiles::Mobiles;
use crate::mobility::{Arrival, HandoverSource, HandoverTarget};
use crate::outbox::Outbox;
use crate::paging::Paging;
use crate::phy::HeardCode;

#[derive(Default)]
pub(crate) struct Management {
    ranging: Ranging,
    registration: Registration,
    source: HandoverSource,
    target: HandoverTarget,
    paging: Paging,
    congestion: Congestion,
    descriptors: Descriptors,
    announcements: Announcements,
}

impl Management {
    /// What its procedures have to say on the common positions.
    pub fn announcements(&mut self) -> &mut Announcements {
        &mut self.announcements
    }

    pub fn take_code(&mut self, code: &HeardCode, frame: Frame, mobiles: &Mobiles, out: &mut Outbox) {
        self.ranging.note_code(code, frame, out);
        if !frame.air.profile.dedicated_codes().contains(&code.used.code) {
            self.congestion.hear(code.group);
            self.ranging.answer_code(code, frame, &mut self.announcements, out);
        } else if let Some(arrival) = self.target.hear_code(code.used.code, frame.count) {
            self.ranging.take_arrival(arrival, code, frame, mobiles);
        }
    }

    /// Whether a dedicated code may come, as it can in any frame.
    pub fn awaits_code(&self) -> bool {
        self.target.awaits_code()
    }

    /// The burst that was granted to a code was heard, and could not be read.
    pub fn note_collision(&mut self, contender: &Contender) {
        self.congestion.collide(contender.group);
    }

    pub fn note_restart(&mut self, now: FrameCount) {
        self.descriptors.note_restart(now);
    }

    /// A burst that answers a code is an RNG-REQ, or begins with a bandwidth request that names its mobile.
    pub fn identify(
        &mut self,
        payload: &[u8],
        contender: &Contender,
        frame: Frame,
        mobiles: &Mobiles,
        out: &mut Outbox,
    ) -> Option<NodeId> {
        match parse_burst(payload).next()?.ok()? {
            Item::Request(request) => mobiles.with_cid(request.cid),
            Item::Pdu(pdu) => {
                let message = Message::decode(pdu.whole()?).ok()?;
                if let Message::RngReq(request) = &message {
                    out.received(&message, pdu.cid, request.mac_address.map(NodeId::from_address));
                    self.ranging.take_request(request, contender, frame);
                }
                None
            }
        }
    }

    /// Acts on the messages that have come from a mobile, for as long as it has its CID.
    pub fn read_messages(&mut self, from: NodeId, frame: Frame, mobiles: &mut Mobiles, out: &mut Outbox) {
        while let Some(mobile) = mobiles.get_mut(from)
            && let Some(message) = mobile.pop_message(out)
        {
            self.registration.handle(from, &message, frame, mobiles, out);
            match &message {
                Message::DregReq(request) => self.paging.deregister(from, request, frame, mobiles, out),
                _ => self.source.handle(from, &message, frame, mobiles, out),
            }
        }
    }

    /// Acts on another cell's message.
    pub fn take_backhaul(
        &mut self,
        from: NodeId,
        bytes: &[u8],
        frame: Frame,
        mobiles: &mut Mobiles,
        out: &mut Outbox,
    ) {
        let Some((mobile, message)) = Backhaul::read(bytes) else { return };
        let answer = match message {
            Backhaul::Accept { cell_id, code, system } => HandoverOrder::to(Offer {
                bs_id: from.address(),
                preamble_index: cell_id,
                ranging_code: code,
                profile: system,
                ..Offer::default()
            }),
            Backhaul::Queued => HandoverOrder::declined(Declined::Queued),
            Backhaul::Refuse => HandoverOrder::declined(Declined::Full),
            Backhaul::Prepare { session } => {
                return self.target.reserve(Arrival { mobile, session, from }, frame, mobiles, out);
            }
            Backhaul::Fetch(fetch) => {
                return self.source.answer_fetch(mobile, fetch, frame.count, mobiles, out);
            }
            Backhaul::Context(context) => {
                return self.target.take_context(mobile, *context, frame.count, mobiles, out);
            }
            Backhaul::State(generation, state) => {
                return mobiles.take_state(mobile, generation, state, frame.count, out);
            }
            Backhaul::Unknown => return self.ranging.note_unknown(mobile),
            Backhaul::Page => return self.paging.begin_paging(mobile, frame.count),
        };
        if let Some(mobile) = mobiles.get_mut(mobile) {
            self.source.order(mobile, from, answer, out);
        }
    }

    /// Runs every procedure's timers. Returns the mobiles that have given up a CID since the last frame.
    pub fn tick(
        &mut self,
        frame: Frame,
        patience: Patience,
        mobiles: &mut Mobiles,
        out: &mut Outbox,
    ) -> Vec<NodeId> {
        // A message that waited behind a lost one comes out by a timer, and not with a burst.
        for mobile in mobiles.iter().map(|mobile| mobile.id).collect::<Vec<_>>() {
            self.read_messages(mobile, frame, mobiles, out);
        }
        self.paging.tick(frame, mobiles, &mut self.announcements, out);
        let is_taken = |cid| mobiles.with_cid(cid).is_some();
        self.descriptors.tick(frame, &mut self.congestion, is_taken, &mut self.announcements);
        self.ranging.tick(frame, patience, mobiles, &mut self.announcements, out);
        // One that has just been admitted again must not inherit anything.
        let mut departed = self.forget_departed(mobiles);
        self.target.tick(frame, mobiles, out);
        self.source.tick(frame.count, mobiles, out);
        mobiles.supervise(frame.count, patience, out);
        for cid in mobiles.take_voided() {
            self.descriptors.note_release(cid, frame.count);
        }
        departed.extend(self.forget_departed(mobiles));
        self.registration.tick(frame, mobiles, out);
        departed
    }

    fn forget_departed(&mut self, mobiles: &mut Mobiles) -> Vec<NodeId> {
        let departed = mobiles.take_departed();
        for &mobile in &departed {
            self.registration.forget(mobile);
            self.source.forget(mobile);
            self.paging.forget(mobile);
        }
        departed
    }
}

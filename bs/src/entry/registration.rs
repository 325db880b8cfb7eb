//! SBC, REG and DSA, with a mobile that has its CID. Each message may come twice, and is then answered twice.

use std::collections::BTreeMap;

use dot16_access::{Periodic, flow};
use dot16_core::{Dbm, FlowId, NodeId};
use dot16_mac::Message;
use dot16_mac::message::{
    Capabilities, Confirmation, FlowRequest, FlowResponse, RegReq, RegRsp, RegistrationProfile,
};

use super::attach;
use crate::frame::Frame;
use crate::mobiles::{MESSAGE_BYTES, Mobile, Mobiles};
use crate::mobility::advertisement;
use crate::outbox::Outbox;

/// A DSA-REQ's PDU, at about its longest.
const FLOW_REQUEST_BYTES: usize = 48;
/// Frames between copies of a DSA-RSP, and of MOB_NBR-ADV.
const CONFIRMATION_FRAMES: u32 = 60;
const ADVERTISEMENT_FRAMES: u32 = 1000;

/// How far a mobile has come that is past ranging, and not attached yet.
enum Stage {
    /// SBC is done.
    Capable,
    /// REG is done, and it has announced so many flows. A response is repeated until its DSA-ACK comes.
    Registered { flows: usize, unconfirmed: Vec<FlowResponse> },
}

#[derive(Default)]
pub(crate) struct Registration {
    stages: BTreeMap<NodeId, Stage>,
}

impl Registration {
    /// Acts on a message, if it is one of entry.
    pub fn handle(&mut self, mobile: &mut Mobile, message: &Message, frame: Frame, out: &mut Outbox) {
        match message {
            Message::SbcReq(offered) => self.negotiate(mobile, offered, out),
            Message::RegReq(request) => self.register(mobile, request, out),
            Message::DsaReq(request) => self.add_flow(mobile, request, frame, out),
            Message::DsaAck(ack) => {
                if let Some(Stage::Registered { unconfirmed, .. }) = self.stages.get_mut(&mobile.id) {
                    unconfirmed.retain(|response| response.transaction != ack.transaction);
                }
            }
            _ => return,
        }
        if let Some(Stage::Registered { flows, unconfirmed }) = self.stages.get(&mobile.id)
            && mobile.context.connections.flows().len() >= *flows
            && unconfirmed.is_empty()
        {
            self.stages.remove(&mobile.id);
            mobile.context.is_attached = true;
            attach(mobile, frame, out);
        }
    }

    /// Repeats what a NAK misread as an ACK may have lost for good: DSA-RSP, and now and then the list of neighbours.
    pub fn tick(&self, frame: Frame, mobiles: &mut Mobiles, out: &mut Outbox) {
        for mobile in mobiles.iter_mut() {
            let age = frame.count.since(mobile.presence.admitted());
            let is_due = |period: u32| age % period == period - 1;
            if let Some(Stage::Registered { unconfirmed, .. }) = self.stages.get(&mobile.id)
                && is_due(CONFIRMATION_FRAMES)
            {
                unconfirmed.iter().for_each(|response| mobile.send(&Message::DsaRsp(response.clone()), out));
            } else if mobile.context.is_attached
                && is_due(ADVERTISEMENT_FRAMES)
                && let Some(advertisement) = advertisement(frame.config)
            {
                mobile.send(&advertisement, out);
            }
        }
    }

    pub fn forget(&mut self, mobile: NodeId) {
        self.stages.remove(&mobile);
    }

    fn is_registered(&self, mobile: &Mobile) -> bool {
        mobile.context.is_attached || matches!(self.stages.get(&mobile.id), Some(Stage::Registered { .. }))
    }

    /// The enhanced UL ACK channel is the only one that the cell has, so a mobile without it gets no further.
    fn negotiate(&mut self, mobile: &mut Mobile, offered: &Capabilities, out: &mut Outbox) {
        if let Some(half_dbm) = offered.max_power_half_dbm {
            mobile.context.max_power = Dbm(f32::from(half_dbm) / 2.0);
        }
        if offered.enhanced_ul_ack && !self.is_registered(mobile) {
            self.stages.insert(mobile.id, Stage::Capable);
        }
        let settled = Capabilities { enhanced_ul_ack: offered.enhanced_ul_ack, ..Capabilities::default() };
        mobile.send(&Message::SbcRsp(settled), out);
        mobile.ul.requests.poll(MESSAGE_BYTES);
    }

    fn register(&mut self, mobile: &mut Mobile, request: &RegReq, out: &mut Outbox) {
        if let Some(stage @ Stage::Capable) = self.stages.get_mut(&mobile.id)
            && let Some(profile) = RegistrationProfile::from_bytes(&request.profile)
        {
            let flows = usize::from(profile.flows);
            *stage = Stage::Registered { flows, unconfirmed: Vec::new() };
            mobile.context.session = profile.session;
            mobile.ul.requests.poll(flows * FLOW_REQUEST_BYTES);
        }
        let refused = !self.is_registered(mobile);
        mobile.send(&Message::RegRsp(RegRsp { refused, profile: Vec::new() }), out);
    }

    fn add_flow(&mut self, mobile: &mut Mobile, request: &FlowRequest, frame: Frame, out: &mut Outbox) {
        if !self.is_registered(mobile) {
            return;
        }
        let mut granted = request.flow.clone();
        let block =
            flow::arq_block_bytes(granted.direction, granted.rate_bps, frame.config.numerology.bandwidth);
        granted.arq_block_bytes = granted.arq_block_bytes.map(|_| block);
        granted.profile = Periodic::of(&granted)
            .and_then(|asked| Periodic::for_voice(asked.kind))
            .map(Periodic::to_bytes)
            .unwrap_or_default();
        granted.cid = Some(flow::cid_of(FlowId(granted.sfid)));
        mobile.context.connections.open(granted.clone());
        let response = FlowResponse {
            transaction: request.transaction,
            confirmation: Confirmation::Ok,
            flow: Some(granted),
        };
        if let Some(Stage::Registered { unconfirmed, .. }) = self.stages.get_mut(&mobile.id) {
            unconfirmed.push(response.clone());
        }
        mobile.send(&Message::DsaRsp(response), out);
        mobile.ul.requests.poll(MESSAGE_BYTES);
    }
}

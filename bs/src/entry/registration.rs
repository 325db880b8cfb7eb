//! SBC, REG and DSA, with a mobile that has its CID. Each message may come twice, and is then answered twice.

use std::collections::BTreeMap;

use dot16_access::{ACIDS, Periodic, flow};
use dot16_core::config::{Allocation, Direction};
use dot16_core::{Dbm, Event, FlowId, NodeId};
use dot16_mac::message::{
    Capabilities, Confirmation, FlowDirection, FlowRequest, FlowResponse, RegReq, RegRsp,
    RegistrationProfile, Scheduling, ServiceFlow,
};
use dot16_mac::{Message, SEQUENCED_PDU_OVERHEAD};

use super::admission::admit;
use super::attach;
use crate::frame::Frame;
use crate::mobiles::{MESSAGE_BYTES, Mobile, Mobiles};
use crate::mobility::advertisement;
use crate::outbox::Outbox;

/// A DSA-REQ's PDU, at about its longest.
const FLOW_REQUEST_BYTES: usize = 52;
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
    pub fn handle(
        &mut self,
        from: NodeId,
        message: &Message,
        frame: Frame,
        mobiles: &mut Mobiles,
        out: &mut Outbox,
    ) {
        let verdict = match (message, mobiles.get(from)) {
            (Message::DsaReq(request), Some(mobile)) => {
                // A reservation is judged by the mobile's link, so it waits for a report, and for the request's repeat.
                if request.flow.min_rate_bps.is_some() && !mobile.dl.adaptation.has_report() {
                    return;
                }
                admit(&request.flow, mobile, mobiles, frame)
            }
            _ => Ok(()),
        };
        let Some(mobile) = mobiles.get_mut(from) else { return };
        match message {
            Message::SbcReq(offered) => self.negotiate(mobile, offered, out),
            Message::RegReq(request) => self.register(mobile, request, out),
            Message::DsaReq(request) if self.is_registered(mobile) => {
                self.add_flow(mobile, request, verdict, frame, out)
            }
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
        let settled = Capabilities { max_power_half_dbm: None, profile: Vec::new(), ..*offered };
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

    /// `verdict` is admission control's. A flow whose reservation is refused is offered best effort instead.
    fn add_flow(
        &mut self,
        mobile: &mut Mobile,
        request: &FlowRequest,
        verdict: Result<(), String>,
        frame: Frame,
        out: &mut Outbox,
    ) {
        let id = FlowId(request.flow.sfid);
        if mobile.context.connections.flow(id).is_none() {
            let mut granted = request.flow.clone();
            if let Err(reason) = verdict {
                granted = ServiceFlow { min_rate_bps: None, scheduling: Scheduling::BestEffort, ..granted };
                granted.profile.clear();
                mobile.context.refused.push(id);
                out.event(Event::ReservationRefused { mobile: mobile.id, flow: id, reason });
            }
            let bandwidth = frame.config.numerology.bandwidth;
            let block = flow::arq_block_bytes(granted.direction, granted.mean_rate_bps, bandwidth);
            granted.arq_block_bytes = granted.arq_block_bytes.map(|_| block);
            granted.profile =
                allocation_for(&granted, mobile, frame).map(Periodic::to_bytes).unwrap_or_default();
            granted.cid = Some(flow::cid_of(id));
            mobile.context.connections.open(granted);
        }
        let is_refused = mobile.context.refused.contains(&id);
        let response = FlowResponse {
            transaction: request.transaction,
            confirmation: if is_refused { Confirmation::NoResources } else { Confirmation::Ok },
            flow: mobile.context.connections.flow(id).cloned(),
        };
        if let Some(Stage::Registered { unconfirmed, .. }) = self.stages.get_mut(&mobile.id) {
            unconfirmed.push(response.clone());
        }
        mobile.send(&Message::DsaRsp(response), out);
        mobile.ul.requests.poll(MESSAGE_BYTES);
    }
}

/// The persistent or group allocation that a flow asks for, with its HARQ channels; `None` leaves it dynamic.
///
/// Each persistent flow in the downlink has its own channels. Other flows of one kind and direction share their bursts.
fn allocation_for(asked: &ServiceFlow, mobile: &Mobile, frame: Frame) -> Option<Periodic> {
    let (periodic, is_up) = (Periodic::of(asked)?, asked.direction == FlowDirection::Up);
    let largest = frame.air.group_sets(is_up).sizes.last().map_or(0, |sizes| usize::from(*sizes.end()));
    let bytes = usize::from(asked.sdu_bytes.unwrap_or(0)) + SEQUENCED_PDU_OVERHEAD;
    if periodic.kind == Allocation::Group && bytes > largest {
        return None;
    }
    let shared = mobile.periodic(if is_up { Direction::Up } else { Direction::Down }, periodic.kind);
    match shared.filter(|_| is_up || periodic.kind == Allocation::Group) {
        Some(shared) => Some(Periodic { period: periodic.period, ..shared }),
        None => {
            let taken = if is_up { ACIDS } else { mobile.first_kept_acid() };
            periodic.with_channels(frame.config.air.max_retransmissions, taken)
        }
    }
}

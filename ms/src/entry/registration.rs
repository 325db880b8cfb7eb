//! A mobile's registration with the network: SBC, REG, and DSA for each flow. It outlasts any one link.

use dot16_access::flow::{FRAME_MS, scheduling_of};
use dot16_access::{Periodic, Profile};
use dot16_core::config::{Direction, FlowConfig, MobileConfig};
use dot16_core::{Event, NodeId};
use dot16_dsp::{Rng, Sample};
use dot16_mac::Message;
use dot16_mac::message::{
    Address, Capabilities, Confirmation, FlowAck, FlowDirection, FlowRequest, FlowResponse, ReentryProfile,
    RegReq, RegistrationProfile, RngReq, ServiceFlow,
};
use rand::Rng as _;

use crate::flows::Action;
use crate::link_end::LinkEnd;
use crate::mobility::Errand;

/// Frames after which a request is sent again, and how often.
const RETRY_FRAMES: u32 = 60;
const TRIES: u8 = 5;
/// The ARQ block size that a mobile offers. The cell chooses the real one.
const OFFERED_BLOCK_BYTES: u16 = 1023;

pub(crate) struct Registration {
    address: Address,
    capabilities: Capabilities,
    /// The flows that it asks for.
    flows: Vec<ServiceFlow>,
    /// The SFIDs of those that the cell has granted.
    granted: Vec<u32>,
    /// Tells this registration's context from an earlier one's.
    session: u8,
    /// The cell that holds its context, as far as it knows, and that cell's restart count.
    home: Option<NodeId>,
    restart_count: u8,
    stage: Stage,
    /// Frames until the stage's requests are sent again, and how often they have been.
    retry_in: u32,
    tries: u8,
    /// Whether it has lost a link since it was last in service.
    was_lost: bool,
}

/// Which answer it waits for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    Ranging,
    Capabilities,
    Registration,
    Flows,
    Complete,
}

impl Registration {
    pub fn new(config: &MobileConfig, rng: &mut Rng) -> Self {
        let samples_per_ms = Sample::from(config.front_end.sample_rate() / 1000);
        Self {
            address: config.id.address(),
            capabilities: Capabilities {
                enhanced_fast_feedback: true,
                enhanced_ul_ack: config.enhanced_ul_ack,
                max_power_half_dbm: Some((2.0 * config.power_dbm).round() as i8),
                profile: Vec::new(),
            },
            flows: config.flows.iter().map(|flow| service_flow(flow, samples_per_ms)).collect(),
            granted: Vec::new(),
            session: rng.random(),
            home: None,
            restart_count: 0,
            stage: Stage::Ranging,
            retry_in: 0,
            tries: 0,
            was_lost: false,
        }
    }

    /// Whether its flows are set up, here or in the cell that it has lost.
    pub fn is_complete(&self) -> bool {
        self.stage == Stage::Complete
    }

    pub fn home(&self) -> Option<NodeId> {
        self.home
    }

    /// Whether `cell` held its context, and has restarted since.
    pub fn is_forgotten_by(&self, cell: &Profile) -> bool {
        self.home == Some(cell.cell) && self.restart_count != cell.restart_count
    }

    /// The network has lost its context.
    pub fn forget(&mut self) {
        self.home = None;
        self.stage = Stage::Ranging;
    }

    /// Its context is with `cell` from now on.
    pub fn set_home(&mut self, cell: &Profile) {
        self.home = Some(cell.cell);
        self.restart_count = cell.restart_count;
    }

    /// Its RNG-REQ, which names the cell that holds its context if it has one.
    pub fn ranging_request(&self, errand: Option<Errand>) -> Message {
        let mut request = RngReq { mac_address: Some(self.address), ..RngReq::default() };
        if let Some(home) = self.home.filter(|_| self.is_complete()) {
            let holder =
                if errand.is_some() { &mut request.paging_controller } else { &mut request.serving_bs };
            *holder = Some(home.address());
            request.location_update = errand == Some(Errand::LocationUpdate);
            request.reentry = !request.location_update;
            request.profile = ReentryProfile { session: self.session }.to_bytes();
        }
        Message::RngReq(request)
    }

    /// Registers afresh.
    pub fn begin(&mut self) -> Vec<Action> {
        self.session = self.session.wrapping_add(1);
        self.was_lost = false;
        self.granted.clear();
        self.enter(Stage::Capabilities)
    }

    /// Goes on in a cell that has its context.
    pub fn resume(&mut self, cell: NodeId, was_idle: bool) -> Vec<Action> {
        let was_lost = std::mem::take(&mut self.was_lost);
        if was_idle {
            vec![Action::Log(Event::Resumed { cell })]
        } else if was_lost {
            vec![Action::Log(Event::Registered { cell }), Action::Log(Event::Connected { cell })]
        } else {
            Vec::new()
        }
    }

    /// Only a complete registration can be taken to another cell.
    pub fn lose_link(&mut self) {
        self.was_lost = true;
        if !self.is_complete() {
            self.stage = Stage::Ranging;
        }
    }

    /// Repeats requests that have gone unanswered.
    pub fn tick(&mut self) -> Result<Vec<Action>, LinkEnd> {
        self.retry_in = self.retry_in.saturating_sub(1);
        match self.stage {
            Stage::Ranging | Stage::Complete => Ok(Vec::new()),
            _ if self.retry_in > 0 => Ok(Vec::new()),
            _ if self.tries >= TRIES => Err(LinkEnd::RequestsUnanswered),
            _ => Ok(self.request()),
        }
    }

    /// Takes in a response of SBC, REG or DSA from `cell`. Fails if it is a refusal.
    pub fn handle(&mut self, message: &Message, cell: NodeId) -> Result<Vec<Action>, LinkEnd> {
        let mut actions = match (message, self.stage) {
            (Message::SbcRsp(settled), Stage::Capabilities) => {
                if self.capabilities.enhanced_ul_ack && !settled.enhanced_ul_ack {
                    return Err(LinkEnd::NoEnhancedAck);
                }
                self.enter(Stage::Registration)
            }
            (Message::RegRsp(response), Stage::Registration) => {
                if response.refused {
                    return Err(LinkEnd::RegistrationRefused);
                }
                [vec![Action::Log(Event::Registered { cell })], self.enter(Stage::Flows)].concat()
            }
            (Message::DsaRsp(response), Stage::Flows | Stage::Complete) => self.take_flow(response)?,
            _ => Vec::new(),
        };
        if self.stage == Stage::Flows && self.flow_requests().next().is_none() {
            self.stage = Stage::Complete;
            actions.extend([Action::Log(Event::Connected { cell }), Action::StartService]);
        }
        Ok(actions)
    }

    fn take_flow(&mut self, response: &FlowResponse) -> Result<Vec<Action>, LinkEnd> {
        // A mobile that holds another's CID by mistake hears that one's responses.
        let asked = self.flows.get(usize::from(response.transaction));
        let is_own = |asked: &ServiceFlow| response.flow.as_ref().is_none_or(|flow| flow.sfid == asked.sfid);
        if !asked.is_some_and(is_own) {
            return Err(LinkEnd::Released);
        }
        // A cell that cannot keep a reservation offers the flow without it.
        let is_offered = matches!(response.confirmation, Confirmation::Ok | Confirmation::NoResources);
        let flow = response.flow.clone().filter(|_| is_offered);
        let flow = flow.ok_or(LinkEnd::FlowRefused)?;
        self.granted.push(flow.sfid);
        self.retry_in = RETRY_FRAMES;
        let ack = FlowAck { transaction: response.transaction, confirmation: Confirmation::Ok };
        Ok(vec![Action::Open(flow), Action::Send(Message::DsaAck(ack))])
    }

    fn enter(&mut self, stage: Stage) -> Vec<Action> {
        self.stage = stage;
        self.tries = 0;
        self.request()
    }

    /// Sends whatever the stage waits for an answer to.
    fn request(&mut self) -> Vec<Action> {
        self.retry_in = RETRY_FRAMES;
        self.tries += 1;
        let requests = match self.stage {
            Stage::Capabilities => vec![Message::SbcReq(self.capabilities.clone())],
            Stage::Registration => {
                let profile = RegistrationProfile { session: self.session, flows: self.flows.len() as u16 };
                vec![Message::RegReq(RegReq { profile: profile.to_bytes() })]
            }
            Stage::Flows => self.flow_requests().map(Message::DsaReq).collect(),
            Stage::Ranging | Stage::Complete => Vec::new(),
        };
        requests.into_iter().map(Action::Send).collect()
    }

    /// One for each flow that is not granted yet.
    fn flow_requests(&self) -> impl Iterator<Item = FlowRequest> {
        let wanted = (0..).zip(&self.flows).filter(|(_, flow)| !self.granted.contains(&flow.sfid));
        wanted.map(|(transaction, flow)| FlowRequest { transaction, flow: flow.clone() })
    }
}

fn service_flow(flow: &FlowConfig, samples_per_ms: Sample) -> ServiceFlow {
    let periodic = flow.cadence.and_then(|(frames, _)| Periodic::asked(flow.allocation, frames));
    ServiceFlow {
        sfid: flow.id.0,
        direction: if flow.direction == Direction::Up { FlowDirection::Up } else { FlowDirection::Down },
        cid: None,
        max_rate_bps: flow.max_rate_bps,
        min_rate_bps: flow.min_rate_bps,
        mean_rate_bps: flow.rate_bps,
        grant_interval_ms: flow.cadence.map(|(frames, _)| u16::from(frames) * FRAME_MS as u16),
        sdu_bytes: flow.cadence.map(|(_, bytes)| bytes),
        max_latency_ms: flow.deadline.map(|deadline| (deadline / samples_per_ms) as u32),
        scheduling: scheduling_of(flow.class),
        arq_block_bytes: flow.arq.then_some(OFFERED_BLOCK_BYTES),
        profile: periodic.map(Periodic::to_bytes).unwrap_or_default(),
    }
}

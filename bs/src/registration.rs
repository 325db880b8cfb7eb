//! Management messages from a mobile that has its CID. Each may come twice, and is then answered twice.

use dot16_access::{Periodic, flow};
use dot16_core::{FlowId, NodeId};
use dot16_mac::Message;
use dot16_mac::message::{Capabilities, Confirmation, FlowRequest, FlowResponse, RegReq, RegRsp};

use crate::entry::MESSAGE_BYTES;
use crate::log::Log;
use crate::service::Service;
use crate::station::{Stage, Station};

/// A DSA-REQ's PDU, at about its longest.
const FLOW_REQUEST_BYTES: usize = 48;
/// Frames between copies of a DSA-RSP, and of MOB_NBR-ADV.
const CONFIRMATION_FRAMES: u32 = 60;
const ADVERTISEMENT_FRAMES: u32 = 1000;

impl Service {
    pub fn read_messages(&mut self, mobile: NodeId, log: &mut Log) {
        // A message may take the station away, or need the whole cell, so the station is lent out for each.
        while let Some(mut station) = self.roster.stations.remove(&mobile) {
            let next = station.context.connections.pop_message();
            if let Some((cid, message)) = &next {
                log.received(message, *cid, Some(mobile));
                self.register(&mut station, message, log);
            }
            self.roster.stations.insert(mobile, station);
            match next {
                Some((_, Message::DregReq(request))) => self.deregister(mobile, request, log),
                Some((_, message)) => self.manage_mobility(mobile, message, log),
                None => return,
            }
        }
    }

    /// Repeats what a NAK misread as an ACK may have lost for good: DSA-RSP, and now and then the list of neighbours.
    pub fn remind(&mut self, log: &mut Log) {
        let is_due = |station: &Station, period: u32| (self.frame - station.admitted) % period == period - 1;
        let is_listed = self.roster.stations.values().any(|station| is_due(station, ADVERTISEMENT_FRAMES));
        let advertisement = is_listed.then(|| self.advertisement()).flatten();
        for station in self.roster.stations.values_mut() {
            let messages: Vec<_> = match &station.stage {
                Stage::Registered { unconfirmed, .. } if is_due(station, CONFIRMATION_FRAMES) => {
                    unconfirmed.iter().cloned().map(Message::DsaRsp).collect()
                }
                Stage::Attached if is_due(station, ADVERTISEMENT_FRAMES) => {
                    advertisement.iter().cloned().collect()
                }
                _ => Vec::new(),
            };
            messages.iter().for_each(|message| station.send(message, log));
        }
    }

    fn register(&self, station: &mut Station, message: &Message, log: &mut Log) {
        match message {
            Message::SbcReq(offered) => station.negotiate(offered, log),
            Message::RegReq(request) => station.register(request, log),
            Message::DsaReq(request) => self.add_flow(station, request, log),
            Message::DsaAck(ack) => {
                if let Stage::Registered { unconfirmed, .. } = &mut station.stage {
                    unconfirmed.retain(|response| response.transaction != ack.transaction);
                }
            }
            _ => return,
        }
        let open = station.context.connections.flows().len();
        if matches!(&station.stage, Stage::Registered { flows, unconfirmed } if open >= *flows && unconfirmed.is_empty())
        {
            (station.stage, station.context.is_attached) = (Stage::Attached, true);
            self.attach(station, log);
        }
    }

    fn add_flow(&self, station: &mut Station, request: &FlowRequest, log: &mut Log) {
        if matches!(station.stage, Stage::Ranged | Stage::Capable) {
            return;
        }
        let mut granted = request.flow.clone();
        let block =
            flow::arq_block_bytes(granted.direction, granted.rate_bps, self.config.numerology.bandwidth);
        granted.arq_block_bytes = granted.arq_block_bytes.map(|_| block);
        granted.profile = Periodic::of(&granted)
            .and_then(|asked| Periodic::for_voice(asked.kind))
            .map(Periodic::to_bytes)
            .unwrap_or_default();
        granted.cid = Some(flow::cid_of(FlowId(granted.sfid)));
        station.context.connections.open(granted.clone());
        let response = FlowResponse {
            transaction: request.transaction,
            confirmation: Confirmation::Ok,
            flow: Some(granted),
        };
        if let Stage::Registered { unconfirmed, .. } = &mut station.stage {
            unconfirmed.push(response.clone());
        }
        station.send(&Message::DsaRsp(response), log);
        station.poll(MESSAGE_BYTES);
    }
}

impl Station {
    /// The enhanced UL ACK channel is the only one that the cell has, so a mobile without it gets no further.
    fn negotiate(&mut self, offered: &Capabilities, log: &mut Log) {
        if let Some(half_dbm) = offered.max_power_half_dbm {
            self.context.max_power_dbm = f32::from(half_dbm) / 2.0;
        }
        if offered.enhanced_ul_ack && self.stage == Stage::Ranged {
            self.stage = Stage::Capable;
        }
        let settled = Capabilities { enhanced_ul_ack: offered.enhanced_ul_ack, ..Capabilities::default() };
        self.send(&Message::SbcRsp(settled), log);
        self.poll(MESSAGE_BYTES);
    }

    /// The request's profile is the session's number, and how many flows the mobile will ask for.
    fn register(&mut self, request: &RegReq, log: &mut Log) {
        if let (Stage::Capable, &[session, high, low]) = (&self.stage, request.profile.as_slice()) {
            let flows = usize::from(u16::from_be_bytes([high, low]));
            self.context.session = session;
            self.stage = Stage::Registered { flows, unconfirmed: Vec::new() };
            self.poll(flows * FLOW_REQUEST_BYTES);
        }
        let refused = matches!(self.stage, Stage::Ranged | Stage::Capable);
        self.send(&Message::RegRsp(RegRsp { refused, profile: Vec::new() }), log);
    }
}

//! One relay's link layer at its parent: who it is, its tunnel, and the bursts that carry that.

use dot16_core::relay::{LinkStatus, RelayEvent, ZoneConfig, ZoneStatus};
use dot16_core::{
    Body, Db, Dbm, DropReason, Event, FrameCount, HarqCounters, NodeId, Payload, Relayed, Signal, Signalling,
};
use dot16_dsp::Iq;
use dot16_fec::BurstDecoder;
use dot16_mac::Message;
use dot16_mac::message::RngReq;
use dot16_phy::aas::cqich::{self, Feedback, MAX_PARTITIONS};
use dot16_phy::aas::{Adjust, BURSTS, Control, Format, Iuc, PARTITIONS, Pmap, Symbols, Ula, Zone};
use dot16_relay_link::{Arrival, Outbox, Tunnel, least_payload, partitions};

use super::adaptation::LinkAdaptation;
use super::allocation::{CONTROLS, Demand};
use super::beams::BeamReserve;
use super::burst::Burst;
use super::load::Load;
use super::phy::Offsets;
use super::ranging::Ranging;

/// The slots of a downlink burst that its PMAP takes.
const PMAP_SLOTS: usize = 1;

/// What a burst's new MCSs mean for the other parts.
pub(super) struct Adapted {
    /// How much its beams must rise.
    pub beam_rise: Db,
    /// Whether the relay lacks the power for its partitions even at the lowest MCS.
    pub out_of_power: bool,
}

pub(super) struct RelayContext {
    /// That of its first ULA message.
    token: Option<u8>,
    /// Who it is, once ranging has succeeded.
    id: Option<NodeId>,
    last_heard: FrameCount,
    harq: [bool; BURSTS],
    max_diuc: u8,
    tunnel: Tunnel,
    bursts: [Option<Burst>; BURSTS],
    /// Each burst's partitions, as last logged.
    logged: [u32; BURSTS],
    ranging: Ranging,
    /// The uplink's latest SINR in each partition.
    ul_sinr: [Db; PARTITIONS],
    dl_load: Load,
    ul_load: Load,
}

impl RelayContext {
    pub fn new(config: &ZoneConfig, zone: &Zone, tunnel: Tunnel, frame: FrameCount) -> Self {
        Self {
            token: None,
            id: None,
            last_heard: frame,
            harq: config.harq,
            max_diuc: config.max_diuc,
            tunnel,
            bursts: Default::default(),
            logged: [0; BURSTS],
            ranging: Ranging::new(config, zone.numerology.bandwidth.sample_rate()),
            ul_sinr: Default::default(),
            dl_load: Load::default(),
            ul_load: Load::default(),
        }
    }

    pub fn id(&self) -> Option<NodeId> {
        self.id
    }

    /// Frames since it was last heard.
    pub fn silence(&self, frame: FrameCount) -> u32 {
        frame.since(self.last_heard)
    }

    /// The first burst's adaptation.
    fn adaptation(&self) -> Option<&LinkAdaptation> {
        self.bursts.iter().flatten().next().map(Burst::adaptation)
    }

    /// What it asks of the allocator for the downlink of `frame`.
    pub fn demand(&self, zone: &Zone, frame: FrameCount) -> Demand {
        let (diuc, uiuc) = self.adaptation().map(|it| (it.diuc(), it.uiuc())).unwrap_or_default();
        let slots = zone.downlink.slots();
        let carries_a_block = |&count: &usize| {
            Format { iuc: diuc, slots: count * slots - PMAP_SLOTS }.payload_bytes()
                >= least_payload(&zone.downlink)
                && Format { iuc: uiuc, slots: count }.payload_bytes() >= least_payload(&zone.uplink)
        };
        let down = self.dl_load.partitions(diuc.slot_bytes() * slots) + PMAP_SLOTS as f32 / slots as f32;
        let loaded = down.max(self.ul_load.partitions(uiuc.slot_bytes())).ceil() as usize;
        // A mobile is out of service while its context crosses, and a grant takes frames to grow.
        let needed = if self.tunnel.expects_handover() { usize::MAX } else { loaded };
        Demand {
            least: (1..MAX_PARTITIONS).find(carries_a_block).unwrap_or(MAX_PARTITIONS),
            needed: (self.id.is_some() && self.adaptation().is_some()).then_some(needed),
            affordable: self.bursts.iter().flatten().map(|it| it.adaptation().affordable_partitions()).sum(),
            heard: self.silence(frame) == 1,
        }
    }

    /// Queues mail from `peer` for the relay, unless it is for the parent to act on.
    pub fn push(&mut self, peer: NodeId, payload: &Payload, outbox: &mut Outbox) {
        if let Payload::Signalling(Signalling::Redirect(mobile, cell)) = *payload {
            return self
                .tunnel
                .take_for(mobile)
                .into_iter()
                .for_each(|it| outbox.mail(cell, Body::Packet(it)));
        }
        self.dl_load.offer(self.tunnel.push(peer, payload.clone()));
    }

    /// Takes in a ULA message with its preamble. False if that is from another relay that sent the same codeword.
    pub fn handle_ula(&mut self, message: Ula) -> bool {
        let own = *self.token.get_or_insert(message.token) == message.token;
        if own {
            self.ul_load.set_backlog(message.backlog as usize);
        }
        own
    }

    pub fn note_heard(&mut self, frame: FrameCount) {
        self.last_heard = frame;
    }

    /// Takes in the measurements of an uplink in which it was heard.
    pub fn handle_measurements(&mut self, offsets: Offsets, sinrs: impl Iterator<Item = Option<Db>>) {
        self.ranging.handle_offsets(offsets);
        for (sinr, measured) in self.ul_sinr.iter_mut().zip(sinrs) {
            *sinr = measured.unwrap_or(*sinr);
        }
    }

    /// Starts the bursts that have gained their first partition, and ends those that have lost their last.
    pub fn follow_grant(&mut self, open: [u32; BURSTS], counters: &mut HarqCounters, outbox: &mut Outbox) {
        for (index, open) in open.into_iter().enumerate() {
            if open != 0 && self.bursts[index].is_none() {
                let adaptation = self.adaptation().cloned().unwrap_or_default();
                self.bursts[index] = Some(Burst::new(self.harq[index], adaptation));
            }
            if let Some(relay) = self.id
                && std::mem::replace(&mut self.logged[index], open) != open
            {
                outbox.event(RelayEvent::Grant {
                    relay,
                    burst: index as u8,
                    partitions: partitions(open).collect(),
                });
            }
            if let Some(burst) = self.bursts[index].take_if(|_| open == 0) {
                burst.close(&mut self.tunnel, counters);
            }
        }
    }

    /// Decodes a burst's uplink into the tunnel.
    pub fn handle_burst(
        &mut self,
        index: usize,
        symbols: &Symbols,
        frame: FrameCount,
        decoder: &mut BurstDecoder,
        counters: &mut HarqCounters,
        outbox: &mut Outbox,
    ) {
        let Some(burst) = &mut self.bursts[index] else { return };
        if let Some(pdus) = burst.receive(frame, symbols, decoder, counters) {
            outbox.trace_pdus(true, &pdus);
            self.ul_load.offer(self.tunnel.accept(&pdus));
        }
    }

    /// Takes the acknowledgement and the headroom from a burst's CQICH words. `None` if no word was heard.
    pub fn handle_cqich(
        &mut self,
        index: usize,
        words: &[Option<u8>],
        frame: FrameCount,
        counters: &mut ZoneStatus,
        outbox: &mut Outbox,
    ) -> Option<Feedback> {
        let burst = self.bursts[index].as_mut()?;
        let feedback = cqich::unpack(words);
        let heard: Vec<u8> = words.iter().flatten().copied().collect();
        counters.cqich_received += heard.len() as u64;
        counters.cqich_errors += feedback.power.iter().filter(|command| command.is_none()).count() as u64;
        let ack = (!heard.is_empty()).then_some(feedback.ack);
        burst.handle_ack(frame, ack, &mut self.tunnel, &mut counters.dl_harq);
        if heard.is_empty() {
            return None;
        }
        if heard.len() == words.len() {
            outbox.trace_signal(Signal::Cqich, self.tunnel.basic_cid().0, &heard);
        }
        if let Some(headroom) = feedback.headroom {
            burst.adaptation_mut().handle_headroom(headroom);
        }
        Some(feedback)
    }

    /// Chooses the MCSs of a burst of so many partitions, whose uplink had this mean SINR.
    pub fn adapt(
        &mut self,
        index: usize,
        (partitions, sinr): (usize, Db),
        beams: BeamReserve,
        power_limited: bool,
        frame: FrameCount,
    ) -> Option<Adapted> {
        let adaptation = self.bursts[index].as_mut()?.adaptation_mut();
        let out_of_power = adaptation.adapt_uplink(frame, sinr, partitions, power_limited);
        // RNG_REQ goes at the lowest MCS, which the first grant is sized for.
        let highest = Iuc::new(if self.id.is_some() { self.max_diuc } else { 0 });
        Some(Adapted { beam_rise: adaptation.adapt_downlink(frame, beams, highest), out_of_power })
    }

    /// Passes on what has come up the tunnel, and brings the load up to date.
    pub fn end_uplink(&mut self, outbox: &mut Outbox) {
        while let Some(arrival) = self.tunnel.pop() {
            match (arrival, self.id) {
                (Arrival::Message(Message::RngReq(request)), _) => self.handle_rng_req(&request, outbox),
                (Arrival::Backlog(bytes), _) => self.ul_load.set_backlog(bytes as usize),
                (Arrival::Mail(destination, payload), Some(source)) => {
                    outbox.mail(destination, Body::Relayed(Relayed { source, destination, payload }));
                }
                _ => {}
            }
        }
        outbox.report(self.tunnel.take_dropped());
        self.dl_load.set_backlog(self.tunnel.backlog());
        self.ul_load.deduct_offered();
        self.dl_load.end_frame();
        self.ul_load.end_frame();
    }

    fn handle_rng_req(&mut self, request: &RngReq, outbox: &mut Outbox) {
        let (Some(address), Some(adaptation)) = (request.mac_address, self.adaptation()) else { return };
        let excess = adaptation.ul_sinr() - adaptation.ul_target();
        let has_headroom = adaptation.has_headroom();
        let cid = self.tunnel.basic_cid();
        let response = self.ranging.respond(cid, excess, has_headroom);
        let peer = Some(NodeId::from_address(address));
        if response.basic_cid.is_some() {
            // The first success goes on the initial ranging CID, as the relay knows no other yet.
            if self.id.is_some() {
                self.tunnel.open();
            }
            self.id = peer;
        }
        outbox.log(Event::MessageReceived { message: "RNG-REQ".into(), cid: cid.0, peer });
        outbox.log(Event::MessageSent { message: "RNG-RSP".into(), cid: cid.0, peer });
        self.tunnel.send(&Message::RngRsp(response));
    }

    pub fn begin_downlink(&mut self, frame: FrameCount) {
        self.tunnel.tick(frame);
    }

    /// Whether a burst's PMAP is to order a fast power step.
    pub fn take_fast_step(&mut self, index: usize) -> bool {
        self.bursts[index].as_mut().is_some_and(|burst| burst.adaptation_mut().take_fast_step())
    }

    /// The PMAP and the data symbols of a burst on the `open` partitions, each of so many `slots`.
    pub fn compose(
        &mut self,
        index: usize,
        (open, slots): (u32, usize),
        controls: [Control; CONTROLS],
        frame: FrameCount,
        counters: &mut ZoneStatus,
        outbox: &mut Outbox,
    ) -> Option<(Pmap, Vec<Iq>)> {
        let measured = self.silence(frame) == 1;
        let burst = self.bursts[index].as_mut()?;
        let data_slots = open.count_ones() as usize * slots - PMAP_SLOTS;
        let transmission = burst.send(frame, data_slots, &mut self.tunnel, &mut counters.dl_harq);
        // Without a measurement every loop is told up and down in turn, which holds it still.
        let odd = frame.0 % 2 == 1;
        let idle = if odd { Adjust::Above } else { Adjust::Below };
        let (range, frequency) = if measured { self.ranging.adjustments() } else { (idle, idle) };
        let adaptation = burst.adaptation();
        let raise = |partition: u8| match measured && !controls.contains(&Control::FastPower) {
            true => self.ul_sinr[usize::from(partition)] < adaptation.ul_target(),
            false => odd,
        };
        let power_bits = partitions(open).zip((0..u8::BITS).rev());
        let pmap = Pmap {
            controls,
            ul_ack: burst.ul_ack(frame),
            dl_retransmission: transmission.repeated,
            diuc: adaptation.diuc().index(),
            uiuc_offset: adaptation.diuc().index() - adaptation.uiuc().index(),
            range,
            frequency,
            power: power_bits.map(|(partition, bit)| u8::from(raise(partition)) << bit).sum(),
        };
        counters.pmaps_sent += 1;
        outbox.trace_signal(Signal::Pmap, self.tunnel.basic_cid().0, &pmap.to_bytes());
        outbox.trace_pdus(false, &transmission.pdus);
        Some((pmap, transmission.symbols))
    }

    /// Forgets the relay, and reports the packets that its tunnel held.
    pub fn close(self, reason: &str, cause: DropReason, outbox: &mut Outbox) {
        if let Some(relay) = self.id {
            outbox.event(RelayEvent::RelayReleased { relay, reason: reason.into() });
            outbox.report([Body::Signalling(Signalling::RelayLost(relay))]);
        }
        outbox.report(self.tunnel.close(cause));
    }

    /// Its status, if it is in service.
    pub fn status(&self, open: [u32; BURSTS], dl_power: Dbm) -> Option<LinkStatus> {
        let adaptation = self.adaptation().cloned().unwrap_or_default();
        Some(LinkStatus {
            relay: self.id?,
            open,
            diuc: adaptation.diuc().index(),
            uiuc: adaptation.uiuc().index(),
            dl_power_dbm: dl_power.0,
            ul_sinr_db: adaptation.ul_sinr().0,
            ul_power_error_db: (adaptation.ul_sinr() - adaptation.ul_target()).0,
            timing_error_us: self.ranging.recent().time_us,
            frequency_error_hz: self.ranging.recent().frequency_hz,
            queued_bytes: self.tunnel.queued_bytes() as u32,
        })
    }
}

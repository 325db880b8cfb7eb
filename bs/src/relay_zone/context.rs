//! One relay's link layer in one group at its parent: who it is, and the bursts that carry its tunnel.

use dot16_core::relay::{LinkStatus, RelayEvent, ZoneConfig, ZoneStatus};
use dot16_core::{Db, Dbm, Event, FrameCount, HarqCounters, NodeId, Signal};
use dot16_dsp::Iq;
use dot16_fec::BurstDecoder;
use dot16_mac::Message;
use dot16_mac::message::RngReq;
use dot16_phy::aas::cqich::{self, Feedback, MAX_PARTITIONS};
use dot16_phy::aas::{Adjust, BURSTS, Control, Format, Iuc, PARTITIONS, Pmap, Symbols, UIUC_OFFSETS, Zone};
use dot16_relay_link::{Outbox, Tunnel, least_payload, partitions};

use super::adaptation::LinkAdaptation;
use super::allocation::{CONTROLS, Demand, PowerWish};
use super::beams::BeamReserve;
use super::burst::Burst;
use super::load::Need;
use super::phy::Offsets;
use super::ranging::Ranging;
use super::sharing::SharingLimit;
use super::station::{RelayNumber, Station};

/// The slots of a downlink burst that its PMAP takes.
const PMAP_SLOTS: usize = 1;

/// Frames without load after which a relay leaves a group that it was extended into.
const SPARE_FRAMES: u32 = 60;

/// What a burst's new MCSs mean for the other parts.
pub(super) struct Adapted {
    /// How much its beams must rise.
    pub beam_rise: Db,
    /// Whether the relay lacks the power for its partitions even at the lowest MCS.
    pub out_of_power: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// The group is the one that the relay entered, where it ranges and asks for bandwidth.
    Home,
    /// The relay was let into the group for the load that its others cannot carry.
    Extension,
    /// It was, and is being closed.
    Retired,
}

pub(super) struct RelayContext {
    number: RelayNumber,
    role: Role,
    /// That of its first ULA message.
    token: Option<u8>,
    /// Who it is, once ranging has succeeded.
    id: Option<NodeId>,
    last_heard: FrameCount,
    harq: [bool; BURSTS],
    max_diuc: u8,
    /// What its first burst starts with.
    first_adaptation: LinkAdaptation,
    bursts: [Option<Burst>; BURSTS],
    /// Each burst's partitions, as last logged.
    logged: [u32; BURSTS],
    ranging: Ranging,
    /// The uplink's latest SINR in each partition.
    ul_sinr: [Db; PARTITIONS],
    sharing: SharingLimit,
    /// This group's part of its load.
    need: Need,
    last_needed: FrameCount,
    /// What one more group would give it.
    extension_wish: PowerWish,
}

impl RelayContext {
    pub fn new(config: &ZoneConfig, zone: &Zone, number: RelayNumber, frame: FrameCount) -> Self {
        Self {
            number,
            role: Role::Home,
            token: None,
            id: None,
            last_heard: frame,
            harq: config.harq,
            max_diuc: config.max_diuc,
            first_adaptation: LinkAdaptation::default(),
            bursts: Default::default(),
            logged: [0; BURSTS],
            ranging: Ranging::new(config, zone.numerology.bandwidth.sample_rate()),
            ul_sinr: Default::default(),
            sharing: SharingLimit::default(),
            need: Need::default(),
            last_needed: frame,
            extension_wish: PowerWish::None,
        }
    }

    /// The same relay's context for another group, which starts from what is known of this one. `None` unless it is
    /// in service, heard, and has the power for more.
    pub fn extension(
        &mut self,
        wish: PowerWish,
        config: &ZoneConfig,
        zone: &Zone,
        frame: FrameCount,
    ) -> Option<Self> {
        let id = self.id.filter(|_| self.silence(frame) == 0)?;
        self.extension_wish = wish;
        Some(Self {
            role: Role::Extension,
            id: Some(id),
            first_adaptation: self.adaptation().filter(|it| it.has_headroom())?.clone(),
            sharing: self.sharing.clone(),
            ..Self::new(config, zone, self.number, frame)
        })
    }

    pub fn number(&self) -> RelayNumber {
        self.number
    }

    pub fn role(&self) -> Role {
        self.role
    }

    pub fn retire(&mut self) {
        self.role = Role::Retired;
    }

    pub fn sharing_mut(&mut self) -> &mut SharingLimit {
        &mut self.sharing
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

    /// The bytes that a partition carries in a frame.
    fn partition_bytes(&self, zone: &Zone) -> Need {
        let adaptation = self.adaptation().unwrap_or(&self.first_adaptation);
        let down = adaptation.diuc().slot_bytes() * zone.downlink.slots();
        Need { down: down as f32, up: adaptation.uiuc().slot_bytes() as f32 }
    }

    /// Gives it a load to carry. Returns what is left of that if it has so many `partitions`.
    pub fn set_need(&mut self, need: Need, partitions: usize, zone: &Zone, frame: FrameCount) -> Need {
        (self.need, self.extension_wish) = (need, PowerWish::None);
        if !need.is_met() {
            self.last_needed = frame;
        } else if self.role == Role::Extension && frame.since(self.last_needed) >= SPARE_FRAMES {
            self.retire();
        }
        let (each, count) = (self.partition_bytes(zone), partitions as f32);
        Need { down: need.down - count * each.down, up: need.up - count * each.up }
    }

    /// What it asks of the allocator for the downlink of `frame`.
    pub fn demand(&self, zone: &Zone, tunnel: &Tunnel, frame: FrameCount) -> Demand {
        let adaptation = self.adaptation().unwrap_or(&self.first_adaptation);
        let (slots, each) = (zone.downlink.slots(), self.partition_bytes(zone));
        let carries_a_block = |&count: &usize| {
            Format { iuc: adaptation.diuc(), slots: count * slots - PMAP_SLOTS }.payload_bytes()
                >= least_payload(zone, &zone.downlink)
                && Format { iuc: adaptation.uiuc(), slots: count }.payload_bytes()
                    >= least_payload(zone, &zone.uplink)
        };
        let down = self.need.down / each.down + PMAP_SLOTS as f32 / slots as f32;
        let loaded = down.max(self.need.up / each.up).ceil() as usize;
        // A mobile is out of service while its context crosses, and a grant takes frames to grow.
        let needed = if self.role == Role::Home && tunnel.expects_handover() { usize::MAX } else { loaded };
        let is_served = self.id.is_some() && self.adaptation().is_some() && self.role != Role::Retired;
        Demand {
            least: (1..MAX_PARTITIONS).find(carries_a_block).unwrap_or(MAX_PARTITIONS),
            needed: is_served.then_some(needed),
            affordable: self.bursts.iter().flatten().map(|it| it.adaptation().affordable_partitions()).sum(),
            heard: self.silence(frame) == 1,
            sharers: self.sharing.sharers(),
        }
    }

    /// Whether a ULA message with this token is its own, and not that of another relay that sent the same codeword.
    pub fn owns_token(&mut self, token: u8) -> bool {
        *self.token.get_or_insert(token) == token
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
    pub fn follow_grant(
        &mut self,
        (group, open): (u8, [u32; BURSTS]),
        tunnel: &mut Tunnel,
        counters: &mut HarqCounters,
        outbox: &mut Outbox,
    ) {
        for (index, open) in open.into_iter().enumerate() {
            if open != 0 && self.bursts[index].is_none() {
                let adaptation = self.adaptation().unwrap_or(&self.first_adaptation).clone();
                self.bursts[index] = Some(Burst::new(self.harq[index], adaptation));
            }
            if let Some(relay) = self.id
                && std::mem::replace(&mut self.logged[index], open) != open
            {
                outbox.event(RelayEvent::Grant {
                    relay,
                    group,
                    burst: index as u8,
                    partitions: partitions(open).collect(),
                });
            }
            if let Some(burst) = self.bursts[index].take_if(|_| open == 0) {
                burst.close(tunnel, counters);
            }
        }
    }

    /// Decodes a burst's uplink. Returns the PDUs, if that succeeds.
    pub fn handle_burst(
        &mut self,
        index: usize,
        symbols: &Symbols,
        frame: FrameCount,
        decoder: &mut BurstDecoder,
        counters: &mut HarqCounters,
    ) -> Option<Vec<u8>> {
        self.bursts[index].as_mut()?.receive(frame, symbols, decoder, counters)
    }

    /// Takes the acknowledgement and the headroom from a burst's CQICH words. `None` if no word was heard.
    pub fn handle_cqich(
        &mut self,
        index: usize,
        words: &[Option<u8>],
        frame: FrameCount,
        tunnel: &mut Tunnel,
        counters: &mut ZoneStatus,
        outbox: &mut Outbox,
    ) -> Option<Feedback> {
        let burst = self.bursts[index].as_mut()?;
        let feedback = cqich::unpack(words);
        let heard: Vec<u8> = words.iter().flatten().copied().collect();
        counters.cqich_received += heard.len() as u64;
        counters.cqich_errors += feedback.power.iter().filter(|command| command.is_none()).count() as u64;
        let ack = (!heard.is_empty()).then_some(feedback.ack);
        burst.handle_ack(frame, ack, tunnel, &mut counters.dl_harq);
        if heard.is_empty() {
            return None;
        }
        if heard.len() == words.len() {
            outbox.trace_signal(Signal::Cqich, tunnel.basic_cid().0, &heard);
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
        wish: PowerWish,
        frame: FrameCount,
    ) -> Option<Adapted> {
        let adaptation = self.bursts[index].as_mut()?.adaptation_mut();
        let out_of_power = adaptation.adapt_uplink(frame, sinr, partitions, wish.max(self.extension_wish));
        // RNG_REQ goes at the lowest MCS, which the first grant is sized for.
        let highest = Iuc::new(if self.id.is_some() { self.max_diuc } else { 0 });
        Some(Adapted { beam_rise: adaptation.adapt_downlink(frame, beams, highest), out_of_power })
    }

    /// Judges by what its bursts deliver whether it gains by partitions that hold so many relays on average.
    pub fn judge_sharing(&mut self, users: f32, antennas: usize, frame: FrameCount) {
        let bytes = self.bursts.iter().flatten().map(|burst| burst.adaptation().delivered_bytes());
        let count = bytes.clone().count();
        self.sharing.judge(bytes.sum::<f32>() / count as f32, users, antennas, frame);
        if self.sharing.take_relief(users) {
            self.bursts.iter_mut().flatten().for_each(|burst| burst.adaptation_mut().forgive());
        }
    }

    /// Passes on what has come up the tunnel, and answers RNG_REQ.
    pub fn end_uplink(&mut self, station: &mut Station, frame: FrameCount, outbox: &mut Outbox) {
        for request in station.end_uplink(self.id, outbox) {
            self.handle_rng_req(&request, station.tunnel_mut(), outbox);
            if let Some(requested) = request.dl_burst_profile.map(Iuc::new) {
                self.bursts
                    .iter_mut()
                    .flatten()
                    .for_each(|it| it.adaptation_mut().handle_request(requested, frame));
            }
        }
    }

    fn handle_rng_req(&mut self, request: &RngReq, tunnel: &mut Tunnel, outbox: &mut Outbox) {
        let (Some(address), Some(adaptation)) = (request.mac_address, self.adaptation()) else { return };
        let excess = adaptation.ul_sinr() - adaptation.ul_target();
        let has_headroom = adaptation.has_headroom();
        let cid = tunnel.basic_cid();
        let response = self.ranging.respond(cid, excess, has_headroom);
        let peer = Some(NodeId::from_address(address));
        if response.basic_cid.is_some() {
            // The first success goes on the initial ranging CID, as the relay knows no other yet.
            if self.id.is_some() {
                tunnel.open();
            }
            self.id = peer;
        }
        outbox.log(Event::MessageReceived { message: "RNG-REQ".into(), cid: cid.0, peer });
        outbox.log(Event::MessageSent { message: "RNG-RSP".into(), cid: cid.0, peer });
        tunnel.send(&Message::RngRsp(response));
    }

    /// The controls that a burst's PMAP must have, whatever its partitions. Power is stepped only if it was `heard`.
    pub fn take_controls(&mut self, index: usize, heard: bool) -> Vec<Control> {
        let Some(adaptation) = self.bursts[index].as_mut().map(Burst::adaptation_mut) else {
            return Vec::new();
        };
        let is_low = adaptation.diuc().index() - adaptation.uiuc().index() >= UIUC_OFFSETS;
        let fast_power = (heard && adaptation.take_fast_step()).then_some(Control::FastPower);
        fast_power.into_iter().chain(is_low.then_some(Control::LOWER_UIUC)).collect()
    }

    /// The PMAP and the data symbols of a burst on the `open` partitions, each of so many `slots`.
    pub fn compose(
        &mut self,
        (index, open, slots): (usize, u32, usize),
        controls: [Control; CONTROLS],
        frame: FrameCount,
        tunnel: &mut Tunnel,
        counters: &mut ZoneStatus,
        outbox: &mut Outbox,
    ) -> Option<(Pmap, Vec<Iq>)> {
        let measured = self.silence(frame) == 1;
        let burst = self.bursts[index].as_mut()?;
        let data_slots = open.count_ones() as usize * slots - PMAP_SLOTS;
        let transmission = match self.role == Role::Home || (self.role == Role::Extension && measured) {
            true => burst.send(frame, data_slots, tunnel, &mut counters.dl_harq),
            // The relay may have left the group, and what was sent there would hold up the rest.
            false => burst.withhold(frame, tunnel, &mut counters.dl_harq),
        };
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
            uiuc_offset: (adaptation.diuc().index() - adaptation.uiuc().index()) % UIUC_OFFSETS,
            range,
            frequency,
            power: power_bits.map(|(partition, bit)| u8::from(raise(partition)) << bit).sum(),
        };
        counters.pmaps_sent += 1;
        outbox.trace_signal(Signal::Pmap, tunnel.basic_cid().0, &pmap.to_bytes());
        outbox.trace_pdus(false, &transmission.pdus);
        Some((pmap, transmission.symbols))
    }

    /// Its status, if it is in service.
    pub fn status(&self, open: [u32; BURSTS], dl_power: Dbm, tunnel: &Tunnel) -> Option<LinkStatus> {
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
            queued_bytes: tunnel.queued_bytes() as u32,
        })
    }
}

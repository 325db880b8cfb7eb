//! The order of a frame in one group of partitions: it hands what each part gives to the next.

use dot16_core::relay::{LinkStatus, RelayEvent, ZoneConfig, ZoneStatus};
use dot16_core::{Db, Dbm, DropReason, FrameCount, NodeId, Payload};
use dot16_fec::BurstDecoder;
use dot16_phy::aas::cqich::Headroom;
use dot16_phy::aas::{Ula, Zone};
use dot16_relay_link::{End, Outbox, Tunnel, partitions};

use super::access::AccessChannel;
use super::allocation::{Allocator, Assignment, TRAFFIC_PARTITIONS};
use super::beams::Beamformer;
use super::context::RelayContext;
use super::phy::{Codeword, Expected, GroupPlan, PlannedBurst, Receiver, RelayUplink};
use super::sharing::{self, SharingMonitor};
use super::table::{Preamble, RelayTable};

/// Silent frames after which a relay's partitions are free. It gives them up sooner.
const VACATE_FRAMES: u32 = 20;
/// Frames before a relay tries again a partition that it could not share or afford.
const REFUSAL_FRAMES: u32 = 400;
/// The same for one in which its beam was too weak.
const WEAK_BEAM_FRAMES: u32 = 100;

/// What the parts are lent for half a frame: the time, and where their counts and mail go.
pub(super) struct Round<'a> {
    pub zone: &'a Zone,
    pub frame: FrameCount,
    pub counters: &'a mut ZoneStatus,
    pub outbox: Outbox<'a>,
}

pub(super) struct Group {
    index: u8,
    config: ZoneConfig,
    relays: RelayTable<RelayContext>,
    access: AccessChannel,
    allocator: Allocator,
    beamformer: Beamformer,
    sharing: SharingMonitor,
}

impl Group {
    pub fn new(index: u8, config: &ZoneConfig, zone: &Zone, antennas: usize) -> Self {
        Self {
            index,
            config: config.clone(),
            relays: RelayTable::default(),
            access: AccessChannel::new(zone.downlink.slots(), config.harq),
            allocator: Allocator::new(config, antennas),
            beamformer: Beamformer::default(),
            sharing: SharingMonitor::default(),
        }
    }

    pub fn relays(&self) -> impl Iterator<Item = &RelayContext> {
        self.relays.values()
    }

    /// Queues mail from `peer` for a relay. False if the relay is not in this group.
    pub fn push(&mut self, relay: NodeId, peer: NodeId, payload: &Payload, outbox: &mut Outbox) -> bool {
        let context = self.relays.iter_mut().find(|(_, context)| context.id() == Some(relay));
        context.map(|(_, context)| context.push(peer, payload, outbox)).is_some()
    }

    /// Forgets the relays for which `why` gives a reason.
    pub fn release(
        &mut self,
        cause: DropReason,
        outbox: &mut Outbox,
        why: impl Fn(&RelayContext) -> Option<&'static str>,
    ) {
        for relay in self.relays.preambles() {
            if let Some(reason) = why(&self.relays[relay]) {
                self.allocator.remove(relay);
                self.beamformer.remove(relay);
                self.relays.remove(relay).close(reason, cause, outbox);
            }
        }
    }

    pub fn power_off(&mut self, outbox: &mut Outbox) {
        self.access.take_answers();
        self.release(DropReason::PoweredOff, outbox, |_| Some("powered off"));
    }

    /// Reads the uplink that the receiver has demodulated.
    pub fn receive(&mut self, receiver: &mut Receiver, round: &mut Round) {
        let (pattern, frame) = (&round.zone.uplink, round.frame);
        let relays = self.relays.preambles();
        for &relay in &relays {
            if self.relays[relay].silence(frame) == VACATE_FRAMES {
                self.vacate(relay, round);
            }
        }
        let expected = |&relay: &Preamble| {
            let watched = self.allocator.grant(relay).mask(Assignment::watched);
            (relay, Expected { watched, may_be_open: self.allocator.may_be_open(relay, frame) })
        };
        let traffic = receiver.traffic(pattern, self.index, &relays.iter().map(expected).collect());
        self.beamformer.handle_noise(traffic.noise);
        for (relay, uplink) in traffic.relays.iter() {
            self.observe(relay, uplink, round);
        }
        for partition in TRAFFIC_PARTITIONS {
            self.judge_sharing(partition, round);
        }
        for (relay, uplink) in traffic.relays.iter() {
            self.read_bursts(relay, uplink, receiver.decoder(), round);
        }
        let messages = receiver.ula_messages(pattern, self.index, relays);
        for &(relay, message) in &messages {
            self.answer_ula(relay, message, round);
        }
        if messages.is_empty()
            && let Some(codeword) = receiver.codeword(pattern, self.index)
        {
            self.answer_codeword(codeword, round);
        }
        self.relays.iter_mut().for_each(|(_, context)| context.end_uplink(&mut round.outbox));
    }

    /// Plans the downlink.
    pub fn plan(&mut self, round: &mut Round) -> GroupPlan {
        let frame = round.frame;
        let demands = self.relays.map(|context| context.demand(round.zone, frame));
        self.allocator.plan(&demands, frame);
        let mut bursts = Vec::new();
        for (relay, context) in self.relays.iter_mut() {
            context.begin_downlink(frame);
            let heard = demands[relay].heard;
            for (burst, open) in
                self.allocator.grant(relay).open().into_iter().enumerate().filter(|it| it.1 != 0)
            {
                let fast_power = heard && context.take_fast_step(burst);
                let controls = self.allocator.controls(relay, burst, heard, fast_power, frame);
                let size = (open, round.zone.downlink.slots());
                let composed =
                    context.compose(burst, size, controls, frame, round.counters, &mut round.outbox);
                bursts.extend(composed.map(|(pmap, symbols)| PlannedBurst {
                    relay,
                    partitions: open,
                    pmap,
                    symbols,
                }));
            }
        }
        let beams = std::array::from_fn(|partition| {
            let users: Vec<_> = self.allocator.users(partition as u8).collect();
            self.beamformer.beams(partition as u8, &users)
        });
        GroupPlan { group: self.index, answers: self.access.take_answers(), bursts, beams }
    }

    /// Frees all a relay's partitions.
    fn vacate(&mut self, relay: Preamble, round: &mut Round) {
        self.allocator.vacate(relay);
        self.beamformer.forget_beams(relay);
        self.follow_grant(relay, round);
    }

    fn follow_grant(&mut self, relay: Preamble, round: &mut Round) {
        let open = self.allocator.grant(relay).open();
        self.relays[relay].follow_grant(open, &mut round.counters.dl_harq, &mut round.outbox);
    }

    /// Brings a relay's partitions, beams and measurements up to date.
    fn observe(&mut self, relay: Preamble, uplink: &RelayUplink, round: &mut Round) {
        if let Some(offsets) = uplink.offsets() {
            let grant = self.allocator.grant(relay);
            let open = grant.mask(Assignment::is_open);
            self.beamformer.prepare(relay, grant.mask(Assignment::watched) & !open, open);
            self.beamformer.handle_signatures(relay, uplink.signatures());
            self.allocator.observe(relay, uplink.states());
            self.relays[relay].note_heard(round.frame);
            self.relays[relay].handle_measurements(offsets, uplink.sinrs());
        }
        self.follow_grant(relay, round);
    }

    /// The loss among the relays that have been let into a partition, and the `newcomer`.
    fn sharing_loss(&self, partition: u8, newcomer: Option<Preamble>) -> Db {
        let relays = self.relays.iter().map(|(relay, _)| relay);
        let sharers =
            relays.filter(|&it| self.allocator.grant(it)[partition].admitted() || Some(it) == newcomer);
        sharing::sharing_loss(&Vec::from_iter(
            sharers.filter_map(|it| self.beamformer.signature(it, partition)),
        ))
    }

    /// Decides on a partition's probes, and separates relays that the array no longer tells apart.
    fn judge_sharing(&mut self, partition: u8, round: &mut Round) {
        for (relay, context) in self.relays.iter() {
            let probed =
                context.silence(round.frame) == 0 && self.allocator.grant(relay)[partition].awaits_verdict();
            let Some(id) = context.id().filter(|_| probed) else { continue };
            let loss = self.sharing_loss(partition, Some(relay));
            if sharing::admits(loss) {
                self.allocator.admit(relay, partition);
                round.counters.probes_accepted += 1;
            } else {
                self.allocator.refuse(relay, partition, round.frame + REFUSAL_FRAMES);
                round.counters.probes_refused += 1;
                round.outbox.event(RelayEvent::SharingRefused { relay: id, partition, loss_db: loss.0 });
            }
        }
        if self.sharing.handle_loss(partition, self.sharing_loss(partition, None)) {
            self.allocator.separate(partition, round.frame + REFUSAL_FRAMES);
        }
    }

    /// Decodes each of a relay's bursts, and acts on its CQICH.
    fn read_bursts(
        &mut self,
        relay: Preamble,
        uplink: &RelayUplink,
        decoder: &mut BurstDecoder,
        round: &mut Round,
    ) {
        let Round { zone, frame, ref mut counters, ref mut outbox } = *round;
        let context = &mut self.relays[relay];
        for (burst, open) in self.allocator.grant(relay).open().into_iter().enumerate().filter(|it| it.1 != 0)
        {
            context.handle_burst(burst, &uplink.symbols(open), frame, decoder, &mut counters.ul_harq, outbox);
            let Some(feedback) = context.handle_cqich(burst, &uplink.words(open), frame, counters, outbox)
            else {
                continue;
            };
            let users = |partition| self.allocator.users(partition).count();
            let (reserve, useless) = self.beamformer.handle_commands(relay, open, &feedback.power, users);
            let measured = (open.count_ones() as usize, uplink.mean_sinr(open));
            let power_limited = self.allocator.is_power_limited(relay);
            let Some(adapted) = context.adapt(burst, measured, reserve, power_limited, frame) else {
                continue;
            };
            self.beamformer.raise(relay, open, adapted.beam_rise);
            let dearest = match feedback.headroom {
                Some(Headroom::MostExpensive(position)) if adapted.out_of_power => {
                    partitions(open).nth(position.into())
                }
                _ => None,
            };
            for (partition, frames) in [(useless, WEAK_BEAM_FRAMES), (dearest, REFUSAL_FRAMES)] {
                if let Some(partition) = partition {
                    self.allocator.shed(relay, context.demand(zone, frame).least, partition, frame + frames);
                }
            }
        }
    }

    /// A relay that has a burst is answered with no partitions, and gets its bandwidth through its PMAPs.
    fn answer_ula(&mut self, relay: Preamble, message: Ula, round: &mut Round) {
        if !self.relays[relay].handle_ula(message) {
            return;
        }
        let has_burst = self.relays[relay].silence(round.frame) == 0
            && self.allocator.grant(relay).mask(Assignment::watched) != 0;
        if !has_burst {
            self.relays[relay].note_heard(round.frame);
            self.vacate(relay, round);
        }
        if self.access.has_room() {
            let demands = self.relays.map(|context| context.demand(round.zone, round.frame));
            let granted =
                if has_burst { Some(0) } else { self.allocator.first_burst(relay, &demands, round.frame) };
            if let Some(partitions) = granted {
                self.access.grant(relay, message.token, partitions);
            }
        }
    }

    fn answer_codeword(&mut self, codeword: Codeword, round: &mut Round) {
        round.counters.ranging_codes += 1;
        if let Some(relay) = self.access.handle_codeword(codeword, &self.relays.preambles()) {
            let tunnel = Tunnel::new(End::Parent, round.zone, self.index, relay, round.frame);
            self.relays.insert(relay, RelayContext::new(&self.config, round.zone, tunnel, round.frame));
            self.allocator.add(relay, round.frame);
            self.beamformer.add(relay);
        }
    }

    /// How many partitions are open to so many relays or more.
    pub fn partitions_used_by(&self, relays: usize) -> u32 {
        TRAFFIC_PARTITIONS.filter(|&partition| self.allocator.users(partition).count() >= relays).count()
            as u32
    }

    /// The status of each relay in service, given the nominal power of a partition.
    pub fn statuses(&self, partition_mw: f32) -> impl Iterator<Item = LinkStatus> {
        self.relays.iter().filter_map(move |(relay, context)| {
            let grant = self.allocator.grant(relay);
            let power = self.beamformer.total_power(relay, grant.mask(Assignment::is_open));
            context.status(grant.open(), Dbm::from_milliwatts(partition_mw * power))
        })
    }
}

//! The order of a frame in one group of partitions: it hands what each part gives to the next.

use dot16_core::relay::{LinkStatus, RelayEvent, ZoneConfig, ZoneStatus};
use dot16_core::{Db, Dbm, FrameCount};
use dot16_fec::BurstDecoder;
use dot16_phy::aas::cqich::Headroom;
use dot16_phy::aas::{Dla, Iuc, PREAMBLES, Ula, Zone};
use dot16_relay_link::{End, Outbox, Tunnel, partitions};

use super::access::AccessChannel;
use super::adaptation::MAX_STARVED;
use super::allocation::{Allocator, Assignment, Demand, PowerWish, TRAFFIC_PARTITIONS};
use super::beams::Beamformer;
use super::context::{RelayContext, Role};
use super::load::Need;
use super::phy::{Codeword, Expected, GroupPlan, PlannedBurst, Receiver, RelayUplink};
use super::sharing::{self, SharingMonitor};
use super::station::{RelayNumber, Station, relay_number};
use super::table::{Preamble, RelayTable};

/// Silent frames after which a relay's partitions are free. It gives them up sooner.
const VACATE_FRAMES: u32 = 20;
/// Frames before a relay tries again a partition that it could not share or afford.
const REFUSAL_FRAMES: u32 = 400;
/// The same for one in which its beam was too weak.
const WEAK_BEAM_FRAMES: u32 = 100;

/// What the parts are lent for half a frame: the time, the relays' tunnels, and where their counts and mail go.
pub(super) struct Round<'a> {
    pub zone: &'a Zone,
    pub frame: FrameCount,
    pub stations: &'a mut RelayTable<Station>,
    pub counters: &'a mut ZoneStatus,
    pub outbox: Outbox<'a>,
}

/// What a group does for one relay's load.
pub(super) struct Share {
    /// What its partitions there do not carry.
    pub left: Need,
    /// Whether it can have no more there.
    pub is_cramped: bool,
}

pub(super) struct Group {
    index: u8,
    config: ZoneConfig,
    antennas: usize,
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
            antennas,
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

    /// Forgets a relay, if it is here.
    pub fn remove(&mut self, number: RelayNumber) {
        if let Some(relay) = self.preamble_of(number) {
            self.allocator.remove(relay);
            self.beamformer.remove(relay);
            self.relays.remove(relay);
        }
    }

    fn add(&mut self, relay: Preamble, context: RelayContext, frame: FrameCount) {
        self.relays.insert(relay, context);
        self.allocator.add(relay, frame);
        self.beamformer.add(relay);
    }

    fn preamble_of(&self, number: RelayNumber) -> Option<Preamble> {
        self.relays.iter().find(|(_, context)| context.number() == number).map(|(relay, _)| relay)
    }

    pub fn power_off(&mut self) {
        self.access.take_answers();
    }

    /// Gives it a load to carry for a relay. `None` if the relay is not here.
    pub fn set_need(&mut self, number: RelayNumber, need: Need, round: &Round) -> Option<Share> {
        let relay = self.preamble_of(number)?;
        let left =
            self.relays[relay].set_need(need, self.allocator.grant(relay).held(), round.zone, round.frame);
        Some(Share { left, is_cramped: self.allocator.is_cramped(relay) })
    }

    /// Whether another group's relay may come in. The last preamble is kept for one that enters.
    pub fn admits_extension(&self) -> bool {
        self.relays().count() + 1 < PREAMBLES
    }

    /// What a newcomer would be given.
    pub fn offer(&self) -> PowerWish {
        let has_free = (self.partitions_used_by(1) as usize) < TRAFFIC_PARTITIONS.len();
        if has_free { PowerWish::FreePartition } else { PowerWish::SharedPartition }
    }

    /// See [`RelayContext::extension`]. `None` also if no DLA message could announce it.
    pub fn extension_of(&mut self, relay: Preamble, wish: PowerWish, round: &Round) -> Option<RelayContext> {
        self.relays[relay]
            .extension(wish, &self.config, round.zone, round.frame)
            .filter(|_| self.access.has_room())
    }

    /// Lets in a relay of another group. Returns its preamble and its first partitions, unless there are none.
    pub fn extend(&mut self, context: RelayContext, round: &Round) -> Option<(Preamble, u32)> {
        let (number, taken) = (context.number(), self.relays.preambles());
        let relay = (0..PREAMBLES as u8).find(|preamble| !taken.contains(preamble))?;
        self.add(relay, context, round.frame);
        let partitions = self.allocator.first_burst(relay, 0, &self.demands(round), round.frame);
        if partitions.is_none() {
            self.remove(number);
        }
        Some((relay, partitions?))
    }

    pub fn announce_extension(&mut self, relay: Preamble, group: u8, preamble: Preamble, partitions: u32) {
        self.access.send(Dla::Extension { relay, group, partitions, preamble });
    }

    fn demands(&self, round: &Round) -> RelayTable<Demand> {
        self.relays.map(|it| it.demand(round.zone, round.stations[it.number()].tunnel(), round.frame))
    }

    /// Reads the uplink that the receiver has demodulated.
    pub fn receive(&mut self, receiver: &mut Receiver, round: &mut Round) {
        let (pattern, frame) = (&round.zone.uplink, round.frame);
        for relay in self.relays.preambles() {
            if self.relays[relay].silence(frame) == VACATE_FRAMES {
                self.vacate(relay, round);
                if self.relays[relay].role() != Role::Home {
                    self.remove(self.relays[relay].number());
                }
            }
        }
        let mut relays = self.relays.preambles();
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
            self.limit_sharing(relay, frame);
        }
        relays.retain(|&relay| self.relays[relay].role() == Role::Home);
        let messages = receiver.ula_messages(pattern, self.index, relays);
        for &(relay, message) in &messages {
            self.answer_ula(relay, message, round);
        }
        if messages.is_empty()
            && let Some(codeword) = receiver.codeword(pattern, self.index)
        {
            self.answer_codeword(codeword, round);
        }
    }

    /// Passes on what has come up the tunnels of the relays that entered here, once every group has been read.
    pub fn end_uplink(&mut self, round: &mut Round) {
        for (_, context) in self.relays.iter_mut().filter(|(_, it)| it.role() == Role::Home) {
            context.end_uplink(&mut round.stations[context.number()], round.frame, &mut round.outbox);
        }
    }

    /// Plans the downlink. A `notice` takes a DLA slot that the answers leave.
    pub fn plan(&mut self, notice: Option<Dla>, round: &mut Round) -> GroupPlan {
        notice.into_iter().for_each(|notice| self.access.send(notice));
        let frame = round.frame;
        let demands = self.demands(round);
        self.allocator.plan(&demands, frame);
        let mut bursts = Vec::new();
        for (relay, context) in self.relays.iter_mut() {
            if context.role() == Role::Retired {
                self.allocator.close_all(relay);
            }
            let tunnel = round.stations[context.number()].tunnel_mut();
            let heard = demands[relay].heard;
            for (burst, open) in
                self.allocator.grant(relay).open().into_iter().enumerate().filter(|it| it.1 != 0)
            {
                let given = context.take_controls(burst, heard);
                let controls = self.allocator.controls(relay, burst, heard, given, frame);
                let place = (burst, open, round.zone.downlink.slots());
                let composed =
                    context.compose(place, controls, frame, tunnel, round.counters, &mut round.outbox);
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
        let context = &mut self.relays[relay];
        let tunnel = round.stations[context.number()].tunnel_mut();
        context.follow_grant((self.index, open), tunnel, &mut round.counters.dl_harq, &mut round.outbox);
    }

    /// Brings a relay's partitions, beams and measurements up to date.
    fn observe(&mut self, relay: Preamble, uplink: &RelayUplink, round: &mut Round) {
        if let Some(offsets) = uplink.offsets() {
            let grant = self.allocator.grant(relay);
            let open = grant.mask(Assignment::is_open);
            self.beamformer.prepare(relay, grant.mask(Assignment::watched) & !open, open);
            if let Some(drift) = self.beamformer.handle_signatures(relay, uplink.signatures(), open) {
                self.relays[relay].sharing_mut().handle_drift(drift);
            }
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

    /// Sets how many may be in each of a relay's partitions, by what those deliver.
    fn limit_sharing(&mut self, relay: Preamble, frame: FrameCount) {
        let open = self.allocator.grant(relay).mask(Assignment::is_open);
        let users: usize = partitions(open).map(|partition| self.allocator.users(partition).count()).sum();
        if open != 0 {
            self.relays[relay].judge_sharing(users as f32 / open.count_ones() as f32, self.antennas, frame);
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
        let Round { zone, frame, ref mut stations, ref mut counters, ref mut outbox } = *round;
        let context = &mut self.relays[relay];
        let station = &mut stations[context.number()];
        for (burst, open) in self.allocator.grant(relay).open().into_iter().enumerate().filter(|it| it.1 != 0)
        {
            if let Some(pdus) =
                context.handle_burst(burst, &uplink.symbols(open), frame, decoder, &mut counters.ul_harq)
            {
                outbox.trace_pdus(true, &pdus);
                station.accept(&pdus);
            }
            let tunnel = station.tunnel_mut();
            let Some(feedback) =
                context.handle_cqich(burst, &uplink.words(open), frame, tunnel, counters, outbox)
            else {
                continue;
            };
            let users = |partition| self.allocator.users(partition).collect();
            let (reserve, useless) = self.beamformer.handle_commands(relay, open, &feedback.power, users);
            let measured = (open.count_ones() as usize, uplink.mean_sinr(open));
            let wish = self.allocator.power_wish(relay);
            let Some(adapted) = context.adapt(burst, measured, reserve, wish, frame) else {
                continue;
            };
            self.beamformer.raise(relay, open, adapted.beam_rise);
            let dearest = match feedback.headroom {
                Some(Headroom::MostExpensive(position)) if adapted.out_of_power => {
                    partitions(open).nth(position.into())
                }
                _ => None,
            };
            // If all its beams are too weak, the DIUC is at fault and not one partition.
            let useless = useless.filter(|_| reserve.starved < MAX_STARVED);
            for (partition, frames) in [(useless, WEAK_BEAM_FRAMES), (dearest, REFUSAL_FRAMES)] {
                if let Some(partition) = partition {
                    self.allocator.shed(
                        relay,
                        context.demand(zone, tunnel, frame).least,
                        partition,
                        frame + frames,
                    );
                }
            }
        }
    }

    /// A relay that has a burst is answered with no partitions, and gets its bandwidth through its PMAPs. One that has
    /// none gets what RNG_REQ takes if it asks to range, and else what its backlog calls for.
    fn answer_ula(&mut self, relay: Preamble, message: Ula, round: &mut Round) {
        let context = &mut self.relays[relay];
        // Only a relay in service has data. This one holds a preamble from before the parent forgot it.
        if (!message.ranging && context.id().is_none()) || !context.owns_token(message.token) {
            return;
        }
        let has_burst =
            context.silence(round.frame) == 0 && self.allocator.grant(relay).mask(Assignment::watched) != 0;
        if !message.ranging {
            let station = &mut round.stations[context.number()];
            station.handle_request(message.backlog);
        }
        let wanted = if message.ranging { 0 } else { round.stations[context.number()].need().up as usize };
        if !has_burst {
            context.note_heard(round.frame);
            self.vacate(relay, round);
        }
        if self.access.has_room() {
            let (wanted, demands) = (wanted.div_ceil(Iuc::default().slot_bytes()), self.demands(round));
            let granted = if has_burst {
                Some(0)
            } else {
                self.allocator.first_burst(relay, wanted, &demands, round.frame)
            };
            if let Some(partitions) = granted {
                self.access.grant(relay, message.token, partitions);
            }
        }
    }

    fn answer_codeword(&mut self, codeword: Codeword, round: &mut Round) {
        round.counters.ranging_codes += 1;
        if let Some(relay) = self.access.handle_codeword(codeword, &self.relays.preambles()) {
            let number = relay_number(self.index, relay);
            let tunnel = Tunnel::new(End::Parent, round.zone, self.index, relay, round.frame);
            round.stations.insert(number, Station::new(tunnel));
            self.add(relay, RelayContext::new(&self.config, round.zone, number, round.frame), round.frame);
        }
        if self.relays().count() == PREAMBLES
            && let Some((_, guest)) = self.relays.iter_mut().find(|(_, it)| it.role() != Role::Home)
        {
            guest.retire();
        }
    }

    /// How many partitions are open to so many relays or more.
    pub fn partitions_used_by(&self, relays: usize) -> u32 {
        TRAFFIC_PARTITIONS.filter(|&partition| self.allocator.users(partition).count() >= relays).count()
            as u32
    }

    /// The power of the beams to a relay, over the nominal power of a partition.
    pub fn beam_power(&self, number: RelayNumber) -> f32 {
        let power =
            |relay| self.beamformer.total_power(relay, self.allocator.grant(relay).mask(Assignment::is_open));
        self.preamble_of(number).map_or(0.0, power)
    }

    /// The status of a relay that entered here, if it is in service.
    pub fn status(&self, relay: Preamble, dl_power: Dbm, tunnel: &Tunnel) -> Option<LinkStatus> {
        self.relays[relay].status(self.allocator.grant(relay).open(), dl_power, tunnel)
    }
}

//! Which relay of a group has which partitions.

mod assignment;
mod grant;

use dot16_core::FrameCount;
use dot16_core::relay::ZoneConfig;
use dot16_phy::aas::{Control, PARTITIONS};
use dot16_relay_link::partitions;

use super::table::{Preamble, RelayTable};
pub(super) use assignment::{Assignment, PartitionState};
pub(super) use grant::{CONTROLS, Grant};

/// Every partition but the access partition.
pub(super) const TRAFFIC_PARTITIONS: std::ops::Range<u8> = 1..PARTITIONS as u8;
/// Frames for which a relay keeps partitions that it does not need.
const LINGER_FRAMES: u32 = 30;
/// Frames for which a relay that gave way stays out of the partition.
const YIELD_FRAMES: u32 = 20;
/// Frames from a ULA message to the first traffic preamble: DLA message 2 and the probe lie between.
const OPENING_FRAMES: u32 = 3;
/// What it costs to turn a relay out of a partition, less one for each partition that it holds.
const EVICTION_COST: usize = 100;

/// What a relay asks of the allocator in one frame.
#[derive(Debug, Clone, Copy)]
pub(super) struct Demand {
    /// The fewest partitions with which a burst carries a PDU each way.
    pub least: usize,
    /// The partitions that its load calls for; `None` unless it is in service and has a burst.
    pub needed: Option<usize>,
    /// How many more it has the power for.
    pub affordable: usize,
    /// Whether it was heard in the last frame.
    pub heard: bool,
    /// The most relays that each of its partitions may hold.
    pub sharers: usize,
}

/// What a relay would be given next, if it had the power.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum PowerWish {
    #[default]
    None,
    SharedPartition,
    FreePartition,
}

#[derive(Clone, Default)]
struct Allocation {
    grant: Grant,
    /// The frame in which the partitions of its last DLA message 2 open.
    opens_at: FrameCount,
    wish: PowerWish,
    /// The last frame in which it needed all that it has.
    last_needed: FrameCount,
    /// Whether the group has no more for it.
    is_cramped: bool,
}

pub(super) struct Allocator {
    relays: RelayTable<Allocation>,
    bursts: u8,
    burst_partitions: usize,
    /// The most relays in one partition.
    sharers: usize,
}

impl Allocator {
    pub fn new(config: &ZoneConfig, antennas: usize) -> Self {
        Self {
            relays: RelayTable::default(),
            bursts: config.bursts,
            burst_partitions: config.burst_partitions.into(),
            sharers: if config.sharing { antennas } else { 1 },
        }
    }

    pub fn add(&mut self, relay: Preamble, frame: FrameCount) {
        self.relays.insert(relay, Allocation { last_needed: frame, ..Allocation::default() });
    }

    pub fn remove(&mut self, relay: Preamble) {
        self.relays.remove(relay);
    }

    /// Frees all a relay's partitions.
    pub fn vacate(&mut self, relay: Preamble) {
        self.relays[relay].grant = Grant::default();
    }

    /// Orders them all closed.
    pub fn close_all(&mut self, relay: Preamble) {
        self.relays[relay].grant.close_all();
    }

    /// Whether only another group could give a relay more. A limit under a group's size holds for the carrier.
    pub fn is_cramped(&self, relay: Preamble) -> bool {
        self.relays[relay].is_cramped
            && self.burst_partitions * usize::from(self.bursts) >= TRAFFIC_PARTITIONS.len()
    }

    pub fn grant(&self, relay: Preamble) -> &Grant {
        &self.relays[relay].grant
    }

    pub fn power_wish(&self, relay: Preamble) -> PowerWish {
        self.relays[relay].wish
    }

    /// The partitions in which a relay may send more than its preamble in `frame`.
    pub fn may_be_open(&self, relay: Preamble, frame: FrameCount) -> u32 {
        let Allocation { grant, opens_at, .. } = &self.relays[relay];
        if frame >= *opens_at { grant.mask(Assignment::may_be_open) } else { 0 }
    }

    /// The relays that have a partition open.
    pub fn users(&self, partition: u8) -> impl Iterator<Item = Preamble> {
        self.relays.iter().filter(move |(_, it)| it.grant[partition].is_open()).map(|(relay, _)| relay)
    }

    /// Takes in an uplink in which the relay was heard.
    pub fn observe(&mut self, relay: Preamble, seen: [PartitionState; PARTITIONS]) {
        self.relays[relay].grant.observe(seen);
    }

    /// See [`Grant::controls`].
    pub fn controls(
        &mut self,
        relay: Preamble,
        burst: usize,
        heard: bool,
        given: Vec<Control>,
        frame: FrameCount,
    ) -> [Control; CONTROLS] {
        self.relays[relay].grant.controls(burst, heard, given, frame)
    }

    /// Lets a relay into the partition that it probes.
    pub fn admit(&mut self, relay: Preamble, partition: u8) {
        self.relays[relay].grant[partition].admit();
    }

    /// Keeps a relay out of the partition that it probes.
    pub fn refuse(&mut self, relay: Preamble, partition: u8, until: FrameCount) {
        self.relays[relay].grant.withdraw(partition, until);
    }

    /// Closes a partition that costs the relay too much power, if it keeps a burst of `least` without it.
    pub fn shed(&mut self, relay: Preamble, least: usize, partition: u8, until: FrameCount) {
        let grant = &mut self.relays[relay].grant;
        if grant.can_spare(least, partition) {
            grant.withdraw(partition, until);
        }
    }

    /// Takes a shared partition from the relay in it that has the most.
    pub fn separate(&mut self, partition: u8, until: FrameCount) {
        let grants = self.relays.iter_mut().map(|(_, it)| &mut it.grant);
        let sharers = grants.filter(|grant| grant[partition].kept() && grant.can_spare(1, partition));
        if let Some(grant) = sharers.max_by_key(|grant| grant.held()) {
            grant.withdraw(partition, until);
        }
    }

    /// Grants a relay without a burst the partitions of DLA message 2: its least, which others give up if they must,
    /// and free ones up to those `wanted`. `None` while too few can be had.
    pub fn first_burst(
        &mut self,
        relay: Preamble,
        wanted: usize,
        demands: &RelayTable<Demand>,
        frame: FrameCount,
    ) -> Option<u32> {
        let mut relays = self.relays.clone();
        let mut granted = 0_u32;
        for _ in 0..demands[relay].least {
            let cost = |partition: u8| {
                let mut users = relays.iter().filter(|(_, it)| it.grant[partition].kept());
                users.try_fold(0, |cost, (user, Allocation { grant, .. })| {
                    grant
                        .can_spare(demands[user].least, partition)
                        .then(|| cost + EVICTION_COST - grant.held())
                })
            };
            let choices = TRAFFIC_PARTITIONS.filter(|partition| granted >> partition & 1 == 0);
            let (_, partition) = choices.filter_map(|partition| Some((cost(partition)?, partition))).min()?;
            relays.iter_mut().for_each(|(_, it)| it.grant.withdraw(partition, frame + YIELD_FRAMES));
            granted |= 1 << partition;
        }
        let is_free = |&at: &u8| granted >> at & 1 == 0 && relays.values().all(|it| !it.grant[at].claimed());
        let more = wanted.min(self.burst_partitions).saturating_sub(demands[relay].least);
        granted |= TRAFFIC_PARTITIONS.filter(is_free).take(more).map(|at| 1 << at).sum::<u32>();
        relays[relay].opens_at = frame + OPENING_FRAMES;
        partitions(granted).for_each(|partition| relays[relay].grant[partition].grant_by_dla());
        self.relays = relays;
        Some(granted)
    }

    /// Moves each relay's grant a step towards its demand. Those that have least choose first.
    pub fn plan(&mut self, demands: &RelayTable<Demand>, frame: FrameCount) {
        TRAFFIC_PARTITIONS.for_each(|partition| self.thin_out(partition, None, demands, frame));
        let mut order = self.relays.preambles();
        order.sort_by_key(|&relay| self.grant(relay).held());
        for relay in order {
            if let Demand { needed: Some(needed), heard: true, .. } = demands[relay] {
                self.resize(relay, needed, demands, frame);
            }
        }
    }

    /// Whether these relays may be in one partition.
    fn may_share(&self, users: &[Preamble], demands: &RelayTable<Demand>) -> bool {
        users.len() <= self.sharers && users.iter().all(|&user| users.len() <= demands[user].sharers)
    }

    /// Takes a partition from those in it that have the most, until the rest may share it with the `newcomer`.
    fn thin_out(
        &mut self,
        partition: u8,
        newcomer: Option<Preamble>,
        demands: &RelayTable<Demand>,
        frame: FrameCount,
    ) {
        loop {
            let holders = self.relays.iter().filter(|(_, it)| it.grant[partition].kept());
            let users: Vec<_> = holders.clone().map(|(user, _)| user).chain(newcomer).collect();
            let donors = holders.filter(|(user, it)| it.grant.can_spare(demands[*user].least, partition));
            match donors.max_by_key(|(_, it)| it.grant.held()) {
                Some((donor, _)) if !self.may_share(&users, demands) => {
                    self.relays[donor].grant.withdraw(partition, frame + YIELD_FRAMES)
                }
                _ => return,
            }
        }
    }

    fn resize(&mut self, relay: Preamble, needed: usize, demands: &RelayTable<Demand>, frame: FrameCount) {
        let least = demands[relay].least;
        let burst_size = self.burst_partitions.max(least);
        let most = (burst_size * usize::from(self.bursts)).min(TRAFFIC_PARTITIONS.len());
        let needed = needed.clamp(least, most);
        let allocation = &mut self.relays[relay];
        let held = allocation.grant.held();
        let bursts: Vec<u32> = (0..self.bursts).map(|burst| allocation.grant.members(burst)).collect();
        let short = held < needed || bursts.iter().all(|members| (members.count_ones() as usize) < least);
        if short || held == needed {
            allocation.last_needed = frame;
        }
        (allocation.wish, allocation.is_cramped) = (PowerWish::None, held >= most);
        if let Some(&oversize) = bursts.iter().find(|members| members.count_ones() as usize > burst_size) {
            allocation.grant.shrink(least, oversize, 1);
        } else if !short {
            if frame.since(allocation.last_needed) >= LINGER_FRAMES {
                let last = bursts.into_iter().rfind(|&members| members != 0);
                allocation.grant.shrink(least, last.unwrap_or(0), held - needed);
            }
        } else if self.emptiest(relay, demands, frame).is_some() {
            self.grow(relay, needed.saturating_sub(held).max(1), demands, burst_size, frame);
        } else {
            self.relays[relay].is_cramped = true;
            self.rebalance(relay, demands, frame);
        }
    }

    /// The partition with the fewest users that a relay may probe.
    fn emptiest(&self, relay: Preamble, demands: &RelayTable<Demand>, frame: FrameCount) -> Option<u8> {
        let users = |partition: u8| {
            let claims = self.relays.iter().filter(|(_, it)| it.grant[partition].claimed());
            // One newcomer at a time, so that each probe is judged against all that it would share with.
            let settled =
                claims.clone().all(|(_, it)| it.grant[partition].is_open() && it.grant[partition].kept());
            let users: Vec<_> = claims.map(|(user, _)| user).chain([relay]).collect();
            (settled && self.may_share(&users, demands) && self.grant(relay)[partition].may_probe(frame))
                .then_some(users.len())
        };
        let (_, partition) = TRAFFIC_PARTITIONS.filter_map(|at| Some((users(at)?, at))).min()?;
        Some(partition)
    }

    /// Probes as many of the `missing` partitions as it can afford.
    fn grow(
        &mut self,
        relay: Preamble,
        missing: usize,
        demands: &RelayTable<Demand>,
        burst_size: usize,
        frame: FrameCount,
    ) {
        let affordable = demands[relay].affordable;
        if let Some(next) = self.emptiest(relay, demands, frame).filter(|_| affordable == 0) {
            let is_free = self.users(next).next().is_none();
            self.relays[relay].wish =
                if is_free { PowerWish::FreePartition } else { PowerWish::SharedPartition };
        }
        let opening = self.grant(relay).mask(|it| it.kept() && !it.is_open()).count_ones() as usize;
        for _ in opening..affordable.min(opening + missing) {
            let Some(partition) = self.emptiest(relay, demands, frame) else { return };
            let grant = &mut self.relays[relay].grant;
            let size = |burst: u8| grant.mask(|it| it.claimed() && it.burst() == burst).count_ones() as usize;
            let Some(burst) = (0..self.bursts).find(|&burst| size(burst) < burst_size) else { return };
            grant[partition].probe(burst);
        }
    }

    /// With no partition to be had, makes the relay that has most give one up, if it has two more than this one.
    fn rebalance(&mut self, relay: Preamble, demands: &RelayTable<Demand>, frame: FrameCount) {
        if self
            .relays
            .iter()
            .any(|(other, it)| demands[other].heard && it.grant.mask(Assignment::is_changing) != 0)
        {
            return;
        }
        let held = self.grant(relay).held();
        let foreign = self.grant(relay).mask(|it| !it.claimed());
        let richer = self.relays.iter_mut().filter(|(_, it)| it.grant.held() >= held + 2);
        let Some((donor, Allocation { grant, .. })) = richer.max_by_key(|(_, it)| it.grant.held()) else {
            return;
        };
        let spare = partitions(grant.mask(Assignment::kept) & foreign)
            .filter(|&partition| grant.can_spare(demands[donor].least, partition));
        if let Some(partition) = spare.max_by_key(|&partition| grant[partition].burst()) {
            grant.withdraw(partition, frame + YIELD_FRAMES);
            self.thin_out(partition, Some(relay), demands, frame);
            self.relays[relay].grant[partition].bar_until(frame);
        }
    }
}

#[cfg(test)]
mod tests;

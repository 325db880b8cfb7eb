//! The allocator against relays that obey every PMAP, without samples.

use dot16_phy::aas::BURSTS;

use super::*;

struct Bench {
    allocator: Allocator,
    demands: RelayTable<Demand>,
    frame: FrameCount,
}

impl Bench {
    fn new(sharing: bool) -> Self {
        let allocator = Allocator::new(&ZoneConfig { sharing, ..ZoneConfig::default() }, 4);
        Self { allocator, demands: RelayTable::default(), frame: FrameCount(0) }
    }

    fn enter(&mut self, relay: Preamble, needed: usize) -> Option<u32> {
        self.allocator.add(relay, self.frame);
        self.demands
            .insert(relay, Demand { least: 2, needed: Some(needed), affordable: 2, heard: true, sharers: 4 });
        self.allocator.first_burst(relay, 0, &self.demands, self.frame)
    }

    /// Runs so many frames, and gives the partitions that each relay then has open.
    fn run(&mut self, frames: u32) -> Vec<u32> {
        for _ in 0..frames {
            self.frame += 1;
            self.allocator.plan(&self.demands, self.frame);
            for relay in self.demands.preambles() {
                for burst in 0..BURSTS {
                    self.allocator.controls(relay, burst, true, Vec::new(), self.frame);
                }
                let seen = std::array::from_fn(|at| match &self.allocator.grant(relay)[at as u8] {
                    it if it.admitted() => PartitionState::Open,
                    it if it.kept() => PartitionState::Probing,
                    _ => PartitionState::Closed,
                });
                self.allocator.observe(relay, seen);
                let probed = self.allocator.grant(relay).mask(Assignment::awaits_verdict);
                partitions(probed).for_each(|partition| self.allocator.admit(relay, partition));
            }
        }
        let open = |relay| self.allocator.grant(relay).mask(Assignment::is_open).count_ones();
        self.demands.preambles().into_iter().map(open).collect()
    }
}

#[test]
fn a_grant_follows_the_demand_and_lingers_before_it_shrinks() {
    let mut bench = Bench::new(false);
    assert_eq!(bench.enter(0, 12), Some(0b110));
    assert_eq!(bench.run(20), [12]);
    bench.demands[0].needed = Some(0);
    assert_eq!(bench.run(LINGER_FRAMES - 1), [12]);
    assert_eq!(bench.run(20), [2]);
}

#[test]
fn a_newcomer_gets_its_half_of_a_full_group_or_all_of_a_shared_one() {
    for (sharing, open) in [(false, [12, 11]), (true, [23, 23])] {
        let mut bench = Bench::new(sharing);
        bench.enter(0, usize::MAX);
        assert_eq!(bench.run(40), [23]);
        assert_eq!(bench.enter(1, usize::MAX).map(u32::count_ones), Some(2));
        assert_eq!(bench.run(100), open);
    }
}

#[test]
fn a_relay_without_power_to_spare_gets_no_more() {
    let mut bench = Bench::new(false);
    bench.enter(0, 12);
    bench.demands[0].affordable = 0;
    assert_eq!(bench.run(20), [2]);
    assert_eq!(bench.allocator.power_wish(0), PowerWish::FreePartition);
}

#[test]
fn a_relay_that_cannot_share_gets_partitions_of_its_own_among_those_that_do() {
    let mut bench = Bench::new(true);
    for relay in 0..3 {
        bench.enter(relay, usize::MAX);
        bench.run(40);
    }
    bench.demands[2].sharers = 1;
    let open = bench.run(150);
    assert!(open.iter().all(|&open| open >= 10), "{open:?}");
    let is_alone = |partition| bench.allocator.users(partition).count() == 1;
    assert!(partitions(bench.allocator.grant(2).mask(Assignment::is_open)).all(is_alone));
}

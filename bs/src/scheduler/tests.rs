//! The scheduler alone: mobiles are made by hand, and the tests read plans. No sample is made.

use std::collections::BTreeMap;

use dot16_access::{Air, Report, flow};
use dot16_core::config::{AirOptions, CellConfig, Direction, HandoverOptions, Reuse};
use dot16_core::{Db, FlowId, FrameCount, NodeId, Tracing};
use dot16_mac::message::{FlowDirection, ServiceFlow};
use dot16_mac::{BandwidthRequest, RequestKind};
use dot16_phy::numerology::{Bandwidth, Numerology, PRU_TONES};
use dot16_phy::uplink::Ack;

use super::Scheduler;
use super::plan::{Entry, FramePlan, Shortage};
use crate::announcements::Announcements;
use crate::context::Context;
use crate::frame::Frame;
use crate::harq::uplink::{Heard, UlHarq};
use crate::link_adaptation::UlAdaptation;
use crate::mobiles::{Feedback, Mobile, Mobiles};
use crate::outbox::Outbox;

const NEAR: NodeId = NodeId(10);
const FAR: NodeId = NodeId(11);

/// A cell without its PHY, whose mobiles decode everything unless they are `deaf`.
struct Bench {
    config: CellConfig,
    air: Air,
    count: FrameCount,
    scheduler: Scheduler,
    mobiles: Mobiles,
    ul_harq: UlHarq,
    out: Outbox,
    deaf: Vec<NodeId>,
}

/// What a mobile has been given.
#[derive(Debug, Default, Clone, Copy)]
struct Share {
    lrus: usize,
    bits: f32,
}

impl Bench {
    fn new(policy: &str) -> Self {
        let config = CellConfig {
            id: NodeId(1),
            numerology: Numerology { bandwidth: Bandwidth::Mhz5, ..Numerology::default() },
            frequency_hz: 2.5e9,
            cell_id: 0,
            power_dbm: 46.0,
            antennas: 2,
            noise_figure_db: 5.0,
            capacity: 64,
            relay_zone: None,
            tracing: Tracing::default(),
            air: AirOptions::default(),
            reuse: Reuse::One,
            handover: HandoverOptions::default(),
            backhaul_frames: 0,
            neighbours: Vec::new(),
        };
        Self {
            air: Air::for_cell(&config, 0).unwrap(),
            config,
            count: FrameCount(0),
            scheduler: Scheduler::new(policy).unwrap(),
            mobiles: Mobiles::default(),
            ul_harq: UlHarq::default(),
            out: Outbox::default(),
            deaf: Vec::new(),
        }
    }

    /// Adds a mobile with a downlink flow. Its uplink's target follows from its reports.
    fn add(&mut self, id: NodeId, sinr_db: f32) {
        let frame = Frame { config: &self.config, air: &self.air, count: self.count };
        let (cid, slot) = self.mobiles.vacancy(self.config.capacity).unwrap();
        let mut context = Context::new(cid, self.count);
        context.is_attached = true;
        context.connections.open(ServiceFlow {
            sfid: id.0.into(),
            cid: Some(flow::cid_of(FlowId(id.0.into()))),
            direction: FlowDirection::Down,
            ..ServiceFlow::default()
        });
        let mut mobile =
            Mobile::new(id, context, slot, UlAdaptation::new(Db(60.0), PRU_TONES, 2, 0.1), frame);
        mobile.take_feedback(
            Feedback { report: Some(Report { sinr_db, request: false }), level: None, details: Vec::new() },
            frame,
        );
        self.mobiles.insert(mobile);
    }

    /// Gives every mobile at least so many bytes to send or to receive.
    fn offer(&mut self, direction: Direction, bytes: usize) {
        for mobile in self.mobiles.iter_mut() {
            let connections = &mut mobile.context.connections;
            match direction {
                Direction::Up => {
                    let (cid, kind) = (connections.basic_cid(), RequestKind::Aggregate);
                    mobile.ul.requests.report(&[BandwidthRequest { cid, bytes: bytes as u32, kind }], 1, None)
                }
                Direction::Down => {
                    while connections.backlog() < bytes {
                        connections
                            .push(FlowId(mobile.id.0.into()), vec![0; bytes.min(1000)].into(), None)
                            .unwrap();
                    }
                }
            }
        }
    }

    fn step(&mut self) -> FramePlan {
        self.count += 1;
        let Self { config, air, scheduler, mobiles, ul_harq, out, deaf, .. } = self;
        let frame = Frame { config, air, count: self.count };
        mobiles.iter_mut().for_each(|mobile| mobile.begin_frame(frame, Default::default(), out));
        let plan = scheduler.plan(frame, mobiles, ul_harq, &mut Announcements::default(), out);
        for mobile in mobiles.iter_mut() {
            // Answers would move the outer loop, and the tests want each link to hold still.
            let adaptation = mobile.dl.adaptation.clone();
            let answer = if deaf.contains(&mobile.id) { Ack::Null } else { Ack::Ack };
            scheduler.take_acks(mobile, frame, |_| answer, out);
            mobile.dl.adaptation = adaptation;
        }
        let decoded =
            || Some(Heard { level: Db(0.0), sinr: Db(0.0), by_lru: Vec::new(), payload: Some(Vec::new()) });
        ul_harq.receive(&mut out.count().ul_harq, |_, _, _| decoded());
        plan
    }

    /// What each mobile gets in a second of full buffers.
    fn shares(&mut self, direction: Direction) -> BTreeMap<NodeId, Share> {
        let mut shares: BTreeMap<_, _> =
            self.mobiles.iter().map(|mobile| (mobile.id, Share::default())).collect();
        for _ in 0..200 {
            self.offer(direction, 20_000);
            for entry in self.step().entries {
                let (mobile, placement, mcs) = match entry {
                    Entry::DlBurst { mobile: Some(mobile), placement, transmission } => {
                        (mobile, placement, transmission.mcs)
                    }
                    Entry::UlBurst { mobile: Some(mobile), placement, mcs, .. } => (mobile, placement, mcs),
                    _ => continue,
                };
                let share = shares.get_mut(&mobile).unwrap();
                share.lrus += placement.lrus();
                share.bits += placement.lrus() as f32 * mcs.efficiency();
            }
        }
        shares
    }
}

fn near_and_far(policy: &str, direction: Direction) -> (Share, Share) {
    let mut bench = Bench::new(policy);
    bench.add(NEAR, 24.0);
    bench.add(FAR, 5.0);
    let shares = bench.shares(direction);
    (shares[&NEAR], shares[&FAR])
}

#[test]
fn max_rate_gives_the_near_mobile_the_most() {
    for direction in [Direction::Down, Direction::Up] {
        let (near, far) = near_and_far("max-rate", direction);
        assert!(near.lrus > 3 * far.lrus, "{direction:?}: {near:?} {far:?}");
        for other in ["proportional-fair", "round-robin"] {
            assert!(near.bits > 1.4 * near_and_far(other, direction).0.bits, "{direction:?}, {other}");
        }
    }
}

#[test]
fn round_robin_gives_equal_resources() {
    for direction in [Direction::Down, Direction::Up] {
        let (near, far) = near_and_far("round-robin", direction);
        assert!(near.lrus.abs_diff(far.lrus) * 50 < near.lrus, "{direction:?}: {near:?} {far:?}");
    }
}

#[test]
fn proportional_fairness_serves_both() {
    for direction in [Direction::Down, Direction::Up] {
        let (near, far) = near_and_far("proportional-fair", direction);
        assert!(
            near.bits > 2.0 * far.bits && 3 * far.lrus > 2 * near.lrus,
            "{direction:?}: {near:?} {far:?}"
        );
    }
}

#[test]
fn alpha_fairness_favours_the_good_link_and_keeps_a_floor_under_the_bad_one() {
    let [(near, far), (fair, _)] =
        ["alpha-fair", "proportional-fair"].map(|policy| near_and_far(policy, Direction::Down));
    assert!(near.bits > 1.15 * fair.bits && far.bits > 0.12 * near.bits, "{near:?} {far:?} {fair:?}");
}

#[test]
fn no_two_bursts_share_an_lru_and_none_lies_on_the_uscch() {
    let mut bench = Bench::new("proportional-fair");
    (0..20).for_each(|index| bench.add(NodeId(10 + index), f32::from(index)));
    for _ in 0..40 {
        bench.offer(Direction::Down, 150);
        bench.offer(Direction::Up, 60);
        let plan = bench.step();
        let mut used = Vec::new();
        for entry in &plan.entries {
            let (is_uplink, placement) = match entry {
                Entry::DlBurst { placement, .. } => (false, placement),
                Entry::UlBurst { placement, .. } => (true, placement),
                _ => continue,
            };
            let subframe = placement.subframes.start;
            assert!(is_uplink || placement.node.range().start >= plan.control_ends[subframe]);
            used.extend(placement.node.range().map(|lru| (is_uplink, subframe, lru)));
        }
        let count = used.len();
        used.sort_unstable();
        used.dedup();
        assert!(count > 60 && used.len() == count);
    }
}

#[test]
fn a_mobile_that_gets_nothing_is_told_why() {
    let mut bench = Bench::new("proportional-fair");
    (0..40).for_each(|index| bench.add(NodeId(10 + index), 24.0));
    // Small packets use up the control channels first, and large ones the LRUs.
    bench.offer(Direction::Down, 10);
    let plan = bench.step();
    let bursts = plan.entries.iter().filter(|entry| matches!(entry, Entry::DlBurst { .. })).count();
    assert_eq!(bursts + plan.unserved.len(), 40);
    let is_control = |shortage| matches!(shortage, Shortage::AckChannel | Shortage::IePosition);
    assert!(!plan.unserved.is_empty() && plan.unserved.iter().all(|unserved| is_control(unserved.shortage)));

    let mut bench = Bench::new("max-rate");
    bench.add(NEAR, 24.0);
    bench.add(FAR, 5.0);
    bench.offer(Direction::Down, 20_000);
    let reasons: Vec<_> = (0..4)
        .flat_map(|_| {
            bench.offer(Direction::Down, 20_000);
            bench.step().unserved
        })
        .collect();
    assert!(
        reasons.iter().all(|unserved| unserved.mobile == FAR && unserved.shortage != Shortage::HarqChannel)
    );
}

#[test]
fn a_burst_whose_ie_was_missed_is_sent_again_before_new_ones() {
    let mut bench = Bench::new("proportional-fair");
    bench.add(NEAR, 24.0);
    bench.deaf.push(NEAR);
    bench.offer(Direction::Down, 100);
    bench.step();
    bench.offer(Direction::Down, 100);
    let firsts: Vec<_> = (bench.step().entries.iter())
        .filter_map(|entry| match entry {
            Entry::DlBurst { transmission, .. } => Some(transmission.is_first),
            _ => None,
        })
        .collect();
    assert_eq!(firsts, [false, true]);
}

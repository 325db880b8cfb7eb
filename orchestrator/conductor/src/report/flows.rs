//! The report's `flow`, `flow_group` and `total`.

use dot16_core::DropReason;
use dot16_core::config::Direction;
use dot16_report::{Drops, Flow, FlowGroup, Latency, Named, Packets, Spread, Total, fairness, ratio};
use dot16_scenario::Traffic;

use super::{grouped, name};
use crate::gateway::ActiveFlow;
use crate::{Conductor, Loss, Tally};

/// A flow is satisfied if this share of its packets arrive in time: the IEEE 802.16m criterion for a voice user.
const SATISFYING_RATIO: f64 = 0.98;
/// A rate in Mbit/s is given to the bit.
const RATE_DECIMALS: i32 = 6;

pub(super) fn each(run: &Conductor) -> Named<Flow> {
    run.gateway.streams.iter().map(|stream| (&stream.flow.name, flow(run, stream))).collect()
}

pub(super) fn groups(run: &Conductor) -> Named<FlowGroup> {
    let groups = grouped(run.gateway.streams.iter().map(|stream| (stream.flow.group.as_ref(), stream)));
    groups.iter().map(|(name, members)| (*name, together(run, members))).collect()
}

pub(super) fn total(run: &Conductor) -> Total {
    let streams = &run.gateway.streams;
    let mbps = |direction| {
        let streams = streams.iter().filter(|stream| stream.flow.config.direction == direction);
        streams.fold(0.0, |sum, stream| sum + goodput(run, stream))
    };
    let progress = || run.records.iter().map(|record| &record.progress);
    Total {
        flows: together(run, &streams.iter().collect::<Vec<_>>()),
        dl_mbps: mbps(Direction::Down),
        ul_mbps: mbps(Direction::Up),
        handovers: progress().map(|one| one.handovers).sum(),
        failed_handovers: progress().map(|one| one.failed_handovers).sum(),
    }
}

fn goodput(run: &Conductor, stream: &ActiveFlow) -> f64 {
    ratio(stream.ledger.tally.delivered_bytes as f64 * 8e-6, run.plan.seconds(stream.ran(run.now)))
        .unwrap_or(0.0)
}

fn flow(run: &Conductor, stream: &ActiveFlow) -> Flow {
    let kind = match stream.flow.traffic {
        Traffic::Cbr { .. } => "cbr",
        Traffic::Poisson { .. } => "poisson",
        Traffic::FullBuffer => "full-buffer",
        Traffic::Voip => "voip",
        Traffic::Ping { .. } => "ping",
        Traffic::Ip => "ip",
    };
    Flow {
        ms: name(&run.plan, stream.flow.mobile).unwrap_or_default(),
        direction: if stream.flow.config.direction == Direction::Down { "down" } else { "up" }.into(),
        kind: kind.into(),
        ran_s: run.plan.seconds(stream.ran(run.now)),
        packets: packets(&stream.ledger.tally, goodput(run, stream)),
    }
}

fn together(run: &Conductor, streams: &[&ActiveFlow]) -> FlowGroup {
    let mut sum = Tally::default();
    streams.iter().for_each(|stream| sum.add(&stream.ledger.tally));
    let goodputs: Vec<f64> = streams.iter().map(|stream| goodput(run, stream)).collect();
    let satisfied =
        streams.iter().filter(|stream| stream.ledger.tally.on_time_ratio() >= Some(SATISFYING_RATIO));
    FlowGroup {
        packets: packets(&sum, goodputs.iter().fold(0.0, |sum, goodput| sum + goodput)),
        flows: streams.len(),
        satisfied_ratio: ratio(satisfied.count() as f64, streams.len() as f64),
        fairness: fairness(&goodputs),
        flow_goodput_mbps: Spread::of(goodputs, RATE_DECIMALS),
    }
}

fn packets(tally: &Tally, goodput_mbps: f64) -> Packets {
    let [p50, p95, p99, max] = [0.5, 0.95, 0.99, 1.0].map(|share| tally.latencies.quantile_ms(share));
    let dropped = |reason| tally.lost_to(Loss::Dropped(reason));
    Packets {
        sent: tally.sent,
        delivered: tally.delivered,
        lost: tally.lost(),
        in_flight: tally.in_flight(),
        duplicated: tally.duplicated,
        reordered: tally.reordered,
        corrupt: tally.corrupt,
        late: tally.late,
        delivered_bytes: tally.delivered_bytes,
        goodput_mbps,
        on_time_ratio: tally.on_time_ratio(),
        latency_ms: Latency { mean: tally.latencies.mean_ms(), p50, p95, p99, max },
        drops: Drops {
            queue_full: dropped(DropReason::QueueFull),
            deadline: dropped(DropReason::Deadline),
            harq: dropped(DropReason::Harq),
            arq_lifetime: dropped(DropReason::ArqLifetime),
            link_lost: dropped(DropReason::LinkLost),
            no_route: dropped(DropReason::NoRoute),
            powered_off: dropped(DropReason::PoweredOff),
            missing: tally.lost_to(Loss::Missing),
        },
    }
}

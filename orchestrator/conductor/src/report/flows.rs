//! The report's `flow`, `flow_group` and `total`.

use dot16_core::config::Direction;
use dot16_scenario::Traffic;
use serde_json::{Value, json};

use super::{fairness, grouped, ratio, spread};
use crate::gateway::Stream;
use crate::journal::name;
use crate::json::merge;
use crate::{Conductor, Loss, Tally};

/// A flow is satisfied if this share of its packets arrive in time: the IEEE 802.16m criterion for a voice user.
const SATISFYING_RATIO: f64 = 0.98;

pub(super) fn sections(run: &Conductor) -> Value {
    let streams = &run.gateway.streams;
    let groups = grouped(streams.iter().map(|stream| (stream.flow.group.as_ref(), stream)));
    let mbps = |direction| {
        let streams = streams.iter().filter(|stream| stream.flow.config.direction == direction);
        streams.fold(0.0, |sum, stream| sum + goodput(run, stream))
    };
    let milestones = run.records.iter().map(|record| &record.milestones);
    let network = json!({
        "dl_mbps": mbps(Direction::Down),
        "ul_mbps": mbps(Direction::Up),
        "handovers": milestones.clone().map(|one| one.handovers).sum::<u64>(),
        "failed_handovers": milestones.map(|one| one.failed_handovers).sum::<u64>(),
    });
    json!({
        "flow": streams.iter().map(|stream| (stream.flow.name.clone(), flow(run, stream))).collect::<Value>(),
        "flow_group": groups.iter().map(|(name, members)| (*name, together(run, members))).collect::<Value>(),
        "total": merge(together(run, &streams.iter().collect::<Vec<_>>()), network),
    })
}

fn goodput(run: &Conductor, stream: &Stream) -> f64 {
    ratio(stream.ledger.tally.delivered_bytes as f64 * 8e-6, run.plan.seconds(stream.ran(run.now)))
        .unwrap_or(0.0)
}

fn flow(run: &Conductor, stream: &Stream) -> Value {
    let kind = match stream.flow.traffic {
        Traffic::Cbr { .. } => "cbr",
        Traffic::Poisson { .. } => "poisson",
        Traffic::FullBuffer => "full-buffer",
        Traffic::Voip => "voip",
        Traffic::Ping { .. } => "ping",
        Traffic::Ip => "ip",
    };
    let head = json!({
        "ms": name(&run.plan, stream.flow.mobile),
        "direction": if stream.flow.config.direction == Direction::Down { "down" } else { "up" },
        "kind": kind,
        "ran_s": run.plan.seconds(stream.ran(run.now)),
    });
    merge(head, counts(&stream.ledger.tally, goodput(run, stream)))
}

fn together(run: &Conductor, streams: &[&Stream]) -> Value {
    let mut sum = Tally::default();
    streams.iter().for_each(|stream| sum.add(&stream.ledger.tally));
    let goodputs: Vec<f64> = streams.iter().map(|stream| goodput(run, stream)).collect();
    let satisfied =
        streams.iter().filter(|stream| stream.ledger.tally.on_time_ratio() >= Some(SATISFYING_RATIO));
    merge(
        counts(&sum, goodputs.iter().fold(0.0, |sum, goodput| sum + goodput)),
        json!({
            "flows": streams.len(),
            "satisfied_ratio": ratio(satisfied.count() as f64, streams.len() as f64),
            "fairness": fairness(&goodputs),
            "flow_goodput_mbps": spread(goodputs),
        }),
    )
}

fn counts(tally: &Tally, goodput_mbps: f64) -> Value {
    let [p50, p95, p99, max] = [0.5, 0.95, 0.99, 1.0].map(|share| tally.latencies.quantile_ms(share));
    json!({
        "sent": tally.sent,
        "delivered": tally.delivered,
        "lost": tally.lost(),
        "in_flight": tally.in_flight(),
        "duplicated": tally.duplicated,
        "reordered": tally.reordered,
        "corrupt": tally.corrupt,
        "late": tally.late,
        "delivered_bytes": tally.delivered_bytes,
        "goodput_mbps": goodput_mbps,
        "on_time_ratio": tally.on_time_ratio(),
        "latency_ms": { "mean": tally.latencies.mean_ms(), "p50": p50, "p95": p95, "p99": p99, "max": max },
        "drops": Loss::ALL.into_iter().map(|(loss, name)| (name, tally.lost_to(loss))).collect::<Value>(),
    })
}

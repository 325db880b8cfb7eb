//! The report's `flow`, `flow_group` and `total`.

use dot16_core::DropReason;
use dot16_core::config::Direction;
use dot16_dsp::Sample;
use dot16_report::{Drops, Experience, Flow, FlowGroup, Latency, Named, Packets, Spread, fairness, ratio};
use dot16_scenario::{Application, Traffic};

use super::experience::experience;
use super::{RATE_DECIMALS, grouped, measured, name};
use crate::gateway::ActiveFlow;
use crate::journal::millis;
use crate::traffic::Meter;
use crate::{Conductor, Loss, Tally};

/// A flow is satisfied if this share of its packets arrive in time: the IEEE 802.16m criterion for a voice user.
const SATISFYING_RATIO: f64 = 0.98;

/// A flow as it stands when the report is made.
struct Standing<'a> {
    stream: &'a ActiveFlow,
    tally: Tally,
    meter: &'a Meter,
    longest_stall: Sample,
    /// `None` unless it has been due since the warm-up.
    satisfied: Option<bool>,
}

/// Each flow, each group of flows, and all flows together.
pub(super) fn sections(run: &Conductor) -> (Named<Flow>, Named<FlowGroup>, FlowGroup) {
    let flows: Vec<_> = (0..run.gateway.streams.len()).map(|index| standing(run, index)).collect();
    let members = grouped(flows.iter().map(|flow| (flow.stream.flow.group.as_ref(), flow)));
    let groups = run.gateway.usage.of_groups().zip(&members);
    (
        flows.iter().map(|one| (&one.stream.flow.name, flow(run, one))).collect(),
        groups.map(|((name, meter), (_, members))| (name, together(run, members, meter))).collect(),
        together(run, &flows.iter().collect::<Vec<_>>(), run.gateway.usage.of_all()),
    )
}

fn standing(run: &Conductor, index: usize) -> Standing<'_> {
    let (stream, usage) = (&run.gateway.streams[index], &run.gateway.usage);
    let ledger = &stream.ledger;
    let tally = ledger.tally_at(run.now);
    let is_stuck = ledger.is_stalled(run.now) || ledger.is_long(stream.held_up(run.now));
    Standing {
        stream,
        meter: usage.of_flow(index),
        longest_stall: ledger.longest_stall(run.now),
        satisfied: usage.counts(index).then(|| !is_stuck && tally.on_time_ratio() >= Some(SATISFYING_RATIO)),
        tally,
    }
}

fn flow(run: &Conductor, standing: &Standing) -> Flow {
    let stream = standing.stream;
    let kind = match stream.flow.traffic {
        Traffic::Cbr { .. } => "cbr",
        Traffic::Poisson { .. } => "poisson",
        Traffic::FullBuffer => "full-buffer",
        Traffic::Voip => "voip",
        Traffic::Ping { .. } => "ping",
        Traffic::Tcp { application: Application::Web { .. }, .. } => "web",
        Traffic::Tcp { application: Application::Video { .. }, .. } => "video",
        Traffic::Tcp { .. } => "tcp",
        Traffic::Ip => "ip",
    };
    Flow {
        ms: name(&run.plan, stream.flow.mobile).unwrap_or_default(),
        direction: if stream.flow.config.direction == Direction::Down { "down" } else { "up" }.into(),
        kind: kind.into(),
        class: stream.flow.config.class.name().into(),
        admitted: is_admitted(run, stream),
        experience: experience_of(run, &[standing]),
        ran_s: run.plan.seconds(stream.ran(run.now)),
        satisfied: standing.satisfied,
        packets: packets(run, &standing.tally, standing.meter, standing.longest_stall),
    }
}

/// Flows that were not due have no share in the ratios. Those that were due and never began have a rate of 0.
fn together(run: &Conductor, flows: &[&Standing], meter: &Meter) -> FlowGroup {
    let mut sum = Tally::default();
    flows.iter().for_each(|flow| sum.add(&flow.tally));
    let longest_stall = flows.iter().map(|flow| flow.longest_stall).max().unwrap_or(0);
    let due = flows.iter().filter(|flow| flow.satisfied.is_some());
    let goodputs: Vec<f64> = due.map(|flow| flow.meter.mbps(&run.plan).unwrap_or(0.0)).collect();
    let satisfied = flows.iter().filter(|flow| flow.satisfied == Some(true)).count();
    FlowGroup {
        packets: packets(run, &sum, meter, longest_stall),
        experience: experience_of(run, flows),
        refused_flows: flows.iter().filter(|flow| !is_admitted(run, flow.stream)).count(),
        flows: flows.len(),
        satisfied_ratio: ratio(satisfied as f64, goodputs.len() as f64),
        fairness: fairness(&goodputs),
        flow_goodput_mbps: Spread::of(goodputs, RATE_DECIMALS),
    }
}

fn is_admitted(run: &Conductor, ActiveFlow { flow, .. }: &ActiveFlow) -> bool {
    std::iter::once(&flow.config)
        .chain(&flow.reply)
        .all(|it| !run.gateway.paths.is_refused(flow.mobile, it.id))
}

fn experience_of(run: &Conductor, flows: &[&Standing]) -> Experience {
    experience(
        flows.iter().map(|it| (it.stream, &it.tally, it.satisfied.is_some())),
        run.plan.seconds(run.now),
    )
}

fn packets(run: &Conductor, tally: &Tally, meter: &Meter, longest_stall: Sample) -> Packets {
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
        goodput_mbps: meter.mbps_or_zero(&run.plan),
        on_time_ratio: tally.on_time_ratio(),
        latency_ms: Latency { mean: tally.latencies.mean_ms(), p50, p95, p99, max },
        max_stall_ms: measured(millis(&run.plan, longest_stall)),
        drops: Drops {
            queue_full: dropped(DropReason::QueueFull),
            deadline: dropped(DropReason::Deadline),
            harq: dropped(DropReason::Harq),
            arq_lifetime: dropped(DropReason::ArqLifetime),
            link_lost: dropped(DropReason::LinkLost),
            no_route: dropped(DropReason::NoRoute),
            powered_off: dropped(DropReason::PoweredOff),
            missing: tally.lost_to(Loss::Missing),
            stalled: tally.lost_to(Loss::Stalled),
        },
    }
}

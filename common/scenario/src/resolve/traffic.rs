//! One `[[flow]]`: what it carries, and the service that it asks for.

use dot16_core::config::{Allocation, Direction, FlowConfig};
use dot16_core::{FlowId, NodeId, ServiceClass};
use dot16_phy::numerology::FRAMES_PER_SECOND;

use super::span;
use crate::error::Result;
use crate::keys::{FlowKeys, FlowKind};
use crate::plan::{Application, Flow, Plan, Traffic};

/// AMR at 12.2 kbit/s sends this many bytes in each period of speech.
const VOIP_PACKET_BYTES: f64 = 33.0;
const VOIP_PERIOD_S: f64 = 0.02;
const VOIP_DEADLINE_S: f64 = 0.05;
const PING_INTERVAL_S: f64 = 0.1;
const WEB_READING_S: f64 = 30.0;
const VIDEO_BUFFER_S: f64 = 0.5;
/// TCP's window for each 5 MHz: about 100 ms of a cell's peak rate.
const WINDOW_BYTES: f64 = 120e3;
/// IPv4's least MTU.
const LEAST_TCP_PACKET_BYTES: f64 = 68.0;
/// The rate that the connection for TCP's acknowledgements is sized for.
const ACK_RATE_BPS: u32 = 400_000;
/// What each further packet in a burst adds in subheaders, at most.
const PACKING_BYTES: f64 = 6.0;

/// The flow that `keys` describe, but for its name, identity and mobile.
pub(super) fn flow(plan: &Plan, keys: &FlowKeys) -> Result<Flow> {
    let is_voip = keys.kind == FlowKind::Voip;
    let packet_bytes = keys.packet.map(f64::round).unwrap_or(match keys.kind {
        FlowKind::Voip => VOIP_PACKET_BYTES,
        FlowKind::Ping => 64.0,
        FlowKind::Tcp | FlowKind::Web | FlowKind::Video => 1500.0,
        FlowKind::Cbr | FlowKind::Poisson | FlowKind::FullBuffer => 1200.0,
    });
    let (traffic, rate_bps) = traffic(plan, keys, packet_bytes)?;
    let is_tcp = matches!(traffic, Traffic::Tcp { .. });
    let deadline = keys.deadline.or(is_voip.then_some(VOIP_DEADLINE_S));
    let class = keys.class.unwrap_or(match deadline {
        _ if is_voip => ServiceClass::Ertps,
        Some(_) => ServiceClass::Rtps,
        None => ServiceClass::BestEffort,
    });
    let steady_bps = rate_bps.filter(|_| !is_tcp);
    let bits = |rate: f64| rate.ceil() as u32;
    let config = FlowConfig {
        id: FlowId(0),
        direction: keys.direction,
        rate_bps: rate_bps.map(bits),
        arq: keys.arq.unwrap_or(!is_voip),
        deadline: deadline.map(|seconds| plan.samples(seconds)),
        allocation: keys.allocation,
        class,
        min_rate_bps: reserved_rate(keys, class, steady_bps)?.map(bits),
        max_rate_bps: keys.max_rate.map(bits),
        cadence: cadence(keys, class, steady_bps, packet_bytes)?,
    };
    let back = if keys.direction == Direction::Down { Direction::Up } else { Direction::Down };
    let reply = match traffic {
        Traffic::Ping { .. } => Some(FlowConfig { direction: back, ..config.clone() }),
        // Acknowledgements are few, and a reserved rate is of no use while they wait behind others' uploads.
        Traffic::Tcp { .. } => Some(FlowConfig {
            rate_bps: Some(ACK_RATE_BPS),
            class: if class == ServiceClass::BestEffort && keys.min_rate.is_none() {
                class
            } else {
                ServiceClass::Rtps
            },
            ..FlowConfig::best_effort(FlowId(0), back)
        }),
        _ => None,
    };
    let (start, stop) = span(plan, keys.start, keys.stop, keys.places.at("stop"))?;
    let (name, mobile, packet_bytes) = (String::new(), NodeId::ORCHESTRATOR, packet_bytes as u32);
    Ok(Flow { name, group: None, mobile, config, reply, traffic, packet_bytes, start, stop })
}

fn reserved_rate(keys: &FlowKeys, class: ServiceClass, steady_bps: Option<f64>) -> Result<Option<f64>> {
    let reserved = keys.min_rate.or(steady_bps.filter(|_| class == ServiceClass::Ugs));
    if let Some((least, most)) = reserved.zip(keys.max_rate).filter(|(least, most)| least > most) {
        let what = if keys.min_rate.is_some() { "`min_rate`" } else { "the rate that `ugs` reserves" };
        let fault = format!("{what}, {} kbit/s, is above `max_rate`, {} kbit/s", least / 1e3, most / 1e3);
        return Err(keys
            .places
            .at("max_rate")
            .error(fault)
            .help("a flow cannot be promised more than it may send"));
    }
    Ok(reserved)
}

/// The frames between the bursts of a flow that has them unasked, and the bytes of the packets in each.
fn cadence(
    keys: &FlowKeys,
    class: ServiceClass,
    steady_bps: Option<f64>,
    packet_bytes: f64,
) -> Result<Option<(u8, u16)>> {
    let is_allocated = keys.allocation != Allocation::Dynamic;
    if !is_allocated && !matches!(class, ServiceClass::Ugs | ServiceClass::Ertps) {
        keys.places
            .refuse(&["period"], "unless `allocation` is persistent or group, or `class` is ugs or ertps")?;
        return Ok(None);
    }
    let Some(rate_bps) = steady_bps else {
        let kind = if keys.kind == FlowKind::FullBuffer { "a full-buffer flow" } else { "a flow over TCP" };
        return Err(match is_allocated {
            true => {
                (keys.places.at("allocation").error(format!("{kind} has no steady rate to allocate for")))
                    .help("use dynamic allocation")
            }
            false => {
                (keys.places.at("class").error(format!("{kind} has no steady rate for unsolicited grants")))
                    .help("use `rtps` or `nrtps`, with a `min_rate`")
            }
        });
    };
    let (interval_s, frame_rate) = (8.0 * packet_bytes / rate_bps, f64::from(FRAMES_PER_SECOND));
    // A rate is rounded when it is written, so an interval a little short of a whole frame counts as that.
    let frames = (keys.period.unwrap_or(interval_s) * frame_rate + 0.05).floor().clamp(1.0, frame_rate);
    let packets = (frames / frame_rate / interval_s - 0.05).ceil().max(1.0);
    Ok(Some((frames as u8, (packets * packet_bytes + (packets - 1.0) * PACKING_BYTES) as u16)))
}

/// What a flow carries, and its rate while it is active.
fn traffic(plan: &Plan, keys: &FlowKeys, packet_bytes: f64) -> Result<(Traffic, Option<f64>)> {
    let (places, packet_bits) = (&keys.places, 8.0 * packet_bytes);
    let only_for: [(&str, &[FlowKind], &str); 5] = [
        ("interval", &[FlowKind::Ping], "ping"),
        ("size", &[FlowKind::Tcp], "tcp"),
        ("pause", &[FlowKind::Tcp, FlowKind::Web], "tcp or web"),
        ("window", &[FlowKind::Tcp, FlowKind::Web, FlowKind::Video], "tcp, web or video"),
        ("buffer", &[FlowKind::Video], "video"),
    ];
    for (key, _, kinds) in only_for.iter().filter(|(_, kinds, _)| !kinds.contains(&keys.kind)) {
        places.refuse(&[key], &format!("unless `kind` is {kinds}"))?;
    }
    let rate = || {
        keys.rate.ok_or_else(|| {
            places.at("rate").error("`rate` is missing").help("add it, as in rate = \"1Mbps\"")
        })
    };
    let over_tcp = |application| {
        if packet_bytes < LEAST_TCP_PACKET_BYTES {
            return Err(places
                .at("packet")
                .error(format!("a packet of TCP takes at least {LEAST_TCP_PACKET_BYTES} B")));
        }
        let window = keys.window.unwrap_or(WINDOW_BYTES * plan.numerology.bandwidth.scale() as f64);
        Ok(Traffic::Tcp { application, window: window as u32 })
    };
    Ok(match keys.kind {
        FlowKind::Cbr => (Traffic::Cbr { rate_bps: rate()? }, keys.rate),
        FlowKind::Poisson => (Traffic::Poisson { rate_bps: rate()? }, keys.rate),
        FlowKind::FullBuffer => {
            places.refuse(&["rate"], "on a full-buffer flow")?;
            (Traffic::FullBuffer, None)
        }
        FlowKind::Voip => {
            places.refuse(&["rate"], "on a voip flow")?;
            (Traffic::Voip, Some(packet_bits / VOIP_PERIOD_S))
        }
        FlowKind::Ping => {
            if keys.interval.is_some() {
                places.refuse(&["rate"], "beside `interval`")?;
            }
            let interval =
                keys.interval.or(keys.rate.map(|rate| packet_bits / rate)).unwrap_or(PING_INTERVAL_S);
            (Traffic::Ping { interval: plan.samples(interval).max(1) }, Some(packet_bits / interval))
        }
        FlowKind::Tcp => {
            places.refuse(&["rate"], "on a tcp flow, which `max_rate` can hold back")?;
            if keys.size.is_none() {
                places.refuse(&["pause"], "without `size`")?;
            }
            let files =
                |bytes: f64| Application::Files { bytes: bytes as u64, pause_s: keys.pause.unwrap_or(0.0) };
            (over_tcp(keys.size.map_or(Application::Endless, files))?, None)
        }
        FlowKind::Web => {
            places.refuse(&["rate"], "on a web flow")?;
            (over_tcp(Application::Web { reading_s: keys.pause.unwrap_or(WEB_READING_S) })?, None)
        }
        FlowKind::Video => {
            let buffer_s = keys.buffer.unwrap_or(VIDEO_BUFFER_S);
            (over_tcp(Application::Video { rate_bps: rate()?, buffer_s })?, keys.rate)
        }
    })
}

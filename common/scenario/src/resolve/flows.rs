//! Flows and TUN devices.

use std::net::IpAddr;

use dot16_core::config::{Allocation, Direction, FlowConfig};
use dot16_core::{FlowId, NodeId};

use super::names::{Names, Wanted};
use super::{span, too_many};
use crate::error::{Origin, Result, excerpt};
use crate::keys::{FlowKeys, FlowKind, Scenario, TunKeys};
use crate::limits::{FLOWS, FLOWS_PER_MOBILE};
use crate::plan::{Flow, NodeConfig, Plan, Traffic, Tun, TunEnd};
use crate::read::kind::Placed;

/// AMR at 12.2 kbit/s sends this many bytes in each period of speech.
const VOIP_PACKET_BYTES: f64 = 33.0;
const VOIP_PERIOD_S: f64 = 0.02;
const VOIP_DEADLINE_S: f64 = 0.05;
const PING_INTERVAL_S: f64 = 0.1;
const TUN_MTU: u32 = 1500;

pub(super) fn add_flows(plan: &mut Plan, scenario: &Scenario) -> Result<()> {
    let mut names = Names::default();
    for keys in &scenario.flow {
        let (origin, template) = (keys.places.at("name"), flow(plan, keys)?);
        let members = Wanted::MOBILE.all(plan, &keys.ms, keys.places.at("ms"))?;
        let group = (members[0].name != keys.ms).then(|| keys.name.clone());
        if let Some(group) = &group {
            names.claim(group, origin)?;
        }
        let mobiles: Vec<_> = members.iter().map(|node| node.id).collect();
        for (index, mobile) in mobiles.into_iter().enumerate() {
            let name =
                group.as_ref().map_or_else(|| keys.name.clone(), |group| format!("{group}-{}", index + 1));
            add_flow(
                plan,
                Flow { name, group: group.clone(), mobile, ..template.clone() },
                &mut names,
                origin,
            )?;
        }
    }
    for keys in &scenario.tun {
        add_tun(plan, keys, &mut names)?;
    }
    number_replies(plan);
    Ok(())
}

/// Gives a flow its identity, and tells its mobile. The reply of a ping shares the identity for now.
fn add_flow(plan: &mut Plan, mut flow: Flow, names: &mut Names, origin: &Origin) -> Result<FlowId> {
    names.claim(&flow.name, origin)?;
    if plan.flows.len() == FLOWS {
        return Err(too_many(origin, "flows", FLOWS));
    }
    let id = FlowId(plan.flows.len() as u32 + 1);
    flow.config.id = id;
    if let NodeConfig::Mobile(mobile) = &mut plan.nodes[usize::from(flow.mobile.0) - 1].config {
        mobile.flows.push(flow.config.clone());
        mobile.flows.extend(flow.reply.clone().map(|reply| FlowConfig { id, ..reply }));
        if mobile.flows.len() > FLOWS_PER_MOBILE {
            return Err(too_many(origin, "flows for one mobile", FLOWS_PER_MOBILE));
        }
    }
    plan.flows.push(flow);
    Ok(id)
}

/// Gives the replies of pings the identities after those of all flows.
fn number_replies(plan: &mut Plan) {
    let first = plan.flows.len() as u32 + 1;
    let pings =
        plan.flows.iter_mut().filter_map(|flow| Some((flow.mobile, flow.config.id, flow.reply.as_mut()?)));
    for (id, (mobile, ping, reply)) in (first..).zip(pings) {
        reply.id = FlowId(id);
        if let NodeConfig::Mobile(mobile) = &mut plan.nodes[usize::from(mobile.0) - 1].config
            && let Some(known) = mobile.flows.iter_mut().rfind(|flow| flow.id == ping)
        {
            known.id = reply.id;
        }
    }
}

/// The flow that `keys` describe, but for its name, identity and mobile.
fn flow(plan: &Plan, keys: &FlowKeys) -> Result<Flow> {
    let is_voip = keys.kind == FlowKind::Voip;
    let packet_bytes = keys.packet.map(f64::round).unwrap_or(match keys.kind {
        FlowKind::Voip => VOIP_PACKET_BYTES,
        FlowKind::Ping => 64.0,
        _ => 1200.0,
    });
    let (traffic, rate_bps) = traffic(plan, keys, 8.0 * packet_bytes)?;
    if rate_bps.is_none() && keys.allocation != Allocation::Dynamic {
        let refusal =
            keys.places.at("allocation").error("a full-buffer flow has no steady rate to allocate for");
        return Err(refusal.help("use dynamic allocation"));
    }
    let config = FlowConfig {
        id: FlowId(0),
        direction: keys.direction,
        rate_bps: rate_bps.map(|rate| rate.ceil() as u32),
        arq: keys.arq.unwrap_or(!is_voip),
        deadline: keys.deadline.or(is_voip.then_some(VOIP_DEADLINE_S)).map(|seconds| plan.samples(seconds)),
        allocation: keys.allocation,
    };
    let direction = if keys.direction == Direction::Down { Direction::Up } else { Direction::Down };
    let reply = (keys.kind == FlowKind::Ping).then(|| FlowConfig { direction, ..config.clone() });
    let (start, stop) = span(plan, keys.start, keys.stop, keys.places.at("stop"))?;
    let (name, mobile) = (String::new(), NodeId::ORCHESTRATOR);
    Ok(Flow {
        name,
        group: None,
        mobile,
        config,
        reply,
        traffic,
        packet_bytes: packet_bytes as u32,
        start,
        stop,
    })
}

/// What a flow carries, and its rate while it is active.
fn traffic(plan: &Plan, keys: &FlowKeys, packet_bits: f64) -> Result<(Traffic, Option<f64>)> {
    let places = &keys.places;
    if keys.kind != FlowKind::Ping {
        places.refuse(&["interval"], "unless `kind` is ping")?;
    }
    let rate = || {
        keys.rate.ok_or_else(|| {
            places.at("rate").error("`rate` is missing").help("add it, as in rate = \"1Mbps\"")
        })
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
    })
}

fn add_tun(plan: &mut Plan, keys: &TunKeys, names: &mut Names) -> Result<()> {
    let places = &keys.places;
    let mobile = Wanted::MOBILE.one(plan, &keys.ms, places.at("ms"))?.id;
    if keys.namespace == keys.gateway_namespace {
        let refusal =
            places.at("namespace").error("within one namespace, packets would never cross the radio");
        return Err(refusal.help("give the mobile and the gateway a namespace each"));
    }
    let mobile_end = tun_end(&keys.namespace, places.at("namespace"), &keys.address)?;
    let gateway_end =
        tun_end(&keys.gateway_namespace, places.at("gateway_namespace"), &keys.gateway_address)?;
    let others = plan.tuns.iter().flat_map(|tun| [&tun.mobile_end, &tun.gateway_end]).chain([&gateway_end]);
    if others.map(|end| end.address).any(|address| address == mobile_end.address) {
        return Err(places.at("address").error(format!("the address {} is used twice", mobile_end.address)));
    }
    let mut add = |suffix, direction| {
        let config = FlowConfig {
            id: FlowId(0),
            direction,
            rate_bps: None,
            arq: true,
            deadline: None,
            allocation: Allocation::Dynamic,
        };
        let name = format!("{}-{suffix}", keys.name);
        let (traffic, packet_bytes) = (Traffic::Ip, TUN_MTU);
        let flow = Flow {
            name,
            group: None,
            mobile,
            config,
            reply: None,
            traffic,
            packet_bytes,
            start: 0,
            stop: None,
        };
        add_flow(plan, flow, names, places.at("name"))
    };
    let (down, up) = (add("down", Direction::Down)?, add("up", Direction::Up)?);
    plan.tuns.push(Tun { name: keys.name.clone(), down, up, mobile_end, gateway_end });
    Ok(())
}

fn tun_end(namespace: &str, origin: &Origin, address: &Placed<String>) -> Result<TunEnd> {
    if namespace.contains('/') {
        return Err(origin.error("a namespace's name cannot hold `/`"));
    }
    let address: IpAddr = address.value.parse().map_err(|_| {
        address
            .origin
            .error(format!("`{}` is not an IP address", excerpt(&address.value)))
            .help("write one such as 10.16.0.2")
    })?;
    Ok(TunEnd { namespace: namespace.to_owned(), address })
}

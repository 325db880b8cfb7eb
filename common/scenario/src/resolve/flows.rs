//! Flows and TUN devices.

use std::net::IpAddr;

use dot16_core::FlowId;
use dot16_core::config::{Direction, FlowConfig};

use super::names::{Names, Wanted};
use super::too_many;
use super::traffic::flow;
use crate::error::{Origin, Result, excerpt};
use crate::keys::{Scenario, TunKeys};
use crate::limits::{FLOWS, FLOWS_PER_MOBILE};
use crate::plan::{Flow, NodeConfig, Plan, Traffic, Tun, TunEnd};
use crate::read::kind::Placed;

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

/// Gives a flow its identity, and tells its mobile. Its reply shares the identity for now.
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

/// Gives replies the identities after those of all flows.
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
        let config = FlowConfig::best_effort(FlowId(0), direction);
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

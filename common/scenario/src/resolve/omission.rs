//! Nodes that are not `enabled`, and all that goes with them.

use crate::keys::Scenario;

/// Takes them out, with the relays, flows, links, events and checks that name them.
pub(super) fn leave_out(scenario: &mut Scenario) {
    let mut gone: Vec<String> = Vec::new();
    gone.extend(scenario.bs.extract_if(.., |keys| !keys.enabled).map(|keys| keys.name));
    gone.extend(scenario.ms.extract_if(.., |keys| !keys.enabled).map(|keys| keys.name));
    scenario.interferer.retain(|keys| keys.enabled);
    let nodes = scenario.bs.iter().map(|keys| &keys.name).chain(scenario.ms.iter().map(|keys| &keys.name));
    let mut kept: Vec<String> = nodes.cloned().collect();
    let relays: Vec<_> =
        scenario.rs.extract_if(.., |keys| !keys.enabled || is_gone(&keys.parent, &gone, &kept)).collect();
    gone.extend(relays.into_iter().map(|keys| keys.name));
    if gone.is_empty() {
        return;
    }
    kept.extend(scenario.rs.iter().map(|keys| keys.name.clone()));
    let is_node_gone = |name: &String| is_gone(name, &gone, &kept);

    let mut flows: Vec<_> =
        scenario.flow.extract_if(.., |keys| is_node_gone(&keys.ms)).map(|keys| keys.name).collect();
    for tun in scenario.tun.extract_if(.., |keys| is_node_gone(&keys.ms)) {
        flows.extend(["down", "up"].map(|direction| format!("{}-{direction}", tun.name)));
    }
    let kept_flows: Vec<_> = scenario.flow.iter().map(|keys| keys.name.clone()).collect();
    let is_flow_gone = |name: &str| is_gone(name, &flows, &kept_flows);

    scenario.link.retain(|keys| !keys.between.iter().any(is_node_gone));
    scenario.event.retain(|keys| {
        let mut nodes = keys.node.iter().chain(&keys.to).chain(keys.between.iter().flatten());
        !nodes.any(is_node_gone) && !keys.flow.as_deref().is_some_and(is_flow_gone)
    });
    let has_relays = !scenario.rs.is_empty();
    scenario.checks.retain(|(_, check)| {
        let (path, value) = check.value.split_once(['<', '>', '=', '!']).unwrap_or((&check.value, ""));
        let (mut path, value) = (path.trim().split('.'), value.trim_matches(['=', ' ', '"', '\'']));
        let is_about_them = match (path.next(), path.next(), path.next()) {
            (Some("rs"), ..) | (Some("bs"), _, Some("relay_zone")) if !has_relays => true,
            (Some("bs" | "rs" | "ms" | "group"), Some(name), _) if is_gone(name, &gone, &kept) => true,
            (Some("flow" | "flow_group"), Some(name), _) => is_flow_gone(name),
            _ => false,
        };
        !is_about_them && !is_gone(value, &gone, &kept)
    });
}

/// Whether `name` is one of `gone` or a member of one, such as `site-2-1`, and is not also so of those `kept`.
fn is_gone(name: &str, gone: &[String], kept: &[String]) -> bool {
    let nearest = |names: &[String]| {
        let is_member = |rest: &str| {
            rest.starts_with('-') && rest.chars().all(|c| c.is_ascii_digit() || "-*".contains(c))
        };
        let owns = |owner: &&String| {
            name.strip_prefix(*owner).is_some_and(|rest| rest.is_empty() || is_member(rest))
        };
        names.iter().filter(owns).map(String::len).max()
    };
    nearest(gone) > nearest(kept)
}

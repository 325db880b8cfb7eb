//! Which nodes share a service, and which mixer they stand beside.

use std::collections::BTreeMap;

use dot16_scenario::{Node, Plan};

/// One service's nodes: a site, a relay, a group of mobiles or a lone mobile, or a part of one.
pub(crate) struct Process<'a> {
    /// The subcommand.
    pub role: &'static str,
    pub group: &'a str,
    /// The group, or its members if it is divided.
    pub names: Vec<&'a str>,
    /// From 1.
    pub mixer: u8,
}

/// The services that give each of so many `mixers` an even share of each kind of node, as the channel does.
pub(crate) fn processes(plan: &Plan, mixers: u8) -> Vec<Process<'_>> {
    let (mut totals, mut placed) = (BTreeMap::<_, usize>::new(), BTreeMap::<_, usize>::new());
    plan.nodes.iter().for_each(|node| *totals.entry(node.role().key()).or_default() += 1);
    let mut all = Vec::new();
    for members in plan.nodes.chunk_by(|a, b| group(a) == group(b)) {
        let (role, group) = group(&members[0]);
        let before = placed.entry(role).or_default();
        let mixer = |index: usize| (index * usize::from(mixers) / totals[role]) as u8 + 1;
        let mixed: Vec<_> =
            members.iter().zip(*before..).map(|(node, index)| (&*node.name, mixer(index))).collect();
        *before += members.len();
        for part in mixed.chunk_by(|a, b| a.1 == b.1) {
            let names =
                if part.len() == members.len() { vec![group] } else { part.iter().map(|it| it.0).collect() };
            all.push(Process { role, group, names, mixer: part[0].1 });
        }
    }
    all
}

fn group(node: &Node) -> (&'static str, &str) {
    (node.role().key(), node.group.as_deref().unwrap_or(&node.name))
}

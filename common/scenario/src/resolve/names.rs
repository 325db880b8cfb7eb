//! Claiming names, and looking them up.

use std::collections::BTreeMap;

use dot16_core::world::Role;

use crate::error::{Origin, Result, excerpt};
use crate::plan::{Node, Plan};

/// Names that are taken, and where.
#[derive(Default)]
pub(super) struct Names(BTreeMap<String, Origin>);

impl Names {
    /// Takes a name for a node, a group, a site or an interferer.
    pub fn claim_for_radio(&mut self, name: &str, origin: &Origin) -> Result<()> {
        let is_mixer = name.strip_prefix("mixer-").is_some_and(|number| number.parse::<u32>().is_ok());
        if is_mixer || ["channel", "orchestrator"].contains(&name) {
            return Err(origin
                .error(format!("`{name}` is the name of a part of the emulator"))
                .help("choose another"));
        }
        self.claim(name, origin)
    }

    pub fn claim(&mut self, name: &str, origin: &Origin) -> Result<()> {
        let Some(first) = self.0.insert(name.to_owned(), origin.clone()) else { return Ok(()) };
        let place = first.line().map_or_else(String::new, |line| format!(", here and on line {line}"));
        Err(origin.error(format!("the name `{name}` is used twice{place}")).help("rename one of them"))
    }
}

/// The nodes that a name may stand for.
#[derive(Clone, Copy)]
pub(super) struct Wanted {
    noun: &'static str,
    roles: &'static [Role],
}

impl Wanted {
    pub const NODE: Self = Self { noun: "node", roles: &[Role::Base, Role::Relay, Role::Mobile] };
    pub const BASE: Self = Self { noun: "base station", roles: &[Role::Base] };
    pub const CELL: Self = Self { noun: "cell", roles: &[Role::Base, Role::Relay] };
    pub const MOBILE: Self = Self { noun: "mobile", roles: &[Role::Mobile] };

    /// The node with that name, or the members of that group or site. There is at least one.
    pub fn all<'a>(self, plan: &'a Plan, name: &'a str, origin: &Origin) -> Result<Vec<&'a Node>> {
        let members: Vec<_> = plan.members(name).collect();
        let refusal = match members.first() {
            Some(node) if self.roles.contains(&node.role()) => return Ok(members),
            Some(_) => origin.error(format!("`{name}` is not a {}", self.noun)),
            None => origin.error(format!("no {} is named `{}`", self.noun, excerpt(name))),
        };
        let nodes = plan.nodes.iter().filter(|node| self.roles.contains(&node.role()));
        let mut groups: Vec<_> = nodes.clone().filter_map(|node| node.group.as_deref()).collect();
        groups.dedup();
        Err(refusal.suggest(name, groups.into_iter().chain(nodes.map(|node| node.name.as_str()))))
    }

    /// The one node that `name` stands for.
    pub fn one<'a>(self, plan: &'a Plan, name: &'a str, origin: &Origin) -> Result<&'a Node> {
        match self.all(plan, name, origin)?[..] {
            [node] => Ok(node),
            ref members => Err(origin
                .error(format!("`{name}` stands for {} {}s", members.len(), self.noun))
                .help(format!("name one of them, such as `{}`", members[0].name))),
        }
    }
}

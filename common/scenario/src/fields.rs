//! Following a check's path through the report's declaration, so that it is validated before anything runs.

use std::collections::BTreeSet;

use dot16_core::world::Role;
use dot16_report::{Entries, Kind, Report, Shape};

use crate::error::{Error, Result, excerpt};
use crate::pattern::matches;
use crate::plan::Plan;

/// A place in the plan's report.
#[derive(Clone, Copy)]
struct Place {
    shape: &'static Shape,
    /// Whether it is the entry of a relay's parent.
    is_parent: bool,
}

impl Place {
    /// The keys here that a check can follow.
    fn children(self, plan: &Plan) -> Vec<(&str, Self)> {
        match self.shape {
            Shape::Value(_) | Shape::Opaque => Vec::new(),
            Shape::Table(fields) => fields
                .iter()
                .filter(|field| !matches!(field.shape, Shape::Opaque | Shape::Each(Entries::Checks, _)))
                .filter(|field| self.is_parent || !field.figure.is_for_parents_only())
                .map(|field| (field.name, Self { shape: &field.shape, is_parent: false }))
                .collect(),
            Shape::Each(entries, shape) => names(plan, *entries)
                .into_iter()
                .map(|(name, is_parent)| (name, Self { shape, is_parent }))
                .collect(),
        }
    }
}

/// The names of the plan's `entries`, each with whether it is a relay's parent.
fn names(plan: &Plan, entries: Entries) -> Vec<(&str, bool)> {
    let nodes = |role| plan.nodes.iter().filter(move |node| node.role() == role);
    let of_role = |role| -> Vec<_> {
        let is_parent = |node: &crate::plan::Node| node.cell().is_some_and(|cell| cell.relay_zone.is_some());
        nodes(role).map(|node| (&*node.name, is_parent(node))).collect()
    };
    match entries {
        Entries::Mobiles => of_role(Role::Mobile),
        Entries::BaseStations => of_role(Role::Base),
        Entries::Relays => of_role(Role::Relay),
        Entries::Cells => [of_role(Role::Base), of_role(Role::Relay)].concat(),
        Entries::MobileGroups => distinct(nodes(Role::Mobile).filter_map(|node| node.group.as_deref())),
        Entries::Flows => plan.flows.iter().map(|flow| (&*flow.name, false)).collect(),
        Entries::FlowGroups => distinct(plan.flows.iter().filter_map(|flow| flow.group.as_deref())),
        Entries::Checks => Vec::new(),
    }
}

fn distinct<'a>(names: impl Iterator<Item = &'a str>) -> Vec<(&'a str, bool)> {
    names.collect::<BTreeSet<_>>().into_iter().map(|name| (name, false)).collect()
}

/// Makes sure that `path`, as in a check, leads to at least one value of the plan's report.
pub fn validate_path(plan: &Plan, path: &str) -> Result<(), Error> {
    kinds(plan, &path.split('.').map(str::to_owned).collect::<Vec<_>>()).map(drop)
}

/// The kinds of the values that `path` leads to. There is at least one.
pub(crate) fn kinds(plan: &Plan, path: &[String]) -> Result<Vec<Kind>> {
    let mut places = vec![Place { shape: Report::declaration(), is_parent: false }];
    for (depth, key) in path.iter().enumerate() {
        let mut matched = Vec::new();
        for place in places {
            let children = place.children(plan);
            let before = matched.len();
            matched.extend(children.iter().filter(|(name, _)| matches(key, name)).map(|(_, child)| *child));
            if matched.len() == before {
                return Err(no_such_key(&path[..depth], key, &children));
            }
        }
        // Thousands of nodes have the same few tables.
        matched.dedup_by(|a, b| std::ptr::eq(a.shape, b.shape) && a.is_parent == b.is_parent);
        places = matched;
    }
    let kind = |place: Place| match place.shape {
        Shape::Value(kind) => Ok(*kind),
        _ => Err(Error::new(format!("`{}` is a table, not a value", path.join(".")))
            .suggest("", place.children(plan).iter().map(|(name, _)| *name))),
    };
    places.into_iter().map(kind).collect()
}

fn no_such_key(parent: &[String], key: &str, children: &[(&str, Place)]) -> Error {
    let place = if parent.is_empty() { "the report".to_owned() } else { format!("`{}`", parent.join(".")) };
    let refusal = Error::new(format!("{place} has no `{}`", excerpt(key)));
    let first_member = format!("{key}-1");
    if children.iter().any(|(name, _)| *name == first_member) {
        refusal.help(format!("write `{key}-*` for every member, or `{first_member}` for one"))
    } else {
        refusal.suggest(key, children.iter().map(|(name, _)| *name))
    }
}

//! What actions have made of the network, from which it is known whether another could have any effect.

use std::collections::BTreeMap;

use dot16_core::config::Direction;
use dot16_core::world::WorldChange;
use dot16_core::{Command, MobileState, NodeId, Status};
use dot16_dsp::Sample;
use dot16_scenario::{Action, Plan};

use crate::node::{Record, place};

/// A handover that was ordered this long ago may still be under way, or wait for its turn.
const HANDOVER_S: f64 = 1.0;

/// The weights that differ from 1, for a cell whose process starts afresh.
#[derive(Default)]
pub(crate) struct Weights(BTreeMap<(NodeId, bool), f32>);

impl Weights {
    /// Notes a weight, and gives the commands that tell a cell of it.
    pub fn set(&mut self, mobile: NodeId, direction: Option<Direction>, weight: f32) -> Vec<Command> {
        let directions = direction.map_or(vec![Direction::Down, Direction::Up], |only| vec![only]);
        self.0.extend(directions.iter().map(|&direction| ((mobile, direction == Direction::Up), weight)));
        directions.into_iter().map(|direction| Command::SetWeight(mobile, direction, weight)).collect()
    }

    pub fn commands(&self) -> impl Iterator<Item = Command> {
        self.0.iter().map(|(&(mobile, is_up), &weight)| {
            Command::SetWeight(mobile, if is_up { Direction::Up } else { Direction::Down }, weight)
        })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Power {
    On,
    Off,
    Killed,
}

/// The network as it will be once some actions are carried out.
pub(crate) struct Outlook<'a> {
    plan: &'a Plan,
    records: &'a [Record],
    now: Sample,
    /// Whether the nodes' statuses are of this very moment.
    is_exact: bool,
    /// The nodes whose power those actions change.
    switched: BTreeMap<NodeId, Power>,
    /// The targets of those actions' handovers.
    targets: BTreeMap<NodeId, NodeId>,
}

impl<'a> Outlook<'a> {
    pub fn new(plan: &'a Plan, records: &'a [Record], now: Sample, is_exact: bool) -> Self {
        Self { plan, records, now, is_exact, switched: BTreeMap::new(), targets: BTreeMap::new() }
    }

    pub fn take(&mut self, action: &Action) {
        let (node, power) = match *action {
            Action::Command(node, Command::Handover(to)) => return self.targets.extend([(node, to)]),
            Action::Command(node, _) if self.power(node) == Power::Killed => return,
            Action::Command(node, Command::PowerOn) => (node, Power::On),
            Action::Command(node, Command::PowerOff) => (node, Power::Off),
            Action::Kill(node) => (node, Power::Killed),
            Action::Restart(node) if self.records[place(node)].restarts_on() => (node, Power::On),
            Action::Restart(node) => (node, Power::Off),
            _ => return,
        };
        self.switched.insert(node, power);
    }

    /// Why `action` could have no effect, if that is so.
    pub fn objection(&self, action: &Action) -> Option<String> {
        let (node, fault) = match *action {
            Action::Command(node, _) | Action::Kill(node) if self.power(node) == Power::Killed => {
                (node, "is not running; restart it".into())
            }
            Action::Command(node, Command::PowerOn) if self.power(node) == Power::On => {
                (node, "is on already".into())
            }
            Action::Command(node, Command::PowerOff | Command::Idle | Command::Handover(_))
                if self.power(node) == Power::Off =>
            {
                (node, "is powered off".into())
            }
            Action::Command(_, Command::Handover(to)) if self.power(to) != Power::On => {
                (to, "is off the air".into())
            }
            Action::Command(node, Command::Handover(to)) => match self.standing(node)? {
                (MobileState::Connected, serving)
                    if serving == Some(to) && !self.heads_elsewhere(node, to) =>
                {
                    (node, format!("is served by `{}` already", self.name(to)))
                }
                (MobileState::Connected | MobileState::Handover, _) => return None,
                _ => (node, "is not connected".into()),
            },
            Action::Command(node, Command::Idle) if self.standing(node)?.0 == MobileState::Idle => {
                (node, "is idle already".into())
            }
            Action::SetFlow(id, _) => {
                let flow = self.plan.flow(id)?;
                let stop = flow.stop.filter(|&stop| stop <= self.now)?;
                return Some(format!("the flow `{}` ended at {}s", flow.name, self.plan.seconds(stop)));
            }
            Action::Command(..) | Action::Kill(_) | Action::Restart(_) | Action::SetWeight(..) => {
                return None;
            }
            Action::World(WorldChange::Move { .. } | WorldChange::SetLink(_)) => return None,
        };
        Some(format!("`{}` {fault}", self.name(node)))
    }

    fn name(&self, node: NodeId) -> &str {
        &self.plan.nodes[place(node)].name
    }

    fn power(&self, node: NodeId) -> Power {
        let record = &self.records[place(node)];
        let recorded = if record.is_switched_on { Power::On } else { Power::Off };
        self.switched.get(&node).copied().unwrap_or(if record.present { recorded } else { Power::Killed })
    }

    /// A mobile's state and its cell, if they are known for sure.
    fn standing(&self, node: NodeId) -> Option<(MobileState, Option<NodeId>)> {
        match self.records[place(node)].statuses.latest() {
            _ if self.switched.contains_key(&node) => Some((MobileState::Scanning, None)),
            Status::Mobile(mobile) if self.is_exact => Some((mobile.state, mobile.serving)),
            _ => None,
        }
    }

    fn heads_elsewhere(&self, node: NodeId, cell: NodeId) -> bool {
        let recent = self.records[place(node)]
            .sent_to
            .filter(|&(_, at)| self.now - at < self.plan.samples(HANDOVER_S));
        self.targets.get(&node).copied().or(recent.map(|(to, _)| to)).is_some_and(|to| to != cell)
    }
}

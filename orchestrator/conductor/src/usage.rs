//! What was carried for each flow, group, mobile and cell, and over what time.

use std::collections::BTreeMap;
use std::ops::Range;

use dot16_core::NodeId;
use dot16_core::config::Direction;
use dot16_dsp::Sample;
use dot16_scenario::{Plan, Traffic};

use crate::node::place;
use crate::traffic::Meter;

/// A paced flow's last packets may take this long to arrive without having waited in a queue.
const TRANSIT_S: f64 = 0.03;

/// The meters of a run. Flows are known by their place in the plan.
pub(crate) struct Usage {
    flows: Vec<FlowUsage>,
    groups: Vec<(String, Meter)>,
    all: Meter,
    directions: [Meter; 2],
    /// For each node and direction, over the time in which its flows were due, with service or without.
    mobiles: Vec<[Meter; 2]>,
    /// By cell and mobile, over the time in which the cell served the mobile's flows.
    cells: BTreeMap<(NodeId, NodeId), [Meter; 2]>,
    /// Payload since the start, for each node and direction.
    bytes: Vec<[u64; 2]>,
    warmup: Sample,
    unused: Meter,
}

struct FlowUsage {
    meter: Meter,
    mobile: NodeId,
    direction: Direction,
    /// Its place in [`Usage::groups`].
    group: Option<usize>,
    /// The end of the time for which it has run.
    ran_until: Option<Sample>,
    /// How long after that a packet may arrive and not be of a queue that drains.
    transit: Sample,
    last_cell: Option<NodeId>,
    /// Whether it has been due since the warm-up.
    was_due: bool,
}

impl Usage {
    pub fn new(plan: &Plan) -> Self {
        let unused = Meter::new(plan);
        let mut groups: Vec<(String, Meter)> = Vec::new();
        let mut flows = Vec::new();
        for flow in &plan.flows {
            // A group's flows follow each other.
            if let Some(name) =
                flow.group.as_ref().filter(|&name| groups.last().is_none_or(|last| last.0 != *name))
            {
                groups.push((name.clone(), unused.clone()));
            }
            flows.push(FlowUsage {
                meter: unused.clone(),
                mobile: flow.mobile,
                direction: flow.config.direction,
                group: flow.group.as_ref().map(|_| groups.len() - 1),
                ran_until: None,
                transit: if matches!(flow.traffic, Traffic::FullBuffer | Traffic::Tcp { .. }) {
                    0
                } else {
                    plan.samples(TRANSIT_S)
                },
                last_cell: None,
                was_due: false,
            });
        }
        let both = [unused.clone(), unused.clone()];
        Self {
            flows,
            groups,
            all: unused.clone(),
            mobiles: vec![both.clone(); plan.nodes.len()],
            directions: both,
            cells: BTreeMap::new(),
            bytes: vec![[0; 2]; plan.nodes.len()],
            warmup: plan.warmup,
            unused,
        }
    }

    /// Notes that a flow should have run: its time had come, and its mobile was powered on.
    pub fn due(&mut self, flow: usize, time: Range<Sample>) {
        let flow = &mut self.flows[flow];
        flow.was_due |= time.end > time.start.max(self.warmup);
        self.mobiles[place(flow.mobile)][flow.direction as usize].run(time);
    }

    /// Notes that a flow ran, while `cell` served its mobile.
    pub fn run(&mut self, flow: usize, cell: Option<NodeId>, time: Range<Sample>) {
        self.flows[flow].ran_until = Some(time.end);
        self.flows[flow].last_cell = cell.or(self.flows[flow].last_cell);
        self.each_meter(flow, cell, |meter| meter.run(time.clone()));
    }

    /// Notes that a flow's mobile is off, so that no queue of it drains.
    pub fn pause(&mut self, flow: usize) {
        self.flows[flow].ran_until = None;
    }

    /// Notes that `cell` delivered a flow's payload, or else the last cell that served it. A flow whose queue drains
    /// after its end is rated over that time too, or it would seem faster than the air.
    pub fn deliver(&mut self, flow: usize, cell: Option<NodeId>, at: Sample, bytes: usize) {
        let FlowUsage { mobile, direction, ran_until, transit, last_cell, .. } = self.flows[flow];
        let cell = cell.or(last_cell);
        if let Some(end) = ran_until.filter(|&end| end + transit < at) {
            self.flows[flow].transit = 0;
            self.run(flow, cell, end..at);
        }
        self.each_meter(flow, cell, |meter| meter.deliver(at, bytes));
        for node in cell.into_iter().chain([mobile]) {
            if let Some(totals) = self.bytes.get_mut(place(node)) {
                totals[direction as usize] += bytes as u64;
            }
        }
    }

    fn each_meter(&mut self, flow: usize, cell: Option<NodeId>, mut update: impl FnMut(&mut Meter)) {
        let flow = &mut self.flows[flow];
        let direction = flow.direction as usize;
        update(&mut flow.meter);
        update(&mut self.all);
        update(&mut self.directions[direction]);
        update(&mut self.mobiles[place(flow.mobile)][direction]);
        if let Some(group) = flow.group {
            update(&mut self.groups[group].1);
        }
        if let Some(cell) = cell {
            let unused = || [self.unused.clone(), self.unused.clone()];
            update(&mut self.cells.entry((cell, flow.mobile)).or_insert_with(unused)[direction]);
        }
    }

    pub fn of_flow(&self, flow: usize) -> &Meter {
        &self.flows[flow].meter
    }

    /// Whether a flow has been due, or has delivered, since the warm-up.
    pub fn counts(&self, flow: usize) -> bool {
        self.flows[flow].was_due || self.flows[flow].meter.time() > 0
    }

    /// Each group of flows, in the plan's order.
    pub fn of_groups(&self) -> impl Iterator<Item = (&str, &Meter)> {
        self.groups.iter().map(|(name, meter)| (name.as_str(), meter))
    }

    pub fn of_all(&self) -> &Meter {
        &self.all
    }

    pub fn of_direction(&self, direction: Direction) -> &Meter {
        &self.directions[direction as usize]
    }

    pub fn of_mobiles(&self, direction: Direction) -> impl Iterator<Item = &Meter> {
        self.mobiles.iter().map(move |meters| &meters[direction as usize])
    }

    /// What `cell` carried for each mobile that it has served.
    pub fn of_cell(&self, cell: NodeId, direction: Direction) -> impl Iterator<Item = &Meter> {
        let served = self.cells.range((cell, NodeId(0))..=(cell, NodeId(u16::MAX)));
        served.map(move |(_, meters)| &meters[direction as usize])
    }

    /// Payload delivered for a mobile or through a cell since the start: downlink, then uplink.
    pub fn bytes(&self, node: NodeId) -> [u64; 2] {
        self.bytes.get(place(node)).copied().unwrap_or_default()
    }
}

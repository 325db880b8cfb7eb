//! What must hold in every run, whatever happens in it.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};

use dot16_conductor::Conductor;
use dot16_core::{MobileState, NodeId, Status};
use dot16_scenario::{Flow, Plan, Traffic};
use serde_json::Value;

use super::generate::Draft;

/// The last stretch of a run, in which every flow must move.
const MOVING_S: f64 = 0.7;
/// The last stretch in which each mobile must be seen settled. At the very end it may be in a handover.
const SETTLED_S: f64 = 0.3;
/// Statuses are not sent at the same time, and a mobile takes this long to learn that its cell has restarted.
const SHARED_CID_S: f64 = 0.3;

#[derive(Debug)]
pub struct Breach {
    pub invariant: &'static str,
    pub detail: String,
}

fn hold(is_kept: bool, invariant: &'static str, detail: impl FnOnce() -> String) -> Result<(), Breach> {
    if is_kept { Ok(()) } else { Err(Breach { invariant, detail: detail() }) }
}

/// What is seen of a run while it goes on.
#[derive(Default)]
struct Watch {
    /// Each flow's deliveries when the last stretch began.
    delivered: Option<Vec<u64>>,
    /// The mobiles seen with service or off, and those seen held by no cell but their own.
    served: BTreeSet<NodeId>,
    tidy: BTreeSet<NodeId>,
    /// Since when two mobiles have held a CID of a cell, and the longest such time.
    shared: BTreeMap<(NodeId, u16), f64>,
    longest_shared_s: f64,
}

impl Watch {
    fn see(&mut self, run: &Conductor) {
        let plan = run.plan();
        let (now_s, left_s) = (plan.seconds(run.now()), plan.seconds(plan.duration.unwrap() - run.now()));
        if left_s <= MOVING_S && self.delivered.is_none() {
            self.delivered = Some(run.flows().map(|(_, tally)| tally.delivered).collect());
        }
        let (mut held, mut shared) = (BTreeSet::new(), BTreeMap::new());
        for (id, status) in run.statuses() {
            let Status::Mobile(mobile) = status else { continue };
            if let Some(place) = mobile.serving.zip(mobile.basic_cid).filter(|&place| !held.insert(place)) {
                let since = self.shared.get(&place).copied().unwrap_or(now_s);
                self.longest_shared_s = self.longest_shared_s.max(now_s - since);
                shared.insert(place, since);
            }
            if left_s <= SETTLED_S {
                let holders =
                    run.statuses().filter(|(_, it)| it.cell().is_some_and(|it| it.contexts.contains(&id)));
                let holders: Vec<_> = holders.map(|(cell, _)| cell).collect();
                let is_in = matches!(mobile.state, MobileState::Connected | MobileState::Idle);
                if mobile.state == MobileState::Off
                    || is_in && mobile.serving.is_some_and(|it| holders.contains(&it))
                {
                    self.served.insert(id);
                }
                if holders.iter().all(|&cell| mobile.serving == Some(cell)) {
                    self.tidy.insert(id);
                }
            }
        }
        self.shared = shared;
    }
}

/// Runs `draft`, and gives its number of handovers.
pub fn check(draft: &Draft) -> Result<u64, Breach> {
    let (plan, mut watch) = (draft.load().unwrap(), Watch::default());
    let outcome =
        catch_unwind(AssertUnwindSafe(|| dot16::watch_in_process(&plan, |run| watch.see(run)).unwrap()));
    let report =
        outcome.map_err(|_| Breach { invariant: "nothing panics", detail: "see above".into() })?.report;
    hold(watch.longest_shared_s <= SHARED_CID_S, "no two mobiles hold one CID", || {
        format!("two did for {} s", watch.longest_shared_s)
    })?;
    for node in plan.nodes.iter().filter(|node| node.cell().is_none()) {
        let describe = || {
            format!(
                "{}: {} {}",
                node.name, report["ms"][&node.name]["state"], report["ms"][&node.name]["problem_detail"]
            )
        };
        hold(watch.served.contains(&node.id), "after the calm every mobile has service", describe)?;
        hold(watch.tidy.contains(&node.id), "what a departed mobile held is freed", describe)?;
    }
    for (flow, delivered) in plan.flows.iter().zip(watch.delivered.unwrap()) {
        check_flow(&plan, flow, &report, delivered, draft.has_faults())?;
    }
    Ok(report["total"]["handovers"].as_u64().unwrap())
}

/// `earlier` is what it had delivered when the last stretch began.
fn check_flow(
    plan: &Plan,
    flow: &Flow,
    report: &Value,
    earlier: u64,
    has_faults: bool,
) -> Result<(), Breach> {
    let figures = &report["flow"][&flow.name];
    let count = |field: &str| figures[field].as_u64().unwrap();
    let drops =
        figures["drops"].as_object().unwrap().iter().map(|(cause, count)| (cause, count.as_u64().unwrap()));
    let drops: BTreeMap<_, _> = drops.filter(|&(_, count)| count > 0).collect();
    let describe = || {
        let counts = ["sent", "delivered", "in_flight", "duplicated", "reordered", "corrupt"]
            .map(|it| (it, count(it)));
        format!("{}: {counts:?}, {drops:?}", flow.name)
    };
    let adds_up = count("sent") == count("delivered") + count("lost") + count("in_flight");
    hold(adds_up && drops.values().sum::<u64>() == count("lost"), "the counts add up", describe)?;
    let harmed = count("duplicated") + count("reordered") + count("corrupt");
    hold(harmed == 0, "nothing is corrupt, duplicated or reordered", describe)?;
    if !has_faults && flow.config.arq && flow.config.deadline.is_none() {
        let is_lossless = drops.keys().all(|&cause| cause == "queue_full");
        hold(is_lossless, "an ARQ flow on good links loses only to a full queue", describe)?;
    }
    // After a fault, TCP's timer may have backed off beyond the calm.
    let may_rest = has_faults && matches!(flow.traffic, Traffic::Tcp { .. });
    let is_off = report["ms"][&plan.node(flow.mobile).unwrap().name]["state"] == "off";
    let is_hopeless = flow.config.deadline.is_some_and(|deadline| deadline < 2 * plan.world.backhaul_latency);
    let is_due = flow.stop.is_none() && !may_rest && !is_off && !is_hopeless;
    hold(!is_due || count("delivered") > earlier, "after the calm every flow moves", describe)
}

//! Why a mobile or a relay has no service: what it has tried, held against the link budget.

use dot16_channel::{Budgets, Reach};
use dot16_core::relay::RelayState;
use dot16_core::world::Role;
use dot16_core::{MobileState, NodeId, Refusal, Status};
use dot16_dsp::Sample;
use dot16_report::Problem;
use dot16_scenario::{Node, NodeConfig, Plan};

use crate::coverage::{ENTRY_SINR_DB, NOISE_RISE_DB, best_link, ul_needed_db};
use crate::node::{Attempts, Record, place};

/// A node on a sound link is back in service within this time after a handover or a fade.
const BLINK_S: f64 = 0.1;
/// A node on a sound link, and alone, enters within this time.
const ENTRY_S: f64 = 1.0;
/// A node that has read a BCH is held up by others if it is not in by then.
const HELD_UP_S: f64 = 0.15;
/// A node tries again well within this time, so older evidence is of a situation that has passed.
const EVIDENCE_S: f64 = 2.0;
/// Fading and control channels can keep a node out while its link has less than this to spare.
const MARGINAL_DB: f64 = 8.0;

/// A cause, and a sentence with the evidence.
pub(crate) type Finding = (Problem, String);

/// The state of the network that diagnoses are made from.
pub(crate) struct Diagnoser<'a> {
    pub plan: &'a Plan,
    pub records: &'a [Record],
    pub budgets: &'a Budgets,
    pub now: Sample,
}

/// A node without service, and its best link.
struct Case<'a> {
    attempts: &'a Attempts,
    /// For how long it has been without service, in seconds.
    waited_s: f64,
    /// Whether it has lately decoded a cell's downlink.
    hears: bool,
    cell: &'a str,
    /// Whether the cell's timing does not reach so far.
    is_out_of_range: bool,
    ul_needed_db: f64,
    reach: Reach,
}

impl Diagnoser<'_> {
    /// A finding for each of the plan's nodes that has a problem.
    pub fn findings(&self) -> Vec<Option<Finding>> {
        let links: Vec<_> = (self.plan.nodes.iter())
            .map(|node| Some((self.unserved_since(node)?, self.best_link(node))))
            .collect();
        let mut entering = vec![0; self.records.len()];
        for (node, link) in self.plan.nodes.iter().zip(&links) {
            if let Some((_, Some(reach))) = link
                && self.hears(&self.records[place(node.id)])
            {
                entering[place(reach.cell)] += 1;
            }
        }
        let finding = |(node, link): (&Node, Option<(Sample, Option<Reach>)>)| {
            let (since, reach) = link?;
            let Some(reach) = reach else { return Some((Problem::NoSignal, self.nothing_on_air(node))) };
            let record = &self.records[place(node.id)];
            let rivals = entering[place(reach.cell)] - usize::from(self.hears(record));
            let case = Case {
                attempts: &record.attempts,
                waited_s: self.plan.seconds(self.now - since),
                hears: self.hears(record),
                cell: self.name(reach.cell),
                is_out_of_range: !self.plan.reaches(reach.cell, reach.link.distance_m),
                ul_needed_db: ul_needed_db(self.plan, reach.cell),
                reach,
            };
            if record.progress.connected.is_some() && case.waited_s < BLINK_S {
                return None;
            }
            (self.refusal(&case))
                .or_else(|| case.radio_fault(0.0))
                .or_else(|| self.contention(&case, rivals))
                .or_else(|| (case.waited_s >= ENTRY_S).then(|| case.likeliest_fault()))
        };
        self.plan.nodes.iter().zip(links).map(finding).collect()
    }

    /// Since when a mobile or a relay has been on and without service.
    fn unserved_since(&self, node: &Node) -> Option<Sample> {
        let record = &self.records[place(node.id)];
        let on_since = record.on_since?;
        match record.statuses.latest() {
            Status::Mobile(_) if record.progress.connected.is_none() => Some(on_since),
            // An idle mobile that has no cell to listen to cannot be paged.
            Status::Mobile(mobile) if mobile.state == MobileState::Idle && mobile.serving.is_none() => {
                Some(record.attempts.last_heard.unwrap_or(self.now - self.plan.samples(BLINK_S)))
            }
            Status::Mobile(_) => record.outages.since(self.now),
            Status::Relay(relay) if relay.state != RelayState::Connected => {
                Some(record.attempts.parent_lost.unwrap_or(on_since))
            }
            _ => None,
        }
    }

    fn hears(&self, record: &Record) -> bool {
        record.attempts.last_heard.is_some_and(|at| self.is_fresh(at))
    }

    fn is_fresh(&self, at: Sample) -> bool {
        self.plan.seconds(self.now - at) < EVIDENCE_S
    }

    fn name(&self, node: NodeId) -> &str {
        self.plan.node(node).map_or("", |node| &node.name)
    }

    fn best_link(&self, node: &Node) -> Option<Reach> {
        let is_on_air = |cell: NodeId| match self.records[place(cell)].statuses.latest() {
            // A base station's first status may still be on its way.
            Status::Cell(_) => self.records[place(cell)].on_since.is_some(),
            Status::Relay(relay) => relay.cell.on_air,
            _ => false,
        };
        best_link(self.budgets, node, self.now, is_on_air)
    }

    fn nothing_on_air(&self, node: &Node) -> String {
        match self.plan.world.radios[place(node.id)].parent.filter(|_| node.role() == Role::Relay) {
            Some(parent) => format!("its parent {} is off the air", self.name(parent)),
            None => "no cell is on the air on a carrier that it searches".to_owned(),
        }
    }

    fn refusal(&self, case: &Case) -> Option<Finding> {
        let (cell, refusal, at) = case.attempts.refusal?;
        if !self.is_fresh(at) || case.reach.dl_sinr_db < ENTRY_SINR_DB - MARGINAL_DB {
            return None;
        }
        let capacity = self.plan.node(cell)?.cell()?.capacity;
        let (problem, why) = match refusal {
            Refusal::CellFull => (Problem::CellFull, format!("it is full, with a capacity of {capacity}")),
            Refusal::Capabilities => {
                (Problem::Refused, "they do not share the enhanced UL ACK channel".into())
            }
            Refusal::Registration => (Problem::Refused, self.why_unregistered(case)),
            Refusal::Flow => (Problem::Refused, "it refused one of its flows".into()),
        };
        let times = counted(case.attempts.refusals as usize, "time");
        Some((problem, format!("{} turned it away {times}: {why}", self.name(cell))))
    }

    fn why_unregistered(&self, case: &Case) -> String {
        match self.plan.node(case.reach.node).map(|node| &node.config) {
            Some(NodeConfig::Mobile(mobile)) if !mobile.enhanced_ul_ack => {
                "it registers no mobile without the enhanced UL ACK channel".to_owned()
            }
            _ => "it refused the registration".to_owned(),
        }
    }

    fn contention(&self, case: &Case, rivals: usize) -> Option<Finding> {
        let held_s = self.plan.seconds(self.now - case.attempts.first_heard?);
        let is_held_up = case.attempts.codes > 1 || held_s >= HELD_UP_S;
        (case.hears && rivals > 0 && is_held_up).then(|| {
            let others = counted(rivals, "other node");
            (
                Problem::Contention,
                format!("{}; it contends with {others} to enter {}", case.tries(), case.cell),
            )
        })
    }
}

impl Case<'_> {
    /// What is wrong with its link, if either direction has less than `margin_db` to spare.
    fn radio_fault(&self, margin_db: f64) -> Option<Finding> {
        let downlink_db = self.reach.dl_sinr_db - ENTRY_SINR_DB;
        let uplink_db = self.reach.ul_sinr_db - self.ul_needed_db;
        // A node that decodes a weak downlink is not held by it. One that is jammed may decode it now and then.
        let is_jammed = self.reach.link.dl_snr_db - self.reach.dl_sinr_db >= NOISE_RISE_DB;
        let blames_uplink = match self.hears {
            true => !is_jammed || uplink_db < downlink_db,
            false => downlink_db >= MARGINAL_DB,
        };
        if uplink_db < margin_db && blames_uplink {
            Some(self.uplink_fault())
        } else {
            (downlink_db < margin_db).then(|| self.downlink_fault())
        }
    }

    /// The cause for a node that has waited long, though its budget would let it in.
    fn likeliest_fault(&self) -> Finding {
        self.radio_fault(MARGINAL_DB).unwrap_or_else(|| match self.hears {
            false => self.downlink_fault(),
            true if self.is_out_of_range => self.uplink_fault(),
            true => {
                let (tries, cell) = (self.tries(), self.cell);
                (
                    Problem::Contention,
                    format!("{tries}; its link is sound, but {cell} has not got round to it"),
                )
            }
        })
    }

    fn downlink_fault(&self) -> Finding {
        let Reach { dl_sinr_db, link, dl_interferer, .. } = &self.reach;
        let (tries, cell, snr_db) = (self.tries(), self.cell, link.dl_snr_db);
        match dl_interferer
            .as_ref()
            .filter(|_| snr_db - dl_sinr_db >= NOISE_RISE_DB && snr_db >= ENTRY_SINR_DB)
        {
            Some(source) => (
                Problem::Interference,
                format!(
                    "{tries}; {source} lowers its SINR from {cell} to {dl_sinr_db:.1} dB, at an SNR of {snr_db:.1} dB"
                ),
            ),
            None => (
                Problem::NoSignal,
                format!(
                    "{tries}; {cell} is {:.0} m away, and the downlink's budget is {snr_db:.1} dB",
                    link.distance_m
                ),
            ),
        }
    }

    fn uplink_fault(&self) -> Finding {
        let Reach { ul_sinr_db, link, ul_interferer, .. } = &self.reach;
        let ul_needed_db = self.ul_needed_db;
        let (tries, cell, snr_db) = (self.tries(), self.cell, link.ul_snr_db);
        match ul_interferer
            .as_ref()
            .filter(|_| snr_db - ul_sinr_db >= NOISE_RISE_DB && snr_db >= ul_needed_db)
        {
            Some(source) => (
                Problem::Interference,
                format!(
                    "{tries}; {source} lowers the uplink's budget at {cell} from {snr_db:.1} to {ul_sinr_db:.1} dB"
                ),
            ),
            None if self.is_out_of_range && snr_db >= ul_needed_db => (
                Problem::UplinkTooWeak,
                format!(
                    "{tries}; from {:.0} m they come too late for {cell} without `long_range`",
                    link.distance_m
                ),
            ),
            None => (
                Problem::UplinkTooWeak,
                format!(
                    "{tries}; the uplink's budget is {snr_db:.1} dB, and {cell} needs about {ul_needed_db:.0} dB"
                ),
            ),
        }
    }

    /// What it has tried.
    fn tries(&self) -> String {
        let waited_ms = 1e3 * self.waited_s;
        match (self.hears, self.attempts.code_power_dbm) {
            (true, Some(dbm)) => {
                format!(
                    "{} at {dbm:.0} dBm went unanswered",
                    counted(self.attempts.codes as usize, "ranging code")
                )
            }
            (true, None) => format!("it hears a cell, and has been without service for {waited_ms:.0} ms"),
            (false, _) => format!("it has found no cell to serve it for {waited_ms:.0} ms"),
        }
    }
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

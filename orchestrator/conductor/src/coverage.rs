//! What the link budget says of a plan before it runs: each node's link, and what cannot work.

use std::collections::BTreeMap;

use dot16_channel::{Budgets, Reach};
use dot16_core::config::{CellConfig, Direction, Mimo, Reuse};
use dot16_core::world::{Role, World};
use dot16_core::{Command, NodeId};
use dot16_dsp::Sample;
use dot16_fec::Mcs;
use dot16_phy::numerology::{FRAMES_PER_SECOND, UL_SYMBOLS};
use dot16_phy::uplink::ranging;
use dot16_scenario::{Action, Flow, Node, NodeConfig, Plan, Traffic};

use crate::node::place;

/// Under this downlink SINR, a node is not expected to read the BCH and its assignments.
pub(crate) const ENTRY_SINR_DB: f64 = -5.0;
/// Interference is the cause of a poor link if it raises the noise by this much.
pub(crate) const NOISE_RISE_DB: f64 = 3.0;
/// The SNR on a ranging code's tones at which two antennas detect nine codes in ten.
const RANGING_SNR_DB: f64 = -11.4;
/// The share of the downlink's and of the uplink's tones that carries payload at best, after pilots, control
/// channels and headers. The uplink's control takes a fixed number of PRUs as well.
const DL_PAYLOAD_SHARE: f64 = 0.8;
const UL_PAYLOAD_SHARE: f64 = 0.8;
const UL_CONTROL_PRUS: f64 = 10.0;
/// A call sends speech for this share of the time.
const VOICE_ACTIVITY: f64 = 0.5;
/// A warning names this many nodes, and counts the rest.
const NAMED: usize = 3;

/// A plan's links, and its warnings.
pub struct Forecast {
    /// For each of the plan's nodes, its link at the start. Base stations have none.
    pub links: Vec<Option<Reach>>,
    /// A sentence for each thing that cannot work.
    pub warnings: Vec<String>,
}

pub(crate) fn budgets(plan: &Plan) -> Budgets {
    budgets_in(plan, &plan.world)
}

/// The budgets of the plan's cells in a world that differs from the plan's own.
pub(crate) fn budgets_in(plan: &Plan, world: &World) -> Budgets {
    let partition = |cell: &CellConfig| (cell.reuse != Reuse::One).then_some(cell.cell_id % 3);
    Budgets::new(world, |node| partition(plan.node(node)?.cell()?))
}

/// The best link of a mobile, or a relay's to its parent.
pub(crate) fn best_link(
    budgets: &Budgets,
    node: &Node,
    now: Sample,
    is_on_air: impl Fn(NodeId) -> bool,
) -> Option<Reach> {
    match &node.config {
        NodeConfig::Cell(_) => None,
        NodeConfig::Relay(_) => budgets.best_link(node.id, &[], now, is_on_air),
        NodeConfig::Mobile(mobile) => budgets.best_link(node.id, &mobile.frequencies_hz, now, is_on_air),
    }
}

/// The uplink SNR, with the sender's power spread over the whole band, from which `cell` hears its ranging codes.
pub(crate) fn ul_needed_db(plan: &Plan, cell: NodeId) -> f64 {
    let antennas = f64::from(plan.world.radios[place(cell)].antennas);
    let concentration = plan.numerology.bandwidth.tones() as f64 / ranging::TONES as f64;
    RANGING_SNR_DB - 10.0 * (concentration * antennas / 2.0).log10()
}

impl Forecast {
    /// Works out every link. A large plan takes all cores.
    pub fn of(plan: &Plan) -> Self {
        let budgets = budgets(plan);
        let links = links_at(plan, &budgets, 0);
        let mut warnings = weak_links(plan, &links);
        warnings.extend(late_interference(plan, &budgets, &links));
        warnings.extend(overloads(plan, &links));
        Self { links, warnings }
    }
}

fn links_at(plan: &Plan, budgets: &Budgets, now: Sample) -> Vec<Option<Reach>> {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let links = |nodes: &[Node]| -> Vec<_> {
        nodes.iter().map(|node| best_link(budgets, node, now, |_| true)).collect()
    };
    std::thread::scope(|scope| {
        let shares = plan.nodes.chunks(plan.nodes.len().div_ceil(threads).max(1));
        let workers: Vec<_> = shares.map(|nodes| scope.spawn(move || links(nodes))).collect();
        workers.into_iter().flat_map(|worker| worker.join().expect("a budget does not panic")).collect()
    })
}

fn name(plan: &Plan, node: NodeId) -> &str {
    &plan.nodes[place(node)].name
}

/// A sentence about some nodes, if there are any.
fn warning(fault: &str, nodes: Vec<String>) -> Option<String> {
    let rest =
        if nodes.len() > NAMED { format!(", and {} more", nodes.len() - NAMED) } else { String::new() };
    (!nodes.is_empty()).then(|| format!("{fault}: {}{rest}", nodes[..nodes.len().min(NAMED)].join(", ")))
}

fn is_drowned(reach: &Reach) -> bool {
    reach.dl_sinr_db < ENTRY_SINR_DB && reach.link.dl_snr_db >= ENTRY_SINR_DB
}

fn is_drowned_at_cell(plan: &Plan, reach: &Reach) -> bool {
    let needed_db = ul_needed_db(plan, reach.cell);
    reach.ul_sinr_db < needed_db && reach.link.ul_snr_db >= needed_db
}

fn drowned(plan: &Plan, reach: &Reach) -> Option<String> {
    let node = name(plan, reach.node);
    if is_drowned(reach) {
        Some(format!("{node} (SINR {:.1} dB, by {})", reach.dl_sinr_db, reach.dl_interferer.as_ref()?))
    } else if is_drowned_at_cell(plan, reach) {
        Some(format!("{node} (uplink SINR {:.1} dB, by {})", reach.ul_sinr_db, reach.ul_interferer.as_ref()?))
    } else {
        None
    }
}

fn weak_links(plan: &Plan, links: &[Option<Reach>]) -> Vec<String> {
    let each =
        |describe: &dyn Fn(&Reach) -> Option<String>| links.iter().flatten().filter_map(describe).collect();
    let downlink = |reach: &Reach| {
        let snr_db = reach.link.dl_snr_db;
        (snr_db < ENTRY_SINR_DB).then(|| format!("{} (SNR {snr_db:.1} dB)", name(plan, reach.node)))
    };
    let uplink = |reach: &Reach| {
        let (snr_db, needed_db) = (reach.link.ul_snr_db, ul_needed_db(plan, reach.cell));
        (snr_db < needed_db && downlink(reach).is_none()).then(|| {
            format!("{} (SNR {snr_db:.1} dB, and needs about {needed_db:.0})", name(plan, reach.node))
        })
    };
    let distant = |reach: &Reach| {
        let is_too_far = !plan.reaches(reach.cell, reach.link.distance_m) && downlink(reach).is_none();
        is_too_far.then(|| format!("{} ({:.1} km)", name(plan, reach.node), reach.link.distance_m / 1e3))
    };
    let unlinked =
        plan.nodes.iter().zip(links).filter(|(node, link)| node.role() == Role::Mobile && link.is_none());
    let warnings = [
        warning(
            "no cell is on a carrier that they search",
            unlinked.map(|(node, _)| node.name.clone()).collect(),
        ),
        warning(
            &format!("the downlink is too weak, under {ENTRY_SINR_DB} dB, and unlikely to enter there"),
            each(&downlink),
        ),
        warning("the uplink is too weak to enter", each(&uplink)),
        warning("beyond the range of their cell's timing", each(&distant)),
        warning(
            "drowned by interference from fully loaded cells or an interferer",
            each(&|reach| drowned(plan, reach)),
        ),
    ];
    warnings.into_iter().flatten().collect()
}

/// The nodes that interferers drown only later, if they stay where they start.
fn late_interference(plan: &Plan, budgets: &Budgets, links: &[Option<Reach>]) -> Vec<String> {
    let mut starts: Vec<_> = plan.world.interferers.iter().map(|source| source.active.start).collect();
    starts.retain(|&at| at > 0 && plan.duration.is_none_or(|end| at < end));
    starts.sort_unstable();
    starts.dedup();
    let mut is_known: Vec<_> =
        links.iter().map(|link| link.as_ref().is_none_or(|reach| drowned(plan, reach).is_some())).collect();
    let warnings = starts.into_iter().filter_map(|at| {
        let mut nodes = Vec::new();
        for (reach, is_known) in links.iter().zip(&mut is_known).filter(|(_, is_known)| !**is_known) {
            let later =
                reach.as_ref().and_then(|reach| drowned(plan, &budgets.with_interferers_of(reach, at)?));
            *is_known = later.is_some();
            nodes.extend(later);
        }
        warning(&format!("drowned by interference from {} s on", plan.seconds(at)), nodes)
    });
    warnings.collect()
}

/// A time, and the share of the tones and the bit/s that a load gains then.
type LoadChange = (Sample, f64, f64);

/// The cells whose flows of a set rate need more than all of a direction's tones, even without interference.
fn overloads(plan: &Plan, links: &[Option<Reach>]) -> Vec<String> {
    let stays = stays(plan);
    let mut changes: BTreeMap<(NodeId, usize), Vec<LoadChange>> = BTreeMap::new();
    for flow in &plan.flows {
        let Some(reach) =
            links[place(flow.mobile)].as_ref().filter(|reach| reach.link.dl_snr_db >= ENTRY_SINR_DB)
        else {
            continue;
        };
        let (on, off) = stays[place(flow.mobile)];
        let start = flow.start.max(on);
        let stop = [flow.stop, plan.duration].into_iter().flatten().fold(off, Sample::min);
        let Some(bps) = mean_rate_bps(flow).filter(|_| start < stop) else { continue };
        for direction in std::iter::once(&flow.config).chain(&flow.reply).map(|config| config.direction) {
            let share = share_of_tones(plan, reach, direction, bps);
            changes
                .entry((reach.cell, direction as usize))
                .or_default()
                .extend([(start, share, bps), (stop, -share, -bps)]);
        }
    }
    let overloaded = changes.into_iter().filter_map(|((cell, direction), mut changes)| {
        changes.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        let loads = changes.iter().scan((0.0, 0.0), |load, (_, share, bps)| {
            *load = (load.0 + share, load.1 + bps);
            Some(*load)
        });
        let (share, bps) = loads.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|(share, _)| *share > 1.0)?;
        let direction = if direction == Direction::Down as usize { "downlink" } else { "uplink" };
        let (cell, mbps) = (name(plan, cell), bps / 1e6);
        Some(format!(
            "{cell} ({mbps:.2} Mbit/s in the {direction}, and carries about {:.2} at best)",
            mbps / share
        ))
    });
    warning("more traffic is offered than the cell can carry", overloaded.collect()).into_iter().collect()
}

/// For each node, when it is first powered on and last powered off.
fn stays(plan: &Plan) -> Vec<(Sample, Sample)> {
    let starts_off = |node: &Node| matches!(&node.config, NodeConfig::Mobile(mobile) if mobile.starts_off);
    let mut stays: Vec<_> =
        plan.nodes.iter().map(|node| (if starts_off(node) { Sample::MAX } else { 0 }, Sample::MAX)).collect();
    for event in &plan.events {
        match event.action {
            Action::Command(node, Command::PowerOn) => {
                stays[place(node)] = (stays[place(node)].0.min(event.at), Sample::MAX)
            }
            Action::Command(node, Command::PowerOff) => stays[place(node)].1 = event.at,
            _ => {}
        }
    }
    stays
}

/// `None` for a flow that takes what it is given.
fn mean_rate_bps(flow: &Flow) -> Option<f64> {
    Some(f64::from(flow.config.rate_bps?) * if flow.traffic == Traffic::Voip { VOICE_ACTIVITY } else { 1.0 })
}

/// The least share of a direction's tones that carries `bps` over a link.
fn share_of_tones(plan: &Plan, reach: &Reach, direction: Direction, bps: f64) -> f64 {
    let (numerology, radio) = (plan.numerology, &plan.world.radios[place(reach.cell)]);
    let Some(CellConfig { air, .. }) = plan.nodes[place(reach.cell)].cell() else { return 0.0 };
    let tones_per_symbol = numerology.bandwidth.tones() as f64 * f64::from(FRAMES_PER_SECOND);
    let (tones_per_s, fixed, antennas) = if direction == Direction::Down {
        let streams = match air.mimo {
            Mimo::Diversity | Mimo::Beamforming => 1.0,
            Mimo::OpenLoop | Mimo::ClosedLoop => 2.0,
            Mimo::MultiUser => f64::from(radio.antennas.min(4)),
        };
        let beam = if matches!(air.mimo, Mimo::Diversity | Mimo::OpenLoop) { 1 } else { radio.antennas };
        let symbols = numerology.dl_symbols(numerology.dl_subframes() - 1).end as f64;
        (tones_per_symbol * symbols * DL_PAYLOAD_SHARE * streams, air.dl_mcs, 2 * beam)
    } else {
        let free = 1.0 - UL_CONTROL_PRUS / numerology.bandwidth.prus() as f64;
        let symbols = (numerology.ul_subframes() * UL_SYMBOLS) as f64;
        (tones_per_symbol * symbols * UL_PAYLOAD_SHARE * free, air.ul_mcs, radio.antennas)
    };
    let share = |mcs: Mcs| bps / (tones_per_s * f64::from(mcs.efficiency()));
    let decodes = |mcs: &Mcs| {
        // A mobile puts all its power into the tones that it is given.
        let snr_db = match direction {
            Direction::Down => reach.link.dl_snr_db,
            Direction::Up => reach.link.ul_snr_db - 10.0 * share(*mcs).min(1.0).log10(),
        };
        snr_db + 10.0 * f64::from(antennas).log10() >= f64::from(mcs.required_snr_db())
    };
    let all = (0..).map_while(Mcs::new);
    fixed.and_then(Mcs::new).or(all.filter(decodes).last()).or(Mcs::new(0)).map_or(0.0, share)
}

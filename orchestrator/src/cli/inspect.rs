//! `dot16 check` and `dot16 example`.

use anyhow::anyhow;
use dot16_channel::{LinkBudget, link_budget};
use dot16_conductor::table;
use dot16_core::world::{Radio, Role};
use dot16_scenario::{Plan, examples};

use crate::failure::{Blame, Failure};
use crate::flags::ScenarioArgs;
use crate::terminal;

/// Below this downlink SNR a mobile is not expected to enter.
const WEAKEST_SNR_DB: f64 = -5.0;

pub fn example(name: Option<&str>) -> Result<(), Failure> {
    let Some(name) = name else {
        let rows = examples().iter().map(|example| vec![example.name.into(), example.summary().into()]);
        return terminal::print(&table(&rows.collect::<Vec<_>>(), |_| false));
    };
    match examples().iter().find(|example| example.name == name) {
        Some(example) => terminal::print_exactly(example.text.as_bytes()),
        None => {
            let names: Vec<_> = examples().iter().map(|example| example.name).collect();
            Err(anyhow!("no built-in scenario is named \"{name}\"; there are {}", names.join(", ")))
                .bad_input()
        }
    }
}

pub fn check(args: &ScenarioArgs) -> Result<(), Failure> {
    let plan = args.load()?;
    let head = [
        "node",
        "kind",
        "link to",
        "position m",
        "power dBm",
        "distance m",
        "loss dB",
        "DL SNR dB",
        "UL SNR dB",
    ];
    let (mut rows, mut weak) = (vec![head.map(String::from).to_vec()], Vec::new());
    for radio in &plan.world.radios {
        let link = best_link(&plan, radio);
        let [x, y] = radio.position;
        let peer = link.map_or(String::new(), |(cell, _)| cell.name.clone());
        let mut row = vec![radio.name.clone(), radio.role.key().into(), peer];
        row.extend([format!("{x:.0}, {y:.0}"), format!("{:.1}", radio.power_dbm)]);
        if let Some((_, link)) = link {
            row.push(format!("{:.0}", link.distance_m));
            row.extend([link.loss_db, link.dl_snr_db, link.ul_snr_db].map(|db| format!("{db:.1}")));
            weak.extend((link.dl_snr_db < WEAKEST_SNR_DB).then_some(&radio.name));
        }
        rows.push(row);
    }

    let duration = plan.duration.map_or("endless".into(), |duration| format!("{} s", plan.seconds(duration)));
    let count = |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let counts = [(plan.nodes.len(), "node"), (plan.flows.len(), "flow"), (plan.checks.len(), "check")];
    let mut text = format!(
        "{} is valid: {duration}, {} MHz, seed {}, {}\n\n{}\n\
         Each link is the strongest at the start. SNRs are mean values for a tone and an antenna, with the\n\
         sender's power spread over the whole band; an uplink gains by using a part of it.\n",
        plan.name,
        plan.numerology.bandwidth.mhz(),
        plan.seed,
        counts.map(|(number, noun)| count(number, noun)).join(", "),
        table(&rows, |column| column >= 3),
    );
    if !weak.is_empty() {
        text += &format!(
            "Under {WEAKEST_SNR_DB} dB, and unlikely to enter there: {}\n",
            dot16_node::log::list(&weak)
        );
    }
    terminal::print(&text)
}

/// A relay's link to its parent, or a mobile's to the cell that it hears best.
fn best_link<'a>(plan: &'a Plan, radio: &Radio) -> Option<(&'a Radio, LinkBudget)> {
    let serves = |cell: &&Radio| match radio.role {
        Role::Base => false,
        Role::Relay => radio.parent == Some(cell.id),
        Role::Mobile => cell.role != Role::Mobile,
    };
    let cells = plan.world.radios.iter().filter(serves);
    let links = cells.filter_map(|cell| Some((cell, link_budget(&plan.world, cell.id, radio.id)?)));
    links.max_by(|(_, a), (_, b)| a.dl_snr_db.total_cmp(&b.dl_snr_db))
}

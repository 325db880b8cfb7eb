//! `dot16 check` and `dot16 example`.

use anyhow::anyhow;
use dot16_conductor::{Forecast, table};
use dot16_scenario::examples;

use crate::failure::{Blame, Failure};
use crate::flags::ScenarioArgs;
use crate::terminal;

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
        "DL SINR dB",
    ];
    let forecast = Forecast::of(&plan);
    let mut rows = vec![head.map(String::from).to_vec()];
    for (radio, reach) in plan.world.radios.iter().zip(&forecast.links) {
        let [x, y] = radio.position;
        let cell = reach.as_ref().and_then(|reach| plan.node(reach.cell));
        let peer = cell.map_or(String::new(), |cell| cell.name.clone());
        let mut row = vec![radio.name.clone(), radio.role.key().into(), peer];
        row.extend([format!("{x:.0}, {y:.0}"), format!("{:.1}", radio.power_dbm)]);
        if let Some(reach) = reach {
            let link = reach.link;
            row.push(format!("{:.0}", link.distance_m));
            row.extend(
                [link.loss_db, link.dl_snr_db, link.ul_snr_db, reach.dl_sinr_db].map(|db| format!("{db:.1}")),
            );
        }
        rows.push(row);
    }

    let duration = plan.duration.map_or("endless".into(), |duration| format!("{} s", plan.seconds(duration)));
    let count = |count: usize, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let counts = [(plan.nodes.len(), "node"), (plan.flows.len(), "flow"), (plan.checks.len(), "check")];
    let mut text = format!(
        "{} is valid: {duration}, {} MHz, seed {}, {}\n\n{}\n\
         Each link is the best at the start. SNRs are mean values for a tone and an antenna, with the\n\
         sender's power spread over the whole band; an uplink gains by using a part of it. The SINR\n\
         counts interferers, and other cells as fully loaded.\n",
        plan.name,
        plan.numerology.bandwidth.mhz(),
        plan.seed,
        counts.map(|(number, noun)| count(number, noun)).join(", "),
        table(&rows, |column| column >= 3),
    );
    for warning in forecast.warnings.iter().chain(&plan.warnings) {
        text += &format!("warning: {warning}\n");
    }
    terminal::print(&text)
}

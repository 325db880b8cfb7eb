//! `dot16 map`.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::anyhow;
use clap::{Args, value_parser};
use dot16_conductor::{Ground, cell_colours};
use dot16_core::world::Role;
use dot16_plot::{CELL_COLOURS, Map, Mark, Symbol};
use dot16_scenario::{Plan, parse_duration};

use crate::failure::{Blame, Failure};
use crate::flags::ScenarioArgs;
use crate::terminal;

/// Mobiles are named if there are no more than this.
const MOST_NAMED_MOBILES: usize = 12;

#[derive(Args)]
pub struct MapArgs {
    #[command(flatten)]
    scenario: ScenarioArgs,
    /// The SVG file to write
    #[arg(long, value_name = "FILE.svg")]
    out: PathBuf,
    /// Count only the interferers that send at this time [default: all of them]
    #[arg(long, value_name = "T", value_parser = parse_duration)]
    at: Option<f64>,
    /// Squares along the longer side
    #[arg(long, value_name = "N", default_value_t = 130, value_parser = value_parser!(u16).range(10..=520))]
    resolution: u16,
}

pub fn map(args: &MapArgs) -> Result<(), Failure> {
    let file = args.out.display();
    if !args.out.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg")) {
        return Err(anyhow!("a map is an SVG file, so --out must end in .svg, which {file} does not"))
            .bad_input();
    }
    let plan = args.scenario.load()?;
    let at = args.at.map(|seconds| plan.samples(seconds));
    let Ground { origin, step_m, columns, squares } = Ground::of(&plan, args.resolution.into(), at);
    let mut sinrs: Vec<_> = squares.iter().flatten().map(|(_, db)| *db).collect();
    sinrs.sort_by(f64::total_cmp);
    let colours = cell_colours(&plan, CELL_COLOURS.len());
    let squares = squares.into_iter().map(|square| {
        let (cell, db) = square?;
        Some((colours[usize::from(cell.0) - 1]?, db))
    });
    let marks = marks(&plan, at);
    let map = Map { title: plan.name.clone(), origin, step_m, columns, squares: squares.collect(), marks };
    let svg = map.to_svg().broken()?;
    dot16_folder::write_whole(&args.out, |out| Ok(out.write_all(svg.as_bytes())?)).bad_input()?;
    let [low, median] = [20, 2].map(|part| sinrs.get(sinrs.len() / part).copied().unwrap_or(f64::NAN));
    terminal::print(&format!(
        "The map is in {file}, in squares of {step_m:.0} m. The SINR is over {low:.1} dB on 95% of it, and over \
         {median:.1} dB on half."
    ))
}

fn marks(plan: &Plan, at: Option<i64>) -> Vec<Mark> {
    let radios = || plan.world.radios.iter().take(plan.nodes.len());
    let mobiles = || radios().filter(|radio| radio.role == Role::Mobile);
    let are_named = mobiles().count() <= MOST_NAMED_MOBILES;
    let mobiles = mobiles().map(|radio| Mark {
        symbol: Symbol::Mobile,
        at: radio.position,
        label: if are_named { radio.name.clone() } else { String::new() },
    });
    let mut sites = BTreeSet::new();
    let cells =
        radios().filter(|radio| radio.role != Role::Mobile && sites.insert(&radio.site)).map(|radio| Mark {
            symbol: if radio.role == Role::Base { Symbol::Base } else { Symbol::Relay },
            at: radio.position,
            label: radio.site.clone(),
        });
    let sending =
        plan.world.interferers.iter().filter(|source| at.is_none_or(|at| source.active.contains(&at)));
    let interferers = sending.map(|source| Mark {
        symbol: Symbol::Interferer,
        at: source.position,
        label: source.name.clone(),
    });
    mobiles.chain(cells).chain(interferers).collect()
}

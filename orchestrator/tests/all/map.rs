//! The map of the ground, held to the link budgets that `dot16 check` gives.

use std::process::Command;

use dot16_conductor::{Forecast, Ground, cell_colours};
use dot16_scenario::{Overrides, Plan, Source, load};

const TOWN: &str = "channel.shadowing = '8dB'
    bs = [{ name = 'west' }, { name = 'east', position = [1000, 0] }]
    rs = [{ name = 'hill', parent = 'west', position = [0, 900] }]
    interferer = [{ name = 'radar', kind = 'noise', position = [900, 800], power = '30dBm', start = '1s' }]";

fn with_mobile_at([x, y]: [f64; 2]) -> Plan {
    let text = format!("{TOWN}\nms = [{{ name = 'car', position = [{x}, {y}] }}]");
    load(&Source::text("town", &text), &Overrides::default()).unwrap()
}

#[test]
fn a_square_has_the_link_of_a_mobile_that_stands_on_it() {
    let plan = with_mobile_at([500.0, 0.0]);
    let (quiet, jammed) = (Ground::of(&plan, 10, Some(0)), Ground::of(&plan, 10, None));
    for (index, square) in quiet.squares.iter().enumerate().step_by(7) {
        let counts = [index % quiet.columns, index / quiet.columns];
        let middle = [0, 1].map(|axis| quiet.origin[axis] + (counts[axis] as f64 + 0.5) * quiet.step_m);
        let reach = Forecast::of(&with_mobile_at(middle)).links.pop().flatten().unwrap();
        let (cell, db) = square.unwrap();
        assert!(cell == reach.cell && (db - reach.dl_sinr_db).abs() < 1e-6, "{square:?} {reach:?}");
    }
    let cells: std::collections::BTreeSet<_> =
        quiet.squares.iter().flatten().map(|square| square.0).collect();
    let losses = quiet.squares.iter().zip(&jammed.squares).map(|(a, b)| a.unwrap().1 - b.unwrap().1);
    assert!(cells.len() == 3 && losses.fold(0.0, f64::max) > 10.0);
    assert_eq!(cell_colours(&plan, 2), [Some(0), Some(1), Some(1), None]);
}

#[test]
fn the_command_writes_an_svg_and_refuses_other_files() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("town.toml"), TOWN).unwrap();
    let map = |out: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_dot16"));
        command
            .current_dir(&folder)
            .args(["map", "town.toml", "--resolution", "20", "--out", out])
            .output()
            .unwrap()
    };
    assert!(map("town.svg").status.success());
    let svg = std::fs::read_to_string(folder.path().join("town.svg")).unwrap();
    assert!(["west", "hill", "radar", "North (m)"].iter().all(|text| svg.lines().any(|line| line == *text)));
    for (out, cause) in [("town.toml", "must end in .svg"), ("none/town.svg", "cannot write none/town.svg")] {
        let refusal = map(out);
        assert!(refusal.status.code() == Some(2) && String::from_utf8_lossy(&refusal.stderr).contains(cause));
    }
}

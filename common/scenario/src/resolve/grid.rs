//! The hexagonal grid of sites: its points, how it wraps around, and mobiles that are dropped evenly over it.

use std::collections::BTreeMap;

use dot16_channel::{Budgets, plain_radio};
use dot16_core::NodeId;
use dot16_core::world::{Position, Radio, Role, World};
use dot16_dsp::stream;
use rand::Rng as _;

use super::channel::MOBILE_HEIGHT_M;
use super::towards;
use crate::error::Result;
use crate::keys::{BsKeys, MsKeys, Scenario};

const DEFAULT_SPACING_M: f64 = 1500.0;
/// No mobile is dropped nearer to a base station.
const KEEP_OUT_M: f64 = 35.0;
/// A drop is given up once this many points for each cell in a row have found none that still has room.
const ATTEMPTS_PER_CELL: usize = 300;

/// Each site of a `[[bs]]`: its steps east and north-east, and its position.
pub(super) fn sites(keys: &BsKeys) -> impl Iterator<Item = ((i32, i32), Position)> {
    let steps = hexagon().take(keys.sites.unwrap_or(1));
    steps.map(|step| (step, grid_position(keys.position, spacing_m(keys), step)))
}

fn spacing_m(keys: &BsKeys) -> f64 {
    keys.spacing.unwrap_or(DEFAULT_SPACING_M)
}

/// The step by which the grid repeats, if it is to.
pub(super) fn wrap(scenario: &Scenario) -> Result<Option<Position>> {
    let key = &scenario.channel.wrap_around;
    if !key.value {
        return Ok(None);
    }
    let mut steps = scenario.bs.iter().filter_map(|keys| {
        let rings = match keys.sites? {
            7 => 1,
            19 => 2,
            _ => return None,
        };
        Some(grid_position([0.0; 2], spacing_m(keys), (rings + 1, rings)))
    });
    let step = steps.next().ok_or_else(|| {
        key.origin.error("there is no grid to wrap around").help("give a [[bs]] `sites` = 7 or 19")
    })?;
    if steps.any(|other| other != step) {
        let refusal = key.origin.error("grids of different sizes cannot wrap around together");
        return Err(refusal.help("give them the same `sites` and `spacing`"));
    }
    Ok(Some(step))
}

/// Whether a mobile may be dropped at `point`.
pub(super) fn is_clear(world: &World, cells: &[Radio], point: Position) -> bool {
    cells.iter().all(|cell| cell.role != Role::Base || world.distance(cell.position, point) >= KEEP_OUT_M)
}

/// What to say of a disc in which no point [`is_clear`].
pub(super) fn no_room() -> String {
    format!("this disc has no room {KEEP_OUT_M}m or more from a base station")
}

/// For each base station's cell in turn, `each` points at which it is the best one on `carriers_hz`.
pub(super) fn drop_per_cell(
    scenario: &Scenario,
    world: &World,
    keys: &MsKeys,
    each: usize,
    carriers_hz: &[f64],
) -> Result<Vec<Position>> {
    let is_searched = |radio: &&Radio| radio.role == Role::Base && carriers_hz.contains(&radio.frequency_hz);
    let cells: Vec<_> = world.radios.iter().filter(is_searched).cloned().collect();
    if cells.is_empty() {
        return Err(keys.places.at("per_cell").error("no base station is on this group's `frequencies`"));
    }
    let probe = Radio {
        height_m: keys.height.unwrap_or(MOBILE_HEIGHT_M),
        gain_dbi: keys.gain,
        noise_figure_db: keys.noise_figure,
        ..plain_radio(NodeId(u16::MAX), &keys.name, Role::Mobile, carriers_hz[0])
    };
    let (id, radios) = (probe.id, [&cells[..], &[probe]].concat());
    let mut budgets = Budgets::new(&World { radios, ..world.clone() }, |_| None);
    let areas: Vec<_> =
        scenario.bs.iter().flat_map(|keys| sites(keys).map(|(_, site)| (site, spacing_m(keys)))).collect();

    let mut rng = stream(world.seed, &["drop", &keys.name]);
    let mut drops: BTreeMap<NodeId, Vec<Position>> = cells.iter().map(|cell| (cell.id, Vec::new())).collect();
    let mut misses = 0;
    while let Some(short) = cells.iter().find(|cell| drops[&cell.id].len() < each) {
        if misses > ATTEMPTS_PER_CELL * cells.len() {
            let fault = format!("`{}` is hardly anywhere the best cell", short.name);
            let help = "give it a place or a carrier of its own, or use `count` and `radius`";
            return Err(keys.places.at("per_cell").error(fault).help(help));
        }
        // A hexagon is three rhombuses that meet at its centre.
        let (site, spacing_m) = areas[rng.random_range(0..areas.len())];
        let (corner_deg, side_m) =
            (30.0 + 120.0 * f64::from(rng.random_range(0..3)), spacing_m / 3f64.sqrt());
        let along = towards(site, corner_deg, side_m * rng.random::<f64>());
        let point = towards(along, corner_deg + 120.0, side_m * rng.random::<f64>());
        budgets.place(id, point);
        let best = budgets.best_link(id, carriers_hz, 0, |_| true).and_then(|best| drops.get_mut(&best.cell));
        match best.filter(|points| points.len() < each && is_clear(world, &cells, point)) {
            Some(points) => {
                points.push(point);
                misses = 0;
            }
            None => misses += 1,
        }
    }
    Ok(drops.into_values().flatten().collect())
}

/// The steps east and north-east to each point of a hexagonal grid: the centre, then ring after ring,
/// anticlockwise from the east.
fn hexagon() -> impl Iterator<Item = (i32, i32)> {
    const CORNERS: [(i32, i32); 6] = [(1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)];
    let ring = |ring: i32| {
        (0..6 * ring).map(move |index| {
            let (side, along) = ((index / ring) as usize, index % ring);
            let (corner, edge) = (CORNERS[side], CORNERS[(side + 2) % 6]);
            (ring * corner.0 + along * edge.0, ring * corner.1 + along * edge.1)
        })
    };
    std::iter::once((0, 0)).chain((1..).flat_map(ring))
}

fn grid_position(centre: Position, spacing: f64, (east, north_east): (i32, i32)) -> Position {
    let (east, north_east) = (f64::from(east), f64::from(north_east));
    [centre[0] + spacing * (east + north_east / 2.0), centre[1] + spacing * north_east * 0.75f64.sqrt()]
}

//! The best cell and its SINR over the ground, by the link budget.

use dot16_channel::plain_radio;
use dot16_core::NodeId;
use dot16_core::world::{Position, Radio, Role};
use dot16_dsp::Sample;
use dot16_scenario::Plan;

use crate::coverage::budgets_in;

/// The ground reaches beyond the outermost nodes by this share of their extent, and by so many metres at least.
const MARGIN: f64 = 0.15;
const LEAST_MARGIN_M: f64 = 300.0;
/// Its shorter side is at least this share of its longer one.
const LEAST_ASPECT: f64 = 0.6;
/// A sector is taken to lie this far from its mast, when colours are chosen.
const SECTOR_REACH_M: f64 = 100.0;

/// A grid of squares over a plan's nodes.
#[derive(Debug, Clone, PartialEq)]
pub struct Ground {
    /// Its south-western corner.
    pub origin: Position,
    /// The side of a square.
    pub step_m: f64,
    /// Squares from west to east.
    pub columns: usize,
    /// For each square, in rows from the south: the best cell, and its downlink SINR in dB.
    pub squares: Vec<Option<(NodeId, f64)>>,
}

impl Ground {
    /// What the plan's first mobile would meet, with every cell where it starts and fully loaded. The longer side
    /// has `resolution` squares. The interferers are those that send `at` a time, or else all.
    pub fn of(plan: &Plan, resolution: usize, at: Option<Sample>) -> Self {
        let mut world = plan.world.clone();
        if at.is_none() {
            world.interferers.iter_mut().for_each(|source| source.active = 0..Sample::MAX);
        }
        let cells = world.radios.iter().filter(|radio| radio.role != Role::Mobile);
        let mut carriers: Vec<_> = cells.map(|cell| cell.frequency_hz).collect();
        carriers.sort_by(f64::total_cmp);
        carriers.dedup();
        // It has an identity of its own, so that no `[[link]]` applies to it.
        let id = NodeId(world.radios.last().map_or(1, |radio| radio.id.0 + 1));
        let probe = match world.radios.iter().find(|radio| radio.role == Role::Mobile) {
            Some(mobile) => Radio { id, ..mobile.clone() },
            None => Radio { noise_figure_db: 7.0, ..plain_radio(id, "", Role::Mobile, 0.0) },
        };
        world.radios.push(probe);
        let mut budgets = budgets_in(plan, &world);

        let (origin, size) = bounds(plan);
        let step_m = size[0].max(size[1]) / resolution as f64;
        let [columns, rows] = size.map(|side| (side / step_m).round().max(1.0) as usize);
        let square = |index: usize| {
            let middle = |axis: usize, count: usize| origin[axis] + (count as f64 + 0.5) * step_m;
            budgets.place(id, [middle(0, index % columns), middle(1, index / columns)]);
            let reach = budgets.best_link(id, &carriers, at.unwrap_or(0), |_| true)?;
            Some((reach.cell, reach.dl_sinr_db))
        };
        Self { origin, step_m, columns, squares: (0..columns * rows).map(square).collect() }
    }
}

/// The south-western corner and the size of the ground around the nodes and the interferers.
fn bounds(plan: &Plan) -> (Position, [f64; 2]) {
    let nodes = plan.world.radios.iter().take(plan.nodes.len()).map(|radio| radio.position);
    let all: Vec<_> = nodes.chain(plan.world.interferers.iter().map(|source| source.position)).collect();
    let ends = [0, 1].map(|axis| {
        let values = all.iter().map(|position| (position[axis], position[axis]));
        values.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default()
    });
    let extent = ends.map(|(least, most)| most - least);
    let longer = extent[0].max(extent[1]);
    let margins = 2.0 * (MARGIN * longer).max(LEAST_MARGIN_M);
    let size = extent.map(|side| (side + margins).max(LEAST_ASPECT * (longer + margins)));
    ([0, 1].map(|axis| ends[axis].0.midpoint(ends[axis].1) - size[axis] / 2.0), size)
}

/// For each of the plan's nodes, which of so many `colours` it has if it is a cell. Cells of one colour lie far apart.
pub fn cell_colours(plan: &Plan, colours: usize) -> Vec<Option<usize>> {
    let mut given: Vec<(Position, usize)> = Vec::new();
    let choose = |radio: &Radio| {
        if radio.role == Role::Mobile {
            return None;
        }
        let reach = radio.beamwidth_deg.map_or(0.0, |_| SECTOR_REACH_M);
        let (sin, cos) = radio.azimuth_deg.to_radians().sin_cos();
        let [x, y] = [radio.position[0] + reach * cos, radio.position[1] + reach * sin];
        let nearest = |colour: &usize| {
            let same = given.iter().filter(|(_, other)| other == colour);
            same.map(|(at, _)| (at[0] - x).hypot(at[1] - y)).fold(f64::INFINITY, f64::min)
        };
        let colour = (0..colours).rev().max_by(|a, b| nearest(a).total_cmp(&nearest(b)))?;
        given.push(([x, y], colour));
        Some(colour)
    };
    plan.world.radios.iter().take(plan.nodes.len()).map(choose).collect()
}

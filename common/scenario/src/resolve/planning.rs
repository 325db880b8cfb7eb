//! What an operator would plan by hand: cell IDs, neighbour lists and capacities.

use std::collections::BTreeSet;

use dot16_access::Air;
use dot16_core::config::Neighbour;
use dot16_core::world::{Motion, PathLoss, Position, Radio, Role, World, WorldChange};
use dot16_core::{Command, NodeId};

use super::towards;
use crate::error::Result;
use crate::keys::{CELL_IDS, MAX_CAPACITY};
use crate::plan::{Action, NodeConfig, Plan, SHORT_RANGE_M};
use crate::read::kind::Places;

/// Any cell has room for this many mobiles, if the scenario has them.
const LEAST_CAPACITY: usize = 16;

/// What the scenario asks of one cell.
pub(super) struct CellRequest {
    pub cell_id: Option<u8>,
    pub capacity: Option<u16>,
    /// Which sector of its site it is, from 0.
    pub sector: Option<u8>,
    /// Whether `long_range` is left to be planned.
    pub plan_range: bool,
    pub places: Places,
}

/// Completes the configuration of each cell. `requests` has one entry for each, in order of identity.
pub(super) fn plan_cells(plan: &mut Plan, requests: &[CellRequest]) -> Result<()> {
    let cells = &plan.world.radios[..requests.len()];
    let ids = cell_ids(&plan.world, cells, requests)?;
    let capacities = capacities(plan, cells);
    let distant = cells_with_distant_mobiles(&plan.world, cells);
    for (index, (node, radio)) in plan.nodes.iter_mut().zip(cells).enumerate() {
        if let (NodeConfig::Relay(relay), Some(parent)) = (&mut node.config, radio.parent) {
            relay.parent_cell_id = ids[usize::from(parent.0) - 1];
        }
        let Some(cell) = node.cell_mut() else { continue };
        let mut others: Vec<_> = cells.iter().zip(&ids).filter(|(other, _)| other.id != radio.id).collect();
        others.sort_by_key(|(other, _)| plan.world.distance(centre(other), centre(radio)).round() as u64);
        cell.neighbours = others
            .iter()
            .map(|&(other, &cell_id)| Neighbour {
                id: other.id,
                cell_id,
                frequency_hz: other.frequency_hz,
                parent: other.parent,
            })
            .collect();
        cell.cell_id = ids[index];
        cell.air.long_range |= requests[index].plan_range && distant.contains(&radio.id);
        cell.capacity = requests[index].capacity.unwrap_or(capacities[index]);
        Air::for_cell(cell, 0).map_err(|cause| {
            let refusal = requests[index]
                .places
                .at("air")
                .error(format!("`{}` cannot lay out its frames: {cause}", radio.name));
            refusal
                .help("give its uplink more room, by `ul_subchannels`, `long_range`, `dl_ul` or `bandwidth`")
        })?;
    }
    Ok(())
}

/// A point that stands for a cell's area: its mast, or a little way along a sector's beam.
pub(super) fn centre(cell: &Radio) -> Position {
    cell.beamwidth_deg.map_or(cell.position, |_| towards(cell.position, cell.azimuth_deg, 20.0))
}

/// Cells whose IDs are equal modulo 3 share their SCH's tones and their reuse partition. Each cell in turn,
/// the one with the clearest choice first, takes the remainder that the cells around it use least.
fn cell_ids(world: &World, cells: &[Radio], requests: &[CellRequest]) -> Result<Vec<u8>> {
    let mut ids: Vec<Option<u8>> = vec![None; cells.len()];
    let mut crowding = vec![[0.0f64; 3]; cells.len()];
    // Rounded, so that symmetric cells tie.
    let order = |crowding: f64| (crowding as f32).to_bits();
    let urgency = |request: &CellRequest, mut crowding: [f64; 3]| {
        crowding.sort_by(f64::total_cmp);
        (
            request.cell_id.is_some(),
            request.sector.is_some(),
            order(crowding[1] - crowding[0]),
            order(crowding[2]),
        )
    };
    loop {
        let waiting = (0..cells.len()).rev().filter(|&index| ids[index].is_none());
        let Some(index) = waiting.max_by_key(|&index| urgency(&requests[index], crowding[index])) else {
            return Ok(ids.into_iter().flatten().collect());
        };
        let (cell, request) = (&cells[index], &requests[index]);
        let is_co_channel = |other: &Radio| other.frequency_hz == cell.frequency_hz;
        let holder =
            |id: u8| cells.iter().zip(&ids).find(|&(other, held)| *held == Some(id) && is_co_channel(other));
        let rank = |&id: &u8| {
            let is_off_sector = request.sector.is_some_and(|sector| id % 3 != sector);
            (is_off_sector, order(crowding[index][usize::from(id % 3)]), ids.contains(&Some(id)))
        };
        let id = request
            .cell_id
            .or_else(|| (0..CELL_IDS).filter(|&id| holder(id).is_none()).min_by_key(rank))
            .ok_or_else(|| {
                let fault = format!("all {CELL_IDS} cell IDs of the carrier of `{}` are taken", cell.name);
                request.places.at("name").error(fault).help("move some cells to another frequency")
            })?;
        if let Some((other, _)) = holder(id) {
            let fault = format!("`{}` and `{}` have cell ID {id} on the same carrier", other.name, cell.name);
            return Err(request
                .places
                .at("cell_id")
                .error(fault)
                .help("change one, or leave `cell_id` out to have it planned"));
        }
        ids[index] = Some(id);
        for (other, crowding) in cells.iter().zip(&mut crowding).filter(|(other, _)| is_co_channel(other)) {
            crowding[usize::from(id % 3)] += world.distance(centre(other), centre(cell)).max(1.0).powi(-4);
        }
    }
}

/// The cells that are nearest to a mobile beyond the short range, where only free space or a `[[link]]` carries.
fn cells_with_distant_mobiles(world: &World, cells: &[Radio]) -> BTreeSet<NodeId> {
    let linked: BTreeSet<_> = world.links.iter().flat_map(|link| link.between).collect();
    let mobiles = world.radios[cells.len()..]
        .iter()
        .filter(|mobile| world.path_loss == PathLoss::FreeSpace || linked.contains(&mobile.id));
    let nearest = mobiles.filter_map(|mobile| {
        cells
            .iter()
            .map(|cell| (world.distance(centre(cell), mobile.position), cell.id))
            .min_by(|a, b| a.0.total_cmp(&b.0))
    });
    nearest.filter(|(metres, _)| *metres > SHORT_RANGE_M).map(|(_, cell)| cell).collect()
}

/// Feedback channels cost uplink capacity, so a cell is sized for twice the mobiles that are nearest to it,
/// and for every mobile that may turn up from elsewhere.
fn capacities(plan: &Plan, cells: &[Radio]) -> Vec<u16> {
    let mobiles = &plan.world.radios[cells.len()..];
    let mut unsettled: BTreeSet<NodeId> = plan.world.links.iter().flat_map(|link| link.between).collect();
    let mut cells_change =
        cells.iter().any(|cell| cell.role == Role::Relay || cell.frequency_hz != cells[0].frequency_hz);
    for event in plan.events.iter().filter(|event| !event.was_live) {
        match &event.action {
            Action::SetWeight(..) | Action::SetFlow(..) => {}
            Action::Command(node, Command::Handover(_)) => unsettled.extend([*node]),
            Action::World(WorldChange::SetLink(link)) => unsettled.extend(link.between),
            Action::World(WorldChange::Move { node, .. }) if usize::from(node.0) > cells.len() => {
                unsettled.extend([*node])
            }
            Action::Command(node, _)
            | Action::Kill(node)
            | Action::Restart(node)
            | Action::World(WorldChange::Move { node, .. }) => {
                cells_change |= usize::from(node.0) <= cells.len();
            }
        }
    }
    let mut needs = vec![0; cells.len()];
    for mobile in mobiles {
        let reach = |cell: &Radio| plan.world.distance(centre(cell), mobile.position);
        let nearest = cells.iter().map(reach).fold(f64::INFINITY, f64::min);
        let roams = cells_change || mobile.motion != Motion::Fixed || unsettled.contains(&mobile.id);
        for (need, cell) in needs.iter_mut().zip(cells) {
            *need += if reach(cell) == nearest { 2 } else { usize::from(roams) };
        }
    }
    needs
        .iter()
        .map(|&need| need.max(LEAST_CAPACITY).min(mobiles.len()).clamp(1, MAX_CAPACITY.into()) as u16)
        .collect()
}

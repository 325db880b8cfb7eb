//! Mobiles and their groups.

use dot16_core::Tracing;
use dot16_core::config::MobileConfig;
use dot16_core::world::{HALF_WAVELENGTH, Position, Radio, Role};
use dot16_dsp::stream;
use rand::Rng as _;

use super::channel::{self, MOBILE_HEIGHT_M};
use super::motion::{Course, Travel, draw_clock, script_power, shifted};
use super::{Deployment, grid, too_many, towards};
use crate::error::Result;
use crate::keys::{Arrival, MsKeys};
use crate::limits::{CELLS, MOBILES};
use crate::plan::NodeConfig;
use crate::read::movement::Wishes;

const WALKING_MPS: f64 = 3.0 * (1.0 / 3.6);
const DROP_ATTEMPTS: usize = 1000;

impl Deployment<'_> {
    pub(super) fn add_mobiles(&mut self) -> Result<()> {
        let cells = self.plan.world.radios.clone();
        self.scenario.ms.iter().try_for_each(|keys| self.add_group(keys, &cells))
    }

    fn add_group(&mut self, keys: &MsKeys, cells: &[Radio]) -> Result<()> {
        let MsKeys { position, speed, route, r#loop, roam, trace, places, .. } = keys;
        let speed = speed.unwrap_or(if trace.is_some() { 0.0 } else { WALKING_MPS });
        let wishes = Wishes {
            id: keys.trace_id.as_deref(),
            origin: self.scenario.origin,
            speed_mps: Some(speed).filter(|&speed| speed > 0.0),
            start_s: keys.trace_start.unwrap_or(0.0),
        };
        let travel =
            Travel { position: *position, speed, route, r#loop: *r#loop, roam: *roam, trace, wishes, places };
        let frequencies_hz = carriers(keys, cells)?;
        let fading =
            keys.fading.as_ref().map(|key| channel::fading(&self.plan.world.profiles, key)).transpose()?;
        let courses = match keys.per_cell {
            Some(each) => self.courses_per_cell(keys, each, &travel, &frequencies_hz)?,
            None => self.routes.courses(&self.plan, &travel, keys.count.unwrap_or(1))?,
        };
        let has_movers = courses.len() > 1;
        if has_movers {
            places.refuse(&["count"], "beside a `trace` of several movers")?;
        }
        let count = keys.count.unwrap_or(courses.len());
        if self.plan.nodes.len() - cells.len() + count > MOBILES {
            return Err(too_many(
                places.at(if keys.per_cell.is_some() { "per_cell" } else { "count" }),
                "mobiles",
                MOBILES,
            ));
        }
        let group = (keys.count.or(keys.per_cell).is_some() || has_movers).then_some(keys.name.as_str());
        if let Some(group) = group {
            self.names.claim_for_radio(group, places.at("name"))?;
        }
        for member in 0..count {
            let name = group.map_or_else(|| keys.name.clone(), |group| format!("{group}-{}", member + 1));
            let Course { start: centre, motion, present } = &courses[member % courses.len()];
            let position = self.drop_near(*centre, keys, &name, cells)?;
            let (seed, clock_error_ppm, clock_offset) = draw_clock(&self.plan, &name, keys.clock_error);
            let id = self.next_id();
            let arrival = self.arrival(keys, &name, member as f64 / count as f64)?;
            let starts_off = script_power(&mut self.plan, id, arrival, keys.stay, present);
            let radio = Radio {
                id,
                site: name.clone(),
                name,
                role: Role::Mobile,
                parent: None,
                antennas: 2,
                antenna_spacing: HALF_WAVELENGTH,
                fading,
                azimuth_deg: 0.0,
                gain_dbi: keys.gain,
                beamwidth_deg: None,
                power_dbm: keys.power,
                frequency_hz: frequencies_hz[0],
                noise_figure_db: keys.noise_figure,
                clock_error_ppm,
                clock_offset,
                position,
                height_m: keys.height.unwrap_or(MOBILE_HEIGHT_M),
                speed_mps: speed,
                motion: shifted(motion, [position[0] - centre[0], position[1] - centre[1]]),
            };
            let config = MobileConfig {
                id,
                seed,
                front_end: self.plan.numerology.bandwidth,
                frequencies_hz: frequencies_hz.clone(),
                power_dbm: keys.power as f32,
                enhanced_ul_ack: keys.enhanced_ul_ack,
                starts_off,
                flows: Vec::new(),
                tracing: Tracing::default(),
            };
            self.add_node(radio, group, NodeConfig::Mobile(config), places.at("name"))?;
        }
        Ok(())
    }

    /// A course for each member of a group that has `each` in every cell.
    fn courses_per_cell(
        &mut self,
        keys: &MsKeys,
        each: usize,
        travel: &Travel,
        carriers_hz: &[f64],
    ) -> Result<Vec<Course>> {
        keys.places.refuse(&["count", "position", "radius", "route", "trace"], "beside `per_cell`")?;
        if each * self.plan.world.radios.iter().filter(|radio| radio.role == Role::Base).count() > MOBILES {
            return Err(too_many(keys.places.at("per_cell"), "mobiles", MOBILES));
        }
        let mut courses = Vec::new();
        for point in grid::drop_per_cell(self.scenario, &self.plan.world, keys, each, carriers_hz)? {
            courses.extend(self.routes.courses(
                &self.plan,
                &Travel { position: Some(point), ..*travel },
                1,
            )?);
        }
        Ok(courses)
    }

    /// A point drawn evenly from the group's disc, clear of every base station.
    fn drop_near(&self, centre: Position, keys: &MsKeys, name: &str, cells: &[Radio]) -> Result<Position> {
        let Some(radius) = keys.radius.filter(|&radius| radius > 0.0) else { return Ok(centre) };
        let mut rng = stream(self.plan.seed, &["drop", name]);
        let draw = || towards(centre, rng.random_range(0.0..360.0), radius * rng.random::<f64>().sqrt());
        let is_clear = |point: &Position| grid::is_clear(&self.plan.world, cells, *point);
        std::iter::repeat_with(draw).take(DROP_ATTEMPTS).find(is_clear).ok_or_else(|| {
            keys.places.at("radius").error(grid::no_room()).help("widen it, or move its position")
        })
    }

    /// When a member is powered on, in seconds. `turn` is the share of the group that comes before it.
    fn arrival(&self, keys: &MsKeys, name: &str, turn: f64) -> Result<f64> {
        let share = match keys.arrival {
            Arrival::AtOnce => {
                return keys.places.refuse(&["over"], "when `arrival` is at-once").map(|()| keys.start);
            }
            Arrival::Ramp => turn,
            Arrival::Random => stream(self.plan.seed, &["arrival", name]).random(),
        };
        let over = keys.over.ok_or_else(|| {
            keys.places.at("arrival").error("this arrival takes time").help("add it, as in over = \"2s\"")
        })?;
        Ok(keys.start + share * over)
    }
}

/// The carriers that a mobile searches; at least one.
fn carriers(keys: &MsKeys, cells: &[Radio]) -> Result<Vec<f64>> {
    let all =
        keys.frequencies.clone().unwrap_or_else(|| cells.iter().map(|cell| cell.frequency_hz).collect());
    if !(1..=CELLS).contains(&all.len()) {
        return Err(keys.places.at("frequencies").error(format!("a mobile searches 1 to {CELLS} carriers")));
    }
    let mut distinct = Vec::new();
    for carrier in all.into_iter().map(f64::round) {
        if !distinct.contains(&carrier) {
            distinct.push(carrier);
        }
    }
    Ok(distinct)
}

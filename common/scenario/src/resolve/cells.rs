//! Base stations and relays.

use dot16_core::config::{AirOptions, CellConfig, HandoverOptions};
use dot16_core::relay::{MAX_DISTANCE_M, MAX_RELAYS_PER_5MHZ, RelayConfig, ZoneConfig};
use dot16_core::world::{HALF_WAVELENGTH, Motion, Position, Radio, Role};
use dot16_core::{NodeId, Tracing};
use dot16_dsp::Sample;
use dot16_phy::numerology::FRAMES_PER_SECOND;

use super::channel::{MAST_HEIGHT_M, RELAY_HEIGHT_M};
use super::conflicts::{Conflict, conflict};
use super::motion::{Course, Travel, draw_clock, script_power};
use super::names::Wanted;
use super::planning::{CellRequest, centre};
use super::{Deployment, grid, too_many};
use crate::error::{Error, Result};
use crate::keys::{AirKeys, BsKeys, CELL_IDS, HandoverKeys, RsKeys, ZoneKeys};
use crate::limits::CELLS;
use crate::plan::NodeConfig;
use crate::read::kind::Places;
use crate::read::movement::Wishes;

const SECTOR_BEAMWIDTH_DEG: f64 = 70.0;

impl Deployment<'_> {
    /// Adds every cell, and returns what was asked of each. IDs, capacities and neighbours are left to be planned.
    pub(super) fn add_cells(&mut self) -> Result<Vec<CellRequest>> {
        let scenario = self.scenario;
        if scenario.bs.is_empty() {
            return Err(Error::new("the scenario has no base station").help("add a [[bs]] table with a name"));
        }
        let mut requests = Vec::new();
        let mut owners = Vec::new();
        for keys in &scenario.bs {
            self.add_base_station(keys, &mut requests)?;
            owners.resize(requests.len(), keys);
        }
        for keys in &scenario.rs {
            self.add_relay(keys, &owners)?;
            requests.push(CellRequest {
                cell_id: keys.cell_id,
                capacity: keys.capacity,
                sector: None,
                plan_range: false,
                places: keys.places.clone(),
            });
        }
        Ok(requests)
    }

    fn add_base_station(&mut self, keys: &BsKeys, requests: &mut Vec<CellRequest>) -> Result<()> {
        let origin = keys.places.at("name");
        let carriers = self.carriers(keys)?;
        let cells = keys.sites.unwrap_or(1) * keys.sectors;
        if keys.cell_id.is_some_and(|first| usize::from(first) + cells > CELL_IDS.into()) {
            return Err(keys
                .places
                .at("cell_id")
                .error(format!("{cells} cells that count up from here pass {}", CELL_IDS - 1)));
        }
        match keys.sites {
            Some(_) => self.names.claim_for_radio(&keys.name, origin)?,
            None => keys.places.refuse(&["spacing"], "without `sites`")?,
        }
        for (index, (step, position)) in grid::sites(keys).enumerate() {
            let site =
                keys.sites.map_or_else(|| keys.name.clone(), |_| format!("{}-{}", keys.name, index + 1));
            let group = (keys.sectors > 1).then_some(site.as_str());
            if let Some(site) = group {
                self.names.claim_for_radio(site, origin)?;
            }
            for sector in 0..keys.sectors {
                let nth = index * keys.sectors + sector;
                let turn = if group.is_none() && carriers.len() == 3 {
                    (step.0 - step.1).rem_euclid(3) as usize
                } else {
                    nth
                };
                let radio = Radio {
                    id: self.next_id(),
                    name: group.map_or_else(|| site.clone(), |site| format!("{site}-{}", sector + 1)),
                    site: site.clone(),
                    role: Role::Base,
                    parent: None,
                    antennas: keys.antennas,
                    antenna_spacing: keys.antenna_spacing,
                    fading: None,
                    azimuth_deg: keys.azimuth + 120.0 * sector as f64,
                    gain_dbi: keys.gain.unwrap_or(if group.is_some() { 17.0 } else { 11.0 }),
                    beamwidth_deg: group.map(|_| SECTOR_BEAMWIDTH_DEG),
                    power_dbm: keys.power,
                    frequency_hz: carriers[turn % carriers.len()],
                    noise_figure_db: keys.noise_figure,
                    clock_error_ppm: 0.0,
                    clock_offset: -((self.plan.numerology.rtg() / 2) as Sample),
                    position,
                    height_m: keys.height.unwrap_or(MAST_HEIGHT_M),
                    speed_mps: 0.0,
                    motion: Motion::Fixed,
                };
                let cell =
                    self.cell_config(&radio, keys.air.as_ref(), keys.handover.as_ref(), &keys.places)?;
                self.add_node(radio, group, NodeConfig::Cell(cell), origin)?;
                requests.push(CellRequest {
                    cell_id: keys.cell_id.map(|first| first + nth as u8),
                    capacity: keys.capacity,
                    sector: group.map(|_| sector as u8),
                    plan_range: keys.air.as_ref().unwrap_or(&self.scenario.air).long_range.is_none(),
                    places: keys.places.clone(),
                });
            }
        }
        Ok(())
    }

    fn carriers(&self, keys: &BsKeys) -> Result<Vec<f64>> {
        let Some(carriers) = &keys.frequencies else {
            return Ok(vec![keys.frequency.unwrap_or(self.scenario.radio.frequency).round()]);
        };
        keys.places.refuse(&["frequency"], "beside `frequencies`")?;
        let cells = keys.sites.unwrap_or(1) * keys.sectors;
        if !(1..=cells).contains(&carriers.len()) {
            let refusal = keys
                .places
                .at("frequencies")
                .error(format!("{} carriers cannot be shared among {cells} cells", carriers.len()));
            return Err(
                refusal.help("a cell has one carrier; for two at one place, add a second [[bs]] there")
            );
        }
        Ok(carriers.iter().map(|carrier| carrier.round()).collect())
    }

    /// `owners` holds the `[[bs]]` of each base station's cell.
    fn add_relay(&mut self, keys: &RsKeys, owners: &[&BsKeys]) -> Result<()> {
        let RsKeys { position, speed, route, r#loop, roam, trace, places, .. } = keys;
        let wishes = Wishes {
            id: keys.trace_id.as_deref(),
            origin: self.scenario.origin,
            speed_mps: Some(*speed).filter(|&speed| speed > 0.0),
            start_s: keys.trace_start.unwrap_or(0.0),
        };
        let travel = Travel {
            position: *position,
            speed: *speed,
            route,
            r#loop: *r#loop,
            roam: *roam,
            trace,
            wishes,
            places,
        };
        let courses = self.routes.courses(&self.plan, &travel, 1)?;
        let [Course { start: position, motion, present }] = courses.try_into().map_err(|all: Vec<_>| {
            let fault = format!("this file has {} movers, and a relay follows one", all.len());
            places.at("trace").error(fault).help("pick it with `trace_id`")
        })?;
        let parent = self.parent(keys, position)?;
        let (parent, parent_frequency_hz) = (parent.id, parent.frequency_hz);
        self.open_zone(parent, owners[usize::from(parent.0) - 1], keys)?;
        let (seed, clock_error_ppm, clock_offset) = draw_clock(&self.plan, &keys.name, keys.clock_error);
        let radio = Radio {
            id: self.next_id(),
            name: keys.name.clone(),
            site: keys.name.clone(),
            role: Role::Relay,
            parent: Some(parent),
            antennas: 2,
            antenna_spacing: HALF_WAVELENGTH,
            fading: None,
            azimuth_deg: 0.0,
            gain_dbi: keys.gain,
            beamwidth_deg: None,
            power_dbm: keys.power,
            frequency_hz: keys.frequency.map_or(parent_frequency_hz, f64::round),
            noise_figure_db: keys.noise_figure,
            clock_error_ppm,
            clock_offset,
            position,
            height_m: keys.height.unwrap_or(RELAY_HEIGHT_M),
            speed_mps: keys.speed,
            motion,
        };
        let cell = self.cell_config(&radio, keys.air.as_ref(), keys.handover.as_ref(), places)?;
        let starts_off = script_power(&mut self.plan, radio.id, keys.start, None, &present);
        let relay = RelayConfig { cell, seed, parent_cell_id: 0, parent_frequency_hz, starts_off };
        self.add_node(radio, None, NodeConfig::Relay(relay), places.at("name"))
    }

    /// The parent of a relay at `position`.
    fn parent(&self, keys: &RsKeys, position: Position) -> Result<&Radio> {
        let cells = Wanted::BASE.all(&self.plan, &keys.parent, keys.places.at("parent"))?;
        let radio = |index: usize| &self.plan.world.radios[usize::from(cells[index].id.0) - 1];
        let distance = |a, b| self.plan.world.distance(a, b);
        let nearer = |a: &Radio, b: &Radio| distance(centre(a), position) < distance(centre(b), position);
        let parent = (1..cells.len())
            .map(radio)
            .fold(radio(0), |best, next| if nearer(next, best) { next } else { best });
        let metres = distance(parent.position, position);
        if metres > MAX_DISTANCE_M {
            let refusal =
                keys.places.at("position").error(format!("the relay is {metres:.0}m from its parent"));
            return Err(refusal.help(format!("the relay zone's timing allows {MAX_DISTANCE_M}m at most")));
        }
        Ok(parent)
    }

    /// Makes room for one more relay at `parent`.
    fn open_zone(&mut self, parent: NodeId, owner: &BsKeys, relay: &RsKeys) -> Result<()> {
        let numerology = self.plan.numerology;
        let most = MAX_RELAYS_PER_5MHZ * numerology.bandwidth.scale();
        if self.plan.world.radios.iter().filter(|radio| radio.parent == Some(parent)).count() == most {
            return Err(too_many(relay.places.at("parent"), "relays for one parent at this bandwidth", most));
        }
        let keys = owner.relay_zone.as_ref().unwrap_or(&self.scenario.relay_zone);
        let zone = zone_config(keys);
        zone.validate(numerology).map_err(|cause| keys.places.at("slots").error(cause.to_string()))?;
        if let Some(cell) = self.plan.nodes[usize::from(parent.0) - 1].cell_mut() {
            cell.relay_zone = Some(zone);
        }
        Ok(())
    }

    fn cell_config(
        &self,
        radio: &Radio,
        air: Option<&AirKeys>,
        handover: Option<&HandoverKeys>,
        places: &Places,
    ) -> Result<CellConfig> {
        if self.plan.nodes.len() == CELLS {
            return Err(too_many(places.at("name"), "cells", CELLS));
        }
        self.refuse_overlap(radio, places)?;
        let handover = handover.unwrap_or(&self.scenario.handover);
        Ok(CellConfig {
            id: radio.id,
            numerology: self.plan.numerology,
            frequency_hz: radio.frequency_hz,
            cell_id: 0,
            power_dbm: radio.power_dbm as f32,
            antennas: radio.antennas,
            noise_figure_db: radio.noise_figure_db as f32,
            capacity: 0,
            relay_zone: None,
            tracing: Tracing::default(),
            air: self.air_options(air.unwrap_or(&self.scenario.air))?,
            reuse: self.scenario.radio.reuse,
            handover: HandoverOptions {
                initiator: handover.initiator,
                hysteresis_db: handover.hysteresis.round() as u8,
                time_to_trigger_ms: (handover.time_to_trigger * 1e3).round() as u16,
            },
            neighbours: Vec::new(),
            backhaul_frames: (2.0 * self.scenario.backhaul.latency * f64::from(FRAMES_PER_SECOND)).round()
                as u8,
        })
    }

    /// The channel models carriers that coincide or lie apart, but not leakage between them.
    fn refuse_overlap(&self, radio: &Radio, places: &Places) -> Result<()> {
        let width_mhz = self.plan.numerology.bandwidth.mhz() as f64;
        let apart_mhz = |other: &Radio| (other.frequency_hz - radio.frequency_hz).abs() / 1e6;
        let overlaps = |other: &&Radio| apart_mhz(other) > 0.0 && apart_mhz(other) < width_mhz;
        self.plan.world.radios.iter().find(overlaps).map_or(Ok(()), |other| {
            let (this, that) = (&radio.name, &other.name);
            let fault =
                format!("the carrier of `{this}` overlaps that of `{that}`, {}MHz away", apart_mhz(other));
            Err(places
                .at("frequency")
                .error(fault)
                .help(format!("make them equal, or {width_mhz}MHz or more apart")))
        })
    }

    fn air_options(&self, keys: &AirKeys) -> Result<AirOptions> {
        let mut ul_subchannels = keys.ul_subchannels.clone();
        if let Some(used) = &mut ul_subchannels {
            used.sort_unstable();
            used.dedup();
            let all = self.plan.numerology.bandwidth.prus();
            if used.is_empty() || used.iter().any(|&subchannel| usize::from(subchannel) >= all) {
                let fault = format!("choose among the subchannels 0 to {}", all - 1);
                return Err(keys.places.at("ul_subchannels").error(fault));
            }
        }
        let air = AirOptions {
            dlach_quarter_rate: keys.dlach_rate,
            short_bch: keys.bch_coverage,
            small_tiles: keys.ul_tiles,
            ul_subchannels,
            max_retransmissions: keys.max_retransmissions,
            target_error_rate: keys.target_error_rate as f32,
            dl_mcs: keys.dl_mcs,
            ul_mcs: keys.ul_mcs,
            long_tti: keys.long_tti,
            uscch_period: keys.uscch_period,
            long_range: keys.long_range.unwrap_or(false),
            mimo: keys.mimo,
            subbands: keys.subbands,
            amc_zone: keys.amc_zone,
            scheduler: keys.scheduler.into(),
        };
        match conflict(&air, self.scenario.radio.reuse, self.plan.numerology.bandwidth) {
            Some(Conflict { key, fault, help }) => Err(keys.places.at(key).error(fault).help(help)),
            None => Ok(air),
        }
    }
}

pub(super) fn zone_config(keys: &ZoneKeys) -> ZoneConfig {
    ZoneConfig {
        narrow_slots: keys.slots,
        sharing: keys.sharing,
        harq: std::array::from_fn(|burst| keys.harq_bursts.contains(&(burst + 1))),
        bursts: keys.bursts,
        burst_partitions: keys.burst_partitions,
        max_diuc: keys.max_diuc,
        dt_us: (keys.dt * 1e6) as f32,
        df_hz: keys.df as f32,
        ranging_period_frames: (keys.ranging_period * f64::from(FRAMES_PER_SECOND)).round() as u16,
    }
}

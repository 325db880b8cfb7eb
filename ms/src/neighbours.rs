//! Measures the advertised cells on their S-SCH.

use std::ops::Range;

use dot16_core::NodeId;
use dot16_dsp::{IqBlock, Sample, to_db};
use dot16_mac::message::{Measurement, NbrAdv, Quality, Station};
use dot16_phy::numerology::{Numerology, SUPERFRAME};
use dot16_phy::sync::{Meter, Sighting};

use crate::scanner::Scanner;
use crate::tracker::Tracker;

/// Each measurement takes so many of the strongest neighbours, and so many others in their turn.
const STRONGEST: usize = 2;
const IN_TURN: usize = 2;
/// Levels are running means of at most so many measurements; fewer on other carriers, where they are rare.
const MEMORY: u8 = 6;
const OTHER_CARRIER_MEMORY: u8 = 2;
/// A cell that is not detected counts as at least this far under the serving one, and at most twice as far:
/// its power may be measured as zero, which would drag its mean down for long.
const UNHEARD_DB: f32 = 20.0;
/// Frames between a large cell's searches for neighbours on its own carrier, unless a handover waits for one.
const SEARCH_FRAMES: u32 = 16;

/// A mean of decibels.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Level {
    pub dbm: f32,
    pub measurements: u8,
}

impl Level {
    fn add(&mut self, dbm: f32, memory: u8) {
        self.measurements = self.measurements.saturating_add(1);
        self.dbm += (dbm - self.dbm) / f32::from(self.measurements.min(memory));
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Neighbour {
    pub id: NodeId,
    pub cell_id: u8,
    /// `None` on the serving cell's carrier.
    pub carrier_hz: Option<f64>,
    /// Its power per tone and antenna.
    pub level: Level,
    /// Samples by which its frames came after the serving cell's; `None` if it was not detected last time.
    pub delay: Option<Sample>,
    /// Frames for which it has been better than the serving cell.
    pub better_for: u32,
}

pub(crate) struct Neighbours {
    pub cells: Vec<Neighbour>,
    pub serving: Level,
    /// A cell to measure at every chance, as a handover waits for it.
    pub focus: Option<NodeId>,
    turn: usize,
    gaps: usize,
    numerology: Numerology,
    meter: Meter,
}

impl Neighbours {
    pub fn new(numerology: Numerology) -> Self {
        let meter = Meter::new(numerology.bandwidth);
        Self {
            cells: Vec::new(),
            serving: Level::default(),
            focus: None,
            turn: 0,
            gaps: 0,
            numerology,
            meter,
        }
    }

    pub fn learn(&mut self, advertisement: &NbrAdv) {
        for cell in &advertisement.neighbours {
            let carrier_hz = cell.frequency_khz.map(|khz| f64::from(khz) * 1e3);
            self.add(NodeId::from_address(cell.bs_id), cell.preamble_index, carrier_hz);
        }
    }

    pub fn add(&mut self, id: NodeId, cell_id: u8, carrier_hz: Option<f64>) {
        if self.get(id).is_none() {
            self.cells.push(Neighbour {
                id,
                cell_id,
                carrier_hz,
                level: Level::default(),
                delay: None,
                better_for: 0,
            });
        }
    }

    pub fn get(&self, id: NodeId) -> Option<&Neighbour> {
        self.cells.iter().find(|cell| cell.id == id)
    }

    /// The carrier to measure in the next gap.
    pub fn other_carrier_hz(&self) -> Option<f64> {
        let mut carriers: Vec<f64> = self.cells.iter().filter_map(|cell| cell.carrier_hz).collect();
        carriers.sort_by(f64::total_cmp);
        carriers.dedup();
        let focused = self.focus.and_then(|id| self.get(id)?.carrier_hz);
        focused.or_else(|| carriers.get(self.gaps.checked_rem(carriers.len())?).copied())
    }

    /// Measures on the loaded frame. Frames 2 and 3 are used: they have an S-SCH, from either antenna in turn.
    ///
    /// `delays` is given in a large cell, where neighbours' frames can come too early or late for the tracker.
    pub fn measure(&mut self, tracker: &Tracker, heard: &[IqBlock], delays: Option<Range<Sample>>) {
        if self.cells.is_empty() || tracker.frame % SUPERFRAME < 2 {
            return;
        }
        let chosen = self.choose(None);
        let serving = std::iter::once(tracker.layout().info().cell_id);
        let ids: Vec<u8> = serving.chain(chosen.iter().map(|&index| self.cells[index].cell_id)).collect();
        let mut sightings = self.meter.measure_each(&tracker.receiver.sch(), &ids);
        if let Some(delays) = delays {
            let searches = self.focus.is_some() || tracker.frame % SEARCH_FRAMES == 2;
            self.look_further(&chosen, &mut sightings[1..], heard, tracker.start, searches.then_some(delays));
        }
        self.serving.add(to_db(sightings[0].power), MEMORY);
        self.record(&chosen, &sightings[1..], MEMORY);
    }

    /// Measures on the SCH of another carrier, which begins about `start`.
    pub fn measure_other_carrier(&mut self, heard: &[IqBlock], start: Sample, delays: Option<Range<Sample>>) {
        let Some(carrier_hz) = self.other_carrier_hz() else { return };
        let chosen = self.choose(Some(carrier_hz));
        let ids: Vec<u8> = chosen.iter().map(|&index| self.cells[index].cell_id).collect();
        let mut sightings = Scanner::new(heard, start, self.numerology, &mut self.meter).measure(&ids, 0);
        if delays.is_some() {
            self.look_further(&chosen, &mut sightings, heard, start, delays);
        }
        self.record(&chosen, &sightings, OTHER_CARRIER_MEMORY);
        self.gaps += 1;
    }

    /// Measures each chosen cell again at its own delay. One whose delay is not known is sought among `delays`.
    fn look_further(
        &mut self,
        chosen: &[usize],
        sightings: &mut [Sighting],
        heard: &[IqBlock],
        start: Sample,
        delays: Option<Range<Sample>>,
    ) {
        let mut scanner = Scanner::new(heard, start, self.numerology, &mut self.meter);
        for (cell, sighting) in chosen.iter().map(|&index| &self.cells[index]).zip(sightings) {
            let known = cell.delay.or(sighting.detected.then_some(sighting.mean_delay as Sample));
            let seen = match (known, &delays) {
                (_, Some(delays)) if cell.delay.is_none() => scanner.search(cell.cell_id, delays.clone()),
                (Some(delay), _) => scanner.follow(cell.cell_id, delay),
                (None, _) => continue,
            };
            // Only the first measurement has the stronger cells cancelled.
            if seen.detected {
                *sighting = seen;
            }
        }
    }

    /// The cells of one carrier to measure now, strongest first, so that each is cancelled before the weaker.
    fn choose(&mut self, carrier_hz: Option<f64>) -> Vec<usize> {
        let all: Vec<_> =
            (0..self.cells.len()).filter(|&index| self.cells[index].carrier_hz == carrier_hz).collect();
        let mut chosen: Vec<_> =
            all.iter().copied().filter(|&index| self.cells[index].delay.is_some()).collect();
        chosen.sort_by(|&a, &b| self.cells[b].level.dbm.total_cmp(&self.cells[a].level.dbm));
        chosen.truncate(STRONGEST);
        let in_turn = if carrier_hz.is_some() { all.len() } else { IN_TURN };
        let focused = all.iter().filter(|&&index| Some(self.cells[index].id) == self.focus);
        for &index in focused.chain(all.iter().cycle().skip(self.turn % all.len().max(1)).take(in_turn)) {
            if !chosen.contains(&index) {
                chosen.push(index);
            }
        }
        self.turn += usize::from(carrier_hz.is_none()) * IN_TURN;
        chosen
    }

    fn record(&mut self, chosen: &[usize], sightings: &[Sighting], memory: u8) {
        for (&index, sighting) in chosen.iter().zip(sightings) {
            let (cell, dbm) = (&mut self.cells[index], to_db(sighting.power));
            cell.delay = sighting.detected.then(|| sighting.mean_delay.round() as Sample);
            let unheard = dbm.min(self.serving.dbm - UNHEARD_DB).max(self.serving.dbm - 2.0 * UNHEARD_DB);
            cell.level.add(if sighting.detected { dbm } else { unheard }, memory);
        }
    }

    /// Counts a frame, and gives the best cell that has been better by `hysteresis_db` for `frames`.
    pub fn trigger(&mut self, hysteresis_db: f32, frames: u32) -> Option<NodeId> {
        for cell in &mut self.cells {
            let is_known =
                cell.delay.is_some() && cell.level.measurements >= 2 && self.serving.measurements >= 2;
            let is_better = is_known && cell.level.dbm >= self.serving.dbm + hysteresis_db;
            cell.better_for = if is_better { cell.better_for + 1 } else { 0 };
        }
        let triggered = self.cells.iter().filter(|cell| cell.better_for > frames);
        triggered.max_by(|a, b| a.level.dbm.total_cmp(&b.level.dbm)).map(|cell| cell.id)
    }

    /// The serving cell's quality and another's, for a report. CINRs are over the serving cell's noise.
    pub fn report(&self, id: NodeId, sinr_db: f32) -> (Quality, Measurement) {
        let tones_db = to_db(self.numerology.bandwidth.tones() as f32);
        // Both are lowered alike where the better one would pass the top of the scale.
        let sinr_db = sinr_db.min(30.0);
        let quality = |dbm: f32| Quality::new(sinr_db + dbm - self.serving.dbm, dbm + tones_db);
        let cell = self.get(id);
        let measurement = Measurement {
            station: Station::Id(id.address()),
            preamble_index: cell.map_or(0, |cell| cell.cell_id),
            quality: cell
                .filter(|cell| cell.delay.is_some())
                .map(|cell| quality(cell.level.dbm))
                .unwrap_or_default(),
        };
        (quality(self.serving.dbm), measurement)
    }
}

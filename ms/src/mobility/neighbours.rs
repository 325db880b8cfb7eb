//! What a mobile knows of the cells around its own: their levels and delays, and when it can measure them.

use dot16_access::{HandoverPolicy, Measurements, ScanGaps};
use dot16_core::{Db, Dbm, FrameCount, FrameNumber, NodeId};
use dot16_dsp::Sample;
use dot16_mac::Message;
use dot16_mac::message::{Measurement, Quality, ScanPattern, ScnReq, Station};
use dot16_phy::numerology::Bandwidth;
use dot16_phy::sync::Sighting;

use crate::flows::Action;

/// Each measurement takes so many of the strongest neighbours, and so many others in their turn.
const STRONGEST: usize = 2;
const IN_TURN: usize = 2;
/// Levels are running means of at most so many measurements; fewer on other carriers, where they are rare.
const MEMORY: u8 = 6;
const OTHER_CARRIER_MEMORY: u8 = 2;
/// Measurements of a cell before a handover is decided on them.
const LEAST_MEASUREMENTS: u8 = 2;
/// A cell that is not detected counts as so far under the serving one at least, and at most:
/// its power may be measured as zero, which would drag its mean down for long.
const UNHEARD_LEAST: Db = Db(20.0);
const UNHEARD_MOST: Db = Db(40.0);
/// A target that shares the carrier cannot be decoded from further under the serving cell than this.
const WEAKEST_TARGET: Db = Db(15.0);
/// A report gives the serving cell's CINR as at most this, so that a better cell's stays on the scale.
const GREATEST_REPORTED_CINR: Db = Db(30.0);

/// A cell's power per tone and antenna, as a mean of decibels.
#[derive(Debug, Clone, Copy, Default)]
struct Level {
    mean: Dbm,
    measurements: u8,
}

impl Level {
    fn add(&mut self, level: Dbm, memory: u8) {
        self.measurements = self.measurements.saturating_add(1);
        self.mean = self.mean + Db((level - self.mean).0 / f32::from(self.measurements.min(memory)));
    }

    fn is_settled(self) -> bool {
        self.measurements >= LEAST_MEASUREMENTS
    }
}

#[derive(Debug, Clone)]
struct Neighbour {
    id: NodeId,
    cell_id: u8,
    /// `None` on the serving cell's carrier.
    carrier_hz: Option<f64>,
    level: Level,
    /// Samples by which its frames came after the serving cell's; `None` if it was not detected last time.
    delay: Option<Sample>,
}

/// A cell to measure now.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sought {
    index: usize,
    pub cell_id: u8,
    /// Its delay when it was last measured, if it was detected then.
    pub delay: Option<Sample>,
}

pub(crate) struct Neighbours {
    bandwidth: Bandwidth,
    cells: Vec<Neighbour>,
    serving: Level,
    policy: Box<dyn HandoverPolicy>,
    /// The policy's clock, which stands still in gaps.
    frames: FrameCount,
    /// A cell to measure at every chance, as a handover waits for it.
    focus: Option<NodeId>,
    /// Whose turn it is on the serving cell's carrier.
    turn: usize,
    gaps: Option<ScanGaps>,
    gaps_used: usize,
}

impl Neighbours {
    pub fn new(bandwidth: Bandwidth, policy: Box<dyn HandoverPolicy>) -> Self {
        Self {
            bandwidth,
            cells: Vec::new(),
            serving: Level::default(),
            policy,
            frames: FrameCount::default(),
            focus: None,
            turn: 0,
            gaps: None,
            gaps_used: 0,
        }
    }

    /// Takes in MOB_NBR-ADV and MOB_SCN-RSP. It asks for gaps if a neighbour is on another carrier.
    pub fn handle(&mut self, message: &Message) -> Vec<Action> {
        match message {
            Message::NbrAdv(advertisement) => {
                for cell in &advertisement.neighbours {
                    let carrier_hz = cell.frequency_khz.map(|khz| f64::from(khz) * 1e3);
                    self.add(NodeId::from_address(cell.bs_id), cell.preamble_index, carrier_hz);
                }
                if self.other_carrier_hz().is_some() && self.gaps.is_none() {
                    let pattern =
                        ScanPattern { duration: 1, interleave: ScanGaps::PERIOD - 1, iterations: u8::MAX };
                    return vec![Action::Send(Message::ScnReq(ScnReq { pattern, ..ScnReq::default() }))];
                }
            }
            Message::ScnRsp(response) => {
                self.gaps =
                    (response.pattern.duration > 0).then_some(ScanGaps { phase: response.start_frame });
            }
            _ => {}
        }
        Vec::new()
    }

    pub fn add(&mut self, id: NodeId, cell_id: u8, carrier_hz: Option<f64>) {
        if self.get(id).is_none() {
            self.cells.push(Neighbour { id, cell_id, carrier_hz, level: Level::default(), delay: None });
        }
    }

    fn get(&self, id: NodeId) -> Option<&Neighbour> {
        self.cells.iter().find(|cell| cell.id == id)
    }

    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    pub fn set_policy(&mut self, policy: Box<dyn HandoverPolicy>) {
        self.policy = policy;
    }

    pub fn set_focus(&mut self, cell: Option<NodeId>) {
        self.focus = cell;
    }

    pub fn has_focus(&self) -> bool {
        self.focus.is_some()
    }

    /// Whether `frame` is a gap for measuring another carrier.
    pub fn is_gap(&self, frame: FrameNumber) -> bool {
        self.gaps.is_some_and(|gaps| gaps.contains(frame.get()))
    }

    /// Gaps end with the CID that they were granted to.
    pub fn end_gaps(&mut self) {
        self.gaps = None;
    }

    /// The carrier to measure in the next gap.
    pub fn other_carrier_hz(&self) -> Option<f64> {
        let mut carriers: Vec<f64> = self.cells.iter().filter_map(|cell| cell.carrier_hz).collect();
        carriers.sort_by(f64::total_cmp);
        carriers.dedup();
        let focused = self.focus.and_then(|id| self.get(id)?.carrier_hz);
        focused.or_else(|| carriers.get(self.gaps_used.checked_rem(carriers.len())?).copied())
    }

    /// The cells of one carrier to measure now, strongest first, so that each is cancelled before the weaker.
    pub fn choose(&mut self, carrier_hz: Option<f64>) -> Vec<Sought> {
        let cells = &self.cells;
        let all: Vec<_> = (0..cells.len()).filter(|&index| cells[index].carrier_hz == carrier_hz).collect();
        let mut chosen: Vec<_> = all.iter().copied().filter(|&index| cells[index].delay.is_some()).collect();
        chosen.sort_by(|&a, &b| cells[b].level.mean.0.total_cmp(&cells[a].level.mean.0));
        chosen.truncate(STRONGEST);
        let in_turn = if carrier_hz.is_some() { all.len() } else { IN_TURN };
        let focused = all.iter().filter(|&&index| Some(cells[index].id) == self.focus);
        for &index in focused.chain(all.iter().cycle().skip(self.turn % all.len().max(1)).take(in_turn)) {
            if !chosen.contains(&index) {
                chosen.push(index);
            }
        }
        if carrier_hz.is_none() {
            self.turn += IN_TURN;
        }
        let sought =
            |index: usize| Sought { index, cell_id: cells[index].cell_id, delay: cells[index].delay };
        chosen.into_iter().map(sought).collect()
    }

    pub fn record_own_carrier(&mut self, serving: &Sighting, sought: &[Sought], sightings: &[Sighting]) {
        self.serving.add(Dbm::from_milliwatts(serving.power), MEMORY);
        self.record(sought, sightings, MEMORY);
    }

    pub fn record_gap(&mut self, sought: &[Sought], sightings: &[Sighting]) {
        self.record(sought, sightings, OTHER_CARRIER_MEMORY);
        self.gaps_used += 1;
    }

    fn record(&mut self, sought: &[Sought], sightings: &[Sighting], memory: u8) {
        for (sought, sighting) in sought.iter().zip(sightings) {
            let cell = &mut self.cells[sought.index];
            let mut level = Dbm::from_milliwatts(sighting.power);
            if !sighting.detected {
                let lowest = self.serving.mean - UNHEARD_MOST;
                level = Dbm(level.min(self.serving.mean - UNHEARD_LEAST).0.max(lowest.0));
            }
            cell.level.add(level, memory);
            cell.delay = sighting.detected.then(|| sighting.mean_delay.round() as Sample);
        }
    }

    /// Counts a frame, and gives the cell that the handover policy would go to.
    pub fn better_cell(&mut self) -> Option<NodeId> {
        let is_known = |cell: &&Neighbour| cell.delay.is_some() && cell.level.is_settled();
        let known = self.cells.iter().filter(is_known).filter(|_| self.serving.is_settled());
        let neighbours: Vec<_> = known.map(|cell| (cell.id, cell.level.mean - Dbm(0.0))).collect();
        self.frames += 1;
        let measured = Measurements { serving: self.serving.mean - Dbm(0.0), neighbours: &neighbours };
        self.policy.target(self.frames, &measured)
    }

    /// The level of each cell that it detects, against the serving cell's.
    pub fn levels(&self) -> impl Iterator<Item = (NodeId, Db)> {
        let detected = self.cells.iter().filter(|cell| cell.delay.is_some() && self.serving.is_settled());
        detected.map(|cell| (cell.id, cell.level.mean - self.serving.mean))
    }

    /// The serving cell's level over the sum of the others' on its carrier, if it has such neighbours.
    pub fn isolation(&self) -> Option<Db> {
        let mut sharing = self.cells.iter().filter(|cell| cell.carrier_hz.is_none()).peekable();
        sharing.peek().filter(|_| self.serving.is_settled())?;
        let levels =
            sharing.filter(|cell| cell.delay.is_some()).map(|cell| cell.level.mean - self.serving.mean);
        Some(-Db::from_ratio(levels.map(Db::ratio).sum::<f32>() + (-UNHEARD_LEAST).ratio()))
    }

    /// Samples by which a cell's frames come after the serving cell's, if it is detected.
    pub fn delay_of(&self, id: NodeId) -> Option<Sample> {
        self.get(id)?.delay
    }

    /// Whether a cell is heard well enough to go to. One that there is no chance to measure is tried blind.
    pub fn is_within_reach(&self, id: NodeId) -> bool {
        self.get(id).is_some_and(|cell| match cell.carrier_hz {
            Some(_) => cell.delay.is_some() || self.gaps.is_none(),
            None => cell.delay.is_some() && cell.level.mean >= self.serving.mean - WEAKEST_TARGET,
        })
    }

    /// The serving cell's quality and another's, for a report. CINRs are over the serving cell's noise.
    pub fn report(&self, id: NodeId, sinr: Db) -> (Quality, Measurement) {
        let all_tones = Db::from_ratio(self.bandwidth.tones() as f32);
        let sinr = sinr.min(GREATEST_REPORTED_CINR);
        let quality =
            |level: Dbm| Quality::new(((level + sinr) - self.serving.mean).0, (level + all_tones).0);
        let cell = self.get(id);
        let detected = cell.filter(|cell| cell.delay.is_some());
        let measurement = Measurement {
            station: Station::Id(id.address()),
            preamble_index: cell.map_or(0, |cell| cell.cell_id),
            quality: detected.map(|cell| quality(cell.level.mean)).unwrap_or_default(),
        };
        (quality(self.serving.mean), measurement)
    }
}

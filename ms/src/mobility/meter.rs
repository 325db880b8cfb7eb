//! Measures neighbours on their S-SCH.

use std::ops::Range;

use dot16_core::Window;
use dot16_dsp::Sample;
use dot16_phy::numerology::{Numerology, SUPERFRAME};
use dot16_phy::sync::{Meter, Sighting};

use super::neighbours::{Neighbours, Sought};
use crate::phy::{CellReceiver, Scanner};
use crate::sync::Tracker;

/// The first frame of a superframe that has an S-SCH. So has the next, from the other antenna.
const FIRST_SSCH_FRAME: u32 = 2;
/// Frames between a large cell's searches for neighbours on its own carrier, unless a handover waits for one.
const SEARCH_FRAMES: u32 = 16;
/// How long a signal takes to cross the largest cell, of 100 km.
const CROSSING_US: Sample = 334;

pub(crate) struct NeighbourMeter {
    numerology: Numerology,
    meter: Meter,
    /// Whether neighbours' frames can come too early or late for the cell's receiver.
    is_long_range: bool,
}

impl NeighbourMeter {
    pub fn new(numerology: Numerology, is_long_range: bool) -> Self {
        Self { numerology, meter: Meter::new(numerology.bandwidth), is_long_range }
    }

    /// When and where to listen for the awaited frame, so that neighbours are heard too. `advance` is the timing advance.
    pub fn window(&self, neighbours: &Neighbours, tracker: &Tracker, advance: Sample) -> Window {
        let delays = self.delays(neighbours, advance).unwrap_or_default();
        let start = tracker.start() + delays.start;
        match neighbours.other_carrier_hz().filter(|_| neighbours.is_gap(tracker.frame())) {
            Some(carrier_hz) => {
                let sch_end = tracker.start() + delays.end + self.numerology.symbol_len() as Sample;
                Window { frequency_hz: tracker.tuning_hz(carrier_hz), span: start..sch_end }
            }
            None => Window { span: start..tracker.end(), ..tracker.window() },
        }
    }

    /// In a large cell, how long after its own frames a neighbour's can come. All cells send at the same time.
    fn delays(&self, neighbours: &Neighbours, advance: Sample) -> Option<Range<Sample>> {
        let own = advance / 2;
        let crossing = CROSSING_US * Sample::from(self.numerology.bandwidth.sample_rate()) / 1_000_000;
        (self.is_long_range && !neighbours.is_empty()).then(|| -own..(crossing - own).max(0))
    }

    /// Measures on the loaded frame, if it has an S-SCH.
    pub fn measure(&mut self, neighbours: &mut Neighbours, receiver: &CellReceiver, advance: Sample) {
        let frame = receiver.tracker().frame().get();
        if neighbours.is_empty() || frame % SUPERFRAME < FIRST_SSCH_FRAME {
            return;
        }
        let sought = neighbours.choose(None);
        let serving = std::iter::once(receiver.layout().info().cell_id);
        let ids: Vec<u8> = serving.chain(sought.iter().map(|cell| cell.cell_id)).collect();
        let mut sightings = receiver.measure(&mut self.meter, &ids);
        if let Some(delays) = self.delays(neighbours, advance) {
            let searches = neighbours.has_focus() || frame % SEARCH_FRAMES == FIRST_SSCH_FRAME;
            self.look_further(&sought, &mut sightings[1..], receiver, searches.then_some(delays));
        }
        neighbours.record_own_carrier(&sightings[0], &sought, &sightings[1..]);
    }

    /// Measures on the SCH of the carrier that the radio was tuned to in a gap.
    pub fn measure_in_gap(&mut self, neighbours: &mut Neighbours, receiver: &CellReceiver, advance: Sample) {
        let delays = self.delays(neighbours, advance);
        let Some(carrier_hz) = neighbours.other_carrier_hz() else { return };
        let sought = neighbours.choose(Some(carrier_hz));
        let ids: Vec<u8> = sought.iter().map(|cell| cell.cell_id).collect();
        let mut sightings = self.scanner(receiver).measure(&ids, 0);
        if delays.is_some() {
            self.look_further(&sought, &mut sightings, receiver, delays);
        }
        neighbours.record_gap(&sought, &sightings);
    }

    /// Measures each cell again at its own delay. One whose delay is not known is sought among `delays`.
    fn look_further(
        &mut self,
        sought: &[Sought],
        sightings: &mut [Sighting],
        receiver: &CellReceiver,
        delays: Option<Range<Sample>>,
    ) {
        let mut scanner = self.scanner(receiver);
        for (cell, sighting) in sought.iter().zip(sightings) {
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

    fn scanner<'a>(&'a mut self, receiver: &'a CellReceiver) -> Scanner<'a> {
        Scanner::new(receiver.heard(), receiver.tracker().start(), self.numerology, &mut self.meter)
    }
}

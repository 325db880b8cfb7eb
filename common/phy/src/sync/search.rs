//! The blind cell search: from a stream of samples to timing, frequency, numerology and cells.

use dot16_dsp::{Iq, IqBlock, Sample};

use super::confirm::{Capture, Found};
use super::narrow::Narrower;
use super::primary::{HOP, Scanner};
use crate::numerology::{Bandwidth, SUPERFRAME};

/// Antennas used, if the blocks hold them.
const MOST_ANTENNAS: usize = 2;
/// Hops in a scan: a superframe, and enough more to see the whole of a P-SCH that straddles its start.
const SCAN_HOPS: usize = SUPERFRAME as usize * Bandwidth::Mhz5.frame_len() / HOP + 8;
/// Hops for which the scan goes on after a certain P-SCH, in case a stronger cell is up to 100 km further away.
const LINGER_HOPS: usize = 8;

/// The state of a search.
#[derive(Debug, Clone, PartialEq)]
pub enum Search {
    /// It needs more samples.
    Pending,
    /// A whole superframe held no cell.
    Nothing,
    /// There is a cell.
    Found(Found),
}

/// Searches one carrier. It holds buffers only while an attempt is under way.
#[derive(Clone)]
pub struct Searcher {
    front_end: Bandwidth,
    attempt: Option<Attempt>,
}

impl Searcher {
    /// A searcher for samples at the rate of `front_end`.
    pub fn new(front_end: Bandwidth) -> Self {
        Self { front_end, attempt: None }
    }

    /// Takes the next samples of antennas 0 and 1, or of antenna 0 alone, in blocks of any length.
    ///
    /// An attempt takes 15 to 36 ms of samples. Once it ends, the rest of `heard` is dropped and the next call begins
    /// another. A gap of up to a frame counts as silence; a longer one, or a step back, begins another attempt.
    pub fn feed(&mut self, heard: &[IqBlock]) -> Search {
        let blocks = || heard.iter().filter(|block| !block.is_empty());
        let (Some(start), Some(end)) =
            (blocks().map(|block| block.start).min(), blocks().map(IqBlock::end).max())
        else {
            return Search::Pending;
        };
        let frame = self.front_end.frame_len() as Sample;
        self.attempt.take_if(|attempt| end < attempt.now || start > attempt.now + frame);
        let attempt = self.attempt.get_or_insert_with(|| {
            let has_second = blocks().any(|block| block.antenna_mask() & 2 != 0);
            Attempt::new(self.front_end, if has_second { MOST_ANTENNAS } else { 1 }, start)
        });
        while attempt.now < end && !attempt.is_over() {
            attempt.advance(heard, end);
        }
        match self.attempt.take_if(|attempt| attempt.is_over()) {
            None => Search::Pending,
            Some(over) => over.best.and_then(Capture::confirm).map_or(Search::Nothing, Search::Found),
        }
    }
}

#[derive(Clone)]
struct Attempt {
    front_end: Bandwidth,
    /// The instant of the next sample.
    now: Sample,
    /// For each antenna, the hop being gathered at the front end's rate, and its decimator.
    antennas: Vec<(Vec<Iq>, Narrower)>,
    scanner: Scanner,
    hops_left: usize,
    best: Option<Capture>,
}

impl Attempt {
    fn new(front_end: Bandwidth, antennas: usize, now: Sample) -> Self {
        Self {
            front_end,
            now,
            antennas: vec![(Vec::new(), Narrower::new(front_end)); antennas],
            scanner: Scanner::new(front_end, antennas),
            hops_left: SCAN_HOPS,
            best: None,
        }
    }

    fn is_over(&self) -> bool {
        self.hops_left == 0 && self.best.as_ref().is_none_or(|capture| self.now >= capture.end())
    }

    /// Takes samples up to `end` or the end of the hop.
    fn advance(&mut self, heard: &[IqBlock], end: Sample) {
        let (hop, gathered) = (HOP * self.front_end.scale(), self.antennas[0].0.len());
        let count = (hop - gathered).min((end - self.now) as usize);
        let is_whole = gathered + count == hop;
        for (antenna, (samples, narrower)) in self.antennas.iter_mut().enumerate() {
            samples.resize(gathered + count, Iq::ZERO);
            heard.iter().for_each(|block| block.read(antenna, self.now, &mut samples[gathered..]));
            if let Some(capture) = &mut self.best {
                capture.record(antenna, self.now, &samples[gathered..]);
            }
            if is_whole {
                if self.hops_left > 0 {
                    self.scanner.push(antenna, narrower.run(samples));
                }
                samples.clear();
            }
        }
        self.now += count as Sample;
        if is_whole && self.hops_left > 0 {
            self.hops_left -= 1;
            self.scan();
        }
    }

    fn scan(&mut self) {
        let Some(candidate) = self.scanner.step() else { return };
        if self.best.as_ref().is_some_and(|best| best.candidate.score >= candidate.score) {
            return;
        }
        if candidate.certain {
            self.hops_left = LINGER_HOPS;
        }
        let age = candidate.age * self.front_end.scale() + Narrower::delay(self.front_end);
        self.best =
            Some(Capture::new(self.front_end, self.antennas.len(), candidate, self.now - age as Sample));
    }
}

//! From nothing but a carrier frequency to a cell's timing, tuning and system information.

use dot16_dsp::{Iq, IqBlock, Kernel, Mixer, Sample};

use crate::downlink::{
    FRAME_NUMBERS, Layout, Pbch, Reading, Receiver, RelayZone, SBCH_PERIOD, SoftBch, SystemInfo,
};
use crate::numerology::{Bandwidth, Numerology, Ratio, SUPERFRAME};
use crate::sync::{Found, Search, Searcher};

/// Superframes after which a cell whose PBCH has never decoded is given up.
const PBCH_PATIENCE: u8 = 4;
/// Superframes after which any cell is given up: they hold a whole period of the SBCH, wherever they begin.
const SBCH_PATIENCE: u8 = 2 * SBCH_PERIOD as u8 - 1;

/// A cell whose broadcast channel has been read.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Lock {
    /// What it broadcasts.
    pub info: SystemInfo,
    /// The number of the frame that held the last BCH, modulo [`FRAME_NUMBERS`].
    pub frame: u32,
    /// When that frame began.
    pub frame_start: Sample,
    /// The cell is heard when the radio is tuned to the carrier plus this.
    pub offset_hz: f64,
    /// How many superframes were heard before the SBCH decoded.
    pub superframes: u8,
    /// Milliwatts per tone and antenna.
    pub signal: f32,
    /// That over noise and interference.
    pub sinr: f32,
}

/// The state of an acquisition.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Progress {
    /// It needs more samples.
    Pending,
    /// There is no suitable cell, or its BCH cannot be read. Further samples begin a new search.
    Nothing,
    /// A cell's SCH has just been found; its BCH is still to come.
    Synced {
        /// The cell.
        cell_id: u8,
        /// As [`Lock::offset_hz`], but rough.
        offset_hz: f64,
    },
    /// It is done. Further samples begin a new search.
    Acquired(Lock),
}

/// Finds the strongest suitable cell on one carrier and reads its BCH.
///
/// The radio stays tuned to the carrier and the frequency error is taken out of the samples, so recordings do too.
#[derive(Clone)]
pub struct Acquirer {
    front_end: Bandwidth,
    carrier_hz: f64,
    /// Bit `n` is set if cell `n` will do.
    suitable: u64,
    searcher: Searcher,
    follower: Option<Box<Follower>>,
}

impl Acquirer {
    /// An acquirer for cells whose sample rate is that of `front_end`.
    pub fn new(front_end: Bandwidth, carrier_hz: f64) -> Self {
        Self { front_end, carrier_hz, suitable: u64::MAX, searcher: Searcher::new(front_end), follower: None }
    }

    /// Accepts this cell alone.
    pub fn wanting(mut self, cell_id: u8) -> Self {
        self.suitable &= 1u64.unbounded_shl(cell_id.into());
        self
    }

    /// Passes over these cells.
    pub fn avoiding(mut self, cell_ids: &[u8]) -> Self {
        cell_ids.iter().for_each(|id| self.suitable &= !1u64.unbounded_shl((*id).into()));
        self
    }

    /// What to tune to.
    pub fn window_hz(&self) -> f64 {
        self.carrier_hz
    }

    /// Takes the next samples, in time order and in blocks of any length. Short gaps count as silence.
    pub fn feed(&mut self, heard: &[IqBlock]) -> Progress {
        if let Some(follower) = &mut self.follower {
            let progress = follower.feed(heard);
            self.follower.take_if(|_| progress != Progress::Pending);
            return progress;
        }
        let found = match self.searcher.feed(heard) {
            Search::Pending => return Progress::Pending,
            Search::Found(found) if found.bandwidth == self.front_end => found,
            _ => return Progress::Nothing,
        };
        let Some(cell) = found.cells.iter().find(|cell| self.suitable >> cell.cell_id & 1 == 1) else {
            return Progress::Nothing;
        };
        let mut follower = Follower::new(&found, cell.cell_id, cell.mean_delay.round() as Sample);
        follower.skip_to(heard.iter().map(|block| block.start).min().unwrap_or(found.frame_start));
        // A BCH in these very samples saves a superframe. Its result waits for the next call.
        follower.early = Some(follower.feed(heard)).filter(|progress| *progress != Progress::Pending);
        self.follower = Some(Box::new(follower));
        Progress::Synced { cell_id: cell.cell_id, offset_hz: found.frequency_offset_hz }
    }
}

/// Tracks a cell on the start of each frame until its BCH decodes.
#[derive(Clone)]
struct Follower {
    receiver: Receiver,
    /// When the frame being gathered begins, and its number within its superframe.
    frame_start: Sample,
    frame: u32,
    offset_hz: f64,
    /// What has been gathered, one antenna after the other.
    samples: Vec<Iq>,
    /// Every BCH so far, in order.
    soft: Vec<SoftBch>,
    /// The last PBCH that decoded, with its superframe number brought up to date.
    pbch: Option<Pbch>,
    /// Frames in which the pilots were there.
    tracked: u8,
    early: Option<Progress>,
}

impl Follower {
    fn new(found: &Found, cell_id: u8, delay: Sample) -> Self {
        // The shortest downlink that there is: every cell sends at least its pilots.
        let Found { bandwidth, cyclic_prefix, .. } = *found;
        let numerology = Numerology { bandwidth, cyclic_prefix, ratio: Ratio::FourFour };
        let layout =
            Layout::new(SystemInfo { relay_zone: RelayZone::Wide, ..SystemInfo::new(numerology, cell_id) });
        Self {
            samples: vec![Iq::ZERO; 2 * layout.symbols() * numerology.symbol_len()],
            receiver: Receiver::new(layout),
            frame_start: found.frame_start + delay,
            frame: found.frame_in_superframe,
            offset_hz: found.frequency_offset_hz,
            soft: Vec::new(),
            pbch: None,
            tracked: 0,
            early: None,
        }
    }

    fn numerology(&self) -> Numerology {
        self.receiver.layout().info().numerology
    }

    fn advance(&mut self) {
        self.frame_start += self.numerology().bandwidth.frame_len() as Sample;
        self.frame = (self.frame + 1) % SUPERFRAME;
        self.samples.fill(Iq::ZERO);
    }

    /// Passes over the frames whose pilots began before `now`.
    fn skip_to(&mut self, now: Sample) {
        while self.frame_start + (self.numerology().symbol_len() as Sample) < now {
            self.advance();
        }
    }

    fn feed(&mut self, heard: &[IqBlock]) -> Progress {
        if let Some(progress) = self.early.take() {
            return progress;
        }
        let Some(end) = heard.iter().map(IqBlock::end).max() else { return Progress::Pending };
        let len = self.samples.len() / 2;
        if end + (2 * self.numerology().bandwidth.frame_len() as Sample) < self.frame_start {
            return Progress::Nothing;
        }
        loop {
            for (antenna, samples) in self.samples.chunks_exact_mut(len).enumerate() {
                heard.iter().for_each(|block| block.read(antenna, self.frame_start, samples));
            }
            if end < self.frame_start + len as Sample {
                return Progress::Pending;
            }
            let reading = self.track();
            if let Some(progress) = self.receiver.bch().and_then(|soft| self.read(soft, reading)) {
                return progress;
            }
            self.advance();
        }
    }

    /// Loads the gathered frame, and corrects the timing and the tuning by it.
    fn track(&mut self) -> Reading {
        let rate = f64::from(self.numerology().bandwidth.sample_rate());
        let (mixer, len) = (Mixer::new(Kernel::best(), 0.0, -self.offset_hz / rate), self.samples.len() / 2);
        self.samples.chunks_exact_mut(len).for_each(|samples| mixer.clone().shift(samples));
        let reading = self.receiver.load(&[IqBlock::pack(0, 0b11, &self.samples)], 0, self.frame);
        if reading.present {
            // A running mean, in which the SCH's estimate counts as one frame.
            self.tracked += 1;
            let weight = 1.0 / f32::from(self.tracked + 1);
            self.offset_hz += f64::from(weight * reading.frequency_error_hz);
            self.frame_start += (weight * reading.timing_error).round() as Sample;
        }
        reading
    }

    /// Takes a superframe's BCH. `None` means that it needs another.
    fn read(&mut self, latest: SoftBch, reading: Reading) -> Option<Progress> {
        let next = |pbch: Pbch| Pbch { superframe: (pbch.superframe + 1) % SBCH_PERIOD as u8, ..pbch };
        self.pbch = latest.pbch().or(self.pbch.map(next));
        let superframes = self.soft.len() as u8 + 1;
        let Some(pbch) = self.pbch else {
            self.soft.push(latest);
            return (superframes >= PBCH_PATIENCE).then_some(Progress::Nothing);
        };
        let mut sum = latest.clone();
        self.soft.iter().rev().take(pbch.superframe.into()).for_each(|earlier| sum.combine(earlier));
        // The latest alone comes first, in case the cell has just changed its configuration.
        let sbch = latest.sbch().or_else(|| sum.sbch());
        self.soft.push(latest);
        let Numerology { bandwidth, cyclic_prefix, .. } = self.numerology();
        let Some((info, frame)) =
            sbch.and_then(|sbch| SystemInfo::from_bch(bandwidth, cyclic_prefix, &pbch, &sbch))
        else {
            return (superframes >= SBCH_PATIENCE).then_some(Progress::Nothing);
        };
        let (frame_start, offset_hz, Reading { signal, sinr, .. }) =
            (self.frame_start, self.offset_hz, reading);
        Some(Progress::Acquired(Lock {
            info,
            frame: frame % FRAME_NUMBERS,
            frame_start,
            offset_hz,
            superframes,
            signal,
            sinr,
        }))
    }
}

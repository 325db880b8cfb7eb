//! Follows one cell's frames in time and frequency.

use dot16_core::{Dbm, FrameNumber, Window};
use dot16_dsp::Sample;
use dot16_phy::acquire::Lock;
use dot16_phy::downlink::{Layout, Reading};
use dot16_phy::numerology::Numerology;

/// The loops' gains once they have settled. Before that they take running means.
const TIMING_GAIN: f32 = 0.1;
const FREQUENCY_GAIN: f32 = 0.2;
const LEVEL_GAIN: f32 = 0.25;

pub(crate) struct Tracker {
    numerology: Numerology,
    /// Symbols in a frame's downlink.
    symbols: usize,
    carrier_hz: f64,
    /// The cell is heard when the radio is tuned to the carrier plus this.
    offset_hz: f64,
    /// The frame that is awaited or has just been loaded.
    frame: FrameNumber,
    start: Sample,
    /// Samples that the frames' start has moved in all.
    drift: Sample,
    /// What the timing loop has gathered towards the next whole sample.
    slip: f32,
    /// The recent power per tone and antenna, in milliwatts.
    signal: f32,
    /// Frames in which the cell's pilots were seen.
    tracked: f32,
    /// Frames in a row without them.
    absent: u32,
}

impl Tracker {
    /// Awaits `frame` at `start`.
    pub fn new(layout: &Layout, carrier_hz: f64, offset_hz: f64, frame: FrameNumber, start: Sample) -> Self {
        Self {
            numerology: layout.info().numerology,
            symbols: layout.loan_symbols().map_or(layout.symbols(), |lent| lent.end),
            carrier_hz,
            offset_hz,
            frame,
            start,
            drift: 0,
            slip: 0.0,
            signal: 0.0,
            tracked: 0.0,
            absent: 0,
        }
    }

    /// Goes on from an acquisition.
    pub fn locked(layout: &Layout, lock: &Lock, carrier_hz: f64) -> Self {
        let frame = FrameNumber::new(lock.frame);
        Self {
            signal: lock.signal,
            tracked: 1.0,
            ..Self::new(layout, carrier_hz, lock.offset_hz, frame, lock.frame_start)
        }
    }

    pub fn numerology(&self) -> Numerology {
        self.numerology
    }

    pub fn frame_len(&self) -> Sample {
        self.numerology.bandwidth.frame_len() as Sample
    }

    pub fn frame(&self) -> FrameNumber {
        self.frame
    }

    /// When the frame begins.
    pub fn start(&self) -> Sample {
        self.start
    }

    /// When its downlink has been heard.
    pub fn end(&self) -> Sample {
        self.start + (self.symbols * self.numerology.symbol_len()) as Sample
    }

    /// When one of its uplink subframes begins, before the timing advance.
    pub fn uplink_start(&self, subframe: usize) -> Sample {
        self.start + self.numerology.ul_start(subframe) as Sample
    }

    pub fn drift(&self) -> Sample {
        self.drift
    }

    pub fn carrier_hz(&self) -> f64 {
        self.carrier_hz
    }

    pub fn offset_hz(&self) -> f64 {
        self.offset_hz
    }

    /// What the radio is tuned to for the cell's carrier, or for another.
    pub fn tuning_hz(&self, carrier_hz: f64) -> f64 {
        carrier_hz * (1.0 + self.offset_hz / self.carrier_hz)
    }

    /// The cell's recent power per tone and antenna.
    pub fn level(&self) -> Dbm {
        Dbm::from_milliwatts(self.signal)
    }

    /// Frames in a row without the cell's pilots.
    pub fn absent_frames(&self) -> u32 {
        self.absent
    }

    pub fn window(&self) -> Window {
        Window { frequency_hz: self.tuning_hz(self.carrier_hz), span: self.start..self.end() }
    }

    pub fn advance(&mut self, frames: u32) {
        self.frame = self.frame + frames;
        self.start += Sample::from(frames) * self.frame_len();
    }

    /// Awaits the first frame that begins at `now` or later, which may be earlier than the one awaited so far.
    pub fn skip_to(&mut self, now: Sample) {
        let frames = -(self.start - now).div_euclid(self.frame_len());
        self.frame = FrameNumber::new(self.frame.get().wrapping_add_signed(frames as i32));
        self.start += frames * self.frame_len();
    }

    /// Corrects the timing and the tuning by what a frame's pilots showed.
    pub fn correct(&mut self, reading: &Reading) {
        if !reading.present {
            self.absent += 1;
            return;
        }
        self.absent = 0;
        self.tracked += 1.0;
        let gain = |settled: f32| settled.max(1.0 / self.tracked);
        self.offset_hz += f64::from(gain(FREQUENCY_GAIN) * reading.frequency_error_hz);
        self.signal += gain(LEVEL_GAIN) * (reading.signal - self.signal);
        self.slip += gain(TIMING_GAIN) * reading.timing_error;
        let whole = self.slip.trunc();
        self.slip -= whole;
        self.start += whole as Sample;
        self.drift += whole as Sample;
    }
}

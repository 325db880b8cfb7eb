//! The uplink's time and frequency: set by ranging, and kept up by what the downlink shows.

use dot16_dsp::Sample;

use super::Tracker;

pub(crate) struct UplinkSync {
    /// The timing advance, less twice the tracker's drift: the downlink shows how the distance changes.
    advance: Sample,
    /// The tuning that is truly on the carrier, as far as ranging has shown. The rest of the tracker's is Doppler.
    true_tuning_hz: f64,
}

impl UplinkSync {
    pub fn new(tracker: &Tracker) -> Self {
        Self { advance: 0, true_tuning_hz: tracker.tuning_hz(tracker.carrier_hz()) }
    }

    /// Takes in what ranging found: the right advance, and how far off the frequency was after a round trip.
    pub fn correct(&mut self, advance: Sample, frequency_adjust_hz: f64, tracker: &Tracker) {
        self.advance = advance - 2 * tracker.drift();
        self.true_tuning_hz += frequency_adjust_hz / 2.0;
    }

    /// Samples by which it sends ahead of the frame as it hears it.
    pub fn advance(&self, tracker: &Tracker) -> Sample {
        (self.advance + 2 * tracker.drift()).max(0)
    }

    pub fn advance_us(&self, tracker: &Tracker) -> f32 {
        self.advance(tracker) as f32 * 1e6 / tracker.numerology().bandwidth.sample_rate() as f32
    }

    /// What to send on so that the cell hears its own carrier: the Doppler shift is taken off beforehand.
    pub fn frequency_hz(&self, tracker: &Tracker) -> f64 {
        2.0 * self.true_tuning_hz - tracker.tuning_hz(tracker.carrier_hz())
    }

    /// The offset that makes up for the mobile's own oscillator on another carrier.
    pub fn offset_hz(&self, carrier_hz: f64, tracker: &Tracker) -> f64 {
        carrier_hz * (self.true_tuning_hz / tracker.carrier_hz() - 1.0)
    }
}

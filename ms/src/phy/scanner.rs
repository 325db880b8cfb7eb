//! Measures cells on an S-SCH that the cell's receiver has not demodulated: on another carrier, or at another time.

use std::ops::Range;

use dot16_dsp::{Iq, IqBlock, Sample};
use dot16_phy::numerology::Numerology;
use dot16_phy::ofdm::Ofdm;
use dot16_phy::sync::{Meter, SEGMENTS, Sighting};

/// The samples around one frame's start.
pub(crate) struct Scanner<'a> {
    heard: &'a [IqBlock],
    /// When the serving cell's frame begins. Delays count from here.
    start: Sample,
    numerology: Numerology,
    ofdm: Ofdm,
    meter: &'a mut Meter,
}

impl<'a> Scanner<'a> {
    pub fn new(heard: &'a [IqBlock], start: Sample, numerology: Numerology, meter: &'a mut Meter) -> Self {
        Self { heard, start, numerology, ofdm: Ofdm::new(numerology), meter }
    }

    /// Measures cells whose frames come about `delay` late.
    pub fn measure(&mut self, cell_ids: &[u8], delay: Sample) -> Vec<Sighting> {
        let [first, second] = [0, 1].map(|antenna| {
            let mut tones = vec![Iq::ZERO; self.numerology.bandwidth.tones()];
            let early = self.numerology.cp_len() / 4;
            self.ofdm.demodulate(self.heard, antenna, self.start + delay, early, &mut tones);
            tones
        });
        let sightings = self.meter.measure_each(&[&first, &second], cell_ids).into_iter();
        sightings.map(|seen| Sighting { mean_delay: seen.mean_delay + delay as f32, ..seen }).collect()
    }

    /// Looks for a cell at any of `delays`.
    pub fn search(&mut self, cell_id: u8, delays: Range<Sample>) -> Sighting {
        let step = self.period();
        let rough = self.strongest(cell_id, (delays.start..delays.end + step).step_by(step as usize));
        if rough.detected { self.follow(cell_id, rough.mean_delay.round() as Sample) } else { rough }
    }

    /// Measures a cell that was last seen at `delay`. That may have been a period off, where it is 3 dB weaker.
    pub fn follow(&mut self, cell_id: u8, delay: Sample) -> Sighting {
        let step = self.period();
        self.strongest(cell_id, [delay - step, delay, delay + step].into_iter())
    }

    /// An S-SCH has every third tone, so it repeats three times in its symbol.
    fn period(&self) -> Sample {
        (self.numerology.bandwidth.fft_size() / SEGMENTS) as Sample
    }

    fn strongest(&mut self, cell_id: u8, delays: impl Iterator<Item = Sample>) -> Sighting {
        let sightings = delays.flat_map(|delay| self.measure(&[cell_id], delay));
        sightings
            .max_by(|a, b| a.detected.cmp(&b.detected).then(a.power.total_cmp(&b.power)))
            .unwrap_or_default()
    }
}

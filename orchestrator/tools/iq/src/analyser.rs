//! A spectrum analyser on a tapped radio.

use std::f32::consts::PI;
use std::ops::Range;

use dot16_channel::Tapped;
use dot16_dsp::{Fft, Iq, Sample};

use crate::probe::Probe;

const BINS: usize = 128;
/// What stands for no power at all.
const FLOOR_DBM: f32 = -170.0;

/// Measures a round at a time, by Welch's method with a Hann window.
pub struct Analyser {
    probe: Probe,
    fft: Fft,
    window: Vec<f32>,
}

impl Analyser {
    /// On a probe of one channel.
    pub fn new(probe: Probe) -> Self {
        let window = (0..BINS).map(|n| (PI * n as f32 / BINS as f32).sin().powi(2)).collect();
        Self { probe, fft: Fft::forward(BINS), window }
    }

    /// Takes every round. For one that touches `wanted`, gives its start, and the power in dBm in each bin from
    /// the lowest frequency up. The bins span the sample rate, and add up to the mean power.
    pub fn round(&mut self, taps: &[Tapped], wanted: &Range<Sample>) -> Option<(Sample, Vec<f32>)> {
        let stretch = self.probe.round(taps, wanted)?;
        Some((stretch.span.start, self.measure(stretch.samples)))
    }

    fn measure(&mut self, mut samples: Vec<Iq>) -> Vec<f32> {
        samples.truncate(samples.len() / BINS * BINS);
        let mut sums = [0.0; BINS];
        for segment in samples.chunks_exact_mut(BINS) {
            segment.iter_mut().zip(&self.window).for_each(|(sample, weight)| *sample *= weight);
            self.fft.run(segment);
            sums.iter_mut().zip(segment).for_each(|(sum, bin)| *sum += bin.norm_sqr());
        }
        sums.rotate_left(BINS / 2);
        let scale = samples.len() as f32 * self.window.iter().map(|weight| weight * weight).sum::<f32>();
        sums.iter().map(|sum| (10.0 * (sum / scale).log10()).max(FLOOR_DBM)).collect()
    }
}

#[cfg(test)]
mod tests {
    use dot16_channel::{plain_radio, plain_world};
    use dot16_core::NodeId;
    use dot16_core::world::Role;

    use super::*;
    use crate::{Antennas, Side};

    #[test]
    fn a_tone_lies_in_its_bin_with_its_power() {
        let world = plain_world(vec![plain_radio(NodeId(1), "car", Role::Mobile, 2.5e9)]);
        let mut analyser = Analyser::new(Probe::new(&world, &world.radios[0], Side::Heard, Antennas::One));
        let tone = (0..1000).map(|n| Iq::from_polar(1e-3, -2.0 * PI * 16.0 * n as f32 / BINS as f32));
        let dbm = analyser.measure(tone.collect());
        let peak = (0..BINS).max_by(|a, b| dbm[*a].total_cmp(&dbm[*b]));
        let milliwatts: f32 = dbm.iter().map(|dbm| 10f32.powf(dbm / 10.0)).sum();
        assert!(
            peak == Some(BINS / 2 - 16) && (milliwatts / 1e-6 - 1.0).abs() < 0.01,
            "{peak:?} {milliwatts}"
        );
    }
}

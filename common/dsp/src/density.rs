//! How densely a signal's power is packed in time and frequency.

use crate::delay::halves;
use crate::kernel::vectorised;
use crate::{Fft, Iq, Kernel, Word};

/// Samples in each stretch of time, and bands in each spectrum.
const SIZE: usize = 512;
/// Every other stretch is measured, which misses nothing that lasts as long as two.
const HOP: usize = 2 * SIZE;
const LANES: usize = 32;

/// Measures signals, without knowing what they are.
pub struct DensityMeter {
    fft: Fft,
    bins: Vec<Iq>,
}

impl Default for DensityMeter {
    fn default() -> Self {
        Self { fft: Fft::forward(SIZE), bins: vec![Iq::ZERO; SIZE] }
    }
}

impl DensityMeter {
    /// The power of the white noise that is as dense as the signal is in the bands that hold its energy, at the time
    /// when that is greatest. `antennas` are of one length, and their powers add.
    pub fn peak(&mut self, antennas: &[&[Word]]) -> f32 {
        let (kernel, len) = (Kernel::best(), antennas.first().map_or(0, |words| words.len()));
        let mut density = |words: &[Word]| {
            expand(kernel, words, &mut self.bins);
            self.bins[words.len()..].fill(Iq::ZERO);
            self.fft.run(&mut self.bins);
            weighted_power(kernel, &self.bins)
        };
        let stretch =
            |start: usize| antennas.iter().map(|words| density(&words[start..len.min(start + SIZE)])).sum();
        (0..len).step_by(HOP).map(stretch).fold(0.0, f32::max)
    }
}

vectorised! {
    fn expand(words: &[Word], out: &mut [Iq]) {
        for (out, (re, im)) in out.iter_mut().zip(words.iter().copied().map(halves)) {
            *out = Iq::new(re as f32, im as f32);
        }
    }
}

vectorised! {
    /// The mean of the squares of the bins' parts, each weighted by itself. For noise that is 1.5 times its power.
    fn weighted_power(bins: &[Iq]) -> f32 {
        let (mut sums, mut squares) = ([0.0; LANES], [0.0; LANES]);
        for parts in bytemuck::cast_slice::<_, f32>(bins).as_chunks::<LANES>().0 {
            for lane in 0..LANES {
                let power = parts[lane] * parts[lane] * (1.0 / SIZE as f32);
                (sums[lane], squares[lane]) = (sums[lane] + power, squares[lane] + power * power);
            }
        }
        squares.iter().sum::<f32>() / (1.5 * sums.iter().sum::<f32>()).max(f32::MIN_POSITIVE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::delay::word;
    use crate::{Noise, stream, to_db};

    #[test]
    fn a_signal_is_as_much_denser_as_it_is_narrower_or_shorter() {
        const LEN: usize = 1 << 14;
        const POWER: f32 = 1e6;
        for (band, time) in [(1, 1), (8, 1), (1, 4), (4, 4)] {
            let mut samples = vec![Iq::ZERO; LEN];
            let each = POWER * (band * time) as f32 / LEN as f32;
            Noise::new(Kernel::best(), &mut stream(1, &[])).add(each, &mut samples[..LEN / band]);
            Fft::inverse(LEN).run(&mut samples);
            samples[LEN / time..].fill(Iq::ZERO);
            let words: Vec<_> = samples.iter().map(|sample| word(sample.re, sample.im)).collect();
            let density = DensityMeter::default().peak(&[&words, &words]);
            let excess_db = to_db(density / (2.0 * POWER * (band * time) as f32));
            // The greatest of many stretches lies a little above their mean.
            assert!((0.0..2.5).contains(&excess_db), "{excess_db} dB for 1/{band} and 1/{time}");
        }
        assert_eq!(DensityMeter::default().peak(&[&[0; 700]]), 0.0);
    }
}

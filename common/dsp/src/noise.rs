//! White Gaussian noise.

use rand::RngCore;

use crate::approx::{cis, exponential};
use crate::kernel::{fma, vectorised};
use crate::{Iq, Kernel, Rng, TILE, Tile};

/// A source of circular Gaussian noise: the Box–Muller transform on one xoshiro128+ for each sample of a tile.
///
/// Every sample is drawn afresh. The greatest is 13.3 dB above the mean, which one in 2 × 10⁹ would exceed.
#[derive(Clone)]
#[repr(align(64))]
pub struct Noise {
    state: [[u32; TILE]; 4],
    kernel: Kernel,
}

impl Noise {
    /// A source seeded from `rng`.
    pub fn new(kernel: Kernel, rng: &mut Rng) -> Self {
        let mut state = [[0; TILE]; 4];
        rng.fill_bytes(bytemuck::cast_slice_mut(&mut state));
        Self { state, kernel }
    }

    /// Adds noise of mean power `power` to `tiles`.
    pub fn add_to_tiles(&mut self, power: f32, tiles: &mut [Tile]) {
        add(self.kernel, &mut self.state, power, tiles);
    }

    /// Adds noise of mean power `power` to `samples`.
    pub fn add(&mut self, power: f32, samples: &mut [Iq]) {
        for samples in samples.chunks_mut(TILE) {
            let mut tile = [Tile::ZERO];
            self.add_to_tiles(power, &mut tile);
            for (sample, (re, im)) in samples.iter_mut().zip(tile[0].re.iter().zip(&tile[0].im)) {
                *sample += Iq::new(*re, *im);
            }
        }
    }
}

#[inline(always)]
fn next(state: &mut [u32; 4]) -> u32 {
    let [a, b, c, d] = *state;
    *state = [a ^ d ^ b, b ^ c ^ a, c ^ a ^ b << 9, (d ^ b).rotate_left(11)];
    a.wrapping_add(d)
}

vectorised! {
    fn add(state: &mut [[u32; TILE]; 4], power: f32, tiles: &mut [Tile]) {
        let [a, b, c, d] = state;
        for tile in tiles {
            for lane in 0..TILE {
                let mut words = [a[lane], b[lane], c[lane], d[lane]];
                let radius = (exponential::<FUSED>(next(&mut words)) * power).sqrt();
                let (cos, sin) = cis::<FUSED>(next(&mut words));
                [a[lane], b[lane], c[lane], d[lane]] = words;
                tile.re[lane] = fma::<FUSED>(radius, cos, tile.re[lane]);
                tile.im[lane] = fma::<FUSED>(radius, sin, tile.im[lane]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::{Fft, PooledNoise, stream};

    fn draw(kernel: Kernel, len: usize) -> Vec<Iq> {
        let mut samples = vec![Iq::ZERO; len];
        Noise::new(kernel, &mut stream(1, &[])).add(2.0, &mut samples);
        samples
    }

    fn pooled(kernel: Kernel, len: usize) -> Vec<Iq> {
        let mut tiles = vec![Tile::ZERO; len.div_ceil(TILE)];
        PooledNoise::new(kernel, stream(1, &[])).add_to_tiles(2.0, &mut tiles);
        tiles
            .iter()
            .flat_map(|tile| tile.re.into_iter().zip(tile.im))
            .map(|(re, im)| Iq::new(re, im))
            .collect()
    }

    const SOURCES: [fn(Kernel, usize) -> Vec<Iq>; 2] = [draw, pooled];
    /// Standard deviations, and the share of a normal distribution beyond them.
    const TAILS: [(f32, f64); 5] =
        [(0.0, 0.5), (1.0, 0.158_655), (2.0, 0.022_750), (3.0, 1.3499e-3), (4.0, 3.167e-5)];

    /// Panics unless the counts in the tails are theory's, but for chance and a share of `slack`.
    fn assert_normal(samples: &[Iq], slack: f64) {
        let parts: &[f32] = bytemuck::cast_slice(samples);
        for ((sigmas, q), sign) in TAILS.into_iter().flat_map(|tail| [(tail, 1.0), (tail, -1.0)]) {
            let expected = q * parts.len() as f64;
            let count = parts.iter().filter(|part| *part * sign > sigmas).count() as f64;
            let allowed = 4.0 * expected.sqrt() + slack * expected;
            assert!((count - expected).abs() < allowed, "{count} beyond {sigmas} sigma, not {expected}");
        }
    }

    #[test]
    fn each_lane_is_xoshiro() {
        let mut state = [1u32, 2, 3, 4];
        let mut reference = rand_xoshiro::Xoshiro128Plus::from_seed(bytemuck::cast(state.map(u32::to_le)));
        assert!((0..100).all(|_| next(&mut state) == reference.next_u32()));
    }

    #[test]
    fn every_kernel_draws_what_the_portable_one_does() {
        for (source, kernel) in
            SOURCES.into_iter().flat_map(|source| Kernel::available().map(move |k| (source, k)))
        {
            let portable = source(Kernel::PORTABLE, 10_001);
            assert!(source(kernel, 10_001).iter().zip(&portable).all(|(a, b)| (a - b).norm() < 1e-4));
        }
    }

    #[test]
    fn tails_follow_the_normal_distribution() {
        assert_normal(&draw(Kernel::best(), 1 << 21), 0.0);
    }

    #[test]
    fn pooled_tails_are_within_a_tenth_on_samples_and_normal_on_tones() {
        const SIZE: usize = 1024;
        let mut samples = pooled(Kernel::best(), 1 << 22);
        assert_normal(&samples, 0.1);
        Fft::forward(SIZE).run(&mut samples);
        samples.iter_mut().for_each(|tone| *tone /= (SIZE as f32).sqrt());
        assert_normal(&samples, 0.01);
        let power = samples.iter().map(|tone| f64::from(tone.norm_sqr())).sum::<f64>() / samples.len() as f64;
        assert!(crate::to_db(power as f32 / 2.0).abs() < 0.01);
    }

    #[test]
    fn it_is_white_and_circular() {
        const SIZE: usize = 256;
        const RUNS: usize = 4096;
        for source in SOURCES {
            let mut samples = source(Kernel::best(), SIZE * RUNS);
            assert!(samples.iter().map(|x| x * x).sum::<Iq>().norm() / (samples.len() as f32) < 0.01);
            Fft::forward(SIZE).run(&mut samples);
            for bin in 0..SIZE {
                let power: f32 = samples[bin..].iter().step_by(SIZE).map(Iq::norm_sqr).sum();
                let error = power / (2 * SIZE * RUNS) as f32 - 1.0;
                assert!(error.abs() < 4.5 / (RUNS as f32).sqrt(), "bin {bin} is off by {error}");
            }
        }
    }
}

//! A plain model of the uplink's air, through real OFDM samples.

use std::f32::consts::TAU;

use dot16_dsp::{Iq, IqBlock, Rng, from_db, stream};
use dot16_phy::numerology::{Numerology, UL_SYMBOLS};
use dot16_phy::ofdm::{Grid, Ofdm};
use dot16_phy::uplink::{Layout, UplinkConfig};
use rand::Rng as _;

/// Taps as a delay in µs and a power in dB.
pub const PED_B: &[(f32, f32)] =
    &[(0.0, 0.0), (0.2, -0.9), (0.8, -4.9), (1.2, -8.0), (2.3, -7.8), (3.7, -23.9)];
pub const VEH_A: &[(f32, f32)] =
    &[(0.0, 0.0), (0.31, -1.0), (0.71, -9.0), (1.09, -10.0), (1.73, -15.0), (2.51, -20.0)];

pub fn cell(id: u8) -> Layout {
    Layout::new(Numerology::default(), id, &UplinkConfig::new(Numerology::default())).unwrap()
}

pub fn silent(layout: &Layout) -> Grid {
    Grid::new(UL_SYMBOLS, layout.numerology().bandwidth.tones())
}

/// One mobile's way to the base station. Without taps it is a single steady ray.
#[derive(Clone, Copy, Default)]
pub struct Path {
    pub snr_db: f32,
    pub delay: usize,
    pub offset_hz: f32,
    pub doppler_hz: f32,
    pub taps: &'static [(f32, f32)],
}

/// Two subframes of samples at each antenna, over noise of 1 mW a tone.
pub struct Air {
    pub rng: Rng,
    numerology: Numerology,
    ofdm: Ofdm,
    samples: Vec<Vec<Iq>>,
}

pub fn gaussian(rng: &mut Rng) -> Iq {
    Iq::from_polar((-(1.0 - rng.random::<f32>()).ln()).sqrt(), TAU * rng.random::<f32>())
}

impl Air {
    pub fn new(numerology: Numerology, antennas: usize) -> Self {
        let samples = vec![vec![Iq::ZERO; 2 * UL_SYMBOLS * numerology.symbol_len()]; antennas];
        Self { rng: stream(1, &["uplink"]), numerology, ofdm: Ofdm::new(numerology), samples }
    }

    pub fn qpsk(&mut self, count: usize) -> Vec<Iq> {
        (0..count).map(|_| Iq::cis(TAU * (self.rng.random_range(0..4) as f32 + 0.5) / 4.0)).collect()
    }

    pub fn send(&mut self, grid: &Grid, path: Path) {
        let mut sent = Vec::new();
        self.ofdm.modulate_grid(grid, 0..UL_SYMBOLS, &mut sent);
        let rate = self.numerology.bandwidth.sample_rate() as f32;
        let total: f32 = path.taps.iter().map(|tap| from_db(tap.1)).sum();
        for heard in &mut self.samples {
            let mut rays = Vec::new();
            for &(us, db) in path.taps {
                let gain = gaussian(&mut self.rng) * (from_db(db) / total).sqrt();
                rays.push((
                    (us * 1e-6 * rate).round() as usize,
                    gain,
                    (TAU * self.rng.random::<f32>()).cos(),
                ));
            }
            if rays.is_empty() {
                rays.push((0, Iq::cis(TAU * self.rng.random::<f32>()), 0.0));
            }
            for (delay, gain, cosine) in rays {
                let step = Iq::cis(TAU * (path.offset_hz + path.doppler_hz * cosine) / rate);
                let mut gain = gain * from_db(path.snr_db).sqrt();
                for (sum, sample) in heard[path.delay + delay..].iter_mut().zip(&sent) {
                    *sum += sample * gain;
                    gain *= step;
                }
            }
        }
    }

    /// The grids of the first `subframes`, by subframe and antenna. The air is then silent again.
    pub fn hear(&mut self, subframes: usize) -> Vec<Vec<Grid>> {
        let (len, early) = (self.numerology.symbol_len(), self.numerology.cp_len() / 4);
        let mut grids = vec![Vec::new(); subframes];
        for samples in &mut self.samples {
            let block = [IqBlock::pack(0, 1, &samples[..subframes * UL_SYMBOLS * len])];
            for (subframe, grids) in grids.iter_mut().enumerate() {
                let mut grid = Grid::new(UL_SYMBOLS, self.numerology.bandwidth.tones());
                for symbol in 0..UL_SYMBOLS {
                    let start = ((subframe * UL_SYMBOLS + symbol) * len) as i64;
                    self.ofdm.demodulate(&block, 0, start, early, grid.symbol_mut(symbol));
                }
                grid.cells_mut().iter_mut().for_each(|tone| *tone += gaussian(&mut self.rng));
                grids.push(grid);
            }
            samples.fill(Iq::ZERO);
        }
        grids
    }

    pub fn grids(&mut self) -> Vec<Grid> {
        self.hear(1).remove(0)
    }
}

/// What a broken front end might deliver: silence, NaN, infinity and values whose squares overflow.
pub fn garbage(layout: &Layout) -> impl Iterator<Item = Vec<Grid>> {
    [0.0, f32::NAN, f32::INFINITY, 1e30].into_iter().map(|value| {
        let mut grid = silent(layout);
        grid.cells_mut().fill(Iq::new(value, value));
        vec![grid; 2]
    })
}

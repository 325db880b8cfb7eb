//! What one radio hears in one window.

use std::ops::Range;

use dot16_dsp::{IqBlock, Kernel, Noise, Packer, PooledNoise, Rng, Sample, TILE, Tile};
use rand::SeedableRng;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::detail::Thinner;
use crate::path::Path;
use crate::scene::{Arrival, Scene};
use crate::station::Oscillator;
use crate::taps::{CHUNK, Taps};

/// A block's full scale is this far above the root sum of squares of its signals' mean peaks. Fading and
/// beamforming seldom exceed it.
const HEADROOM: f64 = 3.0;
/// The greatest I or Q value of the noise, over its root mean power.
const NOISE_CREST: f64 = 4.7;
/// A block may leave this much of its range unused, as may any whose rounding lies far below its noise.
const SLACK: f32 = 16.0;

/// A stretch of listening, on the run's clock.
pub(crate) struct Listening {
    pub span: Range<Sample>,
    pub oscillator: Oscillator,
}

/// One thread's buffers. Nothing that they hold carries over from one window to the next.
#[derive(Default)]
pub(crate) struct Receiver {
    arrivals: Vec<Arrival>,
    thinner: Thinner,
    paths: Vec<Path>,
    /// The radio's own transmissions, counted from the start of the window.
    deaf: Vec<Range<usize>>,
    /// Silent between chunks.
    sums: Vec<[Tile; CHUNK]>,
}

/// A window's noise.
enum Thermal {
    Drawn(Box<Noise>),
    Pooled(PooledNoise),
}

impl Thermal {
    fn new(kernel: Kernel, is_pooled: bool, mut rng: Rng) -> Self {
        if is_pooled {
            Self::Pooled(PooledNoise::new(kernel, rng))
        } else {
            Self::Drawn(Noise::new(kernel, &mut rng).into())
        }
    }

    fn add_to_tiles(&mut self, power: f32, tiles: &mut [Tile]) {
        match self {
            Self::Drawn(noise) => noise.add_to_tiles(power, tiles),
            Self::Pooled(noise) => noise.add_to_tiles(power, tiles),
        }
    }
}

impl Receiver {
    /// The block that `station` hears, with its time on that station's clock.
    pub fn hear(&mut self, scene: &Scene, station: usize, listening: &Listening) -> IqBlock {
        let radio = &scene.stations[station];
        self.find_paths(scene, station, listening);
        let peaks = self.arrivals.iter().map(|arrival| {
            let signal = &scene.signals[arrival.signal];
            arrival.link.gain * signal.peak.powi(2) * signal.antennas.len() as f64
        });
        let noise = radio.noise_mw.sqrt();
        let guess = (HEADROOM * peaks.sum::<f64>().sqrt() + NOISE_CREST * noise) as f32;
        let mut packer = self.pack(scene, station, listening, guess);
        let peak = packer.peak();
        let coarse = peak * SLACK < guess && guess / f32::from(i16::MAX) * SLACK > noise as f32;
        if peak > guess || coarse {
            // The second pass gives the same values, but for rounding.
            packer = self.pack(scene, station, listening, peak * 1.001);
        }
        packer.finish(listening.span.start.saturating_add(radio.radio.clock_offset))
    }

    fn pack(&mut self, scene: &Scene, station: usize, listening: &Listening, full_scale: f32) -> Packer {
        let (window, radio) = (&listening.span, &scene.stations[station]);
        let len = (window.end - window.start) as usize;
        self.sums.resize(radio.antennas, [Tile::ZERO; CHUNK]);
        let seed = xxh3_64_with_seed(&window.start.to_le_bytes(), radio.key);
        let mut noise = Thermal::new(scene.kernel, scene.world.tuning.pool_noise, Rng::seed_from_u64(seed));
        let mixer = listening.oscillator.down(scene.kernel, window.start);
        let mut packer = Packer::new(mixer, radio.antennas, len, full_scale);
        let [mut own, mut shared] = [(); 2].map(|()| Taps::new(scene.kernel, radio.antennas));
        for start in (0..len).step_by(CHUNK * TILE) {
            let end = len.min(start + CHUNK * TILE);
            let tiles = (end - start).div_ceil(TILE);
            let chunk = start / TILE..start / TILE + tiles;
            for path in &mut self.paths[..self.arrivals.len()] {
                if path.shares_pass(&chunk) {
                    path.gather(scene, chunk.start, &mut shared);
                } else {
                    path.add(scene, &chunk, &mut own, &mut self.sums);
                }
            }
            shared.add_to(&mut self.sums, 0..tiles);
            for (antenna, sums) in self.sums.iter_mut().enumerate() {
                for deaf in &self.deaf {
                    silence(sums, deaf.start.clamp(start, end) - start..deaf.end.clamp(start, end) - start);
                }
                noise.add_to_tiles(radio.noise_mw as f32, &mut sums[..tiles]);
                packer.push(antenna, &mut sums[..tiles]);
            }
        }
        packer
    }

    fn find_paths(&mut self, scene: &Scene, station: usize, listening: &Listening) {
        let (window, carrier_hz) = (&listening.span, listening.oscillator.carrier_hz);
        let within = |time: Sample| (time.clamp(window.start, window.end) - window.start) as usize;
        let own = scene.signals.iter().filter(|signal| signal.sender == station);
        self.deaf.clear();
        self.deaf.extend(own.map(|signal| within(signal.span.start)..within(signal.span.end)));

        self.arrivals.clear();
        let signals = 0..scene.signals.len();
        self.arrivals.extend(signals.filter_map(|signal| scene.arrival(signal, station, carrier_hz, window)));
        let radio = &scene.stations[station];
        let chance = xxh3_64_with_seed(&window.start.to_le_bytes(), !radio.key) as f64 / u64::MAX as f64;
        self.thinner.thin(scene, &mut self.arrivals, radio.noise_mw, window, chance);

        if self.paths.len() < self.arrivals.len() {
            self.paths.resize_with(self.arrivals.len(), Path::default);
        }
        self.paths
            .iter_mut()
            .zip(&self.arrivals)
            .for_each(|(path, arrival)| path.set(scene, arrival, window));
    }
}

fn silence(tiles: &mut [Tile], samples: Range<usize>) {
    for n in samples {
        (tiles[n / TILE].re[n % TILE], tiles[n / TILE].im[n % TILE]) = (0.0, 0.0);
    }
}

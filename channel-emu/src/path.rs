//! One signal on its way into one window: the gain of each tap over time, and the delay line.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use dot16_dsp::{Iq, MOST_TAPS, Sample, Scatter, TILE, Tile, Word, add_delayed};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::profile::rounded_spectrum;
use crate::propagation::{SPEED_OF_LIGHT, distance, off_boresight};
use crate::scene::{Arrival, Scene};

/// Tiles that are worked on at a time, so that the sums and one input stay in the first-level cache.
pub(crate) const CHUNK: usize = 16;
/// Gains are held while the fastest wave turns by up to this many radians. The error is then 50 dB down.
const HELD_RADIANS: f64 = 0.011;
/// Gains are computed once in this many steps, and interpolated between.
const STEPS_PER_KNOT: usize = 8;

/// What makes up the gain of one tap between two antennas.
#[derive(Clone, Copy)]
struct Term {
    process: usize,
    scattered: f32,
    direct: Iq,
}

/// A quantity in wavelengths that changes evenly over the round.
#[derive(Clone, Copy, Default)]
struct Ramp {
    at_window_start: f64,
    per_sample: f64,
}

impl Ramp {
    fn at(self, sample: usize) -> f64 {
        self.at_window_start + self.per_sample * sample as f64
    }
}

/// Buffers that serve one path after another. Times count from the start of the window.
#[derive(Default)]
pub(crate) struct Path {
    signal: usize,
    /// The tiles that the signal touches.
    tiles: Range<usize>,
    /// For each tap, a row of the signal and where in it the first of those tiles begins.
    taps: Vec<(usize, usize)>,
    /// By pair of receive antennas, tap and antenna of the pair: as the delay line takes them.
    terms: Vec<Term>,
    scatter: Scatter,
    travelled: [Ramp; 2],
    /// The length of the line of sight, if there is one.
    sight: Option<Ramp>,
    /// Tiles for which gains are held: a power of two.
    step: usize,
    /// The index of the knot that the first of `knots` holds the gains of.
    knot: Option<usize>,
    knots: [Vec<Iq>; 2],
    processes: Vec<Iq>,
    gains: Vec<Iq>,
}

impl Path {
    /// Becomes the path of `arrival` into `window`.
    pub fn set(&mut self, scene: &Scene, arrival: &Arrival, window: &Range<Sample>) {
        let (signal, profile) = (&scene.signals[arrival.signal], scene.profiles.get(arrival.fading));
        let [upper, lower] = arrival.ends.map(|end| &scene.stations[end]);
        let first = (arrival.span.start - window.start).max(0) as usize / TILE;
        let last = ((arrival.span.end.min(window.end) - window.start) as usize).div_ceil(TILE);
        (self.signal, self.tiles, self.knot) = (arrival.signal, first..last, None);

        let from = (window.start + (first * TILE + scene.margin()) as Sample - arrival.span.start) as usize;
        self.taps.clear();
        for row in 0..signal.antennas.len() {
            self.taps.extend(profile.taps.iter().map(|(delay, _)| (row, from - delay)));
        }
        self.set_terms(scene, arrival);

        let count = profile.taps.len() * upper.antennas * lower.antennas;
        let key = [lower.key, signal.carrier_hz.to_bits()]
            .iter()
            .fold(upper.key, |key, word| xxh3_64_with_seed(&word.to_le_bytes(), key));
        self.scatter.draw(scene.kernel, key, if profile.scatters() { count } else { 0 });
        if !profile.drift_hz.is_empty() {
            // This is so slow that once a round is often enough.
            let seconds = scene.round.start as f64 / f64::from(scene.world.sample_rate);
            let drift_hz = |process: usize| profile.drift_hz[process / (upper.antennas * lower.antennas)];
            self.scatter
                .turn(key, count, |process, share| drift_hz(process) * rounded_spectrum(share) * seconds);
        }
        self.processes.clear();
        self.processes.resize(count, Iq::ZERO);

        let ramp = |metres: [f64; 2]| {
            let [start, end] = metres.map(|metres| metres * signal.carrier_hz / SPEED_OF_LIGHT);
            let per_sample = (end - start) / (scene.round.end - scene.round.start) as f64;
            Ramp {
                at_window_start: start + per_sample * (window.start - scene.round.start) as f64,
                per_sample,
            }
        };
        self.travelled = [upper, lower].map(|end| ramp(end.fixes.map(|fix| fix.odometer)));
        let lengths = [0, 1].map(|when| distance(upper.fixes[when].position, lower.fixes[when].position));
        self.sight = (profile.direct > 0.0).then(|| ramp(lengths));
        let doppler = match self.sight {
            Some(sight) if !profile.scatters() => sight.per_sample.abs(),
            _ => self.travelled[0].per_sample + self.travelled[1].per_sample,
        };
        let radians = if scene.world.tuning.hold_gains { HELD_RADIANS } else { 0.0 };
        let held = (radians / (TAU * doppler * TILE as f64)) as usize;
        self.step = 1 << held.clamp(1, CHUNK).ilog2();
    }

    fn set_terms(&mut self, scene: &Scene, arrival: &Arrival) {
        let (signal, profile) = (&scene.signals[arrival.signal], scene.profiles.get(arrival.fading));
        let [upper, lower] = arrival.ends.map(|end| &scene.stations[end]);
        let downlink = arrival.ends[0] == signal.sender;
        let receivers = if downlink { lower.antennas } else { upper.antennas };
        let amplitude = arrival.gain.sqrt() as f32 * signal.scale;
        // At half a wavelength, each antenna leads the one before by π times the sine of the bearing.
        let leads = (profile.direct > 0.0).then(|| {
            [(upper, lower), (lower, upper)].map(|(end, other)| {
                (PI * off_boresight(&end.radio, end.fixes[0].position, other.fixes[0].position).sin()) as f32
            })
        });
        self.terms.clear();
        for pair in (0..receivers).step_by(2) {
            for &(sender, _) in &signal.antennas {
                for (tap, (_, scattered)) in profile.taps.iter().enumerate() {
                    self.terms.extend((pair..receivers.min(pair + 2)).map(|receiver| {
                        let [a, b] = if downlink { [sender, receiver] } else { [receiver, sender] };
                        let lead =
                            leads.filter(|_| tap == 0).map(|lead| a as f32 * lead[0] + b as f32 * lead[1]);
                        Term {
                            process: (tap * upper.antennas + a) * lower.antennas + b,
                            scattered: amplitude * scattered,
                            direct: lead
                                .map_or(Iq::ZERO, |lead| Iq::from_polar(amplitude * profile.direct, lead)),
                        }
                    }));
                }
            }
        }
    }

    /// Adds the signal to each antenna's sums for the chunk that begins with tile `first`.
    pub fn add(&mut self, scene: &Scene, first: usize, sums: &mut [[Tile; CHUNK]]) {
        let (mut tile, end) = (first.max(self.tiles.start), self.tiles.end.min(first + CHUNK));
        if tile >= end {
            return;
        }
        let rows = &scene.signals[self.signal].antennas;
        // Most senders have one or two antennas, and a shorter array is quicker to set up.
        let (mut few, mut many);
        let taps: &mut [&[Word]] = if self.taps.len() <= MOST_TAPS / 4 {
            few = [&[][..]; MOST_TAPS / 4];
            &mut few[..self.taps.len()]
        } else {
            many = vec![&[][..]; self.taps.len()];
            &mut many
        };
        while tile < end {
            let next = ((tile | (self.step - 1)) + 1).min(end);
            self.hold_gains(scene, tile >> self.step.ilog2());
            for (tap, (row, from)) in taps.iter_mut().zip(&self.taps) {
                *tap = &rows[*row].1[from + (tile - self.tiles.start) * TILE..];
            }
            let within = tile - first..next - first;
            let mut rest = &self.gains[..];
            for pair in sums.chunks_mut(2) {
                for taps in taps.chunks(MOST_TAPS) {
                    let gains;
                    (gains, rest) = rest.split_at(pair.len() * taps.len());
                    match pair {
                        [a, b] => {
                            let outputs = [&mut a[within.clone()], &mut b[within.clone()]];
                            add_delayed(scene.kernel, taps, gains.as_chunks().0, outputs);
                        }
                        _ => add_delayed(
                            scene.kernel,
                            taps,
                            gains.as_chunks().0,
                            [&mut pair[0][within.clone()]],
                        ),
                    }
                }
            }
            tile = next;
        }
    }

    /// Sets the gains to those in the middle of `step`.
    fn hold_gains(&mut self, scene: &Scene, step: usize) {
        let knot = step / STEPS_PER_KNOT;
        if self.knot != Some(knot) {
            if self.knot.is_none_or(|last| last + 1 != knot) {
                self.push_knot(scene, knot);
            }
            self.push_knot(scene, knot + 1);
            self.knot = Some(knot);
        }
        let share = ((step % STEPS_PER_KNOT) as f32 + 0.5) / STEPS_PER_KNOT as f32;
        self.gains.resize(self.terms.len(), Iq::ZERO);
        for (gain, (from, to)) in self.gains.iter_mut().zip(self.knots[0].iter().zip(&self.knots[1])) {
            *gain = from + (to - from) * share;
        }
    }

    fn push_knot(&mut self, scene: &Scene, knot: usize) {
        let sample = knot * STEPS_PER_KNOT * self.step * TILE;
        self.scatter.gains(scene.kernel, self.travelled.map(|ramp| ramp.at(sample)), &mut self.processes);
        let turn = self.sight.map_or(Iq::ZERO, |sight| Iq::cis((-TAU * sight.at(sample).fract()) as f32));
        self.knots.swap(0, 1);
        self.knots[1].clear();
        let gain = |term: &Term| self.processes[term.process] * term.scattered + term.direct * turn;
        self.knots[1].extend(self.terms.iter().map(gain));
    }
}

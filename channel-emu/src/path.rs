//! One signal on its way into one window: the gain of each tap over time, and the delay line.

use std::f64::consts::TAU;
use std::ops::Range;

use dot16_core::world::{Position, Role};
use dot16_dsp::{Iq, Sample, Scatter, TILE, Tile};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::profile::rounded_spectrum;
use crate::propagation::{SPEED_OF_LIGHT, distance, laplacian, off_boresight};
use crate::scene::{Arrival, Scene};
use crate::taps::{CHUNK, PAIR, Taps};

/// Gains are held while the fastest wave turns by up to this many radians. The error is then 50 dB down.
const HELD_RADIANS: f64 = 0.011;
/// The same for a thinned path. The error is 28 dB down, and the path is itself under the interference and noise.
const THINNED_HELD_RADIANS: f64 = 0.175;
/// Gains are computed once in up to this many steps, and interpolated between.
const STEPS_PER_KNOT: usize = 8;
/// Between those the fastest wave turns by up to this many radians, which takes up to 1% from the mean power.
const KNOT_RADIANS: f64 = 0.35;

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
    steps_per_knot: usize,
    is_thinned: bool,
    /// The index of the knot that the first of `knots` holds the gains of.
    knot: Option<usize>,
    knots: [Vec<Iq>; 2],
    processes: Vec<Iq>,
    gains: Vec<Iq>,
}

impl Path {
    /// Becomes the path of `arrival` into `window`.
    pub fn set(&mut self, scene: &Scene, arrival: &Arrival, window: &Range<Sample>) {
        let (signal, profile) = (&scene.signals[arrival.signal], scene.profiles.get(arrival.link.fading));
        let [upper, lower] = arrival.link.ends.map(|end| &scene.stations[end]);
        let first = (arrival.span.start - window.start).max(0) as usize / TILE;
        let last = ((arrival.span.end.min(window.end) - window.start) as usize).div_ceil(TILE);
        (self.signal, self.tiles, self.knot) = (arrival.signal, first..last, None);
        self.is_thinned = arrival.thinned_to.is_some();

        let from = (window.start + (first * TILE + scene.margin()) as Sample - arrival.span.start) as usize;
        let kept = profile.strongest(arrival.thinned_to).0;
        self.taps.clear();
        for row in 0..signal.antennas.len() {
            self.taps.extend(kept.iter().map(|&tap| (row, from - profile.taps[tap].0)));
        }
        self.set_terms(scene, arrival);
        self.draw_fading(scene, arrival, kept.iter().max().map_or(0, |tap| tap + 1));

        let ramp = |metres: [f64; 2]| {
            let [start, end] = metres.map(|metres| metres * signal.carrier_hz / SPEED_OF_LIGHT);
            let per_sample = (end - start) / (scene.round.end - scene.round.start) as f64;
            Ramp {
                at_window_start: start + per_sample * (window.start - scene.round.start) as f64,
                per_sample,
            }
        };
        self.travelled = [upper, lower].map(|end| ramp(end.fixes.map(|fix| fix.odometer)));
        let lengths = [0, 1].map(|when| places(scene, arrival, when)).map(|[from, to]| distance(from, to));
        self.sight = (profile.direct > 0.0).then(|| ramp(lengths));
        let doppler = match self.sight {
            Some(sight) if !profile.scatters() => sight.per_sample.abs(),
            _ => self.travelled[0].per_sample + self.travelled[1].per_sample,
        };
        let radians = match (scene.world.tuning.hold_gains, self.is_thinned) {
            (false, _) => 0.0,
            (true, false) => HELD_RADIANS,
            (true, true) => THINNED_HELD_RADIANS,
        };
        let tiles_to_turn = |radians: f64| (radians / (TAU * doppler * TILE as f64)) as usize;
        self.step = 1 << tiles_to_turn(radians).clamp(1, CHUNK).ilog2();
        self.steps_per_knot = (tiles_to_turn(KNOT_RADIANS) / self.step).clamp(1, STEPS_PER_KNOT);
    }

    /// Draws the fading of the first `taps`, between all antennas. It is the same however many are drawn.
    fn draw_fading(&mut self, scene: &Scene, arrival: &Arrival, taps: usize) {
        let profile = scene.profiles.get(arrival.link.fading);
        let [upper, lower] = arrival.link.ends.map(|end| &scene.stations[end]);
        let count = taps * upper.antennas * lower.antennas;
        self.processes.clear();
        self.processes.resize(count, Iq::ZERO);
        let count = if profile.scatters() { count } else { 0 };
        let key = [lower.key, scene.signals[arrival.signal].carrier_hz.to_bits()]
            .iter()
            .fold(upper.key, |key, word| xxh3_64_with_seed(&word.to_le_bytes(), key));
        self.scatter.draw(scene.kernel, key, count);
        if !profile.drift_hz.is_empty() {
            // This is so slow that once a round is often enough.
            let seconds = scene.round.start as f64 / f64::from(scene.world.sample_rate);
            let drift_hz = |process: usize| profile.drift_hz[process / (upper.antennas * lower.antennas)];
            self.scatter
                .turn(key, count, |process, share| drift_hz(process) * rounded_spectrum(share) * seconds);
        }
        if let Some(spread) = scene.world.angular_spread_deg.filter(|_| upper.radio.role == Role::Base) {
            let [from, to] = places(scene, arrival, 0);
            let [bearing, spread, spacing] =
                [off_boresight(&upper.radio, from, to), spread.to_radians(), upper.radio.antenna_spacing]
                    .map(|value| value as f32);
            let lead = |share: f32| spacing * (bearing + spread * laplacian(share)).sin();
            self.scatter.steer(key, count, [upper.antennas, lower.antennas], lead);
        }
    }

    fn set_terms(&mut self, scene: &Scene, arrival: &Arrival) {
        let (signal, profile) = (&scene.signals[arrival.signal], scene.profiles.get(arrival.link.fading));
        let [upper, lower] = arrival.link.ends.map(|end| &scene.stations[end]);
        let downlink = arrival.link.ends[0] == signal.sender;
        let receivers = if downlink { lower.antennas } else { upper.antennas };
        let (kept, raise) = profile.strongest(arrival.thinned_to);
        let amplitude = arrival.link.gain.sqrt() as f32 * signal.scale * raise;
        // Each antenna leads the one before by their distance times the sine of the bearing.
        let leads = (profile.direct > 0.0).then(|| {
            let [from, to] = places(scene, arrival, 0);
            [(&upper.radio, from, to), (&lower.radio, to, from)].map(|(radio, at, other)| {
                (TAU * radio.antenna_spacing * off_boresight(radio, at, other).sin()) as f32
            })
        });
        self.terms.clear();
        for pair in (0..receivers).step_by(PAIR) {
            for &(sender, _) in &signal.antennas {
                for &tap in kept {
                    self.terms.extend((pair..receivers.min(pair + PAIR)).map(|receiver| {
                        let [a, b] = if downlink { [sender, receiver] } else { [receiver, sender] };
                        let lead =
                            leads.filter(|_| tap == 0).map(|lead| a as f32 * lead[0] + b as f32 * lead[1]);
                        Term {
                            process: (tap * upper.antennas + a) * lower.antennas + b,
                            scattered: amplitude * profile.taps[tap].1,
                            direct: lead
                                .map_or(Iq::ZERO, |lead| Iq::from_polar(amplitude * profile.direct, lead)),
                        }
                    }));
                }
            }
        }
    }

    /// Whether it is weak, and has one set of gains throughout `chunk`. Such paths can share a pass of the delay line.
    pub fn shares_pass(&self, chunk: &Range<usize>) -> bool {
        self.is_thinned
            && self.step == CHUNK
            && self.tiles.start <= chunk.start
            && chunk.end <= self.tiles.end
    }

    /// Adds the signal to each antenna's sums for the tiles of `chunk`. `taps` is empty before and after.
    pub fn add<'a>(
        &mut self,
        scene: &'a Scene,
        chunk: &Range<usize>,
        taps: &mut Taps<'a>,
        sums: &mut [[Tile; CHUNK]],
    ) {
        let (mut tile, end) = (chunk.start.max(self.tiles.start), self.tiles.end.min(chunk.end));
        while tile < end {
            let next = ((tile | (self.step - 1)) + 1).min(end);
            self.gather(scene, tile, taps);
            taps.add_to(sums, tile - chunk.start..next - chunk.start);
            tile = next;
        }
    }

    /// Gives `taps` its own, from `tile` on, with the gains of that tile's step.
    pub fn gather<'a>(&mut self, scene: &'a Scene, tile: usize, taps: &mut Taps<'a>) {
        self.hold_gains(scene, tile >> self.step.ilog2());
        let (rows, past) = (&scene.signals[self.signal].antennas, (tile - self.tiles.start) * TILE);
        taps.extend(self.taps.iter().map(|(row, from)| &rows[*row].1[from + past..]), &self.gains);
    }

    /// Sets the gains to those in the middle of `step`.
    fn hold_gains(&mut self, scene: &Scene, step: usize) {
        let knot = step / self.steps_per_knot;
        if self.knot != Some(knot) {
            if self.knot.is_none_or(|last| last + 1 != knot) {
                self.push_knot(scene, knot);
            }
            self.push_knot(scene, knot + 1);
            self.knot = Some(knot);
        }
        let share = ((step % self.steps_per_knot) as f32 + 0.5) / self.steps_per_knot as f32;
        self.gains.resize(self.terms.len(), Iq::ZERO);
        for (gain, (from, to)) in self.gains.iter_mut().zip(self.knots[0].iter().zip(&self.knots[1])) {
            *gain = from + (to - from) * share;
        }
    }

    fn push_knot(&mut self, scene: &Scene, knot: usize) {
        let sample = knot * self.steps_per_knot * self.step * TILE;
        self.scatter.gains(scene.kernel, self.travelled.map(|ramp| ramp.at(sample)), &mut self.processes);
        let turn = self.sight.map_or(Iq::ZERO, |sight| Iq::cis((-TAU * sight.at(sample).fract()) as f32));
        self.knots.swap(0, 1);
        self.knots[1].clear();
        let gain = |term: &Term| self.processes[term.process] * term.scattered + term.direct * turn;
        self.knots[1].extend(self.terms.iter().map(gain));
    }
}

/// Where the link's ends are at the start (0) or the end (1) of the round: the upper one's nearest image first.
fn places(scene: &Scene, arrival: &Arrival, when: usize) -> [Position; 2] {
    let [from, to] = arrival.link.ends.map(|end| scene.stations[end].fixes[when].position);
    [[from[0] + arrival.link.shift[0], from[1] + arrival.link.shift[1]], to]
}

//! The channel and the noise over a whole downlink frame, from the common pilots.

use std::f32::consts::{FRAC_1_SQRT_2, TAU};
use std::ops::Range;

use dot16_dsp::Iq;
use multiversion::multiversion;

use super::interference::Interference;
use super::layout::Layout;
use super::mapping::{PRU_PAIRS, Part, pilot_pair};
use super::matrix::{Correlation, Matrix2x2, SILENT, blend, energy, gather, total_energy, turn};
use super::scramble::pilot_signs;
use super::smoother::{Class, PILOTS, Smoother};
use super::track::{CYCLE, Track};
use crate::numerology::{PRU_TONES, SUBFRAMES};
use crate::ofdm::Grid;

/// Noise alone passes for pilots about once in a million frames.
const PRESENT: f32 = 14.5;
/// The least noise that is believed, over the signal.
const NOISE_FLOOR: f32 = 1e-6;
/// About the share of a knot's noise that smoothing leaves: the price of each further knot.
const SMOOTHED: f32 = 0.4;
/// The symbols over which the channel's change gives its Doppler spread.
const DOPPLER_LAG: usize = 6;
/// PRUs that choose the number of knots.
const TRIAL_PRUS: usize = 24;

/// What the pilots say of the frame as a whole. Powers are per tone and antenna.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Summary {
    pub present: bool,
    pub signal: f32,
    /// The channel estimate's own error, as noise on a data tone.
    pub error: f32,
    /// The mean delay, in samples.
    pub delay: f32,
    /// The phase that the channel gains in a symbol.
    pub rotation: f32,
}

/// Estimates the channel, and holds the last frame's.
#[derive(Debug, Clone)]
pub(super) struct Estimator {
    prus: usize,
    tracks: Vec<Track>,
    chosen: usize,
    /// Of a single pilot.
    class: Class,
    /// Descrambled and brought to unit power: by symbol after the SCH, then by PRU.
    pilots: Vec<Matrix2x2>,
    /// For each of those, the product of its two signs.
    twists: Vec<f32>,
    knots: Vec<Matrix2x2>,
    residuals: Vec<Matrix2x2>,
    /// One knot's pilots in the order of frequency.
    ordered: Vec<Matrix2x2>,
    /// What the mean delay does to each pair's centre.
    turns: Vec<Iq>,
    /// What each port's unit data symbol is heard as, at the pair's centre: by knot, then by pair.
    channel: Vec<Matrix2x2>,
    /// By subframe and [`Part`].
    noise: [[f32; 5]; SUBFRAMES],
    pub interference: Interference,
    /// Brings a pair's two tones to its centre.
    pub centring: [Iq; 2],
    pub summary: Summary,
}

impl Estimator {
    pub fn new(layout: &Layout) -> Self {
        let (prus, rows) = (layout.info().numerology.bandwidth.prus(), layout.pilot_symbols() - 1);
        let signs = (1..=rows).flat_map(|symbol| pilot_signs(layout.info().cell_id, symbol).take(prus));
        let sounding = layout.sounding_symbols();
        Self {
            prus,
            twists: signs.map(|[first, second]| first * second).collect(),
            interference: Interference::new(prus),
            tracks: Track::candidates(rows, sounding.start - 1..sounding.end - 1),
            chosen: 0,
            class: Class::default(),
            pilots: vec![SILENT; rows * prus],
            knots: Vec::new(),
            residuals: vec![SILENT; prus],
            ordered: vec![SILENT; PILOTS.len() * prus],
            turns: vec![Iq::ONE; PRU_PAIRS * prus],
            channel: vec![SILENT; PRU_PAIRS * prus],
            noise: [[1.0; 5]; SUBFRAMES],
            centring: [Iq::ONE; 2],
            summary: Summary::default(),
        }
    }

    /// Estimates the frame in `grids`, unless it is silent or beyond any radio's range.
    ///
    /// If `is_steady`, the speed and the delay spread are taken to be those of the last frame that had pilots.
    pub fn run(&mut self, layout: &Layout, grids: &[Grid; 2], is_steady: bool) -> bool {
        let is_steady = is_steady && self.summary.present;
        let cell_id = layout.info().cell_id;
        let power = collect(grids, cell_id, layout.sounding_symbols(), self.prus, &mut self.pilots);
        if !(1e-24..1e12).contains(&power) {
            (self.chosen, self.summary, self.noise) = (0, Summary::default(), [[1.0; 5]; SUBFRAMES]);
            self.channel.fill(SILENT);
            self.interference = Interference::new(self.prus);
            return false;
        }
        if !is_steady {
            self.choose_track();
        }
        self.tracks[self.chosen].fit(&self.pilots, self.prus, &mut self.knots);
        let noise = self.measure_noise(layout, power);
        let signal = (1.0 - noise).max(NOISE_FLOOR);
        let (slope, in_frequency) = self.measure_delay(cell_id);
        let (rotation, in_time) = self.measure_rotation();
        let error = self.smooth(cell_id, signal, noise, power, is_steady);
        let freedom = self.tracks[self.chosen].freedom();
        self.interference.finish(&layout.partitions().parts(), freedom, error / (noise + error));
        self.summary = Summary {
            present: in_time.max(in_frequency) > PRESENT,
            signal: signal * power,
            error: error * power,
            delay: -slope / TAU * layout.info().numerology.bandwidth.fft_size() as f32,
            rotation,
        };
        true
    }

    /// Noise and interference on the pilots of a subframe.
    pub fn noise(&self, subframe: usize, part: Part) -> f32 {
        self.noise[subframe][part as usize]
    }

    /// The channel in one of the frame's symbols after the SCH.
    #[inline(always)]
    pub fn symbol(&self, symbol: usize) -> Slice<'_> {
        let (row, pairs) = (&self.tracks[self.chosen].rows[symbol - 1], self.turns.len());
        let [from, to] = row.between.map(|knot| &self.channel[knot * pairs..][..pairs]);
        Slice { from, to, share: row.share }
    }

    /// What the mean delay does to a pair's centre.
    #[inline]
    pub fn turn(&self, pair: usize) -> Iq {
        self.turns[pair]
    }

    /// Its class of delay spread.
    pub fn class(&self) -> Class {
        self.class
    }

    /// Whether the channel is the same in every symbol of the frame.
    pub fn is_still(&self) -> bool {
        self.tracks[self.chosen].knots == 1
    }

    /// How far the channel moves in a symbol, in radians as a root mean square.
    pub fn doppler(&self) -> f32 {
        let (mut change, mut power) = (0.0, f32::MIN_POSITIVE);
        let firsts = (1..=self.tracks[self.chosen].rows.len() - DOPPLER_LAG).cycle().step_by(CYCLE);
        for (pru, first) in (0..self.prus).zip(firsts) {
            let [early, late] = [first, first + DOPPLER_LAG].map(|at| self.symbol(at).pair(pru * PRU_PAIRS));
            change += energy(&std::array::from_fn(|lane| late[lane] - early[lane]));
            power += energy(&early);
        }
        (change / power).sqrt() / DOPPLER_LAG as f32
    }

    /// For each two of the antennas between the ports, what each PRU's middle hears of them at a tone's power.
    pub fn inner_antennas(&self, layout: &Layout, grids: &[Grid; 2]) -> Vec<Vec<Matrix2x2>> {
        let (cell_id, middle) = (layout.info().cell_id, |pru: usize| pru * PRU_PAIRS + PILOTS[1]);
        let flattened = |symbol: usize| {
            let (tones, pair) =
                ([grids[0].symbol(symbol), grids[1].symbol(symbol)], pilot_pair(cell_id, symbol));
            (0..self.prus).zip(pilot_signs(cell_id, symbol)).map(move |(pru, signs)| {
                let back = self.turns[pru * PRU_PAIRS + pair].conj();
                turn(
                    gather(tones, pru * PRU_PAIRS + pair),
                    [0, 1].map(|at| self.centring[at] * back * signs[at]),
                )
            })
        };
        let restored = |(pru, links)| turn(links, [self.turns[middle(pru)]; 2]);
        let symbols = layout.sounding_symbols();
        if layout.info().antennas != 4 {
            return symbols.map(|symbol| flattened(symbol).enumerate().map(restored).collect()).collect();
        }
        // Two antennas have all three symbols, and so every pilot pair.
        let (mut pilots, mut pairs) = (vec![SILENT; self.ordered.len()], vec![SILENT; self.turns.len()]);
        for symbol in symbols {
            let slots = pilots.iter_mut().skip(pilot_pair(cell_id, symbol) / PILOTS[1]).step_by(PILOTS.len());
            slots.zip(flattened(symbol)).for_each(|(slot, pilot)| *slot = pilot);
        }
        Smoother::of(self.class).run(&pilots, &mut pairs);
        vec![(0..self.prus).map(|pru| (pru, pairs[middle(pru)])).map(restored).collect()]
    }

    /// Chooses the fit that leaves data the best SINR.
    fn choose_track(&mut self) {
        let rows = self.pilots.chunks_exact(self.prus);
        let power = rows.map(|row| total_energy(&row[..TRIAL_PRUS])).sum::<f32>();
        let mut best = f32::NEG_INFINITY;
        for (index, track) in self.tracks.iter().enumerate() {
            track.fit(&self.pilots, TRIAL_PRUS, &mut self.knots);
            let (rows, freedom, out) = (track.heard(), track.freedom(), &mut self.residuals[..TRIAL_PRUS]);
            let left: f32 =
                (0..track.rows.len()).map(|row| track.residuals(row, &self.pilots, &self.knots, out)).sum();
            let noise = (left / freedom * rows as f32 / power).max(NOISE_FLOOR);
            // More knots measure the signal less surely, and must not win by luck.
            let doubt = ((freedom.recip() - (rows as f32).recip()) / (4 * TRIAL_PRUS) as f32).sqrt();
            let sinr = (noise.recip() - 1.0 - 1.5 * doubt) / (1.0 + SMOOTHED * track.line_noise());
            if sinr > best {
                (best, self.chosen) = (sinr, index);
            }
        }
    }

    /// Fills the table of noise, and returns the whole frame's as a share of `power`.
    fn measure_noise(&mut self, layout: &Layout, power: f32) -> f32 {
        let (track, partitions) = (&self.tracks[self.chosen], layout.partitions());
        let parts = partitions.parts();
        let mut total = 0.0;
        for (subframe, noise) in self.noise[..layout.subframes()].iter_mut().enumerate() {
            let (mut sums, mut freedom) = ([0.0; 5], 0.0);
            for row in layout.data_symbols(subframe).map(|symbol| symbol - 1) {
                let whole = track.residuals(row, &self.pilots, &self.knots, &mut self.residuals);
                for (sum, prus) in sums.iter_mut().zip(parts) {
                    let of_part = || prus.iter().map(|pru| energy(&self.residuals[*pru])).sum();
                    *sum += if prus.len() == self.prus { whole } else { of_part() };
                }
                self.interference.add(&self.residuals, &self.twists[row * self.prus..]);
                sums[Part::Whole as usize] += whole;
                freedom += track.rows[row].freedom;
            }
            total += sums[Part::Whole as usize];
            let counts = parts.iter().map(|prus| prus.len().max(1)).chain([self.prus]);
            for ((noise, sum), count) in noise.iter_mut().zip(sums).zip(counts) {
                *noise = (sum / (freedom * (4 * count) as f32)).max(NOISE_FLOOR) * power;
            }
        }
        (total / (track.freedom() * (4 * self.prus) as f32)).max(NOISE_FLOOR)
    }

    /// One knot's pilots at the `index`-th pilot pair of each PRU.
    fn comb(knots: &[Matrix2x2], prus: usize, cell_id: u8, knot: usize, index: usize) -> &[Matrix2x2] {
        let phase = (0..CYCLE).find(|row| pilot_pair(cell_id, row + 1) == PILOTS[index]).unwrap_or(0);
        &knots[(knot * CYCLE + phase) * prus..][..prus]
    }

    /// Sets the turns, and returns the phase from one tone to the next and its significance.
    fn measure_delay(&mut self, cell_id: u8) -> (f32, f32) {
        let (mut correlation, knots) = (Correlation::default(), self.tracks[self.chosen].knots);
        for (knot, index) in (0..knots).flat_map(|knot| [(knot, 0), (knot, 1)]) {
            let [lower, upper] =
                [index, index + 1].map(|at| Self::comb(&self.knots, self.prus, cell_id, knot, at));
            correlate(&mut correlation, lower, upper);
        }
        let slope = correlation.mean().arg() / (2 * PILOTS[1]) as f32;
        let within: [Iq; PRU_PAIRS] = std::array::from_fn(|pair| Iq::cis(slope * (2 * pair) as f32));
        for (pru, turns) in self.turns.as_chunks_mut().0.iter_mut().enumerate() {
            let base = Iq::cis(slope * (pru * PRU_TONES + usize::from(pru >= self.prus / 2)) as f32);
            *turns = within.map(|turn| base * turn);
        }
        self.centring = [Iq::cis(slope / 2.0), Iq::cis(-slope / 2.0)];
        // Neighbouring knots share their noise, so only a single one gives a test of known size.
        (slope, if knots == 1 { correlation.significance() } else { 0.0 })
    }

    /// The phase gained in a symbol, and its significance.
    fn measure_rotation(&self) -> (f32, f32) {
        let at_lag = |symbols: usize| {
            let mut correlation = Correlation::default();
            correlate(&mut correlation, &self.pilots, &self.pilots[symbols * self.prus..]);
            correlation
        };
        let lag = self.pilots.len() / self.prus / 2 / CYCLE * CYCLE;
        let (near, far) = (at_lag(CYCLE), at_lag(lag).mean());
        let coarse = near.mean().arg() / CYCLE as f32;
        let is_steady = far.norm() > 0.7 * near.mean().norm();
        let fine = if is_steady { (far * Iq::cis(-coarse * lag as f32)).arg() / lag as f32 } else { 0.0 };
        (coarse + fine, near.significance())
    }

    /// Fills the channel, and returns its error as a share of `power`.
    fn smooth(&mut self, cell_id: u8, signal: f32, noise: f32, power: f32, is_steady: bool) -> f32 {
        let middle = self.tracks[self.chosen].knots / 2;
        self.order(cell_id, middle);
        let track = &self.tracks[self.chosen];
        let (class, smoother, error) = Smoother::choose(
            &self.ordered,
            signal,
            noise * track.knot_noise(middle),
            is_steady.then_some(self.class),
        );
        self.class = class.at(signal / noise);
        let (knots, error) = (track.knots, error * track.line_noise() / track.knot_noise(middle));
        let pairs = self.turns.len();
        self.channel.resize(knots * pairs, SILENT);
        for knot in (middle..knots).chain(0..middle) {
            if knot != middle {
                self.order(cell_id, knot);
            }
            let channel = &mut self.channel[knot * pairs..][..pairs];
            smoother.run(&self.ordered, channel);
            // A pilot has a whole tone's power, and data half of it on each port.
            restore(channel, &self.turns, power.sqrt() * FRAC_1_SQRT_2);
        }
        error
    }

    /// Puts a knot's pilots in the order of frequency, without the mean delay.
    fn order(&mut self, cell_id: u8, knot: usize) {
        for (index, pair) in PILOTS.into_iter().enumerate() {
            for (pru, pilot) in Self::comb(&self.knots, self.prus, cell_id, knot, index).iter().enumerate() {
                let back = self.turns[pru * PRU_PAIRS + pair].conj();
                self.ordered[pru * PILOTS.len() + index] =
                    turn(*pilot, self.centring.map(|half| half * back));
            }
        }
    }
}

/// The channel in one symbol.
#[derive(Clone, Copy)]
pub(super) struct Slice<'a> {
    from: &'a [Matrix2x2],
    to: &'a [Matrix2x2],
    share: f32,
}

impl Slice<'_> {
    /// What each port's unit data symbol is heard as.
    #[inline(always)]
    pub fn pair(&self, pair: usize) -> Matrix2x2 {
        blend(&self.from[pair], &self.to[pair], self.share)
    }
}

/// Descrambles the ports' pilots, which `gap` lacks, and brings them to unit power. Returns the power that they had.
#[multiversion(targets("x86_64+avx2+fma"))]
fn collect(grids: &[Grid; 2], cell_id: u8, gap: Range<usize>, prus: usize, pilots: &mut [Matrix2x2]) -> f32 {
    for (symbol, row) in (1..).zip(pilots.chunks_exact_mut(prus)) {
        let (tones, pair) = ([grids[0].symbol(symbol), grids[1].symbol(symbol)], pilot_pair(cell_id, symbol));
        for (pru, (pilot, signs)) in row.iter_mut().zip(pilot_signs(cell_id, symbol)).enumerate() {
            let heard = gather(tones, pru * PRU_PAIRS + pair);
            *pilot = std::array::from_fn(|lane| heard[lane] * signs[lane / 2 % 2]);
        }
    }
    pilots[(gap.start - 1) * prus..(gap.end - 1) * prus].fill(SILENT);
    let power = total_energy(pilots) / (4 * (pilots.len() - gap.len() * prus)) as f32;
    let scale = power.sqrt().recip();
    pilots.as_flattened_mut().iter_mut().for_each(|part| *part *= scale);
    power
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn correlate(correlation: &mut Correlation, earlier: &[Matrix2x2], later: &[Matrix2x2]) {
    earlier.iter().zip(later).for_each(|(earlier, later)| correlation.add(earlier, later));
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn restore(channel: &mut [Matrix2x2], turns: &[Iq], scale: f32) {
    for (links, by) in channel.iter_mut().zip(turns) {
        let by = by * scale;
        *links =
            std::array::from_fn(|lane| links[lane] * by.re + links[lane ^ 1] * [-by.im, by.im][lane % 2]);
    }
}

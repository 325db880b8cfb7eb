//! Each cell's power and delays, from the tones of an S-SCH symbol.

use std::f32::consts::TAU;

use dot16_dsp::{Fft, Iq};

use super::profile::{LOBE, Paths, greatest, lane_sum, noise_floor, noise_quantile};
use super::sequence::{CELL_IDS, SEGMENTS, secondary, segment_len, segment_of, segment_tone};
use crate::numerology::Bandwidth;

/// The raised-cosine window's constant term: sidelobes of -35 dB for 1 dB of noise.
const WINDOW_PEDESTAL: f32 = 0.58;
/// Normal deviates that noise must exceed to pass for a cell that was asked for, and for any of the 64.
const MEASURE_DEVIATES: f32 = 5.0;
const SURVEY_DEVIATES: f32 = 5.7;
/// Cancelling a cell removes the bins that exceed the noise by this many deviates and are within 30 dB of its peak.
const CANCEL_DEVIATES: f32 = 3.3;
const CANCEL_DEPTH: f32 = 1e-3;
/// A survey ignores what is 25 dB under the strongest cell, as cancellation and Doppler leave that much behind.
const SURVEY_DEPTH: f32 = 0.003;
const MOST_CELLS_IN_SEGMENT: usize = 6;
/// A segment's profile has half the FFT's bins and spans a third of its samples.
const SAMPLES_PER_BIN: f32 = 2.0 / SEGMENTS as f32;

/// One cell as one S-SCH symbol shows it. Delays are in samples after the demodulator's timing.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Sighting {
    /// The cell.
    pub cell_id: u8,
    /// Whether it stands out from noise and other cells. If not, the delays mean nothing and the power is that of
    /// the strongest noise peak, which the cell's own is unlikely to exceed by much.
    pub detected: bool,
    /// Milliwatts per tone and antenna at the nominal amplitude, without noise and other cells.
    pub power: f32,
    /// The strongest path's power over the noise and interference at its delay, as a ratio.
    pub prominence: f32,
    /// The first path.
    pub delay: f32,
    /// The power-weighted mean of the paths.
    pub mean_delay: f32,
    /// The last path within 24 dB of the strongest.
    pub last_delay: f32,
}

/// Measures cells on the S-SCH.
///
/// Each method takes one slice of tones for each antenna, and panics if one is shorter than the bandwidth. The
/// strongest path must lie from 11.4 µs before the demodulator's timing to 19 µs after it: delays wrap at 30.5 µs.
#[derive(Clone)]
pub struct Meter {
    bandwidth: Bandwidth,
    forward: Fft,
    inverse: Fft,
    window: Vec<f32>,
    /// What a profile's bins sum to for a cell of unit power on one antenna.
    unit_energy: f32,
    /// For each antenna, one segment's windowed tones less the cells cancelled so far.
    segment: Vec<Iq>,
    /// The share of any other cell's amplitude that those cancellations have left.
    kept: f32,
    /// How many independent antennas `segment` is worth. Interference can be alike on all of them.
    looks: f32,
    /// For each antenna, the impulse response of the cell last correlated.
    responses: Vec<Iq>,
    /// Their power, summed over the antennas.
    profile: Vec<f32>,
}

impl Meter {
    /// Plans the transforms.
    pub fn new(bandwidth: Bandwidth) -> Self {
        let (bins, places) = (bandwidth.fft_size() / 2, segment_len(bandwidth));
        let window: Vec<f32> = (0..places)
            .map(|place| (TAU * place as f32 / (places - 1) as f32).cos())
            .map(|cosine| WINDOW_PEDESTAL - (1.0 - WINDOW_PEDESTAL) * cosine)
            .collect();
        Self {
            bandwidth,
            forward: Fft::forward(bins),
            inverse: Fft::inverse(bins),
            unit_energy: (SEGMENTS * bins) as f32 * lane_sum(&window, |weight| weight * weight),
            window,
            segment: Vec::new(),
            kept: 1.0,
            looks: 1.0,
            responses: Vec::new(),
            profile: vec![0.0; bins],
        }
    }

    /// Measures `cell_ids` in their order, cancelling each before the later ones of its segment.
    ///
    /// With the strongest first, this sees cells 20 dB under another of the same segment. A cell that is not
    /// cancelled counts as noise, and hides those about 10 dB weaker.
    pub fn measure_each(&mut self, tones: &[&[Iq]], cell_ids: &[u8]) -> Vec<Sighting> {
        let mut sightings = vec![Sighting::default(); cell_ids.len()];
        for segment in 0..SEGMENTS {
            let mut previous: Option<Sighting> = None;
            for (sighting, &cell_id) in sightings.iter_mut().zip(cell_ids) {
                if segment_of(cell_id) != segment {
                    continue;
                }
                match previous {
                    None => self.load(tones, segment),
                    Some(previous) if previous.detected => self.cancel(&previous),
                    Some(_) => {}
                }
                *sighting = self.sight(cell_id, MEASURE_DEVIATES);
                previous = Some(*sighting);
            }
        }
        sightings
    }

    /// Every cell that can be detected, strongest first.
    pub fn survey(&mut self, tones: &[&[Iq]]) -> Vec<Sighting> {
        let mut cells: Vec<Sighting> = Vec::new();
        for segment in 0..SEGMENTS {
            self.load(tones, segment);
            let mut unseen: Vec<u8> = (segment as u8..CELL_IDS).step_by(SEGMENTS).collect();
            for _ in 0..MOST_CELLS_IN_SEGMENT {
                let peaks = unseen.iter().map(|&cell_id| self.correlate(cell_id)).enumerate();
                let Some((best, _)) = peaks.max_by(|a, b| a.1.total_cmp(&b.1)) else { break };
                let sighting = self.sight(unseen.swap_remove(best), SURVEY_DEVIATES);
                if !sighting.detected {
                    break;
                }
                self.cancel(&sighting);
                cells.push(sighting);
            }
        }
        cells.sort_by(|a, b| b.power.total_cmp(&a.power));
        let weakest = cells.first().map_or(0.0, |strongest| strongest.power * SURVEY_DEPTH);
        cells.retain(|cell| cell.power >= weakest);
        cells
    }

    fn load(&mut self, tones: &[&[Iq]], segment: usize) {
        self.segment.clear();
        for antenna in tones {
            self.segment.extend(self.window.iter().enumerate().map(|(place, weight)| {
                segment_tone(self.bandwidth, segment, place).map_or(Iq::ZERO, |tone| antenna[tone] * weight)
            }));
        }
        self.responses.resize(tones.len() * self.profile.len(), Iq::ZERO);
        self.kept = 1.0;
        self.looks = independent_looks(&self.segment, self.window.len());
    }

    /// Fills `responses` and `profile` for a cell, and returns the profile's peak.
    fn correlate(&mut self, cell_id: u8) -> f32 {
        let bins = self.profile.len();
        descramble(&self.segment, secondary(self.bandwidth, cell_id), &mut self.responses, bins);
        if !self.responses.is_empty() {
            self.inverse.run(&mut self.responses);
        }
        sum_powers(&self.responses, &mut self.profile)
    }

    fn sight(&mut self, cell_id: u8, deviates: f32) -> Sighting {
        let peak = self.correlate(cell_id);
        let floor = noise_floor(&self.profile, self.looks);
        if !(peak.is_normal() && floor.is_normal()) {
            return Sighting { cell_id, ..Sighting::default() };
        }
        let paths = Paths::find(&self.profile, peak, floor, self.looks);
        let antennas = (self.segment.len() / self.window.len()) as f32;
        Sighting {
            cell_id,
            detected: peak > floor * noise_quantile(self.looks, deviates),
            power: paths.energy / (self.unit_energy * antennas * self.kept * self.kept),
            prominence: peak / floor,
            delay: paths.first * SAMPLES_PER_BIN,
            mean_delay: paths.mean * SAMPLES_PER_BIN,
            last_delay: paths.last * SAMPLES_PER_BIN,
        }
    }

    /// Takes the paths of the cell last sighted out of `segment`.
    fn cancel(&mut self, cell: &Sighting) {
        let (bins, peak) = (self.profile.len(), greatest(&self.profile));
        let limit = peak * CANCEL_DEPTH.max(noise_quantile(self.looks, CANCEL_DEVIATES) / cell.prominence);
        let mut is_path = vec![false; bins];
        for bin in (0..bins).filter(|&bin| self.profile[bin] > limit) {
            (bin + bins + 1 - LOBE..bin + bins + LOBE).for_each(|near| is_path[near % bins] = true);
        }
        self.kept *= 1.0 - (is_path.iter().filter(|&&is| is).count() as f32 / bins as f32).min(0.5);
        let sequence = secondary(self.bandwidth, cell.cell_id);
        let rows = self.responses.chunks_exact_mut(bins).zip(self.segment.chunks_exact_mut(sequence.len()));
        for (response, segment) in rows {
            response.iter_mut().zip(&is_path).filter(|(_, is)| **is).for_each(|(tap, _)| *tap = Iq::ZERO);
            self.forward.run(response);
            for ((tone, rest), value) in segment.iter_mut().zip(&*response).zip(sequence) {
                *tone = rest * value / bins as f32;
            }
        }
        self.looks = independent_looks(&self.segment, self.window.len());
    }
}

/// Divides each row of `segment` by `sequence` into a row of `responses`, padded with zeros to `bins`.
#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn descramble(segment: &[Iq], sequence: &[Iq], responses: &mut [Iq], bins: usize) {
    for (tones, response) in segment.chunks_exact(sequence.len()).zip(responses.chunks_exact_mut(bins)) {
        let (used, padding) = response.split_at_mut(sequence.len());
        for ((out, tone), value) in used.iter_mut().zip(tones).zip(sequence) {
            *out = tone * value.conj();
        }
        padding.fill(Iq::ZERO);
    }
}

/// Sums the power of `rows`, each as long as `powers`, into it, and returns the greatest sum.
#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
pub(super) fn sum_powers(rows: &[Iq], powers: &mut [f32]) -> f32 {
    powers.fill(0.0);
    for row in rows.chunks_exact(powers.len()) {
        powers.iter_mut().zip(row).for_each(|(power, value)| *power += value.norm_sqr());
    }
    greatest(powers)
}

/// The sum of `a` times the conjugate of `b`.
#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
pub(super) fn inner_product(a: &[Iq], b: &[Iq]) -> Iq {
    let ((a_chunks, a_rest), (b_chunks, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut lanes = [Iq::ZERO; 8];
    for (a, b) in a_chunks.iter().zip(b_chunks) {
        lanes.iter_mut().zip(a).zip(b).for_each(|((lane, a), b)| *lane += a * b.conj());
    }
    lanes.iter().sum::<Iq>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b.conj()).sum::<Iq>()
}

/// The squared trace of the rows' covariance over the trace of its square: 1 if they are alike, their number if
/// they are independent and equally strong.
fn independent_looks(rows: &[Iq], len: usize) -> f32 {
    let (mut trace, mut squares) = (0.0, 0.0);
    for (index, row) in rows.chunks_exact(len).enumerate() {
        let energy = f64::from(inner_product(row, row).re);
        trace += energy;
        squares += energy * energy;
        for other in rows.chunks_exact(len).take(index) {
            let product = inner_product(row, other);
            squares += 2.0 * (f64::from(product.re).powi(2) + f64::from(product.im).powi(2));
        }
    }
    ((trace * trace / squares) as f32).max(1.0)
}

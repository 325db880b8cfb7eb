//! Confirming a P-SCH on the three S-SCH symbols after it, which also give the cells, the prefix and the frequency.

use std::f32::consts::TAU;

use dot16_dsp::{Fft, Iq, Sample};

use super::meter::{Meter, Sighting, inner_product, sum_powers};
use super::primary::Candidate;
use super::profile::{noise_floor, noise_quantile};
use super::sequence::{PRIMARY_FRAME, SEGMENTS, write};
use crate::numerology::{Bandwidth, CyclicPrefix, Numerology, SUBCARRIER_SPACING_HZ, SUPERFRAME};

/// What a search found.
#[derive(Debug, Clone, PartialEq)]
pub struct Found {
    /// The cells' bandwidth, from the P-SCH. It is never wider than the front end.
    pub bandwidth: Bandwidth,
    /// The strongest cell's cyclic prefix.
    pub cyclic_prefix: CyclicPrefix,
    /// When the strongest cell's first path began a recent frame: the start of its SCH's prefix.
    pub frame_start: Sample,
    /// That frame's number within its superframe.
    pub frame_in_superframe: u32,
    /// The carrier heard, less the carrier tuned.
    pub frequency_offset_hz: f64,
    /// At least one cell, strongest first. Delays are in the front end's samples after `frame_start`.
    pub cells: Vec<Sighting>,
}

/// S-SCH symbols between one P-SCH and the next.
const SYMBOLS: usize = SUPERFRAME as usize - 1;
/// The one whose timing is reported, counted from 1: the middle one, as their mean is what is measured.
const REPORTED: usize = 2;
/// The channel model keeps the taps that exceed the noise by this many deviates and are within 17 dB of the peak.
const TAP_DEVIATES: f32 = 2.5;
const TAP_DEPTH: f32 = 0.02;

/// The samples around the S-SCH symbols that follow a candidate, if it is real.
#[derive(Clone)]
pub(super) struct Capture {
    pub candidate: Candidate,
    front_end: Bandwidth,
    /// When the prefix of the P-SCH's strongest path ended.
    body: Sample,
    /// For each antenna and symbol, a look: the expected body with half its length on each side.
    looks: Vec<Iq>,
}

impl Capture {
    pub fn new(front_end: Bandwidth, antennas: usize, candidate: Candidate, body: Sample) -> Self {
        Self {
            candidate,
            front_end,
            body,
            looks: vec![Iq::ZERO; antennas * SYMBOLS * 2 * front_end.fft_size()],
        }
    }

    fn size(&self) -> usize {
        self.front_end.fft_size()
    }

    /// When the look at the `symbol`-th S-SCH, counted from 1, begins.
    fn start(&self, symbol: usize) -> Sample {
        self.body + (symbol * self.front_end.frame_len() - self.size() / 2) as Sample
    }

    /// The instant after the last sample that is needed.
    pub fn end(&self) -> Sample {
        self.start(SYMBOLS) + 2 * self.size() as Sample
    }

    /// Keeps what is needed of one antenna's `samples`, which begin at `from`.
    pub fn record(&mut self, antenna: usize, from: Sample, samples: &[Iq]) {
        let len = 2 * self.size();
        for symbol in 0..SYMBOLS {
            let start = self.start(symbol + 1);
            let (first, last) =
                (start.max(from), (start + len as Sample).min(from + samples.len() as Sample));
            if first < last {
                let samples = &samples[(first - from) as usize..(last - from) as usize];
                let at = (antenna * SYMBOLS + symbol) * len + (first - start) as usize;
                self.looks[at..][..samples.len()].copy_from_slice(samples);
            }
        }
    }

    /// What the S-SCH symbols show, unless they hold no cell.
    pub fn confirm(mut self) -> Option<Found> {
        let (size, bandwidth) = (self.size(), self.candidate.bandwidth);
        let turn = -TAU * self.candidate.offset / size as f32;
        let turns: Vec<Iq> = (0..2 * size).map(|sample| Iq::cis(turn * sample as f32)).collect();
        self.looks.iter_mut().zip(turns.iter().cycle()).for_each(|(sample, turn)| *sample *= turn);

        let spectra = self.spectra();
        let half = bandwidth.tones() / 2;
        let tones: Vec<Vec<Iq>> =
            spectra.chunks_exact(size).map(|bins| [&bins[size - half..], &bins[1..=half]].concat()).collect();
        let mut cells = Meter::new(bandwidth).survey(&tones.iter().map(Vec::as_slice).collect::<Vec<_>>());
        let strongest = *cells.first()?;
        let (cyclic_prefix, residual) = self.fit(&strongest, spectra);

        // Delays are in the cell's own samples, which are longer than the front end's if the cell is narrower.
        let oversampling = (size / bandwidth.fft_size()) as f32;
        let first_path = (strongest.delay * oversampling).round();
        for cell in &mut cells {
            for delay in [&mut cell.delay, &mut cell.mean_delay, &mut cell.last_delay] {
                *delay = *delay * oversampling - first_path;
            }
        }
        let body = self.body + (REPORTED * self.front_end.frame_len()) as Sample + first_path as Sample;
        Some(Found {
            bandwidth,
            cyclic_prefix,
            frame_start: body - self.prefix_len(cyclic_prefix) as Sample,
            frame_in_superframe: (PRIMARY_FRAME + REPORTED as u32) % SUPERFRAME,
            frequency_offset_hz: f64::from(self.candidate.offset + residual) * SUBCARRIER_SPACING_HZ,
            cells,
        })
    }

    fn prefix_len(&self, cyclic_prefix: CyclicPrefix) -> usize {
        Numerology { bandwidth: self.front_end, cyclic_prefix, ..Numerology::default() }.cp_len()
    }

    /// Each look's FFT, taken from the middle of the shorter prefix and scaled as the demodulator's is.
    fn spectra(&self) -> Vec<Iq> {
        let (size, early) = (self.size(), self.prefix_len(CyclicPrefix::Sixteenth) / 2);
        let mut spectra = Vec::with_capacity(self.looks.len() / 2);
        for look in self.looks.chunks_exact(2 * size) {
            let (prefix, body) = look[size / 2 - early..][..size].split_at(early);
            spectra.extend(body.iter().chain(prefix).map(|sample| sample / size as f32));
        }
        Fft::forward(size).run(&mut spectra);
        spectra
    }

    /// The cell's prefix and its remaining frequency offset in subcarriers.
    ///
    /// The symbol is rebuilt through the estimated channel. The samples that only the longer prefix has are either
    /// in what was heard or not, and the offset turns the symbol's last third against its first.
    fn fit(&self, cell: &Sighting, mut responses: Vec<Iq>) -> (CyclicPrefix, f32) {
        let (size, bandwidth) = (self.size(), self.candidate.bandwidth);
        let (mut tones, mut body) = (vec![Iq::ZERO; bandwidth.tones()], vec![Iq::ZERO; size]);
        write(bandwidth, cell.cell_id, PRIMARY_FRAME + 1, 1.0, &mut tones);
        for (tone, value) in tones.into_iter().enumerate() {
            body[bandwidth.subcarrier(tone).rem_euclid(size as i32) as usize] = value;
        }
        responses.iter_mut().zip(body.iter().cycle()).for_each(|(bin, sent)| *bin *= sent.conj());
        let mut inverse = Fft::inverse(size);
        inverse.run(&mut responses);
        inverse.run(&mut body);
        let taps = self.taps(cell, &responses);

        let [short, long] = [CyclicPrefix::Sixteenth, CyclicPrefix::Eighth].map(|cp| self.prefix_len(cp));
        let common = [&body[size - short..], &body].concat();
        let extra = &body[size - long..size - short];
        let (start, third) = (taps.first().map_or(size / 2, |tap| tap.0) - short, common.len() / 3);
        let mut turn = Iq::ZERO;
        let [mut heard_common, mut common_energy, mut heard_extra, mut overlap, mut extra_energy] = [0.0; 5];
        for (look, response) in self.looks.chunks_exact(2 * size).zip(responses.chunks_exact(size)) {
            let through_channel = |sent: &[Iq], lead: usize| {
                let mut model = vec![Iq::ZERO; 2 * size];
                for &(at, weight) in &taps {
                    let gain = response[(at + size / 2) % size] * weight;
                    model[at - lead..].iter_mut().zip(sent).for_each(|(sum, sample)| *sum += sample * gain);
                }
                model
            };
            let (common, extra) = (through_channel(&common, short), through_channel(extra, long));
            let [early, late] = [start, start + 2 * third]
                .map(|from| inner_product(&look[from..][..third], &common[from..][..third]));
            turn += late * early.conj();
            heard_common += inner_product(look, &common).re;
            common_energy += inner_product(&common, &common).re;
            heard_extra += inner_product(look, &extra).re;
            overlap += inner_product(&common, &extra).re;
            extra_energy += inner_product(&extra, &extra).re;
        }
        let gain = heard_common / common_energy;
        let is_short = heard_extra - gain * overlap < 0.5 * gain * extra_energy;
        let residual = turn.arg() / TAU * size as f32 / (2 * third) as f32;
        (
            if is_short { CyclicPrefix::Sixteenth } else { CyclicPrefix::Eighth },
            if residual.is_finite() { residual } else { 0.0 },
        )
    }

    /// The cell's paths as the place in a look where each one's body begins, and a weight that discounts noise
    /// and brings the strongest to about 1 whatever the signal's level.
    fn taps(&self, cell: &Sighting, responses: &[Iq]) -> Vec<(usize, f32)> {
        let size = self.size();
        let mut profile = vec![0.0; size];
        let peak = sum_powers(responses, &mut profile);
        let looks = (responses.len() / size) as f32;
        let floor = noise_floor(&profile[..size / SEGMENTS], looks);
        let limit = (floor * noise_quantile(looks, TAP_DEVIATES)).max(peak * TAP_DEPTH);
        let oversampling = (size / self.candidate.bandwidth.fft_size()) as f32;
        let place = |delay: f32| ((size / 2) as f32 + delay * oversampling).round() as usize;
        let earliest = place(cell.delay - 2.0).max(self.prefix_len(CyclicPrefix::Eighth));
        (earliest..=place(cell.last_delay + 2.0).min(size - 1))
            .map(|at| (at, profile[(at + size / 2) % size]))
            .filter(|&(_, power)| power > limit)
            .map(|(at, power)| (at, (1.0 - floor / power) / peak.sqrt()))
            .collect()
    }
}

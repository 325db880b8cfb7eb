//! Finds ranging codes, strongest first, and takes each one out before looking for the next.

use std::f32::consts::TAU;
use std::ops::Range;

use dot16_dsp::{Fft, Iq};
use multiversion::multiversion;

use super::{CODES, ENTRY_SYMBOLS, Group, Opportunity, TONES, chips};
use crate::numerology::{Numerology, UL_SYMBOLS};
use crate::ofdm::Grid;
use crate::uplink::Layout;
use crate::uplink::statistics::{Covariance, SILENCE, dot, energy, gamma_quantile};

/// Delays are searched in 256ths of the FFT size (0.36 µs), and measured in 1024ths.
const COARSE: usize = 256;
const FINE: usize = 1024;
/// A timed code's delay is small, so its search adds this many adjacent tones first.
const TIMED_FOLD: usize = 4;
/// The delays of a timed code, in coarse steps: -5.7 to +8.6 µs.
const TIMED_DELAYS: Range<i32> = -16..24;
/// How early an entry code can be, in coarse steps: 2.9 µs. That leaves 88.6 µs, or 13.3 km, of lateness.
const EARLIEST: i32 = -8;
/// Where other paths are sought around the strongest, in fine steps: ±10 µs.
const PATH_SPAN: i32 = 112;
const MAX_PATHS: usize = 8;
/// The first path is the earliest with this share of the strongest one's power.
const FIRST_PATH_SHARE: f32 = 0.1;
const MAX_CODES: usize = 12;
/// Thresholds: noise gives a code in about one opportunity of 1,000, and a further path in one code of 300.
const ENTRY_SIGMAS: f32 = 4.95;
const TIMED_SIGMAS: f32 = 4.55;
const LONG_RANGE_SIGMAS: f32 = 5.3;
const PATH_SIGMAS: f32 = 3.9;

/// A code that was heard.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Detection {
    /// Where it was sent.
    pub opportunity: Opportunity,
    /// Its number within the cell.
    pub code: u8,
    /// What it asks for.
    pub group: Group,
    /// How late its first path came, in samples.
    pub delay: f32,
    /// The power received, in mW a tone and antenna.
    pub signal: f32,
    /// `signal` over what is left on a tone once every code is taken out.
    pub snr: f32,
    /// How far above the cell's carrier it came.
    pub frequency_hz: f32,
}

/// The best match of one search.
#[derive(Clone)]
struct Peak {
    score: f32,
    code: u8,
    /// In coarse steps.
    delay: i32,
    /// The symbols that were added.
    window: Range<usize>,
}

/// The ranging receiver of one cell.
#[derive(Clone)]
pub struct Detector {
    layout: Layout,
    codes: Vec<[f32; TONES]>,
    /// The tones before the gap at DC. All of them, if the region does not span it.
    below_dc: usize,
    /// What undoes each symbol's phase continuation.
    unwind: Vec<[Iq; TONES]>,
    coarse: Fft,
    folded: Fft,
    fine: Fft,
    antennas: usize,
    /// The region's tones, by symbol and then antenna, less the codes found so far.
    rows: Vec<[Iq; TONES]>,
    /// The mean of some symbols, by antenna.
    mean: Vec<[Iq; TONES]>,
    work: Vec<Iq>,
    profile: Vec<f32>,
}

impl Detector {
    /// Prepares the codes and transforms of `layout`'s cell.
    pub fn new(layout: &Layout) -> Self {
        let subcarriers = layout.ranging_subcarriers();
        Self {
            layout: layout.clone(),
            codes: (0..CODES).map(|code| chips(layout.cell_id(), code)).collect(),
            below_dc: (subcarriers[0]..).zip(subcarriers).take_while(|(next, got)| next == got).count(),
            unwind: (0..2 * UL_SYMBOLS)
                .map(|symbol| layout.continuation(symbol).map(|turn| turn.conj()))
                .collect(),
            coarse: Fft::inverse(COARSE),
            folded: Fft::inverse(COARSE / TIMED_FOLD),
            fine: Fft::inverse(FINE),
            antennas: 0,
            rows: Vec::new(),
            mean: Vec::new(),
            work: vec![Iq::ZERO; FINE],
            profile: vec![0.0; FINE],
        }
    }

    /// Finds the codes in every opportunity of `frame`.
    ///
    /// `uplink` holds, for each subframe from 0, a grid for each of 1 to 8 antennas. A subframe that is
    /// missing or has no grids counts as silent.
    pub fn detect(&mut self, frame: u32, uplink: &[impl AsRef<[Grid]>]) -> Vec<Detection> {
        let mut found = Vec::new();
        for &opportunity in self.layout.opportunities(frame) {
            if self.load(opportunity, uplink) {
                self.detect_in(opportunity, &mut found);
            }
        }
        found
    }

    /// Copies an opportunity's tones, and says whether there is anything to search.
    fn load(&mut self, opportunity: Opportunity, uplink: &[impl AsRef<[Grid]>]) -> bool {
        let symbols = match opportunity {
            Opportunity::Entry => 0..self.layout.entry_subframes() * UL_SYMBOLS,
            Opportunity::Timed(_) => opportunity.symbols(),
        };
        self.antennas = uplink.iter().map(|grids| grids.as_ref().len()).max().unwrap_or(0);
        self.rows.clear();
        for symbol in symbols {
            let grids = uplink.get(self.layout.ranging_subframe(opportunity) + symbol / UL_SYMBOLS);
            for antenna in 0..self.antennas {
                let grid = grids.and_then(|grids| grids.as_ref().get(antenna));
                self.rows.push(grid.map_or([Iq::ZERO; TONES], |grid| {
                    let tones =
                        &grid.symbol(symbol % UL_SYMBOLS)[self.layout.first_ranging_tone()..][..TONES];
                    std::array::from_fn(|k| tones[k] * self.unwind[symbol][k])
                }));
            }
        }
        energy(self.rows.as_flattened()).is_normal()
    }

    fn detect_in(&mut self, opportunity: Opportunity, found: &mut Vec<Detection>) {
        let (timed, symbols) = (opportunity != Opportunity::Entry, self.rows.len() / self.antennas);
        // An entry code that begins during symbol n fills the next four.
        let (starts, len, sigmas) = match (timed, self.layout.config().long_range) {
            (true, _) => (0..1, symbols, TIMED_SIGMAS),
            (false, false) => (1..2, ENTRY_SYMBOLS - 1, ENTRY_SIGMAS),
            (false, true) => (1..symbols - ENTRY_SYMBOLS + 1, ENTRY_SYMBOLS - 1, LONG_RANGE_SIGMAS),
        };
        let threshold = gamma_quantile(self.antennas as f32, sigmas);
        let (first, mut heard, mut swept) = (found.len(), Vec::<Peak>::new(), 1);
        while heard.len() < MAX_CODES {
            let taken = heard.iter().fold(0, |taken, peak| taken | 1 << peak.code);
            let peaks = starts.clone().map(|start| self.search(timed, start..start + len, taken));
            let Some(mut peak) = peaks.max_by(|a, b| a.score.total_cmp(&b.score)) else { break };
            // Whitening by the region's own covariance bounds a score by the number of tones.
            let score = -((TONES - self.antennas) as f32) * (1.0 - peak.score / TONES as f32).max(1e-6).ln();
            if let Some(group) = Group::of(peak.code).filter(|_| score > threshold) {
                found.push(self.measure(opportunity, group, &mut peak));
                heard.push(peak);
            } else if heard.len() > swept {
                // Later codes hid the weaker paths of earlier ones, which may in turn hide more codes.
                swept = heard.len();
                heard.iter().for_each(|peak| self.sweep(peak));
            } else {
                break;
            }
        }
        let Some(Peak { window, .. }) = heard.first() else { return };
        let left = self.rows[window.start * self.antennas..window.end * self.antennas].as_flattened();
        let noise = (energy(left) / left.len() as f32).max(SILENCE);
        found[first..].iter_mut().for_each(|detection| detection.snr = detection.signal / noise);
    }

    fn average(&mut self, window: &Range<usize>) {
        self.mean.clear();
        self.mean.resize(self.antennas, [Iq::ZERO; TONES]);
        let weight = 1.0 / window.len() as f32;
        for rows in self.rows.chunks_exact(self.antennas).take(window.end).skip(window.start) {
            let sums = self.mean.as_flattened_mut().iter_mut();
            sums.zip(rows.as_flattened()).for_each(|(sum, tone)| *sum += tone * weight);
        }
    }

    /// The best code and delay in `window`, among the codes that are not `taken`.
    fn search(&mut self, timed: bool, window: Range<usize>, taken: u64) -> Peak {
        self.average(&window);
        let covariance = Covariance::measure(self.mean.as_flattened(), TONES, TONES as f32);
        let power = covariance.power();
        covariance.whitener(1e-3, power).apply(self.mean.as_flattened_mut(), TONES);
        let codes = Group::ALL.into_iter().filter(|group| group.is_timed() == timed).flat_map(Group::codes);
        let (delays, fft, size) = if timed {
            (TIMED_DELAYS, &mut self.folded, COARSE / TIMED_FOLD)
        } else {
            (EARLIEST..COARSE as i32 + EARLIEST, &mut self.coarse, COARSE)
        };
        let mut best = Peak { score: 0.0, code: 0, delay: 0, window };
        let (work, profile) = (&mut self.work[..size], &mut self.profile[..size]);
        for code in codes.filter(|code| taken >> code & 1 == 0) {
            let highest =
                correlate(&self.mean, &self.codes[usize::from(code)], self.below_dc, fft, work, profile);
            if highest > best.score * TONES as f32 {
                let (delay, power) = strongest(profile, delays.clone());
                if power > best.score * TONES as f32 {
                    (best.score, best.code, best.delay) = (power / TONES as f32, code, delay);
                }
            }
        }
        best
    }

    /// Takes a code's paths out of the region one by one, and measures them.
    fn measure(&mut self, opportunity: Opportunity, group: Group, peak: &mut Peak) -> Detection {
        let (numerology, chips) = (self.layout.numerology(), self.codes[usize::from(peak.code)]);
        let samples_per_step = numerology.bandwidth.fft_size() as f32 / FINE as f32;
        let (mut paths, mut turn, mut laps) = (Vec::with_capacity(MAX_PATHS), Iq::ZERO, 0);
        while paths.len() < MAX_PATHS {
            let span = if paths.is_empty() { (FINE / COARSE) as i32 } else { PATH_SPAN };
            let (delay, clear) = self.next_path(peak, span);
            if !clear && !paths.is_empty() {
                break;
            }
            let gains = self.take_path(&chips, delay);
            if paths.is_empty() && opportunity == Opportunity::Entry && self.layout.config().long_range {
                (laps, peak.window) =
                    arrival(numerology, &gains, self.antennas, delay as f32 * samples_per_step);
            }
            let gains = &gains[peak.window.start * self.antennas..peak.window.end * self.antennas];
            turn += dot(&gains[self.antennas..], gains);
            paths.push((delay, energy(gains) / gains.len() as f32));
        }
        let left =
            self.rows[peak.window.start * self.antennas..peak.window.end * self.antennas].as_flattened();
        let noise = energy(left) / (left.len() * TONES) as f32;
        let visible = FIRST_PATH_SHARE * paths.iter().map(|path| path.1).fold(0.0, f32::max);
        let first = paths.iter().filter(|path| path.1 >= visible).map(|path| path.0).min().unwrap_or(0);
        Detection {
            opportunity,
            code: peak.code,
            group,
            delay: (first + laps * FINE as i32) as f32 * samples_per_step,
            signal: paths.iter().map(|path| path.1 - noise).sum::<f32>().max(noise),
            snr: 0.0,
            frequency_hz: turn.arg() / TAU * numerology.symbol_rate(),
        }
    }

    /// Takes out whatever paths of a code stand above the noise.
    fn sweep(&mut self, peak: &Peak) {
        let chips = self.codes[usize::from(peak.code)];
        for _ in 0..MAX_PATHS {
            let (delay, true) = self.next_path(peak, PATH_SPAN) else { break };
            self.take_path(&chips, delay);
        }
    }

    /// The delay of a code's strongest path within `span` fine steps of `peak`, and whether it beats the noise.
    fn next_path(&mut self, peak: &Peak, span: i32) -> (i32, bool) {
        self.average(&peak.window);
        let (chips, centre) = (&self.codes[usize::from(peak.code)], peak.delay * (FINE / COARSE) as i32);
        correlate(&self.mean, chips, self.below_dc, &mut self.fine, &mut self.work, &mut self.profile);
        let (delay, power) = strongest(&self.profile, centre - span..centre + span + 1);
        let floor = energy(self.mean.as_flattened()) / self.antennas as f32;
        (delay, power > floor * gamma_quantile(self.antennas as f32, PATH_SIGMAS))
    }

    /// Subtracts one path of a code from every row, and returns its gain in each.
    fn take_path(&mut self, chips: &[f32; TONES], delay: i32) -> Vec<Iq> {
        let step = Iq::cis(-TAU * delay as f32 / FINE as f32);
        let mut turns = [Iq::ONE; TONES + 1];
        (1..turns.len()).for_each(|at| turns[at] = turns[at - 1] * step);
        let path: [Iq; TONES] =
            std::array::from_fn(|k| turns[k + usize::from(k >= self.below_dc)] * chips[k]);
        let take = |row: &mut [Iq; TONES]| {
            let gain = dot(row, &path) / TONES as f32;
            row.iter_mut().zip(&path).for_each(|(tone, path)| *tone -= path * gain);
            gain
        };
        self.rows.iter_mut().map(take).collect()
    }
}

/// Fills `profile` with a code's power by delay, over the antennas, and returns its highest value.
///
/// A profile shorter than the code covers only the small delays.
#[multiversion(targets("x86_64+avx2+fma"))]
fn correlate(
    rows: &[[Iq; TONES]],
    chips: &[f32; TONES],
    below_dc: usize,
    fft: &mut Fft,
    work: &mut [Iq],
    profile: &mut [f32],
) -> f32 {
    profile.fill(0.0);
    for row in rows {
        let despread: [Iq; TONES] = std::array::from_fn(|k| row[k] * chips[k]);
        work.fill(Iq::ZERO);
        if work.len() < TONES {
            let groups = despread.as_chunks::<TIMED_FOLD>().0;
            work.iter_mut().zip(groups).for_each(|(sum, tones)| *sum = tones.iter().sum());
        } else {
            work[..below_dc].copy_from_slice(&despread[..below_dc]);
            work[below_dc + 1..=TONES].copy_from_slice(&despread[below_dc..]);
        }
        fft.run(work);
        profile.iter_mut().zip(work.iter()).for_each(|(power, value)| *power += value.norm_sqr());
    }
    // Powers are not negative, so their bits order as they do, and an integer maximum vectorises.
    f32::from_bits(profile.iter().map(|power| power.to_bits()).max().unwrap_or(0))
}

/// The delay and power of the highest point of a cyclic `profile` among `delays`.
fn strongest(profile: &[f32], delays: Range<i32>) -> (i32, f32) {
    let points = delays.map(|delay| (delay, profile[delay as usize & (profile.len() - 1)]));
    points.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
}

/// How many whole FFT lengths to add to `delay`, from the symbols in which a path's `gains` rise and fall.
/// Also gives the symbols that the code then fills.
fn arrival(numerology: Numerology, gains: &[Iq], antennas: usize, delay: f32) -> (i32, Range<usize>) {
    let (size, symbol_len) = (numerology.bandwidth.fft_size() as f32, numerology.symbol_len() as f32);
    let symbols = gains.len() / antennas;
    let fit = |laps: i32| {
        let begins = delay + laps as f32 * size;
        let (mut along, mut norm) = (0.0, SILENCE);
        for (symbol, gains) in gains.chunks_exact(antennas).enumerate() {
            let to = (symbol + 1) as f32 * symbol_len;
            let overlap = (to.min(begins + ENTRY_SYMBOLS as f32 * symbol_len) - (to - size).max(begins))
                .max(0.0)
                / size;
            along += overlap * energy(gains).sqrt();
            norm += overlap * overlap;
        }
        along / norm.sqrt()
    };
    let laps = (0..=symbols as i32 - 4).max_by(|&a, &b| fit(a).total_cmp(&fit(b))).unwrap_or(0);
    let first = (((delay + laps as f32 * size) / symbol_len) as usize + 1).min(symbols + 1 - ENTRY_SYMBOLS);
    (laps, first..first + ENTRY_SYMBOLS - 1)
}

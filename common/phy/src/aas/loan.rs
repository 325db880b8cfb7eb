//! The PRUs of the downlink zone that no relay holds, which a parent lends to its own mobiles.
//!
//! The common pilots end with the access subframes, so a lent PRU has pilots of its own and is estimated alone.

use std::f32::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use dot16_dsp::{Iq, IqBlock, Sample, from_db};

use super::layout::{PARTITIONS, PREAMBLES, Place};
use super::preamble::cover;
use crate::downlink::{Layout, Node, RelayZone};
use crate::numerology::{Numerology, PRU_TONES};
use crate::ofdm::{Grid, Ofdm};

/// A lent tone's power over the nominal, which leaves the access partitions their boost.
const POWER_DB: f32 = -0.2;
const PAIRS: usize = PRU_TONES / 2;
/// The pair of a PRU that holds its pilots, in turn.
const PILOT_PAIRS: [usize; 3] = [0, 8, 4];
/// The stream whose cover gives the pilots their signs.
const PILOT_STREAM: usize = PREAMBLES + 1;
/// The channel over a PRU is a sum of these powers of frequency and of time.
const POWERS: [(i32, i32); TERMS] = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)];
const TERMS: usize = 6;
/// The weight of the whole burst's noise against a PRU's own.
const PRIOR: f32 = 0.6;
/// The least noise that is believed, over the pilots' power.
const NOISE_FLOOR: f32 = 1e-4;

/// A value for each of a mobile's antennas.
type Heard = [Iq; 2];

/// The lent part of one cell's zone: its LRUs, and the modem for bursts on them.
pub struct Loan {
    numerology: Numerology,
    cell_id: u8,
    antennas: u8,
    symbols: Range<usize>,
    /// The PRU of each LRU. The lowest LRUs have none.
    prus: Vec<Option<usize>>,
    /// For each port, the terms at every pair of a PRU, by symbol. They are orthonormal over the port's pilots.
    terms: [Vec<[f32; TERMS]>; 2],
    /// The two ports at a cell, and the two antennas at a mobile.
    grids: [Grid; 2],
    ofdm: Ofdm,
}

/// What the pilots of one PRU show.
struct Fit {
    /// By port.
    gains: [[Heard; TERMS]; 2],
    noise: Covariance,
}

/// The power at each antenna, and the first times the conjugate of the second.
#[derive(Clone, Copy, Default)]
struct Covariance(f32, f32, Iq);

impl Covariance {
    fn of([first, second]: Heard) -> Self {
        Self(first.norm_sqr(), second.norm_sqr(), first * second.conj())
    }

    fn plus(self, weight: f32, other: Self) -> Self {
        Self(self.0 + weight * other.0, self.1 + weight * other.1, self.2 + other.2 * weight)
    }

    /// Divides a channel by it.
    fn whiten(self, [a, b]: Heard) -> Heard {
        let inverse = (self.0 * self.1 - self.2.norm_sqr()).recip();
        [(a * self.1 - self.2 * b) * inverse, (b * self.0 - self.2.conj() * a) * inverse]
    }
}

fn dot(first: Heard, second: Heard) -> Iq {
    first[0].conj() * second[0] + first[1].conj() * second[1]
}

fn weigh(gains: &[Heard; TERMS], terms: &[f32; TERMS]) -> Heard {
    [0, 1].map(|antenna| gains.iter().zip(terms).map(|(gain, term)| gain[antenna] * term).sum())
}

fn pilot_pair(cell_id: u8, symbol: usize) -> usize {
    PILOT_PAIRS[(symbol + usize::from(cell_id)) % PILOT_PAIRS.len()]
}

/// Gram-Schmidt over one port's pilots, carried along to the middle of every pair.
fn terms(cell_id: u8, symbols: Range<usize>, port: usize) -> Vec<[f32; TERMS]> {
    let rows = symbols.len();
    let at = |row: usize, tone: f32| {
        let (f, t) = (tone / PAIRS as f32 - 1.0, 2.0 * row as f32 / rows as f32 - 1.0);
        POWERS.map(|(in_f, in_t)| f.powi(in_f) * t.powi(in_t))
    };
    let pilot = |row| row * PAIRS + pilot_pair(cell_id, symbols.start + row);
    let offset = |cell| if cell == pilot(cell / PAIRS) { port as f32 } else { 0.5 };
    let mut cells: Vec<_> =
        (0..rows * PAIRS).map(|cell| at(cell / PAIRS, (2 * (cell % PAIRS)) as f32 + offset(cell))).collect();
    for term in 0..TERMS {
        for other in 0..=term {
            let product: f32 = (0..rows).map(|row| cells[pilot(row)][term] * cells[pilot(row)][other]).sum();
            for cell in &mut cells {
                cell[term] = if other < term {
                    cell[term] - product * cell[other]
                } else {
                    cell[term] / product.sqrt()
                };
            }
        }
    }
    cells
}

impl Loan {
    /// `None` unless the cell has a [`Layout::loan_subframe`].
    pub fn new(layout: &Layout) -> Option<Self> {
        let (info, symbols) = (layout.info(), layout.loan_symbols()?);
        let group_prus = PARTITIONS / if info.relay_zone == RelayZone::Narrow { 2 } else { 1 };
        let mut lent = layout.prus();
        lent.retain(|pru| !pru.is_multiple_of(group_prus));
        let unused = std::iter::repeat_n(None, layout.lrus().saturating_sub(lent.len()));
        Some(Self {
            numerology: info.numerology,
            cell_id: info.cell_id,
            antennas: info.antennas,
            prus: unused.chain(lent.into_iter().map(Some)).collect(),
            terms: [0, 1].map(|port| terms(info.cell_id, symbols.clone(), port)),
            grids: [(); 2].map(|()| Grid::new(symbols.len(), info.numerology.bandwidth.tones())),
            ofdm: Ofdm::new(info.numerology),
            symbols,
        })
    }

    /// Whether each LRU can be lent, given whether the zone leaves each PRU idle.
    pub fn free_lrus(&self, idle_prus: &[bool]) -> Vec<bool> {
        self.prus.iter().map(|pru| pru.is_some_and(|pru| idle_prus.get(pru) == Some(&true))).collect()
    }

    fn prus_of(&self, node: Node) -> Vec<usize> {
        self.prus.get(node.range()).unwrap_or_default().iter().flatten().copied().collect()
    }

    fn pilot_pair(&self, row: usize) -> usize {
        pilot_pair(self.cell_id, self.symbols.start + row)
    }

    /// The signs of a PRU's pilots, by symbol and then by port.
    fn signs(&self, pru: usize) -> &'static [f32] {
        let (group, partition) = ((pru / PARTITIONS) as u8, (pru % PARTITIONS) as u8);
        cover(Place { cell_id: self.cell_id, group, partition }, PILOT_STREAM)
    }

    fn start(&self, frame_start: Sample, row: usize) -> Sample {
        frame_start + ((self.symbols.start + row) * self.numerology.symbol_len()) as Sample
    }

    /// Adds a burst by SFBC, with its pilots. It fills its PRUs symbol by symbol.
    pub fn put(&mut self, node: Node, symbols: &[Iq]) {
        let (prus, mut data) = (self.prus_of(node), symbols.as_chunks::<2>().0.iter());
        for row in 0..self.symbols.len() {
            let pilot_pair = self.pilot_pair(row);
            for (&pru, pair) in prus.iter().flat_map(|pru| (0..PAIRS).map(move |pair| (pru, pair))) {
                let sent = if pair == pilot_pair {
                    let signs = &self.signs(pru)[2 * row..];
                    [[signs[0].into(), Iq::ZERO], [Iq::ZERO, signs[1].into()]]
                } else {
                    let [first, second] = data.next().unwrap_or(&[Iq::ZERO; 2]).map(|it| it * FRAC_1_SQRT_2);
                    [[first, second], [-second.conj(), first.conj()]]
                };
                for (grid, sent) in self.grids.iter_mut().zip(sent) {
                    grid.symbol_mut(row)[pru * PRU_TONES + 2 * pair..][..2].copy_from_slice(&sent);
                }
            }
        }
    }

    /// The samples of the bursts that have been put, for a cell of `power_dbm`. It then holds none.
    pub fn modulate(&mut self, frame_start: Sample, power_dbm: f32) -> IqBlock {
        let amplitude = (from_db(power_dbm + POWER_DB) / self.numerology.bandwidth.tones() as f32).sqrt();
        let mut samples = Vec::new();
        for grid in &mut self.grids {
            grid.cells_mut().iter_mut().for_each(|cell| *cell *= amplitude);
            self.ofdm.modulate_grid(grid, 0..self.symbols.len(), &mut samples);
            grid.clear();
        }
        IqBlock::pack(self.start(frame_start, 0), 1 | 1 << (self.antennas - 1), &samples)
    }

    /// Takes in the frame that begins at `frame_start`, for [`Self::equalise`].
    pub fn demodulate(&mut self, heard: &[IqBlock], frame_start: Sample) {
        for (antenna, row) in
            (0..2).flat_map(|it| (0..self.symbols.len()).map(move |row| (it, row))).collect::<Vec<_>>()
        {
            let (start, early) = (self.start(frame_start, row), self.numerology.cp_len() / 4);
            self.ofdm.demodulate(heard, antenna, start, early, self.grids[antenna].symbol_mut(row));
        }
    }

    fn heard(&self, row: usize, tone: usize) -> Heard {
        [0, 1].map(|antenna| self.grids[antenna].symbol(row)[tone])
    }

    fn fit(&self, pru: usize) -> Fit {
        let (rows, signs) = (self.symbols.len(), self.signs(pru));
        let mut fit = Fit { gains: [[[Iq::ZERO; 2]; TERMS]; 2], noise: Covariance::default() };
        for (port, gains) in fit.gains.iter_mut().enumerate() {
            let pilots = (0..rows).map(|row| {
                let pair = self.pilot_pair(row);
                let heard = self.heard(row, pru * PRU_TONES + 2 * pair + port);
                (heard.map(|it| it * signs[2 * row + port]), &self.terms[port][row * PAIRS + pair])
            });
            for (heard, terms) in pilots.clone() {
                for (gain, term) in gains.iter_mut().zip(terms) {
                    *gain = [gain[0] + heard[0] * term, gain[1] + heard[1] * term];
                }
            }
            for (heard, terms) in pilots {
                let fitted = weigh(gains, terms);
                let left = Covariance::of([heard[0] - fitted[0], heard[1] - fitted[1]]);
                fit.noise = fit.noise.plus(0.5 / (rows - TERMS) as f32, left);
            }
        }
        fit
    }

    /// Replaces `symbols` by those of the burst on `node`, and `snr` by the SINR of each. The two antennas are
    /// weighed against what else each PRU holds.
    pub fn equalise(&self, node: Node, symbols: &mut Vec<Iq>, snr: &mut Vec<f32>) {
        let (prus, rows) = (self.prus_of(node), self.symbols.len());
        let mut fits: Vec<_> = prus.iter().map(|&pru| self.fit(pru)).collect();
        let penalty = 1.0 + settle(&mut fits) / rows as f32;
        symbols.clear();
        snr.clear();
        for row in 0..rows {
            for (pru, fit) in prus.iter().zip(&fits) {
                for pair in (0..PAIRS).filter(|&pair| pair != self.pilot_pair(row)) {
                    let channel =
                        [0, 1].map(|port| weigh(&fit.gains[port], &self.terms[port][row * PAIRS + pair]));
                    let [first, second] = channel.map(|it| fit.noise.whiten(it));
                    let [low, high] = [0, 1].map(|tone| self.heard(row, pru * PRU_TONES + 2 * pair + tone));
                    let gain = (dot(first, channel[0]) + dot(second, channel[1])).re;
                    let sums = [dot(first, low) + dot(high, second), dot(first, high) - dot(low, second)];
                    symbols.extend(sums.map(|sum| if gain.is_normal() { sum / gain } else { Iq::ZERO }));
                    snr.extend([if gain.is_normal() { gain.max(0.0) / penalty } else { 0.0 }; 2]);
                }
            }
        }
        // An IE that noise has made may name LRUs that have no PRU.
        symbols.resize(node.range().len() * rows * 2 * (PAIRS - 1), Iq::ZERO);
        snr.resize(symbols.len(), 0.0);
    }
}

/// Brings a burst's fits from the pilots' power to the data's, shrinks each term by the share of it that is noise,
/// and draws each PRU's noise towards the burst's. Returns how many terms' worth of noise the fits keep.
fn settle(fits: &mut [Fit]) -> f32 {
    let share = (fits.len() as f32).recip();
    let power = |term: usize| {
        let gains = fits.iter().flat_map(|fit| fit.gains.iter().flat_map(|gains| gains[term]));
        gains.map(|gain| gain.norm_sqr()).sum::<f32>() * share / 4.0
    };
    let powers: [f32; TERMS] = std::array::from_fn(power);
    let noise = fits.iter().fold(Covariance::default(), |sum, fit| sum.plus(share, fit.noise));
    let level = noise.0.midpoint(noise.1);
    let kept = powers.map(|power| (1.0 - level / power).max(0.0));
    let floor = (NOISE_FLOOR * powers[0] / (2 * TERMS) as f32).max(level / (8 * fits.len().max(1)) as f32);
    for fit in fits {
        fit.noise = Covariance(floor, floor, Iq::ZERO).plus(PRIOR, noise).plus(1.0 - PRIOR, fit.noise);
        for (gain, kept) in fit.gains.iter_mut().flat_map(|gains| gains.iter_mut().zip(kept)) {
            *gain = gain.map(|it| it * (kept * FRAC_1_SQRT_2));
        }
    }
    kept.iter().sum()
}

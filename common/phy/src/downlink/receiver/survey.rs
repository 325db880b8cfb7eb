//! What a mobile measures for the scheduler beyond one SINR: bands, two streams, and beams.

use std::f32::consts::SQRT_2;

use dot16_dsp::Iq;

use super::Receiver;
use super::spatial::{Covariance, columns};
use crate::downlink::bands::BANDS;
use crate::downlink::beam::{Beam, MOST_ANTENNAS, Spread};
use crate::downlink::interference::{Colour, whiten};
use crate::downlink::mapping::{PRU_PAIRS, Part};
use crate::downlink::matrix::complex;
use crate::downlink::smoother::PILOTS;

/// One PRU's channel from every antenna of the cell to both of the mobile's.
type Matrix = [[Iq; MOST_ANTENNAS]; 2];

/// The channel from all of a precoding cell's antennas, in units of the usual noise and interference.
#[derive(Debug, Clone)]
pub struct Sounding {
    antennas: u8,
    /// By PRU.
    channel: Vec<Matrix>,
    /// The PRUs of each band's subbands.
    bands: [Vec<usize>; BANDS],
}

/// The SINR of a flat channel with the mean capacity of these.
fn effective(sinrs: impl Iterator<Item = f32>) -> f32 {
    let (nats, count) =
        sinrs.fold((0.0, 0.0), |(nats, count), sinr| (nats + sinr.max(0.0).ln_1p(), count + 1.0));
    (nats / f32::max(count, 1.0)).exp_m1()
}

impl Sounding {
    /// What [`Spread::nearest`] takes.
    pub fn correlation(&self) -> Iq {
        let last = usize::from(self.antennas) - 1;
        let (mut sum, mut power) = (Iq::ZERO, 1e-20);
        for row in self.channel.as_flattened() {
            sum += row[..=last].windows(2).map(|pair| pair[0] * pair[1].conj()).sum::<Iq>();
            // The ports' estimates have the least noise in them.
            power += (row[0].norm_sqr() + row[last].norm_sqr()) / 2.0;
        }
        sum / (power * last as f32)
    }

    /// The effective SINR of one beam on all subbands.
    pub fn sinr(&self, beam: &Beam) -> f32 {
        effective(self.bands.iter().flatten().map(|&pru| self.gain(beam, pru)))
    }

    /// The entry of `codebook` with the most gain in a band, and its effective SINR there.
    pub fn best(&self, codebook: &[Beam], band: usize) -> (u8, f32) {
        let gains = |pmi: usize| self.bands[band].iter().map(move |&pru| self.gain(&codebook[pmi], pru));
        let sums = (0..codebook.len()).map(|pmi| (pmi, gains(pmi).sum::<f32>()));
        sums.max_by(|a, b| a.1.total_cmp(&b.1))
            .map_or((0, 0.0), |(pmi, _)| (pmi as u8, effective(gains(pmi))))
    }

    /// How alike the ports' two channels are, from 1 down to about 0.3 for independent ones.
    pub fn likeness(&self, earlier: &Self) -> f32 {
        let (mut alike, mut all) = (0.0, 1e-20);
        for (now, then) in self.channel.iter().zip(&earlier.channel) {
            let ports = [0, usize::from(self.antennas) - 1];
            let dot = |a: &Matrix, b: &Matrix| -> Iq {
                ports
                    .iter()
                    .map(|&port| a[0][port].conj() * b[0][port] + a[1][port].conj() * b[1][port])
                    .sum()
            };
            alike += dot(now, then).norm_sqr();
            all += dot(now, now).re * dot(then, then).re;
        }
        alike / all
    }

    fn gain(&self, beam: &Beam, pru: usize) -> f32 {
        self.channel[pru].iter().map(|row| beam.through(&row[..self.antennas.into()]).norm_sqr()).sum()
    }

    /// Every entry of the codebook for a mobile with that spread.
    pub fn codebook(&self, spread: Spread) -> Vec<Beam> {
        (0..Spread::pmis(self.antennas)).map(|pmi| spread.beam(self.antennas, pmi)).collect()
    }
}

impl Receiver {
    /// The effective SINR of an SFBC burst in each twelfth of the band, lowest first, at the end of the frame.
    pub fn bands(&self) -> [f32; BANDS] {
        let air = &self.air;
        let channel = air.estimator.symbol(air.layout.pilot_symbols() - 1);
        let (noise, prus) =
            (air.data_noise(air.reuse_1()), air.layout.info().numerology.bandwidth.prus() / BANDS);
        std::array::from_fn(|band| {
            let pairs =
                (band * prus..(band + 1) * prus).flat_map(|pru| PILOTS.map(|pair| pru * PRU_PAIRS + pair));
            effective(pairs.map(|pair| air.sfbc_gain(channel, pair) / noise))
        })
    }

    /// The effective SINR of each stream under open-loop spatial multiplexing, outside the reuse-3 partitions.
    pub fn multiplexed_sinr(&self) -> f32 {
        let air = &self.air;
        let channel = air.estimator.symbol(air.layout.pilot_symbols() - 1);
        let (scale, partitions) = (air.data_noise(air.reuse_1()).sqrt().recip(), air.layout.partitions());
        effective(partitions.shared.iter().chain(&partitions.contiguous).flat_map(|&pru| {
            let noise = Covariance::of(air.estimator.interference.colours[pru]);
            let [first, second] = columns(channel.pair(pru * PRU_PAIRS + PILOTS[1]).map(|part| part * scale));
            [noise.with(second).combiner(first).1, noise.with(first).combiner(second).1]
        }))
    }

    /// Measures all of the cell's antennas, if it precodes.
    pub fn sound(&self) -> Option<Sounding> {
        let (air, layout) = (&self.air, &self.air.layout);
        let (antennas, crus) = (layout.info().antennas, &layout.partitions().contiguous);
        if !layout.info().mimo.is_precoded() || layout.info().midamble {
            return None;
        }
        let (inner, last) = (air.estimator.inner_antennas(layout, &air.grids), usize::from(antennas) - 1);
        let symbols = layout.sounding_symbols();
        let ports =
            air.estimator.symbol(if symbols.is_empty() { layout.pilot_symbols() } else { symbols.end } - 2);
        let scale = air.data_noise(Part::Contiguous).sqrt().recip();
        let of_pru = |(pru, colour): (usize, &Colour)| {
            let (mut matrix, whitener) = ([[Iq::ZERO; MOST_ANTENNAS]; 2], colour.by_tone().whitener());
            let outer = ([0, last], ports.pair(pru * PRU_PAIRS + PILOTS[1]).map(|part| part * SQRT_2));
            let inner = inner.iter().enumerate().map(|(two, links)| ([2 * two + 1, 2 * two + 2], links[pru]));
            for ([left, right], links) in inner.chain([outer]) {
                let links = whiten(whitener, complex(links)).map(|link| link * scale);
                [matrix[0][left], matrix[0][right], matrix[1][left], matrix[1][right]] = links;
            }
            matrix
        };
        let first_cru = layout.data_lrus().contiguous.start;
        Some(Sounding {
            antennas,
            channel: air.usual.iter().enumerate().map(of_pru).collect(),
            bands: std::array::from_fn(|band| {
                layout.band(band).range().map(|lru| crus[lru - first_cru]).collect()
            }),
        })
    }
}

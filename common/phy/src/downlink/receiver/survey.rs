//! What a mobile measures for the scheduler beyond one SINR: bands, rank and PMI.

use dot16_dsp::Iq;

use super::Receiver;
use super::spatial::{Column, Covariance, columns};
use crate::downlink::bands::BANDS;
use crate::downlink::beam::{Beam, MOST_ANTENNAS, PMIS, midamble_antenna};
use crate::downlink::estimator::Part;
use crate::downlink::mapping::PRU_PAIRS;
use crate::downlink::matrix::energy;
use crate::downlink::scramble::{Purpose, signs};
use crate::downlink::smoother::PILOTS;
use crate::numerology::PRU_TONES;

/// What dedicated pilots cost a stream, as a factor on the noise.
const PILOT_LOSS: f32 = 1.3;

/// What the midamble says of the subbands. The SINRs are effective ones, for each stream.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Sounding {
    /// The entry of the codebook with the most gain.
    pub pmi: u8,
    /// With that beam alone.
    pub one_beam: f32,
    /// The entry whose two beams of rank 2 carry the most.
    pub pair_pmi: u8,
    /// With those two beams.
    pub two_beams: f32,
    /// With the first beam, and one other user's at right angles to it.
    pub two_users: f32,
    /// With the first beam and three other users'.
    pub four_users: f32,
}

/// One PRU's channel from every antenna of the cell to both of the mobile's.
type Matrix = [[Iq; MOST_ANTENNAS]; 2];

/// The SINR of a flat channel with the mean capacity of these.
fn effective(sinrs: impl Iterator<Item = f32>) -> f32 {
    let (nats, count) =
        sinrs.fold((0.0, 0.0), |(nats, count), sinr| (nats + sinr.max(0.0).ln_1p(), count + 1.0));
    (nats / f32::max(count, 1.0)).exp_m1()
}

/// The SINRs of two streams under an MMSE receiver.
fn both([first, second]: [Column; 2]) -> [f32; 2] {
    [(first, second), (second, first)].map(|(own, other)| Covariance::NOISE.with(other, 1.0).combiner(own).1)
}

impl Receiver {
    /// The effective SINR of an SFBC burst in each twelfth of the band, lowest first, at the end of the frame.
    pub fn bands(&self) -> [f32; BANDS] {
        let air = &self.air;
        let channel = air.estimator.symbol(air.layout.pilot_symbols() - 1);
        let (noise, prus) =
            (air.data_noise(Part::Whole), air.layout.info().numerology.bandwidth.prus() / BANDS);
        std::array::from_fn(|band| {
            let pairs =
                (band * prus..(band + 1) * prus).flat_map(|pru| PILOTS.map(|pair| pru * PRU_PAIRS + pair));
            effective(pairs.map(|pair| energy(&channel.pair(pair)) / noise))
        })
    }

    /// The effective SINR of each stream under open-loop spatial multiplexing.
    pub fn multiplexed_sinr(&self) -> f32 {
        let air = &self.air;
        let channel = air.estimator.symbol(air.layout.pilot_symbols() - 1);
        let scale = air.data_noise(Part::Whole).sqrt().recip();
        let pairs = (0..air.layout.info().numerology.bandwidth.prus()).map(|pru| pru * PRU_PAIRS + PILOTS[1]);
        effective(pairs.flat_map(|pair| both(columns(channel.pair(pair).map(|part| part * scale)))))
    }

    /// Measures the midamble, if the cell sends one.
    pub fn sound(&self) -> Option<Sounding> {
        let channel = self.midamble()?;
        let antennas = self.air.layout.info().antennas;
        let hear = |beam: &Beam, pru: &Matrix| [beam.through(&pru[0]), beam.through(&pru[1])];
        let power = |column: Column| column[0].norm_sqr() + column[1].norm_sqr();
        let gains = (0..PMIS).map(|pmi| {
            let beam = Beam::of(antennas, pmi);
            (pmi, channel.iter().map(|pru| power(hear(&beam, pru))).sum::<f32>())
        });
        let (pmi, _) = gains.max_by(|a, b| a.1.total_cmp(&b.1))?;
        // Two streams need a channel that is well conditioned rather than strong.
        let capacities = (0..PMIS).map(|pmi| {
            let pair = Beam::pair(antennas, pmi);
            let volume = |pru| {
                pair.iter().fold(Covariance::NOISE, |sum, beam| sum.with(hear(beam, pru), 1.0)).determinant()
            };
            (pmi, channel.iter().step_by(2).map(|pru| volume(pru).ln()).sum::<f32>())
        });
        let (pair_pmi, _) = capacities.max_by(|a, b| a.1.total_cmp(&b.1))?;
        let (beam, pair) = (Beam::of(antennas, pmi), Beam::pair(antennas, pair_pmi));
        // Beams at right angles to this one stand in for the other users'.
        let others = beam.complement(antennas);
        let shared = |users: usize| {
            let share = (users as f32).recip();
            effective(channel.iter().enumerate().map(|(index, pru)| {
                let others = others.iter().cycle().skip(index % others.len()).take(users - 1);
                let covariance =
                    others.fold(Covariance::NOISE, |sum, other| sum.with(hear(other, pru), share));
                share * covariance.combiner(hear(&beam, pru)).1
            }))
        };
        Some(Sounding {
            pmi,
            pair_pmi,
            one_beam: shared(1),
            two_beams: effective(channel.iter().flat_map(|pru| both(pair.map(|beam| hear(&beam, pru))))),
            two_users: shared(2),
            four_users: shared(4),
        })
    }

    /// The channel of every second CRU, in units of the noise's amplitude.
    fn midamble(&self) -> Option<Vec<Matrix>> {
        let (air, info) = (&self.air, self.air.layout.info());
        let tones = air.tones(air.layout.midamble()?);
        let signs: Vec<f32> = signs(Purpose::Midamble, info.cell_id, 0).take(tones[0].len()).collect();
        let copies = (PRU_TONES - 2) as f32 / f32::from(info.antennas);
        let scale = (PILOT_LOSS * air.data_noise(Part::Contiguous)).sqrt().recip() / copies;
        let of_pru = |pru: &usize| {
            let mut matrix = [[Iq::ZERO; MOST_ANTENNAS]; 2];
            for tone in pru * PRU_TONES..(pru + 1) * PRU_TONES {
                if let Some(antenna) = midamble_antenna(info.antennas, tone) {
                    (0..2).for_each(|row| matrix[row][antenna] += tones[row][tone] * signs[tone] * scale);
                }
            }
            matrix
        };
        Some(air.layout.partitions().contiguous.iter().step_by(2).map(of_pru).collect())
    }
}

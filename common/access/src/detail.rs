//! What a mobile reports beyond one SINR, on further fast-feedback channels: rank, PMI and its bands.

use dot16_dsp::to_db;
use dot16_phy::downlink::{AmcZone, BANDS, Mimo, Receiver, Sounding, SystemInfo};

/// The most words of detail in a report.
const MOST_DETAILS: usize = BANDS / BANDS_IN_WORD;
const BANDS_IN_WORD: usize = 3;
/// What each 2-bit level of a band stands for, against the whole band. Only good bands need to be told apart.
const BAND_LEVELS_DB: [f32; 4] = [-2.2, 0.0, 1.3, 2.7];
const LOWEST_DB: f32 = -4.0;
const STEP_DB: f32 = 2.0;
const OPEN_LOOP_STEP_DB: f32 = 0.5;
/// How far the codes are from capacity, as a ratio.
const CODING_GAP: f32 = 2.0;

/// A way of using the antennas that a mobile can report an SINR for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Streams {
    /// One beam.
    One,
    /// Two beams of its own.
    Two,
    /// One beam, beside one other user's.
    TwoUsers,
    /// One beam, beside three other users'.
    FourUsers,
}

/// Six bits of a report.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Detail {
    /// The effective SINR of each stream, from -4 to 26 dB in steps of 2. Under closed-loop single-user MIMO, `streams`
    /// is the rank that the mobile prefers.
    Rank {
        /// What the SINR is for.
        streams: Streams,
        /// The SINR.
        sinr_db: f32,
    },
    /// The effective SINR of each of two streams on the common ports, from -4 to 27.5 dB in steps of 0.5.
    OpenLoop(f32),
    /// The best entry of the codebook.
    Pmi(u8),
    /// How three neighbouring twelfths of the band compare with the whole.
    Bands {
        /// The lowest of them.
        first: usize,
        /// Their SINRs less the whole band's.
        relative_db: [f32; BANDS_IN_WORD],
    },
}

/// Whether a cell schedules by its mobiles' reports on bands.
pub fn selects_bands(info: &SystemInfo) -> bool {
    info.mimo == Mimo::Diversity && (info.subbands > 0 || info.amc_zone != AmcZone::None)
}

impl Detail {
    /// The words of detail in each report to this cell.
    pub fn words(info: &SystemInfo) -> usize {
        match info.mimo {
            Mimo::Diversity => MOST_DETAILS * usize::from(selects_bands(info)),
            Mimo::OpenLoop => 1,
            Mimo::Beamforming => 2,
            Mimo::ClosedLoop | Mimo::MultiUser => 3,
        }
    }

    /// The details of a mobile's `turn`-th report, from the loaded frame. `whole_db` is the SINR that it reports.
    pub fn measure(receiver: &Receiver, whole_db: f32, turn: u32) -> Vec<Self> {
        let info = receiver.layout().info();
        if selects_bands(info) {
            let bands = receiver.bands().map(|sinr| to_db(sinr) - whole_db);
            let words = (0..).step_by(BANDS_IN_WORD).zip(bands.as_chunks().0);
            return words.map(|(first, &relative_db)| Self::Bands { first, relative_db }).collect();
        }
        let precoded = receiver.sound().into_iter().flat_map(|sounding| {
            let (streams, sinr) = choose(info.mimo, &sounding, turn);
            let pmi = if streams == Streams::Two { sounding.pair_pmi } else { sounding.pmi };
            [Self::Rank { streams, sinr_db: to_db(sinr) }, Self::Pmi(pmi)]
        });
        let open = std::iter::once_with(|| Self::OpenLoop(to_db(receiver.multiplexed_sinr())));
        precoded.chain(open).take(Self::words(info)).collect()
    }

    /// Its six bits.
    pub fn to_bits(self) -> u8 {
        match self {
            Self::Rank { streams, sinr_db } => {
                (streams as u8) << 4 | (((sinr_db - LOWEST_DB) / STEP_DB).round() as u8).min(15)
            }
            Self::OpenLoop(sinr_db) => (((sinr_db - LOWEST_DB) / OPEN_LOOP_STEP_DB).round() as u8).min(63),
            Self::Pmi(pmi) => pmi,
            Self::Bands { relative_db, .. } => relative_db.iter().fold(0, |bits, db| {
                bits << 2
                    | BAND_LEVELS_DB.windows(2).filter(|pair| 2.0 * db > pair[0] + pair[1]).count() as u8
            }),
        }
    }

    /// What to assume if the `word`-th detail is not heard. Old news of bands would mislead, so they count as equal.
    pub fn missing(info: &SystemInfo, word: usize) -> Option<Self> {
        selects_bands(info).then_some(Self::Bands { first: word * BANDS_IN_WORD, relative_db: [0.0; _] })
    }

    /// The `word`-th detail of a report to this cell.
    pub fn from_bits(info: &SystemInfo, word: usize, bits: u8) -> Self {
        let two_bits = |shift: u8| usize::from(bits >> shift & 3);
        if selects_bands(info) {
            let relative_db = [4, 2, 0].map(|shift| BAND_LEVELS_DB[two_bits(shift)]);
            Self::Bands { first: word * BANDS_IN_WORD, relative_db }
        } else if word == 2 || !info.mimo.is_precoded() {
            Self::OpenLoop(LOWEST_DB + OPEN_LOOP_STEP_DB * f32::from(bits))
        } else if word == 0 {
            let streams = [Streams::One, Streams::Two, Streams::TwoUsers, Streams::FourUsers][two_bits(4)];
            Self::Rank { streams, sinr_db: LOWEST_DB + STEP_DB * f32::from(bits & 15) }
        } else {
            Self::Pmi(bits)
        }
    }
}

fn choose(mimo: Mimo, sounding: &Sounding, turn: u32) -> (Streams, f32) {
    // One stream is worth no more than the fastest MCS, about 5.5 bits.
    let bits = |sinr: f32| (1.0 + sinr / CODING_GAP).log2().min(5.5);
    match (mimo, turn % 3) {
        (Mimo::ClosedLoop, _) if 2.0 * bits(sounding.two_beams) > bits(sounding.one_beam) => {
            (Streams::Two, sounding.two_beams)
        }
        (Mimo::MultiUser, 1) => (Streams::TwoUsers, sounding.two_users),
        (Mimo::MultiUser, 2) => (Streams::FourUsers, sounding.four_users),
        _ => (Streams::One, sounding.one_beam),
    }
}

#[cfg(test)]
mod tests {
    use dot16_phy::numerology::Numerology;

    use super::*;

    #[test]
    fn details_go_to_the_nearest_level() {
        let plain = SystemInfo::new(Numerology::default(), 0);
        let through = |info, word, detail: Detail| Detail::from_bits(&info, word, detail.to_bits());
        let bands = |relative_db| Detail::Bands { first: 6, relative_db };
        assert_eq!(
            through(SystemInfo { subbands: 4, ..plain }, 2, bands([9.0, -1.0, -2.5])),
            bands([2.7, 0.0, -2.2])
        );
        let (info, rank) = (SystemInfo { mimo: Mimo::MultiUser, ..plain }, |sinr_db| Detail::Rank {
            streams: Streams::TwoUsers,
            sinr_db,
        });
        assert_eq!([-30.0, 7.3, 50.0].map(|db| through(info, 0, rank(db))), [-4.0, 8.0, 26.0].map(rank));
        assert_eq!(through(info, 1, Detail::Pmi(41)), Detail::Pmi(41));
        let open = [-9.0, 17.6, 40.0].map(|db| through(info, 2, Detail::OpenLoop(db)));
        assert_eq!(open, [-4.0, 17.5, 27.5].map(Detail::OpenLoop));
    }
}

//! What a mobile reports beyond one SINR, on further fast-feedback channels: two streams, or its bands.

use dot16_dsp::to_db;
use dot16_phy::downlink::{AmcZone, BANDS, Mimo, Receiver, SystemInfo};

/// The most words of detail in a report.
const MOST_DETAILS: usize = BANDS / BANDS_IN_WORD;
const BANDS_IN_WORD: usize = 3;
/// What each 2-bit level of a band stands for, against the whole band. Only good bands need to be told apart.
const BAND_LEVELS_DB: [f32; 4] = [-2.2, 0.0, 1.3, 2.7];
const LOWEST_DB: f32 = -4.0;
const OPEN_LOOP_STEP_DB: f32 = 0.5;

/// Six bits of a report.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Detail {
    /// The effective SINR of each of two streams on the common ports, from -4 to 27.5 dB in steps of 0.5.
    OpenLoop(f32),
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
    /// The words of detail in each report to this cell. One that precodes polls for them instead.
    pub fn words(info: &SystemInfo) -> usize {
        match info.mimo {
            Mimo::Diversity => MOST_DETAILS * usize::from(selects_bands(info)),
            Mimo::OpenLoop => 1,
            Mimo::Beamforming | Mimo::ClosedLoop | Mimo::MultiUser => 0,
        }
    }

    /// The details of a mobile's report, from the loaded frame. `whole_db` is the SINR that it reports.
    pub fn measure(receiver: &Receiver, whole_db: f32) -> Vec<Self> {
        let info = receiver.layout().info();
        if selects_bands(info) {
            let bands = receiver.bands().map(|sinr| to_db(sinr) - whole_db);
            let words = (0..).step_by(BANDS_IN_WORD).zip(bands.as_chunks().0);
            return words.map(|(first, &relative_db)| Self::Bands { first, relative_db }).collect();
        }
        vec![Self::OpenLoop(to_db(receiver.multiplexed_sinr()))]
    }

    /// Its six bits.
    pub fn to_bits(self) -> u8 {
        match self {
            Self::OpenLoop(sinr_db) => (((sinr_db - LOWEST_DB) / OPEN_LOOP_STEP_DB).round() as u8).min(63),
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
        } else {
            Self::OpenLoop(LOWEST_DB + OPEN_LOOP_STEP_DB * f32::from(bits))
        }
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
        let info = SystemInfo { mimo: Mimo::OpenLoop, ..plain };
        let open = [-9.0, 17.6, 40.0].map(|db| through(info, 0, Detail::OpenLoop(db)));
        assert_eq!(open, [-4.0, 17.5, 27.5].map(Detail::OpenLoop));
    }
}

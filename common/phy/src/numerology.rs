//! Every size in the frame, derived from the bandwidth, the cyclic prefix and the DL:UL ratio.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// Subframes in a 5 ms frame.
pub const SUBFRAMES: usize = 8;
/// Frames in a superframe.
pub const SUPERFRAME: u32 = 4;
/// Frames in a second.
pub const FRAMES_PER_SECOND: u32 = 200;
/// Subcarriers in a physical resource unit, and in an uplink subchannel.
pub const PRU_TONES: usize = 18;
/// Subcarriers in an AMC bin.
pub(crate) const BIN_TONES: usize = 9;
/// The most antennas that a base station has.
pub(crate) const MAX_ANTENNAS: usize = 8;
/// Symbols in every uplink subframe.
pub const UL_SYMBOLS: usize = 6;
/// The distance between subcarriers, at every bandwidth.
pub const SUBCARRIER_SPACING_HZ: f64 = 10_937.5;

/// The width of a carrier.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Default, Serialize, Deserialize)]
pub enum Bandwidth {
    /// 5 MHz.
    Mhz5,
    /// 10 MHz.
    #[default]
    Mhz10,
    /// 20 MHz.
    Mhz20,
    /// 40 MHz, as one carrier.
    Mhz40,
}

impl Bandwidth {
    /// Every bandwidth, narrowest first.
    pub const ALL: [Self; 4] = [Self::Mhz5, Self::Mhz10, Self::Mhz20, Self::Mhz40];

    /// The multiple of 5 MHz.
    pub const fn scale(self) -> usize {
        1 << self as usize
    }

    /// Its nominal width in megahertz.
    pub const fn mhz(self) -> usize {
        5 * self.scale()
    }

    /// Points in the FFT.
    pub const fn fft_size(self) -> usize {
        512 * self.scale()
    }

    /// Physical resource units in the downlink, and subchannels in the uplink.
    pub const fn prus(self) -> usize {
        24 * self.scale()
    }

    /// Subcarriers in use, without DC.
    pub const fn tones(self) -> usize {
        self.prus() * PRU_TONES
    }

    /// Samples in a second.
    pub const fn sample_rate(self) -> u32 {
        5_600_000 * self.scale() as u32
    }

    /// Samples in a frame.
    pub const fn frame_len(self) -> usize {
        (self.sample_rate() / FRAMES_PER_SECOND) as usize
    }

    /// The signed distance from DC, in subcarriers, of the `tone`-th used subcarrier from the lowest.
    pub const fn subcarrier(self, tone: usize) -> i32 {
        let below = tone as i32 - (self.tones() / 2) as i32;
        if below < 0 { below } else { below + 1 }
    }
}

/// The cyclic prefix, as a share of the FFT size.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Serialize, Deserialize)]
pub enum CyclicPrefix {
    /// 1/8: 47 symbols a frame.
    #[default]
    Eighth,
    /// 1/16: 50 symbols a frame.
    Sixteenth,
}

/// How a frame's subframes divide between downlink and uplink.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Serialize, Deserialize)]
pub enum Ratio {
    /// 4:4.
    FourFour,
    /// 5:3.
    #[default]
    FiveThree,
    /// 6:2.
    SixTwo,
}

/// The shape of a frame. Symbols and subframes are counted from 0 within their own direction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Serialize, Deserialize)]
pub struct Numerology {
    /// The carrier's width.
    pub bandwidth: Bandwidth,
    /// The cyclic prefix.
    pub cyclic_prefix: CyclicPrefix,
    /// The DL:UL ratio.
    pub ratio: Ratio,
}

impl Numerology {
    /// Samples in the cyclic prefix.
    pub const fn cp_len(self) -> usize {
        match self.cyclic_prefix {
            CyclicPrefix::Eighth => self.bandwidth.fft_size() / 8,
            CyclicPrefix::Sixteenth => self.bandwidth.fft_size() / 16,
        }
    }

    /// Samples in a symbol, with its prefix.
    pub const fn symbol_len(self) -> usize {
        self.bandwidth.fft_size() + self.cp_len()
    }

    /// Symbols in a second, while they follow one another.
    pub(crate) fn symbol_rate(self) -> f32 {
        self.bandwidth.sample_rate() as f32 / self.symbol_len() as f32
    }

    /// Subframes in the downlink.
    pub const fn dl_subframes(self) -> usize {
        4 + self.ratio as usize
    }

    /// Subframes in the uplink.
    pub const fn ul_subframes(self) -> usize {
        SUBFRAMES - self.dl_subframes()
    }

    /// The symbols of a downlink subframe. Symbol 0 is the SCH.
    pub fn dl_symbols(self, subframe: usize) -> Range<usize> {
        let length = |index: usize| match self.cyclic_prefix {
            CyclicPrefix::Eighth if index + 1 == self.dl_subframes() => 5,
            CyclicPrefix::Sixteenth if index == 1 || index == 2 => 7,
            _ => 6,
        };
        let first = (0..subframe).map(length).sum();
        first..first + length(subframe)
    }

    /// Samples from the start of the frame to the end of the downlink.
    pub fn dl_len(self) -> usize {
        self.dl_symbols(self.dl_subframes() - 1).end * self.symbol_len()
    }

    /// Samples in the gap between the uplink and the next frame: 60 µs.
    pub const fn rtg(self) -> usize {
        336 * self.bandwidth.scale()
    }

    /// Samples in the gap between the downlink and the uplink.
    pub fn ttg(self) -> usize {
        self.ul_start(0) - self.dl_len()
    }

    /// Samples from the start of the frame to an uplink subframe, as the base station hears it.
    pub const fn ul_start(self, subframe: usize) -> usize {
        self.bandwidth.frame_len()
            - self.rtg()
            - (self.ul_subframes() - subframe) * UL_SYMBOLS * self.symbol_len()
    }

    /// The uplink subframe that answers downlink `subframe`: Table 3 of IEEE C802.16m-09/0208.
    pub fn ul_subframe_for(self, subframe: usize) -> usize {
        let skipped = (self.dl_subframes() - self.ul_subframes()) / 2;
        subframe.saturating_sub(skipped).min(self.ul_subframes() - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_match_the_standard() {
        let long = Numerology::default();
        assert_eq!((long.dl_len(), long.ttg(), long.rtg()), (29 * 1152, 1184, 672));
        for bandwidth in Bandwidth::ALL {
            for ratio in [Ratio::FourFour, Ratio::FiveThree, Ratio::SixTwo] {
                for (cyclic_prefix, ttg_us) in
                    [(CyclicPrefix::Eighth, 105.714), (CyclicPrefix::Sixteenth, 82.857)]
                {
                    let ttg = Numerology { bandwidth, cyclic_prefix, ratio }.ttg();
                    assert!((ttg as f64 * 1e6 / f64::from(bandwidth.sample_rate()) - ttg_us).abs() < 1e-3);
                }
            }
        }
    }

    #[test]
    fn harq_timing_follows_table_3() {
        let table = |ratio| {
            let numerology = Numerology { ratio, ..Numerology::default() };
            (0..numerology.dl_subframes()).map(|m| numerology.ul_subframe_for(m)).collect::<Vec<_>>()
        };
        assert_eq!(table(Ratio::FiveThree), [0, 0, 1, 2, 2]);
        assert_eq!(table(Ratio::FourFour), [0, 1, 2, 3]);
        assert_eq!(table(Ratio::SixTwo), [0, 0, 0, 1, 1, 1]);
    }
}

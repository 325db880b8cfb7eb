//! What the broadcast channel says of a cell, and its bit layouts.

use serde::{Deserialize, Serialize};

use super::bits::{Reader, Writer};
use crate::numerology::{Bandwidth, CyclicPrefix, Numerology, Ratio, SUPERFRAME};

/// Bytes in the PBCH, without its CRC.
pub const PBCH_BYTES: usize = 4;
/// Bytes in the SBCH, without its CRC.
pub const SBCH_BYTES: usize = 10;
/// Frame numbers on the air wrap at this.
pub const FRAME_NUMBERS: u32 = 1 << 14;
/// Consecutive superframes that carry the same SBCH.
pub const SBCH_PERIOD: u32 = 4;

const ANTENNAS: [u8; 3] = [2, 4, 8];
const RATIOS: [Ratio; 3] = [Ratio::FourFour, Ratio::FiveThree, Ratio::SixTwo];
const PREFIXES: [CyclicPrefix; 2] = [CyclicPrefix::Eighth, CyclicPrefix::Sixteenth];
const PARTITIONINGS: [Partitioning; 4] =
    [Partitioning::One, Partitioning::Three, Partitioning::Fractional, Partitioning::Soft];
const AMC_ZONES: [AmcZone; 3] = [AmcZone::None, AmcZone::Regular, AmcZone::Band];
/// Each with whether the cell sends a midamble.
const MIMOS: [(Mimo, bool); 8] = [
    (Mimo::Diversity, false),
    (Mimo::OpenLoop, false),
    (Mimo::Beamforming, true),
    (Mimo::ClosedLoop, true),
    (Mimo::MultiUser, true),
    (Mimo::Beamforming, false),
    (Mimo::ClosedLoop, false),
    (Mimo::MultiUser, false),
];
/// The bytes of the SBCH that are not all reserved.
const SBCH_USED: usize = 6;
const RELAY_ZONES: [RelayZone; 3] = [RelayZone::None, RelayZone::Wide, RelayZone::Narrow];

/// The frequency partition configuration (FPC). A cell's own reuse-3 partition is its ID modulo 3.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Partitioning {
    /// Every DRU is shared.
    #[default]
    One,
    /// An eighth of the DRUs, and at least 6, are shared; the rest form three partitions.
    Three,
    /// Three eighths of the DRUs are shared; the rest form three partitions, each one node at 10 MHz.
    Fractional,
    /// As `Three`, but the cell also uses the other two partitions, at low power.
    Soft,
}

impl Partitioning {
    /// The power of data in the cell's own partition and in the other two, over the nominal.
    pub(super) fn powers(self) -> (f32, f32) {
        match self {
            Self::One | Self::Fractional => (1.0, 0.0),
            Self::Three => (3.0, 0.0),
            Self::Soft => (2.94, 0.03),
        }
    }
}

/// Whether the frame ends in a relay zone, and the shape of its slots.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum RelayZone {
    /// There is none.
    #[default]
    None,
    /// 2 bins by 3 symbols: the zone takes two downlink subframes and one uplink subframe.
    Wide,
    /// 1 bin by 6 symbols: the zone takes two subframes in each direction.
    Narrow,
}

/// What the subframes without a USCCH are.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum AmcZone {
    /// Like the others.
    #[default]
    None,
    /// Regular AMC zones, in which LRU k is subchannel k: bins 3k to 3k + 2, in slots of 2 symbols.
    Regular,
    /// Band AMC zones, in which LRUs 2b and 2b + 1 are two subchannels each of band b: bins 4b to 4b + 3.
    Band,
}

/// The most that a cell does with its antennas, and so what its mobiles report.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Mimo {
    /// SFBC alone.
    #[default]
    Diversity,
    /// Also two streams on the common ports.
    OpenLoop,
    /// One beam, in subbands.
    Beamforming,
    /// One or two beams for a mobile, in subbands.
    ClosedLoop,
    /// One beam each for up to four mobiles, in subbands.
    MultiUser,
}

impl Mimo {
    /// Whether the cell precodes.
    pub fn is_precoded(self) -> bool {
        !matches!(self, Self::Diversity | Self::OpenLoop)
    }
}

/// The shape of the USCCH. A value between two legal ones goes on the air as the greater.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct UscchConfig {
    /// ACK IEs in a subframe: one of [`Self::ACK_IES`].
    pub ack_ies: u8,
    /// Power control IEs in a subframe: one of [`Self::PC_IES`].
    pub pc_ies: u8,
    /// The greatest size: one of [`Self::MAX_LRUS`].
    pub max_lrus: u8,
    /// Whether assignment IEs are coded at rate 1/4, and not 1/2.
    pub quarter_rate: bool,
    /// Subframes from one USCCH to the next: 1 or 2.
    pub period: u8,
    /// Copies of an ACK IE: 3 or 6.
    pub ack_repetition: u8,
    /// Copies of a power control IE: 2 or 4.
    pub pc_repetition: u8,
}

impl UscchConfig {
    /// The legal numbers of ACK IEs.
    pub const ACK_IES: [u8; 4] = [4, 8, 12, 16];
    /// The legal numbers of power control IEs.
    pub const PC_IES: [u8; 4] = [0, 4, 8, 16];
    /// The legal greatest sizes. Each leaves a node of the channel tree beside it.
    pub const MAX_LRUS: [u8; 4] = [6, 10, 14, 22];
    const PERIODS: [u8; 2] = [1, 2];
    const ACK_REPETITIONS: [u8; 2] = [3, 6];
    const PC_REPETITIONS: [u8; 2] = [2, 4];

    /// A USCCH for a cell of this many mobiles, with a power control IE for each ACK IE.
    pub fn for_load(bandwidth: Bandwidth, mobiles: usize) -> Self {
        let (ies, max_lrus) = match (mobiles, bandwidth) {
            (..=4, _) => (4, 6),
            (..=24, _) | (_, Bandwidth::Mhz5) => (8, 10),
            (_, Bandwidth::Mhz10) => (16, 14),
            _ => (16, 22),
        };
        Self {
            ack_ies: ies,
            pc_ies: ies,
            max_lrus,
            quarter_rate: false,
            period: 1,
            ack_repetition: 3,
            pc_repetition: 2,
        }
    }
}

/// All that the SCH and the BCH say of a cell, but for the time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct SystemInfo {
    /// The shape of its frames.
    pub numerology: Numerology,
    /// 0 to 63.
    pub cell_id: u8,
    /// 2, 4 or 8.
    pub antennas: u8,
    /// The FPC.
    pub partitioning: Partitioning,
    /// The SAC: groups of 4 PRUs that are CRUs, at most [`Self::most_subbands`].
    pub subbands: u8,
    /// What the subframes without a USCCH are.
    pub amc_zone: AmcZone,
    /// How it uses its antennas.
    pub mimo: Mimo,
    /// Whether a cell that precodes keeps its last symbol for a midamble, as those of release 0.1 do.
    #[serde(default)]
    pub midamble: bool,
    /// The relay zone.
    pub relay_zone: RelayZone,
    /// Whether the last access subframe is idle, which widens the gap for a round trip beyond 13 km. Two subframes are
    /// always sent.
    pub long_range: bool,
    /// The USCCH.
    pub uscch: UscchConfig,
    /// Counts changes to the cell's configuration, modulo 32.
    pub change_count: u8,
}

/// The primary broadcast channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pbch {
    /// The cell's ID.
    pub cell_id: u8,
    /// Whether the last access subframe is idle.
    pub long_range: bool,
    /// The relay zone.
    pub relay_zone: RelayZone,
    /// ACK IEs in a subframe.
    pub ack_ies: u8,
    /// Power control IEs in a subframe.
    pub pc_ies: u8,
    /// The USCCH's greatest size.
    pub max_lrus: u8,
    /// Whether assignment IEs are coded at rate 1/4.
    pub quarter_rate: bool,
    /// Counts changes to the cell's configuration, modulo 32.
    pub change_count: u8,
    /// The superframe's number, modulo 4.
    pub superframe: u8,
}

/// The number of the least of `values` that is at least `value`, or of the last.
fn code<T: PartialOrd>(values: &[T], value: T) -> u32 {
    values.iter().position(|legal| *legal >= value).unwrap_or(values.len() - 1) as u32
}

impl Pbch {
    /// Reads the PBCH's bytes, unless a field is out of range.
    pub fn parse(bytes: &[u8; PBCH_BYTES]) -> Option<Self> {
        let mut fields = Reader::new(bytes);
        Some(Self {
            cell_id: fields.take(6)?,
            long_range: fields.flag()?,
            relay_zone: fields.pick(11, &RELAY_ZONES)?,
            ack_ies: fields.pick(2, &UscchConfig::ACK_IES)?,
            pc_ies: fields.pick(2, &UscchConfig::PC_IES)?,
            max_lrus: fields.pick(2, &UscchConfig::MAX_LRUS)?,
            quarter_rate: fields.flag()?,
            change_count: fields.take(5)?,
            superframe: fields.take(2)?,
        })
    }
}

impl SystemInfo {
    /// Bytes in the form that handover messages carry.
    pub const BYTES: usize = 1 + PBCH_BYTES + SBCH_USED;

    /// A cell of two antennas, with reuse 1, no subbands, no relay zone and a USCCH for a few mobiles.
    pub fn new(numerology: Numerology, cell_id: u8) -> Self {
        Self {
            numerology,
            cell_id,
            antennas: 2,
            partitioning: Partitioning::One,
            subbands: 0,
            amc_zone: AmcZone::None,
            mimo: Mimo::Diversity,
            midamble: false,
            relay_zone: RelayZone::None,
            long_range: false,
            uscch: UscchConfig::for_load(numerology.bandwidth, 8),
            change_count: 0,
        }
    }

    /// The greatest SAC: it has 5 bits, and 4 DRUs must be left for the USCCH.
    pub fn most_subbands(bandwidth: Bandwidth) -> u8 {
        (bandwidth.prus() / 4 - 1).min(31) as u8
    }

    /// The PBCH of the superframe that holds `frame`.
    pub fn pbch(&self, frame: u32) -> [u8; PBCH_BYTES] {
        Writer::new()
            .put(6, self.cell_id)
            .put(1, self.long_range)
            .put(11, self.relay_zone as u8)
            .put(2, code(&UscchConfig::ACK_IES, self.uscch.ack_ies))
            .put(2, code(&UscchConfig::PC_IES, self.uscch.pc_ies))
            .put(2, code(&UscchConfig::MAX_LRUS, self.uscch.max_lrus))
            .put(1, self.uscch.quarter_rate)
            .put(5, self.change_count)
            .put(2, frame / SUPERFRAME)
            .finish()
    }

    /// The SBCH of the superframe that holds `frame`.
    pub fn sbch(&self, frame: u32) -> [u8; SBCH_BYTES] {
        let mimo = (self.mimo, self.midamble && self.mimo.is_precoded());
        Writer::new()
            .put(3, self.numerology.ratio as u8)
            .put(2, code(&ANTENNAS, self.antennas))
            .put(5, self.subbands.min(Self::most_subbands(self.numerology.bandwidth)))
            .put(12, self.partitioning as u8)
            .put(1, code(&UscchConfig::PERIODS, self.uscch.period))
            .put(1, code(&UscchConfig::ACK_REPETITIONS, self.uscch.ack_repetition))
            .put(1, code(&UscchConfig::PC_REPETITIONS, self.uscch.pc_repetition))
            .put(2, self.amc_zone as u8)
            .put(3, MIMOS.iter().position(|legal| *legal == mimo).unwrap_or(0) as u8)
            .put(12, frame / SUPERFRAME / SBCH_PERIOD * SBCH_PERIOD)
            .finish()
    }

    /// Joins what the SCH and both parts of the BCH say, unless a field is out of range. The second value is the
    /// number of the frame that held `pbch`.
    pub fn from_bch(
        bandwidth: Bandwidth,
        cyclic_prefix: CyclicPrefix,
        pbch: &Pbch,
        sbch: &[u8],
    ) -> Option<(Self, u32)> {
        let mut fields = Reader::new(sbch);
        let mut info = Self {
            numerology: Numerology { bandwidth, cyclic_prefix, ratio: fields.pick(3, &RATIOS)? },
            cell_id: pbch.cell_id,
            antennas: fields.pick(2, &ANTENNAS)?,
            subbands: fields.take(5).filter(|count| *count <= Self::most_subbands(bandwidth))?,
            partitioning: fields.pick(12, &PARTITIONINGS)?,
            relay_zone: pbch.relay_zone,
            long_range: pbch.long_range,
            uscch: UscchConfig {
                ack_ies: pbch.ack_ies,
                pc_ies: pbch.pc_ies,
                max_lrus: pbch.max_lrus,
                quarter_rate: pbch.quarter_rate,
                period: fields.pick(1, &UscchConfig::PERIODS)?,
                ack_repetition: fields.pick(1, &UscchConfig::ACK_REPETITIONS)?,
                pc_repetition: fields.pick(1, &UscchConfig::PC_REPETITIONS)?,
            },
            amc_zone: fields.pick(2, &AMC_ZONES)?,
            mimo: Mimo::Diversity,
            midamble: false,
            change_count: pbch.change_count,
        };
        (info.mimo, info.midamble) = fields.pick(3, &MIMOS)?;
        let first = fields.wide(12).map(u32::from).filter(|first| first.is_multiple_of(SBCH_PERIOD))?;
        fields.end()?;
        Some((info, (first + u32::from(pbch.superframe)) * SUPERFRAME))
    }

    /// The bandwidth and prefix in one byte, then frame 0's PBCH and the start of its SBCH.
    pub fn to_bytes(&self) -> [u8; Self::BYTES] {
        let mut bytes = [0; Self::BYTES];
        bytes[0] = (self.numerology.bandwidth as u8) << 1 | self.numerology.cyclic_prefix as u8;
        bytes[1..=PBCH_BYTES].copy_from_slice(&self.pbch(0));
        bytes[1 + PBCH_BYTES..].copy_from_slice(&self.sbch(0)[..SBCH_USED]);
        bytes
    }

    /// Reads what [`Self::to_bytes`] wrote, unless the length is wrong or a field is out of range.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (shape, rest) = <&[u8; Self::BYTES]>::try_from(bytes).ok()?.split_first()?;
        let (pbch, start) = rest.split_first_chunk()?;
        let mut sbch = [0; SBCH_BYTES];
        sbch[..start.len()].copy_from_slice(start);
        let bandwidth = *Bandwidth::ALL.get(usize::from(shape >> 1))?;
        Some(Self::from_bch(bandwidth, PREFIXES[usize::from(shape & 1)], &Pbch::parse(pbch)?, &sbch)?.0)
    }

    /// As a mobile would read it: every field is legal.
    pub(super) fn as_broadcast(&self) -> Self {
        Self::from_bytes(&self.to_bytes()).expect("every field is written within its range")
    }
}

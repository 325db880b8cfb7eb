//! The CQICH of IEEE C802.16j-08/071: five bits on each partition that is open to a relay.

/// Tones that carry a word.
pub const TONES: usize = 16;
/// Partitions in the largest burst.
pub const MAX_PARTITIONS: usize = 8;
const TOGGLE: [f32; TONES] = [1., 1., 1., -1., 1., 1., 1., -1., -1., -1., 1., -1., 1., 1., -1., 1.];

/// The chips of a 5-bit word, from the lowest subcarrier: b4 to b1 pick a Hadamard column, and b0 its sign.
pub fn map(word: u8) -> [f32; TONES] {
    let column = usize::from(word >> 1) % TONES;
    let negated = |row: usize| ((row & column).count_ones() + u32::from(word & 1)) % 2 == 1;
    std::array::from_fn(|row| if negated(row) { -TOGGLE[row] } else { TOGGLE[row] })
}

/// The likeliest word given each chip's matched-filter output, and its correlation with them.
pub fn demap(soft: &[f32; TONES]) -> (u8, f32) {
    let mut columns: [f32; TONES] = std::array::from_fn(|row| soft[row] * TOGGLE[row]);
    for half in [1, 2, 4, 8] {
        for low in (0..TONES).filter(|low| low & half == 0) {
            let (a, b) = (columns[low], columns[low + half]);
            (columns[low], columns[low + half]) = (a + b, a - b);
        }
    }
    let best =
        (1..TONES).fold(0, |best, next| if columns[next].abs() > columns[best].abs() { next } else { best });
    ((best as u8) << 1 | u8::from(columns[best] < 0.0), columns[best].abs())
}

/// What a relay could do with its spare transmit power: Tables 5 to 7.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Headroom {
    /// Nothing, and this partition of the burst, counted from 0, is the most expensive of all that are open.
    MostExpensive(u8),
    /// Nothing, and the most expensive partition is not in this burst.
    None,
    /// Open one partition. For a burst of one partition it also offers a higher MCS.
    OnePartition,
    /// Open two partitions. For a burst of one partition it also offers a higher MCS.
    TwoPartitions,
    /// Raise the burst's MCS. A burst of one partition sends it as [`Self::TwoPartitions`].
    HigherMcs,
}

impl Headroom {
    /// The codes below this name the most expensive partition.
    fn positions(partitions: usize) -> u8 {
        match partitions {
            0..=1 => 1,
            2..=4 => 4,
            _ => 8,
        }
    }

    /// The R bits for a burst of so many partitions.
    pub fn code(self, partitions: usize) -> u8 {
        let positions = Self::positions(partitions);
        match self {
            Self::MostExpensive(position) => position % positions,
            Self::None => positions,
            Self::OnePartition => positions + 1,
            Self::HigherMcs if partitions > 1 => positions + 3,
            Self::TwoPartitions | Self::HigherMcs => positions + 2,
        }
    }

    /// What the R bits say; `None` if the code is undefined or names a partition that the burst lacks.
    pub fn from_code(code: u8, partitions: usize) -> Option<Self> {
        match code.checked_sub(Self::positions(partitions)) {
            None => (usize::from(code) < partitions).then_some(Self::MostExpensive(code)),
            Some(0) => Some(Self::None),
            Some(1) => Some(Self::OnePartition),
            Some(2) => Some(Self::TwoPartitions),
            Some(3) if partitions > 1 => Some(Self::HigherMcs),
            Some(_) => None,
        }
    }
}

/// A downlink power command: Table 8.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PowerCommand {
    /// 00.
    UpALot,
    /// 01.
    UpALittle,
    /// 10.
    DownALittle,
    /// 11.
    DownALot,
}

impl PowerCommand {
    /// Every command, in the order of its code.
    pub const ALL: [Self; 4] = [Self::UpALot, Self::UpALittle, Self::DownALittle, Self::DownALot];

    /// The command for an SINR that lies `error` above its target, given the threshold for a large step.
    pub fn for_error(error: f32, threshold: f32) -> Self {
        Self::ALL[usize::from(quantise(error, threshold))]
    }
}

/// The two bits of Tables 3, 4 and 8: below `-threshold`, below 0, below `threshold`, or the rest.
pub(super) fn quantise(error: f32, threshold: f32) -> u8 {
    [-threshold, 0.0, threshold].iter().filter(|&&edge| error >= edge).count() as u8
}

fn parity(bits: u8) -> u8 {
    (bits.count_ones() % 2) as u8
}

/// The word on each partition of a burst, lowest first, given a power command for each: Figures 2 to 6.
pub fn pack(ack: bool, headroom: Headroom, power: &[PowerCommand]) -> Vec<u8> {
    let report = headroom.code(power.len());
    let low_bits = |partition: usize| u8::from(ack) << 2 | power[partition] as u8;
    match power.len() {
        1 => vec![report << 3 | low_bits(0)],
        2 => {
            let (first, second) = ((report & 3) << 3 | low_bits(0), (report >> 2) << 3 | low_bits(1));
            vec![first, (parity(first) ^ parity(second & !0b100)) << 4 | second]
        }
        partitions => {
            let word = |partition: usize| {
                let bit = if partition < report_bits(partitions) { report >> partition & 1 } else { 1 };
                let body = bit << 3 | low_bits(partition);
                parity(body) << 4 | body
            };
            (0..partitions).map(word).collect()
        }
    }
}

/// The partitions that carry an R bit, in a burst of three or more.
fn report_bits(partitions: usize) -> usize {
    if partitions <= 4 { 3 } else { 4 }
}

/// What a parent makes of a burst's words.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Feedback {
    /// The vote on the downlink burst.
    pub ack: bool,
    /// The headroom report, if every word that carries it is sound.
    pub headroom: Option<Headroom>,
    /// Each partition's power command, if its word is sound.
    pub power: Vec<Option<PowerCommand>>,
}

/// Reads the words of a burst's partitions, lowest first. A word that was not heard counts as failing parity.
pub fn unpack(words: &[Option<u8>]) -> Feedback {
    let acks = |word: u8| word & 0b100 != 0;
    let (sound, ack, report) = match *words {
        [word] => (vec![word], word.is_some_and(acks), word.map(|word| word >> 3)),
        [Some(first), Some(second)] if parity(first) == parity(second & !0b100) => {
            (words.to_vec(), acks(first) && acks(second), Some(first >> 3 | (second >> 3 & 1) << 2))
        }
        [_, _] => (vec![None; 2], false, None),
        _ => {
            let sound: Vec<_> = words.iter().map(|word| word.filter(|&word| parity(word) == 0)).collect();
            let votes: i32 = sound.iter().flatten().map(|&word| if acks(word) { 1 } else { -1 }).sum();
            let bits = sound.iter().take(report_bits(words.len())).enumerate();
            let report = bits.map(|(position, word)| word.map(|word| (word >> 3 & 1) << position)).sum();
            (sound, votes > 0, report)
        }
    };
    Feedback {
        ack,
        headroom: report.and_then(|code| Headroom::from_code(code, words.len())),
        power: sound.iter().map(|word| word.map(|word| PowerCommand::ALL[usize::from(word & 3)])).collect(),
    }
}

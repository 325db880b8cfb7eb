//! The private map of IEEE C802.16j-08/071, Tables 1 to 4.

use super::cqich::quantise;
use super::fields::{self, Payload, Reader};

/// Bursts that a relay can hold.
pub const BURSTS: usize = 4;
/// The step of [`Control::FastPower`].
pub const FAST_POWER_STEP_DB: f32 = 1.8;
/// The values of [`Pmap::uiuc_offset`], and so the steps by which [`Control::LOWER_UIUC`] lowers the UIUC.
pub const UIUC_OFFSETS: u8 = 4;
const FIRST_CLOSE: u8 = 24;
const CLOSE_BURST: u8 = 30;
const SPECIAL: u8 = 31;

/// A partition and burst control: Table 2.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Control {
    /// Probe a closed partition, open a probing one, or maintain an open one.
    Advance {
        /// The partition, 0 to 23.
        partition: u8,
        /// The burst that it is for.
        burst: u8,
    },
    /// Close this partition.
    Close(u8),
    /// Close every partition of this burst.
    CloseBurst(u8),
    /// Raise the power on every partition of the PMAP's own burst, ahead of a higher MCS.
    FastPower,
    /// A value from 1 to 3 that the contribution reserves.
    Reserved(u8),
}

impl Control {
    /// This profile's use of a reserved value: the UIUC lies further below the DIUC than its offset can say.
    pub const LOWER_UIUC: Self = Self::Reserved(2);

    /// Its 5-bit and 2-bit values.
    pub fn code(self) -> (u8, u8) {
        match self {
            Self::Advance { partition, burst } => (partition, burst),
            Self::Close(partition) => (FIRST_CLOSE + partition / 4, partition % 4),
            Self::CloseBurst(burst) => (CLOSE_BURST, burst),
            Self::FastPower => (SPECIAL, 0),
            Self::Reserved(value) => (SPECIAL, value),
        }
    }

    /// The control with these 5-bit and 2-bit values.
    pub fn from_code(high: u8, low: u8) -> Self {
        match (high, low) {
            (..FIRST_CLOSE, burst) => Self::Advance { partition: high, burst },
            (FIRST_CLOSE..CLOSE_BURST, _) => Self::Close((high - FIRST_CLOSE) * 4 + low),
            (CLOSE_BURST, burst) => Self::CloseBurst(burst),
            (_, 0) => Self::FastPower,
            _ => Self::Reserved(low),
        }
    }
}

/// Where an error of timing or frequency lies against its `dt` or `df`: Tables 3 and 4.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Adjust {
    /// 00: early or low by more than the delta. The relay delays, or raises its frequency.
    FarBelow,
    /// 01: early or low by no more than the delta.
    Below,
    /// 10: late or high by less than the delta. The relay advances, or lowers its frequency.
    Above,
    /// 11: late or high by the delta or more.
    FarAbove,
}

impl Adjust {
    const ALL: [Self; 4] = [Self::FarBelow, Self::Below, Self::Above, Self::FarAbove];

    /// The code for an error that the parent measured.
    pub fn for_error(error: f32, delta: f32) -> Self {
        Self::ALL[usize::from(quantise(error, delta))]
    }

    /// The share of the delta that the relay takes off its lateness or its frequency.
    pub fn step(self) -> f32 {
        match self {
            Self::FarBelow => -0.75,
            Self::Below => -0.0625,
            Self::Above => 0.0625,
            Self::FarAbove => 0.75,
        }
    }
}

/// A burst's private map.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pmap {
    /// Changes to the relay's partitions.
    pub controls: [Control; 3],
    /// Whether the parent decoded the burst's uplink of two frames before.
    pub ul_ack: bool,
    /// Whether the downlink burst repeats that of two frames before.
    pub dl_retransmission: bool,
    /// The downlink's MCS, 0 to 7.
    pub diuc: u8,
    /// How far below it the uplink's lies, 0 to 3.
    pub uiuc_offset: u8,
    /// The uplink's timing.
    pub range: Adjust,
    /// The uplink's frequency.
    pub frequency: Adjust,
    /// A CVSD bit for each partition of the burst, the lowest partition's at the top; 1 raises the power.
    pub power: u8,
}

impl Pmap {
    /// The uplink's MCS.
    pub fn uiuc(&self) -> u8 {
        let further = if self.controls.contains(&Control::LOWER_UIUC) { UIUC_OFFSETS } else { 0 };
        self.diuc.saturating_sub(self.uiuc_offset + further)
    }

    /// Its bits, in the order of Table 1.
    pub fn to_bytes(&self) -> Payload {
        let [first, second, third] = self.controls.map(Control::code);
        let fields = [
            (first.0, 5),
            (first.1, 2),
            (self.ul_ack.into(), 1),
            (second.0, 5),
            (second.1, 2),
            (self.dl_retransmission.into(), 1),
            (third.0, 5),
            (self.diuc, 3),
            (third.1, 2),
            (self.uiuc_offset, 2),
            (self.range as u8, 2),
            (self.frequency as u8, 2),
            (self.power, 8),
        ];
        fields::pack(&fields.map(|(value, width)| (value.into(), width)))
    }

    /// Reads what [`Self::to_bytes`] wrote.
    pub fn from_bytes(payload: Payload) -> Self {
        let mut bits = Reader::new(payload);
        let (first, ul_ack) = (Control::from_code(bits.byte(5), bits.byte(2)), bits.flag());
        let (second, dl_retransmission) = (Control::from_code(bits.byte(5), bits.byte(2)), bits.flag());
        let (third, diuc) = (bits.byte(5), bits.byte(3));
        Self {
            controls: [first, second, Control::from_code(third, bits.byte(2))],
            ul_ack,
            dl_retransmission,
            diuc,
            uiuc_offset: bits.byte(2),
            range: Adjust::ALL[usize::from(bits.byte(2))],
            frequency: Adjust::ALL[usize::from(bits.byte(2))],
            power: bits.byte(8),
        }
    }
}

/// The continuously variable slope of one partition's uplink power: runs of like bits lengthen the step.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Cvsd {
    /// The last three bits, the latest lowest.
    history: u8,
    step_db: f32,
}

impl Default for Cvsd {
    fn default() -> Self {
        Self { history: 0b010, step_db: Self::MIN_STEP_DB }
    }
}

impl Cvsd {
    const MIN_STEP_DB: f32 = 0.1;
    const MAX_STEP_DB: f32 = 1.0;

    /// The change of power, in decibels, that the next bit asks for.
    pub fn step(&mut self, up: bool) -> f32 {
        self.history = (self.history << 1 | u8::from(up)) & 0b111;
        let growth = if matches!(self.history, 0b000 | 0b111) { 1.5 } else { 0.5 };
        self.step_db = (self.step_db * growth).clamp(Self::MIN_STEP_DB, Self::MAX_STEP_DB);
        if up { self.step_db } else { -self.step_db }
    }
}

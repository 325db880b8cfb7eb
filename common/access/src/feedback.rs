//! The six bits that a mobile sends on its fast-feedback channel, when it sends them, and when it is away.

use std::ops::Range;

const LOWEST_DB: f32 = -7.0;
const LEVELS: u8 = 32;

/// Which LRUs a downlink burst lies in, or a report is of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Partition {
    /// The DRUs that all cells use alike. Without frequency reuse, every LRU.
    Shared,
    /// The cell's own reuse-3 partition.
    Own,
    /// The other two, under fractional reuse.
    Foreign,
    /// The CRUs of a cell with frequency reuse. They are reported with the shared DRUs.
    Subbands,
}

/// A channel quality report.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Report {
    /// The effective downlink SINR. It is sent in steps of 1 dB from -7 to 24.
    pub sinr_db: f32,
    /// Whether the mobile has something to send that it has not yet asked bandwidth for.
    pub request: bool,
}

impl Report {
    /// Its six bits.
    pub fn to_bits(self) -> u8 {
        ((self.sinr_db - LOWEST_DB).round() as u8).min(LEVELS - 1) << 1 | u8::from(self.request)
    }

    /// An SINR as the cell will read it.
    pub fn rounded(sinr_db: f32) -> f32 {
        Self::from_bits(Self { sinr_db, request: false }.to_bits()).sinr_db
    }

    /// The report with those bits.
    pub fn from_bits(bits: u8) -> Self {
        Self { sinr_db: LOWEST_DB + f32::from((bits >> 1) % LEVELS), request: bits & 1 == 1 }
    }
}

/// How a cell's feedback channels are shared in time. Each mobile is given a slot when it enters.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FeedbackPlan {
    /// Uplink subframes that carry feedback.
    pub subframes: Range<usize>,
    /// Frames between a slot's reports: a power of two.
    pub period: u32,
    /// Channels that follow each report with a [`crate::Detail`].
    pub details: usize,
}

impl FeedbackPlan {
    /// The uplink subframe and channel of `slot`, if it reports in `frame`.
    pub fn channel(&self, slot: u16, frame: u32) -> Option<(usize, usize)> {
        self.places(slot, frame).next().map(|place| self.at(place))
    }

    /// The uplink subframe and channel of each detail that goes with that report.
    pub fn detail_channels(&self, slot: u16, frame: u32) -> impl Iterator<Item = (usize, usize)> {
        self.places(slot, frame).skip(1).map(|place| self.at(place))
    }

    /// The uplink subframe and channel of a place: the channels are counted across the subframes.
    pub fn at(&self, place: usize) -> (usize, usize) {
        (self.subframes.start + place % self.subframes.len(), place / self.subframes.len())
    }

    /// The places that `slot` takes in `frame`.
    pub fn places(&self, slot: u16, frame: u32) -> Range<usize> {
        let first = (u32::from(slot) / self.period) as usize * (1 + self.details);
        if self.frames_until(slot, frame) == 0 { first..first + 1 + self.details } else { 0..0 }
    }

    /// Frames from `frame` to the next in which `slot` reports.
    pub fn frames_until(&self, slot: u16, frame: u32) -> u32 {
        u32::from(slot).wrapping_sub(frame) % self.period
    }
}

/// The frames in which a mobile is away from its cell, measuring other carriers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ScanGaps {
    /// A gap's frame number modulo the period: MOB_SCN-RSP's start frame.
    pub phase: u8,
}

impl ScanGaps {
    /// Frames from one gap to the next. A gap lasts one.
    pub const PERIOD: u8 = 16;

    /// Whether the mobile is away in `frame`.
    pub fn contains(self, frame: u32) -> bool {
        frame % u32::from(Self::PERIOD) == u32::from(self.phase)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reports_saturate_at_both_ends() {
        let through = |sinr_db| Report::from_bits(Report { sinr_db, request: true }.to_bits());
        assert_eq!(through(3.4), Report { sinr_db: 3.0, request: true });
        assert_eq!([-40.0, f32::NAN, 60.0].map(|db| through(db).sinr_db), [-7.0, -7.0, 24.0]);
    }

    #[test]
    fn every_slot_has_a_channel_of_its_own_once_a_period() {
        let plan = &FeedbackPlan { subframes: 0..3, period: 8, details: 0 };
        let mut uses: Vec<_> = (0..96)
            .flat_map(|slot| (8..16).filter_map(move |frame| Some((frame, plan.channel(slot, frame)?))))
            .collect();
        uses.sort_unstable();
        uses.dedup();
        assert_eq!(uses.len(), 96);
        assert!(uses.iter().all(|&(_, (subframe, channel))| subframe < 3 && channel < 4));
    }
}

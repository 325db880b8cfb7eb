//! The scheduling services of IEEE 802.16, and the order in which a link serves them.

use dot16_phy::numerology::FRAMES_PER_SECOND;
use serde::{Deserialize, Serialize};

/// A flow's scheduling service.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum ServiceClass {
    /// Unsolicited grants at a fixed interval.
    Ugs,
    /// Extended real-time polling: unsolicited grants for as long as a talk spurt lasts.
    Ertps,
    /// Real-time polling.
    Rtps,
    /// Non-real-time polling.
    Nrtps,
    /// Best effort.
    #[default]
    BestEffort,
}

impl ServiceClass {
    /// Each class and its name in scenarios and results.
    pub const NAMED: [(&str, Self); 5] = [
        ("ugs", Self::Ugs),
        ("ertps", Self::Ertps),
        ("rtps", Self::Rtps),
        ("nrtps", Self::Nrtps),
        ("be", Self::BestEffort),
    ];

    /// Its name in scenarios and results.
    pub fn name(self) -> &'static str {
        Self::NAMED[self as usize].0
    }

    /// The tier of what it sends beyond any reserved rate.
    pub fn tier(self) -> Tier {
        match self {
            Self::Ugs | Self::Ertps => Tier::Urgent,
            Self::Rtps => Tier::RealTime,
            Self::Nrtps | Self::BestEffort => Tier::BestEffort,
        }
    }
}

/// The order in which waiting bytes are served. Within a tier, the scheduling policy chooses.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Tier {
    /// Management messages, UGS and ertPS.
    Urgent,
    /// Any other flow, up to its reserved rate.
    Reserved,
    /// The rest of rtPS.
    RealTime,
    /// The rest.
    #[default]
    BestEffort,
}

impl Tier {
    /// All of them, in order.
    pub const ALL: [Self; 4] = [Self::Urgent, Self::Reserved, Self::RealTime, Self::BestEffort];
}

/// A bucket holds what its rate brings in so many frames, and never less than a packet or two.
const DEPTH_FRAMES: f32 = 20.0;
const LEAST_DEPTH_BYTES: f32 = 512.0;
/// A smaller share of a backlog is not worth a burst's headers and its IE.
const WORTHWHILE_BYTES: usize = 256;

/// The bytes that a rate has earned, and that have not been sent yet.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct TokenBucket {
    bytes_per_frame: f32,
    credit: f32,
}

impl TokenBucket {
    /// An empty one.
    pub fn new(rate_bps: f32) -> Self {
        Self { bytes_per_frame: rate_bps / 8.0 / FRAMES_PER_SECOND as f32, credit: 0.0 }
    }

    /// Counts a frame.
    pub fn tick(&mut self) {
        let depth = LEAST_DEPTH_BYTES.max(DEPTH_FRAMES * self.bytes_per_frame);
        self.credit = depth.min(self.credit + self.bytes_per_frame);
    }

    /// How much of `backlog` it allows now.
    pub fn allows(&self, backlog: usize) -> usize {
        let credit = self.credit as usize;
        if credit >= backlog.min(WORTHWHILE_BYTES) { credit.min(backlog) } else { 0 }
    }

    /// Takes out what was sent, and goes into debt if need be.
    pub fn spend(&mut self, bytes: usize) {
        self.credit -= bytes as f32;
    }

    /// Takes out what was sent, as far as the credit goes.
    pub fn drain(&mut self, bytes: usize) {
        self.credit = (self.credit - bytes as f32).max(0.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_lets_its_rate_through_and_saves_up_only_a_tenth_of_a_second() {
        let (mut bucket, mut sent) = (TokenBucket::new(80_000.0), 0);
        for _ in 0..2000 {
            bucket.tick();
            let allowed = bucket.allows(usize::MAX);
            bucket.spend(allowed);
            sent += allowed;
        }
        assert!((99_700..=100_000).contains(&sent), "{sent}");
        (0..2000).for_each(|_| bucket.tick());
        assert_eq!(bucket.allows(usize::MAX), 1000);
    }
}

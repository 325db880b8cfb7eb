//! Flows whose bursts are assigned without an IE each: sections 3.2 and 3.3 of IEEE C802.16m-09/0208.

use dot16_core::config::Allocation;
use dot16_mac::message::ServiceFlow;

const KINDS: [Allocation; 3] = [Allocation::Dynamic, Allocation::Persistent, Allocation::Group];
/// Downlink HARQ channels.
pub const ACIDS: u8 = 8;
/// The most that one flow keeps, and the fewest that are left for dynamic bursts.
const MOST_ACIDS: u8 = 4;
const DYNAMIC_ACIDS: u8 = 2;

/// A flow's allocation, as its DSA sets it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Periodic {
    /// Persistent or group.
    pub kind: Allocation,
    /// Frames from one burst to the next.
    pub period: u8,
    /// How many HARQ channels its downlink bursts take turns on.
    pub acids: u8,
    /// The first of them. The cell gives them out from the last down.
    pub first_acid: u8,
}

impl Periodic {
    /// What a mobile asks for. The cell chooses the HARQ channels.
    pub fn asked(kind: Allocation, period: u8) -> Option<Self> {
        (kind != Allocation::Dynamic).then_some(Self { kind, period, acids: 1, first_acid: ACIDS - 1 })
    }

    /// The same with HARQ channels below `taken`: enough that a burst has time for every retransmission before its
    /// channel comes round again. `None` if that would leave dynamic bursts too few.
    pub fn with_channels(self, max_retransmissions: u8, taken: u8) -> Option<Self> {
        let acids = (max_retransmissions + 2).div_ceil(self.period).min(MOST_ACIDS);
        let first_acid = taken.checked_sub(acids).filter(|&first| first >= DYNAMIC_ACIDS)?;
        Some(Self { acids, first_acid, ..self })
    }

    /// What a service flow's profile holds.
    pub fn to_bytes(self) -> Vec<u8> {
        let kind = KINDS.iter().position(|&kind| kind == self.kind).unwrap_or(0) as u8;
        vec![kind, self.period, self.acids, self.first_acid]
    }

    /// A flow's allocation, unless that is dynamic or out of range.
    pub fn of(flow: &ServiceFlow) -> Option<Self> {
        let &[kind, period, acids, first_acid] = flow.profile.first_chunk()?;
        let kind = *KINDS.get(usize::from(kind)).filter(|&&kind| kind != Allocation::Dynamic)?;
        let is_in_range = period > 0 && acids > 0 && first_acid.saturating_add(acids) <= ACIDS;
        is_in_range.then_some(Self { kind, period, acids, first_acid })
    }

    /// Whether that HARQ channel is one of its own.
    pub fn uses(self, acid: u8) -> bool {
        (self.first_acid..self.first_acid + self.acids).contains(&acid)
    }

    /// Whether two flows of one direction are carried in the same bursts.
    pub fn shares_bursts_with(self, other: Self) -> bool {
        self.kind == other.kind && self.first_acid == other.first_acid
    }

    /// The ACID and AI_SN of a persistent allocation's `occurrence`-th burst, counted from that of its IE.
    pub fn harq(self, acid: u8, ai_sn: bool, occurrence: u32) -> (u8, bool) {
        let acids = u32::from(self.acids);
        ((acid + (occurrence % acids) as u8) % ACIDS, ai_sn ^ (occurrence / acids % 2 == 1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn acids_cycle_as_in_figure_7() {
        let periodic = Periodic { kind: Allocation::Persistent, period: 4, acids: 4, first_acid: 0 };
        let (acids, toggles): (Vec<_>, Vec<_>) = (0..8).map(|burst| periodic.harq(2, false, burst)).unzip();
        assert_eq!(acids, [2, 3, 4, 5, 2, 3, 4, 5]);
        assert_eq!(toggles, [false, false, false, false, true, true, true, true]);
    }
}

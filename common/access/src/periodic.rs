//! Flows whose bursts are assigned without an IE each: sections 3.2 and 3.3 of IEEE C802.16m-09/0208.

use dot16_core::config::Allocation;
use dot16_mac::message::ServiceFlow;

const KINDS: [Allocation; 3] = [Allocation::Dynamic, Allocation::Persistent, Allocation::Group];
/// Downlink HARQ channels.
pub const ACIDS: u8 = 8;

/// A flow's allocation, as its DSA sets it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Periodic {
    /// Persistent or group.
    pub kind: Allocation,
    /// Frames from one burst to the next.
    pub period: u8,
    /// How many HARQ channels its downlink bursts take turns on.
    pub acids: u8,
}

impl Periodic {
    /// The allocation that suits voice: a burst every 20 ms, which leaves each time for every retransmission.
    pub fn for_voice(kind: Allocation) -> Option<Self> {
        (kind != Allocation::Dynamic).then_some(Self { kind, period: 4, acids: 2 })
    }

    /// What a service flow's profile holds.
    pub fn to_bytes(self) -> Vec<u8> {
        vec![KINDS.iter().position(|&kind| kind == self.kind).unwrap_or(0) as u8, self.period, self.acids]
    }

    /// A flow's allocation, unless that is dynamic or out of range.
    pub fn of(flow: &ServiceFlow) -> Option<Self> {
        let &[kind, period, acids] = flow.profile.first_chunk()?;
        let kind = *KINDS.get(usize::from(kind)).filter(|&&kind| kind != Allocation::Dynamic)?;
        (period > 0 && (1..ACIDS).contains(&acids)).then_some(Self { kind, period, acids })
    }

    /// The first of the HARQ channels that a cell keeps for it: the last ones.
    pub fn first_acid(self) -> u8 {
        ACIDS - self.acids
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
        let periodic = Periodic { kind: Allocation::Persistent, period: 4, acids: 4 };
        let (acids, toggles): (Vec<_>, Vec<_>) = (0..8).map(|burst| periodic.harq(2, false, burst)).unzip();
        assert_eq!(acids, [2, 3, 4, 5, 2, 3, 4, 5]);
        assert_eq!(toggles, [false, false, false, false, true, true, true, true]);
    }
}

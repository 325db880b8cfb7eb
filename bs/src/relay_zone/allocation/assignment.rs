//! A parent's view of one relay's hold on one partition.
//!
//! Controls are deltas and any PMAP may be lost, so a parent assumes nothing: it gives an order, and changes its
//! view only when the uplink shows the outcome. The downlink then follows that view.

use dot16_core::FrameCount;
use dot16_phy::aas::Control;

/// Frames in which an open partition may be missing from an uplink that is otherwise heard.
const MAX_DOUBT: u8 = 3;

/// What a relay does in a partition, and what the uplink shows of it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum PartitionState {
    /// Nothing.
    #[default]
    Closed,
    /// It sends its preamble alone.
    Probing,
    /// It sends its preamble, pilots and CQICH.
    Open,
}

use PartitionState::{Closed, Open, Probing};

#[derive(Debug, Clone, Default)]
pub struct Assignment {
    state: PartitionState,
    /// The state that the allocator wants next.
    wanted: PartitionState,
    /// The state that a control has asked for, while its outcome is unseen.
    ordered: Option<PartitionState>,
    burst: u8,
    /// No probe is ordered before this frame.
    barred_until: FrameCount,
    /// The last frame in which a control named it.
    named: FrameCount,
    doubt: u8,
}

impl Assignment {
    pub fn burst(&self) -> u8 {
        self.burst
    }

    pub fn named(&self) -> FrameCount {
        self.named
    }

    pub fn is_open(&self) -> bool {
        self.state == Open
    }

    pub fn is_probing(&self) -> bool {
        self.state == Probing
    }

    /// Whether an order's outcome has yet to be seen.
    pub fn is_ordered(&self) -> bool {
        self.ordered.is_some()
    }

    /// Whether the relay is in the partition, or may be soon.
    pub fn claimed(&self) -> bool {
        self.watched() || self.kept()
    }

    /// Whether the allocator counts it as the relay's.
    pub fn kept(&self) -> bool {
        self.wanted != Closed
    }

    /// Whether the relay's preamble may be in the partition.
    pub fn watched(&self) -> bool {
        self.state != Closed || self.is_ordered()
    }

    /// Whether more than the preamble may be.
    pub fn may_be_open(&self) -> bool {
        self.is_open() || self.ordered == Some(Open)
    }

    /// Whether the relay has been let into the partition, and not told to leave.
    pub fn admitted(&self) -> bool {
        self.wanted == Open
    }

    /// Whether its probe has been heard, and not judged.
    pub fn awaits_verdict(&self) -> bool {
        self.is_probing() && self.wanted == Probing
    }

    pub fn is_changing(&self) -> bool {
        self.wanted != self.state || self.is_probing()
    }

    pub fn may_probe(&self, frame: FrameCount) -> bool {
        !self.claimed() && frame >= self.barred_until
    }

    pub fn probe(&mut self, burst: u8) {
        self.wanted = Probing;
        self.burst = burst;
    }

    pub fn admit(&mut self) {
        self.wanted = Open;
    }

    /// DLA message 2 gives it to the first burst, without a PMAP's orders.
    pub fn grant_by_dla(&mut self) {
        self.wanted = Open;
        self.ordered = Some(Open);
        self.burst = 0;
    }

    pub fn close(&mut self) {
        self.wanted = Closed;
    }

    pub fn bar_until(&mut self, frame: FrameCount) {
        self.barred_until = frame;
    }

    /// The control that takes it to the wanted state, if one is due.
    pub fn change(&self, partition: u8) -> Option<Control> {
        match self.wanted {
            _ if self.wanted == self.state || self.is_ordered() => None,
            Closed => Some(Control::Close(partition)),
            Probing | Open => Some(Control::Advance { partition, burst: self.burst }),
        }
    }

    /// A PMAP has ordered the wanted state.
    pub fn note_order(&mut self, frame: FrameCount) {
        self.ordered = Some(self.wanted);
        self.named = frame;
    }

    /// A PMAP has maintained it.
    pub fn note_maintained(&mut self, frame: FrameCount) {
        self.named = frame;
    }

    /// Takes in what an uplink showed in which the relay was heard, here or elsewhere.
    pub fn observe(&mut self, seen: PartitionState) {
        if self.ordered.take() == Some(seen) {
            self.state = seen;
        }
        self.doubt = if seen == self.state { 0 } else { self.doubt + 1 };
        if self.doubt >= MAX_DOUBT {
            // Closing it is safe whatever the relay believes.
            self.close();
            self.doubt = 0;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_order_that_had_no_effect_is_given_again() {
        let mut assignment = Assignment { state: Probing, wanted: Open, burst: 2, ..Assignment::default() };
        let open = Some(Control::Advance { partition: 7, burst: 2 });
        assert_eq!(assignment.change(7), open);
        assignment.note_order(FrameCount(1));
        assert_eq!(assignment.change(7), None);
        assignment.observe(Probing);
        assert_eq!((assignment.state, assignment.change(7)), (Probing, open));
        assignment.note_order(FrameCount(2));
        assignment.observe(Open);
        assert_eq!((assignment.state, assignment.change(7)), (Open, None));
    }

    #[test]
    fn a_partition_that_stays_silent_is_closed() {
        let mut assignment = Assignment { state: Open, wanted: Open, ..Assignment::default() };
        for _ in 0..MAX_DOUBT {
            assert_eq!(assignment.change(7), None);
            assignment.observe(Closed);
        }
        assert_eq!(assignment.change(7), Some(Control::Close(7)));
    }
}

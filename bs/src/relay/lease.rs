//! A parent's view of one relay's hold on one partition.
//!
//! Controls are deltas and any PMAP may be lost, so a parent assumes nothing: it gives an order, and changes its
//! view only when the uplink shows the outcome. The downlink then follows that view.

use dot16_phy::aas::{Control, Signature};

/// Frames in which an open partition may be missing from an uplink that is otherwise heard.
const MAX_DOUBT: u8 = 3;

/// What a relay does in a partition, and what the uplink shows of it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum State {
    /// Nothing.
    #[default]
    Closed,
    /// It sends its preamble alone.
    Probing,
    /// It sends its preamble, pilots and CQICH.
    Open,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Lease {
    pub state: State,
    /// The state that the scheduler wants next.
    pub wanted: State,
    /// The state that a control has asked for, while its outcome is unseen.
    pub ordered: Option<State>,
    pub burst: u8,
    /// No probe is ordered before this frame.
    pub barred_until: u32,
    pub signature: Option<Signature>,
    /// The uplink's latest SINR.
    pub sinr_db: f32,
    /// The beam's power over the nominal power of a tone.
    pub dl_power_db: f32,
    /// Frames in a row in which the relay has asked for much more than the beam's full power.
    pub starved: u8,
    /// The last frame in which a control named it.
    pub named: u32,
    doubt: u8,
}

impl Lease {
    /// Whether the relay is in the partition, or may be soon.
    pub fn claimed(&self) -> bool {
        self.state != State::Closed || self.wanted != State::Closed || self.ordered.is_some()
    }

    /// Whether the scheduler counts it as the relay's.
    pub fn kept(&self) -> bool {
        self.wanted != State::Closed
    }

    /// Whether the relay's preamble may be in the partition.
    pub fn watched(&self) -> bool {
        self.state != State::Closed || self.ordered.is_some()
    }

    /// Whether more than the preamble may be.
    pub fn may_be_open(&self) -> bool {
        self.state == State::Open || self.ordered == Some(State::Open)
    }

    /// The control that takes it to the wanted state, if one is due.
    pub fn change(&self, partition: u8) -> Option<Control> {
        match self.wanted {
            _ if self.wanted == self.state || self.ordered.is_some() => None,
            State::Closed => Some(Control::Close(partition)),
            State::Probing | State::Open => Some(Control::Advance { partition, burst: self.burst }),
        }
    }

    /// Takes in what an uplink showed in which the relay was heard, here or elsewhere.
    pub fn observe(&mut self, seen: State) {
        if self.ordered.take() == Some(seen) {
            self.state = seen;
        }
        self.doubt = if seen == self.state { 0 } else { self.doubt + 1 };
        if self.doubt >= MAX_DOUBT {
            // Closing it is safe whatever the relay believes.
            (self.wanted, self.doubt) = (State::Closed, 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_order_that_had_no_effect_is_given_again() {
        let mut lease = Lease { state: State::Probing, wanted: State::Open, burst: 2, ..Lease::default() };
        let open = Some(Control::Advance { partition: 7, burst: 2 });
        assert_eq!(lease.change(7), open);
        lease.ordered = Some(State::Open);
        assert_eq!(lease.change(7), None);
        lease.observe(State::Probing);
        assert_eq!((lease.state, lease.change(7)), (State::Probing, open));
        lease.ordered = Some(State::Open);
        lease.observe(State::Open);
        assert_eq!((lease.state, lease.change(7)), (State::Open, None));
    }

    #[test]
    fn a_partition_that_stays_silent_is_closed() {
        let mut lease = Lease { state: State::Open, wanted: State::Open, ..Lease::default() };
        for _ in 0..MAX_DOUBT {
            assert_eq!(lease.change(7), None);
            lease.observe(State::Closed);
        }
        assert_eq!(lease.change(7), Some(Control::Close(7)));
    }
}

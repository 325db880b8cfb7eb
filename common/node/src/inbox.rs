//! Parcels of samples, kept until the channel's message for their round has come too.

use std::collections::{BTreeMap, BTreeSet};

use dot16_core::NodeId;
use dot16_dsp::IqBlock;

use crate::wire::{Parcel, SampleError, Samples, Up};

/// Each node's latest parcel, and those that a round waits for.
#[derive(Default)]
pub struct Inbox {
    parcels: BTreeMap<NodeId, (u64, Vec<IqBlock>)>,
    round: u64,
    missing: BTreeSet<NodeId>,
    /// The channel's ticks since the wait began.
    ticks: u32,
}

impl Inbox {
    /// Takes a parcel in. One that a departed process sent long ago does not displace its successor's.
    pub fn put(&mut self, parcel: Parcel, mut samples: Samples) -> Result<(), SampleError> {
        let Parcel { round, node, blocks } = parcel;
        let (blocks, latest) = (samples.unpack_blocks(blocks)?, self.parcels.entry(node).or_default());
        if round >= latest.0 {
            *latest = (round, blocks);
        }
        if round == self.round {
            self.missing.remove(&node);
        }
        Ok(())
    }

    /// Begins to wait for these nodes' parcels of `round`.
    pub fn expect(&mut self, round: u64, nodes: impl IntoIterator<Item = NodeId>) {
        let is_missing = |node: &NodeId| self.parcels.get(node).is_none_or(|(latest, _)| *latest != round);
        (self.round, self.missing, self.ticks) = (round, nodes.into_iter().filter(is_missing).collect(), 0);
    }

    /// Waits no longer for `node`.
    pub fn give_up(&mut self, node: NodeId) {
        self.missing.remove(&node);
    }

    /// Whether nothing is awaited.
    pub fn is_complete(&self) -> bool {
        self.missing.is_empty()
    }

    /// Counts one of the channel's ticks. Gives what to tell the channel, which keeps the deadline, if the wait has
    /// lasted a second or more.
    pub fn tick(&mut self) -> Option<Up> {
        let waited_s = self.ticks;
        self.ticks = waited_s.saturating_add(1);
        (waited_s > 0 && !self.is_complete())
            .then(|| Up::Late(self.missing.iter().copied().collect(), waited_s))
    }

    /// The blocks of `node` in the expected round; none if they have not come.
    pub fn take(&mut self, node: NodeId) -> Vec<IqBlock> {
        let parcel = self.parcels.remove(&node).filter(|(round, _)| *round == self.round);
        parcel.map(|(_, blocks)| blocks).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use dot16_dsp::Iq;

    use super::*;

    #[test]
    fn a_round_gets_its_own_parcels_whether_they_come_early_or_late() {
        let (mut inbox, nodes) = (Inbox::default(), [NodeId(1), NodeId(2)]);
        let block = |round: u64| IqBlock::pack(round as i64, 1, &[Iq::ONE]);
        let put = |inbox: &mut Inbox, round, node| {
            let (parcel, samples) = Parcel::new(round, node, &[block(round)]);
            inbox.put(parcel, samples).unwrap();
        };
        put(&mut inbox, 7, nodes[0]);
        put(&mut inbox, 5, nodes[0]);
        inbox.expect(7, nodes);
        put(&mut inbox, 6, nodes[1]);
        assert!(inbox.tick().is_none());
        assert!(matches!(inbox.tick(), Some(Up::Late(late, 1)) if late == nodes[1..]));
        put(&mut inbox, 7, nodes[1]);
        assert!(inbox.is_complete() && inbox.tick().is_none());
        assert_eq!(nodes.map(|node| inbox.take(node)), [[block(7)], [block(7)]]);
    }
}

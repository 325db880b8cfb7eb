//! The uplink LRUs that one mobile may have, and how good each is for it.

use std::ops::Range;

use dot16_core::Db;
use dot16_core::config::Reuse;
use dot16_phy::downlink::{Node, Tree};

use crate::frame::Frame;
use crate::link_adaptation::UlAdaptation;

/// What an LRU must gain over the one below it to be preferred, so that small bursts stay together.
const SCATTER_COST_DB: f32 = 0.02;
const PARTITIONS: usize = 3;
/// Under fractional reuse, a mobile whose cell stands less far above the neighbours keeps to the cell's own partition.
const EDGE_ISOLATION: Db = Db(4.0);

pub(in crate::scheduler) struct Room<'a> {
    pub link: &'a UlAdaptation,
    tree: Tree,
    /// For each LRU and one more, sums over the LRUs before it: of those that it may not have, and of their offsets.
    before: Vec<(usize, f32)>,
}

impl<'a> Room<'a> {
    /// The LRUs that are `free`.
    pub fn new(frame: Frame, link: &'a UlAdaptation, free: impl IntoIterator<Item = bool>) -> Self {
        let mut before = vec![(0, 0.0)];
        for (lru, is_free) in free.into_iter().enumerate() {
            let (barred, offsets) = before[lru];
            before.push((barred + usize::from(!is_free), offsets + link.offset(lru, frame.count).0));
        }
        Self { link, tree: frame.air.timing.ul_tree(), before }
    }

    /// Those of them that frequency reuse leaves to the mobile.
    pub fn in_partition(frame: Frame, link: &'a UlAdaptation, free: &[bool]) -> Self {
        let is_confined = is_confined(frame, link);
        let may_have = |(lru, &is_free): (usize, &bool)| is_free && (!is_confined || is_own(frame, lru));
        Self::new(frame, link, free.iter().enumerate().map(may_have))
    }

    /// The LRUs, free or not.
    pub fn lrus(&self) -> usize {
        self.before.len() - 1
    }

    pub fn free_lrus(&self) -> usize {
        self.lrus() - self.before[self.lrus()].0
    }

    /// The sizes that a node can have, rising.
    pub fn sizes(&self) -> impl Iterator<Item = usize> + Clone + use<> {
        let free = self.free_lrus();
        self.tree.sizes().take_while(move |&size| size <= free)
    }

    /// What to count on in some LRUs against the link's mean, if the mobile may have them all.
    pub fn offset(&self, lrus: Range<usize>) -> Option<Db> {
        let (start, end) = (self.before[lrus.start], *self.before.get(lrus.end)?);
        (start.0 == end.0).then(|| Db((end.1 - start.1) / lrus.len() as f32))
    }

    /// The free nodes of `size`, from the lowest, each with its offset.
    pub fn nodes(&self, size: usize) -> impl Iterator<Item = (Node, Db)> + Clone {
        let node = move |first: usize| {
            Some((Node { first: first as u16, count: size as u16 }, self.offset(first..first + size)?))
        };
        (0..self.lrus()).step_by(Tree::alignment(size)).filter_map(node)
    }

    /// A free node of `size`, and the SINR there. It is the lowest, unless the mobile is so short of power that it
    /// needs its best band.
    pub fn node(&self, size: usize) -> Option<(Node, Db)> {
        let merit = |(node, offset): &(Node, Db)| offset.0 - SCATTER_COST_DB * f32::from(node.first);
        let (node, offset) = match self.link.is_limited(size) {
            true => self.nodes(size).max_by(|a, b| merit(a).total_cmp(&merit(b))),
            false => self.nodes(size).next(),
        }?;
        Some((node, self.link.mean_sinr(size) + offset))
    }
}

/// Whether a mobile keeps to its cell's own partition. A cell whose subchannels were chosen by hand has no partitions.
pub(super) fn is_confined(frame: Frame, link: &UlAdaptation) -> bool {
    let isolation = link.isolation().filter(|_| frame.config.air.ul_subchannels.is_none());
    isolation.is_some_and(|isolation| match frame.config.reuse {
        Reuse::One => false,
        Reuse::Three => true,
        Reuse::Fractional => isolation < EDGE_ISOLATION,
    })
}

/// The subchannels above the ranging region form three partitions, and a cell's own is its ID modulo 3.
fn is_own(frame: Frame, lru: usize) -> bool {
    let layout = &frame.air.ul;
    let (first, end) = (usize::from(layout.ranging_subchannels(0).end), layout.numerology().bandwidth.prus());
    let above = usize::from(layout.lru_subchannels(layout.subframes().start)[lru]).checked_sub(first);
    above
        .is_some_and(|above| PARTITIONS * above / (end - first) == usize::from(layout.cell_id()) % PARTITIONS)
}

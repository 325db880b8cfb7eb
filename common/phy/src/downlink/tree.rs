//! The channel tree, which names a run of LRUs in 11 bits: IEEE C802.16m-09/0208, Table 1.

use std::ops::Range;

/// A run of LRUs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Node {
    /// The lowest.
    pub first: u16,
    /// How many.
    pub count: u16,
}

impl Node {
    /// Its LRUs.
    pub fn range(self) -> Range<usize> {
        usize::from(self.first)..usize::from(self.first) + usize::from(self.count)
    }
}

/// The nodes of a subframe, numbered by size and then by start.
///
/// Sizes 1, 2 and 3 start anywhere, 4 and 6 at even positions, and 10, 14, 18 and so on at multiples of 4.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Tree {
    lrus: usize,
    mirrored: bool,
}

impl Tree {
    /// The tree whose position 0 is LRU 0, as in the uplink.
    pub fn new(lrus: usize) -> Self {
        Self { lrus, mirrored: false }
    }

    /// The tree whose position 0 is the top LRU, as in the downlink, where control grows from LRU 0.
    pub fn mirrored(lrus: usize) -> Self {
        Self { lrus, mirrored: true }
    }

    /// The sizes that nodes have, rising.
    pub fn sizes(self) -> impl Iterator<Item = usize> + Clone {
        [1, 2, 3, 4].into_iter().chain((6..).step_by(4)).take_while(move |size| *size <= self.lrus)
    }

    /// A node of `size` starts at a position that is a multiple of this.
    pub fn alignment(size: usize) -> usize {
        match size {
            ..=3 => 1,
            4..=6 => 2,
            _ => 4,
        }
    }

    /// How many nodes there are.
    pub fn nodes(self) -> usize {
        self.sizes().map(|size| self.starts(size)).sum()
    }

    /// The number of `node`, if it is in the tree.
    pub fn index(self, node: Node) -> Option<u16> {
        let size = usize::from(node.count);
        if node.range().end > self.lrus || !self.sizes().any(|legal| legal == size) {
            return None;
        }
        let (position, step) = (self.flip(node.range()).start, Self::alignment(size));
        let before: usize = self.sizes().take_while(|less| *less < size).map(|less| self.starts(less)).sum();
        position.is_multiple_of(step).then_some((before + position / step) as u16)
    }

    /// The node that `index` numbers.
    pub fn node(self, index: u16) -> Option<Node> {
        let mut rest = usize::from(index);
        for size in self.sizes() {
            if rest < self.starts(size) {
                return Some(self.at(rest * Self::alignment(size), size));
            }
            rest -= self.starts(size);
        }
        None
    }

    /// The node of exactly `size` LRUs within `free` that is nearest to position 0.
    pub fn place(self, free: Range<usize>, size: usize) -> Option<Node> {
        let free = self.flip(free.start.min(self.lrus)..free.end.min(self.lrus));
        let position = free.start.next_multiple_of(Self::alignment(size));
        let fits = position + size <= free.end && self.sizes().any(|legal| legal == size);
        fits.then(|| self.at(position, size))
    }

    /// The smallest node within `free` that has at least `wanted` LRUs, or else the largest there is.
    pub fn fit(self, free: Range<usize>, wanted: usize) -> Option<Node> {
        let mut largest = None;
        for node in self.sizes().map_while(|size| self.place(free.clone(), size)) {
            largest = Some(node);
            if usize::from(node.count) >= wanted {
                break;
            }
        }
        largest
    }

    fn starts(self, size: usize) -> usize {
        (self.lrus - size) / Self::alignment(size) + 1
    }

    /// Between LRUs and positions, in either direction.
    fn flip(self, run: Range<usize>) -> Range<usize> {
        if self.mirrored { self.lrus - run.end..self.lrus - run.start } else { run }
    }

    fn at(self, position: usize, size: usize) -> Node {
        Node { first: self.flip(position..position + size).start as u16, count: size as u16 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fifty_lrus_give_table_1() {
        let tree = Tree::new(50);
        let nodes: Vec<Node> = (0..).map_while(|index| tree.node(index)).collect();
        let rows: Vec<_> = nodes
            .chunk_by(|a, b| a.count == b.count)
            .map(|row| (row[0].count, row.len(), row[row.len() - 1].first))
            .collect();
        // Size, entries and the last entry's start.
        #[rustfmt::skip]
        assert_eq!(rows, [
            (1, 50, 49), (2, 49, 48), (3, 48, 47), (4, 24, 46), (6, 23, 44), (10, 11, 40), (14, 10, 36), (18, 9, 32),
            (22, 8, 28), (26, 7, 24), (30, 6, 20), (34, 5, 16), (38, 4, 12), (42, 3, 8), (46, 2, 4), (50, 1, 0),
        ]);
        assert_eq!(tree.nodes(), 260);
    }

    #[test]
    fn every_node_has_its_own_index_below_the_empty_assignment() {
        for tree in [1, 24, 37, 192].into_iter().flat_map(|lrus| [Tree::new(lrus), Tree::mirrored(lrus)]) {
            assert!(tree.nodes() < 2047);
            for index in 0..tree.nodes() as u16 {
                assert_eq!(tree.node(index).and_then(|node| tree.index(node)), Some(index));
            }
        }
        assert_eq!(Tree::new(48).index(Node { first: 2, count: 10 }), None);
        assert_eq!(Tree::new(48).index(Node { first: 0, count: 5 }), None);
    }

    #[test]
    fn the_downlink_fills_from_the_top() {
        let tree = Tree::mirrored(48);
        assert_eq!(tree.fit(2..48, 100), Some(Node { first: 2, count: 46 }));
        assert_eq!(tree.fit(2..47, 5), Some(Node { first: 40, count: 6 }));
        assert_eq!(tree.fit(9..9, 1), None);
    }
}

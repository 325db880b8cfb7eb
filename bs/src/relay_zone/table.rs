//! What a part keeps for each relay of a group.

use std::ops::{Index, IndexMut};

/// A relay's ULA and traffic preamble, by which its group knows it.
pub(super) type Preamble = u8;

/// An entry for each relay, in the order in which they came. That order breaks ties.
#[derive(Debug, Clone)]
pub(super) struct RelayTable<T>(Vec<(Preamble, T)>);

impl<T> Default for RelayTable<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> RelayTable<T> {
    pub fn insert(&mut self, preamble: Preamble, entry: T) {
        self.0.push((preamble, entry));
    }

    pub fn remove(&mut self, preamble: Preamble) -> T {
        self.0.remove(self.position(preamble)).1
    }

    pub fn preambles(&self) -> Vec<Preamble> {
        self.0.iter().map(|&(preamble, _)| preamble).collect()
    }

    pub fn iter(&self) -> impl Iterator<Item = (Preamble, &T)> + Clone {
        self.0.iter().map(|(preamble, entry)| (*preamble, entry))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (Preamble, &mut T)> {
        self.0.iter_mut().map(|(preamble, entry)| (*preamble, entry))
    }

    pub fn values(&self) -> impl Iterator<Item = &T> + Clone {
        self.0.iter().map(|(_, entry)| entry)
    }

    pub fn map<U>(&self, mut convert: impl FnMut(&T) -> U) -> RelayTable<U> {
        self.iter().map(|(preamble, entry)| (preamble, convert(entry))).collect()
    }

    fn position(&self, preamble: Preamble) -> usize {
        self.0.iter().position(|&(own, _)| own == preamble).expect("a group's parts know the same relays")
    }
}

impl<T> FromIterator<(Preamble, T)> for RelayTable<T> {
    fn from_iter<I: IntoIterator<Item = (Preamble, T)>>(entries: I) -> Self {
        Self(entries.into_iter().collect())
    }
}

impl<T> Index<Preamble> for RelayTable<T> {
    type Output = T;

    fn index(&self, preamble: Preamble) -> &T {
        &self.0[self.position(preamble)].1
    }
}

impl<T> IndexMut<Preamble> for RelayTable<T> {
    fn index_mut(&mut self, preamble: Preamble) -> &mut T {
        let position = self.position(preamble);
        &mut self.0[position].1
    }
}

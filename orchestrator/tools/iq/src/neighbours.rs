//! Reads the BCH of the cells that are seen beside the strongest.

use std::collections::BTreeSet;

use dot16_dsp::IqBlock;
use dot16_phy::acquire::{Acquirer, Lock, Progress};
use dot16_phy::numerology::Bandwidth;

/// Searches for a cell before it is given up.
const ATTEMPTS: u8 = 3;

/// Tries once in a recording for each cell.
#[derive(Default)]
pub(crate) struct Neighbours {
    seen: BTreeSet<u8>,
    /// Each with the attempts that it has left.
    searches: Vec<(Acquirer, u8)>,
}

impl Neighbours {
    /// Begins to search for a cell, unless it has been sought before.
    pub fn seek(&mut self, bandwidth: Bandwidth, cell_id: u8) {
        if self.seen.insert(cell_id) {
            self.searches.push((Acquirer::new(bandwidth, 0.0).wanting(cell_id), ATTEMPTS));
        }
    }

    /// Takes the next samples, and returns the cells whose BCH they complete.
    pub fn feed(&mut self, block: &IqBlock) -> Vec<Lock> {
        let mut found = Vec::new();
        self.searches.retain_mut(|(acquirer, attempts)| {
            match acquirer.feed(std::slice::from_ref(block)) {
                Progress::Acquired(lock) => {
                    found.push(lock);
                    *attempts = 0;
                }
                Progress::Nothing => *attempts -= 1,
                Progress::Pending | Progress::Synced { .. } => {}
            }
            *attempts > 0
        });
        found
    }
}

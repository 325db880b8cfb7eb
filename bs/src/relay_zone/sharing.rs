//! Which relays the array tells apart well enough to share a partition.

use dot16_core::Db;
use dot16_phy::aas::{PARTITIONS, Signature, sharing_loss_db};

/// The most that nulling the others may cost any relay in a partition, for one more to be let in.
const MAX_SHARING_LOSS: Db = Db(5.0);
/// Relays that have moved until it costs this much for so many frames are separated.
const SEPARATING_LOSS: Db = Db(9.0);
const SEPARATING_FRAMES: u8 = 4;

/// The most that nulling the others costs any of these relays.
pub(super) fn sharing_loss(signatures: &[Signature]) -> Db {
    Db(if signatures.len() > 1 { sharing_loss_db(signatures) } else { 0.0 })
}

/// Whether a probe that would cause this loss is let in.
pub(super) fn admits(loss: Db) -> bool {
    loss <= MAX_SHARING_LOSS
}

/// Watches the loss in each partition as its relays move.
#[derive(Default)]
pub(super) struct SharingMonitor {
    /// For how many frames each partition's relays have been too alike.
    alike_frames: [u8; PARTITIONS],
}

impl SharingMonitor {
    /// Takes in this frame's loss, and says whether the partition's relays must be separated.
    pub fn handle_loss(&mut self, partition: u8, loss: Db) -> bool {
        let frames = &mut self.alike_frames[usize::from(partition)];
        *frames = if loss > SEPARATING_LOSS { *frames + 1 } else { 0 };
        let separate = *frames >= SEPARATING_FRAMES;
        if separate {
            *frames = 0;
        }
        separate
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn relays_are_separated_only_by_a_loss_that_lasts() {
        let mut monitor = SharingMonitor::default();
        let verdicts =
            [12.0, 12.0, 12.0, 7.0, 12.0, 12.0, 12.0, 12.0].map(|loss| monitor.handle_loss(4, Db(loss)));
        assert_eq!(verdicts.iter().position(|&separate| separate), Some(7));
    }
}

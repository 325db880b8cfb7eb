//! Which relays the array tells apart well enough to share a partition.

use dot16_core::{Db, FrameCount};
use dot16_phy::aas::{PARTITIONS, PREAMBLES, Signature, sharing_loss_db};

/// The most that nulling the others may cost any relay in a partition, for one more to be let in.
const MAX_SHARING_LOSS: Db = Db(5.0);
/// Relays that have moved until it costs this much for so many frames are separated.
const SEPARATING_LOSS: Db = Db(9.0);
const SEPARATING_FRAMES: u8 = 4;

/// The most of a beam's power that the beams to the other relays in a partition may leak to one, together.
const MAX_LEAKAGE: f32 = 0.07;
/// How much more may leak before one of them must leave.
const HYSTERESIS: f32 = 1.3;
/// Measurements of the drift before it is believed.
const FIRST_DRIFTS: f32 = 8.0;
/// The weight of a frame in the averages of the drift and of what sharing delivers.
const SMOOTHING: f32 = 0.05;
/// The same for what a relay delivers alone, which must follow its DIUC up after entry.
const ALONE_SMOOTHING: f32 = 0.2;
/// A relay counts as sharing when its partitions hold so many on average.
const SHARED_USERS: f32 = 1.2;
/// Sharing is judged after so many frames, and must deliver this multiple of what the relay had alone.
const TRIAL_FRAMES: u32 = 20;
const MIN_GAIN: f32 = 1.15;
/// The wait after sharing has failed, which doubles each time.
const WAIT_FRAMES: std::ops::RangeInclusive<u32> = 400..=6400;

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

/// How many relays may be in each of one relay's partitions.
///
/// Beams come from the uplink of the frame before, so the nulls towards a relay fill as fast as its signature drifts.
/// Within what that allows, sharing must be seen to deliver more than the relay had alone.
#[derive(Debug, Clone)]
pub(super) struct SharingLimit {
    /// The recent [`Signature::drift`] from one frame to the next, and how many have been measured.
    drift: f32,
    drifts: f32,
    by_drift: usize,
    by_outcome: usize,
    /// What a slot of its partitions has been delivering with it alone in them, and to all while they are shared.
    alone: Option<f32>,
    shared: f32,
    shared_frames: u32,
    was_crowded: bool,
    /// When it next tries one more, and how long it will wait if that fails.
    next_trial: FrameCount,
    wait_frames: u32,
}

impl Default for SharingLimit {
    fn default() -> Self {
        Self {
            drift: 0.0,
            drifts: 0.0,
            by_drift: 1,
            by_outcome: PREAMBLES,
            alone: None,
            shared: 0.0,
            shared_frames: 0,
            was_crowded: false,
            next_trial: FrameCount(0),
            wait_frames: *WAIT_FRAMES.start(),
        }
    }
}

impl SharingLimit {
    pub fn sharers(&self) -> usize {
        self.by_drift.min(self.by_outcome)
    }

    pub fn handle_drift(&mut self, drift: f32) {
        self.drifts += 1.0;
        self.drift += SMOOTHING.max(self.drifts.recip()) * (drift - self.drift);
    }

    /// Takes in a frame in which a slot delivered so many `bytes` to it, in partitions of so many `users` on average.
    pub fn judge(&mut self, bytes: f32, users: f32, antennas: usize, frame: FrameCount) {
        if self.drifts >= FIRST_DRIFTS {
            // Each other relay adds a beam that leaks, and a null that weakens this one's.
            let leakage = |sharers: usize| {
                self.drift * ((sharers - 1) * antennas) as f32 / (antennas + 1 - sharers) as f32
            };
            let within =
                |most: f32| (2..=antennas).take_while(|&sharers| leakage(sharers) <= most).count() + 1;
            self.by_drift = self.by_drift.clamp(within(MAX_LEAKAGE), within(MAX_LEAKAGE * HYSTERESIS));
        }
        if users < SHARED_USERS {
            self.alone = Some(self.alone.map_or(bytes, |alone| alone + ALONE_SMOOTHING * (bytes - alone)));
            self.shared_frames = 0;
        } else {
            self.shared_frames += 1;
            self.shared += SMOOTHING.max((self.shared_frames as f32).recip()) * (users * bytes - self.shared);
        }
        if self.shared_frames >= TRIAL_FRAMES
            && self.alone.is_some_and(|alone| self.shared < MIN_GAIN * alone)
        {
            self.by_outcome = ((users - (SHARED_USERS - 1.0)).ceil() as usize).max(2) - 1;
            (self.shared_frames, self.next_trial) = (0, frame + self.wait_frames);
            self.wait_frames = (2 * self.wait_frames).min(*WAIT_FRAMES.end());
        } else if frame >= self.next_trial && self.by_outcome < PREAMBLES {
            self.by_outcome += 1;
            self.next_trial = frame + *WAIT_FRAMES.start();
        }
    }

    /// Whether its partitions, which now hold so many `users`, have just thinned out to a limit that had fallen.
    pub fn take_relief(&mut self, users: f32) -> bool {
        let is_crowded = users > self.sharers() as f32 + SHARED_USERS - 1.0;
        std::mem::replace(&mut self.was_crowded, is_crowded) && !is_crowded
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The limit of a relay of four antennas' parent after 30 frames alone, and then so many among `users`.
    fn limit(drift: f32, frames: u32, users: f32, bytes: f32) -> usize {
        let mut limit = SharingLimit::default();
        for frame in 0..30 + frames {
            limit.handle_drift(drift);
            let (bytes, users) = if frame < 30 { (30.0, 1.0) } else { (bytes, users) };
            limit.judge(bytes, users, 4, FrameCount(frame));
        }
        limit.sharers()
    }

    #[test]
    fn the_faster_a_signature_drifts_the_fewer_share() {
        assert_eq!([0.001, 0.01, 0.03, 0.2].map(|drift| limit(drift, 0, 1.0, 30.0)), [4, 3, 2, 1]);
    }

    #[test]
    fn sharing_gives_way_if_it_delivers_less_than_a_relay_alone() {
        assert_eq!([12.0, 6.0].map(|bytes| limit(0.001, TRIAL_FRAMES, 4.0, bytes)), [4, 3]);
        assert_eq!([24.0, 12.0].map(|bytes| limit(0.001, TRIAL_FRAMES, 2.0, bytes)), [4, 1]);
    }

    #[test]
    fn relays_are_separated_only_by_a_loss_that_lasts() {
        let mut monitor = SharingMonitor::default();
        let verdicts =
            [12.0, 12.0, 12.0, 7.0, 12.0, 12.0, 12.0, 12.0].map(|loss| monitor.handle_loss(4, Db(loss)));
        assert_eq!(verdicts.iter().position(|&separate| separate), Some(7));
    }
}

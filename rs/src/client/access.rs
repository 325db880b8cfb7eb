//! A relay's entry, and its later requests on the access partition.

use dot16_core::relay::{RangingStatus, RelayEvent, UlaPurpose};
use dot16_core::{Db, Dbm, FrameCount};
use dot16_dsp::Rng;
use dot16_mac::message::{self, RngRsp};
use dot16_phy::aas::{BURSTS, CODEWORDS, Correction, Dla, TOKENS, Ula};
use dot16_relay_link::{ACCESS_POWER, Outbox, partitions};
use rand::Rng as _;

use super::phy::AccessSignal;

/// A first codeword is sent as if to a parent of 43 dBm in 10 MHz, to arrive at this level a tone and antenna:
/// 8 dB above the noise at a noise figure of 5 dB.
const ASSUMED_TONE_POWER: Dbm = Dbm(13.6);
const CODEWORD_LEVEL: Dbm = Dbm(-120.6);
/// How much louder each unanswered codeword makes the next.
const RAMP_DB: f32 = 3.0;
/// Unanswered codewords after which a relay starts its ramp again, in the next group.
const GROUP_ATTEMPTS: u32 = 8;
/// Unanswered ULA messages after which an entry starts again.
const ULA_ATTEMPTS: u32 = 3;
/// The largest back-off windows, as powers of two. ULA preambles are orthogonal, and seldom hinder each other.
const MAX_BACKOFF: u32 = 5;
const MAX_ULA_BACKOFF: u32 = 2;
/// Frames after which an unanswered RNG_REQ is sent again.
const REQUEST_FRAMES: u32 = 6;
/// Frames after DLA message 2 by which an entry must be complete.
const ENTRY_FRAMES: u32 = 200;
/// A relay with a burst asks for bandwidth when its queue would last so many frames, and as seldom.
const BACKLOG_FRAMES: u32 = 40;

/// What a relay does next on the access partition.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Step {
    Codeword,
    AwaitRanging {
        code: u8,
    },
    Request(UlaPurpose),
    AwaitGrant(UlaPurpose),
    Probe {
        partitions: u32,
        burst: u8,
    },
    Open {
        partitions: u32,
        burst: u8,
    },
    /// It has a burst, and nothing to ask.
    Quiet,
}

/// What a DLA message for this relay means for the other parts.
#[derive(Debug, PartialEq)]
pub(super) enum Answer {
    /// DLA message 1. If it `admitted` the relay, that has a preamble and so its connections.
    Corrected { correction: Correction, admitted: bool },
    /// DLA message 2. Its partitions, if it has any, replace those that the relay holds.
    Granted { harq: [bool; BURSTS], replaces: bool },
}

/// What the other parts do for this frame's step.
#[derive(Debug, PartialEq)]
pub(super) enum Action {
    Send(AccessSignal),
    /// Probe these partitions, or open them if they have been probed.
    Advance {
        partitions: u32,
        burst: u8,
    },
    /// The entry starts again: give up the partitions and the connections.
    Restart,
}

/// What the other parts know in this frame.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Situation {
    pub parent_heard: bool,
    pub has_partitions: bool,
    pub queued_bytes: usize,
    /// The bytes that its bursts carry in this frame.
    pub capacity: usize,
    /// The power that the access partition is sent with.
    pub access_power: Dbm,
    /// Frames between requests for periodic ranging.
    pub ranging_period: u32,
}

pub(super) struct Access {
    rng: Rng,
    groups: u8,
    group: u8,
    preamble: u8,
    token: u8,
    step: Step,
    /// The frame of that step.
    due: FrameCount,
    /// Attempts in a row that met no answer.
    failures: u32,
    /// Whether DLA message 1 has corrected the uplink since the last failure.
    corrected: bool,
    connected: bool,
    first_codeword: Option<FrameCount>,
    granted: FrameCount,
    /// When RNG_REQ is next sent, while ranging is under way.
    next_rng_req: Option<FrameCount>,
    last_ranged: FrameCount,
    last_asked: FrameCount,
}

impl Access {
    /// A relay tries the group of its own cell ID first.
    pub fn new(cell_id: u8, groups: u8, frame: FrameCount, rng: Rng) -> Self {
        Self {
            rng,
            groups,
            group: cell_id % groups,
            preamble: 0,
            token: 0,
            step: Step::Codeword,
            due: frame,
            failures: 0,
            corrected: false,
            connected: false,
            first_codeword: None,
            granted: frame,
            next_rng_req: None,
            last_ranged: frame,
            last_asked: frame,
        }
    }

    pub fn group(&self) -> u8 {
        self.group
    }

    pub fn preamble(&self) -> u8 {
        self.preamble
    }

    pub fn connected(&self) -> bool {
        self.connected
    }

    /// Whether a DLA message may be for it.
    pub fn awaits_answer(&self) -> bool {
        matches!(self.step, Step::AwaitRanging { .. } | Step::AwaitGrant(_))
    }

    /// Whether RNG_RSP2 may be for it.
    pub fn is_ranging(&self) -> bool {
        self.next_rng_req.is_some()
    }

    /// The power of a tone for a codeword that no answer has corrected, from the level of the DLA preamble.
    pub fn open_loop_power(&self, level: Dbm) -> Option<Dbm> {
        let loss = ASSUMED_TONE_POWER + ACCESS_POWER - level;
        let ramp = Db(RAMP_DB * (self.failures % GROUP_ATTEMPTS) as f32);
        (self.step == Step::Codeword && !self.corrected).then_some(CODEWORD_LEVEL + loss + ramp)
    }

    fn then(&mut self, step: Step, due: FrameCount) {
        self.step = step;
        self.due = due;
    }

    /// Acts on a DLA message, if it answers this relay.
    pub fn handle_dla(&mut self, message: Dla, now: FrameCount, outbox: &mut Outbox) -> Option<Answer> {
        let frame = now.number().get();
        match (message, self.step) {
            (Dla::Ranging { code, ula_preamble, correction }, Step::AwaitRanging { code: sent })
                if code == sent =>
            {
                let Correction { time_us, frequency_hz, power_db } = correction;
                let status =
                    if ula_preamble.is_some() { RangingStatus::Success } else { RangingStatus::Continue };
                outbox.event(RelayEvent::DlaMessage1 { frame, status, time_us, frequency_hz, power_db });
                self.corrected = true;
                self.then(Step::Codeword, now + 1);
                if let Some(preamble) = ula_preamble {
                    self.preamble = preamble;
                    self.token = self.rng.random_range(0..TOKENS);
                    self.failures = 0;
                    self.then(Step::Request(UlaPurpose::Entry), now + 1);
                }
                Some(Answer::Corrected { correction, admitted: ula_preamble.is_some() })
            }
            (Dla::Grant { token, partitions: granted, burst, preamble, harq }, Step::AwaitGrant(purpose))
                if token == self.token && preamble == self.preamble =>
            {
                let partitions = partitions(granted).collect();
                outbox.event(RelayEvent::DlaMessage2 {
                    frame,
                    partitions,
                    preamble,
                    harq: harq[usize::from(burst)],
                });
                self.failures = 0;
                self.granted = now;
                if purpose != UlaPurpose::Bandwidth {
                    self.next_rng_req = Some(now);
                }
                match granted {
                    0 => self.then(Step::Quiet, now),
                    partitions => self.then(Step::Probe { partitions, burst }, now + 1),
                }
                Some(Answer::Granted { harq, replaces: granted != 0 })
            }
            _ => None,
        }
    }

    /// Acts on RNG_RSP2. Returns the frames that the entry took, if this completes it.
    pub fn handle_rng_rsp(&mut self, response: &RngRsp, now: FrameCount, outbox: &mut Outbox) -> Option<u32> {
        let success = response.status == message::RangingStatus::Success;
        let status = if success { RangingStatus::Success } else { RangingStatus::Continue };
        outbox.event(RelayEvent::RngRsp2 { frame: now.number().get(), status });
        self.next_rng_req = (!success).then_some(now + 1);
        self.last_ranged = now;
        let cid = response.basic_cid.filter(|_| success && !self.connected)?;
        let entry_frames = now.since(self.first_codeword.unwrap_or(now)) + 1;
        outbox.event(RelayEvent::RelayConnected { entry_frames, basic_cid: cid.0 });
        self.connected = true;
        Some(entry_frames)
    }

    /// Whether RNG_REQ is due, which then counts as sent.
    pub fn poll_rng_req(&mut self, now: FrameCount, outbox: &mut Outbox) -> bool {
        let due = self.next_rng_req.is_some_and(|due| now >= due);
        if due {
            outbox.event(RelayEvent::RngReq { frame: now.number().get() });
            self.next_rng_req = Some(now + REQUEST_FRAMES);
        }
        due
    }

    /// Takes this frame's step.
    pub fn poll(&mut self, now: FrameCount, situation: Situation, outbox: &mut Outbox) -> Option<Action> {
        if self.step == Step::Quiet && self.connected {
            let purpose = self.need(now, situation)?;
            self.then(Step::Request(purpose), now);
        }
        if now < self.due {
            return None;
        }
        let frame = now.number().get();
        match self.step {
            Step::Codeword if situation.parent_heard => {
                let code = self.rng.random_range(0..CODEWORDS);
                outbox.event(RelayEvent::RangingCodeword {
                    frame,
                    code,
                    power_dbm: situation.access_power.0,
                });
                self.first_codeword.get_or_insert(now);
                self.then(Step::AwaitRanging { code }, now + 1);
                Some(Action::Send(AccessSignal::Codeword(code)))
            }
            Step::Request(purpose) => {
                outbox.event(RelayEvent::UlaMessage { frame, purpose });
                self.last_asked = now;
                self.then(Step::AwaitGrant(purpose), now + 1);
                let ranging = purpose != UlaPurpose::Bandwidth;
                let message = Ula { ranging, token: self.token, backlog: situation.queued_bytes as u32 };
                Some(Action::Send(AccessSignal::Message(message)))
            }
            Step::AwaitRanging { .. } => Some(self.restart(now, outbox)),
            Step::AwaitGrant(UlaPurpose::Entry) if self.failures + 1 >= ULA_ATTEMPTS => {
                Some(self.restart(now, outbox))
            }
            Step::AwaitGrant(purpose) => {
                self.back_off(Step::Request(purpose), MAX_ULA_BACKOFF, now, outbox);
                None
            }
            Step::Probe { partitions: granted, burst } => {
                outbox.event(RelayEvent::Probe { frame, partitions: partitions(granted).collect() });
                self.then(Step::Open { partitions: granted, burst }, now + 1);
                Some(Action::Advance { partitions: granted, burst })
            }
            Step::Open { partitions, burst } => {
                outbox.event(RelayEvent::TrafficPreamble { frame });
                self.then(Step::Quiet, now);
                Some(Action::Advance { partitions, burst })
            }
            Step::Quiet if !situation.has_partitions || now.since(self.granted) >= ENTRY_FRAMES => {
                Some(self.restart(now, outbox))
            }
            Step::Codeword | Step::Quiet => None,
        }
    }

    /// What a relay in service has to ask.
    fn need(&self, now: FrameCount, situation: Situation) -> Option<UlaPurpose> {
        let starved =
            situation.capacity > 0 && situation.queued_bytes > situation.capacity * BACKLOG_FRAMES as usize;
        if !situation.has_partitions || (starved && now.since(self.last_asked) >= BACKLOG_FRAMES) {
            Some(UlaPurpose::Bandwidth)
        } else {
            let due = now.since(self.last_ranged) >= situation.ranging_period;
            (due && !self.is_ranging()).then_some(UlaPurpose::Ranging)
        }
    }

    /// Waits a random time of at most 2^`largest` frames, and then tries `step`.
    fn back_off(&mut self, step: Step, largest: u32, now: FrameCount, outbox: &mut Outbox) {
        self.failures += 1;
        let frames = self.rng.random_range(1..=1 << (self.failures + 1).min(largest));
        outbox.event(RelayEvent::RelayBackoff { frames });
        self.then(step, now + frames);
    }

    fn restart(&mut self, now: FrameCount, outbox: &mut Outbox) -> Action {
        self.back_off(Step::Codeword, MAX_BACKOFF, now, outbox);
        self.corrected = false;
        self.next_rng_req = None;
        if self.failures.is_multiple_of(GROUP_ATTEMPTS) {
            self.group = (self.group + 1) % self.groups;
        }
        Action::Restart
    }
}

#[cfg(test)]
mod tests {
    use dot16_core::Output;
    use dot16_dsp::stream;

    use super::*;

    fn heard() -> Situation {
        Situation { parent_heard: true, ..Situation::default() }
    }

    #[test]
    fn unanswered_codewords_grow_louder_and_then_move_to_the_next_group() {
        let mut access = Access::new(4, 2, FrameCount(0), stream(1, &["access"]));
        let mut output = Output::default();
        let mut tries = Vec::new();
        for frame in (0..400).map(FrameCount) {
            let power = access.open_loop_power(Dbm(-100.0));
            if let Some(Action::Send(_)) =
                access.poll(frame, heard(), &mut Outbox::new(&mut output, 0, false))
            {
                tries.push((access.group(), power.unwrap().0.round()));
            }
        }
        assert_eq!(tries[..3], [(0, -4.0), (0, -1.0), (0, 2.0)]);
        assert_eq!(tries[7..9], [(0, 17.0), (1, -4.0)]);
    }

    #[test]
    fn a_grant_with_another_relays_token_is_ignored() {
        let mut access = Access::new(0, 1, FrameCount(0), stream(1, &["access"]));
        let mut output = Output::default();
        let outbox = &mut Outbox::new(&mut output, 0, false);
        let Some(Action::Send(AccessSignal::Codeword(code))) = access.poll(FrameCount(0), heard(), outbox)
        else {
            panic!("no codeword")
        };
        let ranging = Dla::Ranging { code, ula_preamble: Some(5), correction: Correction::default() };
        access.handle_dla(ranging, FrameCount(1), outbox);
        let Some(Action::Send(AccessSignal::Message(Ula { token, .. }))) =
            access.poll(FrameCount(2), heard(), outbox)
        else {
            panic!("no ULA message")
        };
        let grant =
            |token| Dla::Grant { token, partitions: 0b110, burst: 0, preamble: 5, harq: [true; BURSTS] };
        assert_eq!(access.handle_dla(grant(token ^ 1), FrameCount(3), outbox), None);
        assert!(access.handle_dla(grant(token), FrameCount(3), outbox).is_some());
        assert_eq!(
            access.poll(FrameCount(4), heard(), outbox),
            Some(Action::Advance { partitions: 0b110, burst: 0 })
        );
    }
}

//! A relay's entry, and its later requests on the access partition.

use dot16_bs::relay::{ACCESS_POWER_DB, End, Journal, Settings, Tunnel, partitions};
use dot16_core::relay::{RangingStatus, RelayEvent, RelayStatus, UlaPurpose};
use dot16_dsp::to_db;
use dot16_mac::Message;
use dot16_mac::message::{self, RngReq, RngRsp};
use dot16_phy::aas::{CODEWORDS, Correction, Dla, TOKENS, Ula};
use rand::Rng;

use super::Client;

/// A first codeword is sent as if to a parent of 43 dBm in 10 MHz, to arrive at this level a tone and antenna:
/// 8 dB above the noise at a noise figure of 5 dB.
const ASSUMED_TONE_DBM: f32 = 13.6;
const CODEWORD_LEVEL_DBM: f32 = -120.6;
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
/// IEEE 802.16e-2005.
const MAC_VERSION: u8 = 5;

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

/// What a relay sends on the access partition.
pub(super) enum Signal {
    Codeword(u8),
    Message(Ula),
}

pub(super) struct Access {
    step: Step,
    /// The frame of that step.
    due: u32,
    /// Attempts in a row that met no answer.
    failures: u32,
    /// Whether DLA message 1 has corrected the uplink since the last failure.
    corrected: bool,
    token: u8,
    pub preamble: u8,
    pub connected: bool,
    first_codeword: Option<u32>,
    granted: u32,
    /// When RNG_REQ is next sent, while ranging is under way.
    next_request: Option<u32>,
    last_ranged: u32,
    last_asked: u32,
}

impl Access {
    pub fn new(frame: u32) -> Self {
        Self {
            step: Step::Codeword,
            due: frame,
            failures: 0,
            corrected: false,
            token: 0,
            preamble: 0,
            connected: false,
            first_codeword: None,
            granted: frame,
            next_request: None,
            last_ranged: frame,
            last_asked: frame,
        }
    }

    /// Whether a DLA message may be for it.
    pub fn expects_answer(&self) -> bool {
        matches!(self.step, Step::AwaitRanging { .. } | Step::AwaitGrant(_))
    }

    fn then(&mut self, step: Step, due: u32) {
        (self.step, self.due) = (step, due);
    }
}

impl Client {
    /// Sets the power of a codeword that no answer has corrected, from the level of the DLA preamble.
    pub(super) fn open_loop(&mut self, level_mw: f32) {
        if self.access.step == Step::Codeword && !self.access.corrected {
            let loss_db = ASSUMED_TONE_DBM + ACCESS_POWER_DB - to_db(level_mw);
            let ramp_db = RAMP_DB * (self.access.failures % GROUP_ATTEMPTS) as f32;
            self.radio.tone_dbm = self.radio.limit(CODEWORD_LEVEL_DBM + loss_db + ramp_db);
            self.radio.reset_uplink();
        }
    }

    /// Acts on a DLA message, if it answers this relay.
    pub(super) fn answered(&mut self, message: Dla, journal: &mut Journal) {
        let (access, now, frame) = (&mut self.access, journal.frame, journal.air_frame());
        match (message, access.step) {
            (Dla::Ranging { code, ula_preamble, correction }, Step::AwaitRanging { code: sent })
                if code == sent =>
            {
                let Correction { time_us, frequency_hz, power_db } = correction;
                let status =
                    if ula_preamble.is_some() { RangingStatus::Success } else { RangingStatus::Continue };
                journal.event(RelayEvent::DlaMessage1 { frame, status, time_us, frequency_hz, power_db });
                self.radio.correct(correction);
                access.corrected = true;
                access.then(Step::Codeword, now + 1);
                if let Some(preamble) = ula_preamble {
                    (access.preamble, access.token, access.failures) =
                        (preamble, self.rng.random_range(0..TOKENS), 0);
                    self.tunnel = Some(Tunnel::new(End::Relay, &self.zone, self.group, preamble, now));
                    access.then(Step::Request(UlaPurpose::Entry), now + 1);
                }
            }
            (Dla::Grant { token, partitions: granted, burst, preamble, harq }, Step::AwaitGrant(purpose))
                if (token, preamble) == (access.token, access.preamble) =>
            {
                let (partitions, uses_harq) = (partitions(granted).collect(), harq[usize::from(burst)]);
                journal.event(RelayEvent::DlaMessage2 { frame, partitions, preamble, harq: uses_harq });
                (self.grants.harq, access.failures, access.granted) = (harq, 0, now);
                access.then(Step::Quiet, now);
                if purpose != UlaPurpose::Bandwidth {
                    access.next_request = Some(now);
                }
                if granted != 0 {
                    self.grants.close(|_| true);
                    access.then(Step::Probe { partitions: granted, burst }, now + 1);
                }
            }
            _ => {}
        }
    }

    /// Acts on RNG_RSP2.
    pub(super) fn ranged(&mut self, response: &RngRsp, journal: &mut Journal, counters: &mut RelayStatus) {
        let (Some(tunnel), Some(_)) = (&mut self.tunnel, self.access.next_request) else { return };
        let (access, now) = (&mut self.access, journal.frame);
        let success = response.status == message::RangingStatus::Success;
        let status = if success { RangingStatus::Success } else { RangingStatus::Continue };
        journal.event(RelayEvent::RngRsp2 { frame: journal.air_frame(), status });
        let power_db = f32::from(response.power_adjust) / 4.0;
        self.radio.correct(Correction {
            time_us: response.timing_adjust as f32 * 1e6
                / self.zone.numerology.bandwidth.sample_rate() as f32,
            frequency_hz: response.frequency_adjust as f32,
            power_db,
        });
        self.grants.holdings.iter_mut().flatten().for_each(|holding| holding.tone_dbm += power_db);
        (access.next_request, access.last_ranged) = ((!success).then_some(now + 1), now);
        self.settings = Settings::from_bytes(&response.profile).unwrap_or(self.settings);
        if let (true, false, Some(cid)) = (success, access.connected, response.basic_cid) {
            let entry_frames = now + 1 - access.first_codeword.unwrap_or(now);
            journal.event(RelayEvent::RelayConnected { entry_frames, basic_cid: cid.0 });
            (access.connected, counters.entry_frames) = (true, Some(entry_frames));
            counters.entries += 1;
            tunnel.open();
        }
    }

    /// Queues RNG_REQ if one is due and a PMAP has come, which lets the relay send.
    pub(super) fn request_ranging(&mut self, journal: &mut Journal) {
        let pmap = self.grants.bursts.iter().flatten().find_map(|burst| burst.pmap);
        let due = self.access.next_request.is_some_and(|due| journal.frame >= due);
        if let (true, Some(pmap), Some(tunnel)) = (due, pmap, &mut self.tunnel) {
            let (mac_address, dl_burst_profile) = (Some(self.id.address()), Some(pmap.diuc));
            let request =
                RngReq { mac_address, dl_burst_profile, mac_version: Some(MAC_VERSION), ..RngReq::default() };
            tunnel.send_whole(&Message::RngReq(request));
            journal.event(RelayEvent::RngReq { frame: journal.air_frame() });
            self.access.next_request = Some(journal.frame + REQUEST_FRAMES);
        }
    }

    /// Waits a random time, and then tries `step`.
    fn back_off(&mut self, step: Step, journal: &mut Journal) {
        self.access.failures += 1;
        let largest = if step == Step::Codeword { MAX_BACKOFF } else { MAX_ULA_BACKOFF };
        let frames = self.rng.random_range(1..=1 << (self.access.failures + 1).min(largest));
        journal.event(RelayEvent::RelayBackoff { frames });
        self.access.then(step, journal.frame + frames);
        if step == Step::Codeword {
            (self.access.corrected, self.access.next_request, self.tunnel) = (false, None, None);
            self.grants = Default::default();
            if self.access.failures.is_multiple_of(GROUP_ATTEMPTS) {
                self.group = (self.group + 1) % self.zone.groups() as u8;
            }
        }
    }

    /// What a relay in service has to ask, given the bytes that its bursts carry in a frame.
    fn need(&self, frame: u32, capacity: usize) -> Option<UlaPurpose> {
        let access = &self.access;
        let starved = self.queued_bytes() > capacity * BACKLOG_FRAMES as usize && capacity > 0;
        if self.grants.is_empty() || (starved && frame >= access.last_asked + BACKLOG_FRAMES) {
            Some(UlaPurpose::Bandwidth)
        } else {
            let due = frame >= access.last_ranged + u32::from(self.settings.ranging_period);
            (due && access.next_request.is_none()).then_some(UlaPurpose::Ranging)
        }
    }

    /// Takes this frame's step. `capacity` is what the relay's bursts carry in it, in bytes.
    pub(super) fn access_step(&mut self, capacity: usize, journal: &mut Journal) -> Option<Signal> {
        let (now, frame) = (journal.frame, journal.air_frame());
        if self.access.step == Step::Quiet && self.access.connected {
            let purpose = self.need(now, capacity)?;
            self.access.then(Step::Request(purpose), now);
        }
        if now < self.access.due {
            return None;
        }
        match self.access.step {
            Step::Codeword if self.last_preamble == now => {
                let code = self.rng.random_range(0..CODEWORDS);
                let power_dbm = self.radio.tone_dbm + to_db(self.zone.uplink.width() as f32);
                journal.event(RelayEvent::RangingCodeword { frame, code, power_dbm });
                self.access.first_codeword.get_or_insert(now);
                self.access.then(Step::AwaitRanging { code }, now + 1);
                return Some(Signal::Codeword(code));
            }
            Step::Request(purpose) => {
                journal.event(RelayEvent::UlaMessage { frame, purpose });
                self.access.last_asked = now;
                self.access.then(Step::AwaitGrant(purpose), now + 1);
                let (ranging, backlog) = (purpose != UlaPurpose::Bandwidth, self.queued_bytes() as u32);
                return Some(Signal::Message(Ula { ranging, token: self.access.token, backlog }));
            }
            Step::AwaitRanging { .. } => self.back_off(Step::Codeword, journal),
            Step::AwaitGrant(UlaPurpose::Entry) if self.access.failures + 1 >= ULA_ATTEMPTS => {
                self.back_off(Step::Codeword, journal);
            }
            Step::AwaitGrant(purpose) => self.back_off(Step::Request(purpose), journal),
            Step::Probe { partitions: granted, burst } => {
                partitions(granted)
                    .for_each(|partition| self.grants.advance(partition, burst, self.radio.tone_dbm));
                journal.event(RelayEvent::Probe { frame, partitions: partitions(granted).collect() });
                self.access.then(Step::Open { partitions: granted, burst }, now + 1);
            }
            Step::Open { partitions: granted, burst } => {
                partitions(granted)
                    .for_each(|partition| self.grants.advance(partition, burst, self.radio.tone_dbm));
                journal.event(RelayEvent::TrafficPreamble { frame });
                self.access.then(Step::Quiet, now);
            }
            Step::Quiet if self.grants.is_empty() || now >= self.access.granted + ENTRY_FRAMES => {
                self.back_off(Step::Codeword, journal);
            }
            Step::Codeword | Step::Quiet => {}
        }
        None
    }
}

//! Sending CDMA codes until one is answered, with binary exponential back-off and power ramping.

use dot16_access::{CodeUse, MASK_FRAMES, Profile};
use dot16_dsp::{Rng, Sample};
use dot16_mac::message::Backoff;
use dot16_phy::uplink::Layout;
use dot16_phy::uplink::ranging::{Group, Opportunity};
use rand::Rng as _;
use rand::seq::IteratorRandom;

/// Frames in which the answer to a code comes, if it was heard.
pub(crate) const ANSWER_FRAMES: u32 = 4;
/// A dedicated code collides with none, so it is repeated without back-off: in the next frame, and then in every other.
const DEDICATED_FRAMES: u32 = 2;
/// The UCD's first ranging window spreads a whole crowd. The few that collide go on from one so many doublings smaller.
const THINNING: u8 = 3;
const RAMP_STEP_DB: f32 = 2.0;
const RAMP_DB: f32 = 10.0;

/// A code that has been sent.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sent {
    pub used: CodeUse,
    pub tone_mw: f32,
    /// The timing advance that it was sent with.
    pub advance: Sample,
    /// Frames since.
    pub age: u32,
    /// Whether RNG-RSP has told the mobile to go on.
    pub accepted: bool,
}

pub(crate) struct Contention {
    pub group: Group,
    dedicated: Option<u8>,
    /// Frames until the next code.
    wait: u32,
    pub tries: u8,
    /// The codes whose answers may still come.
    pub sent: Vec<Sent>,
}

impl Contention {
    /// Sends its first code after `wait` frames.
    pub fn new(group: Group, wait: u32) -> Self {
        Self { group, dedicated: None, wait, tries: 0, sent: Vec::new() }
    }

    /// Only a first entry backs off before its first code, as whole crowds power on together.
    pub fn entry(group: Group, dedicated: Option<u8>, profile: &Profile, rng: &mut Rng) -> Self {
        let mut contention = Self { dedicated, ..Self::new(group, 0) };
        if group == Group::Initial {
            contention.wait = contention.back_off(profile, rng);
        }
        contention
    }

    pub fn is_dedicated(&self) -> bool {
        self.dedicated.is_some()
    }

    /// Starts afresh after `wait` frames. Answers to earlier codes are still taken.
    pub fn restart(&mut self, wait: u32) {
        (self.wait, self.tries) = (wait, 0);
    }

    /// Sends no code for at least so many frames.
    pub fn hold(&mut self, frames: u32) {
        self.wait = self.wait.max(frames);
    }

    /// Sends the next code at once.
    pub fn hurry(&mut self) {
        self.wait = 0;
    }

    pub fn tick(&mut self) {
        self.wait = self.wait.saturating_sub(1);
        self.sent.iter_mut().for_each(|sent| sent.age += 1);
        self.sent.retain(|sent| sent.age < if sent.accepted { 4 * MASK_FRAMES } else { MASK_FRAMES });
    }

    pub fn masks(&self) -> impl Iterator<Item = u16> {
        self.sent.iter().map(|sent| sent.used.mask())
    }

    /// The opportunity and the code to send in `frame`, if one is due and the frame has room for it.
    pub fn due(
        &self,
        layout: &Layout,
        profile: &Profile,
        frame: u32,
        rng: &mut Rng,
    ) -> Option<(Opportunity, u8)> {
        if self.wait > 0 {
            return None;
        }
        let suits = |opportunity: &Opportunity| (*opportunity != Opportunity::Entry) == self.group.is_timed();
        let opportunity = layout.opportunities(frame).iter().copied().filter(suits).choose(rng)?;
        Some((opportunity, self.dedicated.or_else(|| profile.shared_codes(self.group).choose(rng))?))
    }

    pub fn ramp_db(&self) -> f32 {
        (f32::from(self.tries) * RAMP_STEP_DB).min(RAMP_DB)
    }

    pub fn record(&mut self, sent: Sent, profile: &Profile, rng: &mut Rng) {
        self.sent.push(sent);
        self.tries = self.tries.saturating_add(1);
        self.wait = if self.is_dedicated() {
            DEDICATED_FRAMES.min(self.tries.into())
        } else {
            ANSWER_FRAMES + self.back_off(profile, rng)
        };
    }

    fn back_off(&self, profile: &Profile, rng: &mut Rng) -> u32 {
        let Backoff { start, end } =
            if self.group == Group::Request { profile.request_backoff } else { profile.ranging_backoff };
        let start = if self.tries > 0 { start.saturating_sub(THINNING).max(start.min(1)) } else { start };
        rng.random_range(0..1 << start.saturating_add(self.tries).min(end).min(15))
    }
}

//! Sending CDMA codes until one is answered, with binary exponential back-off and power ramping.

use dot16_access::{Air, CodeUse, MASK_FRAMES, Profile};
use dot16_core::{Db, FrameNumber};
use dot16_dsp::{Rng, Sample};
use dot16_mac::message::{Backoff, CodeAttributes};
use dot16_phy::uplink::ranging::{Group, Opportunity};
use rand::Rng as _;
use rand::seq::IteratorRandom;

/// Frames in which the answer to a code comes, if it was heard.
const ANSWER_FRAMES: u32 = 4;
/// Frames for which the mask of an accepted code is watched: the cell may be fetching the mobile's context.
const ACCEPTED_MASK_FRAMES: u32 = 4 * MASK_FRAMES;
/// A dedicated code collides with none, so it is repeated without back-off: in the next frame, and then in every other.
const DEDICATED_FRAMES: u32 = 2;
/// The largest back-off window that a UCD can ask for, as a power of two.
const LARGEST_WINDOW: u8 = 15;
const RAMP_STEP_DB: f32 = 2.0;
const GREATEST_RAMP: Db = Db(10.0);
/// What a code adds in a frame in which the neighbours of a busy cell may have data on its tones.
const LENT_RAMP: Db = Db(6.0);

/// A code to send in this frame.
#[derive(Debug, Clone, Copy)]
pub(crate) struct DueCode {
    pub group: Group,
    pub opportunity: Opportunity,
    pub used: CodeUse,
    /// How far above its nominal power.
    pub ramp: Db,
}

/// A code as it was sent. The cell's corrections are relative to this.
#[derive(Debug, Clone, Copy)]
pub(crate) struct SentCode {
    pub used: CodeUse,
    pub tone_mw: f32,
    pub advance: Sample,
}

/// A code whose answer may still come.
struct Outstanding {
    code: SentCode,
    /// Frames since it was sent.
    age: u32,
    /// Whether RNG-RSP has told the mobile to go on.
    accepted: bool,
}

pub(crate) struct Contention {
    group: Group,
    dedicated: Option<u8>,
    /// Frames until the next code.
    wait: u32,
    tries: u8,
    outstanding: Vec<Outstanding>,
    /// Frames for which the mask of an accepted code is watched.
    kept: u32,
}

impl Contention {
    /// Sends its first code after `wait` frames.
    pub fn new(group: Group, wait: u32) -> Self {
        Self { group, dedicated: None, wait, tries: 0, outstanding: Vec::new(), kept: ACCEPTED_MASK_FRAMES }
    }

    /// Only a first entry backs off before its first code, as whole crowds power on together.
    pub fn entry(group: Group, dedicated: Option<u8>, profile: &Profile, rng: &mut Rng) -> Self {
        let kept = ACCEPTED_MASK_FRAMES + 2 * u32::from(profile.backhaul_frames);
        let mut contention = Self { dedicated, kept, ..Self::new(group, 0) };
        if group == Group::Initial {
            contention.wait = contention.back_off(profile, rng);
        }
        contention
    }

    pub fn is_dedicated(&self) -> bool {
        self.dedicated.is_some()
    }

    /// Goes on with shared codes, as if it had sent so many of them.
    pub fn share(&mut self, tries: u8) {
        self.dedicated = None;
        self.tries = tries;
    }

    /// Codes sent since it last started afresh.
    pub fn tries(&self) -> u8 {
        self.tries
    }

    /// Starts afresh after `wait` frames. Answers to earlier codes are still taken.
    pub fn restart(&mut self, wait: u32) {
        self.wait = wait;
        self.tries = 0;
    }

    /// Sends no code for at least so many frames.
    pub fn hold(&mut self, frames: u32) {
        self.wait = self.wait.max(frames);
    }

    /// Another mobile sent the same code, and was heard. It waits for no answer, but still backs off.
    pub fn collide(&mut self, profile: &Profile, rng: &mut Rng) {
        self.wait = self.wait.min(self.back_off(profile, rng));
    }

    /// Sends the next code within so many frames.
    pub fn hurry(&mut self, frames: u32) {
        self.wait = self.wait.min(frames);
    }

    pub fn tick(&mut self) {
        self.wait = self.wait.saturating_sub(1);
        self.outstanding.iter_mut().for_each(|sent| sent.age += 1);
        self.outstanding.retain(|sent| sent.age < if sent.accepted { self.kept } else { MASK_FRAMES });
    }

    /// The masks that answers would have.
    pub fn masks(&self) -> impl Iterator<Item = u16> {
        self.outstanding.iter().map(|sent| sent.code.used.mask())
    }

    pub fn awaits_answer(&self) -> bool {
        self.outstanding.iter().any(|sent| sent.age < ANSWER_FRAMES)
    }

    /// The latest code that an answer with that mask, and perhaps those attributes, is for.
    pub fn answered(&self, mask: u16, attributes: Option<CodeAttributes>) -> Option<SentCode> {
        let is_named =
            |used: CodeUse| used.mask() == mask && attributes.is_none_or(|named| named == used.attributes());
        self.outstanding.iter().map(|sent| sent.code).rfind(|code| is_named(code.used))
    }

    pub fn set_accepted(&mut self, used: CodeUse, accepted: bool) {
        if let Some(sent) = self.outstanding.iter_mut().rfind(|sent| sent.code.used == used) {
            sent.accepted = accepted;
        }
    }

    /// Whether a grant with that mask is for a recent code of its own. A ranging code must have been accepted.
    pub fn owns_grant(&self, mask: u16) -> bool {
        self.outstanding.iter().any(|sent| {
            let is_ready = sent.accepted || self.group == Group::Request;
            sent.age <= ANSWER_FRAMES && is_ready && sent.code.used.mask() == mask
        })
    }

    /// The code to send in `frame`, if one is due and the frame has room for it.
    pub fn due(&self, air: &Air, frame: FrameNumber, rng: &mut Rng) -> Option<DueCode> {
        // A cell that has dedicated a code listens for it in every frame.
        let is_ranging_frame = air.is_ranging_frame(frame.get(), air.profile.ranging_spacing);
        if self.wait > 0 || !is_ranging_frame && !self.is_dedicated() {
            return None;
        }
        let ramp =
            Db(f32::from(self.tries) * RAMP_STEP_DB) + if is_ranging_frame { Db(0.0) } else { LENT_RAMP };
        let suits = |opportunity: &Opportunity| (*opportunity != Opportunity::Entry) == self.group.is_timed();
        let opportunity = air.ul.opportunities(frame.get()).iter().copied().filter(suits).choose(rng)?;
        let code = self.dedicated.or_else(|| air.profile.shared_codes(self.group).choose(rng))?;
        Some(DueCode {
            group: self.group,
            opportunity,
            used: CodeUse { code, opportunity: opportunity.index(), frame: frame.get() },
            ramp: ramp.min(GREATEST_RAMP),
        })
    }

    pub fn record(&mut self, code: SentCode, profile: &Profile, rng: &mut Rng) {
        self.outstanding.push(Outstanding { code, age: 0, accepted: false });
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
        // The cell's window already allows for the crowd that it hears. A mobile's own doubling is for one that it cannot.
        let own = self.tries.saturating_add(start.min(1));
        rng.random_range(0..1 << start.max(own).min(end).min(LARGEST_WINDOW))
    }
}

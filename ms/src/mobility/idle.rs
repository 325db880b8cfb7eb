//! Idle mode: the mobile keeps its registration, and listens to one frame in each paging cycle.

use dot16_access::LOCATION_UPDATE_CYCLES;
use dot16_core::{Db, FrameNumber};
use dot16_mac::Message;
use dot16_mac::message::{Address, DregAction, DregCode, DregReq, Page, Paging};

use crate::flows::Action;
use crate::link_end::LinkEnd;

/// An idle mobile looks for a better cell after so many paging frames in a row under this SINR.
const POOR_SINR: Db = Db(0.0);
const POOR_FRAMES: u32 = 6;
/// Or after so many without its cell.
const ABSENT_FRAMES: u32 = 2;

/// Frames after which DREG-REQ is sent again. A cell ignores one that overtakes the last DSA-ACK.
const RETRY_FRAMES: u32 = 16;

/// Why an idle mobile ranges.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Errand {
    /// It has been paged, or has data to send.
    Traffic,
    LocationUpdate,
}

/// Whether the network holds the mobile for idle. This outlasts any one link.
#[derive(Debug, Default)]
pub(crate) struct IdleMode {
    /// Whether a script has asked for it.
    is_wanted: bool,
    /// Frames until it asks again.
    retry_in: u32,
    /// `None` unless it is idle.
    paging: Option<Paging>,
    errand: Option<Errand>,
    /// Paging frames since the network last learnt where it is.
    cycles: u32,
}

impl IdleMode {
    pub fn set_wanted(&mut self, is_wanted: bool) {
        self.is_wanted = is_wanted;
    }

    /// When it must listen, if it is idle.
    pub fn paging(&self) -> Option<Paging> {
        self.paging
    }

    pub fn is_idle(&self) -> bool {
        self.paging.is_some()
    }

    pub fn errand(&self) -> Option<Errand> {
        self.errand
    }

    /// It has traffic, and so leaves idle mode.
    pub fn wake(&mut self) {
        self.errand = Some(Errand::Traffic);
    }

    /// Counts a paging frame, and says whether to range: a cell that `is_home` has its context, and any other must fetch that.
    pub fn count_cycle(&mut self, is_home: bool) -> bool {
        self.cycles += 1;
        if !is_home || self.cycles >= LOCATION_UPDATE_CYCLES {
            self.errand = self.errand.or(Some(Errand::LocationUpdate));
        }
        self.errand.is_some()
    }

    /// The cell has taken its location update. Says whether it goes on idling.
    pub fn located(&mut self) -> bool {
        self.cycles = 0;
        self.errand.take_if(|errand| *errand == Errand::LocationUpdate).is_some()
    }

    /// Nothing else is going on, so it asks for idle mode if that is wanted.
    pub fn request(&mut self) -> Vec<Action> {
        self.retry_in = self.retry_in.saturating_sub(1);
        if !self.is_wanted || self.retry_in > 0 {
            return Vec::new();
        }
        self.retry_in = RETRY_FRAMES;
        vec![Action::Send(Message::DregReq(DregReq { code: DregCode::Idle }))]
    }

    /// Takes in DREG-CMD.
    pub fn handle(&mut self, message: &Message) {
        if let Message::DregCmd(command) = message
            && command.action == DregAction::Idle
        {
            self.paging = command.paging.or(self.paging);
            self.is_wanted = false;
        }
    }

    /// It is no longer idle, and says whether it was. If the network had lost its context, it goes back to idle mode
    /// once it has registered, unless it has traffic.
    pub fn leave(&mut self, has_context: bool) -> bool {
        let was_idle = self.is_idle();
        let returns = was_idle && !has_context && self.errand != Some(Errand::Traffic);
        *self = Self { is_wanted: self.is_wanted || returns, ..Self::default() };
        was_idle
    }
}

/// Listens to one cell's paging frames.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PagingListener {
    paging: Paging,
    /// What a page calls the mobile.
    hash: u32,
    poor_frames: u32,
}

impl PagingListener {
    pub fn new(address: Address, paging: Paging) -> Self {
        Self { paging, hash: Page::hash_of(address), poor_frames: 0 }
    }

    /// Frames from `frame` to the first paging frame that is not before it.
    pub fn frames_until_paging(&self, frame: FrameNumber) -> u32 {
        let cycle = u32::from(self.paging.cycle).max(1);
        (u32::from(self.paging.offset) + cycle - frame.get() % cycle) % cycle
    }

    /// Takes in how a paging frame was heard, and for how many in a row the cell has been absent.
    pub fn check_cell(&mut self, sinr: Db, absent_frames: u32) -> Result<(), LinkEnd> {
        self.poor_frames = if sinr < POOR_SINR { self.poor_frames + 1 } else { 0 };
        if self.poor_frames >= POOR_FRAMES || absent_frames >= ABSENT_FRAMES {
            return Err(LinkEnd::PoorPaging);
        }
        Ok(())
    }

    pub fn is_paged_by(&self, message: &Message) -> bool {
        matches!(message, Message::PagAdv(call) if call.pages.iter().any(|page| page.hash == self.hash))
    }
}

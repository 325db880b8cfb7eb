//! Asking for uplink bandwidth: in a burst's headers, with a bit of the report, or with a CDMA code.

use dot16_access::{Air, Connections, Profile, Receipts};
use dot16_core::config::{Allocation, Direction};
use dot16_core::{Dbm, FrameNumber};
use dot16_dsp::Rng;
use dot16_mac::{BandwidthRequest, HEADER_BYTES, RequestKind};
use dot16_phy::uplink::ranging::Group;

use crate::contention::{Contention, DueCode, SentCode};

/// Frames between power reports where there is room for one, and where room must be made.
const POWER_REPORT_FRAMES: u32 = 8;
const OVERDUE_REPORT_FRAMES: u32 = 24;
const STALE_REPORT_FRAMES: u32 = 200;
/// Room is made for a power report only in a burst of this size.
const ROOMY_BYTES: usize = 28;
/// The most bytes that a power report's header can ask for.
const REPORT_REQUEST_BYTES: usize = 0x7FF;
/// Frames that a mobile waits for a grant once it has asked for one, before it contends.
const GRANT_FRAMES: u32 = 6;
/// Frames after a packet of a flow with group allocation in which the cell grants the next unasked.
const COVERED_FRAMES: u32 = 5;

pub(crate) struct BandwidthRequests {
    contention: Contention,
    /// Frames since it last reported its power; `None` if it never has.
    since_power_report: Option<u32>,
    /// Frames for which its group's grants come unasked.
    covered_for: u32,
    has_persistent_grants: bool,
}

impl BandwidthRequests {
    pub fn new() -> Self {
        Self {
            contention: Contention::new(Group::Request, 0),
            since_power_report: None,
            covered_for: 0,
            has_persistent_grants: false,
        }
    }

    /// Counts a frame, whether or not the mobile was with its cell.
    pub fn begin_frame(&mut self) {
        self.covered_for = self.covered_for.saturating_sub(1);
    }

    /// Counts a frame that it has listened to.
    pub fn age_power_report(&mut self) {
        self.since_power_report = self.since_power_report.map(|frames| frames + 1);
    }

    /// Counts a frame in which it may send.
    pub fn tick(&mut self) {
        self.contention.tick();
    }

    pub fn set_persistent_grants(&mut self, are_held: bool) {
        self.has_persistent_grants = are_held;
    }

    /// The codes that it has sent.
    pub fn codes(&self) -> &Contention {
        &self.contention
    }

    /// Whether something waits for which no grant comes unasked.
    pub fn needs_grant(&self, connections: &Connections) -> bool {
        let is_covered = self.has_persistent_grants || self.covered_for > 0;
        connections.backlog() > if is_covered { connections.periodic_backlog() } else { 0 }
    }

    /// The code to send in this frame. A burst or a report carries a request with no risk of collision, and goes first.
    pub fn due(
        &mut self,
        connections: &Connections,
        has_burst: bool,
        feedback_slot: u16,
        air: &Air,
        frame: FrameNumber,
        rng: &mut Rng,
    ) -> Option<DueCode> {
        let needs_grant = self.needs_grant(connections);
        if !needs_grant || has_burst {
            self.contention.restart(if needs_grant { GRANT_FRAMES } else { 0 });
            return None;
        }
        let reports_soon = air.feedback.frames_until(feedback_slot, frame.get()) <= 1;
        if reports_soon && self.contention.tries() == 0 {
            return None;
        }
        self.contention.due(air, frame, rng)
    }

    pub fn code_sent(&mut self, code: SentCode, profile: &Profile, rng: &mut Rng) {
        self.contention.record(code, profile, rng);
    }

    /// The payload of a burst that is sent with `power`: a request for what it leaves behind, perhaps with a
    /// power report, and then PDUs. `mask` is the grant's.
    pub fn fill_burst(
        &mut self,
        connections: &mut Connections,
        mask: u16,
        room: usize,
        power: Dbm,
    ) -> (Vec<u8>, Receipts) {
        let cid = connections.basic_cid();
        let backlog = connections.backlog();
        let is_anonymous = mask != cid.0;
        let reports = self.reports_power(backlog, room);
        let requests = if reports { backlog > REPORT_REQUEST_BYTES } else { backlog > room || is_anonymous };
        let headers = usize::from(requests) + usize::from(reports);
        let pdu_room = room.checked_sub(headers * HEADER_BYTES);

        let periodic_backlog = connections.periodic_backlog();
        // Two mobiles may have sent one code, and both would take the ACK for their own.
        let is_safe = !is_anonymous || connections.is_recoverable();
        let mut pdus = Vec::new();
        let receipts = connections.fill(pdu_room.filter(|_| is_safe).unwrap_or(0), &mut pdus);
        if connections.periodic_backlog() < periodic_backlog
            && connections.periodic(Direction::Up, Allocation::Group).is_some()
        {
            self.covered_for = COVERED_FRAMES;
        }

        let mut payload = Vec::new();
        let left = connections.backlog() as u32;
        if pdu_room.is_some() && requests {
            BandwidthRequest { cid, bytes: left, kind: RequestKind::Aggregate }.write(&mut payload);
        }
        if pdu_room.is_some() && reports {
            let kind = RequestKind::WithPower { half_dbm: (2.0 * power.0).round() as i8 };
            BandwidthRequest { cid, bytes: if requests { 0 } else { left }, kind }.write(&mut payload);
            self.since_power_report = Some(0);
        }
        payload.append(&mut pdus);
        (payload, receipts)
    }

    fn reports_power(&self, backlog: usize, room: usize) -> bool {
        let overflows = backlog > room;
        match self.since_power_report.unwrap_or(u32::MAX) {
            ..POWER_REPORT_FRAMES => false,
            _ if backlog + HEADER_BYTES <= room || (overflows && backlog <= REPORT_REQUEST_BYTES) => true,
            // It is not worth splitting a packet for, unless the cell knows nothing recent.
            frames => {
                frames >= if overflows { OVERDUE_REPORT_FRAMES } else { STALE_REPORT_FRAMES }
                    && room >= ROOMY_BYTES
            }
        }
    }
}

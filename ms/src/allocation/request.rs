//! Asking for uplink bandwidth: in a burst's headers, with a bit of the report, or with a CDMA code.

use dot16_access::{Air, Connections, Profile, Receipts, Waiting};
use dot16_core::config::{Allocation, Direction};
use dot16_core::{Dbm, FrameNumber, Tier};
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
/// Frames that it waits for the grant that answers its report's flag.
const FLAG_FRAMES: u32 = 3;
/// Frames for which it trusts the cell to remember a request for best effort, which may wait long for its turn.
const KNOWN_FRAMES: u32 = 100;
/// The longest wait for a report in place of a code: in doublings of a frame, and in frames for what is not best effort.
const LONGEST_WAIT_DOUBLINGS: u8 = 7;
const URGENT_WAIT_FRAMES: u32 = 4;
/// The longest wait between its first codes for what is not best effort, whatever the window.
const URGENT_RETRY_FRAMES: u32 = 3;
/// The most request headers in a burst.
const MOST_REQUESTS: usize = 3;
/// A burst leaves out its request while the cell's account of the backlog would fill so many more, for up to so many frames.
const COVERED_BURSTS: usize = 4;
const UNTOLD_FRAMES: u32 = 32;

pub(crate) struct BandwidthRequests {
    contention: Contention,
    /// Frames since it last reported its power; `None` if it never has.
    since_power_report: Option<u32>,
    /// Frames for which its group's grants come unasked.
    covered_for: u32,
    has_persistent_grants: bool,
    /// Frames for which the cell knows of its best-effort backlog.
    known_for: u32,
    /// What is left of the best-effort backlog that it last told of.
    told_bytes: usize,
}

impl BandwidthRequests {
    pub fn new() -> Self {
        Self {
            contention: Contention::new(Group::Request, 0),
            since_power_report: None,
            covered_for: 0,
            has_persistent_grants: false,
            known_for: 0,
            told_bytes: 0,
        }
    }

    /// Counts a frame, whether or not the mobile was with its cell.
    pub fn begin_frame(&mut self) {
        self.covered_for = self.covered_for.saturating_sub(1);
        self.known_for = self.known_for.saturating_sub(1);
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

    /// HARQ has given up on a burst, and so perhaps on its requests.
    pub fn burst_lost(&mut self) {
        self.known_for = 0;
    }

    /// Whether something waits that the cell does not know of, and for which no grant comes unasked.
    pub fn needs_grant(&self, connections: &Connections) -> bool {
        self.unknown(connections).next().is_some()
    }

    fn unknown(&self, connections: &Connections) -> impl Iterator<Item = Waiting> {
        connections.waiting().filter(|waiting| match waiting.periodic.map(|periodic| periodic.kind) {
            _ if waiting.is_covered => false,
            Some(Allocation::Persistent) => !self.has_persistent_grants,
            Some(_) => self.covered_for == 0,
            None => waiting.tier != Tier::BestEffort || self.known_for == 0,
        })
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
        // The more crowded the cell says that its codes are, the longer a report is worth waiting for.
        let window = 1 << air.profile.request_backoff.start.saturating_sub(1).min(LONGEST_WAIT_DOUBLINGS);
        let can_wait = self.unknown(connections).all(|waiting| waiting.tier == Tier::BestEffort);
        let worth_waiting = if can_wait { window } else { window.min(URGENT_WAIT_FRAMES) };
        if !can_wait && self.contention.tries() > 0 {
            self.contention.hurry(URGENT_RETRY_FRAMES << self.contention.tries().saturating_sub(2).min(4));
        }
        let until_report = air.feedback.frames_until(feedback_slot, frame.get());
        if until_report <= worth_waiting && self.contention.tries() == 0 {
            if until_report == 0 {
                self.contention.hold(FLAG_FRAMES);
            }
            return None;
        }
        self.contention.due(air, frame, rng)
    }

    pub fn code_sent(&mut self, code: SentCode, profile: &Profile, rng: &mut Rng) {
        self.contention.record(code, profile, rng);
    }

    /// The payload of a burst that is sent with `power`: a request for what each connection leaves behind, perhaps
    /// with a power report, and then PDUs. `mask` is the grant's.
    pub fn fill_burst(
        &mut self,
        connections: &mut Connections,
        mask: u16,
        room: usize,
        power: Dbm,
    ) -> (Vec<u8>, Receipts) {
        let basic = connections.basic_cid();
        let is_anonymous = mask != basic.0;
        // Two mobiles may have sent one code, and both would take the ACK for their own.
        let is_safe = !is_anonymous || connections.is_recoverable();
        let waiting = in_order(connections);
        let reports = self.reports_power(connections.backlog(), room);
        if !is_anonymous && !reports && self.is_request_spared(&waiting, room) {
            return self.fill_without_request(connections, room);
        }
        // A power report has room for a small request.
        let report_has_room = waiting.last().is_none_or(|last| last.bytes <= REPORT_REQUEST_BYTES);
        let is_enough = |&headers: &usize| {
            let pdu_room = if is_safe { room - headers * HEADER_BYTES } else { 0 };
            let requests = left_behind(&waiting, pdu_room).min(MOST_REQUESTS);
            headers
                >= (requests + usize::from(reports && !report_has_room)).max((reports || is_anonymous).into())
        };
        let most = room / HEADER_BYTES;
        let headers = (0..most).find(is_enough).unwrap_or(most);

        let (mut pdus, grouped) = (Vec::new(), connections.periodic_backlog(Allocation::Group));
        let receipts =
            connections.fill(if is_safe { room - headers * HEADER_BYTES } else { 0 }, &mut pdus, None);
        if connections.periodic_backlog(Allocation::Group) < grouped
            && let Some(periodic) = connections.periodic(Direction::Up, Allocation::Group)
        {
            self.covered_for = u32::from(periodic.period) + 1;
        }

        let left = in_order(connections);
        let has_own_header = reports && !report_has_room && headers > 1;
        let mut requests = requests_for(&left, headers - usize::from(has_own_header));
        let tells_bulk =
            requests.len() == left.len() && left.iter().any(|waiting| waiting.tier == Tier::BestEffort);
        self.known_for = if !tells_bulk {
            0
        } else if is_anonymous {
            GRANT_FRAMES
        } else {
            KNOWN_FRAMES
        };
        self.told_bytes = left.last().filter(|_| tells_bulk && !is_anonymous).map_or(0, |bulk| bulk.bytes);
        let blank = BandwidthRequest { cid: basic, bytes: 0, kind: RequestKind::Aggregate };
        if requests.len() < headers && (reports || requests.is_empty() && is_anonymous) {
            requests.push(blank);
        }
        if let Some(last) =
            requests.last_mut().filter(|last| reports && last.bytes as usize <= REPORT_REQUEST_BYTES)
        {
            last.kind = RequestKind::WithPower { half_dbm: (2.0 * power.0).round() as i8 };
            self.since_power_report = Some(0);
        }
        let mut payload = Vec::new();
        requests.iter().for_each(|request| request.write(&mut payload));
        payload.append(&mut pdus);
        (payload, receipts)
    }

    /// Whether only best effort will be left, of which the cell knows enough.
    fn is_request_spared(&self, waiting: &[Waiting], room: usize) -> bool {
        left_behind(waiting, room) == 1
            && waiting.last().is_some_and(|last| last.tier == Tier::BestEffort)
            && self.told_bytes > COVERED_BURSTS * room
            && self.known_for + UNTOLD_FRAMES > KNOWN_FRAMES
    }

    /// The cell takes a burst with neither a request nor the room for one to say that its account still holds.
    fn fill_without_request(&mut self, connections: &mut Connections, room: usize) -> (Vec<u8>, Receipts) {
        let (mut payload, mut pdus) = (Vec::new(), Vec::new());
        let receipts = connections.fill(room, &mut pdus, None);
        self.told_bytes -= room;
        let spare_headers = ((room - pdus.len()) / HEADER_BYTES).min(MOST_REQUESTS);
        requests_for(&in_order(connections), spare_headers)
            .iter()
            .for_each(|request| request.write(&mut payload));
        payload.append(&mut pdus);
        (payload, receipts)
    }

    fn reports_power(&self, backlog: usize, room: usize) -> bool {
        let overflows = backlog > room;
        // A report shares the header of a small request, if the burst has to have one.
        let shares_header =
            overflows && backlog <= REPORT_REQUEST_BYTES && self.told_bytes <= COVERED_BURSTS * room;
        match self.since_power_report.unwrap_or(u32::MAX) {
            ..POWER_REPORT_FRAMES => false,
            _ if backlog + HEADER_BYTES <= room || shares_header => true,
            // It is not worth splitting a packet for, unless the cell knows nothing recent.
            frames => {
                frames >= if overflows { OVERDUE_REPORT_FRAMES } else { STALE_REPORT_FRAMES }
                    && (room >= ROOMY_BYTES || overflows && backlog <= REPORT_REQUEST_BYTES)
            }
        }
    }
}

/// What waits, in about the order in which a burst takes it.
fn in_order(connections: &Connections) -> Vec<Waiting> {
    let mut waiting: Vec<_> = connections.waiting().collect();
    waiting.sort_by_key(|waiting| waiting.tier);
    waiting
}

/// How many connections may have something left after a burst of `room` bytes. Those of one tier take turns.
fn left_behind(waiting: &[Waiting], room: usize) -> usize {
    let through = |tier| waiting.iter().filter(|it| it.tier <= tier).map(|it| it.bytes).sum::<usize>();
    waiting.iter().filter(|waiting| through(waiting.tier) > room).count()
}

/// At most `most` requests. The last asks for the connections that have none too.
fn requests_for(left: &[Waiting], most: usize) -> Vec<BandwidthRequest> {
    let count = left.len().min(most);
    let request = |index: usize| {
        let covered = if index + 1 == count { &left[index..] } else { &left[index..=index] };
        let bytes: usize = covered.iter().map(|waiting| waiting.bytes).sum();
        // Bulk data must not ride on the priority of an earlier connection.
        let largest = covered.iter().max_by_key(|waiting| waiting.bytes).unwrap_or(&left[index]);
        BandwidthRequest { cid: largest.cid, bytes: bytes as u32, kind: RequestKind::Aggregate }
    };
    (0..count).map(request).collect()
}

//! The account of what each of a mobile's connections has asked for in the uplink, and what it has been granted.

use dot16_access::{Connections, flow};
use dot16_core::{FlowId, FrameCount, ServiceClass, Tier, TokenBucket};
use dot16_mac::message::{FlowDirection, ServiceFlow};
use dot16_mac::{BandwidthRequest, Cid, HEADER_BYTES, SEQUENCED_PDU_OVERHEAD};

/// Room for any message of entry, and for a power report.
pub(crate) const MESSAGE_BYTES: usize = 34;
/// What a burst that carries only part of a backlog spends on its own headers.
pub(crate) const PART_OVERHEAD: usize = SEQUENCED_PDU_OVERHEAD + HEADER_BYTES;
/// What is granted to a mobile that has said only that it has something: a voice packet, or a short message.
const FIRST_GRANT_BYTES: usize = 44 + SEQUENCED_PDU_OVERHEAD;
/// The share of what a connection asks for that is headers, or is lost to HARQ, and that a reservation must pay for too.
pub(crate) const RESERVED_OVERHEAD: f32 = 0.05;
/// Frames between the polls of nrtPS, and of rtPS without a deadline.
const NRTPS_POLL_FRAMES: u32 = 40;
const RTPS_POLL_FRAMES: u32 = 8;
/// Frames after the last grant for a backlog by which its burst has told what is left, or never will.
const REPORT_FRAMES: u32 = 12;

#[derive(Default)]
pub(crate) struct Requests {
    now: FrameCount,
    /// In the order of their tiers.
    flows: Vec<Account>,
    /// What the management connections have asked for.
    management: usize,
    /// Room that it is granted without having asked: for a poll, and for its report's request flag.
    polled: usize,
    flagged: usize,
    is_starved: bool,
    granted: u64,
    /// `granted` as it stood after the burst that the requests were last set from.
    reported_at: u64,
    /// Frames since a burst last told its backlog.
    unreported: u32,
    /// Frames since a grant took the last of a best-effort backlog, until that burst has told what is left.
    unconfirmed: Option<u32>,
}

/// One uplink flow.
struct Account {
    flow: FlowId,
    cid: Cid,
    class: ServiceClass,
    wanted: usize,
    reserved: TokenBucket,
    /// Frames between its polls.
    poll_frames: Option<u32>,
    unsolicited: Option<Unsolicited>,
}

/// The grants of UGS, and of ertPS for as long as they are used.
struct Unsolicited {
    interval: u32,
    bytes: usize,
    /// The frame of the next one.
    next: Option<FrameCount>,
    /// Since when one is owed.
    due: Option<FrameCount>,
    /// When the last was due, and when it was granted.
    last: Option<(FrameCount, FrameCount)>,
}

impl Account {
    fn new(service: &ServiceFlow) -> Self {
        let (id, class) = (FlowId(service.sfid), flow::class_of(service));
        let grants = |(interval, bytes)| Unsolicited { interval, bytes, next: None, last: None, due: None };
        Self {
            flow: id,
            cid: flow::cid_of(id),
            class,
            wanted: 0,
            reserved: flow::reservation(service, RESERVED_OVERHEAD),
            poll_frames: match class {
                ServiceClass::Rtps => {
                    Some(flow::deadline_frames(service).map_or(0, |frames| frames / 2).max(RTPS_POLL_FRAMES))
                }
                ServiceClass::Nrtps => Some(NRTPS_POLL_FRAMES),
                _ => None,
            },
            unsolicited: flow::unsolicited_grants(service).map(grants),
        }
    }

    fn wanted_through(&self, tier: Tier) -> usize {
        let unsolicited =
            self.unsolicited.as_ref().filter(|grants| grants.due.is_some()).map_or(0, |grants| grants.bytes);
        if self.class.tier() <= tier {
            self.wanted.max(unsolicited)
        } else if tier >= Tier::Reserved {
            self.reserved.allows(self.wanted)
        } else {
            0
        }
    }

    fn tick(&mut self, now: FrameCount) {
        self.reserved.tick();
        let Some(grants) = &mut self.unsolicited else { return };
        let is_steady = self.class == ServiceClass::Ugs;
        if grants.next.map_or(is_steady, |next| next <= now) {
            grants.due = Some(now);
            grants.next = is_steady.then_some(now + grants.interval);
        }
    }
}

impl Requests {
    /// Begins a frame. The mobile's reports come every `feedback_period` frames, and stand in for polls that are no
    /// more frequent than that.
    pub fn tick(&mut self, connections: &Connections, feedback_period: u32, now: FrameCount) {
        for service in connections.flows().filter(|service| service.direction == FlowDirection::Up) {
            if self.flows.iter().all(|account| account.flow.0 != service.sfid) {
                self.flows.push(Account::new(service));
                self.flows.sort_by_key(|account| account.class.tier());
            }
        }
        self.flows.iter_mut().for_each(|account| account.tick(now));
        self.now = now;
        self.unreported += 1;
        self.unconfirmed = self.unconfirmed.map(|frames| frames + 1);
        let poll_frames = self.flows.iter().filter_map(|account| account.poll_frames).min();
        let is_poll_due =
            poll_frames.is_some_and(|it| it < feedback_period && self.unreported.is_multiple_of(it));
        if is_poll_due || self.unconfirmed.take_if(|frames| *frames > REPORT_FRAMES).is_some() {
            self.flagged = self.flagged.max(HEADER_BYTES);
        }
    }

    /// Bytes that the mobile is thought to have, beyond those already granted.
    pub fn wanted(&self) -> usize {
        self.wanted_through(Tier::BestEffort)
    }

    /// Those of them that are of `tier` or go before it.
    pub fn wanted_through(&self, tier: Tier) -> usize {
        let asked =
            self.management + self.flows.iter().map(|account| account.wanted_through(tier)).sum::<usize>();
        asked.max(self.polled).max(self.flagged)
    }

    /// The first tier in which it wants anything.
    pub fn tier(&self) -> Option<Tier> {
        Tier::ALL.into_iter().find(|&tier| self.wanted_through(tier) > 0)
    }

    /// Whether any flow's class goes before best effort.
    pub fn has_real_time(&self) -> bool {
        self.flows.first().is_some_and(|account| account.class.tier() != Tier::BestEffort)
    }

    /// Whether the next grant goes ahead of other mobiles' data.
    pub fn is_polled(&self) -> bool {
        self.polled > 0
    }

    /// Whether the last burst had no room for the block that is next in the mobile's line.
    pub fn is_starved(&self) -> bool {
        self.is_starved
    }

    /// Bytes granted so far.
    pub fn granted(&self) -> u64 {
        self.granted
    }

    /// Has it granted room for a message without waiting to be asked.
    pub fn poll(&mut self, bytes: usize) {
        self.polled = self.polled.max(bytes);
    }

    /// Takes all that is urgent to be granted. Its next burst says if there is more.
    pub fn satisfy_urgent(&mut self) {
        self.book(self.wanted_through(Tier::Urgent), Tier::Urgent);
    }

    /// Books a burst of `room` bytes.
    pub fn grant(&mut self, room: usize) {
        let fits = Tier::ALL.into_iter().map(|tier| self.wanted_through(tier)).filter(|&bytes| bytes <= room);
        let carried = fits.fold(room.saturating_sub(PART_OVERHEAD).min(self.wanted()), usize::max);
        let had_bulk = self.wanted() > self.wanted_through(Tier::RealTime);
        self.book(carried, Tier::BestEffort);
        self.granted += carried as u64;
        if had_bulk && self.wanted() == 0 {
            self.unconfirmed = Some(0);
        }
    }

    /// Takes granted bytes off the requests, in the order in which the mobile fills a burst, as far as `last`.
    fn book(&mut self, mut bytes: usize, last: Tier) {
        self.polled = 0;
        self.flagged = 0;
        let mut take = |wanted: usize| {
            let taken = wanted.min(bytes);
            bytes -= taken;
            taken
        };
        self.management -= take(self.management);
        for tier in Tier::ALL.into_iter().filter(|&tier| tier <= last) {
            for account in &mut self.flows {
                let wanted = account.wanted_through(tier);
                let taken = take(wanted);
                account.reserved.drain(taken);
                account.wanted = wanted.max(account.wanted) - taken;
                if let Some(grants) = &mut account.unsolicited {
                    grants.last = grants.due.take().map(|due| (due, self.now)).or(grants.last);
                }
            }
        }
    }

    /// Its report had the request flag.
    pub(super) fn flag(&mut self) {
        self.flagged = FIRST_GRANT_BYTES;
    }

    /// A packet has come in a burst that was granted in the frame `sent`. It sets the time of ertPS's next grant.
    pub(super) fn see(&mut self, service: &ServiceFlow, bytes: usize, sent: FrameCount) {
        let account =
            self.flows.iter_mut().find(|it| it.flow.0 == service.sfid && it.class == ServiceClass::Ertps);
        let Some(grants) = account.and_then(|account| account.unsolicited.as_mut()) else { return };
        // A packet that no unsolicited grant has carried has waited at least a frame for its request.
        let due = grants.last.filter(|&(_, granted)| granted == sent).map(|(due, _)| due);
        grants.next =
            flow::next_grant_in(service, bytes).map(|wait| due.map_or(sent + (wait - 1), |due| due + wait));
    }

    /// A full burst has made no request: nothing is left but the best effort that the accounts hold.
    ///
    /// `granted` is the count of granted bytes as of that burst.
    pub fn report_only_bulk(&mut self, granted: u64) {
        if granted < self.reported_at {
            return;
        }
        let urgent = self.flows.iter_mut().filter(|account| account.class.tier() != Tier::BestEffort);
        urgent.for_each(|account| account.wanted = 0);
        (self.management, self.flagged, self.unreported, self.is_starved) = (0, 0, 0, false);
    }

    /// A burst with so many PDUs has made these requests for what it left behind.
    ///
    /// `granted` is the count of granted bytes as of that burst, if it was granted to the mobile by name.
    pub fn report(&mut self, requests: &[BandwidthRequest], pdus: usize, granted: Option<u64>) {
        let as_of = granted.unwrap_or(self.granted);
        if as_of < self.reported_at {
            return;
        }
        self.management = 0;
        self.flows.iter_mut().for_each(|account| account.wanted = 0);
        for request in requests {
            let account = self.flows.iter_mut().find(|account| account.cid == request.cid);
            *account.map_or(&mut self.management, |account| &mut account.wanted) += request.bytes as usize;
        }
        let mut since = self.granted.saturating_sub(as_of) as usize;
        let flows = self.flows.iter_mut().map(|account| &mut account.wanted);
        for wanted in std::iter::once(&mut self.management).chain(flows) {
            let taken = since.min(*wanted);
            *wanted -= taken;
            since -= taken;
        }
        self.flagged = 0;
        self.reported_at = as_of;
        self.unreported = 0;
        self.unconfirmed = (as_of < self.granted && self.wanted() == 0).then_some(0);
        self.is_starved = requests.iter().any(|request| request.bytes > 0) && pdus == 0 && granted.is_some();
    }
}

#[cfg(test)]
mod tests {
    use dot16_mac::RequestKind;
    use dot16_mac::message::Scheduling;

    use super::*;

    fn request(flow: u32, bytes: u32) -> BandwidthRequest {
        BandwidthRequest { cid: flow::cid_of(FlowId(flow)), bytes, kind: RequestKind::Aggregate }
    }

    /// Flow 1 is best effort, and flow 2 a call of that class.
    fn with_call(scheduling: Scheduling) -> (Requests, Connections) {
        let mut connections = Connections::new(FlowDirection::Down, Cid(1));
        let upload = ServiceFlow { sfid: 1, direction: FlowDirection::Up, ..ServiceFlow::default() };
        connections.open(upload.clone());
        connections.open(ServiceFlow {
            sfid: 2,
            scheduling,
            grant_interval_ms: Some(20),
            sdu_bytes: Some(33),
            ..upload
        });
        let mut requests = Requests::default();
        requests.tick(&connections, 2, FrameCount(0));
        (requests, connections)
    }

    #[test]
    fn a_request_counts_the_grants_that_have_followed_its_burst() {
        let (mut requests, _) = with_call(Scheduling::ExtendedRealTime);
        requests.report(&[request(1, 1000)], 0, None);
        requests.grant(100 + PART_OVERHEAD);
        let first = requests.granted();
        requests.grant(300 + PART_OVERHEAD);
        requests.report(&[request(1, 950)], 1, Some(first));
        assert_eq!(requests.wanted(), 650);
        requests.report(&[request(1, 640)], 1, Some(requests.granted()));
        requests.report(&[request(1, 950)], 1, Some(first));
        assert_eq!(requests.wanted(), 640);
    }

    #[test]
    fn a_calls_priority_does_not_pass_to_the_upload_beside_it() {
        let (mut requests, _) = with_call(Scheduling::ExtendedRealTime);
        requests.report(&[request(2, 45), request(1, 9000)], 1, None);
        assert_eq!((requests.tier(), requests.wanted_through(Tier::Urgent)), (Some(Tier::Urgent), 45));
        requests.grant(50);
        assert_eq!((requests.tier(), requests.wanted()), (Some(Tier::BestEffort), 9000));
    }

    #[test]
    fn ugs_is_granted_always_and_ertps_while_it_talks_and_seldom_in_silence() {
        let granted_in = |scheduling| {
            let (mut requests, connections) = with_call(scheduling);
            requests.grant(50);
            let call = connections.flow(FlowId(2)).unwrap();
            requests.see(call, 33, FrameCount(1));
            let is_granted = |&frame: &u32| {
                requests.tick(&connections, 2, FrameCount(frame));
                let is_wanted = requests.wanted() > 0;
                if is_wanted {
                    requests.grant(50);
                    requests.see(call, if frame < 8 { 33 } else { 7 }, FrameCount(frame));
                }
                is_wanted
            };
            (1..44).filter(is_granted).collect::<Vec<_>>()
        };
        assert_eq!(granted_in(Scheduling::Unsolicited), [4, 8, 12, 16, 20, 24, 28, 32, 36, 40]);
        assert_eq!(granted_in(Scheduling::ExtendedRealTime), [4, 8, 40]);
    }
}

//! All that a mobile holds for one cell. It gives each IE of a frame to the part that it is for.

use std::ops::Range;

use dot16_access::{Air, mobile_handover_policy, purpose_of};
use dot16_core::config::{Allocation, Direction, MobileConfig};
use dot16_core::{Burst, Db, Dbm, Event, NodeId};
use dot16_dsp::{IqBlock, Rng, Sample};
use dot16_mac::message::Paging;
use dot16_mac::{Cid, Message};
use dot16_phy::downlink::{DlIe, Ie, Reading};
use dot16_phy::uplink::ranging::{Group, TONES};

use crate::allocation::{GroupAssignment, Groups, Sleep};
use crate::broadcasts::BroadcastWatch;
use crate::contention::{DueCode, SentCode};
use crate::downlink::Downlink;
use crate::entry::{Access, Admission};
use crate::flows::Flows;
use crate::link_end::LinkEnd;
use crate::mobility::{NeighbourMeter, Neighbours, PagingListener, Serving, Target};
use crate::outbox::Outbox;
use crate::phy::{Bch, CellReceiver, Transmitter};
use crate::service::Reception;
use crate::sync::{Tracker, UplinkSync};
use crate::uplink::{ChannelQuality, Due, DueDetail, Uplink};

/// What a mobile did with a frame's downlink.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Attention {
    Listened,
    /// It slept between its groups' IEs, and may still send.
    Slept,
    /// It was on another carrier.
    Away,
    /// It is idle, and listened for a page.
    Paging,
}

pub(crate) struct CellLink {
    mobile: NodeId,
    air: Air,
    receiver: CellReceiver,
    transmitter: Transmitter,
    sync: UplinkSync,
    quality: ChannelQuality,
    access: Access,
    /// `None` unless it is idle.
    paging: Option<PagingListener>,
    downlink: Downlink,
    uplink: Uplink,
    groups: Groups,
    sleep: Sleep,
    broadcasts: BroadcastWatch,
    neighbours: Neighbours,
    meter: NeighbourMeter,
}

impl CellLink {
    /// A link on which it has not begun to range.
    pub fn new(config: &MobileConfig, receiver: CellReceiver, air: Air) -> Box<Self> {
        let numerology = receiver.tracker().numerology();
        Box::new(Self {
            mobile: config.id,
            transmitter: Transmitter::new(numerology),
            sync: UplinkSync::new(receiver.tracker()),
            quality: ChannelQuality::default(),
            access: Access::new(config.id.address()),
            paging: None,
            downlink: Downlink::new(config),
            uplink: Uplink::new(Dbm(config.power_dbm)),
            groups: Groups::new(config.id),
            sleep: Sleep::default(),
            broadcasts: BroadcastWatch::default(),
            neighbours: Neighbours::new(numerology.bandwidth, mobile_handover_policy(air.profile.handover)),
            meter: NeighbourMeter::new(numerology, air.dl.info().long_range),
            receiver,
            air,
        })
    }

    /// The link with a handover's target, from the next frame on. Its timing is what this link has measured.
    pub fn towards(&self, target: Target, config: &MobileConfig, rng: &mut Rng) -> Box<Self> {
        let Target { air, code } = target;
        let own = self.tracker();
        let start = own.start() + self.neighbours.delay_of(air.profile.cell).unwrap_or(0);
        let carrier_hz = air.profile.frequency_hz;
        let mut tracker =
            Tracker::new(&air.dl, carrier_hz, self.sync.offset_hz(carrier_hz, own), own.frame(), start);
        tracker.advance(1);
        let mut link = Self::new(config, CellReceiver::new(air.dl.clone(), tracker), air);
        link.begin_ranging(Group::Handover, code, rng);
        link
    }

    pub fn cell(&self) -> NodeId {
        self.air.profile.cell
    }

    pub fn air(&self) -> &Air {
        &self.air
    }

    pub fn tracker(&self) -> &Tracker {
        self.receiver.tracker()
    }

    pub fn has_cid(&self) -> bool {
        self.access.admission().is_some()
    }

    pub fn basic_cid(&self) -> Option<Cid> {
        self.access.admission().map(|admission| admission.cid)
    }

    pub fn reception(&self) -> Reception {
        self.receiver.reception()
    }

    pub fn neighbours(&self) -> &Neighbours {
        &self.neighbours
    }

    pub fn is_idle(&self) -> bool {
        self.paging.is_some()
    }

    fn advance(&self) -> Sample {
        self.sync.advance(self.tracker())
    }

    pub fn advance_us(&self) -> f32 {
        self.sync.advance_us(self.tracker())
    }

    /// What a handover is decided on.
    pub fn serving(&mut self) -> Serving<'_> {
        Serving { profile: &self.air.profile, sinr: self.quality.shared(), neighbours: &mut self.neighbours }
    }

    /// Gives up any CID, and asks for one with a code of `group`, or with a dedicated one.
    pub fn begin_ranging(&mut self, group: Group, dedicated: Option<u8>, rng: &mut Rng) {
        self.paging = None;
        self.downlink.restart();
        self.uplink.restart();
        self.neighbours.end_gaps();
        self.access.begin_ranging(group, dedicated, &self.air.profile, rng);
    }

    /// Whether the cell has taken its location update, so that it can go back to idle mode.
    pub fn is_located(&self) -> bool {
        self.access.is_located()
    }

    /// Gives up any CID, and listens only to paging frames.
    pub fn begin_idle(&mut self, paging: Paging) {
        self.access.leave();
        self.neighbours.end_gaps();
        self.paging = Some(PagingListener::new(self.mobile.address(), paging));
    }

    /// Gives up its persistent allocations and its groups.
    pub fn release_allocations(&mut self, out: &mut Outbox) {
        self.downlink.release_allocations(out);
        self.uplink.release_allocations(out);
        self.groups.release(out);
    }

    pub fn hear(&mut self, heard: Vec<IqBlock>) {
        self.receiver.hear(heard);
    }

    /// Awaits the first frame that begins at `now` or later.
    pub fn skip_to(&mut self, now: Sample) {
        self.receiver.skip_to(now);
    }

    /// Awaits the next frame, or an idle mobile's next paging frame.
    pub fn next_frame(&mut self) {
        let next = self.tracker().frame() + 1;
        self.receiver.advance(1 + self.paging.map_or(0, |listener| listener.frames_until_paging(next)));
    }

    /// Begins on the awaited frame, whose downlink has passed.
    pub fn begin_frame(&mut self, out: &mut Outbox) -> Attention {
        self.downlink.begin_frame();
        self.uplink.begin_frame();
        self.groups.tick(out);
        self.broadcasts.tick(self.receiver.tracker().absent_frames() > 0);
        if self.sleep.tick() {
            out.counters().frames_asleep += 1;
            self.downlink.tick();
            Attention::Slept
        } else if self.is_away() {
            let advance = self.advance();
            self.meter.measure_in_gap(&mut self.neighbours, &self.receiver, advance);
            Attention::Away
        } else if self.is_idle() {
            Attention::Paging
        } else {
            Attention::Listened
        }
    }

    /// Demodulates the frame.
    pub fn load(&mut self, out: &mut Outbox) -> Reading {
        let reading = self.receiver.load();
        out.measure(&reading);
        out.counters().frequency_error_hz = Some(-self.tracker().offset_hz() as f32);
        reading
    }

    /// Fails if the loaded frame's PBCH shows another configuration.
    pub fn check_bch(&mut self, out: &mut Outbox) -> Result<(), LinkEnd> {
        match self.receiver.check_bch() {
            Some(Bch::Confirmed) => out.counters().bch_decoded += 1,
            Some(Bch::Failed) => out.counters().bch_failed += 1,
            Some(Bch::Changed) => return Err(LinkEnd::Reconfigured),
            None => {}
        }
        Ok(())
    }

    /// Reads the loaded frame's broadcasts, if that is due. Fails if the cell no longer knows the mobile.
    pub fn check_broadcasts(&mut self, flows: &Flows) -> Result<(), LinkEnd> {
        let needs_grant = |connections| self.uplink.requests().needs_grant(connections);
        let contends = !self.has_cid() || flows.connections().is_some_and(needs_grant);
        if !self.broadcasts.is_due(self.tracker().frame(), contends) {
            return Ok(());
        }
        let own = self.basic_cid();
        let broadcasts = self.receiver.read_broadcasts();
        self.take_broadcasts(&broadcasts, own)
    }

    fn take_broadcasts(&mut self, broadcasts: &[(Cid, Message)], own: Option<Cid>) -> Result<(), LinkEnd> {
        let handover = self.air.profile.handover;
        let verdict = self.broadcasts.read(broadcasts, own, &mut self.air.profile);
        if self.air.profile.handover != handover {
            self.neighbours.set_policy(mobile_handover_policy(self.air.profile.handover));
        }
        verdict
    }

    pub fn check_presence(&self) -> Result<(), LinkEnd> {
        self.receiver.check_presence()
    }

    /// Reads a paging frame, and says whether the mobile is paged.
    pub fn read_pages(&mut self, reading: &Reading, out: &mut Outbox) -> Result<bool, LinkEnd> {
        let Some(listener) = &mut self.paging else { return Ok(false) };
        listener.check_cell(Db::from_ratio(reading.sinr), self.receiver.tracker().absent_frames())?;
        let broadcasts = self.receiver.read_broadcasts();
        let page = broadcasts.iter().find(|(_, message)| listener.is_paged_by(message));
        self.take_broadcasts(&broadcasts, None)?;
        if let Some((cid, page)) = page {
            out.received(page, *cid, self.cell());
            out.event(Event::Paged { cell: self.cell() });
        }
        Ok(page.is_some())
    }

    /// Takes in what the loaded frame shows of this cell and of its neighbours.
    pub fn measure(&mut self, reading: &Reading) {
        self.quality = ChannelQuality::of(reading);
        self.uplink.take_level(&self.air, self.receiver.tracker().level());
        let advance = self.advance();
        self.meter.measure(&mut self.neighbours, &self.receiver, advance);
        self.uplink.isolation().measure(|| self.neighbours.isolation());
    }

    /// Reads the answers to the last frame's uplink bursts.
    pub fn read_answers(&mut self, flows: &mut Flows) {
        let slot = self.access.admission().map(|admission| admission.feedback_slot);
        for mask in self.uplink.read_answers(&self.air, &self.receiver, slot, flows) {
            self.access.burst_acknowledged(mask);
        }
        self.downlink.tick();
    }

    /// Acts on every IE of the loaded frame that is for this mobile. Gives its admission, if that was among them.
    pub fn read_assignments(
        &mut self,
        flows: &mut Flows,
        rng: &mut Rng,
        out: &mut Outbox,
    ) -> Result<Option<Admission>, LinkEnd> {
        let own = self.basic_cid();
        let code_masks: Vec<_> = self.access.masks().chain(self.uplink.requests().codes().masks()).collect();
        let mut grants = Vec::new();
        for subframe in 0..self.air.dl.subframes() {
            for (mask, ie) in self.receiver.assignments(subframe, own.map(|cid| cid.0), &code_masks) {
                out.counters().assignments += 1;
                let is_own = own == Some(Cid(mask));
                if is_own {
                    self.access.addressed();
                    self.receiver.confirm();
                    self.sleep.stay_awake();
                }
                match ie {
                    Ie::Ul(ie) => grants.push((subframe, mask, ie)),
                    ie if is_own => self.downlink.handle(subframe, ie, &self.air, &mut self.receiver, out),
                    Ie::Dl(ie) => self.read_ranging_responses(subframe, mask, &ie, rng, out)?,
                    _ => {}
                }
            }
        }
        // A grant may come earlier in the frame than the RNG-RSP that makes it usable.
        for (subframe, mask, ie) in grants {
            if own == Some(Cid(mask)) {
                self.uplink.handle(subframe, Cid(mask), ie, &self.air, out);
            } else {
                let is_recent =
                    self.access.owns_grant(mask) || self.uplink.requests().codes().owns_grant(mask);
                self.uplink.handle_code_grant(subframe, mask, ie, is_recent, &self.air);
            }
        }
        if let Some(cid) = own {
            self.read_groups(cid, flows, out);
            self.use_persistent(cid, flows, out);
        }
        self.downlink.take_payloads().for_each(|payload| flows.take_burst(&payload));
        self.uplink.settle(flows);
        Ok(self.access.admission().filter(|_| own.is_none()))
    }

    fn read_ranging_responses(
        &mut self,
        subframe: usize,
        mask: u16,
        ie: &DlIe,
        rng: &mut Rng,
        out: &mut Outbox,
    ) -> Result<(), LinkEnd> {
        for (cid, message) in self.receiver.read_announcement(subframe, ie) {
            let Message::RngRsp(response) = &message else { continue };
            let Some(code) = self.access.recognise(mask, response, &self.air.profile, rng) else { continue };
            out.received(&message, cid, self.cell());
            let had_cid = self.has_cid();
            if let Some(correction) = self.access.take_response(code, response, rng)? {
                self.sync.correct(correction.advance, correction.frequency_hz, self.receiver.tracker());
                self.uplink.power().ranged(correction.tone_mw, correction.power, correction.weight);
            }
            if self.has_cid() && !had_cid {
                self.uplink.restart();
            }
        }
        Ok(())
    }

    /// Acts on the loaded frame's GRA IEs.
    fn read_groups(&mut self, cid: Cid, flows: &Flows, out: &mut Outbox) {
        for assignment in self.groups.read(cid, flows, &self.air, &mut self.receiver, out) {
            out.counters().assignments += 1;
            self.access.addressed();
            self.receiver.confirm();
            self.sleep.stay_awake();
            match assignment {
                GroupAssignment::Up(grant) => self.uplink.handle_group_grant(grant),
                GroupAssignment::Down(ie, placement) => {
                    self.downlink.receive(&ie, &placement, &self.air, &mut self.receiver, out).ok();
                }
            }
        }
    }

    fn use_persistent(&mut self, cid: Cid, flows: &mut Flows, out: &mut Outbox) {
        let connections = flows.connections().into_iter();
        for (_, periodic) in
            connections.flat_map(|it| it.periodic_flows(Direction::Down, Allocation::Persistent))
        {
            if self.downlink.receive_persistent(periodic, &self.air, &mut self.receiver, out) {
                self.access.addressed();
            }
        }
        if let Some(periodic) = flows.periodic(Direction::Up, Allocation::Persistent) {
            self.uplink.use_persistent(periodic, cid, &self.air, self.receiver.tracker().frame(), flows, out);
        }
    }

    /// Runs the timers of ranging, of bandwidth requests and of the place in the cell.
    pub fn tick(&mut self, rng: &mut Rng) -> Result<(), LinkEnd> {
        self.uplink.requests_mut().tick();
        self.access.tick(&self.air.profile, rng)
    }

    /// Sends the frame's uplink, as far as it lies in `round`. A mobile without a CID sends `ranging_request`.
    pub fn transmit(
        &mut self,
        flows: &mut Flows,
        ranging_request: Option<Message>,
        round: &Range<Sample>,
        rng: &mut Rng,
        out: &mut Outbox,
    ) {
        if self.uplink.has_burst() {
            self.sleep.stay_awake();
        }
        let code = self.due_code(flows, rng);
        let slot = self.access.admission().map(|admission| admission.feedback_slot);
        let report = slot.and_then(|slot| self.quality.report(slot, &self.air, &self.receiver));
        let details = slot.map(|slot| DueDetail::all(slot, &self.air, &self.receiver)).unwrap_or_default();
        let advance = self.advance();
        let due = Due { answers: self.downlink.answers(), report, details, code, ranging_request, advance };
        let plan = self.uplink.plan(&self.air, &due, flows, out);
        if let Some((code, sent)) = code.zip(plan.code) {
            self.note_code(code.group, sent, rng, out);
        }
        let tracker = self.receiver.tracker();
        for subframe in &plan.subframes {
            let samples =
                self.transmitter.modulate(subframe, &self.air.ul, tracker.uplink_start(subframe.subframe));
            // A mobile too far for its cell's gap has heard the downlink too late to answer it.
            if let Some(samples) = samples.filter(|block| round.contains(&block.start)) {
                out.transmit(Burst { frequency_hz: self.sync.frequency_hz(tracker), samples });
            }
        }
    }

    fn due_code(&mut self, flows: &Flows, rng: &mut Rng) -> Option<DueCode> {
        let frame = self.tracker().frame();
        let has_burst = self.uplink.has_burst();
        match self.access.admission().zip(flows.connections()) {
            Some((admission, connections)) => {
                let requests = self.uplink.requests_mut();
                let request =
                    requests.due(connections, has_burst, admission.feedback_slot, &self.air, frame, rng);
                request.or_else(|| self.access.due(&self.air, frame, rng))
            }
            None if has_burst || self.tracker().absent_frames() > 0 => None,
            None => self.access.due(&self.air, frame, rng),
        }
    }

    fn note_code(&mut self, group: Group, sent: SentCode, rng: &mut Rng, out: &mut Outbox) {
        if group == Group::Request {
            self.uplink.requests_mut().code_sent(sent, &self.air.profile, rng);
            out.counters().request_codes += 1;
        } else {
            self.access.code_sent(sent, &self.air.profile, rng);
            out.counters().ranging_codes += 1;
            let power_dbm = Dbm::from_milliwatts(sent.tone_mw * TONES as f32).0;
            out.event(Event::CodeSent { purpose: purpose_of(group), code: sent.used.code, power_dbm });
        }
    }

    /// Whether the cell has no cause to address the mobile in the awaited frame. Only group allocation promises that.
    pub fn is_quiet(&self, flows: &Flows) -> bool {
        let Some(connections) = flows.connections().filter(|_| self.has_cid()) else { return false };
        let Some(periodic) = connections.sleep_cycle() else { return false };
        let frame = self.tracker().frame();
        let requests = self.uplink.requests();
        let is_wanted = self.air.is_group_frame(self.mobile, periodic, frame.get())
            || self.sleep.must_listen(frame)
            || self.broadcasts.must_listen(frame)
            || requests.needs_grant(connections)
            || requests.codes().awaits_answer()
            || self.access.awaits_answer();
        !is_wanted && !self.is_away()
    }

    /// Says when to listen for the awaited frame. A step forfeits a booked window, so each one plans afresh.
    pub fn plan_listening(&mut self, may_sleep: bool, round: Range<Sample>, out: &mut Outbox) {
        let tracker = self.tracker();
        // Two rounds make a frame, so the next one ends then.
        let next = round.end..round.start + tracker.frame_len();
        let is_in_next = next.start <= tracker.start() && tracker.end() <= next.end;
        let window = self.meter.window(&self.neighbours, tracker, self.advance());
        if may_sleep && round.contains(&tracker.start()) {
            self.sleep.skip_frame();
        } else if !may_sleep && is_in_next && self.has_cid() {
            out.book(window, next.end);
        } else {
            out.listen(window, &round);
        }
    }

    /// Whether the awaited frame is a gap for measuring another carrier.
    fn is_away(&self) -> bool {
        self.neighbours.is_gap(self.tracker().frame())
    }
}

//! Plans a frame's uplink: which acknowledgements, reports, bursts and codes go in each subframe, and how strong.

mod isolation;
mod reports;

use dot16_access::{Air, Connections, Periodic, Receipts, Report};
use dot16_core::config::Direction;
use dot16_core::{Db, Dbm, FrameNumber};
use dot16_dsp::Sample;
use dot16_mac::{BandwidthRequest, Cid, HEADER_BYTES, Message};
use dot16_phy::downlink::UlIe;
use dot16_phy::numerology::{PRU_TONES, UL_SYMBOLS};
use dot16_phy::uplink::ranging::TONES;
use isolation::Isolation;
pub(crate) use reports::{ChannelQuality, DueDetail, DueReport};

use crate::allocation::{BandwidthRequests, Persistent};
use crate::contention::{DueCode, SentCode};
use crate::downlink::Answer;
use crate::flows::Flows;
use crate::harq::{EmptyBurst, Grant, UlHarq};
use crate::outbox::Outbox;
use crate::phy::{CellReceiver, Load, PowerControl, SubframePlan};

/// A burst this large makes room for a report of the isolation.
const ROOMY_BYTES: usize = 48;

/// What a frame's uplink carries beside the bursts that were granted.
pub(crate) struct Due<'a> {
    pub answers: &'a [Answer],
    pub report: Option<DueReport>,
    pub details: Vec<DueDetail>,
    pub code: Option<DueCode>,
    /// What a mobile without a CID sends in its bursts.
    pub ranging_request: Option<Message>,
    /// The timing advance.
    pub advance: Sample,
}

/// A frame's uplink, without samples.
#[derive(Default)]
pub(crate) struct UplinkPlan {
    pub subframes: Vec<SubframePlan>,
    /// How the code that was due is sent. It is left out if a burst has its subframe.
    pub code: Option<SentCode>,
}

pub(crate) struct Uplink {
    harq: UlHarq,
    power: PowerControl,
    requests: BandwidthRequests,
    persistent: Persistent<UlIe>,
    isolation: Isolation,
    /// Whether the last frame that it planned had a report.
    has_reported: bool,
}

impl Uplink {
    pub fn new(max_power: Dbm) -> Self {
        Self {
            harq: UlHarq::default(),
            power: PowerControl::new(max_power),
            requests: BandwidthRequests::new(),
            persistent: Persistent::new(Direction::Up),
            isolation: Isolation::default(),
            has_reported: false,
        }
    }

    /// Forgets its bursts and requests, as the mobile has given up its CID or has a new one.
    pub fn restart(&mut self) {
        self.harq = UlHarq::default();
        self.requests = BandwidthRequests::new();
        self.isolation.report_again();
        self.power.take_isolation(None);
    }

    pub fn isolation(&mut self) -> &mut Isolation {
        &mut self.isolation
    }

    pub fn power(&mut self) -> &mut PowerControl {
        &mut self.power
    }

    /// Sets the open loop by the cell's `level` per tone and antenna.
    pub fn take_level(&mut self, air: &Air, level: Dbm) {
        let all_tones = Db::from_ratio(air.dl.info().numerology.bandwidth.tones() as f32);
        let sent = Dbm(air.profile.power_dbm.into()) - all_tones;
        self.power.take_downlink(sent, level, Dbm(air.profile.noise_dbm.into()));
    }

    pub fn requests(&self) -> &BandwidthRequests {
        &self.requests
    }

    pub fn requests_mut(&mut self) -> &mut BandwidthRequests {
        &mut self.requests
    }

    /// Whether it sends a burst in this frame.
    pub fn has_burst(&self) -> bool {
        self.harq.has_burst()
    }

    /// Counts a frame, whether or not the mobile was with its cell.
    pub fn begin_frame(&mut self) {
        self.persistent.tick();
        self.requests.begin_frame();
    }

    pub fn release_allocations(&mut self, out: &mut Outbox) {
        self.persistent.release(out);
        self.requests.set_persistent_grants(false);
    }

    /// Reads the answers and power commands for the last frame's bursts, and the command for the report of its
    /// feedback `slot`. Gives the masks of the bursts that were acknowledged.
    pub fn read_answers(
        &mut self,
        air: &Air,
        receiver: &CellReceiver,
        slot: Option<u16>,
        flows: &mut Flows,
    ) -> Vec<u16> {
        self.requests.age_power_report();
        let frame = receiver.tracker().frame().get();
        let is_answered = |slot: &u16| air.feedback.frames_until(*slot, frame.wrapping_sub(1)) == 0;
        if std::mem::take(&mut self.has_reported)
            && let Some((subframe, index)) =
                slot.filter(is_answered).and_then(|slot| air.report_command(slot))
            && air.dl.has_uscch(frame, subframe)
            && let Some(command) = receiver.power_command(subframe, index)
        {
            self.power.command(command);
        }
        let acknowledged = self.harq.read_answers(
            air.profile.max_retransmissions,
            |subframe| air.dl.has_uscch(frame, subframe),
            |subframe, index| {
                if let Some(command) = receiver.power_command(subframe, index) {
                    self.power.command(command);
                }
                receiver.ack(subframe, index)
            },
        );
        self.settle(flows);
        acknowledged
    }

    /// Takes in a UL IE with the mobile's CID, found in `subframe`.
    pub fn handle(&mut self, subframe: usize, cid: Cid, ie: UlIe, air: &Air, out: &mut Outbox) {
        if ie.persistent {
            self.persistent.handle(subframe, ie, out);
            self.requests.set_persistent_grants(self.persistent.is_held());
        }
        self.take_grant(subframe, cid, ie, air);
    }

    /// The cell takes silence in a grant for a missed IE, and so learns of an unusable one.
    fn take_grant(&mut self, subframe: usize, cid: Cid, ie: UlIe, air: &Air) {
        if let Some(placement) = air.timing.uplink(subframe, &ie) {
            self.harq.take_grant(Grant { mask: cid.0, control: subframe, ie, placement }).ok();
        }
    }

    /// Takes in a UL IE with the mask of a code. `is_recent` says whether that is still the mobile's.
    pub fn handle_code_grant(&mut self, subframe: usize, mask: u16, ie: UlIe, is_recent: bool, air: &Air) {
        if let Some(placement) = air.timing.uplink(subframe, &ie) {
            self.harq.take_code_grant(Grant { mask, control: subframe, ie, placement }, is_recent).ok();
        }
    }

    /// Takes in its share of a group's IE.
    pub fn handle_group_grant(&mut self, grant: Grant) {
        self.harq.take_new_grant(grant).ok();
    }

    /// Takes up this frame's occurrence of the persistent allocation.
    pub fn use_persistent(
        &mut self,
        periodic: Periodic,
        cid: Cid,
        air: &Air,
        frame: FrameNumber,
        flows: &mut Flows,
        out: &mut Outbox,
    ) {
        let due = self.persistent.due(periodic);
        if let Some((subframe, ie)) = due.filter(|&(subframe, _)| air.dl.has_uscch(frame.get(), subframe)) {
            self.settle(flows);
            self.persistent.note_use(flows.has_backlog(), out);
            self.requests.set_persistent_grants(self.persistent.is_held());
            self.take_grant(subframe, cid, ie, air);
        }
    }

    /// Tells the connections of the bursts that HARQ is done with.
    pub fn settle(&mut self, flows: &mut Flows) {
        for (receipts, delivered) in self.harq.take_finished() {
            flows.settle(&receipts, delivered);
            if !delivered {
                self.requests.burst_lost();
                self.isolation.report_again();
            }
        }
    }

    /// Plans the frame, and fills its new bursts from `flows`.
    pub fn plan(&mut self, air: &Air, due: &Due, flows: &mut Flows, out: &mut Outbox) -> UplinkPlan {
        let mut plan = UplinkPlan::default();
        self.has_reported = due.report.is_some();
        for subframe in 0..air.ul.subframes().end {
            let answers = due.answers.iter().filter(|answer| answer.subframe == subframe);
            let acks: Vec<_> = answers.map(|answer| (answer.channel, answer.decoded)).collect();
            let report = due.report.as_ref().filter(|report| report.subframe == subframe);
            let details = due.details.iter();
            let mut details: Vec<_> = details.filter(|detail| detail.subframe == subframe).collect();
            let tones_with =
                |details| control_tones(air, acks.len(), usize::from(report.is_some()) + details);
            while !details.is_empty() && !self.power.affords_details(tones_with(details.len())) {
                details.pop();
            }
            let control_tones = tones_with(details.len());

            let code = due.code.filter(|code| air.ul.ranging_subframe(code.opportunity) == subframe);
            let mut advance = due.advance;
            let mut load = Load::Nothing;
            let mut tones = 0.0;
            let powers;
            if let Some(placement) = self.harq.placement(subframe) {
                tones = (placement.lrus() * PRU_TONES) as f32;
                powers = self.power.for_burst(control_tones, tones);
                let power = Dbm::from_milliwatts(powers.load * tones);
                let burst = self.harq.burst(subframe, |empty| {
                    out.counters().ul_mcs = Some(empty.mcs.index());
                    match (&due.ranging_request, flows.connections_mut()) {
                        (Some(request), _) => {
                            out.sent(request, Cid::INITIAL_RANGING, air.profile.cell);
                            (request.to_pdu(Cid::INITIAL_RANGING), None)
                        }
                        (None, Some(connections)) => {
                            let (payload, receipts) = fill(
                                &mut self.requests,
                                &mut self.isolation,
                                &mut self.power,
                                connections,
                                empty,
                                power,
                            );
                            (payload, Some(receipts))
                        }
                        (None, None) => Default::default(),
                    }
                });
                if let Some((burst, sub_packet)) = burst {
                    load = Load::Burst { burst, sub_packet, placement };
                }
            } else if let Some(code) = code {
                tones = TONES as f32;
                powers = self.power.for_code(control_tones, tones, code.ramp);
                if !code.group.is_timed() {
                    advance = 0;
                }
                load = Load::Code { opportunity: code.opportunity, code: code.used.code };
                plan.code = Some(SentCode { used: code.used, tone_mw: powers.load, advance });
            } else if control_tones > 0.0 {
                powers = self.power.for_burst(control_tones, 0.0);
            } else {
                continue;
            }
            let total = Dbm::from_milliwatts(powers.control * control_tones + powers.load * tones);
            out.counters().tx_power_dbm = Some(total.0);

            let report = report.map(|report| (report.channel, self.report_bits(report, flows)));
            let details = details.iter().map(|detail| (detail.channel, detail.bits));
            let feedback = report.into_iter().chain(details).collect();
            plan.subframes.push(SubframePlan { subframe, advance, powers, load, acks, feedback });
        }
        self.harq.end_frame();
        plan
    }

    /// The report asks for bandwidth, unless a later burst of the frame can do that.
    fn report_bits(&mut self, report: &DueReport, flows: &Flows) -> u8 {
        if report.is_shared {
            self.power.take_report(report.sinr);
        }
        let needs_grant =
            flows.connections().is_some_and(|connections| self.requests.needs_grant(connections));
        Report { sinr_db: report.sinr.0, request: needs_grant && !self.harq.has_empty_burst() }.to_bits()
    }
}

/// The payload of a new burst that is sent with the power `sent`. It begins with the isolation, if that is due and
/// does not split a packet that the burst was made to fit.
fn fill(
    requests: &mut BandwidthRequests,
    isolation: &mut Isolation,
    power: &mut PowerControl,
    connections: &mut Connections,
    empty: EmptyBurst,
    sent: Dbm,
) -> (Vec<u8>, Receipts) {
    let (cid, room, mut payload) = (connections.basic_cid(), empty.payload_bytes, Vec::new());
    let has_room = |backlog: usize| backlog + HEADER_BYTES <= room || backlog > room && room >= ROOMY_BYTES;
    if isolation.is_report_due() && empty.mask == cid.0 && has_room(connections.backlog()) {
        let (kind, told) = isolation.report();
        BandwidthRequest { cid, bytes: 0, kind }.write(&mut payload);
        power.take_isolation(Some(told));
    }
    let (rest, receipts) = requests.fill_burst(connections, empty.mask, room - payload.len(), sent);
    payload.extend(rest);
    (payload, receipts)
}

/// The tones that so many ACKs and feedback words take, on average over a subframe.
fn control_tones(air: &Air, acks: usize, words: usize) -> f32 {
    // An ACK's tones all lie in half of the subframe, and it is the peak that the power must cover.
    (2 * acks * air.ul.ack_tones() + words * air.ul.feedback_tones()) as f32 / UL_SYMBOLS as f32
}

//! Puts a frame's uplink on the air: acknowledgements, a report, bursts and codes.

use std::ops::Range;

use dot16_access::{CodeUse, Detail, Report, purpose_of};
use dot16_core::config::{Allocation, Direction};
use dot16_core::{Burst, Event};
use dot16_dsp::{Iq, IqBlock, Sample, to_db};
use dot16_fec::EncodedBurst;
use dot16_mac::{BandwidthRequest, HEADER_BYTES, RequestKind};
use dot16_phy::numerology::{Numerology, PRU_TONES, UL_SYMBOLS};
use dot16_phy::ofdm::{Grid, Ofdm};
use dot16_phy::uplink::LRU_DATA_TONES;
use dot16_phy::uplink::ranging::{Group, Opportunity, TONES};

use crate::contention::{Contention, Sent};
use crate::group::AWAKE_FRAMES;
use crate::link::{Access, Link};
use crate::log::Log;
use crate::terminal::Terminal;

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

/// The uplink's transform and buffers.
pub(crate) struct Modulator {
    ofdm: Ofdm,
    grid: Grid,
    symbols: Vec<Iq>,
    samples: Vec<Iq>,
}

impl Modulator {
    pub fn new(numerology: Numerology) -> Self {
        let grid = Grid::new(UL_SYMBOLS, numerology.bandwidth.tones());
        Self { ofdm: Ofdm::new(numerology), grid, symbols: Vec::new(), samples: Vec::new() }
    }

    /// Turns the grid into samples, without the silent symbols at either end, and clears it.
    fn take(&mut self, start: Sample, symbol_len: usize) -> Option<IqBlock> {
        let is_used = |&symbol: &usize| self.grid.symbol(symbol).iter().any(|tone| *tone != Iq::ZERO);
        let used = (0..UL_SYMBOLS).find(is_used)?..(0..UL_SYMBOLS).rfind(is_used)? + 1;
        self.samples.clear();
        self.ofdm.modulate_grid(&self.grid, used.clone(), &mut self.samples);
        self.grid.clear();
        Some(IqBlock::pack(start + (used.start * symbol_len) as Sample, 1, &self.samples))
    }
}

impl Terminal {
    pub fn transmit(&mut self, link: &mut Link, span: &Range<Sample>, log: &mut Log) {
        let (code, details) = (self.choose_code(link), link.details());
        for subframe in 0..link.air.ul.subframes().end {
            let report = link.report_channel(subframe);
            let answers = link.dl.answers.iter().filter(|answer| answer.subframe == subframe).count();
            // An ACK's tones all lie in half of the subframe, and it is the peak that the power must cover.
            let tones_with = |details: usize| {
                let words = usize::from(report.is_some()) + details;
                let cells = 2 * answers * link.air.ul.ack_tones() + words * link.air.ul.feedback_tones();
                cells as f32 / UL_SYMBOLS as f32
            };
            let mut details: Vec<_> = details.iter().filter(|((due_in, _), _)| *due_in == subframe).collect();
            while !details.is_empty() && !link.power.affords_details(tones_with(details.len())) {
                details.pop();
            }
            let control_tones = tones_with(details.len());
            let mut due = link.ul.processes.iter().flatten().filter(|process| process.due.is_some());
            let burst = due
                .find(|process| process.placement.subframes.contains(&subframe))
                .map(|p| p.placement.clone());
            let code =
                code.filter(|&(_, opportunity, _)| link.air.ul.ranging_subframe(opportunity) == subframe);

            let (mut advance, mut tones) = (link.advance(), 0.0);
            let shares = match (burst, code) {
                (Some(placement), _) => {
                    tones = (placement.lrus() * PRU_TONES) as f32;
                    let shares = link.power.for_burst(control_tones, tones);
                    self.write_burst(link, placement.subframes.start, subframe, shares.main, log);
                    shares
                }
                (None, Some((group, opportunity, code))) => {
                    let Some(contention) = link.access.contention(group) else { continue };
                    (advance, tones) = (if group.is_timed() { advance } else { 0 }, TONES as f32);
                    let shares = link.power.for_code(control_tones, tones, contention.ramp_db());
                    let used = CodeUse { code, opportunity: opportunity.index(), frame: link.tracker.frame };
                    let sent = Sent { used, tone_mw: shares.main, advance, age: 0, accepted: false };
                    contention.record(sent, &link.air.profile, &mut self.rng);
                    link.air.ul.write_ranging(
                        &mut link.modulator.grid,
                        opportunity,
                        code,
                        shares.main.sqrt(),
                    );
                    log_code(group, code, to_db(shares.main * tones), log);
                    shares
                }
                (None, None) if control_tones > 0.0 => link.power.for_burst(control_tones, 0.0),
                (None, None) => continue,
            };
            self.write_control(link, subframe, report, shares.control.sqrt());
            for &((_, channel), detail) in details {
                link.air.ul.write_feedback(
                    &mut link.modulator.grid,
                    channel,
                    detail.to_bits(),
                    shares.control.sqrt(),
                );
            }
            log.status.tx_power_dbm = Some(to_db(shares.control * control_tones + shares.main * tones));

            let numerology = link.tracker.numerology();
            let start = link.tracker.start + numerology.ul_start(subframe) as Sample - advance;
            let frequency_hz = link.uplink_hz();
            // A mobile too far for its cell's gap has heard the downlink too late to answer it.
            let samples = link
                .modulator
                .take(start, numerology.symbol_len())
                .filter(|block| span.contains(&block.start));
            log.out.bursts.extend(samples.map(|samples| Burst { frequency_hz, samples }));
        }
        for process in link.ul.processes.iter_mut().flatten() {
            if process.due.take().is_some() {
                (process.awaits_answer, process.age) = (true, 0);
                link.groups.awake_for = AWAKE_FRAMES;
            }
        }
    }

    fn choose_code(&mut self, link: &mut Link) -> Option<(Group, Opportunity, u8)> {
        let (frame, has_burst) =
            (link.tracker.frame, link.ul.processes.iter().flatten().any(|p| p.due.is_some()));
        let has_backlog = self.session.needs_grant(link.is_covered());
        let contentions: [Option<&Contention>; 2] = match &mut link.access {
            Access::Ranging(_) if has_burst || link.tracker.absent > 0 => [None, None],
            Access::Ranging(contention) => [Some(contention), None],
            Access::Served(served) => {
                // A burst or a report carries a request with no risk of collision.
                let reports_soon =
                    link.air.feedback.frames_until(served.slot, frame) <= 1 && served.request.tries == 0;
                if !has_backlog || has_burst {
                    served.request.restart(if has_backlog { GRANT_FRAMES } else { 0 });
                }
                [
                    (has_backlog && !has_burst && !reports_soon).then_some(&served.request),
                    Some(&served.periodic),
                ]
            }
            Access::Idle(_) => [None, None],
        };
        contentions.into_iter().flatten().find_map(|contention| {
            let (opportunity, code) =
                contention.due(&link.air.ul, &link.air.profile, frame, &mut self.rng)?;
            Some((contention.group, opportunity, code))
        })
    }

    /// Writes the part in `subframe` of the burst that begins in `first`. A new burst is filled now.
    fn write_burst(
        &mut self,
        link: &mut Link,
        first: usize,
        subframe: usize,
        tone_mw: f32,
        log: &mut Log,
    ) -> Option<()> {
        let process = link.ul.processes[first].as_ref()?;
        if process.burst.is_none() {
            let (mask, size) = (process.mask, process.size);
            let power_dbm = to_db(tone_mw * (process.placement.lrus() * PRU_TONES) as f32);
            log.status.ul_mcs = Some(process.mcs.index());
            let (payload, receipts) = match link.access {
                Access::Ranging(_) => (self.ranging_request(link, log), None),
                _ => self.fill_burst(link, mask, size.payload_bytes(), power_dbm)?,
            };
            let process = link.ul.processes[first].as_mut()?;
            process.burst =
                Some(EncodedBurst::new(size, payload.get(..size.payload_bytes()).unwrap_or(&payload)));
            process.receipts = receipts;
        }
        let (process, modulator) = (link.ul.processes[first].as_ref()?, &mut link.modulator);
        if subframe == first {
            modulator.symbols.resize(process.placement.ul_tones(), Iq::ZERO);
            process.burst.as_ref()?.modulate(process.due?, &mut modulator.symbols);
        }
        let part = modulator
            .symbols
            .chunks_exact(process.placement.lrus() * LRU_DATA_TONES)
            .nth(subframe - first)?;
        link.air.ul.write_burst(
            &mut modulator.grid,
            subframe,
            process.placement.node.range(),
            part,
            tone_mw.sqrt(),
        );
        Some(())
    }

    /// A burst's payload: a request for what it leaves behind, perhaps with a power report, and then PDUs.
    fn fill_burst(
        &mut self,
        link: &mut Link,
        mask: u16,
        room: usize,
        power_dbm: f32,
    ) -> Option<(Vec<u8>, Option<dot16_access::Receipts>)> {
        let connections = self.session.connections.as_mut()?;
        let (cid, backlog) = (connections.basic_cid(), connections.backlog());
        let since_report = link.ul.since_power_report.unwrap_or(u32::MAX);
        let is_anonymous = mask != cid.0;
        let overflows = backlog > room;
        let reports = match since_report {
            ..POWER_REPORT_FRAMES => false,
            _ if backlog + HEADER_BYTES <= room || (overflows && backlog <= REPORT_REQUEST_BYTES) => true,
            // It is not worth splitting a packet for, unless the cell knows nothing recent.
            frames => {
                frames >= if overflows { OVERDUE_REPORT_FRAMES } else { STALE_REPORT_FRAMES }
                    && room >= ROOMY_BYTES
            }
        };
        let headers = usize::from(reports || overflows || is_anonymous)
            + usize::from(reports && backlog > REPORT_REQUEST_BYTES);
        let room = room.checked_sub(headers * HEADER_BYTES);
        let mut pdus = Vec::new();
        let periodic_backlog = connections.periodic_backlog();
        // Two mobiles may have sent one code, and both would take the ACK for their own.
        let is_safe = !is_anonymous || connections.is_recoverable();
        let receipts = connections.fill(room.filter(|_| is_safe).unwrap_or(0), &mut pdus);
        if connections.periodic_backlog() < periodic_backlog
            && connections.periodic(Direction::Up, Allocation::Group).is_some()
        {
            link.groups.cover();
        }

        let (mut payload, mut bytes) = (Vec::new(), connections.backlog() as u32);
        if room.is_some() && headers > usize::from(reports) {
            BandwidthRequest { cid, bytes: std::mem::take(&mut bytes), kind: RequestKind::Aggregate }
                .write(&mut payload);
        }
        if room.is_some() && reports {
            let kind = RequestKind::WithPower { half_dbm: (2.0 * power_dbm).round() as i8 };
            BandwidthRequest { cid, bytes, kind }.write(&mut payload);
            link.ul.since_power_report = Some(0);
        }
        payload.append(&mut pdus);
        Some((payload, Some(receipts)))
    }

    fn write_control(&mut self, link: &mut Link, subframe: usize, report: Option<usize>, amplitude: f32) {
        for answer in link.dl.answers.iter().filter(|answer| answer.subframe == subframe) {
            link.air.ul.write_ack(&mut link.modulator.grid, answer.channel.into(), answer.decoded, amplitude);
        }
        if let Some(channel) = report {
            let is_own = link.air.reports_own_partition(link.tracker.frame);
            let later = link
                .ul
                .processes
                .iter()
                .flatten()
                .any(|process| process.due.is_some() && process.burst.is_none());
            let request = !later && self.session.needs_grant(link.is_covered());
            let bits = Report { sinr_db: link.quality_db[usize::from(is_own)], request }.to_bits();
            link.air.ul.write_feedback(&mut link.modulator.grid, channel, bits, amplitude);
            if !is_own {
                link.power.target.report(Report::from_bits(bits).sinr_db);
            }
        }
    }
}

impl Link {
    /// The details that go with this frame's report, each with its subframe and channel.
    fn details(&self) -> Vec<((usize, usize), Detail)> {
        let (Access::Served(served), plan, frame) = (&self.access, &self.air.feedback, self.tracker.frame)
        else {
            return Vec::new();
        };
        let mut channels = plan.detail_channels(served.slot, frame).peekable();
        let whole_db =
            Report::from_bits(Report { sinr_db: self.quality_db[0], request: false }.to_bits()).sinr_db;
        let measure = |_| Detail::measure(&self.tracker.receiver, whole_db, frame / plan.period);
        let details = channels.peek().map(measure).unwrap_or_default();
        channels.zip(details).collect()
    }

    /// Its fast-feedback channel, if it reports in this subframe.
    fn report_channel(&self, subframe: usize) -> Option<usize> {
        let Access::Served(served) = &self.access else { return None };
        let (due_in, channel) = self.air.feedback.channel(served.slot, self.tracker.frame)?;
        (due_in == subframe).then_some(channel)
    }
}

fn log_code(group: Group, code: u8, power_dbm: f32, log: &mut Log) {
    if group == Group::Request {
        log.status.request_codes += 1;
    } else {
        log.status.ranging_codes += 1;
        log.event(Event::CodeSent { purpose: purpose_of(group), code, power_dbm });
    }
}

//! A relay's bursts: their HARQ in both directions, and the outer loop of the downlink's power.

use dot16_core::relay::RelayStatus;
use dot16_core::{Db, FrameCount, HarqCounters};
use dot16_dsp::Iq;
use dot16_fec::BurstDecoder;
use dot16_phy::aas::cqich::PowerCommand;
use dot16_phy::aas::{BURSTS, Format, Iuc, Pmap};
use dot16_relay_link::{HarqReceiver, HarqSender, SinrTarget, Tunnel};

use super::phy::BurstReception;

/// An SINR this far from its target asks for a large step.
const LARGE_ERROR: Db = Db(2.0);
/// The weight of a frame in the averages that are reported.
const SMOOTHING: f32 = 0.2;
/// The weight of a burst in the share that fail, and the share above which the relay asks for a lower DIUC.
const FAILURE_SMOOTHING: f32 = 0.05;
const MAX_FAILURES: f32 = 0.25;

#[derive(Default)]
struct Burst {
    /// This frame's, if it was decoded.
    pmap: Option<Pmap>,
    /// Whether this frame's downlink was decoded.
    decoded: bool,
    /// That of the last PMAP.
    diuc: Iuc,
    target: SinrTarget,
    /// The recent share of first transmissions that failed.
    failures: f32,
    sender: HarqSender,
    receiver: HarqReceiver,
}

pub(super) struct Bursts {
    bursts: [Option<Burst>; BURSTS],
    /// Whether each burst uses HARQ.
    harq: [bool; BURSTS],
    /// The target that the first burst starts with.
    first_target: SinrTarget,
    decoder: BurstDecoder,
}

fn uplink_format(pmap: Pmap, open: u32) -> Format {
    Format { iuc: Iuc::new(pmap.uiuc()), slots: open.count_ones() as usize }
}

fn smooth(mean: &mut Option<f32>, Db(value): Db) {
    *mean = Some(mean.map_or(value, |mean| mean + SMOOTHING * (value - mean)));
}

impl Bursts {
    pub fn new() -> Self {
        Self {
            bursts: Default::default(),
            harq: [false; BURSTS],
            first_target: SinrTarget::default(),
            decoder: BurstDecoder::new(),
        }
    }

    pub fn set_harq(&mut self, harq: [bool; BURSTS]) {
        self.harq = harq;
    }

    /// None yet, with the same settings and starting from the same margin, for another group.
    pub fn for_extension(&self) -> Self {
        Self { harq: self.harq, first_target: self.target(), ..Self::new() }
    }

    fn target(&self) -> SinrTarget {
        self.bursts.iter().flatten().next().map_or(self.first_target, |burst| burst.target)
    }

    /// The DIUC to ask for, if a beam at the nominal power would have at least this `sinr`. It is not under the
    /// present one, unless that keeps failing.
    pub fn wanted_diuc(&self, sinr: Option<Db>) -> Iuc {
        let Some(burst) = self.bursts.iter().flatten().next() else { return Iuc::default() };
        let clear = Iuc::highest(|iuc| sinr.is_some_and(|sinr| sinr >= burst.target.needed(iuc)));
        if burst.failures > MAX_FAILURES { burst.diuc.step(-1) } else { clear.max(burst.diuc) }
    }

    /// Forgets them all, as their tunnel is gone.
    pub fn clear(&mut self) {
        self.bursts = Default::default();
    }

    /// This frame's PMAPs.
    pub fn pmaps(&self) -> [Option<Pmap>; BURSTS] {
        self.bursts.each_ref().map(|burst| burst.as_ref()?.pmap)
    }

    /// The bytes that this frame's uplink carries on the `open` partitions.
    pub fn capacity(&self, open: [u32; BURSTS]) -> usize {
        let formats =
            self.pmaps().into_iter().zip(open).filter_map(|(pmap, open)| Some(uplink_format(pmap?, open)));
        formats.map(Format::payload_bytes).sum()
    }

    /// Starts the bursts that have gained their first partition, and ends those that have lost their last.
    pub fn follow_grant(&mut self, open: [u32; BURSTS], tunnel: &mut Tunnel, counters: &mut HarqCounters) {
        let target = self.target();
        for (burst, open) in self.bursts.iter_mut().zip(open) {
            if open != 0 {
                burst.get_or_insert_with(|| Burst { target, ..Burst::default() });
            } else if let Some(burst) = burst.take() {
                burst.sender.close(tunnel, counters);
            }
        }
    }

    /// Decodes a burst's downlink into the tunnel. Returns what to ask of the beam in each of its partitions.
    pub fn receive(
        &mut self,
        index: usize,
        heard: &BurstReception,
        frame: FrameCount,
        tunnel: &mut Tunnel,
        status: &mut RelayStatus,
    ) -> Vec<PowerCommand> {
        let Some(burst) = &mut self.bursts[index] else { return Vec::new() };
        burst.decoded = false;
        burst.pmap = heard.pmap;
        burst.diuc = heard.pmap.map_or(burst.diuc, |pmap| Iuc::new(pmap.diuc));
        let target = burst.target.sinr(burst.diuc);
        let commands = heard
            .sinrs
            .iter()
            .map(|&sinr| PowerCommand::for_error((sinr - target).0, LARGE_ERROR.0))
            .collect();
        let Some(pmap) = heard.pmap else {
            status.pmap_errors += 1;
            return commands;
        };
        status.pmaps += 1;
        let sinr = Db(heard.sinrs.iter().fold(0.0, |sum, sinr| sum + sinr.0) / heard.sinrs.len() as f32);
        smooth(&mut status.dl_sinr_db, sinr);
        smooth(&mut status.dl_power_error_db, sinr - target);
        let repeated = pmap.dl_retransmission;
        let symbols = (burst.diuc, &heard.symbols);
        if let Some(reception) =
            burst.receiver.receive(frame, symbols, repeated, &mut self.decoder, &mut status.relay_dl_harq)
        {
            burst.decoded = reception.pdus.is_some();
            if !repeated {
                burst.target.learn(burst.decoded);
                burst.failures += FAILURE_SMOOTHING * (f32::from(!burst.decoded) - burst.failures);
            }
            status.tunnel_dl_bytes += reception.pdus.map_or(0, |pdus| tunnel.accept(&pdus)) as u64;
        }
        commands
    }

    /// Fills a burst's uplink from the tunnel, and says whether its downlink was decoded. Without this frame's PMAP it
    /// has no data, as the UIUC is unknown.
    pub fn send(
        &mut self,
        index: usize,
        open: u32,
        frame: FrameCount,
        tunnel: &mut Tunnel,
        counters: &mut HarqCounters,
    ) -> Option<(Vec<Iq>, bool)> {
        let burst = self.bursts[index].as_mut()?;
        burst.sender.answer(frame, burst.pmap.map(|pmap| pmap.ul_ack), tunnel, counters);
        let symbols = match burst.pmap {
            Some(pmap) => {
                burst
                    .sender
                    .send(frame, uplink_format(pmap, open), self.harq[index], tunnel, counters)
                    .symbols
            }
            None => {
                burst.sender.give_up(frame, tunnel, counters);
                Vec::new()
            }
        };
        Some((symbols, burst.decoded))
    }
}

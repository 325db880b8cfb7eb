//! A cell on the air: its layers, and the order in which they work in each frame.

use std::collections::BTreeSet;

use dot16_access::Air;
use dot16_core::config::CellConfig;
use dot16_core::{
    Burst, DropReason, FrameCount, Generation, NodeId, Packet, Patience, Trace, UplinkStatus, Window,
};
use dot16_dsp::{IqBlock, Sample};

use crate::entry::RangingSpacing;
use crate::frame::Frame;
use crate::harq::uplink::{Outcome, Owner, UlHarq};
use crate::management::Management;
use crate::mobiles::{Mobile, Mobiles};
use crate::outbox::Outbox;
use crate::phy::{DownlinkTransmitter, UplinkReceiver};
use crate::scheduler::{Scheduler, telemetry};
use crate::weights::Weights;

pub(crate) struct Stack {
    config: CellConfig,
    air: Air,
    /// The latest frame that it has begun.
    count: FrameCount,
    mobiles: Mobiles,
    patience: Patience,
    management: Management,
    scheduler: Scheduler,
    ul_harq: UlHarq,
    ranging: RangingSpacing,
    transmitter: DownlinkTransmitter,
    receiver: UplinkReceiver,
}

impl Stack {
    /// A cell that knows no mobile yet, or why the configuration cannot work.
    pub fn new(config: CellConfig, change_count: u8) -> Result<Self, String> {
        let air = Air::for_cell(&config, change_count).map_err(|error| error.to_string())?;
        let policy = &config.air.scheduler;
        Ok(Self {
            count: FrameCount(0),
            mobiles: Mobiles::default(),
            patience: Patience::new(config.backhaul_frames.into()),
            management: Management::default(),
            scheduler: Scheduler::new(policy).ok_or_else(|| format!("there is no scheduler `{policy}`"))?,
            ul_harq: UlHarq::default(),
            ranging: RangingSpacing::default(),
            transmitter: DownlinkTransmitter::new(&config, &air),
            receiver: UplinkReceiver::new(&air),
            config,
            air,
        })
    }

    /// Takes over the contexts of `old`. Its mobiles see the change count, read everything again, and come back.
    pub fn succeed(&mut self, old: Self, now: FrameCount) {
        self.air.profile.restart_count = old.air.profile.restart_count;
        self.mobiles = old.mobiles;
        self.mobiles.park_all(now);
    }

    /// Takes those settings of `config` that leave the frame as it is. Mobiles find them in the next DCD that they read.
    pub fn adjust(&mut self, config: &CellConfig) {
        if self.config.power_dbm != config.power_dbm {
            self.config.power_dbm = config.power_dbm;
            self.air.profile.power_dbm = config.power_dbm.round() as i16;
            self.transmitter = DownlinkTransmitter::new(&self.config, &self.air);
        }
        if self.config.air.scheduler != config.air.scheduler {
            self.config.air.scheduler.clone_from(&config.air.scheduler);
            self.scheduler.set_policy(&config.air.scheduler);
        }
        (self.config.handover, self.air.profile.handover) = (config.handover, config.handover);
    }

    /// It begins at `now` after a restart, which mobiles must learn of.
    pub fn note_restart(&mut self, restart_count: u8, now: FrameCount) {
        self.air.profile.restart_count = restart_count;
        self.management.note_restart(now);
        self.mobiles.skip_cids(now);
    }

    /// The mobiles for which it holds a context or an allocation.
    pub fn contexts(&self) -> Vec<NodeId> {
        self.mobiles.known().chain(self.scheduler.holders()).collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// What it hears of each mobile in service.
    pub fn uplinks(&self) -> Vec<UplinkStatus> {
        let attached = self.mobiles.iter().filter(|mobile| mobile.context.is_attached);
        attached.map(|mobile| mobile.uplink_status(self.count)).collect()
    }

    pub fn change_count(&self) -> u8 {
        self.air.dl.info().change_count
    }

    pub fn connected(&self) -> u32 {
        self.mobiles.iter().filter(|mobile| mobile.context.is_attached).count() as u32
    }

    pub fn hold_uplink(&mut self, hold: bool) {
        self.scheduler.hold_uplink(hold);
    }

    pub fn lend(&mut self, idle_prus: &[bool]) {
        self.scheduler.lend(self.transmitter.lendable(idle_prus));
    }

    /// Takes in samples, and reads the uplink once all of it has passed.
    pub fn receive(&mut self, heard: Vec<IqBlock>, now: Sample, out: &mut Outbox) {
        let Self { config, air, count, mobiles, management, scheduler, ul_harq, receiver, .. } = self;
        if !receiver.hear(air, heard, now) {
            return;
        }
        let frame = Frame { config, air, count: *count };
        for mobile in mobiles.iter_mut() {
            scheduler.take_acks(mobile, frame, |channel| receiver.ack(air, channel), out);
        }
        let bursts = ul_harq.receive(&mut out.count().ul_harq, |placement, sub_packet, soft| {
            receiver.burst(air, placement, sub_packet, soft)
        });
        for burst in bursts {
            let payload = burst.payload();
            if let Some(payload) = payload {
                out.capture(|| Trace::Pdus { uplink: true, bytes: payload.to_vec().into() });
            }
            let sender = match &burst.owner {
                Owner::Mobile(mobile) => Some(*mobile),
                Owner::Code(contender) => {
                    if burst.is_first && burst.outcome() == Outcome::Failed {
                        management.note_collision(contender);
                    }
                    payload.and_then(|payload| management.identify(payload, contender, frame, mobiles, out))
                }
            };
            let Some(mobile) = sender.and_then(|sender| mobiles.get_mut(sender)) else { continue };
            let pdus = mobile.take_burst(&burst, frame.count, out);
            scheduler.take_burst(mobile.id, &burst, pdus, out);
            if payload.is_some() {
                management.read_messages(mobile.id, frame, mobiles, out);
            }
        }
        for mobile in mobiles.iter_mut().filter(|mobile| !mobile.presence.is_away(frame.number())) {
            mobile.take_feedback(receiver.feedback(frame, mobile.slot), frame);
            let poll = mobile.dl.adaptation.beams_mut().take_awaited();
            if let Some(report) = poll.and_then(|poll| receiver.beams(air, &poll)) {
                mobile.dl.adaptation.report_beams(&report, config.antennas, frame.count);
            }
        }
        let codes = if scheduler.ul_overhead().has_ranging() { receiver.codes(frame) } else { Vec::new() };
        self.ranging.observe(codes.len(), scheduler.ul_overhead().was_full());
        for code in codes {
            management.take_code(&code, frame, mobiles, out);
        }
    }

    /// Takes a downlink packet from the gateway or from the mobile's last cell.
    pub fn take_packet(&mut self, from: NodeId, packet: Packet, out: &mut Outbox) {
        match from {
            NodeId::ORCHESTRATOR => self.mobiles.take_packet(packet, self.count, out),
            _ => self.mobiles.take_forwarded(packet, self.count, out),
        }
    }

    /// The mobile has registered afresh elsewhere, so that registration is void.
    pub fn supersede(&mut self, mobile: NodeId, generation: Generation, out: &mut Outbox) {
        if self.mobiles.context(mobile).is_some_and(|context| context.generation == generation) {
            self.mobiles.release(mobile, DropReason::LinkLost, "it has entered another cell afresh", out);
        }
    }

    /// Another cell has failed.
    pub fn note_failure(&mut self) {
        self.patience.note_failure();
    }

    pub fn take_backhaul(&mut self, from: NodeId, bytes: &[u8], out: &mut Outbox) {
        let frame = Frame { config: &self.config, air: &self.air, count: self.count };
        self.management.take_backhaul(from, bytes, frame, &mut self.mobiles, out);
    }

    /// Runs the timers of the frame that begins at `start`, schedules it and sends it.
    pub fn transmit(&mut self, count: FrameCount, start: Sample, weights: &Weights, out: &mut Outbox) {
        self.count = count;
        self.patience.tick();
        let patience = self.patience;
        let is_pressed = || self.mobiles.iter().any(Mobile::has_real_time_uplink);
        self.air.profile.ranging_spacing = self.ranging.announce(count.number(), is_pressed);
        let Self { config, air, mobiles, management, scheduler, ul_harq, transmitter, receiver, .. } = self;
        let frame = Frame { config, air, count };
        for mobile in management.tick(frame, patience, mobiles, out) {
            scheduler.forget(mobile);
            ul_harq.forget(mobile);
        }
        mobiles.iter_mut().for_each(|mobile| mobile.begin_frame(frame, patience, out));
        mobiles.iter_mut().for_each(|mobile| [mobile.dl.weight, mobile.ul.weight] = weights.of(mobile.id));
        let is_ranging_frame = air.is_ranging_frame(frame.number().get(), self.ranging.in_force());
        scheduler.ul_overhead().set_ranging(is_ranging_frame || management.awaits_code());
        let plan = scheduler.plan(frame, mobiles, ul_harq, management.announcements(), out);
        telemetry::record(&plan, frame, mobiles, out);
        mobiles.iter().for_each(|mobile| mobile.report_backlog(out));
        out.transmit(Burst {
            frequency_hz: config.frequency_hz,
            samples: transmitter.transmit(&plan, start),
        });
        if let Some(samples) = transmitter.transmit_lent(&plan, start) {
            out.transmit(Burst { frequency_hz: config.frequency_hz, samples });
        }
        receiver.expect(air, start);
    }

    /// Listens to the uplink, if that begins before `end`.
    pub fn listen(&self, end: Sample, out: &mut Outbox) {
        if let Some(span) = self.receiver.window(end) {
            out.listen(Window { frequency_hz: self.config.frequency_hz, span });
        }
    }

    pub fn shut_down(mut self, out: &mut Outbox) {
        self.mobiles.release_all(DropReason::PoweredOff, "the cell was powered off", out);
    }
}

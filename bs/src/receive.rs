//! Reads a frame's uplink: acknowledgements, bursts, reports and codes.

use dot16_access::{Air, Detail, Report};
use dot16_core::config::Direction;
use dot16_core::{NodeId, Trace};
use dot16_dsp::{Iq, IqBlock, Sample, to_db};
use dot16_fec::BurstDecoder;
use dot16_mac::{Item, Message, RequestKind, SEQUENCED_PDU_OVERHEAD, parse_burst};
use dot16_phy::numerology::UL_SYMBOLS;
use dot16_phy::ofdm::{Grid, Ofdm};
use dot16_phy::uplink::ranging::Detector;
use dot16_phy::uplink::{Ack, BurstReceiver, Measurement};

use crate::adaptation::Partition;
use crate::log::Log;
use crate::schedule::{Contender, Outcome, Owner, UlProcess};
use crate::service::Service;
use crate::station::{ACIDS, Station};

/// What is granted to a mobile that has said only that it has something: a voice packet, or a short message.
const FIRST_GRANT_BYTES: usize = 44 + SEQUENCED_PDU_OVERHEAD;

/// The uplink receiver's tables and buffers.
pub(crate) struct Listener {
    ofdm: Ofdm,
    /// For each subframe and antenna.
    grids: Vec<Vec<Grid>>,
    /// The noise and interference in each subframe.
    noise: Vec<f32>,
    bursts: BurstReceiver,
    decoder: BurstDecoder,
    detector: Detector,
    symbols: [Vec<Iq>; 2],
    snr: [Vec<f32>; 2],
}

impl Listener {
    pub fn new(air: &Air) -> Self {
        let info = air.dl.info();
        let grid = Grid::new(UL_SYMBOLS, info.numerology.bandwidth.tones());
        Self {
            ofdm: Ofdm::new(info.numerology),
            grids: vec![vec![grid; info.antennas.into()]; air.ul.subframes().end],
            noise: Vec::new(),
            bursts: BurstReceiver::new(),
            decoder: BurstDecoder::new(),
            detector: Detector::new(&air.ul),
            symbols: Default::default(),
            snr: Default::default(),
        }
    }

    fn load(&mut self, air: &Air, heard: &[IqBlock], start: Sample) {
        let numerology = air.ul.numerology();
        // Ranging aims the first path at the end of the prefix, and may miss by a little.
        let early = numerology.cp_len() / 4;
        self.noise.clear();
        for (subframe, grids) in self.grids.iter_mut().enumerate() {
            for (antenna, grid) in grids.iter_mut().enumerate() {
                for symbol in 0..UL_SYMBOLS {
                    let at = start + ((subframe * UL_SYMBOLS + symbol) * numerology.symbol_len()) as Sample;
                    self.ofdm.demodulate(heard, antenna, at, early, grid.symbol_mut(symbol));
                }
            }
            self.noise.push(air.ul.noise_floor(grids, subframe));
        }
    }

    /// Adds a transmission to its process, and gives its mean measurement and, if it decodes, its payload.
    fn read(&mut self, air: &Air, process: &mut UlProcess) -> Option<(Measurement, Option<Vec<u8>>)> {
        let ([symbols, more_symbols], [snr, more_snr]) = (&mut self.symbols, &mut self.snr);
        let (mut subframes, lrus) = (process.placement.subframes.clone(), process.placement.node.range());
        let (share, first) = (1.0 / subframes.len() as f32, subframes.next()?);
        let mut mean = self.bursts.read(&air.ul, &self.grids[first], first, lrus.clone(), symbols, snr);
        (mean.signal, mean.sinr) = (mean.signal * share, mean.sinr * share);
        for subframe in subframes {
            let part = self.bursts.read(
                &air.ul,
                &self.grids[subframe],
                subframe,
                lrus.clone(),
                more_symbols,
                more_snr,
            );
            symbols.append(more_symbols);
            snr.append(more_snr);
            mean.present |= part.present;
            (mean.signal, mean.sinr) = (mean.signal + part.signal * share, mean.sinr + part.sinr * share);
        }
        // A few weak pilots can pass for silence where combining is needed most, and silence adds next to nothing.
        process.soft.combine(process.sub_packet, symbols, snr);
        let payload = self.decoder.decode(&mut process.soft);
        (mean.present || payload.is_some()).then_some((mean, payload))
    }
}

impl Service {
    /// Reads the latest frame's uplink, whose first subframe begins at `start`.
    pub fn receive(&mut self, heard: &[IqBlock], start: Sample, log: &mut Log) {
        self.listener.load(&self.air, heard, start);
        self.read_acks(log);
        let mut processes = std::mem::take(&mut self.ul_processes);
        processes.sort_by_key(|process| process.placement.subframes.start);
        for process in processes.iter_mut().filter(|process| process.outcome.is_none()) {
            self.read_burst(process, log);
            let first = process.outcome.filter(|_| process.ie.persistent && process.transmissions <= 1);
            if let (Some(outcome), Some(station)) = (first, self.owner_of(process)) {
                station.observe_persistent(outcome, log);
            }
            if let Some(station) = self.owner_of(process).filter(|_| process.outcome != Some(Outcome::Absent))
            {
                station.rouse();
            }
            let held = self.owner_of(process).and_then(|station| station.ul.membership.as_mut());
            if let Some(held) = held.filter(|_| process.is_grouped && process.transmissions == 1) {
                held.confirmed = process.outcome != Some(Outcome::Absent);
            }
        }
        self.ul_processes = processes;
        self.read_reports();
        for detection in self.listener.detector.detect(self.number(), &self.listener.grids) {
            self.answer_code(&detection, log);
        }
    }

    /// A power per tone, in dB over the thermal noise that the DCD gives.
    pub fn level_db(&self, signal: f32) -> f32 {
        to_db(signal) - f32::from(self.air.profile.noise_dbm)
    }

    fn read_acks(&mut self, log: &mut Log) {
        let Listener { grids, noise, .. } = &self.listener;
        for station in self.roster.stations.values_mut() {
            if let Some(held) = &mut station.dl.persistent
                && let Some(channel) = held.awaited_channel()
            {
                let subframe = self.air.timing.answer(held.placement.subframes.start);
                match self.air.ul.read_ack(&grids[subframe], channel.into(), noise[subframe]) {
                    Ack::Ack => station.drop_persistent(Direction::Down, log),
                    _ => held.end(),
                }
            }
            for acid in 0..ACIDS {
                if let Some((subframe, channel)) = station.dl.processes[acid].as_ref().and_then(|p| p.awaits)
                {
                    let answer = self.air.ul.read_ack(&grids[subframe], channel.into(), noise[subframe]);
                    station.answer(acid, answer, self.config.air.max_retransmissions, log);
                }
            }
        }
    }

    fn read_reports(&mut self) {
        let (Listener { grids, noise, .. }, frame) = (&self.listener, self.number());
        let is_own = self.air.reports_own_partition(frame);
        for station in self.roster.stations.values_mut().filter(|station| !station.is_away(frame)) {
            let info = self.air.dl.info();
            for (word, (subframe, channel)) in
                self.air.feedback.detail_channels(station.slot, frame).enumerate()
            {
                let heard = self.air.ul.read_feedback(&grids[subframe], channel, noise[subframe]);
                let detail = heard.map(|feedback| Detail::from_bits(info, word, feedback.value));
                if let Some(detail) = detail.or_else(|| Detail::missing(info, word)) {
                    station.dl.link.details.report(info.mimo, detail);
                }
            }
            let Some((subframe, channel)) = self.air.feedback.channel(station.slot, frame) else { continue };
            let Some(feedback) = self.air.ul.read_feedback(&grids[subframe], channel, noise[subframe]) else {
                continue;
            };
            let report = Report::from_bits(feedback.value);
            station.dl.link.report(if is_own { Partition::Own } else { Partition::Shared }, report.sinr_db);
            if !is_own {
                station.ul.link.target.report(report.sinr_db);
            }
            if report.request {
                station.rouse();
                station.ul.wanted = station.ul.wanted.max(FIRST_GRANT_BYTES);
            }
        }
    }

    fn read_burst(&mut self, process: &mut UlProcess, log: &mut Log) {
        let counters = &mut log.status.ul_harq;
        let Some((measurement, payload)) = self.listener.read(&self.air, process) else {
            counters.nulls += u64::from(!process.is_probe);
            process.outcome = Some(Outcome::Absent);
            if let Some(station) = self.owner_of(process).filter(|_| !process.is_probe) {
                station.dl.link.observe_assignment(false);
            }
            return;
        };
        let (level_db, lrus) = (self.level_db(measurement.signal), process.placement.lrus());
        if let Some(station) = self.owner_of(process) {
            station.dl.link.observe_assignment(true);
            station.ul.link.measure(lrus, level_db, to_db(measurement.sinr));
            if let Some(at_limit) = process.at_limit.filter(|_| process.transmissions == 1) {
                station.ul.link.outer.observe(payload.is_some(), at_limit);
            }
        }
        let Some(payload) = payload else {
            counters.nacks += 1;
            counters.first_failed += u64::from(process.transmissions == 1);
            process.outcome = Some(Outcome::Failed);
            return;
        };
        counters.acks += 1;
        process.outcome = Some(Outcome::Decoded);
        log.capture(|| Trace::Pdus { uplink: true, bytes: payload.clone().into() });
        let (mobile, granted) = match &process.owner {
            Owner::Mobile(mobile) => (Some(*mobile), Some(process.granted)),
            Owner::Code(contender) => (self.identify(&payload, contender, log), None),
        };
        let Some(station) = mobile.and_then(|mobile| self.roster.stations.get_mut(&mobile)) else { return };
        station.last_heard = Some(self.frame);
        station.rouse();
        let pdus = station.take_burst(&payload, granted, (lrus, level_db));
        station.deliver(self.frame, log);
        if let Some(held) = station.ul.persistent.as_mut().filter(|_| process.ie.persistent && pdus == 0) {
            held.end();
        }
        let mobile = station.mobile;
        self.read_messages(mobile, log);
    }

    fn owner_of(&mut self, process: &UlProcess) -> Option<&mut Station> {
        match process.owner {
            Owner::Mobile(mobile) => self.roster.stations.get_mut(&mobile),
            Owner::Code(_) => None,
        }
    }

    /// A burst that answers a code begins with a bandwidth request that names its mobile, or is an RNG-REQ.
    fn identify(&mut self, payload: &[u8], contender: &Contender, log: &mut Log) -> Option<NodeId> {
        match parse_burst(payload).next()?.ok()? {
            Item::Request(request) => self.roster.mobile_of(request.cid),
            Item::Pdu(pdu) => {
                let message = Message::decode(pdu.whole()?).ok()?;
                if let Message::RngReq(request) = &message {
                    log.received(&message, pdu.cid, request.mac_address.map(NodeId::from_address));
                    self.apply(request, contender, log);
                }
                None
            }
        }
    }
}

impl Station {
    /// Takes in a decoded burst: its PDUs, and what it says of the backlog. No request means that none is left.
    ///
    /// `granted` is the count of granted bytes as of that burst, if it was granted to the mobile by name.
    /// Returns how many PDUs it held.
    fn take_burst(&mut self, payload: &[u8], granted: Option<u64>, (lrus, level_db): (usize, f32)) -> usize {
        let arrivals = self.context.connections.accept(payload);
        let mut backlog = 0;
        for request in arrivals.requests {
            match request.kind {
                RequestKind::WithPower { half_dbm } => {
                    let headroom_db = self.context.max_power_dbm - f32::from(half_dbm) / 2.0;
                    self.ul.link.report_headroom(lrus, level_db, headroom_db);
                    backlog += request.bytes as usize;
                }
                RequestKind::Aggregate | RequestKind::Incremental => backlog += request.bytes as usize,
            }
        }
        let (is_named, granted) = (granted.is_some(), granted.unwrap_or(self.ul.granted));
        if granted >= self.ul.reported_at {
            let polled = if self.ul.polled { self.ul.wanted } else { 0 };
            self.ul.wanted =
                backlog.saturating_sub(self.ul.granted.saturating_sub(granted) as usize).max(polled);
            self.ul.reported_at = granted;
            self.ul.starved = backlog > 0 && arrivals.pdus == 0 && is_named;
        }
        arrivals.pdus
    }
}

//! Everything that a parent keeps for one relay.

use dot16_core::relay::{LinkStatus, RelayEvent, ZoneConfig, ZoneStatus};
use dot16_core::{Body, Event, NodeId};
use dot16_dsp::{from_db, to_db};
use dot16_mac::Message;
use dot16_mac::message::{RangingStatus, RngReq, RngRsp};
use dot16_phy::aas::{BURSTS, Iuc, PARTITIONS, Zone};

use super::adapt::Adaptation;
use super::harq::{HarqReceiver, HarqSender};
use super::journal::Journal;
use super::lease::{Lease, State};
use super::mask::{mask_of, partitions};
use super::settings::Settings;
use super::tunnel::{Arrival, Tunnel};

/// The weight of a frame in the averages of the load and of the errors that are reported.
const SMOOTHING: f32 = 0.1;
/// After so many corrections, ranging goes by the averages: in fast fading no single frame is on target.
const MAX_CONTINUED: u8 = 3;

#[derive(Default)]
pub(super) struct Burst {
    pub adaptation: Adaptation,
    pub sender: HarqSender,
    pub receiver: HarqReceiver,
    /// Whether each uplink process's last transmission was decoded.
    pub decoded: [bool; 2],
    /// Its partitions as last logged.
    logged: u32,
}

/// How far an uplink is off.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Offsets {
    pub time_us: f32,
    pub frequency_hz: f32,
}

/// The load of one direction.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Load {
    /// Bytes offered in this frame.
    pub offered: usize,
    /// Bytes a frame, of late.
    pub rate: f32,
    pub backlog: usize,
}

pub(super) struct Link {
    /// Its ULA and traffic preamble.
    pub preamble: u8,
    /// That of its first ULA message.
    pub token: Option<u8>,
    /// Who it is, once ranging has succeeded.
    pub relay: Option<NodeId>,
    pub leases: [Lease; PARTITIONS],
    pub bursts: [Option<Burst>; BURSTS],
    pub tunnel: Tunnel,
    /// The last frame in which it was heard.
    pub heard: u32,
    /// The frame in which the partitions of its last DLA message 2 open.
    pub opens_at: u32,
    pub latest: Offsets,
    recent: Offsets,
    /// RNG_REQs in a row that were answered with "continue".
    continued: u8,
    pub down: Load,
    pub up: Load,
    /// Whether it needs more partitions than it has.
    pub cramped: bool,
    /// The last frame in which it needed all that it has.
    pub busy: u32,
}

impl Link {
    pub fn new(preamble: u8, tunnel: Tunnel, frame: u32) -> Self {
        Self {
            preamble,
            token: None,
            relay: None,
            leases: Default::default(),
            bursts: Default::default(),
            tunnel,
            heard: frame,
            opens_at: 0,
            latest: Offsets::default(),
            recent: Offsets::default(),
            continued: 0,
            down: Load::default(),
            up: Load::default(),
            cramped: false,
            busy: frame,
        }
    }

    /// The partitions whose leases pass `test`.
    pub fn mask(&self, test: impl Fn(&Lease) -> bool) -> u32 {
        mask_of(&self.leases, test)
    }

    /// The open partitions of a burst.
    pub fn open(&self, burst: usize) -> u32 {
        self.mask(|lease| lease.state == State::Open && usize::from(lease.burst) == burst)
    }

    /// The first burst's adaptation.
    pub fn adaptation(&self) -> Option<&Adaptation> {
        self.bursts.iter().flatten().next().map(|burst| &burst.adaptation)
    }

    /// The first burst's DIUC and UIUC.
    pub fn iucs(&self) -> (Iuc, Iuc) {
        self.adaptation().map(|adaptation| (adaptation.diuc, adaptation.uiuc())).unwrap_or_default()
    }

    pub fn measured(&mut self, offsets: Offsets) {
        self.latest = offsets;
        self.recent.time_us += SMOOTHING * (offsets.time_us - self.recent.time_us);
        self.recent.frequency_hz += SMOOTHING * (offsets.frequency_hz - self.recent.frequency_hz);
    }

    /// Starts the bursts that have gained their first partition, and ends those that have lost their last.
    pub fn follow_leases(&mut self, status: &mut ZoneStatus, journal: &mut Journal) {
        for index in 0..BURSTS {
            let open = self.open(index);
            if open != 0 && self.bursts[index].is_none() {
                let adaptation = self.adaptation().cloned().unwrap_or_default();
                self.bursts[index] = Some(Burst { adaptation, ..Burst::default() });
            }
            if let (Some(relay), Some(burst)) = (self.relay, &mut self.bursts[index])
                && std::mem::replace(&mut burst.logged, open) != open
            {
                let partitions = partitions(open).collect();
                journal.event(RelayEvent::Grant { relay, burst: index as u8, partitions });
            }
            if let Some(burst) = self.bursts[index].take_if(|_| open == 0) {
                burst.sender.close(&mut self.tunnel, &mut status.dl_harq);
            }
        }
    }

    /// Frees all its partitions.
    pub fn vacate(&mut self, status: &mut ZoneStatus, journal: &mut Journal) {
        self.leases = Default::default();
        self.follow_leases(status, journal);
    }

    /// Passes on what has come up the tunnel, and brings the load up to date.
    pub fn serve(&mut self, config: &ZoneConfig, zone: &Zone, journal: &mut Journal) {
        while let Some(arrival) = self.tunnel.pop() {
            match (arrival, self.relay) {
                (Arrival::Message(Message::RngReq(request)), _) => {
                    self.range(&request, config, zone, journal)
                }
                (Arrival::Backlog(bytes), _) => self.up.backlog = bytes as usize,
                (Arrival::Mail(peer, body), Some(relay)) => {
                    journal.output.send(peer, journal.now, Body::Relayed { relay, body: Box::new(body) });
                }
                _ => {}
            }
        }
        journal.report(self.tunnel.take_dropped());
        self.down.backlog = self.tunnel.backlog();
        self.up.backlog = self.up.backlog.saturating_sub(self.up.offered);
        for load in [&mut self.down, &mut self.up] {
            load.rate += SMOOTHING * (std::mem::take(&mut load.offered) as f32 - load.rate);
        }
    }

    /// Answers RNG_REQ with RNG_RSP2.
    fn range(&mut self, request: &RngReq, config: &ZoneConfig, zone: &Zone, journal: &mut Journal) {
        let (Some(address), Some(adaptation)) = (request.mac_address, self.adaptation()) else { return };
        let Offsets { time_us, frequency_hz } =
            if self.continued < MAX_CONTINUED { self.latest } else { self.recent };
        let excess_db = adaptation.ul_sinr_db - adaptation.ul_target_db();
        let powered = excess_db < 6.0 && (excess_db > -6.0 || !adaptation.has_headroom());
        let mut response = RngRsp::default();
        let (peer, cid) = (NodeId::from_address(address), self.tunnel.basic_cid());
        if time_us.abs() < config.dt_us && frequency_hz.abs() < config.df_hz && powered {
            response.status = RangingStatus::Success;
            (response.basic_cid, response.primary_cid) = (Some(cid), Some(cid.primary()));
            response.profile = Settings::of(config).to_bytes();
            if self.relay.replace(peer).is_some() {
                self.tunnel.open();
            }
        } else {
            response.status = RangingStatus::Continue;
            response.timing_adjust =
                (time_us * 1e-6 * zone.numerology.bandwidth.sample_rate() as f32).round() as i32;
            response.frequency_adjust = -frequency_hz.round() as i32;
            response.power_adjust = if powered { 0 } else { (-4.0 * excess_db) as i8 };
        }
        self.continued = if response.basic_cid.is_some() { 0 } else { self.continued.saturating_add(1) };
        let (peer, cid) = (Some(peer), cid.0);
        journal.output.log(journal.now, Event::MessageReceived { message: "RNG-REQ".into(), cid, peer });
        journal.output.log(journal.now, Event::MessageSent { message: "RNG-RSP".into(), cid, peer });
        self.tunnel.send(&Message::RngRsp(response));
    }

    /// Its status, if it is in service, given the nominal power of a partition.
    pub fn status(&self, partition_mw: f32) -> Option<LinkStatus> {
        let open = self.leases.iter().filter(|lease| lease.state == State::Open);
        let adaptation = self.adaptation().cloned().unwrap_or_default();
        Some(LinkStatus {
            relay: self.relay?,
            open: std::array::from_fn(|burst| self.open(burst)),
            diuc: adaptation.diuc.index(),
            uiuc: adaptation.uiuc().index(),
            dl_power_dbm: to_db(partition_mw * open.map(|lease| from_db(lease.dl_power_db)).sum::<f32>()),
            ul_sinr_db: adaptation.ul_sinr_db,
            ul_power_error_db: adaptation.ul_sinr_db - adaptation.ul_target_db(),
            timing_error_us: self.recent.time_us,
            frequency_error_hz: self.recent.frequency_hz,
            queued_bytes: self.tunnel.queued_bytes() as u32,
        })
    }
}

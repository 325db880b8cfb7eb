//! A parent's end of the relay zone.

use dot16_core::config::CellConfig;
use dot16_core::relay::{RelayEvent, ZoneConfig, ZoneStatus};
use dot16_core::{Body, Burst, CellStatus, Command, Core, DropReason, Input, NodeId, Output, Status, Window};
use dot16_dsp::{IqBlock, Sample, from_db};
use dot16_fec::BurstDecoder;
use dot16_phy::aas::{ControlDecoder, Dla, Estimator, PARTITIONS, Place, Zone};
use dot16_phy::ofdm::{Grid, Ofdm};

use super::journal::Journal;
use super::lease::State;
use super::link::Link;
use super::tunnel::discarded;
use super::{access, downlink, grants, uplink};

/// Silent frames after which a relay's partitions are free. It gives them up sooner.
const VACATE_FRAMES: u32 = 20;
/// Silent frames after which a relay is forgotten. It gives up its parent sooner.
const RELEASE_FRAMES: u32 = 100;
/// Silent frames after which a relay that has not completed its entry is.
const ABANDON_FRAMES: u32 = 12;

/// The relays that share one group of partitions.
pub(super) struct Group {
    pub index: u8,
    pub links: Vec<Link>,
    /// The messages for the next frame's access partition.
    pub answers: Vec<Dla>,
    /// The noise and interference in each partition, as last measured.
    pub noise: [f32; PARTITIONS],
    /// For how many frames each partition's relays have been too alike to share it.
    pub crowded: [u8; PARTITIONS],
}

/// The parent's radio, receivers and counters, which all groups use.
pub(super) struct Site {
    pub config: ZoneConfig,
    pub zone: Zone,
    pub cell_id: u8,
    pub antennas: usize,
    /// The nominal power of a tone.
    pub tone_mw: f32,
    pub estimator: Estimator,
    pub control: ControlDecoder,
    pub decoder: BurstDecoder,
    pub status: ZoneStatus,
}

impl Site {
    pub fn place(&self, group: u8, partition: u8) -> Place {
        Place { cell_id: self.cell_id, group, partition }
    }
}

/// A parent's relay zone, without its cell.
///
/// As a [`Core`] it takes [`Body::Relayed`] mail and power commands, and its status holds only the zone's.
pub struct Master {
    site: Site,
    groups: Vec<Group>,
    frequency_hz: f64,
    capture: bool,
    ofdm: Ofdm,
    sent: Vec<Grid>,
    heard: Vec<Grid>,
    /// The frame whose uplink zone it is listening to.
    listening: Option<u32>,
    powered: bool,
}

impl Master {
    /// The zone of `cell`; `None` if it has none, or its frame cannot hold it.
    pub fn new(cell: &CellConfig) -> Option<Self> {
        let config = cell.relay_zone.clone()?;
        let zone = Zone::new(cell.numerology, config.narrow_slots)?;
        let antennas = usize::from(cell.antennas.clamp(1, 8));
        let group = |index| Group {
            index,
            links: Vec::new(),
            answers: Vec::new(),
            noise: [1.0; PARTITIONS],
            crowded: [0; PARTITIONS],
        };
        Some(Self {
            groups: (0..zone.groups() as u8).map(group).collect(),
            frequency_hz: cell.frequency_hz,
            capture: cell.tracing.capture,
            ofdm: Ofdm::new(cell.numerology),
            sent: zone.downlink.grids(antennas),
            heard: zone.uplink.grids(antennas),
            listening: None,
            powered: true,
            site: Site {
                config,
                zone,
                cell_id: cell.cell_id,
                antennas,
                tone_mw: from_db(cell.power_dbm) / cell.numerology.bandwidth.tones() as f32,
                estimator: Estimator::uplink(),
                control: ControlDecoder::default(),
                decoder: BurstDecoder::new(),
                status: ZoneStatus::default(),
            },
        })
    }

    fn frame_len(&self) -> Sample {
        self.site.zone.numerology.bandwidth.frame_len() as Sample
    }

    /// Whether `block` was heard in the zone's window.
    pub(super) fn owns(&self, block: &IqBlock) -> bool {
        let start = |frame| self.site.zone.uplink.span(Sample::from(frame) * self.frame_len()).start;
        self.listening.is_some_and(|frame| block.start == start(frame))
    }

    fn links(&self) -> impl Iterator<Item = &Link> {
        self.groups.iter().flat_map(|group| &group.links)
    }

    /// The zone's state and counters.
    pub(super) fn zone_status(&self) -> ZoneStatus {
        let partition_mw = self.site.tone_mw * self.site.zone.downlink.width() as f32;
        let mut links: Vec<_> = self.links().filter_map(|link| link.status(partition_mw)).collect();
        links.sort_by_key(|link| link.relay);
        let used_by = |relays: usize| {
            let users = |group: &Group, partition: usize| {
                group.links.iter().filter(|link| link.leases[partition].state == State::Open).count()
            };
            let count =
                |group| (0..PARTITIONS).filter(|&partition| users(group, partition) >= relays).count() as u32;
            self.groups.iter().map(count).sum()
        };
        ZoneStatus {
            connected: links.len() as u32,
            partitions: used_by(1),
            shared_partitions: used_by(2),
            links,
            ..self.site.status.clone()
        }
    }

    fn tunnel(&mut self, relay: NodeId, from: NodeId, body: Body, journal: &mut Journal) {
        let mut links = self.groups.iter_mut().flat_map(|group| &mut group.links);
        match links.find(|link| link.relay == Some(relay)) {
            Some(link) => link.down.offered += link.tunnel.push(from, &body),
            None => journal.report(discarded(body, DropReason::NoRoute)),
        }
    }

    /// Forgets the relays for which `why` gives a reason.
    fn release(
        &mut self,
        cause: DropReason,
        journal: &mut Journal,
        why: impl Fn(&Link) -> Option<&'static str>,
    ) {
        for group in &mut self.groups {
            for link in group.links.extract_if(.., |link| why(link).is_some()) {
                if let (Some(relay), Some(reason)) = (link.relay, why(&link)) {
                    journal.event(RelayEvent::RelayReleased { relay, reason: reason.into() });
                }
                journal.report(link.tunnel.close(cause));
            }
        }
    }

    fn listen(&mut self, heard: &[IqBlock], journal: &mut Journal) {
        let (frame, start) = (journal.frame, Sample::from(journal.frame) * self.frame_len());
        self.site.zone.uplink.demodulate(&mut self.ofdm, heard, start, &mut self.heard);
        for group in &mut self.groups {
            for link in group.links.iter_mut().filter(|link| frame == link.heard + VACATE_FRAMES) {
                link.vacate(&mut self.site.status, journal);
            }
            uplink::listen(group, &mut self.site, &self.heard, journal);
            access::listen(group, &mut self.site, &self.heard, journal);
            group.links.iter_mut().for_each(|link| link.serve(&self.site.config, &self.site.zone, journal));
        }
        let present: Vec<_> =
            self.links().filter(|link| link.heard == frame).filter_map(|link| link.relay).collect();
        self.release(DropReason::LinkLost, journal, |link| match (link.relay, frame - link.heard) {
            (None, ABANDON_FRAMES..) | (_, RELEASE_FRAMES..) => Some("not heard"),
            (Some(relay), 1..) if present.contains(&relay) => Some("entered again"),
            _ => None,
        });
    }

    fn send(&mut self, journal: &mut Journal) {
        self.sent.iter_mut().for_each(Grid::clear);
        for group in &mut self.groups {
            grants::plan(group, &self.site, journal.frame);
            downlink::send(group, &mut self.site, &mut self.sent, journal);
        }
        let start = Sample::from(journal.frame) * self.frame_len();
        let samples = self.site.zone.downlink.modulate(&mut self.ofdm, &self.sent, start);
        journal
            .output
            .bursts
            .extend(samples.map(|samples| Burst { frequency_hz: self.frequency_hz, samples }));
    }
}

impl Core for Master {
    fn step(&mut self, input: Input) -> Output {
        let mut output = Output::default();
        // A round begins in a gap, so its middle is safely within its frame.
        let frame = (input.span.start.midpoint(input.span.end) / self.frame_len()).max(0);
        let mut journal = Journal {
            output: &mut output,
            now: input.span.start,
            frame: frame as u32,
            capture: self.capture,
        };
        if let Some(frame) = self.listening.take() {
            self.listen(&input.heard, &mut Journal { frame, output: journal.output, ..journal });
        }
        for mail in input.mail {
            match mail.body {
                Body::Relayed { relay, body } => self.tunnel(relay, mail.peer, *body, &mut journal),
                Body::Command(Command::PowerOn) => self.powered = true,
                Body::Command(Command::PowerOff) => {
                    self.powered = false;
                    self.groups.iter_mut().for_each(|group| group.answers.clear());
                    self.release(DropReason::PoweredOff, &mut journal, |_| Some("powered off"));
                }
                _ => {}
            }
        }
        let (zone, start) = (&self.site.zone, frame * self.frame_len());
        let (down, up) = (zone.downlink.span(start), zone.uplink.span(start));
        if self.powered && input.span.contains(&down.start) {
            self.send(&mut journal);
        } else if self.powered && input.span.contains(&up.start) {
            self.listening = Some(journal.frame);
            output.windows.push(Window { frequency_hz: self.frequency_hz, span: up });
        }
        output
    }

    fn status(&self) -> Status {
        Status::Cell(CellStatus {
            on_air: self.powered,
            relay_zone: Some(self.zone_status()),
            ..CellStatus::default()
        })
    }
}

//! The order of a frame in a parent's relay zone: read the uplink, take the mail, plan and send the downlink.

use dot16_core::config::CellConfig;
use dot16_core::relay::{RelayEvent, ZoneStatus};
use dot16_core::{
    Body, Burst, CellStatus, Command, Core, Dbm, DropReason, FrameCount, Input, Output, Relayed, Signalling,
    Status, Window,
};
use dot16_dsp::{IqBlock, Sample};
use dot16_phy::aas::{Dla, Zone};
use dot16_phy::numerology::PRU_TONES;
use dot16_relay_link::Outbox;

use super::context::{RelayContext, Role};
use super::group::{Group, Round};
use super::phy::{Receiver, Transmitter};
use super::spread::spread;
use super::station::{Station, home_of};
use super::table::RelayTable;

/// Silent frames after which a relay is forgotten. It gives up its parent sooner.
const RELEASE_FRAMES: u32 = 100;
/// Silent frames after which a relay that has not completed its entry is.
const ABANDON_FRAMES: u32 = 12;
/// Frames for which a parent says that it has started. Later, a relay that it had has given it up anyway.
const NOTICE_FRAMES: u32 = 80;
const MAX_ANTENNAS: u8 = 8;

/// A parent's relay zone, without its cell.
///
/// As a [`Core`] it takes [`Body::Relayed`] mail and power commands, and its status holds only the zone's.
pub struct RelayZone {
    zone: Zone,
    frequency_hz: f64,
    capture: bool,
    powered: bool,
    /// The frame whose uplink zone it is listening to.
    listening: Option<FrameCount>,
    /// Whether the downlink that it has just planned leaves each PRU idle.
    idle_prus: Option<Vec<bool>>,
    /// Its first frame since it was powered on.
    started: Option<FrameCount>,
    /// By relay number.
    stations: RelayTable<Station>,
    groups: Vec<Group>,
    receiver: Receiver,
    transmitter: Transmitter,
    counters: ZoneStatus,
}

impl RelayZone {
    /// The zone of `cell`; `None` if it has none, or its frame cannot hold it.
    pub fn new(cell: &CellConfig) -> Option<Self> {
        let config = cell.relay_zone.as_ref()?;
        let zone = Zone::new(cell.numerology, config.narrow_slots)?;
        let antennas = usize::from(cell.antennas.clamp(1, MAX_ANTENNAS));
        Some(Self {
            frequency_hz: cell.frequency_hz,
            capture: cell.tracing.capture,
            powered: true,
            listening: None,
            idle_prus: None,
            started: None,
            stations: RelayTable::default(),
            groups: (0..zone.groups() as u8)
                .map(|index| Group::new(index, config, &zone, antennas))
                .collect(),
            receiver: Receiver::new(&zone, cell.cell_id, antennas),
            transmitter: Transmitter::new(&zone, cell.cell_id, antennas, Dbm(cell.power_dbm)),
            counters: ZoneStatus::default(),
            zone,
        })
    }

    fn frame_len(&self) -> Sample {
        self.zone.numerology.bandwidth.frame_len() as Sample
    }

    fn frame_start(&self, frame: FrameCount) -> Sample {
        Sample::from(frame.0) * self.frame_len()
    }

    /// Whether `block` was heard in the zone's window.
    pub(crate) fn owns(&self, block: &IqBlock) -> bool {
        self.listening
            .is_some_and(|frame| block.start == self.zone.uplink.span(self.frame_start(frame)).start)
    }

    /// Whether each PRU is idle in the downlink zone, if its last step planned one.
    pub(crate) fn take_idle_prus(&mut self) -> Option<Vec<bool>> {
        self.idle_prus.take()
    }

    /// The zone's state and counters.
    pub(crate) fn zone_status(&self) -> ZoneStatus {
        let partition_mw = self.transmitter.partition_mw();
        let status = |(number, station): (_, &Station)| {
            let power: f32 = self.groups.iter().map(|group| group.beam_power(number)).sum();
            let (home, relay) = home_of(number);
            self.groups[home].status(relay, Dbm::from_milliwatts(partition_mw * power), station.tunnel())
        };
        let mut links: Vec<_> = self.stations.iter().filter_map(status).collect();
        links.sort_by_key(|link| link.relay);
        let used_by = |relays| self.groups.iter().map(|group| group.partitions_used_by(relays)).sum();
        ZoneStatus {
            connected: links.len() as u32,
            partitions: used_by(1),
            shared_partitions: used_by(2),
            links,
            ..self.counters.clone()
        }
    }

    fn receive(&mut self, heard: &[IqBlock], frame: FrameCount, outbox: Outbox) {
        self.receiver.demodulate(&self.zone.uplink, heard, self.frame_start(frame));
        let Self { zone, stations, counters, groups, receiver, .. } = self;
        let mut round = Round { zone, frame, stations, counters, outbox };
        groups.iter_mut().for_each(|group| group.receive(receiver, &mut round));
        groups.iter_mut().for_each(|group| group.end_uplink(&mut round));
        round.stations.preambles().into_iter().for_each(|number| spread(number, groups, &mut round));
    }

    fn release_silent(&mut self, frame: FrameCount, outbox: &mut Outbox) {
        let present: Vec<_> =
            self.relays().filter(|it| it.silence(frame) == 0).filter_map(RelayContext::id).collect();
        self.release(DropReason::LinkLost, outbox, |it| match (it.id(), it.silence(frame)) {
            (None, ABANDON_FRAMES..) | (_, RELEASE_FRAMES..) => Some("not heard"),
            (Some(relay), 1..) if present.contains(&relay) => Some("entered again"),
            _ => None,
        });
    }

    /// Each relay, in the group that it entered.
    fn relays(&self) -> impl Iterator<Item = &RelayContext> {
        self.groups.iter().flat_map(Group::relays).filter(|it| it.role() == Role::Home)
    }

    /// Forgets the relays for which `why` gives a reason.
    fn release(
        &mut self,
        cause: DropReason,
        outbox: &mut Outbox,
        why: impl Fn(&RelayContext) -> Option<&'static str>,
    ) {
        let released: Vec<_> =
            self.relays().filter_map(|it| Some((it.number(), it.id(), why(it)?))).collect();
        for (number, id, reason) in released {
            self.groups.iter_mut().for_each(|group| group.remove(number));
            if let Some(relay) = id {
                outbox.event(RelayEvent::RelayReleased { relay, reason: reason.into() });
                outbox.report([Body::Signalling(Signalling::RelayLost(relay))]);
            }
            self.stations.remove(number).close(cause, outbox);
        }
    }

    fn take_mail(&mut self, body: Body, outbox: &mut Outbox) {
        match body {
            Body::Relayed(Relayed { source, destination, payload }) => {
                let number = self.relays().find(|it| it.id() == Some(destination)).map(RelayContext::number);
                match number {
                    Some(number) => self.stations[number].push(source, &payload, outbox),
                    None => outbox.report(payload.discarded(DropReason::NoRoute)),
                }
            }
            Body::Command(Command::PowerOn) => self.powered = true,
            Body::Command(Command::PowerOff) => {
                (self.powered, self.started) = (false, None);
                self.groups.iter_mut().for_each(Group::power_off);
                self.release(DropReason::PoweredOff, outbox, |_| Some("powered off"));
            }
            Body::Command(Command::Configure(change)) => {
                change.power_dbm.into_iter().for_each(|power| self.transmitter.set_power(Dbm(power)));
            }
            _ => {}
        }
    }

    fn transmit(&mut self, frame: FrameCount, outbox: Outbox) -> Option<Burst> {
        let started = *self.started.get_or_insert(frame);
        let age = frame.since(started);
        let notice = (started.0 > 0 && age < NOTICE_FRAMES).then_some(Dla::Started { age: age as u8 });
        let Self { zone, stations, counters, groups, .. } = self;
        stations.iter_mut().for_each(|(_, station)| station.tunnel_mut().tick(frame));
        let mut round = Round { zone, frame, stations, counters, outbox };
        let plans: Vec<_> = groups.iter_mut().map(|group| group.plan(notice, &mut round)).collect();
        let idle: Vec<_> = plans.iter().flat_map(|plan| plan.beams.iter().map(Vec::is_empty)).collect();
        let prus = idle.chunks(PRU_TONES / self.zone.downlink.width());
        self.idle_prus = Some(prus.map(|partitions| !partitions.contains(&false)).collect());
        let samples = self.transmitter.transmit(&plans, self.frame_start(frame))?;
        Some(Burst { frequency_hz: self.frequency_hz, samples })
    }
}

impl Core for RelayZone {
    fn step(&mut self, input: Input) -> Output {
        let mut output = Output::default();
        let now = input.span.start;
        if let Some(frame) = self.listening.take() {
            self.receive(&input.heard, frame, Outbox::new(&mut output, now, self.capture));
            self.release_silent(frame, &mut Outbox::new(&mut output, now, self.capture));
        }
        for mail in input.mail {
            self.take_mail(mail.body, &mut Outbox::new(&mut output, now, self.capture));
        }
        // A round begins in a gap, so its middle is safely within its frame.
        let frame = FrameCount((now.midpoint(input.span.end) / self.frame_len()).max(0) as u32);
        let downlink = self.zone.downlink.span(self.frame_start(frame));
        let uplink = self.zone.uplink.span(self.frame_start(frame));
        if self.powered && input.span.contains(&downlink.start) {
            let burst = self.transmit(frame, Outbox::new(&mut output, now, self.capture));
            output.bursts.extend(burst);
        } else if self.powered && input.span.contains(&uplink.start) {
            self.listening = Some(frame);
            output.windows.push(Window { frequency_hz: self.frequency_hz, span: uplink });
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

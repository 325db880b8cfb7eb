//! The traffic partitions as a parent hears them: who is there, what they report and what they send.

use dot16_core::Signal;
use dot16_core::relay::{RelayEvent, ZoneConfig, ZoneStatus};
use dot16_dsp::to_db;
use dot16_fec::BurstDecoder;
use dot16_phy::aas::cqich::{self, Headroom, PowerCommand};
use dot16_phy::aas::{
    BURSTS, Drift, Iuc, PARTITIONS, Pattern, Signature, Symbols, Tile, Weights, sharing_loss_db,
};
use dot16_phy::ofdm::Grid;

use super::adapt::dl_step_db;
use super::downlink::TRAFFIC_POWER_DB;
use super::grants;
use super::journal::Journal;
use super::lease::State;
use super::link::{Link, Offsets};
use super::mask::partitions;
use super::master::{Group, Site};

/// The most that nulling the others may cost any relay in a partition, for one more to be let in.
const MAX_SHARING_LOSS_DB: f32 = 5.0;
/// Relays that have moved until it costs this much for so many frames are parted.
const PARTING_LOSS_DB: f32 = 9.0;
const PARTING_FRAMES: u8 = 4;
/// A relay leaves a shared partition in which its beam has been far too weak for so many frames.
const STARVED_FRAMES: u8 = 12;
/// Frames before a refused probe is tried again.
const REFUSAL_FRAMES: u32 = 400;
/// The first power of a beam over the nominal power of a tone, before its loop has said anything.
const FIRST_DL_POWER_DB: f32 = -3.0;
const MIN_DL_POWER_DB: f32 = -70.0;

/// What one partition shows of one relay.
enum Sighting<'a> {
    Absent,
    Probe(Signature),
    Open(Box<Stream<'a>>),
}

struct Stream<'a> {
    signature: Signature,
    tile: Tile<'a>,
    combiner: Weights,
    word: u8,
}

impl<'a> Sighting<'a> {
    fn stream(&self) -> Option<&Stream<'a>> {
        if let Self::Open(stream) = self { Some(stream) } else { None }
    }
}

type Sightings<'a> = [Sighting<'a>; PARTITIONS];

pub(super) fn listen(group: &mut Group, site: &mut Site, grids: &[Grid], journal: &mut Journal) {
    let (frame, pattern) = (journal.frame, site.zone.uplink.clone());
    let mut sightings: Vec<Sightings> =
        group.links.iter().map(|_| std::array::from_fn(|_| Sighting::Absent)).collect();
    for partition in 1..PARTITIONS {
        sight(group, site, &pattern, partition, grids, frame, &mut sightings);
    }
    for (link, sightings) in group.links.iter_mut().zip(&mut sightings) {
        observe(link, &pattern, sightings, frame);
        link.follow_leases(&mut site.status, journal);
    }
    for partition in 1..PARTITIONS {
        judge(group, site, partition, journal);
    }
    let ceilings: [f32; PARTITIONS] = std::array::from_fn(|partition| ceiling_db(group, partition));
    for (link, sightings) in group.links.iter_mut().zip(&sightings) {
        for burst in 0..BURSTS {
            read_data(link, burst, sightings, &site.config, &mut site.decoder, &mut site.status, journal);
            read_cqich(link, burst, sightings, &ceilings, site, journal);
        }
    }
}

/// The most power that each beam in a partition may have, over the nominal power of a tone.
pub(super) fn ceiling_db(group: &Group, partition: usize) -> f32 {
    let beams = group.links.iter().filter(|link| link.leases[partition].state == State::Open).count();
    TRAFFIC_POWER_DB - to_db(beams.max(1) as f32)
}

/// Finds the relays in one partition, and separates those that may have it open. A probe needs no null.
fn sight<'a>(
    group: &mut Group,
    site: &mut Site,
    pattern: &'a Pattern,
    partition: usize,
    grids: &[Grid],
    frame: u32,
    sightings: &mut [Sightings<'a>],
) {
    let watched: Vec<_> =
        group.links.iter().enumerate().filter(|(_, link)| link.leases[partition].watched()).collect();
    if watched.is_empty() {
        return;
    }
    let place = site.place(group.index, partition as u8);
    let preambles: Vec<u8> = watched.iter().map(|(_, link)| link.preamble).collect();
    let sounding = site.estimator.sound(pattern, place, &preambles, grids);
    let (mut senders, mut signatures) = (Vec::new(), Vec::new());
    for (&(index, link), &signature) in watched.iter().zip(&sounding.signatures) {
        if signature.present(sounding.noise) {
            sightings[index][partition] = Sighting::Probe(signature);
            if link.leases[partition].may_be_open() && frame >= link.opens_at {
                senders.push((index, link.preamble));
                signatures.push(signature);
            }
        }
    }
    let noise = sounding.noise * sounding.penalty;
    let combiners = Weights::separate(&signatures, noise);
    for (((index, preamble), signature), combiner) in senders.into_iter().zip(signatures).zip(combiners) {
        let tile = Tile::combine(pattern, place, preamble, &combiner, grids);
        if let Some(word) = tile.cqich(&combiner) {
            sightings[index][partition] =
                Sighting::Open(Box::new(Stream { signature, tile, combiner, word }));
        }
    }
    group.noise[partition] = noise;
}

/// Brings a link's leases, timing and frequency up to date, and takes the frequency error out of its streams.
fn observe(link: &mut Link, pattern: &Pattern, sightings: &mut Sightings, frame: u32) {
    // A lone preamble could be noise, and must not turn an outage into news that partitions have closed.
    if frame < link.opens_at || sightings.iter().all(|sighting| sighting.stream().is_none()) {
        return;
    }
    link.heard = frame;
    let open = link.leases.iter().filter(|lease| lease.state == State::Open);
    let (count, sum) = open.fold((0.0, 0.0), |(count, sum), lease| (count + 1.0, sum + lease.dl_power_db));
    let dl_power_db = if count > 0.0 { sum / count } else { FIRST_DL_POWER_DB };
    let (mut drift, mut delay, mut power) = (Drift::default(), 0.0, 0.0);
    for (lease, sighting) in link.leases.iter_mut().zip(&*sightings).filter(|(lease, _)| lease.watched()) {
        if lease.state != State::Open {
            lease.dl_power_db = dl_power_db;
        }
        match sighting {
            Sighting::Absent => lease.observe(State::Closed),
            Sighting::Probe(signature) => {
                lease.signature = Some(*signature);
                lease.observe(State::Probing);
            }
            Sighting::Open(stream) => {
                (lease.signature, lease.sinr_db) = (Some(stream.signature), stream.combiner.sinr_db());
                lease.observe(State::Open);
                drift.add_pilots(&stream.tile, &stream.combiner);
                drift.add_cqich(&stream.tile, &stream.combiner, stream.word);
                delay += stream.signature.delay_us() * stream.signature.power();
                power += stream.signature.power();
            }
        }
    }
    let radians = drift.radians(pattern);
    link.measured(Offsets { time_us: delay / power, frequency_hz: pattern.frequency_hz(radians) });
    for sighting in sightings {
        if let Sighting::Open(stream) = sighting {
            stream.tile.derotate(radians);
        }
    }
}

/// Decides on a partition's probes, and parts relays that the array no longer tells apart.
fn judge(group: &mut Group, site: &mut Site, partition: usize, journal: &mut Journal) {
    let loss_db = |group: &Group, newcomer: Option<usize>| {
        let sharing = |&(index, link): &(usize, &Link)| {
            link.leases[partition].wanted == State::Open || Some(index) == newcomer
        };
        let links = group.links.iter().enumerate().filter(sharing);
        let signatures: Vec<_> = links.filter_map(|(_, link)| link.leases[partition].signature).collect();
        if signatures.len() > 1 { sharing_loss_db(&signatures) } else { 0.0 }
    };
    for index in 0..group.links.len() {
        let (link, lease) = (&group.links[index], &group.links[index].leases[partition]);
        let probed =
            link.heard == journal.frame && lease.state == State::Probing && lease.wanted == State::Probing;
        let Some(relay) = link.relay.filter(|_| probed) else { continue };
        let loss_db = loss_db(group, Some(index));
        let lease = &mut group.links[index].leases[partition];
        if loss_db <= MAX_SHARING_LOSS_DB {
            lease.wanted = State::Open;
            site.status.probes_accepted += 1;
        } else {
            (lease.wanted, lease.barred_until) = (State::Closed, journal.frame + REFUSAL_FRAMES);
            site.status.probes_refused += 1;
            journal.event(RelayEvent::SharingRefused { relay, partition: partition as u8, loss_db });
        }
    }
    let crowded = loss_db(group, None) > PARTING_LOSS_DB;
    group.crowded[partition] = if crowded { group.crowded[partition] + 1 } else { 0 };
    if group.crowded[partition] >= PARTING_FRAMES {
        group.crowded[partition] = 0;
        grants::part(group, partition, journal.frame + REFUSAL_FRAMES);
    }
}

fn read_data(
    link: &mut Link,
    index: usize,
    sightings: &Sightings,
    config: &ZoneConfig,
    decoder: &mut BurstDecoder,
    status: &mut ZoneStatus,
    journal: &mut Journal,
) {
    let (open, frame) = (link.open(index), journal.frame);
    let Some(burst) = &mut link.bursts[index] else { return };
    let mut symbols = Symbols::default();
    for partition in partitions(open) {
        match sightings[usize::from(partition)].stream() {
            Some(stream) => stream.tile.take(0..1, &stream.combiner, &mut symbols),
            None => symbols.erase(1),
        }
    }
    let heard = (burst.adaptation.uiuc(), &symbols);
    let reception = burst.receiver.receive(frame, heard, config.harq[index], decoder, &mut status.ul_harq);
    burst.decoded[frame as usize % 2] = reception.as_ref().is_some_and(|reception| reception.pdus.is_some());
    let Some(reception) = reception else { return };
    if reception.first {
        burst.adaptation.target.learn(reception.pdus.is_some());
    }
    if let Some(pdus) = reception.pdus {
        journal.pdus(true, &pdus);
        link.up.offered += link.tunnel.accept(&pdus);
    }
}

/// Acts on a burst's CQICH: the acknowledgement, the power commands and the headroom.
fn read_cqich(
    link: &mut Link,
    index: usize,
    sightings: &Sightings,
    ceilings: &[f32; PARTITIONS],
    site: &mut Site,
    journal: &mut Journal,
) {
    let open: Vec<usize> = partitions(link.open(index)).map(usize::from).collect();
    let (Some(burst), status, frame) = (&mut link.bursts[index], &mut site.status, journal.frame) else {
        return;
    };
    let streams = open.iter().map(|&partition| sightings[partition].stream());
    let words: Vec<_> = streams.clone().map(|stream| stream.map(|stream| stream.word)).collect();
    let feedback = cqich::unpack(&words);
    let heard: Vec<u8> = words.iter().flatten().copied().collect();
    status.cqich_received += heard.len() as u64;
    status.cqich_errors += feedback.power.iter().filter(|command| command.is_none()).count() as u64;
    burst.sender.answer(
        frame,
        (!heard.is_empty()).then_some(feedback.ack),
        &mut link.tunnel,
        &mut status.dl_harq,
    );
    if heard.is_empty() {
        return;
    }
    if heard.len() == words.len() {
        journal.signal(Signal::Cqich, link.tunnel.basic_cid().0, &heard);
    }

    let (mut spare_db, mut starved, mut useless) = (0.0, 0.0, None);
    for (&partition, command) in open.iter().zip(&feedback.power) {
        let (power_db, ceiling_db) = (&mut link.leases[partition].dl_power_db, ceilings[partition]);
        if *power_db >= ceiling_db {
            starved += match command {
                Some(PowerCommand::UpALot) => 2.0,
                Some(PowerCommand::UpALittle) => 0.7,
                _ => 0.0,
            };
        }
        *power_db = (*power_db + command.map_or(0.0, dl_step_db)).clamp(MIN_DL_POWER_DB, ceiling_db);
        spare_db += ceiling_db - *power_db;
        let lease = &mut link.leases[partition];
        let starving = lease.dl_power_db >= ceiling_db && *command == Some(PowerCommand::UpALot);
        lease.starved = if starving { lease.starved + 1 } else { 0 };
        if lease.starved >= STARVED_FRAMES {
            (lease.starved, useless) = (0, Some(partition));
        }
    }
    let adaptation = &mut burst.adaptation;
    adaptation.headroom = feedback.headroom.unwrap_or(adaptation.headroom);
    let sinr_db = streams.flatten().map(|stream| stream.combiner.sinr_db()).sum::<f32>() / heard.len() as f32;
    let exhausted = adaptation.uplink(frame, sinr_db, open.len(), link.cramped);
    // RNG_REQ goes at the lowest MCS, which the first grant is sized for.
    let highest = Iuc::new(if link.relay.is_some() { site.config.max_diuc } else { 0 });
    let rise_db =
        adaptation.downlink(frame, spare_db / open.len() as f32, starved / open.len() as f32, highest);
    open.iter().for_each(|&partition| link.leases[partition].dl_power_db += rise_db);
    if let Some(partition) = useless.filter(|&partition| ceilings[partition] < TRAFFIC_POWER_DB) {
        grants::shed(link, &site.zone, partition, frame + REFUSAL_FRAMES / 4);
    }
    if let (true, Some(Headroom::MostExpensive(position))) = (exhausted, feedback.headroom) {
        grants::shed(link, &site.zone, open[usize::from(position)], frame + REFUSAL_FRAMES);
    }
}

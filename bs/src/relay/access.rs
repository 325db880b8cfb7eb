//! The access partition at a parent: ranging codewords and ULA messages, and their answers.

use dot16_dsp::to_db;
use dot16_phy::aas::{
    ACCESS_PARTITION, Correction, Detection, Dla, PREAMBLES, Symbols, Tile, Ula, Weights, detect_codeword,
};
use dot16_phy::ofdm::Grid;

use super::grants;
use super::journal::Journal;
use super::lease::Lease;
use super::link::Link;
use super::master::{Group, Site};
use super::target::Target;
use super::tunnel::{End, Tunnel};

/// The SNR after the array to which ranging brings a relay.
const TARGET_SNR_DB: f32 = Target::FLOOR_DB + 3.0;
/// A codeword is measured well enough for one correction to do if its power is within this of the target,
const POWER_TOLERANCE_DB: f32 = 12.0;
/// and its frequency within this of the carrier.
const FREQUENCY_TOLERANCE_HZ: f32 = 400.0;

pub(super) fn listen(group: &mut Group, site: &mut Site, grids: &[Grid], journal: &mut Journal) {
    let messages = messages(group, site, grids);
    for &(link, message) in &messages {
        request(group, site, link, message, journal);
    }
    let place = site.place(group.index, ACCESS_PARTITION);
    if messages.is_empty()
        && let Some(detection) = detect_codeword(&site.zone.uplink, place, grids)
    {
        site.status.ranging_codes += 1;
        range(group, site, &detection, journal.frame);
    }
}

/// The ULA messages that were heard, each with the index of its link.
fn messages(group: &Group, site: &mut Site, grids: &[Grid]) -> Vec<(usize, Ula)> {
    let (pattern, place) = (&site.zone.uplink, site.place(group.index, ACCESS_PARTITION));
    // One preamble at a time, as fitting all eight at once would leave too little to measure the noise by.
    let sent = |&link: &usize| {
        let sounding = site.estimator.sound(pattern, place, &[group.links[link].preamble], grids);
        sounding.signatures[0].present(sounding.noise)
    };
    let senders: Vec<usize> = (0..group.links.len()).filter(sent).collect();
    if senders.is_empty() {
        return Vec::new();
    }
    let preambles: Vec<u8> = senders.iter().map(|&link| group.links[link].preamble).collect();
    let sounding = site.estimator.sound(pattern, place, &preambles, grids);
    let combiners = Weights::separate(&sounding.signatures, sounding.noise * sounding.penalty);
    let read = |((link, preamble), combiner)| {
        let mut slot = Symbols::default();
        Tile::combine(pattern, place, preamble, combiner, grids).take(0..1, combiner, &mut slot);
        Some((link, Ula::from_bytes(site.control.decode(&slot)?)?))
    };
    senders.into_iter().zip(preambles).zip(&combiners).filter_map(read).collect()
}

/// Answers a ULA message with DLA message 2. A relay that has a burst gets its bandwidth through its PMAPs.
fn request(group: &mut Group, site: &mut Site, index: usize, message: Ula, journal: &mut Journal) {
    let (link, frame) = (&mut group.links[index], journal.frame);
    if *link.token.get_or_insert(message.token) != message.token {
        return;
    }
    link.up.backlog = message.backlog as usize;
    let (preamble, has_burst) = (link.preamble, link.heard == frame && link.mask(Lease::watched) != 0);
    if !has_burst {
        link.heard = frame;
        link.vacate(&mut site.status, journal);
    }
    if group.answers.len() < site.zone.downlink.slots()
        && let Some(partitions) =
            if has_burst { Some(0) } else { grants::first_burst(group, site, index, frame) }
    {
        group.answers.push(Dla::Grant {
            token: message.token,
            partitions,
            burst: 0,
            preamble,
            harq: site.config.harq,
        });
    }
}

/// Answers a ranging codeword with DLA message 1, unless every preamble is taken.
fn range(group: &mut Group, site: &Site, detection: &Detection, frame: u32) {
    let free =
        (0..PREAMBLES as u8).find(|&preamble| group.links.iter().all(|link| link.preamble != preamble));
    let Some(preamble) = free else { return };
    let correction = Correction {
        time_us: detection.delay_us,
        frequency_hz: -detection.frequency_hz,
        power_db: TARGET_SNR_DB - to_db(detection.signature.power() / detection.noise),
    };
    let success = correction.power_db.abs() < POWER_TOLERANCE_DB
        && correction.frequency_hz.abs() < FREQUENCY_TOLERANCE_HZ;
    if success {
        let tunnel = Tunnel::new(End::Parent, &site.zone, group.index, preamble, frame);
        group.links.push(Link::new(preamble, tunnel, frame));
    }
    group.answers.push(Dla::Ranging {
        code: detection.code,
        ula_preamble: success.then_some(preamble),
        correction,
    });
}

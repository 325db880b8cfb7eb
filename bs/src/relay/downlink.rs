//! What a parent sends in the zone: the access partition, and a beam to each relay with its PMAPs and bursts.

use dot16_core::Signal;
use dot16_dsp::from_db;
use dot16_phy::aas::{
    ACCESS_PARTITION, Adjust, BURSTS, Control, DLA_PREAMBLE, Format, PARTITIONS, Pmap, Tile, Weights,
    encode_control,
};
use dot16_phy::ofdm::Grid;

use super::journal::Journal;
use super::lease::State;
use super::link::Link;
use super::mask::partitions;
use super::master::{Group, Site};
use super::uplink::ceiling_db;

/// The access partition's power over the nominal. It has no beam to help it.
pub const ACCESS_POWER_DB: f32 = 3.0;
/// The most that a traffic partition has, so that a group stays within its share of the parent's power.
pub(super) const TRAFFIC_POWER_DB: f32 = -0.2;

pub(super) fn send(group: &mut Group, site: &mut Site, grids: &mut [Grid], journal: &mut Journal) {
    let pattern = &site.zone.downlink.clone();
    let mut access = Tile::traffic(pattern, site.place(group.index, ACCESS_PARTITION), DLA_PREAMBLE);
    for (slot, answer) in group.answers.drain(..).take(pattern.slots()).enumerate() {
        access.put(slot, &encode_control(answer.to_bytes()));
    }
    access.radiate(&Weights::first_antenna(), site.tone_mw * from_db(ACCESS_POWER_DB), grids);

    let mut tiles: [Vec<(usize, Tile)>; PARTITIONS] = Default::default();
    for (index, link) in group.links.iter_mut().enumerate() {
        link.tunnel.tick(journal.frame);
        for burst in 0..BURSTS {
            let open = link.open(burst);
            let Some((pmap, symbols)) = compose(link, burst, site, journal) else { continue };
            let mut rest = &symbols[..];
            for (position, partition) in partitions(open).enumerate() {
                let mut tile = Tile::traffic(pattern, site.place(group.index, partition), link.preamble);
                if position == 0 {
                    tile.put(0, &encode_control(pmap.to_bytes()));
                }
                rest = tile.put(usize::from(position == 0), rest);
                tiles[usize::from(partition)].push((index, tile));
            }
        }
    }
    for (partition, tiles) in tiles.iter().enumerate() {
        let leases = tiles.iter().map(|&(link, _)| &group.links[link].leases[partition]);
        let signatures: Vec<_> = leases.clone().filter_map(|lease| lease.signature).collect();
        let ceiling_db = ceiling_db(group, partition);
        for (((_, tile), lease), beam) in
            tiles.iter().zip(leases).zip(Weights::beams(&signatures, group.noise[partition]))
        {
            tile.radiate(&beam, site.tone_mw * from_db(lease.dl_power_db.min(ceiling_db)), grids);
        }
    }
}

/// A burst's PMAP and data symbols, if it is open.
fn compose(
    link: &mut Link,
    index: usize,
    site: &mut Site,
    journal: &mut Journal,
) -> Option<(Pmap, Vec<dot16_dsp::Iq>)> {
    link.bursts[index].as_ref()?;
    let (frame, open, config) = (journal.frame, link.open(index), &site.config);
    let fresh = link.heard + 1 == frame;
    let controls = controls(link, index, fresh, frame);
    let burst = link.bursts[index].as_mut()?;
    let adaptation = &burst.adaptation;
    let slots = open.count_ones() as usize * site.zone.downlink.slots() - 1;
    let format = Format { iuc: adaptation.diuc, slots };
    let transmission =
        burst.sender.send(frame, format, config.harq[index], &mut link.tunnel, &mut site.status.dl_harq);
    // Without a measurement every loop is told up and down in turn, which holds it still.
    let odd = frame % 2 == 1;
    let idle = if odd { Adjust::Above } else { Adjust::Below };
    let adjust = |error, delta| if fresh { Adjust::for_error(error, delta) } else { idle };
    let raise = |partition: u8| match fresh
        && adaptation.fast_steps == 0
        && !controls.contains(&Control::FastPower)
    {
        true => link.leases[usize::from(partition)].sinr_db < adaptation.ul_target_db(),
        false => odd,
    };
    let pmap = Pmap {
        controls,
        ul_ack: burst.decoded[frame as usize % 2],
        dl_retransmission: transmission.repeated,
        diuc: adaptation.diuc.index(),
        uiuc_offset: adaptation.diuc.index() - adaptation.uiuc().index(),
        range: adjust(link.latest.time_us, config.dt_us),
        frequency: adjust(link.latest.frequency_hz, config.df_hz),
        power: partitions(open)
            .zip((0..8).rev())
            .map(|(partition, bit)| u8::from(raise(partition)) << bit)
            .sum(),
    };
    site.status.pmaps_sent += 1;
    journal.signal(Signal::Pmap, link.tunnel.basic_cid().0, &pmap.to_bytes());
    journal.pdus(false, &transmission.pdus);
    Some((pmap, transmission.symbols))
}

/// The controls of a burst's PMAP: at most two changes, and "maintain" for the partitions named longest ago.
///
/// A relay that was not heard in the last frame is given no change, as the parent may not know its state.
fn controls(link: &mut Link, index: usize, fresh: bool, frame: u32) -> [Control; 3] {
    let mut controls = Vec::with_capacity(3);
    if fresh {
        if let Some(burst) = link.bursts[index].as_mut().filter(|burst| burst.adaptation.fast_steps > 0) {
            burst.adaptation.fast_steps -= 1;
            controls.push(Control::FastPower);
        }
        while controls.len() < 2
            && let Some(change) = order(link, frame)
        {
            controls.push(change);
        }
    }
    let maintained = link.open(index) & link.mask(|lease| lease.ordered.is_none());
    let mut oldest: Vec<u8> = partitions(maintained).collect();
    oldest.sort_by_key(|&partition| link.leases[usize::from(partition)].named);
    for partition in oldest.into_iter().take(3 - controls.len()) {
        link.leases[usize::from(partition)].named = frame;
        controls.push(Control::Advance { partition, burst: index as u8 });
    }
    std::array::from_fn(|position| controls.get(position).copied().unwrap_or(Control::Reserved(1)))
}

/// The next change that is due, which is then noted as ordered. Closing comes first, as others may wait for it.
fn order(link: &mut Link, frame: u32) -> Option<Control> {
    let due = (0..PARTITIONS as u8).filter_map(|partition| {
        let lease = &link.leases[usize::from(partition)];
        Some((lease.kept(), lease.state != State::Probing, partition, lease.burst, lease.change(partition)?))
    });
    let (kept, _, partition, burst, control) =
        due.min_by_key(|&(kept, fresh, partition, ..)| (kept, fresh, partition))?;
    let members = link.mask(|lease| lease.claimed() && lease.burst == burst);
    let leaving = link.mask(|lease| !lease.kept() && lease.ordered.is_none());
    let whole = !kept && members.count_ones() > 1 && members & !leaving == 0;
    for partition in partitions(if whole { members } else { 1 << partition }) {
        let lease = &mut link.leases[usize::from(partition)];
        (lease.ordered, lease.named) = (Some(lease.wanted), frame);
    }
    Some(if whole { Control::CloseBurst(burst) } else { control })
}

//! Which relay should have which partitions.

use dot16_phy::aas::cqich::{Headroom, MAX_PARTITIONS};
use dot16_phy::aas::{Format, PARTITIONS, Zone};

use super::lease::{Lease, State};
use super::link::{Link, Load};
use super::mask::partitions;
use super::master::{Group, Site};
use super::tunnel::least_payload;

/// A grant is sized to clear a backlog in so many frames,
const DRAIN_FRAMES: f32 = 8.0;
/// and to carry this multiple of the recent rate.
const RATE_MARGIN: f32 = 1.4;
/// Frames for which a relay keeps partitions that it does not need.
const LINGER_FRAMES: u32 = 30;
/// Frames for which a relay that gave way stays out of the partition.
const YIELD_FRAMES: u32 = 20;
/// Frames from a ULA message to the first traffic preamble: DLA message 2 and the probe lie between.
const OPENING_FRAMES: u32 = 3;

fn held(link: &Link) -> usize {
    link.mask(Lease::kept).count_ones() as usize
}

fn members(link: &Link, burst: u8) -> u32 {
    link.mask(|lease| lease.kept() && lease.burst == burst)
}

/// The fewest partitions with which a burst carries a PDU each way at the link's MCS.
fn least(link: &Link, zone: &Zone) -> usize {
    let (diuc, uiuc) = link.iucs();
    let enough = |&count: &usize| {
        Format { iuc: diuc, slots: count * zone.downlink.slots() - 1 }.payload_bytes()
            >= least_payload(&zone.downlink)
            && Format { iuc: uiuc, slots: count }.payload_bytes() >= least_payload(&zone.uplink)
    };
    (1..MAX_PARTITIONS).find(enough).unwrap_or(MAX_PARTITIONS)
}

/// Whether the relay would still have an open burst of `least` partitions without this one.
fn can_spare(link: &Link, least: usize, partition: usize) -> bool {
    let open = link.mask(|lease| lease.state == State::Open) & !(1 << partition);
    (0..link.bursts.len() as u8).any(|burst| (members(link, burst) & open).count_ones() as usize >= least)
}

fn close(lease: &mut Lease, barred_until: u32) {
    (lease.wanted, lease.barred_until) = (State::Closed, barred_until);
}

/// Closes a partition that costs the relay too much power, if it can do without.
pub(super) fn shed(link: &mut Link, zone: &Zone, partition: usize, barred_until: u32) {
    if can_spare(link, least(link, zone), partition) {
        close(&mut link.leases[partition], barred_until);
    }
}

/// Takes a shared partition from the relay in it that has the most.
pub(super) fn part(group: &mut Group, partition: usize, barred_until: u32) {
    let sharers =
        group.links.iter_mut().filter(|link| link.leases[partition].kept() && can_spare(link, 1, partition));
    if let Some(link) = sharers.max_by_key(|link| held(link)) {
        close(&mut link.leases[partition], barred_until);
    }
}

/// Grants a relay without a burst the partitions of DLA message 2, which others give up if they must.
/// `None` while too few can be had.
pub(super) fn first_burst(group: &mut Group, site: &Site, index: usize, frame: u32) -> Option<u32> {
    let leasts: Vec<usize> = group.links.iter().map(|link| least(link, &site.zone)).collect();
    let before: Vec<_> = group.links.iter().map(|link| link.leases.clone()).collect();
    let mut granted = 0_u32;
    for _ in 0..leasts[index] {
        let cost = |partition: usize| {
            let mut users = group.links.iter().zip(&leasts).filter(|(link, _)| link.leases[partition].kept());
            users.try_fold(0, |cost, (link, &least)| {
                can_spare(link, least, partition).then(|| cost + 100 - held(link))
            })
        };
        let choices = (1..PARTITIONS).filter(|partition| granted >> partition & 1 == 0);
        let Some((_, partition)) = choices.filter_map(|partition| Some((cost(partition)?, partition))).min()
        else {
            group.links.iter_mut().zip(before).for_each(|(link, leases)| link.leases = leases);
            return None;
        };
        group.links.iter_mut().for_each(|link| close(&mut link.leases[partition], frame + YIELD_FRAMES));
        granted |= 1 << partition;
    }
    let link = &mut group.links[index];
    link.opens_at = frame + OPENING_FRAMES;
    for partition in partitions(granted) {
        let lease = &mut link.leases[usize::from(partition)];
        (lease.wanted, lease.ordered, lease.burst) = (State::Open, Some(State::Open), 0);
    }
    Some(granted)
}

/// The partitions that a link's load calls for.
fn needed(link: &Link, zone: &Zone) -> usize {
    let (diuc, uiuc) = link.iucs();
    let count = |load: Load, bytes: usize| {
        (RATE_MARGIN * load.rate + load.backlog as f32 / DRAIN_FRAMES) / bytes as f32
    };
    // The PMAP takes a slot of the downlink.
    let slots = zone.downlink.slots();
    let down = count(link.down, diuc.slot_bytes() * slots) + 1.0 / slots as f32;
    down.max(count(link.up, uiuc.slot_bytes())).ceil() as usize
}

/// Moves each relay's grant a step towards its need. Those that have least choose first.
pub(super) fn plan(group: &mut Group, site: &Site, frame: u32) {
    let mut order: Vec<usize> = (0..group.links.len()).collect();
    order.sort_by_key(|&index| held(&group.links[index]));
    for index in order {
        let link = &mut group.links[index];
        if link.relay.is_none() || link.heard + 1 != frame || link.adaptation().is_none() {
            continue;
        }
        let least = least(link, &site.zone);
        let size = usize::from(site.config.burst_partitions).max(least);
        let most = (size * usize::from(site.config.bursts)).min(PARTITIONS - 1);
        // A mobile is out of service while its context crosses, and a grant takes frames to grow.
        let needed = if link.tunnel.expects_handover() { most } else { needed(link, &site.zone) };
        let (needed, held) = (needed.clamp(least, most), held(link));
        let sizes = (0..site.config.bursts).map(|burst| members(link, burst).count_ones() as usize);
        let short = held < needed || sizes.clone().all(|count| count < least);
        let oversize = sizes.clone().position(|count| count > size);
        if short || held == needed {
            link.busy = frame;
        }
        link.cramped = false;
        if let Some(burst) = oversize {
            shrink(link, least, members(link, burst as u8), 1);
        } else if short {
            grow(group, site, index, (size, needed.saturating_sub(held).max(1)), frame);
        } else if frame >= link.busy + LINGER_FRAMES {
            let last =
                (0..site.config.bursts).map(|burst| members(link, burst)).rfind(|&members| members != 0);
            shrink(link, least, last.unwrap_or(0), held - needed);
        }
    }
}

/// Closes all the partitions `among` if they are no more than the `excess`, and else the highest.
fn shrink(link: &mut Link, least: usize, among: u32, excess: usize) {
    let count = if among.count_ones() as usize <= excess { excess } else { 1 };
    for partition in partitions(among).rev().take(count).map(usize::from) {
        if can_spare(link, least, partition) {
            link.leases[partition].wanted = State::Closed;
        }
    }
}

/// Probes as many of the `missing` partitions as the headroom allows, for bursts of at most `size`.
fn grow(group: &mut Group, site: &Site, index: usize, (size, missing): (usize, usize), frame: u32) {
    let link = &group.links[index];
    let offered = link.bursts.iter().flatten().map(|burst| match burst.adaptation.headroom {
        Headroom::MostExpensive(_) | Headroom::None => 0,
        Headroom::OnePartition => 1,
        Headroom::TwoPartitions | Headroom::HigherMcs => 2,
    });
    let offered: usize = offered.sum();
    let opening = link.mask(|lease| lease.kept() && lease.state != State::Open).count_ones() as usize;
    let capacity = if site.config.sharing { site.antennas } else { 1 };
    let choose = |group: &Group| {
        let users = |partition: usize| {
            let leases =
                group.links.iter().map(|link| &link.leases[partition]).filter(|lease| lease.claimed());
            let own = &group.links[index].leases[partition];
            // One newcomer at a time, so that each probe is judged against all that it would share with.
            let settled = leases.clone().all(|lease| lease.state == State::Open && lease.kept());
            Some(leases.count())
                .filter(|&users| settled && users < capacity && !own.claimed() && frame >= own.barred_until)
        };
        (1..PARTITIONS).filter_map(|partition| Some((users(partition)?, partition))).min()
    };
    if choose(group).is_none() {
        return claim(group, site, index, frame);
    }
    group.links[index].cramped = offered == 0;
    for _ in opening..offered.min(opening + missing) {
        let Some((_, partition)) = choose(group) else { return };
        let link = &mut group.links[index];
        let count =
            |burst: u8| link.mask(|lease| lease.claimed() && lease.burst == burst).count_ones() as usize;
        let Some(burst) = (0..site.config.bursts).find(|&burst| count(burst) < size) else { return };
        let lease = &mut link.leases[partition];
        (lease.wanted, lease.burst) = (State::Probing, burst);
    }
}

/// With no partition to be had, makes the relay that has most give one up, if it has two more than this one.
fn claim(group: &mut Group, site: &Site, index: usize, frame: u32) {
    let changing = |lease: &Lease| lease.wanted != lease.state || lease.state == State::Probing;
    let link = &group.links[index];
    let (own, foreign) = (held(link), link.mask(|lease| !lease.claimed()));
    if group.links.iter().any(|link| link.heard + 1 == frame && link.mask(changing) != 0) {
        return;
    }
    let richer = group.links.iter_mut().filter(|link| held(link) >= own + 2);
    let Some(rich) = richer.max_by_key(|link| held(link)) else { return };
    let least = least(rich, &site.zone);
    let spare = partitions(rich.mask(Lease::kept) & foreign)
        .map(usize::from)
        .filter(|&at| can_spare(rich, least, at));
    if let Some(partition) = spare.max_by_key(|&partition| rich.leases[partition].burst) {
        close(&mut rich.leases[partition], frame + YIELD_FRAMES);
        group.links[index].leases[partition].barred_until = frame;
    }
}

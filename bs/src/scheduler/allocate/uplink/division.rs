//! Divides the free uplink LRUs among mobiles with a backlog, by band and by the power that each has.
//!
//! The mobiles first take their order along the band: whoever has most to gain claims its best LRUs first. Dynamic
//! programming then finds the nodes, in that order, that are worth most. Each further byte is worth less to a mobile,
//! so all of like priority get a share, and tend to keep it from frame to frame. That keeps their channels known, and
//! their interference foreseeable to the neighbours.

use dot16_core::Db;
use dot16_mac::SEQUENCED_PDU_OVERHEAD;
use dot16_phy::downlink::Node;

use super::burst::WIDEST_MCS;
use super::room::Room;
use crate::link_adaptation::bits_per_tone;

/// What a burst spends on its CRC and its headers, with its share of requests and reports.
const OVERHEAD_BYTES: f32 = (SEQUENCED_PDU_OVERHEAD + 4) as f32;
/// A byte is worth a quarter as much to a mobile that has so many fair shares already.
const SATIETY_SHARES: f32 = 4.0;
/// Priorities count to this power, so that the policy and not satiety settles the shares in the long run.
const PRIORITY_POWER: i32 = 3;
/// The least priority against the greatest, which keeps the last in line from vanishing in rounding.
const LEAST_PRIORITY: f32 = 0.003;
/// What an LRU costs against its worth in a fair share, so that a burst is no wider than it need be.
const LRU_COST: f32 = 0.02;
/// Sizes are rounded down, so a burst that is to hold a whole backlog is chosen for this much more.
const ROUNDING: f32 = 1.3;

/// A mobile's claim.
pub(super) struct Bid<'a> {
    pub room: Room<'a>,
    pub priority: f32,
    /// The user's weight, which scales its fair share.
    pub weight: f32,
    pub wanted: usize,
    /// What it adds to the SINR that its link expects.
    pub boldness: Db,
    /// The LRUs on which it has `priority`.
    pub typical: usize,
}

/// What a burst of `lrus`, of so many tones each, carries beside its overhead.
pub(super) fn net_bytes(sinr: Db, lrus: usize, lru_tones: usize) -> f32 {
    bits_per_tone(sinr) * (lrus * lru_tones) as f32 / 8.0 - OVERHEAD_BYTES
}

/// The node for each bid, if it gets one. An LRU has `lru_tones`.
pub(super) fn divide(bids: &[Bid], lru_tones: usize) -> Vec<Option<Node>> {
    let lrus = bids.iter().map(|bid| bid.room.lrus()).max().unwrap_or(0);
    let free = bids.iter().map(|bid| bid.room.free_lrus()).max().unwrap_or(0);
    let share_by_weight = free as f32 / bids.iter().map(|bid| bid.weight).sum::<f32>();
    let greatest = bids.iter().map(|bid| bid.priority).fold(f32::MIN_POSITIVE, f32::max);
    let order = order(bids, lrus, free);

    // The greatest worth of the bids so far on the LRUs under each end, and each bid's node in that.
    let mut worth = vec![0.0; lrus + 1];
    let mut choices = vec![vec![None; lrus + 1]; bids.len()];
    for &index in &order {
        let (bid, chosen, earlier) = (&bids[index], &mut choices[index], worth.clone());
        let priority = (bid.priority / greatest).powi(PRIORITY_POWER).max(LEAST_PRIORITY);
        appraise(bid, lru_tones, bid.weight * share_by_weight, |node, value| {
            let (range, total) = (node.range(), earlier[node.range().start] + priority * value);
            if total > worth[range.end] {
                (worth[range.end], chosen[range.end]) = (total, Some(node));
            }
        });
        for end in 1..=lrus {
            if worth[end - 1] >= worth[end] && chosen[end - 1].is_some() {
                (worth[end], chosen[end]) = (worth[end - 1], chosen[end - 1]);
            }
        }
    }
    let (mut nodes, mut end) = (vec![None; bids.len()], lrus);
    for &index in order.iter().rev() {
        nodes[index] = choices[index][end];
        end = nodes[index].map_or(end, |node: Node| node.range().start);
    }
    nodes
}

/// Shows `visit` each node that is of use to a bid, with its worth in LRUs of the bid's typical burst.
fn appraise(bid: &Bid, lru_tones: usize, fair_lrus: f32, mut visit: impl FnMut(Node, f32)) {
    let link = bid.room.link;
    let lru_bytes = net_bytes(link.sinr(bid.typical) + bid.boldness, bid.typical, lru_tones)
        .max(OVERHEAD_BYTES)
        / bid.typical as f32;
    let (satiety, most_bytes) = (SATIETY_SHARES * fair_lrus, ROUNDING * bid.wanted as f32);
    for size in bid.room.sizes() {
        let (mean, mut is_wider_of_use) = (link.mean_sinr(size) + bid.boldness, false);
        let least_sinr =
            if size > 1 && link.is_limited(size) { WIDEST_MCS.required_snr_db() } else { f32::MIN };
        for (node, offset) in bid.room.nodes(size).filter(|(_, offset)| (mean + *offset).0 >= least_sinr) {
            let bytes = net_bytes(mean + offset, size, lru_tones);
            let lrus = bytes.clamp(0.0, most_bytes) / lru_bytes;
            visit(node, lrus * satiety / (satiety + lrus) - LRU_COST * size as f32);
            is_wider_of_use |= bytes < most_bytes;
        }
        if !is_wider_of_use {
            break;
        }
    }
}

/// The bids from the bottom of the band to the top.
fn order(bids: &[Bid], lrus: usize, free: usize) -> Vec<usize> {
    let fair = (free / bids.len().max(1)).max(1);
    let mut claimed = vec![false; lrus];
    // The best unclaimed run of about a bid's last width, and what it gains there over its mean.
    let best_run = |bid: &Bid, claimed: &[bool]| {
        let link = bid.room.link;
        let width = link.last_lrus().map_or(fair, |last| last.len()).min(fair + 1);
        let best_of = |width: usize| {
            let runs = (0..lrus).filter_map(|first| Some((first, bid.room.offset(first..first + width)?)));
            let unclaimed = runs.filter(|&(first, _)| !claimed[first..first + width].contains(&true));
            let (first, offset) = unclaimed.min_by(|a, b| b.1.0.total_cmp(&a.1.0))?;
            Some((first..first + width, link.mean_sinr(width) + offset - link.sinr(width)))
        };
        (1..=width).rev().find_map(best_of)
    };
    let gains: Vec<_> =
        bids.iter().map(|bid| best_run(bid, &claimed).map_or(f32::MIN, |(_, gain)| gain.0)).collect();
    let mut order: Vec<_> = (0..bids.len()).collect();
    order.sort_by(|&a, &b| gains[b].total_cmp(&gains[a]));
    let mut middles = vec![0; bids.len()];
    for &index in &order {
        let run = best_run(&bids[index], &claimed).or_else(|| best_run(&bids[index], &vec![false; lrus]));
        if let Some((run, _)) = run {
            middles[index] = run.start + run.end;
            claimed[run].fill(true);
        }
    }
    order.sort_by_key(|&index| middles[index]);
    order
}

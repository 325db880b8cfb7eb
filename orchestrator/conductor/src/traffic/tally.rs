//! What became of a flow's packets.

use std::collections::BTreeMap;

use dot16_core::DropReason;

/// Why a packet was lost.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Loss {
    /// A node said that it discarded it.
    Dropped(DropReason),
    /// It neither arrived nor was reported.
    Missing,
    /// It waits in a flow that has stalled.
    Stalled,
}

/// Counts of packets.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Tally {
    /// Packets that the source made.
    pub sent: u64,
    /// Those that arrived intact, each counted once.
    pub delivered: u64,
    /// Their payload.
    pub delivered_bytes: u64,
    /// Further copies of delivered packets.
    pub duplicated: u64,
    /// Packets delivered after one that was sent later.
    pub reordered: u64,
    /// Arrivals that match no packet sent.
    pub corrupt: u64,
    /// Packets delivered after the flow's deadline.
    pub late: u64,
    /// Lost packets by cause. A count falls again if such a packet arrives after all.
    pub losses: BTreeMap<Loss, u64>,
    /// Packets that have ever counted as lost. This never falls.
    pub given_up: u64,
    /// Packets sent after the warm-up that were delivered or lost.
    pub settled: u64,
    /// Those of them that were delivered in time.
    pub on_time: u64,
    /// The latencies of the delivered packets that were sent after the warm-up.
    pub latencies: Latencies,
}

impl Tally {
    /// Packets lost, for any cause.
    pub fn lost(&self) -> u64 {
        self.losses.values().sum()
    }

    /// Packets lost for one cause.
    pub fn lost_to(&self, loss: Loss) -> u64 {
        self.losses.get(&loss).copied().unwrap_or(0)
    }

    /// Packets neither delivered nor lost yet.
    pub fn in_flight(&self) -> u64 {
        self.sent - self.delivered - self.lost()
    }

    /// The share of the delivered and lost packets that were delivered in time, after the warm-up.
    pub fn on_time_ratio(&self) -> Option<f64> {
        (self.settled > 0).then(|| self.on_time as f64 / self.settled as f64)
    }

    /// Adds another flow's counts.
    pub fn add(&mut self, other: &Self) {
        self.sent += other.sent;
        self.delivered += other.delivered;
        self.delivered_bytes += other.delivered_bytes;
        self.duplicated += other.duplicated;
        self.reordered += other.reordered;
        self.corrupt += other.corrupt;
        self.late += other.late;
        self.given_up += other.given_up;
        self.settled += other.settled;
        self.on_time += other.on_time;
        other.losses.iter().for_each(|(&loss, count)| *self.losses.entry(loss).or_default() += count);
        self.latencies.add(&other.latencies);
    }
}

/// Buckets keep this many leading bits of a latency, so each is under 0.8% wide.
const KEPT_BITS: u32 = 8;

/// A histogram of latencies. It holds only the buckets in use, as a run can have thousands of flows.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Latencies {
    /// Counts, by the greatest latency of their bucket in microseconds.
    buckets: BTreeMap<u64, u64>,
    count: u64,
    sum_us: u64,
    max_us: u64,
}

impl Latencies {
    pub(super) fn record(&mut self, micros: u64) {
        let spare_bits = (u64::BITS - micros.leading_zeros()).saturating_sub(KEPT_BITS);
        *self.buckets.entry(micros | ((1 << spare_bits) - 1)).or_default() += 1;
        self.count += 1;
        self.sum_us += micros;
        self.max_us = self.max_us.max(micros);
    }

    fn add(&mut self, other: &Self) {
        other.buckets.iter().for_each(|(&edge, count)| *self.buckets.entry(edge).or_default() += count);
        self.count += other.count;
        self.sum_us += other.sum_us;
        self.max_us = self.max_us.max(other.max_us);
    }

    /// The latency that `share` of the packets did not exceed: never too low, and at most 0.8% too high.
    /// A share of 1 gives the exact maximum.
    pub fn quantile_ms(&self, share: f64) -> Option<f64> {
        let (rank, mut seen) = ((share * self.count as f64).ceil() as u64, 0);
        self.buckets.iter().find_map(|(&edge, count)| {
            seen += count;
            (seen >= rank).then(|| edge.min(self.max_us) as f64 / 1e3)
        })
    }

    /// The exact mean.
    pub fn mean_ms(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum_us as f64 / self.count as f64 / 1e3)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_match_a_sorted_list_in_few_buckets() {
        let mut latencies = Latencies::default();
        assert_eq!(latencies.quantile_ms(0.5), None);
        (1..=100_000).for_each(|step| latencies.record(step * 7));
        for share in [0.01, 0.5, 0.95, 0.99] {
            let ratio = latencies.quantile_ms(share).unwrap() / (700.0 * share);
            assert!((1.0..1.008).contains(&ratio), "{share}: {ratio}");
        }
        assert_eq!((latencies.quantile_ms(1.0), latencies.mean_ms()), (Some(700.0), Some(350.0035)));
        assert!(latencies.buckets.len() < 1600);
    }
}

//! What applications make of their flows: jitter, a call's score, transfers and a video's stalls.

use dot16_report::{Experience, Spread};
use dot16_scenario::Traffic;

use crate::Tally;
use crate::gateway::ActiveFlow;

/// ITU-T G.107's rating of a connection with default values and no impairment.
const BASE_RATING: f64 = 93.2;
/// AMR at 12.2 kbit/s is GSM's EFR, whose impairment and robustness to loss are in ITU-T G.113.
const CODEC_IMPAIRMENT: f64 = 5.0;
const LOSS_ROBUSTNESS: f64 = 10.0;
/// A speech frame and the codec's look-ahead.
const CODEC_DELAY_MS: f64 = 25.0;
/// The receiver plays speech out with the delay that this share of its packets keep.
const PLAYOUT_QUANTILE: f64 = 0.99;
/// The decimals of a transfer's time.
const TIME_DECIMALS: i32 = 1;

/// Of `flows`, each with its counts and whether it has been due, at the time `now_s`.
pub(super) fn experience<'a>(
    flows: impl Iterator<Item = (&'a ActiveFlow, &'a Tally, bool)> + Clone,
    now_s: f64,
) -> Experience {
    let sessions = flows.clone().filter_map(|(stream, ..)| stream.session.as_ref());
    let timed: Vec<_> =
        sessions.clone().filter_map(|it| Some((it.completed, it.transfer_times(now_s)?))).collect();
    let calls = flows.clone().filter(|&(stream, _, was_due)| was_due && stream.flow.traffic == Traffic::Voip);
    let times = timed.iter().flat_map(|(_, times)| times).map(|seconds| 1e3 * seconds);
    Experience {
        jitter_ms: flows.filter_map(|(stream, ..)| stream.ledger.jitter_ms()).reduce(f64::max),
        mos: calls.map(|(_, tally, _)| call_score(tally)).reduce(f64::min),
        transfers: timed.iter().map(|(completed, _)| *completed).reduce(|sum, more| sum + more),
        transfer_ms: Spread::of(times.collect::<Vec<_>>(), TIME_DECIMALS),
        tcp_retransmissions: sessions.clone().map(|it| it.retransmissions).reduce(|sum, more| sum + more),
        rebuffer_ratio: sessions.filter_map(|session| session.rebuffer_ratio()).reduce(f64::max),
    }
}

/// A packet that is late counts as lost, and a call that has delivered nothing has the least score.
fn call_score(tally: &Tally) -> f64 {
    match tally.on_time_ratio().zip(tally.latencies.quantile_ms(PLAYOUT_QUANTILE)) {
        Some((on_time, latency_ms)) => mos(CODEC_DELAY_MS + latency_ms, 100.0 * (1.0 - on_time)),
        None => 1.0,
    }
}

/// The E-model, with Cole and Rosenbluth's fit for the impairment by delay.
fn mos(delay_ms: f64, loss_percent: f64) -> f64 {
    let by_delay = 0.024 * delay_ms + 0.11 * (delay_ms - 177.3).max(0.0);
    let by_loss =
        CODEC_IMPAIRMENT + (95.0 - CODEC_IMPAIRMENT) * loss_percent / (loss_percent + LOSS_ROBUSTNESS);
    score_of(BASE_RATING - by_delay - by_loss)
}

/// Annex B of ITU-T G.107.
fn score_of(rating: f64) -> f64 {
    let rating = rating.max(0.0);
    (1.0 + 0.035 * rating + 7e-6 * rating * (rating - 60.0) * (100.0 - rating)).max(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ratings_give_the_scores_of_g107s_table() {
        for (rating, score) in [(90.0, 4.34), (80.0, 4.03), (70.0, 3.60), (60.0, 3.10), (50.0, 2.58)] {
            assert!((score_of(rating) - score).abs() < 0.01, "{rating}");
        }
        assert!(mos(40.0, 0.0) > 4.2 && mos(40.0, 5.0) < 3.1 && mos(400.0, 0.0) < 3.0);
    }
}

//! Rates and their window.

use super::TOWER;
use super::*;
use crate::support::run;

/// The most that a cell of 5 MHz carries in the downlink.
const PEAK_MBPS: f64 = 9.8;

#[test]
fn flows_in_turn_do_not_add_up() {
    let outcome = case("flows-in-turn");
    assert!(outcome.number("total.flow_goodput_mbps.max") <= PEAK_MBPS);
}

#[test]
fn a_queue_that_drains_after_its_flow_has_stopped_is_no_faster_than_the_air() {
    let outcome = one_mobile(
        "duration = '0.8s'\nflow = [{ name = 'f', ms = 'user', rate = '40Mbps', start = '0.2s', stop = '0.3s' }]",
    );
    outcome.assert_near("flow.f.ran_s", 0.1, 0.0);
    outcome.assert_near("flow.f.goodput_mbps", PEAK_MBPS - 0.5, 0.5);
}

#[test]
fn after_a_warm_up_cells_add_up_to_the_total_and_the_edge_counts_the_unserved() {
    let scenario = "duration = '1s'\nwarmup = '0.5s'\nradio = { bandwidth = '5MHz' }
        bs = [{ name = 'west' }, { name = 'east', position = [3000, 0] }]
        ms = [{ name = 'a', position = [300, 0] }, { name = 'b', position = [2500, 0] }, { name = 'far', position = [0, 90000] }]
        flow = [{ name = 'a', ms = 'a', kind = 'full-buffer' }, { name = 'b', ms = 'b', kind = 'full-buffer' },
                { name = 'up', ms = 'b', direction = 'up', rate = '300kbps', packet = '200B' },
                { name = 'echo', ms = 'a', kind = 'ping', interval = '10ms' }, { name = 'far', ms = 'far', rate = '1Mbps' }]";
    let outcome = run(scenario, &[]);
    for (direction, symbols) in [("dl", 29.0), ("ul", 18.0)] {
        let sum: f64 =
            ["west", "east"].iter().map(|cell| outcome.number(&format!("bs.{cell}.{direction}_mbps"))).sum();
        outcome.assert_near(&format!("total.{direction}_mbps"), sum, 1e-5);
        outcome.assert_near(
            &format!("total.{direction}_efficiency"),
            sum / 2.0 / (5.0 * symbols / 47.0),
            1e-5,
        );
    }
    assert_eq!(outcome.number("total.dl_edge_efficiency"), 0.0);
    outcome.assert_near("total.ul_edge_efficiency", 0.3 / (5.0 * 18.0 / 47.0), 0.01);
    assert_eq!(outcome.number("total.satisfied_ratio"), 0.8);
}

#[test]
fn a_warm_up_is_left_out_of_ratios_and_not_of_counts() {
    let keys = |warmup| {
        format!(
            "duration = '1.2s'\nwarmup = '{warmup}'\nlink = [{{ between = ['tower', 'user'], snr = '2dB' }}]
             event = [{{ at = '0.5s', do = 'set-link', between = ['tower', 'user'], snr = '20dB' }}]
             flow = [{{ name = 'flood', ms = 'user', rate = '6Mbps', stop = '0.4s', deadline = '40ms' }},
                     {{ name = 'f', ms = 'user', rate = '200kbps', packet = '250B' }},
                     {{ name = 'later', ms = 'user', rate = '1Mbps', start = '5s' }}]"
        )
    };
    let user = "ms = [{ name = 'user', position = [300, 0], power = '40dBm' }]";
    let [whole, warm] = ["0s", "0.7s"].map(|warmup| run(&format!("{TOWER}{user}\n{}", keys(warmup)), &[]));
    for count in
        ["total.sent", "total.lost", "total.delivered_bytes", "bs.tower.data_tones", "bs.tower.dl_harq.first"]
    {
        assert!(whole.number(count) > 0.0 && whole.number(count) == warm.number(count), "{count}");
    }
    assert_eq!([&whole, &warm].map(|outcome| outcome.number("total.satisfied_ratio")), [0.5, 1.0]);
    assert!(warm.value("flow.flood.goodput_mbps").is_null() && warm.value("flow.flood.satisfied").is_null());
    warm.assert_near("total.dl_mbps", 0.2, 0.005);
    warm.assert_near("ms.user.dl_sinr_db", 20.0, 0.7);
    assert!(whole.number("ms.user.dl_sinr_db") < warm.number("ms.user.dl_sinr_db") - 1.5);
    assert!(warm.number("total.latency_ms.max") < 15.0 && whole.number("total.latency_ms.max") > 30.0);
    assert!(warm.number("bs.tower.dl_load") < whole.number("bs.tower.dl_load") / 3.0);
}

#[test]
fn counts_outlast_a_restart() {
    let outcome = one_mobile("duration = '0.6s'\nevent = [{ at = '0.5s', do = 'restart', node = 'tower' }]");
    let undisturbed = one_mobile("duration = '0.6s'");
    assert!(outcome.number("bs.tower.dl_tones") > 0.9 * undisturbed.number("bs.tower.dl_tones"));
}

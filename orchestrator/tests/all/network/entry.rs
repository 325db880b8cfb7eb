use super::*;
use crate::support::run;

const LIGHT_M_PER_US: f64 = 299.792_458;

#[test]
fn the_single_cell_example_passes() {
    run("single-cell", &[]).assert_passed();
}

#[test]
fn entry_follows_the_standard_ladder() {
    let outcome = run(&format!("{CELL}{}", flow("down", Some("100kbps"))), &["duration=0.25s"]);
    assert_eq!(outcome.messages_from("user")[..5], ["RNG-REQ", "SBC-REQ", "REG-REQ", "DSA-REQ", "DSA-ACK"]);
    assert_eq!(outcome.messages_from("tower")[..5], ["RNG-RSP", "RNG-RSP", "SBC-RSP", "REG-RSP", "DSA-RSP"]);
    let stages =
        ["synced", "bch", "ranged", "registered"].map(|stage| outcome.number(&format!("ms.user.{stage}_ms")));
    assert!(stages.is_sorted(), "{stages:?}");
}

#[test]
fn the_timing_advance_is_the_round_trip() {
    for metres in [50.0, 2_000.0, 10_000.0] {
        let position = format!("ms.user.position=[{metres}, 0]");
        let outcome = run(CELL, &["duration=0.25s", "channel.path_loss=free-space", &position]);
        let round_trip_us = 2.0 * metres / LIGHT_M_PER_US;
        outcome.assert_within("ms.user.timing_advance_us", round_trip_us - 0.71..=round_trip_us + 0.71);
    }
}

#[test]
fn large_cells_range_and_serve() {
    for metres in [30_000.0, 100_000.0] {
        let position = format!("ms.user.position=[{metres}, 0]");
        let outcome = run(
            &format!("{CELL}{}", both_ways("500kbps", "32kbps")),
            &["channel.path_loss=free-space", &position],
        );
        let round_trip_us = 2.0 * metres / LIGHT_M_PER_US;
        outcome.assert_within("ms.user.timing_advance_us", round_trip_us - 0.71..=round_trip_us + 0.71);
        outcome.assert_lossless();
    }
}

#[test]
fn the_measured_sinr_is_the_link_budget() {
    for km in [0.7, 1.5, 3.5f64] {
        let outcome = run(CELL, &["duration=0.25s", &format!("ms.user.position=[{}, 0]", km * 1e3)]);
        let noise_dbm = -174.0 + 10.0 * (864.0 * 10_937.5f64).log10() + 7.0;
        let budget_db = 46.0 + 11.0 - (130.19 + 37.6 * km.log10()) - noise_dbm;
        outcome.assert_within("ms.user.dl_sinr_db", budget_db - 1.0..=budget_db + 1.0);
    }
}

#[test]
fn twenty_ppm_either_way_are_acquired_and_measured() {
    for ppm in [-20.0, 20.0] {
        let outcome =
            run(CELL, &["duration=0.25s", "ms.user.speed=0km/h", &format!("ms.user.clock_error={ppm}ppm")]);
        assert_eq!(outcome.value("ms.user.state"), "connected");
        outcome.assert_within("ms.user.frequency_error_hz", ppm * 2500.0 - 50.0..=ppm * 2500.0 + 50.0);
    }
}

#[test]
fn a_mobile_out_of_range_never_gets_past_scanning() {
    let outcome = run(CELL, &["ms.user.position=[12000, 0]", "bs.tower.power=30dBm"]);
    assert_eq!(outcome.value("ms.user.state"), "scanning");
    assert!(outcome.value("ms.user.synced_ms").is_null());
}

#[test]
fn an_unheard_mobile_keeps_ranging() {
    let outcome = run(CELL, &["bs.tower.gain=-30dBi", "bs.tower.power=60dBm", "ms.user.power=-20dBm"]);
    assert_eq!(outcome.value("ms.user.state"), "ranging");
    assert!(outcome.events_of("user", "code_sent").len() >= 3);
    assert_eq!(outcome.number("bs.tower.connected"), 0.0);
}

#[test]
fn a_crowd_contends_and_a_full_cell_turns_the_rest_away() {
    let set = ["ms.user.count=10", "ms.user.radius=200m", "bs.tower.capacity=7", "radio.bandwidth=5MHz"];
    let outcome = run(CELL, &set);
    assert_eq!(outcome.number("bs.tower.connected"), 7.0);
    assert!(outcome.number("bs.tower.refused") >= 3.0);
}

#[test]
fn a_mobile_that_rarely_reports_asks_for_bandwidth_with_codes() {
    let outcome =
        run(&format!("{CELL}{}", flow("up", Some("32kbps"))), &["bs.tower.capacity=300", "duration=0.8s"]);
    assert!(outcome.number("bs.tower.request_codes") >= 5.0);
    outcome.assert_within("flow.up.latency_ms.p50", 0.0..=20.0);
    outcome.assert_lossless();
}

#[test]
fn an_outage_ends_in_reentry_with_nothing_lost() {
    let link = |at, loss| event(at, "set-link", &format!("between = ['tower', 'user']\nloss = '{loss}'"));
    let scenario = format!(
        "{CELL}{}{}{}",
        both_ways("200kbps", "50kbps"),
        link("0.3s", "200dB"),
        link("0.45s", "100dB")
    );
    let outcome = run(&scenario, &["duration=1s"]);
    assert_eq!((outcome.number("ms.user.link_losses"), outcome.number("ms.user.entries")), (1.0, 2.0));
    outcome.assert_lossless();
}

#[test]
fn periodic_ranging_keeps_up_with_a_fast_mobile() {
    let set = ["duration=2.5s", "radio.bandwidth=5MHz", "ms.user.speed=350km/h", "ms.user.route=[[5000, 0]]"];
    let outcome = run(CELL, &set);
    assert!(outcome.events_of("tower", "code_detected").iter().any(|code| code["purpose"] == "periodic"));
    let round_trip_us = 2.0 * (300.0 + 2.5 * 350.0 / 3.6) / LIGHT_M_PER_US;
    outcome.assert_within("ms.user.timing_advance_us", round_trip_us - 0.71..=round_trip_us + 0.71);
}

#[test]
fn a_mobile_without_the_enhanced_ul_ack_is_not_registered() {
    let outcome = run(CELL, &["duration=0.25s", "ms.user.enhanced_ul_ack=false"]);
    assert_eq!(outcome.events_of("user", "link_lost")[0]["reason"], "the cell refused to register it");
    assert_eq!([outcome.number("ms.user.entries"), outcome.number("bs.tower.connected")], [0.0; 2]);
}

#[test]
fn a_mobile_adds_up_sbchs_that_are_too_weak_alone() {
    let set = ["radio.bandwidth=5MHz", "ms.user.count=18", "ms.user.radius=10m"];
    let outcome = run(&format!("{CELL}{}", snr(-12.0)), &set);
    let reads: Vec<_> = outcome.events.iter().filter(|line| line["event"] == "bch_read").collect();
    assert!(
        reads.len() >= 5 && reads.iter().filter(|read| read["superframes"] == 1).count() <= reads.len() / 4,
        "{reads:?}"
    );
}

#[test]
fn collisions_keep_no_mobile_of_a_crowd_out_for_long() {
    // With this seed a mobile collides twice.
    let set = [
        "seed=23",
        "ms.user.count=64",
        "ms.user.position=[0, 0]",
        "ms.user.radius=1500m",
        "radio.bandwidth=5MHz",
    ];
    let outcome = run(CELL, &[&set[..], &["channel.fading=ped-b", "duration=0.6s"]].concat());
    assert_eq!(outcome.number("group.user.entered"), 64.0);
}

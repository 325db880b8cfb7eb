//! Each mechanism behind a relay, and through handovers to it and back.

use super::*;
use crate::support::run;

const ROUND_TRIP: &str = r#"
duration = "0.8s"
radio = { bandwidth = "5MHz" }
handover = { initiator = "script" }
bs = [{ name = "tower" }]
rs = [{ name = "hill", parent = "tower", position = [4000, 0], frequency = "2.6GHz" }]
ms = [{ name = "user", position = [3000, 0], frequencies = ["2.5GHz"] }]
link = [
    { between = ["tower", "hill"], loss = "115dB", fading = "rician" },
    { between = ["tower", "user"], snr = "25dB" },
    { between = ["hill", "user"], snr = "25dB" },
]
flow = [
    { name = "bulk", ms = "user", rate = "600kbps" },
    { name = "call-down", ms = "user", rate = "16kbps", packet = "40B", arq = false },
    { name = "call-up", ms = "user", rate = "16kbps", packet = "40B", arq = false, direction = "up" },
]

[[event]]
at = "0.25s"
do = "handover"
node = "user"
to = "hill"

[[event]]
at = "0.55s"
do = "handover"
node = "user"
to = "tower"
"#;

/// `settings` are apart by spaces.
fn round_trip(scenario: &str, settings: &str) -> Outcome {
    println!("{settings}");
    let outcome = run(scenario, &settings.split_whitespace().collect::<Vec<_>>());
    outcome.assert_lossless();
    outcome.assert_within("ms.user.handovers", 2.0..=2.0);
    outcome.assert_within("ms.user.entries", 1.0..=1.0);
    outcome.assert_within("rs.hill.dl_mbps", 0.15..=0.4);
    outcome
}

#[test]
fn every_option_works_behind_a_relay_and_through_handovers() {
    for settings in [
        "air.long_tti=true air.dlach_rate=1/4 air.ul_tiles=3x3",
        "air.uscch_period=2 air.bch_coverage=95% radio.dl_ul=4:4",
        "air.mimo=open-loop radio.dl_ul=6:2",
        "air.mimo=beamforming radio.cyclic_prefix=1/16",
        "air.mimo=closed-loop",
        "air.mimo=multi-user bs.tower.antennas=8",
        "air.subbands=4 air.long_tti=true",
        "air.amc_zone=regular air.uscch_period=2",
        "air.amc_zone=band air.uscch_period=2 radio.dl_ul=6:2",
        "air.long_range=true ms.user.position=[30000,0]",
        "radio.reuse=fractional radio.bandwidth=20MHz",
    ] {
        round_trip(ROUND_TRIP, settings);
    }
}

#[test]
fn periodic_allocations_are_made_afresh_in_each_cell() {
    for allocation in ["persistent", "group"] {
        let outcome = round_trip(ROUND_TRIP, &format!("flow.call-*.allocation={allocation}"));
        for (cell, after_ms) in [("hill", 250.0), ("tower", 550.0)] {
            let mut held = outcome.events_of(cell, "allocation");
            held.retain(|change| change["held"] == true && change["t_ms"].as_f64() > Some(after_ms));
            assert!([false, true].iter().all(|&uplink| held.iter().any(|change| change["uplink"] == uplink)));
        }
    }
}

#[test]
fn a_relay_and_its_parent_change_their_configurations() {
    let changes = event("0.1s", "configure", "node = 'hill'\nuscch_period = 2")
        + &event("0.35s", "configure", "node = 'tower'\ndlach_rate = '1/4'");
    let outcome = round_trip(&format!("{ROUND_TRIP}{changes}"), "");
    for cell in ["hill", "tower"] {
        assert_eq!(outcome.events_of(cell, "configured")[0]["change_count"], 1);
    }
}

#[test]
fn a_relay_whose_cell_has_no_room_beside_the_zone_says_so() {
    let outcome = run(ROUND_TRIP, &["duration=0.2s", "radio.dl_ul=6:2", "rs.hill.air.long_range=true"]);
    let refusal = outcome.events_of("hill", "configured")[0]["refusal"].as_str().unwrap();
    assert!(refusal.contains("access uplink"), "{refusal}");
}

#[test]
fn a_mobile_goes_by_itself_to_a_large_cell_whose_frames_come_67_us_earlier() {
    let scenario =
        format!("{PAIR}{}{}", both_ways("200kbps", "32kbps"), event("0.2s", "power-on", "node = 'east'"));
    let settings = [
        "duration=0.7s",
        "radio.bandwidth=5MHz",
        "channel.path_loss=free-space",
        "air.long_range=true",
        "bs.east.position=[50000, 0]",
        "ms.user.position=[35000, 0]",
    ];
    let outcome = run(&(scenario + &event("0s", "power-off", "node = 'east'")), &settings);
    assert_eq!(outcome.value("ms.user.serving"), "east");
    outcome.assert_within("ms.user.handovers", 1.0..=1.0);
    outcome.assert_lossless();
}

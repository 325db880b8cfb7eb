//! Whole networks with relays. The zone itself is tested in `rs/tests/zone`.

use crate::support::run;

/// A relay 4 km from its parent, with a mobile that hears only the relay.
const VALLEY: &str = r#"
[radio]
bandwidth = "5MHz"

[[bs]]
name = "tower"
position = [0, 0]

[[rs]]
name = "hill"
parent = "tower"
position = [4000, 0]

[[ms]]
name = "farm"
position = [4200, 0]

[[link]]
between = ["tower", "hill"]
loss = "115dB"
fading = "rician"

[[link]]
between = ["tower", "farm"]
loss = "180dB"
"#;

/// `VALLEY` with more top-level keys.
fn valley(keys: &str) -> String {
    format!("{keys}\n{VALLEY}")
}

#[test]
fn the_relay_example_passes() {
    let outcome = run("relay", &[]);
    outcome.assert_passed();
    assert!((outcome.number("rs.hill.timing_advance_us") - 26.7).abs() < 0.714);
    // The mobile ranges on the relay, 400 m away, and not on the base station.
    assert!(outcome.number("ms.farm.timing_advance_us") < 4.0);
}

#[test]
fn the_beamforming_example_shares_every_partition() {
    let outcome = run("beamforming", &["duration=0.7s"]);
    outcome.assert_passed();
    assert_eq!(outcome.number("bs.tower.relay_zone.shared_partitions"), 23.0);
}

#[test]
fn without_the_relay_the_mobile_never_connects() {
    let outcome = run("relay", &["duration=1s", "rs.hill.start=10s"]);
    assert_eq!(outcome.value("ms.farm.state"), "scanning");
    assert!(outcome.value("ms.farm.synced_ms").is_null());
}

#[test]
fn a_relay_that_loses_its_parent_leaves_the_air_and_comes_back() {
    let scenario = valley(
        r#"
        duration = "1.8s"
        flow = [{ name = "down", ms = "farm", rate = "200kbps" }]
        event = [
            { at = "0.5s", do = "set-link", between = ["tower", "hill"], loss = "200dB" },
            { at = "1.1s", do = "set-link", between = ["tower", "hill"], loss = "115dB" },
        ]"#,
    );
    let outcome = run(&scenario, &[]);
    assert_eq!(outcome.events_of("hill", "parent_lost").len(), 1);
    assert_eq!(outcome.events_of("farm", "link_lost").len(), 1);
    assert_eq!([outcome.number("rs.hill.entries"), outcome.number("ms.farm.entries")], [2.0; 2]);
    assert_eq!(outcome.value("ms.farm.serving"), "hill");
    assert_eq!(outcome.number("flow.down.corrupt"), 0.0);
}

#[test]
fn a_full_tunnel_holds_packets_back_without_losing_them() {
    let scenario = valley(
        r#"
        duration = "1.5s"
        relay_zone = { bursts = 1, burst_partitions = 3 }
        flow = [
            { name = "down", ms = "farm", kind = "full-buffer" },
            { name = "up", ms = "farm", kind = "full-buffer", direction = "up" },
        ]"#,
    );
    let outcome = run(&scenario, &[]);
    assert!((16e3..40e3).contains(&outcome.number("rs.hill.queued_bytes")));
    for flow in ["down", "up"] {
        assert_eq!(outcome.number(&format!("flow.{flow}.lost")), 0.0);
        assert!(outcome.number(&format!("flow.{flow}.goodput_mbps")) > 0.05);
    }
}

#[test]
fn a_mobile_hands_over_to_a_relay_and_back_while_another_stays() {
    let scenario = valley(
        r#"
        duration = "1.6s"
        handover = { initiator = "script" }
        flow = [
            { name = "farm", ms = "farm", rate = "200kbps" },
            { name = "down", ms = "van", rate = "200kbps" },
            { name = "up", ms = "van", rate = "50kbps", direction = "up", packet = "200B" },
        ]
        event = [
            { at = "0.6s", do = "handover", node = "van", to = "hill" },
            { at = "1.1s", do = "handover", node = "van", to = "tower" },
        ]"#,
    ) + r#"
        [[ms]]
        name = "van"
        position = [3000, 0]

        [[link]]
        between = ["tower", "van"]
        snr = "20dB"

        [[link]]
        between = ["hill", "van"]
        snr = "18dB"
        "#;
    let outcome = run(&scenario, &[]);
    assert_eq!([outcome.number("ms.van.handovers"), outcome.number("ms.van.entries")], [2.0, 1.0]);
    assert_eq!([outcome.value("ms.van.serving"), outcome.value("ms.farm.serving")], ["tower", "hill"]);
    for flow in ["farm", "down", "up"] {
        assert_eq!(outcome.number(&format!("flow.{flow}.lost")), 0.0, "{flow}");
    }
}

#[test]
fn a_relay_notices_at_once_that_its_parent_has_restarted() {
    let scenario = valley(
        r#"
        duration = "0.6s"
        event = [
            { at = "0.3s", do = "power-off", node = "tower" },
            { at = "0.32s", do = "power-on", node = "tower" },
        ]"#,
    );
    let outcome = run(&scenario, &[]);
    assert_eq!(outcome.events_of("hill", "parent_lost")[0]["reason"], "it has restarted");
    assert_eq!(outcome.number("rs.hill.entries"), 2.0);
}

#[test]
fn a_parent_lends_what_a_relay_leaves_in_every_shape_of_zone() {
    let town = r#"
        [[ms]]
        name = "town"
        position = [-200, 0]

        [[flow]]
        name = "ftp"
        ms = "town"
        kind = "full-buffer"

        [[flow]]
        name = "down"
        ms = "farm"
        rate = "100kbps"
        packet = "200B"
        "#;
    let scenario = valley("duration = '0.8s'\nwarmup = '0.5s'") + town;
    for shape in [
        "radio.dl_ul=4:4",
        "radio.dl_ul=6:2",
        "radio.cyclic_prefix=1/16",
        "relay_zone.slots=1x6",
        "radio.reuse=fractional",
    ] {
        let (with, without) = (run(&scenario, &[shape]), run(&scenario, &[shape, "rs.hill.enabled=false"]));
        let share = with.number("flow.ftp.goodput_mbps") / without.number("flow.ftp.goodput_mbps");
        assert!(share > 0.7, "{shape}: {share}");
        assert_eq!([with.number("flow.down.lost"), with.number("flow.ftp.corrupt")], [0.0; 2], "{shape}");
        assert!(with.number("flow.down.goodput_mbps") > 0.09, "{shape}");
    }
}

#[test]
fn a_relay_raises_the_total_of_near_and_far_users_by_a_quarter() {
    let scenario = include_str!("../cases/radio/relay-near-and-far.toml");
    let (with, without) = (run(scenario, &[]), run(scenario, &["rs.hill.enabled=false"]));
    let gain = |field: &str| with.number(field) / without.number(field);
    assert!(gain("total.dl_mbps") >= 1.25, "{}", gain("total.dl_mbps"));
    for user in ["near", "far"].into_iter().flat_map(|group| (1..=4).map(move |n| format!("{group}-{n}"))) {
        assert!(gain(&format!("flow.{user}.goodput_mbps")) > 1.0, "{user}");
    }
}

use super::*;
use crate::support::run;

fn order(at: &str, to: &str, more: &str) -> String {
    event(at, "handover", &format!("node = 'user'\nto = '{to}'\n{more}"))
}

fn pair() -> String {
    format!("{PAIR}{}", both_ways("500kbps", "100kbps"))
}

const SCRIPTED: &str = "handover.initiator=script";

#[test]
fn the_handover_example_passes() {
    run("handover", &[]).assert_passed();
}

#[test]
fn fifty_scripted_handovers_lose_nothing() {
    let back_and_forth = order("0.3s", "east", "every = '120ms'\nuntil = '3.2s'")
        + &order("0.36s", "west", "every = '120ms'\nuntil = '3.25s'");
    let outcome = run(
        &(pair() + &back_and_forth),
        &[SCRIPTED, "duration=3.5s", "radio.bandwidth=5MHz", "channel.fading=none"],
    );
    assert_eq!((outcome.number("ms.user.handovers"), outcome.number("ms.user.entries")), (50.0, 1.0));
    outcome.assert_within("ms.user.max_interruption_ms", 1.0..=15.0);
    outcome.assert_lossless();
}

#[test]
fn a_cell_orders_a_handover_on_the_mobiles_report() {
    let set =
        ["handover.initiator=bs", "channel.fading=none", "ms.user.speed=300km/h", "ms.user.route=[[600, 0]]"];
    let outcome = run(&pair(), &set);
    assert_eq!(outcome.events_of("user", "handover")[0]["cause"], "base_station");
    assert!(
        outcome.messages_from("user").contains(&"MOB_SCN-REP")
            && outcome.messages_from("west").contains(&"MOB_BSHO-REQ")
    );
    assert_eq!(outcome.value("ms.user.serving"), "east");
    outcome.assert_lossless();
}

#[test]
fn scanning_gaps_find_a_cell_on_another_carrier_or_band() {
    for (carrier, limit_ms) in [("bs.east.frequency=2.52GHz", 40.0), ("bs.east.frequency=3.5GHz", 60.0)] {
        let set = [
            carrier,
            "duration=1.6s",
            "channel.fading=none",
            "ms.user.speed=350km/h",
            "ms.user.route=[[600, 0]]",
        ];
        let outcome = run(&pair(), &set);
        assert!(outcome.messages_from("west").contains(&"MOB_SCN-RSP"));
        assert_eq!(
            (outcome.value("ms.user.serving").as_str(), outcome.number("ms.user.entries")),
            (Some("east"), 1.0)
        );
        outcome.assert_within("ms.user.max_interruption_ms", 1.0..=limit_ms);
        outcome.assert_lossless();
    }
}

#[test]
fn a_mobile_passes_from_sector_to_sector() {
    let set = [
        "bs.tower.sectors=3",
        "duration=1s",
        "ms.user.position=[45, 55]",
        "ms.user.speed=150km/h",
        "ms.user.route=[[-100, 60]]",
    ];
    let outcome = run(&format!("{CELL}{}", both_ways("500kbps", "100kbps")), &set);
    assert_eq!(outcome.events_of("user", "handover")[0]["from"], "tower-1");
    assert_eq!(outcome.value("ms.user.serving"), "tower-2");
    outcome.assert_lossless();
}

#[test]
fn a_handover_to_a_cell_out_of_reach_fails_and_service_goes_on() {
    let outcome =
        run(&(pair() + &order("0.3s", "east", "")), &["bs.east.position=[12000, 0]", "duration=0.7s"]);
    assert_eq!((outcome.number("ms.user.failed_handovers"), outcome.number("ms.user.entries")), (1.0, 1.0));
    assert_eq!(outcome.value("ms.user.serving"), "west");
    outcome.assert_within("flow.down.latency_ms.max", 0.0..=30.0);
    outcome.assert_lossless();
}

#[test]
fn a_full_target_refuses() {
    let resident = "[[ms]]\nname = 'resident'\nposition = [550, 0]\n";
    let outcome = run(
        &(pair() + resident + &order("0.3s", "east", "")),
        &[SCRIPTED, "bs.east.capacity=1", "duration=0.5s", "channel.fading=none"],
    );
    assert_eq!(outcome.number("ms.user.failed_handovers"), 1.0);
    assert_eq!(outcome.value("ms.user.serving"), "west");
}

#[test]
fn a_target_that_dies_in_mid_handover_sends_the_mobile_back() {
    let fell_back = ["0.31s", "0.315s", "0.32s", "0.325s"].map(|at| {
        let scenario = pair() + &order("0.3s", "east", "") + &event(at, "power-off", "node = 'east'");
        let outcome = run(&scenario, &[SCRIPTED, "channel.fading=none", "radio.bandwidth=5MHz"]);
        assert_eq!(outcome.value("ms.user.serving"), "west", "{at}");
        outcome.number("ms.user.failed_handovers")
    });
    assert!(fell_back.contains(&1.0), "{fell_back:?}");
}

#[test]
fn a_mobile_whose_cell_dies_is_with_the_neighbour_within_a_second() {
    for (at, ms) in
        [("0.25s", 250.0), ("0.305s", 305.0), ("0.31s", 310.0), ("0.315s", 315.0), ("0.32s", 320.0)]
    {
        let scenario = pair() + &order("0.3s", "east", "") + &event(at, "power-off", "node = 'west'");
        let outcome =
            run(&scenario, &[SCRIPTED, "channel.fading=none", "radio.bandwidth=5MHz", "duration=0.9s"]);
        assert_eq!(
            (outcome.value("ms.user.serving"), outcome.value("ms.user.state")),
            (&"east".into(), &"connected".into()),
            "{ms}"
        );
        assert_eq!(outcome.number("total.corrupt") + outcome.number("total.duplicated"), 0.0);
        outcome.assert_within("flow.down.in_flight", 0.0..=10.0);
    }
}

#[test]
fn a_mobile_goes_to_a_relays_cell_and_back() {
    let relay = "[[rs]]\nname = 'hill'\nparent = 'tower'\nposition = [470, 0]\n";
    let orders = order("0.5s", "hill", "") + &order("0.8s", "tower", "");
    let scenario = format!("{CELL}{relay}{}{orders}", both_ways("500kbps", "100kbps"));
    let outcome = run(&scenario, &[SCRIPTED, "duration=1.2s"]);
    let targets: Vec<_> = outcome.events_of("user", "handover").iter().map(|line| &line["to"]).collect();
    assert_eq!(targets, ["hill", "tower"]);
    outcome.assert_within("ms.user.max_interruption_ms", 1.0..=27.5);
    outcome.assert_lossless();
}

#[test]
fn a_neighbour_that_drowns_the_bch_is_still_handed_over_to() {
    let link = |pair, loss| format!("[[link]]\nbetween = [{pair}]\nloss = '{loss}'\n");
    let links = link("'tower', 'hill'", "110dB")
        + &link("'tower', 'user'", "135dB")
        + &link("'hill', 'user'", "110dB");
    let relay = "[[rs]]\nname = 'hill'\nparent = 'tower'\nposition = [2000, 0]\n";
    let set = ["radio.bandwidth=5MHz", "bs.tower.antennas=4", "ms.user.position=[1000, 0]"];
    let outcome = run(&format!("{CELL}{relay}{links}"), &set);
    assert_eq!((outcome.number("ms.user.handovers"), outcome.number("ms.user.entries")), (1.0, 1.0));
}

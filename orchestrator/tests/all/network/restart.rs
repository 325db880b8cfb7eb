//! Cells that restart or let go of a mobile, and handovers in crowds and under load.

use super::*;
use crate::support::run;

const NARROW: &str = "radio.bandwidth=5MHz";

fn outage(actions: (&str, &str), off_ms: u32) -> String {
    event("500ms", actions.0, "node = 'tower'")
        + &event(&format!("{}ms", 500 + off_ms), actions.1, "node = 'tower'")
}

fn last_time(outcome: &Outcome, node: &str, event: &str) -> f64 {
    outcome.events_of(node, event).last().unwrap()["t_ms"].as_f64().unwrap()
}

#[test]
fn connected_mobiles_are_back_within_300_ms_of_a_restart_of_any_length() {
    for actions in [("power-off", "power-on"), ("kill", "restart")] {
        for off_ms in [5, 20, 45, 60, 130, 470, 1015, 5000] {
            let scenario = format!("{CELL}count = 4\nradius = '100m'\n{}", outage(actions, off_ms));
            let outcome = run(&scenario, &[NARROW, &format!("duration={}ms", 900 + off_ms)]);
            for user in ["user-1", "user-2", "user-3", "user-4"] {
                let back_ms = last_time(&outcome, user, "connected") - f64::from(500 + off_ms);
                assert!(
                    (0.0..=300.0).contains(&back_ms),
                    "{user} after {back_ms} ms: {actions:?} for {off_ms} ms"
                );
            }
        }
    }
}

#[test]
fn an_idle_mobile_is_paged_within_a_second_of_a_restart_of_any_length() {
    for off_ms in [5, 100, 300, 700, 5000] {
        let script = event("250ms", "idle", "node = 'user'") + &outage(("kill", "restart"), off_ms);
        let scenario =
            format!("{CELL}{}start = '{}ms'\n{script}", flow("down", Some("20kbps")), 1330 + off_ms);
        let outcome = run(&scenario, &[NARROW, &format!("duration={}ms", 1700 + off_ms)]);
        assert!(last_time(&outcome, "user", "paged") <= f64::from(1500 + off_ms), "{off_ms}");
        assert!(
            outcome.number("flow.down.delivered") >= 3.0 && outcome.number("flow.down.lost") == 0.0,
            "{off_ms}"
        );
    }
}

#[test]
fn an_idle_mobile_updates_its_location_and_one_that_does_not_is_forgotten() {
    let idle = format!("{CELL}{}", event("250ms", "idle", "node = 'user'"));
    let stays = run(&idle, &[NARROW, "duration=8.6s"]);
    assert_eq!(
        (stays.events_of("user", "location_updated").len(), stays.number("ms.user.outage_ms")),
        (1, 0.0)
    );
    assert_eq!(stays.value("ms.user.state"), "idle");
    let gone = run(&(idle + &event("1s", "power-off", "node = 'user'")), &[NARROW, "duration=20.5s"]);
    assert_eq!(gone.events_of("tower", "released").len(), 1);
}

#[test]
fn a_mobile_learns_promptly_that_it_is_released() {
    let jammer =
        "[[interferer]]\nname = 'j'\nkind = 'noise'\nposition = [-20, 0]\npower = '0dBm'\nstart = '0.3s'\n";
    let scenario = format!("{CELL}{}{jammer}", flow("up", Some("100kbps")));
    let outcome = run(&scenario, &[NARROW, "duration=1.5s", "ms.user.position=[1500,0]"]);
    let lost = outcome.events_of("user", "link_lost")[0];
    assert_eq!(lost["reason"], "its cell has released it");
    // The cell lets go after 1 s of silence.
    assert!((1280.0..1400.0).contains(&lost["t_ms"].as_f64().unwrap()), "{lost}");
}

#[test]
fn sixty_mobiles_cross_a_border_together() {
    let script = event("1.2s", "move", "node = 'user'\nposition = [335, 0]");
    let scenario = format!("{PAIR}count = 60\nradius = '5m'\n{}{script}", flow("down", Some("8kbps")));
    let outcome =
        run(&scenario, &[NARROW, "duration=2.4s", "channel.fading=none", "ms.user.position=[200,0]"]);
    let counts =
        ["bs.east.connected", "total.handovers", "total.failed_handovers", "total.link_losses", "total.lost"];
    assert_eq!(counts.map(|path| outcome.number(path)), [60.0, 60.0, 0.0, 0.0, 0.0]);
}

#[test]
fn a_full_target_and_a_silent_one_are_told_apart() {
    let order = event("0.4s", "handover", "node = 'user'\nto = 'east'");
    let reason = |more: &str| {
        let settings =
            [NARROW, "handover.initiator=script", "bs.east.capacity=1", "ms.user.position=[200,0]"];
        run(&format!("{PAIR}{more}{order}"), &settings).events_of("user", "handover_failed")[0]["reason"]
            .clone()
    };
    assert_eq!(reason("[[ms]]\nname = 'other'\nposition = [550, 0]\n"), "the target is full");
    assert_eq!(reason(&event("0.3s", "power-off", "node = 'east'")), "the target does not answer");
}

#[test]
fn handovers_with_a_relay_are_quick_and_lossless_under_load() {
    let tcp = "[[flow]]\nname = 'down'\nms = 'user'\nkind = 'tcp'\n";
    for (frequency, most_ms) in [("2500MHz", 27.5), ("2540MHz", 40.0)] {
        for load in [flow("down", None) + &flow("up", None), tcp.into()] {
            let relay = format!(
                "[[rs]]\nname = 'hill'\nparent = 'tower'\nposition = [600, 0]\nfrequency = '{frequency}'\n"
            );
            let link = "[[link]]\nbetween = ['tower', 'hill']\nloss = '95dB'\n";
            let order =
                |at, to| event(at, "handover", &format!("node = 'user'\nto = '{to}'\nevery = '800ms'"));
            let scenario =
                format!("{CELL}{relay}{link}{load}{}{}", order("0.6s", "hill"), order("1s", "tower"));
            let outcome =
                run(&scenario, &["duration=2.1s", "handover.initiator=script", "ms.user.position=[320,0]"]);
            let counts = ["handovers", "failed_handovers", "lost", "duplicated", "reordered"];
            assert_eq!(
                counts.map(|it| outcome.number(&format!("total.{it}"))),
                [4.0, 0.0, 0.0, 0.0, 0.0],
                "{frequency} {load}"
            );
            outcome.assert_within("ms.user.max_interruption_ms", 1.0..=most_ms);
        }
    }
}

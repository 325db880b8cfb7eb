//! Scheduling services, reservations, and allocations that follow their flows.

use super::*;
use crate::support::run;

const NARROW: &str = "radio.bandwidth=5MHz";

#[test]
fn every_class_gets_what_it_promises_in_a_full_cell() {
    run("qos", &[]).assert_passed();
}

#[test]
fn a_reservation_that_cannot_be_kept_is_refused_and_the_other_is_kept() {
    let reserved =
        |name| format!("[[flow]]\nname = '{name}'\nms = 'user'\nkind = 'full-buffer'\nmin_rate = '6Mbps'\n");
    let outcome = run(
        &format!("{CELL}{}{}", reserved("first"), reserved("second")),
        &[NARROW, "duration=1s", "warmup=0.4s"],
    );
    assert_eq!([outcome.value("flow.first.admitted"), outcome.value("flow.second.admitted")], [true, false]);
    let reason = outcome.events_of("tower", "reservation_refused")[0]["reason"].as_str().unwrap();
    assert!(reason.contains("of the downlink"), "{reason}");
    outcome.assert_within("flow.first.goodput_mbps", 6.0..=10.0);
    outcome.assert_within("flow.second.goodput_mbps", 0.5..=4.0);
}

#[test]
fn rates_hold_in_the_uplink_and_through_a_handover() {
    let flows = "[[ms]]\nname = 'hog'\nposition = [500, 0]\ncount = 5\nradius = '20m'
        [[flow]]\nname = 'bulk'\nms = 'hog'\nkind = 'full-buffer'\ndirection = 'up'
        [[flow]]\nname = 'reserved'\nms = 'user'\nkind = 'full-buffer'\ndirection = 'up'\nclass = 'nrtps'\nmin_rate = '1Mbps'
        [[flow]]\nname = 'capped'\nms = 'hog-1'\nkind = 'full-buffer'\ndirection = 'up'\nmax_rate = '50kbps'\n";
    let scenario = format!("{PAIR}{flows}{}", event("0.4s", "handover", "node = 'user'\nto = 'east'"));
    let settings =
        [NARROW, "duration=2.2s", "warmup=0.7s", "handover.initiator=script", "bs.east.frequency=2520MHz"];
    let outcome = run(&scenario, &settings);
    assert_eq!(outcome.value("ms.user.serving"), "east");
    outcome.assert_within("flow.reserved.goodput_mbps", 0.97..=2.0);
    outcome.assert_within("flow.capped.goodput_mbps", 0.04..=0.055);
}

#[test]
fn allocations_need_half_the_ies_whatever_the_flows_period_and_size() {
    for (rate, packet) in [("32kbps", "40B"), ("16kbps", "60B"), ("16kbps", "80B"), ("64kbps", "160B")] {
        let flow = |direction| {
            let keys =
                format!("direction = '{direction}'\nrate = '{rate}'\npacket = '{packet}'\ndeadline = '80ms'");
            format!("[[flow]]\nname = '{direction}'\nms = 'user'\narq = false\nstart = '0.3s'\n{keys}\n")
        };
        let scenario = format!("{CELL}count = 8\nradius = '50m'\n{}{}", flow("down"), flow("up"));
        let [dynamic, persistent, group] = ["dynamic", "persistent", "group"].map(|allocation| {
            let outcome =
                run(&scenario, &[NARROW, "duration=1.5s", &format!("flow.*.allocation={allocation}")]);
            outcome.assert_within("total.on_time_ratio", 0.99..=1.0);
            outcome.number("bs.tower.assignment_ies")
        });
        assert!(persistent.max(group) <= dynamic / 2.0, "{packet}: {dynamic}, {persistent}, {group}");
    }
}

#[test]
fn the_schedulers_share_as_their_names_say() {
    for direction in ["down", "up"] {
        let far = "[[ms]]\nname = 'far'\nposition = [1700, 0]\npower = '33dBm'\n";
        let far_flow =
            format!("[[flow]]\nname = 'far'\nms = 'far'\nkind = 'full-buffer'\ndirection = '{direction}'\n");
        let scenario = format!("{CELL}{far}{far_flow}{}", flow(direction, None));
        let [most, turns, fair] = ["max-rate", "round-robin", "proportional-fair"].map(|name| {
            let outcome =
                run(&scenario, &[NARROW, "duration=1s", "warmup=0.3s", &format!("air.scheduler={name}")]);
            [direction, "far"].map(|flow| outcome.number(&format!("flow.{flow}.goodput_mbps")))
        });
        assert!(
            most[0] > 1.4 * turns[0].max(fair[0]) && most[1] < fair[1] / 2.0,
            "{most:?} {turns:?} {fair:?}"
        );
        assert!(turns[1] > 0.1 * turns[0] && fair[1] > 0.1 * fair[0], "{turns:?} {fair:?}");
    }
}

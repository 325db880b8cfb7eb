//! No packet is lost without a findable reason: each cause is provoked, and only its counter rises.

use super::SMALL;
use crate::support::run;

/// A downlink that carries control messages, but no data at the highest MCS.
const WEAK_LINK: &str = "[[link]]\nbetween = [\"tower\", \"car\"]\nsnr = \"8dB\"\n";
const HOPELESS_DATA: [&str; 3] = ["air.dl_mcs=15", "air.max_retransmissions=0", "ms.car.power=40dBm"];

fn event(at: &str, action: &str, node: &str) -> String {
    format!("[[event]]\nat = \"{at}\"\ndo = \"{action}\"\nnode = \"{node}\"\n")
}

#[track_caller]
fn assert_all_lost_to(reason: &str, tables: &str, set: &[&str]) {
    let outcome = run(&format!("{SMALL}{tables}"), set);
    let (lost, drops) = (outcome.number("flow.video.lost"), outcome.value("flow.video.drops"));
    assert!(lost > 0.0 && drops[reason].as_f64() == Some(lost), "{lost} were lost: {drops}");
}

#[test]
fn a_full_queue() {
    assert_all_lost_to("queue_full", "", &["flow.video.rate=500Mbps", "duration=300ms"]);
}

#[test]
fn a_deadline() {
    assert_all_lost_to(
        "deadline",
        "",
        &["flow.video.rate=30Mbps", "flow.video.deadline=20ms", "flow.video.arq=false"],
    );
}

#[test]
fn harq_giving_up() {
    assert_all_lost_to("harq", WEAK_LINK, &[&HOPELESS_DATA[..], &["flow.video.arq=false"]].concat());
}

#[test]
fn arq_giving_up() {
    // What still waited at the end would be lost as stalled.
    let slow = ["flow.video.rate=50kbps", "flow.video.stop=450ms", "duration=2700ms"];
    assert_all_lost_to("arq_lifetime", WEAK_LINK, &[&HOPELESS_DATA[..], &slow].concat());
}

#[test]
fn a_lost_link() {
    let outage = event("200ms", "kill", "tower") + &event("250ms", "restart", "tower");
    assert_all_lost_to("link_lost", &outage, &["flow.video.direction=up", "duration=800ms"]);
}

#[test]
fn a_cell_that_does_not_know_the_mobile() {
    assert_all_lost_to(
        "no_route",
        &event("200ms", "restart", "tower"),
        &["flow.video.rate=2Mbps", "duration=300ms"],
    );
}

#[test]
fn a_mobile_that_is_switched_off() {
    let off = event("250ms", "power-off", "car");
    assert_all_lost_to("powered_off", &off, &["flow.video.direction=up", "flow.video.rate=2Mbps"]);
}

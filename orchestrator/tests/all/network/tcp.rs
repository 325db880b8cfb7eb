//! Applications over TCP.

use super::*;
use crate::support::run;

const NARROW: &str = "radio.bandwidth=5MHz";

fn application(keys: &str) -> String {
    format!("{CELL}[[flow]]\nname = 'f'\nms = 'user'\n{keys}\n")
}

#[test]
fn tcp_gets_four_fifths_of_a_full_buffer_each_way_through_handovers_and_a_relay() {
    let relay = "[[rs]]\nname = 'hill'\nparent = 'tower'\nposition = [600, 0]\nfrequency = '2540MHz'
        [[link]]\nbetween = ['tower', 'hill']\nloss = '95dB'\n";
    let order = |at, to| event(at, "handover", &format!("node = 'user'\nto = '{to}'"));
    let moves = format!("{relay}{}{}", order("1.2s", "hill"), order("2.2s", "tower"));
    for direction in ["down", "up"] {
        for network in ["", &moves] {
            let [tcp, full] = ["tcp", "full-buffer"].map(|kind| {
                let scenario = application(&format!("kind = '{kind}'\ndirection = '{direction}'")) + network;
                let settings = [
                    NARROW,
                    "duration=3s",
                    "warmup=0.5s",
                    "handover.initiator=script",
                    "channel.fading=ped-b",
                ];
                run(&scenario, &settings).number("flow.f.goodput_mbps")
            });
            assert!((0.8..=1.0).contains(&(tcp / full)), "{tcp} of {full} Mbit/s {direction} {network}");
        }
    }
}

#[test]
fn files_follow_one_another_and_take_the_time_that_their_rate_gives() {
    let outcome = run(
        &application("kind = 'tcp'\nsize = '100kB'\npause = '200ms'\nmax_rate = '2Mbps'"),
        &[NARROW, "duration=2.1s"],
    );
    assert_eq!(
        [outcome.number("flow.f.transfers"), outcome.number("flow.f.tcp_retransmissions")],
        [3.0, 0.0]
    );
    // 400 ms at that rate, less the 100 ms that a pause saves up.
    outcome.assert_within("flow.f.transfer_ms.p50", 300.0..=450.0);
}

#[test]
fn tcp_sends_again_what_the_radio_loses() {
    let keys = "kind = 'tcp'\nsize = '30kB'\narq = false";
    let settings = [
        NARROW,
        "duration=4s",
        "air.max_retransmissions=0",
        "channel.fading=ped-b",
        "air.target_error_rate=20%",
        "ms.user.position=[1500,0]",
        "ms.user.power=36dBm",
    ];
    let outcome = run(&application(keys), &settings);
    assert!(outcome.number("flow.f.lost") > 0.0 && outcome.number("flow.f.tcp_retransmissions") > 0.0);
    let whole = 30e3 * outcome.number("flow.f.transfers");
    assert!(whole > 0.0);
    outcome.assert_within("flow.f.delivered_bytes", whole..=whole + 30e3);
}

#[test]
fn a_video_stands_still_for_the_share_that_its_link_lacks() {
    let ratio = |limit: &str| {
        let keys = format!("kind = 'video'\nrate = '1Mbps'\nbuffer = '100ms'\nmax_rate = '{limit}'");
        run(&application(&keys), &[NARROW, "duration=3s"]).number("flow.f.rebuffer_ratio")
    };
    assert_eq!(ratio("3Mbps"), 0.0);
    assert!((0.44..0.56).contains(&ratio("514kbps")));
}

#[test]
fn calls_pages_films_and_files_share_a_cell() {
    run("mixed-load", &[]).assert_passed();
}

//! The uplink among other cells, under load and at the end of a mobile's power.

use super::*;
use crate::support::run;

const NARROW: &str = "radio.bandwidth=5MHz";

#[test]
fn periodic_calls_at_3_km_are_on_time_as_often_as_dynamic_ones() {
    let call = "[[flow]]\nname = 'talk'\nms = 'user'\ndirection = 'up'\nkind = 'cbr'\npacket = '33B'\nrate = '13.2kbps'
        deadline = '50ms'\narq = false\nstart = '0.6s'\n";
    let [dynamic, persistent, group] = ["dynamic", "persistent", "group"].map(|allocation| {
        let set = [
            NARROW,
            "duration=4s",
            "air.long_tti=true",
            "channel.fading=ped-b",
            "ms.user.position=[3000, 0]",
        ];
        run(&format!("{CELL}{call}allocation = '{allocation}'\n"), &set).number("flow.talk.on_time_ratio")
    });
    assert!(dynamic > 0.95 && persistent.min(group) >= dynamic - 0.02, "{dynamic}, {persistent}, {group}");
}

#[test]
fn a_full_uplink_takes_the_idle_ranging_and_control_lrus_and_still_admits_a_newcomer() {
    let late = "[[ms]]\nname = 'late'\nposition = [0, 900]\nstart = '0.6s'\n";
    let scenario = format!("{CELL}count = 4\nradius = '50m'\n{late}{}", flow("up", None));
    let outcome =
        run(&scenario, &[NARROW, "duration=1s", "warmup=0.5s", "bs.tower.capacity=64", "air.long_tti=true"]);
    // The 38 LRUs that are for data in every frame hold 4.0 Mbit/s at the fastest MCS.
    outcome.assert_within("total.ul_mbps", 5.0..=6.7);
    outcome.assert_within("ms.late.connected_ms", 0.0..=900.0);
    outcome.assert_lossless();
}

#[test]
fn a_mobile_aims_lower_the_better_it_hears_an_idle_neighbour() {
    let sinr_beside = |neighbour_db: u8| {
        let links = format!(
            "[[link]]\nbetween = ['west', 'user']\nsnr = '40dB'\n[[link]]\nbetween = ['east', 'user']\nsnr = '{neighbour_db}dB'\n"
        );
        let scenario = format!("{PAIR}{links}{}", flow("up", Some("100kbps")));
        run(&scenario, &[NARROW, "channel.fading=none", "duration=0.7s"]).number("ms.user.ul_sinr_db")
    };
    // The target falls by 0.7 dB for each decibel of isolation that is lost.
    let fall_db = sinr_beside(26) - sinr_beside(36);
    assert!((5.0..=8.5).contains(&fall_db), "{fall_db} dB");
}

#[test]
fn partitions_keep_the_uploads_of_two_cells_edges_apart() {
    let other = "[[ms]]\nname = 'other'\nposition = [325, 0]
        [[flow]]\nname = 'other'\nms = 'other'\ndirection = 'up'\nkind = 'full-buffer'\n";
    let scenario = format!("{PAIR}{other}{}", flow("up", None));
    let [shared, three, fractional] = ["1", "3", "fractional"].map(|reuse| {
        let set = [
            "ms.user.position=[275, 0]",
            "duration=0.7s",
            "channel.fading=none",
            &format!("radio.reuse={reuse}"),
        ];
        run(&scenario, &set).number("ms.user.ul_sinr_db")
    });
    assert!(three.min(fractional) > shared + 5.0, "{shared}, {three} and {fractional} dB");
}

#[test]
fn a_mobile_that_sends_no_bursts_gets_a_power_command_for_each_report() {
    for shape in ["radio.dl_ul=5:3", "radio.dl_ul=4:4", "air.uscch_period=2"] {
        let outcome = run(CELL, &[NARROW, shape]);
        let counts = outcome.value("bs.tower.power_commands");
        let commands: f64 = counts.as_array().unwrap().iter().map(|count| count.as_f64().unwrap()).sum();
        let bursts = outcome.number("bs.tower.ul_harq.first");
        let reports = (500.0 - outcome.number("ms.user.connected_ms")) / 10.0;
        assert!(
            commands >= bursts + 0.9 * reports,
            "{shape}: {commands} for {bursts} bursts and {reports} reports"
        );
    }
}

#[test]
fn a_retransmission_at_a_lower_modulation_completes_an_uplink_burst() {
    // 64QAM at rate 0.68 needs 14.7 dB. The link gives under 10, so each retransmission has an IE for 16QAM.
    let scenario = format!("{CELL}{}{}arq = false\n", snr(7.5), flow("up", Some("200kbps")));
    let set = [NARROW, "ms.user.power=46dBm", "air.ul_mcs=12", "air.max_retransmissions=1"];
    let outcome = run(&scenario, &set);
    outcome.assert_within("bs.tower.ul_harq.first_error_ratio", 0.7..=1.0);
    let [first, again] =
        ["first", "retransmissions"].map(|count| outcome.number(&format!("bs.tower.ul_harq.{count}")));
    let downlink = outcome.number("bs.tower.dl_harq.first") + 2.0 * 100.0 / 8.0;
    assert!(outcome.number("bs.tower.assignment_ies") - downlink > first + 0.8 * again);
    outcome.assert_lossless();
}

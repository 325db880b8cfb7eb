use super::*;
use crate::support::run;

#[test]
fn a_mobile_finds_and_uses_every_numerology() {
    for bandwidth in ["5MHz", "10MHz", "20MHz", "40MHz"] {
        for ratio in ["4:4", "5:3", "6:2"] {
            for prefix in ["1/8", "1/16"] {
                let radio = format!(
                    "[radio]\nbandwidth = '{bandwidth}'\ndl_ul = '{ratio}'\ncyclic_prefix = '{prefix}'\n"
                );
                let outcome =
                    run(&format!("{CELL}{radio}{}", both_ways("1Mbps", "500kbps")), &["duration=0.2s"]);
                println!("{radio}");
                outcome.assert_lossless();
            }
        }
    }
}

#[test]
fn a_uscch_every_second_subframe_works_where_the_bch_crowds_it_out() {
    for ratio in ["radio.dl_ul=4:4", "radio.dl_ul=5:3", "radio.dl_ul=6:2"] {
        let scenario = format!("{CELL}{}{}", flow("down", None), flow("up", None));
        run(&scenario, &["radio.bandwidth=5MHz", "air.uscch_period=2", "channel.fading=ped-b", ratio])
            .assert_lossless();
    }
}

#[test]
fn a_mobile_finds_the_carrier_among_several() {
    let outcome = run(CELL, &["ms.user.frequencies=['2.46GHz', '2.5GHz', '2.54GHz']"]);
    assert_eq!(outcome.value("ms.user.state"), "connected");
}

#[test]
fn the_uplink_keeps_to_the_subchannels_of_tlv_158() {
    let scenario = format!("{CELL}{}", flow("up", None));
    let subset = format!("air.ul_subchannels={:?}", (24..48).collect::<Vec<_>>());
    let (all, half) = (run(&scenario, &[]), run(&scenario, &[&subset]));
    let share = half.number("flow.up.goodput_mbps") / all.number("flow.up.goodput_mbps");
    assert!((0.3..=0.5).contains(&share), "{share}");
}

#[test]
fn mobiles_follow_a_change_of_configuration() {
    let change = event(
        "0.3s",
        "configure",
        "node = 'tower'\ndlach_rate = '1/4'\nul_tiles = '3x3'\nuscch_period = 2\nreuse = 'fractional'",
    );
    let outcome = run(&format!("{CELL}{}{change}", both_ways("500kbps", "100kbps")), &["duration=0.8s"]);
    assert_eq!(outcome.events_of("tower", "configured")[0]["change_count"], 1);
    assert_eq!((outcome.events_of("user", "bch_read").len(), outcome.number("ms.user.entries")), (2, 1.0));
    outcome.assert_within("flow.down.in_flight", 0.0..=5.0);
    outcome.assert_lossless();
}

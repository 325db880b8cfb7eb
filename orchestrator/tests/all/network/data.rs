use dot16_dsp::IqBlock;

use super::*;
use crate::support::bench::{power_mw, run_tampered};
use crate::support::run;

#[test]
fn one_stream_carries_18_mbps_at_30_db() {
    let outcome = run(&format!("{CELL}{}{}", snr(30.0), flow("down", None)), &["duration=0.8s"]);
    outcome.assert_within("flow.down.goodput_mbps", 18.0..=24.0);
    outcome.assert_lossless();
}

#[test]
fn a_mobile_enters_and_carries_data_at_minus_5_db() {
    for fading in ["channel.fading=none", "channel.fading=ped-b"] {
        let scenario = format!("{CELL}{}{}", snr(-5.0), both_ways("200kbps", "32kbps"));
        let outcome = run(&scenario, &["duration=1s", "ms.user.power=40dBm", fading]);
        assert_eq!(outcome.number("ms.user.entries"), 1.0);
        outcome.assert_lossless();
    }
}

#[test]
fn in_fading_a_tenth_of_first_transmissions_fail_and_harq_recovers_them() {
    let scenario = format!("{CELL}{}{}{}", snr(12.0), flow("down", None), flow("up", None));
    let outcome = run(
        &scenario,
        &["duration=2s", "channel.fading=ped-b", "ms.user.power=33dBm", "ms.user.speed=30km/h"],
    );
    for harq in ["bs.tower.dl_harq", "bs.tower.ul_harq"] {
        outcome.assert_within(&format!("{harq}.first_error_ratio"), 0.07..=0.14);
        outcome.assert_within(
            &format!("{harq}.dropped"),
            0.0..=outcome.number(&format!("{harq}.first")) / 200.0,
        );
    }
    outcome.assert_lossless();
}

#[test]
fn every_mcs_carries_data_both_ways() {
    for mcs in 0..16 {
        let set = [
            // MCS 0 carries 39 kbit/s in this uplink.
            if mcs == 0 { "flow.up.rate=25kbps" } else { "flow.up.rate=100kbps" },
            "duration=0.4s",
            "radio.bandwidth=5MHz",
            &format!("air.dl_mcs={mcs}"),
            &format!("air.ul_mcs={mcs}"),
        ];
        let outcome = run(&format!("{CELL}{}", both_ways("200kbps", "100kbps")), &set);
        for used in ["bs.tower.dl_mcs", "bs.tower.ul_mcs"] {
            assert!(outcome.value(used)[mcs].as_u64().unwrap() >= 3, "{used} {mcs}");
        }
        outcome.assert_lossless();
    }
}

#[test]
fn incremental_redundancy_gets_through_what_one_transmission_cannot() {
    let scenario = format!("{CELL}{}{}", snr(3.0), flow("down", Some("400kbps")));
    let outcome = run(&scenario, &["air.dl_mcs=11", "flow.down.arq=false", "ms.user.power=36dBm"]);
    outcome.assert_within("bs.tower.dl_harq.first_error_ratio", 0.8..=1.0);
    assert_eq!(outcome.number("flow.down.lost"), 0.0);
    assert!(outcome.number("flow.down.delivered") > 50.0);
}

#[test]
fn arq_recovers_what_harq_drops_and_without_it_the_drops_are_counted() {
    let scenario = format!("{CELL}{}{}", snr(10.0), both_ways("3Mbps", "200kbps"));
    let set = [
        "duration=0.8s",
        "channel.fading=veh-a",
        "ms.user.speed=60km/h",
        "ms.user.power=30dBm",
        "air.max_retransmissions=0",
    ];
    let with = run(&scenario, &set);
    assert!(with.number("bs.tower.dl_harq.dropped") > 0.0);
    with.assert_lossless();
    let without = run(&scenario, &[&set[..], &["flow.*.arq=false"]].concat());
    assert!(without.number("flow.down.lost") > 0.0);
    assert_eq!(without.number("total.corrupt") + without.number("total.duplicated"), 0.0);
}

#[test]
fn each_shape_of_the_control_channels_works() {
    for option in [
        "air.ul_tiles=3x3",
        "air.dlach_rate=1/4",
        "air.bch_coverage=95%",
        "air.uscch_period=2",
        "air.long_tti=true",
    ] {
        let scenario = format!("{CELL}{}{}{}", snr(8.0), flow("down", None), flow("up", Some("50kbps")));
        let outcome = run(&scenario, &["channel.fading=ped-b", "ms.user.power=30dBm", option]);
        assert!(outcome.number("flow.down.goodput_mbps") > 3.0, "{option}");
        outcome.assert_lossless();
    }
}

#[test]
fn the_closed_loop_corrects_what_the_open_loop_cannot_see() {
    // From 0.4 s the uplink alone has another gain, of which the downlink shows nothing.
    let change_of_power_db = |gain_db: f32| {
        let (mut before, mut after) = (Vec::new(), Vec::new());
        let scenario = format!("{CELL}{}", flow("up", None));
        let settings = ["duration=0.8s", "radio.bandwidth=5MHz", "ms.user.position=[100,0]"];
        run_tampered(&scenario, &settings, |node, now, output| {
            for burst in output.bursts.iter_mut().filter(|_| node == "user") {
                match now {
                    0.3..0.4 => before.push(power_mw(burst)),
                    0.7.. => after.push(power_mw(burst)),
                    _ => {}
                }
                if now >= 0.4 {
                    let sent = &burst.samples;
                    let scale = sent.scale() * 10f32.powf(gain_db / 20.0);
                    burst.samples =
                        IqBlock::from_parts(sent.start, sent.antenna_mask(), scale, sent.data().clone())
                            .unwrap();
                }
            }
        });
        let mean = |powers: Vec<f64>| powers.iter().sum::<f64>() / powers.len() as f64;
        10.0 * (mean(after) / mean(before)).log10()
    };
    for gain_db in [-6.0, 0.0, 6.0] {
        let change_db = change_of_power_db(gain_db);
        assert!((change_db + f64::from(gain_db)).abs() <= 1.0, "{change_db} dB for a gain of {gain_db} dB");
    }
}

#[test]
fn proportional_fairness_shares_time_and_not_bytes() {
    let far = "[[ms]]\nname = 'far'\nposition = [2600, 0]\npower = '33dBm'\n";
    let far_flow = "[[flow]]\nname = 'far'\nms = 'far'\nkind = 'full-buffer'\n";
    let rate = |scenario: String, flow: &str| {
        run(&scenario, &["duration=0.8s"]).number(&format!("flow.{flow}.goodput_mbps"))
    };
    let alone = rate(format!("{CELL}{far}{far_flow}"), "far");
    let shared = rate(format!("{CELL}{far}{far_flow}{}", flow("down", None)), "far");
    assert!((0.4..=0.6).contains(&(shared / alone)), "{shared} of {alone} Mbit/s");
}

#[test]
fn an_overloaded_queue_drops_and_says_so() {
    let scenario = format!("{CELL}{}{}", snr(0.0), flow("down", Some("20Mbps")));
    let outcome =
        run(&scenario, &["ms.user.power=36dBm", "flow.down.deadline=50ms", "flow.down.packet=1200B"]);
    assert!(outcome.number("flow.down.lost") > 100.0 && outcome.number("flow.down.delivered") > 20.0);
    assert_eq!(outcome.number("flow.down.lost"), outcome.number("flow.down.drops.deadline"));
}

#[test]
fn a_connection_holds_at_350_kmh_and_slows_gradually() {
    let scenario = format!("{CELL}{}{}{}", snr(20.0), flow("down", None), flow("up", Some("100kbps")));
    let rates = ["3", "120", "350"].map(|speed| {
        let outcome =
            run(&scenario, &["duration=0.8s", "channel.fading=veh-a", &format!("ms.user.speed={speed}km/h")]);
        assert_eq!(outcome.number("ms.user.link_losses"), 0.0);
        outcome.assert_lossless();
        outcome.number("flow.down.goodput_mbps")
    });
    assert!(rates[1] > 0.6 * rates[0] && rates[2] > 0.4 * rates[1] && rates[2] < rates[1], "{rates:?}");
}

#[test]
fn long_tti_extends_the_uplinks_reach_by_2_db() {
    let delivered = |db: f64, long_tti: &str| {
        let scenario = format!("{CELL}{}{}", snr(db), flow("up", Some("8kbps")));
        let set = ["duration=1.5s", "radio.bandwidth=5MHz", "flow.up.packet=40B", long_tti];
        run(&scenario, &set).number("flow.up.delivered")
    };
    let (short, long) = (delivered(4.5, "air.long_tti=false"), delivered(2.5, "air.long_tti=true"));
    assert!(long >= short.max(25.0), "{long} packets against {short}");
}

#[test]
fn acks_that_share_their_tones_reach_their_own_mobiles() {
    // The cell has 4 ACK indices on two sets of tones, and answers each uplink subframe in one USCCH.
    let scenario = format!("{CELL}{}{}arq = false\n", snr(12.0), flow("up", None));
    let outcome = run(&scenario, &["ms.user.count=4", "ms.user.radius=50m", "channel.fading=ped-b"]);
    let harq = |count| outcome.number(&format!("bs.tower.ul_harq.{count}"));
    let subframes = 3.0 * (500.0 - outcome.number("group.user.registered_ms.min")) / 5.0;
    assert!(harq("acks") + harq("nacks") > 3.0 * subframes && harq("nacks") > 30.0);
    // A NAK that is not understood leaves a retransmission's place silent.
    assert!(harq("nulls") <= harq("nacks") / 10.0, "{}", outcome.value("bs.tower.ul_harq"));
}

#[test]
fn the_last_lrus_of_a_subframe_leave_ack_channels_for_the_next() {
    let rate = |period| {
        let crowd = ["ms.user.count=4", "ms.user.radius=100m", "radio.dl_ul=6:2", "duration=0.3s", period];
        run(&format!("{CELL}{}", flow("down", None)), &crowd).number("total.dl_mbps")
    };
    assert!(rate("air.uscch_period=2") > 0.95 * rate("air.uscch_period=1"));
}

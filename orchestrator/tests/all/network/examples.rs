//! The small built-in examples. Each shows what its mechanism is for: its checks hold, and one fails without it.

use crate::support::run;

/// `check` is the one that the settings of `without` must break.
#[track_caller]
fn shows(example: &str, check: &str, without: &[&str]) {
    run(example, &[]).assert_passed();
    assert_eq!(run(example, without).value(&format!("checks.{check}.passed")), false);
}

#[test]
fn closed_loop_gives_each_mobile_the_mode_that_suits_it() {
    shows("closed-loop", "in_a_beam", &["air.mimo=open-loop", "duration=0.5s"]);
}

#[test]
fn subbands_beat_distributed_allocation_for_slow_mobiles() {
    let gains = ["seed=1", "seed=2", "seed=3", "seed=4"].map(|seed| {
        let by_band = run("subbands", &[seed]);
        by_band.assert_passed();
        let distributed = run("subbands", &[seed, "air.subbands=0", "air.long_tti=false"]);
        by_band.number("total.dl_mbps") / distributed.number("total.dl_mbps")
    });
    let mean = gains.iter().sum::<f64>() / gains.len() as f64;
    assert!(gains.iter().all(|&gain| gain > 1.02) && mean > 1.04, "{gains:?}");
}

#[test]
fn cells_that_divide_the_uplink_both_hear_their_mobiles() {
    shows("amc-subchannels", "both_are_heard", &["bs.*.air.ul_subchannels="]);
}

#[test]
fn a_group_saves_ies_and_lets_phones_sleep() {
    shows("voip-group", "few_ies", &["flow.*.allocation=dynamic"]);
}

#[test]
fn a_long_tti_reaches_a_mobile_that_a_short_one_does_not() {
    shows("long-tti", "gets_through", &["air.long_tti=false"]);
}

#[test]
fn fewer_uscchs_cut_the_overhead() {
    shows("sparse-control", "little_control", &["air.uscch_period=1"]);
}

#[test]
fn long_range_reaches_100_km() {
    shows("large-cell", "all_served", &["air.long_range=false"]);
}

#[test]
fn four_users_carry_what_one_beam_cannot() {
    shows("multi-user", "beyond_one_stream", &["air.mimo=beamforming"]);
}

#[test]
fn the_examples_of_what_is_always_on_pass() {
    ["blind-search", "reconfigure", "train"]
        .into_iter()
        .for_each(|example| run(example, &[]).assert_passed());
}

use super::*;
use crate::support::run;

/// What a built-in scenario carries in its first half second under each of `settings`.
fn rates<const N: usize>(scenario: &str, settings: [&str; N]) -> [f64; N] {
    settings.map(|setting| run(scenario, &["duration=0.5s", setting]).number("total.dl_mbps"))
}

#[test]
fn two_streams_carry_half_as_much_again() {
    let [one, open, closed] =
        rates("mimo", ["air.mimo=diversity", "air.mimo=open-loop", "air.mimo=closed-loop"]);
    // The midamble takes one symbol in 28.
    assert!(open >= 1.5 * one && closed >= 0.94 * open, "{one}, {open} and {closed} Mbit/s");
}

#[test]
fn a_beam_beats_diversity_and_four_users_beat_a_beam() {
    let [plain, beam, shared] =
        rates("multi-user", ["air.mimo=diversity", "air.mimo=beamforming", "air.mimo=multi-user"]);
    assert!(beam >= 1.1 * plain && shared >= 1.5 * beam, "{plain}, {beam} and {shared} Mbit/s");
}

#[test]
fn band_amc_beats_distributed_allocation_for_slow_mobiles() {
    let rate =
        |settings: &[&str]| run("band-amc", &[&["duration=1s"], settings].concat()).number("total.dl_mbps");
    let distributed = ["air.long_tti=false", "air.long_tti=true"]
        .map(|long_tti| rate(&["air.amc_zone=none", "air.uscch_period=1", long_tti]));
    let by_band = rate(&[]);
    assert!(distributed.iter().all(|rate| by_band > 1.04 * rate), "{by_band} against {distributed:?} Mbit/s");
}

#[test]
fn a_mobile_short_of_power_gives_up_its_bands_before_its_acks() {
    let scenario = format!("{CELL}{}{}", snr(3.0), flow("down", None));
    let missed = |settings: &[&str]| {
        let outcome = run(&scenario, &[&["duration=0.8s"], settings].concat());
        outcome.assert_lossless();
        outcome.number("bs.tower.dl_harq.nulls")
    };
    // The zone has fewer bursts to answer, which reports on bands must not undo.
    let (distributed, by_band) = (missed(&[]), missed(&["air.amc_zone=band", "air.uscch_period=2"]));
    assert!(2.0 * by_band < distributed, "{by_band} ACKs were missed, against {distributed}");
}

#[test]
fn every_mode_carries_data_through_a_handover() {
    let modes: [&[&str]; 5] = [
        &["air.mimo=open-loop"],
        &["air.mimo=multi-user"],
        &["air.subbands=4", "air.long_tti=true"],
        &["air.amc_zone=regular", "air.uscch_period=2"],
        &["air.amc_zone=band", "air.uscch_period=2"],
    ];
    let scenario = format!(
        "{PAIR}{}{}",
        both_ways("2Mbps", "100kbps"),
        event("250ms", "handover", "node = 'user'\nto = 'east'")
    );
    let links = ["west", "east"]
        .map(|cell| format!("[[link]]\nbetween = ['{cell}', 'user']\nsnr = '25dB'\n"))
        .concat();
    for mode in modes {
        let common = [
            "duration=0.5s",
            "radio.bandwidth=5MHz",
            "bs.east.frequency=2.52GHz",
            "handover.initiator=script",
        ];
        let outcome = run(&format!("{scenario}{links}"), &[&common, mode].concat());
        outcome.assert_lossless();
        outcome.assert_within("bs.east.handovers_in", 1.0..=1.0);
    }
}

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
    assert!(open >= 1.5 * one && closed >= 1.1 * one, "{one}, {open} and {closed} Mbit/s");
}

#[test]
fn a_beam_beats_diversity_and_four_users_beat_a_beam() {
    let [plain, beam, shared] =
        rates("multi-user", ["air.mimo=diversity", "air.mimo=beamforming", "air.mimo=multi-user"]);
    assert!(beam >= 1.1 * plain && shared >= 1.5 * beam, "{plain}, {beam} and {shared} Mbit/s");
}

#[test]
fn scheduling_by_band_beats_distributed_allocation_for_slow_mobiles() {
    let settings = [["air.subbands=0", "air.long_tti=false"], ["air.subbands=10", "air.long_tti=true"]];
    let [distributed, by_band] = settings.map(|[subbands, long_tti]| {
        run("band-amc", &["duration=1s", subbands, long_tti]).number("total.dl_mbps")
    });
    assert!(by_band > 1.02 * distributed, "{by_band} against {distributed} Mbit/s");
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

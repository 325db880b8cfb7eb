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
    assert!(open >= 1.5 * one && closed >= 0.97 * open, "{one}, {open} and {closed} Mbit/s");
}

#[test]
fn a_beam_beats_diversity_and_four_users_beat_a_beam() {
    let [plain, beam, shared] =
        rates("multi-user", ["air.mimo=diversity", "air.mimo=beamforming", "air.mimo=multi-user"]);
    assert!(beam >= 1.1 * plain && shared >= 1.5 * beam, "{plain}, {beam} and {shared} Mbit/s");
}

/// Five mobiles at 5 dB, and four antennas.
const PRECODING: &str = include_str!("../../cases/radio/precoding.toml");

#[test]
fn precoding_gains_in_ped_b_and_costs_nothing_at_speed() {
    for (speed, least) in [("3km/h", 1.15), ("120km/h", 0.97)] {
        let [plain, precoded] = ["diversity", "closed-loop"].map(|mode| {
            let set = ["duration=1.2s", &format!("ms.u.speed={speed}"), &format!("air.mimo={mode}")];
            run(PRECODING, &set).number("total.dl_mbps")
        });
        assert!(precoded >= least * plain, "{speed}: {precoded} against {plain} Mbit/s");
    }
}

#[test]
fn every_mode_works_with_frequency_reuse() {
    let modes = [
        "air.mimo=open-loop air.long_tti=true",
        "air.mimo=multi-user",
        "air.mimo=multi-user bs.tower.antennas=2 air.long_tti=true",
        "air.mimo=diversity air.subbands=2",
        "air.mimo=diversity air.amc_zone=regular air.uscch_period=2",
        "air.mimo=diversity air.amc_zone=band air.uscch_period=2",
    ];
    for reuse in ["radio.reuse=3", "radio.reuse=fractional"] {
        let rate = |mode: &str| {
            let set: Vec<_> =
                ["duration=0.6s", "link.0.snr=20dB", reuse].into_iter().chain(mode.split(' ')).collect();
            let outcome = run(PRECODING, &set);
            outcome.assert_within("total.corrupt", 0.0..=0.0);
            outcome.number("total.dl_mbps")
        };
        let plain = rate("air.mimo=diversity");
        for mode in modes {
            let rate = rate(mode);
            assert!(rate >= 0.97 * plain, "{reuse} {mode}: {rate} against {plain} Mbit/s");
        }
    }
}

#[test]
fn band_amc_beats_distributed_allocation_for_slow_mobiles() {
    // One seed's rate is uncertain by half a percent.
    let rate = |settings: &[&str]| {
        let rate =
            |seed| run("band-amc", &[&["duration=1s", seed], settings].concat()).number("total.dl_mbps");
        ["seed=1", "seed=2", "seed=3"].map(rate).iter().sum::<f64>() / 3.0
    };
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

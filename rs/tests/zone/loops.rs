//! The loops of power, timing and frequency.

use dot16_core::world::{Fading, Motion};

use crate::bench::{LOSS_DB, Setup};

#[test]
fn both_power_loops_settle_after_a_step_of_6_db() {
    let mut bench =
        Setup { fading: Fading::None, loss_db: LOSS_DB - 6.0, ..Setup::new(&[0.0]) }.start().connect();
    bench.offer(20, 5);
    bench.run(80);
    for (loss_db, step_db) in [(LOSS_DB, 6.0), (LOSS_DB - 6.0, -6.0)] {
        let before = [bench.link(0).dl_power_dbm, bench.relay(0).tx_power_dbm.unwrap()];
        bench.set_loss(0, loss_db);
        let mut settled = [0; 2];
        for frame in 1..=40 {
            bench.run(1);
            let errors = [bench.relay(0).dl_power_error_db.unwrap(), bench.link(0).ul_power_error_db];
            errors
                .iter()
                .zip(&mut settled)
                .filter(|(error, _)| error.abs() >= 1.0)
                .for_each(|(_, at)| *at = frame + 1);
        }
        let after = [bench.link(0).dl_power_dbm, bench.relay(0).tx_power_dbm.unwrap()];
        println!("{step_db} dB: settled in {settled:?} frames, power from {before:.1?} to {after:.1?} dBm");
        assert!(settled.iter().all(|frames| (2..=25).contains(frames)));
        assert!(before.iter().zip(after).all(|(before, after)| (after - before - step_db).abs() < 1.0));
    }
}

#[test]
fn a_moving_relay_with_a_poor_oscillator_stays_within_dt_and_df() {
    let mut setup = Setup { fading: Fading::None, ..Setup::new(&[0.0]) };
    let (dt_us, df_hz, relay) = (setup.zone.dt_us, setup.zone.df_hz, &mut setup.relays[0]);
    (relay.clock_error_ppm, relay.speed_mps) = (4.0, 60.0);
    relay.motion = Motion::Route { points: vec![[9000.0, 0.0]], looping: false };
    let mut bench = setup.start().connect();
    bench.offer(1, 1);
    let mut worst = [0.0_f32; 2];
    for _ in 0..600 {
        bench.run(1);
        let link = bench.link(0);
        worst = [worst[0].max(link.timing_error_us.abs()), worst[1].max(link.frequency_error_hz.abs())];
    }
    let relay = bench.relay(0);
    println!("worst errors {worst:?}; {:?} us, {:?} Hz", relay.timing_advance_us, relay.frequency_error_hz);
    assert!(worst[0] < dt_us && worst[1] < df_hz);
    // It has gone 180 m, and its oscillator is 10 kHz fast.
    assert!((relay.timing_advance_us.unwrap() - 21.2).abs() < dt_us);
    assert!((relay.frequency_error_hz.unwrap() - 10_000.0).abs() < df_hz);
    bench.drain();
}

#[test]
fn fast_steps_raise_the_uplinks_power_3_db_in_two_frames() {
    let mut bench = Setup { fading: Fading::None, ..Setup::new(&[0.0]) }.start().connect();
    bench.offer(1, 0);
    // The MCS climbs after entry. CVSD alone gives at most 1 dB a frame.
    let levels: Vec<_> = (0..60)
        .map(|_| {
            bench.run(1);
            (bench.relay(0).partitions, bench.relay(0).tx_power_dbm.unwrap())
        })
        .collect();
    let jumps = |run: &[(_, f32)]| run.iter().all(|level| level.0 == run[0].0) && run[2].1 - run[0].1 >= 3.0;
    assert!(levels.windows(3).any(jumps), "{levels:.1?}");
}

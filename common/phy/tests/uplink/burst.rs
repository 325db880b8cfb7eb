use std::ops::Range;

use dot16_dsp::{Iq, from_db, to_db};
use dot16_phy::numerology::Numerology;
use dot16_phy::uplink::{BurstReceiver, LRU_DATA_TONES, Measurement};

use crate::air::{Air, PED_B, Path, VEH_A, cell, garbage, gaussian, silent};

/// Means over some bursts.
#[derive(Debug, Default)]
struct Outcome {
    /// The error's power times the SINR that was claimed for it: 1 if the claim is honest.
    honesty: f32,
    /// From the error itself.
    sinr_db: f32,
    present: f32,
    mean: Measurement,
}

fn run(antennas: usize, lrus: Range<usize>, path: Path, interferer: Option<Path>) -> Outcome {
    const BURSTS: usize = 100;
    let (layout, neighbour, mut air) = (cell(5), cell(6), Air::new(Numerology::default(), antennas));
    let (mut receiver, mut symbols, mut snr) = (BurstReceiver::new(), Vec::new(), Vec::new());
    let (mut outcome, share) = (Outcome::default(), 1.0 / BURSTS as f32);
    for _ in 0..BURSTS {
        let mut sent = Vec::new();
        for (layout, path) in interferer.map(|path| (&neighbour, path)).into_iter().chain([(&layout, path)]) {
            let mut grid = silent(layout);
            sent = air.qpsk(lrus.len() * LRU_DATA_TONES);
            layout.write_burst(&mut grid, 1, lrus.clone(), &sent, 1.0);
            air.send(&grid, path);
        }
        let measured = receiver.read(&layout, &air.grids(), 1, lrus.clone(), &mut symbols, &mut snr);
        let weighted: f32 =
            symbols.iter().zip(&sent).zip(&snr).map(|((got, sent), snr)| (got - sent).norm_sqr() * snr).sum();
        outcome.honesty += share * weighted / sent.len() as f32;
        outcome.sinr_db += share * to_db(snr.iter().sum::<f32>() / weighted);
        outcome.present += share * f32::from(measured.present);
        outcome.mean.signal += share * measured.signal;
        outcome.mean.noise += share * measured.noise;
        outcome.mean.sinr += share * measured.sinr;
        outcome.mean.delay += share * measured.delay;
        outcome.mean.frequency_hz += share * measured.frequency_hz;
    }
    println!("{antennas} antennas, LRUs {lrus:?}, {} dB: {outcome:?}", path.snr_db);
    outcome
}

#[test]
fn combining_comes_close_to_a_known_channel() {
    for (antennas, lrus, snr_db, loss) in [(2, 0..1, 0.0, 1.0), (2, 3..11, -5.0, 0.7), (8, 18..26, 25.0, 0.5)]
    {
        let outcome = run(antennas, lrus, Path { snr_db, ..Path::default() }, None);
        assert!(outcome.sinr_db > snr_db + to_db(antennas as f32) - loss);
        assert!(to_db(outcome.honesty).abs() < 0.7);
        assert!((to_db(outcome.mean.signal) - snr_db).abs() < 0.5 && to_db(outcome.mean.noise).abs() < 0.5);
        assert!(outcome.present > 0.97);
    }
}

#[test]
fn delay_and_frequency_error_are_measured_and_undone() {
    let outcome = run(2, 0..6, Path { snr_db: 15.0, delay: 30, offset_hz: -400.0, ..Path::default() }, None);
    assert!((outcome.mean.delay - 30.0).abs() < 0.5 && (outcome.mean.frequency_hz + 400.0).abs() < 10.0);
    // The offset leaks 0.44% of each tone into its neighbours, which leaves 16.9 dB of the 18.
    assert!(outcome.sinr_db > 16.9 - 0.5);
}

#[test]
fn the_estimate_follows_multipath_and_speed() {
    let slow = run(2, 0..16, Path { snr_db: 30.0, taps: PED_B, ..Path::default() }, None);
    assert!(slow.sinr_db > 30.5 && to_db(slow.honesty).abs() < 1.0);
    // At 350 km/h, leakage between tones holds each antenna to 20.4 dB.
    let fast = run(2, 0..16, Path { snr_db: 15.0, taps: VEH_A, doppler_hz: 810.0, ..Path::default() }, None);
    assert!(fast.sinr_db > 13.5 && to_db(fast.honesty).abs() < 1.5);
}

#[test]
fn a_neighbours_mobile_is_nulled() {
    let path = Path { snr_db: 15.0, ..Path::default() };
    // Combining that ignored its direction would give 6 dB.
    assert!(run(4, 0..8, path, Some(path)).sinr_db > 14.0);
}

#[test]
fn an_unused_grant_is_noticed_even_under_a_neighbours_burst() {
    let (nothing, neighbour) =
        (Path { snr_db: -200.0, ..Path::default() }, Path { snr_db: 20.0, ..Path::default() });
    for lrus in [0..1, 4..10] {
        assert!(run(2, lrus.clone(), nothing, None).present < 0.08);
        assert!(run(2, lrus, nothing, Some(neighbour)).present < 0.08);
    }
}

#[test]
fn the_noise_floor_shows_through_a_full_subframe() {
    let (layout, mut air) = (cell(9), Air::new(Numerology::default(), 2));
    let (lrus, mut grid) = (0..layout.data_subchannels(1).len(), silent(&layout));
    layout.write_burst(&mut grid, 1, lrus.clone(), &air.qpsk(lrus.len() * LRU_DATA_TONES), 1.0);
    for snr_db in [-200.0, 20.0] {
        air.send(&grid, Path { snr_db, taps: PED_B, offset_hz: 100.0, ..Path::default() });
        assert!(to_db(layout.noise_floor(&air.grids(), 1)).abs() < 0.8);
    }
}

#[test]
fn garbage_and_false_grants_give_no_burst() {
    let (layout, mut receiver, mut symbols, mut snr) =
        (cell(0), BurstReceiver::new(), Vec::new(), Vec::new());
    for grids in garbage(&layout) {
        assert!(!receiver.read(&layout, &grids, 0, 0..3, &mut symbols, &mut snr).present);
        assert_eq!(snr, [0.0; 3 * LRU_DATA_TONES]);
        assert!(
            !receiver.read(&layout, &grids, 0, 30..90, &mut symbols, &mut snr).present && symbols.is_empty()
        );
        assert!(layout.noise_floor(&grids, 0) > 0.0);
    }
    let mut grid = silent(&layout);
    layout.write_burst(&mut grid, 7, 0..1, &[Iq::ONE; LRU_DATA_TONES], 1.0);
    assert_eq!(grid, silent(&layout));
}

/// What reading three subframes together gains over reading each alone, in the SINR that the error shows, and how
/// honest the joint claim is. Each LRU has an interferer of its own at `interferer_db`.
fn long_gain_db(antennas: usize, snr_db: f32, interferer_db: f32) -> (f32, f32) {
    const BURSTS: usize = 60;
    const LRUS: usize = 4;
    let (layout, neighbour, mut air) = (cell(5), cell(6), Air::new(Numerology::default(), antennas));
    let (mut receiver, mut symbols, mut snr) = (BurstReceiver::new(), Vec::new(), Vec::new());
    let (mut gain_db, mut honesty) = (0.0, 0.0);
    for _ in 0..BURSTS {
        let sent = air.qpsk(3 * LRUS * LRU_DATA_TONES);
        // A steady ray from each sender, which turns from one subframe to the next as 130 Hz would make it.
        let rays: Vec<Vec<Iq>> = (0..=LRUS)
            .map(|_| (0..antennas).map(|_| Iq::cis(gaussian(&mut air.rng).arg())).collect())
            .collect();
        let mut uplink = Vec::new();
        for (subframe, part) in sent.chunks_exact(LRUS * LRU_DATA_TONES).enumerate() {
            let mut grids = air.grids();
            for (sender, ray) in rays.iter().enumerate() {
                let mut grid = silent(&layout);
                match sender.checked_sub(1) {
                    None => layout.write_burst(&mut grid, subframe, 0..LRUS, part, from_db(snr_db).sqrt()),
                    Some(lru) => neighbour.write_burst(
                        &mut grid,
                        subframe,
                        lru..lru + 1,
                        &air.qpsk(LRU_DATA_TONES),
                        from_db(interferer_db).sqrt(),
                    ),
                }
                for (heard, gain) in grids.iter_mut().zip(ray) {
                    let gain = gain * Iq::cis(0.5 * subframe as f32);
                    heard
                        .cells_mut()
                        .iter_mut()
                        .zip(grid.cells())
                        .for_each(|(sum, tone)| *sum += tone * gain);
                }
            }
            uplink.push(grids);
        }
        let errors = |symbols: &[Iq], snr: &[f32], sent: &[Iq]| -> [f32; 2] {
            let weighted =
                symbols.iter().zip(sent).zip(snr).map(|((got, sent), snr)| (got - sent).norm_sqr() * snr);
            [snr.iter().sum(), weighted.sum()]
        };
        let mut alone = [0.0; 2];
        for (subframe, (grids, part)) in
            uplink.iter().zip(sent.chunks_exact(LRUS * LRU_DATA_TONES)).enumerate()
        {
            receiver.read(&layout, grids, subframe, 0..LRUS, &mut symbols, &mut snr);
            let [claimed, weighted] = errors(&symbols, &snr, part);
            alone = [alone[0] + claimed, alone[1] + weighted];
        }
        assert!(receiver.read_long(&layout, &uplink, 0, 0..LRUS, &mut symbols, &mut snr).present);
        let [claimed, weighted] = errors(&symbols, &snr, &sent);
        gain_db += to_db(claimed / weighted * alone[1] / alone[0]) / BURSTS as f32;
        honesty += weighted / (sent.len() * BURSTS) as f32;
    }
    println!("{antennas} antennas at {snr_db} dB under {interferer_db} dB: {gain_db} dB, honesty {honesty}");
    (gain_db, to_db(honesty))
}

#[test]
fn a_long_bursts_subframes_share_their_pilots() {
    let (gain_db, honesty_db) = long_gain_db(2, -8.0, -200.0);
    assert!(gain_db > 0.3 && honesty_db.abs() < 0.7);
}

#[test]
fn a_long_burst_nulls_another_interferer_in_each_lru() {
    for (antennas, least_db) in [(2, 1.0), (4, 2.0)] {
        let (gain_db, honesty_db) = long_gain_db(antennas, 10.0, 10.0);
        assert!(gain_db > least_db && honesty_db < 1.0);
    }
}

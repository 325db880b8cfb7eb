use dot16_dsp::to_db;
use dot16_phy::numerology::{Bandwidth, CyclicPrefix, Numerology};
use dot16_phy::ofdm::Ofdm;
use dot16_phy::uplink::ranging::{Detection, Detector, Opportunity};
use dot16_phy::uplink::{LRU_DATA_TONES, Layout, UplinkConfig};
use rand::Rng;

use crate::air::{Air, PED_B, Path, cell, garbage, silent};

fn send(air: &mut Air, layout: &Layout, opportunity: Opportunity, code: u8, path: Path) {
    let mut grid = silent(layout);
    layout.write_ranging(&mut grid, opportunity, code, 1.0);
    air.send(&grid, path);
}

/// Detects as if the air's first subframe were the one of `opportunity`.
fn detect(air: &mut Air, layout: &Layout, opportunity: Opportunity) -> Vec<Detection> {
    let mut uplink = vec![Vec::new(); layout.ranging_subframe(opportunity)];
    uplink.extend(air.hear(1 + usize::from(layout.config().long_range)));
    let frame = (0..2).find(|&frame| layout.opportunities(frame).contains(&opportunity)).unwrap();
    Detector::new(layout).detect(frame, &uplink)
}

#[test]
fn an_entry_code_repeats_with_continuous_phase() {
    let (layout, mut samples) = (cell(3), Vec::new());
    let mut grid = silent(&layout);
    layout.write_ranging(&mut grid, Opportunity::Entry, 7, 1.0);
    Ofdm::new(layout.numerology()).modulate_grid(&grid, Opportunity::Entry.symbols(), &mut samples);
    assert!(samples.iter().zip(&samples[1024..]).all(|(a, b)| (a - b).norm() < 1e-3));
}

#[test]
fn delay_power_and_frequency_are_measured_at_any_distance() {
    for (bandwidth, cyclic_prefix, first_subchannel) in [
        (Bandwidth::Mhz5, CyclicPrefix::Sixteenth, 7),
        (Bandwidth::Mhz10, CyclicPrefix::Eighth, 0),
        (Bandwidth::Mhz40, CyclicPrefix::Eighth, 150),
    ] {
        let numerology = Numerology { bandwidth, cyclic_prefix, ..Numerology::default() };
        let (mut air, per_us) = (Air::new(numerology, 2), bandwidth.sample_rate() as f32 / 1e6);
        let subchannels = UplinkConfig::bitmap(bandwidth, first_subchannel..bandwidth.prus());
        for (long_range, most_us) in [(false, 87.0), (true, 667.0)] {
            let config = UplinkConfig {
                long_range,
                subchannels: subchannels.clone(),
                ..UplinkConfig::new(numerology)
            };
            let layout = Layout::new(numerology, 40, &config).unwrap();
            for step in 0..=15 {
                let delay = (most_us * per_us * step as f32 / 15.0) as usize;
                send(
                    &mut air,
                    &layout,
                    Opportunity::Entry,
                    step,
                    Path { delay, offset_hz: 300.0, ..Path::default() },
                );
                let found = detect(&mut air, &layout, Opportunity::Entry);
                let [got] = found[..] else { panic!("delay {delay}: {found:?}") };
                assert!(
                    got.code == step && (got.delay - delay as f32).abs() < 0.1 * per_us,
                    "{delay}: {got:?}"
                );
                assert!(to_db(got.signal).abs() < 0.8 && to_db(got.snr).abs() < 1.0, "{delay}: {got:?}");
                assert!((got.frequency_hz - 300.0).abs() < 120.0, "{got:?}");
            }
        }
    }
}

#[test]
fn the_delay_is_the_first_paths() {
    let (layout, mut air) = (cell(1), Air::new(Numerology::default(), 2));
    let mut close = 0;
    for _ in 0..100 {
        send(&mut air, &layout, Opportunity::Entry, 2, Path { delay: 500, taps: PED_B, ..Path::default() });
        close += detect(&mut air, &layout, Opportunity::Entry)
            .iter()
            .filter(|got| (got.delay - 500.0).abs() <= 8.0)
            .count();
    }
    assert!(close >= 95, "{close}");
}

#[test]
fn weak_codes_are_found() {
    let (layout, mut air) = (cell(1), Air::new(Numerology::default(), 2));
    for (opportunity, code, snr_db, least) in [
        (Opportunity::Entry, 3, -18.2, 30),
        (Opportunity::Entry, 3, -15.0, 95),
        (Opportunity::Timed(1), 30, -14.0, 95),
    ] {
        let mut found = 0;
        for _ in 0..100 {
            send(&mut air, &layout, opportunity, code, Path { snr_db, delay: 9, ..Path::default() });
            found += detect(&mut air, &layout, opportunity).iter().filter(|got| got.code == code).count();
        }
        println!("{opportunity:?} at {snr_db} dB: {found}");
        assert!(found >= least);
    }
}

#[test]
fn six_codes_at_once_are_told_apart_over_20_db() {
    let (layout, mut air) = (cell(8), Air::new(Numerology::default(), 2));
    for (opportunity, first, most_delay) in [(Opportunity::Entry, 10, 900), (Opportunity::Timed(0), 19, 10)] {
        let (mut right, mut wrong) = (0, 0);
        for _ in 0..40 {
            for index in 0..6 {
                let (snr_db, delay) = (4.0 * f32::from(index) - 5.0, air.rng.random_range(0..most_delay));
                send(
                    &mut air,
                    &layout,
                    opportunity,
                    first + index,
                    Path { snr_db, delay, taps: PED_B, ..Path::default() },
                );
            }
            for got in detect(&mut air, &layout, opportunity) {
                *if (first..first + 6).contains(&got.code) { &mut right } else { &mut wrong } += 1;
            }
        }
        println!("{opportunity:?}: {right} of 240, {wrong} false");
        assert!(right >= 228 && wrong <= 1);
    }
}

#[test]
fn noise_data_and_a_neighbours_codes_raise_few_alarms() {
    let numerology = Numerology::default();
    let layout =
        Layout::new(numerology, 1, &UplinkConfig { subframes: 1, ..UplinkConfig::new(numerology) }).unwrap();
    let (mut air, mut detector, mut alarms) = (Air::new(numerology, 2), Detector::new(&layout), 0);
    for frame in 0..450 {
        let (neighbour, path) = (cell(2 + (frame % 61) as u8), Path { snr_db: 25.0, ..Path::default() });
        let mut grid = silent(&layout);
        match frame % 3 {
            0 => neighbour.write_burst(&mut grid, 1, 0..12, &air.qpsk(12 * LRU_DATA_TONES), 1.0),
            1 => neighbour.write_ranging(&mut grid, Opportunity::Entry, (frame % 64) as u8, 1.0),
            _ => {}
        }
        air.send(&grid, path);
        alarms += detector.detect(frame, &air.hear(1)).len();
    }
    assert!(alarms <= 3, "{alarms}");
    assert!(garbage(&layout).all(|grids| detector.detect(0, &[grids]).is_empty()));
}

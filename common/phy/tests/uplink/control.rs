use dot16_dsp::{Iq, from_db, stream, to_db};
use dot16_phy::numerology::Numerology;
use dot16_phy::ofdm::Grid;
use dot16_phy::uplink::{Ack, LRU_DATA_TONES, Layout, UplinkConfig};

use crate::air::{Air, PED_B, Path, cell, garbage, gaussian, silent};

fn full(cell_id: u8, small_tiles: bool) -> Layout {
    let numerology = Numerology::default();
    let config =
        UplinkConfig { small_tiles, ack_channels: 32, feedback_channels: 8, ..UplinkConfig::new(numerology) };
    Layout::new(numerology, cell_id, &config).unwrap()
}

/// How often the channels read as ACK, NAK and NULL when `sender` has `sent` in all of them.
fn verdicts(layout: &Layout, sender: &Layout, sent: bool, snr_db: f32) -> [f32; 3] {
    const SUBFRAMES: usize = 200;
    let (mut rng, mut grid, mut shares) = (stream(2, &["ack"]), silent(layout), [0.0; 3]);
    (0..32).for_each(|channel| sender.write_ack(&mut grid, channel, sent, from_db(snr_db).sqrt()));
    for _ in 0..SUBFRAMES {
        let mut grids: [Grid; 2] = [grid.clone(), grid.clone()];
        grids.iter_mut().flat_map(Grid::cells_mut).for_each(|tone| *tone += gaussian(&mut rng));
        (0..32).for_each(|channel| shares[layout.read_ack(&grids, channel, 1.0) as usize] += 1.0);
    }
    println!("{sent} at {snr_db} dB: {shares:?}");
    shares.map(|count| count / (32 * SUBFRAMES) as f32)
}

#[test]
fn a_nak_is_vectors_4_7_2_and_an_ack_is_vector_0() {
    let layout = full(0, false);
    let [ack, nak] = [true, false].map(|ack| {
        let mut grid = silent(&layout);
        layout.write_ack(&mut grid, 0, ack, 1.0);
        grid
    });
    // Dividing by the ACK, which is P0 P1 P2 P3 twice, takes the scrambling out.
    let rows = [[0, 0, 0, 0, 0, 0, 0, 0], [0, 2, 2, 0, 2, 0, 0, 2], [0, 0, 1, 1, 2, 2, 3, 3]];
    let data = [(0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (1, 3), (2, 1), (2, 2)];
    for (subchannel, row) in layout.control_subchannels().iter().step_by(6).zip(rows) {
        for (k, (symbol, tone)) in data.into_iter().enumerate() {
            // Two feedback channels have the first four places, so ACK channel 0 is in the third column of tiles.
            let tone = 18 * usize::from(*subchannel) + 2 * 4 + tone;
            let ratio = nak.symbol(symbol)[tone] / ack.symbol(symbol)[tone];
            assert!((ratio - Iq::I.powi(row[k] - k as i32)).norm() < 1e-5);
        }
    }
}

#[test]
fn every_channel_works_at_once_through_multipath() {
    for small_tiles in [false, true] {
        let (layout, mut air) = (full(17, small_tiles), Air::new(Numerology::default(), 2));
        for round in 0..8 {
            let mut grid = silent(&layout);
            (0..32).for_each(|channel| layout.write_ack(&mut grid, channel, (channel + round) % 3 == 0, 1.0));
            (0..8).for_each(|channel| {
                layout.write_feedback(&mut grid, channel, (8 * round + channel) as u8, 1.0)
            });
            let filled = grid.cells().iter().filter(|tone| tone.norm() > 0.5).count();
            assert_eq!(filled, 32 * layout.ack_tones() + 8 * layout.feedback_tones());
            air.send(
                &grid,
                Path { snr_db: 5.0 * (round + 1) as f32, taps: PED_B, doppler_hz: 810.0, ..Path::default() },
            );
            let grids = air.grids();
            for channel in 0..32 {
                let sent = if (channel + round) % 3 == 0 { Ack::Ack } else { Ack::Nak };
                assert_eq!(layout.read_ack(&grids, channel, 1.0), sent);
            }
            for channel in 0..8 {
                assert_eq!(
                    layout.read_feedback(&grids, channel, 1.0).unwrap().value,
                    (8 * round + channel) as u8
                );
            }
        }
    }
}

#[test]
fn doubt_does_not_give_an_ack() {
    let layout = full(1, true);
    let [ack, nak, _] = verdicts(&layout, &layout, true, -200.0);
    assert!(ack < 0.0015 && nak < 0.02);
    assert!(verdicts(&layout, &layout, false, -10.0)[0] < 0.002);
    assert!(verdicts(&layout, &layout, true, -2.0)[0] > 0.99);
    for neighbour in 2..6 {
        assert!(verdicts(&layout, &full(neighbour, true), true, 15.0)[0] < 0.002);
    }
}

#[test]
fn feedback_reports_its_power_and_silence_reports_nothing() {
    let (layout, mut air) = (full(3, true), Air::new(Numerology::default(), 2));
    let (mut grid, mut signal) = (silent(&layout), 0.0);
    layout.write_feedback(&mut grid, 0, 41, 1.0);
    for _ in 0..50 {
        air.send(&grid, Path { snr_db: -2.0, ..Path::default() });
        let grids = air.grids();
        signal += layout.read_feedback(&grids, 0, 1.0).filter(|got| got.value == 41).unwrap().signal / 50.0;
        assert!((1..4).all(|channel| layout.read_feedback(&grids, channel, 1.0).is_none()));
    }
    assert!((to_db(signal) + 2.0).abs() < 0.3);
    for grids in garbage(&layout) {
        assert_eq!(
            (layout.read_ack(&grids, 0, 1.0), layout.read_feedback(&grids, 0, 1.0)),
            (Ack::Null, None)
        );
    }
}

#[test]
fn an_ack_is_read_from_under_a_neighbours_burst() {
    let (layout, neighbour, mut air) = (full(3, false), cell(4), Air::new(Numerology::default(), 2));
    let lrus = 0..neighbour.lru_subchannels(0).len();
    let (mut right, mut false_acks) = (0, 0);
    for _ in 0..40 {
        let (mut acks, mut burst) = (silent(&layout), silent(&layout));
        (0..16).for_each(|channel| layout.write_ack(&mut acks, 2 * channel, true, 1.0));
        neighbour.write_burst(&mut burst, 0, lrus.clone(), &air.qpsk(lrus.len() * LRU_DATA_TONES), 1.0);
        air.send(&acks, Path { snr_db: 8.0, taps: PED_B, ..Path::default() });
        air.send(&burst, Path { snr_db: 15.0, taps: PED_B, ..Path::default() });
        let grids = air.grids();
        let is_ack = |channel: &usize| layout.read_ack(&grids, *channel, 1.0) == Ack::Ack;
        // Channels 0 to 3 are in the first set, where the neighbour has its own control.
        right += (4..32).step_by(2).filter(is_ack).count();
        false_acks += (5..32).step_by(2).filter(is_ack).count();
    }
    assert!(right > 40 * 14 * 9 / 10 && false_acks <= 2, "{right} and {false_acks}");
}

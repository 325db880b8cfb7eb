use dot16_channel::Link;
use dot16_core::world::Fading;
use dot16_dsp::{Iq, IqBlock, from_db, to_db};
use dot16_phy::downlink::{
    AmcZone, BANDS, Bands, Beam, Layout, Mimo, MimoMode, Node, Partitioning, SystemInfo, Transmitter,
};
use dot16_phy::numerology::Bandwidth;
use dot16_phy::ofdm::Ofdm;

use crate::rig::{POWER_DBM, Packet, Rig};
use crate::{cell, numerologies};

const TEN_LRUS: Node = Node { first: 38, count: 10 };

/// Fills `lrus` of every subframe of frame 2.
fn load(tx: &mut Transmitter, lrus: std::ops::Range<usize>) {
    tx.begin(2);
    for subframe in 0..tx.layout().subframes() {
        let packet = Packet::new(4, lrus.len() * tx.layout().lru_tones(subframe), subframe as u64);
        tx.burst(subframe, Node { first: lrus.start as u16, count: lrus.len() as u16 }, &packet.symbols, 0.0);
    }
}

fn samples(block: &IqBlock) -> Vec<Iq> {
    let mut samples = vec![Iq::ZERO; 2 * block.len()];
    samples
        .chunks_mut(block.len())
        .enumerate()
        .for_each(|(antenna, run)| block.read(antenna, block.start, run));
    samples
}

#[test]
fn the_top_mcs_crosses_ped_b_in_all_24_numerologies() {
    for (index, numerology) in numerologies().enumerate() {
        let mut rig = Rig::new(SystemInfo::new(numerology, index as u8), Fading::PedB, 3.0, 30.0);
        let node = rig.layout.dl_tree().fit(0..rig.layout.lrus(), 22).unwrap();
        assert!(rig.carries(index % rig.layout.subframes(), node, 15), "{numerology:?}");
    }
}

#[test]
fn data_survives_low_snr_and_high_speed() {
    for (fading, kmh, snr_db, mcs) in [(Fading::PedB, 3.0, -5.0, 0), (Fading::VehA, 350.0, 12.0, 7)] {
        let mut rig = Rig::new(cell(Bandwidth::Mhz10, 4), fading, kmh, snr_db);
        let carried = (0..30).filter(|frame| rig.carries(frame % 5, TEN_LRUS, mcs)).count();
        assert!(carried >= 27, "{fading:?}: {carried} of 30");
    }
}

#[test]
fn a_full_frame_has_the_cells_power() {
    let mut tx = Transmitter::new(Layout::new(cell(Bandwidth::Mhz10, 4)), 46.0, false);
    load(&mut tx, 0..48);
    let block = tx.finish(0);
    let power = samples(&block).iter().map(Iq::norm_sqr).sum::<f32>() / block.len() as f32;
    assert!((to_db(power) - 46.0).abs() < 0.1);
}

#[test]
fn readings_match_the_link() {
    for snr_db in [-5.0, 10.0, 35.0] {
        let mut rig = Rig::new(cell(Bandwidth::Mhz10, 4), Fading::None, 0.0, snr_db);
        (rig.setup.delay, rig.setup.offset_hz) = (21, -40.0);
        load(&mut rig.tx, 0..48);
        let reading = rig.pass(2);
        // An offset of ε subcarriers leaks (πε)²/3 of each tone into the others.
        let leak = (std::f32::consts::PI * 40.0 / 10_937.5).powi(2) / 3.0;
        let snr_db = -to_db(dot16_dsp::from_db(-snr_db) + leak);
        assert!(reading.present && (to_db(reading.signal * 864.0) - POWER_DBM).abs() < 0.5, "{reading:?}");
        assert!((to_db(reading.sinr) - snr_db).abs() < 1.0, "{reading:?}");
        assert!((to_db(reading.effective_sinr) - snr_db - 3.0).abs() < 1.0, "{reading:?}");
        assert!((reading.timing_error - 21.0).abs() < 2.0, "{reading:?}");
        assert!((reading.frequency_error_hz + 40.0).abs() < 25.0, "{reading:?}");
    }
}

/// Loads the rig's frame with a neighbour's on top, each through its own fading.
fn pass_with(rig: &mut Rig, neighbour: &mut Transmitter) -> dot16_phy::downlink::Reading {
    let own = rig.hear();
    let setup = dot16_channel::LinkSetup { seed: rig.setup.seed + 1000, noise_mw: 0.0, ..rig.setup };
    let other = Link::new(setup).pass(&[neighbour.finish(0)], own.start..own.end());
    let sum: Vec<Iq> = samples(&own).iter().zip(samples(&other)).map(|(own, other)| own + other).collect();
    rig.rx.load(&[IqBlock::pack(own.start, 0b11, &sum)], 0, 2)
}

#[test]
fn the_sinr_follows_a_neighbours_load() {
    let mut rig = Rig::new(cell(Bandwidth::Mhz10, 4), Fading::PedB, 3.0, 30.0);
    let mut neighbour = Transmitter::new(Layout::new(cell(Bandwidth::Mhz10, 5)), POWER_DBM - 6.0, false);
    rig.tx.begin(2);
    for lrus in [1, 24, 48] {
        load(&mut neighbour, 0..lrus);
        let readings: Vec<_> = (0..30).map(|_| pass_with(&mut rig, &mut neighbour)).collect();
        let noise = readings.iter().map(|reading| reading.signal / reading.sinr).sum::<f32>() / 30.0 * 864.0;
        // Its pilots are always there, on an eighth of the data tones.
        let expected =
            from_db(POWER_DBM - 6.0) * (1.0 + 7.0 * lrus as f32 / 48.0) / 8.0 + from_db(POWER_DBM - 30.0);
        assert!(to_db(noise / expected).abs() < 1.0, "{lrus} LRUs: {} dB", to_db(noise / expected));
    }
}

#[test]
fn two_antennas_null_a_neighbours_sfbc_or_its_beam() {
    let info =
        |cell_id| SystemInfo { subbands: 11, mimo: Mimo::MultiUser, ..cell(Bandwidth::Mhz10, cell_id) };
    for beam in [None, Some(MimoMode::OneBeam(3))] {
        let mut rig = Rig::new(info(4), Fading::PedA, 3.0, 25.0);
        let mut neighbour = Transmitter::new(Layout::new(info(5)), POWER_DBM, false);
        let bands: Bands = (0..BANDS).filter(|&band| neighbour.layout().band(band).count > 0).collect();
        neighbour.begin(2);
        let others = Packet::new(12, 44 * 448, 7);
        neighbour.subband_burst(0..5, bands, beam, &[Beam::on_ports(3); 11], &others.symbols);
        // Maximal-ratio combining makes 3 dB of an equally strong neighbour, and 16QAM at rate 1/2 needs 6.5 dB.
        let (packet, node) = (Packet::new(7, 22 * 96, 1), Node { first: 26, count: 22 });
        rig.tx.begin(2);
        rig.tx.burst(2, node, &packet.symbols, 0.0);
        let mut deliver = || {
            pass_with(&mut rig, &mut neighbour);
            packet.is_heard(&rig.rx, 2, node)
        };
        let carried = (0..30).filter(|_| deliver()).count();
        assert!(carried >= 20, "{beam:?}: {carried} of 30");
    }
}

#[test]
fn partitions_have_their_own_power_and_together_the_cells() {
    for partitioning in [Partitioning::Three, Partitioning::Soft] {
        let layout = Layout::new(SystemInfo { partitioning, ..cell(Bandwidth::Mhz10, 4) });
        let (mut tx, lrus) = (Transmitter::new(layout.clone(), 46.0, false), layout.data_lrus());
        assert!(
            layout.lru_power(2, 1, lrus.own.start) > 2.5 && layout.lru_power(2, 1, lrus.shared.start) == 1.0
        );
        load(&mut tx, 0..layout.lrus());
        let block = tx.finish(0);
        let power = samples(&block).iter().map(Iq::norm_sqr).sum::<f32>() / block.len() as f32;
        assert!((to_db(power) - 46.0).abs() < 0.1, "{partitioning:?}");
    }
}

#[test]
fn an_equally_strong_neighbour_spares_a_cells_own_partition() {
    // Without fading the neighbour arrives just as the signal does, and only the SCH gives its pilots away.
    [Fading::PedB, Fading::None].into_iter().for_each(own_partition_is_spared);
}

fn own_partition_is_spared(fading: Fading) {
    let info =
        |cell_id| SystemInfo { partitioning: Partitioning::Fractional, ..cell(Bandwidth::Mhz10, cell_id) };
    let (mut rig, mut neighbour) =
        (Rig::new(info(4), fading, 3.0, 25.0), Transmitter::new(Layout::new(info(5)), POWER_DBM, false));
    assert_eq!((rig.layout.data_lrus().shared, rig.layout.data_lrus().own), (0..18, 18..28));
    load(&mut neighbour, 0..28);
    let (packet, nodes) = (Packet::new(9, 6 * 96, 1), [12, 22].map(|first| Node { first, count: 6 }));
    rig.tx.begin(2);
    nodes.iter().for_each(|node| rig.tx.burst(2, *node, &packet.symbols, 0.0));
    let reading = pass_with(&mut rig, &mut neighbour);
    // Two antennas that did not reject the neighbour would double the shared partition's SINR.
    assert!(reading.own_effective_sinr > 10.0 * 2.0 * reading.sinr, "{reading:?}");
    assert!(reading.own_effective_sinr > reading.effective_sinr, "{reading:?}");
    assert_eq!(nodes.map(|node| packet.is_heard(&rig.rx, 2, node)), [false, true]);
}

#[test]
fn amc_subchannels_keep_to_their_bins() {
    // At 20 MHz regular subchannel 10 is bins 30 to 32, and LRU 21 is half of band 10: bins 40 to 43.
    for (amc_zone, lrus, tones, lru, bins) in
        [(AmcZone::Regular, 64, 144, 10, 30..33), (AmcZone::Band, 96, 96, 21, 40..44)]
    {
        let mut info = SystemInfo { amc_zone, ..cell(Bandwidth::Mhz20, 4) };
        info.uscch.period = 2;
        let (mut rig, node) = (Rig::new(info, Fading::PedB, 3.0, 20.0), Node { first: lru, count: 1 });
        assert_eq!(
            (rig.layout.lrus_in(1), rig.layout.lru_tones(1), rig.layout.lrus_in(2)),
            (lrus, tones, 96)
        );
        rig.tx.begin(1);
        let idle = rig.tx.finish(0);
        assert!(rig.carries(1, node, 7));
        let (busy, mut used) = (rig.tx.finish(0), Vec::new());
        for symbol in rig.layout.data_symbols(1) {
            let [idle, busy] = [&idle, &busy].map(|block| {
                let (start, mut tones) =
                    ((symbol * info.numerology.symbol_len()) as i64, vec![Iq::ZERO; 1728]);
                Ofdm::new(info.numerology).demodulate(std::slice::from_ref(block), 0, start, 0, &mut tones);
                tones
            });
            used.extend(
                (0..1728).filter(|tone| (busy[*tone] - idle[*tone]).norm_sqr() > from_db(POWER_DBM - 60.0)),
            );
        }
        // SFBC keeps pairs whole, so the pair that straddles an odd bin's edge goes to each side in turn.
        assert!(
            used.len() == tones
                && used.iter().all(|tone| (9 * bins.start..9 * bins.end + bins.end % 2).contains(tone))
        );
    }
}

#[test]
fn silence_noise_and_absurd_samples_give_nothing() {
    let info = SystemInfo { subbands: 4, mimo: Mimo::ClosedLoop, ..cell(Bandwidth::Mhz5, 4) };
    let mut rig = Rig::new(info, Fading::None, 0.0, -60.0);
    rig.tx.begin(0);
    let noise = rig.hear();
    let scaled = |scale| vec![IqBlock::from_parts(0, 0b11, scale, noise.data().clone()).unwrap()];
    let constant = |value: f32| vec![IqBlock::pack(0, 0b11, &vec![Iq::from(value); 40_000])];
    let inputs = [
        vec![],
        scaled(1e-9),
        scaled(0.0),
        scaled(1e-30),
        scaled(1e35),
        constant(f32::NAN),
        constant(f32::INFINITY),
    ];
    for heard in inputs {
        let reading = rig.rx.load(&heard, 0, 0);
        assert!(
            !reading.present && reading.effective_sinr < 0.1 && reading.timing_error.is_finite(),
            "{reading:?}"
        );
        assert!(rig.rx.read_pbch().is_none() && rig.rx.assignments(1, Some(0), &[0xffff]).is_empty());
        assert!(
            rig.rx.ack(1, 0).abs() < 4.0
                && rig.rx.sound().is_some_and(|sounding| sounding.sinr(&Beam::on_ports(0)).is_finite())
        );
        let (mut symbols, mut snr) = (Vec::new(), Vec::new());
        for (subframe, first, lrus) in [(1, 20, 4), (1, 22, 0), (9, 20, 0)] {
            rig.rx.equalise(subframe, Node { first, count: 4 }, &mut symbols, &mut snr);
            assert!(symbols.len() == lrus * 96 && symbols.iter().all(|symbol| symbol.is_finite()));
            rig.rx.equalise_multiplexed(subframe, Node { first, count: 4 }, &mut symbols, &mut snr);
            assert!(snr.len() == lrus * 192 && snr.iter().all(|snr| snr.is_finite()));
        }
        let band = |has_crus| (0..BANDS).find(|&band| (rig.layout.band(band).count > 0) == has_crus).unwrap();
        let (sound, foreign) = (MimoMode::TwoBeams(1), MimoMode::DedicatedPair);
        for (subframes, band, mode, lrus) in [
            (1..2, band(true), sound, 2),
            (1..2, band(false), sound, 0),
            (1..9, band(true), sound, 0),
            (1..2, band(true), foreign, 0),
        ] {
            rig.rx.equalise_subbands(subframes, Bands(1 << band), Some(mode), &mut symbols, &mut snr);
            assert!(snr.len() == lrus * 192 && snr.iter().all(|snr| snr.is_finite()));
        }
    }
}

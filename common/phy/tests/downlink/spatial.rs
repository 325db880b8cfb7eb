use dot16_core::world::Fading;
use dot16_dsp::{Iq, to_db};
use dot16_phy::downlink::{
    BANDS, Bands, Beam, Layout, Mimo, MimoMode, Node, Outlook, Sounding, Spread, SystemInfo,
};
use dot16_phy::numerology::Bandwidth;

use crate::cell;
use crate::rig::{Packet, Rig};

fn precoding(antennas: u8) -> SystemInfo {
    SystemInfo { antennas, subbands: 10, mimo: Mimo::MultiUser, ..cell(Bandwidth::Mhz10, 11) }
}

/// Five bands that have subbands.
fn bands(layout: &Layout) -> Bands {
    (0..BANDS).filter(|&band| layout.band(band).count > 0).skip(2).take(5).collect()
}

/// Puts a burst on those, with the beams that `beams` gives for each band.
fn send(rig: &mut Rig, mode: MimoMode, mcs: u8, seed: u64, beams: impl Fn(usize) -> Vec<Beam>) -> Packet {
    let (bands, each) = (bands(&rig.layout), (0..5).map(|subframe| rig.layout.mimo_symbols(subframe, mode)));
    let packet = Packet::new(mcs, 20 * each.sum::<usize>(), seed);
    rig.tx.subband_burst(
        0..5,
        bands,
        Some(mode),
        &bands.iter().flat_map(beams).collect::<Vec<_>>(),
        &packet.symbols,
    );
    packet
}

/// The SINRs that the receiver claims must be those of its symbols.
fn assert_honest(packet: &Packet, symbols: &[Iq], snr: &[f32]) {
    let errors =
        symbols.iter().zip(&packet.symbols).zip(snr).map(|((got, sent), snr)| (got - sent).norm_sqr() * snr);
    let claimed = errors.sum::<f32>() / snr.len() as f32;
    assert!((0.5..2.5).contains(&claimed), "errors are {claimed} times those claimed");
}

/// Passes the frame, and returns whether `packet` arrived and its mean SINR in decibels.
fn receive(rig: &mut Rig, mode: MimoMode, packet: &Packet) -> (bool, f32) {
    rig.pass(1);
    let (mut symbols, mut snr) = (Vec::new(), Vec::new());
    rig.rx.equalise_subbands(0..5, bands(&rig.layout), Some(mode), &mut symbols, &mut snr);
    assert_honest(packet, &symbols, &snr);
    (packet.is_in(&symbols, &snr), to_db(snr.iter().sum::<f32>() / snr.len() as f32))
}

/// Measures all antennas, and keeps the same channel for the next frame.
fn sound(rig: &mut Rig) -> Sounding {
    rig.tx.begin(1);
    rig.pass(1);
    rig.setup.seed -= 1;
    rig.rx.sound().unwrap()
}

fn one_beam(antennas: u8, pmi: u8) -> MimoMode {
    if antennas == 2 { MimoMode::OneBeam(pmi) } else { MimoMode::Dedicated { stream: 0, sets: 1 } }
}

#[test]
fn two_open_loop_streams_cross_ped_b() {
    let mut rig =
        Rig::new(SystemInfo { mimo: Mimo::OpenLoop, ..cell(Bandwidth::Mhz10, 11) }, Fading::PedB, 3.0, 30.0);
    let (node, mut symbols, mut snr) = (Node { first: 26, count: 22 }, Vec::new(), Vec::new());
    for seed in 0..5 {
        let packet = Packet::new(12, 22 * 192, seed);
        rig.tx.begin(1);
        rig.tx.multiplexed_burst(2, node, &packet.symbols);
        rig.pass(1);
        rig.rx.equalise_multiplexed(2, node, &mut symbols, &mut snr);
        assert_honest(&packet, &symbols, &snr);
        assert!(packet.is_in(&symbols, &snr) && (18.0..28.0).contains(&to_db(rig.rx.multiplexed_sinr())));
    }
}

#[test]
fn a_beam_gains_as_many_times_as_there_are_antennas() {
    for antennas in [2, 4, 8] {
        let mut rig = Rig::new(precoding(antennas), Fading::None, 0.0, 5.0);
        let sounding = sound(&mut rig);
        let spread = Spread::nearest(sounding.correlation());
        let (pmi, _) = sounding.best(&sounding.codebook(spread), bands(&rig.layout).iter().next().unwrap());
        let beam = if antennas == 2 { Beam::on_ports(pmi) } else { spread.steered(antennas) };
        let packet = send(&mut rig, one_beam(antennas, pmi), 7, 1, |_| vec![beam]);
        let (arrived, sinr_db) = receive(&mut rig, one_beam(antennas, pmi), &packet);
        let theory_db = 5.0 + to_db(2.0 * f32::from(antennas));
        assert!(
            spread.is_narrow() && arrived && (sinr_db - theory_db).abs() < 1.0,
            "{antennas}: {sinr_db} dB"
        );
        assert!((to_db(sounding.sinr(&beam)) - theory_db).abs() < 1.0, "{antennas} antennas");
    }
}

#[test]
fn a_pmi_for_each_band_gains_where_one_for_all_cannot() {
    let (mut rig, mode) = (Rig::new(precoding(4), Fading::PedB, 3.0, 5.0), one_beam(4, 0));
    let mut mean_db = 0.0;
    for seed in 0..10 {
        let sounding = sound(&mut rig);
        let codebook = sounding.codebook(Spread(0));
        let packet = send(&mut rig, mode, 5, seed, |band| {
            vec![codebook[usize::from(sounding.best(&codebook, band).0)]]
        });
        let (arrived, sinr_db) = receive(&mut rig, mode, &packet);
        assert!(arrived);
        mean_db += sinr_db / 10.0;
    }
    // Two antennas make 8 dB of 5 dB under SFBC, or under a beam that knows nothing.
    assert!(mean_db > 9.7, "{mean_db} dB");
}

#[test]
fn two_beams_or_two_users_share_subbands_in_scattering() {
    for (fading, kmh) in [(Fading::PedA, 3.0), (Fading::VehA, 120.0)] {
        let mut rig = Rig::new(precoding(4), fading, kmh, 22.0);
        let outlook = Outlook::new(4, Spread(0), 100.0);
        let beams = [outlook.best(), outlook.second()].map(|beam| beam.scaled(0.5));
        rig.tx.begin(1);
        let packet = send(&mut rig, MimoMode::DedicatedPair, 7, 1, |_| beams.to_vec());
        assert!(receive(&mut rig, MimoMode::DedicatedPair, &packet).0, "{fading:?}");
        for (own, other, sets) in [(0, 1, 1), (1, 0, 1), (0, 3, 2), (2, 1, 2), (3, 2, 2)] {
            let [own, other] = [own, other].map(|stream| MimoMode::Dedicated { stream, sets });
            rig.tx.begin(1);
            send(&mut rig, other, 12, 99, |_| vec![beams[1]]);
            let packet = send(&mut rig, own, 7, 2, |_| vec![beams[0]]);
            assert!(receive(&mut rig, own, &packet).0, "{fading:?}: {own:?}");
        }
    }
}

#[test]
fn two_antennas_need_only_the_pmi_and_the_common_pilots() {
    let mut rig = Rig::new(precoding(2), Fading::PedB, 3.0, 25.0);
    assert_eq!(rig.layout.mimo_symbols(2, MimoMode::TwoUsers(0)), rig.layout.lru_tones(2));
    for pmi in 0..8 {
        let [own, other] = Beam::opposites(pmi);
        rig.tx.begin(1);
        send(&mut rig, MimoMode::TwoUsers((pmi + 4) % 8), 12, 99, |_| vec![other]);
        let packet = send(&mut rig, MimoMode::TwoUsers(pmi), 9, 1, |_| vec![own]);
        assert!(receive(&mut rig, MimoMode::TwoUsers(pmi), &packet).0, "{pmi}");
        rig.tx.begin(1);
        let packet = send(&mut rig, MimoMode::TwoBeams(pmi % 4), 9, 1, |_| Beam::opposites(pmi % 4).to_vec());
        assert!(receive(&mut rig, MimoMode::TwoBeams(pmi % 4), &packet).0, "{pmi}");
    }
}

#[test]
fn a_cell_with_a_midamble_keeps_its_codes_and_its_short_last_subframe() {
    for (midamble, code, symbols) in [(true, 4, 4), (false, 7, 5)] {
        let info = SystemInfo { midamble, ..precoding(4) };
        assert_eq!(info.sbch(0)[3] >> 2 & 7, code);
        assert_eq!(SystemInfo::from_bytes(&info.to_bytes()), Some(info));
        assert_eq!(Layout::new(info).data_symbols(4).len(), symbols);
    }
}

#[test]
fn a_bands_report_is_what_its_subband_gets() {
    let mut rig =
        Rig::new(SystemInfo { subbands: 11, ..cell(Bandwidth::Mhz10, 11) }, Fading::PedB, 3.0, 10.0);
    rig.tx.begin(1);
    rig.pass(1);
    let bands: [f32; BANDS] = rig.rx.bands().map(to_db);
    let (mut symbols, mut snr) = (Vec::new(), Vec::new());
    for node in (0..11).map(|subband| rig.layout.subband(subband)) {
        rig.rx.equalise(4, node, &mut symbols, &mut snr);
        let band = rig.layout.band_of(1, 4, node.range().start).unwrap();
        let effective = (snr.iter().map(|snr| snr.ln_1p()).sum::<f32>() / snr.len() as f32).exp_m1();
        assert!((to_db(effective) - bands[band]).abs() < 1.0, "{band}: {} in {bands:?}", to_db(effective));
    }
    assert!(bands.iter().any(|band| (band - bands[0]).abs() > 1.5));
}

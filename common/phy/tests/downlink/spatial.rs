use dot16_core::world::Fading;
use dot16_dsp::to_db;
use dot16_phy::downlink::{BANDS, Beam, Mimo, MimoMode, Node, SystemInfo};
use dot16_phy::numerology::Bandwidth;

use crate::cell;
use crate::rig::{Packet, Rig};

const CRUS: Node = Node { first: 26, count: 22 };

fn precoding(antennas: u8) -> SystemInfo {
    SystemInfo { antennas, subbands: 10, mimo: Mimo::MultiUser, ..cell(Bandwidth::Mhz10, 11) }
}

/// Sends `packet` in subframe 2 of the present frame, and returns whether it arrived and its mean SINR.
fn deliver(rig: &mut Rig, mode: MimoMode, beams: &[Beam], mcs: u8) -> (bool, f32) {
    let packet = Packet::new(mcs, 22 * rig.layout.mimo_symbols(2, mode), rig.setup.seed);
    rig.tx.mimo_burst(2, CRUS, mode, beams, &packet.symbols);
    rig.pass(1);
    let (mut symbols, mut snr) = (Vec::new(), Vec::new());
    rig.rx.equalise_mimo(2, CRUS, mode, &mut symbols, &mut snr);
    // The SINRs that the receiver claims must be those of its symbols.
    let errors =
        symbols.iter().zip(&packet.symbols).zip(&snr).map(|((got, sent), snr)| (got - sent).norm_sqr() * snr);
    let claimed = errors.sum::<f32>() / snr.len() as f32;
    assert!((0.5..2.5).contains(&claimed), "{mode:?}: errors are {claimed} times those claimed");
    (packet.is_in(&symbols, &snr), snr.iter().sum::<f32>() / snr.len() as f32)
}

/// Measures the midamble, and keeps the same channel for the next frame.
fn sound(rig: &mut Rig) -> dot16_phy::downlink::Sounding {
    rig.tx.begin(1);
    rig.pass(1);
    rig.setup.seed -= 1;
    rig.rx.sound().unwrap()
}

#[test]
fn two_open_loop_streams_cross_ped_b() {
    let mut rig =
        Rig::new(SystemInfo { mimo: Mimo::OpenLoop, ..cell(Bandwidth::Mhz10, 11) }, Fading::PedB, 3.0, 30.0);
    for _ in 0..5 {
        rig.tx.begin(1);
        assert!(deliver(&mut rig, MimoMode::Multiplexed, &[], 12).0);
        assert!((18.0..28.0).contains(&to_db(rig.rx.multiplexed_sinr())));
    }
}

#[test]
fn a_beam_gains_as_many_times_as_there_are_antennas() {
    for antennas in [2, 4, 8] {
        let mut rig = Rig::new(precoding(antennas), Fading::None, 0.0, 5.0);
        let sounding = sound(&mut rig);
        let (arrived, sinr) = deliver(&mut rig, MimoMode::OneBeam, &[Beam::of(antennas, sounding.pmi)], 7);
        let theory_db = 5.0 + to_db(2.0 * f32::from(antennas));
        assert!(arrived && (to_db(sinr) - theory_db).abs() < 1.0, "{antennas}: {} dB", to_db(sinr));
        assert!((to_db(sounding.one_beam) - theory_db).abs() < 1.5, "{sounding:?}");
    }
}

#[test]
fn two_beams_or_two_users_share_a_resource_in_scattering() {
    let mut rig = Rig::new(precoding(4), Fading::PedA, 3.0, 30.0);
    for stream in 0..4 {
        let pmi = sound(&mut rig).pair_pmi;
        assert!(deliver(&mut rig, MimoMode::TwoBeams, &Beam::pair(4, pmi), 10).0);
        let pmi = sound(&mut rig).pmi;
        let [(own, _), (other, _)] = Beam::separate(4, &[pmi, (pmi + 11) % 32])[..] else {
            panic!("two beams")
        };
        let mode = MimoMode::MultiUser((stream + 1) % 4);
        rig.tx.mimo_burst(2, CRUS, mode, &[other], &Packet::new(12, 22 * 84, 99).symbols);
        assert!(deliver(&mut rig, MimoMode::MultiUser(stream), &[own], 12).0);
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

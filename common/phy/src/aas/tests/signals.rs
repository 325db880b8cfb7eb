//! The zone's signals through noise and across an array.

use std::f32::consts::{PI, TAU};

use dot16_dsp::{Iq, IqBlock, Rng, from_db, stream};
use rand::Rng as _;

use crate::aas::*;
use crate::downlink::{Layout, Node, RelayZone, SystemInfo};
use crate::numerology::{Bandwidth, Numerology};
use crate::ofdm::{Grid, Ofdm};

const PLACE: Place = Place { cell_id: 9, group: 0, partition: 5 };

fn zone(narrow: bool) -> Zone {
    Zone::new(Numerology { bandwidth: Bandwidth::Mhz5, ..Numerology::default() }, narrow).unwrap()
}

/// Complex Gaussian noise of power 1.
fn noise(rng: &mut Rng) -> Iq {
    Iq::from_polar((-(1.0 - rng.random::<f32>()).ln()).sqrt(), TAU * rng.random::<f32>())
}

fn steering(bearing_deg: f32, antenna: usize) -> Iq {
    Iq::cis(PI * antenna as f32 * bearing_deg.to_radians().sin())
}

/// What four antennas hear, in noise of power 1, of one grid from each bearing.
fn hear(pattern: &Pattern, sent: &[(f32, &Grid)], rng: &mut Rng) -> Vec<Grid> {
    let mut grids = pattern.grids(4);
    for (antenna, grid) in grids.iter_mut().enumerate() {
        for (index, cell) in grid.cells_mut().iter_mut().enumerate() {
            let paths = sent.iter().map(|(bearing, grid)| grid.cells()[index] * steering(*bearing, antenna));
            *cell = paths.sum::<Iq>() + noise(rng);
        }
    }
    grids
}

fn radiate(pattern: &Pattern, tile: &Tile, snr_db: f32) -> Grid {
    let mut grids = pattern.grids(1);
    tile.radiate(&Weights::first_antenna(), from_db(snr_db), &mut grids);
    grids.remove(0)
}

/// The word error rate of 32 biorthogonal signals whose correlator gives `mean` in noise of variance 1.
fn biorthogonal_errors(mean: f64) -> f64 {
    const STEP: f64 = 1e-3;
    let density = |x: f64| (-x * x / 2.0).exp() / std::f64::consts::TAU.sqrt();
    let (mut within, mut correct) = (0.0_f64, 0.0);
    for x in (0..15_000).map(|step| (f64::from(step) + 0.5) * STEP) {
        within += density(x) * STEP;
        correct += density(x - mean) * within.powi(15) * STEP;
        within += density(x) * STEP;
    }
    1.0 - correct
}

#[test]
fn cqich_errors_match_those_of_a_biorthogonal_code() {
    const WORDS: usize = 40_000;
    let mut rng = stream(1, &["cqich"]);
    for snr_db in [-8.0, -6.0, -4.0] {
        let amplitude = from_db(snr_db).sqrt();
        let wrong = |&index: &usize| {
            let word = (index % 32) as u8;
            cqich::demap(&cqich::map(word).map(|chip| chip * amplitude + noise(&mut rng).re)).0 != word
        };
        let errors = (0..WORDS).filter(wrong).count() as f64;
        let expected = biorthogonal_errors(f64::from(amplitude) * 32_f64.sqrt()) * WORDS as f64;
        assert!(
            (errors - expected).abs() < 3.5 * expected.sqrt(),
            "{errors} errors, not {expected}, at {snr_db} dB"
        );
    }
}

#[test]
fn four_antennas_separate_four_relays_and_beam_to_each_alone() {
    let (bearings, mut rng) = ([-45.0, -15.0, 15.0, 45.0], stream(1, &["array"]));
    for pattern in [false, true].map(|narrow| zone(narrow).uplink) {
        let sent = [0, 1, 2, 3].map(|index| {
            let mut tile = Tile::traffic(&pattern, PLACE, index);
            tile.put(0, &encode_control([index; 5]));
            tile.put_cqich(7 * index);
            radiate(&pattern, &tile, 20.0)
        });
        let grids = hear(&pattern, &bearings.into_iter().zip(&sent).collect::<Vec<_>>(), &mut rng);
        let sounding = Estimator::default().sound(&pattern, PLACE, &[0, 1, 2, 3], &grids);
        assert!(sharing_loss_db(&sounding.signatures) < 1.0);
        for (index, combiner) in (0..).zip(Weights::separate(&sounding.signatures, sounding.noise)) {
            let (tile, mut slot) =
                (Tile::combine(&pattern, PLACE, index, &combiner, &grids), Symbols::default());
            tile.take(0..1, &combiner, &mut slot);
            assert_eq!(ControlDecoder::default().decode(&slot), Some([index; 5]));
            assert_eq!(tile.cqich(&combiner), Some(7 * index));
            assert!((combiner.sinr_db() - 25.7).abs() < 2.0, "{}", combiner.sinr_db());
        }
        for (own, beam) in Weights::beams(&sounding.signatures, sounding.noise).iter().enumerate() {
            let gain = |bearing| {
                (0..4).map(|at| beam.by_antenna[at][4] * steering(bearing, at)).sum::<Iq>().norm_sqr()
            };
            for (other, gain) in bearings.map(gain).into_iter().enumerate() {
                assert!(if other == own { gain > 3.0 } else { gain < 0.03 }, "{own} to {other}: {gain}");
            }
        }
    }
}

#[test]
fn two_relays_on_one_bearing_cannot_be_nulled() {
    let pattern = zone(false).uplink;
    let sent = [0, 1].map(|index| radiate(&pattern, &Tile::preamble(&pattern, PLACE, index), 10.0));
    let grids = hear(&pattern, &[(20.0, &sent[0]), (20.0, &sent[1])], &mut stream(1, &["bearing"]));
    assert!(sharing_loss_db(&Estimator::default().sound(&pattern, PLACE, &[0, 1], &grids).signatures) > 15.0);
}

#[test]
fn a_codeword_is_measured_far_beyond_the_cyclic_prefix() {
    for (narrow, code, delay) in [(false, 0, 0), (false, 3, 150), (false, 1, 440), (true, 2, 300)] {
        let zone = zone(narrow);
        let (pattern, mut ofdm) = (&zone.uplink, Ofdm::new(zone.numerology));
        let sent = radiate(pattern, &codeword(pattern, PLACE, code), 10.0);
        let mut late = pattern.grids(1);
        let block = pattern.modulate(&mut ofdm, &[sent], delay).unwrap();
        pattern.demodulate(&mut ofdm, &[block], 0, &mut late);
        let grids = hear(pattern, &[(10.0, &late[0])], &mut stream(1, &["codeword"]));
        let detection = detect_codeword(pattern, PLACE, &grids).unwrap();
        assert_eq!(detection.code, code);
        assert!((detection.delay_us - delay as f32 / 5.6).abs() < 0.4, "{} for {delay}", detection.delay_us);
    }
}

#[test]
fn noise_silence_and_nan_hold_nothing() {
    let (pattern, mut rng) = (zone(false).uplink, stream(1, &["nothing"]));
    let mut cases: Vec<_> = (0..200).map(|_| hear(&pattern, &[], &mut rng)).collect();
    cases.extend([pattern.grids(4), pattern.grids(4)]);
    cases[200].iter_mut().for_each(|grid| grid.cells_mut().fill(Iq::new(f32::NAN, 0.0)));
    for grids in cases {
        let sounding = Estimator::default().sound(&pattern, PLACE, &[2], &grids);
        assert!(!sounding.signatures[0].present(sounding.noise));
        assert!(detect_codeword(&pattern, PLACE, &grids).is_none());
    }
}

/// The SINR of a lent burst's symbols, and the mean that the receiver claims, in decibels. Each antenna hears each
/// port alike and has an SNR of 10 dB, beside noise that both have in common.
fn lent_sinrs(common_db: f32) -> [f32; 2] {
    let numerology = zone(false).numerology;
    let layout = Layout::new(SystemInfo { relay_zone: RelayZone::Wide, ..SystemInfo::new(numerology, 9) });
    let (mut loan, mut rng) = (Loan::new(&layout).unwrap(), stream(1, &["loan"]));
    let node = Node { first: 2, count: 22 };
    let tones = node.range().len() * layout.lru_tones(layout.subframes());
    let sent: Vec<_> = (0..tones).map(|_| Iq::cis(TAU * rng.random::<f32>())).collect();
    loan.put(node, &sent);
    let size = numerology.bandwidth.fft_size() as f32;
    let block = loan.modulate(0, 10.2 + dot16_dsp::to_db(numerology.bandwidth.tones() as f32 / size));
    let [first, second] = [0, 1].map(|port| {
        let mut samples = vec![Iq::ZERO; block.len()];
        block.read(port, block.start, &mut samples);
        samples
    });
    let common: Vec<_> = first.iter().map(|_| noise(&mut rng) * from_db(common_db).sqrt()).collect();
    let mut heard = Vec::new();
    for sign in [1.0, -1.0] {
        let paths = (0..block.len()).map(|at| (first[at] + second[at] * Iq::I) * sign + common[at]);
        heard.extend(paths.map(|sample| sample + noise(&mut rng)));
    }
    loan.demodulate(&[IqBlock::pack(block.start, 0b11, &heard)], 0);
    let (mut symbols, mut snr) = (Vec::new(), Vec::new());
    loan.equalise(node, &mut symbols, &mut snr);
    let error: f32 = symbols.iter().zip(&sent).map(|(symbol, sent)| (symbol - sent).norm_sqr()).sum();
    [tones as f32 / error, snr.iter().sum::<f32>() / tones as f32].map(dot16_dsp::to_db)
}

#[test]
fn a_lent_burst_has_the_sinr_of_two_antennas_and_rejects_what_they_share() {
    // Two antennas double the SNR, and the mean of 11 pilots adds an eleventh to the noise.
    let theory = 10.0 + dot16_dsp::to_db(2.0 / (1.0 + 1.0 / 11.0));
    let [measured, claimed] = lent_sinrs(-60.0);
    assert!((measured - theory).abs() < 0.5 && (claimed - measured).abs() < 1.0, "{measured} {claimed}");
    let [measured, _] = lent_sinrs(5.0);
    assert!(measured > theory - 1.5, "{measured}");
}

//! The Viterbi and turbo decoders, on every kernel.

use std::array::from_fn;

use dot16_dsp::{Iq, Rng, stream};
use dot16_fec::ctc::{self, LLR_SCALE, Stop};
use dot16_fec::{Kernel, Modulation, cc, demap, modulate};
use proptest::prelude::*;

use crate::awgn::{add_noise, bytes};

fn through_noise(rng: &mut Rng, bits: &[u8], snr_db: f32) -> Vec<f32> {
    let (mut symbols, mut llrs) = (vec![Iq::default(); bits.len() / 2], vec![0.0; bits.len()]);
    modulate(Modulation::Qpsk, bits, &mut symbols);
    let snr = add_noise(rng, &mut symbols, snr_db);
    demap(Modulation::Qpsk, &symbols, &snr, &mut llrs);
    llrs
}

fn correlation(word: &[u8], llrs: &[f32]) -> f32 {
    cc::encode(word).iter().zip(llrs).map(|(&bit, llr)| if bit == 0 { *llr } else { -llr }).sum()
}

proptest! {
    #[test]
    fn viterbi_undoes_the_encoder_on_any_scale(block in prop::collection::vec(any::<u8>(), 1..300), exponent in -20..20) {
        let llrs: Vec<f32> = cc::encode(&block).iter().map(|&bit| (0.5 - f32::from(bit)) * 10f32.powi(exponent)).collect();
        let mut out = vec![0xAA; block.len()];
        prop_assert!(cc::Decoder::new().decode(&llrs, &mut out) > 0.999);
        prop_assert_eq!(out, block);
    }

    #[test]
    fn viterbi_survives_any_floats(raw in prop::array::uniform32(any::<u32>())) {
        let matched = cc::Decoder::new().decode(&raw.map(f32::from_bits), &mut [0; 2]);
        prop_assert!((-1.0..=1.0).contains(&matched));
    }
}

#[test]
fn viterbi_reports_no_match_for_silence() {
    for llr in [0.0, f32::NAN, f32::INFINITY] {
        assert_eq!(cc::Decoder::new().decode(&[llr; 96], &mut [0; 6]), 0.0);
    }
}

/// The correlation of the best code word: a plain Viterbi pass from each of the 64 states back to itself.
fn best_correlation(llrs: &[f32]) -> f32 {
    let llr = |bit: usize| llrs[llrs.len() / 16 * (bit % 16) + bit / 16];
    let branch = |step: usize, register: usize| -> f32 {
        let sign = |generator: usize| 1.0 - 2.0 * ((register & generator).count_ones() % 2) as f32;
        sign(0o171) * llr(2 * step) + sign(0o133) * llr(2 * step + 1)
    };
    let branches: Vec<[f32; 128]> =
        (0..llrs.len() / 2).map(|step| from_fn(|register| branch(step, register))).collect();
    let circular = |start: usize| {
        let mut metrics: [f32; 64] = from_fn(|state| if state == start { 0.0 } else { f32::MIN });
        for branches in &branches {
            let via = |register: usize| metrics[register % 64] + branches[register];
            metrics = from_fn(|state| via(2 * state).max(via(2 * state + 1)));
        }
        metrics[start]
    };
    (0..64).map(circular).fold(f32::MIN, f32::max)
}

#[test]
fn viterbi_is_close_to_maximum_likelihood_on_every_kernel() {
    let mut rng = stream(1, &["viterbi"]);
    let mut decoders: Vec<_> = Kernel::available().map(cc::Decoder::with_kernel).collect();
    let (mut errors, mut unavoidable) = (0, 0);
    for _ in 0..3000 {
        let block = bytes(&mut rng, 6);
        let llrs = through_noise(&mut rng, &cc::encode(&block), 1.5);
        let decode = |decoder: &mut cc::Decoder| {
            let mut out = [0; 6];
            (decoder.decode(&llrs, &mut out), out)
        };
        let results: Vec<_> = decoders.iter_mut().map(decode).collect();
        assert!(results.iter().all(|result| *result == results[0]));
        let (matched, out) = results[0];
        let magnitude: f32 = llrs.iter().map(|llr| llr.abs()).sum();
        assert!((matched - correlation(&out, &llrs) / magnitude).abs() < 0.01);
        errors += u32::from(out[..] != block);
        unavoidable +=
            u32::from(out[..] != block && best_correlation(&llrs) > correlation(&block, &llrs) + 0.01);
    }
    assert!(unavoidable > 200 && 100 * errors < 110 * unavoidable, "{errors} against {unavoidable}");
}

#[test]
fn turbo_kernels_agree_in_every_size_with_dirty_buffers() {
    let mut rng = stream(1, &["turbo"]);
    let mut decoders: Vec<_> = Kernel::available().map(|kernel| ctc::Decoder::new(kernel, 8)).collect();
    for (snr_db, kept) in [(-4.0, 24), (2.5, 24), (5.0, 16), (9.5, 9), (40.0, 24)] {
        for size in ctc::BLOCK_BYTES {
            let block = bytes(&mut rng, size);
            let llrs = through_noise(&mut rng, &ctc::encode(&block)[..kept * size / 2 * 2], snr_db);
            let llrs: Vec<i16> = llrs.iter().map(|llr| (llr * LLR_SCALE) as i16).collect();
            let decode = |decoder: &mut ctc::Decoder| {
                let mut out = vec![0x55; size];
                (decoder.decode(&llrs, &mut out, Stop::Never), out)
            };
            let expected = decode(&mut ctc::Decoder::new(Kernel::PORTABLE, 8));
            assert!(decoders.iter_mut().all(|decoder| decode(decoder) == expected), "{size} bytes");
            assert_eq!(expected == (true, block), snr_db > 0.0, "{size} bytes at {snr_db} dB");
        }
    }
}

//! Space-frequency block coding over a tone pair.

use dot16_dsp::Iq;
use multiversion::multiversion;

use super::estimator::Slice;
use super::interference::{UNCHANGED, Whitener, whiten};
use super::mapping::{PRU_PAIRS, Place};
use super::matrix::{Matrix2x2, SILENT, complex, gather};

/// Pairs that are combined side by side.
const LANES: usize = 8;
/// The weight of the pilots' noise against what the data shows, in pairs.
const PRIOR_PAIRS: f32 = 4.0;
/// A pair whose own noise reads more than this many times its peers' has been hit.
const OUTLIER: f32 = 2.5;

type Square = [Matrix2x2; LANES];

/// What each port sends on the pair's two tones.
#[inline(always)]
pub(super) fn encode([first, second]: [Iq; 2]) -> [[Iq; 2]; 2] {
    [[first, second], [-second.conj(), first.conj()]]
}

/// One symbol of a subframe as the receiver has it.
#[derive(Clone, Copy)]
pub(super) struct Heard<'a> {
    pub tones: [&'a [Iq]; 2],
    pub channel: Slice<'a>,
}

/// Combines the pairs at `places`. Writes each one's unbiased symbols, and the channel's gain and the noise beside them.
///
/// `whiteners` is by PRU, or empty. Four tones heard carry two symbols, so the two dimensions left over measure the noise on that very pair.
pub(super) fn combine(
    heard: &[Heard],
    centring: [Iq; 2],
    whiteners: &[Whitener],
    places: &[Place],
    symbols: &mut [[Iq; 2]],
    levels: &mut [[f32; 2]],
) {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[allow(unsafe_code)]
        // SAFETY: the processor has AVX2.
        return unsafe { x86::combine(heard, centring, whiteners, places, symbols, levels) };
    }
    combine_with(transpose, heard, centring, whiteners, places, symbols, levels);
}

#[inline(always)]
fn combine_with(
    transpose: impl Fn(Square) -> Square,
    heard: &[Heard],
    centring: [Iq; 2],
    whiteners: &[Whitener],
    places: &[Place],
    symbols: &mut [[Iq; 2]],
    levels: &mut [[f32; 2]],
) {
    let (mut tones, mut links, mut by) = ([SILENT; LANES], [SILENT; LANES], [UNCHANGED; LANES]);
    let outputs = symbols.chunks_mut(LANES).zip(levels.chunks_mut(LANES));
    for (places, (symbols, levels)) in places.chunks(LANES).zip(outputs) {
        for (place, ((tones, links), by)) in places.iter().zip(tones.iter_mut().zip(&mut links).zip(&mut by))
        {
            let heard = &heard[place.symbol()];
            (*tones, *links) = (gather(heard.tones, place.pair()), heard.channel.pair(place.pair()));
            *by = *whiteners.get(place.pair() / PRU_PAIRS).unwrap_or(&UNCHANGED);
        }
        let (tones, links, by, mut decoded) =
            (transpose(tones), transpose(links), transpose(by), [SILENT; LANES]);
        for lane in 0..LANES {
            let parts = decode(column(&tones, lane), column(&links, lane), centring, column(&by, lane));
            decoded.iter_mut().zip(parts).for_each(|(row, part)| row[lane] = part);
        }
        for ((symbols, level), parts) in symbols.iter_mut().zip(levels).zip(&transpose(decoded)) {
            (*symbols, *level) =
                ([Iq::new(parts[0], parts[1]), Iq::new(parts[2], parts[3])], [parts[4], parts[5]]);
        }
    }
}

fn transpose(rows: Square) -> Square {
    std::array::from_fn(|lane| column(&rows, lane))
}

#[inline(always)]
fn column(rows: &Square, lane: usize) -> Matrix2x2 {
    let mut column = SILENT;
    column.iter_mut().zip(rows).for_each(|(part, row)| *part = row[lane]);
    column
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{
        __m256, _mm256_permute2f128_ps, _mm256_shuffle_ps, _mm256_unpackhi_ps, _mm256_unpacklo_ps,
    };

    use super::{Heard, Iq, Place, Square, Whitener};

    #[target_feature(enable = "avx2")]
    pub fn combine(
        heard: &[Heard],
        centring: [Iq; 2],
        whiteners: &[Whitener],
        places: &[Place],
        symbols: &mut [[Iq; 2]],
        levels: &mut [[f32; 2]],
    ) {
        super::combine_with(|rows| transpose(rows), heard, centring, whiteners, places, symbols, levels);
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn transpose(rows: Square) -> Square {
        let halves = |[a, b, c, d]: [__m256; 4]| {
            let (ab, cd) = (_mm256_unpacklo_ps(a, b), _mm256_unpacklo_ps(c, d));
            let (high_ab, high_cd) = (_mm256_unpackhi_ps(a, b), _mm256_unpackhi_ps(c, d));
            [
                _mm256_shuffle_ps::<0x44>(ab, cd),
                _mm256_shuffle_ps::<0xee>(ab, cd),
                _mm256_shuffle_ps::<0x44>(high_ab, high_cd),
                _mm256_shuffle_ps::<0xee>(high_ab, high_cd),
            ]
        };
        let [top, bottom]: [[__m256; 4]; 2] = bytemuck::cast(rows);
        let (top, bottom) = (halves(top), halves(bottom));
        let low = |row: usize| _mm256_permute2f128_ps::<0x20>(top[row], bottom[row]);
        let high = |row: usize| _mm256_permute2f128_ps::<0x31>(top[row], bottom[row]);
        bytemuck::cast([low(0), low(1), low(2), low(3), high(0), high(1), high(2), high(3)])
    }
}

#[inline(always)]
fn decode(pair: Matrix2x2, channel: Matrix2x2, centring: [Iq; 2], by: Whitener) -> [f32; 6] {
    let (y, h) = (complex(pair), complex(channel));
    let y = [y[0] * centring[0], y[1] * centring[1], y[2] * centring[0], y[3] * centring[1]];
    let (y, h) = (whiten(by, y), whiten(by, h));
    let energy = |x: [Iq; 4]| x[0].norm_sqr() + x[1].norm_sqr() + x[2].norm_sqr() + x[3].norm_sqr();
    let gain = energy(h);
    let scale = 1.0 / (gain + 1e-30);
    let first = (h[0].conj() * y[0] + h[1] * y[1].conj() + h[2].conj() * y[2] + h[3] * y[3].conj()) * scale;
    let second = (h[0].conj() * y[1] - h[1] * y[0].conj() + h[2].conj() * y[3] - h[3] * y[2].conj()) * scale;
    let noise = (energy(y) - gain * (first.norm_sqr() + second.norm_sqr())) / 2.0;
    [first.re, first.im, second.re, second.im, gain, noise]
}

/// The sum of the noise that [`combine`] measured, and the number of pairs, by [`Place::exposure`].
#[inline(always)]
fn noise_by_exposure(places: &[Place], levels: &[[f32; 2]]) -> [(f32, f32); 3] {
    let (mut elsewhere, mut first, mut second) = ((0.0, 0), (0.0, 0), (0.0, 0));
    for (place, &[_, noise]) in places.iter().zip(levels) {
        for (exposure, (sum, count)) in [&mut elsewhere, &mut first, &mut second].into_iter().enumerate() {
            let is_here = u32::from(place.exposure() == exposure);
            (*sum, *count) = (*sum + f32::from_bits(noise.to_bits() * is_here), *count + is_here);
        }
    }
    [elsewhere, first, second].map(|(sum, count)| (sum, count as f32))
}

/// Turns the gain and noise that [`combine`] wrote into both symbols' SINR. `floors` is the noise expected.
///
/// Other cells' pilots and sparse bursts hit some pairs and spare the rest. The data can raise the noise but not lower
/// it, since interference that arrives as the signal does leaves no trace in the spare dimensions.
#[multiversion(targets("x86_64+avx2+fma"))]
pub(super) fn weigh(places: &[Place], floors: [f32; 3], levels: &mut [[f32; 2]]) {
    let sums = noise_by_exposure(places, levels);
    let noises = [0, 1, 2].map(|exposure| {
        let ((sum, count), floor) = (sums[exposure], floors[exposure]);
        ((sum + PRIOR_PAIRS * floor) / (count + PRIOR_PAIRS)).max(floor)
    });
    for (place, level) in places.iter().zip(levels) {
        let [gain, own] = *level;
        let exposed = if place.exposure() == 1 { noises[1] } else { noises[2] };
        let usual = if place.exposure() == 0 { noises[0] } else { exposed };
        *level = [gain / usual.max(own * OUTLIER.recip()); 2];
    }
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use super::*;

    #[test]
    #[allow(unsafe_code)]
    fn both_transpositions_agree() {
        let rows: Square = std::array::from_fn(|row| std::array::from_fn(|lane| (10 * row + lane) as f32));
        assert_eq!(transpose(rows)[2][5], 52.0);
        if is_x86_feature_detected!("avx2") {
            // SAFETY: the processor has AVX2.
            assert_eq!(unsafe { x86::transpose(rows) }, transpose(rows));
        }
    }
}

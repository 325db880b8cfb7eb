//! Space-frequency block coding over a tone pair.

use dot16_dsp::Iq;
use multiversion::multiversion;

use super::estimator::Slice;
use super::links::{Links, SILENT, complex, gather};
use super::mapping::Place;

/// Pairs that are combined side by side.
const LANES: usize = 16;
/// The weight of the pilots' noise against what the data shows, in pairs.
const PRIOR_PAIRS: f32 = 4.0;
/// A pair whose own noise reads more than this many times its peers' has been hit.
const OUTLIER: f32 = 2.5;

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
/// Four tones heard carry two symbols, so the two dimensions left over measure the noise on that very pair.
#[multiversion(targets("x86_64+avx2+fma"))]
pub(super) fn combine(
    heard: &[Heard],
    centring: [Iq; 2],
    places: &[Place],
    symbols: &mut [[Iq; 2]],
    levels: &mut [[f32; 2]],
) {
    let (mut tones, mut links) = ([[0f32; LANES]; 8], [[0f32; LANES]; 8]);
    for ((places, symbols), levels) in
        places.chunks(LANES).zip(symbols.chunks_mut(LANES)).zip(levels.chunks_mut(LANES))
    {
        for (lane, place) in (0..LANES).zip(places) {
            let heard = &heard[place.symbol()];
            let (pair, channel) = (gather(heard.tones, place.pair()), heard.channel.pair(place.pair()));
            for part in 0..8 {
                (tones[part][lane], links[part][lane]) = (pair[part], channel[part]);
            }
        }
        let mut out = [[0f32; LANES]; 6];
        for lane in 0..LANES {
            let (mut pair, mut channel) = (SILENT, SILENT);
            for part in 0..8 {
                (pair[part], channel[part]) = (tones[part][lane], links[part][lane]);
            }
            let parts = decode(pair, channel, centring);
            for part in 0..6 {
                out[part][lane] = parts[part];
            }
        }
        for (lane, (symbols, level)) in (0..LANES).zip(symbols.iter_mut().zip(levels)) {
            *symbols = [Iq::new(out[0][lane], out[1][lane]), Iq::new(out[2][lane], out[3][lane])];
            *level = [out[4][lane], out[5][lane]];
        }
    }
}

#[inline(always)]
fn decode(pair: Links, channel: Links, centring: [Iq; 2]) -> [f32; 6] {
    let (y, h) = (complex(pair), complex(channel));
    let y = [y[0] * centring[0], y[1] * centring[1], y[2] * centring[0], y[3] * centring[1]];
    let energy = |x: [Iq; 4]| x[0].norm_sqr() + x[1].norm_sqr() + x[2].norm_sqr() + x[3].norm_sqr();
    let gain = energy(h);
    let scale = 1.0 / (gain + 1e-30);
    let first = (h[0].conj() * y[0] + h[1] * y[1].conj() + h[2].conj() * y[2] + h[3] * y[3].conj()) * scale;
    let second = (h[0].conj() * y[1] - h[1] * y[0].conj() + h[2].conj() * y[3] - h[3] * y[2].conj()) * scale;
    let noise = (energy(y) - gain * (first.norm_sqr() + second.norm_sqr())) / 2.0;
    if gain > 0.0 { [first.re, first.im, second.re, second.im, gain, noise] } else { [0.0; 6] }
}

/// The sum of the noise that [`combine`] measured, and the number of pairs, by [`Place::exposure`].
pub(super) fn noise_by_exposure(places: &[Place], levels: &[[f32; 2]]) -> [(f32, f32); 3] {
    let mut sums = [(0.0, 0.0); 3];
    for (place, [_, noise]) in places.iter().zip(levels) {
        let (sum, count) = &mut sums[place.exposure()];
        (*sum, *count) = (*sum + noise, *count + 1.0);
    }
    sums
}

/// Turns the gain and noise that [`combine`] wrote into both symbols' SINR. `floors` is the noise expected.
///
/// Other cells' pilots and sparse bursts hit some pairs and spare the rest. The data can raise the noise but not lower
/// it, since interference that arrives as the signal does leaves no trace in the spare dimensions.
pub(super) fn weigh(places: &[Place], floors: [f32; 3], levels: &mut [[f32; 2]]) {
    let sums = noise_by_exposure(places, levels);
    let noises = [0, 1, 2].map(|exposure| {
        let ((sum, count), floor) = (sums[exposure], floors[exposure]);
        ((sum + PRIOR_PAIRS * floor) / (count + PRIOR_PAIRS)).max(floor)
    });
    for (place, level) in places.iter().zip(levels) {
        let [gain, own] = *level;
        *level = [gain / noises[place.exposure()].max(own * OUTLIER.recip()); 2];
    }
}

//! White noise for the tests, the benchmarks and the error curves.

use dot16_dsp::{Iq, Rng, from_db};
use rand::Rng as _;

/// `count` random bytes.
pub fn bytes(rng: &mut Rng, count: usize) -> Vec<u8> {
    (0..count).map(|_| rng.random()).collect()
}

/// Adds noise to symbols of unit power, and returns each one's linear SNR.
pub fn add_noise(rng: &mut Rng, symbols: &mut [Iq], snr_db: f32) -> Vec<f32> {
    let snr = from_db(snr_db);
    for symbol in symbols.iter_mut() {
        let power = -(1.0 - rng.random::<f32>()).ln() / snr;
        *symbol += Iq::from_polar(power.sqrt(), std::f32::consts::TAU * rng.random::<f32>());
    }
    vec![snr; symbols.len()]
}

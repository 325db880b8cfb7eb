//! Scattered power at a base station's array, against theory.

use std::f64::consts::{SQRT_2, TAU};

use dot16_core::world::Fading;

use super::*;

const SEEDS: u64 = 2000;

/// The gains from a mobile, 30° off the boresight, to each of four antennas.
fn gains(seed: u64, spread_deg: Option<f64>, antenna_spacing: f64, fading: Fading) -> [Iq; 4] {
    let base = Radio { antennas: 4, antenna_spacing, azimuth_deg: -30.0, ..radio(1, 0.0) };
    let mobile = Radio { antennas: 2, ..radio(2, 10.0) };
    let world = World { seed, fading, angular_spread_deg: spread_deg, ..lossless(base, mobile) };
    let radios = vec![sends(MOBILE, burst(0, 0b10, &[Iq::ONE])), listens(BASE, 0..1)];
    let heard = hear(&mut Medium::new(world), 0..1, radios);
    [0, 1, 2, 3].map(|antenna| samples(&heard, antenna)[0])
}

/// The correlation of the first antenna with each of the others.
fn correlations(spread_deg: Option<f64>, spacing: f64) -> [Iq; 3] {
    let all: Vec<_> = (0..SEEDS).map(|seed| gains(seed, spread_deg, spacing, Fading::VehA)).collect();
    let mean =
        |antenna: usize| all.iter().map(|gains| gains[antenna] * gains[0].conj()).sum::<Iq>() / SEEDS as f32;
    // Veh-A's first tap has 48.5% of the power.
    assert_near(mean(0).re.into(), 0.485, 0.04);
    [1, 2, 3].map(|antenna| mean(antenna) / mean(0).re)
}

/// The integral of a plane wave's phase between two antennas over a Laplacian spectrum of bearings.
fn theory(spread_deg: f64, wavelengths: f64) -> Iq {
    const STEP: f64 = 0.002;
    let wave = |step: i32| {
        let deviates = f64::from(step) * STEP;
        let phase = TAU * wavelengths * (30.0 + spread_deg * deviates).to_radians().sin();
        Iq::from_polar(((-SQRT_2 * deviates.abs()).exp() / SQRT_2 * STEP) as f32, phase as f32)
    };
    (-5000..=5000).map(wave).sum()
}

#[test]
fn antennas_are_correlated_as_a_laplacian_spread_makes_them() {
    for (spread_deg, spacing) in [(0.0, 0.5), (3.0, 4.0), (15.0, 0.5), (35.0, 0.5), (15.0, 10.0)] {
        for (got, apart) in correlations(Some(spread_deg), spacing).into_iter().zip([1.0, 2.0, 3.0]) {
            let expected = theory(spread_deg, apart * spacing);
            assert!(
                (got - expected).norm() < 0.06,
                "{got} for {expected} at {spread_deg}°, {apart} × {spacing}"
            );
        }
    }
}

#[test]
fn without_a_spread_antennas_fade_apart() {
    assert!(correlations(None, 0.5).iter().all(|correlation| correlation.norm() < 0.06));
}

#[test]
fn a_line_of_sight_follows_the_spacing() {
    let [first, second, ..] = gains(1, None, 0.7, Fading::None);
    assert_near((second / first).arg().into(), TAU * 0.7 * 0.5, 1e-3);
}

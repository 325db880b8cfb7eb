//! Elementary functions without branches or tables, so that loops over them vectorise.

use std::f32::consts::{LN_2, PI};

use crate::kernel::fma;

const SIGN: u32 = 1 << 31;

/// The cosine and sine of `phase`, of which 2³² make a turn. The error is under 2e-5.
#[inline(always)]
pub(crate) fn cis<const FUSED: bool>(phase: u32) -> (f32, f32) {
    // Whole half turns only flip both signs, which leaves an angle within ±π/2.
    let flip = phase.wrapping_add(1 << 30) & SIGN;
    let x = (phase << 1) as i32 as f32 * (PI / 4_294_967_296.0);
    let square = x * x;
    let cos = horner::<FUSED, 4>(square, [-0.001_271_21, 0.041_487_69, -0.499_912_44, 0.999_993_3]);
    let sin = x * horner::<FUSED, 4>(square, [-0.000_183_637, 0.008_306_325, -0.166_648_28, 0.999_996_6]);
    (f32::from_bits(cos.to_bits() ^ flip), f32::from_bits(sin.to_bits() ^ flip))
}

/// `-ln(u)` for the `u` in (0, 1] that the top 31 of `bits` stand for: an exponential variate up to 21.5.
#[inline(always)]
pub(crate) fn exponential<const FUSED: bool>(bits: u32) -> f32 {
    const ROOT_HALF: i32 = 0x3f35_04f3;
    let u = ((bits >> 1 | 1) as i32 as f32).to_bits() as i32;
    // Splits u into a power of two and 1 + x, which lies within a factor √2 of 1.
    let exponent = (u - ROOT_HALF) >> 23;
    let x = f32::from_bits((u - (exponent << 23)) as u32) - 1.0;
    let ratio = horner::<FUSED, 5>(x, LOG_RATIO);
    fma::<FUSED>((31 - exponent) as f32, LN_2, -x * ratio)
}

/// ln(1 + x) / x, highest power first.
const LOG_RATIO: [f32; 5] = [0.169_069, -0.271_997, 0.338_161, -0.499_347, 0.999_892];

#[inline(always)]
fn horner<const FUSED: bool, const N: usize>(x: f32, coefficients: [f32; N]) -> f32 {
    let mut sum = coefficients[0];
    for coefficient in &coefficients[1..] {
        sum = fma::<FUSED>(sum, x, *coefficient);
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn approximations_match_the_library() {
        for bits in (0..=u32::MAX).step_by(65_521).chain([1, 2, 1 << 30, 1 << 31, u32::MAX]) {
            let (sin, cos) = (f64::from(bits) / 2f64.powi(32) * std::f64::consts::TAU).sin_cos();
            let (x, y) = cis::<false>(bits);
            assert!((f64::from(x) - cos).abs() < 2e-5 && (f64::from(y) - sin).abs() < 2e-5, "{bits}");
            let (got, exact) = (exponential::<false>(bits), -(f64::from(bits >> 1 | 1) / 2f64.powi(31)).ln());
            assert!(got >= 0.0 && (f64::from(got) - exact).abs() < 3e-5, "{bits}: {got} for {exact}");
        }
    }
}

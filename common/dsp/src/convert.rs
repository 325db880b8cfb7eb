//! Between floats and little-endian 16-bit integers.

use crate::kernel::{fma, vectorised};

/// Adding 1.5 × 2²³ leaves the nearest integer in the low bits of a float. `as i16` does not vectorise.
pub(crate) const ROUNDER: f32 = 12_582_912.0;

/// The integer step at which `peak` just fits, or 0 if there is none.
pub(crate) fn step(peak: f32) -> f32 {
    Some(peak / f32::from(i16::MAX)).filter(|step| step.is_normal()).unwrap_or(0.0)
}

vectorised! {
    /// The greatest magnitude. It is not finite if any part is not.
    pub(crate) fn peak(parts: &[f32]) -> f32 {
        // Magnitudes order as their bits do, and a maximum of integers vectorises.
        let mut peak = 0;
        for part in parts {
            peak = peak.max(part.abs().to_bits() as i32);
        }
        f32::from_bits(peak as u32)
    }
}

vectorised! {
    /// Rounds each part times `gain`, which wraps unless it fits 16 bits. Returns the parts' [`peak`].
    pub(crate) fn quantise(parts: &[f32], gain: f32, out: &mut [u8]) -> f32 {
        let mut peak = 0;
        for (bytes, part) in out.as_chunks_mut().0.iter_mut().zip(parts) {
            peak = peak.max(part.abs().to_bits() as i32);
            *bytes = (fma::<FUSED>(*part, gain, ROUNDER).to_bits() as u16).to_le_bytes();
        }
        f32::from_bits(peak as u32)
    }
}

vectorised! {
    pub(crate) fn expand(data: &[u8], scale: f32, out: &mut [f32]) {
        for (part, bytes) in out.iter_mut().zip(data.as_chunks().0) {
            *part = f32::from(i16::from_le_bytes(*bytes)) * scale;
        }
    }
}

vectorised! {
    /// Folds `data` into a few words for a general hash to finish. A change to one word always shows.
    pub(crate) fn fold(data: &[u8], lanes: &mut [u32; 128]) {
        for row in data.as_chunks::<4>().0.as_chunks::<128>().0 {
            for (lane, word) in lanes.iter_mut().zip(row) {
                *lane = (*lane ^ u32::from_le_bytes(*word)).wrapping_mul(0x9e37_79b1).rotate_left(15);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Kernel;

    #[test]
    fn every_kernel_converts_as_plain_arithmetic_does() {
        let parts: Vec<f32> = (0..1001).map(|n| (n as f32 * 0.77).sin() * 8191.75).collect();
        let rounded: Vec<f32> = parts.iter().map(|part| (part * 4.0).round_ties_even() / 4.0).collect();
        let mut folds = Vec::new();
        for kernel in Kernel::available() {
            let (mut bytes, mut back, mut lanes) = (vec![0xa5; 2003], vec![f32::NAN; 1001], [0; 128]);
            assert_eq!(peak(kernel, &parts), parts.iter().fold(0.0, |peak, part| part.abs().max(peak)));
            assert_eq!(quantise(kernel, &parts, 4.0, &mut bytes[1..]), peak(kernel, &parts));
            expand(kernel, &bytes[1..], 0.25, &mut back);
            assert_eq!(back, rounded, "{kernel:?}");
            fold(kernel, &bytes, &mut lanes);
            folds.push(lanes);
        }
        assert!(folds.iter().all(|lanes| *lanes == folds[0] && *lanes != [0; 128]));
    }
}

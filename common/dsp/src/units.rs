//! Decibel conversions.

/// A power ratio in decibels. Zero and negative ratios give -300 dB, so sums stay finite.
pub fn to_db(ratio: f32) -> f32 {
    10.0 * ratio.max(1e-30).log10()
}

/// The power ratio that `db` decibels stand for.
pub fn from_db(db: f32) -> f32 {
    10f32.powf(db / 10.0)
}

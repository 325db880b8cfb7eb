//! Independent random streams derived from a run's seed.

use rand::SeedableRng;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The generator behind every random choice.
pub type Rng = rand_xoshiro::Xoshiro256PlusPlus;

/// The stream that `labels` name within the run seeded by `seed`.
///
/// Streams are keyed by name, so adding a node to a scenario leaves every other stream unchanged.
pub fn stream(seed: u64, labels: &[&str]) -> Rng {
    Rng::seed_from_u64(labels.iter().fold(seed, |key, label| xxh3_64_with_seed(label.as_bytes(), key)))
}

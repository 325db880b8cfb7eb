//! White Gaussian noise that is read from a table, which costs far less than drawing it.

use std::f32::consts::TAU;
use std::sync::LazyLock;

use rand::{Rng as _, RngCore};

use crate::kernel::{fma, vectorised};
use crate::{Fft, Iq, Kernel, Rng, TILE, Tile, stream};

/// Values in the table, which then fits the first-level cache.
const SIZE: usize = 8192;

/// One period, and its first tile again. Every tone has the same power and a random phase, so the values are
/// Gaussian, of unit variance, and uncorrelated at every lag.
static TABLE: LazyLock<Box<[f32; SIZE + TILE]>> = LazyLock::new(|| {
    let (mut rng, mut tones) = (stream(0, &["pool"]), vec![Iq::ZERO; SIZE]);
    tones[1..SIZE / 2].fill_with(|| Iq::cis(TAU * rng.random::<f32>()));
    // Only the real part is kept, which halves the power of every tone but these two.
    (tones[0], tones[SIZE / 2]) = (Iq::from(0.5), Iq::from(0.5));
    Fft::inverse(SIZE).run(&mut tones);
    Box::new(std::array::from_fn(|n| tones[n % SIZE].re * 2.0 / (SIZE as f32).sqrt()))
});

/// A source of circular Gaussian noise. A tile's I values are the sum of two runs of a table, each from a random
/// place and with a random sign, and so are its Q values.
///
/// Its power and spectrum are exact. Two tiles share some of their table values about one time in five, with
/// unrelated signs and shifts, which shows in no second moment.
#[derive(Clone)]
pub struct PooledNoise {
    rng: Rng,
    kernel: Kernel,
}

impl PooledNoise {
    /// A source that draws its places from `rng`.
    pub fn new(kernel: Kernel, rng: Rng) -> Self {
        Self { rng, kernel }
    }

    /// Adds noise of mean power `power` to `tiles`.
    pub fn add_to_tiles(&mut self, power: f32, tiles: &mut [Tile]) {
        add(self.kernel, &TABLE, &mut self.rng, power.sqrt() / 2.0, tiles);
    }
}

vectorised! {
    fn add(table: &[f32; SIZE + TILE], rng: &mut Rng, amplitude: f32, tiles: &mut [Tile]) {
        for Tile { re, im } in tiles {
            let mut bits = rng.next_u64();
            for part in [re, im] {
                let run = |bits: u16| {
                    let signed = f32::from_bits(amplitude.to_bits() ^ u32::from(bits >> 15) << 31);
                    (&table[usize::from(bits) % SIZE..][..TILE], signed)
                };
                let (a, b) = (run(bits as u16), run((bits >> 16) as u16));
                for (n, value) in part.iter_mut().enumerate() {
                    *value = fma::<FUSED>(a.0[n], a.1, fma::<FUSED>(b.0[n], b.1, *value));
                }
                bits >>= 32;
            }
        }
    }
}

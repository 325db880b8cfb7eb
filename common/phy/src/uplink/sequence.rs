//! The pseudo-random sequence behind ranging codes and cell scrambling.

use std::sync::LazyLock;

use dot16_dsp::Iq;

const PERIOD: usize = (1 << 15) - 1;

/// One period of 1 + x + x⁴ + x⁷ + x¹⁵, from the ranging generator's state for UL_PermBase 0.
static BITS: LazyLock<Vec<u8>> = LazyLock::new(|| {
    // Stage 1 is the least significant bit.
    let mut stages: u16 = 0b0010_1011 << 7;
    let mut step = || {
        let bit = (stages ^ stages >> 3 ^ stages >> 6 ^ stages >> 14) & 1;
        stages = stages << 1 | bit;
        bit as u8
    };
    (0..PERIOD).map(|_| step()).collect()
});

/// The endless sequence from bit `first` on, as +1 for a 0 and -1 for a 1.
pub(super) fn signs(first: usize) -> impl Iterator<Item = f32> {
    BITS[first % PERIOD..].iter().chain(BITS.iter().cycle()).map(|&bit| 1.0 - 2.0 * f32::from(bit))
}

/// The quarter turns by which a cell rotates the `cells` tones of every uplink subframe.
pub(super) fn scrambling(cell_id: u8, cells: usize) -> Vec<Iq> {
    let first = 509 * usize::from(cell_id);
    let turn =
        |(half, quarter): (f32, f32)| if quarter > 0.0 { Iq::new(half, 0.0) } else { Iq::new(0.0, half) };
    signs(first).step_by(2).zip(signs(first + 1).step_by(2)).take(cells).map(turn).collect()
}

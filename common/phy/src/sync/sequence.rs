//! The P-SCH and S-SCH sequences, and the subcarriers that carry them.

use std::f32::consts::PI;
use std::sync::OnceLock;

use dot16_dsp::Iq;

use crate::numerology::{Bandwidth, SUPERFRAME};

/// Cell IDs run from 0 up to this.
pub const CELL_IDS: u8 = 64;
/// Interleaved sets of subcarriers that the S-SCH divides into. A cell uses the one numbered its ID modulo this.
pub const SEGMENTS: usize = 3;
/// The frame of the superframe that carries the P-SCH.
pub(super) const PRIMARY_FRAME: u32 = 1;
/// Values in a P-SCH sequence.
pub(super) const PRIMARY_LEN: usize = 216;
/// The subcarrier of the first P-SCH value. The others follow on every second one.
pub(super) const PRIMARY_LOWEST: i32 = 1 - PRIMARY_LEN as i32;

/// By bandwidth, the first 15 bits of the P-SCH sequence, from the least significant. Chosen for low PAPR.
const PRIMARY_SEEDS: [u16; 4] = [0x545c, 0x5346, 0x5fe5, 0x72ee];
/// By bandwidth, the Zadoff-Chu length: the smallest prime that covers a segment.
const SECONDARY_PRIMES: [usize; 4] = [149, 293, 577, 1153];

/// Whether `frame` begins with the P-SCH. The others begin with the S-SCH.
pub fn is_primary(frame: u32) -> bool {
    frame % SUPERFRAME == PRIMARY_FRAME
}

/// Overwrites `tones` with the SCH symbol of `frame`. Its power is that of `amplitude` on every tone.
///
/// Panics unless `tones` has the bandwidth's length.
pub fn write(bandwidth: Bandwidth, cell_id: u8, frame: u32, amplitude: f32, tones: &mut [Iq]) {
    assert_eq!(tones.len(), bandwidth.tones(), "the SCH fills one whole symbol");
    tones.fill(Iq::ZERO);
    if is_primary(frame) {
        let boosted = amplitude * (tones.len() as f32 / PRIMARY_LEN as f32).sqrt();
        let lowest = tones.len() / 2 - PRIMARY_LEN;
        for (index, value) in primary(bandwidth).into_iter().enumerate() {
            // Tones skip DC, so those above it are one place early.
            tones[lowest + 2 * index + usize::from(index < PRIMARY_LEN / 2)] = Iq::from(value * boosted);
        }
    } else {
        let boosted = amplitude * (SEGMENTS as f32).sqrt();
        for (place, value) in secondary(bandwidth, cell_id).iter().enumerate() {
            if let Some(tone) = segment_tone(bandwidth, segment_of(cell_id), place) {
                tones[tone] = value * boosted;
            }
        }
    }
}

/// The P-SCH's BPSK values, lowest subcarrier first.
pub(super) fn primary(bandwidth: Bandwidth) -> [f32; PRIMARY_LEN] {
    let mut register = PRIMARY_SEEDS[bandwidth as usize];
    std::array::from_fn(|_| {
        let bit = register & 1;
        register = register >> 1 | (bit ^ register >> 1 & 1) << 14;
        1.0 - 2.0 * f32::from(bit)
    })
}

/// The segment that carries a cell's S-SCH.
pub(super) fn segment_of(cell_id: u8) -> usize {
    usize::from(cell_id % CELL_IDS) % SEGMENTS
}

/// Places in a segment, three subcarriers apart. One of them is empty: DC or the last.
pub(super) fn segment_len(bandwidth: Bandwidth) -> usize {
    bandwidth.tones() / SEGMENTS + 1
}

/// The tone at a `place` of a segment, unless that place is empty.
pub(super) fn segment_tone(bandwidth: Bandwidth, segment: usize, place: usize) -> Option<usize> {
    let (from_lowest, dc) = (place * SEGMENTS + segment, bandwidth.tones() / 2);
    (from_lowest != dc && from_lowest <= bandwidth.tones())
        .then(|| from_lowest - usize::from(from_lowest > dc))
}

/// A cell's S-SCH values, one for each place of its segment.
pub(super) fn secondary(bandwidth: Bandwidth, cell_id: u8) -> &'static [Iq] {
    type ByCell = [OnceLock<Vec<Iq>>; CELL_IDS as usize];
    static TABLES: [ByCell; 4] = [const { [const { OnceLock::new() }; CELL_IDS as usize] }; 4];
    let cell = usize::from(cell_id % CELL_IDS);
    TABLES[bandwidth as usize][cell].get_or_init(|| {
        // No two cells share a root, or Doppler would leak one into the next segment as the other. Within a
        // segment roots are 6 apart, as closer ones do not spread their cross-correlation evenly over delay.
        let (prime, root) = (SECONDARY_PRIMES[bandwidth as usize], 2 * cell + 3);
        (0..segment_len(bandwidth))
            .map(|m| Iq::cis(-PI * (root * m * (m + 1) % (2 * prime)) as f32 / prime as f32))
            .collect()
    })
}

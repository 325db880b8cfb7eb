//! Choosing an MCS, by SINR or by size.

use dot16_core::Db;
use dot16_fec::{BurstSize, Mcs};

/// The fastest MCS for an SINR.
pub(crate) fn mcs_for(sinr: Db) -> Mcs {
    Mcs::ALL.into_iter().rfind(|mcs| mcs.required_snr_db() <= sinr.0).unwrap_or(Mcs::ALL[0])
}

/// The bits that a tone carries at an SINR, read straight between the MCSs. Under the lowest, it falls as the SINR does.
pub(crate) fn bits_per_tone(sinr: Db) -> f32 {
    let above = Mcs::ALL.partition_point(|mcs| mcs.required_snr_db() <= sinr.0);
    let [low, high] = [above.saturating_sub(1), above.min(Mcs::ALL.len() - 1)].map(|index| Mcs::ALL[index]);
    let excess = sinr - Db(low.required_snr_db());
    match above {
        0 => low.efficiency() * excess.ratio(),
        _ if low == high => low.efficiency(),
        _ => {
            let slope =
                (high.efficiency() - low.efficiency()) / (high.required_snr_db() - low.required_snr_db());
            low.efficiency() + slope * excess.0
        }
    }
}

/// The bytes that `tones` carry at `mcs`; 0 if they are too few for any burst.
pub(crate) fn payload_bytes(mcs: Mcs, tones: usize) -> usize {
    BurstSize::new(mcs, tones).map_or(0, |size| size.payload_bytes())
}

/// The most robust MCS at which `tones` carry `bytes`.
pub(crate) fn mcs_carrying(bytes: usize, tones: usize) -> Option<Mcs> {
    let could = |mcs: &Mcs| mcs.efficiency() * tones as f32 >= (8 * bytes) as f32;
    Mcs::ALL.into_iter().filter(could).find(|&mcs| payload_bytes(mcs, tones) >= bytes)
}

/// Takes a report of something that changes slowly into what is known.
pub(super) fn averaged(known: Option<Db>, report: Db) -> Db {
    known.map_or(report, |known| Db(known.0 + (report.0 - known.0) / 3.0))
}

//! Options of a cell that do not go together, whether it starts with them or is changed to them.

use dot16_core::config::{AirOptions, AmcZone, Mimo, Reuse};
use dot16_phy::downlink::{SUBBAND_PRUS, SystemInfo};
use dot16_phy::numerology::Bandwidth;

/// The shared partition has 6 DRUs, and each of the three others needs one.
const LEAST_DIVIDED_DRUS: usize = 9;

pub(super) struct Conflict {
    /// The key of `[air]` that it is laid to.
    pub key: &'static str,
    pub fault: &'static str,
    pub help: String,
}

/// MIMO, subbands and AMC zones go with anything but each other's reports.
pub(super) fn conflict(air: &AirOptions, reuse: Reuse, bandwidth: Bandwidth) -> Option<Conflict> {
    let refuse = |key, fault, help: &str| Some(Conflict { key, fault, help: help.to_owned() });
    let (has_zone, most) = (air.amc_zone != AmcZone::None, SystemInfo::most_subbands(bandwidth));
    let drus = bandwidth.prus().saturating_sub(SUBBAND_PRUS * usize::from(air.subbands));
    match reuse {
        _ if air.subbands > most => refuse(
            "subbands",
            "that leaves no room for the USCCH",
            &format!("this bandwidth allows {most} at most"),
        ),
        Reuse::Three | Reuse::Fractional if drus < LEAST_DIVIDED_DRUS => refuse(
            "subbands",
            "that leaves no room for the partitions of frequency reuse",
            &format!(
                "with reuse, this bandwidth allows {} at most",
                (bandwidth.prus() - LEAST_DIVIDED_DRUS) / SUBBAND_PRUS
            ),
        ),
        _ if has_zone && air.uscch_period == 1 => {
            refuse("amc_zone", "an AMC zone needs a subframe without a USCCH", "set `uscch_period = 2`")
        }
        _ if has_zone && air.mimo != Mimo::Diversity => {
            refuse("amc_zone", "a mobile reports on its bands or for MIMO, not both", "leave out `mimo`")
        }
        _ if air.subbands > 0 && air.mimo == Mimo::OpenLoop => {
            refuse("subbands", "open-loop MIMO makes no use of subbands", "leave out `subbands`")
        }
        _ => None,
    }
}

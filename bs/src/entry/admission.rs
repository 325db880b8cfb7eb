//! Admission control: a cell takes a reservation only if it can keep it beside those that it has taken.

use dot16_mac::message::{FlowDirection, ServiceFlow};
use dot16_phy::numerology::FRAMES_PER_SECOND;
use dot16_phy::uplink::LRU_DATA_TONES;

use crate::frame::Frame;
use crate::link_adaptation::mcs_for;
use crate::mobiles::{Mobile, Mobiles, RESERVED_OVERHEAD};
use crate::scheduler::partitions::{best_partition, partition_lrus};

/// The share of a direction's tones that may be reserved. The rest is for control, retransmissions and fades.
const RESERVABLE_SHARE: f32 = 0.7;

/// Says why not, unless the cell can keep `asked` for `mobile`. Links count at their present rates.
pub(super) fn admit(
    asked: &ServiceFlow,
    mobile: &Mobile,
    mobiles: &Mobiles,
    frame: Frame,
) -> Result<(), String> {
    let Some(rate_bps) = asked.min_rate_bps else { return Ok(()) };
    let share_of = |mobile, rate_bps: u32| {
        rate_bps as f32 * (1.0 + RESERVED_OVERHEAD) / peak_bps(mobile, asked.direction, frame).max(1.0)
    };
    let reserved_by = |mobile: &'_ Mobile| -> u32 {
        let flows = mobile.context.connections.flows().filter(|flow| flow.direction == asked.direction);
        flows.filter_map(|flow| flow.min_rate_bps).fold(0, u32::saturating_add)
    };
    let holders =
        mobiles.iter().map(|mobile| (mobile, reserved_by(mobile))).filter(|&(_, rate_bps)| rate_bps > 0);
    let taken: f32 = holders.map(|(mobile, rate_bps)| share_of(mobile, rate_bps)).sum();
    let needed = share_of(mobile, rate_bps);
    if taken + needed <= RESERVABLE_SHARE {
        return Ok(());
    }
    let direction = if asked.direction == FlowDirection::Up { "uplink" } else { "downlink" };
    let free = (RESERVABLE_SHARE - taken).max(0.0);
    Err(format!(
        "it needs {:.0}% of the {direction}, and {:.0}% can still be reserved",
        100.0 * needed,
        100.0 * free
    ))
}

/// What the mobile would carry with a whole direction to itself.
fn peak_bps(mobile: &Mobile, direction: FlowDirection, frame: Frame) -> f32 {
    let air = frame.air;
    let bits: f32 = match direction {
        FlowDirection::Down => {
            let partition = best_partition(&air.dl);
            let lru_tones: usize = (0..air.dl.subframes()).map(|subframe| air.dl.lru_tones(subframe)).sum();
            (partition_lrus(&air.dl, partition).len() * lru_tones) as f32
                * mobile.dl.adaptation.efficiency(partition)
        }
        FlowDirection::Up => {
            // A mobile that is short of power may carry most on fewer LRUs than there are.
            let bits_on =
                |lrus| (lrus * LRU_DATA_TONES) as f32 * mcs_for(mobile.ul.adaptation.sinr(lrus)).efficiency();
            let best_of =
                |subframe: usize| (1..=air.timing.ul_lrus()[subframe]).map(bits_on).fold(0.0, f32::max);
            air.ul.subframes().map(best_of).sum()
        }
    };
    bits * FRAMES_PER_SECOND as f32
}

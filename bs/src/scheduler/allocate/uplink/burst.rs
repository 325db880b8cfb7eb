//! One new uplink burst: on how many LRUs, and at which MCS.

use std::ops::Range;

use dot16_access::Placement;
use dot16_core::Db;
use dot16_fec::Mcs;
use dot16_phy::downlink::Ie;
use dot16_phy::uplink::LRU_DATA_TONES;

use crate::frame::Frame;
use crate::harq::uplink::{Contender, Grant, GrantKind, Owner, UlProcess};
use crate::link_adaptation::{UlAdaptation, mcs_carrying, mcs_for, payload_bytes};
use crate::mobiles::Mobile;
use crate::scheduler::builder::{Addressee, PlanBuilder};
use crate::scheduler::plan::{Shortage, first_fit};

/// A mobile that lacks power is given more LRUs only while this MCS still fits, as lower ones gain little.
const WIDEST_MCS: Mcs = Mcs::ALL[3];
/// A link too weak for the smallest useful burst relies on HARQ combining. These are the fastest MCS and the
/// most bytes of such a burst, and about how many transmissions it is to need.
const COMBINING_MCS: Mcs = Mcs::ALL[5];
const COMBINING_BYTES: usize = 58;
const COMBINED_TRANSMISSIONS: usize = 3;
/// A mobile whose SINR on one LRU is under this gets long TTIs, where the cell has them.
const LONG_TTI_BELOW: Db = Db(6.0);

/// What a burst should carry.
#[derive(Clone, Copy)]
pub(in crate::scheduler) struct Demand {
    pub wanted: usize,
    /// Less than this is of no use.
    pub least: usize,
    /// Replaces link adaptation.
    pub forced: Option<Mcs>,
}

impl Demand {
    pub fn exactly(bytes: usize) -> Self {
        Self { wanted: bytes, least: bytes, forced: None }
    }
}

pub(in crate::scheduler) struct Format {
    pub placement: Placement,
    pub mcs: Mcs,
    /// Whether link adaptation allowed no faster MCS; `None` if it had no say.
    pub at_limit: Option<bool>,
}

/// Long TTI is for mobiles that lack power: it gives one burst the energy of every subframe.
pub(super) fn subframes_for(frame: Frame, link: &UlAdaptation, subframe: usize) -> Range<usize> {
    let is_long = frame.config.air.long_tti && link.sinr(1) < LONG_TTI_BELOW;
    if is_long { frame.air.ul.subframes() } else { subframe..subframe + 1 }
}

/// The LRUs and the MCS for what is wanted, or for as much as the link carries.
pub(in crate::scheduler) fn fit(
    plan: &PlanBuilder,
    link: &UlAdaptation,
    subframes: Range<usize>,
    demand: Demand,
) -> Result<Format, Shortage> {
    let Demand { wanted, least, forced } = demand;
    let lru_tones = subframes.len() * LRU_DATA_TONES;
    let widest = plan.grid().fit_ul(subframes.clone(), 0, usize::MAX)?.lrus();
    let sizes = plan.frame().air.timing.ul_tree().sizes().take_while(|&lrus| lrus <= widest);
    let mut best: Option<(usize, Mcs, usize)> = None;
    for lrus in sizes.clone() {
        let mcs = forced.unwrap_or_else(|| mcs_for(link.sinr(lrus)));
        // A forced MCS stays, so its burst must grow until it is of use.
        let may_stop = best.is_some_and(|(.., carried)| forced.is_none() || carried >= least);
        if mcs < WIDEST_MCS && link.is_limited(lrus) && may_stop {
            break;
        }
        let carried = payload_bytes(mcs, lrus * lru_tones);
        best = best.filter(|best| best.2 >= carried).or(Some((lrus, mcs, carried)));
        if carried >= wanted {
            break;
        }
    }
    let (lrus, limit, carried) = best.ok_or(Shortage::Lrus)?;
    let choice = if carried >= wanted {
        forced.or_else(|| mcs_carrying(wanted, lrus * lru_tones)).map(|mcs| (lrus, mcs, Some(mcs == limit)))
    } else if carried >= least {
        Some((lrus, limit, Some(true)))
    } else if forced.is_some() {
        None
    } else {
        // Headers take less of a larger burst, so it holds all that combining will get through.
        let bytes = least.max((COMBINED_TRANSMISSIONS * carried).min(wanted).min(COMBINING_BYTES));
        let mcs_on =
            |lrus| mcs_carrying(bytes, lrus * lru_tones).filter(|&mcs| mcs <= COMBINING_MCS.max(limit));
        sizes.filter(|&size| size >= lrus).find_map(|lrus| Some((lrus, mcs_on(lrus)?, None)))
    };
    let (lrus, mcs, at_limit) = choice.ok_or(Shortage::Lrus)?;
    let placement = plan.grid().fit_ul(subframes, 0, lrus)?;
    Ok(Format { placement, mcs, at_limit: at_limit.filter(|_| forced.is_none()) })
}

/// Puts a mobile's new burst into the plan, and books it against what the mobile has asked for.
pub(in crate::scheduler) fn open(
    plan: &mut PlanBuilder,
    mobile: &mut Mobile,
    grant: Grant,
) -> Result<UlProcess, Shortage> {
    let mut process =
        UlProcess::new(Owner::Mobile(mobile.id), grant, &plan.frame().air.timing).ok_or(Shortage::Lrus)?;
    mobile.ul.requests.grant(process.payload_bytes());
    process.number(mobile.ul.ai_sn.toggle(process.placement().subframes.start), mobile.ul.requests.granted());
    plan.add_ul_burst(&mut process, Addressee::mobile(mobile));
    Ok(process)
}

/// Grants a burst to the sender of a code.
pub(in crate::scheduler) fn grant_contender(
    plan: &mut PlanBuilder,
    contender: &Contender,
) -> Result<UlProcess, Shortage> {
    let (frame, to) = (plan.frame(), Addressee::contender(contender));
    let (position, mut process) = first_fit(frame.air.ul.subframes().map(|subframe| {
        let subframes = subframes_for(frame, &contender.adaptation, subframe);
        let control = plan.ul_control(subframes.start, to)?;
        let Format { placement, mcs, .. } =
            fit(plan, &contender.adaptation, subframes, Demand::exactly(contender.bytes))?;
        let grant =
            Grant { kind: GrantKind::Dynamic, feedback: control.feedback, placement, mcs, at_limit: None };
        let process = UlProcess::new(Owner::Code(contender.clone()), grant, &frame.air.timing);
        Ok((control.position, process.ok_or(Shortage::Lrus)?))
    }))?;
    plan.add_ie(position, to.mask, Ie::Ul(process.ie()));
    plan.add_ul_burst(&mut process, to);
    Ok(process)
}

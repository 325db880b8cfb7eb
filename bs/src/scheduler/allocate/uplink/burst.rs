//! One new uplink burst: on how many LRUs, and at which MCS.

use std::ops::Range;

use dot16_access::Placement;
use dot16_core::Db;
use dot16_fec::Mcs;
use dot16_phy::downlink::{Ie, Node};
use dot16_phy::uplink::LRU_DATA_TONES;

use super::room::{Room, is_confined};
use crate::frame::Frame;
use crate::harq::uplink::{Contender, Grant, GrantKind, Owner, UlProcess};
use crate::link_adaptation::{UlAdaptation, mcs_carrying, mcs_for, payload_bytes};
use crate::mobiles::Mobile;
use crate::scheduler::allocate::PERIODIC_MARGIN;
use crate::scheduler::builder::{Addressee, PlanBuilder};
use crate::scheduler::plan::{Shortage, first_fit};

/// A mobile that lacks power is given more LRUs only while this MCS still fits, as lower ones gain little.
pub(in crate::scheduler) const WIDEST_MCS: Mcs = Mcs::ALL[3];
/// A link too weak for the smallest useful burst relies on HARQ combining. These are the fastest MCS and the
/// most bytes of such a burst, and about how many transmissions it is to need.
const COMBINING_MCS: Mcs = Mcs::ALL[5];
const COMBINING_BYTES: usize = 58;
const COMBINED_TRANSMISSIONS: usize = 3;
/// A mobile needs long TTIs if its SINR on one LRU is under this, and it lacks the power for so many.
const LONG_TTI_BELOW: Db = Db(6.0);
const LONG_TTI_LRUS: usize = 6;

/// What a burst should carry.
#[derive(Clone, Copy)]
pub(in crate::scheduler) struct Demand {
    pub wanted: usize,
    /// Less than this is of no use.
    pub least: usize,
    /// Replaces link adaptation.
    pub forced: Option<Mcs>,
    /// The most LRUs that it takes, unless it needs more to be of use.
    pub share: usize,
    /// Whether it recurs. It then keeps a margin, and to the LRUs that are for data in every frame.
    pub is_periodic: bool,
}

impl Demand {
    pub fn exactly(bytes: usize) -> Self {
        Self { wanted: bytes, least: bytes, forced: None, share: usize::MAX, is_periodic: false }
    }
}

pub(in crate::scheduler) struct Format {
    pub placement: Placement,
    pub mcs: Mcs,
    /// Whether link adaptation allowed no faster MCS; `None` if it had no say.
    pub at_limit: Option<bool>,
}

/// Whether a mobile lacks the power for short bursts with that `margin`, in a cell that has long ones.
pub(in crate::scheduler) fn needs_long_tti(frame: Frame, link: &UlAdaptation, margin: Db) -> bool {
    frame.config.air.long_tti && link.is_limited(LONG_TTI_LRUS) && link.sinr(1) - margin < LONG_TTI_BELOW
}

/// Where a mobile's bursts may lie in time, earliest first. A long TTI gives one burst the energy of every subframe.
pub(in crate::scheduler) fn spans(
    frame: Frame,
    link: &UlAdaptation,
) -> impl Iterator<Item = Range<usize>> + Clone + use<> {
    let all = frame.air.ul.subframes();
    let length = if needs_long_tti(frame, link, Db(0.0)) { all.len() } else { 1 };
    all.step_by(length).map(move |first| first..first + length)
}

/// The LRUs and the MCS for what is wanted, or for as much as the link carries. A burst leaves the mobile's
/// partition only if that has no room.
pub(in crate::scheduler) fn fit(
    plan: &PlanBuilder,
    link: &UlAdaptation,
    subframes: Range<usize>,
    demand: Demand,
) -> Result<Format, Shortage> {
    let (frame, mut free) = (plan.frame(), plan.grid().ul_free(subframes.clone()));
    if demand.is_periodic {
        free.truncate(frame.air.timing.ul_lrus()[subframes.clone()].iter().copied().min().unwrap_or(0));
    }
    fit_in(&Room::in_partition(frame, link, &free), subframes.clone(), demand).or_else(|shortage| {
        match is_confined(frame, link) {
            true => fit_in(&Room::new(frame, link, free), subframes, demand),
            false => Err(shortage),
        }
    })
}

fn fit_in(room: &Room, subframes: Range<usize>, demand: Demand) -> Result<Format, Shortage> {
    let Demand { wanted, least, forced, share, is_periodic } = demand;
    let (lru_tones, margin) =
        (subframes.len() * LRU_DATA_TONES, if is_periodic { PERIODIC_MARGIN } else { Db(0.0) });
    let nodes = room.sizes().map_while(|size| room.node(size));
    let mut best: Option<(Node, Mcs, usize)> = None;
    for (node, sinr) in nodes.clone() {
        let (lrus, mcs) = (usize::from(node.count), forced.unwrap_or_else(|| mcs_for(sinr - margin)));
        let is_of_use = best.is_some_and(|(.., carried)| carried >= least);
        // A forced MCS stays, so its burst must grow until it is of use.
        let may_stop = is_of_use || best.is_some() && forced.is_none();
        if mcs < WIDEST_MCS && room.link.is_limited(lrus) && may_stop || lrus > share && is_of_use {
            break;
        }
        let carried = payload_bytes(mcs, lrus * lru_tones);
        best = best.filter(|best| best.2 >= carried).or(Some((node, mcs, carried)));
        if carried >= wanted {
            break;
        }
    }
    let (node, limit, carried) = best.ok_or(Shortage::Lrus)?;
    if carried >= least || forced.is_some() {
        return format_on(Placement::new(subframes, node), limit, demand);
    }
    // Headers take less of a larger burst, so it holds all that combining will get through.
    let bytes = least.max((COMBINED_TRANSMISSIONS * carried).min(wanted).min(COMBINING_BYTES));
    let combining = |(node, _): (Node, Db)| {
        let mcs = mcs_carrying(bytes, usize::from(node.count) * lru_tones)
            .filter(|&mcs| mcs <= COMBINING_MCS.max(limit));
        Some(Format { placement: Placement::new(subframes.clone(), node), mcs: mcs?, at_limit: None })
    };
    nodes.filter(|(wider, _)| wider.count >= node.count).find_map(combining).ok_or(Shortage::Lrus)
}

/// A burst at `placement`, where the link allows the MCS `limit`. One that holds all that is wanted drops to the
/// most robust MCS that still does.
pub(super) fn format_on(placement: Placement, limit: Mcs, demand: Demand) -> Result<Format, Shortage> {
    let tones = placement.ul_tones();
    let mcs = match payload_bytes(limit, tones) {
        carried if carried >= demand.wanted => demand.forced.or_else(|| mcs_carrying(demand.wanted, tones)),
        carried => Some(limit).filter(|_| carried >= demand.least),
    };
    let mcs = mcs.ok_or(Shortage::Lrus)?;
    Ok(Format { placement, mcs, at_limit: demand.forced.is_none().then_some(mcs == limit) })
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
    let (position, mut process) = first_fit(spans(frame, &contender.adaptation).map(|subframes| {
        let control = plan.ul_control(subframes.start, to)?;
        let Format { placement, mcs, .. } =
            fit(plan, &contender.adaptation, subframes, Demand::exactly(contender.bytes))?;
        let grant =
            Grant { kind: GrantKind::Dynamic, feedback: control.feedback, placement, mcs, at_limit: None };
        let process = UlProcess::new(Owner::Code(Box::new(contender.clone())), grant, &frame.air.timing);
        Ok((control.position, process.ok_or(Shortage::Lrus)?))
    }))?;
    plan.add_ie(position, to.mask, Ie::Ul(process.ie()));
    plan.add_ul_burst(&mut process, to);
    Ok(process)
}

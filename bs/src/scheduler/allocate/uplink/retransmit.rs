//! Answers the last frame's uplink bursts, and finds room for those that go again.

use dot16_access::Placement;
use dot16_core::{Db, HarqCounters};
use dot16_phy::downlink::{Ie, Node};
use dot16_phy::uplink::LRU_DATA_TONES;

use super::room::Room;
use crate::frame::Frame;
use crate::harq::uplink::{FeedbackPlace, GrantKind, Outcome, Owner, UlHarq, UlProcess};
use crate::link_adaptation::UlAdaptation;
use crate::mobiles::{Mobile, Mobiles};
use crate::scheduler::builder::{Addressee, PlanBuilder};
use crate::scheduler::plan::Shortage;

/// A burst that moves out of its fade goes at least this far.
const MOVE_LRUS: usize = 8;
/// A mobile that is short of power moves at its first failure if its band is this far under the others.
const FADE: Db = Db(2.0);
/// A retransmission is worth an IE if that saves so many LRUs, counted in each of its subframes.
const LEAST_SAVED_LRUS: usize = 3;

/// Where the uplink `is_full`, a retransmission takes only the LRUs that it needs.
pub(in crate::scheduler) fn answer_uplink(
    plan: &mut PlanBuilder,
    harq: &mut UlHarq,
    mobiles: &mut Mobiles,
    is_full: bool,
    counters: &mut HarqCounters,
) {
    let frame = plan.frame();
    let mut unplaced = Vec::new();
    mobiles.iter_mut().for_each(|mobile| answer_report(plan, mobile));
    for mut process in harq.take_all() {
        let mut mobile = process.owner().mobile().and_then(|mobile| mobiles.get_mut(mobile));
        let to = match (process.owner(), &mobile) {
            (Owner::Code(contender), _) => Addressee::contender(contender),
            (_, Some(mobile)) => Addressee::mobile(mobile),
            (_, None) => continue,
        };
        let is_away = mobile.as_ref().is_some_and(|mobile| mobile.presence.is_away(frame.number()));
        if is_away || !frame.air.dl.has_uscch(frame.number().get(), process.feedback().subframe) {
            harq.push(process);
            continue;
        }
        if let Some(mobile) = mobile.as_mut().filter(|_| process.outcome() != Outcome::Absent) {
            let command = mobile.ul.adaptation.power_command(process.placement().lrus());
            plan.add_power_command(process.feedback(), command, to);
        }
        let link = mobile.as_ref().map(|mobile| &mobile.ul.adaptation);
        let has_faded = link.is_some_and(|link| {
            process.outcome() == Outcome::Failed && has_faded(frame, process.placement(), link)
        });
        let change = link
            .filter(|_| process.outcome() == Outcome::Failed)
            .and_then(|link| adapt(plan, &process, link, is_full));
        match process.outcome() {
            Outcome::Decoded => plan.add_ack(process.feedback(), true, to),
            Outcome::Absent
                if to.is_common
                    || mobile.is_some_and(|it| it.presence.is_asleep() || it.presence.is_missing()) => {}
            _ if process.kind() == GrantKind::Probe => {}
            _ if process.is_spent(frame.config.air.max_retransmissions) => {
                counters.dropped += 1;
                if process.is_known_spent(frame.config.air.max_retransmissions) {
                    plan.add_ack(process.feedback(), false, to);
                }
            }
            Outcome::Failed if has_faded => unplaced.push((process, to)),
            Outcome::Failed if change.is_some() => {
                match change.map(|(node, row)| assign(plan, &mut process, node, row, to)) {
                    Some(Ok(())) => harq.push(process),
                    _ => unplaced.push((process, to)),
                }
            }
            Outcome::Failed if !process.should_move() && can_stay(plan, &process) => {
                repeat_in_place(plan, &mut process, to);
                harq.push(process);
            }
            _ => unplaced.push((process, to)),
        }
    }
    for (mut process, to) in unplaced {
        let link = match process.owner() {
            Owner::Mobile(mobile) => mobiles.get(*mobile).map(|mobile| &mobile.ul.adaptation),
            Owner::Code(contender) => Some(&contender.adaptation),
        };
        let moved = link.and_then(|link| elsewhere(plan, &process, link)).ok_or(Shortage::Lrus);
        match moved.and_then(|(node, row)| assign(plan, &mut process, node, row, to)) {
            Ok(()) => harq.push(process),
            Err(_) if process.outcome() == Outcome::Failed && can_stay(plan, &process) => {
                repeat_in_place(plan, &mut process, to);
                harq.push(process);
            }
            Err(_) => counters.dropped += 1,
        }
    }
}

fn can_stay(plan: &PlanBuilder, process: &UlProcess) -> bool {
    let feedback = process.feedback();
    plan.grid().ul_is_free(process.placement())
        && plan.grid().ack_index_is_free(feedback.subframe, feedback.ack_index)
}

/// A NAK without an IE has the mobile send again where it did.
fn repeat_in_place(plan: &mut PlanBuilder, process: &mut UlProcess, to: Addressee) {
    plan.add_ack(process.feedback(), false, to);
    process.repeat_in_place();
    plan.add_ul_burst(process, to);
}

/// Sends the power command that answers the mobile's report of the last frame, if it made one.
fn answer_report(plan: &mut PlanBuilder, mobile: &mut Mobile) {
    let frame = plan.frame();
    if mobile.ul.adaptation.take_owed_command()
        && mobile.presence.listens(frame.number())
        && let Some((subframe, ack_index)) = frame.air.report_command(mobile.slot)
        && frame.air.dl.has_uscch(frame.number().get(), subframe)
    {
        let place = FeedbackPlace { subframe, relevance: false, ack_index };
        plan.add_power_command(place, mobile.ul.adaptation.power_command(0), Addressee::mobile(mobile));
    }
}

/// Whether a mobile that has no power to spare would do much better on LRUs picked blindly.
pub(in crate::scheduler) fn has_faded(frame: Frame, placement: &Placement, link: &UlAdaptation) -> bool {
    let lrus = placement.node.range();
    link.is_limited(lrus.len()) && link.sinr_on(lrus.clone(), frame.count) + FADE < link.sinr(lrus.len())
}

/// The node and the row for a failed burst that stays in its band, if it should have fewer LRUs or another modulation.
fn adapt(
    plan: &PlanBuilder,
    process: &UlProcess,
    link: &UlAdaptation,
    is_full: bool,
) -> Option<(Node, Option<u8>)> {
    let (frame, last, redundancy) = (plan.frame(), process.placement(), process.redundancy());
    if process.should_move() {
        return None;
    }
    if is_full {
        let free = plan.grid().ul_free(last.subframes.clone()).into_iter().enumerate();
        let room =
            Room::new(frame, link, free.map(|(lru, is_free)| is_free && last.node.range().contains(&lru)));
        let saves = |size: &usize| (last.lrus() - size) * last.subframes.len() >= LEAST_SAVED_LRUS;
        let completing = |size: usize| {
            let (node, offset) = room.nodes(size).max_by(|a, b| a.1.0.total_cmp(&b.1.0))?;
            let (tones, sinr) = (size * last.subframes.len() * LRU_DATA_TONES, link.mean_sinr(size) + offset);
            redundancy.is_completed_by(tones, sinr).then(|| (node, redundancy.row(tones, sinr)))
        };
        if let Some(shorter) = room.sizes().take_while(saves).find_map(completing) {
            return Some(shorter);
        }
    }
    let sinr = link.sinr_on(last.node.range(), frame.count);
    let lowers = redundancy.needs_lower_modulation(sinr) && plan.grid().ul_is_free(last);
    lowers.then(|| (last.node, redundancy.row(last.ul_tones(), sinr)))
}

/// The node, and perhaps the row, for a burst that must move or whose last IE was missed.
fn elsewhere(plan: &PlanBuilder, process: &UlProcess, link: &UlAdaptation) -> Option<(Node, Option<u8>)> {
    let (frame, last, size) = (plan.frame(), process.placement(), process.first_lrus());
    let free = plan.grid().ul_free(last.subframes.clone());
    let is_in_fade =
        process.should_move() || process.outcome() == Outcome::Failed && has_faded(frame, last, link);
    let clearance = if is_in_fade { MOVE_LRUS } else { 0 };
    let apart = |node: Node| {
        let (near, far) = (last.node.range(), node.range());
        far.start.saturating_sub(near.end).max(near.start.saturating_sub(far.end)).min(clearance)
    };
    let best_of = |room: &Room, size| {
        room.nodes(size).min_by(|a, b| apart(b.0).cmp(&apart(a.0)).then(b.1.0.total_cmp(&a.1.0)))
    };
    let anywhere = Room::new(frame, link, free.iter().copied());
    let whole = best_of(&Room::in_partition(frame, link, &free), size).or_else(|| best_of(&anywhere, size));
    if process.outcome() != Outcome::Failed {
        return whole.map(|(node, _)| (node, None));
    }
    let narrower = || {
        anywhere.sizes().take_while(|&less| less < size).filter_map(|less| best_of(&anywhere, less)).last()
    };
    let (node, offset) = whole.or_else(|| narrower().filter(|_| !plan.grid().ul_is_free(last)))?;
    let lrus = usize::from(node.count);
    let (tones, sinr) = (lrus * last.subframes.len() * LRU_DATA_TONES, link.mean_sinr(lrus) + offset);
    let is_changed = lrus != size || process.redundancy().needs_lower_modulation(sinr);
    Some((node, process.redundancy().row(tones, sinr).filter(|_| is_changed)))
}

/// Sends the IE that puts a process's next transmission on `node`.
fn assign(
    plan: &mut PlanBuilder,
    process: &mut UlProcess,
    node: Node,
    row: Option<u8>,
    to: Addressee,
) -> Result<(), Shortage> {
    let placement = Placement::new(process.placement().subframes.clone(), node);
    let mut control = plan.ul_control(placement.subframes.start, to)?;
    // Another index may belong to a burst that is yet to be repeated in place.
    let FeedbackPlace { subframe, ack_index, .. } = process.feedback();
    if plan.grid().ack_index_is_free(subframe, ack_index) {
        control.feedback.ack_index = ack_index;
    }
    process.move_to(placement, row, control.feedback.ack_index, &plan.frame().air.timing);
    plan.add_ie(control.position, to.mask, Ie::Ul(process.ie()));
    plan.add_ul_burst(process, to);
    Ok(())
}

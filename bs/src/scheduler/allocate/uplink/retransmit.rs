//! Answers the last frame's uplink bursts, and finds room for those that go again.

use dot16_core::HarqCounters;
use dot16_phy::downlink::Ie;

use crate::harq::uplink::{GrantKind, Outcome, Owner, UlHarq, UlProcess};
use crate::mobiles::Mobiles;
use crate::scheduler::builder::{Addressee, PlanBuilder};
use crate::scheduler::plan::Shortage;

/// A burst that moves out of its fade goes at least this far.
const MOVE_LRUS: usize = 8;

pub(in crate::scheduler) fn answer_uplink(
    plan: &mut PlanBuilder,
    harq: &mut UlHarq,
    mobiles: &mut Mobiles,
    counters: &mut HarqCounters,
) {
    let frame = plan.frame();
    let mut unplaced = Vec::new();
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
        match process.outcome() {
            Outcome::Decoded => plan.add_ack(process.feedback(), true, to),
            Outcome::Absent
                if to.is_common
                    || mobile.is_some_and(|it| it.presence.is_asleep() || it.presence.is_missing()) => {}
            _ if process.kind() == GrantKind::Probe => {}
            _ if process.is_spent(frame.config.air.max_retransmissions) => counters.dropped += 1,
            Outcome::Failed if !process.should_move() && can_stay(plan, &process) => {
                repeat_in_place(plan, &mut process, to);
                harq.push(process);
            }
            _ => unplaced.push((process, to)),
        }
    }
    for (mut process, to) in unplaced {
        match regrant(plan, &mut process, to) {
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

/// Sends an IE for a process that must move, or whose last IE was missed.
fn regrant(plan: &mut PlanBuilder, process: &mut UlProcess, to: Addressee) -> Result<(), Shortage> {
    let last = process.placement();
    let control = plan.ul_control(last.subframes.start, to)?;
    let fit = |from| {
        plan.grid()
            .fit_ul(last.subframes.clone(), from, last.lrus())
            .ok()
            .filter(|found| found.lrus() == last.lrus())
    };
    let placement = fit(last.node.range().end + MOVE_LRUS).or_else(|| fit(0)).ok_or(Shortage::Lrus)?;
    process.move_to(placement, control.feedback.ack_index, &plan.frame().air.timing);
    plan.add_ie(control.position, to.mask, Ie::Ul(process.ie()));
    plan.add_ul_burst(process, to);
    Ok(())
}

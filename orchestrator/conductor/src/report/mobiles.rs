//! The report's `ms` and `group`.

use dot16_core::{MobileState, MobileStatus, Status};
use dot16_dsp::Sample;
use dot16_report::{Mobile, MobileGroup, Named, Spread};
use dot16_scenario::Node;

use super::{MEASURED_DECIMALS, grouped, measured, name};
use crate::Conductor;
use crate::conductor::Progress;
use crate::journal::millis;

type Member<'a> = (&'a MobileStatus, &'a Progress);

fn members(run: &Conductor) -> impl Iterator<Item = (&Node, Member<'_>)> {
    run.plan.nodes.iter().zip(&run.records).filter_map(|(node, record)| match &record.status {
        Status::Mobile(status) => Some((node, (status, &record.progress))),
        _ => None,
    })
}

pub(super) fn each(run: &Conductor) -> Named<Mobile> {
    members(run).map(|(node, member)| (&node.name, mobile(run, member))).collect()
}

pub(super) fn groups(run: &Conductor) -> Named<MobileGroup> {
    let groups = grouped(members(run).map(|(node, member)| (node.group.as_ref(), member)));
    groups.into_iter().map(|(name, members)| (name, group(run, &members))).collect()
}

fn mobile(run: &Conductor, (status, progress): Member) -> Mobile {
    let time = |at: Option<Sample>| at.map(|at| measured(millis(&run.plan, at)));
    Mobile {
        state: status.state,
        serving: status.serving.and_then(|cell| name(&run.plan, cell)),
        timing_advance_us: status.timing_advance_us.map(measured),
        frequency_error_hz: status.frequency_error_hz.map(measured),
        dl_sinr_db: status.dl_sinr_db.map(measured),
        recent_sinr_db: status.recent_sinr_db.map(measured),
        tx_power_dbm: status.tx_power_dbm.map(measured),
        dl_mcs: status.dl_mcs,
        ul_mcs: status.ul_mcs,
        bch_decoded: status.bch_decoded,
        bch_failed: status.bch_failed,
        assignments: status.assignments,
        ranging_codes: status.ranging_codes,
        request_codes: status.request_codes,
        frames_asleep: status.frames_asleep,
        link_losses: status.link_losses,
        synced_ms: time(progress.synced),
        bch_ms: time(progress.bch),
        ranged_ms: time(progress.ranged),
        registered_ms: time(progress.registered),
        connected_ms: time(progress.connected),
        entries: progress.entries,
        handovers: progress.handovers,
        failed_handovers: progress.failed_handovers,
        max_interruption_ms: measured(progress.max_interruption_ms),
    }
}

fn group(run: &Conductor, members: &[Member]) -> MobileGroup {
    let statuses = || members.iter().map(|member| member.0);
    let progress = || members.iter().map(|member| member.1);
    let registered = progress().map(|one| one.registered.map_or(f64::INFINITY, |at| millis(&run.plan, at)));
    let sinrs = statuses().filter_map(|status| status.dl_sinr_db.map(f64::from));
    MobileGroup {
        members: members.len(),
        connected: statuses().filter(|status| status.state == MobileState::Connected).count(),
        entered: progress().filter(|one| one.entries > 0).count(),
        handovers: progress().map(|one| one.handovers).sum(),
        failed_handovers: progress().map(|one| one.failed_handovers).sum(),
        max_interruption_ms: measured(progress().map(|one| one.max_interruption_ms).fold(0.0, f32::max)),
        registered_ms: Spread::of(registered.collect(), MEASURED_DECIMALS),
        dl_sinr_db: Spread::of(sinrs.collect(), MEASURED_DECIMALS),
    }
}

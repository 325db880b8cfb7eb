//! The report's `ms` and `group`.

use dot16_core::world::Role;
use dot16_core::{MobileState, MobileStatus, NodeId, Status};
use dot16_dsp::Sample;
use dot16_report::{Diagnosis, Mobile, MobileGroup, Mobility, Named, Problem, Spread};
use dot16_scenario::Node;

use super::{MEASURED_DECIMALS, grouped, measured, name};
use crate::Conductor;
use crate::journal::millis;
use crate::node::{Record, place};

fn members(run: &Conductor) -> impl Iterator<Item = (&Node, &Record)> {
    run.plan.nodes.iter().zip(&run.records).filter(|(node, _)| node.role() == Role::Mobile)
}

/// `diagnoses` has one entry for each of the plan's nodes.
pub(super) fn each(run: &Conductor, diagnoses: &[Diagnosis]) -> Named<Mobile> {
    let mobiles = members(run).filter_map(|(node, record)| {
        let Status::Mobile(status) = record.statuses.latest() else { return None };
        Some((&node.name, mobile(run, node.id, status, diagnoses[place(node.id)].clone())))
    });
    mobiles.collect()
}

pub(super) fn groups(run: &Conductor, ms: &Named<Mobile>) -> Named<MobileGroup> {
    let members = members(run).zip(ms.values());
    let groups = grouped(members.map(|((node, record), mobile)| (node.group.as_ref(), (record, mobile))));
    groups.into_iter().map(|(name, members)| (name, group(&members))).collect()
}

fn mobile(run: &Conductor, id: NodeId, status: &MobileStatus, diagnosis: Diagnosis) -> Mobile {
    let Record { statuses, progress, outages, position, .. } = &run.records[place(id)];
    let ms = |time: Sample| measured(millis(&run.plan, time));
    let time = |at: Option<Sample>| at.map(ms);
    let outages = outages.until(run.now);
    let mean_sinr_db =
        if let Status::Mobile(warm) = statuses.after_warmup() { warm.sinr_sums.db() } else { None };
    let neighbours =
        status.neighbours.iter().filter_map(|&(cell, db)| Some((name(&run.plan, cell)?, measured(db))));
    Mobile {
        state: status.state,
        serving: status.serving.and_then(|cell| name(&run.plan, cell)),
        diagnosis,
        position: position.map(measured).into(),
        timing_advance_us: status.timing_advance_us.map(measured),
        frequency_error_hz: status.frequency_error_hz.map(measured),
        dl_sinr_db: mean_sinr_db.map(measured),
        recent_sinr_db: statuses.recent_sinr_db(run.now).map(measured),
        ul_sinr_db: status.serving.and_then(|cell| run.ul_sinr_db(cell, id)).map(measured),
        neighbours: neighbours.collect(),
        tx_power_dbm: status.tx_power_dbm.map(measured),
        dl_mcs: status.dl_mcs,
        ul_mcs: status.ul_mcs,
        bch_decoded: status.bch_decoded,
        bch_failed: status.bch_failed,
        assignments: status.assignments,
        ranging_codes: status.ranging_codes,
        request_codes: status.request_codes,
        frames_asleep: status.frames_asleep,
        synced_ms: time(progress.synced),
        bch_ms: time(progress.bch),
        ranged_ms: time(progress.ranged),
        registered_ms: time(progress.registered),
        connected_ms: time(progress.connected),
        entries: progress.entries,
        outage_ms: ms(outages.total()),
        mobility: Mobility {
            handovers: progress.handovers,
            failed_handovers: progress.failed_handovers,
            ping_pongs: progress.ping_pongs,
            max_interruption_ms: measured(progress.max_interruption_ms),
            link_losses: progress.link_losses,
            max_outage_ms: ms(outages.longest()),
        },
    }
}

fn group(members: &[(&Record, &Mobile)]) -> MobileGroup {
    let mobiles = || members.iter().map(|member| member.1);
    let has_problem = |mobile: &Mobile| mobile.diagnosis.problem != Problem::None;
    let registered = mobiles().map(|mobile| mobile.registered_ms.unwrap_or(f64::INFINITY));
    let sinrs = members
        .iter()
        .filter_map(|(record, mobile)| mobile.dl_sinr_db.or(record.on_since.map(|_| f64::NEG_INFINITY)));
    MobileGroup {
        members: members.len(),
        connected: mobiles().filter(|one| one.state == MobileState::Connected && !has_problem(one)).count(),
        entered: mobiles().filter(|mobile| mobile.entries > 0).count(),
        unserved: mobiles().filter(|mobile| has_problem(mobile)).count(),
        mobility: together(mobiles()),
        registered_ms: Spread::of(registered.collect(), MEASURED_DECIMALS),
        dl_sinr_db: Spread::of(sinrs.collect(), MEASURED_DECIMALS),
    }
}

/// The sums of the mobiles' counts, and the longest of their times.
pub(super) fn together<'a>(mobiles: impl Iterator<Item = &'a Mobile>) -> Mobility {
    mobiles.map(|mobile| &mobile.mobility).fold(Mobility::default(), |all, one| Mobility {
        handovers: all.handovers + one.handovers,
        failed_handovers: all.failed_handovers + one.failed_handovers,
        ping_pongs: all.ping_pongs + one.ping_pongs,
        max_interruption_ms: all.max_interruption_ms.max(one.max_interruption_ms),
        link_losses: all.link_losses + one.link_losses,
        max_outage_ms: all.max_outage_ms.max(one.max_outage_ms),
    })
}

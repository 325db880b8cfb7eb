//! The summary for a terminal.

use std::iter::once;

use dot16_report::{Cell, Mobile, MobileGroup, Named, Packets, Relay, Report, Reported, Verdict, Word};

use super::checks::{finding, shown};

/// A table shows so many rows. Beyond that, groups stand for their members.
const MOST_ROWS: usize = 12;

/// A heading, and what stands under it for a row.
type Column<Row> = (&'static str, fn(&Row) -> Entry);

enum Entry {
    /// Set flush left.
    Text(Option<String>),
    /// Set flush right.
    Number(Option<String>),
}

fn word(value: impl Word) -> Entry {
    Entry::Text(Some(value.word().to_owned()))
}

fn count(value: impl ToString) -> Entry {
    Entry::Number(Some(value.to_string()))
}

fn fixed(value: impl Into<Option<f64>>, decimals: usize) -> Entry {
    Entry::Number(value.into().map(|number| format!("{number:.decimals$}")))
}

fn percent(share: Option<f64>) -> Entry {
    Entry::Number(share.map(|share| format!("{:.1}%", 100.0 * share)))
}

const CELLS: &[Column<Cell>] = &[
    ("mobiles", |cell| count(cell.connected)),
    ("DL Mbit/s", |cell| fixed(cell.dl_mbps, 2)),
    ("UL Mbit/s", |cell| fixed(cell.ul_mbps, 2)),
    ("DL load", |cell| percent(cell.dl_load)),
    ("control", |cell| percent(cell.control_overhead)),
    ("DL BLER", |cell| percent(cell.dl_harq.first_error_ratio)),
    ("UL BLER", |cell| percent(cell.ul_harq.first_error_ratio)),
];
const RELAYS: &[Column<Relay>] = &[
    ("state", |relay| word(relay.state)),
    ("entry frames", |relay| fixed(relay.entry_frames.map(f64::from), 0)),
    ("partitions", |relay| count(relay.partitions)),
    ("SINR dB", |relay| fixed(relay.dl_sinr_db, 1)),
    ("mobiles", |relay| count(relay.cell.connected)),
    ("DL Mbit/s", |relay| fixed(relay.cell.dl_mbps, 2)),
    ("UL Mbit/s", |relay| fixed(relay.cell.ul_mbps, 2)),
];
const MOBILES: &[Column<Mobile>] = &[
    ("state", |mobile| word(mobile.state)),
    ("cell", |mobile| Entry::Text(mobile.serving.clone())),
    ("entry ms", |mobile| fixed(mobile.registered_ms, 0)),
    ("SINR dB", |mobile| fixed(mobile.dl_sinr_db, 1)),
    ("tx dBm", |mobile| fixed(mobile.tx_power_dbm, 1)),
    ("handovers", |mobile| count(mobile.handovers)),
    ("worst gap ms", |mobile| fixed(mobile.max_interruption_ms, 1)),
];
const GROUPS: &[Column<MobileGroup>] = &[
    ("mobiles", |group| count(group.members)),
    ("connected", |group| count(group.connected)),
    ("entry ms p50", |group| fixed(group.registered_ms.p50, 0)),
    ("max", |group| fixed(group.registered_ms.max, 0)),
    ("SINR dB p5", |group| fixed(group.dl_sinr_db.p5, 1)),
    ("p50", |group| fixed(group.dl_sinr_db.p50, 1)),
    ("handovers", |group| count(group.handovers)),
];
const FLOWS: &[Column<Packets>] = &[
    ("Mbit/s", |flow| fixed(flow.goodput_mbps, 3)),
    ("sent", |flow| count(flow.sent)),
    ("delivered", |flow| count(flow.delivered)),
    ("lost", |flow| count(flow.lost)),
    ("late", |flow| count(flow.late)),
    ("latency ms p50", |flow| fixed(flow.latency_ms.p50, 1)),
    ("p95", |flow| fixed(flow.latency_ms.p95, 1)),
    ("max", |flow| fixed(flow.latency_ms.max, 1)),
];

/// A report at a glance, as plain text.
pub fn summary(report: &Report) -> String {
    let (mut mobiles, mut groups) = (rows(&report.ms), Vec::new());
    if mobiles.len() > MOST_ROWS {
        groups = rows(&report.group);
        mobiles.retain(|(name, _)| !is_member(name, &report.group));
    }
    let mut flows: Vec<_> = report.flow.iter().map(|(name, flow)| (name.to_owned(), &flow.packets)).collect();
    if flows.len() > MOST_ROWS {
        flows.retain(|(name, _)| !is_member(name, &report.flow_group));
        let groups = report.flow_group.iter();
        flows.extend(groups.map(|(name, group)| (format!("{name} ({})", group.flows), &group.packets)));
    }
    let all = &report.total.flows.packets;
    if flows.len() > 1 {
        flows.insert(0, ("all".to_owned(), all));
    }
    let parts = [
        headline(report),
        table("cell", CELLS, &rows(&report.bs)),
        table("relay", RELAYS, &rows(&report.rs)),
        table("group", GROUPS, &groups),
        table("mobile", MOBILES, &mobiles),
        table("flow", FLOWS, &flows) + &faults(all),
        checks(&report.checks),
    ];
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n")
}

fn rows<Row>(section: &Named<Row>) -> Vec<(String, &Row)> {
    section.iter().map(|(name, row)| (name.to_owned(), row)).collect()
}

fn is_member<Group>(name: &str, groups: &Named<Group>) -> bool {
    name.rsplit_once('-')
        .is_some_and(|(group, place)| place.parse::<u32>().is_ok() && groups.get(group).is_some())
}

fn headline(report: &Report) -> String {
    let mut line = format!("{}, seed {}: {:.2} s emulated", report.scenario, report.seed, report.emulated_s);
    if let Some(host) = &report.host {
        let decimals = if host.realtime_factor < 0.1 { 3 } else { 2 };
        line += &format!(
            " in {:.1} s ({:.decimals$} x real time, {:.1} s of CPU, {:.0} MB)",
            host.wall_s, host.realtime_factor, host.cpu_s, host.peak_rss_mb
        );
    }
    line + if report.complete { "\n" } else { "\nThe run did not complete.\n" }
}

fn table<Row>(title: &str, columns: &[Column<Row>], rows: &[(String, &Row)]) -> String {
    let Some((_, first)) = rows.first() else { return String::new() };
    let head = once(title).chain(columns.iter().map(|column| column.0)).map(String::from).collect();
    let body = rows.iter().take(2 * MOST_ROWS).map(|(name, row)| {
        let cell = |(_, entry): &Column<Row>| {
            let (Entry::Text(text) | Entry::Number(text)) = entry(row);
            text.unwrap_or_else(|| "-".to_owned())
        };
        once(name.clone()).chain(columns.iter().map(cell)).collect()
    });
    let lines: Vec<_> = once(head).chain(body).collect();
    let is_number = |column: usize| column > 0 && matches!(columns[column - 1].1(first), Entry::Number(_));
    let text = super::table(&lines, is_number);
    match rows.len() + 1 - lines.len() {
        0 => text,
        more => text + &format!("and {more} more in report.json\n"),
    }
}

/// The causes of loss, and whatever else went wrong with packets.
fn faults(all: &Packets) -> String {
    let drops = all.drops.numbers().into_iter().filter_map(|(cause, count)| Some((cause?, count as u64)));
    let others = [("duplicated", all.duplicated), ("reordered", all.reordered), ("corrupt", all.corrupt)];
    let counts = drops.chain(others).filter(|(_, count)| *count > 0);
    let counts: Vec<String> = counts.map(|(cause, count)| format!("{cause} {count}")).collect();
    if counts.is_empty() { String::new() } else { format!("Faults: {}\n", counts.join(", ")) }
}

fn checks(checks: &Named<Verdict>) -> String {
    let width = checks.iter().map(|(name, _)| name.chars().count()).max().unwrap_or(0);
    let (mut text, mut failed) = (String::new(), 0);
    for (name, check) in checks.iter() {
        let condition = &check.condition;
        text += &if check.passed {
            format!("pass  {name:<width$}  {condition}  ({})\n", shown(&check.value))
        } else {
            failed += 1;
            format!("FAIL  {name:<width$}  {condition}, but {}\n", finding(check))
        };
    }
    match (checks.iter().len(), failed) {
        (0, _) => text,
        (count, 0) => text + &format!("{count} of {count} checks passed.\n"),
        (count, _) => text + &format!("{failed} of {count} checks FAILED.\n"),
    }
}

//! The summary for a terminal.

use std::collections::BTreeMap;
use std::iter::once;

use dot16_report::{
    Cell, Experience, Mobile, MobileGroup, Named, Packets, Problem, Relay, Report, Reported, Verdict, Word,
};

use super::checks::{finding, is_member, shown};
use super::spectral;

/// A table shows so many rows. Beyond that, groups stand for their members.
const MOST_ROWS: usize = 12;
/// So many stand for a longer list of faults.
const EXAMPLES: usize = 3;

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
    ("SINR dB", |mobile| fixed(mobile.dl_sinr_db.filter(|_| !is_cut_off(mobile)), 1)),
    ("tx dBm", |mobile| fixed(mobile.tx_power_dbm, 1)),
    ("handovers", |mobile| count(mobile.mobility.handovers)),
    ("link losses", |mobile| count(mobile.mobility.link_losses)),
    ("longest outage ms", |mobile| fixed(mobile.connected_ms.map(|_| mobile.mobility.max_outage_ms), 1)),
];
const GROUPS: &[Column<MobileGroup>] = &[
    ("mobiles", |group| count(group.members)),
    ("connected", |group| count(group.connected)),
    ("entry ms p50", |group| fixed(group.registered_ms.p50, 0)),
    ("max", |group| fixed(group.registered_ms.max, 0)),
    ("SINR dB p5", |group| fixed(group.dl_sinr_db.p5, 1)),
    ("p50", |group| fixed(group.dl_sinr_db.p50, 1)),
    ("handovers", |group| count(group.mobility.handovers)),
    ("link losses", |group| count(group.mobility.link_losses)),
    ("longest outage ms", |group| fixed(group.mobility.max_outage_ms, 1)),
];
const FLOWS: &[Column<Packets>] = &[
    ("Mbit/s", |flow| fixed(flow.goodput_mbps, 3)),
    ("sent", |flow| count(flow.sent)),
    ("delivered", |flow| count(flow.delivered)),
    ("lost", |flow| count(flow.lost)),
    ("in flight", |flow| count(flow.in_flight)),
    ("late", |flow| count(flow.late)),
    ("latency ms p50", |flow| fixed(flow.latency_ms.p50, 1)),
    ("p95", |flow| fixed(flow.latency_ms.p95, 1)),
    ("max", |flow| fixed(flow.latency_ms.max, 1)),
    ("stall ms", |flow| fixed(flow.max_stall_ms, 0)),
];

fn experiences<'a>() -> [Column<Service<'a>>; 8] {
    [
        ("class", |flow| Entry::Text(flow.class.map(str::to_owned))),
        ("jitter ms", |flow| fixed(flow.experience.jitter_ms, 1)),
        ("MOS", |flow| fixed(flow.experience.mos, 2)),
        ("transfers", |flow| Entry::Number(flow.experience.transfers.map(|count| count.to_string()))),
        ("transfer ms p50", |flow| fixed(flow.experience.transfer_ms.p50, 0)),
        ("p95", |flow| fixed(flow.experience.transfer_ms.p95, 0)),
        ("TCP resent", |flow| {
            Entry::Number(flow.experience.tcp_retransmissions.map(|count| count.to_string()))
        }),
        ("rebuffering", |flow| percent(flow.experience.rebuffer_ratio)),
    ]
}

/// A flow or a group of flows, as a row.
struct Service<'a> {
    packets: &'a Packets,
    class: Option<&'a str>,
    experience: &'a Experience,
}

impl Service<'_> {
    /// Whether it has more to show than plain best-effort packets do.
    fn is_notable(&self) -> bool {
        let Experience { mos, tcp_retransmissions, .. } = self.experience;
        self.class != Some("be") || mos.is_some() || tcp_retransmissions.is_some()
    }
}

/// A report at a glance, as plain text.
pub fn summary(report: &Report) -> String {
    let (mut mobiles, mut groups) = (rows(&report.ms), Vec::new());
    if mobiles.len() > MOST_ROWS {
        groups = rows(&report.group);
        mobiles.retain(|(name, _)| !is_grouped(name, &report.group));
    }
    let services = services(report);
    let mut flows: Vec<_> = services.iter().map(|(name, flow)| (name.clone(), flow.packets)).collect();
    let notable = services.iter().filter(|(_, flow)| flow.is_notable());
    let notable: Vec<_> = notable.map(|(name, flow)| (name.clone(), flow)).collect();
    let all = &report.total.flows.packets;
    if flows.len() > 1 {
        flows.insert(0, ("all".to_owned(), all));
    }
    let parts = [
        headline(report),
        table("cell", CELLS, &rows(&report.bs)) + &spectral::lines(report),
        table("relay", RELAYS, &rows(&report.rs)),
        table("group", GROUPS, &groups),
        table("mobile", MOBILES, &mobiles),
        table("flow", FLOWS, &flows) + &faults(all) + &silent_flows(report),
        table("flow", &experiences(), &notable) + &refused_flows(report),
        problems(report),
        checks(&report.checks),
    ];
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n")
}

/// Each flow, or with many of them each group in place of its members.
fn services(report: &Report) -> Vec<(String, Service<'_>)> {
    let by_group = report.flow.iter().len() > MOST_ROWS;
    let flows = report.flow.iter().filter(|(name, _)| !by_group || !is_grouped(name, &report.flow_group));
    let flows = flows.map(|(name, flow)| {
        (
            name.to_owned(),
            Service { packets: &flow.packets, class: Some(&flow.class), experience: &flow.experience },
        )
    });
    let groups = report.flow_group.iter().filter(|_| by_group).map(|(name, group)| {
        let member = report.flow.iter().find(|(member, _)| is_member(member, name));
        let class = member.map(|(_, flow)| flow.class.as_str());
        (
            format!("{name} ({})", group.flows),
            Service { packets: &group.packets, class, experience: &group.experience },
        )
    });
    flows.chain(groups).collect()
}

/// Whether its mean SINR is that of a link which it no longer has.
fn is_cut_off(mobile: &Mobile) -> bool {
    mobile.diagnosis.problem != Problem::None && mobile.recent_sinr_db.is_none()
}

fn rows<Row>(section: &Named<Row>) -> Vec<(String, &Row)> {
    section.iter().map(|(name, row)| (name.to_owned(), row)).collect()
}

fn is_grouped<Group>(name: &str, groups: &Named<Group>) -> bool {
    groups.iter().any(|(group, _)| is_member(name, group))
}

/// A line for each node without service, or for a few of each cause if there are many.
fn problems(report: &Report) -> String {
    let mut by_cause: BTreeMap<Problem, Vec<String>> = BTreeMap::new();
    for (name, diagnosis) in report.problems() {
        by_cause.entry(diagnosis.problem).or_default().push(format!("  {name}: {diagnosis}\n"));
    }
    let shown = if report.total.unserved > MOST_ROWS { EXAMPLES } else { MOST_ROWS };
    let mut text = String::from(if by_cause.is_empty() { "" } else { "Without service at the end:\n" });
    for (problem, lines) in by_cause {
        text.extend(lines.iter().take(shown).map(String::as_str));
        if lines.len() > shown {
            text += &format!("  and {} more with {}\n", lines.len() - shown, problem.word());
        }
    }
    text
}

/// The flows that were due and have sent nothing, which no count of losses shows.
fn silent_flows(report: &Report) -> String {
    let silent = report.flow.iter().filter(|(_, flow)| flow.satisfied == Some(false) && flow.ran_s == 0.0);
    listing("Never began", silent.map(|(name, _)| name).collect())
}

fn refused_flows(report: &Report) -> String {
    let refused = report.flow.iter().filter(|(_, flow)| !flow.admitted);
    listing("Refused a reservation, and carried as best effort", refused.map(|(name, _)| name).collect())
}

/// A line that names the first few of `names`, if there are any.
fn listing(label: &str, names: Vec<&str>) -> String {
    match names.len() {
        0 => String::new(),
        1..=EXAMPLES => format!("{label}: {}\n", names.join(", ")),
        count => format!("{label}: {} and {} more\n", names[..EXAMPLES].join(", "), count - EXAMPLES),
    }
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
    if report.warmup_s > 0.0 {
        line += &format!("\nRates, ratios and latencies leave out a warm-up of {} s.", report.warmup_s);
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

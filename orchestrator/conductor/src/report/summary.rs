//! The summary for a terminal.

use std::iter::once;

use serde_json::Value;

use super::checks::finding;
use super::{entries, shown};

/// A table shows so many rows. Beyond that, groups stand for their members.
const MOST_ROWS: usize = 12;

/// A heading, a JSON pointer into the row's part of the report, and how to write what is there.
type Column = (&'static str, &'static str, Style);

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Text,
    Decimals(usize),
    Percent,
}
use Style::{Decimals, Percent, Text};

const CELLS: &[Column] = &[
    ("mobiles", "/connected", Decimals(0)),
    ("DL Mbit/s", "/dl_mbps", Decimals(2)),
    ("UL Mbit/s", "/ul_mbps", Decimals(2)),
    ("DL load", "/dl_load", Percent),
    ("control", "/control_overhead", Percent),
    ("DL BLER", "/dl_harq/first_error_ratio", Percent),
    ("UL BLER", "/ul_harq/first_error_ratio", Percent),
];
const RELAYS: &[Column] = &[
    ("state", "/state", Text),
    ("entry frames", "/entry_frames", Decimals(0)),
    ("partitions", "/partitions", Decimals(0)),
    ("SINR dB", "/dl_sinr_db", Decimals(1)),
    ("mobiles", "/connected", Decimals(0)),
    ("DL Mbit/s", "/dl_mbps", Decimals(2)),
    ("UL Mbit/s", "/ul_mbps", Decimals(2)),
];
const MOBILES: &[Column] = &[
    ("state", "/state", Text),
    ("cell", "/serving", Text),
    ("entry ms", "/registered_ms", Decimals(0)),
    ("SINR dB", "/dl_sinr_db", Decimals(1)),
    ("tx dBm", "/tx_power_dbm", Decimals(1)),
    ("handovers", "/handovers", Decimals(0)),
    ("worst gap ms", "/max_interruption_ms", Decimals(1)),
];
const GROUPS: &[Column] = &[
    ("mobiles", "/members", Decimals(0)),
    ("connected", "/connected", Decimals(0)),
    ("entry ms p50", "/registered_ms/p50", Decimals(0)),
    ("max", "/registered_ms/max", Decimals(0)),
    ("SINR dB p5", "/dl_sinr_db/p5", Decimals(1)),
    ("p50", "/dl_sinr_db/p50", Decimals(1)),
    ("handovers", "/handovers", Decimals(0)),
];
const FLOWS: &[Column] = &[
    ("Mbit/s", "/goodput_mbps", Decimals(3)),
    ("sent", "/sent", Decimals(0)),
    ("delivered", "/delivered", Decimals(0)),
    ("lost", "/lost", Decimals(0)),
    ("late", "/late", Decimals(0)),
    ("latency ms p50", "/latency_ms/p50", Decimals(1)),
    ("p95", "/latency_ms/p95", Decimals(1)),
    ("max", "/latency_ms/max", Decimals(1)),
];

/// A report at a glance, as plain text.
pub fn summary(report: &Value) -> String {
    let rows =
        |section: &str| entries(&report[section]).map(|(name, row)| (name.clone(), row)).collect::<Vec<_>>();
    let (mut mobiles, mut groups, mut flows) = (rows("ms"), Vec::new(), rows("flow"));
    if mobiles.len() > MOST_ROWS {
        groups = rows("group");
        mobiles.retain(|(name, _)| !is_member(name, &report["group"]));
    }
    if flows.len() > MOST_ROWS {
        flows.retain(|(name, _)| !is_member(name, &report["flow_group"]));
        flows.extend(
            rows("flow_group").into_iter().map(|(name, row)| (format!("{name} ({})", row["flows"]), row)),
        );
    }
    if flows.len() > 1 {
        flows.insert(0, ("all".to_owned(), &report["total"]));
    }
    let parts = [
        headline(report),
        table("cell", CELLS, &rows("bs")),
        table("relay", RELAYS, &rows("rs")),
        table("group", GROUPS, &groups),
        table("mobile", MOBILES, &mobiles),
        table("flow", FLOWS, &flows) + &faults(&report["total"]),
        checks(&report["checks"]),
    ];
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n")
}

fn is_member(name: &str, groups: &Value) -> bool {
    name.rsplit_once('-')
        .is_some_and(|(group, place)| place.parse::<u32>().is_ok() && groups.get(group).is_some())
}

fn headline(report: &Value) -> String {
    let emulated = written(&report["emulated_s"], Decimals(2));
    let mut line = format!("{}, seed {}: {emulated} s emulated", shown(&report["scenario"]), report["seed"]);
    let host = ["wall_s", "realtime_factor", "cpu_s", "peak_rss_mb"].map(|key| report["host"][key].as_f64());
    if let [Some(wall), Some(factor), Some(cpu), Some(memory)] = host {
        let decimals = if factor < 0.1 { 3 } else { 2 };
        line +=
            &format!(" in {wall:.1} s ({factor:.decimals$} x real time, {cpu:.1} s of CPU, {memory:.0} MB)");
    }
    line + if report["complete"] == true { "\n" } else { "\nThe run did not complete.\n" }
}

fn written(value: &Value, style: Style) -> String {
    match (value.as_f64(), style) {
        (Some(number), Decimals(decimals)) => format!("{number:.decimals$}"),
        (Some(share), Percent) => format!("{:.1}%", 100.0 * share),
        _ => shown(value),
    }
}

fn table(title: &str, columns: &[Column], rows: &[(String, &Value)]) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let head = once(title).chain(columns.iter().map(|column| column.0)).map(String::from).collect();
    let body = rows.iter().take(2 * MOST_ROWS).map(|(name, row)| {
        let cell =
            |&(_, pointer, style): &Column| written(row.pointer(pointer).unwrap_or(&Value::Null), style);
        once(name.clone()).chain(columns.iter().map(cell)).collect()
    });
    let lines: Vec<_> = once(head).chain(body).collect();
    let text = super::table(&lines, |column| column > 0 && columns[column - 1].2 != Text);
    match rows.len() + 1 - lines.len() {
        0 => text,
        more => text + &format!("and {more} more in report.json\n"),
    }
}

/// The causes of loss, and whatever else went wrong with packets.
fn faults(total: &Value) -> String {
    let others =
        entries(total).filter(|(key, _)| ["duplicated", "reordered", "corrupt"].contains(&key.as_str()));
    let counts = entries(&total["drops"]).chain(others).filter(|(_, count)| count.as_u64() > Some(0));
    let counts: Vec<String> = counts.map(|(cause, count)| format!("{cause} {count}")).collect();
    if counts.is_empty() { String::new() } else { format!("Faults: {}\n", counts.join(", ")) }
}

fn checks(checks: &Value) -> String {
    let width = entries(checks).map(|(name, _)| name.chars().count()).max().unwrap_or(0);
    let (mut text, mut failed) = (String::new(), 0);
    for (name, check) in entries(checks) {
        let condition = shown(&check["condition"]);
        text += &if check["passed"] == true {
            format!("pass  {name:<width$}  {condition}  ({})\n", shown(&check["value"]))
        } else {
            failed += 1;
            format!("FAIL  {name:<width$}  {condition}, but {}\n", finding(check))
        };
    }
    match (entries(checks).count(), failed) {
        (0, _) => text,
        (count, 0) => text + &format!("{count} of {count} checks passed.\n"),
        (count, _) => text + &format!("{failed} of {count} checks FAILED.\n"),
    }
}

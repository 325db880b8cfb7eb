//! A path of the report, or a key of a scenario, as the words on an axis.

use std::ops::RangeInclusive;

use dot16_report::{Kind, Shape, Unit, describe};

/// The parts of a field's name that are not words as they stand. Units are left to the brackets.
const WORDS: [(&str, &str); 22] = [
    ("dl", "downlink"),
    ("ul", "uplink"),
    ("max", "longest"),
    ("sinr", "SINR"),
    ("mos", "MOS"),
    ("mcs", "MCS"),
    ("harq", "HARQ"),
    ("tcp", "TCP"),
    ("bch", "BCH"),
    ("ies", "IEs"),
    ("tx", "transmit"),
    ("unserved", "nodes without service"),
    ("lost", "lost packets"),
    ("late", "late packets"),
    ("delivered", "delivered packets"),
    ("mbps", ""),
    ("ms", ""),
    ("us", ""),
    ("s", ""),
    ("db", ""),
    ("dbm", ""),
    ("hz", ""),
];
const STATISTICS: [(&str, &str); 7] = [
    ("mean", "mean"),
    ("min", "least"),
    ("max", "greatest"),
    ("p5", "5th percentile of"),
    ("p50", "median"),
    ("p95", "95th percentile of"),
    ("p99", "99th percentile of"),
];
/// The sections whose next key is a name.
const NAMED: [&str; 7] = ["ms", "bs", "rs", "flow", "group", "flow_group", "interferer"];

fn lookup<'a>(table: &[(&str, &'a str)], key: &str) -> Option<&'a str> {
    table.iter().find(|(known, _)| *known == key).map(|(_, words)| *words)
}

/// `path` in words, followed by `unit` if there is one.
pub(crate) fn words(path: &str, unit: &str) -> String {
    let keys: Vec<_> = path.split('.').collect();
    let (owner, fields) = match &keys[..] {
        [section, name, fields @ ..] if NAMED.contains(section) && !fields.is_empty() => {
            (Some(*name), fields)
        }
        ["total", fields @ ..] => (None, fields),
        fields => (None, fields),
    };
    let statistic = fields.last().and_then(|last| lookup(&STATISTICS, last));
    let fields = &fields[..fields.len() - usize::from(statistic.is_some())];
    let parts = fields.iter().flat_map(|field| field.split('_'));
    // A bare rate, such as `dl_mbps`, needs a noun.
    let noun = fields.iter().any(|field| matches!(*field, "dl_mbps" | "ul_mbps")).then_some("goodput");
    let parts =
        statistic.into_iter().chain(parts.map(|part| lookup(&WORDS, part).unwrap_or(part))).chain(noun);
    let mut text = parts
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>()
        .join(" ")
        .replace("packets bytes", "payload");
    if let Some(first) = text.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    text.extend(owner.filter(|name| *name != "*").map(|name| format!(" of {name}")));
    if unit.is_empty() { text } else { format!("{text} ({unit})") }
}

fn declared(path: &str) -> Option<(Unit, Shape)> {
    describe(&path.split('.').collect::<Vec<_>>()).map(|field| (field.figure.unit, field.shape))
}

/// A path of the report in words, with the unit that the report declares for it.
pub(crate) fn label(path: &str) -> String {
    words(path, declared(path).map_or("", |(unit, _)| unit.symbol()))
}

/// The values that the figure at `path` can have.
pub(crate) fn bounds(path: &str) -> RangeInclusive<f64> {
    match declared(path) {
        Some((Unit::Ratio, _) | (_, Shape::Value(Kind::Bool))) => 0.0..=1.0,
        Some((
            Unit::Count | Unit::Bytes | Unit::Seconds | Unit::Milliseconds | Unit::Mbps | Unit::BitsPerHertz,
            _,
        )) => 0.0..=f64::INFINITY,
        _ => f64::NEG_INFINITY..=f64::INFINITY,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_become_words_with_units() {
        assert_eq!(label("total.latency_ms.p95"), "95th percentile of latency (ms)");
        assert_eq!(label("bs.tower.dl_mbps"), "Downlink goodput of tower (Mbit/s)");
        assert_eq!(label("ms.*.max_outage_ms"), "Longest outage (ms)");
        assert_eq!(words("ms.car.speed", "km/h"), "Speed of car (km/h)");
        assert_eq!(words("", ""), "");
    }

    #[test]
    fn a_count_is_never_negative_but_decibels_may_be() {
        assert!(!bounds("total.handovers").contains(&-0.1) && !bounds("flow.x.on_time_ratio").contains(&1.1));
        assert!(bounds("ms.car.dl_sinr_db").contains(&-3.0));
    }
}

//! `report.html`: a run's data and the scripts that draw it, in one file that loads nothing else.

use dot16_conductor::{Conductor, Detail, Ground, Reading, Tally, cell_colours};
use dot16_core::Trace;
use dot16_core::config::Direction;
use dot16_core::world::Radio;
use dot16_plot::{CELL_COLOURS, SINR_COLOURS, SINR_EDGES_DB, sinr_band};
use dot16_report::Report;
use serde_json::{Value, json};

/// The distribution of latency is given at so many even shares of the packets.
const LATENCY_STEPS: u8 = 200;

const STYLE: &str = concat!(include_str!("../vendor/uplot/uplot.min.css"), include_str!("../web/page.css"));
const SCRIPT: &str = concat!(
    "/*\n",
    include_str!("../vendor/uplot/LICENSE"),
    "*/\n",
    include_str!("../vendor/uplot/uplot.iife.min.js"),
    include_str!("../web/dom.js"),
    include_str!("../web/tables.js"),
    include_str!("../web/charts.js"),
    include_str!("../web/sketch.js"),
    include_str!("../web/map.js"),
    include_str!("../web/ladder.js"),
    include_str!("../web/air.js"),
    include_str!("../web/cursor.js"),
    include_str!("../web/controls.js"),
    include_str!("../web/page.js"),
);

/// The page of a run as it stands. Served over HTTP, the page of an incomplete run keeps itself up to date,
/// and shows `phase`, such as "Paused".
pub fn render(run: &Conductor, report: &Report, phase: &str) -> String {
    let (plan, report) = (run.plan(), report.to_json());
    let phase = json!(phase);
    let bandwidth_mhz = plan.numerology.bandwidth.mhz();
    let times: Value =
        run.history().moments().iter().map(|moment| round(plan.seconds(moment.at), 4)).collect();
    // Each node becomes text at once, as a tree of values takes many times the memory.
    let radios = plan.world.radios.iter().take(plan.nodes.len());
    let colours = cell_colours(plan, CELL_COLOURS.len()).into_iter().map(|place| Some(CELL_COLOURS[place?]));
    let nodes = radios.zip(colours).map(|(radio, colour)| node(run, radio, colour).to_string());
    let nodes = nodes.collect::<Vec<_>>().join(",");
    let (ground, interferers) = (ground(run.history().ground(plan)), interferers(run));
    let (latencies, detail) = (latencies(run), json!(run.history().detail().map(|kept| detail(run, kept))));
    let data = format!(
        r#"{{"report":{report},"phase":{phase},"bandwidth_mhz":{bandwidth_mhz},"times":{times},"nodes":[{nodes}],
        "ground":{ground},"interferers":{interferers},"latencies":{latencies},"detail":{detail}}}"#
    );
    // With no `<` in it, no name can end the element that holds the data.
    let data = data.replace('<', "\\u003c");
    format!(include_str!("../web/page.html"), style = STYLE, data = data, script = SCRIPT)
}

fn ground(Ground { origin, step_m, columns, squares }: &Ground) -> Value {
    json!({
        "origin": origin,
        "step": step_m,
        "columns": columns,
        "cells": squares.iter().map(|square| square.map(|(cell, _)| cell)).collect::<Vec<_>>(),
        "bands": squares.iter().map(|square| square.map(|(_, db)| sinr_band(db))).collect::<Vec<_>>(),
        "edges": SINR_EDGES_DB,
        "colours": SINR_COLOURS,
    })
}

fn interferers(run: &Conductor) -> Value {
    let plan = run.plan();
    let each = plan.world.interferers.iter().map(|source| {
        let active = [source.active.start, source.active.end].map(|at| plan.seconds(at));
        json!({"name": source.name, "position": source.position, "power_dbm": source.power_dbm, "active": active})
    });
    each.collect()
}

/// For the downlink and the uplink, the quantiles of the packets' latency in milliseconds.
fn latencies(run: &Conductor) -> Value {
    json!([Direction::Down, Direction::Up].map(|direction| {
        let mut all = Tally::default();
        run.flows()
            .filter(|(flow, _)| flow.config.direction == direction)
            .for_each(|(_, tally)| all.add(tally));
        let shares = (1..=LATENCY_STEPS).map(|step| f64::from(step) / f64::from(LATENCY_STEPS));
        shares.filter_map(|share| all.latencies.quantile_ms(share)).collect::<Vec<_>>()
    }))
}

fn detail(run: &Conductor, Detail { node, window, attempts, spectra }: &Detail) -> Value {
    let seconds = |at| round(run.plan().seconds(at), 5);
    let attempts = attempts
        .iter()
        .map(|it| json!([seconds(it.at), it.mobile, it.direction as u8, it.acid, it.count, it.mcs]));
    let spectra = [Direction::Down, Direction::Up].map(|direction| {
        let halves = spectra.iter().filter(|spectrum| spectrum.direction == direction).map(|spectrum| {
            let dbm: Vec<_> = spectrum.dbm.iter().map(|dbm| dbm.round() as i16).collect();
            json!({"seconds": seconds(spectrum.at), "dbm": dbm})
        });
        halves.collect::<Value>()
    });
    json!({
        "node": node,
        "window": [seconds(window.start), seconds(window.end)],
        "span_mhz": f64::from(run.plan().world.sample_rate) / 1e6,
        "attempts": attempts.collect::<Value>(),
        "spectra": spectra,
    })
}

fn node(run: &Conductor, radio: &Radio, colour: Option<[u8; 3]>) -> Value {
    let series = |read: &dyn Fn(&Reading) -> Value| {
        let moments = run.history().moments().iter();
        let mut values: Vec<Value> =
            moments.map(|moment| read(&moment.readings[usize::from(radio.id.0) - 1])).collect();
        // The page repeats a series' last value, so what stays the same costs next to nothing.
        while matches!(&values[..], [.., before, last] if before == last) {
            values.pop();
        }
        values
    };
    let snapshots = run.history().snapshots(radio.id).iter();
    let (events, gap) = run.history().events(radio.id);
    json!({
        "id": radio.id,
        "name": radio.name,
        "section": radio.role.key(),
        "colour": colour,
        "site": radio.site,
        "parent": radio.parent,
        "azimuth": radio.beamwidth_deg.map(|_| radio.azimuth_deg),
        "start": radio.position,
        "path": series(&|reading| json!(reading.position.map(|metres| metres.round() as i64))),
        "serving": series(&|reading| json!(reading.serving)),
        "sinr": series(&|reading| json!(reading.sinr_db.map(|db| round(db.into(), 1)))),
        "ul_sinr": series(&|reading| json!(reading.ul_sinr_db.map(|db| round(db.into(), 1)))),
        "bytes": ([0, 1].map(|direction| series(&|reading| json!(reading.bytes[direction])))),
        "mcs": ([0, 1].map(|direction| series(&|reading| json!(reading.mcs[direction])))),
        "events": events.filter_map(|line| line.parse::<Value>().ok()).collect::<Value>(),
        "gap": gap,
        "snapshots": snapshots.map(|(at, trace)| snapshot(run.plan().seconds(*at), trace)).collect::<Value>(),
    })
}

fn snapshot(seconds: f64, trace: &Trace) -> Value {
    match trace {
        Trace::FrameMap { frame, lrus, dl_subframes, regions } => {
            json!({ "seconds": seconds, "frame": frame, "lrus": lrus, "dl_subframes": dl_subframes, "regions": regions })
        }
        Trace::Constellation { bits_per_symbol, points } => {
            let points: Vec<_> = points.iter().map(|point| point.map(|part| round(part.into(), 2))).collect();
            json!({ "seconds": seconds, "bits": bits_per_symbol, "points": points })
        }
        _ => Value::Null,
    }
}

fn round(value: f64, decimals: i32) -> f64 {
    (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals)
}

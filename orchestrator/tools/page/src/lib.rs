//! `report.html`: a run's data and the scripts that draw it, in one file that loads nothing else.

use dot16_conductor::{Conductor, Reading};
use dot16_core::Trace;
use dot16_core::world::Radio;
use dot16_report::Report;
use serde_json::{Value, json};

const STYLE: &str = concat!(include_str!("../vendor/uplot/uplot.min.css"), include_str!("../web/page.css"));
const SCRIPT: &str = concat!(
    "/*\n",
    include_str!("../vendor/uplot/LICENSE"),
    "*/\n",
    include_str!("../vendor/uplot/uplot.iife.min.js"),
    include_str!("../web/dom.js"),
    include_str!("../web/tables.js"),
    include_str!("../web/charts.js"),
    include_str!("../web/map.js"),
    include_str!("../web/ladder.js"),
    include_str!("../web/air.js"),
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
    let nodes = radios.map(|radio| node(run, radio).to_string()).collect::<Vec<_>>().join(",");
    let data = format!(
        r#"{{"report":{report},"phase":{phase},"bandwidth_mhz":{bandwidth_mhz},"times":{times},"nodes":[{nodes}]}}"#
    );
    // With no `<` in it, no name can end the element that holds the data.
    let data = data.replace('<', "\\u003c");
    format!(include_str!("../web/page.html"), style = STYLE, data = data, script = SCRIPT)
}

fn node(run: &Conductor, radio: &Radio) -> Value {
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
    let (events, gap) = run.history().events(radio.id);
    json!({
        "id": radio.id,
        "name": radio.name,
        "section": radio.role.key(),
        "site": radio.site,
        "parent": radio.parent,
        "azimuth": radio.beamwidth_deg.map(|_| radio.azimuth_deg),
        "start": radio.position,
        "path": series(&|reading| json!(reading.position.map(|metres| metres.round() as i64))),
        "serving": series(&|reading| json!(reading.serving)),
        "sinr": series(&|reading| json!(reading.sinr_db.map(|db| round(db.into(), 1)))),
        "bytes": ([0, 1].map(|direction| series(&|reading| json!(reading.bytes[direction])))),
        "mcs": ([0, 1].map(|direction| series(&|reading| json!(reading.mcs[direction])))),
        "events": events.filter_map(|line| line.parse::<Value>().ok()).collect::<Value>(),
        "gap": gap,
        "snapshot": run.history().snapshot(radio.id).map(|(at, trace)| snapshot(run.plan().seconds(*at), trace)),
    })
}

fn snapshot(seconds: f64, trace: &Trace) -> Value {
    match trace {
        Trace::FrameMap { frame, lrus, dl_subframes, regions } => {
            json!({ "seconds": seconds, "frame": frame, "lrus": lrus, "dl_subframes": dl_subframes, "regions": regions })
        }
        Trace::Constellation { bits_per_symbol, points } => {
            let points: Vec<_> = points.iter().map(|point| point.map(|part| round(part.into(), 3))).collect();
            json!({ "seconds": seconds, "bits": bits_per_symbol, "points": points })
        }
        _ => Value::Null,
    }
}

fn round(value: f64, decimals: i32) -> f64 {
    (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals)
}

//! What users save and type.

use std::fs;

use dot16_core::world::Motion;
use dot16_iq::Reader;
use dot16_scenario::{Error, Overrides, Plan, Source, examples, load, parse_duration, validate_path};

use super::{TOWN, texts};

pub fn load_text(text: &str, set: &[&str]) -> Option<Plan> {
    let overrides =
        Overrides { set: set.iter().map(|setting| setting.to_string()).collect(), ..Default::default() };
    accepted(load(&Source::text("fuzz", text), &overrides))
}

/// A refusal must be fit for a terminal.
fn accepted<T>(result: Result<T, Error>) -> Option<T> {
    result
        .inspect_err(|error| assert!(!error.to_string().contains(|c: char| c.is_control() && c != '\n')))
        .ok()
}

/// An input as text, unless it could name a file: the fuzzer must not open whatever it makes up.
fn text_without_paths(input: &[u8]) -> Option<&str> {
    str::from_utf8(input)
        .ok()
        .filter(|text| !["trace", "file", "\\u", "\\U", "\\x"].iter().any(|word| text.contains(word)))
}

fn assert_resolved(plan: &Plan) {
    let again = load_text(&plan.resolved, &[]);
    assert!(again.as_ref() == Some(plan), "this gives another plan:\n{}", plan.resolved);
    assert!(plan.checks.iter().all(|check| validate_path(plan, &check.path.join(".")).is_ok()));
}

pub fn unit_seeds() -> Vec<Vec<u8>> {
    texts(&["1.5s", "1 500,5 ms", "2e3 µs", "1'000.25 seconds", "0,5min"])
}

pub fn unit(input: &[u8]) -> Option<()> {
    let seconds = accepted(parse_duration(str::from_utf8(input).ok()?))?;
    assert_eq!(parse_duration(&format!("{seconds}s")), Ok(seconds));
    Some(())
}

pub fn setting_seeds() -> Vec<Vec<u8>> {
    texts(&[
        "checks.a=flow.*-1.latency_ms.p95 <= 27,5",
        "checks.a=ms.c*r.serving != 'hill'\nchecks.b=bs.tower.on_air == true",
        "ms.car.speed=60 km/h\nms.car.route=[['1km', 0], [0, 9]]\nms.car.loop=yes",
        "flow.*.rate=2 Mbit/s\nflow.video.packet=1KiB\nlink.0.loss=120dB",
        "bs.tower.power=20W\nbs.tower.air.target_error_rate=1%\nradio.bandwidth=20.0 mhz",
    ])
}

/// A `--set` on each line, which reaches every unit and the checks.
pub fn setting(input: &[u8]) -> Option<()> {
    load_text(TOWN, &text_without_paths(input)?.lines().collect::<Vec<_>>())
        .map(|plan| assert_resolved(&plan))
}

pub fn scenario_seeds() -> Vec<Vec<u8>> {
    let texts = examples().iter().map(|example| example.text).chain([TOWN]);
    texts.filter(|text| text_without_paths(text.as_bytes()).is_some()).map(Vec::from).collect()
}

pub fn scenario(input: &[u8]) -> Option<()> {
    load_text(text_without_paths(input)?, &[]).map(|plan| assert_resolved(&plan))
}

pub fn trace_seeds() -> Vec<Vec<u8>> {
    let mut seeds = texts(&[
        "t,x,y\n0,1500,0\n1.5,1250.5,-20\n",
        "\u{feff}Drive;;\r\n\r\nTime;X;Y;\r\n0;1.500;0;\r\n;;;\r\n1,5;1.250,5;-20;\r\n",
        "north\tnote\teast (km)\ttime_ms\n0\t\"é, b\"\t1.5\t0\n# turn\n−20\t\t1.2505\t1500\n",
        "timestep_time;vehicle_id;vehicle_x;vehicle_y\n0.00;;;\n1.00;a;1.5;2\n1.00;b;5;2\n2.00;b;9;2\n",
        "time,id,lat,lon\n2026-01-01T10:00:00Z,a,48,11\n2026-01-01 10:00:01.5,a,48.001,11\n",
        "<!-- x --><fcd-export><timestep time='0'><vehicle id='a&amp;' x='1' y='2'/></timestep>\
         <timestep time='00:00:01'><person id='b' x='3' y='4'/></timestep></fcd-export>",
        "<gpx><trk><name>a</name><trkseg><trkpt lat='48' lon='11'><time>2026-01-01T10:00:00Z</time></trkpt>\
         </trkseg></trk></gpx>",
        "<gpx><rte><rtept lat='48' lon='11'/><rtept lat='48.01' lon='11'/></rte></gpx>",
        "$node_(0) set X_ 1\n$node_(0) set Y_ 2\n$ns_ at 1 \"$node_(0) setdest 9 9 2\"\n$ns_ at 2 \"$node_(0) set X_ 0\"",
    ]);
    // "0,1,2", packed by gzip.
    seeds.push(b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x02\x03\x33\xd0\x31\xd4\x31\x02\x00\x94\xea\xa8\x59\x05\x00\x00\x00".into());
    seeds.push("\u{feff}0|1|2\n".encode_utf16().flat_map(u16::to_le_bytes).collect());
    seeds
}

/// A trace's bytes, in any encoding.
pub fn trace(input: &[u8]) -> Option<()> {
    let file = tempfile::NamedTempFile::new().expect("a temporary file");
    fs::write(&file, input).expect("room for it");
    let scenario = format!(
        "origin = [48, 11]\nbs = [{{ name = 'b' }}]\nms = [{{ name = 'm', speed = '9m/s', trace = {:?} }}]",
        file.path()
    );
    for radio in &load_text(&scenario, &[])?.world.radios[1..] {
        let Motion::Trace(points) = &radio.motion else { panic!("no trace") };
        assert!(points.is_sorted_by(|a, b| a.0 < b.0));
        assert!(points.iter().all(|(time, [x, y])| *time >= 0.0 && (time + x + y).is_finite()));
    }
    Some(())
}

pub fn link_trace_seeds() -> Vec<Vec<u8>> {
    texts(&["t,loss\n0,100\n1.5,120.5\n", "Drive\nSNR (dB);time_ms\n-3,5;0\n20;1500\n"])
}

/// The bytes of a link's trace.
pub fn link_trace(input: &[u8]) -> Option<()> {
    let file = tempfile::NamedTempFile::new().expect("a temporary file");
    fs::write(&file, input).expect("room for it");
    let nodes = "bs = [{ name = 'b' }]\nms = [{ name = 'm', position = [9, 0] }]";
    let plan =
        load_text(&format!("{nodes}\nlink = [{{ between = ['b', 'm'], trace = {:?} }}]", file.path()), &[])?;
    let points = &plan.world.link_traces[0].points;
    assert!(points.is_sorted_by(|a, b| a.0 < b.0) && points.iter().all(|(time, db)| (time + db).is_finite()));
    Some(())
}

pub fn sigmf_seeds() -> Vec<Vec<u8>> {
    texts(&[r#"{"global": {"core:datatype": "ci16_le", "core:sample_rate": 11.2e6, "core:num_channels": 2,
        "core:offset": 1, "core:trailing_bytes": 0}, "annotations": [{"core:sample_start": 1, "core:sample_count": 2}],
        "captures": [{"core:sample_start": 0, "core:frequency": 2.5e9, "core:header_bytes": 0}]}"#])
}

/// A recording's metadata.
pub fn sigmf(input: &[u8]) -> Option<()> {
    let folder = tempfile::tempdir().expect("a temporary folder");
    let [meta, data] = dot16_iq::files(&folder.path().join("fuzz"));
    fs::write(&meta, input).and_then(|()| fs::write(data, [0x7f; 960])).expect("room for them");
    let (mut reader, mut samples) = (Reader::open(&meta).ok()?, Vec::new());
    assert_eq!(reader.read(usize::MAX, &mut samples).ok(), Some(reader.len as usize));
    assert_eq!(samples.len(), reader.len as usize * reader.channels());
    Some(())
}

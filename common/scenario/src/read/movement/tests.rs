use std::io::Write;

use dot16_core::world::Position;
use proptest::prelude::*;

use super::*;

const EVER: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];
const MUNICH: Wishes = Wishes { id: None, origin: Some([48.0, 11.0]), speed_mps: None, start_s: 0.0 };
const FCD: &str = r#"<?xml version="1.0"?>
<!-- <configuration/> -->
<fcd-export>
  <timestep time="0.00"/>
  <timestep time="1.00"><vehicle id="bus&amp;co" x="100.00" y="20.00" speed="10.00"/></timestep>
  <timestep time="2.00"><person id="ann" x="1.50" y="2.00"/><vehicle id="bus&amp;co" x="110.00" y="20.00"/></timestep>
  <timestep time="3.00"><person id="ann" x="2.50" y="2.00"/></timestep>
  <timestep time="4.00"><vehicle id="bus&amp;co" x="300.00" y="20.00"/></timestep>
</fcd-export>
"#;
const FCD_CSV: &str = "timestep_time;vehicle_angle;vehicle_id;vehicle_y;vehicle_x;person_id;person_x;person_y
0.00;;;;;;;\n1.00;90;bus&co;20.00;100.00;;;\n2.00;;;;;ann;1.50;2.00\n2.00;90;bus&co;20.00;110.00;;;
3.00;;;;;ann;2.50;2.00\n4.00;90;bus&co;20.00;300.00;;;\n";
const GPX: &str = r#"<gpx xmlns="http://www.topografix.com/GPX/1/1"><metadata><time>2020-01-01T00:00:00Z</time></metadata>
<trk><name>Walk</name><trkseg>
<trkpt lat="48.00000" lon="11.00000"><ele>500</ele><time>2026-01-01T10:00:00Z</time></trkpt></trkseg><trkseg>
<trkpt lat="48.00000" lon="11.00134"><time>2026-01-01T11:00:10.000+01:00</time></trkpt>
</trkseg></trk></gpx>"#;
const ROUTE: &str = "<gpx><rte>\n<rtept lat='48' lon='11'/><rtept lat='48' lon='11.00134'/></rte></gpx>";
const NS2: &str = r#"# made up
$ns_ at 1.0 "$node_(0) setdest 300.0 20.0 10.0"
$ns_ at 3.0 "$god_ set-dist 0 1 2"
$ns_ at 3.0 "$node_(0) setdest 120.0 60.0 20.0"
$ns_ at 9.0 "$node_(0) set X_ 7"
$node_(0) set X_ 100.0
$node_(0) set Y_ 20.0
$node_(0) set Z_ 0.0
"#;

fn movement(content: impl AsRef<[u8]>, wishes: Wishes) -> Result<Movement> {
    parse(&Input::memory("trace.csv", content.as_ref()), wishes)
}

fn read(content: &str) -> Result<Vec<(f64, Position)>> {
    Ok(movement(content, Wishes::default())?.movers.remove(0).points)
}

fn gzip(content: &str) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(content.as_bytes()).unwrap();
    packer.finish().unwrap()
}

#[test]
fn sumos_movers_come_and_go_in_every_form() {
    let bus = Mover {
        points: vec![(1.0, [100.0, 20.0]), (2.0, [110.0, 20.0]), (4.0, [300.0, 20.0])],
        present: vec![[1.0, 3.0], [4.0, f64::INFINITY]],
    };
    let ann = Mover { points: vec![(2.0, [1.5, 2.0]), (3.0, [2.5, 2.0])], present: vec![[2.0, 4.0]] };
    let both = [bus, ann];
    for text in [FCD, FCD_CSV] {
        let wide = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        let windows = format!("\u{feff}{}\u{1a}", text.replace('\n', "\r\n"));
        for bytes in [text.into(), gzip(text), wide, windows.into(), text.replace('\n', "\r").into()] {
            assert_eq!(movement(&bytes, MUNICH).unwrap().movers, both);
            assert_eq!(movement(&bytes, Wishes { id: Some("ann"), ..MUNICH }).unwrap().movers, both[1..]);
        }
    }
    let late = movement(FCD, Wishes { start_s: 4.0, ..MUNICH }).unwrap().movers;
    assert_eq!((late.len(), late[0].points[2]), (1, (0.0, [300.0, 20.0])));
}

#[test]
fn a_table_with_ids_has_a_mover_for_each() {
    let movers = movement("time,id,x,y\n1,b,5,0\n3,b,6,0\n0,a,0,0\n2,a,9,0\n", MUNICH).unwrap().movers;
    let present: Vec<_> = movers.iter().map(|mover| mover.present[0]).collect();
    assert_eq!(present, [[f64::NEG_INFINITY, 2.0], [1.0, f64::INFINITY]]);
}

#[test]
fn degrees_are_laid_flat_about_the_origin_and_dates_count_from_the_first() {
    let geo = r#"<!-- <fcd-output.geo value="true"/> --><fcd-export><timestep time="00:00:00"><vehicle id="a" x="11" y="48"/>
        </timestep><timestep time="00:00:10"><vehicle id="a" x="11.00134" y="48"/></timestep></fcd-export>"#;
    for content in [
        GPX,
        ROUTE,
        geo,
        "timestamp,latitude,longitude\n2026-01-01T10:00:00Z,48.00000,11.00000\n2026-01-01T10:00:10Z,48.00000,11.00134",
        "Lon (deg);Lat (deg);Time (UTC)\n11;48;2026-01-01 10:00:00\n11,00134;48;2026-01-01 10:00:10.000",
        "time,lat,lng\n1767261600,48,11\n1767261610,48,11.00134",
        "time,lat,lng\n1767261600000,48,11\n1767261610000,48,11.00134",
        "lat,lon\n48,11\n48,11.00134",
    ] {
        let movement = movement(content, Wishes { speed_mps: Some(9.97), ..MUNICH }).unwrap();
        let [first, (seconds, [east, north])] = movement.movers[0].points[..] else { panic!("{content}") };
        assert_eq!((first, north, movement.looks_like_degrees), ((0.0, [0.0; 2]), 0.0, false), "{content}");
        assert!((seconds - 10.0).abs() < 0.01 && (east - 99.7).abs() < 0.01, "{content}: {seconds}, {east}");
    }
    assert!(movement("t,x,y\n0,11.0,48.0\n900,11.02,48.02", MUNICH).unwrap().looks_like_degrees);
}

#[test]
fn an_ns2_leg_is_cut_short_by_the_next_and_a_node_waits_at_its_end() {
    let points = vec![
        (0.0, [100.0, 20.0]),
        (1.0, [100.0, 20.0]),
        (3.0, [120.0, 20.0]),
        (5.0, [120.0, 60.0]),
        (9.0 - 1e-6, [120.0, 60.0]),
        (9.0, [7.0, 60.0]),
    ];
    assert_eq!(movement(NS2, MUNICH).unwrap().movers, [Mover { points, present: vec![EVER] }]);
}

#[test]
fn bad_files_are_refused_with_the_cause_and_the_line() {
    let packed = gzip(FCD);
    let entities = "<?xml version='1.0'?>\n<!DOCTYPE gpx [<!ENTITY a 'aa'>]>\n<gpx>&a;</gpx>";
    let crowd: String = (0..10_001).map(|id| format!("0,{id},0,0\n")).collect();
    for (content, line, cause) in [
        (FCD.split("110.00").next().unwrap().as_bytes(), 6, "cut short"),
        (FCD.replace("</fcd-export>\n", "").as_bytes(), 8, "cut short"),
        (&packed[..packed.len() - 4], 9, "cut short"),
        (NS2.split("60.0").next().unwrap().as_bytes(), 4, "cut short"),
        (NS2.split("$node_(0) set Y_").next().unwrap().as_bytes(), 2, "no start position"),
        (FCD.replace("3.00", "1.50").as_bytes(), 7, "must rise"),
        (FCD.replace("1.50", "NaN").as_bytes(), 6, "not a number"),
        (ROUTE.as_bytes(), 2, "no times, and the node has no `speed`"),
        (entities.as_bytes(), 2, "entities"),
        (b"<routes/>", 1, "root of no movement file"),
        (b"time,lat,lon\n01/02/2026 10:00:00,48,11", 2, "year first"),
        (format!("<gpx>\n<!-- {}", "<a>".repeat(30_000)).as_bytes(), 2, "limit of 65536 bytes"),
        (format!("<gpx>{}", "<a>".repeat(40)).as_bytes(), 1, "limit of 32 levels"),
        (format!("t,id,x,y\n{crowd}").as_bytes(), 10_002, "limit of 10000 movers"),
    ] {
        let error = movement(content, MUNICH).unwrap_err();
        assert!(error.line() == Some(line) && error.to_string().contains(cause), "{cause}: {error}");
    }
    let error = movement(GPX, Wishes::default()).unwrap_err();
    assert!(error.line() == Some(3) && error.to_string().contains("origin = [48, 11]"), "{error}");
    let error = movement(FCD, Wishes { id: Some("anne"), ..MUNICH }).unwrap_err().to_string();
    assert!(error.contains("no mover with the ID `anne`") && error.contains("did you mean `ann`"), "{error}");
}

proptest! {
    #[test]
    fn any_splice_of_a_format_gives_rising_times_or_an_error(
        format in 0..5usize, at in 0..500usize, cut in 0..20usize, splice in "[-0-9e.:<>/\"&; \n]{0,6}"
    ) {
        let mut bytes = Vec::from([FCD, FCD_CSV, GPX, ROUTE, NS2][format]);
        let at = at % bytes.len();
        bytes.splice(at..bytes.len().min(at + cut), splice.bytes());
        match movement(&bytes, Wishes { speed_mps: Some(1.0), ..MUNICH }) {
            Ok(it) => prop_assert!(it.movers.iter().all(|mover| mover.points.is_sorted_by(|a, b| a.0 < b.0))),
            Err(error) => prop_assert!(error.to_string().contains("trace.csv"), "{error}"),
        }
    }
}

#[test]
fn dialects_agree() {
    for content in [
        "t,x,y\n0,1500,0\n1.5,1250.5,-20\n",
        "\"lap, leg\",t,x,y,z\na,0,1500,0,7\nb,1.5,1250.5,-20,7\n",
        "id,timestamp,t,x,y\n7,noon,0,1500,0\n8,later,1.5,1250.5,-20\n",
        "0,1500,0\n1.5,1250.5,-20",
        "\u{feff}Morning drive;;\r\n\r\nTime;X;Y;\r\n0;1.500;0;\r\n;;;\r\n1,5;1.250,5;-20;\r\n",
        "sep=\t\nnorth\tnote\teast (km)\ttime_ms\n0\ta, b\t1.5\t0\n# turn\n-20\t\t1.2505\t1500\n",
        "\"t\", \"x\", \"y\"\n\"0\",\"1,500\",\"0\"\n1.5 , 1250.5 , −20\n",
    ] {
        assert_eq!(read(content), Ok(vec![(0.0, [1500.0, 0.0]), (1.5, [1250.5, -20.0])]), "{content}");
    }
}

#[test]
fn faults_are_placed() {
    for (content, line, cause) in [
        ("t;x;y\n0;0;0\n\n1;1,500;0\n", 4, "decimals or thousands"),
        ("t,x,y\n0,0,0\n1,5,20,0\n", 3, "4 cells"),
        ("t,x,y\n1,0,0\n0.5,9,0\n", 3, "must rise"),
        ("t,x,y\n#N/A,0,0\n", 2, "not a number"),
        ("Drive\n0,1O0,0\n1,200,0\n", 2, "not a number"),
        ("t,x,y\n0,,0\n", 2, "no `x`"),
        ("t,x,y\n0,NaN,0\n", 2, "not a number"),
        ("t;x;y\n0,5;0;0\n1.5;0;0\n", 3, "not a number"),
        ("t;x;y\n0,5;0;0\n1;0.500;0\n", 3, "not a number"),
        ("t;x;y\n0.5;0;0\n1;1234,567;0\n", 3, "not a number"),
        ("title\nwhen,lat,lon\n0,48.1,11.5\n", 2, "which columns"),
        (&format!("t,x,y\n{}", ",".repeat(70_000)), 2, "limit of 65536 bytes"),
        ("t,x (ft),y (ft)\n0,0,0\n", 1, "not a unit"),
    ] {
        let error = read(content).unwrap_err();
        assert!(error.line() == Some(line) && error.to_string().contains(cause), "{content}: {error}");
    }
}

proptest! {
    #[test]
    fn any_text_gives_rising_times_or_an_error(content in "(t,x,y\n|t;x;y\n|)[-0-9é.,;\"#e \n]{0,60}") {
        match read(&content) {
            Ok(points) => prop_assert!(points.is_sorted_by(|a, b| a.0 < b.0)),
            Err(error) => prop_assert!(error.to_string().contains("trace.csv")),
        }
    }
}

//! The files and models that users bring, in whole networks.

use dot16_scenario::{Overrides, Source, load};

use crate::support::run;

const TOWN: &str = r#"
duration = "0.6s"
origin = [48.0, 11.0]
radio.bandwidth = "5MHz"
channel = { fading = "none", path_loss = "free-space" }
bs = [{ name = "tower" }]
"#;

#[test]
fn each_format_puts_the_mobile_where_it_says() {
    // 1500 m east, which is 0.02016° here.
    let files = [
        ("xml", "<fcd-export><timestep time='0'><vehicle id='a' x='1500' y='0'/></timestep></fcd-export>"),
        ("csv", "timestep_time;vehicle_id;vehicle_x;vehicle_y\n0.00;a;1500.00;0.00"),
        ("ns2", "$node_(0) set X_ 1490\n$node_(0) set Y_ 0\n$ns_ at 0 \"$node_(0) setdest 1500 0 50\""),
        (
            "gpx",
            "<gpx><trk><trkseg><trkpt lat='48' lon='11.02016'><time>2026-01-01T10:00:00Z</time></trkpt></trkseg></trk></gpx>",
        ),
        ("unix", "timestamp,latitude,longitude\n1767261600,48,11.02016"),
    ];
    let (folder, mut scenario) = (tempfile::tempdir().unwrap(), TOWN.to_owned());
    for (name, content) in files {
        std::fs::write(folder.path().join(name), content).unwrap();
        scenario += &format!("[[ms]]\nname = '{name}'\ntrace = {:?}\n", folder.path().join(name));
    }
    let outcome = run(&scenario, &[]);
    for (name, _) in files {
        let advance_us = outcome.number(&format!("ms.{name}.timing_advance_us"));
        println!("{name}: {advance_us} us");
        assert!((advance_us - 10.01).abs() < 0.4, "{name}: {advance_us}");
    }
}

#[test]
fn movers_are_powered_while_their_file_lists_them() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let rows =
        "timestep_time;vehicle_id;vehicle_x;vehicle_y\n0;z;100;0\n0.1;z;101;0\n0.1;a;0;200\n0.3;a;0;204\n";
    std::fs::write(&file, rows).unwrap();
    let outcome = run(&format!("{TOWN}ms = [{{ name = 'car', trace = {:?} }}]", file.path()), &[]);
    let time = |node, event| outcome.events_of(node, event)[0]["t_ms"].as_f64().unwrap();
    assert!(
        (300.0..306.0).contains(&time("car-1", "power_off"))
            && (100.0..106.0).contains(&time("car-2", "power_on"))
    );
    assert!(outcome.value("ms.car-1.state") == "off" && outcome.value("ms.car-2.state") == "connected");
    assert_eq!(outcome.value("ms.car-2.position"), &serde_json::json!([0.0, 204.0]));
}

#[test]
fn a_mobile_measures_the_snr_of_its_links_file() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "t,snr\n0,25\n0.3,25\n0.4,12\n").unwrap();
    let link = format!("link = [{{ between = ['tower', 'car'], trace = {:?} }}]", file.path());
    let outcome = run(&format!("{TOWN}ms = [{{ name = 'car', position = [90, 0] }}]\n{link}"), &[]);
    assert!(
        (outcome.number("ms.car.recent_sinr_db") - 12.0).abs() < 1.0
            && outcome.number("ms.car.dl_sinr_db") > 18.0
    );
}

#[test]
fn a_network_works_over_its_own_taps_and_over_sui() {
    let nodes =
        "ms = [{ name = 'car', position = [300, 0] }, { name = 'roof', position = [0, 900], height = '6m' }]
        profile = [{ name = 'hall', delays = ['0ns', '1us'], powers = ['0dB', '-3dB'], k_factor = '6dB' }]
        link = [{ between = ['tower', 'roof'], fading = 'sui-3' }]";
    let outcome = run(&format!("{TOWN}{nodes}"), &["channel.fading=hall", "channel.path_loss=erceg-b"]);
    assert!(outcome.value("ms.car.state") == "connected" && outcome.value("ms.roof.state") == "connected");
}

#[test]
fn a_node_that_is_left_out_takes_along_what_names_it() {
    let nodes = "rs = [{ name = 'hill', parent = 'tower', position = [900, 0] }]
        ms = [{ name = 'car', position = [990, 0], count = 2 }]
        flow = [{ name = 'video', ms = 'car', rate = '1Mbps' }]
        link = [{ between = ['hill', 'car'], loss = '90dB' }]
        event = [{ at = '0.5s', do = 'handover', node = 'car-1', to = 'hill' }]
        checks = { a = 'ms.car-1.serving == hill', b = 'rs.hill.state == connected', c = 'flow.video-*.lost == 0' }";
    let counts = |setting: &str| {
        let overrides = Overrides { set: vec![setting.into()], ..Overrides::default() };
        let plan = load(&Source::text("test", &format!("{TOWN}{nodes}")), &overrides).unwrap();
        [plan.nodes.len(), plan.flows.len(), plan.world.links.len(), plan.events.len(), plan.checks.len()]
    };
    assert_eq!(counts("rs.hill.enabled=true"), [4, 2, 2, 1, 3]);
    assert_eq!(counts("rs.hill.enabled=false"), [3, 2, 0, 0, 1]);
    assert_eq!(counts("ms.car.enabled=false"), [2, 0, 0, 0, 1]);
}

#[test]
fn only_a_comment_may_hold_a_byte_of_another_code_page() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let source = |line: &[u8]| {
        std::fs::write(&file, [TOWN.as_bytes(), line].concat()).unwrap();
        Source::file(file.path())
    };
    assert!(load(&source(b"seed = 2 # 5 \xb5s, it's \"so\"\n").unwrap(), &Overrides::default()).is_ok());
    assert_eq!(source(b"# \xb5\nms = [{ name = '#\xb5' }]").unwrap_err().line(), Some(8));
}

#[test]
fn what_could_have_no_effect_or_makes_no_sense_is_refused() {
    let car =
        "ms = [{ name = 'car', position = [90, 0] }]\nflow = [{ name = 'call', ms = 'car', kind = 'voip' }]";
    for (keys, cause) in [
        ("event = [{ at = '0s', do = 'set-weight', node = 'car', weight = 2 }]", "no best-effort flow"),
        ("event = [{ at = '0s', do = 'set-weight', node = 'car', weight = -1 }]", "from 0 to 1000"),
        (
            "event = [{ at = '0s', do = 'set-flow', flow = 'call', rate = '1Mbps' }]",
            "no rate that could be set",
        ),
        ("event = [{ at = '0s', do = 'configure', node = 'tower', hysteresis = '1dB' }]", "one cell"),
        ("handover.time_to_trigger = '6s'", "0ms to 5s"),
        ("profile = [{ name = 'EPA', delays = ['0ns'], powers = ['0dB'] }]", "built-in"),
        ("profile = [{ name = 'p', delays = ['0ns', '1us'], powers = ['0dB'] }]", "2 delays and 1 powers"),
        ("link = [{ between = ['tower', 'car'], fading = 'hall' }]", "not one of the choices"),
    ] {
        let error =
            load(&Source::text("test", &format!("{TOWN}{car}\n{keys}")), &Overrides::default()).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

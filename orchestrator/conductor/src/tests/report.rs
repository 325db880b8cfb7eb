use dot16_core::Telemetry;
use dot16_core::{HandoverCause, MobileState, MobileStatus, Status};
use dot16_scenario::validate_path;
use serde_json::json;

use super::*;
use crate::{junit, passed, summary};

/// Three of four users enter, 100 ms apart, and carry 0.8 Mbit/s each; the first hands over twice.
fn three_users(checks: &str) -> Bench {
    let flow = "flow = [{ name = 'video', ms = 'user', kind = 'cbr', rate = '0.8Mbps', packet = '1000B' }]";
    let mut bench = Bench::new(&format!("{flow}\n[checks]\n{checks}"));
    for mobile in (4..7).map(NodeId) {
        bench.carry(100, 4.0);
        bench.connect(mobile);
        let status =
            MobileStatus { state: MobileState::Connected, serving: Some(WEST), ..MobileStatus::default() };
        bench.post(mobile, Body::Telemetry(Telemetry::Status(Box::new(Status::Mobile(status)))));
    }
    for interruption_ms in [17.5, 12.5] {
        let handover =
            Event::Handover { from: EAST, to: WEST, cause: HandoverCause::Script, interruption_ms };
        bench.post(NodeId(4), Body::Telemetry(Telemetry::Event(handover)));
    }
    bench.carry(700, 4.0);
    bench
}

#[test]
fn groups_and_cells_add_up_their_members() {
    let report = three_users("").report();
    let expected = [
        ("/group/user/connected", json!(3)),
        ("/group/user/registered_ms/p50", json!(200.0)),
        ("/group/user/registered_ms/max", Value::Null),
        // 0.9, 0.8 and 0.7 s of 0.8 Mbit/s each, within 0.9 s.
        ("/flow_group/video/goodput_mbps", json!(2.133333)),
        ("/flow_group/video/fairness", json!(0.75)),
        ("/flow_group/video/satisfied_ratio", json!(0.75)),
        ("/bs/west/dl_mbps", json!(1.92)),
        ("/bs/west/dl_fairness", json!(1.0)),
        ("/bs/east/dl_fairness", Value::Null),
        ("/ms/user-1/max_interruption_ms", json!(17.5)),
        ("/total/handovers", json!(2)),
        ("/handovers/1/from", json!("east")),
    ];
    for (pointer, value) in expected {
        assert_eq!(report.pointer(pointer), Some(&value), "{pointer}");
    }
}

#[test]
fn checks_report_their_worst_match() {
    let cases = [
        ("flow.video-*.delivered <= 90", true, json!(90)),
        ("flow.video-*.delivered < 90", false, json!(90)),
        ("flow.*.delivered >= 0", true, json!(0)),
        ("flow.*.delivered > 0", false, json!(0)),
        ("flow.*.delivered == 80", false, json!(0)),
        ("flow.*.delivered != 71", true, json!(70)),
        ("ms.user-*.registered_ms <= 1000", false, Value::Null),
        ("ms.user-4.serving != east", false, Value::Null),
        ("ms.user-1.serving == west", true, json!("west")),
        ("ms.user-*.state == connected", false, json!("off")),
        ("complete == true", true, json!(true)),
    ];
    for (condition, holds, value) in cases {
        let report = three_users(&format!("it = '{condition}'")).report();
        assert_eq!((passed(&report), &report["checks"]["it"]["value"]), (holds, &value), "{condition}");
    }
}

#[test]
fn the_summary_and_junit_say_what_failed() {
    let bench = three_users("good = 'total.lost == 0'\nbad = 'flow.*.delivered < 75'");
    let report = bench.conductor.report("0", false, None);
    let (text, xml) = (summary(&report), junit(&report));
    assert!(text.contains("flow.*.delivered < 75, but flow.video-1.delivered is 90 (2 of 4 fail)"), "{text}");
    assert!(text.contains("did not complete") && text.ends_with("1 of 2 checks FAILED.\n"), "{text}");
    assert!(
        xml.contains(r#"tests="3" failures="1" errors="1""#)
            && xml.contains(
                ">flow.video-1.delivered is 90 (2 of 4 fail); expected flow.*.delivered &lt; 75</failure>"
            ),
        "{xml}"
    );
    let unchecked = junit(&three_users("").conductor.report("0", true, None));
    assert!(unchecked.contains(r#"tests="1" failures="0" errors="0""#), "{unchecked}");
}

#[test]
fn the_summary_shows_what_users_make_of_their_flows() {
    let mut report = three_users("").conductor.report("0", true, None);
    assert!(!summary(&report).contains("MOS"));
    let (_, call) = &mut report.flow.0[0];
    (call.class, call.admitted) = ("ertps".into(), false);
    (call.experience.jitter_ms, call.experience.mos) = (Some(1.5), Some(4.25));
    let text = summary(&report).split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(text.contains("video-1 ertps 1.5 4.25 - - - - - Refused a reservation"), "{text}");
}

#[test]
fn every_value_of_the_report_can_be_checked() {
    let bench = Bench::new(
        "rs = [{ name = 'hill', parent = 'east', position = [2000, 0] }]
         flow = [{ name = 'call', ms = 'user', kind = 'voip' }]",
    );
    let report = bench.conductor.report("0", true, Some(Default::default())).to_json();
    let mut unvisited: Vec<(String, &Value)> =
        report.as_object().unwrap().iter().map(|(k, v)| (k.clone(), v)).collect();
    let mut unknown = Vec::new();
    while let Some((path, value)) = unvisited.pop() {
        match value {
            Value::Object(fields) => {
                unvisited.extend(fields.iter().map(|(key, field)| (format!("{path}.{key}"), field)))
            }
            Value::Array(_) => {}
            _ => unknown.extend(validate_path(bench.conductor.plan(), &path).is_err().then_some(path)),
        }
    }
    assert!(unknown.is_empty(), "{unknown:?}");
}

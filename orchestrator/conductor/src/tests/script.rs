use dot16_core::Telemetry;
use dot16_core::relay::RelayEvent;
use dot16_core::{Command, MobileState, MobileStatus, Status};
use dot16_scenario::Action;
use serde_json::json;

use super::*;
use crate::ProcessAction;

#[test]
fn events_repeat_at_exact_times() {
    let mut bench = Bench::new(
        "event = [{ at = '11ms', every = '7ms', until = '25ms', do = 'handover', node = 'car', to = 'east' },
                  { at = '18ms', do = 'move', node = 'car', position = [1, 2] }]",
    );
    let sent: Vec<_> = bench.run(100).iter().map(|mail| (mail.peer, mail.at)).collect();
    let expected = [(CAR, 11.0), (CAR, 18.0), (NodeId::CHANNEL, 18.0), (CAR, 25.0)];
    assert_eq!(sent, expected.map(|(peer, millis)| (peer, bench.ms(millis))));
    assert_eq!(
        bench.conductor.take_events()[0],
        json!({ "t_ms": 11.0, "node": "car", "event": "action", "do": "handover", "to": "east", "live": false })
    );
}

#[test]
fn a_live_action_is_the_same_as_a_scripted_one() {
    let mut live = Bench::new("");
    live.run(50);
    live.conductor.act(Action::Command(CAR, Command::Idle));
    assert_eq!(live.run(50), Bench::new("event = [{ at = '50ms', do = 'idle', node = 'car' }]").run(100));
}

#[test]
fn a_killed_node_is_off_whatever_mail_is_still_under_way() {
    let mut bench = Bench::new(
        "event = [{ at = '4ms', do = 'kill', node = 'car' }, { at = '20ms', do = 'restart', node = 'car' }]",
    );
    let status =
        MobileStatus { state: MobileState::Connected, serving: Some(WEST), ..MobileStatus::default() };
    for (state, process_actions) in [
        ("off", &[(CAR, ProcessAction::Kill)][..]),
        ("off", &[]),
        ("off", &[(CAR, ProcessAction::Restart)]),
        ("connected", &[]),
    ] {
        bench.post(CAR, Body::Telemetry(Telemetry::Status(Box::new(Status::Mobile(status.clone())))));
        bench.run(10);
        assert_eq!(bench.conductor.take_process_actions(), process_actions);
        assert_eq!(bench.report()["ms"]["car"]["state"], state);
    }
}

#[test]
fn event_lines_name_their_nodes() {
    let mut bench = Bench::new("");
    bench.post(CAR, Body::Telemetry(Telemetry::Event(Event::PowerOn)));
    bench.post(
        CAR,
        Body::Telemetry(Telemetry::Event(Event::Ranged { cell: EAST, basic_cid: 2, timing_advance_us: 0.1 })),
    );
    bench.post(
        WEST,
        Body::Telemetry(Telemetry::Event(Event::Relay(RelayEvent::RelayReleased {
            relay: EAST,
            reason: "silent".into(),
        }))),
    );
    bench.run(5);
    assert_eq!(
        bench.conductor.take_events().iter().map(Value::to_string).collect::<Vec<_>>(),
        [
            r#"{"t_ms":0.0,"node":"car","event":"power_on"}"#,
            r#"{"t_ms":0.0,"node":"car","event":"ranged","cell":"east","basic_cid":2,"timing_advance_us":0.1}"#,
            r#"{"t_ms":0.0,"node":"west","event":"relay_released","relay":"east","reason":"silent"}"#,
        ]
    );
}

#[test]
fn the_history_is_bounded_and_spans_the_run() {
    let mut bench = Bench::new("event = [{ at = '0s', every = '20ms', do = 'idle', node = 'car' }]");
    bench.run(100_000);
    let history = bench.conductor.history();
    assert_eq!(history.moments().len(), 125);
    assert!(history.moments().iter().zip(0..).all(|(moment, step)| moment.at == step * bench.ms(800.0)));
    let events: Vec<&str> = history.events(CAR).0.collect();
    assert!(events.len() == 400 && events[0].contains(":0.0,") && events[399].contains(":99980.0,"));
}

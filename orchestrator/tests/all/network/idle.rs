use super::*;
use crate::support::bench::run_tampered;
use crate::support::run;

fn sleeper(network: &str, direction: &str) -> String {
    format!(
        "{network}{}start = '0.6s'\n{}",
        flow(direction, Some("100kbps")),
        event("0.3s", "idle", "node = 'user'")
    )
}

#[test]
fn an_idle_mobile_is_silent() {
    let outcome = run(&sleeper(CELL, "down"), &["duration=0.59s"]);
    assert_eq!(outcome.value("ms.user.state"), "idle");
    assert_eq!(outcome.number("bs.tower.connected"), 0.0);

    // Long enough for periodic ranging and for the cell's polls, if it were still connected.
    let (mut sent_at, mut listened_at) = (Vec::new(), Vec::new());
    let settings = ["duration=3s", "flow.down.start=2.99s", "radio.bandwidth=5MHz"];
    run_tampered(&sleeper(CELL, "down"), &settings, |node, now, output| {
        if node == "user" {
            sent_at.extend(output.bursts.iter().map(|_| now));
            listened_at.extend(output.windows.iter().map(|_| now));
        }
    });
    let last_sent = *sent_at.last().unwrap();
    assert!((0.3..0.4).contains(&last_sent), "it last sent at {last_sent} s");
    // One frame in 32, which is every 160 ms.
    assert_eq!(listened_at.iter().filter(|now| (1.0..2.6).contains(*now)).count(), 10);
}

#[test]
fn downlink_data_pages_it() {
    let outcome = run(&sleeper(CELL, "down"), &["duration=1.2s"]);
    assert_eq!(
        (outcome.events_of("user", "paged").len(), outcome.events_of("user", "resumed").len()),
        (1, 1)
    );
    assert_eq!(outcome.number("ms.user.entries"), 1.0);
    outcome.assert_lossless();
}

#[test]
fn uplink_data_wakes_it_unpaged() {
    let outcome = run(&sleeper(CELL, "up"), &["duration=0.9s"]);
    assert_eq!(
        (outcome.events_of("user", "paged").len(), outcome.events_of("user", "resumed").len()),
        (0, 1)
    );
    outcome.assert_within("flow.up.latency_ms.max", 0.0..=50.0);
    outcome.assert_lossless();
}

#[test]
fn it_is_paged_in_the_cell_that_it_has_moved_to() {
    let scenario =
        sleeper(PAIR, "down") + &event("0.4s", "set-link", "between = ['west', 'user']\nloss = '200dB'");
    let outcome = run(&scenario, &["duration=1.8s", "channel.fading=none", "radio.bandwidth=5MHz"]);
    assert_eq!(outcome.events_of("user", "resumed")[0]["cell"], "east");
    outcome.assert_lossless();
}

#[test]
fn its_context_is_freed_when_it_enters_another_cell_afresh() {
    let script = [
        event("0s", "set-link", "between = ['east', 'user']\nloss = '200dB'"),
        event("0.5s", "power-off", "node = 'user'"),
        event("0.7s", "set-link", "between = ['west', 'user']\nloss = '200dB'"),
        event("0.7s", "set-link", "between = ['east', 'user']\nloss = '110dB'"),
        event("0.7s", "power-on", "node = 'user'"),
    ];
    let settings = ["duration=1.5s", "channel.fading=none", "radio.bandwidth=5MHz", "flow.down.start=0.48s"];
    let outcome = run(&(sleeper(PAIR, "down") + &script.concat()), &settings);
    assert_eq!(outcome.events_of("west", "released")[0]["reason"], "it has entered another cell afresh");
    outcome.assert_within("flow.down.in_flight", 0.0..=1.0);
}

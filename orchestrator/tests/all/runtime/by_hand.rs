//! Processes that are started one by one, as by hand or by Compose.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::{SMALL, paused_run};
use crate::support::process::{Process, Sandbox, Signal};
use crate::support::run;

const CHANNEL: &str = "--channel ipc://socket";
const RELAY: &str = "[[rs]]\nname = \"hill\"\nparent = \"tower\"\nposition = [2000, 0]\n";

/// Starts `channel`, or a node such as `ms car`, and waits until it is under way.
fn start(sandbox: &Sandbox, what: &str) -> Process {
    let flag = if what.starts_with("channel") { "--bind ipc://socket" } else { CHANNEL };
    let process = sandbox.start(&format!("{what} {flag}"));
    process.says("ipc://socket");
    process
}

#[test]
fn all_24_start_orders_give_the_same_run() {
    let scenario = format!("{SMALL}{RELAY}");
    let expected = run(&scenario, &["duration=10ms"]);
    let try_order = |order: usize| {
        let sandbox = Sandbox::new(&scenario);
        let mut left = vec!["channel", "bs tower", "rs hill", "ms car"];
        let mut starts = [order / 6, order % 6 / 2, order % 2, 0].map(|pick| left.remove(pick)).to_vec();
        starts.insert(order % 5, "run");
        let start = |what| match what {
            "run" => sandbox.start(&format!("run test.toml --out out --duration 10ms {CHANNEL}")),
            what => start(&sandbox, what),
        };
        for mut process in starts.iter().copied().map(start).collect::<Vec<_>>() {
            process.expect(0);
        }
        assert_eq!(sandbox.results("out").0, expected, "{starts:?}");
        assert!(!sandbox.path("socket").exists());
    };
    std::thread::scope(|scope| {
        for first in 0..4 {
            scope.spawn(move || (6 * first..6 * first + 6).for_each(try_order));
        }
    });
}

#[test]
fn everyone_says_who_is_awaited_and_the_run_ends_at_its_deadline() {
    let sandbox = Sandbox::new(SMALL);
    let (mut channel, mut tower) = (start(&sandbox, "channel"), start(&sandbox, "bs tower"));
    let mut astray = sandbox.start("ms car --channel ipc://wrong --wait 3s");
    let mut run = sandbox.start(&format!("run test.toml --out out --wait 3s {CHANNEL}"));
    astray.expect(3).says("car is waiting for the channel at ipc://wrong");
    run.expect(3).says("the run is waiting for car");
    for process in [&mut run, &mut channel, &mut tower] {
        process.expect(3).says("car did not arrive in 3 s");
    }
    tower.says("tower is waiting for car");
    assert_eq!(sandbox.results("out").0.value("complete"), false);
}

#[test]
fn a_killed_node_is_done_without_and_taken_back() {
    let sandbox = Sandbox::new(SMALL);
    let _channel = start(&sandbox, "channel");
    let mut nodes = ["bs tower", "ms car"].map(|what| (what, start(&sandbox, what)));
    let (mut run, api) = paused_run(&sandbox, CHANNEL);
    api.step_until("/ms/car/state", |state| state == "connected");
    for (what, process) in &mut nodes {
        let name = &what[3..];
        process.signal(Signal::KILL);
        run.says(&format!("lost {name}"));
        api.act("step", r#"{"frames": 10}"#);
        assert!(api.get("/metrics").contains(&format!("node=\"{name}\"}} 1\n")));
        let before = api.json("/api/report")["flow"]["video"]["delivered"].as_u64();

        *process = start(&sandbox, what);
        run.says(&format!("{name} is back"));
        api.step_until("/flow/video/delivered", |delivered| delivered.as_u64() > before);
    }
    api.act("stop", "");
    run.expect(0);
    let (outcome, _) = sandbox.results("out");
    assert_eq!((outcome.number("ms.car.entries"), outcome.number("bs.tower.connected")), (3.0, 1.0));
}

#[test]
fn nodes_outlive_the_channel_and_join_the_next_run() {
    let sandbox = Sandbox::new(SMALL);
    let channel = start(&sandbox, "channel");
    let nodes = ["bs tower", "ms car"].map(|what| start(&sandbox, what));
    let (mut first, _) = paused_run(&sandbox, CHANNEL);
    channel.signal(Signal::KILL);
    first.expect(3).says("lost the channel");

    let _channel = start(&sandbox, "channel");
    sandbox.expect(0, &format!("run test.toml --out out --duration 20ms {CHANNEL}"));
    assert_eq!(sandbox.results("out").0, run(SMALL, &["duration=20ms"]));
    for mut node in nodes {
        node.expect(0).says("starts afresh");
    }
}

#[test]
fn every_role_ends_on_sigterm_while_its_peer_is_frozen() {
    let sandbox = Sandbox::new(&format!("{SMALL}{RELAY}"));
    let mut channel = start(&sandbox, "channel");
    let nodes = ["bs tower", "rs hill", "ms car"].map(|what| start(&sandbox, what));
    let (mut run, api) = paused_run(&sandbox, CHANNEL);
    channel.signal(Signal::STOP);
    api.act("resume", "");
    run.signal(Signal::TERM);
    for mut node in nodes {
        node.signal(Signal::TERM);
        node.expect(0).says("ending on SIGTERM");
    }
    run.expect(3).says("interrupted");
    channel.signal(Signal::TERM);
    channel.signal(Signal::CONT);
    channel.expect(0);
}

#[test]
fn a_peer_that_does_not_fit_is_refused_and_both_sides_say_why() {
    let sandbox = Sandbox::new(SMALL);
    let channel = sandbox.start("channel --bind tcp://127.0.0.1:0 --token-file token");
    let address = channel.says("listens at tcp://");
    let join = format!("--channel tcp://{address} --token-file token");
    let _nodes = ["bs tower", "ms car"].map(|what| sandbox.start(&format!("{what} {join}")));
    let (mut run, api) = paused_run(&sandbox, &join);

    for (arguments, reason) in [
        (format!("ms car --channel tcp://{address}"), "its run token is not the channel's"),
        (format!("ms car {join}"), "the name \"car\" is in use"),
        (format!("ms bus {join}"), "no ms named \"bus\"; it has car"),
        (format!("ms tower {join}"), "start \"tower\" with `dot16 bs`"),
        (format!("ms car --bandwidth 20MHz {join}"), "its bandwidth is 20 MHz, and the run's is 5 MHz"),
        (format!("run test.toml {join}"), "has an orchestrator already"),
    ] {
        sandbox.expect(2, &arguments).says(reason);
        channel.says(reason);
    }

    let mut greeting = b"\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL".to_vec();
    greeting.resize(64, 0);
    let older = [&greeting[..], b"\x04\x06\x05READY\x01\x09dot16 0.0\x00\x01?"].concat();
    let tebibyte = [&greeting[..], b"\x06\0\0\x01\0\0\0\0\0"].concat();
    for (bytes, reason) in [
        (&older[..], "its wire version is \"dot16 0.0\""),
        (&tebibyte, "a frame of 1099511627776 bytes"),
        (b"GET / HTTP/1.1\r\n\r\n", "does not speak ZeroMQ"),
    ] {
        let (mut stream, mut answer) = (TcpStream::connect(&address).unwrap(), Vec::new());
        stream.write_all(bytes).unwrap();
        stream.read_to_end(&mut answer).unwrap();
        channel.says(reason);
        assert_eq!(String::from_utf8_lossy(&answer).contains(reason), bytes == older);
    }

    api.act("step", r#"{"frames": 3}"#);
    api.act("stop", "");
    run.expect(0);
    assert_eq!(sandbox.results("out").0, crate::support::run(SMALL, &["duration=20ms"]));
}

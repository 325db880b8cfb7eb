//! Mixers, and the samples that go round the channel.

use std::os::unix::net::UnixListener;

use super::{SMALL, paused_run};
use crate::support::process::{Api, Process, Sandbox, Signal, signal};
use crate::support::run;

const CHANNEL: &str = "--channel ipc://socket";
/// What the mobile alone hears in 10 frames is more than this.
const TEN_FRAMES_BYTES: f64 = 1e6;

/// Starts the channel and two mixers, of which the second listens at the file `second`.
fn start_channel(sandbox: &Sandbox) -> [Process; 3] {
    let all =
        ["--bind ipc://socket --metrics 0", "--join ipc://socket", "--join ipc://socket --bind ipc://second"];
    all.map(|flags| sandbox.start(&format!("channel {flags}")))
}

fn start_nodes(sandbox: &Sandbox) -> [Process; 2] {
    ["bs tower", "ms car"].map(|what| sandbox.start(&format!("{what} {CHANNEL}")))
}

/// The bytes of samples that pass through the channel in the next 10 frames.
fn bytes_through(channel: &Process, api: &Api) -> f64 {
    let metrics = Api(channel.says("metrics at http://").replace("/metrics", ""));
    let total = || {
        let text = metrics.get("/metrics");
        let value = text.lines().find_map(|line| line.strip_prefix("dot16_channel_sample_bytes_total "));
        value.unwrap().parse::<f64>().unwrap()
    };
    let before = total();
    api.act("step", r#"{"frames": 10}"#);
    total() - before
}

#[test]
fn no_sample_passes_through_the_channel_even_for_a_node_that_returns() {
    let sandbox = Sandbox::new(SMALL);
    let ([channel, _first, _second], [tower, car]) = (start_channel(&sandbox), start_nodes(&sandbox));
    let (mut run, api) = paused_run(&sandbox, &format!("{CHANNEL} --mixers 2"));
    api.act("resume", "");
    car.signal(Signal::KILL);
    run.says("lost car");
    api.act("pause", "");
    let car = sandbox.start(&format!("ms car {CHANNEL}"));
    for node in [&tower, &car] {
        (1..=2).for_each(|mixer| drop(node.says(&format!("straight to and from mixer-{mixer}"))));
    }
    let before = api.json("/api/report")["flow"]["video"]["delivered"].as_u64();
    api.step_until("/flow/video/delivered", |delivered| delivered.as_u64() > before);
    assert_eq!(bytes_through(&channel, &api), 0.0);
    api.act("stop", "");
    run.expect(0);
}

#[test]
fn the_channel_forwards_for_a_mixer_that_cannot_be_reached() {
    let sandbox = Sandbox::new(SMALL);
    let [channel, _first, second] = start_channel(&sandbox);
    let mut waiting =
        sandbox.start(&format!("run test.toml --out out --listen 0 --paused --mixers 2 {CHANNEL}"));
    second.says("listens at");
    std::fs::remove_file(sandbox.path("second")).unwrap();
    drop(UnixListener::bind(sandbox.path("second")).unwrap());
    let (nodes, api) = (start_nodes(&sandbox), waiting.api());
    nodes.iter().for_each(|node| drop(node.says("so its samples pass through the channel")));
    assert!(bytes_through(&channel, &api) > TEN_FRAMES_BYTES);
    api.act("resume", "");
    waiting.expect(0);
    assert_eq!(sandbox.results("out").0, run(SMALL, &[]));
}

#[test]
fn recordings_are_the_same_with_mixers() {
    let sandbox = Sandbox::new(SMALL);
    let recorded = |out: &str, flags: &str| {
        sandbox.expect(
            0,
            &format!("run test.toml --duration 30ms --record tower --record car --out {out} {flags}"),
        );
        let files = std::fs::read_dir(sandbox.path(out)).unwrap().map(|file| file.unwrap().path());
        let mut data: Vec<_> =
            files.filter(|file| file.extension().is_some_and(|it| it == "sigmf-data")).collect();
        data.sort();
        data.iter().map(|file| std::fs::read(file).unwrap()).collect::<Vec<_>>()
    };
    let alone = recorded("alone", "--in-process");
    assert!(alone.len() >= 2 && alone == recorded("mixed", "--mixers 3"));
}

#[test]
fn a_mixer_that_dies_or_hangs_ends_every_process_with_status_3() {
    let runs = [Signal::KILL, Signal::STOP].map(|fate| {
        let sandbox = Sandbox::new(SMALL);
        let ([channel, first, victim], [tower, car]) = (start_channel(&sandbox), start_nodes(&sandbox));
        let (run, api) = paused_run(&sandbox, &format!("{CHANNEL} --mixers 2 --patience 3s"));
        api.act("resume", "");
        victim.signal(fate);
        ([run, channel, first, tower, car], victim, sandbox)
    });
    let sandbox = Sandbox::new(SMALL);
    let (mut run, api) = paused_run(&sandbox, "--mixers 1");
    signal(api.pids()["mixer-1"], Signal::KILL);
    run.expect(3).says("the process of mixer-1 has ended");
    for (others, _victim, _sandbox) in runs {
        others.into_iter().for_each(|mut process| drop(process.expect(3).says("lost mixer-")));
    }
}

#[test]
fn a_connection_to_a_mixer_that_carries_nothing_meets_a_deadline() {
    use std::io::{Read, Write};
    use std::os::unix::net::UnixStream;
    let sandbox = Sandbox::new(SMALL);
    let [_channel, _first, second] = start_channel(&sandbox);
    let run = sandbox
        .start(&format!("run test.toml --out out --duration forever --patience 3s --mixers 2 {CHANNEL}"));
    second.says("listens at");
    // A go-between passes on the hellos, and then swallows the samples.
    let (inner, outer) = (sandbox.path("inner"), sandbox.path("second"));
    std::fs::rename(&outer, &inner).unwrap();
    let listener = UnixListener::bind(outer).unwrap();
    std::thread::spawn(move || {
        for near in listener.incoming().flatten() {
            let far = UnixStream::connect(&inner).unwrap();
            for (mut from, mut to) in [(near.try_clone().unwrap(), far.try_clone().unwrap()), (far, near)] {
                std::thread::spawn(move || {
                    drop(std::io::copy(&mut Read::take(&mut from, 1000), &mut to).and_then(|_| to.flush()));
                    std::io::copy(&mut from, &mut std::io::sink())
                });
            }
        }
    });
    let _nodes = start_nodes(&sandbox);
    run.says("the run is waiting for the samples between");
    run.says("no samples have passed between it and");
}

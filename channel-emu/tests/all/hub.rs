//! Rounds and mail.

use dot16_channel::{Hub, Local, Tap};
use dot16_core::world::WorldChange;
use dot16_core::{
    Body, Command, Core, DropReason, FlowId, Input, Mail, Output, Packet, Relayed, Status, Telemetry,
};

use super::*;

const GATEWAY: NodeId = NodeId::ORCHESTRATOR;
const RELAY: NodeId = NodeId(3);

/// Rounds start at 0, 34,000, 56,000 and 90,000.
fn world() -> World {
    let mobile = Radio { clock_offset: 700, noise_figure_db: 7.0, ..radio(2, 100.0) };
    let relay = Radio { role: Role::Relay, parent: Some(BASE), ..radio(3, 200.0) };
    World { backhaul_latency: 40_000, ..plain_world(vec![radio(1, 0.0), mobile, relay]) }
}

fn packet() -> Body {
    Body::Packet(Packet::new(MOBILE, FlowId(4), 0, vec![1, 2, 3].into()))
}

fn relayed() -> Body {
    Body::Relayed(Relayed { source: GATEWAY, destination: RELAY, payload: packet().try_into().unwrap() })
}

fn mails(peer: NodeId, at: Sample, body: Body) -> Output {
    Output { mail: vec![Mail { peer, at, body }], ..Output::default() }
}

/// Ends the first round with `output`. Returns the round, the addressee and the mail of each later delivery.
fn deliveries(hub: &mut Hub, sender: NodeId, output: Output) -> Vec<(u64, NodeId, Mail)> {
    let (mut outputs, mut delivered) = (Some((sender, output)), Vec::new());
    for round in 0..6 {
        for (node, input) in hub.begin() {
            delivered.extend(input.mail.into_iter().map(|mail| (round, node, mail)));
        }
        hub.finish(outputs.take());
    }
    delivered
}

#[test]
fn mail_takes_its_route_and_latency_and_arrives_on_the_addressees_clock() {
    let command = || Body::Command(Command::PowerOff);
    for (sender, peer, body, (round, to, from, at, arrived)) in [
        (GATEWAY, BASE, packet(), (2, BASE, GATEWAY, 41_000, packet())),
        (GATEWAY, MOBILE, packet(), (1, MOBILE, GATEWAY, 1700, packet())),
        (MOBILE, GATEWAY, packet(), (1, GATEWAY, MOBILE, 300, packet())),
        (GATEWAY, BASE, relayed(), (2, BASE, GATEWAY, 41_000, relayed())),
        (BASE, BASE, relayed(), (1, BASE, BASE, 1000, relayed())),
        (GATEWAY, RELAY, command(), (1, RELAY, GATEWAY, 1000, command())),
    ] {
        let delivered = deliveries(&mut Hub::new(world()), sender, mails(peer, 1000, body));
        assert_eq!(delivered, [(round, to, Mail { peer: from, at, body: arrived })]);
    }
}

#[test]
fn mail_without_a_route_is_refused_and_a_packet_for_an_absent_node_is_reported() {
    let moved = Body::World(WorldChange::Move { node: MOBILE, position: [0.0; 2] });
    for (peer, body) in [(NodeId(9), packet()), (NodeId::CHANNEL, moved)] {
        let mut hub = Hub::new(world());
        assert!(deliveries(&mut hub, MOBILE, mails(peer, 0, body)).is_empty() && hub.refused() == 1);
    }
    let mut hub = Hub::new(world());
    hub.set_present(MOBILE, false);
    let delivered = deliveries(&mut hub, GATEWAY, mails(MOBILE, 0, packet()));
    let dropped = Body::Telemetry(Telemetry::Dropped {
        flow: FlowId(4),
        bytes: vec![1, 2, 3].into(),
        reason: DropReason::PoweredOff,
    });
    assert_eq!(delivered, [(1, GATEWAY, Mail { peer: MOBILE, at: 0, body: dropped })]);
}

#[test]
fn the_orchestrator_changes_the_world_by_mail_at_its_time() {
    let moved = Body::World(WorldChange::Move { node: MOBILE, position: [5.0; 2] });
    let (mut hub, mut output) = (Hub::new(world()), Some((GATEWAY, mails(NodeId::CHANNEL, 56_000, moved))));
    let positions = [(); 3].map(|()| {
        hub.begin();
        hub.finish(output.take());
        hub.positions()[1].1
    });
    assert_eq!(positions, [[100.0, 0.0], [100.0, 0.0], [5.0; 2]]);
}

#[test]
fn a_sleeper_is_stepped_only_for_what_it_heard_its_mail_and_its_alarm() {
    let (mut hub, mut stepped) = (Hub::new(world()), Vec::new());
    for round in 0..8 {
        let mut outputs = Vec::from_iter((round == 0).then(|| (GATEWAY, mails(MOBILE, 90_000, packet()))));
        if hub.begin().iter().any(|(node, _)| *node == MOBILE) {
            stepped.push(round);
            let windows = Vec::from_iter((round == 0).then(|| window(700..800)));
            outputs.push((MOBILE, Output { windows, sleep_until: Some(168_700), ..Output::default() }));
        }
        hub.finish(outputs);
    }
    assert_eq!(stepped, [0, 1, 3, 6, 7]);
}

#[test]
fn a_later_window_holds_only_for_a_node_that_sleeps_until_then() {
    let heard = |sleep_until: Option<Sample>, overlaps: bool| {
        let (mut hub, mut heard) = (Hub::new(world()), Vec::new());
        let mut inputs = hub.begin();
        for round in 0..3 {
            let booking = Output { windows: vec![window(40_000..40_100)], sleep_until, ..Output::default() };
            let outputs = Vec::from_iter((round == 0).then_some((MOBILE, booking)));
            if overlaps {
                let air = hub.close(outputs);
                hub.overlap(&air, |node, input| inputs.extend(input.map(|input| (node, input))));
            } else {
                hub.finish(outputs);
                inputs = hub.begin();
            }
            let own = inputs.drain(..).filter(|(node, _)| *node == MOBILE).flat_map(|(_, input)| input.heard);
            heard.extend(own.map(|block| (round, block.start..block.end())));
        }
        (heard, hub.digest())
    };
    assert_eq!(heard(Some(56_700), false).0, [(1, 40_000..40_100)]);
    assert_eq!(heard(Some(56_700), true), heard(Some(56_700), false));
    assert_eq!(heard(None, false).0, []);
}

/// Sends a click, or listens for part of each round.
struct Clicker {
    sends: bool,
}

impl Core for Clicker {
    fn step(&mut self, Input { span, .. }: Input) -> Output {
        let bursts = Vec::from_iter(self.sends.then(|| burst(span.start + 150, 1, &[Iq::ONE])));
        let windows = Vec::from_iter((!self.sends).then(|| window(span.start + 100..span.start + 200)));
        Output { bursts, windows, ..Output::default() }
    }

    fn status(&self) -> Status {
        Status::None
    }
}

#[test]
fn the_digest_follows_the_seed_and_not_the_taps() {
    let run = |seed: u64, tap: Option<Tap>| {
        let cores =
            [BASE, MOBILE].map(|node| (node, Box::new(Clicker { sends: node == BASE }) as Box<dyn Core>));
        let mut local = Local::new(World { seed, ..world() }, cores);
        local.hub_mut().tap(MOBILE, tap);
        (0..3).for_each(|_| local.step());
        let heard = local.hub_mut().take_tapped().into_iter().flat_map(|tapped| tapped.heard);
        (local.hub().digest(), Vec::from_iter(heard.map(|block| block.start..block.end())))
    };
    let (digest, _) = run(1, None);
    assert_ne!(digest, run(2, None).0);
    assert_eq!(run(1, Some(Tap::Windows)), (digest, Vec::from_iter(Some(56_800..56_900))));
    assert_eq!(run(1, Some(Tap::Continuous)), (digest, vec![56_700..56_800, 56_800..56_900, 56_900..90_700]));
}

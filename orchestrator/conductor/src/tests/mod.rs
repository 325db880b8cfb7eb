//! The conductor against a wire that stands in for the network.

mod report;
mod script;
mod traffic;

use dot16_core::{
    Attachment, Body, Core, Event, FrameNumber, Generation, Input, Mail, NodeId, Packet, Signalling,
    Telemetry,
};
use dot16_dsp::Sample;
use dot16_scenario::{Overrides, Source, load};
use serde_json::Value;

use crate::Conductor;

const WEST: NodeId = NodeId(1);
const EAST: NodeId = NodeId(2);
const CAR: NodeId = NodeId(3);
const NODES: &str = r#"
bs = [{ name = "west" }, { name = "east", position = [1000, 0] }]
ms = [{ name = "car", position = [300, 0] }, { name = "user", position = [0, 300], count = 4, radius = "100m" }]
"#;

struct Bench {
    conductor: Conductor,
    round: u64,
    /// Mail on its way to the conductor.
    pending: Vec<Mail>,
}

impl Bench {
    fn new(scenario: &str) -> Self {
        let plan = load(&Source::text("bench", &format!("{NODES}{scenario}")), &Overrides::default());
        Self {
            conductor: Conductor::new(&plan.unwrap_or_else(|error| panic!("{error}"))),
            round: 0,
            pending: Vec::new(),
        }
    }

    /// A bench with one flow, `f`, whose mobile is connected to `WEST`.
    fn with_flow(keys: &str) -> Self {
        let mut bench = Self::new(&format!("flow = [{{ name = 'f', ms = 'car', {keys} }}]"));
        bench.connect(CAR);
        bench
    }

    fn ms(&self, millis: f64) -> Sample {
        self.conductor.plan().samples(millis / 1e3)
    }

    fn post(&mut self, peer: NodeId, body: Body) {
        self.pending.push(Mail { peer, at: self.conductor.now(), body });
    }

    /// `cell` claims the mobile, as it did so many frames ago.
    fn attach(&mut self, cell: NodeId, mobile: NodeId, ago: u32) {
        let frame = FrameNumber::new(self.round as u32 / 2 - ago);
        let attachment = Attachment { mobile, generation: Generation(0), frame, refused: Vec::new() };
        self.post(cell, Body::Signalling(Signalling::Attached(attachment)));
    }

    fn connect(&mut self, mobile: NodeId) {
        self.attach(WEST, mobile, 0);
        self.post(mobile, Body::Telemetry(Telemetry::Event(Event::Registered { cell: WEST })));
        self.post(mobile, Body::Telemetry(Telemetry::Event(Event::Connected { cell: WEST })));
    }

    /// Runs whole frames, and returns what the conductor sent.
    fn run(&mut self, millis: u64) -> Vec<Mail> {
        let mut sent = Vec::new();
        for _ in 0..millis / 5 * 2 {
            let span = self.conductor.plan().world.rounds.span(self.round);
            self.round += 1;
            self.pending.sort_by_key(|mail| mail.at);
            let mail =
                self.pending.drain(..self.pending.partition_point(|mail| mail.at <= span.start)).collect();
            sent.extend(self.conductor.step(Input { span, mail, heard: Vec::new() }).mail);
        }
        sent
    }

    /// Runs while every packet crosses the network in `delay_ms`, and returns them as they were handed in.
    fn carry(&mut self, millis: u64, delay_ms: f64) -> Vec<Mail> {
        let mut all = Vec::new();
        for _ in 0..millis / 5 {
            for mail in self.run(5) {
                if let Body::Packet(packet) = &mail.body {
                    let peer = if mail.peer == packet.mobile { WEST } else { packet.mobile };
                    self.pending.push(Mail {
                        peer,
                        at: mail.at + self.ms(delay_ms),
                        body: mail.body.clone(),
                    });
                    all.push(mail);
                }
            }
        }
        all
    }

    fn report(&self) -> Value {
        self.conductor.report("0", true, None).to_json()
    }

    /// Fields of the flow `f`, each as a JSON pointer without its first slash.
    fn counts<const N: usize>(&self, fields: [&str; N]) -> [f64; N] {
        let report = self.report();
        fields.map(|field| {
            report["flow"]["f"].pointer(&format!("/{field}")).and_then(Value::as_f64).expect(field)
        })
    }
}

fn packets(mail: Vec<Mail>) -> Vec<Packet> {
    mail.into_iter()
        .filter_map(|mail| if let Body::Packet(packet) = mail.body { Some(packet) } else { None })
        .collect()
}

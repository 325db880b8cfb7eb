//! Lock-step rounds: who is stepped, with what, and what becomes of their outputs.

use std::collections::BTreeMap;
use std::mem::take;
use std::ops::Range;

use dot16_core::world::{Position, World, WorldChange};
use dot16_core::{Body, Burst, DropReason, Input, Mail, NodeId, Output, Window, codec};
use dot16_dsp::{IqBlock, Sample};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::post::Post;
use crate::{Activity, Air, Heard, Medium};

/// How much of a radio's reception a tap records.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Tap {
    /// The very blocks that the node is given.
    Windows,
    /// Those, and between them what it would have heard had it gone on listening.
    Continuous,
}

/// One round at a tapped radio, with times on its own clock.
#[derive(Debug, Clone)]
pub struct Tapped {
    /// The radio.
    pub node: NodeId,
    /// The round.
    pub span: Range<Sample>,
    /// What it sent.
    pub sent: Vec<Burst>,
    /// When it asked to listen, and to which carrier.
    pub windows: Vec<Window>,
    /// What it heard, in time order.
    pub heard: Vec<IqBlock>,
}

/// What the hub keeps for one node.
#[derive(Default)]
struct Port {
    clock_offset: Sample,
    absent: bool,
    /// On the node's clock.
    sleep_until: Option<Sample>,
    /// The windows that it listens in while it sleeps.
    booked: Vec<Window>,
    heard: Vec<IqBlock>,
    mail: Vec<Mail>,
    /// Apart, so that it does not matter whether mail is sorted before the medium has run or after.
    heard_digest: u64,
    mail_digest: u64,
    tap: Option<Tap>,
}

impl Port {
    fn own(&self, span: &Range<Sample>) -> Range<Sample> {
        span.start.saturating_add(self.clock_offset)..span.end.saturating_add(self.clock_offset)
    }

    /// What the node is stepped with in `round`, unless it is absent or asleep.
    fn input(&mut self, round: &Range<Sample>) -> Option<Input> {
        let span = self.own(round);
        let asleep = self.sleep_until.is_some_and(|until| span.end <= until);
        if self.absent || (asleep && self.heard.is_empty() && self.mail.is_empty()) {
            return None;
        }
        self.sleep_until = None;
        Some(Input { span, heard: take(&mut self.heard), mail: take(&mut self.mail) })
    }

    fn hear(&mut self, Heard { node, blocks, digest, gaps }: Heard, tapped: &mut [Tapped]) {
        if let Some(tapped) = tapped.iter_mut().find(|tapped| tapped.node == node) {
            tapped.heard = blocks.iter().cloned().chain(gaps).collect();
            tapped.heard.sort_by_key(|block| block.start);
        }
        if digest != 0 {
            self.heard_digest = xxh3_64_with_seed(&digest.to_le_bytes(), self.heard_digest);
        }
        self.heard = blocks;
    }
}

/// The channel emulator without its sockets. Call [`Self::begin`] and [`Self::finish`] in turn.
///
/// Its nodes are the world's radios and [`NodeId::ORCHESTRATOR`], whose clock is the run's.
pub struct Hub {
    medium: Medium,
    post: Post,
    ports: BTreeMap<NodeId, Port>,
    round: u64,
    changes: Vec<WorldChange>,
    tapped: Vec<Tapped>,
    refused: u64,
}

impl Hub {
    /// A hub at round 0, with every node present and awake.
    pub fn new(world: World) -> Self {
        let radios = world.radios.iter().map(|radio| (radio.id, radio.clock_offset));
        let ports = radios
            .chain([(NodeId::ORCHESTRATOR, 0)])
            .map(|(node, clock_offset)| (node, Port { clock_offset, ..Port::default() }))
            .collect();
        let post = Post::new(&world);
        Self {
            medium: Medium::new(world),
            post,
            ports,
            round: 0,
            changes: vec![],
            tapped: vec![],
            refused: 0,
        }
    }

    /// The round that is under way, or that begins next.
    pub fn round(&self) -> u64 {
        self.round
    }

    /// That round's samples, on the run's clock.
    pub fn span(&self) -> Range<Sample> {
        self.world().rounds.span(self.round)
    }

    /// That round's start, on the run's clock.
    pub fn now(&self) -> Sample {
        self.span().start
    }

    /// The world as it was at the start.
    pub fn world(&self) -> &World {
        self.medium.world()
    }

    /// The medium, for a caller that runs it between [`Self::close`] and [`Self::deliver`].
    pub fn medium_mut(&mut self) -> &mut Medium {
        &mut self.medium
    }

    /// Where every radio was at the end of the last round.
    pub fn positions(&self) -> Vec<(NodeId, Position)> {
        self.medium.positions()
    }

    /// A hash over the samples and mail that every radio has received.
    ///
    /// The orchestrator's mail is left out, as it depends on which telemetry was asked for.
    pub fn digest(&self) -> u64 {
        let digests = self.ports.values().flat_map(|port| [port.heard_digest, port.mail_digest]);
        digests.fold(0, |hash, digest| xxh3_64_with_seed(&digest.to_le_bytes(), hash))
    }

    /// How many outputs, bursts, windows, changes and pieces of mail made no sense and were ignored.
    pub fn refused(&self) -> u64 {
        self.refused + self.medium.refused()
    }

    /// Takes a node out of the run, or back into it. An absent node is not stepped and its mail is lost;
    /// the gateway is told of each packet that goes that way.
    pub fn set_present(&mut self, node: NodeId, present: bool) {
        if let Some(port) = self.ports.get_mut(&node).filter(|port| port.absent == present) {
            port.absent = !present;
            port.sleep_until = None;
            port.heard.clear();
        }
    }

    /// Changes the world from the next round to finish, as [`Body::World`] does.
    pub fn apply(&mut self, change: WorldChange) {
        self.changes.push(change);
    }

    /// Starts or stops recording `node`. It changes nothing that any node receives.
    pub fn tap(&mut self, node: NodeId, tap: Option<Tap>) {
        if let Some(port) = self.ports.get_mut(&node) {
            port.tap = tap;
        }
    }

    /// What the taps recorded in the last finished round. What is not taken is dropped with the next.
    pub fn take_tapped(&mut self) -> Vec<Tapped> {
        take(&mut self.tapped)
    }

    /// Begins a round: the input of each node that must be stepped, in order of identity.
    pub fn begin(&mut self) -> Vec<(NodeId, Input)> {
        self.sort_mail();
        let round = self.span();
        self.ports.iter_mut().filter_map(|(node, port)| Some((*node, port.input(&round)?))).collect()
    }

    /// Ends the round with the nodes' outputs, in any order. A node without one is silent and stays awake.
    pub fn finish(&mut self, outputs: impl IntoIterator<Item = (NodeId, Output)>) {
        let air = self.close(outputs);
        let heard = self.medium.run(&air);
        self.deliver(heard);
    }

    /// The first half of [`Self::finish`], for a channel in several processes: posts the mail, and returns
    /// what each process's [`Medium::run`] must be given.
    pub fn close(&mut self, outputs: impl IntoIterator<Item = (NodeId, Output)>) -> Air {
        let mut outputs: BTreeMap<NodeId, Output> = outputs.into_iter().collect();
        let mut air = Air { span: self.span(), changes: take(&mut self.changes), radios: Vec::new() };
        self.tapped.clear();
        for (&node, port) in self.ports.iter_mut().filter(|(_, port)| !port.absent) {
            let Output { bursts, mut windows, mail, sleep_until } =
                outputs.remove(&node).unwrap_or_else(|| {
                    let windows =
                        if port.sleep_until.is_some() { take(&mut port.booked) } else { Vec::new() };
                    Output { windows, sleep_until: port.sleep_until, ..Output::default() }
                });
            let end = port.own(&air.span).end;
            port.sleep_until = sleep_until;
            port.booked = windows.extract_if(.., |window| window.span.start >= end).collect();
            for mail in mail {
                self.refused += u64::from(!self.post.send(node, port.clock_offset, mail));
            }
            if port.tap.is_some() {
                let (span, sent, windows) = (port.own(&air.span), bursts.clone(), windows.clone());
                self.tapped.push(Tapped { node, span, sent, windows, heard: Vec::new() });
            }
            let fill_gaps = port.tap == Some(Tap::Continuous);
            if fill_gaps || !bursts.is_empty() || !windows.is_empty() {
                air.radios.push(Activity { node, bursts, windows, fill_gaps });
            }
        }
        self.refused += outputs.len() as u64;
        air
    }

    /// The second half of [`Self::finish`]: takes what every medium returned, in any order.
    pub fn deliver(&mut self, heard: impl IntoIterator<Item = Heard>) {
        for heard in heard {
            if let Some(port) = self.ports.get_mut(&heard.node) {
                port.hear(heard, &mut self.tapped);
            }
        }
        self.round += 1;
    }

    /// Runs the medium on `air`, delivers, and begins the next round, all at once.
    ///
    /// `ready` is called once for each node, as soon as its input is known, so that it can work while the medium
    /// goes on to the others. It is given no input if the node is not to be stepped.
    pub fn overlap(&mut self, air: &Air, mut ready: impl FnMut(NodeId, Option<Input>)) {
        self.round += 1;
        self.sort_mail();
        let round = self.span();
        let Self { medium, ports, tapped, .. } = self;
        let listeners = medium.open(air);
        for (node, port) in ports.iter_mut().filter(|(node, _)| listeners.binary_search(node).is_err()) {
            ready(*node, port.input(&round));
        }
        medium.hear(|heard| {
            let node = heard.node;
            if let Some(port) = ports.get_mut(&node) {
                port.hear(heard, tapped);
                ready(node, port.input(&round));
            }
        });
    }

    /// At the end of a run: the orchestrator's mail that has arrived, with an empty span at the present.
    pub fn drain(&mut self) -> Input {
        self.sort_mail();
        let mail = self.ports.get_mut(&NodeId::ORCHESTRATOR).map(|port| take(&mut port.mail));
        Input { span: self.now()..self.now(), heard: Vec::new(), mail: mail.unwrap_or_default() }
    }

    /// Moves the mail that has arrived to its addressees.
    fn sort_mail(&mut self) {
        let now = self.now();
        while let Some((to, mut mail)) = self.post.next(now) {
            match (self.ports.get_mut(&to), &mail.body) {
                (_, Body::World(change)) => self.changes.push(change.clone()),
                (Some(port), _) if !port.absent => {
                    mail.at = mail.at.saturating_add(port.clock_offset);
                    if to != NodeId::ORCHESTRATOR {
                        port.mail_digest = xxh3_64_with_seed(&codec::encode(&mail), port.mail_digest);
                    }
                    port.mail.push(mail);
                }
                _ => self.bounce(to, mail),
            }
        }
    }

    /// Tells the gateway of a packet that reached an absent node, so that no loss goes uncounted.
    fn bounce(&mut self, absent: NodeId, mail: Mail) {
        if let Some(body) = mail.body.discarded(DropReason::PoweredOff) {
            self.post.send(absent, 0, Mail { peer: NodeId::ORCHESTRATOR, at: mail.at, body });
        }
    }
}

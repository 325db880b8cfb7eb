//! A mixer: a process that works out what a share of the radios hear.
//!
//! The channel tells it of each round. The bursts come straight from the processes of nodes, and what is heard goes
//! straight back to them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use anyhow::{Context, Result, bail};
use dot16_core::{NodeId, Output};
use dot16_dsp::IqBlock;
use dot16_node::host::Usage;
use dot16_node::inbox::Inbox;
use dot16_node::log;
use dot16_node::socket::ChannelSocket;
use dot16_node::token::Token;
use dot16_node::transport::{Endpoint, Incoming, Peer, PeerId, Router};
use dot16_node::wire::{self, Down, MixedRadio, MixerAddress, MixerHello, PackedHeard, Parcel, Samples, Up};

use crate::{Activity, Air, Heard, Medium};

/// The socket that processes of nodes connect to.
struct Processes {
    router: Router,
    address: MixerAddress,
    key: Token,
    /// By the identity that the channel knows them under.
    peers: BTreeMap<PeerId, Peer>,
}

impl Processes {
    /// Listens at `bind`, or else on the interface by which `channel` is reached.
    async fn listen(bind: Option<&Endpoint>, channel: &ChannelSocket) -> Result<Self> {
        let endpoint = match (bind, channel.local_ip()) {
            (Some(Endpoint::File(path)), _) => Endpoint::File(std::path::absolute(path)?),
            (Some(endpoint), _) => endpoint.clone(),
            (None, Some(ip)) => Endpoint::tcp(SocketAddr::new(ip, 0)),
            (None, None) => Endpoint::Abstract(format!("dot16-{}", Token::random()?.secret())),
        };
        let router = Router::bind(&endpoint).await.with_context(|| format!("cannot listen at {endpoint}"))?;
        let endpoint = router.tcp_address().map_or(endpoint, |mut address| {
            if let Some(ip) = channel.local_ip().filter(|_| address.ip().is_unspecified()) {
                address.set_ip(ip);
            }
            Endpoint::tcp(address)
        });
        let key = Token::random()?;
        let address = MixerAddress { endpoint, key: key.secret().into() };
        Ok(Self { router, address, key, peers: BTreeMap::new() })
    }

    /// Waits for a parcel. It is safe to cancel.
    async fn receive(&mut self) -> (Parcel, Samples) {
        loop {
            let lost = match self.router.next().await {
                Incoming::Knock(peer, frames) => {
                    self.admit(peer, wire::decode(frames).ok().map(|(hello, _)| hello));
                    continue;
                }
                Incoming::Message(id, frames) => match wire::decode(frames) {
                    Ok(parcel) => return parcel,
                    Err(error) => {
                        log::warn!("closed a process's connection: {error}");
                        id
                    }
                },
                Incoming::Closed(id, _) => id,
            };
            self.peers.retain(|_, peer| peer.id() != lost);
        }
    }

    fn admit(&mut self, peer: Peer, hello: Option<MixerHello>) {
        let Some(MixerHello { process, .. }) = hello.filter(|hello| self.key.matches(&hello.key)) else {
            let reason = "this is a mixer's socket, which only the run's channel can send a process to";
            log::warn!("refused a process: {reason}");
            return peer.send(wire::refusal(reason.into()));
        };
        peer.admit();
        peer.send(wire::encode(&(), Samples::default()));
        self.peers.insert(process, peer);
    }
}

/// A round that the channel has closed.
struct Round {
    number: u64,
    air: Air,
    owners: BTreeMap<NodeId, PeerId>,
}

impl Round {
    fn add(&mut self, radio: MixedRadio, samples: &mut Samples) -> Result<()> {
        let MixedRadio { node, process, output, fill_gaps } = radio;
        let Output { bursts, windows, .. } = samples.unpack_output(output)?;
        self.air.radios.push(Activity { node, bursts, windows, fill_gaps });
        self.owners.extend(process.map(|process| (node, process)));
        Ok(())
    }

    fn senders(&self) -> impl Iterator<Item = NodeId> {
        self.air.radios.iter().filter(|radio| !radio.bursts.is_empty()).map(|radio| radio.node)
    }

    /// Gives the bursts their samples. Those of a process that went before it had sent them are left out.
    fn fill(&mut self, inbox: &mut Inbox) {
        for radio in &mut self.air.radios {
            let blocks = inbox.take(radio.node);
            radio.bursts.truncate(blocks.len());
            radio.bursts.iter_mut().zip(blocks).for_each(|(burst, block)| burst.samples = block);
        }
    }
}

struct Mixer {
    channel: ChannelSocket,
    processes: Processes,
    medium: Medium,
    tapped: BTreeSet<NodeId>,
    inbox: Inbox,
    /// The round that waits for bursts.
    round: Option<Round>,
}

/// Mixes for the channel at the far end of `channel` until the run ends. `bind` is where to listen for the nodes.
pub async fn serve(mut channel: ChannelSocket, bind: Option<&Endpoint>) -> Result<()> {
    let processes = Processes::listen(bind, &channel).await?;
    let medium = loop {
        match channel.receive().await?.0 {
            Down::World(world) => break Medium::new(*world),
            Down::Waiting(..) => {}
            other => return ending(other),
        }
    };
    log::info!("joined the run as a mixer, and listens at {}", processes.address.endpoint);
    channel.send(&Up::Listening(processes.address.clone()), Samples::default()).await;
    Mixer { channel, processes, medium, tapped: BTreeSet::new(), inbox: Inbox::default(), round: None }
        .run()
        .await
}

/// How a mixer ends on a message that asks no work of it.
fn ending(message: Down) -> Result<()> {
    match message {
        Down::End(None) => Ok(()),
        Down::End(Some(reason)) => bail!("the run broke: {reason}"),
        _ => bail!("the channel sent a message that is not for a mixer"),
    }
}

impl Mixer {
    async fn run(&mut self) -> Result<()> {
        loop {
            if let Some(round) = self.round.take_if(|_| self.inbox.is_complete()) {
                self.mix(round).await;
            }
            let (message, mut samples) = tokio::select! {
                biased;
                message = self.channel.receive() => message?,
                (parcel, samples) = self.processes.receive() => (Down::Parcel(parcel), samples),
            };
            match message {
                Down::Mix { round: number, span, changes, radios } => {
                    let air = Air { span, changes, radios: Vec::with_capacity(radios.len()) };
                    let round = self.round.insert(Round { number, air, owners: BTreeMap::new() });
                    radios.into_iter().try_for_each(|radio| round.add(radio, &mut samples))?;
                    self.inbox.expect(number, round.senders());
                }
                Down::Parcel(parcel) => self.inbox.put(parcel, samples)?,
                Down::Share { receivers, tapped } => {
                    log::info!("its share is {} receivers", receivers.len());
                    self.medium.serve_only(|node| receivers.contains(&node));
                    self.tapped = tapped;
                }
                Down::Gone(process) => {
                    self.processes.peers.remove(&process);
                    let owners = self.round.iter().flat_map(|round| &round.owners);
                    owners
                        .filter(|(_, owner)| **owner == process)
                        .for_each(|(node, _)| self.inbox.give_up(*node));
                }
                Down::Report => {
                    self.channel.send(&Up::Statuses(Vec::new(), Usage::now()), Samples::default()).await;
                }
                Down::Waiting(..) => {
                    if let Some(late) = self.inbox.tick() {
                        self.channel.send(&late, Samples::default()).await;
                    }
                }
                other => return ending(other),
            }
        }
    }

    /// Sends each receiver its samples as soon as they are ready, and then tells the channel who heard anything.
    async fn mix(&mut self, mut round: Round) {
        round.fill(&mut self.inbox);
        let (mut told, mut shown, mut forwards) = (Vec::new(), Samples::default(), Vec::new());
        self.medium.open(&round.air);
        self.medium.hear(|Heard { node, mut blocks, digest, gaps }| {
            if let Some(owner) = round.owners.get(&node).filter(|_| !blocks.is_empty()) {
                let (parcel, samples) = Parcel::new(round.number, node, &blocks);
                match self.processes.peers.get(owner) {
                    Some(peer) => peer.send(wire::encode(&parcel, samples)),
                    None => forwards.push((Up::Forward(*owner, parcel), samples)),
                }
            }
            if !self.tapped.contains(&node) {
                blocks = blocks.iter().map(IqBlock::emptied).collect();
            }
            told.push(PackedHeard {
                node,
                blocks: shown.pack_blocks(&blocks),
                digest,
                gaps: shown.pack_blocks(&gaps),
            });
        });
        for (message, samples) in forwards.into_iter().chain([(Up::Mixed(told), shown)]) {
            self.channel.send(&message, samples).await;
        }
    }
}

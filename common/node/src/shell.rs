//! A process of radio nodes. Each core is an actor on the thread of the process's sockets.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use actix::{Actor, Addr, Context, Handler, MailboxError, Message, MessageResult};
use dot16_core::codec::DecodeError;
use dot16_core::{Body, Core, Event, Input, NodeId, Output, Status, Telemetry};
use tokio::net::TcpListener;

use crate::host::Usage;
use crate::inbox::Inbox;
use crate::metrics::{self, Sheet};
use crate::mixers::Mixers;
use crate::socket::{ChannelSocket, SocketError, reminder_due};
use crate::transport::Endpoint;
use crate::wire::{Down, Hello, NodeSpec, Samples, Up};
use crate::{Station, log};

/// Makes a core from a [`NodeSpec::config`].
pub type Factory = fn(&[u8]) -> Result<Box<dyn Core>, DecodeError>;

/// Why a process of nodes ends before its run does.
#[derive(Debug, thiserror::Error)]
pub enum ShellError {
    /// It has no channel.
    #[error(transparent)]
    Link(#[from] SocketError),
    /// The orchestrator or the channel gave up.
    #[error("the run broke: {0}")]
    Broken(String),
    /// A configuration cannot be read.
    #[error("cannot read a node's configuration: {0}")]
    Config(#[from] DecodeError),
    /// A core panicked.
    #[error("a node has failed")]
    Failed(#[from] MailboxError),
    /// The channel broke the protocol.
    #[error("the channel sent a message that is not for this process")]
    Unexpected,
}

/// How a process reaches its run.
pub struct Options {
    /// Where the channel listens.
    pub channel: Endpoint,
    /// What it says to the channel.
    pub hello: Hello,
    /// What it calls itself in its log.
    pub name: String,
    /// How long it waits for a channel that is absent or silent.
    pub wait_s: u32,
}

struct NodeActor(Station);

impl Actor for NodeActor {
    type Context = Context<Self>;
}

struct Step(Input);

impl Message for Step {
    type Result = Output;
}

impl Handler<Step> for NodeActor {
    type Result = MessageResult<Step>;

    fn handle(&mut self, Step(input): Step, _: &mut Context<Self>) -> Self::Result {
        MessageResult(self.0.step(input))
    }
}

struct GetStatus;

impl Message for GetStatus {
    type Result = Status;
}

impl Handler<GetStatus> for NodeActor {
    type Result = MessageResult<GetStatus>;

    fn handle(&mut self, _: GetStatus, _: &mut Context<Self>) -> Self::Result {
        MessageResult(self.0.status())
    }
}

/// Whether `input` holds empty blocks in place of those that one of `mixers` sends.
fn comes_from(mixers: &Mixers, input: &Input) -> bool {
    !mixers.is_empty() && !input.heard.is_empty()
}

/// The nodes of this process.
#[derive(Default)]
struct Nodes {
    nodes: BTreeMap<NodeId, NodeSpec>,
    actors: BTreeMap<NodeId, Addr<NodeActor>>,
    cells: BTreeMap<NodeId, String>,
    sample_rate: u32,
}

/// The shell around the cores of one process. It needs an actix system.
#[derive(Clone)]
pub struct Shell {
    nodes: Rc<RefCell<Nodes>>,
    factory: Factory,
}

impl Shell {
    /// A shell that has no nodes until the channel gives it some.
    pub fn new(factory: Factory) -> Self {
        Self { nodes: Rc::default(), factory }
    }

    /// Serves the metrics of its nodes in the background.
    pub fn serve_metrics(&self, listener: TcpListener) {
        let shell = self.clone();
        metrics::serve(listener, async move || {
            let mut sheet = Sheet::default();
            for (id, status) in shell.statuses().await.unwrap_or_default() {
                let nodes = shell.nodes.borrow();
                if let Some(spec) = nodes.nodes.get(&id) {
                    sheet.node(spec, &status, &nodes.cells);
                }
            }
            sheet
        });
    }

    /// Takes part in a run until it ends. If the channel goes away, its nodes start afresh with the next one.
    pub async fn run(&self, options: &Options) -> Result<(), ShellError> {
        let Options { channel, hello, name, wait_s } = options;
        log::info!("{name} connects to the channel at {channel}");
        loop {
            let link = ChannelSocket::open(channel, hello.clone(), name, *wait_s, *wait_s, log::line).await?;
            match self.take_part(link, name).await {
                Err(ShellError::Link(error)) if error.is_loss() => {
                    log::warn!("{error}; {name} starts afresh");
                    self.nodes.take();
                }
                result => return result,
            }
        }
    }

    async fn take_part(&self, mut link: ChannelSocket, name: &str) -> Result<(), ShellError> {
        let (mut mixers, mut inbox) = (Mixers::default(), Inbox::default());
        // The round that has begun. It may still lack what the mixers send.
        let mut begun: Option<(u64, Vec<(NodeId, Input)>)> = None;
        loop {
            if let Some((round, mut inputs)) = begun.take_if(|_| inbox.is_complete()) {
                for (id, input) in inputs.iter_mut().filter(|(_, input)| comes_from(&mixers, input)) {
                    input.heard = inbox.take(*id);
                }
                self.step(round, inputs, &mixers, &mut link).await?;
            }
            let message = tokio::select! {
                biased;
                message = link.receive() => message?,
                (parcel, samples) = mixers.receive() => (Down::Parcel(parcel), samples),
            };
            match message {
                (Down::Step { round, ended, inputs }, mut samples) => {
                    self.nodes.borrow_mut().actors.retain(|id, _| !ended.contains(id));
                    let inputs = inputs.into_iter().map(|(id, input)| Ok((id, samples.unpack_input(input)?)));
                    let inputs = inputs.collect::<Result<Vec<_>, SocketError>>()?;
                    let listeners = inputs.iter().filter(|(_, input)| comes_from(&mixers, input));
                    inbox.expect(round.saturating_sub(1), listeners.map(|(id, _)| *id));
                    begun = Some((round, inputs));
                }
                (Down::Parcel(parcel), samples) => inbox.put(parcel, samples).map_err(SocketError::from)?,
                (Down::Mixing(mixing), _) => mixers = Mixers::new(mixing),
                (Down::Welcome { nodes, sample_rate, cells }, _) => {
                    let names: Vec<_> = nodes.iter().map(|spec| &spec.name).collect();
                    log::info!("joined the run as {}", log::list(&names));
                    let nodes = nodes.into_iter().map(|spec| (spec.id, spec)).collect();
                    self.nodes.replace(Nodes { nodes, actors: BTreeMap::new(), cells, sample_rate });
                }
                (Down::Waiting(awaited, seconds), _) => {
                    if reminder_due(seconds) && !awaited.is_empty() {
                        log::info!("{name} is waiting for {}", log::list(&awaited));
                    }
                    if let Some(late) = inbox.tick() {
                        link.send(&late, Samples::default()).await;
                    }
                }
                (Down::Report, _) => {
                    link.send(&Up::Statuses(self.statuses().await?, Usage::now()), Samples::default()).await;
                }
                (Down::End(None), _) => {
                    log::info!("the run has ended");
                    return Ok(());
                }
                (Down::End(Some(reason)), _) => return Err(ShellError::Broken(reason)),
                _ => return Err(ShellError::Unexpected),
            }
        }
    }

    /// Steps the nodes, and answers the channel.
    async fn step(
        &self,
        round: u64,
        inputs: Vec<(NodeId, Input)>,
        mixers: &Mixers,
        link: &mut ChannelSocket,
    ) -> Result<(), ShellError> {
        let mut requests = Vec::with_capacity(inputs.len());
        for (id, input) in inputs {
            requests.push((id, self.actor(id)?.send(Step(input))));
        }
        let (mut outputs, mut sent) = (Vec::with_capacity(requests.len()), Samples::default());
        for (id, request) in requests {
            let mut output = request.await?;
            self.log_events(id, &output);
            mixers.send(round, id, &mut output, link).await;
            outputs.push((id, sent.pack_output(output)));
        }
        link.send(&Up::Outputs(outputs), sent).await;
        Ok(())
    }

    /// The node's actor, started if it has none.
    fn actor(&self, id: NodeId) -> Result<Addr<NodeActor>, ShellError> {
        let mut nodes = self.nodes.borrow_mut();
        if let Some(actor) = nodes.actors.get(&id) {
            return Ok(actor.clone());
        }
        let core = (self.factory)(&nodes.nodes.get(&id).ok_or(ShellError::Unexpected)?.config)?;
        let actor = NodeActor(Station::new(core, nodes.sample_rate)).start();
        nodes.actors.insert(id, actor.clone());
        Ok(actor)
    }

    async fn statuses(&self) -> Result<Vec<(NodeId, Status)>, MailboxError> {
        let actors = self.nodes.borrow().actors.clone();
        let mut statuses = Vec::with_capacity(actors.len());
        for (id, actor) in actors {
            statuses.push((id, actor.send(GetStatus).await?));
        }
        Ok(statuses)
    }

    /// Logs the node's changes of state. Single messages and codes are left to the level `debug`.
    fn log_events(&self, id: NodeId, output: &Output) {
        use Event::{CodeDetected, CodeSent, MessageReceived, MessageSent};
        let nodes = self.nodes.borrow();
        for mail in &output.mail {
            let (Body::Telemetry(Telemetry::Event(event)), Some(spec)) = (&mail.body, nodes.nodes.get(&id))
            else {
                continue;
            };
            match event {
                CodeSent { .. } | CodeDetected { .. } | MessageSent { .. } | MessageReceived { .. } => {
                    log::debug!("{}: {event:?}", spec.name);
                }
                _ => log::info!("{}: {event:?}", spec.name),
            }
        }
    }
}

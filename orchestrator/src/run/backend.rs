//! The network as the orchestrator drives it: behind a socket, or in its own process.

use std::time::Duration;

use anyhow::{Result, bail};
use dot16_channel::Tapped;
use dot16_channel::server::unpack_taps;
use dot16_core::{Input, NodeId, Output, Status};
use dot16_node::log;
use dot16_node::socket::{ChannelSocket, reminder_due};
use dot16_node::wire::{Down, Lifecycle, Samples, Then, Up};
use tokio::time::timeout;

use super::actor::News;
use super::children::Children;
use super::handle::Handle;
use crate::local::{Network, Turn};

/// A channel with its nodes.
pub trait Backend {
    /// Waits for the next round to begin.
    async fn turn(&mut self) -> Result<Turn>;
    /// Ends that round, and goes on to the next.
    async fn continue_with(&mut self, output: Output);
    /// Ends that round, carries out `fates`, and holds the network there. Returns every node's status.
    async fn hold_after(&mut self, output: Output, fates: Vec<Lifecycle>) -> Result<Vec<(NodeId, Status)>>;
    /// Keeps a held network alive. It returns only with the reason why that failed, and is safe to cancel.
    async fn idle(&mut self) -> anyhow::Error;
    /// Lets a held network go on.
    async fn proceed(&mut self);
    /// Takes the last mail and taps from a held network.
    async fn finish(&mut self) -> Result<(Input, Vec<Tapped>)>;
}

/// Everything in the orchestrator's process.
pub struct InProcess<'a> {
    pub network: Network,
    pub run: &'a Handle,
}

impl Backend for InProcess<'_> {
    async fn turn(&mut self) -> Result<Turn> {
        // Nothing else here waits, and signals and requests need their turn.
        tokio::task::yield_now().await;
        self.run.tell(News::Digest(self.network.digest()));
        self.network.begin()
    }

    async fn continue_with(&mut self, output: Output) {
        self.network.finish(output, &[]);
    }

    async fn hold_after(&mut self, output: Output, fates: Vec<Lifecycle>) -> Result<Vec<(NodeId, Status)>> {
        self.network.finish(output, &fates);
        self.run.tell(News::Digest(self.network.digest()));
        Ok(self.network.statuses())
    }

    async fn idle(&mut self) -> anyhow::Error {
        std::future::pending().await
    }

    async fn proceed(&mut self) {}

    async fn finish(&mut self) -> Result<(Input, Vec<Tapped>)> {
        Ok(self.network.drain())
    }
}

/// The channel process, at the far end of a link.
pub struct Remote<'a> {
    pub link: ChannelSocket,
    pub run: &'a Handle,
    /// The other processes, if this one started them. Then none may leave unless a script says so.
    pub children: Option<&'a mut Children>,
    /// How long the nodes have to arrive.
    pub wait_s: u32,
}

impl Remote<'_> {
    /// The next message that is not routine news.
    async fn receive(&mut self) -> Result<(Down, Samples)> {
        loop {
            let received = Children::watching(self.children.as_deref_mut(), self.link.receive()).await?;
            match (received, &mut self.children) {
                (Ok((Down::Health(health), _)), _) => self.run.tell(News::Health(health)),
                (Ok((Down::Waiting(awaited, seconds), _)), _) => self.note_wait(awaited, seconds)?,
                (Ok((Down::End(reason), _)), _) => {
                    bail!(reason.unwrap_or("the channel ended the run".into()))
                }
                (Ok(message), _) => return Ok(message),
                (Err(error), Some(children)) if error.is_loss() => {
                    bail!(children.explain_loss("channel", &error.to_string()));
                }
                (Err(error), _) => return Err(error.into()),
            }
        }
    }

    fn note_wait(&self, awaited: Vec<String>, seconds: u32) -> Result<()> {
        let names = log::list(&awaited);
        if !awaited.is_empty() && !self.run.control().has_begun() && seconds >= self.wait_s {
            bail!("{names} did not arrive in {} s", self.wait_s);
        }
        if !awaited.is_empty() && reminder_due(seconds) {
            self.run.tell(News::Notice(format!("the run is waiting for {names}")));
        }
        self.run.tell(News::Awaited(awaited));
        Ok(())
    }

    /// Waits for the message that `pick` takes, and deals with arrivals and departures meanwhile.
    async fn expect<T>(&mut self, pick: impl Fn(Down, Samples) -> Result<Result<T, Box<Down>>>) -> Result<T> {
        loop {
            let (message, samples) = self.receive().await?;
            match (pick(message, samples)?.map_err(|other| *other), &mut self.children) {
                (Ok(picked), _) => return Ok(picked),
                (Err(Down::Joined(nodes)), None) => self.run.tell(News::Arrival(nodes)),
                (Err(Down::Joined(_)), Some(_)) => {}
                (Err(Down::Left(name, nodes, cause)), None) => {
                    self.run.tell(News::Loss { name, nodes, cause })
                }
                (Err(Down::Left(name, _, cause)), Some(children)) => {
                    bail!(children.explain_loss(&name, &cause));
                }
                _ => bail!("the channel sent a message out of turn"),
            }
        }
    }

    async fn send_orders(&mut self, output: Output, fates: Vec<Lifecycle>, then: Then) {
        let mut samples = Samples::default();
        let output = samples.pack_output(output);
        self.link.send(&Up::Orders { output, fates, then }, samples).await;
    }

    /// Really kills or restarts a node's process, if it is a child that holds no other node. Otherwise the
    /// channel has the node's core dropped, which looks the same from the air.
    async fn carry_out(&mut self, fate: Lifecycle) -> Result<()> {
        let node = fate.node();
        if self.children.as_mut().is_some_and(|children| children.kill_holder(node)) {
            self.expect(|message, _| match message {
                Down::Left(_, nodes, _) if nodes == [node] => Ok(Ok(())),
                other => Ok(Err(other.into())),
            })
            .await?;
        }
        let (Lifecycle::Restart(_), Some(children)) = (fate, &mut self.children) else { return Ok(()) };
        let Some(index) = children.sole_holder(node) else { return Ok(()) };
        children.spawn(index)?;
        let deadline = Duration::from_secs(self.wait_s.into());
        let joined = self.expect(|message, _| match message {
            Down::Joined(nodes) if nodes == [node] => Ok(Ok(())),
            other => Ok(Err(other.into())),
        });
        match (timeout(deadline, joined).await, &self.children) {
            (Err(_), Some(children)) => bail!(children.explain_absence(index)),
            (joined, _) => joined?,
        }
    }

    /// Tells the channel that the run is over, and waits for it to agree.
    pub async fn end(mut self, reason: Option<String>) {
        self.link.send(&Up::End(reason), Samples::default()).await;
        while !matches!(self.link.receive().await, Err(_) | Ok((Down::End(_), _))) {}
    }
}

impl Backend for Remote<'_> {
    async fn turn(&mut self) -> Result<Turn> {
        self.expect(|message, mut samples| match message {
            Down::Turn { input, taps, positions } => {
                let input = samples.unpack_input(input)?;
                Ok(Ok(Turn { input, taps: unpack_taps(taps, &mut samples)?, positions }))
            }
            other => Ok(Err(other.into())),
        })
        .await
    }

    async fn continue_with(&mut self, output: Output) {
        self.send_orders(output, Vec::new(), Then::Continue).await;
    }

    async fn hold_after(&mut self, output: Output, fates: Vec<Lifecycle>) -> Result<Vec<(NodeId, Status)>> {
        self.send_orders(output, fates.clone(), Then::Hold).await;
        let held = self.expect(|message, _| match message {
            Down::Held(statuses) => Ok(Ok(statuses)),
            other => Ok(Err(other.into())),
        });
        let statuses = held.await?;
        for fate in fates {
            self.carry_out(fate).await?;
        }
        Ok(statuses)
    }

    async fn idle(&mut self) -> anyhow::Error {
        let never = self.expect::<std::convert::Infallible>(|message, _| Ok(Err(message.into())));
        let Err(error) = never.await;
        error
    }

    async fn proceed(&mut self) {
        self.link.send(&Up::Proceed, Samples::default()).await;
    }

    async fn finish(&mut self) -> Result<(Input, Vec<Tapped>)> {
        self.link.send(&Up::Finish, Samples::default()).await;
        self.expect(|message, mut samples| match message {
            Down::Finished(input, taps) => {
                Ok(Ok((samples.unpack_input(input)?, unpack_taps(taps, &mut samples)?)))
            }
            other => Ok(Err(other.into())),
        })
        .await
    }
}

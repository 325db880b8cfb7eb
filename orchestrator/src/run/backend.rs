//! The network as the orchestrator drives it: behind a socket, or in its own process.

use std::cell::RefCell;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use dot16_channel::Tapped;
use dot16_core::{Input, NodeId, Output, Status};
use dot16_node::log;
use dot16_node::socket::{ChannelSocket, reminder_due};
use dot16_node::wire::{Down, Lifecycle, Samples, Then, Up};
use tokio::time::timeout;

use super::children::Children;
use super::live::Live;
use crate::local::{Network, Turn};
use dot16_channel::server::unpack_taps;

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
    pub live: &'a Live,
}

impl Backend for InProcess<'_> {
    async fn turn(&mut self) -> Result<Turn> {
        // Nothing else here waits, and signals and requests need their turn.
        tokio::task::yield_now().await;
        self.live.state().health.digest = self.network.digest();
        self.network.begin()
    }

    async fn continue_with(&mut self, output: Output) {
        self.network.finish(output, &[]);
    }

    async fn hold_after(&mut self, output: Output, fates: Vec<Lifecycle>) -> Result<Vec<(NodeId, Status)>> {
        self.network.finish(output, &fates);
        self.live.state().health.digest = self.network.digest();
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
    pub live: &'a Live,
    /// The other processes, if this one started them. Then none may leave unless a script says so.
    pub children: Option<&'a RefCell<Children>>,
    /// How long the nodes have to arrive.
    pub wait_s: u32,
}

impl Remote<'_> {
    /// The next message that is not routine news.
    async fn receive(&mut self) -> Result<(Down, Samples)> {
        loop {
            match (self.link.receive().await, self.children) {
                (Ok((Down::Health(health), _)), _) => self.live.state().health = health,
                (Ok((Down::Waiting(awaited, seconds), _)), _) => self.note_wait(awaited, seconds)?,
                (Ok((Down::End(reason), _)), _) => {
                    bail!(reason.unwrap_or("the channel ended the run".into()))
                }
                (Ok(message), _) => return Ok(message),
                (Err(error), Some(children)) if error.is_loss() => {
                    bail!(children.borrow_mut().explain_loss("channel", &error.to_string()));
                }
                (Err(error), _) => return Err(error.into()),
            }
        }
    }

    fn note_wait(&self, awaited: Vec<String>, seconds: u32) -> Result<()> {
        let mut state = self.live.state();
        let names = log::list(&awaited);
        if !awaited.is_empty() && !state.has_begun() && seconds >= self.wait_s {
            bail!("{names} did not arrive in {} s", self.wait_s);
        }
        if !awaited.is_empty() && reminder_due(seconds) {
            state.progress.notice(&format!("the run is waiting for {names}"));
        }
        state.awaited = awaited;
        Ok(())
    }

    /// Waits for the message that `pick` takes, and deals with arrivals and departures meanwhile.
    async fn expect<T>(&mut self, pick: impl Fn(Down, Samples) -> Result<Result<T, Box<Down>>>) -> Result<T> {
        loop {
            let (message, samples) = self.receive().await?;
            match (pick(message, samples)?.map_err(|other| *other), self.children) {
                (Ok(picked), _) => return Ok(picked),
                (Err(Down::Joined(nodes)), None) => self.live.state().note_arrival(&nodes),
                (Err(Down::Joined(_)), Some(_)) => {}
                (Err(Down::Left(name, nodes, cause)), None) => {
                    self.live.state().note_loss(&name, &nodes, &cause)
                }
                (Err(Down::Left(name, _, cause)), Some(children)) => {
                    bail!(children.borrow_mut().explain_loss(&name, &cause));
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
        let (node, Some(children)) = (fate.node(), self.children) else { return Ok(()) };
        let Some(index) = children.borrow().sole_holder(node) else { return Ok(()) };
        if children.borrow_mut().kill(index) {
            self.expect(|message, _| match message {
                Down::Left(_, nodes, _) if nodes == [node] => Ok(Ok(())),
                other => Ok(Err(other.into())),
            })
            .await?;
        }
        if let Lifecycle::Restart(_) = fate {
            children.borrow_mut().spawn(index)?;
            let deadline = Duration::from_secs(self.wait_s.into());
            let joined = self.expect(|message, _| match message {
                Down::Joined(nodes) if nodes == [node] => Ok(Ok(())),
                other => Ok(Err(other.into())),
            });
            timeout(deadline, joined)
                .await
                .map_err(|_| anyhow!(children.borrow().explain_absence(index)))??;
        }
        Ok(())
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

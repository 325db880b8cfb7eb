//! How the orchestrator's tasks reach the run's actor.

use actix::{Actor, Addr, Handler, Message};
use anyhow::{Context, Result};
use tokio::sync::watch;

use super::actor::{News, Read, Run};
use super::control::Control;
use super::view::View;

/// The run's address, and a copy of its [`Control`] that can be waited on.
#[derive(Clone)]
pub struct Handle {
    address: Addr<Run>,
    control: watch::Receiver<Control>,
}

impl Handle {
    /// Starts the actor, which needs an actix system.
    pub fn start(run: Run) -> Self {
        Self { control: run.subscribe(), address: run.start() }
    }

    /// Sends news, which the run takes in before any later message.
    pub fn tell(&self, news: News) {
        self.address.do_send(news);
    }

    /// Sends a message, and waits for its answer. It fails only if the actor has panicked.
    pub async fn ask<M>(&self, message: M) -> Result<M::Result>
    where
        M: Message<Result: Send> + Send + 'static,
        Run: Handler<M>,
    {
        self.address.send(message).await.ok().context("that is a bug in dot16")
    }

    /// What `read` makes of the run as it stands.
    pub async fn read<T: Send + 'static>(&self, read: impl FnOnce(&View) -> T + Send + 'static) -> Result<T> {
        self.ask(Read(Box::new(read))).await
    }

    pub fn control(&self) -> Control {
        *self.control.borrow()
    }

    /// Waits until `condition` holds, or the actor has gone.
    pub async fn until(&self, condition: impl Fn(&Control) -> bool) {
        let _ = self.control.clone().wait_for(condition).await;
    }
}

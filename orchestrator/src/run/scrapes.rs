//! `--wait-for-scrape`: holds a run at its first frame and before its last, so that Prometheus sees even a short one.

use std::time::Duration;

use anyhow::Result;
use axum::Router;
use axum::extract::Request;
use axum::middleware::{Next, from_fn};
use tokio::sync::watch;
use tokio::time::timeout;

use super::actor::{Command, News};
use super::control::Phase;
use super::handle::Handle;

/// Prometheus takes up new targets every 5 s. So many scrapes, at the shipped 2 s, outlast that.
const FIRST_SCRAPES: u64 = 4;
/// Between two scrapes of the orchestrator, each other process has had one.
const LAST_SCRAPES: u64 = 2;

/// Counts the scrapes of the orchestrator.
#[derive(Clone, Default)]
pub struct Scrapes(watch::Sender<u64>);

impl Scrapes {
    pub fn counting(&self, routes: Router) -> Router {
        let count = self.0.clone();
        routes.layer(from_fn(move |request: Request, next: Next| {
            let (count, is_scrape) = (count.clone(), request.uri().path().starts_with("/metrics"));
            async move {
                let response = next.run(request).await;
                count.send_modify(|count| *count += u64::from(is_scrape && response.status().is_success()));
                response
            }
        }))
    }

    /// Steers a run that pauses after its first frame, and has so many `frames` if it ends.
    pub async fn hold(&self, run: &Handle, frames: Option<i64>, patience_s: u32) -> Result<()> {
        let is_seen = self.await_in_pause(run, FIRST_SCRAPES, patience_s).await;
        if let Some(frames) = frames.filter(|frames| is_seen && *frames > 2) {
            // A run that has been stopped meanwhile refuses, and needs no telling.
            drop(run.ask(Command::Act(Vec::new(), Some(frames - 2))).await?);
            run.until(|control| control.frames() >= frames - 1).await;
            self.await_in_pause(run, LAST_SCRAPES, patience_s).await;
        }
        drop(run.ask(Command::Resume).await?);
        Ok(())
    }

    async fn await_in_pause(&self, run: &Handle, scrapes: u64, patience_s: u32) -> bool {
        run.until(|control| control.phase() == Phase::Paused).await;
        run.tell(News::Notice("waiting for Prometheus to scrape the run".into()));
        let (mut count, wanted) = (self.0.subscribe(), *self.0.borrow() + scrapes);
        let patience = Duration::from_secs(patience_s.into());
        let is_seen = timeout(patience, count.wait_for(|count| *count >= wanted)).await.is_ok();
        if !is_seen {
            run.tell(News::Notice(format!("fewer than {scrapes} scrapes came in {patience_s} s; going on")));
        }
        is_seen
    }
}

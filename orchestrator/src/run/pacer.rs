//! The orchestrator's loop over rounds. It carries each one between the network and the run's actor.

use anyhow::Result;

use super::actor::{Finish, News, Orders, PlanRound};
use super::backend::Backend;
use super::handle::Handle;

/// Runs rounds until the run's duration is over or it is asked to stop.
pub async fn drive(backend: &mut impl Backend, run: &Handle) -> Result<()> {
    loop {
        let turn = backend.turn().await?;
        let Orders { output, fates, due } = run.ask(PlanRound(turn)).await??;
        if let Some(due) = due {
            tokio::time::sleep_until(due.into()).await;
        }
        if fates.is_empty() && !run.control().must_end() && !run.control().must_pause() {
            backend.continue_with(output).await;
            continue;
        }

        let statuses = backend.hold_after(output, fates).await?;
        if run.control().must_pause() {
            run.tell(News::Paused(statuses.clone()));
            tokio::select! {
                error = backend.idle() => return Err(error),
                () = run.until(|control| !control.must_pause()) => run.tell(News::Resumed),
            }
        }
        if run.control().must_end() {
            run.ask(News::Ended).await?;
            let (input, taps) = backend.finish().await?;
            return run.ask(Finish { input, taps, statuses }).await?;
        }
        backend.proceed().await;
    }
}

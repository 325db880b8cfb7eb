//! The orchestrator's loop over rounds.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::backend::Backend;
use super::live::{Live, Phase};

/// Runs rounds until the run's duration is over or it is asked to stop.
pub async fn drive(backend: &mut impl Backend, live: &Live) -> Result<()> {
    loop {
        let turn = backend.turn().await?;
        let (output, fates) = live.state().turn(turn)?;
        if let Some(due) = real_time_of_round(live) {
            tokio::time::sleep_until(due.into()).await;
        }
        if fates.is_empty() && !live.state().must_hold() {
            backend.continue_with(output).await;
            continue;
        }

        let statuses = backend.hold_after(output, fates).await?;
        if live.state().must_pause() {
            live.state().conductor.set_statuses(statuses.clone());
            live.change(|state| state.enter(Phase::Paused));
            tokio::select! {
                error = backend.idle() => return Err(error),
                () = live.until(|state| !state.must_pause()) => live.change(|state| state.enter(Phase::Running)),
            }
        }
        if live.state().must_end() {
            live.change(|state| state.enter(Phase::Ended));
            let (input, taps) = backend.finish().await?;
            return live.state().finish(input, &taps, statuses);
        }
        backend.proceed().await;
    }
}

/// When a paced run may end the round just planned, if that is still to come.
fn real_time_of_round(live: &Live) -> Option<Instant> {
    let (mut state, now) = (live.state(), Instant::now());
    if !state.realtime {
        return None;
    }
    let (emulated, had_slipped) = (Duration::from_secs_f64(state.emulated_s()), state.pace.has_slipped());
    let due = state.pace.due(emulated, now);
    if state.pace.has_slipped() && !had_slipped {
        state.warn_of_lag();
    }
    (due > now).then_some(due)
}

//! Scripted actions, in order of time.

use std::collections::BTreeSet;

use dot16_dsp::Sample;
use dot16_scenario::{Action, ScriptedEvent};

pub(crate) struct Script {
    events: Vec<ScriptedEvent>,
    /// The next time of each event that has one, and its place in `events`.
    agenda: BTreeSet<(Sample, usize)>,
}

impl Script {
    pub fn new(events: &[ScriptedEvent]) -> Self {
        Self { events: events.to_vec(), agenda: events.iter().map(|event| event.at).zip(0..).collect() }
    }

    /// The actions that are due by `now`, and have yet to be taken.
    pub fn due(&self, now: Sample) -> impl Iterator<Item = &Action> {
        self.agenda.range(..=(now, usize::MAX)).map(|&(_, index)| &self.events[index].action)
    }

    /// The next action before `end`, and its time.
    pub fn next(&mut self, end: Sample) -> Option<(Sample, Action)> {
        self.agenda.first().filter(|&&(at, _)| at < end)?;
        let (at, index) = self.agenda.pop_first()?;
        let event = &self.events[index];
        let again = event.every.map(|every| at.saturating_add(every.max(1)));
        self.agenda
            .extend(again.filter(|&at| event.until.is_none_or(|until| at <= until)).map(|at| (at, index)));
        Some((at, event.action.clone()))
    }
}

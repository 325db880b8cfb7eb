//! The lock-step loop of the channel process.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::mem::take;
use std::time::Instant;

use crate::{Air, Hub};
use dot16_core::{NodeId, Output};
use dot16_node::transport::PeerId;
use dot16_node::wire::{Claim, Down, Lifecycle, Samples, Then, Up};

use super::dispatch::Dispatch;
use super::exchange::{Ending, Exchange, out_of_turn};
use super::mixing;
use super::session::{new_hub, pack_taps};

/// Runs rounds until something ends them.
pub async fn run(exchange: &mut Exchange) -> Result<Infallible, Ending> {
    let setup = exchange.gather().await?;
    mixing::give_shares(&setup, &exchange.roster);
    exchange.roster.begin();
    let mut rounds =
        Rounds { hub: new_hub(&setup), exchange, killed: BTreeSet::new(), ended: BTreeSet::new() };
    let mut awaited = rounds.begin();
    loop {
        let (air, then) = rounds.close(awaited).await?;
        let roster = &rounds.exchange.roster;
        awaited = if then == Then::Continue && roster.mixers.is_empty() && roster.changed.is_empty() {
            rounds.overlap(&air)
        } else {
            rounds.mix(&air).await?;
            if then == Then::Hold {
                rounds.hold().await?;
            }
            rounds.begin()
        };
    }
}

struct Rounds<'a> {
    hub: Hub,
    exchange: &'a mut Exchange,
    /// The nodes that a script has killed, whether or not their processes are still here.
    killed: BTreeSet<NodeId>,
    /// The nodes whose processes have yet to learn that their cores have ended.
    ended: BTreeSet<NodeId>,
}

impl Rounds<'_> {
    /// Waits for the answers to a round. Returns what they put on the air, and what the orchestrator wants next.
    async fn close(&mut self, awaited: BTreeSet<PeerId>) -> Result<(Air, Then), Ending> {
        let (mut outputs, mut orders) =
            (Vec::<(PeerId, NodeId, Output)>::new(), (Vec::new(), Then::Continue));
        let collected = self.exchange.collect(awaited, |roster, id, message, mut samples| match message {
            Up::Outputs(packed) if packed.iter().all(|(node, _)| roster.owners.get(node) == Some(&id)) => {
                for (node, output) in packed {
                    outputs.push((id, node, samples.unpack_output(output)?));
                }
                Ok(())
            }
            Up::Orders { output, fates, then } if roster.orchestrator == Some(id) => {
                outputs.push((id, NodeId::ORCHESTRATOR, samples.unpack_output(output)?));
                orders = (fates, then);
                Ok(())
            }
            _ => out_of_turn(),
        });
        collected.await?;

        let (fates, then) = orders;
        for fate in fates {
            let node = fate.node();
            match fate {
                Lifecycle::Kill(_) => self.killed.insert(node),
                Lifecycle::Restart(_) => self.killed.remove(&node),
            };
            self.ended.insert(node);
            self.exchange.roster.changed.insert(node);
        }
        let roster = &self.exchange.roster;
        let outputs = outputs.into_iter().map(|(sender, node, mut output)| {
            // The mixers must not wait for the samples of a process that has gone since it answered.
            if !roster.mixers.is_empty() && !roster.members.contains_key(&sender) {
                output.bursts.clear();
            }
            (node, output)
        });
        Ok((self.hub.close(outputs), then))
    }

    /// Works out what is heard, or has the mixers do so.
    async fn mix(&mut self, air: &Air) -> Result<(), Ending> {
        let start = Instant::now();
        let mixers = mixing::share_out(self.hub.round(), air, &self.exchange.roster);
        // Beside mixers, this medium only keeps track of where the radios are.
        let silence = Air { span: air.span.clone(), changes: air.changes.clone(), radios: Vec::new() };
        let mut heard = self.hub.medium_mut().run(if mixers.is_empty() { air } else { &silence });
        self.exchange.roster.add_own_delay(start.elapsed().as_secs_f64());
        let collected = self.exchange.collect(mixers, |_, _, message, samples| match message {
            Up::Mixed(packed) => Ok(mixing::unpack_heard(packed, samples, &mut heard)?),
            _ => out_of_turn(),
        });
        collected.await?;
        self.hub.deliver(heard);
        self.exchange.roster.digest = self.hub.digest();
        Ok(())
    }

    /// Sends every process its work for the next round, and returns those that must answer.
    fn begin(&mut self) -> BTreeSet<PeerId> {
        self.update_presence();
        let mut dispatch = Dispatch::new(self.hub.round(), &self.exchange.roster, take(&mut self.ended));
        self.hub.begin().into_iter().for_each(|(node, input)| dispatch.add(node, Some(input)));
        dispatch.finish(&mut self.hub)
    }

    /// Does what [`Self::mix`] and [`Self::begin`] do, but starts each process as soon as its own samples are ready.
    fn overlap(&mut self, air: &Air) -> BTreeSet<PeerId> {
        let start = Instant::now();
        let mut dispatch = Dispatch::new(self.hub.round() + 1, &self.exchange.roster, BTreeSet::new());
        self.hub.overlap(air, |node, input| dispatch.add(node, input));
        let awaited = dispatch.finish(&mut self.hub);
        self.exchange.roster.add_own_delay(start.elapsed().as_secs_f64());
        self.exchange.roster.digest = self.hub.digest();
        awaited
    }

    fn update_presence(&mut self) {
        let roster = &mut self.exchange.roster;
        for node in take(&mut roster.changed) {
            self.hub.set_present(node, false);
            self.hub.set_present(node, roster.owners.contains_key(&node) && !self.killed.contains(&node));
        }
    }

    /// Reports how things stand, and waits between two rounds for the orchestrator's word.
    async fn hold(&mut self) -> Result<(), Ending> {
        let mut asked = BTreeSet::new();
        for (id, member) in &self.exchange.roster.members {
            if member.claim != Claim::Orchestrator {
                member.send(&Down::Report, Samples::default());
                asked.insert(*id);
            }
        }
        let mut statuses = Vec::new();
        let collected = self.exchange.collect(asked, |roster, id, message, _| {
            let (Up::Statuses(own, usage), Some(member)) = (message, roster.members.get_mut(&id)) else {
                return out_of_turn();
            };
            member.process.usage = usage;
            statuses.extend(own.into_iter().filter(|(node, _)| !self.ended.contains(node)));
            Ok(())
        });
        collected.await?;
        statuses.sort_by_key(|(node, _)| *node);
        self.exchange.publish_health();
        self.exchange.roster.tell_orchestrator(&Down::Held(statuses), Samples::default());

        let mut finished = false;
        loop {
            let orchestrator = self.exchange.roster.orchestrator.into_iter().collect();
            let collected = self.exchange.collect(orchestrator, |_, _, message, _| match message {
                Up::Proceed if !finished => Ok(()),
                Up::Finish if !finished => {
                    finished = true;
                    Ok(())
                }
                _ => out_of_turn(),
            });
            collected.await?;
            if !finished {
                return Ok(());
            }
            let mut samples = Samples::default();
            let input = samples.pack_input(self.hub.drain());
            let taps = pack_taps(&mut self.hub, &mut samples);
            self.exchange.roster.tell_orchestrator(&Down::Finished(input, taps), samples);
        }
    }
}

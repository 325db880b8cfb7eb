//! The lock-step loop of the channel process.

use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;
use std::mem::take;
use std::time::Instant;

use dot16_channel::Hub;
use dot16_core::{Input, NodeId, Output};
use dot16_node::transport::PeerId;
use dot16_node::wire::{Claim, Down, Fate, PackedTap, Samples, Then, Up};

use super::exchange::{Ending, Exchange, out_of_turn};
use super::{mixer, new_hub, pack_tap, positions_if_due};

/// Runs rounds until something ends them.
pub async fn run(exchange: &mut Exchange) -> Result<Infallible, Ending> {
    let setup = exchange.gather().await?;
    let mut rounds =
        Rounds { hub: new_hub(&setup), exchange, killed: BTreeSet::new(), ended: BTreeSet::new() };
    loop {
        if rounds.round().await? == Then::Hold {
            rounds.hold().await?;
        }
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

/// What one process is to do in a round.
#[derive(Default)]
struct Work {
    ended: Vec<NodeId>,
    inputs: Vec<(NodeId, Input)>,
}

impl Rounds<'_> {
    async fn round(&mut self) -> Result<Then, Ending> {
        let awaited = self.begin();
        let (mut outputs, mut orders) = (Vec::<(NodeId, Output)>::new(), (Vec::new(), Then::Continue));
        let collected = self.exchange.collect(awaited, |roster, id, message, mut samples| match message {
            Up::Outputs(packed) if packed.iter().all(|(node, _)| roster.owners.get(node) == Some(&id)) => {
                for (node, output) in packed {
                    outputs.push((node, samples.unpack_output(output)?));
                }
                Ok(())
            }
            Up::Orders { output, fates, then } if roster.orchestrator == Some(id) => {
                outputs.push((NodeId::ORCHESTRATOR, samples.unpack_output(output)?));
                orders = (fates, then);
                Ok(())
            }
            _ => out_of_turn(),
        });
        collected.await?;

        let start = Instant::now();
        let air = self.hub.close(outputs);
        let mixers = mixer::share_out(&air, &self.exchange.roster);
        let mut heard = self.hub.medium_mut().run(&air);
        self.exchange.roster.add_own_delay(start.elapsed().as_secs_f64());
        let collected = self.exchange.collect(mixers, |_, _, message, samples| match message {
            Up::Mixed(packed) => Ok(mixer::unpack_heard(packed, samples, &mut heard)?),
            _ => out_of_turn(),
        });
        collected.await?;
        self.hub.deliver(heard);
        self.exchange.roster.digest = self.hub.digest();

        let (fates, then) = orders;
        for fate in fates {
            let node = fate.node();
            match fate {
                Fate::Kill(_) => self.killed.insert(node),
                Fate::Restart(_) => self.killed.remove(&node),
            };
            self.ended.insert(node);
            self.exchange.roster.changed.insert(node);
        }
        Ok(then)
    }

    /// Sends every process its work for the next round, and returns those that must answer.
    fn begin(&mut self) -> BTreeSet<PeerId> {
        let roster = &mut self.exchange.roster;
        for node in take(&mut roster.changed) {
            self.hub.set_present(node, false);
            self.hub.set_present(node, roster.owners.contains_key(&node) && !self.killed.contains(&node));
        }
        let mut work = BTreeMap::<PeerId, Work>::new();
        for node in take(&mut self.ended) {
            if let Some(owner) = roster.owners.get(&node) {
                work.entry(*owner).or_default().ended.push(node);
            }
        }
        let mut turn = None;
        for (node, input) in self.hub.begin() {
            match roster.owners.get(&node) {
                Some(owner) => work.entry(*owner).or_default().inputs.push((node, input)),
                None => turn = Some(input),
            }
        }

        let mut awaited: BTreeSet<PeerId> = work.keys().copied().collect();
        for (owner, Work { ended, inputs }) in work {
            let mut samples = Samples::default();
            let inputs = inputs.into_iter().map(|(node, input)| (node, samples.pack_input(input))).collect();
            roster.members[&owner].send(&Down::Step { ended, inputs }, samples);
        }
        if let Some(input) = turn {
            let mut samples = Samples::default();
            let input = samples.pack_input(input);
            let taps = taps(&mut self.hub, &mut samples);
            roster.tell_orchestrator(
                &Down::Turn { input, taps, positions: positions_if_due(&self.hub) },
                samples,
            );
            awaited.extend(roster.orchestrator);
        }
        awaited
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
            let taps = taps(&mut self.hub, &mut samples);
            self.exchange.roster.tell_orchestrator(&Down::Finished(input, taps), samples);
        }
    }
}

fn taps(hub: &mut Hub, samples: &mut Samples) -> Vec<PackedTap> {
    hub.take_tapped().into_iter().map(|tapped| pack_tap(tapped, samples)).collect()
}

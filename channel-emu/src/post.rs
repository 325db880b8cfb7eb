//! Routes mail in virtual time.

use std::collections::BTreeMap;

use dot16_core::world::{Role, World};
use dot16_core::{Body, Mail, NodeId};
use dot16_dsp::Sample;

/// Mail times are clamped to this, so that no offset or latency can overflow them.
const LATEST: Sample = Sample::MAX / 4;

/// Mail on its way, with times on the run's clock.
pub(crate) struct Post {
    latency: Sample,
    /// Each radio's role and parent.
    radios: BTreeMap<NodeId, (Role, Option<NodeId>)>,
    /// By arrival, sender and order of posting: the addressee and the content.
    queue: BTreeMap<(Sample, NodeId, u64), (NodeId, Body)>,
    posted: u64,
}

impl Post {
    pub fn new(world: &World) -> Self {
        let radios = world.radios.iter().map(|radio| (radio.id, (radio.role, radio.parent))).collect();
        Self { latency: world.backhaul_latency.clamp(0, LATEST), radios, queue: BTreeMap::new(), posted: 0 }
    }

    /// Takes `mail` from `sender`, whose clock is `clock_offset` ahead. Returns false if it has no route.
    pub fn send(&mut self, sender: NodeId, clock_offset: Sample, mail: Mail) -> bool {
        let (from, body) = match mail.body {
            Body::Relayed { relay, body } if self.parent(relay) == Some(sender) => (relay, *body),
            Body::Relayed { .. } => return false,
            body => (sender, body),
        };
        let known = match body {
            Body::World(_) => sender == NodeId::ORCHESTRATOR && mail.peer == NodeId::CHANNEL,
            _ => mail.peer == NodeId::ORCHESTRATOR || self.radios.contains_key(&mail.peer),
        };
        let (to, body) = match (self.parent(mail.peer), body) {
            (Some(parent), body @ (Body::Packet(_) | Body::Backhaul(_))) => {
                (parent, Body::Relayed { relay: mail.peer, body: Box::new(body) })
            }
            (_, body) => (mail.peer, body),
        };
        let out_of_band = matches!(
            body,
            Body::Trace(_) | Body::Command(_) | Body::World(_) | Body::Event(_) | Body::Status(_)
        );
        let crosses_backhaul = !out_of_band && sender != to && self.wired(sender) && self.wired(to);
        let sent = mail.at.saturating_sub(clock_offset).clamp(-LATEST, LATEST);
        if known {
            let arrives = sent + if crosses_backhaul { self.latency } else { 0 };
            self.queue.insert((arrives, from, self.posted), (to, body));
            self.posted += 1;
        }
        known
    }

    /// The addressee and the mail that comes next, if it has arrived by `now`.
    pub fn next(&mut self, now: Sample) -> Option<(NodeId, Mail)> {
        let ((at, peer, _), (to, body)) =
            self.queue.first_entry().filter(|entry| entry.key().0 <= now)?.remove_entry();
        Some((to, Mail { peer, at, body }))
    }

    fn parent(&self, node: NodeId) -> Option<NodeId> {
        self.radios.get(&node)?.1
    }

    /// Whether `node` is a cell or the gateway.
    fn wired(&self, node: NodeId) -> bool {
        self.radios.get(&node).is_none_or(|(role, _)| *role != Role::Mobile)
    }
}

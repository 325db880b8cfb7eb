//! Routes mail in virtual time.

use std::collections::BTreeMap;

use dot16_core::world::{Role, World};
use dot16_core::{Body, Mail, NodeId, Telemetry};
use dot16_dsp::Sample;

/// Mail times are clamped to this, so that no offset or latency can overflow them.
const LATEST: Sample = Sample::MAX / 4;

/// Mail on its way, with times on the run's clock.
pub(crate) struct Post {
    latency: Sample,
    roles: BTreeMap<NodeId, Role>,
    /// By arrival, sender and order of posting: the addressee and the content.
    queue: BTreeMap<(Sample, NodeId, u64), (NodeId, Body)>,
    posted: u64,
}

impl Post {
    pub fn new(world: &World) -> Self {
        let roles = world.radios.iter().map(|radio| (radio.id, radio.role)).collect();
        Self { latency: world.backhaul_latency.clamp(0, LATEST), roles, queue: BTreeMap::new(), posted: 0 }
    }

    /// Takes `mail` from `sender`, whose clock is `clock_offset` ahead. Returns false if it has no route.
    pub fn send(&mut self, sender: NodeId, clock_offset: Sample, mail: Mail) -> bool {
        let Mail { peer: to, body, .. } = mail;
        let known = match body {
            Body::World(_) => sender == NodeId::ORCHESTRATOR && to == NodeId::CHANNEL,
            _ => to == NodeId::ORCHESTRATOR || self.roles.contains_key(&to),
        };
        let out_of_band = match body {
            Body::Packet(_) | Body::Signalling(_) | Body::Relayed(_) => false,
            // A notice does not overtake the packets that went before it.
            Body::Telemetry(Telemetry::Dropped { .. }) => false,
            Body::Command(_) | Body::World(_) | Body::Telemetry(_) => true,
        };
        let crosses_backhaul = !out_of_band && sender != to && self.wired(sender) && self.wired(to);
        let sent = mail.at.saturating_sub(clock_offset).clamp(-LATEST, LATEST);
        if known {
            let arrives = sent + if crosses_backhaul { self.latency } else { 0 };
            self.queue.insert((arrives, sender, self.posted), (to, body));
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

    /// Whether `node` is a cell or the gateway.
    fn wired(&self, node: NodeId) -> bool {
        self.roles.get(&node).is_none_or(|role| *role != Role::Mobile)
    }
}

//! How the gateway and the base stations reach a relay, which has no wire: through its parent.

use std::collections::BTreeMap;

use crate::{Body, Mail, NodeId, Payload, Relayed};

/// The backhaul's routes, as one wired node knows them.
#[derive(Debug, Clone)]
pub struct Routes {
    own: NodeId,
    parents: BTreeMap<NodeId, NodeId>,
}

impl Routes {
    /// Those of the node `own`, from each relay and its parent.
    pub fn new(own: NodeId, parents: impl IntoIterator<Item = (NodeId, NodeId)>) -> Self {
        Self { own, parents: parents.into_iter().collect() }
    }

    /// Readdresses to its parent each payload that is for a relay.
    pub fn send(&self, mail: &mut Vec<Mail>) {
        if self.parents.is_empty() {
            return;
        }
        let route = |Mail { peer, at, body }| {
            let Some(&parent) = self.parents.get(&peer) else { return Mail { peer, at, body } };
            let wrap = |payload| Body::Relayed(Relayed { source: self.own, destination: peer, payload });
            match Payload::try_from(body).map(wrap) {
                Ok(body) | Err(body @ Body::Relayed(_)) => Mail { peer: parent, at, body },
                Err(body) => Mail { peer, at, body },
            }
        };
        *mail = mail.drain(..).map(route).collect();
    }

    /// Unwraps what relays sent to this node, so that it is from them. What is for a relay stays wrapped.
    pub fn receive(&self, mail: &mut Vec<Mail>) {
        if self.parents.is_empty() {
            return;
        }
        let unwrap = |mail: Mail| match mail.body {
            Body::Relayed(Relayed { source, destination, payload }) if destination == self.own => {
                Mail { peer: source, at: mail.at, body: payload.into() }
            }
            _ => mail,
        };
        *mail = mail.drain(..).map(unwrap).collect();
        mail.sort_by_key(|mail| match &mail.body {
            Body::Relayed(relayed) => (mail.at, relayed.source),
            _ => (mail.at, mail.peer),
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Command, Signalling};

    const GATEWAY: NodeId = NodeId::ORCHESTRATOR;
    const PARENT: NodeId = NodeId(1);
    const RELAY: NodeId = NodeId(2);

    fn mail(peer: NodeId, body: Body) -> Mail {
        Mail { peer, at: 7, body }
    }

    #[test]
    fn a_relays_payload_goes_by_its_parent_and_its_commands_do_not() {
        let routes = Routes::new(GATEWAY, [(RELAY, PARENT)]);
        let payload = || Payload::Signalling(Signalling::RelayLost(NodeId(9)));
        let relayed =
            |source, destination| Body::Relayed(Relayed { source, destination, payload: payload() });
        let command = || mail(RELAY, Body::Command(Command::PowerOff));
        let mut sent = vec![mail(RELAY, payload().into()), mail(PARENT, payload().into()), command()];
        routes.send(&mut sent);
        assert_eq!(sent, [mail(PARENT, relayed(GATEWAY, RELAY)), mail(PARENT, payload().into()), command()]);
        let mut received = vec![mail(PARENT, relayed(RELAY, GATEWAY))];
        routes.receive(&mut received);
        assert_eq!(received, [mail(RELAY, payload().into())]);
    }
}

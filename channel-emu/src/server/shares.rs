//! Which mixer works out what each node hears.

use std::collections::BTreeSet;

use dot16_core::NodeId;
use dot16_core::world::Role;

/// The receivers of each of the mixers, which are given by their machines, as the nodes are.
///
/// Each mixer takes an even share of each kind of node, and first those on its own machine.
pub(super) fn divide(nodes: &[(NodeId, Role, &str)], mixers: &[&str]) -> Vec<BTreeSet<NodeId>> {
    let mut shares = vec![BTreeSet::new(); mixers.len()];
    for role in [Role::Base, Role::Relay, Role::Mobile] {
        let mut left: Vec<_> = nodes.iter().filter(|node| node.1 == role).collect();
        let (most, mut counts) = (left.len().div_ceil(mixers.len().max(1)), vec![0; mixers.len()]);
        for anywhere in [false, true] {
            left.retain(|(node, _, machine)| {
                let open =
                    (0..mixers.len()).filter(|&at| counts[at] < most && (anywhere || mixers[at] == *machine));
                let Some(least) = open.min_by_key(|&at| counts[at]) else { return true };
                counts[least] += 1;
                shares[least].insert(*node);
                false
            });
        }
    }
    shares
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shares(machines: &str, mixers: &[&str]) -> Vec<Vec<u16>> {
        let role = |id| if id == 0 { Role::Base } else { Role::Mobile };
        let nodes: Vec<_> =
            (0..).zip(machines.split(' ')).map(|(id, at)| (NodeId(id), role(id), at)).collect();
        divide(&nodes, mixers).iter().map(|share| share.iter().map(|node| node.0).collect()).collect()
    }

    #[test]
    fn a_mixer_takes_an_even_share_and_first_the_nodes_beside_it() {
        assert_eq!(shares("b c b a b", &["a", "b"]), [vec![1, 3], vec![0, 2, 4]]);
        assert_eq!(shares("a a a a a", &["a", "b"]), [vec![0, 1, 2], vec![3, 4]]);
        assert_eq!(shares("a a a", &["a", "a", "a"]), [vec![0, 1], vec![2], vec![]]);
    }
}

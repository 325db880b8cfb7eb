//! The channel's side of a run with mixers. It keeps the clock and the mail, and leaves the samples to them.

use std::collections::BTreeSet;

use dot16_core::{Burst, Output};
use dot16_node::transport::PeerId;
use dot16_node::wire::{Down, MixedRadio, PackedHeard, SampleError, Samples, Setup};

use super::roster::Roster;
use super::shares;
use crate::{Activity, Air, Heard};

/// Tells each mixer its receivers, which it keeps for the whole run.
pub(super) fn give_shares(setup: &Setup, roster: &Roster) {
    let machine = |id: &PeerId| roster.members[id].machine.as_str();
    let nodes: Vec<_> =
        setup.nodes.iter().map(|spec| (spec.id, spec.role, machine(&roster.owners[&spec.id]))).collect();
    let machines: Vec<_> = roster.mixers.iter().map(machine).collect();
    for (mixer, receivers) in roster.mixers.iter().zip(shares::divide(&nodes, &machines)) {
        roster.members[mixer].send(&Down::Share { receivers, tapped: setup.tapped() }, Samples::default());
    }
}

/// Sends every mixer the round, and returns the mixers.
pub(super) fn share_out(round: u64, air: &Air, roster: &Roster) -> BTreeSet<PeerId> {
    for mixer in &roster.mixers {
        let mut samples = Samples::default();
        let radios = air.radios.iter().map(|Activity { node, bursts, windows, fill_gaps }| {
            let bursts =
                bursts.iter().map(|burst| Burst { samples: burst.samples.emptied(), ..*burst }).collect();
            let output =
                samples.pack_output(Output { bursts, windows: windows.clone(), ..Output::default() });
            MixedRadio {
                node: *node,
                process: roster.owners.get(node).copied(),
                output,
                fill_gaps: *fill_gaps,
            }
        });
        let (span, changes) = (air.span.clone(), air.changes.clone());
        let message = Down::Mix { round, span, changes, radios: radios.collect() };
        roster.members[mixer].send(&message, samples);
    }
    roster.mixers.iter().copied().collect()
}

/// Adds a mixer's answer to `heard`.
pub(super) fn unpack_heard(
    packed: Vec<PackedHeard>,
    mut samples: Samples,
    heard: &mut Vec<Heard>,
) -> Result<(), SampleError> {
    for PackedHeard { node, blocks, digest, gaps } in packed {
        heard.push(Heard {
            node,
            digest,
            blocks: samples.unpack_blocks(blocks)?,
            gaps: samples.unpack_blocks(gaps)?,
        });
    }
    Ok(())
}

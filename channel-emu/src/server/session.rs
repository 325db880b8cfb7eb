//! What a run's hub is made from, and what the orchestrator is shown of it in each round.

use dot16_core::world::Position;
use dot16_core::{Input, NodeId, Output};
use dot16_node::wire::{PackedTap, SampleError, Samples, Setup};

use crate::{Hub, Tap, Tapped};

/// The orchestrator learns the radios' positions once in so many rounds: every 50 ms.
const POSITION_PERIOD: u64 = 20;

/// The hub that `setup` describes.
pub fn new_hub(setup: &Setup) -> Hub {
    let mut hub = Hub::new(setup.world.clone());
    for &(node, continuous) in &setup.taps {
        hub.tap(node, Some(if continuous { Tap::Continuous } else { Tap::Windows }));
    }
    hub
}

/// The positions that go with this round's input to the orchestrator; mostly none.
pub fn positions_if_due(hub: &Hub) -> Vec<(NodeId, Position)> {
    if hub.round().is_multiple_of(POSITION_PERIOD) { hub.positions() } else { Vec::new() }
}

/// Takes what the taps recorded in the last round.
pub(super) fn pack_taps(hub: &mut Hub, samples: &mut Samples) -> Vec<PackedTap> {
    let pack = |Tapped { node, span, sent, windows, heard }| PackedTap {
        node,
        heard: samples.pack_input(Input { span, heard, mail: Vec::new() }),
        sent: samples.pack_output(Output { bursts: sent, windows, ..Output::default() }),
    };
    hub.take_tapped().into_iter().map(pack).collect()
}

/// Gives the taps of one message their samples back.
pub fn unpack_taps(taps: Vec<PackedTap>, samples: &mut Samples) -> Result<Vec<Tapped>, SampleError> {
    let unpack = |PackedTap { node, heard, sent }| {
        let Input { span, heard, .. } = samples.unpack_input(heard)?;
        let Output { bursts: sent, windows, .. } = samples.unpack_output(sent)?;
        Ok(Tapped { node, span, sent, windows, heard })
    };
    taps.into_iter().map(unpack).collect()
}

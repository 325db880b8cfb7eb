//! The channel split by receiver: further processes that each work out what a share of the radios hear.

use std::collections::BTreeSet;

use crate::{Activity, Air, Heard, Medium};
use anyhow::{Result, bail};
use dot16_core::Output;
use dot16_node::host::Usage;
use dot16_node::log;
use dot16_node::socket::ChannelSocket;
use dot16_node::transport::PeerId;
use dot16_node::wire::{Down, PackedHeard, Samples, Up, WireError};

use super::roster::Roster;

/// Has `medium` work out one of `shares` shares of the receivers. The main channel's is share 0.
pub(super) fn take_share(medium: &mut Medium, share: usize, shares: usize) {
    medium.serve_only(|node| usize::from(node.0) % shares == share);
}

/// Sends every mixer the round, and returns the mixers.
pub(super) fn share_out(air: &Air, roster: &Roster) -> BTreeSet<PeerId> {
    for mixer in &roster.mixers {
        let mut samples = Samples::default();
        let radios = air.radios.iter().cloned().map(|Activity { node, bursts, windows, fill_gaps }| {
            (node, samples.pack_output(Output { bursts, windows, ..Output::default() }), fill_gaps)
        });
        let message =
            Down::Mix { span: air.span.clone(), changes: air.changes.clone(), radios: radios.collect() };
        roster.members[mixer].send(&message, samples);
    }
    roster.mixers.iter().copied().collect()
}

/// Adds a mixer's answer to `heard`.
pub(super) fn unpack_heard(
    packed: Vec<PackedHeard>,
    mut samples: Samples,
    heard: &mut Vec<Heard>,
) -> Result<(), WireError> {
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

/// Mixes for the channel at the far end of `socket` until the run ends.
pub async fn serve(mut socket: ChannelSocket) -> Result<()> {
    let mut medium = None;
    loop {
        match (socket.receive().await?, &mut medium) {
            ((Down::Mix { span, changes, radios }, mut sent), Some(medium)) => {
                let mut air = Air { span, changes, radios: Vec::with_capacity(radios.len()) };
                for (node, output, fill_gaps) in radios {
                    let Output { bursts, windows, .. } = sent.unpack_output(output)?;
                    air.radios.push(Activity { node, bursts, windows, fill_gaps });
                }
                let mut samples = Samples::default();
                let heard = Medium::run(medium, &air).into_iter().map(|heard| PackedHeard {
                    node: heard.node,
                    blocks: samples.pack_blocks(&heard.blocks),
                    digest: heard.digest,
                    gaps: samples.pack_blocks(&heard.gaps),
                });
                socket.send(&Up::Mixed(heard.collect()), samples).await;
            }
            ((Down::World { world, share, shares }, _), _) => {
                log::info!("joined the run as a mixer");
                take_share(medium.insert(Medium::new(*world)), share, shares.max(1));
            }
            ((Down::Report, _), _) => {
                socket.send(&Up::Statuses(Vec::new(), Usage::now()), Samples::default()).await
            }
            ((Down::Waiting(..), _), _) => {}
            ((Down::End(None), _), _) => return Ok(()),
            ((Down::End(Some(reason)), _), _) => bail!("the run broke: {reason}"),
            _ => bail!("the channel sent a message that is not for a mixer"),
        }
    }
}

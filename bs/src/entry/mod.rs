//! Network entry: from a ranging code to a basic CID, and from there to open connections.

mod admission;
mod congestion;
mod ranging;
mod registration;
mod spacing;

use dot16_core::{Attachment, Body, NodeId, Signalling};

pub(crate) use congestion::Congestion;
pub(crate) use ranging::Ranging;
pub(crate) use registration::Registration;
pub(crate) use spacing::RangingSpacing;

use crate::context::Context;
use crate::frame::Frame;
use crate::mobiles::Mobile;
use crate::mobility::advertisement;
use crate::outbox::Outbox;

/// Tells the gateway to send the mobile's packets here.
fn switch_path(mobile: NodeId, context: &Context, frame: Frame, out: &mut Outbox) {
    let (generation, refused) = (context.generation, context.refused.clone());
    let attachment = Attachment { mobile, generation, frame: frame.number(), refused };
    out.gateway(Body::Signalling(Signalling::Attached(attachment)));
}

/// Tells the gateway to send the mobile's packets here, and the mobile which cells are near.
fn attach(mobile: &mut Mobile, frame: Frame, out: &mut Outbox) {
    switch_path(mobile.id, &mobile.context, frame, out);
    if let Some(advertisement) = advertisement(frame.config) {
        mobile.send(&advertisement, out);
    }
}

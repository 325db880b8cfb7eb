//! Network entry: from a ranging code to a basic CID, and from there to open connections.

mod congestion;
mod ranging;
mod registration;

use dot16_core::{Body, Signalling};

pub(crate) use congestion::Congestion;
pub(crate) use ranging::Ranging;
pub(crate) use registration::Registration;

use crate::frame::Frame;
use crate::mobiles::Mobile;
use crate::mobility::advertisement;
use crate::outbox::Outbox;

/// Tells the gateway to send the mobile's packets here, and the mobile which cells are near.
fn attach(mobile: &mut Mobile, frame: Frame, out: &mut Outbox) {
    out.gateway(Body::Signalling(Signalling::Attached(mobile.id)));
    if let Some(advertisement) = advertisement(frame.config) {
        mobile.send(&advertisement, out);
    }
}

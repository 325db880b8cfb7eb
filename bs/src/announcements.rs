//! What waits to be sent without HARQ, to every mobile or to the sender of a code.

use dot16_access::BROADCAST;
use dot16_core::FrameCount;
use dot16_mac::{Cid, Message};

use crate::harq::uplink::Contender;

/// Something to send on the common DLACH positions.
pub(crate) struct Announcement {
    pub mask: u16,
    /// PDUs for the downlink; perhaps none.
    pub pdus: Vec<u8>,
    /// An uplink grant that follows them.
    pub grant: Option<Contender>,
    /// The last frame in which it is of any use.
    pub until: FrameCount,
}

/// The queue of announcements.
#[derive(Default)]
pub(crate) struct Announcements(Vec<Announcement>);

impl Announcements {
    pub fn push_front(&mut self, announcement: Announcement) {
        self.0.insert(0, announcement);
    }

    pub fn push_back(&mut self, announcement: Announcement) {
        self.0.push(announcement);
    }

    /// Queues a message for every mobile.
    pub fn broadcast(&mut self, message: &Message, cid: Cid, until: FrameCount) {
        self.broadcast_pdus(message.to_pdu(cid), until);
    }

    pub fn broadcast_pdus(&mut self, pdus: Vec<u8>, until: FrameCount) {
        self.push_front(Announcement { mask: BROADCAST, pdus, grant: None, until });
    }

    /// Offers each that is still of use to `send`, which takes out what it finds room for. The rest is kept.
    pub fn serve(&mut self, now: FrameCount, mut send: impl FnMut(&mut Announcement)) {
        self.0.retain(|announcement| announcement.until >= now);
        self.0.iter_mut().for_each(&mut send);
        self.0.retain(|announcement| !announcement.pdus.is_empty() || announcement.grant.is_some());
    }
}

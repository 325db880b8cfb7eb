//! What waits to be sent without HARQ, to every mobile or to the sender of a code.

use dot16_access::BROADCAST;
use dot16_core::FrameCount;
use dot16_mac::{Cid, Message};

use crate::frame::Frame;
use crate::harq::uplink::Contender;

/// Frames between UCDs, and between DCDs.
const DESCRIPTOR_PERIOD: u32 = 8;
/// The frames of that period that carry them. They follow the BCH, so a mobile that has just read it need not wait.
const DESCRIPTOR_FRAMES: [u32; 2] = [1, 2];
/// Frames that a descriptor may wait for room.
const DESCRIPTOR_WAIT: u32 = 2;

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
        self.push_front(Announcement { mask: BROADCAST, pdus: message.to_pdu(cid), grant: None, until });
    }

    /// Queues the UCD or the DCD, if this is its frame.
    pub fn describe_cell(&mut self, frame: Frame) {
        if let Some(turn) = DESCRIPTOR_FRAMES.iter().position(|&due| due == frame.count.0 % DESCRIPTOR_PERIOD)
        {
            self.broadcast(&frame.air.descriptors()[turn], Cid::BROADCAST, frame.count + DESCRIPTOR_WAIT);
        }
    }

    /// Offers each that is still of use to `send`, which takes out what it finds room for. The rest is kept.
    pub fn serve(&mut self, now: FrameCount, mut send: impl FnMut(&mut Announcement)) {
        self.0.retain(|announcement| announcement.until >= now);
        self.0.iter_mut().for_each(&mut send);
        self.0.retain(|announcement| !announcement.pdus.is_empty() || announcement.grant.is_some());
    }
}

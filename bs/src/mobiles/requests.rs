//! The account of what one mobile has asked for in the uplink, and what it has been granted.

use dot16_mac::{HEADER_BYTES, SEQUENCED_PDU_OVERHEAD};

/// Room for any message of entry, and for a power report.
pub(crate) const MESSAGE_BYTES: usize = 34;
/// What a burst that carries only part of a backlog spends on its own headers.
pub(crate) const PART_OVERHEAD: usize = SEQUENCED_PDU_OVERHEAD + HEADER_BYTES;
/// What is granted to a mobile that has said only that it has something: a voice packet, or a short message.
const FIRST_GRANT_BYTES: usize = 44 + SEQUENCED_PDU_OVERHEAD;

#[derive(Default)]
pub(crate) struct Requests {
    wanted: usize,
    is_polled: bool,
    is_starved: bool,
    granted: u64,
    /// `granted` as it stood after the burst that `wanted` was last set from.
    reported_at: u64,
}

impl Requests {
    /// Bytes that the mobile is thought to have, beyond those already granted.
    pub fn wanted(&self) -> usize {
        self.wanted
    }

    /// Whether the next grant goes ahead of other mobiles' data.
    pub fn is_polled(&self) -> bool {
        self.is_polled
    }

    /// Whether the last burst had no room for the block that is next in the mobile's line.
    pub fn is_starved(&self) -> bool {
        self.is_starved
    }

    /// Bytes granted so far.
    pub fn granted(&self) -> u64 {
        self.granted
    }

    /// Has it granted room for a message without waiting to be asked.
    pub fn poll(&mut self, bytes: usize) {
        self.wanted = self.wanted.max(bytes);
        self.is_polled = true;
    }

    /// Forgets all but `bytes` of what it wants. Its next burst says if there is more.
    pub fn limit(&mut self, bytes: usize) {
        self.wanted = self.wanted.min(bytes);
    }

    /// Books a burst of `room` bytes.
    pub fn grant(&mut self, room: usize) {
        let carried = if room >= self.wanted { self.wanted } else { room.saturating_sub(PART_OVERHEAD) };
        self.wanted -= carried;
        self.granted += carried as u64;
        self.is_polled = false;
    }

    /// Its report had the request flag.
    pub(super) fn flag(&mut self) {
        self.wanted = self.wanted.max(FIRST_GRANT_BYTES);
    }

    /// A burst with so many PDUs has left `backlog` behind.
    ///
    /// `granted` is the count of granted bytes as of that burst, if it was granted to the mobile by name.
    pub fn report(&mut self, backlog: usize, pdus: usize, granted: Option<u64>) {
        let as_of = granted.unwrap_or(self.granted);
        if as_of >= self.reported_at {
            let polled = if self.is_polled { self.wanted } else { 0 };
            self.wanted = backlog.saturating_sub(self.granted.saturating_sub(as_of) as usize).max(polled);
            self.reported_at = as_of;
            self.is_starved = backlog > 0 && pdus == 0 && granted.is_some();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_counts_the_grants_that_have_followed_its_burst() {
        let mut requests = Requests::default();
        requests.report(1000, 0, None);
        requests.grant(100 + PART_OVERHEAD);
        let first = requests.granted();
        requests.grant(300 + PART_OVERHEAD);
        let second = requests.granted();
        requests.report(650, 1, Some(second));
        // The first burst needed a retransmission, so its news is old.
        requests.report(900, 1, Some(first));
        assert_eq!(requests.wanted(), 650);
    }
}

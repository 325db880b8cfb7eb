//! The back-off windows of the UCD, which follow how crowded the cell hears its codes to be.

use dot16_mac::message::Backoff;
use dot16_phy::uplink::ranging::Group;

/// A collision counts as so many codes: it hid at least one, and both senders come again.
const COLLISION_CODES: u32 = 2;
/// A window doubles when the time between two UCDs has brought so many codes, and halves under so many.
const CROWDED_CODES: u32 = 20;
const QUIET_CODES: u32 = 8;
/// The most doublings of a window.
const MOST_DOUBLINGS: u8 = 5;

#[derive(Debug, Default)]
pub(crate) struct Congestion {
    ranging: Window,
    request: Window,
}

#[derive(Debug, Default)]
struct Window {
    /// Codes since the last UCD.
    codes: u32,
    doublings: u8,
}

impl Window {
    fn next(&mut self, least: Backoff) -> Backoff {
        match std::mem::take(&mut self.codes) {
            ..QUIET_CODES => self.doublings = self.doublings.saturating_sub(1),
            CROWDED_CODES.. => self.doublings = MOST_DOUBLINGS.min(self.doublings + 1),
            _ => {}
        }
        let start = least.start + self.doublings;
        Backoff { start, end: least.end.max(start) }
    }
}

impl Congestion {
    /// A code that any mobile may have sent was heard.
    pub fn hear(&mut self, group: Group) {
        self.window(group).codes += 1;
    }

    /// The burst that was granted to a code could not be read, as when two mobiles have sent that code.
    pub fn collide(&mut self, group: Group) {
        self.window(group).codes += COLLISION_CODES;
    }

    /// The next UCD's windows for ranging and for requests, given those of a quiet cell.
    pub fn next(&mut self, ranging: Backoff, request: Backoff) -> (Backoff, Backoff) {
        (self.ranging.next(ranging), self.request.next(request))
    }

    fn window(&mut self, group: Group) -> &mut Window {
        if group == Group::Request { &mut self.request } else { &mut self.ranging }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const QUIET: Backoff = Backoff { start: 1, end: 5 };

    #[test]
    fn a_window_grows_with_its_own_collisions_and_shrinks_when_they_end() {
        let mut congestion = Congestion::default();
        let starts = [10, 10, 4, 0, 0, 0].map(|collisions| {
            (0..collisions).for_each(|_| congestion.collide(Group::Initial));
            let (ranging, request) = congestion.next(QUIET, QUIET);
            assert_eq!(request, QUIET);
            ranging.start
        });
        assert_eq!(starts, [2, 3, 3, 2, 1, 1]);
    }
}

//! Whether the mobile has service, as it sees that itself. The report makes its outages from this.

use dot16_core::{Event, ServiceChange};
use dot16_dsp::Sample;

use crate::outbox::Outbox;

/// How a connected mobile hears its cell.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reception {
    Good,
    /// It has missed a little. If it goes on to miss more, the outage began here.
    Doubtful,
    Lost,
}

#[derive(Default)]
pub(crate) struct ServiceWatch {
    /// Its last frame with service, or in idle mode the time at which it woke. `None` while none is expected.
    last_served: Option<Sample>,
    is_lost: bool,
}

impl ServiceWatch {
    /// Takes in a frame in which it was connected.
    pub fn connected(&mut self, reception: Reception, now: Sample, out: &mut Outbox) {
        match reception {
            Reception::Good => {
                if std::mem::take(&mut self.is_lost) {
                    out.event(Event::Service(ServiceChange::Restored));
                }
                self.last_served = Some(now);
            }
            Reception::Doubtful => {}
            Reception::Lost => self.unserved(now, out),
        }
    }

    /// It is neither connected nor idle.
    pub fn unserved(&mut self, now: Sample, out: &mut Outbox) {
        if let Some(then) = self.last_served.filter(|_| !self.is_lost) {
            self.is_lost = true;
            out.event(Event::Service(ServiceChange::Lost { ago: now - then }));
        }
    }

    /// It is idle, and wants nothing.
    pub fn resting(&mut self) {
        *self = Self::default();
    }

    /// It is trying to leave idle mode, which is no outage unless it takes longer than `patience`.
    pub fn waking(&mut self, patience: Sample, now: Sample, out: &mut Outbox) {
        if now - *self.last_served.get_or_insert(now) >= patience {
            self.unserved(now, out);
        }
    }
}

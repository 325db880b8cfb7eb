//! One pass over a mobile's carriers, for the strongest cell whose BCH can be read.

use dot16_core::Db;
use dot16_core::Event;
use dot16_dsp::IqBlock;
use dot16_phy::acquire::{Acquirer, Lock, Progress};
use dot16_phy::numerology::Bandwidth;

use crate::outbox::Outbox;

/// A later carrier must be this much stronger. One frame's fading says little about two cells that are about equal.
const LATER_CARRIER_MARGIN: Db = Db(3.0);

pub(crate) struct Sweep {
    front_end: Bandwidth,
    carrier_hz: f64,
    later_carriers_hz: std::vec::IntoIter<f64>,
    /// The IDs of cells to pass over.
    barred: Vec<u8>,
    acquirer: Acquirer,
    best: Option<(Lock, f64)>,
}

/// How a sweep stands.
pub(crate) enum Swept {
    Partly,
    Found { lock: Lock, carrier_hz: f64 },
    Nothing,
}

impl Sweep {
    /// `None` if there is no carrier.
    pub fn new(front_end: Bandwidth, carriers_hz: Vec<f64>, barred: Vec<u8>) -> Option<Self> {
        let mut later_carriers_hz = carriers_hz.into_iter();
        let carrier_hz = later_carriers_hz.next()?;
        let acquirer = Acquirer::new(front_end, carrier_hz).avoiding(&barred);
        Some(Self { front_end, carrier_hz, later_carriers_hz, barred, acquirer, best: None })
    }

    /// What to tune the radio to.
    pub fn tuning_hz(&self) -> f64 {
        self.acquirer.window_hz()
    }

    /// Takes in the last round's samples.
    pub fn hear(&mut self, heard: &[IqBlock], out: &mut Outbox) -> Swept {
        match self.acquirer.feed(heard) {
            Progress::Pending => return Swept::Partly,
            Progress::Synced { cell_id, offset_hz } => {
                let frequency_error_hz = -offset_hz as f32;
                out.event(Event::Synced { cell_id, frequency_hz: self.carrier_hz, frequency_error_hz });
                return Swept::Partly;
            }
            Progress::Acquired(lock) => {
                out.event(Event::BchRead { cell_id: lock.info.cell_id, superframes: lock.superframes });
                out.counters().bch_decoded += 1;
                let stronger =
                    self.best.filter(|(best, _)| best.signal * LATER_CARRIER_MARGIN.ratio() >= lock.signal);
                self.best = stronger.or(Some((lock, self.carrier_hz)));
            }
            Progress::Nothing => {}
        }
        let Some(carrier_hz) = self.later_carriers_hz.next() else {
            return self.best.map_or(Swept::Nothing, |(lock, carrier_hz)| Swept::Found { lock, carrier_hz });
        };
        self.carrier_hz = carrier_hz;
        self.acquirer = Acquirer::new(self.front_end, carrier_hz).avoiding(&self.barred);
        Swept::Partly
    }
}

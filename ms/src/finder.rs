//! From a list of carriers to one cell whose BCH, UCD and DCD have been read.

use std::ops::Range;

use dot16_access::{Air, Profile};
use dot16_core::config::MobileConfig;
use dot16_core::{Event, MobileState, Window};
use dot16_dsp::{IqBlock, Sample};
use dot16_mac::Message;
use dot16_mac::message::{Dcd, Ucd};
use dot16_phy::acquire::{Acquirer, Lock, Progress};
use dot16_phy::numerology::Bandwidth;

use crate::log::Log;
use crate::tracker::{Bch, Tracker};

/// After so many sweeps that find nothing, the mobile rests for some frames between them.
const EAGER_SWEEPS: u32 = 3;
const REST_FRAMES: usize = 20;
/// Frames in which a cell's descriptors must come.
const DESCRIPTOR_FRAMES: u32 = 100;

pub(crate) struct Finder {
    front_end: Bandwidth,
    carriers_hz: Vec<f64>,
    /// Cells to pass over, until a sweep finds no other.
    shunned: Vec<u8>,
    empty_sweeps: u32,
    stage: Stage,
}

enum Stage {
    Resting { until: Sample },
    Searching { carrier: usize, acquirer: Box<Acquirer>, best: Option<(Lock, f64)> },
    Reading(Box<Reader>),
}

/// Waits for a cell's descriptors.
struct Reader {
    tracker: Tracker,
    heard: Vec<IqBlock>,
    ucd: Option<Ucd>,
    dcd: Option<Dcd>,
    frames: u32,
}

impl Finder {
    /// Begins to search at `from`.
    pub fn new(config: &MobileConfig, shunned: Vec<u8>, from: Sample) -> Self {
        let (front_end, carriers_hz) = (config.front_end, config.frequencies_hz.clone());
        Self { front_end, carriers_hz, shunned, empty_sweeps: 0, stage: Stage::Resting { until: from } }
    }

    pub fn state(&self) -> MobileState {
        if matches!(self.stage, Stage::Reading(_)) { MobileState::Ranging } else { MobileState::Scanning }
    }

    /// Takes in the last round's samples. The tracker that it gives at last awaits its next frame.
    pub fn hear(&mut self, heard: Vec<IqBlock>, log: &mut Log) -> Option<(Tracker, Air)> {
        match &mut self.stage {
            Stage::Resting { .. } => {}
            Stage::Searching { carrier, acquirer, best } => {
                let carrier_hz = self.carriers_hz[*carrier];
                match acquirer.feed(&heard) {
                    Progress::Pending => return None,
                    Progress::Synced { cell_id, offset_hz } => {
                        let frequency_error_hz = -offset_hz as f32;
                        log.event(Event::Synced { cell_id, frequency_hz: carrier_hz, frequency_error_hz });
                        return None;
                    }
                    Progress::Acquired(lock) => {
                        log.event(Event::BchRead {
                            cell_id: lock.info.cell_id,
                            superframes: lock.superframes,
                        });
                        log.status.bch_decoded += 1;
                        *best =
                            best.filter(|(best, _)| best.signal >= lock.signal).or(Some((lock, carrier_hz)));
                    }
                    Progress::Nothing => {}
                }
                let (next, best) = (*carrier + 1, *best);
                self.search(next, best, log.now);
            }
            Stage::Reading(reader) => {
                reader.heard.extend(heard);
                match reader.read(log.now) {
                    Ok(None) => {}
                    Ok(Some(air)) => {
                        let resting = Stage::Resting { until: log.now };
                        let Stage::Reading(reader) = std::mem::replace(&mut self.stage, resting) else {
                            return None;
                        };
                        return Some((reader.tracker, air));
                    }
                    Err(()) => self.search(0, None, log.now),
                }
            }
        }
        None
    }

    /// Goes on to a carrier or, after the last, to the best cell of the sweep.
    fn search(&mut self, carrier: usize, best: Option<(Lock, f64)>, now: Sample) {
        self.stage = match (self.carriers_hz.get(carrier), best) {
            (Some(&carrier_hz), best) => {
                let acquirer = Acquirer::new(self.front_end, carrier_hz).avoiding(&self.shunned).into();
                Stage::Searching { carrier, acquirer, best }
            }
            (None, Some((lock, carrier_hz))) => {
                let mut tracker = Tracker::locked(&lock, carrier_hz);
                tracker.skip_to(now);
                Stage::Reading(Box::new(Reader {
                    tracker,
                    heard: Vec::new(),
                    ucd: None,
                    dcd: None,
                    frames: 0,
                }))
            }
            (None, None) => {
                self.shunned.clear();
                self.empty_sweeps += 1;
                let frames = if self.empty_sweeps < EAGER_SWEEPS { 0 } else { REST_FRAMES };
                Stage::Resting { until: now + (frames * self.front_end.frame_len()) as Sample }
            }
        };
    }

    /// Says when to listen in the round.
    pub fn plan(&mut self, span: Range<Sample>, log: &mut Log) {
        if matches!(self.stage, Stage::Resting { until } if until < span.end) {
            self.search(0, None, span.start);
        }
        match &self.stage {
            Stage::Resting { until } => log.out.sleep_until = Some(*until),
            Stage::Searching { acquirer, .. } => {
                log.out.windows.push(Window { frequency_hz: acquirer.window_hz(), span });
            }
            Stage::Reading(reader) => log.listen(reader.tracker.window(), &span),
        }
    }
}

impl Reader {
    /// Reads the awaited frame if it has passed. Fails if the cell is lost or its descriptors are of no use.
    fn read(&mut self, now: Sample) -> Result<Option<Air>, ()> {
        if self.tracker.end() > now {
            return Ok(None);
        }
        self.tracker.load(&std::mem::take(&mut self.heard));
        let changed = self.tracker.check_bch() == Some(Bch::Changed);
        let info = *self.tracker.layout().info();
        for (_, message) in self.tracker.read_broadcasts() {
            match message {
                Message::Ucd(ucd) if ucd.change_count == info.change_count => self.ucd = Some(ucd),
                Message::Dcd(dcd) if dcd.change_count == info.change_count => self.dcd = Some(dcd),
                _ => {}
            }
        }
        self.tracker.advance(1);
        self.frames += 1;
        if changed || self.tracker.loss().is_some() || self.frames > DESCRIPTOR_FRAMES {
            return Err(());
        }
        let (Some(ucd), Some(dcd)) = (&self.ucd, &self.dcd) else { return Ok(None) };
        let profile = Profile::read(ucd, dcd, info.numerology.bandwidth).ok_or(())?;
        Air::new(self.tracker.layout().clone(), profile).map(Some).map_err(drop)
    }
}

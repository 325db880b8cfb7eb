//! From a list of carriers to one cell whose BCH, UCD and DCD have been read.

use std::ops::Range;

use dot16_access::{Air, Profile};
use dot16_core::config::MobileConfig;
use dot16_core::{MobileState, Window};
use dot16_dsp::{IqBlock, Sample};
use dot16_mac::Message;
use dot16_mac::message::{Dcd, Ucd};
use dot16_phy::numerology::Bandwidth;

use crate::outbox::Outbox;
use crate::phy::{Bch, CellReceiver};
use crate::sync::{Sweep, Swept};

/// After so many sweeps that find nothing, the mobile rests for some frames between them.
const EAGER_SWEEPS: u32 = 3;
const REST_FRAMES: usize = 20;
/// Frames for which a mobile that a cell turned away stays quiet.
const REFUSED_FRAMES: usize = 40;
/// Frames in which a cell's descriptors must come.
const DESCRIPTOR_FRAMES: u32 = 100;

pub(crate) struct CellSearch {
    front_end: Bandwidth,
    carriers_hz: Vec<f64>,
    /// The IDs of cells to pass over, until a sweep finds no other.
    barred: Vec<u8>,
    empty_sweeps: u32,
    stage: Stage,
}

enum Stage {
    Resting { until: Sample },
    Sweeping(Box<Sweep>),
    Reading(Box<DescriptorReader>),
}

impl CellSearch {
    /// Begins to search at `now`.
    pub fn new(config: &MobileConfig, now: Sample) -> Self {
        Self {
            front_end: config.front_end,
            carriers_hz: config.frequencies_hz.clone(),
            barred: Vec::new(),
            empty_sweeps: 0,
            stage: Stage::Resting { until: now },
        }
    }

    /// Searches afresh, for any cell.
    pub fn restart(&mut self, now: Sample) {
        self.barred.clear();
        self.empty_sweeps = 0;
        self.stage = Stage::Resting { until: now };
    }

    /// Searches afresh after a while, for another cell than the one that has turned the mobile away.
    pub fn restart_without(&mut self, cell_id: u8, now: Sample) {
        self.restart(now + self.samples(REFUSED_FRAMES));
        self.barred.push(cell_id);
    }

    pub fn state(&self) -> MobileState {
        if matches!(self.stage, Stage::Reading(_)) { MobileState::Ranging } else { MobileState::Scanning }
    }

    /// Takes in the last round's samples. The receiver that it gives at last awaits its next frame.
    pub fn hear(
        &mut self,
        heard: Vec<IqBlock>,
        now: Sample,
        out: &mut Outbox,
    ) -> Option<(CellReceiver, Air)> {
        match std::mem::replace(&mut self.stage, Stage::Resting { until: now }) {
            Stage::Resting { until } => self.stage = Stage::Resting { until },
            Stage::Sweeping(mut sweep) => match sweep.hear(&heard, out) {
                Swept::Partly => self.stage = Stage::Sweeping(sweep),
                Swept::Found { lock, carrier_hz } => {
                    let receiver = CellReceiver::locked(&lock, carrier_hz, now);
                    self.stage = Stage::Reading(Box::new(DescriptorReader::new(receiver)));
                }
                Swept::Nothing => self.rest(now),
            },
            Stage::Reading(mut reader) => match reader.hear(heard, now) {
                Ok(None) => self.stage = Stage::Reading(reader),
                Ok(Some(air)) => return Some((reader.receiver, air)),
                Err(Unreadable::CellLost | Unreadable::Late | Unreadable::Invalid) => self.sweep(now),
            },
        }
        None
    }

    /// Says when to listen in the round.
    pub fn plan(&mut self, round: Range<Sample>, out: &mut Outbox) {
        if matches!(self.stage, Stage::Resting { until } if until < round.end) {
            self.sweep(round.start);
        }
        match &self.stage {
            Stage::Resting { until } => out.sleep_until(*until),
            Stage::Sweeping(sweep) => {
                out.listen(Window { frequency_hz: sweep.tuning_hz(), span: round.clone() }, &round);
            }
            Stage::Reading(reader) => out.listen(reader.receiver.tracker().window(), &round),
        }
    }

    fn sweep(&mut self, now: Sample) {
        match Sweep::new(self.front_end, self.carriers_hz.clone(), self.barred.clone()) {
            Some(sweep) => self.stage = Stage::Sweeping(Box::new(sweep)),
            None => self.rest(now),
        }
    }

    /// A sweep has found nothing.
    fn rest(&mut self, now: Sample) {
        self.barred.clear();
        self.empty_sweeps += 1;
        let frames = if self.empty_sweeps < EAGER_SWEEPS { 0 } else { REST_FRAMES };
        self.stage = Stage::Resting { until: now + self.samples(frames) };
    }

    fn samples(&self, frames: usize) -> Sample {
        (frames * self.front_end.frame_len()) as Sample
    }
}

/// Waits for a cell's descriptors.
struct DescriptorReader {
    receiver: CellReceiver,
    ucd: Option<Ucd>,
    dcd: Option<Dcd>,
    frames: u32,
}

/// Why a cell's descriptors could not be had.
enum Unreadable {
    /// The cell has gone, or has changed its BCH.
    CellLost,
    Late,
    Invalid,
}

impl DescriptorReader {
    fn new(receiver: CellReceiver) -> Self {
        Self { receiver, ucd: None, dcd: None, frames: 0 }
    }

    /// Reads the awaited frame if it has passed.
    fn hear(&mut self, heard: Vec<IqBlock>, now: Sample) -> Result<Option<Air>, Unreadable> {
        self.receiver.hear(heard);
        if self.receiver.tracker().end() > now {
            return Ok(None);
        }
        self.receiver.load();
        if self.receiver.check_bch() == Some(Bch::Changed) || self.receiver.check_presence().is_err() {
            return Err(Unreadable::CellLost);
        }
        let info = *self.receiver.layout().info();
        for (_, message) in self.receiver.read_broadcasts() {
            match message {
                Message::Ucd(ucd) if ucd.change_count == info.change_count => self.ucd = Some(ucd),
                Message::Dcd(dcd) if dcd.change_count == info.change_count => self.dcd = Some(dcd),
                _ => {}
            }
        }
        self.receiver.advance(1);
        self.frames += 1;
        if self.frames > DESCRIPTOR_FRAMES {
            return Err(Unreadable::Late);
        }
        let (Some(ucd), Some(dcd)) = (&self.ucd, &self.dcd) else { return Ok(None) };
        let profile = Profile::read(ucd, dcd, info.numerology.bandwidth).ok_or(Unreadable::Invalid)?;
        Air::new(self.receiver.layout().clone(), profile).map(Some).map_err(|_| Unreadable::Invalid)
    }
}

//! How far a mobile's cell stands above its neighbours, and when the mobile says so.

use dot16_core::Db;
use dot16_mac::RequestKind;

/// Frames between measurements, and the most that their mean holds.
const MEASUREMENT_FRAMES: u32 = 6;
const MEMORY: u8 = 8;
/// Measurements before the first report, by which time every neighbour has had its turn.
const LEAST_MEASUREMENTS: u8 = 3;
/// A report is due when the mean has moved so far, and after so many frames in case the last was lost.
const CHANGE: Db = Db(2.0);
const REPEAT_FRAMES: u32 = 200;

#[derive(Default)]
pub(crate) struct Isolation {
    mean: Db,
    measurements: u8,
    frames: u32,
    /// The last report, and its frame.
    reported: Option<(Db, u32)>,
}

impl Isolation {
    /// Counts a frame, and takes in what `measured` gives if that is due.
    pub fn measure(&mut self, measured: impl FnOnce() -> Option<Db>) {
        self.frames += 1;
        if self.frames.is_multiple_of(MEASUREMENT_FRAMES)
            && let Some(isolation) = measured()
        {
            self.measurements = (self.measurements + 1).min(MEMORY);
            self.mean += Db((isolation - self.mean).0 / f32::from(self.measurements));
        }
    }

    pub fn is_report_due(&self) -> bool {
        let is_stale = |(told, frame): (Db, u32)| {
            (told - self.mean).0.abs() >= CHANGE.0 || self.frames - frame >= REPEAT_FRAMES
        };
        self.measurements >= LEAST_MEASUREMENTS && self.reported.is_none_or(is_stale)
    }

    /// A report's header, and what the cell will read in it.
    pub fn report(&mut self) -> (RequestKind, Db) {
        let half_db = (2.0 * self.mean.0).round() as i8;
        let told = Db(f32::from(half_db) / 2.0);
        self.reported = Some((told, self.frames));
        (RequestKind::WithCinr { half_db }, told)
    }

    /// The cell may not have the last report.
    pub fn report_again(&mut self) {
        self.reported = None;
    }
}

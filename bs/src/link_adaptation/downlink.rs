//! What a cell knows of one downlink, from the mobile's reports and answers.

use dot16_access::{BeamReport, Detail, Partition};
use dot16_core::{Db, FrameCount};
use dot16_phy::downlink::{BANDS, Outlook};

use super::beams::BeamReports;
use super::detailed::{Basis, Offsets};
use super::forecast::Forecast;
use super::mcs::{averaged, mcs_for};
use super::outer_loop::OuterLoop;

/// The effective SINR that an assignment IE at rate 1/2 is given.
const ASSIGNMENT_SINR: Db = Db(6.0);
const CONTROL_BOOST_DB: std::ops::RangeInclusive<f32> = -3.0..=9.0;
/// What a missed IE and a heard one do to the margin of IEs. It settles where about 1% are missed.
const MISSED_STEP_DB: f32 = 1.0;
const HEARD_STEP_DB: f32 = -0.01;
const GREATEST_MARGIN_DB: f32 = 20.0;
/// What is assumed of a mobile that has not reported yet.
const UNKNOWN_SINR: Db = Db(-3.0);
/// The most that each of two streams is taken to have over SFBC in a partition that it was not measured in.
const UNMEASURED_OPEN_LOOP_GAIN: Db = Db(-7.0);

#[derive(Debug, Clone)]
pub(crate) struct DlAdaptation {
    /// For each partition that is reported.
    reported: [Option<Forecast>; 3],
    /// Against the last report of the shared partition.
    bands: [Db; BANDS],
    open_loop_gain: Option<Db>,
    beams: BeamReports,
    outer: OuterLoop,
    offsets: Offsets,
    /// Grows when IEs are missed.
    control_margin_db: f32,
}

impl DlAdaptation {
    pub fn new(target_error_rate: f32) -> Self {
        Self {
            reported: [None; _],
            bands: [Db(0.0); _],
            open_loop_gain: None,
            beams: BeamReports::default(),
            outer: OuterLoop::eager(target_error_rate),
            offsets: Offsets::new(target_error_rate),
            control_margin_db: 0.0,
        }
    }

    pub fn report(&mut self, partition: Partition, sinr: Db) {
        match self.reported.get_mut(partition as usize) {
            Some(Some(known)) => known.report(sinr),
            Some(unknown) => *unknown = Some(Forecast::new(sinr)),
            None => {}
        }
        self.offsets.count_report();
    }

    pub fn has_report(&self) -> bool {
        self.reported.iter().any(Option::is_some)
    }

    /// Takes in a detail of the report that has just been taken in.
    pub fn report_detail(&mut self, detail: Detail) {
        match detail {
            Detail::Bands { first, relative_db } => {
                self.bands.iter_mut().skip(first).zip(relative_db).for_each(|(known, db)| *known = Db(db));
            }
            Detail::OpenLoop(sinr_db) => self.report_open_loop(Db(sinr_db) - self.latest()),
        }
    }

    /// Takes in the answer to a poll.
    pub fn report_beams(&mut self, report: &BeamReport, antennas: u8, now: FrameCount) {
        self.beams.report(report, antennas, now);
        if let Some(long_term) = report.long_term {
            self.report_open_loop(Db(long_term.open_loop_gain_db));
        }
    }

    fn report_open_loop(&mut self, gain: Db) {
        self.open_loop_gain = Some(averaged(self.open_loop_gain, gain));
    }

    /// Takes in whether the mobile showed that it had an IE.
    pub fn observe_assignment(&mut self, heard: bool) {
        let step = if heard { HEARD_STEP_DB } else { MISSED_STEP_DB };
        self.control_margin_db = (self.control_margin_db + step).clamp(0.0, GREATEST_MARGIN_DB);
    }

    /// Takes in the answer to a first transmission, whose MCS was chosen from `basis` or the plain SINR.
    pub fn observe_burst(&mut self, basis: Option<Basis>, decoded: bool, at_limit: bool) {
        match basis {
            Some(basis) => self.offsets.observe(basis, decoded, at_limit),
            None => self.outer.observe(decoded, at_limit),
        }
    }

    /// The mobile has a periodic flow, whose packets are not to be spent on finding the limit quickly.
    pub fn calm(&mut self) {
        self.outer.calm();
        self.offsets.calm(Basis::OwnPartition);
    }

    fn reported(&self, partition: Partition) -> Db {
        let known = self.reported.get(partition as usize).copied().flatten();
        let stand_in = self.reported[Partition::Shared as usize].filter(|_| partition != Partition::Foreign);
        known.or(stand_in).map_or(UNKNOWN_SINR, |known| known.expected())
    }

    fn latest(&self) -> Db {
        self.reported[Partition::Shared as usize].map_or(UNKNOWN_SINR, |known| known.latest())
    }

    /// The SINR to expect by transmit diversity.
    pub fn sinr(&self, partition: Partition) -> Db {
        self.reported(partition)
            + match partition {
                Partition::Shared | Partition::Subbands => self.outer.offset(),
                Partition::Own => self.offsets.of(Basis::OwnPartition),
                Partition::Foreign => self.offsets.of(Basis::ForeignPartition),
            }
    }

    /// The same for what is to last, which the latest report must bear out too.
    pub fn lasting_sinr(&self, partition: Partition) -> Db {
        let known = self.reported.get(partition as usize).copied().flatten();
        self.sinr(partition) + known.map_or(Db(0.0), |known| (known.latest() - known.expected()).min(Db(0.0)))
    }

    /// The SINR to expect of each of two streams on the common ports, if the mobile has reported on them.
    pub fn open_loop_sinr(&self, partition: Partition) -> Option<Db> {
        let gain = match partition {
            Partition::Shared | Partition::Subbands => self.open_loop_gain?,
            _ => self.open_loop_gain?.min(UNMEASURED_OPEN_LOOP_GAIN),
        };
        Some(self.reported(partition) + gain + self.offsets.of(Basis::OpenLoop))
    }

    /// The SINR to expect in the relay zone, where relays' cells are silent and neighbours' beams are not.
    pub fn loan_sinr(&self) -> Db {
        self.reported(Partition::Own) + self.offsets.of(Basis::Loan)
    }

    /// The SINR to expect in one of the bands.
    pub fn band_sinr(&self, band: usize) -> Db {
        self.latest() + self.bands[band] + self.offsets.of(Basis::Bands)
    }

    /// The bits that a tone carries in the better of SFBC and two streams.
    pub fn efficiency(&self, partition: Partition) -> f32 {
        let two = self.open_loop_sinr(partition).map_or(0.0, |sinr| 2.0 * mcs_for(sinr).efficiency());
        mcs_for(self.sinr(partition)).efficiency().max(two)
    }

    /// The SINR of SFBC outside the reuse-3 partitions, before any outer loop.
    pub fn plain_sinr(&self) -> Db {
        self.reported(Partition::Shared)
    }

    /// The same for each of two streams.
    pub fn plain_open_loop_sinr(&self) -> Option<Db> {
        Some(self.plain_sinr() + self.open_loop_gain?)
    }

    /// The same for beams in each of `bands`; nothing before the first answer to a poll.
    pub fn outlooks(&self, antennas: u8, bands: &[usize], now: FrameCount) -> Vec<Outlook> {
        self.beams.outlooks(self.plain_sinr(), antennas, bands, now)
    }

    /// The factor that each [`Basis`]'s outer loop puts on an SINR.
    pub fn trust(&self) -> [f32; Basis::COUNT] {
        self.offsets.ratios()
    }

    pub fn beams(&self) -> &BeamReports {
        &self.beams
    }

    pub fn beams_mut(&mut self) -> &mut BeamReports {
        &mut self.beams
    }

    /// The power of this mobile's IEs over that of data.
    pub fn control_boost(&self) -> Db {
        let wanted_db = (ASSIGNMENT_SINR - self.reported(Partition::Shared)).0 + self.control_margin_db;
        Db(wanted_db.clamp(*CONTROL_BOOST_DB.start(), *CONTROL_BOOST_DB.end()))
    }
}

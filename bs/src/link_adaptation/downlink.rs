//! What a cell knows of one downlink, from the mobile's reports and answers.

use dot16_access::Detail;
use dot16_core::Db;
use dot16_phy::downlink::Mimo;

use super::detailed::{Basis, DetailedReports};
use super::mcs::{mcs_for, smoothed};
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

/// Which DRUs a downlink burst lies in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Partition {
    Shared,
    Own,
}

#[derive(Debug, Clone)]
pub(crate) struct DlAdaptation {
    /// For each partition.
    reported: [Option<Db>; 2],
    /// The last report of the shared partition, which its bands are measured against.
    latest: Db,
    outer: OuterLoop,
    details: DetailedReports,
    /// Grows when IEs are missed.
    control_margin_db: f32,
}

impl DlAdaptation {
    pub fn new(target_error_rate: f32) -> Self {
        Self {
            reported: [None; 2],
            latest: UNKNOWN_SINR,
            details: DetailedReports::new(target_error_rate),
            outer: OuterLoop::new(target_error_rate),
            control_margin_db: 0.0,
        }
    }

    pub fn report(&mut self, partition: Partition, sinr: Db) {
        let known = &mut self.reported[partition as usize];
        *known = Some(smoothed(*known, sinr));
        if partition == Partition::Shared {
            self.latest = sinr;
        }
    }

    pub fn has_report(&self) -> bool {
        self.reported.iter().any(Option::is_some)
    }

    pub fn report_detail(&mut self, mimo: Mimo, detail: Detail) {
        self.details.report(mimo, detail);
    }

    /// Takes in whether the mobile showed that it had an IE.
    pub fn observe_assignment(&mut self, heard: bool) {
        let step = if heard { HEARD_STEP_DB } else { MISSED_STEP_DB };
        self.control_margin_db = (self.control_margin_db + step).clamp(0.0, GREATEST_MARGIN_DB);
    }

    /// Takes in the answer to a first transmission, whose MCS was chosen from `basis` or the plain SINR.
    pub fn observe_burst(&mut self, basis: Option<Basis>, decoded: bool, at_limit: bool) {
        basis.map_or(&mut self.outer, |basis| self.details.outer(basis)).observe(decoded, at_limit);
    }

    fn reported(&self, partition: Partition) -> Db {
        let shared = self.reported[Partition::Shared as usize];
        self.reported[partition as usize].or(shared).unwrap_or(UNKNOWN_SINR)
    }

    /// The SINR to expect by transmit diversity.
    pub fn sinr(&self, partition: Partition) -> Db {
        self.reported(partition)
            + match partition {
                Partition::Shared => self.outer.offset(),
                Partition::Own => self.details.offset(Basis::OwnPartition),
            }
    }

    /// The SINR to expect in the relay zone, where relays' cells are silent and neighbours' beams are not.
    pub fn loan_sinr(&self) -> Db {
        self.reported(Partition::Own) + self.details.offset(Basis::Loan)
    }

    /// The SINR to expect in one of the bands.
    pub fn band_sinr(&self, band: usize) -> Db {
        self.latest + self.details.band(band)
    }

    /// The bits that a tone carries in the best mode that the mobile has to itself.
    pub fn efficiency(&self, partition: Partition) -> f32 {
        mcs_for(self.sinr(partition)).efficiency().max(self.details.efficiency())
    }

    pub fn details(&self) -> &DetailedReports {
        &self.details
    }

    /// The power of this mobile's IEs over that of data.
    pub fn control_boost(&self) -> Db {
        let wanted_db = (ASSIGNMENT_SINR - self.reported(Partition::Shared)).0 + self.control_margin_db;
        Db(wanted_db.clamp(*CONTROL_BOOST_DB.start(), *CONTROL_BOOST_DB.end()))
    }
}

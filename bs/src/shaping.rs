//! What a cell knows of a downlink's bands and beams, and what it has learnt of each way of using them.

use dot16_access::{Detail, Streams};
use dot16_phy::downlink::{BANDS, Beam, Mimo};

use crate::adaptation::{OuterLoop, mcs_for, smoothed};

/// Reports after which a way that has fallen out of use is trusted a step more, so that it is tried again.
const FORGIVING_REPORTS: u32 = 8;
/// About the share of a CRU's tones that dedicated pilots leave.
const PRECODED_SHARE: f32 = 0.875;

/// The report that a burst's MCS was chosen from, if not the plain SINR.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Basis {
    OwnPartition,
    Bands,
    OpenLoop,
    Streams(Streams),
}

impl Basis {
    fn index(self) -> usize {
        match self {
            Self::OwnPartition => 0,
            Self::Bands => 1,
            Self::OpenLoop => 2,
            Self::Streams(streams) => 3 + streams as usize,
        }
    }
}

/// How a burst's first transmission was fitted to the channel.
#[derive(Debug, Clone)]
pub(crate) struct Shaping {
    pub basis: Basis,
    pub beams: Vec<Beam>,
}

impl From<Basis> for Shaping {
    fn from(basis: Basis) -> Self {
        Self { basis, beams: Vec::new() }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Details {
    pub pmi: Option<u8>,
    /// Against the whole band.
    bands_db: [f32; BANDS],
    open_loop_db: Option<f32>,
    /// By [`Streams`].
    sinrs_db: [Option<f32>; 4],
    /// By [`Basis`].
    outer: [OuterLoop; 7],
    reports: u32,
}

impl Details {
    pub fn new(target_error_rate: f32) -> Self {
        let mut outer = [OuterLoop::new(target_error_rate); 7];
        // A retransmission has its tones to itself, so a failure costs as many bursts as had shared them.
        for (streams, users) in [(Streams::TwoUsers, 2.0), (Streams::FourUsers, 4.0)] {
            outer[Basis::Streams(streams).index()] = OuterLoop::new(target_error_rate / users);
        }
        Self { pmi: None, bands_db: [0.0; BANDS], open_loop_db: None, sinrs_db: [None; 4], outer, reports: 0 }
    }

    pub fn report(&mut self, mimo: Mimo, detail: Detail) {
        match detail {
            Detail::Pmi(pmi) => self.pmi = Some(pmi),
            Detail::Bands { first, relative_db } => {
                self.bands_db.iter_mut().skip(first).zip(relative_db).for_each(|(known, db)| *known = db);
            }
            Detail::Rank { streams, sinr_db } => {
                let known = self.sinrs_db[streams as usize];
                if mimo != Mimo::MultiUser {
                    self.sinrs_db = [None; 4];
                }
                self.sinrs_db[streams as usize] = Some(smoothed(known, sinr_db));
                self.forgive();
            }
            Detail::OpenLoop(sinr_db) => {
                self.open_loop_db = Some(smoothed(self.open_loop_db, sinr_db));
                if !mimo.is_precoded() {
                    self.forgive();
                }
            }
        }
    }

    /// Counts a report.
    fn forgive(&mut self) {
        self.reports += 1;
        if self.reports.is_multiple_of(FORGIVING_REPORTS) {
            self.outer.iter_mut().for_each(|outer| outer.observe(true, false));
        }
    }

    pub fn outer(&mut self, basis: Basis) -> &mut OuterLoop {
        &mut self.outer[basis.index()]
    }

    pub fn offset_db(&self, basis: Basis) -> f32 {
        self.outer[basis.index()].offset_db()
    }

    /// The SINR to expect of each stream, if the mobile has reported one.
    pub fn streams_db(&self, streams: Streams) -> Option<f32> {
        Some(self.sinrs_db[streams as usize]? + self.offset_db(Basis::Streams(streams)))
    }

    /// The same without precoding.
    pub fn open_loop_db(&self) -> Option<f32> {
        Some(self.open_loop_db? + self.offset_db(Basis::OpenLoop))
    }

    /// The bits that a tone carries in the best single-user MIMO mode, or 0 without a report on one.
    pub fn efficiency(&self) -> f32 {
        let modes = [
            (PRECODED_SHARE, self.streams_db(Streams::One)),
            (2.0 * PRECODED_SHARE, self.streams_db(Streams::Two)),
            (2.0, self.open_loop_db()),
        ];
        let bits =
            modes.into_iter().filter_map(|(streams, sinr_db)| Some(streams * mcs_for(sinr_db?).efficiency()));
        bits.fold(0.0, f32::max)
    }

    /// What to add to the reported SINR in one of the bands.
    pub fn band_db(&self, band: usize) -> f32 {
        self.bands_db[band] + self.offset_db(Basis::Bands)
    }
}

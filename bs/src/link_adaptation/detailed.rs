//! What a cell knows of a downlink's bands and beams, and what it has learnt of each way of using them.

use dot16_access::{Detail, Streams};
use dot16_core::Db;
use dot16_phy::downlink::{BANDS, Beam, Mimo};

use super::mcs::{mcs_for, smoothed};
use super::outer_loop::OuterLoop;

/// Reports after which a way that has fallen out of use is trusted a step more, so that it is tried again.
const FORGIVING_REPORTS: u32 = 8;
/// About the share of a CRU's tones that dedicated pilots leave.
const PRECODED_SHARE: f32 = 0.875;
/// How many values [`Streams`] and [`Basis`] have.
const STREAM_KINDS: usize = 4;
const BASES: usize = 4 + STREAM_KINDS;

/// The report that a burst's MCS was chosen from, if not the plain SINR.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Basis {
    OwnPartition,
    Bands,
    OpenLoop,
    /// The plain SINR, for a burst that the relay zone lends room to.
    Loan,
    Streams(Streams),
}

impl Basis {
    fn index(self) -> usize {
        match self {
            Self::OwnPartition => 0,
            Self::Bands => 1,
            Self::OpenLoop => 2,
            Self::Loan => 3,
            Self::Streams(streams) => 4 + streams as usize,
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
pub(crate) struct DetailedReports {
    pmi: Option<u8>,
    /// Against the whole band.
    bands: [Db; BANDS],
    open_loop: Option<Db>,
    streams: [Option<Db>; STREAM_KINDS],
    outer: [OuterLoop; BASES],
    reports: u32,
}

impl DetailedReports {
    pub(super) fn new(target_error_rate: f32) -> Self {
        let mut outer = [OuterLoop::new(target_error_rate); BASES];
        // A retransmission has its tones to itself, so a failure costs as many bursts as had shared them.
        for (streams, users) in [(Streams::TwoUsers, 2.0), (Streams::FourUsers, 4.0)] {
            outer[Basis::Streams(streams).index()] = OuterLoop::new(target_error_rate / users);
        }
        Self { pmi: None, bands: [Db(0.0); _], open_loop: None, streams: [None; _], outer, reports: 0 }
    }

    pub(super) fn report(&mut self, mimo: Mimo, detail: Detail) {
        match detail {
            Detail::Pmi(pmi) => self.pmi = Some(pmi),
            Detail::Bands { first, relative_db } => {
                self.bands.iter_mut().skip(first).zip(relative_db).for_each(|(known, db)| *known = Db(db));
            }
            Detail::Rank { streams, sinr_db } => {
                let known = self.streams[streams as usize];
                if mimo != Mimo::MultiUser {
                    self.streams = [None; _];
                }
                self.streams[streams as usize] = Some(smoothed(known, Db(sinr_db)));
                self.count_report();
            }
            Detail::OpenLoop(sinr_db) => {
                self.open_loop = Some(smoothed(self.open_loop, Db(sinr_db)));
                if !mimo.is_precoded() {
                    self.count_report();
                }
            }
        }
    }

    fn count_report(&mut self) {
        self.reports += 1;
        if self.reports.is_multiple_of(FORGIVING_REPORTS) {
            self.outer.iter_mut().for_each(|outer| outer.observe(true, false));
        }
    }

    pub(super) fn outer(&mut self, basis: Basis) -> &mut OuterLoop {
        &mut self.outer[basis.index()]
    }

    pub(super) fn offset(&self, basis: Basis) -> Db {
        self.outer[basis.index()].offset()
    }

    /// What to add to the reported SINR in one of the bands.
    pub(super) fn band(&self, band: usize) -> Db {
        self.bands[band] + self.offset(Basis::Bands)
    }

    /// The entry of the codebook that the mobile prefers.
    pub fn pmi(&self) -> Option<u8> {
        self.pmi
    }

    /// The SINR to expect of each stream, if the mobile has reported one.
    pub fn streams_sinr(&self, streams: Streams) -> Option<Db> {
        Some(self.streams[streams as usize]? + self.offset(Basis::Streams(streams)))
    }

    /// The same without precoding.
    pub fn open_loop_sinr(&self) -> Option<Db> {
        Some(self.open_loop? + self.offset(Basis::OpenLoop))
    }

    /// The bits that a tone carries in the best single-user MIMO mode, or 0 without a report on one.
    pub(super) fn efficiency(&self) -> f32 {
        let modes = [
            (PRECODED_SHARE, self.streams_sinr(Streams::One)),
            (2.0 * PRECODED_SHARE, self.streams_sinr(Streams::Two)),
            (2.0, self.open_loop_sinr()),
        ];
        let bits =
            modes.into_iter().filter_map(|(streams, sinr)| Some(streams * mcs_for(sinr?).efficiency()));
        bits.fold(0.0, f32::max)
    }
}

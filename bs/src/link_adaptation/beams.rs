//! What a cell that precodes knows of one mobile's beams, and when it wants to know more.

use dot16_access::BeamReport;
use dot16_core::{Db, FrameCount};
use dot16_phy::downlink::{BANDS, Bands, Beam, Outlook, PollIe, Spread};

use super::mcs::averaged;

/// By steadiness, the radians that the Doppler shift turns in a frame.
const DOPPLER: [f32; 4] = [2.0, 0.4, 0.28, 0.2];
/// A mobile that is too fast for reports on bands is precoded only if the steered beam gains this much.
const LEAST_GAIN: Db = Db(0.5);
/// Frames between polls on the long term: for a newcomer, which is one with so few answers, and after that.
const EARLY_FRAMES: u32 = 4;
const EARLY_POLLS: u32 = 4;
const LONG_TERM_FRAMES: u32 = 20;
/// Frames between polls on a band, and after a poll that the mobile had no power to answer.
const BAND_FRAMES: u32 = 2;
const UNANSWERED_FRAMES: u32 = 8;

#[derive(Debug, Clone, Copy)]
struct Band {
    beam: Beam,
    sinr: Db,
    at: FrameCount,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct BeamReports {
    spread: Spread,
    /// Of the steered beam over SFBC.
    gain: Option<Db>,
    steadiness: u8,
    bands: [Option<Band>; BANDS],
    long_term_polls: u32,
    long_term_due: FrameCount,
    bands_due: [FrameCount; BANDS],
    /// Polls on bands in a row that have brought none.
    unanswered: u32,
    /// This frame's poll.
    awaited: Option<PollIe>,
}

impl BeamReports {
    /// The frames by which a poll on the long term is overdue, if it is due.
    pub fn long_term_overdue(&self, now: FrameCount) -> Option<u32> {
        now.0.checked_sub(self.long_term_due.0)
    }

    /// The same for a band. Bands are not worth asking for at speed, or where there is only one path.
    pub fn band_overdue(&self, band: usize, now: FrameCount) -> Option<u32> {
        now.0.checked_sub(self.bands_due[band].0).filter(|_| self.steadiness > 0 && !self.spread.is_narrow())
    }

    pub fn is_narrow(&self) -> bool {
        self.spread.is_narrow()
    }

    pub fn poll(&mut self, poll: PollIe, now: FrameCount) {
        if poll.long_term {
            self.long_term_polls += 1;
            let is_new = self.long_term_polls < EARLY_POLLS;
            self.long_term_due = FrameCount(now.0 + if is_new { EARLY_FRAMES } else { LONG_TERM_FRAMES });
        }
        let wait = BAND_FRAMES + UNANSWERED_FRAMES * self.unanswered.saturating_sub(1).min(UNANSWERED_FRAMES);
        poll.bands.iter().for_each(|band| self.bands_due[band] = FrameCount(now.0 + wait));
        self.unanswered += u32::from(poll.bands != Bands(0));
        self.awaited = Some(poll);
    }

    /// This frame's poll, once.
    pub fn take_awaited(&mut self) -> Option<PollIe> {
        self.awaited.take()
    }

    pub(super) fn report(&mut self, report: &BeamReport, antennas: u8, now: FrameCount) {
        self.spread = report.spread;
        if let Some(long_term) = report.long_term {
            self.gain = Some(averaged(self.gain, Db(long_term.beam_gain_db)));
            self.steadiness = long_term.steadiness;
        }
        for heard in &report.bands {
            let beam = report.spread.beam(antennas, heard.pmi);
            self.bands[heard.band] = Some(Band { beam, sinr: Db(heard.sinr_db), at: now });
            self.unanswered = 0;
        }
    }

    /// What to expect in each of `bands` of a mobile that has `plain` by SFBC; nothing before its first report,
    /// or if no beam can follow it.
    pub(super) fn outlooks(&self, plain: Db, antennas: u8, bands: &[usize], now: FrameCount) -> Vec<Outlook> {
        let is_useful = |gain: &Db| self.steadiness > 0 || *gain > LEAST_GAIN;
        let Some(gain) = self.gain.filter(is_useful) else { return Vec::new() };
        let usual = Outlook::new(antennas, self.spread, (plain + gain).ratio());
        let in_band = |&band: &usize| {
            let known = self.bands[band].map(|known| {
                let turned = DOPPLER[usize::from(self.steadiness)] * now.since(known.at) as f32;
                (known, (-turned * turned / 2.0).exp())
            });
            match known.filter(|(_, freshness)| *freshness > 0.1) {
                Some((known, freshness)) => usual.with_report(&known.beam, known.sinr.ratio(), freshness),
                None => usual.clone(),
            }
        };
        bands.iter().map(in_band).collect()
    }
}

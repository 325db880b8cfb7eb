//! What a mobile says of its beams when a cell that precodes polls it, in words of six bits.

use dot16_dsp::{Iq, to_db};
use dot16_phy::downlink::{PollIe, Receiver, Sounding, Spread};

/// A value in even steps: its lowest, its step and its bits.
#[derive(Clone, Copy)]
struct Scale(f32, f32, u8);

/// The SINR of the steered beam and that of two streams, over the SINR of SFBC. Then the mean SINR of the bands.
const BEAM_GAIN_DB: Scale = Scale(-4.0, 0.5, 5);
const OPEN_LOOP_GAIN_DB: Scale = Scale(-24.0, 1.0, 5);
const REFERENCE_DB: Scale = Scale(-6.0, 0.6, 6);
/// A band against that mean, with two antennas and with more, whose PMI takes a bit more.
const PORT_LEVELS_DB: [f32; 8] = [-6.5, -3.5, -1.5, 0.0, 1.2, 2.4, 3.6, 5.0];
const ARRAY_LEVELS_DB: [f32; 4] = [-3.0, -0.3, 1.5, 3.3];
/// The [`Sounding::likeness`] of one frame and the next at which each steadiness above 0 begins.
const STEADY: [f32; 3] = [0.66, 0.8, 0.92];
/// What a measurement counts for in the mobile's means.
const WEIGHT: f32 = 0.3;

impl Scale {
    fn code(self, value: f32) -> u8 {
        (((value - self.0) / self.1).round() as u8).min((1 << self.2) - 1)
    }

    fn value(self, code: u8) -> f32 {
        self.0 + self.1 * f32::from(code)
    }
}

fn levels_db(antennas: u8) -> &'static [f32] {
    if antennas == 2 { &PORT_LEVELS_DB } else { &ARRAY_LEVELS_DB }
}

/// What changes slowly.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LongTerm {
    /// What the beam that points at the mobile gains over SFBC.
    pub beam_gain_db: f32,
    /// The same for each of two streams on the common ports.
    pub open_loop_gain_db: f32,
    /// How long the channel lasts: 0 for under a frame, up to 3 at walking speed.
    pub steadiness: u8,
}

/// The best beam in one band.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct BandBeam {
    /// The band.
    pub band: usize,
    /// The entry of its codebook.
    pub pmi: u8,
    /// The effective SINR with that beam alone.
    pub sinr_db: f32,
}

/// As much of the answer to a poll as was heard.
#[derive(Debug, Clone, PartialEq)]
pub struct BeamReport {
    /// It also chooses the bands' codebook.
    pub spread: Spread,
    /// If the poll asked for it.
    pub long_term: Option<LongTerm>,
    /// Those that the poll asked for.
    pub bands: Vec<BandBeam>,
}

impl BeamReport {
    /// The words that answer `poll`.
    pub fn words(poll: &PollIe) -> usize {
        let bands = poll.bands.iter().count();
        1 + 2 * usize::from(poll.long_term) + usize::from(bands > 0) + bands
    }

    /// Reads those words, of which any may be missing. Without the first the rest mean nothing.
    pub fn read(poll: &PollIe, antennas: u8, mut words: impl Iterator<Item = Option<u8>>) -> Option<Self> {
        let mut next = || words.next().flatten();
        let spread = Spread(next()?);
        let long_term = poll.long_term.then(|| [next(), next()]).and_then(|[beam, open]| {
            Some(LongTerm {
                beam_gain_db: BEAM_GAIN_DB.value(beam? >> 1),
                open_loop_gain_db: OPEN_LOOP_GAIN_DB.value(open? >> 1),
                steadiness: (beam? & 1) << 1 | open? & 1,
            })
        });
        let (reference, pmis) = (next(), Spread::pmis(antennas));
        let band = |band| {
            let word = next()?;
            let sinr_db =
                REFERENCE_DB.value(reference?) + levels_db(antennas).get(usize::from(word / pmis))?;
            Some(BandBeam { band, pmi: word % pmis, sinr_db })
        };
        Some(Self { spread, long_term, bands: poll.bands.iter().filter_map(band).collect() })
    }

    fn to_words(&self, antennas: u8) -> Vec<u8> {
        let mut words = vec![self.spread.0];
        if let Some(LongTerm { beam_gain_db, open_loop_gain_db, steadiness }) = self.long_term {
            words.push(BEAM_GAIN_DB.code(beam_gain_db) << 1 | steadiness >> 1);
            words.push(OPEN_LOOP_GAIN_DB.code(open_loop_gain_db) << 1 | steadiness & 1);
        }
        if !self.bands.is_empty() {
            let mean_db = self.bands.iter().map(|band| band.sinr_db).sum::<f32>() / self.bands.len() as f32;
            let reference = REFERENCE_DB.code(mean_db);
            words.push(reference);
            words.extend(self.bands.iter().map(|band| {
                let twice_db = 2.0 * (band.sinr_db - REFERENCE_DB.value(reference));
                let level =
                    levels_db(antennas).windows(2).filter(|pair| twice_db > pair[0] + pair[1]).count();
                level as u8 * Spread::pmis(antennas) + band.pmi
            }));
        }
        words
    }
}

/// The mobile's side: it measures only when it is polled, and in the frame after a poll on the long term.
#[derive(Debug, Default)]
pub struct BeamMeter {
    correlation: Option<Iq>,
    likeness: Option<f32>,
    /// What the last frame showed, and its number.
    earlier: Option<(Sounding, u32)>,
}

impl BeamMeter {
    /// Takes in the frame that `receiver` has just loaded.
    pub fn follow(&mut self, receiver: &Receiver, frame: u32) {
        if let Some((earlier, _)) = self.earlier.take().filter(|(_, then)| then + 1 == frame)
            && let Some(now) =
                receiver.sound().map(|now| now.likeness(&earlier)).filter(|now| now.is_finite())
        {
            self.likeness = Some(self.likeness.map_or(now, |known| known + WEIGHT * (now - known)));
        }
    }

    /// The words that answer `poll`, from the loaded frame. `whole_db` is the SINR that the mobile would report.
    pub fn answer(&mut self, poll: &PollIe, receiver: &Receiver, frame: u32, whole_db: f32) -> Vec<u8> {
        let Some(sounding) = receiver.sound().filter(|sounding| sounding.correlation().is_finite()) else {
            return Vec::new();
        };
        let (antennas, now) = (receiver.layout().info().antennas, sounding.correlation());
        let spread = Spread::nearest(
            *self.correlation.insert(self.correlation.map_or(now, |known| known + (now - known) * WEIGHT)),
        );
        let long_term = poll.long_term.then(|| LongTerm {
            beam_gain_db: to_db(sounding.sinr(&spread.steered(antennas))) - whole_db,
            open_loop_gain_db: to_db(receiver.multiplexed_sinr()) - whole_db,
            steadiness: STEADY.iter().filter(|least| self.likeness > Some(**least)).count() as u8,
        });
        let codebook = sounding.codebook(spread);
        let band = |band| {
            let (pmi, sinr) = sounding.best(&codebook, band);
            BandBeam { band, pmi, sinr_db: to_db(sinr).max(REFERENCE_DB.0 + PORT_LEVELS_DB[0]) }
        };
        let report = BeamReport { spread, long_term, bands: poll.bands.iter().map(band).collect() };
        self.earlier = poll.long_term.then_some((sounding, frame));
        report.to_words(antennas)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lost_word_takes_only_what_rests_on_it() {
        let band = |band, pmi, sinr_db| BandBeam { band, pmi, sinr_db };
        let long_term = Some(LongTerm { beam_gain_db: 4.5, open_loop_gain_db: -7.0, steadiness: 2 });
        let sent =
            BeamReport { spread: Spread(41), long_term, bands: vec![band(2, 13, 9.0), band(9, 6, 15.0)] };
        let poll = PollIe { place: 0, long_term: true, bands: [2, 9].into_iter().collect() };
        let words = sent.to_words(4);
        assert!(words.len() == BeamReport::words(&poll) && words.iter().all(|word| *word < 64));
        let without = |lost| {
            BeamReport::read(&poll, 4, (0..).zip(&words).map(|(at, word)| (at != lost).then_some(*word)))
        };
        let whole = without(9).unwrap();
        assert_eq!((whole.spread, whole.long_term), (sent.spread, long_term));
        assert!(
            whole
                .bands
                .iter()
                .zip(&sent.bands)
                .all(|(a, b)| a.pmi == b.pmi && (a.sinr_db - b.sinr_db).abs() < 0.5)
        );
        assert_eq!(without(0), None);
        assert_eq!(without(2), Some(BeamReport { long_term: None, ..whole.clone() }));
        assert_eq!(without(3).unwrap().bands, []);
        assert_eq!(without(4).unwrap().bands, whole.bands[1..]);
    }
}

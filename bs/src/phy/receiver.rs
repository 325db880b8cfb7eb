//! Reads a frame's uplink: acknowledgements, bursts, reports and codes.

use std::ops::Range;

use dot16_access::{Air, BeamReport, CodeUse, Detail, Placement, Report};
use dot16_core::{Db, Dbm};
use dot16_dsp::{Iq, IqBlock, Sample};
use dot16_fec::{BurstDecoder, SoftBurst, SubPacket};
use dot16_phy::downlink::PollIe;
use dot16_phy::numerology::UL_SYMBOLS;
use dot16_phy::ofdm::{Grid, Ofdm};
use dot16_phy::uplink::ranging::{Detection, Detector, Group};
use dot16_phy::uplink::{self, Ack, BurstReceiver, LRU_DATA_TONES};

use crate::frame::Frame;
use crate::harq::downlink::AckChannel;
use crate::harq::uplink::Heard;
use crate::mobiles::Feedback;

/// The most by which the noise on every control tile is taken to exceed the thermal noise.
const CONTROL_NOISE_RISE: Db = Db(3.0);
/// An LRU's SINR is the mean of tones so far apart.
const SINR_STEP: usize = 7;

/// A CDMA code, and how far off it was.
pub(crate) struct HeardCode {
    pub used: CodeUse,
    pub group: Group,
    /// Per tone and antenna, over the thermal noise.
    pub level: Db,
    /// Against what is left on a tone once every code is taken out.
    pub snr: Db,
    /// How late its first path came, in samples.
    pub delay: f32,
    /// How far above the cell's carrier it came.
    pub frequency_hz: f32,
}

/// Equalised symbols, each with its SINR.
#[derive(Default)]
struct Equalised {
    symbols: Vec<Iq>,
    snr: Vec<f32>,
}

pub(crate) struct UplinkReceiver {
    /// The latest frame's uplink, until it has been heard.
    awaited: Option<Range<Sample>>,
    heard: Vec<IqBlock>,
    ofdm: Ofdm,
    /// For each subframe and antenna.
    grids: Vec<Vec<Grid>>,
    /// The noise and interference in each subframe.
    noise: Vec<f32>,
    bursts: BurstReceiver,
    decoder: BurstDecoder,
    detector: Detector,
    equalised: Equalised,
}

impl UplinkReceiver {
    pub fn new(air: &Air) -> Self {
        let info = air.dl.info();
        let grid = Grid::new(UL_SYMBOLS, info.numerology.bandwidth.tones());
        Self {
            awaited: None,
            heard: Vec::new(),
            ofdm: Ofdm::new(info.numerology),
            grids: vec![vec![grid; info.antennas.into()]; air.ul.subframes().end],
            noise: Vec::new(),
            bursts: BurstReceiver::new(),
            decoder: BurstDecoder::new(),
            detector: Detector::new(&air.ul),
            equalised: Equalised::default(),
        }
    }

    /// Awaits the uplink of the frame that begins at `start`.
    pub fn expect(&mut self, air: &Air, start: Sample) {
        let at = |subframe| start + air.ul.numerology().ul_start(subframe) as Sample;
        self.awaited = Some(at(0)..at(air.ul.subframes().end));
    }

    /// When it must listen, if that begins before `end`.
    pub fn window(&self, end: Sample) -> Option<Range<Sample>> {
        self.awaited.clone().filter(|uplink| uplink.start < end)
    }

    /// Takes in samples, and says whether they complete an uplink, which can then be read.
    pub fn hear(&mut self, air: &Air, heard: Vec<IqBlock>, now: Sample) -> bool {
        self.heard.extend(heard);
        let Some(uplink) = self.awaited.take_if(|uplink| uplink.end <= now) else { return false };
        let numerology = air.ul.numerology();
        // Ranging aims the first path at the end of the prefix, and may miss by a little.
        let early = numerology.cp_len() / 4;
        self.noise.clear();
        for (subframe, grids) in self.grids.iter_mut().enumerate() {
            for (antenna, grid) in grids.iter_mut().enumerate() {
                for symbol in 0..UL_SYMBOLS {
                    let at =
                        uplink.start + ((subframe * UL_SYMBOLS + symbol) * numerology.symbol_len()) as Sample;
                    self.ofdm.demodulate(&self.heard, antenna, at, early, grid.symbol_mut(symbol));
                }
            }
            // The neighbours' bursts say little about the control tiles, each of which shows its own interference.
            let most = (Dbm(air.profile.noise_dbm.into()) + CONTROL_NOISE_RISE).milliwatts();
            self.noise.push(air.ul.noise_floor(grids, subframe).min(most));
        }
        self.heard.clear();
        true
    }

    pub fn ack(&self, air: &Air, channel: AckChannel) -> Ack {
        air.ul.read_ack(&self.grids[channel.subframe], channel.index.into(), self.noise[channel.subframe])
    }

    /// Adds a transmission to its soft buffer and tries to decode that. `None` if nothing was sent.
    pub fn burst(
        &mut self,
        air: &Air,
        placement: &Placement,
        sub_packet: SubPacket,
        soft: &mut SoftBurst,
    ) -> Option<Heard> {
        let Equalised { symbols, snr } = &mut self.equalised;
        let (subframes, lrus) = (placement.subframes.clone(), placement.node.range());
        let measured = self.bursts.read_long(
            &air.ul,
            &self.grids[subframes.clone()],
            subframes.start,
            lrus,
            symbols,
            snr,
        );
        // A few weak pilots can pass for silence where combining is needed most, and silence adds next to nothing.
        soft.combine(sub_packet, symbols, snr);
        let payload = self.decoder.decode(soft);
        let sinr_in = |lru: usize| {
            let parts = snr.chunks_exact(LRU_DATA_TONES).skip(lru).step_by(placement.lrus());
            let sum: f32 = parts.flat_map(|part| part.iter().step_by(SINR_STEP)).sum();
            Db::from_ratio(sum / (subframes.len() * LRU_DATA_TONES.div_ceil(SINR_STEP)) as f32)
        };
        (measured.present || payload.is_some()).then(|| Heard {
            level: level(air, measured.signal),
            sinr: Db::from_ratio(measured.sinr),
            by_lru: (0..placement.lrus()).map(sinr_in).collect(),
            payload,
        })
    }

    /// What came on the fast-feedback channels of `slot`.
    pub fn feedback(&self, frame: Frame, slot: u16) -> Feedback {
        let (air, number) = (frame.air, frame.number().get());
        let read = |place| self.word(air, place);
        let detail = |(word, place)| match read(place) {
            Some(heard) => Some(Detail::from_bits(air.dl.info(), word, heard.value)),
            None => Detail::missing(air.dl.info(), word),
        };
        let report = air.feedback.channel(slot, number).and_then(read);
        Feedback {
            details: air.feedback.detail_channels(slot, number).enumerate().filter_map(detail).collect(),
            report: report.map(|heard| Report::from_bits(heard.value)),
            level: report.map(|heard| level(air, heard.signal)),
        }
    }

    /// The answer to a poll on beams.
    pub fn beams(&self, air: &Air, poll: &PollIe) -> Option<BeamReport> {
        let places = (usize::from(poll.place)..).take(BeamReport::words(poll));
        BeamReport::read(
            poll,
            air.dl.info().antennas,
            places.map(|place| Some(self.word(air, air.polled_channel(place)?)?.value)),
        )
    }

    fn word(&self, air: &Air, (subframe, channel): (usize, usize)) -> Option<uplink::Feedback> {
        air.ul.read_feedback(&self.grids[subframe], channel, self.noise[subframe])
    }

    pub fn codes(&mut self, frame: Frame) -> Vec<HeardCode> {
        let number = frame.number().get();
        let describe = |detection: Detection| HeardCode {
            used: CodeUse { code: detection.code, opportunity: detection.opportunity.index(), frame: number },
            group: detection.group,
            level: level(frame.air, detection.signal),
            snr: Db::from_ratio(detection.snr),
            delay: detection.delay,
            frequency_hz: detection.frequency_hz,
        };
        self.detector.detect(number, &self.grids).into_iter().map(describe).collect()
    }
}

/// A power per tone, over the thermal noise that the DCD gives.
fn level(air: &Air, milliwatts: f32) -> Db {
    Dbm::from_milliwatts(milliwatts) - Dbm(air.profile.noise_dbm.into())
}

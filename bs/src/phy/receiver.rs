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
use dot16_phy::uplink::{Ack, BurstReceiver};

use crate::frame::Frame;
use crate::harq::downlink::AckChannel;
use crate::harq::uplink::Heard;
use crate::mobiles::Feedback;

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
    /// A burst, and its part in a later subframe.
    whole: Equalised,
    part: Equalised,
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
            whole: Equalised::default(),
            part: Equalised::default(),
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
            self.noise.push(air.ul.noise_floor(grids, subframe));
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
        let share = 1.0 / placement.subframes.len() as f32;
        let (mut is_present, mut signal, mut sinr) = (false, 0.0, 0.0);
        self.whole.symbols.clear();
        self.whole.snr.clear();
        for subframe in placement.subframes.clone() {
            let Equalised { symbols, snr } = &mut self.part;
            let part = self.bursts.read(
                &air.ul,
                &self.grids[subframe],
                subframe,
                placement.node.range(),
                symbols,
                snr,
            );
            if subframe == placement.subframes.start {
                std::mem::swap(&mut self.whole, &mut self.part);
            } else {
                self.whole.symbols.append(symbols);
                self.whole.snr.append(snr);
            }
            is_present |= part.present;
            signal += part.signal * share;
            sinr += part.sinr * share;
        }
        // A few weak pilots can pass for silence where combining is needed most, and silence adds next to nothing.
        soft.combine(sub_packet, &self.whole.symbols, &self.whole.snr);
        let payload = self.decoder.decode(soft);
        (is_present || payload.is_some()).then(|| Heard {
            level: level(air, signal),
            sinr: Db::from_ratio(sinr),
            payload,
        })
    }

    /// What came on the fast-feedback channels of `slot`.
    pub fn feedback(&self, frame: Frame, slot: u16) -> Feedback {
        let (air, number) = (frame.air, frame.number().get());
        let read = |place| self.word(air, place);
        let detail = |(word, place)| match read(place) {
            Some(bits) => Some(Detail::from_bits(air.dl.info(), word, bits)),
            None => Detail::missing(air.dl.info(), word),
        };
        Feedback {
            details: air.feedback.detail_channels(slot, number).enumerate().filter_map(detail).collect(),
            report: air.feedback.channel(slot, number).and_then(read).map(Report::from_bits),
        }
    }

    /// The answer to a poll on beams.
    pub fn beams(&self, air: &Air, poll: &PollIe) -> Option<BeamReport> {
        let places = (usize::from(poll.place)..).take(BeamReport::words(poll));
        BeamReport::read(
            poll,
            air.dl.info().antennas,
            places.map(|place| self.word(air, air.polled_channel(place)?)),
        )
    }

    fn word(&self, air: &Air, (subframe, channel): (usize, usize)) -> Option<u8> {
        air.ul.read_feedback(&self.grids[subframe], channel, self.noise[subframe]).map(|word| word.value)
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

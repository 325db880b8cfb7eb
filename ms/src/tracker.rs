//! Follows one cell's frames in time and frequency, and reads what is addressed to no mobile by name.

use dot16_access::{Placement, frame_number};
use dot16_core::Window;
use dot16_dsp::{Iq, IqBlock, Sample};
use dot16_fec::{BurstDecoder, BurstSize, Mcs, SoftBurst, SubPacket};
use dot16_mac::{Cid, Item, Message, parse_burst};
use dot16_phy::acquire::Lock;
use dot16_phy::downlink::{DlIe, Layout, Pbch, Reading, Receiver};
use dot16_phy::numerology::{Numerology, SUPERFRAME};

/// The loops' gains once they have settled. Before that they take running means.
const TIMING_GAIN: f32 = 0.1;
const FREQUENCY_GAIN: f32 = 0.2;
const LEVEL_GAIN: f32 = 0.25;
/// The cell is lost after so many frames without its pilots, or so many superframes without its PBCH.
const ABSENT_FRAMES: u32 = 10;
const FAILED_BCHS: u32 = 8;

/// What a frame's PBCH said.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Bch {
    Confirmed,
    Failed,
    Changed,
}

pub(crate) struct Tracker {
    pub receiver: Receiver,
    pub carrier_hz: f64,
    /// The cell is heard when the radio is tuned to the carrier plus this.
    pub offset_hz: f64,
    /// The number of the frame that is awaited or has just been loaded, and its start.
    pub frame: u32,
    pub start: Sample,
    /// Samples that the frames' start has moved in all.
    pub drift: Sample,
    /// The recent power per tone and antenna.
    pub signal: f32,
    /// Frames in a row without the cell's pilots.
    pub absent: u32,
    failed_bchs: u32,
    /// What the timing loop has gathered towards the next whole sample.
    slip: f32,
    tracked: f32,
    decoder: BurstDecoder,
    /// The last burst's symbols, and their SINRs.
    pub symbols: Vec<Iq>,
    snr: Vec<f32>,
}

impl Tracker {
    pub fn new(layout: Layout, carrier_hz: f64, offset_hz: f64, frame: u32, start: Sample) -> Self {
        Self {
            receiver: Receiver::new(layout),
            carrier_hz,
            offset_hz,
            frame,
            start,
            drift: 0,
            signal: 0.0,
            absent: 0,
            failed_bchs: 0,
            slip: 0.0,
            tracked: 0.0,
            decoder: BurstDecoder::new(),
            symbols: Vec::new(),
            snr: Vec::new(),
        }
    }

    pub fn locked(lock: &Lock, carrier_hz: f64) -> Self {
        let layout = Layout::new(lock.info);
        Self {
            signal: lock.signal,
            tracked: 1.0,
            ..Self::new(layout, carrier_hz, lock.offset_hz, lock.frame, lock.frame_start)
        }
    }

    pub fn layout(&self) -> &Layout {
        self.receiver.layout()
    }

    pub fn numerology(&self) -> Numerology {
        self.layout().info().numerology
    }

    /// What the radio is tuned to for the cell, or for another carrier.
    pub fn tuning_hz(&self, carrier_hz: f64) -> f64 {
        carrier_hz * (1.0 + self.offset_hz / self.carrier_hz)
    }

    /// When the awaited frame's downlink has been heard.
    pub fn end(&self) -> Sample {
        self.start + (self.layout().symbols() * self.numerology().symbol_len()) as Sample
    }

    pub fn window(&self) -> Window {
        Window { frequency_hz: self.tuning_hz(self.carrier_hz), span: self.start..self.end() }
    }

    pub fn advance(&mut self, frames: u32) {
        self.frame = frame_number(self.frame + frames);
        self.start += Sample::from(frames) * self.numerology().bandwidth.frame_len() as Sample;
    }

    /// Awaits the first frame that begins at `now` or later.
    pub fn skip_to(&mut self, now: Sample) {
        let frame_len = self.numerology().bandwidth.frame_len() as Sample;
        let frames = -(self.start - now).div_euclid(frame_len);
        self.frame = frame_number(self.frame.wrapping_add_signed(frames as i32));
        self.start += frames * frame_len;
    }

    /// Demodulates the awaited frame, and corrects the timing and the tuning by it.
    pub fn load(&mut self, heard: &[IqBlock]) -> Reading {
        let reading = self.receiver.load(heard, self.start, self.frame);
        self.absent = if reading.present { 0 } else { self.absent + 1 };
        if reading.present {
            self.tracked += 1.0;
            let gain = |settled: f32| settled.max(1.0 / self.tracked);
            self.offset_hz += f64::from(gain(FREQUENCY_GAIN) * reading.frequency_error_hz);
            self.signal += gain(LEVEL_GAIN) * (reading.signal - self.signal);
            self.slip += gain(TIMING_GAIN) * reading.timing_error;
            let whole = self.slip.trunc();
            (self.slip, self.start, self.drift) =
                (self.slip - whole, self.start + whole as Sample, self.drift + whole as Sample);
        }
        reading
    }

    /// Reads the loaded frame's PBCH, if it has one.
    pub fn check_bch(&mut self) -> Option<Bch> {
        self.frame.is_multiple_of(SUPERFRAME).then(|| {
            let expected = Pbch::parse(&self.layout().info().pbch(self.frame));
            let read = self.receiver.read_pbch();
            self.failed_bchs = if read == expected { 0 } else { self.failed_bchs + 1 };
            match read {
                _ if read == expected => Bch::Confirmed,
                Some(pbch) if pbch.cell_id == self.layout().info().cell_id => Bch::Changed,
                _ => Bch::Failed,
            }
        })
    }

    /// Why the cell can no longer be followed, if so.
    pub fn loss(&self) -> Option<&'static str> {
        let absent = (self.absent >= ABSENT_FRAMES).then_some("its cell is no longer heard");
        absent.or((self.failed_bchs >= FAILED_BCHS).then_some("its cell's BCH no longer decodes"))
    }

    /// Adds a transmission in the loaded frame to what is known of its burst, and tries to decode that.
    pub fn decode(
        &mut self,
        placement: &Placement,
        sub_packet: SubPacket,
        soft: &mut SoftBurst,
    ) -> Option<Vec<u8>> {
        let mut subframes = placement.dl_subframes(self.receiver.layout());
        let equalise = |subframe, symbols: &mut _, snr: &mut _| match (placement.mimo, placement.bands) {
            (Some(mode), _) => self.receiver.equalise_mimo(subframe, placement.node, mode, symbols, snr),
            (_, Some(bands)) => self.receiver.equalise_bands(subframe, bands, symbols, snr),
            _ => self.receiver.equalise(subframe, placement.node, symbols, snr),
        };
        equalise(subframes.next()?, &mut self.symbols, &mut self.snr);
        let (mut symbols, mut snr) = (Vec::new(), Vec::new());
        for subframe in subframes {
            equalise(subframe, &mut symbols, &mut snr);
            self.symbols.append(&mut symbols);
            self.snr.append(&mut snr);
        }
        soft.combine(sub_packet, &self.symbols, &self.snr);
        self.decoder.decode(soft)
    }

    /// The messages of a burst without HARQ, whose IE was found in `subframe`.
    pub fn read_announcement(&mut self, subframe: usize, ie: &DlIe) -> Vec<(Cid, Message)> {
        let mut read = || {
            let (placement, mcs) = (Placement::downlink(self.layout(), subframe, ie)?, Mcs::new(ie.mcs)?);
            let mut soft = SoftBurst::new(BurstSize::new(mcs, placement.dl_tones(self.layout()))?);
            self.decode(&placement, SubPacket::first(mcs), &mut soft)
        };
        let message = |item| match item {
            Item::Pdu(pdu) => Some((pdu.cid, Message::decode(pdu.whole()?).ok()?)),
            Item::Request(_) => None,
        };
        parse_burst(&read().unwrap_or_default()).flatten().filter_map(message).collect()
    }

    /// The loaded frame's broadcast messages.
    pub fn read_broadcasts(&mut self) -> Vec<(Cid, Message)> {
        let mut messages = Vec::new();
        for subframe in 0..self.layout().subframes() {
            for (_, ie) in self.receiver.assignments(subframe, None, &[dot16_access::BROADCAST]) {
                if let dot16_phy::downlink::Ie::Dl(ie) = ie {
                    messages.extend(self.read_announcement(subframe, &ie));
                }
            }
        }
        messages
    }
}

//! Demodulates one cell's frames, and decodes what it is asked for.

use dot16_access::{BROADCAST, BeamMeter, Detail, GROUP_MASK, Placement, Report};
use dot16_core::Db;
use dot16_dsp::{Iq, IqBlock, Sample, to_db};
use dot16_fec::{BurstDecoder, BurstSize, Mcs, SoftBurst, SubPacket};
use dot16_mac::{Cid, Item, Message, parse_burst};
use dot16_phy::aas::Loan;
use dot16_phy::acquire::Lock;
use dot16_phy::downlink::{DlIe, GroupIe, Ie, Layout, Pbch, PollIe, Reading, Receiver};
use dot16_phy::numerology::SUPERFRAME;
use dot16_phy::sync::{Meter, Sighting};

use crate::link_end::LinkEnd;
use crate::service::Reception;
use crate::sync::Tracker;

/// The cell is lost after so many frames without its pilots, or so many superframes without its PBCH.
const ABSENT_FRAMES: u32 = 10;
const FAILED_BCHS: u32 = 8;
/// After so many of either the mobile counts as without service, though it still holds on.
const OUTAGE_FRAMES: u32 = 4;
const OUTAGE_BCHS: u32 = 3;

/// What a frame's PBCH said.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Bch {
    Confirmed,
    Failed,
    Changed,
}

pub(crate) struct CellReceiver {
    tracker: Tracker,
    receiver: Receiver,
    /// Made for the first burst that is lent.
    loan: Option<Box<Loan>>,
    /// The samples of the awaited frame so far.
    heard: Vec<IqBlock>,
    failed_bchs: u32,
    /// Those of them that have failed since it last read an assignment.
    unconfirmed_bchs: u32,
    beams: BeamMeter,
    /// The SINR that the loaded frame would be reported with.
    whole: Db,
    /// The answer to the loaded frame's poll: each word's place among the fast-feedback channels, and its bits.
    polled: Vec<(usize, u8)>,
    decoder: BurstDecoder,
    /// The last burst's symbols, and their SINRs.
    symbols: Vec<Iq>,
    snr: Vec<f32>,
}

impl CellReceiver {
    pub fn new(layout: Layout, tracker: Tracker) -> Self {
        Self {
            tracker,
            receiver: Receiver::new(layout),
            loan: None,
            heard: Vec::new(),
            failed_bchs: 0,
            unconfirmed_bchs: 0,
            beams: BeamMeter::default(),
            whole: Db(0.0),
            polled: Vec::new(),
            decoder: BurstDecoder::new(),
            symbols: Vec::new(),
            snr: Vec::new(),
        }
    }

    /// Goes on from an acquisition, with the first frame that begins at `now` or later.
    pub fn locked(lock: &Lock, carrier_hz: f64, now: Sample) -> Self {
        let layout = Layout::new(lock.info);
        let mut tracker = Tracker::locked(&layout, lock, carrier_hz);
        tracker.skip_to(now);
        Self::new(layout, tracker)
    }

    pub fn tracker(&self) -> &Tracker {
        &self.tracker
    }

    /// It has read an assignment of its own, so the cell is heard whatever became of the BCH.
    pub fn confirm(&mut self) {
        self.unconfirmed_bchs = 0;
    }

    pub fn reception(&self) -> Reception {
        match (self.tracker.absent_frames(), self.unconfirmed_bchs) {
            (0, 0) => Reception::Good,
            (..OUTAGE_FRAMES, ..OUTAGE_BCHS) => Reception::Doubtful,
            _ => Reception::Lost,
        }
    }

    pub fn layout(&self) -> &Layout {
        self.receiver.layout()
    }

    /// Keeps samples of the awaited frame.
    pub fn hear(&mut self, heard: impl IntoIterator<Item = IqBlock>) {
        self.heard.extend(heard);
    }

    pub fn heard(&self) -> &[IqBlock] {
        &self.heard
    }

    /// Awaits a later frame.
    pub fn advance(&mut self, frames: u32) {
        self.heard.clear();
        self.polled.clear();
        self.receiver.unload();
        self.tracker.advance(frames);
    }

    /// Awaits the first frame that begins at `now` or later.
    pub fn skip_to(&mut self, now: Sample) {
        self.heard.clear();
        self.polled.clear();
        self.tracker.skip_to(now);
    }

    /// Demodulates the awaited frame, and corrects the timing and the tuning by it.
    pub fn load(&mut self) -> Reading {
        let reading = self.receiver.load(&self.heard, self.tracker.start(), self.tracker.frame().get());
        self.tracker.correct(&reading);
        self.whole = Db(Report::rounded(to_db(reading.effective_sinr)));
        self.beams.follow(&self.receiver, self.tracker.frame().get());
        reading
    }

    /// Reads the loaded frame's PBCH, if it has one.
    pub fn check_bch(&mut self) -> Option<Bch> {
        let frame = self.tracker.frame().get();
        if !frame.is_multiple_of(SUPERFRAME) {
            return None;
        }
        let expected = Pbch::parse(&self.layout().info().pbch(frame));
        let read = self.receiver.read_pbch();
        self.failed_bchs = if read == expected { 0 } else { self.failed_bchs + 1 };
        self.unconfirmed_bchs = self.failed_bchs.min(self.unconfirmed_bchs + 1);
        Some(match read {
            _ if read == expected => Bch::Confirmed,
            Some(pbch) if pbch.cell_id == self.layout().info().cell_id => Bch::Changed,
            _ => Bch::Failed,
        })
    }

    /// Fails if the cell can no longer be followed.
    pub fn check_presence(&self) -> Result<(), LinkEnd> {
        if self.tracker.absent_frames() >= ABSENT_FRAMES {
            Err(LinkEnd::CellNotHeard)
        } else if self.failed_bchs >= FAILED_BCHS {
            Err(LinkEnd::BchLost)
        } else {
            Ok(())
        }
    }

    /// The IEs in a subframe's USCCH that have the mobile's `own` mask or a `common` one, each with its mask.
    pub fn assignments(&mut self, subframe: usize, own: Option<u16>, common: &[u16]) -> Vec<(u16, Ie)> {
        self.receiver.assignments(subframe, own, common)
    }

    /// The GRA IEs in a subframe's USCCH. `width` gives the bits of each member's entry.
    pub fn group_ies(
        &mut self,
        subframe: usize,
        width: impl FnMut(&GroupIe) -> Option<usize>,
    ) -> Vec<GroupIe> {
        self.receiver.groups(subframe, GROUP_MASK, width)
    }

    /// The DLACKCH's answer to an uplink burst, in standard deviations of the noise; positive for an ACK.
    pub fn ack(&self, subframe: usize, index: u8) -> f32 {
        self.receiver.ack(subframe, index.into())
    }

    /// The DLPCCH's command that goes with that answer.
    pub fn power_command(&self, subframe: usize, index: u8) -> Option<u8> {
        self.receiver.power_command(subframe, index.into())
    }

    /// The details that go with a report of the loaded frame.
    pub fn details(&self) -> Vec<Detail> {
        Detail::measure(&self.receiver, self.whole.0)
    }

    /// Measures what a poll in the loaded frame asks for.
    pub fn take_poll(&mut self, poll: &PollIe) {
        let words = self.beams.answer(poll, &self.receiver, self.tracker.frame().get(), self.whole.0);
        self.polled = (usize::from(poll.place)..).zip(words).collect();
    }

    /// The words that answer it, each with its place.
    pub fn polled(&self) -> &[(usize, u8)] {
        &self.polled
    }

    /// Measures cells on the loaded frame's S-SCH.
    pub fn measure(&self, meter: &mut Meter, cell_ids: &[u8]) -> Vec<Sighting> {
        meter.measure_each(&self.receiver.sch(), cell_ids)
    }

    /// Every cell that shows on the loaded frame's S-SCH, strongest first.
    pub fn survey(&self) -> Vec<Sighting> {
        Meter::new(self.tracker.numerology().bandwidth).survey(&self.receiver.sch())
    }

    /// The equalised symbols of the last burst.
    pub fn symbols(&self) -> &[Iq] {
        &self.symbols
    }

    /// Adds a transmission in the loaded frame to what is known of its burst, and tries to decode that.
    pub fn decode(
        &mut self,
        placement: &Placement,
        sub_packet: SubPacket,
        soft: &mut SoftBurst,
    ) -> Option<Vec<u8>> {
        if placement.is_lent(self.layout()) {
            return self.decode_lent(placement, sub_packet, soft);
        }
        if let Some(bands) = placement.subbands(self.layout()) {
            let Placement { subframes, mimo, .. } = placement.clone();
            self.receiver.equalise_subbands(subframes, bands, mimo, &mut self.symbols, &mut self.snr);
            soft.combine(sub_packet, &self.symbols, &self.snr);
            return self.decoder.decode(soft);
        }
        let mut subframes = placement.dl_subframes(self.receiver.layout());
        let equalise = |subframe, symbols: &mut _, snr: &mut _| match (placement.mimo, placement.bands) {
            (Some(_), _) => self.receiver.equalise_multiplexed(subframe, placement.node, symbols, snr),
            (_, Some(bands)) => self.receiver.equalise_bands(subframe, bands, symbols, snr),
            _ => self.receiver.equalise(subframe, placement.node, symbols, snr),
        };
        equalise(subframes.next()?, &mut self.symbols, &mut self.snr);
        let mut symbols = Vec::new();
        let mut snr = Vec::new();
        for subframe in subframes {
            equalise(subframe, &mut symbols, &mut snr);
            self.symbols.append(&mut symbols);
            self.snr.append(&mut snr);
        }
        soft.combine(sub_packet, &self.symbols, &self.snr);
        self.decoder.decode(soft)
    }

    fn decode_lent(
        &mut self,
        at: &Placement,
        sub_packet: SubPacket,
        soft: &mut SoftBurst,
    ) -> Option<Vec<u8>> {
        self.loan = self.loan.take().or_else(|| Loan::new(self.layout()).map(Box::new));
        let loan = self.loan.as_mut()?;
        loan.demodulate(&self.heard, self.tracker.start());
        loan.equalise(at.node, &mut self.symbols, &mut self.snr);
        soft.combine(sub_packet, &self.symbols, &self.snr);
        self.decoder.decode(soft)
    }

    /// The messages of a burst without HARQ, whose IE was found in `subframe`.
    pub fn read_announcement(&mut self, subframe: usize, ie: &DlIe) -> Vec<(Cid, Message)> {
        let mut read = || {
            let placement = Placement::downlink(self.layout(), subframe, ie)?;
            let mcs = Mcs::new(ie.mcs)?;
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
            for (_, ie) in self.assignments(subframe, None, &[BROADCAST]) {
                if let Ie::Dl(ie) = ie {
                    messages.extend(self.read_announcement(subframe, &ie));
                }
            }
        }
        messages
    }
}

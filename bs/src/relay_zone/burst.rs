//! One of a relay's bursts at its parent: HARQ in both directions, and the MCS.

use dot16_core::{FrameCount, HarqCounters};
use dot16_fec::BurstDecoder;
use dot16_phy::aas::{Format, Symbols};
use dot16_relay_link::{HarqReceiver, HarqSender, Transmission, Tunnel, harq_process};

use super::adaptation::LinkAdaptation;

pub(super) struct Burst {
    harq: bool,
    adaptation: LinkAdaptation,
    sender: HarqSender,
    receiver: HarqReceiver,
    /// Whether each uplink process's last transmission was decoded.
    decoded: [bool; 2],
}

impl Burst {
    pub fn new(harq: bool, adaptation: LinkAdaptation) -> Self {
        let (sender, receiver) = Default::default();
        Self { harq, adaptation, sender, receiver, decoded: [false; 2] }
    }

    pub fn adaptation(&self) -> &LinkAdaptation {
        &self.adaptation
    }

    pub fn adaptation_mut(&mut self) -> &mut LinkAdaptation {
        &mut self.adaptation
    }

    /// Decodes its uplink. Returns the PDUs, if that succeeds.
    pub fn receive(
        &mut self,
        frame: FrameCount,
        symbols: &Symbols,
        decoder: &mut BurstDecoder,
        counters: &mut HarqCounters,
    ) -> Option<Vec<u8>> {
        let reception =
            self.receiver.receive(frame, (self.adaptation.uiuc(), symbols), self.harq, decoder, counters);
        let decoded = reception.as_ref().is_some_and(|reception| reception.pdus.is_some());
        self.decoded[harq_process(frame)] = decoded;
        let reception = reception?;
        if reception.first {
            self.adaptation.handle_first_transmission(decoded);
        }
        reception.pdus
    }

    /// The acknowledgement that the PMAP of `frame` carries.
    pub fn ul_ack(&self, frame: FrameCount) -> bool {
        self.decoded[harq_process(frame)]
    }

    /// Takes in the CQICH's answer to the downlink of `frame`; `None` if none was heard.
    pub fn handle_ack(
        &mut self,
        frame: FrameCount,
        ack: Option<bool>,
        tunnel: &mut Tunnel,
        counters: &mut HarqCounters,
    ) {
        if let Some(decoded) = ack.filter(|_| self.sender.awaits(frame)) {
            self.adaptation.handle_dl_answer(decoded);
        }
        self.sender.answer(frame, ack, tunnel, counters);
    }

    /// Fills so many slots of the downlink from the tunnel.
    pub fn send(
        &mut self,
        frame: FrameCount,
        slots: usize,
        tunnel: &mut Tunnel,
        counters: &mut HarqCounters,
    ) -> Transmission {
        self.sender.send(frame, Format { iuc: self.adaptation.diuc(), slots }, self.harq, tunnel, counters)
    }

    /// Sends no data in `frame`, and leaves to ARQ what would have been repeated.
    pub fn withhold(
        &mut self,
        frame: FrameCount,
        tunnel: &mut Tunnel,
        counters: &mut HarqCounters,
    ) -> Transmission {
        self.sender.give_up(frame, tunnel, counters);
        Transmission::default()
    }

    /// Leaves to ARQ what HARQ holds.
    pub fn close(self, tunnel: &mut Tunnel, counters: &mut HarqCounters) {
        self.sender.close(tunnel, counters);
    }
}

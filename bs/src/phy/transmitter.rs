//! Encodes and modulates a frame's plan.

use dot16_access::{Air, Placement};
use dot16_core::config::CellConfig;
use dot16_dsp::{Iq, IqBlock, Sample};
use dot16_fec::EncodedBurst;
use dot16_phy::aas::Loan;
use dot16_phy::downlink::Transmitter;

use crate::harq::downlink::Transmission;
use crate::scheduler::plan::{Entry, FramePlan};

pub(crate) struct DownlinkTransmitter {
    transmitter: Transmitter,
    symbols: Vec<Iq>,
    loan: Option<Loan>,
    power_dbm: f32,
}

impl DownlinkTransmitter {
    pub fn new(config: &CellConfig, air: &Air) -> Self {
        Self {
            transmitter: Transmitter::new(air.dl.clone(), config.power_dbm, config.air.short_bch),
            symbols: Vec::new(),
            loan: Loan::new(&air.dl),
            power_dbm: config.power_dbm,
        }
    }

    /// Whether each LRU of the relay zone can be lent, given whether it leaves each PRU idle.
    pub fn lendable(&self, idle_prus: &[bool]) -> Vec<bool> {
        self.loan.as_ref().map(|loan| loan.free_lrus(idle_prus)).unwrap_or_default()
    }

    /// The samples of the lent bursts of the frame that [`Self::transmit`] has just sent, if it has any.
    pub fn transmit_lent(&mut self, plan: &FramePlan, start: Sample) -> Option<IqBlock> {
        let layout = self.transmitter.layout();
        let is_lent =
            |entry: &Entry| matches!(entry, Entry::DlBurst { placement, .. } if placement.is_lent(layout));
        let loan = self.loan.as_mut().filter(|_| plan.entries.iter().any(is_lent))?;
        Some(loan.modulate(start, self.power_dbm))
    }

    /// The samples of the planned frame's downlink, to be sent from `start`.
    pub fn transmit(&mut self, plan: &FramePlan, start: Sample) -> IqBlock {
        self.transmitter.begin(plan.frame.get());
        for entry in &plan.entries {
            match entry {
                Entry::Assignment { position, mask, ie } => {
                    self.transmitter.assignment(
                        position.subframe,
                        position.index,
                        *mask,
                        ie,
                        position.boost.0,
                    );
                }
                Entry::GroupAssignment { position, fragments } => {
                    self.transmitter.group(position.subframe, position.index, fragments, position.boost.0);
                }
                Entry::Ack { place, decoded, boost } => {
                    self.transmitter.ack(place.subframe, place.ack_index.into(), *decoded, boost.0);
                }
                Entry::PowerCommand { place, command, boost } => {
                    self.transmitter.power_command(place.subframe, place.ack_index.into(), *command, boost.0);
                }
                Entry::DlBurst { placement, transmission, .. } => self.burst(placement, transmission),
                Entry::UlBurst { .. } => {}
            }
        }
        self.transmitter.finish(start)
    }

    fn burst(&mut self, placement: &Placement, transmission: &Transmission) {
        let Self { transmitter, symbols, loan, .. } = self;
        symbols.resize(placement.dl_tones(transmitter.layout()), Iq::ZERO);
        EncodedBurst::new(transmission.size, &transmission.payload)
            .modulate(transmission.sub_packet, symbols);
        if let Some(loan) = loan.as_mut().filter(|_| placement.is_lent(transmitter.layout())) {
            return loan.put(placement.node, symbols);
        }
        if let Some(bands) = placement.subbands(transmitter.layout()) {
            let Placement { subframes, mimo, .. } = placement.clone();
            return transmitter.subband_burst(subframes, bands, mimo, &transmission.beams, symbols);
        }
        let mut rest = symbols.as_slice();
        for subframe in placement.dl_subframes(transmitter.layout()).collect::<Vec<_>>() {
            let (part, later) = rest.split_at(placement.dl_tones_in(transmitter.layout(), subframe));
            match (placement.mimo, placement.bands) {
                (Some(_), _) => transmitter.multiplexed_burst(subframe, placement.node, part),
                (_, Some(bands)) => transmitter.band_burst(subframe, bands, part),
                _ => transmitter.burst(subframe, placement.node, part, 0.0),
            }
            rest = later;
        }
    }
}

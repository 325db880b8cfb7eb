//! Turns the plan of an uplink subframe into samples.

use std::sync::Arc;

use dot16_access::Placement;
use dot16_dsp::{Iq, IqBlock, Sample};
use dot16_fec::{EncodedBurst, SubPacket};
use dot16_phy::numerology::{Numerology, UL_SYMBOLS};
use dot16_phy::ofdm::{Grid, Ofdm};
use dot16_phy::uplink::ranging::Opportunity;
use dot16_phy::uplink::{LRU_DATA_TONES, Layout};

use super::power::TonePowers;

/// What a mobile sends in one uplink subframe.
pub(crate) struct SubframePlan {
    pub subframe: usize,
    /// Samples by which it goes ahead of the frame.
    pub advance: Sample,
    pub powers: TonePowers,
    pub load: Load,
    /// Each ACK channel, and whether its burst was decoded.
    pub acks: Vec<(u8, bool)>,
    /// Each fast-feedback channel, and its six bits.
    pub feedback: Vec<(usize, u8)>,
}

/// What a subframe carries beside its control channels.
pub(crate) enum Load {
    Nothing,
    /// All of a burst, or this subframe's part of a long one.
    Burst {
        burst: Arc<EncodedBurst>,
        sub_packet: SubPacket,
        placement: Placement,
    },
    Code {
        opportunity: Opportunity,
        code: u8,
    },
}

pub(crate) struct Transmitter {
    numerology: Numerology,
    ofdm: Ofdm,
    grid: Grid,
    /// The symbols of the burst that is being sent.
    symbols: Vec<Iq>,
    samples: Vec<Iq>,
}

impl Transmitter {
    pub fn new(numerology: Numerology) -> Self {
        let grid = Grid::new(UL_SYMBOLS, numerology.bandwidth.tones());
        Self { numerology, ofdm: Ofdm::new(numerology), grid, symbols: Vec::new(), samples: Vec::new() }
    }

    /// The samples of a subframe that begins at `start`, without the silent symbols at either end.
    ///
    /// The subframes of a long burst must come in their order.
    pub fn modulate(&mut self, plan: &SubframePlan, layout: &Layout, start: Sample) -> Option<IqBlock> {
        self.write_load(plan, layout);
        let amplitude = plan.powers.control.sqrt();
        for &(channel, decoded) in &plan.acks {
            layout.write_ack(&mut self.grid, channel.into(), decoded, amplitude);
        }
        for &(channel, bits) in &plan.feedback {
            layout.write_feedback(&mut self.grid, channel, bits, amplitude);
        }

        let is_used = |&symbol: &usize| self.grid.symbol(symbol).iter().any(|tone| *tone != Iq::ZERO);
        let used = (0..UL_SYMBOLS).find(is_used)?..(0..UL_SYMBOLS).rfind(is_used)? + 1;
        self.samples.clear();
        self.ofdm.modulate_grid(&self.grid, used.clone(), &mut self.samples);
        self.grid.clear();
        let silence = (used.start * self.numerology.symbol_len()) as Sample;
        Some(IqBlock::pack(start - plan.advance + silence, 1, &self.samples))
    }

    fn write_load(&mut self, plan: &SubframePlan, layout: &Layout) {
        let amplitude = plan.powers.load.sqrt();
        match &plan.load {
            Load::Nothing => {}
            Load::Code { opportunity, code } => {
                layout.write_ranging(&mut self.grid, *opportunity, *code, amplitude);
            }
            Load::Burst { burst, sub_packet, placement } => {
                let part = plan.subframe - placement.subframes.start;
                if part == 0 {
                    self.symbols.resize(placement.ul_tones(), Iq::ZERO);
                    burst.modulate(*sub_packet, &mut self.symbols);
                }
                if let Some(symbols) = self.symbols.chunks_exact(placement.lrus() * LRU_DATA_TONES).nth(part)
                {
                    let lrus = placement.node.range();
                    layout.write_burst(&mut self.grid, plan.subframe, lrus, symbols, amplitude);
                }
            }
        }
    }
}

//! Reads the USCCH.

use std::ops::Range;

use dot16_dsp::Iq;

use super::{Air, Receiver};
use crate::downlink::block::{self, CRC_BYTES};
use crate::downlink::estimator::Part;
use crate::downlink::ie::{DlIe, IE_BYTES, Ie, MimoIe, MimoMode};
use crate::downlink::layout::IE_PAIRS;
use crate::downlink::scramble::{Purpose, chips, signs};

const IE_BITS: usize = 4 * IE_PAIRS;
/// The most tones in an IE of any kind.
const MOST_TONES: usize = 4 * IE_PAIRS;
/// The energy for each symbol of the code, over the noise, below which a position is not worth decoding.
const AUDIBLE: f32 = 0.6;
/// The least [`block::evidence`] of an IE.
const CONVINCING: f32 = 1.0;
/// The energy of a power control IE in noise variances, which silence exceeds in 3% of cases.
const COMMANDED: f32 = 7.0;

/// Some of the USCCH's tones.
struct Tones {
    symbols: [Iq; MOST_TONES],
    snr: [f32; MOST_TONES],
    count: usize,
}

/// The 48 bits that a DLACH position most likely holds.
struct Fragment {
    bytes: [u8; IE_BYTES + CRC_BYTES],
    llrs: [f32; IE_BITS],
    matched: f32,
}

impl Fragment {
    fn is_convincing(&self) -> bool {
        block::evidence(&self.llrs, self.matched) > CONVINCING
    }
}

impl Receiver {
    /// An ACK IE in standard deviations of the noise: positive for ACK, and of unit variance if nothing was sent.
    pub fn ack(&self, subframe: usize, index: usize) -> f32 {
        self.air
            .layout
            .ack_span(index)
            .and_then(|span| self.air.despread(subframe, span, index))
            .map_or(0.0, |sum| sum.re)
    }

    /// A power control IE, unless it cannot be told from silence.
    pub fn power_command(&self, subframe: usize, index: usize) -> Option<u8> {
        let sum = self.air.despread(subframe, self.air.layout.pc_span(index)?, index)?;
        (sum.norm_sqr() > COMMANDED).then_some(u8::from(sum.re > 0.0) | u8::from(sum.im > 0.0) << 1)
    }

    /// The IEs with the mask `own` or one of `common`, each with its mask, in the order of their positions.
    pub fn assignments(&mut self, subframe: usize, own: Option<u16>, common: &[u16]) -> Vec<(u16, Ie)> {
        let frame = self.air.frame;
        let shared = self.air.layout.common_positions(frame, subframe);
        let mut found = Vec::new();
        for position in self.air.layout.positions(frame, subframe, own.unwrap_or(0)) {
            let common = if shared.contains(&position) { common } else { &[] };
            if own.is_none() && common.is_empty() {
                break;
            }
            let Some(fragment) = self.fragment(subframe, position) else { continue };
            let mask = block::mask_of(&fragment.bytes);
            if (own == Some(mask) || common.contains(&mask)) && fragment.is_convincing() {
                let ie = fragment.bytes.first_chunk().and_then(Ie::parse);
                found.extend(
                    ie.filter(|ie| self.air.is_possible(subframe, position, ie)).map(|ie| (mask, ie)),
                );
            }
        }
        found
    }

    /// Decodes a position, unless it is silent.
    fn fragment(&mut self, subframe: usize, position: usize) -> Option<Fragment> {
        let tones = self.air.control(subframe, self.air.layout.ie_span(position))?;
        let (symbols, snr) = (&tones.symbols[..tones.count], &tones.snr[..tones.count]);
        // Each IE has its own power, which only its energy shows.
        let energy = symbols.iter().zip(snr).map(|(symbol, snr)| symbol.norm_sqr() * snr - 1.0).sum::<f32>();
        if energy.is_nan() || energy < AUDIBLE * (2 * IE_PAIRS) as f32 {
            return None;
        }
        let amplitude = (energy / snr.iter().sum::<f32>()).sqrt();
        let signs = signs(Purpose::Assignments, self.air.layout.info().cell_id, position);
        let (mut bytes, mut llrs) = ([0; IE_BYTES + CRC_BYTES], [0.0; IE_BITS]);
        for (bit, llr) in block::demodulate(symbols, snr, signs).enumerate() {
            llrs[bit % IE_BITS] += amplitude * llr;
        }
        let matched = block::decode(&mut self.decoder, &llrs, &mut bytes);
        Some(Fragment { bytes, llrs, matched })
    }
}

impl Air {
    fn control(&self, subframe: usize, span: Range<usize>) -> Option<Tones> {
        let places = self.layout.uscch_places(self.frame, subframe).get(span)?;
        let part = if self.layout.has_bch(self.frame, subframe) { Part::Whole } else { Part::Shared };
        let mut tones =
            Tones { symbols: [Iq::ZERO; MOST_TONES], snr: [0.0; MOST_TONES], count: 2 * places.len() };
        self.equalise(subframe, part, places, &mut tones.symbols, &mut tones.snr);
        Some(tones)
    }

    /// A feedback IE's value, scaled so that the noise has unit variance in each of I and Q.
    fn despread(&self, subframe: usize, span: Range<usize>, index: usize) -> Option<Iq> {
        let tones = self.control(subframe, span.clone())?;
        let chips = span.flat_map(|pair| chips(self.layout.info().cell_id, pair, index));
        let sum: Iq =
            chips.zip(tones.symbols).zip(tones.snr).map(|((chip, symbol), snr)| symbol * chip * snr).sum();
        let weight: f32 = tones.snr.iter().sum();
        (weight > 0.0).then(|| sum * (2.0 / weight).sqrt())
    }

    /// Whether the cell could have sent `ie` at this position.
    fn is_possible(&self, subframe: usize, position: usize, ie: &Ie) -> bool {
        let (layout, info) = (&self.layout, self.layout.info());
        let fits = |ie: &DlIe, lowest: usize| {
            let is_served =
                !ie.next_subframe || (info.uscch.period == 2 && subframe + 1 < layout.subframes());
            let control =
                if ie.next_subframe { 0 } else { layout.control_end(self.frame, subframe, position + 1) };
            let is_free =
                |index| layout.node(index).is_some_and(|node| node.range().start >= control.max(lowest));
            is_served && ie.resource.is_none_or(is_free)
        };
        match ie {
            Ie::Dl(ie) | Ie::Mimo(MimoIe { assignment: ie, mode: MimoMode::Multiplexed }) => fits(ie, 0),
            Ie::Mimo(ie) => fits(&ie.assignment, layout.data_lrus().contiguous.start),
            Ie::Ul(ie) => {
                let tree = crate::downlink::Tree::new(info.numerology.bandwidth.prus());
                ie.resource.is_none_or(|index| tree.node(index).is_some())
            }
        }
    }
}

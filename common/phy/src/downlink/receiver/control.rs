//! Reads the USCCH.

use std::ops::Range;

use dot16_dsp::Iq;

use super::{Air, Receiver};
use crate::downlink::block;
use crate::downlink::group::{FRAGMENT_BYTES, GroupIe};
use crate::downlink::ie::{DlIe, Ie};
use crate::downlink::info::Mimo;
use crate::downlink::layout::{COMMON_POSITIONS, IE_PAIRS};
use crate::downlink::mapping::Part;
use crate::downlink::scramble::{Purpose, chips, signs};
use crate::downlink::tree::Tree;

const IE_BITS: usize = 4 * IE_PAIRS;
/// The most tones in an IE of any kind.
const MOST_TONES: usize = 4 * IE_PAIRS;
/// The energy for each symbol of the code, over the noise, below which a position is not worth decoding.
const AUDIBLE: f32 = 0.6;
/// An IE with this much energy for each symbol of the code matches its codeword better than this; data does not.
const LOUD: f32 = 8.0;
const CLEAN: f32 = 0.93;
/// The least [`block::evidence`] of an IE.
const CONVINCING: f32 = 1.0;
/// The energy of a power control IE in noise variances, which silence exceeds in 3% of cases.
const COMMANDED: f32 = 7.0;

/// The 48 bits that a DLACH position most likely holds.
#[derive(Clone, Copy)]
pub(super) struct Fragment {
    bytes: [u8; FRAGMENT_BYTES],
    llrs: [f32; IE_BITS],
    matched: f32,
    /// Whether it is loud and yet far from any codeword, as data is.
    is_foreign: bool,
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
        let (mut found, mut foreign) = (Vec::new(), 0);
        for position in self.air.layout.positions(frame, subframe, own.unwrap_or(0)) {
            let common = if shared.contains(&position) { common } else { &[] };
            // Data follows the USCCH, so two positions of it in a row end the search.
            if foreign == 2 || (own.is_none() && common.is_empty()) {
                break;
            }
            let Some(fragment) = self.fragment(subframe, position) else { continue };
            foreign = if fragment.is_foreign { foreign + 1 } else { 0 };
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

    /// The GRA IEs with `mask`. `width` is as for [`GroupIe::parse`].
    pub fn groups(
        &mut self,
        subframe: usize,
        mask: u16,
        mut width: impl FnMut(&GroupIe) -> Option<usize>,
    ) -> Vec<GroupIe> {
        let positions = self.air.layout.common_positions(self.air.frame, subframe);
        let read = |position| {
            let first = self.fragment(subframe, position)?;
            let length = GroupIe::length(&first.bytes)
                .filter(|_| block::mask_of(&first.bytes) == mask && first.is_convincing())?;
            let mut bytes = first.bytes.to_vec();
            for later in position + 1..position + length {
                bytes.extend(self.fragment(subframe, later)?.bytes);
            }
            GroupIe::parse(&bytes, mask, &mut width)
        };
        positions.filter_map(read).collect()
    }

    /// Decodes a position unless it is silent, and a common one only once.
    fn fragment(&mut self, subframe: usize, position: usize) -> Option<Fragment> {
        if let Some((_, known)) = self.common.iter().find(|(at, _)| *at == (subframe, position)) {
            return *known;
        }
        let fragment = self.decode(subframe, position);
        if position < COMMON_POSITIONS {
            self.common.push(((subframe, position), fragment));
        }
        fragment
    }

    fn decode(&mut self, subframe: usize, position: usize) -> Option<Fragment> {
        let (mut symbols, mut snr) = ([Iq::ZERO; MOST_TONES], [0.0; MOST_TONES]);
        let count = self.air.control(subframe, self.air.layout.ie_span(position), &mut symbols, &mut snr)?;
        let (symbols, snr) = (&symbols[..count], &snr[..count]);
        // Each IE has its own power, which only its energy shows.
        let energy = symbols.iter().zip(snr).map(|(symbol, snr)| symbol.norm_sqr() * snr - 1.0).sum::<f32>();
        if energy.is_nan() || energy < AUDIBLE * (2 * IE_PAIRS) as f32 {
            return None;
        }
        let amplitude = (energy / snr.iter().sum::<f32>()).sqrt();
        let signs = signs(Purpose::Assignments, self.air.layout.info().cell_id, position);
        let (mut bytes, mut llrs) = ([0; FRAGMENT_BYTES], [0.0; IE_BITS]);
        let mut soft = [0.0; 2 * MOST_TONES];
        block::demodulate(symbols, snr, signs, &mut soft);
        for copy in soft[..2 * count].chunks_exact(IE_BITS) {
            llrs.iter_mut().zip(copy).for_each(|(llr, soft)| *llr += amplitude * soft);
        }
        let matched = block::decode(&mut self.decoder, &llrs, &mut bytes);
        Some(Fragment {
            bytes,
            llrs,
            matched,
            is_foreign: energy > LOUD * (2 * IE_PAIRS) as f32 && matched < CLEAN,
        })
    }
}

impl Air {
    /// Equalises some of the USCCH's pairs, and returns how many tones they have.
    fn control(
        &self,
        subframe: usize,
        span: Range<usize>,
        symbols: &mut [Iq],
        snr: &mut [f32],
    ) -> Option<usize> {
        let places = self.layout.uscch_places(self.frame, subframe).get(span)?;
        let part = if self.layout.has_bch(self.frame, subframe) { Part::Whole } else { Part::Shared };
        self.equalise(subframe, part, places, symbols, snr);
        Some(2 * places.len())
    }

    /// A feedback IE's value, scaled so that the noise has unit variance in each of I and Q.
    fn despread(&self, subframe: usize, span: Range<usize>, index: usize) -> Option<Iq> {
        let (mut symbols, mut snr) = ([Iq::ZERO; MOST_TONES], [0.0; MOST_TONES]);
        let count = self.control(subframe, span.clone(), &mut symbols, &mut snr)?;
        let chips = span.flat_map(|pair| chips(self.layout.info().cell_id, pair, index));
        let sum: Iq = chips.zip(&symbols).zip(&snr).map(|((chip, symbol), snr)| symbol * chip * snr).sum();
        let weight: f32 = snr[..count].iter().sum();
        (weight > 0.0).then(|| sum * (2.0 / weight).sqrt())
    }

    /// Whether the cell could have sent `ie` at this position.
    fn is_possible(&self, subframe: usize, position: usize, ie: &Ie) -> bool {
        let (layout, info) = (&self.layout, self.layout.info());
        let fits = |ie: &DlIe| {
            let is_served =
                !ie.next_subframe || (info.uscch.period == 2 && subframe + 1 < layout.subframes());
            let control =
                if ie.next_subframe { 0 } else { layout.control_end(self.frame, subframe, position + 1) };
            let is_free = |index| layout.node(index).is_some_and(|node| node.range().start >= control);
            is_served && ie.resource.is_none_or(is_free)
        };
        match ie {
            Ie::Dl(ie) if ie.next_subframe && layout.loan_subframe() == Some(subframe + 1) => {
                !ie.long_tti && !ie.persistent && ie.resource.and_then(|index| layout.node(index)).is_some()
            }
            Ie::Dl(ie) => fits(ie),
            Ie::Multiplexed(ie) => info.mimo != Mimo::Diversity && fits(ie),
            Ie::Subbands(ie) => layout.can_precode(self.frame, &(1..layout.subframes()), ie.bands, ie.mode),
            Ie::Poll(ie) => layout.can_precode(self.frame, &(1..layout.subframes()), ie.bands, None),
            Ie::Bands(_) => layout.is_band_zone(subframe + 1),
            Ie::Ul(ie) => {
                let tree = Tree::new(info.numerology.bandwidth.prus());
                ie.resource.is_none_or(|index| tree.node(index).is_some())
            }
        }
    }
}

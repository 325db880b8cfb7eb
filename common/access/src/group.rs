//! Group resource allocation: the sets that the DCD and UCD offer, and where a GRA IE puts each user's burst.

use std::ops::Range;

use dot16_core::NodeId;
use dot16_fec::{BurstSize, Mcs};
use dot16_phy::downlink::{Codebook, GroupIe, Node};
use dot16_phy::uplink::LRU_DATA_TONES;

use crate::{Air, GroupSets, Periodic, Placement};

/// The mask of every GRA IE.
pub const GROUP_MASK: u16 = 0xFFFE;
/// Frames without a burst after which a cell takes a mobile out of its group. The mobile waits a little longer.
pub const GROUP_IDLE_FRAMES: u32 = 100;

/// One user's burst in a group.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct GroupBurst {
    /// The user's place in the bitmap.
    pub place: u8,
    /// Its MCS.
    pub mcs: Mcs,
    /// Where it lies.
    pub placement: Placement,
    /// Its uplink ACK channel, or its DLACKCH index.
    pub ack: u8,
}

impl Air {
    /// Whether a mobile's groups are addressed in `frame`. Between those frames it may sleep.
    pub fn is_group_frame(&self, mobile: NodeId, periodic: Periodic, frame: u32) -> bool {
        // Frames 2 and 3 come first, as neighbours are measured in them.
        let phase = 2 + u32::from(mobile.0) % u32::from(self.profile.group_phases.max(1));
        frame % u32::from(periodic.period) == phase % u32::from(periodic.period)
    }

    /// The sets of one direction.
    pub fn group_sets(&self, uplink: bool) -> &GroupSets {
        &self.profile.group_sets[usize::from(uplink)]
    }

    /// The subframes of the bursts that a GRA IE in `subframe` assigns. Only the uplink's can be long.
    pub fn group_subframes(&self, subframe: usize, ie: &GroupIe) -> Range<usize> {
        let first = if ie.uplink { self.timing.answer(subframe) } else { subframe };
        first..if ie.uplink && ie.long_tti { self.ul.subframes().end } else { first + 1 }
    }

    /// Data tones in an LRU of those bursts.
    pub fn group_lru_tones(&self, subframe: usize, ie: &GroupIe) -> usize {
        match ie.uplink {
            true => LRU_DATA_TONES * self.group_subframes(subframe, ie).len(),
            false => self.dl.lru_tones(subframe),
        }
    }

    /// The codebook of a GRA IE in `subframe`, if the cell has the sets that it names.
    pub fn codebook(&self, subframe: usize, ie: &GroupIe) -> Option<Codebook> {
        let (sets, lru_tones) = (self.group_sets(ie.uplink), self.group_lru_tones(subframe, ie));
        let mcs: Vec<u8> = sets.mcs.get(usize::from(ie.mcs_set))?.clone().collect();
        let sizes = sets.sizes.get(usize::from(ie.size_range))?;
        let bytes = usize::from(*sizes.start())..=usize::from(*sizes.end());
        Some(Codebook::new(&mcs, bytes, |mcs, bytes| group_lrus(Mcs::new(mcs)?, bytes, lru_tones)))
    }

    /// The LRUs in one step of a GRA IE's offset.
    pub fn group_offset_unit(&self) -> usize {
        (self.dl.info().numerology.bandwidth.scale() / 2).max(1)
    }

    /// The bursts of a GRA IE in `subframe`, unless one lies outside the frame.
    ///
    /// They follow one another from the offset on: up from LRU 0 in the uplink, and down from the top in the downlink.
    pub fn group_bursts(
        &self,
        subframe: usize,
        ie: &GroupIe,
        codebook: &Codebook,
    ) -> Option<Vec<GroupBurst>> {
        let subframes = self.group_subframes(subframe, ie);
        let lrus =
            if ie.uplink { *self.timing.ul_lrus()[subframes.clone()].iter().min()? } else { self.dl.lrus() };
        let mut end = usize::from(ie.offset) * self.group_offset_unit();
        let active =
            ie.users.iter().enumerate().filter_map(|(place, codeword)| Some((place as u8, (*codeword)?)));
        let bursts = active.zip(ie.ack_offset..).map(|((place, codeword), ack)| {
            let &(mcs, count) = codebook.entries().get(usize::from(codeword))?;
            end += usize::from(count);
            let above = lrus.checked_sub(end)?;
            let first = if ie.uplink { end - usize::from(count) } else { above } as u16;
            let placement = Placement::new(subframes.clone(), Node { first, count });
            Some(GroupBurst { place, mcs: Mcs::new(mcs)?, placement, ack })
        });
        bursts.collect()
    }
}

/// The fewest LRUs of `lru_tones` that carry `bytes` at `mcs`.
pub fn group_lrus(mcs: Mcs, bytes: usize, lru_tones: usize) -> Option<u16> {
    let least = (8.0 * bytes as f32 / (mcs.efficiency() * lru_tones as f32)) as usize;
    let carries = |lrus: &usize| {
        BurstSize::new(mcs, lrus * lru_tones).is_some_and(|size| size.payload_bytes() >= bytes)
    };
    (least.max(1)..=2 * least + 4).find(carries).map(|lrus| lrus as u16)
}

/// The codebooks that a node has needed so far. Making one tries every packet size, which is too slow for each IE.
#[derive(Debug, Default)]
pub struct Codebooks(Vec<((bool, u8, u8, usize), Codebook)>);

impl Codebooks {
    /// As [`Air::codebook`], always for the same `air`.
    pub fn get(&mut self, air: &Air, subframe: usize, ie: &GroupIe) -> Option<&Codebook> {
        let key = (ie.uplink, ie.mcs_set, ie.size_range, air.group_lru_tones(subframe, ie));
        let index = match self.0.iter().position(|(known, _)| *known == key) {
            Some(index) => index,
            None => {
                self.0.push((key, air.codebook(subframe, ie)?));
                self.0.len() - 1
            }
        };
        Some(&self.0[index].1)
    }
}

impl Periodic {
    /// The ACID and AI_SN of a group's bursts in `frame`. Only the ACID is sent.
    pub fn group_harq(self, frame: u32) -> (u8, bool) {
        self.harq(self.first_acid, false, frame / u32::from(self.period))
    }
}

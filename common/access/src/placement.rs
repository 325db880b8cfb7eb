//! Where an assignment IE puts its burst, and which subframes answer which.

use std::ops::Range;

use dot16_phy::downlink::{AmcZone, Bands, DlIe, Layout, MimoMode, Node, Tree, UlIe};
use dot16_phy::numerology::Bandwidth;
use dot16_phy::uplink::{self, LRU_DATA_TONES};

use crate::profile::{DCD_FRAME, DESCRIPTOR_PERIOD, UCD_FRAME};

/// The same LRUs in one subframe or, with a long TTI, in all from there to the end of the direction.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Placement {
    /// The subframes, counted within their direction.
    pub subframes: Range<usize>,
    /// The LRUs.
    pub node: Node,
    /// How a downlink burst uses the antennas, if not for transmit diversity.
    pub mimo: Option<MimoMode>,
    /// Narrows a downlink burst to these bands, and to the subbands within them or to its band AMC zones.
    pub bands: Option<Bands>,
}

impl Placement {
    /// All of `node` in each of `subframes`, by transmit diversity.
    pub fn new(subframes: Range<usize>, node: Node) -> Self {
        Self { subframes, node, mimo: None, bands: None }
    }

    /// `bands` in the band AMC zone `first` and in each later one.
    pub fn in_bands(layout: &Layout, first: usize, bands: Bands) -> Self {
        let last = (first..layout.subframes()).rfind(|&zone| layout.is_band_zone(zone)).unwrap_or(first);
        let all = Node { first: 0, count: layout.lrus() as u16 };
        Self { bands: Some(bands), ..Self::new(first..last + 1, all) }
    }

    /// The subbands within `bands` for all of `frame`, but for the subframes up to the one with the BCH, UCD or DCD.
    pub fn in_subbands(layout: &Layout, frame: u32, bands: Bands, mimo: Option<MimoMode>) -> Self {
        let first = match [UCD_FRAME, DCD_FRAME].contains(&(frame % DESCRIPTOR_PERIOD)) {
            // At 5 MHz a descriptor needs a subframe of six symbols.
            true if layout.info().numerology.bandwidth == Bandwidth::Mhz5 && layout.subframes() > 2 => 2,
            true => 1,
            false => usize::from(layout.has_bch(frame, 0)),
        };
        let all = Node { first: 0, count: layout.lrus() as u16 };
        Self { subframes: first..layout.subframes(), node: all, mimo, bands: Some(bands) }
    }

    /// Its bands, if it lies on the subbands within them.
    pub fn subbands(&self, layout: &Layout) -> Option<Bands> {
        self.bands.filter(|_| layout.info().amc_zone != AmcZone::Band)
    }

    /// Where the DL IE found in `subframe` points; `None` if it is empty or points outside the frame.
    pub fn downlink(layout: &Layout, subframe: usize, ie: &DlIe) -> Option<Self> {
        let first = subframe + usize::from(ie.next_subframe);
        let end = if ie.long_tti { layout.subframes() } else { first + 1 };
        let is_lent = layout.loan_subframe() == Some(first) && !ie.long_tti;
        (first < layout.subframes() || is_lent).then_some(Self::new(first..end, layout.node(ie.resource?)?))
    }

    /// Whether it lies on what the relay zone lends, if it is in the downlink.
    pub fn is_lent(&self, layout: &Layout) -> bool {
        self.subframes.start == layout.subframes()
    }

    /// The subframes in which it has tones, if it is in the downlink.
    pub fn dl_subframes(&self, layout: &Layout) -> impl Iterator<Item = usize> {
        let has_all = self.bands == self.subbands(layout);
        self.subframes.clone().filter(move |&subframe| has_all || layout.is_band_zone(subframe))
    }

    /// Its runs of LRUs in each of those.
    pub fn dl_nodes(&self, layout: &Layout) -> impl Iterator<Item = Node> {
        let bands = self.bands.into_iter().flat_map(Bands::iter).map(|band| layout.band(band));
        bands.chain(self.bands.is_none().then_some(self.node))
    }

    /// Its data tones in one of those. A tone with two streams counts twice.
    pub fn dl_tones_in(&self, layout: &Layout, subframe: usize) -> usize {
        let tones = self.mimo.map_or(layout.lru_tones(subframe), |mode| layout.mimo_symbols(subframe, mode));
        self.dl_nodes(layout).map(|node| tones * node.range().len()).sum()
    }

    /// Its data tones, if it is in the downlink.
    pub fn dl_tones(&self, layout: &Layout) -> usize {
        self.dl_subframes(layout).map(|subframe| self.dl_tones_in(layout, subframe)).sum()
    }

    /// Its data tones, if it is in the uplink.
    pub fn ul_tones(&self) -> usize {
        self.subframes.len() * self.lrus() * LRU_DATA_TONES
    }

    /// Whether it has a long TTI.
    pub fn is_long(&self) -> bool {
        self.subframes.len() > 1 && self.bands.is_none()
    }

    /// The LRUs of its node.
    pub fn lrus(&self) -> usize {
        self.node.count.into()
    }

    /// Whether the two have a subframe in common.
    pub fn overlaps(&self, subframes: &Range<usize>) -> bool {
        self.subframes.start < subframes.end && subframes.start < self.subframes.end
    }
}

/// HARQ timing: Table 3 of IEEE C802.16m-09/0208, held to the subframes that mobiles use.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Timing {
    /// For each downlink subframe.
    answers: Vec<usize>,
    /// The LRUs of each uplink subframe that are for data in every frame, and all that a grant can name.
    ul_lrus: Vec<usize>,
    named_lrus: Vec<usize>,
    /// The subframes and indices of the DLPCCH that answer no burst.
    spare_commands: Vec<(usize, u8)>,
    ul_tree: Tree,
    period: usize,
}

impl Timing {
    pub(crate) fn new(dl: &Layout, ul: &uplink::Layout) -> Self {
        let mut timing = Self {
            answers: (0..dl.subframes()).map(|subframe| ul.subframe_for(subframe)).collect(),
            ul_lrus: (0..ul.subframes().end).map(|subframe| ul.data_subchannels(subframe).len()).collect(),
            named_lrus: (0..ul.subframes().end).map(|subframe| ul.lru_subchannels(subframe).len()).collect(),
            spare_commands: Vec::new(),
            ul_tree: Tree::new(ul.numerology().bandwidth.prus()),
            period: dl.info().uscch.period.into(),
        };
        let uscch = dl.info().uscch;
        for control in (0..dl.subframes()).step_by(timing.period).rev() {
            let mut answering = ul.subframes().filter_map(|subframe| timing.ul_control(subframe));
            let first = if answering.any(|(it, _)| it == control) { uscch.ack_ies } else { 0 };
            timing.spare_commands.extend((first..uscch.pc_ies).map(|index| (control, index)));
        }
        timing
    }

    pub(crate) fn spare_power_command(&self, number: usize) -> Option<(usize, u8)> {
        self.spare_commands.get(number).copied()
    }

    /// The LRUs of each uplink subframe that are for data in every frame.
    pub fn ul_lrus(&self) -> &[usize] {
        &self.ul_lrus
    }

    /// The channel tree of uplink grants.
    pub fn ul_tree(&self) -> Tree {
        self.ul_tree
    }

    /// The uplink subframe that acknowledges a downlink burst ending in `subframe`: the last, for the relay zone's loan.
    pub fn answer(&self, subframe: usize) -> usize {
        self.answers.get(subframe).copied().unwrap_or(self.ul_lrus.len() - 1)
    }

    /// The downlink subframe whose USCCH assigns a burst in `subframe`.
    pub fn dl_control(&self, subframe: usize) -> usize {
        (subframe - subframe % self.period).min(self.answers.len() - 1)
    }

    /// The downlink subframe in which a cell grants and acknowledges uplink `subframe`, and the relevance bit.
    ///
    /// Subframe 0 is the last choice, because the BCH crowds it once a superframe.
    pub fn ul_control(&self, subframe: usize) -> Option<(usize, bool)> {
        let controls = (0..self.answers.len()).step_by(self.period);
        let choices = controls.flat_map(|m| [(m, false), (m, true)]);
        choices
            .filter(|&(m, relevance)| self.answers[m] + usize::from(relevance) == subframe)
            .min_by_key(|&(m, relevance)| (relevance, m == 0))
    }

    /// The uplink subframe that the UL IE found in `subframe` is about.
    pub fn ul_subframe(&self, subframe: usize, ie: &UlIe) -> usize {
        self.answers[subframe] + usize::from(ie.relevance)
    }

    /// Where the UL IE found in `subframe` points; `None` if it is empty or points outside the frame.
    pub fn uplink(&self, subframe: usize, ie: &UlIe) -> Option<Placement> {
        let first = self.ul_subframe(subframe, ie);
        let subframes = first..if ie.long_tti { self.ul_lrus.len() } else { first + 1 };
        let node = self.ul_tree.node(ie.resource?)?;
        let lrus = *self.named_lrus.get(subframes.clone())?.iter().min()?;
        (node.range().end <= lrus).then_some(Placement::new(subframes, node))
    }
}

/// The row of the retransmission table for a burst's `round`-th transmission with its first modulation.
///
/// An uplink retransmission that no IE assigns uses this too. Rounds count from 0.
pub fn retransmission_row(round: u8) -> u8 {
    round % 4 * 2 + (round + round / 4) % 2
}

#[cfg(test)]
mod tests {
    use dot16_phy::downlink::SystemInfo;
    use dot16_phy::numerology::Numerology;
    use dot16_phy::uplink::UplinkConfig;

    use super::*;

    #[test]
    fn uplink_harq_keeps_the_timing_of_figure_9() {
        let numerology = Numerology::default();
        let ul = uplink::Layout::new(numerology, 0, &UplinkConfig::new(numerology)).unwrap();
        let timing = Timing::new(&Layout::new(SystemInfo::new(numerology, 0)), &ul);
        let grant = UlIe { resource: Some(0), ..UlIe::default() };
        let bursts: Vec<_> = (0..5).map(|m| timing.uplink(m, &grant).unwrap().subframes.start).collect();
        assert_eq!(bursts, [0, 0, 1, 2, 2]);
        let feedback: Vec<_> = (0..3).map(|n| timing.ul_control(n).unwrap()).collect();
        assert_eq!(feedback, [(1, false), (2, false), (3, false)]);
    }

    #[test]
    fn eight_retransmissions_use_every_spid_with_and_without_rearrangement() {
        let mut rows: Vec<_> = (0..8).map(retransmission_row).collect();
        assert_eq!(rows[..4], [0, 3, 4, 7]);
        rows.sort_unstable();
        assert_eq!(rows, [0, 1, 2, 3, 4, 5, 6, 7]);
    }
}

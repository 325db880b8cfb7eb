//! What is still free in the frame being built.
//!
//! In a downlink subframe the USCCH grows up from LRU 0 and bursts grow down from the top, so control takes
//! only the room that it needs. Both draw on the subframe's power, which boosted IEs can use up first.

use std::ops::Range;

use dot16_access::{Placement, Timing};
use dot16_core::Db;
use dot16_phy::downlink::{Layout, Node, Tree};
use dot16_phy::uplink;

use super::plan::{Position, Shortage};
use crate::frame::Frame;

/// Two ACK IEs share their tones only if their powers are this close, or if there is no other choice.
const SIMILAR_POWER_DB: f32 = 3.0;
/// The power, in LRUs, by which rounding to whole LRUs may overdraw a subframe.
const POWER_SLACK: f32 = 0.5;
/// The share by which a precoding cell may overdraw a subframe, if the frame's others have that to spare. Else a few
/// loud IEs would cost it bands for the whole frame.
const POOLED_POWER: f32 = 0.25;

struct DlSubframe {
    taken: Vec<bool>,
    positions: Vec<bool>,
    /// The first LRU after the BCH and the USCCH.
    control_end: usize,
    /// Power left, in LRUs at the nominal power.
    power: f32,
    /// The boost of each DLACKCH index that the next frame will use.
    ack_indices: Vec<Option<Db>>,
}

struct UlSubframe {
    taken: Vec<bool>,
    /// Those that are in use, or whose tiles a burst has.
    ack_channels: Vec<bool>,
    /// One more than the last that is in use.
    ack_end: usize,
}

pub(super) struct ResourceGrid<'a> {
    layout: &'a Layout,
    ul_layout: &'a uplink::Layout,
    timing: &'a Timing,
    frame: u32,
    dl: Vec<DlSubframe>,
    ul: Vec<UlSubframe>,
}

impl<'a> ResourceGrid<'a> {
    pub fn new(frame: Frame<'a>) -> Self {
        let (layout, timing, ack_channels) = (&frame.air.dl, &frame.air.timing, frame.air.ul.ack_channels());
        let (ul_layout, frame) = (&frame.air.ul, frame.number().get());
        let dl_subframe = |subframe| DlSubframe {
            taken: (0..layout.lrus())
                .map(|lru| lru >= layout.lrus_in(subframe) || layout.lru_power(frame, subframe, lru) == 0.0)
                .collect(),
            positions: vec![false; layout.position_count(frame, subframe)],
            control_end: layout.control_end(frame, subframe, 0),
            power: (layout.info().numerology.bandwidth.prus() - layout.first_lru(frame, subframe)) as f32,
            ack_indices: vec![None; layout.info().uscch.ack_ies.into()],
        };
        let ul_subframe = |subframe| UlSubframe {
            taken: vec![false; ul_layout.lru_subchannels(subframe).len()],
            ack_channels: vec![false; ack_channels],
            ack_end: 0,
        };
        Self {
            layout,
            ul_layout,
            timing,
            frame,
            dl: (0..layout.subframes()).map(dl_subframe).collect(),
            ul: (0..ul_layout.subframes().end).map(ul_subframe).collect(),
        }
    }

    /// Adds the relay zone's loan as one more downlink subframe, of which these LRUs are `free`.
    pub fn lend(&mut self, free: &[bool]) {
        self.dl.extend(self.layout.loan_subframe().map(|_| DlSubframe {
            taken: (0..self.layout.lrus()).map(|lru| free.get(lru) != Some(&true)).collect(),
            positions: Vec::new(),
            control_end: 0,
            power: self.layout.lrus() as f32,
            ack_indices: Vec::new(),
        }));
    }

    /// The data tones that a downlink subframe has left.
    pub fn free_tones(&self, subframe: usize) -> usize {
        let state = &self.dl[subframe];
        state.taken[state.control_end..].iter().filter(|taken| !**taken).count()
            * self.layout.lru_tones(subframe)
    }

    /// The first LRU after a subframe's BCH and USCCH.
    pub fn control_end(&self, subframe: usize) -> usize {
        self.dl[subframe].control_end
    }

    /// The first free position at which the mobile with that basic CID looks, or every mobile if `None`.
    pub fn position(&self, subframe: usize, cid: Option<u16>, boost: Db) -> Result<Position, Shortage> {
        let state = &self.dl[subframe];
        let is_free = |index: &usize| !state.positions[*index];
        let index = match cid {
            Some(cid) => self.layout.positions(self.frame, subframe, cid).find(is_free),
            None => self.layout.common_positions(self.frame, subframe).find(is_free),
        };
        let index = index.ok_or(Shortage::IePosition)?;
        let position = Position { subframe, index, boost };
        let grown = state.control_end..self.control_end_with(position);
        (!state.taken[grown].contains(&true) && self.power_of(position) <= self.spare_power(subframe, 1))
            .then_some(position)
            .ok_or(Shortage::IePosition)
    }

    fn control_end_with(&self, position: Position) -> usize {
        let end = self.layout.control_end(self.frame, position.subframe, position.index + 1);
        end.max(self.dl[position.subframe].control_end)
    }

    fn power_of(&self, position: Position) -> f32 {
        position.boost.ratio() * self.layout.ie_tones() as f32
            / self.layout.lru_tones(position.subframe) as f32
    }

    pub fn take_position(&mut self, position: Position) {
        let (end, power) = (self.control_end_with(position), self.power_of(position));
        let state = &mut self.dl[position.subframe];
        if !std::mem::replace(&mut state.positions[position.index], true) {
            state.control_end = end;
            state.power -= power;
        }
    }

    /// The first `count` free neighbouring positions of which the first is a common one.
    pub fn common_run(&self, subframe: usize, count: usize, boost: Db) -> Result<Vec<Position>, Shortage> {
        let state = &self.dl[subframe];
        let is_free = |&first: &usize| {
            state.positions.get(first..first + count).is_some_and(|run| !run.contains(&true))
        };
        let first =
            self.layout.common_positions(self.frame, subframe).find(is_free).ok_or(Shortage::IePosition)?;
        let last = Position { subframe, index: first + count - 1, boost };
        let fits = !state.taken[state.control_end..self.control_end_with(last)].contains(&true);
        (fits && count as f32 * self.power_of(last) <= state.power)
            .then(|| (first..first + count).map(|index| Position { index, ..last }).collect())
            .ok_or(Shortage::IePosition)
    }

    /// Room for a downlink group beside its IE: the offset of `count` LRUs within `lrus`, in steps of `unit`
    /// from the top, and the first of `acks` neighbouring ACK channels.
    pub fn dl_run(
        &self,
        ie: &[Position],
        lrus: Range<usize>,
        count: usize,
        unit: usize,
        acks: usize,
    ) -> Result<(usize, u8), Shortage> {
        let (last, top) = (*ie.last().ok_or(Shortage::IePosition)?, self.layout.lrus());
        let state = &self.dl[last.subframe];
        let usable = lrus.start.max(self.control_end_with(last))..lrus.end;
        let from_top: Vec<_> = (0..top).rev().map(|lru| state.taken[lru] || !usable.contains(&lru)).collect();
        let channels = &self.ul[self.timing.answer(last.subframe)].ack_channels;
        let each = self.layout.lru_power(self.frame, last.subframe, lrus.start);
        let has_power = count as f32 * each + ie.len() as f32 * self.power_of(last) <= state.power;
        let first = first_run(&from_top, count, unit).filter(|_| has_power).ok_or(Shortage::Lrus)?;
        Ok((first / unit, first_run(channels, acks, 1).ok_or(Shortage::AckChannel)? as u8))
    }

    /// The same for an uplink group whose IE is in `subframe`, from LRU `from` of `spanned`, and with DLACKCH indices.
    pub fn ul_run(
        &self,
        subframe: usize,
        spanned: Range<usize>,
        from: usize,
        count: usize,
        unit: usize,
        acks: usize,
    ) -> Result<(usize, u8), Shortage> {
        let indices: Vec<_> = self.dl[subframe].ack_indices.iter().map(Option::is_some).collect();
        let lrus = self.timing.ul_lrus()[spanned.clone()].iter().copied().min().unwrap_or(0);
        let taken: Vec<_> = self
            .ul_free(spanned)
            .into_iter()
            .take(lrus)
            .enumerate()
            .map(|(lru, is_free)| !is_free || lru < from)
            .collect();
        let first = first_run(&taken, count, unit).ok_or(Shortage::Lrus)?;
        Ok((first / unit, first_run(&indices, acks, 1).ok_or(Shortage::AckChannel)? as u8))
    }

    /// Charges a subframe for the ACK and power control IEs that answer one uplink burst.
    pub fn take_feedback_power(&mut self, subframe: usize, boost: Db) {
        let uscch = self.layout.info().uscch;
        let tones = f32::from(uscch.ack_repetition + uscch.pc_repetition) * 2.0;
        self.dl[subframe].power -= boost.ratio() * tones / self.layout.lru_tones(subframe) as f32;
    }

    /// The smallest free node of at least `wanted` LRUs within `lrus`, or else the largest, beside an IE at `position`.
    pub fn fit_dl(
        &self,
        subframes: Range<usize>,
        lrus: Range<usize>,
        position: Position,
        wanted: usize,
    ) -> Result<Placement, Shortage> {
        let (mut first, mut most) = (lrus.start, usize::MAX);
        for subframe in subframes.clone() {
            let ie = (position.subframe == subframe).then_some(position);
            first = first.max(ie.map_or(self.dl[subframe].control_end, |ie| self.control_end_with(ie)));
            let power = self.spare_power(subframe, subframes.len()) - ie.map_or(0.0, |ie| self.power_of(ie));
            most = most.min(
                ((power + POWER_SLACK) / self.layout.lru_power(self.frame, subframe, lrus.start)) as usize,
            );
        }
        let is_free = |lru: usize| self.dl[subframes.clone()].iter().all(|state| !state.taken[lru]);
        let runs = free_runs(first..lrus.end, is_free).into_iter().rev();
        let node = best_node(self.layout.dl_tree(), runs, wanted, most).ok_or(Shortage::Lrus)?;
        Ok(Placement::new(subframes, node))
    }

    /// Whether a burst can lie at `placement` and be answered on `ack_channel`.
    pub fn dl_is_free(&self, placement: &Placement, ack_channel: u8) -> bool {
        let lrus = placement.node.range();
        let is_free = |state: &DlSubframe| {
            state.control_end <= lrus.start && !state.taken[lrus.clone()].contains(&true)
        };
        self.dl[placement.subframes.clone()].iter().all(is_free)
            && !self.ul[self.timing.answer(placement.subframes.end - 1)].ack_channels
                [usize::from(ack_channel)]
    }

    /// Whether the LRUs of `placement` are free, and its subframes have the power for them.
    pub fn dl_has_room(&self, placement: &Placement) -> bool {
        let subframes = &placement.subframes;
        let lrus: Vec<_> = placement.dl_nodes(self.layout).flat_map(Node::range).collect();
        lrus.iter().all(|&lru| self.dl_lru_is_free(&placement.subframes, lru))
            && subframes
                .clone()
                .all(|at| lrus.len() as f32 <= self.spare_power(at, subframes.len()) + POWER_SLACK)
    }

    /// The power that a subframe can give to something that takes as much in each of `span` subframes.
    fn spare_power(&self, subframe: usize, span: usize) -> f32 {
        let (own, info) = (self.dl[subframe].power, self.layout.info());
        if !info.mimo.is_precoded() || subframe >= self.layout.subframes() {
            return own;
        }
        let pooled: f32 = self.dl[..self.layout.subframes()].iter().map(|state| state.power).sum();
        (own + POOLED_POWER * info.numerology.bandwidth.prus() as f32).min(pooled / span as f32)
    }

    /// The power that a subframe has left.
    pub fn power(&self, subframe: usize) -> f32 {
        self.dl[subframe].power
    }

    pub fn dl_lru_is_free(&self, subframes: &Range<usize>, lru: usize) -> bool {
        self.dl[subframes.clone()].iter().all(|state| state.control_end <= lru && !state.taken[lru])
    }

    /// Whether `band` is free in the band AMC zone `first` and in each later one.
    pub fn band_is_free(&self, first: usize, band: usize) -> bool {
        let mut zones = (first..self.dl.len()).filter(|&zone| self.layout.is_band_zone(zone));
        let lrus = self.layout.band(band).range();
        zones.all(|zone| self.dl[zone].taken.get(lrus.clone()).is_some_and(|run| !run.contains(&true)))
    }

    /// Returns the tones that were free until now: none for the later users of a shared resource.
    pub fn take_dl(&mut self, placement: &Placement) -> usize {
        let mut tones = 0;
        for subframe in placement.dl_subframes(self.layout) {
            let state = &mut self.dl[subframe];
            let lrus = placement.dl_nodes(self.layout).flat_map(Node::range);
            for lru in lrus.filter(|&lru| !std::mem::replace(&mut state.taken[lru], true)) {
                state.power -= self.layout.lru_power(self.frame, subframe, lru);
                tones += self.layout.lru_tones(subframe);
            }
        }
        tones
    }

    /// For each uplink LRU, whether it is free in all of `subframes`.
    pub fn ul_free(&self, subframes: Range<usize>) -> Vec<bool> {
        let spanned = &self.ul[subframes];
        let lrus = spanned.iter().map(|state| state.taken.len()).min().unwrap_or(0);
        (0..lrus).map(|lru| spanned.iter().all(|state| !state.taken[lru])).collect()
    }

    pub fn ul_is_free(&self, placement: &Placement) -> bool {
        self.ul[placement.subframes.clone()]
            .iter()
            .all(|state| !state.taken[placement.node.range()].contains(&true))
    }

    pub fn take_ul(&mut self, placement: &Placement) {
        let lrus = placement.node.range();
        for state in &mut self.ul[placement.subframes.clone()] {
            state.taken[lrus.clone()].fill(true);
            for (channel, taken) in state.ack_channels.iter_mut().enumerate() {
                let tiles = self.ul_layout.ack_lrus(channel);
                *taken |= tiles.start.max(lrus.start) < tiles.end.min(lrus.end);
            }
        }
    }

    /// Keeps bursts off some uplink LRUs.
    pub fn keep_ul(&mut self, subframe: usize, lrus: Range<usize>) {
        self.ul[subframe].taken[lrus].fill(true);
    }

    /// The ACK channels of an uplink subframe that are in use, and one more if none was left.
    pub fn ack_channels_needed(&self, subframe: usize) -> usize {
        let UlSubframe { ack_channels, ack_end, .. } = &self.ul[subframe];
        (ack_end + usize::from(ack_channels.get(*ack_end) == Some(&true))).min(ack_channels.len())
    }

    /// A free uplink ACK channel for a downlink burst that ends in `subframe`.
    pub fn ack_channel(&self, subframe: usize) -> Result<u8, Shortage> {
        self.ul[self.timing.answer(subframe)]
            .ack_channels
            .iter()
            .position(|taken| !taken)
            .map(|free| free as u8)
            .ok_or(Shortage::AckChannel)
    }

    /// How many are free beyond one for each of the `others` that the same uplink subframe answers.
    pub fn spare_ack_channels(&self, subframe: usize, others: &[usize]) -> usize {
        let answer = self.timing.answer(subframe);
        let free = self.ul[answer].ack_channels.iter().filter(|taken| !**taken).count();
        free.saturating_sub(others.iter().filter(|&&other| self.timing.answer(other) == answer).count())
    }

    /// The ACK channels of the uplink's `subframe` that a feedback channel so far past the cell's own lies on.
    fn displaced(&self, subframe: usize, past: usize) -> Range<usize> {
        let end = self.ul[subframe].ack_channels.len() - 2 * past;
        end - 2..end
    }

    pub fn can_displace_acks(&self, subframe: usize, past: usize) -> bool {
        !self.ul[subframe].ack_channels[self.displaced(subframe, past)].contains(&true)
    }

    pub fn displace_acks(&mut self, subframe: usize, past: usize) {
        let channels = self.displaced(subframe, past);
        self.ul[subframe].ack_channels[channels].fill(true);
    }

    pub fn take_ack_channel(&mut self, subframe: usize, channel: u8) {
        let (state, channel) = (&mut self.ul[self.timing.answer(subframe)], usize::from(channel));
        state.ack_channels[channel] = true;
        state.ack_end = state.ack_end.max(channel + 1);
        state.taken[self.ul_layout.ack_lrus(channel)].fill(true);
    }

    /// A free DLACKCH index: beside one of similar power if possible, or else with its tones to itself.
    pub fn ack_index(&self, subframe: usize, boost: Db) -> Result<u8, Shortage> {
        let indices = &self.dl[subframe].ack_indices;
        let mismatch =
            |index: usize| indices[index ^ 1].map_or(SIMILAR_POWER_DB, |other| (other - boost).0.abs());
        let free = (0..indices.len()).filter(|&index| indices[index].is_none());
        free.min_by(|&a, &b| mismatch(a).total_cmp(&mismatch(b)))
            .map(|index| index as u8)
            .ok_or(Shortage::AckChannel)
    }

    pub fn free_ack_indices(&self, subframe: usize) -> usize {
        self.dl[subframe].ack_indices.iter().filter(|boost| boost.is_none()).count()
    }

    pub fn ack_index_is_free(&self, subframe: usize, index: u8) -> bool {
        self.dl[subframe].ack_indices[usize::from(index)].is_none()
    }

    pub fn take_ack_index(&mut self, subframe: usize, index: u8, boost: Db) {
        self.dl[subframe].ack_indices[usize::from(index)] = Some(boost);
    }
}

/// The first multiple of `step` from which `count` in a row are not taken.
fn first_run(taken: &[bool], count: usize, step: usize) -> Option<usize> {
    (0..=taken.len().checked_sub(count)?)
        .step_by(step)
        .find(|&first| !taken[first..first + count].contains(&true))
}

fn free_runs(lrus: Range<usize>, is_free: impl Fn(usize) -> bool) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    for lru in lrus.filter(|&lru| is_free(lru)) {
        match runs.last_mut() {
            Some(run) if run.end == lru => run.end += 1,
            _ => runs.push(lru..lru + 1),
        }
    }
    runs
}

fn best_node(
    tree: Tree,
    runs: impl Iterator<Item = Range<usize>>,
    wanted: usize,
    most: usize,
) -> Option<Node> {
    let wanted = wanted.min(tree.sizes().take_while(|&size| size <= most).last()?);
    let nodes = runs.filter_map(|run| tree.fit(run, wanted));
    nodes.min_by_key(|node| wanted.saturating_sub(node.count.into()))
}

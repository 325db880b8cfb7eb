//! A frame's plan in the making. Whatever goes into it is taken from the grid, and told to the policies.

use std::ops::Range;

use dot16_access::Placement;
use dot16_access::scheduling::{Prospect, SchedulingPolicy, Service};
use dot16_core::config::Direction;
use dot16_core::{Db, NodeId};
use dot16_phy::downlink::Ie;

use super::grid::ResourceGrid;
use super::plan::{Entry, FramePlan, Position, Shortage, Unserved};
use crate::frame::Frame;
use crate::harq::downlink::{AckChannel, Transmission};
use crate::harq::uplink::{Contender, FeedbackPlace, UlProcess};
use crate::mobiles::Mobile;

/// The boost of IEs for a mobile whose channel is not known, or for all.
const COMMON_BOOST: Db = Db(8.0);
/// What coding at rate 1/4 gives IEs, which their power then need not.
const QUARTER_RATE_GAIN: Db = Db(3.0);

/// The policy of each direction.
pub(super) struct Policies {
    pub dl: Box<dyn SchedulingPolicy>,
    pub ul: Box<dyn SchedulingPolicy>,
}

/// Whom IEs go to, and how loud.
#[derive(Clone, Copy)]
pub(super) struct Addressee {
    pub mask: u16,
    /// Whether it looks only at the common positions.
    pub is_common: bool,
    pub boost: Db,
}

impl Addressee {
    pub fn mobile(mobile: &Mobile) -> Self {
        Self { mask: mobile.cid().0, is_common: false, boost: mobile.dl.adaptation.control_boost() }
    }

    pub fn common(mask: u16) -> Self {
        Self { mask, is_common: true, boost: COMMON_BOOST }
    }

    pub fn contender(contender: &Contender) -> Self {
        Self::common(contender.mask)
    }
}

/// Room for a downlink burst, its IE and its acknowledgement.
pub(super) struct DlRoom {
    pub position: Position,
    pub placement: Placement,
    pub ack_channel: u8,
}

/// Room for a grant's IE and for its acknowledgement.
#[derive(Clone, Copy)]
pub(super) struct UlControl {
    pub position: Position,
    pub feedback: FeedbackPlace,
}

pub(super) struct PlanBuilder<'a> {
    frame: Frame<'a>,
    grid: ResourceGrid<'a>,
    policies: &'a mut Policies,
    entries: Vec<Entry>,
    lent: Vec<bool>,
    data_tones: usize,
    unserved: Vec<Unserved>,
}

impl<'a> PlanBuilder<'a> {
    pub fn new(frame: Frame<'a>, policies: &'a mut Policies) -> Self {
        Self {
            frame,
            grid: ResourceGrid::new(frame),
            policies,
            entries: Vec::new(),
            lent: Vec::new(),
            data_tones: 0,
            unserved: Vec::new(),
        }
    }

    /// Takes in the LRUs that the relay zone lends in this frame.
    pub fn lend(&mut self, free: Vec<bool>) {
        self.grid.lend(&free);
        self.lent = free;
    }

    pub fn finish(self) -> FramePlan {
        let control_ends = (0..self.frame.air.dl.subframes()).map(|subframe| self.grid.control_end(subframe));
        FramePlan {
            frame: self.frame.number(),
            control_ends: control_ends.collect(),
            entries: self.entries,
            lent: self.lent,
            data_tones: self.data_tones,
            unserved: self.unserved,
        }
    }

    pub fn frame(&self) -> Frame<'a> {
        self.frame
    }

    /// What is still free.
    pub fn grid(&self) -> &ResourceGrid<'a> {
        &self.grid
    }

    pub fn policy(&mut self, direction: Direction) -> &mut dyn SchedulingPolicy {
        match direction {
            Direction::Down => self.policies.dl.as_mut(),
            Direction::Up => self.policies.ul.as_mut(),
        }
    }

    pub fn priority(&self, direction: Direction, prospect: Prospect) -> f32 {
        match direction {
            Direction::Down => self.policies.dl.priority(prospect),
            Direction::Up => self.policies.ul.priority(prospect),
        }
    }

    /// The boost of an IE for a mobile that needs `boost` at rate 1/2.
    pub fn ie_boost(&self, boost: Db) -> Db {
        if self.frame.config.air.dlach_quarter_rate { boost - QUARTER_RATE_GAIN } else { boost }
    }

    /// A free position in the USCCH of `subframe`.
    pub fn position(&self, subframe: usize, to: Addressee) -> Result<Position, Shortage> {
        self.grid.position(subframe, (!to.is_common).then_some(to.mask), self.ie_boost(to.boost))
    }

    /// A position for an IE that any USCCH of the frame may hold: in the one with the most power to spare.
    pub fn roomiest_position(&self, mobile: &Mobile) -> Result<Position, Shortage> {
        let subframes = 0..self.frame.air.dl.subframes();
        let positions =
            subframes.filter_map(|subframe| self.position(subframe, Addressee::mobile(mobile)).ok());
        let power = |position: &Position| self.grid.power(position.subframe);
        positions.max_by(|a, b| power(a).total_cmp(&power(b))).ok_or(Shortage::IePosition)
    }

    /// Whether a polled word can be sent at `place`.
    pub fn can_poll(&self, place: usize) -> bool {
        self.frame.air.polled_channel(place).is_some_and(|(subframe, channel)| {
            let past = channel.checked_sub(self.frame.air.ul.feedback_channels());
            past.is_none_or(|past| self.grid.can_displace_acks(subframe, past))
        })
    }

    /// Keeps the ACK channels that polled words at `places` lie on.
    pub fn reserve_polled(&mut self, places: Range<usize>) {
        let air = self.frame.air;
        for (subframe, channel) in places.filter_map(|place| air.polled_channel(place)) {
            if let Some(past) = channel.checked_sub(air.ul.feedback_channels()) {
                self.grid.displace_acks(subframe, past);
            }
        }
    }

    /// Keeps LRUs for bursts that are yet to be made.
    pub fn reserve_dl(&mut self, placement: &Placement) {
        self.data_tones += self.grid.take_dl(placement);
    }

    /// A position for the IE of a downlink burst in `subframes`, and a channel for its acknowledgement.
    pub fn dl_control(&self, mobile: &Mobile, subframes: &Range<usize>) -> Result<(Position, u8), Shortage> {
        let position =
            self.position(self.frame.air.timing.dl_control(subframes.start), Addressee::mobile(mobile))?;
        Ok((position, self.grid.ack_channel(subframes.end - 1)?))
    }

    /// Room within `lrus` for a downlink burst of `wanted` LRUs, or of as many as there are.
    pub fn dl_room(
        &self,
        mobile: &Mobile,
        subframes: Range<usize>,
        lrus: Range<usize>,
        wanted: usize,
    ) -> Result<DlRoom, Shortage> {
        let (position, ack_channel) = self.dl_control(mobile, &subframes)?;
        let placement = self.grid.fit_dl(subframes, lrus, position, wanted)?;
        Ok(DlRoom { position, placement, ack_channel })
    }

    /// Room for the IE and the acknowledgement of an uplink burst that begins in `subframe`.
    pub fn ul_control(&self, subframe: usize, to: Addressee) -> Result<UlControl, Shortage> {
        let (subframe, relevance) = self.frame.air.timing.ul_control(subframe).ok_or(Shortage::IePosition)?;
        let feedback =
            FeedbackPlace { subframe, relevance, ack_index: self.grid.ack_index(subframe, to.boost)? };
        Ok(UlControl { position: self.position(subframe, to)?, feedback })
    }

    /// Keeps a position for an IE that is yet to be made.
    pub fn reserve_position(&mut self, position: Position) {
        self.grid.take_position(position);
    }

    /// Takes an uplink ACK channel for what ends in the downlink's `subframe`.
    pub fn reserve_ack_channel(&mut self, subframe: usize, index: u8) -> AckChannel {
        self.grid.take_ack_channel(subframe, index);
        AckChannel { subframe: self.frame.air.timing.answer(subframe), index }
    }

    pub fn add_ie(&mut self, position: Position, mask: u16, ie: Ie) {
        self.grid.take_position(position);
        self.entries.push(Entry::Assignment { position, mask, ie });
    }

    pub fn add_group_ie(&mut self, positions: &[Position], fragments: Vec<u8>) {
        positions.iter().for_each(|&position| self.grid.take_position(position));
        self.entries.push(Entry::GroupAssignment { position: positions[0], fragments });
    }

    pub fn add_ack(&mut self, place: FeedbackPlace, decoded: bool, to: Addressee) {
        self.grid.take_feedback_power(place.subframe, to.boost);
        self.entries.push(Entry::Ack { place, decoded, boost: to.boost });
    }

    pub fn add_power_command(&mut self, place: FeedbackPlace, command: u8, to: Addressee) {
        self.entries.push(Entry::PowerCommand { place, command, boost: to.boost });
    }

    pub fn add_dl_burst(
        &mut self,
        mobile: Option<NodeId>,
        placement: &Placement,
        transmission: Transmission,
    ) {
        self.data_tones += self.grid.take_dl(placement);
        if let Some(mobile) = mobile {
            let bytes = if transmission.is_first { transmission.payload.len() } else { 0 };
            let streams = placement.mimo.map_or(1, |mode| mode.streams());
            self.policies
                .dl
                .served(mobile, Service { bytes, tones: placement.dl_tones(&self.frame.air.dl) / streams });
        }
        self.entries.push(Entry::DlBurst { mobile, placement: placement.clone(), transmission });
    }

    /// Keeps bursts off some uplink LRUs.
    pub fn keep_ul(&mut self, subframe: usize, lrus: Range<usize>) {
        self.grid.keep_ul(subframe, lrus);
    }

    /// Keeps an uplink process's LRUs and its DLACKCH index.
    pub fn reserve_ul(&mut self, process: &UlProcess, boost: Db) {
        self.grid.take_ul(process.placement());
        self.grid.take_ack_index(process.feedback().subframe, process.feedback().ack_index, boost);
    }

    /// Books an uplink process's next transmission in this frame.
    pub fn add_ul_burst(&mut self, process: &mut UlProcess, to: Addressee) {
        self.reserve_ul(process, to.boost);
        let (is_first, mobile, placement) =
            (process.expect(), process.owner().mobile(), process.placement().clone());
        if let Some(mobile) = mobile {
            let bytes = if is_first { process.payload_bytes() } else { 0 };
            self.policies.ul.served(mobile, Service { bytes, tones: placement.ul_tones() });
        }
        self.entries.push(Entry::UlBurst {
            mobile,
            placement,
            mcs: process.mcs(),
            is_first,
            attempt: process.attempt(),
        });
    }

    /// Notes why a mobile that had something waiting got nothing.
    pub fn note_unserved(&mut self, mobile: NodeId, direction: Direction, shortage: Shortage) {
        self.unserved.push(Unserved { mobile, direction, shortage });
    }
}

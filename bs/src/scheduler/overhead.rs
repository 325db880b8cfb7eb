//! The uplink LRUs that a frame keeps for ranging and for control. The rest of their regions is lent to data.

use super::builder::PlanBuilder;
use crate::mobiles::Mobiles;

/// Frames for which the ACK channels that the downlink has needed stay kept for it.
const NEED_FRAMES: usize = 8;

#[derive(Default)]
pub(crate) struct UplinkOverhead {
    lends_ranging: bool,
    /// For each uplink subframe, the ACK channels that the last frames have needed.
    ack_needs: Vec<[usize; NEED_FRAMES]>,
    was_full: bool,
}

impl UplinkOverhead {
    /// Says whether the next frame has its ranging opportunities.
    pub fn set_ranging(&mut self, has_ranging: bool) {
        self.lends_ranging = !has_ranging;
    }

    pub fn has_ranging(&self) -> bool {
        !self.lends_ranging
    }

    /// Whether the last frame left uplink data waiting for want of LRUs.
    pub fn was_full(&self) -> bool {
        self.was_full
    }

    /// Takes ranging, the reports that are due, and the ACK channels that the downlink is likely to need.
    pub(super) fn keep(&mut self, plan: &mut PlanBuilder, mobiles: &Mobiles) {
        let (air, number) = (plan.frame().air, plan.frame().number().get());
        self.ack_needs.resize(air.ul.subframes().end, [0; NEED_FRAMES]);
        for subframe in air.ul.subframes() {
            if self.has_ranging() {
                plan.keep_ul(subframe, air.ul.ranging_lrus(subframe));
            }
            // A cell that precodes may poll on any channel.
            if air.dl.info().mimo.is_precoded() {
                let lent = air.ul.ranging_lrus(0).end..air.ul.lru_subchannels(subframe).len();
                plan.keep_ul(subframe, lent);
            }
            for channel in 0..self.ack_needs[subframe].into_iter().max().unwrap_or(0) {
                plan.keep_ul(subframe, air.ul.ack_lrus(channel));
            }
        }
        for mobile in mobiles.iter() {
            let details = air.feedback.detail_channels(mobile.slot, number);
            for (subframe, channel) in air.feedback.channel(mobile.slot, number).into_iter().chain(details) {
                plan.keep_ul(subframe, air.ul.feedback_lrus(channel));
            }
        }
    }

    /// Learns from a finished plan.
    pub(super) fn observe(&mut self, plan: &PlanBuilder, was_full: bool) {
        self.was_full = was_full;
        for (subframe, needs) in self.ack_needs.iter_mut().enumerate() {
            needs.rotate_right(1);
            needs[0] = plan.grid().ack_channels_needed(subframe);
        }
    }
}

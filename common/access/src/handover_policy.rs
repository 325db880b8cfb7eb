//! The decision to hand over, which is made at the mobile or at its cell.

use dot16_core::config::HandoverOptions;
use dot16_core::{Db, FrameCount, NodeId};
use dot16_phy::numerology::FRAMES_PER_SECOND;

/// What a report's rounding can take off the difference between two levels.
const REPORT_ROUNDING: Db = Db(1.0);

/// How well one mobile hears its cell and others. All levels are against one reference, whichever it is.
#[derive(Debug, Clone, Copy)]
pub struct Measurements<'a> {
    /// Its own cell's level.
    pub serving: Db,
    /// The neighbours that it hears.
    pub neighbours: &'a [(NodeId, Db)],
}

/// Decides for one mobile, on measurements alone, at whichever end begins handovers.
pub trait HandoverPolicy: Send {
    /// Takes in the latest measurements, and gives the cell to hand over to, if there is one.
    fn target(&mut self, now: FrameCount, measured: &Measurements) -> Option<NodeId>;
}

/// The policy of a mobile, which measures in every frame.
pub fn mobile_handover_policy(options: HandoverOptions) -> Box<dyn HandoverPolicy> {
    let frames = u32::from(options.time_to_trigger_ms) * FRAMES_PER_SECOND / 1000;
    Box::new(Hysteresis::new(Db(options.hysteresis_db.into()), frames))
}

/// The policy of a cell, which gets MOB_SCN-REP. The mobile has waited out the time to trigger by then.
pub fn cell_handover_policy(options: HandoverOptions) -> Box<dyn HandoverPolicy> {
    Box::new(Hysteresis::new(Db(options.hysteresis_db.into()) - REPORT_ROUNDING, 0))
}

/// Chooses the strongest neighbour that has been better by a margin for the time to trigger.
struct Hysteresis {
    margin: Db,
    frames_to_trigger: u32,
    /// The neighbours that are better, and since when.
    better: Vec<(NodeId, FrameCount)>,
}

impl Hysteresis {
    fn new(margin: Db, frames_to_trigger: u32) -> Self {
        Self { margin, frames_to_trigger, better: Vec::new() }
    }
}

impl HandoverPolicy for Hysteresis {
    fn target(&mut self, now: FrameCount, measured: &Measurements) -> Option<NodeId> {
        let earlier = std::mem::take(&mut self.better);
        let mut best: Option<(NodeId, Db)> = None;
        for &(cell, level) in measured.neighbours {
            if level >= measured.serving + self.margin {
                let since = earlier.iter().find(|(known, _)| *known == cell).map_or(now, |&(_, since)| since);
                self.better.push((cell, since));
                if now.since(since) >= self.frames_to_trigger && best.is_none_or(|(_, best)| level >= best) {
                    best = Some((cell, level));
                }
            }
        }
        best.map(|(cell, _)| cell)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What the policy says in each frame, given the margins of cells 1 and 2 over the serving cell.
    fn decisions(mut policy: Box<dyn HandoverPolicy>, margins: &[[f32; 2]]) -> Vec<Option<u16>> {
        let decide = |(frame, [first, second]): (u32, &[f32; 2])| {
            let neighbours = [(NodeId(1), Db(-80.0 + first)), (NodeId(2), Db(-80.0 + second))];
            let measured = Measurements { serving: Db(-80.0), neighbours: &neighbours };
            policy.target(FrameCount(frame), &measured).map(|cell| cell.0)
        };
        (0..).zip(margins).map(decide).collect()
    }

    #[test]
    fn a_dip_under_the_margin_starts_the_time_to_trigger_again() {
        let policy = mobile_handover_policy(HandoverOptions { time_to_trigger_ms: 10, ..Default::default() });
        let margins = [3.0, 3.0, 2.9, 3.0, 3.0, 3.0].map(|margin| [margin, 0.0]);
        assert_eq!(decisions(policy, &margins), [None, None, None, None, None, Some(1)]);
    }

    #[test]
    fn a_cell_acts_on_one_report_and_takes_the_strongest() {
        let policy = cell_handover_policy(HandoverOptions::default());
        assert_eq!(decisions(policy, &[[1.5, 1.0], [2.0, 1.0], [4.0, 6.0]]), [None, Some(1), Some(2)]);
    }
}

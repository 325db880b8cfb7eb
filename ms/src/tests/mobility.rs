use dot16_access::mobile_handover_policy;
use dot16_core::{Db, Dbm, Event, FrameNumber};
use dot16_mac::Message;
use dot16_mac::message::{HandoverOrder, HandoverTarget, Paging};
use dot16_phy::sync::Sighting;

use super::*;
use crate::mobility::{Handover, Neighbours, PagingListener, Serving};

/// A mobile in the west cell, which knows of the east one.
struct Border {
    f: Fixture,
    neighbours: Neighbours,
    handover: Handover,
}

impl Border {
    fn new() -> Self {
        let f = fixture();
        let policy = mobile_handover_policy(f.west.profile.handover);
        let mut neighbours = Neighbours::new(f.mobile.front_end, policy);
        neighbours.add(f.east.profile.cell, f.east.dl.info().cell_id, None);
        Self { f, neighbours, handover: Handover::default() }
    }

    /// One frame, in which the east cell is heard so much better than the west.
    fn frame(&mut self, margin: Db) -> Vec<Action> {
        let heard =
            |level: Dbm| Sighting { detected: true, power: level.milliwatts(), ..Sighting::default() };
        let sought = self.neighbours.choose(None);
        self.neighbours.record_own_carrier(&heard(Dbm(-90.0)), &sought, &[heard(Dbm(-90.0) + margin)]);
        let serving =
            Serving { profile: &self.f.west.profile, sinr: Db(0.0), neighbours: &mut self.neighbours };
        self.handover.tick(serving, true)
    }

    fn order(&mut self) -> Vec<Action> {
        let target =
            HandoverTarget { ranging_code: Some(9), profile: self.f.east.to_bytes(), ..Default::default() };
        let serving =
            Serving { profile: &self.f.west.profile, sinr: Db(0.0), neighbours: &mut self.neighbours };
        self.handover.handle(&Message::BshoRsp(HandoverOrder::to(target)), serving)
    }
}

#[test]
fn a_better_cell_is_asked_for_after_the_time_to_trigger_and_then_joined() {
    let mut border = Border::new();
    // Two measurements, the second of which begins the 40 ms.
    let asked_in = (0..100).find(|_| sent(&border.frame(Db(5.0))) == ["MOB_MSHO-REQ"]);
    assert_eq!(asked_in, Some(9));
    border.order();
    assert_eq!(sent(&border.frame(Db(5.0))), ["MOB_HO-IND"]);
    assert!(border.handover.depart(false, 0).is_none());
    assert_eq!(border.handover.depart(true, 0).unwrap().code, Some(9));
    let arrival = border.handover.arrive(true, 56_000, 5_600_000);
    assert!(matches!(arrival[..], [Action::Log(Event::Handover { interruption_ms: 10.0, .. })]));
}

#[test]
fn a_cell_within_the_hysteresis_is_never_asked_for() {
    let mut border = Border::new();
    assert!((0..100).all(|_| border.frame(Db(2.5)).is_empty()));
}

#[test]
fn an_order_for_a_drowned_target_is_rejected() {
    let mut border = Border::new();
    assert_eq!(border.handover.script(border.f.west.profile.cell, border.f.east.profile.cell, true), None);
    assert_eq!(sent(&border.frame(Db(-18.0))), ["MOB_MSHO-REQ"]);
    border.order();
    let actions: Vec<_> = (0..40).flat_map(|_| border.frame(Db(-18.0))).collect();
    let Some(Action::Log(Event::HandoverFailed { reason, .. })) = actions.last() else {
        panic!("{actions:?}")
    };
    assert_eq!(reason, "the target is not heard");
    assert!(!border.handover.is_under_way());
}

#[test]
fn an_idle_mobile_waits_for_its_offset_in_the_cycle() {
    let listener = PagingListener::new([0; 6], Paging { cycle: 32, offset: 7, group: 0 });
    assert_eq!(
        [0, 7, 8, 39].map(|frame| listener.frames_until_paging(FrameNumber::new(frame))),
        [7, 0, 31, 0]
    );
}

//! Entry, and later requests on the access partition.

use dot16_core::relay::{MAX_DISTANCE_M, RangingStatus, RelayEvent, UlaPurpose};
use dot16_core::world::Fading;
use dot16_phy::numerology::{Bandwidth, CyclicPrefix, Numerology, Ratio};

use crate::bench::{Bench, LOSS_DB, Setup};

fn count(bench: &Bench, test: impl Fn(&RelayEvent) -> bool) -> usize {
    bench.events.iter().filter(|(_, event)| test(event)).count()
}

#[test]
fn entry_follows_the_ladder_in_8_frames() {
    use RangingStatus::Success;
    let mut bench = Setup { fading: Fading::None, ..Setup::new(&[10.0]) }.start().connect();
    bench.run(1);
    let steps: Vec<_> = bench
        .events
        .iter()
        .map(|(_, event)| event)
        .filter(|event| !matches!(event, RelayEvent::Grant { .. }))
        .collect();
    assert!(
        matches!(
            steps[..],
            [
                RelayEvent::RangingCodeword { frame: 0, .. },
                RelayEvent::DlaMessage1 { frame: 1, status: Success, .. },
                RelayEvent::UlaMessage { frame: 2, purpose: UlaPurpose::Entry },
                RelayEvent::DlaMessage2 { frame: 3, .. },
                RelayEvent::Probe { frame: 4, .. },
                RelayEvent::TrafficPreamble { frame: 5 },
                RelayEvent::RngReq { frame: 6 },
                RelayEvent::RngRsp2 { frame: 7, status: Success },
                RelayEvent::RelayConnected { entry_frames: 8, .. },
                ..
            ]
        ),
        "{steps:#?}"
    );
    assert!((bench.relay(0).timing_advance_us.unwrap() - 20.0).abs() < 0.714);
}

#[test]
fn codewords_are_repeated_until_one_is_good_enough() {
    let mut bench = Setup { fading: Fading::None, ..Setup::new(&[0.0]) }.start();
    // The codeword's power is set for a loss that ends before it is sent.
    bench.round(true, None);
    bench.set_loss(0, LOSS_DB - 20.0);
    bench.round(false, None);
    let bench = bench.connect();
    assert_eq!(
        count(&bench, |event| matches!(
            event,
            RelayEvent::DlaMessage1 { status: RangingStatus::Continue, .. }
        )),
        1
    );
}

#[test]
fn rng_req_is_repeated_until_the_uplink_is_right() {
    let mut bench = Setup { fading: Fading::None, ..Setup::new(&[0.0]) }.start();
    bench.run(4);
    bench.set_loss(0, LOSS_DB - 15.0);
    let bench = bench.connect();
    assert!(
        count(&bench, |event| matches!(event, RelayEvent::RngRsp2 { status: RangingStatus::Continue, .. }))
            > 0
    );
}

#[test]
fn eight_relays_that_start_together_collide_and_all_enter() {
    let bearings = [-61.0, -39.0, -22.0, -7.0, 7.0, 22.0, 39.0, 61.0];
    let mut bench = Setup { antennas: 8, ..Setup::new(&bearings) }.start().connect();
    assert!(count(&bench, |event| matches!(event, RelayEvent::RelayBackoff { .. })) >= 7);
    println!("entry frames: {:?}", (0..8).map(|index| bench.relay(index).entry_frames).collect::<Vec<_>>());
    bench.offer(1, 1);
    bench.run(10);
    bench.drain();
    assert_eq!(bench.zone().connected, 8);
}

#[test]
fn a_relay_ranges_periodically() {
    let mut setup = Setup::new(&[0.0]);
    setup.zone.ranging_period_frames = 20;
    let mut bench = setup.start().connect();
    bench.run(50);
    assert_eq!(
        count(&bench, |event| matches!(event, RelayEvent::UlaMessage { purpose: UlaPurpose::Ranging, .. })),
        2
    );
    assert!(count(&bench, |event| matches!(event, RelayEvent::RngRsp2 { .. })) >= 3);
}

#[test]
fn a_relay_asks_again_for_a_burst_that_it_lost() {
    let mut bench = Setup::new(&[0.0]).start().connect();
    bench.offer(1, 1);
    bench.set_loss(0, 200.0);
    bench.run(25);
    assert_eq!((bench.relay(0).partitions, bench.zone().partitions), (0, 0));
    bench.set_loss(0, LOSS_DB);
    bench.drain();
    assert!(
        count(&bench, |event| matches!(event, RelayEvent::UlaMessage { purpose: UlaPurpose::Bandwidth, .. }))
            > 0
    );
    assert_eq!((bench.relay(0).entries, bench.relay(0).link_losses), (1, 0));
}

#[test]
fn a_relay_enters_from_near_and_far_in_every_shape_of_frame() {
    use {Bandwidth::*, CyclicPrefix::*, Ratio::*};
    for (bandwidth, cyclic_prefix, ratio, narrow_slots, distance_m) in [
        (Mhz5, Sixteenth, SixTwo, false, MAX_DISTANCE_M),
        (Mhz5, Sixteenth, FourFour, true, MAX_DISTANCE_M),
        (Mhz5, Eighth, FiveThree, true, 10.0),
        (Mhz10, Eighth, FourFour, false, MAX_DISTANCE_M),
        (Mhz20, Sixteenth, FiveThree, false, 500.0),
        (Mhz40, Eighth, SixTwo, false, 500.0),
    ] {
        let numerology = Numerology { bandwidth, cyclic_prefix, ratio };
        let mut setup = Setup { numerology, antennas: 2, ..Setup::new(&[0.0]) };
        (setup.zone.narrow_slots, setup.relays[0].position) = (narrow_slots, [distance_m, 0.0]);
        let mut bench = setup.start().connect();
        assert!(bench.relay(0).entry_frames.unwrap() <= 20, "{numerology:?}: {:#?}", bench.events);
        bench.offer(1, 1);
        bench.run(1);
        bench.drain();
    }
}

#[test]
fn eight_relays_enter_without_sharing_at_a_parent_of_two_antennas() {
    let mut setup = Setup { antennas: 2, fading: Fading::PedB, ..Setup::new(&[0.0; 8]) };
    setup.zone.sharing = false;
    let mut bench = setup.start().connect();
    bench.offer(1, 1);
    bench.run(4);
    bench.drain();
    assert_eq!((bench.zone().connected, bench.zone().shared_partitions), (8, 0));
}

#[test]
fn a_request_for_bandwidth_is_granted_more_than_one_to_range() {
    let mut bench = Setup::new(&[0.0]).start().connect();
    bench.offer(0, 5);
    bench.set_loss(0, 200.0);
    bench.run(25);
    bench.set_loss(0, LOSS_DB);
    bench.run(10);
    let granted = bench.events.iter().filter_map(|(_, event)| match event {
        RelayEvent::DlaMessage2 { partitions, .. } => Some(partitions.len()),
        _ => None,
    });
    assert_eq!(granted.collect::<Vec<_>>(), [5, 8]);
}

#[test]
fn a_relay_has_the_profile_that_it_asked_for_right_after_entry() {
    let mut bench = Setup { fading: Fading::None, ..Setup::new(&[0.0]) }.start().connect();
    // Step by step it would take three frames for each.
    bench.run(3);
    assert!(bench.link(0).diuc >= 4, "{:#?}", bench.link(0));
}

//! Partitions, bursts and the tunnel.

use dot16_core::relay::ZoneConfig;
use dot16_core::{Body, Signalling};
use dot16_dsp::stream;
use rand::Rng;

use crate::bench::{LOSS_DB, Setup};

#[test]
fn a_grant_grows_and_shrinks_with_the_load() {
    let mut bench = Setup::new(&[20.0]).start().connect();
    bench.offer(20, 5);
    bench.run(60);
    let [down, up] = bench.measure(40);
    println!("one relay, 2x3 slots: {down:.2} Mbit/s down, {up:.2} up");
    assert_eq!((bench.relay(0).partitions, bench.relay(0).bursts, bench.link(0).diuc), (23, 3, 7));
    assert!(down > 2.5 && up > 0.75);
    bench.drain();
    bench.run(70);
    assert_eq!((bench.relay(0).partitions, bench.zone().partitions), (1, 1));
}

#[test]
fn narrow_slots_carry_four_small_bursts() {
    let zone = ZoneConfig { narrow_slots: true, burst_partitions: 4, ..ZoneConfig::default() };
    let mut bench = Setup { zone, ..Setup::new(&[20.0]) }.start().connect();
    bench.offer(2, 2);
    bench.run(80);
    let [down, up] = bench.measure(40);
    println!("one relay, 1x6 slots, 16 partitions: {down:.2} Mbit/s down, {up:.2} up");
    assert_eq!(bench.relay(0).open.map(u32::count_ones), [4; 4]);
    assert!(down > 0.35 && up > 0.45);
    bench.drain();
}

#[test]
fn a_relay_without_headroom_keeps_to_what_its_power_allows() {
    let mut bench = Setup { loss_db: 141.0, ..Setup::new(&[0.0]) }.start().connect();
    bench.offer(0, 1);
    bench.run(150);
    let relay = bench.relay(0);
    assert!((5..23).contains(&relay.partitions), "{}", relay.partitions);
    assert!((33.0..36.01).contains(&relay.tx_power_dbm.unwrap()));
    bench.drain();
}

#[test]
fn harq_repeats_only_where_it_is_on() {
    for harq in [true, false] {
        let zone = ZoneConfig { harq: [harq; 4], ..ZoneConfig::default() };
        let mut bench = Setup { zone, ..Setup::new(&[0.0]) }.start().connect();
        bench.offer(3, 1);
        bench.run(50);
        for _ in 0..4 {
            bench.set_loss(0, LOSS_DB + 7.0);
            bench.run(3);
            bench.set_loss(0, LOSS_DB);
            bench.run(9);
        }
        bench.drain();
        for counters in [bench.zone().dl_harq, bench.relay(0).relay_ul_harq] {
            assert!(counters.nacks > 0, "{counters:?}");
            assert_eq!(counters.retransmissions > 0, harq, "{counters:?}");
        }
    }
}

#[test]
fn messages_between_cells_overtake_bulk_data() {
    let mut bench = Setup::new(&[0.0]).start().connect();
    bench.offer(200, 0);
    bench.run(20);
    let message = Body::Signalling(Signalling::Mobility(vec![7; 100].into()));
    bench.round(true, Some(message.clone()));
    bench.round(false, None);
    bench.run(4);
    assert!(bench.link(0).queued_bytes > 30_000);
    assert_eq!(bench.signals, [message]);
}

#[test]
fn both_ends_agree_again_after_lost_pmaps_and_cqich_words() {
    let setup = Setup::new(&[-20.0, 20.0]);
    let mut rng = stream(setup.seed, &["outages"]);
    let mut bench = setup.start().connect();
    for spell in 0..2 {
        // Grants change throughout: they grow in one spell and shrink in the next.
        bench.offer([6, 0][spell], [1, 0][spell]);
        let (relay, zone) = (bench.relay(0), bench.zone());
        for _ in 0..[2, 6][spell] {
            // Of every ten frames, each relay loses one downlink and one uplink.
            let lost = [(); 2].map(|()| [0, 1].map(|half| 2 * rng.random_range(0..10) + half));
            for round in 0..20 {
                for (relay, lost) in lost.iter().enumerate() {
                    bench.set_loss(relay, if lost.contains(&round) { 200.0 } else { LOSS_DB });
                }
                bench.round(round % 2 == 0, None);
            }
        }
        let (pmaps, missed) =
            (bench.relay(0).pmaps - relay.pmaps, bench.relay(0).pmap_errors - relay.pmap_errors);
        let words = bench.zone().cqich_received - zone.cqich_received;
        let unheard = bench.zone().cqich_errors - zone.cqich_errors;
        println!("lost {missed} PMAPs beside {pmaps}, and {unheard} CQICH words beside {words}");
        assert!(missed > pmaps / 20 && unheard > words / 20);
        // The last loss hides the outcome of whatever the last PMAPs ordered.
        for loss_db in [LOSS_DB, 200.0] {
            (0..2).for_each(|relay| bench.set_loss(relay, loss_db));
            bench.round(loss_db == LOSS_DB, None);
        }
        (0..2).for_each(|relay| bench.set_loss(relay, LOSS_DB));
        // The parent sees a frame's uplink at the start of the next.
        let differ = |_: &u32| {
            bench.round(true, None);
            let differ = (0..2).any(|relay| bench.relay(relay).open != bench.link(relay).open);
            bench.round(false, None);
            differ
        };
        let frames = (1..=30).filter(differ).max().unwrap_or(0);
        assert!(frames <= 20);
        println!("agreed {frames} frames after the losses ended");
    }
    bench.drain();
    let relay = bench.relay(0);
    assert_eq!((relay.entries, relay.link_losses), (1, 0));
}

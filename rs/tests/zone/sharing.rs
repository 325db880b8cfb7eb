//! Several relays on the same partitions.

use dot16_core::relay::ZoneConfig;
use dot16_core::world::Fading;

use crate::bench::{Bench, Setup};

fn loaded(setup: Setup) -> Bench {
    let mut bench = setup.start().connect();
    bench.offer(20, 5);
    bench.run(100);
    bench
}

#[test]
fn four_relays_carry_three_times_as_much_by_sharing() {
    let [shared, apart] = [true, false].map(|sharing| {
        let zone = ZoneConfig { sharing, ..ZoneConfig::default() };
        let mut bench = loaded(Setup { zone, ..Setup::new(&[-45.0, -15.0, 15.0, 45.0]) });
        let rates = bench.measure(60);
        println!("sharing {sharing}: {rates:.2?} Mbit/s down and up");
        assert_eq!(bench.zone().shared_partitions, if sharing { 23 } else { 0 });
        assert!((0..4).all(|index| bench.relay(index).partitions >= 5), "{:#?}", bench.zone());
        rates
    });
    assert!(shared[0] >= 3.0 * apart[0] && shared[1] >= 3.0 * apart[1]);
}

#[test]
fn two_relays_on_one_bearing_divide_the_partitions() {
    let mut setup = Setup { fading: Fading::None, ..Setup::new(&[30.0, 30.0]) };
    setup.relays[1].position = setup.relays[1].position.map(|metres| 1.2 * metres);
    let mut bench = setup.start().connect();
    bench.offer(20, 5);
    for _ in 0..150 {
        bench.run(1);
        assert_eq!(bench.zone().shared_partitions, 0);
    }
    assert!(bench.zone().probes_refused > 0);
    assert!((0..2).all(|index| bench.relay(index).partitions >= 10), "{:#?}", bench.zone());
}

#[test]
fn no_more_relays_share_a_partition_than_there_are_antennas() {
    let bench = loaded(Setup { antennas: 2, ..Setup::new(&[-30.0, 30.0, 90.0]) });
    let open = [0, 1, 2].map(|index| bench.relay(index).open.iter().sum::<u32>());
    assert_eq!(open[0] & open[1] & open[2], 0);
    assert!(
        bench.zone().shared_partitions > 10 && open.iter().all(|open| open.count_ones() >= 7),
        "{open:?}"
    );
}

#[test]
fn relays_share_in_multipath_without_a_line_of_sight() {
    let mut setup = Setup { fading: Fading::PedB, ..Setup::new(&[-30.0, 30.0]) };
    setup.relays.iter_mut().for_each(|relay| relay.speed_mps = 0.8);
    let mut bench = loaded(setup);
    let [down, up] = bench.measure(60);
    let zone = bench.zone();
    println!("two relays in Ped-B: {down:.2} Mbit/s down, {up:.2} up, {} shared", zone.shared_partitions);
    assert!(zone.shared_partitions >= 12 && down > 3.0, "{zone:#?}");
    bench.drain();
}

#[test]
fn relays_that_move_onto_one_bearing_are_parted() {
    let mut bench = loaded(Setup { fading: Fading::None, ..Setup::new(&[0.0, 30.0]) });
    assert_eq!(bench.zone().shared_partitions, 23);
    for degrees in (0..30).rev() {
        bench.move_to(1, degrees.into());
        bench.run(1);
    }
    bench.run(60);
    assert_eq!(bench.zone().shared_partitions, 0);
    assert!((0..2).all(|index| bench.relay(index).partitions >= 10), "{:#?}", bench.zone());
    bench.drain();
}

//! One relay in several groups of a wide carrier.

use dot16_core::relay::{RelayEvent, ZoneConfig};
use dot16_phy::numerology::Numerology;

use crate::bench::{Bench, LOSS_DB, Setup};

fn at_10_mhz(zone: ZoneConfig, bearings_deg: &[f64]) -> Bench {
    let mut bench =
        Setup { numerology: Numerology::default(), zone, ..Setup::new(bearings_deg) }.start().connect();
    bench.offer(40, 10);
    bench.run(80);
    bench
}

#[test]
fn a_loaded_relay_fills_both_groups_of_10_mhz_and_leaves_the_second_when_idle() {
    let mut bench = at_10_mhz(ZoneConfig::default(), &[20.0]);
    let [down, up] = bench.measure(40);
    println!("one relay at 10 MHz: {down:.2} Mbit/s down, {up:.2} up");
    assert_eq!((bench.relay(0).partitions, bench.zone().partitions), (46, 46));
    assert!(down >= 5.0 && up >= 1.5);
    assert!(bench.events.iter().any(|(_, event)| matches!(event, RelayEvent::Grant { group: 0, .. })));
    bench.drain();
    bench.run(160);
    assert_eq!((bench.relay(0).partitions, bench.zone().partitions), (1, 1));
}

#[test]
fn a_limit_on_its_bursts_keeps_a_relay_in_one_group() {
    let bench = at_10_mhz(ZoneConfig { bursts: 2, ..ZoneConfig::default() }, &[20.0]);
    assert_eq!(bench.relay(0).partitions, 16);
}

#[test]
fn two_relays_get_both_groups_again_after_an_outage_and_lose_nothing() {
    let mut bench = at_10_mhz(ZoneConfig::default(), &[-20.0, 20.0]);
    bench.set_loss(0, 200.0);
    bench.run(25);
    bench.set_loss(0, LOSS_DB);
    bench.run(120);
    assert!((0..2).all(|index| bench.relay(index).partitions > 23), "{:#?}", bench.zone());
    bench.drain();
    assert_eq!(bench.relay(0).link_losses, 0);
}

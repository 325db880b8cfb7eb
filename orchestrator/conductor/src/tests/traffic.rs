use dot16_core::{DropReason, FlowId, Signalling, Telemetry};

use super::*;

/// A packet every 10 ms.
const CBR: &str = "kind = 'cbr', rate = '0.8Mbps', packet = '1000B'";

fn dropped(packet: &Packet, reason: DropReason) -> Body {
    Body::Telemetry(Telemetry::Dropped { flow: packet.flow, bytes: packet.bytes.clone(), reason })
}

#[test]
fn a_flow_waits_for_its_mobile_and_is_rated_over_the_time_that_it_ran() {
    let mut bench = Bench::new(&format!(
        "flow = [{{ name = 'f', ms = 'car', {CBR}, stop = '1.2s', deadline = '10ms' }}]"
    ));
    assert_eq!(bench.run(200), []);
    bench.connect(CAR);
    let sent = bench.carry(2000, 12.0);
    assert!(sent.iter().zip(20..).all(|(mail, step)| (mail.peer, mail.at) == (WEST, step * bench.ms(10.0))));
    let fields =
        ["sent", "delivered", "late", "in_flight", "goodput_mbps", "latency_ms/p95", "on_time_ratio"];
    assert_eq!(bench.counts(fields), [100.0, 100.0, 100.0, 0.0, 0.8, 12.0, 0.0]);
    assert_eq!(bench.report()["bs"]["west"]["dl_mbps"], 0.363636);
}

#[test]
fn each_fault_raises_its_own_count() {
    let mut bench = Bench::with_flow(&format!("{CBR}, stop = '80ms'"));
    let sent = packets(bench.run(80));
    let damaged =
        |index: usize, len: usize| Packet { bytes: sent[index].bytes.slice(..len), ..sent[index].clone() };
    let flipped =
        Packet { bytes: [&sent[4].bytes[..999], &[!sent[4].bytes[999]]].concat().into(), ..sent[4].clone() };
    bench.post(WEST, dropped(&sent[3], DropReason::Harq));
    bench.post(WEST, dropped(&sent[5], DropReason::QueueFull));
    bench.post(WEST, dropped(&sent[5], DropReason::LinkLost));
    [0, 0, 2, 1, 3, 6].into_iter().for_each(|index| bench.post(CAR, Body::Packet(sent[index].clone())));
    [flipped, damaged(0, 500), damaged(0, 0)]
        .into_iter()
        .for_each(|packet| bench.post(CAR, Body::Packet(packet)));
    bench.post(WEST, dropped(&sent[6], DropReason::ArqLifetime));
    bench.run(300);
    assert_eq!(bench.counts(["sent", "delivered", "lost", "in_flight"]), [8.0, 5.0, 2.0, 1.0]);
    assert_eq!(bench.counts(["duplicated", "reordered", "corrupt"]), [1.0, 1.0, 3.0]);
    assert_eq!(bench.counts(["drops/harq", "drops/queue_full", "drops/missing"]), [0.0, 1.0, 1.0]);

    bench.post(WEST, dropped(&sent[4], DropReason::Deadline));
    bench.run(10_000);
    assert_eq!(bench.counts(["drops/deadline", "drops/missing", "in_flight"]), [1.0, 1.0, 0.0]);
    let (_, tally) = bench.conductor.flows().next().unwrap();
    assert_eq!((tally.lost(), tally.given_up), (3, 4), "one of those given up arrived after all");
}

#[test]
fn downlink_packets_follow_the_cell_that_last_attached() {
    let mut bench = Bench::with_flow(CBR);
    let mut sent = bench.run(20);
    bench.attach(EAST, CAR, 0);
    // An earlier claim that was held up, and the end of an earlier registration.
    bench.attach(WEST, CAR, 2);
    bench.post(WEST, Body::Signalling(Signalling::Detached(CAR, Generation(7))));
    sent.extend(bench.run(20));
    bench.post(EAST, Body::Signalling(Signalling::Detached(CAR, Generation(0))));
    sent.extend(bench.run(30));
    bench.attach(WEST, CAR, 0);
    sent.extend(bench.run(10));
    assert_eq!(sent.iter().map(|mail| mail.peer).collect::<Vec<_>>(), [WEST, WEST, EAST, EAST, WEST]);
    assert!(packets(sent).iter().map(|packet| packet.sequence).eq(0..5));
    assert_eq!(bench.counts(["sent", "drops/no_route"]), [8.0, 3.0]);
}

#[test]
fn flows_pause_while_their_mobile_is_off() {
    let mut bench = Bench::with_flow(&format!("{CBR}, direction = 'up'"));
    assert!(bench.carry(100, 6.0).iter().all(|mail| mail.peer == CAR));
    bench.post(CAR, Body::Telemetry(Telemetry::Event(Event::PowerOff)));
    assert_eq!(bench.run(500), []);
    bench.connect(CAR);
    bench.carry(100, 4.0);
    assert_eq!(bench.counts(["delivered", "ran_s", "goodput_mbps"]), [20.0, 0.2, 0.8]);
}

#[test]
fn poisson_gaps_are_exponential() {
    let sent = Bench::with_flow("kind = 'poisson', rate = '0.8Mbps', packet = '100B'").run(10_000);
    let long_gaps = sent.windows(2).filter(|pair| pair[1].at - pair[0].at > 11_200).count();
    assert!((9700..10_300).contains(&sent.len()), "{}", sent.len());
    assert!((long_gaps as f64 / sent.len() as f64 - (-1f64).exp()).abs() < 0.015, "{long_gaps}");
}

#[test]
fn a_call_talks_half_of_the_time_in_spurts_of_two_seconds() {
    let sizes: Vec<usize> =
        packets(Bench::with_flow("kind = 'voip'").run(600_000)).iter().map(|p| p.bytes.len()).collect();
    let [speech, descriptors] = [33, 7].map(|len| sizes.iter().filter(|&&size| size == len).count());
    let spurts = sizes.windows(2).filter(|pair| pair == &[33, 7]).count();
    assert_eq!(speech + descriptors, sizes.len());
    assert!((12_500..17_500).contains(&speech) && (120..180).contains(&spurts), "{speech} in {spurts}");
    assert!((descriptors * 8).abs_diff(30_000 - speech) < 8 * spurts, "{descriptors}");
}

#[test]
fn a_ping_measures_the_round_trip() {
    let mut bench = Bench::with_flow("kind = 'ping', interval = '100ms'");
    assert_eq!(bench.carry(1000, 10.0).len(), 20);
    assert_eq!(bench.counts(["sent", "delivered", "latency_ms/max"]), [10.0, 10.0, 20.0]);
}

#[test]
fn a_full_buffer_keeps_any_link_busy_with_a_short_queue() {
    for per_frame in [1, 10, 60] {
        let mut bench = Bench::with_flow("kind = 'full-buffer', packet = '1000B'");
        let (mut queue, mut next_sequence) = (0u32, 0);
        for frame in 0..200 {
            // What the cell says is a frame old by the time that the gateway hears it.
            let arrivals = packets(bench.run(5));
            assert!(
                frame < 25 || (per_frame..=12 * per_frame + 7).contains(&queue),
                "{queue} in frame {frame}"
            );
            queue = queue.saturating_sub(per_frame);
            bench.post(
                WEST,
                Body::Telemetry(Telemetry::Backlog {
                    flow: FlowId(1),
                    queued_bytes: 1000 * queue,
                    next_sequence,
                }),
            );
            queue += arrivals.len() as u32;
            next_sequence = arrivals.last().map_or(next_sequence, |packet| packet.sequence + 1);
        }
    }
}

#[test]
fn outside_packets_come_out_once_and_unchanged() {
    let mut bench =
        Bench::new("tun = [{ name = 't', ms = 'car', namespace = 'a', gateway_namespace = 'b' }]");
    bench.connect(CAR);
    let payloads = ["same", "other", "same"].map(|text| (FlowId(1), bytes::Bytes::from(text)));
    payloads.iter().for_each(|(flow, bytes)| bench.conductor.inject(*flow, bytes.clone()));
    let sent = bench.carry(20, 6.0);
    bench.post(CAR, sent[1].body.clone());
    bench.run(5);
    assert_eq!(bench.conductor.take_outside_packets(), payloads);
    let total = &bench.report()["total"];
    assert_eq!(["delivered", "duplicated", "reordered", "corrupt"].map(|key| &total[key]), [3, 1, 0, 0]);
}

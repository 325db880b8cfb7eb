//! The rows of the retransmission table. Each burst has one retransmission and no ARQ, so a row that the two ends
//! read differently would lose packets.

use dot16_channel::Local;
use dot16_conductor::Conductor;
use dot16_core::{Core, NodeId, Signal, Trace};
use dot16_phy::downlink::Ie;
use dot16_scenario::{NodeConfig, Overrides, Source};

use super::*;

/// Runs `CELL` with a downlink flow, and gives the row of each retransmission's IE.
fn rows_sent(more: &str) -> Vec<u8> {
    let flow = flow("down", Some("800kbps"));
    let text = format!("{CELL}power = '36dBm'\n{flow}arq = false\n[air]\nmax_retransmissions = 1\n{more}");
    let plan = dot16_scenario::load(&Source::text("test", &text), &Overrides::default()).unwrap();
    let cores = plan.nodes.iter().cloned().map(|mut node| -> (NodeId, Box<dyn Core>) {
        node.tracing_mut().capture = true;
        match node.config {
            NodeConfig::Cell(cell) => (node.id, Box::new(dot16_bs::Cell::new(cell))),
            NodeConfig::Mobile(mobile) => (node.id, Box::new(dot16_ms::Mobile::new(mobile))),
            NodeConfig::Relay(_) => unreachable!("the scenario has no relay"),
        }
    });
    let (mut network, mut conductor) = (Local::new(plan.world.clone(), cores), Conductor::new(&plan));
    while Some(network.hub().now()) < plan.duration {
        network.step_with(|input| dot16_core::Output { sleep_until: None, ..conductor.step(input) });
    }
    let report = conductor.report("", true, None).to_json();
    // Nearly every first transmission fails, and so does about one retransmission in 300, with no ARQ behind it.
    let outcome = Outcome { report, events: Vec::new() };
    outcome.assert_within("flow.down.on_time_ratio", 0.98..=1.0);
    outcome.assert_within("flow.down.delivered", 180.0..=210.0);
    let row = |(_, _, trace)| match trace {
        Trace::Signal { kind: Signal::Assignment, bytes, .. } => match Ie::parse(bytes.first_chunk()?)? {
            Ie::Dl(ie) if ie.attempt > 0 => Some(ie.mcs),
            _ => None,
        },
        _ => None,
    };
    conductor.take_traces().into_iter().filter_map(row).collect()
}

#[test]
fn a_retransmission_with_its_bits_rearranged_completes_a_burst() {
    // 16QAM at rate 0.9 needs 13 dB, and the two antennas give 10.
    let rows = rows_sent(&format!("dl_mcs = 11\n{}", snr(7.5)));
    assert!(rows.iter().filter(|&&row| row == 3).count() > 50, "{rows:?}");
}

#[test]
fn a_retransmission_at_a_lower_modulation_completes_a_burst() {
    // 64QAM at rate 0.77 needs 16 dB, and the mobile reports enough for 16QAM.
    let rows = rows_sent(&format!("dl_mcs = 13\n{}", snr(10.0)));
    assert!(rows.iter().filter(|&&row| row == 9).count() > 50, "{rows:?}");
}

//! Outages, stalls and ping-pongs, against the script and the events.

use rand::Rng as _;

use super::*;

const BOTH_WAYS: &str = "flow = [{ name = 'down', ms = 'user', kind = 'full-buffer' },
                                 { name = 'up', ms = 'user', direction = 'up', rate = '200kbps', packet = '250B' }]";

#[test]
fn a_dropped_call_is_a_link_loss_and_an_outage() {
    let outcome = case("dropped-call");
    assert_eq!(outcome.number("total.max_outage_ms"), outcome.number("ms.car.max_outage_ms"));
}

#[test]
fn what_waits_in_a_mobile_out_of_coverage_is_lost() {
    let outcome = case("out-of-coverage");
    outcome.assert_near("ms.phone.outage_ms", 4000.0, 10.0);
    assert!(
        outcome.number("flow.up.drops.stalled") > 200.0 && outcome.number("flow.call.drops.deadline") > 20.0
    );
    assert_eq!(outcome.value("ms.phone.position"), &serde_json::json!([90000.0, 0.0]));
}

/// The keys of the events that begin an outage, and of those that end it.
const FAULTS: [(&str, &str); 4] = [
    (
        "do = 'set-link', between = ['tower', 'user'], loss = '250dB'",
        "do = 'set-link', between = ['tower', 'user'], loss = '100dB'",
    ),
    ("do = 'move', node = 'user', position = [90000, 0]", "do = 'move', node = 'user', position = [300, 0]"),
    ("do = 'power-off', node = 'tower'", "do = 'power-on', node = 'tower'"),
    ("do = 'kill', node = 'tower'", "do = 'restart', node = 'tower'"),
];

#[test]
fn random_outages_last_from_the_fault_to_the_re_entry_and_no_rate_exceeds_the_cells() {
    for seed in 0..12 {
        let mut random = dot16_dsp::stream(seed, &["outages"]);
        let (mut events, mut faults, mut now) = (Vec::new(), Vec::new(), 0);
        for _ in 0..random.random_range(1..=2) {
            let start = now + random.random_range(300..450);
            now = start + random.random_range(80..600);
            // A link whose loss has been set no longer follows the mobile's moves.
            let is_set = events.iter().any(|event: &String| event.contains("set-link"));
            let (begin, end) = FAULTS[random.random_range(if is_set { 2 } else { 0 }..FAULTS.len())];
            events.push(format!("{{ at = '{start}ms', {begin} }}, {{ at = '{now}ms', {end} }}"));
            faults.push(f64::from(start));
            now += 200;
        }
        let keys = format!(
            "seed = {seed}\nduration = '{}ms'\nevent = [{}]\n{BOTH_WAYS}",
            now + 300,
            events.join(", ")
        );
        let outcome = one_mobile(&keys);

        let entries = outcome.events_of("user", "connected");
        let back_after =
            |start: &f64| entries.iter().map(|line| line["t_ms"].as_f64().unwrap()).find(|at| at > start);
        let outages: Vec<f64> = faults.iter().map(|start| back_after(start).expect(&keys) - start).collect();
        let longest = outages.iter().copied().fold(0.0, f64::max);
        let tolerance_ms = 15.0;
        outcome.assert_near("ms.user.outage_ms", outages.iter().sum(), tolerance_ms * outages.len() as f64);
        outcome.assert_near("ms.user.max_outage_ms", longest, tolerance_ms);
        outcome.assert_near("flow.down.max_stall_ms", longest, 60.0);
        assert_eq!(outcome.number("total.link_losses"), outages.len() as f64, "{keys}");
        assert_eq!(outcome.value("ms.user.problem"), "none", "{keys}");
        for (flow, direction) in [("down", "dl"), ("up", "ul")] {
            let carried =
                outcome.number(&format!("bs.tower.{direction}_mbps")) * outcome.number("emulated_s");
            let rate = carried / outcome.number(&format!("flow.{flow}.ran_s"));
            outcome.assert_near(&format!("total.{direction}_mbps"), rate, 1e-3 * rate);
            outcome.assert_near(&format!("flow.{flow}.goodput_mbps"), rate, 1e-3 * rate);
        }
    }
}

#[test]
fn a_mobile_that_is_powered_on_again_is_out_until_it_is_back() {
    for (off, on) in [("power-off", "power-on"), ("kill", "restart")] {
        let outcome = one_mobile(&format!(
            "duration = '0.9s'\n{BOTH_WAYS}
             event = [{{ at = '0.3s', do = '{off}', node = 'user' }}, {{ at = '0.6s', do = '{on}', node = 'user' }}]"
        ));
        let back_ms = outcome.events_of("user", "connected")[1]["t_ms"].as_f64().unwrap();
        outcome.assert_near("ms.user.outage_ms", back_ms - 600.0, 6.0);
        assert!(outcome.number("total.max_stall_ms") < 100.0, "{off}: being off is no stall");
    }
}

#[test]
fn handovers_are_short_outages_and_quick_returns_are_ping_pongs() {
    let order =
        |at: u32, to: &str| format!("{{ at = '{at}ms', do = 'handover', node = 'user-1', to = '{to}' }}");
    let outcome = run(
        &format!(
            "duration = '2.1s'\nradio = {{ bandwidth = '5MHz' }}\nchannel = {{ fading = 'none' }}
             handover = {{ initiator = 'script' }}
             bs = [{{ name = 'west' }}, {{ name = 'east', position = [600, 0] }}]
             ms = [{{ name = 'user', count = 1, position = [280, 0] }}]\nevent = [{}]",
            [order(300, "east"), order(600, "west"), order(1800, "east")].join(", ")
        ),
        &[],
    );
    for section in ["ms.user-1", "group.user", "total"] {
        let counts = ["handovers", "ping_pongs", "link_losses"]
            .map(|field| outcome.number(&format!("{section}.{field}")));
        assert_eq!(counts, [3.0, 1.0, 0.0]);
        outcome.assert_near(
            &format!("{section}.max_outage_ms"),
            outcome.number("total.max_interruption_ms"),
            2.0,
        );
    }
    // The west cell is 280 m away and the east one 320 m, and the loss grows by 37.6 dB a decade.
    outcome.assert_near("ms.user-1.neighbours.west", 37.6 * (320.0f64 / 280.0).log10(), 1.0);
    assert!(outcome.number("ms.user-1.ul_sinr_db") > 0.0);
}

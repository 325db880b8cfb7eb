//! Weights, rates and settings that change while a network runs.

use crate::support::{Outcome, run};

/// Two mobiles with equal links.
const PAIR: &str = r#"
duration = "1.2s"
warmup = "0.5s"
radio.bandwidth = "5MHz"
channel.fading = "none"
bs = [{ name = "west" }]
ms = [{ name = "a", position = [200, 0] }, { name = "b", position = [200, 0] }]
"#;

fn flow(name: &str, ms: &str, direction: &str, keys: &str) -> String {
    format!("[[flow]]\nname = '{name}'\nms = '{ms}'\ndirection = '{direction}'\n{keys}\n")
}

/// Greedy flows `a-down`, `a-up`, `b-down` and `b-up`.
fn greedy() -> String {
    let both = |ms: &str| {
        ["down", "up"].map(|way| flow(&format!("{ms}-{way}"), ms, way, "kind = 'full-buffer'")).concat()
    };
    both("a") + &both("b")
}

fn event(at: &str, action: &str, keys: &str) -> String {
    format!("[[event]]\nat = '{at}'\ndo = '{action}'\n{keys}\n")
}

/// What `a` gets over what `b` gets.
fn ratio(outcome: &Outcome, direction: &str) -> f64 {
    let rate = |ms: &str| outcome.number(&format!("flow.{ms}-{direction}.goodput_mbps"));
    rate("a") / rate("b")
}

#[track_caller]
fn assert_about(what: &str, got: f64, expected: f64) {
    println!("{what}: {got:.3}");
    assert!((got / expected - 1.0).abs() < 0.15, "{what} is {got}, not about {expected}");
}

#[test]
fn a_weight_of_three_gives_three_times_the_resources() {
    let outcome =
        run(&(PAIR.to_owned() + &greedy() + &event("0s", "set-weight", "node = 'a'\nweight = 3")), &[]);
    assert_about("down", ratio(&outcome, "down"), 3.0);
    assert_about("up", ratio(&outcome, "up"), 3.0);
}

#[test]
fn a_weight_holds_in_another_cell_even_after_that_has_restarted() {
    let script = [
        event("0s", "set-weight", "node = 'a'\nweight = 3\ndirection = 'down'"),
        event("20ms", "restart", "node = 'east'"),
        event("400ms", "handover", "node = 'a'\nto = 'east'"),
        event("400ms", "handover", "node = 'b'\nto = 'east'"),
    ];
    let cells = "bs=[{name='west'},{name='east',position=[500,0],frequency='2.52GHz'}]";
    let set =
        [cells, "handover.initiator=script", "ms.*.frequencies=['2.5GHz']", "warmup=1s", "duration=1.6s"];
    let outcome = run(&(PAIR.to_owned() + &greedy() + &script.concat()), &set);
    assert!(outcome.value("ms.a.serving") == "east" && outcome.value("ms.b.serving") == "east");
    assert_about("down", ratio(&outcome, "down"), 3.0);
    assert_about("up", ratio(&outcome, "up"), 1.0);
}

#[test]
fn a_weight_of_zero_stops_best_effort_and_starves_no_call() {
    let calls = ["down", "up"].map(|way| {
        flow(
            &format!("call-{way}"),
            "a",
            way,
            "rate = '16kbps'\npacket = '40B'\nclass = 'rtps'\ndeadline = '50ms'",
        )
    });
    let voice = flow("voice", "a", "up", "kind = 'voip'");
    let scenario = PAIR.to_owned()
        + &greedy()
        + &calls.concat()
        + &voice
        + &event("0s", "set-weight", "node = 'a'\nweight = 0");
    let outcome = run(&scenario, &[]);
    for direction in ["down", "up"] {
        println!("{direction}: {:.4}", ratio(&outcome, direction));
        assert!(ratio(&outcome, direction) < 0.01);
    }
    for call in ["call-down", "call-up", "voice"] {
        assert_eq!(outcome.number(&format!("flow.{call}.on_time_ratio")), 1.0, "{call}");
    }
}

#[test]
fn a_flow_goes_on_at_its_new_rate() {
    let flows = flow("a-down", "a", "down", "rate = '100kbps'")
        + &flow("b-up", "b", "up", "rate = '1Mbps'\npacket = '200B'");
    let script = event("0.4s", "set-flow", "flow = 'a-down'\nrate = '3Mbps'")
        + &event("0.4s", "set-flow", "flow = 'b-up'\nrate = '200kbps'");
    let outcome = run(&(PAIR.to_owned() + &flows + &script), &[]);
    assert_about("raised", outcome.number("flow.a-down.goodput_mbps"), 3.0);
    assert_about("lowered", outcome.number("flow.b-up.goodput_mbps"), 0.2);
}

#[test]
fn a_cell_changes_its_power_and_its_scheduler_without_losing_a_mobile() {
    let set =
        ["link=[{between=['west','a'],snr='25dB'},{between=['west','b'],snr='15dB'}]", "ms.*.power=33dBm"];
    let change = event("0.3s", "configure", "node = 'west'\npower = '40dBm'\nscheduler = 'max-rate'");
    let outcome = run(&(PAIR.to_owned() + &greedy() + &change), &set);
    assert_about("SINR", outcome.number("ms.b.dl_sinr_db"), 9.0);
    assert!(ratio(&outcome, "down") > 10.0, "{}", ratio(&outcome, "down"));
    assert_eq!(["a", "b"].map(|ms| outcome.number(&format!("ms.{ms}.outage_ms"))), [0.0; 2]);
}

#[test]
fn mobiles_take_a_new_hysteresis_and_a_long_time_to_trigger_from_the_dcd() {
    let script = event("0.3s", "move", "node = 'a'\nposition = [270, 0]")
        + &event("0.5s", "configure", "node = 'west'\nhysteresis = '1dB'\ntime_to_trigger = '600ms'");
    for initiator in ["handover.initiator=ms", "handover.initiator=bs"] {
        let cells = "bs=[{name='west'},{name='east',position=[500,0]}]";
        let set = [
            cells,
            initiator,
            "handover.hysteresis=10dB",
            "ms.a.position=[100,0]",
            "ms.b.enabled=false",
            "duration=1.5s",
        ];
        let outcome = run(&(PAIR.to_owned() + &script), &set);
        let at_ms = outcome.events_of("a", "handover")[0]["t_ms"].as_f64().unwrap();
        assert!((1100.0..1400.0).contains(&at_ms), "{initiator}: {at_ms}");
    }
}

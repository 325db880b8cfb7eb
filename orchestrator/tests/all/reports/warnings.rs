//! What `dot16 check` warns of.

use dot16_conductor::Forecast;
use dot16_scenario::{Overrides, Source, examples, load};

use super::TOWER;

fn warnings(scenario: &str) -> Vec<String> {
    let plan = load(&Source::text("test", scenario), &Overrides::default())
        .unwrap_or_else(|error| panic!("{error}"));
    [Forecast::of(&plan).warnings, plan.warnings].concat()
}

#[test]
fn each_thing_that_cannot_work_has_its_warning() {
    let near = "ms = [{ name = 'a', position = [300, 0] }]";
    let jammer = "interferer = [{ name = 'j', kind = 'noise', position = [320, 0]";
    let cases = [
        ("ms = [{ name = 'a', position = [60000, 0] }]".to_owned(), "downlink is too weak"),
        (
            "ms = [{ name = 'a', position = [1500, 0], power = '0dBm' }]".into(),
            "uplink is too weak to enter: a (SNR -23.6",
        ),
        (
            "ms = [{ name = 'a', position = [300, 0], frequencies = ['3.5GHz'] }]".into(),
            "no cell is on a carrier",
        ),
        (
            format!("{near}\n{jammer} }}]"),
            "drowned by interference from fully loaded cells or an interferer: a (SINR",
        ),
        (format!("{near}\n{jammer}, start = '1s' }}]"), "drowned by interference from 1 s on: a"),
        (format!("{near}\n{jammer}, frequency = '3GHz' }}]"), "`j` has no effect"),
        (
            format!("{near}\nflow = [{{ name = 'f', ms = 'a', rate = '12Mbps' }}]"),
            "tower (12.00 Mbit/s in the downlink",
        ),
        (
            format!("{near}\nflow = [{{ name = 'f', ms = 'a', rate = '5Mbps', direction = 'up' }}]"),
            "in the uplink",
        ),
        (
            format!("{near}\nflow = [{{ name = 'f', ms = 'a', rate = '1Mbps', start = '3s' }}]"),
            "`start` of `f` never comes",
        ),
        (
            format!("{near}\nevent = [{{ at = '2s', do = 'idle', node = 'a' }}]"),
            "line 5: the event at 2s has no effect",
        ),
        (format!("{near}\nhandover = {{ hysteresis = '6dB' }}"), "there is only one cell"),
        (format!("{near}\nrelay_zone = {{ sharing = false }}"), "there is no relay"),
        (
            format!(
                "{near}\nrs = [{{ name = 'r', parent = 'tower', position = [900, 0], route = [[0, 900]] }}]"
            ),
            "`route` of `r` has no effect: its `speed` is 0km/h",
        ),
    ];
    for (keys, expected) in cases {
        let found = warnings(&format!("{TOWER}{keys}"));
        assert!(found.len() == 1 && found[0].contains(expected), "{keys}\n{found:?}");
    }
}

#[test]
fn other_cells_drown_a_mobile_unless_reuse_parts_them() {
    let ring = |reuse| {
        let cell = |(name, x, y)| format!("{{ name = '{name}', position = [{x}, {y}] }}");
        let cells = [
            ("a", 300, 400),
            ("b", -300, 400),
            ("c", 300, -400),
            ("d", -300, -400),
            ("e", 500, 0),
            ("f", -500, 0),
        ];
        let cells = cells.map(cell).join(", ");
        warnings(&format!(
            "radio = {{ reuse = '{reuse}' }}\nbs = [{cells}]\nms = [{{ name = 'm', position = [0, 0] }}]"
        ))
    };
    assert!(ring(1)[0].contains("m (SINR -7.0 dB"), "{:?}", ring(1));
    assert_eq!(ring(3), [""; 0]);
}

#[test]
fn flows_in_turn_are_no_overload() {
    let flows = "flow = [{ name = 'f', ms = 'a', rate = '8Mbps', stop = '1s' }, { name = 'g', ms = 'a', rate = '8Mbps', start = '1s' }]";
    assert_eq!(warnings(&format!("{TOWER}ms = [{{ name = 'a', position = [300, 0] }}]\n{flows}")), [""; 0]);
}

#[test]
fn no_built_in_scenario_has_an_unused_key_even_when_it_is_resolved() {
    for example in examples() {
        let plan = load(&Source::text("test", example.text), &Overrides::default()).unwrap();
        let again = load(&Source::text("test", &plan.resolved), &Overrides::default()).unwrap();
        assert_eq!([plan.warnings, again.warnings].concat(), [""; 0], "{}", example.name);
    }
}

#[test]
fn a_configure_event_meets_the_refusals_of_the_start() {
    let scenario = |keys: &str| Source::text("test", &format!("{TOWER}air = {{ subbands = 5 }}\n{keys}"));
    let event = "event = [{ at = '1s', do = 'configure', node = 'tower', reuse = '3' }]";
    let scripted = load(&scenario(event), &Overrides::default()).unwrap_err();
    let keys = serde_json::json!({ "node": "tower", "reuse": "3" });
    let plan = load(&scenario(""), &Overrides::default()).unwrap();
    let live = plan.live_action("configure", keys.as_object().unwrap()).unwrap_err();
    for error in [scripted, live] {
        assert!(
            error.to_string().contains("`tower` cannot take this change: that leaves no room"),
            "{error}"
        );
    }
}

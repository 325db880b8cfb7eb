//! Wrong scenarios are refused with the line, the cause and the fix.

use dot16_scenario::{Source, examples};
use proptest::prelude::*;

use crate::{TOWN, plan, try_load};

#[test]
fn an_error_quotes_its_line() {
    let error = try_load(&format!("{TOWN}sped = \"60km/h\"\n"), &[]).unwrap_err();
    let expected = "unknown key `sped`\n  --> test.toml:9:1\n 9 | sped = \"60km/h\"\n   | ^^^^\n  help: did you mean `speed`?";
    assert_eq!(error.to_string(), expected);
}

#[test]
fn faults_in_a_file() {
    const RELAY: &str = "[[rs]]\nname = 'hill'\nposition = [900, 0]\n";
    const EVENT: &str = "[[event]]\nat = '1s'\n";
    const FLOW: &str = "[[flow]]\nname = 'f'\nms = 'car'\n";
    // Each fault is on the last line.
    for (before, last, advice) in [
        ("", "speed = 60", "has no unit"),
        ("", "speed = 60km/h", "put the value in quotes"),
        ("", "speed = “60km/h”", "curly quotes"),
        ("", "speed = '60dB'", "km/h, m/s, mph"),
        ("", "speed = '6000km/h'", "use 0km/h to 500km/h"),
        ("", "seed = 4", "top of the file"),
        ("", "bandwidth = '5MHz'", "belongs in [radio]"),
        ("", "route = [900, 0]", "a position is two numbers"),
        ("", "route = [[nan, 0]]", "not a number"),
        ("", "route = [[[[[[[[[[0]]]]]]]]]]", "nested deeper"),
        ("", "loop = true", "no effect without a `route`"),
        ("", "count = 10001", "from 1 to 10000"),
        ("", "arrival = 'ramp'", "over = "),
        ("", "trace = 'nowhere.csv'", "cannot read"),
        ("", "[[ms]]", "`name` is missing"),
        ("", "[flow]", "double brackets"),
        ("[radio]\n", "bandwidth = '15MHz'", "5MHz, 10MHz, 20MHz, 40MHz"),
        ("[radio]\n", "frequency = '2,500GHz'", "decimals or thousands"),
        ("[[bs]]\n", "name = 'tower'", "here and on line 3"),
        ("[[bs]]\n", "name = 'a.b'", "cannot hold `.`"),
        ("[[bs]]\n", "name = \"a\\u001b[2J\"", "cannot hold `\\u{1b}`"),
        ("[[bs]]\n", "name = 'channel'", "part of the emulator"),
        ("[[bs]]\nname = 'b'\n", "frequency = '2503MHz'", "overlaps"),
        (
            "[[bs]]\nname = 'a'\ncell_id = 7\n[[bs]]\nname = 'b'\n",
            "cell_id = 7",
            "`a` and `b` have cell ID 7",
        ),
        ("[[ms]]\nname = 'near'\nposition = [0, 0]\n", "radius = '30m'", "no room"),
        (RELAY, "parent = 'towr'", "did you mean `tower`?"),
        (RELAY, "parent = 'to\u{a0}wer'", "named `to\\u{a0}wer`"),
        (RELAY, "parent = 'car'", "no base station is named `car`"),
        (
            &format!("{RELAY}parent = 'tower'\n[radio]\ndl_ul = '6:2'\n[relay_zone]\n"),
            "slots = '1x6'",
            "cannot hold the relay zone",
        ),
        (&format!("{EVENT}do = 'handover'\nnode = 'car'\n"), "to = 'east'", "no cell is named `east`"),
        (&format!("{EVENT}do = 'idle'\nnode = 'car'\n"), "to = 'tower'", "no effect"),
        (EVENT, "do = 'configure'", "nothing is changed"),
        ("[[bs]]\nname = 'thin'\n", "air = { ul_subchannels = [3] }", "cannot lay out its frames"),
        (EVENT, "do = 'move'", "takes node, position"),
        (FLOW, "rate = '1MBps'", "bits or bytes"),
        (&format!("{FLOW}kind = 'voip'\n"), "rate = '1Mbps'", "no effect"),
        (&format!("{FLOW}kind = 'voip'\nstart = '2s'\n"), "stop = '1s'", "later than the start"),
        ("[[link]]\nloss = '9dB'\n", "between = ['car', 'car']", "itself"),
        ("[checks]\n", "a = 'ms.car.handover >= 1'", "did you mean `handovers`?"),
        ("[checks]\n", "a = 'ms.bus.entries == 1'", "`ms` has no `bus`"),
        ("[checks]\n", "a = 'flow.*.lost == 0'", "`flow` has no `*`"),
        ("count = 2\n[checks]\n", "a = 'ms.car.entries == 1'", "`car-*`"),
        ("[checks]\n", "a = 'total.latency_ms < 9'", "p95"),
        ("[checks]\n", "a = 'total.latency_ms.max < 9ms'", "without a unit"),
        ("[checks]\n", "a = 'ms.car.entries = 1'", "PATH OP VALUE"),
        ("[checks]\n", "a = 'ms.car.state == conected'", "did you mean `connected`?"),
        ("[checks]\n", "a = 'ms.car.serving == east'", "no cell is named"),
        ("[checks]\n", "a = 'ms.car.serving > tower'", "only numbers are ordered"),
    ] {
        let text = format!("{TOWN}{before}{last}");
        let error = try_load(&text, &[]).expect_err(last);
        assert!(
            error.to_string().contains(advice) && error.line() == Some(text.lines().count()),
            "{last}: {error}"
        );
    }
}

#[test]
fn faults_in_a_setting() {
    for (setting, advice) in [
        ("ms.car.speed", "KEY=VALUE"),
        ("ms.cat.speed=1km/h", "did you mean `car`?"),
        ("ms.speed=1km/h", "ms.*.speed"),
        ("radio.bandwith=5MHz", "did you mean `bandwidth`?"),
        ("link.0.loss=9dB", "no [[link]] `0`"),
        ("seed.x=1", "no key `x`"),
        ("duration=3", "has no unit"),
    ] {
        let error = try_load(TOWN, &[setting]).expect_err(setting).to_string();
        assert!(error.contains(advice) && error.contains(&format!("--set {setting}")), "{error}");
    }
}

#[test]
fn limits_are_named() {
    let second = format!("{TOWN}[[ms]]\nname = 'bus'\nposition = [0, 0]\ncount = 9000\n");
    let linked = format!("{second}[[link]]\nbetween = ['bus', 'bus']\nloss = '9dB'");
    let sites = format!("{TOWN}[[bs]]\nname = 'more'");
    let many = TOWN.to_owned() + &"[[rs]]\n".repeat(257);
    let listed = format!("{TOWN}[air]\nul_subchannels = [{}]", "1, 2, ".repeat(2000));
    for (text, set, advice) in [
        (&second, &["ms.car.count=1001"][..], "limit of 10000 mobiles"),
        (&listed, &[], "[air] passes the limit of 4096 bytes"),
        (&many, &[], "limit of 256 entries"),
        (&linked, &[], "limit of 100000 overridden links"),
        (&sites, &["bs.*.sites=19", "bs.*.sectors=3"], "all 64 cell IDs"),
    ] {
        let error = try_load(text, set).expect_err(advice).to_string();
        assert!(error.contains(advice), "{error}");
    }
    let endless = Source::find("/dev/zero").unwrap_err().to_string();
    assert!(endless.contains("larger than the limit"), "{endless}");
}

#[test]
fn a_misspelt_example_is_suggested() {
    assert!(Source::find("hand-over").unwrap_err().to_string().contains("did you mean `handover`?"));
}

proptest! {
    #[test]
    fn a_damaged_example_loads_or_is_refused_in_printable_text(
        example in prop::sample::select(&examples()[..7]),
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..4usize, "[-0-9\\[\\]{}=.*,\"'\n]{0,3}|.{1}"), 1..3),
    ) {
        let mut text: Vec<char> = example.text.chars().collect();
        for (at, removed, inserted) in edits {
            let at = at.index(text.len() - removed);
            text.splice(at..at + removed, inserted.chars());
        }
        match try_load(&String::from_iter(text), &[]) {
            Ok(first) => prop_assert_eq!(&plan(&first.resolved, &[]), &first),
            Err(error) => prop_assert!(error.to_string().chars().all(|c| c == '\n' || !c.is_control())),
        }
    }

    #[test]
    fn an_accepted_check_has_a_valid_path(
        check in "(ms|bs|total|\\*|)\\.(car|t\\*r|\\*|lost|é<)(\\.(entries|state|\\*|)){0,2} ?[<=>!≤]{1,2} ?(1|1,5|off|'|é|)",
    ) {
        if let Ok(plan) = try_load(TOWN, &[&format!("checks.c={check}")]) {
            prop_assert!(dot16_scenario::validate_path(&plan, &plan.checks[0].path.join(".")).is_ok());
        }
    }
}

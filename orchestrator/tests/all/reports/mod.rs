//! The report of a network that is broken: every figure is true, and the cause is named.

mod causes;
mod outages;
mod rates;
mod warnings;

use crate::support::{Outcome, run};

/// One cell of 5 MHz without fading, before its mobiles.
const TOWER: &str =
    "radio = { bandwidth = '5MHz' }\nchannel = { fading = 'none' }\nbs = [{ name = 'tower' }]\n";

/// Runs one of `tests/cases/reports`, whose checks must hold.
#[track_caller]
fn case(name: &str) -> Outcome {
    let outcome = run(&format!("{}/tests/cases/reports/{name}.toml", env!("CARGO_MANIFEST_DIR")), &[]);
    outcome.assert_passed();
    outcome
}

/// Runs a mobile named `user`, 300 m from the tower, with these further keys.
fn one_mobile(keys: &str) -> Outcome {
    run(&format!("{TOWER}ms = [{{ name = 'user', position = [300, 0] }}]\n{keys}"), &[])
}

impl Outcome {
    #[track_caller]
    fn assert_near(&self, path: &str, expected: f64, tolerance: f64) {
        let value = self.number(path);
        assert!((value - expected).abs() <= tolerance, "{path} is {value}, not {expected} ± {tolerance}");
    }
}

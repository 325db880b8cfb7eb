//! Each cause of `problem`, provoked.

use super::*;

impl Outcome {
    /// `node` is as in `ms.user`. Its sentence must hold `evidence`.
    #[track_caller]
    fn assert_problem(&self, node: &str, problem: &str, evidence: &str) {
        let detail = self.value(&format!("{node}.problem_detail")).as_str().unwrap_or_default();
        assert_eq!(self.value(&format!("{node}.problem")), problem, "{node}: {detail}");
        assert!(detail.contains(evidence), "{node}: {detail}");
    }
}

#[test]
fn a_full_cell_a_weak_uplink_and_no_signal_are_told_apart() {
    let outcome = case("causes");
    outcome.assert_problem("ms.late", "cell_full", "capacity of 1");
    outcome.assert_problem(
        "ms.whisper",
        "uplink_too_weak",
        "at -20 dBm went unanswered; the uplink's budget is -43.6 dB",
    );
    outcome.assert_problem("ms.remote", "no_signal", "60000 m away");
    assert_eq!(outcome.number("total.unserved"), 3.0);
}

#[test]
fn a_jammed_mobile_shows_its_loss_its_outage_and_the_jammer() {
    let outcome = case("jammed");
    outcome.assert_problem("ms.bad", "interference", "j lowers its SINR");
    assert!(outcome.value("ms.bad.recent_sinr_db").is_null() && outcome.value("ms.bad.dl_mcs").is_null());
    assert!(outcome.number("bs.tower.dl_harq.first_error_ratio") > 0.01, "silence is an error");
}

#[test]
fn a_jammer_at_the_cell_is_interference_though_the_downlink_is_clear() {
    let outcome = run(
        &format!(
            "{TOWER}duration = '2s'\nms = [{{ name = 'user', position = [1500, 0] }}]
             interferer = [{{ name = 'j', kind = 'noise', position = [-20, 0], power = '0dBm', start = '0.4s' }}]
             flow = [{{ name = 'up', ms = 'user', direction = 'up', rate = '100kbps', packet = '200B' }}]"
        ),
        &[],
    );
    outcome.assert_problem("ms.user", "interference", "j lowers the uplink's budget");
    outcome.assert_near("ms.user.outage_ms", 1600.0, 100.0);
}

#[test]
fn a_mobile_without_the_ack_channel_is_refused_and_a_failed_check_says_so() {
    let outcome = run(
        &format!(
            "{TOWER}duration = '0.6s'\nms = [{{ name = 'old', position = [300, 0], enhanced_ul_ack = false }}]
             flow = [{{ name = 'f', ms = 'old', rate = '1Mbps' }}]
             checks = {{ served = 'ms.old.state == connected', carried = 'flow.f.delivered > 0' }}"
        ),
        &[],
    );
    outcome.assert_problem("ms.old", "refused", "enhanced UL ACK channel");
    for check in ["served", "carried"] {
        assert!(
            outcome.value(&format!("checks.{check}.cause")).as_str().unwrap().starts_with("old: refused")
        );
    }
    assert_eq!(outcome.number("total.satisfied_ratio"), 0.0, "the flow was due, and never began");
}

#[test]
fn a_crowd_that_is_still_entering_contends() {
    let crowd = "ms = [{ name = 'user', position = [0, 0], count = 60, radius = '400m' }]";
    let outcome = run(&format!("{TOWER}duration = '250ms'\n{crowd}"), &[]);
    let mobiles = outcome.value("ms").as_object().unwrap();
    let waiting: Vec<_> = mobiles.iter().filter(|(_, mobile)| mobile["connected_ms"].is_null()).collect();
    assert!(waiting.len() > 5, "only {} still wait", waiting.len());
    for (name, _) in waiting {
        outcome.assert_problem(&format!("ms.{name}"), "contention", "to enter tower");
    }
}

#[test]
fn a_relay_and_its_mobile_have_no_signal_once_the_parent_is_off() {
    let outcome = run(
        &format!(
            "{TOWER}duration = '1.2s'\nrs = [{{ name = 'hill', parent = 'tower', position = [2500, 0] }}]
             ms = [{{ name = 'user', position = [2700, 0] }}]
             event = [{{ at = '0.6s', do = 'power-off', node = 'tower' }}]"
        ),
        &[],
    );
    outcome.assert_problem("rs.hill", "no_signal", "its parent tower is off the air");
    outcome.assert_problem("ms.user", "no_signal", "no cell is on the air");
}

#[test]
fn a_mobile_that_is_off_idle_or_just_entering_has_no_problem() {
    let outcome = run(
        &format!(
            "{TOWER}duration = '1s'
             ms = [{{ name = 'gone', position = [300, 0], stay = '0.3s' }}, {{ name = 'asleep', position = [0, 300] }},
                   {{ name = 'new', position = [200, 0], start = '0.96s' }}, {{ name = 'killed', position = [0, 200] }}]
             event = [{{ at = '0.3s', do = 'idle', node = 'asleep' }}, {{ at = '0.3s', do = 'kill', node = 'killed' }}]
             checks = {{ fine = 'ms.*.problem == none', no_outage = 'total.max_outage_ms == 0' }}"
        ),
        &[],
    );
    outcome.assert_passed();
    assert!(
        ["gone", "killed"].iter().all(|name| outcome.value(&format!("ms.{name}.recent_sinr_db")).is_null())
    );
}

#[test]
fn an_idle_mobile_out_of_coverage_has_no_signal() {
    let outcome = one_mobile(
        "duration = '1.5s'\nevent = [{ at = '0.2s', do = 'idle', node = 'user' },
                                     { at = '0.4s', do = 'move', node = 'user', position = [90000, 0] }]",
    );
    outcome.assert_problem("ms.user", "no_signal", "90000 m away");
    assert_eq!(outcome.number("ms.user.outage_ms"), 0.0);
}

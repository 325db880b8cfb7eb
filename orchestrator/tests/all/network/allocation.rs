use super::*;
use crate::support::run;

const CALLS: [&str; 2] = ["duration=1.5s", "channel.fading=none"];

fn calls(allocation: &str) -> Outcome {
    run("voip", &[&CALLS[..], &[&format!("flow.*.allocation={allocation}")]].concat())
}

#[test]
fn persistent_and_group_allocation_halve_the_assignment_ies() {
    let [dynamic, persistent, group] = ["dynamic", "persistent", "group"].map(|allocation| {
        let outcome = calls(allocation);
        outcome.assert_passed();
        outcome.number("bs.tower.assignment_ies")
    });
    assert!(2.0 * persistent <= dynamic && 2.0 * group <= dynamic, "{dynamic}, {persistent}, {group}");
}

#[test]
fn lost_ies_leave_no_allocation_with_one_side_alone() {
    let link = |at, snr| {
        event(
            at,
            "set-link",
            &format!("between = ['tower', 'user']\nsnr = '{snr}'\nevery = '85ms'\nuntil = '1.6s'"),
        )
    };
    let outages = link("0.3s", "-30dB") + &link("0.32s", "20dB");
    for allocation in ["persistent", "group"] {
        for stop in ["1.49s", "1.51s", "1.53s"] {
            let scenario = format!("{CELL}{}{}{outages}", snr(20.0), steady_call(allocation, stop));
            let outcome = run(&scenario, &["duration=2.4s", "radio.bandwidth=5MHz"]);
            assert!(
                outcome.number("bs.tower.dl_harq.nulls") > 5.0
                    && outcome.number("ms.user.link_losses") == 0.0
            );
            for (node, uplink) in [("tower", false), ("tower", true), ("user", false), ("user", true)] {
                let changes = outcome.events_of(node, "allocation");
                let last = changes.iter().rfind(|change| change["uplink"] == uplink).expect("it held none");
                assert_eq!(last["held"], false, "{allocation} until {stop}: {last}");
            }
        }
    }
}

#[test]
fn calls_keep_their_deadline_beside_bulk_traffic() {
    let call = |name, direction| {
        format!(
            "[[flow]]\nname = '{name}'\nms = 'user'\ndirection = '{direction}'\nkind = 'voip'\nallocation = 'persistent'\n"
        )
    };
    let scenario = format!(
        "{CELL}{}{}{}{}",
        flow("down", None),
        flow("up", None),
        call("listen", "down"),
        call("talk", "up")
    );
    let outcome = run(&scenario, &["duration=1.5s", "channel.fading=ped-b", "radio.bandwidth=5MHz"]);
    for call in ["listen", "talk"] {
        assert_eq!(
            outcome.number(&format!("flow.{call}.late")) + outcome.number(&format!("flow.{call}.lost")),
            0.0
        );
        assert!(outcome.number(&format!("flow.{call}.delivered")) > 5.0);
    }
    assert!(outcome.number("flow.down.goodput_mbps") > 5.0);
}

/// A steady stream of voice-sized packets in both directions, whose link falls from 25 to 2 dB in three steps.
fn fading_call(allocation: &str) -> Outcome {
    let steps = [("0.4s", 16), ("0.5s", 9), ("0.6s", 2)]
        .map(|(at, db)| event(at, "set-link", &format!("between = ['tower', 'user']\nsnr = '{db}dB'")));
    let scenario = format!("{CELL}{}{}{}", snr(25.0), steady_call(allocation, "1s"), steps.concat());
    run(&scenario, &["duration=1.05s", "radio.bandwidth=5MHz", "ms.user.power=40dBm"])
}

fn steady_call(allocation: &str, stop: &str) -> String {
    let keys = format!(
        "kind = 'cbr'\npacket = '40B'\nrate = '16kbps'\narq = false\nstop = '{stop}'\nallocation = '{allocation}'"
    );
    ["down", "up"]
        .map(|direction| {
            format!("[[flow]]\nname = '{direction}'\nms = 'user'\ndirection = '{direction}'\n{keys}\n")
        })
        .concat()
}

fn downlink_allocations(outcome: &Outcome) -> usize {
    outcome
        .events_of("tower", "allocation")
        .iter()
        .filter(|change| change["uplink"] == false && change["held"] == true)
        .count()
}

#[test]
fn a_persistent_allocation_is_replaced_as_the_link_worsens() {
    let outcome = fading_call("persistent");
    assert_eq!(downlink_allocations(&outcome), 1);
    outcome.assert_within("ms.user.dl_mcs", 0.0..=5.0);
    outcome.assert_lossless();
}

#[test]
fn a_mobile_moves_between_groups_and_sleeps_between_their_ies() {
    let outcome = fading_call("group");
    assert!(downlink_allocations(&outcome) >= 2);
    outcome.assert_within("ms.user.frames_asleep", 25.0..=150.0);
    outcome.assert_lossless();
}

use super::*;
use crate::support::run;

/// A mobile that keeps the cell `east` fully loaded.
const LOAD: &str = "[[ms]]\nname = 'load'\nposition = [650, 0]\n[[flow]]\nname = 'load'\nms = 'load'\nkind = 'full-buffer'\n";

#[test]
fn a_loaded_neighbour_lowers_the_sinr_as_the_link_budget_predicts() {
    let links = "[[link]]\nbetween = ['west', 'user']\nsnr = '20dB'\n[[link]]\nbetween = ['east', 'user']\nsnr = '14dB'\n";
    let set = ["channel.fading=none", "duration=0.6s"];
    let quiet = run(&format!("{PAIR}{links}"), &set).number("ms.user.recent_sinr_db");
    let loaded = run(&format!("{PAIR}{links}{LOAD}"), &set).number("ms.user.recent_sinr_db");
    let predicted = 20.0 - 10.0 * (1.0 + 10f64.powf(1.4)).log10();
    assert!((loaded - predicted).abs() <= 1.5, "{loaded} dB against {predicted}");
    assert!(quiet > loaded + 3.0, "{quiet} dB unloaded");
}

#[test]
fn fractional_reuse_raises_the_edge_by_a_quarter_and_keeps_the_total() {
    let [whole, divided] = ["radio.reuse=1", "radio.reuse=fractional"].map(|reuse| {
        let outcome = run("multi-cell", &["duration=0.9s", "warmup=0.3s", reuse]);
        ["flow_group.edge-down.goodput_mbps", "total.dl_mbps"].map(|path| outcome.number(path))
    });
    assert!(divided[0] >= 1.25 * whole[0] && divided[1] >= 0.8 * whole[1], "{divided:?} against {whole:?}");
}

#[test]
fn reuse_3_and_fractional_reuse_raise_the_edges_throughput() {
    let scenario = format!("{PAIR}{LOAD}{}", flow("down", None));
    let rates = ["1", "3", "fractional"].map(|reuse| {
        let set = [
            "duration=0.7s",
            "channel.fading=none",
            "ms.user.position=[297, 0]",
            &format!("radio.reuse={reuse}"),
        ];
        run(&scenario, &set).number("flow.down.goodput_mbps")
    });
    assert!(rates[1] > 1.15 * rates[0] && rates[2] > 1.15 * rates[0], "{rates:?}");
}

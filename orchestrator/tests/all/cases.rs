//! Hard cases of handover and scheduling. Each is a scenario whose checks must hold on several seeds.

use crate::support::run;

macro_rules! cases {
    ($($test:ident: $file:literal,)*) => {$(
        #[test]
        fn $test() {
            let scenario = include_str!(concat!("../cases/", $file, ".toml"));
            run(scenario, &[]).assert_passed();
            run(scenario, &["seed=2"]).assert_passed();
        }
    )*};
}

cases! {
    aborted: "handover/aborted",
    cell_blinks: "handover/cell-blinks",
    from_relay_with_upload: "handover/from-relay-with-upload",
    idle_across_restart: "handover/idle-across-restart",
    sixteen_at_once: "handover/sixteen-at-once",
    slow_backhaul: "handover/slow-backhaul",
    to_relay_with_download: "handover/to-relay-with-download",
    idle_relay: "radio/idle-relay",
    relays_in_fading: "radio/relays-in-fading",
    precoding: "radio/precoding",
    entry_at_the_edge: "radio/entry-at-the-edge",
    uplink_at_the_edge: "radio/uplink-at-the-edge",
    call_behind_relay: "scheduling/call-behind-relay",
    call_beside_upload: "scheduling/call-beside-upload",
    overload_with_deadline: "scheduling/overload-with-deadline",
    two_persistent_calls: "scheduling/two-persistent-calls",
    vanished_mobile: "scheduling/vanished-mobile",
}

/// Its seed is the one on which the context is lost at first.
#[test]
fn overtaken_context() {
    run(include_str!("../cases/handover/overtaken-context.toml"), &[]).assert_passed();
}

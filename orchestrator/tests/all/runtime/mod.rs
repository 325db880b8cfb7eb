//! The program as its users meet it: commands, processes, faults and the API.

mod api;
mod by_hand;
mod commands;
mod drops;
mod endless;
mod mixers;
mod supervision;

use crate::support::process::{Api, Process, Sandbox};

/// The cheapest network that carries data.
const SMALL: &str = r#"
duration = "400ms"
[radio]
bandwidth = "5MHz"
[channel]
fading = "none"
[[bs]]
name = "tower"
position = [0, 0]
[[ms]]
name = "car"
position = [200, 0]
[[flow]]
name = "video"
ms = "car"
direction = "down"
kind = "cbr"
rate = "500kbps"
"#;

/// Starts an endless run of the sandbox's scenario with its results in `out`, and waits until it has paused.
fn paused_run(sandbox: &Sandbox, flags: &str) -> (Process, Api) {
    let run = sandbox
        .start(format!("run test.toml --out out --duration forever --listen 0 --paused {flags}").trim());
    let api = run.api();
    crate::support::process::eventually("the pause", || {
        (api.json("/api/status")["state"] == "paused").then_some(())
    });
    (run, api)
}

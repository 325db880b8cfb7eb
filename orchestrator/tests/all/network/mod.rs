//! Cells and mobiles over the air: every test here runs whole networks on samples.

mod allocation;
mod data;
mod entry;
mod examples;
mod handover;
mod idle;
mod interference;
mod mimo;
mod numerology;
mod retransmission;
mod together;

use crate::support::Outcome;

/// One cell and one mobile, 300 m apart without fading.
const CELL: &str = r#"
duration = "0.5s"
[channel]
fading = "none"
[[bs]]
name = "tower"
[[ms]]
name = "user"
position = [300, 0]
"#;

/// Two cells, and a mobile that hears both about equally.
const PAIR: &str = r#"
duration = "1s"
[[bs]]
name = "west"
[[bs]]
name = "east"
position = [600, 0]
[[ms]]
name = "user"
position = [285, 0]
"#;

/// A flow of the mobile `user`, named after its direction. Without a rate it is greedy.
fn flow(direction: &str, rate: Option<&str>) -> String {
    let kind = rate.map_or("kind = 'full-buffer'".into(), |rate| {
        format!("kind = 'cbr'\nrate = '{rate}'\npacket = '200B'")
    });
    format!("[[flow]]\nname = '{direction}'\nms = 'user'\ndirection = '{direction}'\n{kind}\n")
}

fn both_ways(down: &str, up: &str) -> String {
    flow("down", Some(down)) + &flow("up", Some(up))
}

/// Sets the mean downlink SNR of `user` at `tower`.
fn snr(db: f64) -> String {
    format!("[[link]]\nbetween = ['tower', 'user']\nsnr = '{db}dB'\n")
}

/// `keys` are further lines.
fn event(at: &str, action: &str, keys: &str) -> String {
    format!("[[event]]\nat = '{at}'\ndo = '{action}'\n{keys}\n")
}

impl Outcome {
    #[track_caller]
    fn assert_within(&self, path: &str, range: std::ops::RangeInclusive<f64>) {
        assert!(range.contains(&self.number(path)), "{path} is {}, outside {range:?}", self.number(path));
    }

    /// Every flow carried packets, lost and harmed none, and has few left on their way.
    #[track_caller]
    fn assert_lossless(&self) {
        for (name, flow) in self.value("flow").as_object().unwrap() {
            let harmed =
                ["lost", "duplicated", "reordered", "corrupt"].map(|field| flow[field].as_u64().unwrap());
            let (delivered, in_flight) =
                (flow["delivered"].as_u64().unwrap(), flow["in_flight"].as_u64().unwrap());
            assert!(harmed == [0; 4] && delivered > 0 && in_flight <= delivered / 2, "{name}: {flow}");
        }
    }

    /// The names of the management messages that a node sent, in order.
    fn messages_from(&self, node: &str) -> Vec<&str> {
        self.events_of(node, "message_sent").iter().map(|line| line["message"].as_str().unwrap()).collect()
    }
}

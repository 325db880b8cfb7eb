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
mod qos;
mod restart;
mod retransmission;
mod tcp;
mod together;
mod uplink;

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

    /// Every flow carried packets, and lost and harmed none. Only the last moments' are still on their way.
    #[track_caller]
    fn assert_lossless(&self) {
        for (name, flow) in self.value("flow").as_object().unwrap() {
            let number = |field: &str| flow[field].as_f64().unwrap();
            let harmed = ["lost", "duplicated", "reordered", "corrupt"].map(number);
            // A greedy source keeps 6 packets and 50 ms more in its queue.
            let (packets, seconds) = if flow["kind"] == "full-buffer" { (6.0, 0.1) } else { (1.0, 0.04) };
            let on_their_way = packets + seconds * number("delivered") / number("ran_s");
            let is_whole = harmed == [0.0; 4] && number("delivered") > 0.0;
            assert!(is_whole && number("in_flight") <= on_their_way, "{name}: {flow}");
        }
    }

    /// The names of the management messages that a node sent, in order.
    fn messages_from(&self, node: &str) -> Vec<&str> {
        self.events_of(node, "message_sent").iter().map(|line| line["message"].as_str().unwrap()).collect()
    }
}

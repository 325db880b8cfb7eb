//! What is fuzzed. The workspace's tests include this module and run its seeds, so it cannot go stale.

mod air;
mod files;
mod sockets;

/// A parser, and what must hold of whatever it accepts.
pub struct Target {
    pub name: &'static str,
    /// Inputs that it accepts.
    pub seeds: fn() -> Vec<Vec<u8>>,
    /// Returns `None` if it refuses the input, and panics on a fault.
    pub run: fn(&[u8]) -> Option<()>,
}

pub const TARGETS: [Target; 13] = [
    Target { name: "messages", seeds: air::message_seeds, run: air::message },
    Target { name: "connections", seeds: air::connection_seeds, run: air::connection },
    Target { name: "signals", seeds: air::signal_seeds, run: air::signal },
    Target { name: "descriptors", seeds: air::descriptor_seeds, run: air::descriptors },
    Target { name: "wire", seeds: sockets::wire_seeds, run: sockets::wire },
    Target { name: "zmtp", seeds: sockets::zmtp_seeds, run: sockets::zmtp },
    Target { name: "actions", seeds: sockets::action_seeds, run: sockets::action },
    Target { name: "units", seeds: files::unit_seeds, run: files::unit },
    Target { name: "settings", seeds: files::setting_seeds, run: files::setting },
    Target { name: "scenarios", seeds: files::scenario_seeds, run: files::scenario },
    Target { name: "traces", seeds: files::trace_seeds, run: files::trace },
    Target { name: "link-traces", seeds: files::link_trace_seeds, run: files::link_trace },
    Target { name: "sigmf", seeds: files::sigmf_seeds, run: files::sigmf },
];

/// A small network with something of every kind for names to refer to.
const TOWN: &str = r#"
bs = [{ name = "tower" }]
rs = [{ name = "hill", parent = "tower", position = [2000, 0] }]
ms = [{ name = "car", position = [300, 0] }, { name = "user", position = [0, 300], count = 2 }]
link = [{ between = ["tower", "car"], snr = "9dB" }]
flow = [{ name = "video", ms = "user", rate = "1Mbps" }]
event = [{ at = "1s", do = "idle", node = "car" }]
"#;

fn town() -> &'static dot16_scenario::Plan {
    static PLAN: std::sync::LazyLock<dot16_scenario::Plan> =
        std::sync::LazyLock::new(|| files::load_text(TOWN, &[]).expect("the town is valid"));
    &PLAN
}

fn texts(seeds: &[&str]) -> Vec<Vec<u8>> {
    seeds.iter().map(|seed| seed.as_bytes().to_vec()).collect()
}

/// Cuts an input into pieces that each follow their length. The last may be short.
fn pieces(mut input: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = usize::from(*input.split_off_first()?);
        input.split_off(..length.min(input.len()))
    })
}

/// The input that [`pieces`] cuts into these.
fn joined(pieces: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let framed = |piece: &[u8]| [&[u8::try_from(piece.len()).expect("a short seed")], piece].concat();
    pieces.iter().flat_map(|piece| framed(piece.as_ref())).collect()
}

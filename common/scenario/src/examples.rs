//! The built-in scenarios.

/// A scenario that is part of the binary.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Example {
    /// Its name.
    pub name: &'static str,
    /// Its TOML.
    pub text: &'static str,
}

impl Example {
    /// What it shows: the comment on its first line.
    pub fn summary(&self) -> &'static str {
        self.text.lines().next().unwrap_or_default().trim_start_matches("# ")
    }
}

macro_rules! examples {
    ($($name:literal,)+) => {
        &[$(Example { name: $name, text: include_str!(concat!("../../../scenarios/", $name, ".toml")) }),+]
    };
}

/// Every built-in scenario, simplest first.
pub fn examples() -> &'static [Example] {
    examples![
        "single-cell",
        "relay",
        "beamforming",
        "handover",
        "multi-cell",
        "voip",
        "mimo",
        "closed-loop",
        "multi-user",
        "band-amc",
        "subbands",
        "amc-subchannels",
        "voip-group",
        "long-tti",
        "sparse-control",
        "blind-search",
        "reconfigure",
        "large-cell",
        "train",
        "demo",
        "qos",
        "mixed-load",
        "storm",
        "handover-storm",
        "voip-capacity",
        "evaluation",
        "bench-1",
        "bench-8",
        "bench-80",
        "bench-7x10",
        "bench-57",
    ]
}

//! Makes a valid scenario from a seed: a small network with a random mix of features, a stretch of disturbances, and
//! a calm in which it must recover.

use dot16_dsp::Rng;
use dot16_scenario::{Overrides, Plan, Source};
use rand::Rng as _;
use rand::seq::IndexedRandom;

/// The disturbances lie between these times, in milliseconds.
const STORM_BEGINS: u32 = 350;
const CALM_BEGINS: u32 = 1500;
const CALM: u32 = 2000;
/// How long a cell keeps the context of a connected mobile that has vanished.
const FORGETTING: u32 = 3600;
const CARRIERS: [u32; 3] = [2500, 2530, 2560];

/// A scenario as entries that can be taken out one by one.
#[derive(Debug, Clone)]
pub struct Draft {
    pub seed: u64,
    duration_ms: u32,
    pub entries: Vec<Entry>,
}

#[derive(Debug, Clone)]
pub struct Entry {
    /// A table's name; in brackets if there can be many of it.
    table: &'static str,
    keys: String,
    /// Whether it breaks a link or a node, so that packets may be lost.
    is_fault: bool,
}

impl Draft {
    /// Tries again until the features go together.
    pub fn random(seed: u64) -> Self {
        let random = dot16_dsp::stream(seed, &["simulation"]);
        let mut maker =
            Maker { random, entries: Vec::new(), cells: Vec::new(), nodes: Vec::new(), mobiles: Vec::new() };
        let mut refusals = Vec::new();
        while refusals.len() < 100 {
            let duration_ms = maker.fill();
            let draft = Self { seed, duration_ms, entries: std::mem::take(&mut maker.entries) };
            match draft.load() {
                Ok(_) => return draft,
                Err(refusal) => refusals.push(refusal),
            }
        }
        panic!("seed {seed} gives no valid scenario: {refusals:#?}")
    }

    pub fn has_faults(&self) -> bool {
        self.entries.iter().any(|entry| entry.is_fault)
    }

    pub fn text(&self) -> String {
        let mut text = format!("seed = {}\nduration = '{}ms'\n", self.seed, self.duration_ms);
        let mut tables: Vec<_> = self.entries.iter().map(|entry| entry.table).collect();
        tables.sort_unstable();
        tables.dedup();
        for table in tables {
            let entries =
                self.entries.iter().filter(|entry| entry.table == table).map(|entry| entry.keys.as_str());
            text += &match table.strip_prefix('[').and_then(|name| name.strip_suffix(']')) {
                Some(name) => {
                    format!("{name} = [\n    {{ {} }},\n]\n", entries.collect::<Vec<_>>().join(" },\n    { "))
                }
                None => format!("{table} = {{ {} }}\n", entries.collect::<Vec<_>>().join(", ")),
            };
        }
        text
    }

    pub fn load(&self) -> Result<Plan, String> {
        dot16_scenario::load(&Source::text("simulation", &self.text()), &Overrides::default())
            .map_err(|it| it.to_string())
    }
}

struct Maker {
    random: Rng,
    entries: Vec<Entry>,
    cells: Vec<String>,
    /// Cells and mobiles.
    nodes: Vec<String>,
    mobiles: Vec<String>,
}

impl Maker {
    fn add(&mut self, table: &'static str, keys: impl Into<String>) {
        self.entries.push(Entry { table, keys: keys.into(), is_fault: false });
    }

    /// Adds one of `choices`, with that probability.
    fn perhaps(&mut self, probability: f64, table: &'static str, choices: &[&str]) {
        if self.random.random_bool(probability) {
            let keys = self.pick(choices);
            self.add(table, keys);
        }
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.random).unwrap().clone()
    }

    /// Returns the duration.
    fn fill(&mut self) -> u32 {
        self.cells.clear();
        self.mobiles.clear();
        self.radio();
        self.network();
        self.nodes = [self.cells.clone(), self.mobiles.clone()].concat();
        for mobile in self.mobiles.clone() {
            (0..self.random.random_range(1..=3)).for_each(|index| self.flow(&mobile, index));
        }
        (0..self.random.random_range(1..=6)).for_each(|_| self.disturbance());
        if self.random.random_bool(0.5) {
            (0..self.random.random_range(1..=3)).for_each(|_| self.fault());
        }
        if self.random.random_bool(0.9) {
            return CALM_BEGINS + CALM;
        }
        self.add("[ms]", "name = 'visitor', position = [60, 40], stay = '400ms'");
        self.add("[flow]", "name = 'visit', ms = 'visitor', kind = 'voip', allocation = 'persistent'");
        400 + FORGETTING
    }

    fn radio(&mut self) {
        let bandwidth = if self.random.random_bool(0.92) { "5MHz" } else { "10MHz" };
        self.add("radio", format!("bandwidth = '{bandwidth}'"));
        self.perhaps(0.15, "radio", &["cyclic_prefix = '1/16'"]);
        self.perhaps(0.15, "radio", &["dl_ul = '4:4'", "dl_ul = '6:2'"]);
        self.perhaps(0.1, "radio", &["reuse = 3", "reuse = 'fractional'"]);
        self.perhaps(
            0.7,
            "channel",
            &["fading = 'none'", "fading = 'none'", "fading = 'ped-a'", "fading = 'rician'"],
        );
        self.perhaps(
            0.3,
            "backhaul",
            &["latency = '0ms'", "latency = '10ms'", "latency = '35ms'", "latency = '100ms'"],
        );
        self.perhaps(
            0.2,
            "channel",
            &["angular_spread = '15deg'", "angular_spread = '2deg', penetration = '3dB'"],
        );
        self.perhaps(0.2, "air", &["scheduler = 'round-robin'", "scheduler = 'alpha-fair'"]);
        self.perhaps(0.2, "air", &["long_tti = true"]);
        self.perhaps(0.2, "air", &["uscch_period = 2", "uscch_period = 2, amc_zone = 'band'"]);
        self.perhaps(0.2, "air", &["max_retransmissions = 2", "max_retransmissions = 7"]);
        self.perhaps(0.15, "air", &["ul_tiles = '3x3'", "dlach_rate = '1/4'", "subbands = 1"]);
        self.perhaps(0.2, "air", &["mimo = 'open-loop'", "mimo = 'closed-loop'", "mimo = 'multi-user'"]);
    }

    fn network(&mut self) {
        let has_one_carrier = self.random.random_bool(0.4);
        let carrier =
            |index: usize| format!("frequency = '{}MHz'", CARRIERS[if has_one_carrier { 0 } else { index }]);
        // On one carrier, a mobile that stayed where a script has sent it would be drowned.
        let initiators =
            ["initiator = 'ms'", "initiator = 'bs'", "initiator = 'script'", "initiator = 'script'"];
        self.perhaps(1.0, "handover", &initiators[..if has_one_carrier { 2 } else { 4 }]);
        let has_relay = self.random.random_bool(0.55);
        if !has_relay && self.random.random_bool(0.15) {
            self.add("[bs]", "name = 'site', sectors = 3, frequencies = ['2500MHz', '2530MHz', '2560MHz']");
            self.cells.extend(["site-1", "site-2", "site-3"].map(String::from));
        } else {
            self.add("[bs]", format!("name = 'a', {}", carrier(0)));
            self.cells.push("a".into());
            if !has_relay || self.random.random_bool(0.5) {
                self.add("[bs]", format!("name = 'b', position = [360, 0], {}", carrier(1)));
                self.cells.push("b".into());
            }
        }
        if has_relay {
            self.add("[rs]", format!("name = 'r', parent = 'a', position = [180, 200], {}", carrier(2)));
            let fading = self.pick(&["none", "rician"]);
            self.add("[link]", format!("between = ['a', 'r'], loss = '92dB', fading = '{fading}'"));
            self.perhaps(0.3, "relay_zone", &["harq_bursts = [2, 4]", "bursts = 2"]);
            self.cells.push("r".into());
        }
        for index in 1..=self.random.random_range(1..=3) {
            let (x, y) = (self.random.random_range(60..260), self.random.random_range(-40..140));
            let motion = self.pick(&["", "", "", ", speed = '30km/h', roam = '30m'"]);
            self.add("[ms]", format!("name = 'm{index}', position = [{x}, {y}]{motion}"));
            self.mobiles.push(format!("m{index}"));
        }
    }

    fn flow(&mut self, mobile: &str, index: u32) {
        let light = [
            "rate = '20kbps', packet = '40B'",
            "rate = '100kbps', packet = '500B'",
            "kind = 'poisson', rate = '100kbps', packet = '200B'",
            "kind = 'ping'",
            "kind = 'voip'",
            "kind = 'voip', allocation = 'persistent'",
            "kind = 'voip', allocation = 'group'",
            "rate = '32kbps', packet = '120B', allocation = 'persistent'",
            "rate = '64kbps', packet = '160B', class = 'ugs'",
            "rate = '80kbps', packet = '200B', deadline = '300ms'",
            "rate = '80kbps', packet = '200B', arq = false",
            "kind = 'full-buffer', max_rate = '100kbps', min_rate = '50kbps', class = 'nrtps'",
            "kind = 'video', rate = '100kbps'",
        ];
        let heavy =
            ["kind = 'full-buffer'", "kind = 'full-buffer'", "kind = 'tcp'", "kind = 'tcp', size = '50kB'"];
        let direction = self.pick(&["down", "up"]);
        let keys = match self.random.random_range(0..10) {
            0..3 => format!("{}, stop = '{CALM_BEGINS}ms'", self.pick(&heavy)),
            3 => format!("rate = '15Mbps', deadline = '100ms', stop = '{CALM_BEGINS}ms'"),
            _ => format!(
                "{}, start = '{}ms'",
                self.pick(&light),
                self.pick(&[0, 0, 0, 1200, CALM_BEGINS + 600])
            ),
        };
        self.add(
            "[flow]",
            format!("name = '{mobile}f{index}', ms = '{mobile}', direction = '{direction}', {keys}"),
        );
    }

    /// Something that must lose no packet.
    fn disturbance(&mut self) {
        let (mobile, cell) = (self.pick(&self.mobiles.clone()), self.pick(&self.cells.clone()));
        let at = self.random.random_range(STORM_BEGINS..CALM_BEGINS);
        let keys = match self.random.random_range(0..10) {
            0 => format!("do = 'idle', node = '{mobile}'"),
            1 => {
                let change = self.pick(&["uscch_period = 2", "dlach_rate = '1/4'", "ul_tiles = '3x3'"]);
                format!("do = 'configure', node = '{cell}', {change}")
            }
            2 => format!(
                "do = 'move', node = '{mobile}', position = [{}, 60]",
                self.random.random_range(60..300)
            ),
            3..6 => {
                let every = self.random.random_range(30..400);
                format!(
                    "do = 'handover', node = '{mobile}', to = '{cell}', every = '{every}ms', until = '1501ms'"
                )
            }
            _ => format!("do = 'handover', node = '{mobile}', to = '{cell}'"),
        };
        self.add("[event]", format!("at = '{at}ms', {keys}"));
    }

    /// An entry holds both the fault and its end, so that shrinking keeps them together.
    fn fault(&mut self) {
        let (node, mobile) = (self.pick(&self.nodes.clone()), self.pick(&self.mobiles.clone()));
        let at = self.random.random_range(STORM_BEGINS..CALM_BEGINS - 5);
        let end = CALM_BEGINS.min(at + self.pick(&[5, 10, 30, 60, 150, 400, 1100]));
        let pair =
            |begin: String, finish: String| format!("at = '{at}ms', {begin} }}, {{ at = '{end}ms', {finish}");
        let act = |action| format!("do = '{action}', node = '{node}'");
        let link = |loss| format!("do = 'set-link', between = ['a', 'r'], loss = '{loss}'");
        let place = |x| format!("do = 'move', node = '{mobile}', position = [{x}, 50]");
        let (table, keys) = match self.random.random_range(0..6) {
            0 | 1 => ("[event]", pair(act("power-off"), act("power-on"))),
            2 => ("[event]", pair(act("kill"), act("restart"))),
            3 if self.cells.iter().any(|cell| cell == "r") => ("[event]", pair(link("200dB"), link("92dB"))),
            3 | 4 => ("[event]", pair(place(90_000), place(120))),
            _ => {
                let (x, kind) = (self.random.random_range(10..350), self.pick(&["noise", "tone"]));
                let name = format!("name = 'j{}', kind = '{kind}'", self.entries.len());
                (
                    "[interferer]",
                    format!(
                        "{name}, position = [{x}, 20], power = '25dBm', start = '{at}ms', stop = '{end}ms'"
                    ),
                )
            }
        };
        self.entries.push(Entry { table, keys, is_fault: true });
    }
}

//! Every key of a scenario. A key's doc comment is its entry in the schema and in the manual.
//!
//! To add a key, declare it here and use it in [`crate::resolve`].

mod declare;
mod network;
mod nodes;
mod script;

pub(crate) use network::*;
pub(crate) use nodes::*;
pub(crate) use script::*;

use self::declare::section;
use crate::error::Error;
use crate::limits::{CELLS, EVENTS, FLOWS, MOBILES, PROFILES};
use crate::read::kind::{Key, Kind, Placed, Section, degrees, integer, quantity, table, tables, text, texts};
use crate::read::units::Dimension;

section! {
    struct Scenario {
        /// Seeds every random choice.
        seed: u64 = integer(0..=u64::MAX.into()).or("1"),
        /// The emulated time, such as `3s`, rounded up to whole frames; or `forever`.
        duration: Placed<String> = text().placed().or("2s"),
        /// The time at the start that rates, ratios, mean SINRs and latencies leave out.
        warmup: Placed<f64> = time().placed().or("0s"),
        /// The latitude and longitude of [0, 0]. Movement files in degrees need it.
        origin: Option<[f64; 2]> = degrees().optional(),
        /// The carrier and the shape of the frame, for every node.
        radio: RadioKeys = table().or("{}"),
        /// Propagation, for every link without a `[[link]]`.
        channel: ChannelKeys = table().or("{}"),
        /// The wired network between cells and the gateway.
        backhaul: BackhaulKeys = table().or("{}"),
        /// Choices within the air interface, for every cell.
        air: AirKeys = table().or("{}"),
        /// When mobiles hand over without a script.
        handover: HandoverKeys = table().or("{}"),
        /// The link between each relay and its parent.
        relay_zone: ZoneKeys = table().or("{}"),
        /// What the emulator may trade for speed.
        tuning: TuningKeys = table().or("{}"),
        /// Taps of your own, for `fading`.
        profile: Vec<ProfileKeys> = tables(PROFILES),
        /// A base station, or a hexagonal grid of them.
        bs: Vec<BsKeys> = tables(CELLS),
        /// A relay.
        rs: Vec<RsKeys> = tables(CELLS),
        /// A mobile, or a group of them.
        ms: Vec<MsKeys> = tables(MOBILES),
        /// Replaces the models for one pair of nodes, in both directions.
        link: Vec<LinkKeys> = tables(EVENTS),
        /// A transmitter that is no part of the network.
        interferer: Vec<InterfererKeys> = tables(CELLS),
        /// Traffic between the gateway and a mobile.
        flow: Vec<FlowKeys> = tables(FLOWS),
        /// A pair of TUN devices that carries real IP packets between the gateway and a mobile.
        tun: Vec<TunKeys> = tables(MOBILES),
        /// An action at a set time.
        event: Vec<EventKeys> = tables(EVENTS),
        /// Conditions on the report: `NAME = "PATH OP VALUE"`.
        checks: Vec<(String, Placed<String>)> = texts().or_nothing(),
    }
}

/// The tables whose keys a node's table of the same name inherits, and the list of those nodes.
pub(crate) const INHERITED: [(&str, &str); 5] =
    [("air", "bs"), ("air", "rs"), ("handover", "bs"), ("handover", "rs"), ("relay_zone", "bs")];

fn time() -> Kind<f64> {
    quantity(Dimension::Time, "0s", "10000h")
}

fn period() -> Kind<f64> {
    quantity(Dimension::Time, "5ms", "10000h")
}

fn frequency() -> Kind<f64> {
    quantity(Dimension::Frequency, "400MHz", "6GHz")
}

fn power() -> Kind<f64> {
    quantity(Dimension::Power, "-50dBm", "70dBm")
}

/// Adds advice to the refusal of an unknown key: the table that it belongs in, or else the nearest known key.
pub(crate) fn advise(refusal: Error, key: &str, known: &[&'static str]) -> Error {
    let top = Scenario::keys();
    let holds =
        |table: &&Key| table.nested().is_some_and(|keys| keys.iter().any(|nested| nested.name == key));
    let homes: Vec<_> = top.iter().filter(holds).map(Key::header).collect();
    if top.iter().any(|top| top.name == key && top.nested().is_none()) {
        refusal.help(format!("`{key}` belongs at the top of the file, above the first table"))
    } else if homes.is_empty() {
        refusal.suggest(key, known.iter().copied())
    } else {
        refusal.help(format!("`{key}` belongs in {}", homes.join(" or ")))
    }
}

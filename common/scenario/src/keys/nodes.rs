//! The tables that place radios.

use std::path::PathBuf;

use dot16_core::world::Position;

use super::declare::section;
use super::network::{FadingKey, fading};
use super::{AirKeys, HandoverKeys, ZoneKeys, frequency, period, power, time};
use crate::limits::MOBILES;
use crate::read::kind::{
    Kind, boolean, choice, integer, list, name, path, plain_number, position, quantity, table, text,
};
use crate::read::units::Dimension;

/// The most mobiles that a cell admits.
pub(crate) const MAX_CAPACITY: u16 = 320;
/// Cell IDs on one carrier.
pub(crate) const CELL_IDS: u8 = 64;

fn noise_figure() -> Kind<f64> {
    quantity(Dimension::Ratio, "0dB", "40dB")
}

fn gain() -> Kind<f64> {
    quantity(Dimension::Gain, "-30dBi", "40dBi")
}

fn height() -> Kind<Option<f64>> {
    quantity(Dimension::Distance, "1m", "300m").optional()
}

fn speed() -> Kind<f64> {
    quantity(Dimension::Speed, "0km/h", "500km/h")
}

fn clock_error() -> Kind<Option<f64>> {
    quantity(Dimension::Drift, "-50ppm", "50ppm").optional()
}

fn radius() -> Kind<Option<f64>> {
    quantity(Dimension::Distance, "0m", "200km").optional()
}

fn cell_id() -> Kind<Option<u8>> {
    integer(0..=i128::from(CELL_IDS) - 1).optional()
}

fn capacity() -> Kind<Option<u16>> {
    integer(1..=MAX_CAPACITY.into()).optional()
}

section! {
    struct BsKeys with places {
        /// Its name.
        name: String = name(),
        /// Whether it is there at all. If not, the flows, links, events and checks that name it are left out too.
        enabled: bool = boolean().or("true"),
        /// Its antennas' height, for Erceg's and COST 231's path loss. By default, 30m.
        height: Option<f64> = height(),
        /// East and north, in metres.
        position: Position = position().or("[0, 0]"),
        /// Makes the sites NAME-1, NAME-2, … in hexagonal rings around `position`.
        sites: Option<usize> = choice(&[("1", 1), ("7", 7), ("19", 19)]).optional(),
        /// The distance between those sites. By default, 1500m.
        spacing: Option<f64> = quantity(Dimension::Distance, "50m", "200km").optional(),
        /// 3 makes the cells NAME-1 to NAME-3, with 70° beams 120° apart.
        sectors: usize = choice(&[("1", 1), ("3", 3)]).or("1"),
        /// Where the array, or the first sector, faces: anticlockwise from east.
        azimuth: f64 = quantity(Dimension::Angle, "-360deg", "360deg").or("0deg"),
        /// Each cell's power, over all its antennas.
        power: f64 = power().or("46dBm"),
        /// Antennas in each cell, on a line.
        antennas: u8 = choice(&[("2", 2), ("4", 4), ("8", 8)]).or("2"),
        /// The distance between them, in wavelengths. It bears on a line of sight, and on an `angular_spread`.
        antenna_spacing: f64 = plain_number(0.1, 20.0).or("0.5"),
        /// Each antenna's gain. By default 11dBi, or 17dBi with sectors.
        gain: Option<f64> = gain().optional(),
        /// Its receiver's noise figure.
        noise_figure: f64 = noise_figure().or("5dB"),
        /// Its carrier. By default, that of `[radio]`.
        frequency: Option<f64> = frequency().optional(),
        /// Carriers that its sectors or sites take in turn. With three, no adjacent sites share one.
        frequencies: Option<Vec<f64>> = list(frequency()).optional(),
        /// Its ID on the air; further cells count up from it. By default, planned.
        cell_id: Option<u8> = cell_id(),
        /// The mobiles that each cell admits. By default, planned.
        capacity: Option<u16> = capacity(),
        /// Keys of `[air]` that differ here.
        air: Option<AirKeys> = table().optional(),
        /// Keys of `[handover]` that differ here.
        handover: Option<HandoverKeys> = table().optional(),
        /// Keys of `[relay_zone]` that differ here.
        relay_zone: Option<ZoneKeys> = table().optional(),
    }
}

section! {
    struct RsKeys with places {
        /// Its name.
        name: String = name(),
        /// Whether it is there at all. If not, the flows, links, events and checks that name it are left out too.
        enabled: bool = boolean().or("true"),
        /// Its antennas' height, for Erceg's and COST 231's path loss. By default, 10m.
        height: Option<f64> = height(),
        /// The base station's cell that it relays; for a site with sectors, the one that faces it.
        parent: String = name(),
        /// East and north, in metres. A `trace` replaces it.
        position: Option<Position> = position().optional(),
        /// Its power, over both antennas.
        power: f64 = power().or("36dBm"),
        /// Each antenna's gain.
        gain: f64 = gain().or("11dBi"),
        /// Its receiver's noise figure.
        noise_figure: f64 = noise_figure().or("5dB"),
        /// Its own cell's carrier. By default, its parent's.
        frequency: Option<f64> = frequency().optional(),
        /// Its own cell's ID on the air. By default, planned.
        cell_id: Option<u8> = cell_id(),
        /// The mobiles that its cell admits. By default, planned.
        capacity: Option<u16> = capacity(),
        /// As for a mobile. It must be set for a `route` or `roam` to move the relay.
        speed: f64 = speed().or("0km/h"),
        /// As for a mobile.
        route: Option<Vec<Position>> = list(position()).optional(),
        /// As for a mobile.
        r#loop: Option<bool> = boolean().optional(),
        /// As for a mobile.
        roam: Option<f64> = radius(),
        /// As for a mobile.
        trace: Option<PathBuf> = path().optional(),
        /// As for a mobile. A file of several movers needs it.
        trace_id: Option<String> = text().optional(),
        /// As for a mobile.
        trace_start: Option<f64> = time().optional(),
        /// When it is powered on.
        start: f64 = time().or("0s"),
        /// As for a mobile.
        clock_error: Option<f64> = clock_error(),
        /// Keys of `[air]` that differ here.
        air: Option<AirKeys> = table().optional(),
        /// Keys of `[handover]` that differ here.
        handover: Option<HandoverKeys> = table().optional(),
    }
}

/// How the members of a group are powered on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Arrival {
    AtOnce,
    Ramp,
    Random,
}

section! {
    struct MsKeys with places {
        /// Its name.
        name: String = name(),
        /// Whether it is there at all. If not, the flows, links, events and checks that name it are left out too.
        enabled: bool = boolean().or("true"),
        /// Its antennas' height, for Erceg's and COST 231's path loss. By default, 1.5m.
        height: Option<f64> = height(),
        /// East and north, in metres. A `trace` replaces it.
        position: Option<Position> = position().optional(),
        /// Makes the group NAME-1, NAME-2, …
        count: Option<usize> = integer(1..=MOBILES as i128).optional(),
        /// In place of `count` and `position`: members are dropped evenly over the grid, until each base station's cell is
        /// the best one for that many.
        per_cell: Option<usize> = integer(1..=MAX_CAPACITY.into()).optional(),
        /// The fading of its links. By default, that of `[channel]`.
        fading: Option<FadingKey> = fading().optional(),
        /// Drops each member in this disc around `position`, 35 m or more from any base station.
        radius: Option<f64> = radius(),
        /// It sets the Doppler spread. The mobile moves only with a `route`, `roam` or `trace`. By default 3km/h, or a
        /// trace's own.
        speed: Option<f64> = speed().optional(),
        /// Points to pass through at `speed`. A group's members keep their offsets from `position`.
        route: Option<Vec<Position>> = list(position()).optional(),
        /// Whether it returns to its start and follows the route again. By default, it stays at the end.
        r#loop: Option<bool> = boolean().optional(),
        /// Heads for one random point after another, within this distance of `position`.
        roam: Option<f64> = radius(),
        /// A movement file, relative to the scenario's folder: CSV, SUMO's FCD, ns-2 or GPX. One of several movers makes
        /// the group NAME-1, NAME-2, …
        trace: Option<PathBuf> = path().optional(),
        /// Picks one mover of the file, by its ID there.
        trace_id: Option<String> = text().optional(),
        /// The time in the file at which the run begins. By default, 0s.
        trace_start: Option<f64> = time().optional(),
        /// Its greatest power.
        power: f64 = power().or("23dBm"),
        /// Each antenna's gain.
        gain: f64 = gain().or("0dBi"),
        /// Its receiver's noise figure.
        noise_figure: f64 = noise_figure().or("7dB"),
        /// The carriers that it searches. By default, those of all cells.
        frequencies: Option<Vec<f64>> = list(frequency()).optional(),
        /// Its oscillator's error; positive if fast. By default, drawn within ±2ppm.
        clock_error: Option<f64> = clock_error(),
        /// Whether it announces the enhanced UL ACK channel in SBC. Cells do not register one that does not.
        enhanced_ul_ack: bool = boolean().or("true"),
        /// When it is powered on; for a group, when arrivals begin.
        start: f64 = time().or("0s"),
        /// How a group's members are powered on: together, evenly spaced, or at random times.
        arrival: Arrival = choice(&[
            ("at-once", Arrival::AtOnce),
            ("ramp", Arrival::Ramp),
            ("random", Arrival::Random),
        ]).or("at-once"),
        /// The time that a `ramp` or `random` arrival takes.
        over: Option<f64> = time().optional(),
        /// Powers each mobile off this long after it was powered on.
        stay: Option<f64> = period().optional(),
    }
}

section! {
    struct LinkKeys with places {
        /// Two nodes. A group or a site stands for each of its members.
        between: Vec<String> = list(name()),
        /// The whole loss, antenna gains included.
        loss: Option<f64> = link_loss(),
        /// In place of `loss`: the mean downlink SNR per tone and antenna.
        snr: Option<f64> = link_snr(),
        /// In place of both: a CSV file of `t` and `loss` or `snr`, relative to the scenario's folder.
        trace: Option<PathBuf> = path().optional(),
        /// Its fading. By default, that of `[channel]`.
        fading: Option<FadingKey> = fading().optional(),
    }
}

pub(super) fn link_loss() -> Kind<Option<f64>> {
    quantity(Dimension::Ratio, "0dB", "400dB").optional()
}

pub(super) fn link_snr() -> Kind<Option<f64>> {
    quantity(Dimension::Ratio, "-200dB", "120dB").optional()
}

/// What an interferer sends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Signal {
    Tone,
    Noise,
    Sigmf,
}

section! {
    struct InterfererKeys with places {
        /// Its name.
        name: String = name(),
        /// Whether it is there at all. If not, the flows, links, events and checks that name it are left out too.
        enabled: bool = boolean().or("true"),
        /// Its antennas' height, for Erceg's and COST 231's path loss. By default, 1.5m.
        height: Option<f64> = height(),
        /// An unmodulated carrier, white noise over the whole sample rate, or a recording played in a loop.
        kind: Signal = choice(&[("tone", Signal::Tone), ("noise", Signal::Noise), ("sigmf", Signal::Sigmf)]),
        /// The recording's `.sigmf-meta` file or `.sigmf` archive, relative to the scenario's folder.
        file: Option<PathBuf> = path().optional(),
        /// East and north, in metres.
        position: Position = position(),
        /// Its mean power, into one 0 dBi antenna.
        power: f64 = power().or("23dBm"),
        /// Its centre frequency. By default, that of `[radio]`.
        frequency: Option<f64> = frequency().optional(),
        /// The fading of its links.
        fading: FadingKey = fading().or("none"),
        /// When it begins.
        start: f64 = time().or("0s"),
        /// When it ends.
        stop: Option<f64> = time().optional(),
    }
}

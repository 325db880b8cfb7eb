//! Movements in CSV: in metres or in degrees, of one mover or of many, and as SUMO writes them.

use csv::StringRecord;

use super::movers::{Movers, Place, Presence, clock_time};
use crate::error::{Error, Result};
use crate::read::stream::Input;
use crate::read::table::{Column, Columns, Header, Row, Table};
use crate::read::units::Dimension;

/// The first of these that a header has counts.
const TIME: [&[&str]; 3] = [&["timestep time"], &["t", "time"], &["timestamp", "datetime", "date time"]];
const ID: &[&str] = &["id", "vehicle id", "node id", "device id", "track id"];
const METRES: [&[&str]; 2] = [&["x", "east"], &["y", "north"]];
const DEGREES: [&[&str]; 2] = [&["lat", "latitude"], &["lon", "lng", "long", "longitude"]];
/// What SUMO's steps hold.
const ELEMENTS: [&str; 3] = ["vehicle", "person", "container"];
/// Rows that show what a column of IDs is.
const SAMPLED_ROWS: usize = 1000;
/// A larger Unix time is in milliseconds: in seconds, this is the year 5138.
const LAST_UNIX_S: f64 = 1e11;

struct Layout {
    /// The column of times, and its unit in seconds if it names one.
    time: Option<(usize, Option<f64>)>,
    /// SUMO has these for each kind of mover, and fills one set in a row.
    places: Vec<PlaceColumns>,
    presence: Presence,
}

struct PlaceColumns {
    id: Option<usize>,
    /// Each coordinate's column, and its scale.
    coordinates: [(usize, f64); 2],
    is_in_degrees: bool,
}

impl PlaceColumns {
    fn find(header: &Header, id: &[&str], names: [&[&str]; 2], is_in_degrees: bool) -> Result<Option<Self>> {
        if names.iter().any(|names| header.all(names).is_empty()) {
            return Ok(None);
        }
        let scaled = |column: Option<Column>| match column.unwrap_or_default() {
            (index, Some(unit)) if !is_in_degrees => {
                Dimension::Distance.unit(unit).map(|(_, scale)| (index, scale))
            }
            (index, Some(unit)) => Dimension::Angle.unit(unit).map(|_| (index, 1.0)),
            (index, None) => Ok((index, 1.0)),
        };
        let coordinates = [scaled(header.find(names[0])?)?, scaled(header.find(names[1])?)?];
        Ok(Some(Self { id: header.find(id)?.map(|(index, _)| index), coordinates, is_in_degrees }))
    }

    fn read(&self, row: &Row) -> Result<Place> {
        let names = if self.is_in_degrees { DEGREES } else { METRES };
        let value = |axis: usize| {
            let (index, scale) = self.coordinates[axis];
            row.number(index, names[axis][0]).map(|value| value * scale)
        };
        let values = [value(0)?, value(1)?];
        Ok(if self.is_in_degrees { Place::Degrees(values) } else { Place::Metres(values) })
    }
}

impl Columns for Layout {
    const UNKNOWN: [&str; 2] = [
        "cannot tell which columns hold the time and the position",
        "start with the header t,x,y (seconds and metres) or time,lat,lon",
    ];

    fn named(header: &Header) -> Result<Option<Self>> {
        let step = header.find(TIME[0])?;
        let mut places = Vec::new();
        for element in ELEMENTS.into_iter().filter(|_| step.is_some()) {
            let [id, x, y] = ["id", "x", "y"].map(|attribute| format!("{element} {attribute}"));
            places.extend(PlaceColumns::find(header, &[&id], [&[&x], &[&y]], false)?);
        }
        for (names, is_in_degrees) in [(METRES, false), (DEGREES, true)] {
            if places.is_empty() {
                places.extend(PlaceColumns::find(header, ID, names, is_in_degrees)?);
            }
        }
        let Some(first) = places.first() else { return Ok(None) };
        let time = match TIME.into_iter().find_map(|names| header.find(names).transpose()).transpose()? {
            Some((index, None | Some("utc" | "iso" | "unix"))) => Some((index, None)),
            Some((index, Some(unit))) => Some((index, Some(Dimension::Time.unit(unit)?.1))),
            // Any further column might be the time, under a name that is not known here.
            None if header.width()
                > 2 + usize::from(first.id.is_some()) + header.all(&["ele", "alt", "z"]).len() =>
            {
                return Ok(None);
            }
            None => None,
        };
        let presence = match (step, first.id, time) {
            (Some(_), ..) => Presence::ByStep,
            (None, Some(_), Some(_)) => Presence::WhileListed,
            _ => Presence::Always,
        };
        Ok(Some(Self { time, places, presence }))
    }

    fn unnamed() -> Option<Self> {
        let place = PlaceColumns { id: None, coordinates: [(1, 1.0), (2, 1.0)], is_in_degrees: false };
        Some(Self { time: Some((0, None)), places: vec![place], presence: Presence::Always })
    }

    fn numbers(&self) -> Vec<usize> {
        let coordinates = self.places.iter().flat_map(|place| place.coordinates.map(|(index, _)| index));
        self.time.map(|(index, _)| index).into_iter().chain(coordinates).collect()
    }
}

pub(super) fn read(input: &Input, movers: &mut Movers) -> Result<()> {
    let mut table = Table::<Layout>::open(input)?;
    if ids_count_rows(&table)? {
        (table.columns.places[0].id, table.columns.presence) = (None, Presence::Always);
    }
    let Layout { time, places, presence } = &table.columns;
    movers.presence = *presence;
    table.each_row(|row| {
        let seconds = time.map(|(index, scale)| seconds(row, index, scale)).transpose()?;
        seconds.map(|seconds| movers.pass(seconds)).transpose()?;
        let named = places
            .iter()
            .find_map(|place| Some((place.id.map_or(Some(""), |index| row.text(index))?, place)));
        match named {
            Some((id, place)) if movers.wants(id) => movers.add(id, seconds, place.read(row)?),
            Some(_) => Ok(()),
            // A step that holds nobody is a row with only its time.
            None if places.iter().all(|place| row.text(place.coordinates[0].0).is_none()) => Ok(()),
            None => Err(Error::new("this row has no `id`")),
        }
    })
}

/// Whether its IDs go up by one from row to row, each at another time, as the key of a database does.
fn ids_count_rows(table: &Table<Layout>) -> Result<bool> {
    let Layout { time, places, presence } = &table.columns;
    let Some(id) = places[0].id.filter(|_| *presence != Presence::ByStep) else { return Ok(false) };
    let rows = table.first_rows(SAMPLED_ROWS)?;
    let number = |row: &StringRecord| row.get(id)?.trim().parse::<u32>().ok().map(u64::from);
    let follows = |pair: &[StringRecord]| {
        number(&pair[0]).is_some_and(|first| Some(first + 1) == number(&pair[1]))
            && time.is_none_or(|(time, _)| pair[0].get(time) != pair[1].get(time))
    };
    Ok(rows.len() > 1 && rows.windows(2).all(follows))
}

fn seconds(row: &Row, index: usize, scale: Option<f64>) -> Result<f64> {
    if let Some(text) =
        row.text(index).filter(|text| text.contains([':', '/'])).filter(|text| !text.starts_with('#'))
    {
        return clock_time(text);
    }
    let value = row.number(index, "t")?;
    Ok((value * scale.unwrap_or(if value >= LAST_UNIX_S { 1e-3 } else { 1.0 })).min(f64::MAX))
}

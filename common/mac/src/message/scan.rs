//! Learning of neighbours and measuring them: MOB_NBR-ADV and the MOB_SCN messages.

use super::descriptor::FREQUENCY;
use super::{Address, PROFILE};
use crate::error::{Error, Result};
use crate::wire::{Reader, Writer};

// Optional fields of MOB_NBR-ADV that are left out.
const SKIP_OPERATOR: u8 = 0x01;
const SKIP_BS_ID: u8 = 0x02;
const SKIP_HO_OPTIMISATION: u8 = 0x04;
const SKIP_SCHEDULING: u8 = 0x08;
// A neighbour's PHY profile.
const HAS_FA_INDEX: u8 = 0x40;
const HAS_EIRP: u8 = 0x10;
const DCD_SETTINGS: u8 = 1;

/// The metrics that reports carry: CINR and RSSI.
pub(super) const METRICS: u8 = 0b11;
const RSSI_FLOOR_DBM: f32 = -103.75;
/// Scanning without association.
const PLAIN_SCAN: u8 = 0;
const PERIODIC_REPORT: u8 = 1;

/// A cell's list of its neighbours.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct NbrAdv {
    /// Changes whenever the list does.
    pub change_count: u8,
    /// At most 255, of one operator: their BS IDs share the first three bytes.
    pub neighbours: Vec<Neighbour>,
}

/// An advertised cell: 7 bytes, and 8 more with a carrier.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Neighbour {
    /// Its BS ID.
    pub bs_id: Address,
    /// Its cell ID.
    pub preamble_index: u8,
    /// Its carrier, if that is not the advertiser's.
    pub frequency_khz: Option<u32>,
}

impl NbrAdv {
    pub(super) fn write(&self, w: &mut Writer) {
        let operator = self.neighbours.first().map_or(Address::default(), |neighbour| neighbour.bs_id);
        w.bits(SKIP_HO_OPTIMISATION | SKIP_SCHEDULING, 8).bytes(&operator[..3]).bits(self.change_count, 8);
        // Fragment 0 of 1.
        w.zeros(4).bits(1u8, 4);
        for neighbour in w.count(&self.neighbours) {
            let mut entry = Writer::default();
            entry.zeros(8).bytes(&neighbour.bs_id[3..]).bits(neighbour.preamble_index, 8).zeros(8);
            if let Some(frequency) = neighbour.frequency_khz {
                entry.nested(DCD_SETTINGS, |w| {
                    w.tlv(FREQUENCY, &frequency);
                });
            }
            let entry = entry.finish();
            // The length counts itself.
            w.bits(entry.len() as u8 + 1, 8).bytes(&entry);
        }
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        let skipped = r.byte()?;
        if skipped & (SKIP_OPERATOR | SKIP_BS_ID) != 0 {
            return Err(Error::Unsupported("neighbour list's choice of fields"));
        }
        let [a, b, c, change_count, _fragment] = r.array()?;
        let neighbours = r.list(|r| {
            let length = r.byte()?.saturating_sub(1);
            let r = &mut Reader::new(r.take(length.into())?);
            let phy = r.byte()?;
            r.byte_if(phy & HAS_FA_INDEX != 0)?;
            r.byte_if(phy & HAS_EIRP != 0)?;
            let [d, e, f, preamble_index] = r.array()?;
            r.byte_if(skipped & SKIP_HO_OPTIMISATION == 0)?;
            r.byte_if(skipped & SKIP_SCHEDULING == 0)?;
            let _change_counts = r.byte()?;
            let settings = r.tlvs()?.nested(DCD_SETTINGS).next().transpose()?.unwrap_or_default();
            Ok(Neighbour {
                bs_id: [a, b, c, d, e, f],
                preamble_index,
                frequency_khz: settings.optional(FREQUENCY)?,
            })
        })?;
        Ok(Self { change_count, neighbours })
    }
}

/// How a message names a cell. Those named by index come first in a decoded list.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Station {
    /// By its place in the MOB_NBR-ADV whose change count the message quotes: 5 bytes shorter.
    Index(u8),
    /// By its BS ID.
    Id(Address),
}

/// Writes the two lists of cells that the scanning and handover messages share.
pub(super) fn write_stations<T>(
    w: &mut Writer,
    change_count: u8,
    items: &[T],
    station: impl Fn(&T) -> Station,
    details: impl Fn(&mut Writer, &T),
) {
    let (indexed, named): (Vec<_>, Vec<_>) =
        items.iter().partition(|item| matches!(station(item), Station::Index(_)));
    for (list, quotes_count) in [(&indexed, !indexed.is_empty()), (&named, false)] {
        let list = w.count(list);
        if quotes_count {
            w.bits(change_count, 8);
        }
        for item in list {
            match station(item) {
                Station::Index(index) => w.bits(index, 8),
                Station::Id(id) => w.bytes(&id),
            };
            details(w, item);
        }
    }
}

/// Reads what [`write_stations`] writes. The change count is 0 if no cell is named by index.
pub(super) fn read_stations<T>(
    r: &mut Reader,
    item: impl Fn(&mut Reader, Station) -> Result<T>,
) -> Result<(u8, Vec<T>)> {
    let indexed = r.byte()?;
    let change_count = r.byte_if(indexed > 0)?.unwrap_or_default();
    let mut items = Vec::new();
    for _ in 0..indexed {
        let station = Station::Index(r.byte()?);
        items.push(item(r, station)?);
    }
    items.extend(r.list(|r| r.array().and_then(|id| item(r, Station::Id(id))))?);
    Ok((change_count, items))
}

/// When a mobile is away from its cell to measure others.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ScanPattern {
    /// Frames of each absence. In a response, 0 refuses or ends the scan.
    pub duration: u8,
    /// Frames between absences.
    pub interleave: u8,
    /// How many absences.
    pub iterations: u8,
}

fn write_scanned(w: &mut Writer, change_count: u8, stations: &[Station]) {
    write_stations(w, change_count, stations, |&station| station, |w, _| _ = w.bits(PLAIN_SCAN, 3));
}

fn read_scanned(r: &mut Reader) -> Result<(u8, Vec<Station>)> {
    read_stations(r, |r, station| {
        if r.bits(3)? == PLAIN_SCAN.into() { Ok(station) } else { Err(Error::Unsupported("scanning type")) }
    })
}

/// A mobile asks for time to scan.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ScnReq {
    /// What it asks for.
    pub pattern: ScanPattern,
    /// That of the MOB_NBR-ADV which indices refer to.
    pub change_count: u8,
    /// The cells that it will measure.
    pub stations: Vec<Station>,
}

impl ScnReq {
    pub(super) fn write(&self, w: &mut Writer) {
        w.bytes(&[self.pattern.duration, self.pattern.interleave, self.pattern.iterations]);
        write_scanned(w, self.change_count, &self.stations);
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        let [duration, interleave, iterations] = r.array()?;
        let (change_count, stations) = read_scanned(r)?;
        Ok(Self { pattern: ScanPattern { duration, interleave, iterations }, change_count, stations })
    }
}

/// A cell grants time to scan. With a duration of 0, only the report period and the profile are sent.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ScnRsp {
    /// What it grants.
    pub pattern: ScanPattern,
    /// Frames until the first absence, in 4 bits.
    pub start_frame: u8,
    /// Frames between reports; 0 for none.
    pub report_period: u8,
    /// That of the MOB_NBR-ADV which indices refer to.
    pub change_count: u8,
    /// The cells to measure.
    pub stations: Vec<Station>,
    /// See the [module](super).
    pub profile: Vec<u8>,
}

impl ScnRsp {
    pub(super) fn write(&self, w: &mut Writer) {
        let mode = if self.report_period > 0 { PERIODIC_REPORT } else { 0 };
        w.bits(self.pattern.duration, 8).bits(mode, 2).zeros(6).bytes(&[self.report_period, METRICS]);
        if self.pattern.duration > 0 {
            w.bits(self.start_frame, 4)
                .zeros(1)
                .bytes(&[self.pattern.interleave, self.pattern.iterations])
                .zeros(3);
            write_scanned(w, self.change_count, &self.stations);
        }
        w.unless_default(PROFILE, &self.profile);
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        let [duration, _mode, report_period, _metrics] = r.array()?;
        let mut response = Self { report_period, ..Self::default() };
        if duration > 0 {
            response.start_frame = (r.bits(5)? >> 1) as u8;
            response.pattern = ScanPattern { duration, interleave: r.byte()?, iterations: r.byte()? };
            r.bits(3)?;
            (response.change_count, response.stations) = read_scanned(r)?;
        }
        response.profile = r.tlvs()?.or_default(PROFILE)?;
        Ok(response)
    }
}

/// How well a cell is heard, in the units of the air.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Quality {
    /// Its CINR in steps of 0.5 dB.
    pub cinr: i8,
    /// Its level in steps of 0.25 dB from -103.75 dBm.
    pub rssi: u8,
}

impl Quality {
    /// Rounds a measurement, saturating at the ends of each scale.
    pub fn new(cinr_db: f32, rssi_dbm: f32) -> Self {
        Self { cinr: (cinr_db * 2.0).round() as i8, rssi: ((rssi_dbm - RSSI_FLOOR_DBM) * 4.0).round() as u8 }
    }

    /// The CINR.
    pub fn cinr_db(self) -> f32 {
        f32::from(self.cinr) / 2.0
    }

    pub(super) fn write(self, w: &mut Writer) {
        w.bytes(&[self.cinr as u8, self.rssi]);
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        Ok(Self { cinr: r.byte()? as i8, rssi: r.byte()? })
    }
}

pub(super) fn expect_metrics(r: &mut Reader) -> Result<()> {
    if r.byte()? == METRICS { Ok(()) } else { Err(Error::Unsupported("report metric")) }
}

/// What a mobile measured of a neighbour.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Measurement {
    /// The neighbour.
    pub station: Station,
    /// Its cell ID. MOB_SCN-REP does not carry it, and reads as 0.
    pub preamble_index: u8,
    /// How well it is heard.
    pub quality: Quality,
}

/// A mobile reports what it has measured.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ScnRep {
    /// Its own cell.
    pub serving: Quality,
    /// That of the MOB_NBR-ADV which indices refer to.
    pub change_count: u8,
    /// The others.
    pub neighbours: Vec<Measurement>,
}

impl ScnRep {
    pub(super) fn write(&self, w: &mut Writer) {
        // An event-triggered report with one current cell, whose temporary ID is 0.
        w.zeros(2).bits(1u8, 3).zeros(3).bits(METRICS, 8).zeros(8);
        self.serving.write(w);
        write_stations(w, self.change_count, &self.neighbours, |m| m.station, |w, m| m.quality.write(w));
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        if r.byte()? >> 3 & 0xF != 1 {
            return Err(Error::Unsupported("number of current cells"));
        }
        expect_metrics(r)?;
        r.byte()?;
        let serving = Quality::read(r)?;
        let (change_count, neighbours) = read_stations(r, |r, station| {
            Ok(Measurement { station, preamble_index: 0, quality: Quality::read(r)? })
        })?;
        Ok(Self { serving, change_count, neighbours })
    }
}

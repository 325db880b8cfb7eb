//! `dot16 decode`: the mobile's receiver on a recording.

use std::collections::BTreeMap;
use std::io::{ErrorKind, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use dot16_dsp::{IqBlock, Sample, to_db};
use dot16_ms::{Heard, Monitor};
use dot16_phy::acquire::Lock;
use dot16_phy::numerology::{Bandwidth, CyclicPrefix};
use serde_json::{Value, json};

use crate::Reader;
use crate::neighbours::Neighbours;

/// The arguments of `dot16 decode`.
#[derive(Debug, clap::Args)]
pub struct DecodeArgs {
    /// The recording's .sigmf-meta or .sigmf-data file, or its .sigmf archive
    file: PathBuf,
    /// Print a JSON object on each line
    #[arg(long)]
    json: bool,
}

/// Prints what the recording holds on `out` as it is found, and gives warnings to `warn`. Returns whether it
/// holds a cell.
pub fn decode(args: &DecodeArgs, out: impl Write, mut warn: impl FnMut(String)) -> Result<bool> {
    let mut reader = Reader::open(&args.file)?;
    let rate = reader.sample_rate;
    let fits = |bandwidth: &Bandwidth| reader.has_rate(bandwidth.sample_rate());
    let bandwidth = Bandwidth::ALL.into_iter().find(fits).with_context(|| {
        format!(
            "{} has the unsupported sample rate {rate}; resample it to that of its cells: 5.6, 11.2, 22.4 or 44.8 \
             million a second for 5, 10, 20 or 40 MHz",
            args.file.display()
        )
    })?;
    reader.warnings().for_each(&mut warn);

    let mut log = Log {
        out,
        json: args.json,
        rate,
        cells: 0,
        followed: None,
        pbch: [0; 2],
        messages: 0,
        last: BTreeMap::new(),
    };
    match log.read(&mut reader, bandwidth) {
        Err(error) if error.downcast_ref().map(std::io::Error::kind) == Some(ErrorKind::BrokenPipe) => {
            return Ok(true);
        }
        result => result?,
    }
    if reader.undefined() > 0 {
        warn(format!("{} samples were infinite or not a number, and were read as zero", reader.undefined()));
    }
    if log.cells == 0 {
        warn(format!(
            "no cell was found in {:.1} ms of samples; a strong cell takes up to 45 ms, and a weak one 180 ms",
            reader.len as f64 / rate * 1e3
        ));
    }
    Ok(log.cells > 0)
}

struct Log<W> {
    out: W,
    json: bool,
    rate: f64,
    cells: u64,
    /// The cell whose broadcasts are read.
    followed: Option<u8>,
    /// Failed and decoded.
    pbch: [u64; 2],
    messages: u64,
    /// The content with which each kind of message was last printed.
    last: BTreeMap<&'static str, String>,
}

impl<W: Write> Log<W> {
    fn read(&mut self, reader: &mut Reader, bandwidth: Bandwidth) -> Result<()> {
        let (mut monitor, mut samples, mut start) = (Monitor::new(bandwidth), Vec::new(), 0);
        let mut neighbours = Neighbours::default();
        while let len @ 1.. = reader.read(bandwidth.frame_len() / 2, &mut samples)? {
            // The receiver has two antennas. A single channel feeds both.
            if reader.channels() == 1 {
                samples.extend_from_within(..);
            }
            let block = IqBlock::pack(start, 0b11, &samples[..2 * len]);
            start = block.end();
            for heard in monitor.feed(&block) {
                if let Heard::Survey(sightings) = &heard {
                    let others = sightings
                        .iter()
                        .filter(|other| other.detected && Some(other.cell_id) != self.followed);
                    others.for_each(|other| neighbours.seek(bandwidth, other.cell_id));
                }
                self.note(heard, start)?;
            }
            for lock in neighbours.feed(&block) {
                self.cell("neighbour", &lock)?;
            }
        }
        let ([failed, decoded], cells, messages) = (self.pbch, self.cells, self.messages);
        let text = format!(
            "end: {decoded} of {} further PBCH blocks decoded, {messages} broadcast messages",
            failed + decoded
        );
        let fields = json!({"acquisitions": cells, "pbch_decoded": decoded, "pbch_failed": failed, "messages": messages});
        self.line(start, "end", fields, &text)
    }

    fn note(&mut self, heard: Heard, now: Sample) -> Result<()> {
        match heard {
            Heard::Cell(lock) => {
                (self.cells, self.followed) = (self.cells + 1, Some(lock.info.cell_id));
                self.cell("cell", &lock)
            }
            Heard::Survey(sightings) => {
                let strongest = sightings.first().map_or(1.0, |sighting| sighting.power);
                let (mut cells, mut text) = (Vec::new(), Vec::new());
                for sighting in sightings.iter().filter(|sighting| sighting.detected) {
                    let db = tenths(to_db(sighting.power / strongest).into());
                    cells.push(json!({"cell_id": sighting.cell_id, "relative_db": db}));
                    text.push(format!("cell {} at {db:.1} dB", sighting.cell_id));
                }
                self.line(
                    now,
                    "survey",
                    json!({"cells": cells}),
                    &format!("on the S-SCH: {}", text.join(", ")),
                )
            }
            Heard::Pbch { decoded, .. } => {
                self.pbch[usize::from(decoded)] += 1;
                Ok(())
            }
            Heard::Message { frame, at, cid, message } => {
                self.messages += 1;
                let (name, content) = (message.name(), fields_of(&format!("{message:?}")));
                let fields = json!({"frame": frame, "cid": cid.0, "name": name, "content": content});
                let repeated = self.last.insert(name, content.clone()).is_some_and(|last| last == content);
                let text = format!("frame {frame}: {name} {}", if repeated { "as before" } else { &content });
                self.line(at, "message", fields, &text)
            }
            Heard::Lost => self.line(now, "lost", json!({}), "lost the cell"),
        }
    }

    fn cell(&mut self, event: &str, lock: &Lock) -> Result<()> {
        let (info, numerology) = (lock.info, lock.info.numerology);
        let megahertz = numerology.bandwidth.mhz();
        let prefix = if numerology.cyclic_prefix == CyclicPrefix::Eighth { "1/8" } else { "1/16" };
        let ratio = format!("{}:{}", numerology.dl_subframes(), numerology.ul_subframes());
        let (sinr_db, offset_hz) = (tenths(to_db(lock.sinr).into()), lock.offset_hz.round() as i64);
        let fields = json!({
            "cell_id": info.cell_id, "frame": lock.frame, "sample": lock.frame_start, "bandwidth_mhz": megahertz,
            "cyclic_prefix": prefix, "dl_ul": ratio, "sinr_db": sinr_db, "offset_hz": offset_hz, "bch": info,
        });
        let uscch = info.uscch;
        let text = format!(
            "{event} {}: {megahertz} MHz, cyclic prefix {prefix}, SINR {sinr_db:.1} dB, {offset_hz:+} Hz off centre\n\
             BCH: frame {}, DL:UL {ratio}, {} antennas, partitioning {:?}, {} sub-bands, relay zone {:?}, change count {}\n\
             USCCH: up to {} LRUs, rate 1/{}, period {}, {} ACK and {} power control IEs",
            info.cell_id,
            lock.frame,
            info.antennas,
            info.partitioning,
            info.subbands,
            info.relay_zone,
            info.change_count,
            uscch.max_lrus,
            if uscch.quarter_rate { 4 } else { 2 },
            uscch.period,
            uscch.ack_ies,
            uscch.pc_ies,
        );
        self.line(lock.frame_start, event, fields, &text)
    }

    fn line(&mut self, at: Sample, event: &str, fields: Value, text: &str) -> Result<()> {
        let ms = (at as f64 / self.rate * 1e6).round() / 1e3;
        let written = if self.json {
            let head = [("t_ms".into(), ms.into()), ("event".into(), event.into())];
            let rest = fields.as_object().cloned().unwrap_or_default();
            writeln!(self.out, "{}", Value::Object(head.into_iter().chain(rest).collect()))
        } else {
            writeln!(self.out, "{ms:9.3} ms  {}", text.replace('\n', &format!("\n{:14}", "")))
        };
        written.context("cannot write to standard output")
    }
}

/// The fields in a message's debug form, without the names of the types around them.
fn fields_of(debug: &str) -> String {
    let fields = debug.split_once('{').and_then(|(_, rest)| rest.rsplit_once('}'));
    fields.map_or(debug, |(fields, _)| fields.trim()).into()
}

fn tenths(value: f64) -> f64 {
    (value * 10.0).round() / 10.0
}

//! Writes SigMF recordings.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;

use dot16_channel::Tapped;
use dot16_dsp::Sample;
use dot16_phy::numerology::{Numerology, SUBCARRIER_SPACING_HZ, SUPERFRAME, UL_SYMBOLS};
use serde_json::{Value, json};

use crate::{CF32_BYTES, Probe, Side, to_cf32};

/// Records one radio as `cf32_le`. Its memory does not grow with the recording's length.
pub struct Writer {
    probe: Probe,
    numerology: Numerology,
    window: Range<Sample>,
    data: File,
    /// Instants in the file.
    written: Sample,
    /// Where in the file each carrier begins.
    captures: Vec<(Sample, f64)>,
}

impl Writer {
    /// Records what `probe` sees in `window` of the run's clock into the empty file `data`.
    pub fn new(probe: Probe, numerology: Numerology, window: Range<Sample>, data: File) -> Self {
        let captures = vec![(0, probe.radio().frequency_hz)];
        Self { probe, numerology, window, data, written: 0, captures }
    }

    /// Takes a round's taps. Rounds that the radio missed become silence.
    pub fn round(&mut self, taps: &[Tapped]) -> io::Result<()> {
        let Some(stretch) = self.probe.round(taps, &self.window) else { return Ok(()) };
        let (origin, channels) = (self.window.start, self.probe.channels());
        let (first, last) =
            (stretch.span.start.max(origin + self.written), stretch.span.end.min(self.window.end));
        if first >= last {
            return Ok(());
        }
        for (start, carrier_hz) in stretch.carriers.into_iter().filter(|(start, _)| *start < last) {
            let at = start.max(first) - origin;
            self.captures.pop_if(|capture| capture.0 == at);
            if self.captures.last().is_none_or(|capture| capture.1 != carrier_hz) {
                self.captures.push((at, carrier_hz));
            }
        }
        let missed = (first - origin - self.written) as u64 * (channels * CF32_BYTES) as u64;
        io::copy(&mut io::Read::take(io::repeat(0), missed), &mut self.data)?;
        let index = |time: Sample| (time - stretch.span.start) as usize * channels;
        self.data.write_all(&to_cf32(&stretch.samples[index(first)..index(last)]))?;
        self.written = last - origin;
        Ok(())
    }

    /// Whether no sample has been recorded.
    pub fn is_empty(&self) -> bool {
        self.written == 0
    }

    /// Writes the metadata for what has been recorded so far.
    pub fn describe(&self, mut out: impl Write) -> io::Result<()> {
        let (radio, sample_rate) = (self.probe.radio(), self.numerology.bandwidth.sample_rate());
        let verb = if self.probe.side() == Side::Heard { "hears" } else { "sends" };
        let global = json!({
            "core:datatype": "cf32_le",
            "core:version": "1.2.0",
            "core:sample_rate": sample_rate,
            "core:num_channels": self.probe.channels(),
            "core:recorder": concat!("dot16 ", env!("CARGO_PKG_VERSION")),
            "core:description": format!(
                "What {} {verb}, from {} s of an emulated IEEE 802.16m network. A squared magnitude is milliwatts.",
                radio.name,
                self.window.start as f64 / f64::from(sample_rate),
            ),
        });
        let captures = self.captures.iter().map(|(at, hz)| {
            json!({"core:sample_start": at, "core:global_index": self.window.start + at, "core:frequency": hz})
        });
        write!(out, "{{\n\"global\": {global:#},\n")?;
        write_array(&mut out, "captures", captures)?;
        writeln!(out, ",")?;
        write_array(&mut out, "annotations", self.annotations())?;
        writeln!(out, "\n}}")?;
        out.flush()
    }

    /// The parts of each frame as the base stations time them, in order of their start.
    fn annotations(&self) -> impl Iterator<Item = Value> {
        let (numerology, origin) = (self.numerology, self.window.start - self.probe.first_frame);
        let (frame_len, symbol) = (numerology.bandwidth.frame_len(), numerology.symbol_len());
        let half_band_hz = (numerology.bandwidth.tones() + 1) as f64 / 2.0 * SUBCARRIER_SPACING_HZ;
        let uplink = numerology.ul_start(0);
        let frames = origin / frame_len as Sample..=(origin + self.written) / frame_len as Sample;
        frames.flat_map(move |frame| {
            let in_superframe = frame % Sample::from(SUPERFRAME);
            let parts = [
                Some(("frame", 0..frame_len)),
                Some(("downlink", 0..numerology.dl_len())),
                Some((if in_superframe == 1 { "P-SCH" } else { "S-SCH" }, 0..symbol)),
                (in_superframe == 0).then(|| ("BCH", symbol..numerology.dl_symbols(0).end * symbol)),
                Some(("uplink", uplink..uplink + numerology.ul_subframes() * UL_SYMBOLS * symbol)),
            ];
            parts.into_iter().flatten().filter_map(move |(label, part)| {
                let in_file =
                    |at: usize| (frame * frame_len as Sample + at as Sample - origin).clamp(0, self.written);
                let (start, end) = (in_file(part.start), in_file(part.end));
                let capture = self.captures.partition_point(|capture| capture.0 <= start).checked_sub(1)?;
                let carrier_hz = self.captures[capture].1;
                (start < end).then(|| {
                    json!({
                        "core:sample_start": start,
                        "core:sample_count": end - start,
                        "core:label": label,
                        "core:comment": format!("frame {frame}"),
                        "core:freq_lower_edge": carrier_hz - half_band_hz,
                        "core:freq_upper_edge": carrier_hz + half_band_hz,
                    })
                })
            })
        })
    }
}

fn write_array(out: &mut impl Write, key: &str, items: impl Iterator<Item = Value>) -> io::Result<()> {
    write!(out, "\"{key}\": [")?;
    for (index, item) in items.enumerate() {
        write!(out, "{}\n  {item}", if index == 0 { "" } else { "," })?;
    }
    write!(out, "\n]")
}

#[cfg(test)]
mod tests {
    use dot16_channel::{plain_radio, plain_world};
    use dot16_core::world::Role;
    use dot16_core::{NodeId, Window};
    use dot16_dsp::{Iq, IqBlock};

    use super::*;
    use crate::{Antennas, Reader};

    #[test]
    fn a_recording_keeps_to_its_window_and_marks_absence_and_other_carriers() {
        let folder = tempfile::tempdir().unwrap();
        let path = |extension| folder.path().join("car").with_extension(extension);
        let world = plain_world(vec![plain_radio(NodeId(1), "car", Role::Mobile, 2.5e9)]);
        let probe = Probe::new(&world, &world.radios[0], Side::Heard, Antennas::One);
        let data = File::create(path(crate::DATA)).unwrap();
        let mut writer = Writer::new(probe, Numerology::default(), 55_000..60_000, data);
        for (span, frequency_hz) in [(0..56_000, 2.5e9), (58_000..90_000, 3.5e9), (90_000..99_000, 2.5e9)] {
            let heard = vec![IqBlock::pack(span.start, 1, &vec![Iq::I; (span.end - span.start) as usize])];
            let windows = vec![Window { frequency_hz, span: span.clone() }];
            writer.round(&[Tapped { node: NodeId(1), span, sent: vec![], windows, heard }]).unwrap();
        }
        writer.describe(File::create(path(crate::META)).unwrap()).unwrap();

        let (mut reader, mut samples) = (Reader::open(&path(crate::META)).unwrap(), Vec::new());
        let warnings: Vec<_> = reader.warnings().collect();
        assert!(
            matches!(&warnings[..], [only] if only.contains("changes its frequency at sample 3000")),
            "{warnings:?}"
        );
        assert_eq!(reader.read(9999, &mut samples).unwrap(), 5000);
        assert!(samples.iter().enumerate().all(|(n, x)| (x.im > 0.99) != (1000..3000).contains(&n)));
        let meta: Value = serde_json::from_reader(File::open(path(crate::META)).unwrap()).unwrap();
        let column = |list: &str, key: &str| {
            Value::from_iter(meta[list].as_array().unwrap().iter().map(|row| row[key].clone()))
        };
        assert_eq!(column("captures", "core:sample_start"), json!([0, 3000]));
        assert_eq!(column("captures", "core:frequency"), json!([2.5e9, 3.5e9]));
        assert_eq!(
            column("annotations", "core:label"),
            json!(["frame", "uplink", "frame", "downlink", "P-SCH"])
        );
        assert_eq!(column("annotations", "core:sample_count"), json!([1000, 328, 4000, 4000, 1152]));
    }
}

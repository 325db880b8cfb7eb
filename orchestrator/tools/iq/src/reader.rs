//! Reads SigMF recordings a piece at a time.

use std::fmt;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use dot16_dsp::Iq;
use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::datatype::Datatype;
use crate::parts::Parts;

const MOST_CHANNELS: usize = 64;
/// A recorder's nominal rate may be this far from the rate wanted, as a share.
const RATE_TOLERANCE: f64 = 1e-6;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

#[derive(Deserialize)]
struct Meta {
    global: Global,
    #[serde(default)]
    captures: Segments,
    #[serde(default)]
    annotations: Segments,
}

#[derive(Deserialize)]
struct Global {
    #[serde(rename = "core:datatype")]
    datatype: String,
    #[serde(rename = "core:sample_rate")]
    sample_rate: f64,
    #[serde(rename = "core:num_channels")]
    channels: Option<usize>,
    #[serde(rename = "core:offset", default)]
    offset: u64,
    #[serde(rename = "core:dataset")]
    dataset: Option<String>,
    #[serde(rename = "core:trailing_bytes", default)]
    trailing_bytes: u64,
}

#[derive(Deserialize)]
struct Segment {
    #[serde(rename = "core:sample_start", default)]
    // JSON does not tell 0 from 0.0, and some recorders write the latter.
    start: f64,
    #[serde(rename = "core:sample_count", default)]
    count: f64,
    #[serde(rename = "core:header_bytes", default)]
    header_bytes: u64,
    #[serde(rename = "core:frequency")]
    frequency_hz: Option<f64>,
}

/// What matters of a list of segments. The list itself is not kept, as it grows with the recording.
#[derive(Default)]
struct Segments {
    end: u64,
    /// Those before the first sample.
    header_bytes: u64,
    has_later_headers: bool,
    /// The first sample on another frequency than the first capture's.
    retuned_at: Option<u64>,
}

impl<'de> Deserialize<'de> for Segments {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        source.deserialize_seq(Self::default())
    }
}

impl<'de> Visitor<'de> for Segments {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a list of segments")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Self, A::Error> {
        let mut first = None;
        while let Some(segment) = list.next_element::<Segment>()? {
            if [segment.start, segment.count].iter().any(|number| *number < 0.0 || number.fract() != 0.0) {
                return Err(A::Error::custom(
                    "core:sample_start and core:sample_count must be whole numbers",
                ));
            }
            self.end = self.end.max((segment.start + segment.count) as u64);
            let Some(tuned_hz) = first else {
                (first, self.header_bytes) = (Some(segment.frequency_hz), segment.header_bytes);
                continue;
            };
            self.has_later_headers |= segment.header_bytes > 0;
            if segment.frequency_hz.zip(tuned_hz).is_some_and(|(new, old)| new != old) {
                self.retuned_at.get_or_insert(segment.start as u64);
            }
        }
        Ok(self)
    }
}

/// An open recording. Lengths count instants: a sample of each channel.
pub struct Reader {
    /// Instants in a second.
    pub(crate) sample_rate: f64,
    /// Its length.
    pub len: u64,
    channels: usize,
    format: Datatype,
    path: PathBuf,
    file: File,
    /// The length that the captures and annotations imply at least.
    described: u64,
    retuned_at: Option<u64>,
    left: u64,
    undefined: u64,
    bytes: Vec<u8>,
}

impl Reader {
    /// Opens the recording whose metadata, data, common stem or archive is `path`.
    pub fn open(path: &Path) -> Result<Self> {
        let parts = Parts::of(path)?;
        let (shown, Meta { global, captures, annotations }) = (parts.meta.display(), read_meta(&parts)?);
        let mut data_path = parts.data.clone();
        let format = Datatype::named(&global.datatype).with_context(|| {
            format!(
                "{shown} has the unsupported datatype {:?}; it must be a complex one, such as cf32_le",
                global.datatype
            )
        })?;
        let channels = global.channels.unwrap_or(1);
        ensure!(
            (1..=MOST_CHANNELS).contains(&channels),
            "{shown} has {channels} channels; 1 to {MOST_CHANNELS} are supported"
        );
        ensure!(global.sample_rate > 0.0, "{shown} has a sample rate of {}", global.sample_rate);
        ensure!(
            !captures.has_later_headers,
            "{shown} has core:header_bytes after its first capture, which is unsupported; cut the recording there"
        );
        if let Some(name) = &global.dataset {
            let is_beside = Path::new(name).file_name().is_some_and(|file| file == name.as_str());
            ensure!(
                is_beside,
                "{shown} has the core:dataset {name:?}, which must be the name of a file beside it"
            );
            data_path.set_file_name(name);
        }

        let data = parts.open(&data_path)?;
        let (size, mut file) = (data.limit(), data.into_inner());
        let size = size.saturating_sub(captures.header_bytes).saturating_sub(global.trailing_bytes);
        let (shown, width) = (data_path.display(), (channels * format.bytes()) as u64);
        ensure!(size > 0, "{shown} is empty");
        ensure!(
            size % width == 0,
            "{shown} is truncated: its {size} bytes are no whole number of {width}-byte samples"
        );
        file.seek_relative(captures.header_bytes as i64).with_context(|| format!("cannot read {shown}"))?;
        Ok(Self {
            retuned_at: captures.retuned_at,
            sample_rate: global.sample_rate,
            len: size / width,
            described: captures.end.max(annotations.end).saturating_sub(global.offset),
            left: size / width,
            undefined: 0,
            bytes: Vec::new(),
            path: data_path,
            channels,
            format,
            file,
        })
    }

    /// Its channels.
    pub fn channels(&self) -> usize {
        self.channels
    }

    pub(crate) fn has_rate(&self, sample_rate: u32) -> bool {
        (self.sample_rate / f64::from(sample_rate) - 1.0).abs() < RATE_TOLERANCE
    }

    /// A warning, if the metadata describes samples beyond the end of the data.
    fn shortfall(&self) -> Option<String> {
        let (shown, len, described) = (self.path.display(), self.len, self.described);
        (described > len).then(|| {
            format!("{shown} is truncated: it holds {len} samples, and its metadata describes {described}")
        })
    }

    /// The warnings about the recording as a whole.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let retune = self.retuned_at.map(|at| {
            format!("{} changes its frequency at sample {at}, and is read as one stream", self.path.display())
        });
        self.shortfall().into_iter().chain(retune)
    }

    /// How many samples so far were infinite or not a number, and were read as zero.
    pub(crate) fn undefined(&self) -> u64 {
        self.undefined
    }

    /// Replaces `out` with up to `most` further instants, one channel after another. Returns how many.
    pub fn read(&mut self, most: usize, out: &mut Vec<Iq>) -> Result<usize> {
        let (len, width) = (self.left.min(most as u64) as usize, self.format.bytes());
        self.bytes.resize(len * self.channels * width, 0);
        self.file
            .read_exact(&mut self.bytes)
            .with_context(|| format!("cannot read {}", self.path.display()))?;
        self.left -= len as u64;
        out.clear();
        for channel in 0..self.channels {
            let instants = self.bytes.chunks_exact(self.channels * width);
            out.extend(instants.map(|instant| self.format.parse(&instant[channel * width..])));
        }
        for sample in out.iter_mut().filter(|sample| !sample.is_finite()) {
            *sample = Iq::ZERO;
            self.undefined += 1;
        }
        Ok(len)
    }

    /// Up to `most` samples from the start of the first channel, for an interferer in a run at `sample_rate`.
    pub fn emission(&mut self, sample_rate: u32, most: usize) -> Result<Vec<[f32; 2]>> {
        ensure!(
            self.has_rate(sample_rate),
            "{} has {} samples a second, and the scenario has {sample_rate}; resample it",
            self.path.display(),
            self.sample_rate
        );
        let (mut emission, mut piece) = (Vec::new(), Vec::new());
        while let len @ 1.. = self.read((most - emission.len()).min(1 << 16), &mut piece)? {
            emission.extend(piece[..len].iter().map(|sample| [sample.re, sample.im]));
        }
        let silent = emission.as_flattened().iter().all(|part| *part == 0.0);
        ensure!(!silent, "the first {} samples of {} are all zero", emission.len(), self.path.display());
        Ok(emission)
    }
}

fn read_meta(parts: &Parts) -> Result<Meta> {
    let (shown, file) = (parts.meta.display(), parts.open(&parts.meta)?);
    let size = file.limit();
    ensure!(size > 0, "{shown} is empty");
    let mut file = BufReader::new(file);
    if file.fill_buf().is_ok_and(|start| start.starts_with(BYTE_ORDER_MARK)) {
        file.consume(BYTE_ORDER_MARK.len());
    }
    serde_json::from_reader(file).map_err(|error| {
        let fault = if error.is_eof() { "is truncated" } else { "is not SigMF metadata" };
        anyhow!("{shown} {fault}: {error}")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(meta: &str, data: &[u8]) -> Result<Reader> {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("a.b.sigmf-meta"), meta).unwrap();
        std::fs::write(folder.path().join("a.b.sigmf-data"), data).unwrap();
        Reader::open(&folder.path().join("a.b"))
    }

    fn meta(datatype: &str, more: &str) -> String {
        format!(
            r#"{{"global": {{"core:datatype": "{datatype}", "core:sample_rate": 11.2e6 {more}}},
                "annotations": [{{"core:sample_start": 1, "core:sample_count": 2}}]}}"#
        )
    }

    #[test]
    fn integer_channels_are_scaled_and_parted() {
        let data = [0, 0x40, 0, 0x80, 0, 0, 0, 0x20].repeat(3);
        let (mut reader, mut out) =
            (open(&meta("ci16_le", r#", "core:num_channels": 2"#), &data).unwrap(), vec![]);
        assert_eq!(reader.read(2, &mut out).unwrap(), 2);
        assert_eq!(out, [Iq::new(0.5, -1.0), Iq::new(0.5, -1.0), Iq::new(0.0, 0.25), Iq::new(0.0, 0.25)]);
        assert_eq!([(); 2].map(|()| reader.read(2, &mut out).unwrap()), [1, 0]);
    }

    #[test]
    fn an_emission_has_the_runs_rate_and_only_numbers() {
        let data = [1.5f32, -2.0, f32::NAN, 0.0].map(f32::to_le_bytes).concat();
        let mut reader = open(&meta("cf32_le", ""), &data).unwrap();
        assert!(reader.shortfall().unwrap().contains("holds 2 samples, and its metadata describes 3"));
        assert!(reader.emission(5_600_000, 9).unwrap_err().to_string().contains("resample"));
        assert_eq!(reader.emission(11_200_000, 9).unwrap(), [[1.5, -2.0], [0.0; 2]]);
        assert_eq!(reader.undefined(), 1);
    }

    #[test]
    fn a_header_and_a_trailer_are_skipped_and_a_retune_is_named() {
        let meta = r#"{"global": {"core:datatype": "ci8", "core:sample_rate": 1, "core:trailing_bytes": 1,
                "core:dataset": "a.b.sigmf-data"},
            "captures": [{"core:sample_start": 0.0, "core:header_bytes": 3, "core:frequency": 1e9},
                {"core:sample_start": 1, "core:frequency": 2e9}]}"#;
        let (mut reader, mut out) = (open(meta, &[9, 9, 9, 64, 0, 0, 64, 9]).unwrap(), vec![]);
        reader.read(9, &mut out).unwrap();
        assert_eq!(out, [Iq::new(0.5, 0.0), Iq::new(0.0, 0.5)]);
        assert!(reader.warnings().any(|warning| warning.contains("changes its frequency at sample 1")));
    }

    #[test]
    fn an_archive_is_read_where_it_lies_and_its_faults_are_named() {
        let (meta, folder) = (meta("ci8", ""), tempfile::tempdir().unwrap());
        let open = |files: &[(&str, &[u8])], cut: usize| {
            let mut archive = tar::Builder::new(Vec::new());
            for (name, bytes) in files {
                let mut header = tar::Header::new_ustar();
                header.set_size(bytes.len() as u64);
                archive.append_data(&mut header, name, *bytes).unwrap();
            }
            let (bytes, path) = (archive.into_inner().unwrap(), folder.path().join("a.sigmf"));
            std::fs::write(&path, &bytes[..cut.min(bytes.len())]).unwrap();
            Reader::open(&path)
        };
        let (meta, data) =
            (("r/x.sigmf-meta", meta.as_bytes()), ("r/x.sigmf-data", &[64, 0, 0, 64, 32, 0][..]));
        let mut out = Vec::new();
        open(&[data, ("r/._x.sigmf-meta", b"?"), meta], usize::MAX).unwrap().read(9, &mut out).unwrap();
        assert_eq!(out, [Iq::new(0.5, 0.0), Iq::new(0.0, 0.5), Iq::new(0.25, 0.0)]);
        for (files, cut, cause) in [
            (&[meta][..], usize::MAX, "x.sigmf-data is missing"),
            (&[data], usize::MAX, "holds no .sigmf-meta file"),
            (&[meta, data, ("y.sigmf-meta", b"")], usize::MAX, "holds 2 recordings"),
            (&[meta, data], 1540, "a.sigmf is truncated"),
            (&[meta, data], 100, "not a whole, uncompressed tar archive"),
        ] {
            let error = open(files, cut).err().unwrap().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }

    #[test]
    fn a_byte_order_mark_changes_nothing() {
        assert_eq!(open(&format!("\u{feff}{}", meta("cf32_le", "")), &[0; 24]).unwrap().len, 3);
    }

    #[test]
    fn each_fault_is_named() {
        let good = meta("cf32_le", "");
        for (meta, bytes, cause) in [
            (good.as_str(), 0, "sigmf-data is empty"),
            (&good, 12, "sigmf-data is truncated"),
            ("", 8, "sigmf-meta is empty"),
            (&good[..40], 8, "sigmf-meta is truncated"),
            (r#"{"global": {"core:datatype": "cf32_le"}}"#, 8, "missing field `core:sample_rate`"),
            (&meta("ru8", ""), 8, "unsupported datatype \"ru8\""),
            (&meta("cf32_le", r#", "core:num_channels": 0"#), 8, "0 channels"),
            (&meta("cf32_le", r#", "core:dataset": "x.wav""#), 8, "cannot read"),
            (&meta("cf32_le", r#", "core:dataset": "../x""#), 8, "a file beside it"),
            (&good.replace(": 1,", ": 1.5,"), 8, "must be whole numbers"),
        ] {
            let error = open(meta, &vec![0; bytes]).err().unwrap().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}

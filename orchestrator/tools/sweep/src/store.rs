//! A sweep's folder. Each file appears whole or not at all, so a sweep may be stopped at any moment.

use std::fs::{self, File, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use dot16_core::codec::encode;
use dot16_folder::write_whole;
use dot16_scenario::{Overrides, Plan};
use serde_json::Value;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::grid::Grid;

/// Marks the folder as a sweep's, and lists its plots. A sweep holds a lock on it.
const MARKER: &str = ".dot16-sweep";
pub(crate) const RUNS_TABLE: &str = "sweep.csv";
pub(crate) const MEANS_TABLE: &str = "summary.csv";
pub(crate) const FINDING: &str = "capacity.json";
const RUNS: &str = "runs";

pub(crate) struct Store {
    folder: PathBuf,
    /// Tells this build's reports from another's.
    build: u64,
    _lock: File,
}

impl Store {
    /// A folder that depends on what is varied, but not on the values or seeds, which may be added to.
    pub fn default_folder(name: &str, kind: &str, overrides: &Overrides, grid: &Grid) -> PathBuf {
        let hash = xxh3_64(&encode(&(&overrides.set, &overrides.duration, grid.keys().collect::<Vec<_>>())));
        Path::new("results").join(format!("{}-{kind}-{:06x}", file_stem(name), hash >> 40))
    }

    /// Whether a sweep or a search has used `folder`.
    pub fn is_at(folder: &Path) -> bool {
        folder.join(MARKER).exists()
    }

    pub fn claim(folder: PathBuf) -> Result<Self> {
        let (marker, shown) = (folder.join(MARKER), folder.display());
        for name in [RUNS_TABLE, MEANS_TABLE, RUNS] {
            ensure!(
                marker.exists() || folder.join(name).symlink_metadata().is_err(),
                "{name} in {shown} is not from an earlier sweep; move it, or choose another --out"
            );
        }
        let lock =
            fs::create_dir_all(&folder).and_then(|()| File::options().append(true).create(true).open(marker));
        let lock = lock.with_context(|| format!("cannot write results in {shown}"))?;
        ensure!(
            !matches!(lock.try_lock(), Err(TryLockError::WouldBlock)),
            "another sweep is writing in {shown}"
        );
        let binary = std::env::current_exe().and_then(fs::metadata).ok();
        let build = xxh3_64(&encode(&(env!("CARGO_PKG_VERSION"), binary.map(stamp))));
        Ok(Self { folder, build, _lock: lock })
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Where the report of `plan` is kept, within the folder.
    pub fn report_file(&self, plan: &Plan) -> String {
        let recordings = plan.recordings.iter().flat_map(|recording| recording.files());
        let stamps: Vec<_> = recordings.map(|file| file.metadata().ok().map(stamp)).collect();
        format!("{RUNS}/{:016x}/report.json", xxh3_64_with_seed(&encode(&(plan, stamps)), self.build))
    }

    pub fn report(&self, file: &str) -> Result<Value> {
        let path = self.folder.join(file);
        let read = || Ok::<_, anyhow::Error>(serde_json::from_slice(&fs::read(&path)?)?);
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    /// Keeps a report in `file`, and beside it the scenario that runs it again.
    pub fn keep(&self, file: &str, plan: &Plan, report: &Value) -> Result<()> {
        let scenario = file.replace("report.json", "scenario.resolved.toml");
        self.write(&scenario, |out| Ok(out.write_all(plan.resolved.as_bytes())?))?;
        self.write(file, |out| Ok(writeln!(out, "{report:#}")?))
    }

    /// Replaces the plots of the last sweep in this folder by these, each a title and its SVG.
    pub fn replace_plots(&self, plots: Vec<(&str, String)>) -> Result<()> {
        let marker = self.folder.join(MARKER);
        for old in
            fs::read_to_string(&marker)?.lines().filter(|old| !old.contains('/') && old.ends_with(".svg"))
        {
            // One that the user has removed is gone already.
            let _ = fs::remove_file(self.folder.join(old));
        }
        let mut names = String::new();
        fs::write(&marker, &names)?;
        for (title, svg) in plots {
            let stem = file_stem(title);
            let mut candidates =
                (1..).map(|nth| if nth == 1 { format!("{stem}.svg") } else { format!("{stem}-{nth}.svg") });
            let name = candidates
                .find(|name| self.folder.join(name).symlink_metadata().is_err())
                .unwrap_or_default();
            self.write(&name, |out| Ok(out.write_all(svg.as_bytes())?))?;
            names += &format!("{name}\n");
            fs::write(&marker, &names)?;
        }
        Ok(())
    }

    pub fn write(&self, file: &str, content: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        let path = self.folder.join(file);
        let made = path.parent().map_or(Ok(()), fs::create_dir_all);
        made.with_context(|| format!("cannot write {}", path.display()))?;
        write_whole(&path, content)
    }
}

fn stamp(file: fs::Metadata) -> (u64, Option<std::time::SystemTime>) {
    (file.len(), file.modified().ok().filter(|time| *time > std::time::UNIX_EPOCH))
}

/// A user's text as part of a file's name.
fn file_stem(text: &str) -> String {
    let plain = |c: char| if c.is_alphanumeric() || "-_.".contains(c) { c } else { '_' };
    text.trim_start_matches(['.', '-']).replace('*', "all").chars().map(plain).take(60).collect()
}

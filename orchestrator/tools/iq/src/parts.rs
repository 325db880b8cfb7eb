//! Where a recording's metadata and samples lie: in two files, or in one archive.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Take};
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use crate::{DATA, META};

/// The extension of a SigMF archive, which is a plain tar file.
const ARCHIVE: &str = "sigmf";
/// No archive of one recording has more entries.
const MOST_ENTRIES: usize = 1000;

/// The metadata and the data of the recording that `path` stands for: its metadata, its data, their common stem or
/// their archive.
pub fn files(path: &Path) -> [PathBuf; 2] {
    if is_archive(path) {
        return [path.into(), path.into()];
    }
    let is_part = path.extension().is_some_and(|extension| extension == META || extension == DATA);
    let stem = if is_part { path.with_extension("") } else { path.into() };
    [META, DATA].map(|extension| {
        let mut name = stem.clone().into_os_string();
        name.push(format!(".{extension}"));
        name.into()
    })
}

fn is_archive(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == ARCHIVE)
}

/// The two parts of one recording.
pub(crate) struct Parts {
    /// Their names. In an archive, these lie under the archive's own path.
    pub meta: PathBuf,
    pub data: PathBuf,
    /// The archive, and the name and the bytes of each file in it.
    archive: Option<(PathBuf, Vec<Entry>)>,
}

type Entry = (PathBuf, Range<u64>);

impl Parts {
    /// Finds those of the recording that `path` stands for.
    pub fn of(path: &Path) -> Result<Self> {
        let shown = path.display();
        if !is_archive(path) {
            let [meta, data] = files(path);
            let is_recording = path == data || meta.exists() || !path.exists();
            ensure!(is_recording, "{shown} is not a SigMF recording; name a .{META} file");
            return Ok(Self { meta, data, archive: None });
        }
        let file = open_file(path)?.into_inner();
        let entries = entries(path, file)
            .with_context(|| format!("{shown} is not a whole, uncompressed tar archive"))?;
        let is_meta = |name: &&PathBuf| {
            // macOS puts a hidden twin beside each file.
            let is_hidden = name.file_name().is_some_and(|file| file.as_encoded_bytes().starts_with(b"._"));
            name.extension().is_some_and(|extension| extension == META) && !is_hidden
        };
        let [meta, data] = match entries.iter().map(|(name, _)| name).filter(is_meta).collect::<Vec<_>>()[..]
        {
            [meta] => files(meta),
            [] => bail!("{shown} holds no .{META} file"),
            ref all => bail!("{shown} holds {} recordings; unpack it with tar, and name one", all.len()),
        };
        Ok(Self { meta, data, archive: Some((path.into(), entries)) })
    }

    /// Opens the part with that name. Its limit is its size.
    pub fn open(&self, name: &Path) -> Result<Take<File>> {
        let Some((archive, entries)) = &self.archive else { return open_file(name) };
        let entry = entries.iter().find(|(entry, _)| entry == name);
        let (_, bytes) = entry.with_context(|| format!("{} is missing", name.display()))?;
        let whole = open_file(archive)?;
        ensure!(bytes.end <= whole.limit(), "{} is truncated", archive.display());
        let mut file = whole.into_inner();
        file.seek(SeekFrom::Start(bytes.start))
            .with_context(|| format!("cannot read {}", archive.display()))?;
        Ok(file.take(bytes.end - bytes.start))
    }
}

/// The plain files of an archive. Nothing is unpacked.
fn entries(path: &Path, file: File) -> Result<Vec<Entry>> {
    let mut all = Vec::new();
    for (index, entry) in tar::Archive::new(file).entries_with_seek()?.enumerate() {
        ensure!(index < MOST_ENTRIES, "it has more than {MOST_ENTRIES} entries");
        let entry = entry?;
        if entry.header().entry_type().is_file() {
            let (name, start) = (entry.path()?, entry.raw_file_position());
            all.push((
                path.join(name.strip_prefix("/").unwrap_or(&name)),
                start..start.saturating_add(entry.size()),
            ));
        }
    }
    Ok(all)
}

/// Looks before it opens, as opening a pipe would wait for a writer.
fn open_file(path: &Path) -> Result<Take<File>> {
    let unreadable = || format!("cannot read {}", path.display());
    let metadata = path.metadata().with_context(unreadable)?;
    ensure!(metadata.is_file(), "{} is not a regular file", path.display());
    Ok(File::open(path).with_context(unreadable)?.take(metadata.len()))
}

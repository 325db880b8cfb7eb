//! Results on disk. A file appears whole or not at all, and a run replaces only what an earlier run wrote.

mod lines;

use std::collections::BTreeSet;
use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{BufWriter, ErrorKind, Read, Write};
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
pub use lines::{Lines, rotated_name};
use rustix::fs::{FallocateFlags, fallocate};
use rustix::io::Errno;

/// Lists the files that are ours, one a line. A run holds a lock on it.
const MANIFEST: &str = ".dot16";
/// A file is written under this name, and then renamed.
const DRAFT: &str = ".dot16-draft";
/// The longest stem of a file's name. File systems take 255 bytes in all.
const LONGEST_STEM: usize = 200;

/// A folder in which one run has claimed its files.
pub struct Folder {
    path: PathBuf,
    _manifest: File,
}

/// Room on a folder's disk, which is given back when this is dropped or the process ends.
pub struct Reserve {
    _file: File,
}

impl Folder {
    /// Makes the first of `results/NAME-1`, `results/NAME-2`… that is free.
    pub fn make_next(name: &str) -> Result<PathBuf> {
        fs::create_dir_all("results").context("cannot make the folder \"results\"; choose one with --out")?;
        for number in 1u64.. {
            let path = Path::new("results").join(format!("{}-{number}", file_stem(name)));
            match fs::create_dir(&path) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                made => {
                    return made.with_context(|| format!("cannot make {}", path.display())).map(|()| path);
                }
            }
        }
        bail!("\"results\" has no free name")
    }

    /// Claims the files `names` in the folder `path`, and removes an earlier run's, except for those
    /// `inputs` of this run that it will not write again.
    pub fn claim(path: &Path, names: &[String], inputs: &[PathBuf]) -> Result<Self> {
        let shown = path.display();
        let unwritable = || format!("cannot write results in {shown}");
        fs::create_dir_all(path).with_context(unwritable)?;
        let manifest = OpenOptions::new().read(true).append(true).create(true).open(path.join(MANIFEST));
        let mut manifest = manifest.with_context(unwritable)?;
        // Some network file systems have no locks, which is no reason to refuse them.
        ensure!(
            !matches!(manifest.try_lock(), Err(TryLockError::WouldBlock)),
            "another run is writing in {shown}"
        );

        let mut listed = String::new();
        manifest.read_to_string(&mut listed).with_context(unwritable)?;
        let inside =
            |name: &&str| Path::new(name).components().all(|part| matches!(part, Component::Normal(_)));
        let ours: BTreeSet<&str> = listed.lines().filter(inside).collect();
        for name in names.iter().filter(|name| !ours.contains(name.as_str())) {
            let file = path.join(name);
            ensure!(
                file.symlink_metadata().is_err(),
                "{} is not from an earlier run, and would be overwritten; move it, or choose another --out",
                file.display()
            );
        }

        let inputs: Vec<_> = inputs.iter().filter_map(|input| input.canonicalize().ok()).collect();
        let is_spared = |name: &&str| {
            path.join(name).canonicalize().is_ok_and(|file| inputs.contains(&file))
                && names.iter().all(|claimed| claimed != name)
        };
        let (spared, stale): (Vec<_>, Vec<_>) = ours.into_iter().partition(is_spared);
        let listing: String =
            names.iter().map(String::as_str).chain(spared).flat_map(|name| [name, "\n"]).collect();

        let mut replace = || {
            for name in stale.iter().filter(|name| path.join(name).is_file()) {
                fs::remove_file(path.join(name))?;
            }
            manifest.set_len(0)?;
            manifest.write_all(listing.as_bytes())?;
            names.iter().try_for_each(|name| path.join(name).parent().map_or(Ok(()), fs::create_dir_all))
        };
        replace().with_context(unwritable)?;
        Ok(Self { path: path.into(), _manifest: manifest })
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Opens a claimed file that grows during the run.
    pub fn append(&self, name: &str) -> Result<File> {
        OpenOptions::new()
            .append(true)
            .create(true)
            .open(self.path.join(name))
            .with_context(|| self.failure(name))
    }

    /// Opens a claimed file of lines. With a `limit` in bytes, its [`rotated_name`] must be claimed too.
    pub fn lines(&self, name: &str, limit: Option<u64>) -> Result<Lines> {
        let rotation = limit.map(|limit| (limit, self.path.join(rotated_name(name))));
        Lines::open(self.path.join(name), rotation).with_context(|| self.failure(name))
    }

    /// Keeps `bytes` of the disk from whatever else fills it, if its file system can.
    pub fn reserve(&self, bytes: u64) -> std::io::Result<Reserve> {
        let file = tempfile::tempfile_in(&self.path)?;
        match fallocate(&file, FallocateFlags::empty(), 0, bytes) {
            Ok(()) | Err(Errno::OPNOTSUPP | Errno::NOSYS) => Ok(Reserve { _file: file }),
            Err(error) => Err(error.into()),
        }
    }

    /// Writes a claimed file, which appears whole or not at all.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
        self.write_with(name, |out| Ok(out.write_all(content.as_ref())?))
    }

    /// As [`Self::write`], with what `content` writes.
    pub fn write_with(&self, name: &str, content: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
        write_through(&self.path.join(DRAFT), &self.path.join(name), content)
    }

    /// What to say when the file `name` cannot be written.
    pub fn failure(&self, name: &str) -> String {
        format!("cannot write {}", self.path.join(name).display())
    }
}

/// Writes a file that appears whole or not at all, in a folder that other threads and processes may write in.
pub fn write_whole(path: &Path, content: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    let draft = format!("{DRAFT}-{}-{:?}", std::process::id(), std::thread::current().id());
    write_through(&path.with_file_name(draft), path, content)
}

fn write_through(
    draft: &Path,
    path: &Path,
    content: impl FnOnce(&mut dyn Write) -> Result<()>,
) -> Result<()> {
    let write = || -> Result<()> {
        let mut out = BufWriter::new(File::create(draft)?);
        content(&mut out)?;
        out.flush()?;
        Ok(fs::rename(draft, path)?)
    };
    write()
        .inspect_err(|_| drop(fs::remove_file(draft)))
        .with_context(|| format!("cannot write {}", path.display()))
}

/// A user's name as part of a file's. Whatever could lead elsewhere or hide is written as `%XX`, so different
/// names give different files.
pub fn file_stem(name: &str) -> String {
    let mut stem = String::new();
    for c in name.chars() {
        if c.is_alphanumeric() || matches!(c, '-' | '_' | ' ') || c == '.' && !stem.is_empty() {
            stem.push(c);
        } else {
            stem.extend(c.to_string().bytes().map(|byte| format!("%{byte:02X}")));
        }
    }
    if stem.len() <= LONGEST_STEM {
        return stem;
    }
    let kept = stem.char_indices().take_while(|(at, _)| *at < LONGEST_STEM - 20).map(|(_, c)| c);
    format!("{}%{:016x}", kept.collect::<String>(), xxhash_rust::xxh3::xxh3_64(name.as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(names: &[&str]) -> Vec<String> {
        names.iter().map(|name| name.to_string()).collect()
    }

    #[test]
    fn a_second_run_replaces_the_first_runs_files_and_keeps_the_users() {
        let dir = tempfile::tempdir().unwrap();
        fs::write(dir.path().join("notes.txt"), "mine").unwrap();
        let first = Folder::claim(dir.path(), &names(&["report.json", "logs/a.log"]), &[]).unwrap();
        first.write("logs/a.log", "old").unwrap();
        first.write("report.json", "old").unwrap();
        let busy = Folder::claim(dir.path(), &names(&["report.json"]), &[]).err().unwrap();
        assert!(busy.to_string().contains("another run"), "{busy}");
        drop(first);

        let foreign = Folder::claim(dir.path(), &names(&["notes.txt"]), &[]).err().unwrap();
        assert!(foreign.to_string().contains("notes.txt is not from an earlier run"), "{foreign}");
        assert!(dir.path().join("report.json").exists());

        Folder::claim(dir.path(), &names(&["report.json"]), &[]).unwrap();
        assert!(!dir.path().join("logs/a.log").exists() && !dir.path().join("report.json").exists());
        assert_eq!(fs::read_to_string(dir.path().join("notes.txt")).unwrap(), "mine");
    }

    #[test]
    fn a_run_keeps_the_earlier_result_that_it_reads() {
        let dir = tempfile::tempdir().unwrap();
        let replay = dir.path().join("replay.toml");
        Folder::claim(dir.path(), &names(&["replay.toml"]), &[])
            .unwrap()
            .write("replay.toml", "old")
            .unwrap();
        Folder::claim(dir.path(), &[], &[dir.path().join("./replay.toml")]).unwrap();
        assert!(replay.exists());
        Folder::claim(dir.path(), &[], &[]).unwrap();
        assert!(!replay.exists());
    }

    #[test]
    fn a_failed_write_leaves_the_old_file_and_no_draft() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("points.csv");
        write_whole(&path, |out| Ok(write!(out, "old")?)).unwrap();
        let half = |out: &mut dyn Write| {
            out.write_all(&[0; 100_000])?;
            bail!("no room")
        };
        assert!(format!("{:#}", write_whole(&path, half).unwrap_err()).ends_with("points.csv: no room"));
        assert_eq!(
            (fs::read_to_string(path).unwrap(), dir.path().read_dir().unwrap().count()),
            ("old".into(), 1)
        );
    }

    #[test]
    fn names_stay_inside_the_folder_and_apart() {
        assert_eq!(file_stem("Zoë 2"), "Zoë 2");
        assert_eq!(file_stem("../a\n%"), "%2E.%2Fa%0A%25");
        let long = |last| file_stem(&format!("{}{last}", "é".repeat(200)));
        assert!(long('a') != long('b') && long('a').len() <= LONGEST_STEM);
    }
}

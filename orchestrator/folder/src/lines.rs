//! A file of lines that grows during a run.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;

/// Lines are written when this many bytes wait, or on a flush.
const BUFFER: usize = 8 << 10;

/// The name that the file `name` gets when it is rotated.
pub fn rotated_name(name: &str) -> String {
    format!("{name}.1")
}

/// Takes whole lines, and holds whole lines however the run ends, a full disk included.
///
/// With a limit, a file that would outgrow it is renamed over the one before, and a new one is begun.
pub struct Lines {
    path: PathBuf,
    file: File,
    /// The file's length.
    written: u64,
    waiting: Vec<u8>,
    /// The limit in bytes, and where the file goes then.
    rotation: Option<(u64, PathBuf)>,
}

impl Lines {
    pub(crate) fn open(path: PathBuf, rotation: Option<(u64, PathBuf)>) -> io::Result<Self> {
        let file = File::options().append(true).create(true).open(&path)?;
        Ok(Self { written: file.metadata()?.len(), path, file, waiting: Vec::new(), rotation })
    }

    fn rotate_before(&mut self, bytes: usize) -> io::Result<()> {
        let held = self.written + self.waiting.len() as u64;
        let Some((_, older)) =
            self.rotation.as_ref().filter(|(limit, _)| held > 0 && held + bytes as u64 > *limit)
        else {
            return Ok(());
        };
        let older = older.clone();
        self.flush()?;
        match fs::rename(&self.path, older) {
            // The user has moved or removed it, which serves as well.
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            renamed => renamed?,
        }
        *self = Self::open(self.path.clone(), self.rotation.clone())?;
        Ok(())
    }
}

impl Write for Lines {
    /// `lines` must end with a line's end.
    fn write(&mut self, lines: &[u8]) -> io::Result<usize> {
        self.rotate_before(lines.len())?;
        self.waiting.extend_from_slice(lines);
        if self.waiting.len() >= BUFFER {
            self.flush()?;
        }
        Ok(lines.len())
    }

    /// If it fails, the lines that waited are lost.
    fn flush(&mut self) -> io::Result<()> {
        let result = self.file.write_all(&self.waiting);
        match result {
            Ok(()) => self.written += self.waiting.len() as u64,
            // A disk that fills up takes a part of what it is given.
            Err(_) => drop(self.file.set_len(self.written)),
        }
        self.waiting.clear();
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_two_files_hold_the_latest_lines_within_the_limit() {
        let folder = tempfile::tempdir().unwrap();
        let [newer, older] = ["a.log", "a.log.1"].map(|name| folder.path().join(name));
        let mut lines = Lines::open(newer.clone(), Some((20_000, older.clone()))).unwrap();
        (0..30_000).for_each(|number| lines.write_all(format!("{number}\n").as_bytes()).unwrap());
        lines.flush().unwrap();
        let [older, newer] = [older, newer].map(|path| fs::read_to_string(path).unwrap());
        assert!((19_994..=20_000).contains(&older.len()) && newer.len() <= 20_000);
        let numbers: Vec<u32> =
            older.lines().chain(newer.lines()).map(|line| line.parse().unwrap()).collect();
        assert_eq!(numbers, Vec::from_iter(numbers[0]..30_000));
        assert_eq!(folder.path().read_dir().unwrap().count(), 2);
    }
}

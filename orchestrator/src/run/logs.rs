//! The logs of a run's processes, in its folder. The orchestrator writes them all, so that it can rotate them.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use anyhow::Result;
use dot16_folder::{Folder, Lines, file_stem};

/// A log is rotated at this share of the size at which the events are.
const SHARE_OF_EVENTS: u64 = 32;
/// A longer line of a process is broken.
const LONGEST_LINE: u64 = 16 << 10;
/// A log's last lines are sought in this much of its end.
const TAIL_BYTES: i64 = 8 << 10;

/// The file, among the results, that holds the log of the process `name`.
pub fn log_file(name: &str) -> String {
    format!("logs/{}.log", file_stem(name))
}

/// One process's log. Each line reaches the file at once.
#[derive(Clone)]
pub struct Log {
    lines: Arc<Mutex<Lines>>,
    path: PathBuf,
}

impl Log {
    /// That of the process `name`, in a run whose events are rotated at `events_limit`.
    pub fn open(folder: &Folder, name: &str, events_limit: Option<u64>) -> Result<Self> {
        let file = log_file(name);
        let lines = folder.lines(&file, events_limit.map(|limit| limit / SHARE_OF_EVENTS))?;
        Ok(Self { lines: Arc::new(Mutex::new(lines)), path: folder.path().join(file) })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Copies what `source` gives, on a thread that ends when `source` does.
    pub fn copy_from(&self, source: impl Read + Send + 'static) -> io::Result<JoinHandle<()>> {
        let (mut log, mut source, mut line) = (self.clone(), BufReader::new(source), Vec::new());
        std::thread::Builder::new().name("log".into()).spawn(move || {
            while let Ok(1..) = source.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line) {
                line.extend(line.last().filter(|last| **last != b'\n').map(|_| b'\n'));
                // A log that cannot be written must not hold up its process.
                let _ = log.write_all(&line);
                line.clear();
            }
        })
    }

    /// Its last lines, up to `count`.
    pub fn tail(&self, count: usize) -> Vec<String> {
        let mut tail = Vec::new();
        if let Ok(mut file) = File::open(&self.path) {
            // A shorter log refuses the seek, and is read from its start.
            let _ = file.seek(SeekFrom::End(-TAIL_BYTES));
            let _ = file.read_to_end(&mut tail);
        }
        let tail = String::from_utf8_lossy(&tail);
        tail.lines().skip(tail.lines().count().saturating_sub(count)).map(String::from).collect()
    }
}

impl Write for Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let mut lines = self.lines.lock().map_err(|_| io::Error::other("a writer has panicked"))?;
        lines.write_all(line).and_then(|()| lines.flush()).map(|()| line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

//! Large text files, a line at a time: unpacked, in UTF-8, and within the limits.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use flate2::bufread::MultiGzDecoder;

use super::file;
use crate::error::{Error, Origin, Result, Text};
use crate::limits::{TRACE_BYTES, TRACE_LINE_BYTES, WHOLE_TRACE_BYTES};

/// A longer line is handed on in pieces.
const PIECE_BYTES: usize = 4096;
const GZIP: &[u8] = &[0x1f, 0x8b];
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
/// DOS tools end a file with it.
const CONTROL_Z: u8 = 0x1a;

/// A file that may be read more than once.
pub(crate) struct Input {
    path: PathBuf,
    /// Its bytes, if it is not on disk.
    bytes: Option<Arc<[u8]>>,
}

impl Input {
    /// A pipe or a device can be read only once, so it is kept in memory.
    pub fn file(path: &Path) -> Result<Self> {
        let mut input = Self { path: path.to_owned(), bytes: None };
        if !path.is_file() {
            let (name, mut bytes) = (input.name(), Vec::new());
            File::open(path)
                .and_then(|file| file.take(WHOLE_TRACE_BYTES + 1).read_to_end(&mut bytes))
                .map_err(|cause| Error::new(format!("cannot read {name}: {cause}")))?;
            if bytes.len() as u64 > WHOLE_TRACE_BYTES {
                let limit =
                    format!("the limit of {} MiB for what is not a plain file", WHOLE_TRACE_BYTES >> 20);
                return Err(Error::new(format!("{name} is larger than {limit}")).help("save it as a file"));
            }
            input.bytes = Some(bytes.into());
        }
        Ok(input)
    }

    #[cfg(test)]
    pub fn memory(name: &str, bytes: &[u8]) -> Self {
        Self { path: name.into(), bytes: Some(bytes.into()) }
    }

    pub fn name(&self) -> String {
        self.path.display().to_string()
    }

    /// Begins to read it.
    pub fn open(&self) -> Result<Stream> {
        let name = self.name();
        let unreadable = |cause: io::Error| Error::new(format!("cannot read {name}: {cause}"));
        let mut source: Box<dyn BufRead> = match &self.bytes {
            Some(bytes) => Box::new(Cursor::new(bytes.clone())),
            None => {
                if self.path.metadata().map_err(unreadable)?.len() > TRACE_BYTES {
                    return Err(Error::new(format!("{name} {}", too_large())));
                }
                Box::new(BufReader::new(File::open(&self.path).map_err(unreadable)?))
            }
        };
        if source.fill_buf().map_err(unreadable)?.starts_with(GZIP) {
            source = Box::new(BufReader::new(MultiGzDecoder::new(source)));
        }
        match source.fill_buf().map_err(|cause| unreadable(explained(cause)))? {
            [0xff, 0xfe, ..]
            | [0xfe, 0xff, ..]
            | [1..=0x7f, 0, ..]
            | [0, 1..=0x7f, ..]
            | [0, 0, 0xfe, 0xff, ..] => {
                let mut bytes = Vec::new();
                source.take(WHOLE_TRACE_BYTES + 1).read_to_end(&mut bytes).map_err(unreadable)?;
                source =
                    Box::new(Cursor::new(file::decode(&name, &bytes, WHOLE_TRACE_BYTES)?.content.clone()));
            }
            [b'P', b'K', 3, 4, ..] => {
                let refusal = Error::new(format!("{name} is a ZIP archive or a workbook"));
                return Err(refusal.help("unpack it, or save it as CSV"));
            }
            _ => {}
        }
        Ok(Stream { name, source, piece: Vec::new(), at: 0, line: 1, unmarked: 0, total: 0 })
    }
}

fn too_large() -> String {
    format!("is larger than the limit of {} MiB", TRACE_BYTES >> 20)
}

fn explained(cause: io::Error) -> io::Error {
    if cause.kind() == ErrorKind::UnexpectedEof {
        io::Error::other("the packed file is cut short")
    } else {
        cause
    }
}

/// Gives no more than a line at a time, ended by `\n`, so that it knows which line its reader is in.
pub(crate) struct Stream {
    name: String,
    source: Box<dyn BufRead>,
    piece: Vec<u8>,
    /// How much of the piece has been taken.
    at: usize,
    line: usize,
    /// Bytes taken since the last mark.
    unmarked: usize,
    total: u64,
}

impl Stream {
    /// The reader holds nothing of what it has taken so far.
    pub fn mark(&mut self) {
        self.unmarked = 0;
    }

    /// The line that is being read.
    pub fn origin(&self) -> Origin {
        let content = String::from_utf8_lossy(&self.piece).trim().to_owned();
        Origin::Line(Arc::new(Text { name: self.name.clone(), content }), self.line)
    }

    /// The next line, without its end.
    pub fn next_line(&mut self) -> Result<Option<String>> {
        self.mark();
        let mut line = Vec::new();
        let count =
            self.read_until(b'\n', &mut line).map_err(|cause| self.origin().error(cause.to_string()))?;
        Ok((count > 0).then(|| String::from_utf8_lossy(&line).trim_end_matches('\n').to_owned()))
    }

    fn take_piece(&mut self) -> io::Result<()> {
        let available = self.source.fill_buf()?;
        let available = &available[..available.len().min(PIECE_BYTES)];
        if available.is_empty() {
            return Ok(());
        }
        self.line += usize::from(self.piece.ends_with(b"\n"));
        let end = memchr::memchr2(b'\n', b'\r', available);
        let taken = end.map_or(available.len(), |end| end + 1);
        self.piece.clear();
        self.piece.extend_from_slice(&available[..taken]);
        self.source.consume(taken);
        self.at = if self.total == 0 && self.piece.starts_with(BYTE_ORDER_MARK) {
            BYTE_ORDER_MARK.len()
        } else {
            0
        };
        self.total += taken as u64;
        if !self.piece.is_ascii() {
            self.mend_characters()?;
        }
        if self.piece.pop_if(|last| *last == b'\r').is_some() {
            self.piece.push(b'\n');
            // Text that has been through Windows twice ends its lines with \r\r\n.
            for byte in *b"\r\n" {
                let is_next = self.source.fill_buf()?.first() == Some(&byte);
                self.source.consume(usize::from(is_next));
            }
        }
        self.piece.pop_if(|last| *last == CONTROL_Z);
        if self.total > TRACE_BYTES {
            return Err(io::Error::other(format!("unpacked, the file {}", too_large())));
        }
        Ok(())
    }

    /// Completes the piece's last character, and replaces what is not UTF-8. No number holds such bytes.
    fn mend_characters(&mut self) -> io::Result<()> {
        for _ in 0..3 {
            let is_open = self.piece.last().is_some_and(|last| !last.is_ascii());
            let Some(&next @ 0x80..0xc0) = self.source.fill_buf()?.first().filter(|_| is_open) else { break };
            self.piece.push(next);
            self.source.consume(1);
        }
        self.piece = String::from_utf8_lossy(&self.piece).into_owned().into_bytes();
        Ok(())
    }
}

impl BufRead for Stream {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.unmarked > TRACE_LINE_BYTES {
            return Err(io::Error::other(format!(
                "a row or an element passes the limit of {TRACE_LINE_BYTES} bytes"
            )));
        }
        if self.at >= self.piece.len() {
            self.take_piece().map_err(explained)?;
        }
        Ok(self.piece.get(self.at..).unwrap_or_default())
    }

    fn consume(&mut self, count: usize) {
        self.at += count;
        self.unmarked += count;
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

//! Text files in the encodings and line endings that editors save.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use crate::error::{Error, Origin, Result, Text};

/// Reads and decodes a file of at most `limit` bytes.
pub(crate) fn read(path: &Path, limit: u64) -> Result<Arc<Text>> {
    let name = path.display().to_string();
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::new(format!("cannot read {name}: {cause}")))?;
    decode(&name, &bytes, limit)
}

/// Decodes UTF-8 or UTF-16, drops a byte-order mark, and ends every line with `\n`. A comment may hold any bytes.
pub(crate) fn decode(name: &str, bytes: &[u8], limit: u64) -> Result<Arc<Text>> {
    if bytes.len() as u64 > limit {
        return Err(Error::new(format!("{name} is larger than the limit of {} MiB", limit >> 20)));
    }
    let decoded = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err(Error::new(format!("{name} is in UTF-32")).help("save it as UTF-8"));
        }
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8(bytes.to_vec()).map_err(|_| String::from_utf8_lossy(bytes).into_owned()),
    };
    let is_valid = decoded.is_ok();
    let (Ok(content) | Err(content)) = decoded;
    // DOS tools end a file with Ctrl-Z.
    let content = content.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    let content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    let text = Arc::new(Text { name: name.to_owned(), content });
    let Some(at) = first_fault(&text.content).filter(|_| !is_valid) else { return Ok(text) };
    Err(Origin::File(text, at..at + char::REPLACEMENT_CHARACTER.len_utf8())
        .error("this is neither UTF-8 nor UTF-16, and a file does not say which code page it is in")
        .help("save it as UTF-8"))
}

/// Where the first character is that could not be decoded, outside comments.
fn first_fault(content: &str) -> Option<usize> {
    let (mut quote, mut is_comment, mut is_escaped) = (None, false, false);
    for (at, c) in content.char_indices() {
        match c {
            '\n' => (quote, is_comment) = (None, false),
            _ if is_comment => {}
            char::REPLACEMENT_CHARACTER => return Some(at),
            _ if is_escaped => {}
            '#' => is_comment = quote.is_none(),
            '"' | '\'' if quote.is_none() => quote = Some(c),
            _ => quote = quote.filter(|&quote| quote != c),
        }
        is_escaped = !is_escaped && c == '\\' && quote == Some('"');
    }
    None
}

/// The text, or on failure the text with its faults marked.
fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, odd) = bytes.as_chunks();
    let units: Vec<u16> = pairs.iter().map(|&pair| unit(pair)).collect();
    match String::from_utf16(&units) {
        Ok(text) if odd.is_empty() => Ok(text),
        _ => Err(String::from_utf16_lossy(&units) + "\u{fffd}"),
    }
}

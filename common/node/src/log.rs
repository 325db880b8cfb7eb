//! A process's log: lines on standard error or in a file, stamped with wall time since the first.

use std::fmt::Display;
use std::fs::File;
use std::io::Write;
use std::sync::{LazyLock, OnceLock};
use std::time::Instant;

static START: LazyLock<Instant> = LazyLock::new(Instant::now);
static FILE: OnceLock<File> = OnceLock::new();

/// Sends the rest of the log to `file`. Only the first call has an effect.
pub fn divert(file: File) {
    FILE.get_or_init(|| file);
}

/// Logs a line. A log that cannot be written does not stop a run.
pub fn line(text: impl Display) {
    let line = format!("[{:8.3}] {}\n", START.elapsed().as_secs_f64(), printable(&text.to_string()));
    let _ = match FILE.get() {
        Some(mut file) => file.write_all(line.as_bytes()),
        None => std::io::stderr().write_all(line.as_bytes()),
    };
}

/// Escapes control characters, so that a peer's or a user's text can neither forge a line nor steer a
/// terminal.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { c.escape_default().to_string() } else { c.into() }).collect()
}

/// Lists names for a message, cut short if there are many.
pub fn list<S: AsRef<str>>(names: &[S]) -> String {
    const SHOWN: usize = 8;
    let shown = names.iter().take(SHOWN).map(AsRef::as_ref).collect::<Vec<_>>().join(", ");
    match names.len().saturating_sub(SHOWN) {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

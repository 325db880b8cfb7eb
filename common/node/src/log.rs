//! A process's log: lines on standard error or in a file, stamped with wall time since the first.
//!
//! | level | for |
//! |---|---|
//! | `error` | Why the process or its run ends badly |
//! | `warn` | What is wrong, but lets it go on |
//! | `info` | Changes of state |
//! | `debug` | Single messages, codes and requests |

use std::fmt::{self, Display};
use std::io::{self, Write};
use std::sync::{LazyLock, Mutex, OnceLock};
use std::time::Instant;

use tracing::level_filters::LevelFilter;
use tracing::{Event, Subscriber};
pub use tracing::{Level, debug, error, info, warn};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

static START: LazyLock<Instant> = LazyLock::new(Instant::now);
static FILE: OnceLock<Mutex<Box<dyn Write + Send>>> = OnceLock::new();

/// Begins the log, which leaves out what is less severe than `level`. Only the first call has an effect.
pub fn begin(level: Level) {
    let _ =
        tracing_subscriber::fmt().with_max_level(level).with_writer(|| Sink).event_format(Line).try_init();
}

/// The least severe level that is logged.
pub fn level() -> Level {
    LevelFilter::current().into_level().unwrap_or(Level::ERROR)
}

/// Sends the rest of the log to `file`, a line at a time. Only the first call has an effect.
pub fn divert(file: impl Write + Send + 'static) {
    FILE.get_or_init(|| Mutex::new(Box::new(file)));
}

/// Logs a line at the level `info`.
pub fn line(text: impl Display) {
    info!("{text}");
}

/// What stands before the text of a line at `level`.
fn label(level: Level) -> &'static str {
    match level {
        Level::ERROR => "error: ",
        Level::WARN => "warning: ",
        Level::INFO => "",
        _ => "debug: ",
    }
}

/// The form `[SECONDS] LABEL TEXT`.
struct Line;

impl<S, N> FormatEvent<S, N> for Line
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(&self, context: &FmtContext<S, N>, mut out: Writer, event: &Event) -> fmt::Result {
        let mut text = String::new();
        context.format_fields(Writer::new(&mut text), event)?;
        let label = label(*event.metadata().level());
        writeln!(out, "[{:8.3}] {label}{}", START.elapsed().as_secs_f64(), printable(&text))
    }
}

/// Where lines go. A log that cannot be written does not stop a run.
struct Sink;

impl Write for Sink {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let _ = match FILE.get().and_then(|file| file.lock().ok()) {
            Some(mut file) => file.write_all(line),
            None => io::stderr().write_all(line),
        };
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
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

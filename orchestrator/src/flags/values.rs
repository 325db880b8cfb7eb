//! Parsers of flags' values.

use dot16_node::log::Level;

/// Where a channel started by hand listens.
pub const DEFAULT_CHANNEL: &str = "tcp://127.0.0.1:5816";
/// Where `--listen` and `dot16 ctl` meet.
pub const DEFAULT_API: &str = "127.0.0.1:8016";

/// `HOST:PORT`, from that, a URL, or a port alone, which means loopback.
pub fn address(text: &str) -> Result<String, String> {
    let text = text.strip_prefix("http://").unwrap_or(text).trim_end_matches('/');
    let (host, port) = text.rsplit_once(':').unwrap_or(("", text));
    let port: u16 = port.parse().map_err(|_| format!("write HOST:PORT or PORT, such as {DEFAULT_API}"))?;
    Ok(format!("{}:{port}", if host.is_empty() { "127.0.0.1" } else { host }))
}

/// A deadline. Processes show once a second that they are alive, so it is at least two.
pub fn whole_seconds(text: &str) -> Result<u32, String> {
    let seconds = dot16_scenario::parse_duration(text).map_err(|error| error.to_string())?;
    if seconds < 2.0 { Err("it must be 2s or more".into()) } else { Ok(seconds.ceil() as u32) }
}

/// A limit to a file's size, in bytes.
pub fn file_size(text: &str) -> Result<u64, String> {
    let bytes = dot16_scenario::in_unit(text, "B").filter(|bytes| *bytes >= 1e4);
    bytes.map(|bytes| bytes as u64).ok_or_else(|| "write a size of 10kB or more, such as 100MB".into())
}

/// A bandwidth in megahertz, with or without the unit.
pub fn megahertz(text: &str) -> Result<f64, String> {
    let number = text.to_lowercase().trim_end_matches("mhz").trim().parse();
    number.map_err(|_| "write megahertz, such as 10MHz".into())
}

/// The least severe level that is logged.
pub fn log_level(text: &str) -> Result<Level, String> {
    match text.to_lowercase().as_str() {
        "error" => Ok(Level::ERROR),
        "warn" | "warning" => Ok(Level::WARN),
        "info" => Ok(Level::INFO),
        "debug" => Ok(Level::DEBUG),
        _ => Err("write error, warn, info or debug".into()),
    }
}

/// An action's name, which becomes part of a URL.
pub fn action(text: &str) -> Result<String, String> {
    let plain = !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '_'));
    plain
        .then(|| text.into())
        .ok_or_else(|| "the action's name comes first, such as status or handover".into())
}

/// `KEY=VALUE`.
pub fn pair(text: &str) -> Result<(String, String), String> {
    let (key, value) = text.split_once('=').ok_or("write KEY=VALUE, such as node=car")?;
    Ok((key.into(), value.into()))
}

//! What plots and maps share.

pub(crate) const FONT: &str = "sans-serif";

/// The drawing library refused a plot.
#[derive(Debug, thiserror::Error)]
#[error("cannot draw the plot: {0}")]
pub struct PlotError(String);

/// The SVG document that `draw` writes.
pub(crate) fn document(
    draw: impl FnOnce(&mut String) -> Result<(), Box<dyn std::error::Error>>,
) -> Result<String, PlotError> {
    let mut svg = String::new();
    draw(&mut svg).map_err(|error| PlotError(error.to_string()))?;
    // The library escapes markup, but not what XML cannot hold at all.
    Ok(svg.replace(|c: char| c.is_control() && c != '\n' || matches!(c, '\u{fffe}' | '\u{ffff}'), "\u{fffd}"))
}

/// A tick's text, without the noise of floating point.
pub(crate) fn number(value: f64) -> String {
    let rounded = if value.abs() < 1e-12 { 0.0 } else { format!("{value:.5e}").parse().unwrap_or(value) };
    let plain = rounded == 0.0 || (1e-4..1e6).contains(&rounded.abs());
    if plain { format!("{rounded}") } else { format!("{rounded:e}") }
}

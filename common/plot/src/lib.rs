//! Line plots with confidence intervals, and maps, as SVG.

mod map;
mod style;

use std::ops::Range;

use plotters::prelude::*;

pub use crate::map::{CELL_COLOURS, Map, Mark, SINR_COLOURS, SINR_EDGES_DB, Symbol, sinr_band};
pub use crate::style::PlotError;
use crate::style::{FONT, document, number};

/// How every plot's document begins.
pub const SVG_START: &str = r##"<svg width="720" height="440" viewBox="0 0 720 440" xmlns="http://www.w3.org/2000/svg">
<rect x="0" y="0" width="720" height="440" opacity="1" fill="#FFFFFF" stroke="none"/>"##;
const SIZE: (u32, u32) = (720, 440);
/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];

/// A measured value.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Point {
    /// Where it was measured.
    pub x: f64,
    /// The value.
    pub y: f64,
    /// The ends of its confidence interval.
    pub interval: Option<(f64, f64)>,
}

/// Points that a line joins, in order.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Series {
    /// Its name in the legend. An empty one stays out of it.
    pub name: String,
    /// Points that are not finite, or not positive on a logarithmic axis, are left out.
    pub points: Vec<Point>,
}

/// A plot of some series on shared axes.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Plot {
    /// The heading.
    pub title: String,
    /// What x is, with its unit.
    pub x_label: String,
    /// What y is, with its unit.
    pub y_label: String,
    /// Names for x = 0, 1, 2 and so on, when x is not a number.
    pub x_names: Vec<String>,
    /// Whether y is logarithmic.
    pub log_y: bool,
    /// The lines.
    pub series: Vec<Series>,
}

impl Plot {
    /// The plot as an SVG document.
    pub fn to_svg(&self) -> Result<String, PlotError> {
        document(|svg| self.draw(svg))
    }

    fn scaled(&self, y: f64) -> f64 {
        if self.log_y { y.log10() } else { y }
    }

    /// A series' drawable points, with y on the axis's scale.
    fn visible(&self, series: &Series) -> Vec<Point> {
        let scale = |point: &Point| Point {
            x: point.x,
            y: self.scaled(point.y),
            interval: point.interval.map(|(low, high)| (self.scaled(low), self.scaled(high))),
        };
        series.points.iter().map(scale).filter(|point| point.x.is_finite() && point.y.is_finite()).collect()
    }

    fn x_text(&self, x: f64) -> String {
        match self.x_names.get(x.round() as usize) {
            Some(name) if (x - x.round().max(0.0)).abs() < 1e-6 => name.clone(),
            _ if self.x_names.is_empty() => number(x),
            _ => String::new(),
        }
    }

    fn y_text(&self, y: f64) -> String {
        match (self.log_y, (y - y.round()).abs() < 1e-6) {
            (false, _) => number(y),
            (true, true) => number(10f64.powf(y.round())),
            (true, false) => String::new(),
        }
    }

    fn draw(&self, svg: &mut String) -> Result<(), Box<dyn std::error::Error>> {
        let lines: Vec<_> = self.series.iter().map(|series| self.visible(series)).collect();
        // An interval that reaches almost to 0 must not stretch a logarithmic axis.
        let intervals = lines.iter().flatten().filter_map(|point| point.interval);
        let ends = intervals.flat_map(|(low, high)| [if self.log_y { high } else { low }, high]);
        let xs = span(lines.iter().flatten().map(|point| point.x), false);
        let ys = span(lines.iter().flatten().map(|point| point.y).chain(ends), self.log_y);
        let area = SVGBackend::with_string(svg, SIZE).into_drawing_area();
        area.fill(&WHITE)?;
        let mut chart = ChartBuilder::on(&area)
            .caption(&self.title, (FONT, 20))
            .margin(14)
            .x_label_area_size(44)
            .y_label_area_size(70)
            .build_cartesian_2d(xs, ys.clone())?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.12))
            .x_labels(self.x_names.len().max(12))
            .y_labels(if self.log_y { (ys.end - ys.start) as usize + 1 } else { 10 })
            .x_label_formatter(&|x| self.x_text(*x))
            .y_label_formatter(&|y| self.y_text(*y))
            .label_style((FONT, 15))
            .x_desc(&self.x_label)
            .y_desc(&self.y_label)
            .draw()?;
        for ((series, points), &colour) in self.series.iter().zip(&lines).zip(COLOURS.iter().cycle()) {
            let bar = |point: &Point| {
                let ends = <[f64; 2]>::from(point.interval?).map(|y| (point.x, y.max(ys.start).min(ys.end)));
                Some(PathElement::new(ends, colour))
            };
            chart.draw_series(points.iter().filter_map(bar))?;
            let path = points.iter().map(|point| (point.x, point.y));
            let style = colour.filled().stroke_width(2);
            let has_steps = points.windows(2).any(|pair| pair[0].x == pair[1].x);
            let line = chart.draw_series(
                LineSeries::new(path, style).point_size(if has_steps || points.len() > 40 { 0 } else { 3 }),
            )?;
            if !series.name.is_empty() {
                line.label(&series.name).legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style));
            }
        }
        if self.series.iter().any(|series| !series.name.is_empty()) {
            // Falling lines leave the lower left corner free, and rising ones the lower right.
            let rise: f64 =
                lines.iter().filter_map(|points| Some(points.last()?.y - points.first()?.y)).sum();
            chart
                .configure_series_labels()
                .position(if rise < 0.0 {
                    SeriesLabelPosition::LowerLeft
                } else {
                    SeriesLabelPosition::LowerRight
                })
                .label_font((FONT, 15))
                .background_style(WHITE.mix(0.85))
                .draw()?;
        }
        Ok(area.present()?)
    }
}

/// An axis that holds the finite `values`: between whole numbers, or with a little room at each end.
fn span(values: impl Iterator<Item = f64>, whole: bool) -> Range<f64> {
    let finite = values.filter(|value| value.is_finite()).map(|value| (value, value));
    let (low, high) = finite.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((0.0, 1.0));
    if whole {
        return low.floor().min(high.ceil() - 1.0)..high.ceil();
    }
    let room = 0.04 * if high - low > 1e-9 * high.abs() { high - low } else { high.abs().max(1.0) };
    low - room..high + room
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plot(ys: &[f64], log_y: bool) -> Plot {
        let point = |(x, &y): (u8, &f64)| Point { x: x.into(), y, interval: Some((0.0, 2.0 * y)) };
        let series = Series { name: "a<b".into(), points: (0..).zip(ys).map(point).collect() };
        Plot { title: "Errors".into(), log_y, series: vec![series], ..Plot::default() }
    }

    #[test]
    fn a_log_plot_labels_decades_and_leaves_out_zeros() {
        let svg = plot(&[0.3, 0.02, 0.004, 0.0], true).to_svg().unwrap();
        assert_eq!(svg.matches("<circle").count(), 3);
        assert!(
            ["Errors", "a&lt;b", "0.001", "0.1"].iter().all(|text| svg.lines().any(|line| line == *text))
        );
    }

    #[test]
    fn names_replace_numbers() {
        let named = Plot { x_names: vec!["ped-b".into(), "veh-a".into()], ..plot(&[1.0, 2.0], false) };
        assert_eq!(named.to_svg().unwrap().matches("veh-a").count(), 1);
    }

    #[test]
    fn a_control_character_is_replaced() {
        let svg = Plot { title: "a\u{1}".into(), ..plot(&[1.0], false) }.to_svg().unwrap();
        assert!(svg.starts_with(SVG_START) && svg.contains("a\u{fffd}"), "{svg}");
    }

    #[test]
    fn degenerate_data_still_draws() {
        for ys in [&[][..], &[0.0], &[5.0, 5.0], &[f64::NAN, f64::INFINITY]] {
            for log_y in [false, true] {
                assert!(plot(ys, log_y).to_svg().unwrap().trim_end().ends_with("</svg>"));
            }
        }
    }
}

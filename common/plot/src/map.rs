//! A map of the ground in two panels: the best cell, and its SINR.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::style::{FONT, PlotError, document, number};

/// The colours of cells.
pub const CELL_COLOURS: [[u8; 3]; 12] = [
    [36, 99, 214],
    [15, 157, 118],
    [194, 65, 140],
    [224, 123, 18],
    [124, 85, 217],
    [14, 175, 205],
    [176, 160, 20],
    [208, 59, 49],
    [110, 170, 40],
    [140, 90, 60],
    [240, 130, 170],
    [50, 70, 100],
];
/// The SINRs in dB at which one band of colour ends and the next begins.
pub const SINR_EDGES_DB: [i32; 7] = [-5, 0, 5, 10, 15, 20, 25];
/// The colours of those bands, from viridis, which keeps its order in grey.
pub const SINR_COLOURS: [[u8; 3]; 8] = [
    [68, 1, 84],
    [70, 50, 126],
    [54, 92, 141],
    [39, 127, 142],
    [31, 161, 135],
    [74, 193, 109],
    [160, 218, 57],
    [253, 231, 37],
];
/// The longer side of a panel's ground, in pixels, and the room around it.
const GROUND_PIXELS: f64 = 520.0;
const LEFT: u32 = 64;
const BELOW: u32 = 44;
const MARGIN: u32 = 12;
const CAPTION: u32 = 32;
const KEY: u32 = 34;

/// What stands on a map.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Symbol {
    /// A triangle.
    Base,
    /// A diamond.
    Relay,
    /// A dot.
    Mobile,
    /// A cross.
    Interferer,
}

/// A symbol on a map.
#[derive(Debug, Clone, PartialEq)]
pub struct Mark {
    /// Which.
    pub symbol: Symbol,
    /// East and north, in metres.
    pub at: [f64; 2],
    /// The text beside it.
    pub label: String,
}

/// A grid of squares, and what stands on it.
#[derive(Debug, Clone, PartialEq)]
pub struct Map {
    /// What it is a map of.
    pub title: String,
    /// Its south-western corner, in metres.
    pub origin: [f64; 2],
    /// The side of a square.
    pub step_m: f64,
    /// Squares from west to east: one or more.
    pub columns: usize,
    /// For each square, in rows from the south: its cell's place in [`CELL_COLOURS`], and the SINR in dB.
    pub squares: Vec<Option<(usize, f64)>>,
    /// Later ones cover earlier ones.
    pub marks: Vec<Mark>,
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
/// The colour of a square.
type Shading<'a> = &'a dyn Fn((usize, f64)) -> RGBColor;
type Drawn = Result<(), Box<dyn std::error::Error>>;

/// The place in [`SINR_COLOURS`] of an SINR.
pub fn sinr_band(db: f64) -> usize {
    SINR_EDGES_DB.partition_point(|edge| f64::from(*edge) <= db)
}

fn rgb([red, green, blue]: [u8; 3]) -> RGBColor {
    RGBColor(red, green, blue)
}

impl Map {
    /// The map as an SVG document.
    pub fn to_svg(&self) -> Result<String, PlotError> {
        document(|svg| self.draw(svg))
    }

    fn size(&self) -> [usize; 2] {
        [self.columns, self.squares.len().div_ceil(self.columns)]
    }

    fn draw(&self, svg: &mut String) -> Drawn {
        let longer = self.size().into_iter().max().unwrap_or(1) as f64;
        let [width, height] = self.size().map(|count| (GROUND_PIXELS * count as f64 / longer) as u32);
        let panel = (width + LEFT + 2 * MARGIN, height + BELOW + 2 * MARGIN);
        let column = panel.0.max(GROUND_PIXELS as u32);
        let area = SVGBackend::with_string(svg, (2 * column, CAPTION + panel.1 + KEY)).into_drawing_area();
        area.fill(&WHITE)?;
        let pale = |[red, green, blue]: [u8; 3]| rgb([red, green, blue].map(|part| part / 2 + 128));
        let by_cell = |(cell, _): (usize, f64)| pale(CELL_COLOURS[cell % CELL_COLOURS.len()]);
        let by_sinr = |(_, db): (usize, f64)| rgb(SINR_COLOURS[sinr_band(db)]);
        let layers: [(&str, Shading); 2] =
            [("best cell", &by_cell), ("downlink SINR with all cells loaded", &by_sinr)];
        for (left, (what, colour)) in [0, column].into_iter().zip(layers) {
            area.draw(&Text::new(format!("{}: {what}", self.title), ((left + LEFT) as i32, 16), (FONT, 19)))?;
            self.draw_panel(&area.clone().shrink((left, CAPTION), panel), colour)?;
        }
        let top = (CAPTION + panel.1) as i32;
        let symbols = "▲ base station    ◆ relay    ● mobile    × interferer";
        area.draw(&Text::new(symbols, (LEFT as i32, top + 4), (FONT, 15)))?;
        draw_key(&area, ((column + LEFT + MARGIN) as i32, top))?;
        Ok(area.present()?)
    }

    fn draw_panel(&self, area: &Area, colour: Shading) -> Drawn {
        let edge = |axis: usize, count: usize| self.origin[axis] + count as f64 * self.step_m;
        let [xs, ys] = [0, 1].map(|axis| edge(axis, 0)..edge(axis, self.size()[axis]));
        let mut chart = ChartBuilder::on(area)
            .margin(MARGIN)
            .x_label_area_size(BELOW)
            .y_label_area_size(LEFT)
            .build_cartesian_2d(xs, ys)?;
        let mut mesh = chart.configure_mesh();
        mesh.disable_mesh()
            .x_labels(7)
            .y_labels(7)
            .label_style((FONT, 15))
            .x_desc("East (m)")
            .y_desc("North (m)");
        mesh.x_label_formatter(&|x| number(*x)).y_label_formatter(&|y| number(*y)).draw()?;
        for (row, squares) in self.squares.chunks(self.columns).enumerate() {
            let colours: Vec<_> = squares.iter().map(|square| square.map_or(WHITE, colour)).collect();
            let mut first = 0;
            for run in colours.chunk_by(|a, b| a == b) {
                let corners =
                    [(edge(0, first), edge(1, row)), (edge(0, first + run.len()), edge(1, row + 1))];
                chart.plotting_area().draw(&Rectangle::new(corners, run[0].filled()))?;
                first += run.len();
            }
        }
        for Mark { symbol, at, label } in &self.marks {
            let (at, area) = ((at[0], at[1]), chart.plotting_area());
            let outline = match symbol {
                Symbol::Base => vec![(0, -8), (7, 5), (-7, 5)],
                Symbol::Relay => vec![(0, -7), (7, 0), (0, 7), (-7, 0)],
                Symbol::Mobile | Symbol::Interferer => Vec::new(),
            };
            match symbol {
                Symbol::Mobile => {
                    area.draw(&Circle::new(at, 3, WHITE.filled()))?;
                    area.draw(&Circle::new(at, 2, BLACK.filled()))?;
                }
                Symbol::Interferer => area.draw(&Cross::new(at, 5, RED.stroke_width(3)))?,
                Symbol::Base | Symbol::Relay => {
                    area.draw(&(EmptyElement::at(at) + Polygon::new(outline, BLACK)))?
                }
            }
            if !label.is_empty() {
                let half = 3 * label.chars().count() as i32 + 3;
                let top = if *symbol == Symbol::Mobile { -20 } else { 8 };
                let style = TextStyle::from((FONT, 13)).pos(Pos::new(HPos::Center, VPos::Center));
                let ground = Rectangle::new([(-half, top), (half, top + 13)], WHITE.mix(0.75).filled());
                area.draw(&(EmptyElement::at(at) + ground + Text::new(label.clone(), (0, top + 7), style)))?;
            }
        }
        Ok(())
    }
}

fn draw_key(area: &Area, (left, top): (i32, i32)) -> Drawn {
    const WIDTH: i32 = 46;
    for (band, colour) in (0..).zip(SINR_COLOURS) {
        let corners = [(left + band * WIDTH, top), (left + (band + 1) * WIDTH, top + 12)];
        area.draw(&Rectangle::new(corners, rgb(colour).filled()))?;
    }
    let style = TextStyle::from((FONT, 14)).pos(Pos::new(HPos::Center, VPos::Top));
    for (band, db) in (1..).zip(SINR_EDGES_DB) {
        area.draw(&Text::new(format!("{db} dB"), (left + band * WIDTH, top + 16), style.clone()))?;
    }
    Ok(())
}

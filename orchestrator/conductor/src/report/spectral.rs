//! Spectral efficiency in the summary: a line, or for a whole grid a table with the published figures.

use dot16_report::Report;

/// The cells of seven sites with three sectors each: the smallest network that the published figures speak of.
const GRID_CELLS: usize = 21;

/// In bit/s/Hz: down for a cell and at the edge, then the same up. They are recalled, and were not read in a source.
const PUBLISHED: [(&str, [Option<f64>; 4]); 2] = [
    ("802.16e's reference", [Some(1.3), None, Some(0.65), None]),
    ("802.16m's requirement", [Some(2.6), Some(0.09), Some(1.3), Some(0.05)]),
];

/// Nothing unless the run measures after a warm-up.
pub(super) fn lines(report: &Report) -> String {
    let total = &report.total;
    let ours = [total.dl_efficiency, total.dl_edge_efficiency, total.ul_efficiency, total.ul_edge_efficiency];
    if report.warmup_s == 0.0 {
        String::new()
    } else if report.bs.iter().len() >= GRID_CELLS {
        beside_published(ours)
    } else {
        line(ours)
    }
}

fn line([down, down_edge, up, up_edge]: [Option<f64>; 4]) -> String {
    let figures =
        [("down", down, down_edge), ("up", up, up_edge)].into_iter().filter_map(|(direction, mean, edge)| {
            Some(format!("{direction} {:.3} for a cell and {:.3} at the edge", mean?, edge?))
        });
    let figures: Vec<_> = figures.collect();
    if figures.is_empty() { String::new() } else { format!("Bit/s/Hz: {}\n", figures.join("; ")) }
}

fn beside_published(ours: [Option<f64>; 4]) -> String {
    let mut rows = vec![["bit/s/Hz", "down", "its edge", "up", "its edge"].map(String::from).to_vec()];
    for (name, figures) in [("this run", ours)].into_iter().chain(PUBLISHED) {
        let figures =
            figures.map(|figure| figure.map_or_else(|| "-".to_owned(), |figure| format!("{figure:.3}")));
        rows.push([name.to_owned()].into_iter().chain(figures).collect());
    }
    let note =
        "The published figures are recalled, not read. They are for 2 antennas, and 10 full buffers a cell.";
    format!("\n{}{note}\n", super::table(&rows, |column| column > 0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_grids_figures_stand_above_the_published_ones() {
        let text = beside_published([Some(1.5), Some(0.04), Some(0.7), None]);
        let rows: Vec<_> =
            text.lines().map(|row| row.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
        assert_eq!(rows[2], "this run 1.500 0.040 0.700 -");
        assert_eq!(rows[4], "802.16m's requirement 2.600 0.090 1.300 0.050");
    }

    #[test]
    fn a_line_leaves_out_a_direction_without_traffic() {
        assert_eq!(
            line([Some(1.5), Some(0.04), Some(0.0), None]),
            "Bit/s/Hz: down 1.500 for a cell and 0.040 at the edge\n"
        );
    }
}

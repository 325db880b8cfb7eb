//! The interleavers of each block size, built on first use and shared by every node in the process.

use std::sync::OnceLock;

use crate::lanes::{BYTE_LANES, Shuffle};

/// The sizes of a block, in bytes.
pub const BLOCK_BYTES: [usize; 17] = [6, 9, 12, 18, 24, 27, 30, 36, 45, 48, 54, 60, 120, 240, 360, 480, 600];

/// For each size: P0 to P3 of the turbo interleaver, then m and J of the sub-block interleaver.
const PARAMETERS: [[usize; 6]; 17] = [
    [5, 0, 0, 0, 3, 3],
    [11, 18, 0, 18, 4, 3],
    [13, 24, 0, 24, 4, 3],
    [11, 6, 0, 6, 5, 3],
    [7, 48, 24, 72, 5, 3],
    [11, 54, 56, 2, 5, 4],
    [13, 60, 0, 60, 6, 2],
    [17, 74, 72, 2, 6, 3],
    [11, 90, 0, 90, 6, 3],
    [11, 96, 48, 144, 6, 3],
    [13, 108, 0, 108, 6, 4],
    [13, 120, 60, 180, 7, 2],
    [53, 62, 12, 2, 8, 2],
    [43, 64, 300, 824, 9, 2],
    [43, 720, 360, 540, 9, 3],
    [31, 8, 24, 16, 10, 2],
    [53, 66, 24, 2, 10, 3],
];

/// The decoder's shortest window, in couples.
const MIN_WINDOW: usize = 24;

/// Streams of a block, in the order A, B, Y1, W1, Y2, W2.
pub(crate) const STREAMS: usize = 6;

/// Where a row of one constituent decoder lies in the other's order.
#[derive(Clone, Copy)]
pub(crate) struct RowMapping {
    pub row: usize,
    /// Turns this row's lanes into that row's.
    pub lanes: Shuffle,
}

/// The tables of one block size.
///
/// The decoder cuts the block into equal windows, one to a lane, so that couple `n` is in row `n % rows` and
/// window `n / rows`. When `rows` is a multiple of 4, the turbo interleaver takes whole rows to whole rows.
pub(crate) struct Code {
    pub couples: usize,
    /// The couple that the second encoder takes at each step.
    pub interleaver: Vec<u16>,
    /// For each bit of the mother code word, its place among the streams laid end to end.
    pub in_streams: Vec<u16>,
    /// For each bit of the mother code word, its place among the decoder's rows.
    pub in_rows: Vec<u16>,
    pub rows: usize,
    pub windows: usize,
    pub to_interleaved: Vec<RowMapping>,
    pub to_natural: Vec<RowMapping>,
    /// Gives each lane the value of the window before it, round the circle.
    pub from_previous: Shuffle,
    /// Gives each lane the value of the window after it.
    pub from_next: Shuffle,
}

impl Code {
    /// Panics unless `bytes` is one of [`BLOCK_BYTES`].
    pub fn of(bytes: usize) -> &'static Self {
        static CODES: [OnceLock<Code>; 17] = [const { OnceLock::new() }; 17];
        let index = BLOCK_BYTES.binary_search(&bytes).expect("a block has one of the CTC's 17 sizes");
        CODES[index].get_or_init(|| Self::new(4 * bytes, PARAMETERS[index]))
    }

    fn new(couples: usize, [p0, p1, p2, p3, m, j]: [usize; 6]) -> Self {
        let offsets = [0, couples / 2 + p1, p2, couples / 2 + p3];
        let source = |step: usize| (p0 * step + 1 + offsets[step % 4]) % couples;
        let order = sub_block_order(couples, m, j);
        let systematic = (0..2).flat_map(|stream| order.iter().map(move |&couple| (stream, couple)));
        let parity =
            (2..4).flat_map(|stream| order.iter().flat_map(move |&n| [(stream, n), (stream + 2, n)]));
        let mother = systematic.chain(parity);

        let fits = |windows: &usize| couples.is_multiple_of(4 * windows) && couples / windows >= MIN_WINDOW;
        let windows = (1..=BYTE_LANES).rfind(fits).unwrap_or(1);
        let rows = couples / windows;
        // A lane without a window repeats another.
        let shuffle = |from: &dyn Fn(usize) -> usize| Shuffle::new(|lane| from(lane % windows));
        let natural = |row: usize, window: usize| source(window * rows + row) / rows;
        let to_natural: Vec<_> = (0..rows)
            .map(|row| RowMapping {
                row: source(row) % rows,
                lanes: shuffle(&|window| (0..windows).find(|&w| natural(row, w) == window).unwrap_or(0)),
            })
            .collect();
        let mut to_interleaved = to_natural.clone();
        for (row, mapping) in to_natural.iter().enumerate() {
            to_interleaved[mapping.row] = RowMapping { row, lanes: shuffle(&|window| natural(row, window)) };
        }
        Self {
            couples,
            interleaver: (0..couples).map(|step| source(step) as u16).collect(),
            in_streams: mother.clone().map(|(stream, n)| (stream * couples + n) as u16).collect(),
            in_rows: mother
                .map(|(stream, n)| ((n % rows * STREAMS + stream) * BYTE_LANES + n / rows) as u16)
                .collect(),
            rows,
            windows,
            to_interleaved,
            to_natural,
            from_previous: shuffle(&|window| (window + windows - 1) % windows),
            from_next: shuffle(&|window| (window + 1) % windows),
        }
    }
}

fn sub_block_order(couples: usize, m: usize, j: usize) -> Vec<usize> {
    let reversed = |value: usize| value.reverse_bits() >> (usize::BITS as usize - m);
    (0..j << m).map(|k| ((k % j) << m) + reversed(k / j)).filter(|&couple| couple < couples).collect()
}

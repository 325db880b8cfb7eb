//! Samples in and out: SigMF recordings, their decoder, and a live stream for GNU Radio.

mod analyser;
mod datatype;
mod decode;
mod neighbours;
mod parts;
mod probe;
mod reader;
mod stream;
mod writer;

pub use analyser::Analyser;
pub use decode::{DecodeArgs, decode};
pub use parts::files;
pub use probe::{Antennas, Probe, Side};
pub use reader::Reader;
pub use stream::{Stream, Tally};
pub use writer::Writer;

use dot16_dsp::Iq;

/// The extension of a recording's metadata.
pub const META: &str = "sigmf-meta";
/// The extension of its samples.
pub const DATA: &str = "sigmf-data";

/// Bytes in a sample of `cf32_le`, which is also what GNU Radio calls `gr_complex`.
const CF32_BYTES: usize = 8;

fn to_cf32(samples: &[Iq]) -> Vec<u8> {
    let words =
        samples.iter().map(|x| (u64::from(x.im.to_bits()) << 32 | u64::from(x.re.to_bits())).to_le_bytes());
    words.collect::<Vec<_>>().into_flattened()
}

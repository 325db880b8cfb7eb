//! Blocks of samples in the form that crosses the wire.

use bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{Iq, Kernel, Sample, convert};

const BYTES_PER_SAMPLE: usize = 4;

/// Why raw parts do not make a block.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum BlockError {
    /// The data does not divide into whole samples for each antenna.
    #[error("{bytes} bytes are not a whole number of samples for {antennas} antennas")]
    Length {
        /// Bytes given.
        bytes: usize,
        /// Antennas announced.
        antennas: u32,
    },
    /// The scale is negative, infinite or not a number.
    #[error("{0} is not a valid sample scale")]
    Scale(f32),
}

/// Simultaneous samples of some of a radio's antennas, as 16-bit integers with one scale factor.
///
/// The data holds one antenna after another, each as little-endian I, Q pairs.
#[derive(Debug, Clone, PartialEq)]
pub struct IqBlock {
    /// When the first sample is sent or was heard.
    pub start: Sample,
    antenna_mask: u8,
    scale: f32,
    data: Bytes,
}

impl IqBlock {
    /// Quantises `samples`, which holds an equal run for each set bit of `antenna_mask`, lowest first.
    ///
    /// A block with an infinite or undefined sample becomes silence. Panics if the mask is empty or the runs
    /// cannot be equal.
    pub fn pack(start: Sample, antenna_mask: u8, samples: &[Iq]) -> Self {
        let peak = convert::peak(Kernel::best(), bytemuck::cast_slice(samples));
        Self::pack_runs(start, antenna_mask, samples.len(), peak, |take| take(samples))
    }

    /// As [`Self::pack`], for `count` samples that `produce` hands over in runs, so that they never all exist as floats.
    ///
    /// `full_scale` is a guess at their greatest I or Q value. If it was too low, `produce` is called a second time.
    pub fn pack_runs(
        start: Sample,
        antenna_mask: u8,
        count: usize,
        full_scale: f32,
        mut produce: impl FnMut(&mut dyn FnMut(&[Iq])),
    ) -> Self {
        let (kernel, mut data) = (Kernel::best(), Vec::with_capacity(count * BYTES_PER_SAMPLE));
        let mut attempt = |full_scale: f32| {
            let (gain, mut peak) = (convert::step(full_scale).recip(), 0.0);
            data.clear();
            produce(&mut |run| {
                let (parts, done) = (bytemuck::cast_slice(run), data.len());
                data.resize(done + run.len() * BYTES_PER_SAMPLE, 0);
                let top = convert::quantise(kernel, parts, gain, &mut data[done..]);
                peak = std::cmp::max_by(peak, top, f32::total_cmp);
            });
            peak
        };
        let peak = attempt(full_scale);
        let scale = convert::step(if peak <= full_scale { full_scale } else { attempt(peak) });
        if scale == 0.0 {
            data.fill(0);
        }
        assert!(antenna_mask != 0 && count.is_multiple_of(antenna_mask.count_ones() as usize));
        assert_eq!(data.len(), count * BYTES_PER_SAMPLE, "the runs must add up to the count");
        Self::new(start, antenna_mask, scale, data)
    }

    pub(crate) fn new(start: Sample, antenna_mask: u8, scale: f32, data: Vec<u8>) -> Self {
        Self { start, antenna_mask, scale, data: data.into() }
    }

    /// Rebuilds a block from what [`Self::antenna_mask`], [`Self::scale`] and [`Self::data`] gave.
    pub fn from_parts(start: Sample, antenna_mask: u8, scale: f32, data: Bytes) -> Result<Self, BlockError> {
        let antennas = antenna_mask.count_ones();
        if antennas == 0 || !data.len().is_multiple_of(antennas as usize * BYTES_PER_SAMPLE) {
            return Err(BlockError::Length { bytes: data.len(), antennas });
        }
        if !(scale.is_finite() && scale >= 0.0) {
            return Err(BlockError::Scale(scale));
        }
        Ok(Self { start, antenna_mask, scale, data })
    }

    /// The block without its samples.
    pub fn emptied(&self) -> Self {
        Self { data: Bytes::new(), ..*self }
    }

    /// Bit `a` is set if the block holds antenna `a`.
    pub fn antenna_mask(&self) -> u8 {
        self.antenna_mask
    }

    /// The amplitude of one integer step.
    pub fn scale(&self) -> f32 {
        self.scale
    }

    /// The integer samples, at any alignment.
    pub fn data(&self) -> &Bytes {
        &self.data
    }

    /// Samples for each antenna.
    pub fn len(&self) -> usize {
        self.data.len() / BYTES_PER_SAMPLE / self.antenna_mask.count_ones() as usize
    }

    /// Whether the block holds no samples.
    pub fn is_empty(&self) -> bool {
        self.data.is_empty()
    }

    /// The instant after the last sample.
    pub fn end(&self) -> Sample {
        self.start.saturating_add(self.len() as Sample)
    }

    /// Writes what the block holds of `antenna` into `out`, whose first element is the instant `from`.
    /// Elements that the block does not cover are left as they are.
    pub fn read(&self, antenna: usize, from: Sample, out: &mut [Iq]) {
        let (first, last) = (from.max(self.start), self.end().min(from.saturating_add(out.len() as Sample)));
        if let Some(row) = self.row(antenna).filter(|_| first < last) {
            let data = &row[(first - self.start) as usize * BYTES_PER_SAMPLE..];
            let out = &mut out[(first - from) as usize..(last - from) as usize];
            convert::expand(Kernel::best(), data, self.scale, bytemuck::cast_slice_mut(out));
        }
    }

    /// A hash of everything in the block, chained to `seed`. It detects accidents, not forgeries.
    pub fn digest(&self, seed: u64) -> u64 {
        let mut lanes = [0; 128];
        convert::fold(Kernel::best(), &self.data, &mut lanes);
        let rest = &self.data[self.data.len() - self.data.len() % size_of_val(&lanes)..];
        let header = [self.start, self.end(), self.antenna_mask.into(), self.scale.to_bits().into()];
        [bytemuck::cast_slice(&header), bytemuck::cast_slice(&lanes), rest]
            .iter()
            .fold(seed, |hash, bytes| xxh3_64_with_seed(bytes, hash))
    }

    /// The bytes of `antenna`, if the block holds it.
    pub(crate) fn row(&self, antenna: usize) -> Option<&[u8]> {
        (antenna < 8 && self.antenna_mask >> antenna & 1 == 1).then(|| {
            let row = (self.antenna_mask & ((1 << antenna) - 1)).count_ones() as usize;
            let bytes = self.len() * BYTES_PER_SAMPLE;
            &self.data[row * bytes..][..bytes]
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_gives_back_each_antenna_where_it_was_sent() {
        let samples: Vec<Iq> = (0..600).map(|n| Iq::from_polar(3e-6, n as f32)).collect();
        let block = IqBlock::pack(-20, 0b101, &samples);
        let mut out = vec![Iq::ONE; 310];
        block.read(1, -25, &mut out);
        assert!(out.iter().all(|sample| *sample == Iq::ONE));
        block.read(2, -25, &mut out);
        assert!(out[..5].iter().chain(&out[305..]).all(|sample| *sample == Iq::ONE));
        assert!(out[5..].iter().zip(&samples[300..]).all(|(got, sent)| (got - sent).norm() < block.scale()));
    }

    #[test]
    fn runs_beyond_the_guessed_scale_are_packed_again() {
        let samples: Vec<Iq> = (0..600).map(|n| Iq::from_polar(n as f32, n as f32)).collect();
        let block = IqBlock::pack_runs(5, 0b11, 600, 100.0, |take| samples.chunks(77).for_each(take));
        assert_eq!(block, IqBlock::pack(5, 0b11, &samples));
    }

    #[test]
    fn what_cannot_be_scaled_becomes_silence() {
        for part in [0.0, 1e-40, f32::NAN, f32::NEG_INFINITY] {
            let block = IqBlock::pack(0, 1, &[Iq::new(0.0, part); 70]);
            assert!(block.scale() == 0.0 && block.data().iter().all(|byte| *byte == 0), "{part}");
        }
    }

    #[test]
    fn the_digest_sees_every_byte_and_the_time() {
        let digest =
            |start, data: Vec<u8>| IqBlock::from_parts(start, 1, 1.0, data.into()).unwrap().digest(0);
        let mut seen = std::collections::BTreeSet::from([digest(0, vec![0; 1100]), digest(1, vec![0; 1100])]);
        seen.extend((0..1100).map(|at| digest(0, (0..1100).map(|n| u8::from(n == at) << 7).collect())));
        assert_eq!(seen.len(), 1102);
    }
}

//! Blocks of samples in the form that crosses the wire.

use bytes::Bytes;

use crate::{Iq, Sample};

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
    /// Panics if the mask is empty or the runs cannot be equal.
    pub fn pack(start: Sample, antenna_mask: u8, samples: &[Iq]) -> Self {
        assert!(antenna_mask != 0 && samples.len().is_multiple_of(antenna_mask.count_ones() as usize));
        let parts: &[f32] = bytemuck::cast_slice(samples);
        let scale = parts.iter().fold(0f32, |peak, part| peak.max(part.abs())) / f32::from(i16::MAX);
        let data: Vec<u8> =
            parts.iter().flat_map(|part| ((part / scale).round() as i16).to_le_bytes()).collect();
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
        self.start + self.len() as Sample
    }

    /// Writes what the block holds of `antenna` into `out`, whose first element is the instant `from`.
    /// Elements that the block does not cover are left as they are.
    pub fn read(&self, antenna: usize, from: Sample, out: &mut [Iq]) {
        let (first, last) = (from.max(self.start), self.end().min(from + out.len() as Sample));
        if antenna >= 8 || self.antenna_mask >> antenna & 1 == 0 || first >= last {
            return;
        }
        let row = (self.antenna_mask & ((1 << antenna) - 1)).count_ones() as usize;
        let data = &self.data[(row * self.len() + (first - self.start) as usize) * BYTES_PER_SAMPLE..];
        let out: &mut [f32] =
            bytemuck::cast_slice_mut(&mut out[(first - from) as usize..(last - from) as usize]);
        for (part, bytes) in out.iter_mut().zip(data.as_chunks::<2>().0) {
            *part = f32::from(i16::from_le_bytes(*bytes)) * self.scale;
        }
    }
}

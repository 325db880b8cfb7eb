//! Values without their samples, and the frames that carry those.

use std::collections::VecDeque;
use std::ops::Range;

use bytes::Bytes;
use dot16_core::{Burst, Input, Mail, NodeId, Output, Window};
use dot16_dsp::{BlockError, IqBlock, Sample};
use serde::{Deserialize, Serialize};

/// Why frames are not the samples that a message describes.
#[derive(Debug, thiserror::Error)]
pub enum SampleError {
    /// There are too few.
    #[error("a message lacks a frame of samples")]
    MissingFrame,
    /// One does not match its description.
    #[error(transparent)]
    Block(#[from] BlockError),
}

/// A block without its samples, which follow as a frame.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PackedBlock {
    start: Sample,
    antenna_mask: u8,
    scale: f32,
}

/// An [`Input`] without its samples.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PackedInput {
    span: Range<Sample>,
    heard: Vec<PackedBlock>,
    mail: Vec<Mail>,
}

/// An [`Output`] without its samples.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PackedOutput {
    bursts: Vec<(f64, PackedBlock)>,
    windows: Vec<Window>,
    mail: Vec<Mail>,
    sleep_until: Option<Sample>,
}

/// What one radio heard in a round, without its samples.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PackedHeard {
    /// The radio.
    pub node: NodeId,
    /// A block for each window, which is empty unless the radio is tapped.
    pub blocks: Vec<PackedBlock>,
    /// A hash of those blocks.
    pub digest: u64,
    /// What lay between the windows, if that was asked for.
    pub gaps: Vec<PackedBlock>,
}

/// One round at a tapped radio, without its samples.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct PackedTap {
    /// The radio.
    pub node: NodeId,
    /// The round, and what was heard in it.
    pub heard: PackedInput,
    /// What was sent in it, and the windows.
    pub sent: PackedOutput,
}

/// The blocks that a node sent in a round, for a mixer; or those that it heard, from its mixer.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Parcel {
    /// The round.
    pub round: u64,
    /// The node.
    pub node: NodeId,
    /// One for each burst, or for each window.
    pub blocks: Vec<PackedBlock>,
}

impl Parcel {
    /// A parcel of `blocks`, and their samples.
    pub fn new<'a>(
        round: u64,
        node: NodeId,
        blocks: impl IntoIterator<Item = &'a IqBlock>,
    ) -> (Self, Samples) {
        let mut samples = Samples::default();
        let blocks = blocks.into_iter().map(|block| samples.pack_block(block)).collect();
        (Self { round, node, blocks }, samples)
    }
}

/// The sample frames of one message. Blocks are unpacked in the order in which they were packed.
#[derive(Debug, Default)]
pub struct Samples(pub(super) VecDeque<Bytes>);

impl Samples {
    /// Their size in all.
    pub fn bytes(&self) -> usize {
        self.0.iter().map(Bytes::len).sum()
    }

    fn pack_block(&mut self, block: &IqBlock) -> PackedBlock {
        self.0.push_back(block.data().clone());
        PackedBlock { start: block.start, antenna_mask: block.antenna_mask(), scale: block.scale() }
    }

    fn unpack_block(&mut self, block: PackedBlock) -> Result<IqBlock, SampleError> {
        let data = self.0.pop_front().ok_or(SampleError::MissingFrame)?;
        Ok(IqBlock::from_parts(block.start, block.antenna_mask, block.scale, data)?)
    }

    /// Takes some blocks' samples.
    pub fn pack_blocks(&mut self, blocks: &[IqBlock]) -> Vec<PackedBlock> {
        blocks.iter().map(|block| self.pack_block(block)).collect()
    }

    /// Gives some blocks their samples back.
    pub fn unpack_blocks(&mut self, blocks: Vec<PackedBlock>) -> Result<Vec<IqBlock>, SampleError> {
        blocks.into_iter().map(|block| self.unpack_block(block)).collect()
    }

    /// Takes an input's samples.
    pub fn pack_input(&mut self, Input { span, heard, mail }: Input) -> PackedInput {
        PackedInput { span, heard: self.pack_blocks(&heard), mail }
    }

    /// Gives an input its samples back.
    pub fn unpack_input(
        &mut self,
        PackedInput { span, heard, mail }: PackedInput,
    ) -> Result<Input, SampleError> {
        Ok(Input { span, heard: self.unpack_blocks(heard)?, mail })
    }

    /// Takes an output's samples.
    pub fn pack_output(&mut self, Output { bursts, windows, mail, sleep_until }: Output) -> PackedOutput {
        let bursts =
            bursts.iter().map(|burst| (burst.frequency_hz, self.pack_block(&burst.samples))).collect();
        PackedOutput { bursts, windows, mail, sleep_until }
    }

    /// Gives an output its samples back.
    pub fn unpack_output(&mut self, output: PackedOutput) -> Result<Output, SampleError> {
        let PackedOutput { bursts, windows, mail, sleep_until } = output;
        let bursts = bursts
            .into_iter()
            .map(|(frequency_hz, block)| Ok(Burst { frequency_hz, samples: self.unpack_block(block)? }))
            .collect::<Result<_, SampleError>>()?;
        Ok(Output { bursts, windows, mail, sleep_until })
    }
}

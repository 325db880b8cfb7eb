//! The AAS relay zone of IEEE C802.16j-08/071: its signals, its control messages and the parent's array.

mod access;
mod array;
mod codeword;
mod coding;
pub mod cqich;
mod estimate;
mod fields;
mod layout;
mod loan;
mod matrix;
mod pmap;
mod preamble;
mod tile;

pub use access::{Correction, DLA_PREAMBLE, Dla, TOKENS, Ula};
pub use array::{Weights, sharing_loss_db};
pub use codeword::{CODEWORDS, Detection, codeword, detect_codeword};
pub use coding::{ControlDecoder, Format, Iuc, encode_control};
pub use estimate::{Estimator, Signature, Sounding};
pub use fields::Payload;
pub use layout::{ACCESS_PARTITION, PARTITIONS, PREAMBLES, Pattern, Place, SLOT_TONES, Zone};
pub use loan::Loan;
pub use pmap::{Adjust, BURSTS, Control, Cvsd, FAST_POWER_STEP_DB, Pmap, UIUC_OFFSETS};
pub use tile::{Drift, Symbols, Tile};

#[cfg(test)]
mod tests;

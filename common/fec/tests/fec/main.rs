//! The coding chain against outside vectors, slow models, theory and noise.

mod awgn;
mod bursts;
mod decoders;
mod mapping;
mod vectors;

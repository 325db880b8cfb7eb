//! The medium and the clock: geometry, fading, interference and noise.

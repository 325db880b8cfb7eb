//! The scenario file: types, units and validation.

//! Link-level error curves.

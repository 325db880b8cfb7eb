//! Tests of whole networks and of the `dot16` program. They share one binary, which is linked once.

mod network;
mod runtime;
mod support;

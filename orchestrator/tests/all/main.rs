//! Tests of whole networks and of the `dot16` program. They share one binary, which is linked once.

mod cases;
mod detail;
mod fuzz;
mod map;
mod network;
mod relay;
mod released;
mod reports;
mod runtime;
mod simulation;
mod steering;
mod support;
mod sweep;
mod worlds;

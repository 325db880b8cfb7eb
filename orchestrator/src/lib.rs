//! The `dot16` program: its command line, the processes of a run, and their results.

mod cli;
mod cores;
mod failure;
mod flags;
mod local;
mod run;
mod setup;
mod terminal;

pub use cli::main;
pub use local::{Outcome, run_in_process, watch_in_process};

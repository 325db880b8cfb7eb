//! Text for the user. Neither a closed pipe nor a control character in a name does any harm.

use std::io::{self, ErrorKind, Write};

use anyhow::Context;
use dot16_node::log::printable;

use crate::failure::{Blame, Failure};

fn tamed(text: &str) -> String {
    text.lines().map(|line| printable(&line.replace('\t', " ")) + "\n").collect()
}

/// Prints lines on standard output.
pub fn print(text: &str) -> Result<(), Failure> {
    print_exactly(tamed(text).as_bytes())
}

/// Prints a file's content on standard output.
pub fn print_exactly(bytes: &[u8]) -> Result<(), Failure> {
    let mut out = io::stdout();
    match out.write_all(bytes).and_then(|()| out.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to standard output").broken(),
    }
}

/// Prints lines on standard error.
pub fn note(text: &str) {
    let _ = io::stderr().write_all(tamed(text).as_bytes());
}

/// Prints a warning on standard error.
pub fn warn(text: String) {
    note(&format!("warning: {text}"));
}

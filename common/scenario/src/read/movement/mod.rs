//! Movement files as their tools write them, known by their content.

mod movers;
mod ns2;
mod rows;
#[cfg(test)]
mod tests;
mod xml;

use std::io::BufRead;
use std::path::Path;

use self::movers::Movers;
pub(crate) use self::movers::{Movement, Mover, Wishes};
use super::stream::Input;
use crate::error::Result;

/// Lines of comment that are looked through for the first that tells the format.
const PREAMBLE_LINES: usize = 1000;

/// Reads the movers of a file.
pub(crate) fn read(path: &Path, wishes: Wishes) -> Result<Movement> {
    parse(&Input::file(path)?, wishes)
}

fn parse(input: &Input, wishes: Wishes) -> Result<Movement> {
    let mut movers = Movers::new(wishes);
    match first_byte(input)? {
        Some(b'<') => xml::read(input.open()?, &mut movers)?,
        Some(b'$') => ns2::read(input.open()?, &mut movers)?,
        _ => rows::read(input, &mut movers)?,
    }
    movers.finish(&input.name())
}

/// The first that is neither white space nor in a comment.
fn first_byte(input: &Input) -> Result<Option<u8>> {
    let mut stream = input.open()?;
    for _ in 0..PREAMBLE_LINES {
        // A whole file of XML may be one line. Whatever cannot be read is met again.
        match stream.fill_buf().ok().and_then(|piece| piece.trim_ascii_start().first().copied()) {
            Some(b'#') | None => drop(stream.next_line()?),
            first => return Ok(first),
        }
    }
    Ok(None)
}

//! `dot16 decode`.

use dot16_iq::DecodeArgs;

use crate::failure::{Blame, Failure};
use crate::terminal;

pub fn decode(args: &DecodeArgs) -> Result<(), Failure> {
    let found = dot16_iq::decode(args, std::io::stdout().lock(), terminal::warn).bad_input()?;
    if found { Ok(()) } else { Err(Failure::Check) }
}

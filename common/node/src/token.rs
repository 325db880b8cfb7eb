//! Shared secrets: the run's, which admits a process to the channel, and the API's.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use subtle::ConstantTimeEq;
use tempfile::NamedTempFile;

/// The variable that holds the run's token.
pub const RUN_VARIABLE: &str = "DOT16_TOKEN";
/// The variable that holds the API's token.
pub const API_VARIABLE: &str = "DOT16_API_TOKEN";
/// A token's file is read up to this size.
const LONGEST: u64 = 1024;

/// A secret; empty if none was given.
#[derive(Clone, Default)]
pub struct Token(String);

impl Token {
    /// A new one, of 128 random bits.
    pub fn random() -> io::Result<Self> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes).map_err(|error| io::Error::other(error.to_string()))?;
        Ok(Self(format!("{:032x}", u128::from_le_bytes(bytes))))
    }

    /// The one in `file`, or without a file the one in the environment's `variable`.
    pub fn read(file: Option<&Path>, variable: &str) -> Result<Self> {
        let Some(file) = file else {
            return Ok(Self(std::env::var(variable).unwrap_or_default().trim().into()));
        };
        let mut text = String::new();
        File::open(file)
            .and_then(|file| file.take(LONGEST).read_to_string(&mut text))
            .with_context(|| format!("cannot read the token in {}", file.display()))?;
        ensure!(!text.trim().is_empty(), "{} holds no token; delete it to have one made", file.display());
        Ok(Self(text.trim().into()))
    }

    /// As [`Self::read`], but a missing file is made. Processes that race to make it all get the winner's.
    pub fn read_or_make(file: Option<&Path>, variable: &str) -> Result<Self> {
        if let Some(file) = file.filter(|file| !file.exists()) {
            Self::make(file).with_context(|| format!("cannot make a token in {}", file.display()))?;
        }
        Self::read(file, variable)
    }

    fn make(file: &Path) -> io::Result<()> {
        // Only its owner may read a temporary file.
        let mut draft = NamedTempFile::new_in(std::path::absolute(file)?.parent().unwrap_or(file))?;
        writeln!(draft, "{}", Self::random()?.0)?;
        match draft.persist_noclobber(file) {
            Err(failure) if failure.error.kind() != ErrorKind::AlreadyExists => Err(failure.error),
            _ => Ok(()),
        }
    }

    /// Whether none was given.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Its text.
    pub fn secret(&self) -> &str {
        &self.0
    }

    /// Compares in a time that does not tell how much of `offer` is right.
    pub fn matches(&self, offer: &str) -> bool {
        self.0.as_bytes().ct_eq(offer.as_bytes()).into()
    }
}

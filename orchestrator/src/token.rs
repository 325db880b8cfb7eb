//! Shared secrets: the run's, which admits a process to the channel, and the API's.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};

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
        File::open("/dev/urandom")?.read_exact(&mut bytes)?;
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
        let draft = file.with_extension(Self::random()?.0);
        let mut writer = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&draft)?;
        let made = writeln!(writer, "{}", Self::random()?.0).and_then(|()| fs::hard_link(&draft, file));
        fs::remove_file(draft)?;
        made.or_else(|error| if error.kind() == ErrorKind::AlreadyExists { Ok(()) } else { Err(error) })
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn secret(&self) -> &str {
        &self.0
    }

    /// Compares in a time that does not tell how much of `offer` is right.
    pub fn matches(&self, offer: &str) -> bool {
        let difference = self.0.bytes().zip(offer.bytes()).fold(0, |sum, (a, b)| sum | (a ^ b));
        std::hint::black_box(difference) == 0 && self.0.len() == offer.len()
    }
}

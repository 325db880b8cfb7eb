//! Why a command fails, and the exit status that says so.

use std::io::{self, ErrorKind};
use std::process::ExitCode;

use dot16_node::socket::SocketError;

/// A command that did not succeed.
#[derive(Debug)]
pub enum Failure {
    /// The run ended, and a check does not hold. The summary has said which.
    Check,
    /// A scenario, a flag or a request is wrong.
    BadInput(anyhow::Error),
    /// The input was right, but the work could not be finished.
    Broken(anyhow::Error),
}

impl Failure {
    /// For an error of a process that joins a channel: being refused is its operator's mistake.
    pub fn of_link(error: anyhow::Error) -> Self {
        match error.downcast_ref() {
            Some(SocketError::Refused(_)) => Self::BadInput(error),
            _ => Self::Broken(error),
        }
    }

    /// What to tell the user, unless the summary has.
    pub fn cause(&self) -> Option<&anyhow::Error> {
        match self {
            Self::Check => None,
            Self::BadInput(error) | Self::Broken(error) => Some(error),
        }
    }

    pub fn exit_status(&self) -> ExitCode {
        ExitCode::from(match self {
            Self::Check => 1,
            Self::BadInput(_) => 2,
            Self::Broken(_) => 3,
        })
    }
}

/// Says whose fault an error is.
pub trait Blame<T> {
    /// The user's: exit status 2, unless the cause is a full disk.
    fn bad_input(self) -> Result<T, Failure>;
    /// Not the user's: exit status 3.
    fn broken(self) -> Result<T, Failure>;
}

impl<T, E: Into<anyhow::Error>> Blame<T> for Result<T, E> {
    fn bad_input(self) -> Result<T, Failure> {
        self.map_err(Into::into).map_err(|error| match error.downcast_ref().map(io::Error::kind) {
            Some(ErrorKind::StorageFull | ErrorKind::QuotaExceeded) => Failure::Broken(error),
            _ => Failure::BadInput(error),
        })
    }

    fn broken(self) -> Result<T, Failure> {
        self.map_err(|error| Failure::Broken(error.into()))
    }
}

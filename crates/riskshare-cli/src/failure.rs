//! Why a command gave no result, and what to do about it.

use std::io::{self, Write};

use riskshare::{Error, MissingFunction};
use riskshare_files::FileError;
use riskshare_numerics::printable;

pub(crate) type Result<T = (), E = Failure> = std::result::Result<T, E>;

pub(crate) enum Failure {
    Refused(String),
    Usage(String),
    /// Whoever read the output has stopped.
    ClosedPipe,
}

/// Prints help, or a usage error without the control characters of the arguments that it quotes.
pub(crate) fn exit_with_usage(error: &clap::Error) -> ! {
    if !error.use_stderr() {
        error.exit();
    }
    for line in error.to_string().lines() {
        let _ = writeln!(io::stderr(), "{}", printable(line));
    }
    std::process::exit(error.exit_code())
}

/// The error, with the option that gets past it.
pub(crate) fn explain(error: &Error) -> String {
    match *error {
        // No scaling gets past a bound.
        Error::OutOfReach { reason: Some(ref reason), .. }
            if ["the caps", "the floors"].iter().any(|start| reason.starts_with(start)) =>
        {
            error.to_string()
        }
        Error::OutOfReach { total, low, high, .. }
            if (if total < low { low } else { high }) == 0.0 =>
        {
            format!(
                "{error}. `--outside proportional` cannot scale the shares at an end of 0; choose another rule"
            )
        }
        Error::OutOfReach { .. } => {
            format!("{error}. Pass `--outside proportional` to scale the shares at the nearer end")
        }
        Error::Inaccurate(_) => format!("{error}. `--engine simulation` may give an estimate"),
        _ => error.to_string(),
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Refused(explain(&error))
    }
}

impl From<FileError> for Failure {
    fn from(error: FileError) -> Self {
        Self::Refused(error.to_string())
    }
}

impl From<MissingFunction> for Failure {
    fn from(error: MissingFunction) -> Self {
        Self::Refused(error.to_string())
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            _ => Self::Refused(format!("cannot write the result: {error}")),
        }
    }
}

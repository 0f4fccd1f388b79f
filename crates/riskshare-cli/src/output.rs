//! Standard output, standard error and files.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use riskshare_numerics::printable;

use crate::failure::{Failure, Result};

/// The warnings so far, which JSON repeats.
static WARNINGS: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// Takes the warnings that have gone to standard error.
pub(crate) fn warnings() -> Vec<String> {
    std::mem::take(&mut WARNINGS.lock().unwrap_or_else(PoisonError::into_inner))
}

/// One line on standard error. If that cannot be written there is nobody to tell.
pub(crate) fn say(kind: &str, message: impl Display) {
    let message = message.to_string();
    crate::progress::aside(|| _ = writeln!(io::stderr(), "{kind}: {}", printable(&message)));
    if kind == "warning" {
        WARNINGS.lock().unwrap_or_else(PoisonError::into_inner).push(message);
    }
}

impl Failure {
    /// Says why, and returns the exit status.
    pub(crate) fn report(self) -> u8 {
        let (message, status) = match self {
            Self::Refused(message) => (message, 1),
            Self::Usage(message) => (message, 2),
            Self::ClosedPipe => return 0,
        };
        say("error", message);
        status
    }
}

pub(crate) fn print(text: impl AsRef<[u8]>) -> Result {
    crate::progress::stop();
    let mut out = io::stdout().lock();
    Ok(out.write_all(text.as_ref()).and_then(|()| out.flush())?)
}

/// JSON in which no control character stands as itself.
pub(crate) fn json(value: &serde_json::Value) -> String {
    let written = serde_json::to_string(value).unwrap_or_default();
    if written.bytes().all(|byte| byte == b' ' || byte.is_ascii_graphic()) {
        return written;
    }
    let (mut text, mut buffer) = (String::new(), [0; 4]);
    for c in written.chars() {
        let plain = c.is_ascii_graphic() || printable(c.encode_utf8(&mut buffer)).chars().eq([c]);
        if plain { text.push(c) } else { text += &format!("\\u{:04x}", u32::from(c)) }
    }
    text
}

pub(crate) fn value(answer: &impl serde::Serialize) -> Result<serde_json::Value> {
    serde_json::to_value(answer)
        .map_err(|error| Failure::Refused(format!("cannot write the result: {error}")))
}

/// An answer as JSON, with its warnings.
pub(crate) fn document(mut answer: serde_json::Value) -> String {
    answer["warnings"] = warnings().into();
    json(&answer) + "\n"
}

pub(crate) fn print_json(answer: serde_json::Value) -> Result {
    print(document(answer))
}

/// Fails if writing `path` would destroy one of the `inputs`.
pub(crate) fn guard(path: &Path, inputs: &[PathBuf]) -> Result {
    Ok(riskshare_files::save::guard(path, inputs)?)
}

/// Replaces the file at `path` whole, or not at all.
pub(crate) fn replace(path: &Path, bytes: &[u8]) -> Result {
    Ok(riskshare_files::save::replace(&[(path, bytes)])?)
}

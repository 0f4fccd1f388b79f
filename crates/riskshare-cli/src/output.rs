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

pub(crate) fn print(text: impl AsRef<[u8]>) -> Result {
    crate::progress::stop();
    let mut out = io::stdout().lock();
    Ok(out.write_all(text.as_ref()).and_then(|()| out.flush())?)
}

/// JSON in which no control character stands as itself.
pub(crate) fn json(value: &serde_json::Value) -> String {
    let (mut text, mut buffer) = (String::new(), [0; 4]);
    for c in value.to_string().chars() {
        let plain = c.is_ascii_graphic() || printable(c.encode_utf8(&mut buffer)).chars().eq([c]);
        if plain { text.push(c) } else { text += &format!("\\u{:04x}", u32::from(c)) }
    }
    text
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
    let stdin =
        || Some(same_file::Handle::stdin().ok()? == same_file::Handle::from_path(path).ok()?);
    let is_input = |input: &PathBuf| same_file::is_same_file(path, input).unwrap_or(false);
    if path.is_file() && (inputs.iter().any(is_input) || stdin() == Some(true)) {
        return Err(Failure::Refused(format!(
            "{} is an input; choose another `--output`",
            path.display()
        )));
    }
    Ok(())
}

/// Replaces the file at `path` whole, or not at all.
pub(crate) fn replace(path: &Path, bytes: &[u8]) -> Result {
    let write = || -> io::Result<()> {
        // A link stays a link, and a device or a pipe stays what it is.
        let (target, old) = (path.canonicalize().unwrap_or(path.into()), path.metadata().ok());
        if old.as_ref().is_some_and(|old| !old.is_file() || old.permissions().readonly()) {
            return std::fs::OpenOptions::new().write(true).open(path).and_then(|mut file| {
                if path.is_file() {
                    Err(io::ErrorKind::PermissionDenied.into())
                } else {
                    file.write_all(bytes)
                }
            });
        }
        let folder =
            target.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        folder.metadata()?;
        let mut draft =
            tempfile::Builder::new().make_in(folder, |path| std::fs::File::create_new(path))?;
        draft.as_file_mut().write_all(bytes)?;
        old.map_or(Ok(()), |old| draft.as_file().set_permissions(old.permissions()))?;
        draft.as_file().sync_all()?;
        draft.persist(target).map(drop).map_err(|failure| failure.error)
    };
    write().map_err(|error| Failure::Refused(format!("cannot write {}: {error}", path.display())))
}

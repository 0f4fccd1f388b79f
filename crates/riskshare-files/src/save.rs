//! Writing files whole or not at all, and never over an input.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::{FileError, Result};

/// Fails if writing `path` would destroy one of the `inputs`, or standard input.
///
/// # Errors
///
/// If it would.
pub fn guard(path: &Path, inputs: &[PathBuf]) -> Result<()> {
    let stdin =
        || Some(same_file::Handle::stdin().ok()? == same_file::Handle::from_path(path).ok()?);
    let is_input = |input: &PathBuf| same_file::is_same_file(path, input).unwrap_or(false);
    if path.is_file() && (inputs.iter().any(is_input) || stdin() == Some(true)) {
        return Err(FileError::new(
            &path.display().to_string(),
            "is an input; choose another `--output`",
        ));
    }
    Ok(())
}

/// The bytes beside the file that they are for, and that file. A device or a pipe has no draft.
fn draft(path: &Path, bytes: &[u8]) -> io::Result<Option<(NamedTempFile, PathBuf)>> {
    // A link stays a link.
    let (target, old) = (path.canonicalize().unwrap_or(path.into()), path.metadata().ok());
    match &old {
        Some(old) if old.is_dir() => return Err(io::ErrorKind::IsADirectory.into()),
        Some(old) if !old.is_file() => return Ok(None),
        Some(old) if old.permissions().readonly() => {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        _ => {}
    }
    let folder =
        target.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    folder.metadata()?;
    let mut draft =
        tempfile::Builder::new().make_in(folder, |path| std::fs::File::create_new(path))?;
    draft.as_file_mut().write_all(bytes)?;
    old.map_or(Ok(()), |old| draft.as_file().set_permissions(old.permissions()))?;
    draft.as_file().sync_all()?;
    Ok(Some((draft, target)))
}

/// Replaces some files, once all of them are written out beside their places.
///
/// # Errors
///
/// If one cannot be written.
pub fn replace(files: &[(&Path, &[u8])]) -> Result<()> {
    let failed = |path: &Path, error: io::Error| {
        FileError::new(&path.display().to_string(), format_args!("cannot write it: {error}"))
    };
    let drafts =
        files.iter().map(|&(path, bytes)| draft(path, bytes).map_err(|error| failed(path, error)));
    for (draft, &(path, bytes)) in drafts.collect::<Result<Vec<_>>>()?.into_iter().zip(files) {
        let written = match draft {
            Some((draft, target)) => {
                draft.persist(target).map(drop).map_err(|failure| failure.error)
            }
            None => std::fs::OpenOptions::new()
                .write(true)
                .open(path)
                .and_then(|mut file| file.write_all(bytes)),
        };
        written.map_err(|error| failed(path, error))?;
    }
    Ok(())
}

/// A file name for each member's statement. Its number keeps names apart that a file system would
/// not, and only letters and digits of the name remain.
pub fn statement_files(names: &[String]) -> Vec<String> {
    let width = names.len().to_string().len();
    let file = |(name, number): (&String, usize)| {
        let words: Vec<&str> =
            name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
        format!("{number:0width$}-{}.html", words.join("-").chars().take(50).collect::<String>())
    };
    names.iter().zip(1..).map(file).collect()
}

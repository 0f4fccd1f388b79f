//! Errors that say where.

use std::fmt::{self, Display};

pub(crate) type Result<T, E = FileError> = std::result::Result<T, E>;

/// Why a file was refused, and where in it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct FileError {
    file: String,
    line: Option<usize>,
    /// A column or a key.
    place: Option<String>,
    problem: String,
}

impl FileError {
    pub(crate) fn new(file: &str, problem: impl Display) -> Self {
        Self { file: file.into(), line: None, place: None, problem: problem.to_string() }
    }

    pub(crate) fn on_line(self, line: usize) -> Self {
        Self { line: Some(line), ..self }
    }

    pub(crate) fn at(self, place: impl Display) -> Self {
        Self { place: Some(place.to_string()), ..self }
    }

    /// The same, saying whose the place is.
    pub(crate) fn of(self, owner: impl Display) -> Self {
        let place =
            self.place.as_ref().map_or(owner.to_string(), |place| format!("{place} of {owner}"));
        self.at(place)
    }

    /// Another problem in the same place.
    pub(crate) fn saying(&self, problem: impl Display) -> Self {
        Self { problem: problem.to_string(), ..self.clone() }
    }

    /// The line, or the row of a workbook, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

impl Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file)?;
        self.line.map_or(Ok(()), |line| write!(f, ", line {line}"))?;
        self.place.as_ref().map_or(Ok(()), |place| write!(f, ", {place}"))?;
        write!(f, ": {}", self.problem)
    }
}

/// A user's text in backticks, cut short if it is long.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((cut, _)) => format!("`{}...`", &text[..cut]),
        None => format!("`{text}`"),
    }
}

/// The first few of `items`, and how many more there are.
pub(crate) fn listed(items: impl ExactSizeIterator<Item = String>) -> String {
    const MOST: usize = 12;
    let more = items.len().saturating_sub(MOST);
    let list = items.take(MOST).collect::<Vec<_>>().join(", ");
    if more > 0 { format!("{list} and {more} more") } else { list }
}

/// What starts a note that is a warning.
pub(crate) const WARNING: &str = "warning: ";

pub(crate) fn warn(notes: &mut Vec<String>, file: &str, message: impl Display) {
    notes.push(format!("{WARNING}{file}: {message}"));
}

/// Warns that `flags` do nothing, and says why.
pub(crate) fn unused<'a>(
    notes: &mut Vec<String>,
    file: &str,
    flags: impl IntoIterator<Item = &'a str>,
    why: &str,
) {
    flags
        .into_iter()
        .for_each(|flag| warn(notes, file, format_args!("{flag} has no effect, since {why}")));
}

//! The one reader of tables: delimited text, a workbook or Parquet, with a header and rows.

mod amount;
mod body;
mod cells;
mod decimal;
mod keys;
mod layout;
mod number;
mod open;
mod reshape;
mod split;

use std::io::Read;

use riskshare::Error;
use riskshare_distributions::limits::{self, Limit};
use unicode_normalization::UnicodeNormalization;

pub(crate) use self::cells::{Cells, Request};
pub(crate) use self::keys::{Coder, Keys};
use self::layout::Row;
pub(crate) use self::number::{Kind, both, kind, rewrite};
pub(crate) use self::reshape::Area;
pub(crate) use self::split::NATIVE;
use self::split::whole_lines;
use crate::Options;
use crate::error::{FileError, Result, quoted};
use crate::input::unreadable;

/// How much text is read, and shared among the threads, at a time.
const BLOCK: usize = 4 << 20;
const COLUMNS: Limit = Limit::new("columns", limits::MEMBERS.most());
const ROW_BYTES: Limit = Limit::new("bytes in a row", 64_000_000);

/// A name without regard to case, to how its accents are encoded, or to the kind and amount of space.
pub(crate) fn folded(name: &str) -> String {
    if name.bytes().all(|byte| byte.is_ascii_graphic()) {
        return name.to_ascii_lowercase();
    }
    name.split(split::is_space)
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join(" ")
        .to_lowercase()
        .nfc()
        .collect()
}

pub(crate) fn same_name(a: &str, b: &str) -> bool {
    if a.is_ascii() && b.is_ascii() && !a.contains(' ') {
        a.eq_ignore_ascii_case(b.trim())
    } else {
        folded(a) == folded(b)
    }
}

/// Whose table it is, which decides the options that a message may suggest.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Pool,
    /// Totals or realised losses. Its header is optional.
    List,
}

/// A table whose header has been found.
pub(crate) struct Table {
    pub(crate) name: String,
    /// The columns' names, empty where there is none.
    pub(crate) header: Vec<String>,
    pub(crate) header_line: usize,
    /// The columns that the file's writer says are an index, and those of 32-bit floats.
    pub(crate) indexes: Vec<usize>,
    pub(crate) singles: Vec<usize>,
    role: Role,
    is_workbook: bool,
    /// The first rows below the header.
    sample: Vec<Row>,
    delimiter: u8,
    reader: Option<Box<dyn Read + Send>>,
    /// Text not yet parsed, and how many lines came before it.
    pending: Vec<u8>,
    lines: usize,
    /// A Parquet file, whose columns of numbers can be read without the text that stands for it.
    #[cfg(feature = "parquet")]
    columnar: Option<crate::columnar::Columnar>,
}

impl Table {
    fn read_block(&mut self) -> Result<()> {
        read_more(&self.name, &mut self.reader, BLOCK.max(self.pending.len()), &mut self.pending)
    }

    /// The pending text that can be parsed now.
    fn ready(&self) -> &[u8] {
        &self.pending
            [..if self.reader.is_some() { whole_lines(&self.pending) } else { self.pending.len() }]
    }

    fn find_header(
        &mut self,
        first: usize,
        options: &Options,
        notes: &mut Vec<String>,
    ) -> Result<()> {
        let (delimiter, first_row) = (
            self.delimiter,
            memchr::memchr2(b'\n', b'\r', &self.pending).unwrap_or(self.pending.len()),
        );
        let mut rows =
            layout::sample(self.ready(), delimiter, options.header.unwrap_or(0).max(first));
        let unclosed = "has a quotation mark that is never closed";
        let Some(top) = rows.first() else {
            return Err(self.error(if self.pending.contains(&b'"') {
                unclosed
            } else {
                "is empty: it has no rows"
            }));
        };
        let found = match options.header {
            Some(0) => None,
            Some(line) if top.line == line => Some(0),
            Some(line) => {
                return Err(self.error("is empty, so it cannot be the header").on_line(line));
            }
            None => layout::header(&rows),
        };
        let first_number = rows.iter().position(|row| {
            row.kinds.iter().any(|kind| matches!(kind, Kind::Number | Kind::Broken))
        });
        let titles = found.or(first_number.filter(|_| options.header.is_none())).unwrap_or(0);
        if found.is_none() && options.header.is_none() && self.role == Role::Pool {
            let problem = "has numbers where the members' names should be; add a header row, or pass --header with \
                           the line of the names (0 if there are none). If the members are in rows, pass --transpose";
            return Err(self.error(problem).on_line(rows[titles].line));
        }
        if titles > 0 {
            let title =
                quoted(rows[0].cells.iter().find(|cell| !cell.is_empty()).map_or("", |cell| cell));
            let start = if found.is_some() { "the header" } else { "the first row" };
            notes.push(format!(
                "{}: {start} is on line {}; the lines above it, from {title}, are left out",
                self.name, rows[titles].line
            ));
        }
        let above: Vec<Row> = rows.drain(..titles + usize::from(found.is_some())).collect();
        let width = rows
            .iter()
            .take(if found.is_some() { 0 } else { rows.len() })
            .map(Row::width)
            .max()
            .unwrap_or(0);
        self.header = (1..=width).map(|i| format!("m{i}")).collect();
        let sep_line = (first > 1)
            .then(|| layout::sample(&self.pending[..(first_row + 2).min(self.pending.len())], 0, 1))
            .and_then(|mut rows| rows.pop());
        let (mut bytes, mut lines) =
            above.last().or(sep_line.as_ref()).map_or((0, 0), |row| row.end);
        if let Some(row) = above.last().filter(|_| found.is_some()) {
            self.header_line = row.line;
            if self.starts_with_rule(&rows, options)? {
                (bytes, lines) = rows.remove(0).end;
            }
            let index = layout::index_names(&above, &rows).map(<[String]>::to_vec);
            let is_skipped =
                |row: &Row| options.skip_rows.iter().any(|own| own.trim() == row.line.to_string());
            if index.is_some() && !is_skipped(&rows[0]) {
                (bytes, lines) = rows.remove(0).end;
            }
            self.header = names(row, &rows);
            index.iter().for_each(|index| layout::stack(&above, index, &mut self.header));
        }
        self.pending.drain(..bytes);
        (self.lines, self.sample) = (lines, rows);
        COLUMNS.check(self.header.len()).map(drop).map_err(|error| self.error(error))
    }

    /// Whether the first row only underlines the header. A lone dash is also an accountant's 0.
    fn starts_with_rule(&self, rows: &[Row], options: &Options) -> Result<bool> {
        let is_dash =
            |cell: &String| !cell.is_empty() && cell.chars().all(|c| "-−–—=_:+".contains(c));
        let Some(first) = rows
            .first()
            .filter(|row| row.cells.iter().all(|cell| cell.is_empty() || is_dash(cell)))
        else {
            return Ok(false);
        };
        if options.skip_rows.iter().any(|row| row.trim() == first.line.to_string()) {
            return Ok(false);
        }
        if first
            .cells
            .iter()
            .zip(&first.kinds)
            .any(|(cell, kind)| is_dash(cell) && *kind != Kind::Number)
        {
            return Ok(true);
        }
        if options.all_rows
            || self.role == Role::List
            || rows[1..].iter().any(|row| row.cells.iter().any(is_dash))
        {
            return Ok(false);
        }
        let problem = format!(
            "the row has only dashes, which may underline the header or mean 0; leave it out with --skip-row {}, or pass --all-rows if it is a scenario",
            first.line
        );
        Err(self.error(problem).on_line(first.line))
    }

    pub(crate) fn has_no_rows(&self) -> bool {
        self.sample.is_empty() && self.reader.is_none()
    }

    /// Whether there are rows below those that the columns were judged by.
    pub(crate) fn is_longer_than_seen(&self) -> bool {
        let rest = self.sample.last().map_or(0, |row| row.line.saturating_sub(self.lines));
        self.reader.is_some()
            || self.pending.trim_ascii_end().split(|&byte| byte == b'\n').nth(rest).is_some()
    }

    /// The whole numbers among a column's first cells, if all its numbers are whole.
    pub(crate) fn whole_numbers(&self, column: usize) -> Option<Vec<f64>> {
        let cells = self
            .sample
            .iter()
            .filter(|row| row.kind(column) == Kind::Number)
            .map(|row| &row.cells[column]);
        cells
            .map(|cell| {
                both(cell, &mut String::new())
                    .into_iter()
                    .flatten()
                    .find(|number| number.fract() == 0.0)
            })
            .collect()
    }

    /// The first cell of the column with this name.
    pub(crate) fn first_under(&self, name: &str) -> Option<&str> {
        let column = self.header.iter().position(|known| same_name(known, name))?;
        Some(self.sample.first()?.cells.get(column)?)
    }

    /// Whether a column's first cells are percentages, but for zeros.
    pub(crate) fn is_percent(&self, column: usize) -> bool {
        let cells = || {
            self.sample
                .iter()
                .filter(|row| row.kind(column) == Kind::Number)
                .map(|row| &row.cells[column])
        };
        let percents = cells().filter(|cell| cell.ends_with('%')).count();
        self.role == Role::Pool
            && percents > 0
            && percents
                > cells()
                    .filter(|cell| {
                        !cell.ends_with('%') && both(cell, &mut String::new()) != [Some(0.0); 2]
                    })
                    .count()
    }

    pub(crate) fn error(&self, problem: impl std::fmt::Display) -> FileError {
        FileError::new(&self.name, problem)
    }

    /// A column by its name, or its number if it has none.
    pub(crate) fn label(&self, column: usize) -> String {
        match self.header.get(column).filter(|name| !name.is_empty() && self.header_line > 0) {
            Some(name) => format!("column {}", quoted(name)),
            None => format!("column {}", column + 1),
        }
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.header.iter().any(|known| same_name(known, name))
    }

    /// The columns with these names.
    pub(crate) fn columns(
        &self,
        names: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Vec<usize>> {
        let mut places = std::collections::HashMap::<String, Vec<usize>>::new();
        self.header
            .iter()
            .enumerate()
            .for_each(|(column, name)| places.entry(folded(name)).or_default().push(column));
        let find = |name: &str| match places.get(&folded(name)).map(Vec::as_slice) {
            Some(&[column]) => Ok(column),
            Some(&[first, second, ..]) => Err(self.repeated(first, second)),
            _ => Err(self.error(riskshare_distributions::require::unknown(
                "column",
                name.trim(),
                self.header.iter().filter(|name| !name.is_empty()),
            ))),
        };
        names.into_iter().map(|name| find(name.as_ref())).collect()
    }

    /// The column with this name, or else those whose names it lists between commas.
    pub(crate) fn listed_columns(&self, names: &str) -> Result<Vec<usize>> {
        if self.has(names) { self.columns([names]) } else { self.columns(names.split(',')) }
    }

    /// A column's first cells.
    pub(crate) fn first_cells(&self, column: usize) -> impl Iterator<Item = &str> {
        self.sample.iter().filter_map(move |row| row.cells.get(column)).map(String::as_str)
    }

    pub(crate) fn column(&self, name: &str) -> Result<usize> {
        Ok(self.columns([name])?[0])
    }

    fn repeated(&self, first: usize, second: usize) -> FileError {
        let problem = format!(
            "the name {} is repeated from column {}; give each column its own",
            quoted(&self.header[second]),
            first + 1
        );
        self.error(problem).on_line(self.header_line).at(format_args!("column {}", second + 1))
    }

    /// Fails if two columns have the same name.
    pub(crate) fn require_distinct_names(&self) -> Result<()> {
        self.columns(self.header.iter().filter(|name| !name.is_empty())).map(drop)
    }

    /// What a column's first cells are, by the most of them.
    pub(crate) fn kind(&self, column: usize) -> Kind {
        let count = |kind: Kind| self.sample.iter().filter(|row| row.kind(column) == kind).count();
        match [Kind::Number, Kind::Broken, Kind::Text].map(count) {
            [0, 0, 0] => Kind::Blank,
            [0, broken, text] if text >= broken => Kind::Text,
            [numbers, _, text] if text >= 10 * numbers.max(1) => Kind::Text,
            _ => Kind::Number,
        }
    }
}

/// Appends up to `size` bytes to `text`, and drops the reader at its end.
fn read_more(
    name: &str,
    source: &mut Option<Box<dyn Read + Send>>,
    size: usize,
    text: &mut Vec<u8>,
) -> Result<()> {
    let Some(reader) = source else { return Ok(()) };
    text.try_reserve(size).map_err(|_| FileError::new(name, Error::OutOfMemory { bytes: size }))?;
    if reader.take(size as u64).read_to_end(text).map_err(|error| unreadable(name, &error))? < size
    {
        *source = None;
    }
    Ok(())
}

/// The names in a header row, with an empty one for each further column that rows fill.
fn names(header: &Row, rows: &[Row]) -> Vec<String> {
    let tidy = |name: &String| {
        name.trim_start_matches(char::from(NATIVE))
            .split(['\n', '\r'])
            .map(str::trim)
            .filter(|part| !part.is_empty())
            .collect::<Vec<_>>()
            .join(" ")
    };
    let mut names: Vec<String> = header.cells.iter().map(tidy).collect();
    // numpy writes its header as a comment.
    if let Some(name) = names[0].strip_prefix("# ").filter(|name| !name.starts_with("of ")) {
        names[0] = name.trim().into();
    }
    // R leaves out the header of its row names.
    let numbered = |(row, number): (&Row, u32)| {
        row.kind(0) == Kind::Text || row.cells[0] == number.to_string()
    };
    if !rows.is_empty()
        && rows.iter().all(|row| row.width() == names.len() + 1)
        && rows.iter().zip(1..).all(numbered)
    {
        names.insert(0, String::new());
    }
    while names.last().is_some_and(String::is_empty)
        && rows.iter().all(|row| row.width() < names.len())
    {
        names.pop();
    }
    names
}

//! Parquet files.
//!
//! One can be read as text like any table. Columns of numbers and of keys are also read directly,
//! which is many times faster.

mod column;
mod form;
mod meaning;
mod parts;
mod source;
mod write;

use std::io::{self, Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parquet::file::reader::FileReader;
use rayon::prelude::*;
use riskshare_distributions::limits::{self, Limit};

use self::column::Column;
use self::form::{Form, Value};
use self::parts::{Part, Place};
pub use self::write::write_parquet;
use crate::error::FileError;
use crate::input::Opened;
use crate::table::{Coder, Keys, NATIVE};

const BYTES: Limit = Limit::new("bytes in a Parquet file, packed or unpacked", 8_000_000_000);

/// What is wrong, perhaps at a row and a column.
pub(crate) enum Fault {
    Null(usize, usize),
    NotFinite(usize, usize, f64),
    Other(String),
}

fn damaged(problem: impl std::fmt::Display) -> String {
    format!("cannot be read as Parquet: {problem}")
}

/// The result of `work`, unless the decoder panics on what it is given.
fn guarded<T>(work: impl FnOnce() -> Result<T, Fault>) -> Result<T, Fault> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(Fault::Other(damaged("it is damaged"))))
}

/// A row group of one of the files.
struct Group {
    part: Arc<Part>,
    index: usize,
    rows: usize,
}

#[derive(Clone)]
pub(crate) struct Columnar {
    groups: Arc<[Group]>,
    names: Vec<String>,
    /// Whether each column holds numbers in every file.
    are_numbers: Vec<bool>,
    rows: usize,
    first: Arc<Part>,
}

impl Columnar {
    pub(crate) fn open(file: Opened, notes: &mut Vec<String>) -> Result<Self, FileError> {
        let name = file.name.clone();
        let parts: Vec<Arc<Part>> = parts::open(file)?.into_iter().map(Arc::new).collect();
        let size = |count: i64| usize::try_from(count).unwrap_or(usize::MAX);
        let (mut groups, mut largest, first) = (Vec::new(), 0, parts[0].clone());
        for part in &parts {
            for (index, group) in part.file.metadata().row_groups().iter().enumerate() {
                groups.push(Group { part: part.clone(), index, rows: size(group.num_rows()) });
                let sizes = group.columns().iter().map(|chunk| size(chunk.uncompressed_size()));
                largest = sizes.fold(largest, usize::max);
            }
        }
        let rows = groups.iter().map(|group| group.rows).fold(0, usize::saturating_add);
        (limits::MEMBERS.check(first.columns.len()))
            .and_then(|columns| limits::CELLS.check(rows.saturating_mul(columns.max(1))))
            .and_then(|_| limits::ensure_memory(largest / 2 + 2 * rows))
            .map_err(|error| FileError::new(&name, error))?;
        if rows == 0 || first.columns.is_empty() {
            let why =
                if rows == 0 { "is empty: it has no rows" } else { "has only nested columns" };
            return Err(FileError::new(&name, why));
        }
        notes.extend(first.nested.iter().map(|own| format!("{name}: left out {own} (nested)")));
        let is_number = |column: usize| {
            let is = |place: &Place| matches!(place, Place::Stored(_, form) if form.is_number());
            parts.iter().all(|part| is(&part.columns[column].1))
        };
        let names: Vec<String> = first.columns.iter().map(|column| column.0.clone()).collect();
        let are_numbers = (0..names.len()).map(is_number).collect();
        Ok(Self { groups: groups.into(), names, are_numbers, rows, first })
    }

    /// Whether its writer says that a column is an index.
    pub(crate) fn is_index(&self, column: usize) -> bool {
        self.names.get(column).is_some_and(|name| self.first.indexes.contains(name))
    }

    /// Whether a column is only the name of a folder.
    pub(crate) fn is_folder(&self, column: usize) -> bool {
        matches!(self.first.columns.get(column), Some((_, Place::Folder(_))))
    }

    /// Whether a column has floats of 32 bits, whose last digits as doubles are noise.
    pub(crate) fn is_single(&self, column: usize) -> bool {
        matches!(self.first.columns.get(column), Some((_, Place::Stored(_, Form::Single))))
    }

    pub(crate) fn width(&self) -> usize {
        self.names.len()
    }

    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    pub(crate) fn are_numbers(&self, columns: &[usize]) -> bool {
        !columns.is_empty()
            && columns.iter().all(|&column| self.are_numbers.get(column) == Some(&true))
    }

    fn column(&self, column: usize) -> Column {
        Column::new(self.groups.clone(), column)
    }

    /// Some columns of numbers, row after row. A null is `blank`, if that is allowed.
    pub(crate) fn numbers(&self, columns: &[usize], blank: Option<f64>) -> Result<Vec<f64>, Fault> {
        let width = columns.len();
        let mut numbers =
            limits::zeros(self.rows * width).map_err(|error| Fault::Other(error.to_string()))?;
        let (mut rest, mut groups, mut first) = (&mut numbers[..], Vec::new(), 0);
        for (group, rows) in self.groups.iter().map(|group| group.rows).enumerate() {
            groups.push((group, first, rest.split_off_mut(..rows * width).unwrap_or_default()));
            first += rows;
        }
        let fill = |(group, first, cells): (usize, usize, &mut [f64])| {
            let mut readers: Vec<Column> =
                columns.iter().map(|&column| self.column(column).starting_at(group)).collect();
            // A few rows at a time, so that they stay in the cache from one column to the next.
            let (batch, mut values) = ((16_384 / width).max(64), Vec::new());
            for (row, cells) in (first..).step_by(batch).zip(cells.chunks_mut(batch * width)) {
                for (place, reader) in readers.iter_mut().enumerate() {
                    reader.read_numbers(row..row + cells.len() / width, blank, &mut values)?;
                    let rows = cells.chunks_exact_mut(width);
                    rows.zip(&values).for_each(|(row, &value)| row[place] = value);
                }
            }
            Ok(())
        };
        groups
            .into_par_iter()
            .map(|group| guarded(|| fill(group)))
            .collect::<Vec<_>>()
            .into_iter()
            .collect::<Result<(), _>>()?;
        Ok(numbers)
    }

    pub(crate) fn keys(&self, column: usize) -> Result<Keys, Fault> {
        let label = |value: Value| value.text().trim().to_owned();
        guarded(|| {
            let is_whole = |group: &Group| {
                matches!(group.part.columns[column].1, Place::Stored(_, Form::Whole | Form::Date))
            };
            if !self.groups.iter().all(is_whole) {
                let mut coder = Coder::<Vec<u8>>::new(self.rows);
                self.column(column).read(self.rows, |value| {
                    match value {
                        Value::Text(bytes) => coder.push(bytes.trim_ascii(), || label(value)),
                        _ => coder.push(value.text().as_bytes(), || label(value)),
                    }
                    Ok(())
                })?;
                return Ok(coder.keys);
            }
            let mut coder = Coder::<Option<i128>>::new(self.rows);
            self.column(column).read(self.rows, |value| {
                coder.push(&value.bits(), || label(value));
                Ok(())
            })?;
            Ok(coder.keys)
        })
    }

    /// About the most bytes that the [`text`](Self::text) of some `rows` takes, if all are numbers.
    pub(crate) fn size_of_text(&self, rows: usize) -> Option<usize> {
        let header: usize = self.names.iter().map(|name| 2 * name.len() + 3).sum();
        self.are_numbers.iter().all(|&is| is).then(|| header + 64 * rows * self.names.len())
    }

    /// The table as tab-separated text, with its names on the first line.
    pub(crate) fn text(&self, name: &str) -> impl Read + Send + use<> {
        let mut header = Vec::new();
        for name in &self.names {
            write_cell(&mut header, Value::Text(name.as_bytes()));
            header.push(b'\t');
        }
        header.pop();
        header.push(b'\n');
        Text {
            name: name.into(),
            columns: (0..self.names.len()).map(|column| self.column(column)).collect(),
            left: self.rows,
            ready: io::Cursor::new(header),
        }
    }
}

fn write_cell(out: &mut Vec<u8>, value: Value) {
    let _ = match value {
        Value::Null => Ok(()),
        Value::Number(number) if !number.is_finite() => write!(out, "{number}"),
        Value::Number(_) | Value::Whole(_) | Value::Decimal(..) => {
            write!(out, "{}{}", char::from(NATIVE), value.text())
        }
        _ => write!(
            out,
            "\"{}\"",
            value.text().replace(['\n', '\r', char::from(NATIVE)], " ").replace('"', "\"\"")
        ),
    };
}

struct Text {
    name: String,
    columns: Vec<Column>,
    left: usize,
    ready: io::Cursor<Vec<u8>>,
}

impl Text {
    fn next_rows(&mut self) -> Result<Vec<u8>, Fault> {
        let count = self.left.min((16_384 / self.columns.len()).max(4));
        // Each column's cells, one after another, and where each begins.
        let cells = |column: &mut Column| {
            let (mut text, mut starts) = (Vec::new(), vec![0]);
            column.read(count, |value| {
                if let Value::Text(bytes) = value {
                    limits::ensure_memory(bytes.len() * count / 2)
                        .map_err(|error| Fault::Other(error.to_string()))?;
                }
                write_cell(&mut text, value);
                text.push(b'\t');
                starts.push(text.len());
                Ok(())
            })?;
            Ok((text, starts))
        };
        let columns: Vec<_> = self.columns.par_iter_mut().map(cells).collect();
        let columns: Vec<_> = columns.into_iter().collect::<Result<_, _>>()?;
        self.left -= count;
        let mut rows = Vec::new();
        for k in 0..count {
            let start = rows.len();
            columns
                .iter()
                .for_each(|(text, starts)| rows.extend_from_slice(&text[starts[k]..starts[k + 1]]));
            rows.pop();
            // The reader of text would pass over a row of nulls as an empty line.
            if rows[start..].iter().all(|&byte| byte == b'\t') {
                rows.splice(start..start, *b"null");
            }
            rows.push(b'\n');
        }
        Ok(rows)
    }
}

impl Read for Text {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.ready.position() == self.ready.get_ref().len() as u64 && self.left > 0 {
            let rows = guarded(|| self.next_rows()).map_err(|fault| {
                let problem = match fault {
                    Fault::Other(problem) => problem,
                    _ => damaged("it is damaged"),
                };
                io::Error::other(FileError::new(&self.name, problem))
            });
            self.ready = io::Cursor::new(rows?);
        }
        self.ready.read(buffer)
    }
}

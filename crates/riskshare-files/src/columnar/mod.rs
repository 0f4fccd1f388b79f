//! Parquet files.
//!
//! One can be read as text like any table. Columns of numbers and of keys are also read directly,
//! which is many times faster.

mod column;
mod source;
mod write;

use std::io::{self, Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parquet::file::reader::{FileReader, SerializedFileReader};
use rayon::prelude::*;
use riskshare_distributions::limits::{self, Limit};

use self::column::{Column, Form, Value};
use self::source::Source;
pub use self::write::write_parquet;
use crate::error::{FileError, quoted};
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

#[derive(Clone)]
pub(crate) struct Columnar {
    file: Arc<SerializedFileReader<Source>>,
    names: Vec<String>,
    forms: Vec<Form>,
    rows: usize,
}

impl Columnar {
    pub(crate) fn open(file: Opened) -> Result<Self, FileError> {
        let name = file.name.clone();
        let source = Source::new(file)?;
        let opened =
            catch_unwind(|| Self::new(source)).unwrap_or_else(|_| Err(damaged("it is damaged")));
        opened.map_err(|problem| FileError::new(&name, problem))
    }

    fn new(source: Source) -> Result<Self, String> {
        let file = SerializedFileReader::new(source)
            .map_err(|error| damaged(format_args!("it is damaged or cut short ({error})")))?;
        let (groups, schema) =
            (file.metadata().row_groups(), file.metadata().file_metadata().schema_descr());
        if let Some(nested) = schema
            .columns()
            .iter()
            .find(|column| column.max_rep_level() > 0 || column.path().parts().len() > 1)
        {
            return Err(format!(
                "has the nested column {}; a table needs one value in each cell",
                quoted(&nested.path().string())
            ));
        }
        let size = |count: i64| usize::try_from(count).unwrap_or(usize::MAX);
        let rows = groups.iter().map(|group| size(group.num_rows())).fold(0, usize::saturating_add);
        let chunks = || {
            groups
                .iter()
                .flat_map(|group| group.columns())
                .map(|chunk| size(chunk.uncompressed_size()))
        };
        let fits = limits::MEMBERS
            .check(schema.num_columns())
            .and_then(|columns| limits::CELLS.check(rows.saturating_mul(columns.max(1))));
        let fits = fits.and_then(|_| BYTES.check(chunks().fold(0, usize::saturating_add)));
        fits.and_then(|_| limits::ensure_memory(chunks().max().unwrap_or(0) / 2 + 2 * rows))
            .map_err(|error| error.to_string())?;
        if rows == 0 || schema.num_columns() == 0 {
            return Err("is empty: it has no rows".into());
        }
        let (names, forms) = schema
            .columns()
            .iter()
            .map(|column| (column.name().to_owned(), Form::of(column)))
            .unzip();
        Ok(Self { file: Arc::new(file), names, forms, rows })
    }

    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    pub(crate) fn are_numbers(&self, columns: &[usize]) -> bool {
        !columns.is_empty()
            && columns
                .iter()
                .all(|&column| self.forms.get(column).is_some_and(|form| form.is_number()))
    }

    fn column(&self, column: usize) -> Column {
        Column::new(self.file.clone(), column, self.forms[column])
    }

    /// Some columns of numbers, row after row. A null is `blank`, if that is allowed.
    pub(crate) fn numbers(&self, columns: &[usize], blank: Option<f64>) -> Result<Vec<f64>, Fault> {
        let width = columns.len();
        let mut numbers =
            limits::zeros(self.rows * width).map_err(|error| Fault::Other(error.to_string()))?;
        let (mut rest, mut groups, mut first) = (&mut numbers[..], Vec::new(), 0);
        for (group, rows) in self
            .file
            .metadata()
            .row_groups()
            .iter()
            .map(|group| group.num_rows() as usize)
            .enumerate()
        {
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
            if self.forms[column] == Form::Text {
                let mut coder = Coder::<Vec<u8>>::new(self.rows);
                self.column(column).read(self.rows, |value| {
                    coder.push(
                        if let Value::Text(bytes) = value { bytes.trim_ascii() } else { &[][..] },
                        || label(value),
                    );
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
        self.forms
            .iter()
            .all(|form| form.is_number())
            .then(|| header + 64 * rows * self.forms.len())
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
        Value::Number(_) | Value::Whole(_) => write!(out, "{}{}", char::from(NATIVE), value.text()),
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

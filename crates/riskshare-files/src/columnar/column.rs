//! The values of one column of a Parquet file, across its row groups.

use std::ops::Range;
use std::sync::Arc;

use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{AsBytes, DataType, DoubleType};
use parquet::file::reader::FileReader;

use super::form::{Form, Value};
use super::parts::Place;
use super::{Fault, Group, damaged};

pub(super) struct Column {
    groups: Arc<[Group]>,
    index: usize,
    next_group: usize,
    /// The cells of a row group, and how many of them are left.
    cells: Option<(Cells, usize)>,
}

enum Cells {
    Stored(Box<ColumnReader>, Form),
    /// All are the name of a folder.
    Folder(Option<String>),
}

/// Adds the values of `count` cells to `values`, and returns which cells have one unless all do.
fn decode<T: DataType>(
    reader: &mut ColumnReaderImpl<T>,
    count: usize,
    values: &mut Vec<T::T>,
) -> Result<Option<Vec<i16>>, Fault> {
    let mut levels = Vec::with_capacity(count);
    let (rows, stored, _) = reader
        .read_records(count, Some(&mut levels), None, values)
        .map_err(|error| Fault::Other(damaged(error)))?;
    if rows != count {
        return Err(Fault::Other(damaged("a column has fewer rows than it says")));
    }
    Ok((stored != count).then_some(levels))
}

/// Passes what was decoded to `each`.
#[inline]
fn deliver<T>(
    values: &[T],
    levels: Option<Vec<i16>>,
    value: impl Fn(&T) -> Value,
    each: &mut impl FnMut(Value) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let mut values = values.iter();
    let Some(levels) = levels else { return values.try_for_each(|stored| each(value(stored))) };
    levels.iter().try_for_each(|&level| {
        each((level > 0).then(|| values.next()).flatten().map_or(Value::Null, &value))
    })
}

/// Passes `count` cells to `each`.
#[inline]
fn pass<T: DataType>(
    reader: &mut ColumnReaderImpl<T>,
    count: usize,
    value: impl Fn(&T::T) -> Value,
    each: &mut impl FnMut(Value) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let mut values = Vec::with_capacity(count);
    let levels = decode(reader, count, &mut values)?;
    deliver(&values, levels, value, each)
}

impl Column {
    pub(super) fn new(groups: Arc<[Group]>, index: usize) -> Self {
        Self { groups, index, next_group: 0, cells: None }
    }

    pub(super) fn starting_at(self, next_group: usize) -> Self {
        Self { next_group, ..self }
    }

    /// The next cells, and how many of them to take, up to `most`.
    fn take(&mut self, most: usize) -> Result<(&mut Cells, usize), Fault> {
        let (cells, left) = loop {
            if let Some(open @ (_, 1..)) = self.cells.take() {
                break open;
            }
            let short = || Fault::Other(damaged("it has fewer rows than it says"));
            let Group { part, index, rows } = self.groups.get(self.next_group).ok_or_else(short)?;
            let cells = match &part.columns[self.index].1 {
                Place::Folder(value) => Cells::Folder(value.clone()),
                &Place::Stored(column, form) => {
                    let reader = part
                        .file
                        .get_row_group(*index)
                        .and_then(|own| own.get_column_reader(column));
                    Cells::Stored(
                        Box::new(reader.map_err(|error| Fault::Other(damaged(error)))?),
                        form,
                    )
                }
            };
            self.cells = Some((cells, *rows));
            self.next_group += 1;
        };
        let count = most.min(left).min(8192);
        Ok((&mut self.cells.insert((cells, left - count)).0, count))
    }

    /// Replaces `numbers` by the next cells, which are in these `rows` of the file. A null is
    /// `blank`, if that is allowed.
    pub(super) fn read_numbers(
        &mut self,
        rows: Range<usize>,
        blank: Option<f64>,
        numbers: &mut Vec<f64>,
    ) -> Result<(), Fault> {
        let column = self.index;
        let push = |numbers: &mut Vec<f64>, value: Value| {
            let row = rows.start + numbers.len();
            numbers.push(match value.number() {
                Some(number) if number.is_finite() => number,
                Some(number) => return Err(Fault::NotFinite(row, column, number)),
                None => blank.ok_or(Fault::Null(row, column))?,
            });
            Ok(())
        };
        numbers.clear();
        while let (start, left @ 1..) = (numbers.len(), rows.len() - numbers.len()) {
            let (cells, count) = self.take(left)?;
            // Doubles are decoded in place, and are gone through one by one only if any is amiss.
            let Some(reader) = cells.doubles() else {
                cells.pass(count, &mut |value| push(numbers, value))?;
                continue;
            };
            let levels = decode(reader, count, numbers)?;
            let are_finite = numbers[start..].iter().fold(true, |all, x| all & x.is_finite());
            if levels.is_some() || !are_finite {
                let stored = numbers.split_off(start);
                deliver(&stored, levels, |&x| Value::Number(x), &mut |value| push(numbers, value))?;
            }
        }
        Ok(())
    }

    /// Passes the next `count` cells to `each`.
    pub(super) fn read(
        &mut self,
        mut count: usize,
        mut each: impl FnMut(Value) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        while count > 0 {
            let (cells, batch) = self.take(count)?;
            cells.pass(batch, &mut each)?;
            count -= batch;
        }
        Ok(())
    }
}

impl Cells {
    fn doubles(&mut self) -> Option<&mut ColumnReaderImpl<DoubleType>> {
        let Self::Stored(reader, _) = self else { return None };
        if let ColumnReader::DoubleColumnReader(reader) = &mut **reader {
            Some(reader)
        } else {
            None
        }
    }

    /// Passes `count` of them to `each`.
    fn pass(
        &mut self,
        count: usize,
        each: &mut impl FnMut(Value) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let (reader, form) = match self {
            Self::Stored(reader, form) => (&mut **reader, *form),
            Self::Folder(value) => {
                let value = value.as_ref().map_or(Value::Null, |text| Value::Text(text.as_bytes()));
                return (0..count).try_for_each(|_| each(value));
            }
        };
        match reader {
            ColumnReader::BoolColumnReader(reader) => {
                pass(reader, count, |&x| Value::Label(x.into(), form), each)
            }
            ColumnReader::Int32ColumnReader(reader) => {
                pass(reader, count, |&x| form.whole(x.into(), (x as u32).into()), each)
            }
            ColumnReader::Int64ColumnReader(reader) => {
                pass(reader, count, |&x| form.whole(x, x as u64), each)
            }
            ColumnReader::Int96ColumnReader(reader) => {
                pass(reader, count, |x| Value::Label(x.to_micros(), form), each)
            }
            ColumnReader::FloatColumnReader(reader) => {
                pass(reader, count, |&x| Value::Number(x.into()), each)
            }
            ColumnReader::DoubleColumnReader(reader) => {
                pass(reader, count, |&x| Value::Number(x), each)
            }
            ColumnReader::ByteArrayColumnReader(reader) => {
                pass(reader, count, |x| form.bytes(x.as_bytes()), each)
            }
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                pass(reader, count, |x| form.bytes(x.as_bytes()), each)
            }
        }
    }
}

//! The values of one column of a Parquet file, across its row groups.

use std::ops::Range;
use std::sync::Arc;

use parquet::basic::{ConvertedType, LogicalType, Type};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{AsBytes, DataType};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;

use super::{Fault, Source, damaged};

/// What a column's stored values mean.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    Number,
    Unsigned,
    /// Whole numbers over ten to this power.
    Decimal(i32),
    Text,
    /// Dates, times and truth values, which can tell scenarios apart but are no losses.
    Label,
}

impl Form {
    pub(super) fn of(column: &ColumnDescriptor) -> Self {
        use ConvertedType as Converted;
        let is_time = matches!(
            column.logical_type_ref(),
            Some(LogicalType::Timestamp(_) | LogicalType::Time(_))
        );
        match (column.converted_type(), column.physical_type()) {
            (Converted::DECIMAL, _) => Self::Decimal(column.type_scale()),
            (_, Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY) => Self::Text,
            (
                Converted::DATE
                | Converted::TIME_MILLIS
                | Converted::TIME_MICROS
                | Converted::TIMESTAMP_MILLIS
                | Converted::TIMESTAMP_MICROS,
                _,
            )
            | (_, Type::BOOLEAN | Type::INT96) => Self::Label,
            _ if is_time => Self::Label,
            (Converted::UINT_32 | Converted::UINT_64, _) => Self::Unsigned,
            _ => Self::Number,
        }
    }

    pub(super) fn is_number(self) -> bool {
        !matches!(self, Self::Text | Self::Label)
    }

    #[inline]
    fn whole(self, signed: i64, unsigned: u64) -> Value<'static> {
        match self {
            Self::Decimal(scale) => decimal(signed.into(), scale),
            Self::Unsigned => Value::Whole(unsigned.into()),
            Self::Label => Value::Label(signed),
            _ => Value::Whole(signed.into()),
        }
    }

    #[inline]
    fn bytes(self, bytes: &[u8]) -> Value<'_> {
        match self {
            Self::Decimal(_) if bytes.len() > 16 => Value::Number(f64::NAN),
            Self::Decimal(scale) => {
                let sign = -i128::from(bytes.first().is_some_and(|&byte| byte >= 0x80));
                decimal(
                    bytes.iter().fold(sign, |whole, &byte| whole << 8 | i128::from(byte)),
                    scale,
                )
            }
            _ => Value::Text(bytes),
        }
    }
}

/// The float nearest to `whole` / 10^`scale`.
fn decimal(whole: i128, scale: i32) -> Value<'static> {
    match scale {
        0 => Value::Whole(whole),
        1..=22 if whole.unsigned_abs() < 1 << 53 => Value::Number(whole as f64 / 10f64.powi(scale)),
        _ => Value::Number(format!("{whole}e{}", -i64::from(scale)).parse().unwrap_or(f64::NAN)),
    }
}

#[derive(Clone, Copy)]
pub(super) enum Value<'a> {
    Null,
    Number(f64),
    Whole(i128),
    Label(i64),
    Text(&'a [u8]),
}

impl Value<'_> {
    pub(super) fn text(self) -> String {
        match self {
            Self::Null => String::new(),
            Self::Number(number) => number.to_string(),
            Self::Whole(number) => number.to_string(),
            Self::Label(number) => format!("stored as {number} in its own format"),
            Self::Text(bytes) => String::from_utf8_lossy(bytes).into_owned(),
        }
    }

    /// What tells it from the others in a column that is not text.
    #[inline]
    pub(super) fn bits(self) -> Option<i128> {
        match self {
            Self::Number(number) => Some((number + 0.0).to_bits().into()),
            Self::Whole(number) => Some(number),
            Self::Label(number) => Some(number.into()),
            _ => None,
        }
    }
}

pub(super) struct Column {
    file: Arc<SerializedFileReader<Source>>,
    index: usize,
    form: Form,
    next_group: usize,
    /// The reader of a row group, and how many of its rows are left.
    reader: Option<(ColumnReader, usize)>,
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
    pub(super) fn new(file: Arc<SerializedFileReader<Source>>, index: usize, form: Form) -> Self {
        Self { file, index, form, next_group: 0, reader: None }
    }

    pub(super) fn starting_at(self, next_group: usize) -> Self {
        Self { next_group, ..self }
    }

    /// The reader of the next cells, and how many of them to take from it, up to `most`.
    fn take(&mut self, most: usize) -> Result<(&mut ColumnReader, usize), Fault> {
        let unreadable = |error| Fault::Other(damaged(error));
        let (reader, left) = loop {
            if let Some(open @ (_, 1..)) = self.reader.take() {
                break open;
            }
            let group = self.file.get_row_group(self.next_group).map_err(unreadable)?;
            let reader = group.get_column_reader(self.index).map_err(unreadable)?;
            self.reader = Some((reader, group.metadata().num_rows() as usize));
            self.next_group += 1;
        };
        let count = most.min(left).min(8192);
        Ok((&mut self.reader.insert((reader, left - count)).0, count))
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
            numbers.push(match value {
                Value::Number(number) if number.is_finite() => number,
                Value::Number(number) => return Err(Fault::NotFinite(row, column, number)),
                Value::Whole(number) => number as f64,
                _ => blank.ok_or(Fault::Null(row, column))?,
            });
            Ok(())
        };
        numbers.clear();
        let schema = self.file.metadata().file_metadata().schema_descr();
        if schema.column(column).physical_type() != Type::DOUBLE {
            return self.read(rows.len(), |value| push(numbers, value));
        }
        // Doubles are decoded in place, and are gone through one by one only if any is amiss.
        while let (start, left @ 1..) = (numbers.len(), rows.len() - numbers.len()) {
            let (ColumnReader::DoubleColumnReader(reader), count) = self.take(left)? else {
                return Err(Fault::Other(damaged("a column changes its type")));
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
            let (form, each) = (self.form, &mut each);
            let (reader, batch) = self.take(count)?;
            match reader {
                ColumnReader::BoolColumnReader(reader) => {
                    pass(reader, batch, |&x| Value::Label(x.into()), each)
                }
                ColumnReader::Int32ColumnReader(reader) => {
                    pass(reader, batch, |&x| form.whole(x.into(), (x as u32).into()), each)
                }
                ColumnReader::Int64ColumnReader(reader) => {
                    pass(reader, batch, |&x| form.whole(x, x as u64), each)
                }
                ColumnReader::Int96ColumnReader(reader) => {
                    pass(reader, batch, |x| Value::Label(x.to_micros()), each)
                }
                ColumnReader::FloatColumnReader(reader) => {
                    pass(reader, batch, |&x| Value::Number(x.into()), each)
                }
                ColumnReader::DoubleColumnReader(reader) => {
                    pass(reader, batch, |&x| Value::Number(x), each)
                }
                ColumnReader::ByteArrayColumnReader(reader) => {
                    pass(reader, batch, |x| form.bytes(x.as_bytes()), each)
                }
                ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                    pass(reader, batch, |x| form.bytes(x.as_bytes()), each)
                }
            }?;
            count -= batch;
        }
        Ok(())
    }
}

//! What a file's writer says of its columns, beside their types in Parquet's own schema.

use std::collections::HashMap;

use base64::Engine;
use parquet::file::metadata::FileMetaData;
use serde_json::Value;

/// What a column is, if it is not what its type says.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Meaning {
    /// The index of a pandas frame.
    Index,
    /// A duration or a period, which is stored as a plain number.
    Span,
    /// A whole number of 128 bits, which polars stores as plain bytes, the lowest first.
    Wide { is_signed: bool },
}

/// By the columns' names.
pub(super) fn meanings(file: &FileMetaData) -> HashMap<String, Meaning> {
    let entry = |key: &str| {
        file.key_value_metadata()?.iter().find(|entry| entry.key == key)?.value.as_deref()
    };
    let arrow = entry("ARROW:schema").and_then(of_arrow);
    let pandas = entry("pandas").and_then(|text| of_pandas(&serde_json::from_str(text).ok()?));
    [arrow, pandas].into_iter().flatten().flatten().collect()
}

fn of_pandas(about: &Value) -> Option<Vec<(String, Meaning)>> {
    let span = |column: &Value| {
        let kind = column["numpy_type"].as_str()?;
        let is_span = ["timedelta", "period", "duration"].iter().any(|own| kind.starts_with(own));
        is_span.then_some((column["field_name"].as_str()?.into(), Meaning::Span))
    };
    let index = |name: &Value| Some((name.as_str()?.into(), Meaning::Index));
    let spans = about["columns"].as_array()?.iter().filter_map(span);
    Some(spans.chain(about["index_columns"].as_array()?.iter().filter_map(index)).collect())
}

/// A table of FlatBuffers, in which Arrow writes its schema. Every read is checked.
#[derive(Clone, Copy)]
struct Flat<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Flat<'a> {
    fn read<const N: usize>(self, offset: usize) -> Option<[u8; N]> {
        self.bytes.get(self.at.checked_add(offset)?..)?.first_chunk().copied()
    }

    fn number(self) -> Option<usize> {
        self.read(0).map(|bytes| u32::from_le_bytes(bytes) as usize)
    }

    /// What the offset here points to.
    fn target(self) -> Option<Self> {
        Some(Self { at: self.at.checked_add(self.number()?)?, ..self })
    }

    /// Where a table keeps a field, if it has it.
    fn field(self, index: usize) -> Option<Self> {
        let back = i32::from_le_bytes(self.read(0)?) as isize;
        let places = Self { at: self.at.checked_add_signed(-back)?, ..self };
        let short =
            |offset| places.read(offset).map(|bytes| usize::from(u16::from_le_bytes(bytes)));
        let offset = short(4 + 2 * index).filter(|_| Some(4 + 2 * index) < short(0))?;
        (offset > 0).then_some(Self { at: self.at + offset, ..self })
    }

    fn text(self) -> Option<&'a str> {
        std::str::from_utf8(self.bytes.get(self.at + 4..)?.get(..self.number()?)?).ok()
    }
}

/// The numbers of the fields and the types are those of Arrow's `Message.fbs` and `Schema.fbs`.
fn of_arrow(text: &str) -> Option<Vec<(String, Meaning)>> {
    const INT: u8 = 2;
    const INTERVAL: u8 = 11;
    const DURATION: u8 = 18;
    let bytes = base64::engine::general_purpose::STANDARD.decode(text).ok()?;
    let start = if bytes.starts_with(&[0xFF; 4]) { 8 } else { 0 };
    let schema = Flat { bytes: bytes.get(start..)?, at: 0 }.target()?.field(2)?.target()?;
    let fields = schema.field(1)?.target()?;
    let field = |k: usize| {
        let field = Flat { at: fields.at + 4 * (k + 1), ..fields }.target()?;
        let meaning = match field.field(2)?.read(0)? {
            [INTERVAL | DURATION] => Meaning::Span,
            [INT] => {
                let int = field.field(3)?.target()?;
                let is_signed = int.field(1).and_then(|flag| flag.read(0)) == Some([1]);
                (int.field(0)?.number()? == 128).then_some(Meaning::Wide { is_signed })?
            }
            _ => return None,
        };
        Some((field.field(0)?.target()?.text()?.into(), meaning))
    };
    Some((0..fields.number()?.min(bytes.len() / 4)).filter_map(field).collect())
}

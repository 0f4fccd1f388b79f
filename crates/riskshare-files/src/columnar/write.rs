//! Writing a table of numbers as Parquet.

use std::sync::Arc;

use parquet::basic::{Compression, Repetition, Type as Physical};
use parquet::data_type::DoubleType;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::Type;

/// A Parquet file with a column of floats for each of `names`. `numbers` are row after row, and a
/// NaN is written as a null.
///
/// # Errors
///
/// If two names are the same, or the encoder fails.
pub fn write_parquet(names: &[String], numbers: &[f64]) -> std::io::Result<Vec<u8>> {
    let mut seen = std::collections::HashSet::new();
    if let Some(name) = names.iter().find(|name| !seen.insert(*name)) {
        return Err(std::io::Error::other(format!(
            "Parquet cannot have two columns named {}",
            crate::error::quoted(name)
        )));
    }
    let field = |name: &String| {
        Type::primitive_type_builder(name, Physical::DOUBLE)
            .with_repetition(Repetition::OPTIONAL)
            .build()
            .map(Arc::new)
    };
    let schema = Type::group_type_builder("schema")
        .with_fields(names.iter().map(field).collect::<Result<_, _>>()?)
        .build()?;
    let properties = WriterProperties::builder()
        .set_compression(Compression::SNAPPY)
        .set_dictionary_enabled(false)
        .build();
    let mut file = SerializedFileWriter::new(Vec::new(), Arc::new(schema), Arc::new(properties))?;
    let (mut group, mut place) = (file.next_row_group()?, 0);
    while let Some(mut column) = group.next_column()? {
        let cells = numbers.iter().copied().skip(place).step_by(names.len());
        let levels: Vec<i16> = cells.clone().map(|number| i16::from(!number.is_nan())).collect();
        let values: Vec<f64> = cells.filter(|number| !number.is_nan()).collect();
        column.typed::<DoubleType>().write_batch(&values, Some(&levels), None)?;
        column.close()?;
        place += 1;
    }
    group.close()?;
    Ok(file.into_inner()?)
}

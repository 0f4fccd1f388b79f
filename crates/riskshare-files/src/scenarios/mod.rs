//! Scenario tables into models.

mod long;
mod oasis;
mod sums;
mod wide;
mod words;

use riskshare::{Model, Scenarios};

pub(crate) use self::long::Long;
use crate::Options;
use crate::error::Result;
use crate::input::Opened;
use crate::table::{Cells, Role, Table};

/// The table in `file`: long if the pool file says so, an Oasis table by its header, or else wide.
pub(crate) fn read(
    file: Opened,
    long: Option<&Long>,
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<Model> {
    let mut table = Table::open(file, options, Role::Pool, notes)?;
    match long {
        Some(long) => long.read(&mut table, options, notes),
        None if oasis::recognise(&table)? => oasis::read(&mut table, options, notes),
        None => wide::read(&mut table, options, notes),
    }
}

/// Whether a header marks its column as an index.
pub(crate) fn is_index(name: &str) -> bool {
    words::heading(name) == words::Heading::Index
}

/// Whether a row of a list is labelled as a total, and is the sum of the other `amounts`.
pub(crate) fn is_total(label: &str, row: usize, amounts: &[f64]) -> bool {
    let grid = sums::Grid { numbers: amounts, width: 1, members: 1 };
    words::summary(label) == Some(words::Heading::Total)
        && grid.columns().is_total(&amounts[row..=row])
}

fn model(
    table: &Table,
    names: Vec<String>,
    losses: Vec<f64>,
    weights: Option<&[f64]>,
) -> Result<Model> {
    let scenarios = Scenarios::from_rows(names.len(), losses);
    let weighted = scenarios.and_then(|scenarios| match weights {
        Some(weights) => scenarios.with_weights(weights),
        None => Ok(scenarios),
    });
    weighted
        .and_then(|scenarios| Model::from(scenarios).with_names(names))
        .map_err(|error| table.error(error))
}

/// A row's weight, if it is not negative.
fn weight(table: &Table, cells: &Cells, row: usize, column: usize, value: f64) -> Result<f64> {
    let checked = riskshare_distributions::require::non_negative("a weight", value);
    checked.map_err(|error| table.error(error).on_line(cells.line(row)).at(table.label(column)))
}

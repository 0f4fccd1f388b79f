//! Telling an event loss table from a table of scenarios.

use super::words::{has_word, is_rate};
use crate::Options;
use crate::error::{FileError, Result, warn};
use crate::table::{Kind, Table, same_name};

const EVENTS: &str = "looks like the rates of events, which are neither losses nor weights; pass --rate with its name if it is, or else rename it";

fn refusal(table: &Table, column: usize) -> FileError {
    table.error(EVENTS).on_line(table.header_line).at(table.label(column))
}

/// Fails if the options conflict with rates, or if the table has rates that they leave out.
pub(super) fn check_header(
    table: &Table,
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<()> {
    if options.rate.is_some() {
        let other =
            options.weight.as_ref().map(|_| "--weight").or(options.count.map(|_| "--count"));
        return other.map_or(Ok(()), |flag| {
            Err(table.error(format_args!(
                "cannot have both --rate, which is for events, and {flag}, which is for scenarios"
            )))
        });
    }
    let found = (0..table.header.len())
        .find(|&column| is_rate(&table.header[column]) && table.kind(column) == Kind::Number);
    let Some(column) = found else { return Ok(()) };
    let is_weight =
        options.weight.as_ref().is_some_and(|name| same_name(&table.header[column], name));
    let is_guessed = options.columns.is_none() && options.member.is_none();
    if is_weight
        || is_guessed
        || (options.weight.is_none() && table.header.iter().any(|name| has_word(name, "event")))
    {
        return Err(refusal(table, column));
    }
    warn(
        notes,
        &table.name,
        format_args!(
            "the rows are read as scenarios; if {} holds the rates of events, pass --rate",
            table.label(column)
        ),
    );
    Ok(())
}

/// Fails if `weights` are frequencies, and neither counts nor probabilities.
pub(super) fn check_weights(table: &Table, column: usize, weights: &[f64]) -> Result<()> {
    let adds_up_to = |whole: f64| (weights.iter().sum::<f64>() / whole - 1.0).abs() < 0.01;
    let is_frequency = has_word(&table.header[column], "frequency freq rate rates");
    if is_frequency
        && weights.iter().any(|weight| weight.fract() != 0.0)
        && !adds_up_to(1.0)
        && !adds_up_to(100.0)
    {
        return Err(refusal(table, column));
    }
    Ok(())
}

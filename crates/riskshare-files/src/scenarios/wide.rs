//! Tables with one row a scenario and one column a member.

use rayon::prelude::*;
use riskshare::Model;

use super::gather::{Frame, Rows};
use super::roles::{CHOOSE, Roles};
use super::sums::Grid;
use super::words::{Heading, summary};
use crate::Options;
use crate::error::{FileError, Result, quoted};
use crate::table::{Cells, Keys, Request, Table};

pub(super) fn read(table: &mut Table, options: &Options, notes: &mut Vec<String>) -> Result<Model> {
    let roles = Roles::of(table, options, notes)?;
    let numbers: Vec<usize> =
        roles.members.iter().chain(&roles.totals).copied().chain(roles.weight).collect();
    let request = Request {
        numbers: &numbers,
        texts: &roles.labels,
        sparse: false,
        guessed: options.columns.is_none(),
    };
    let mut cells = table.read(&request, options, notes)?;
    let (members, width) = (roles.members.len(), numbers.len());
    if members == 0 {
        return Err(
            table.error(format_args!("has no column that looks like a member's losses; {CHOOSE}"))
        );
    }
    let total_row = if options.all_rows { None } else { total_row(table, &roles, &cells, width)? };
    if options.columns.is_none() {
        roles.check_labels(table, &cells)?;
        roles.warn_of_guesses(table, options, notes);
    }
    if roles.scenario.is_empty() && options.rate.is_none() {
        roles.warn_of_repeats(table, &cells, notes);
        roles.warn_of_gaps(table, &cells, options, notes);
    }
    let mut keys: Vec<Keys> = roles.scenario.iter().map(|&column| cells.keys(column)).collect();
    if let Some(row) = total_row {
        notes.push(format!(
            "{}: left out line {}, the sum of the other rows",
            table.name,
            cells.line(row)
        ));
        cells.numbers.drain(row * width..(row + 1) * width);
        cells.lines.remove(row);
        keys.iter_mut().for_each(|keys| _ = keys.codes.remove(row));
    }
    check_sums(table, &roles, &cells, Grid { numbers: &cells.numbers, width, members }, options)?;

    let (mut losses, lines) = (std::mem::take(&mut cells.numbers), cells.lines.len());
    let rows = Rows { table, lines: &cells.lines, options };
    let is_grouped = options.scenario.is_some() || options.date.is_some();
    let groups = is_grouped.then(|| rows.group(&roles.scenario, keys, notes)).transpose()?;
    let group = |row: usize| groups.as_ref().map_or(row, |groups| groups.of_row[row] as usize);
    let weights = |column| {
        rows.weights(
            column,
            (0..lines).map(group),
            losses.chunks_exact(width).map(|row| row[width - 1]),
            notes,
        )
    };
    let names = roles.members.iter().map(|&column| table.header[column].clone()).collect();
    let frame = Frame {
        names,
        rows: groups.as_ref().map_or(lines, |groups| groups.count),
        weights: roles.weight.map(weights).transpose()?,
        spreads: None,
    };
    notes.push(roles.note(table, frame.rows, options));
    let frame =
        frame.counted(table, groups.as_ref().and_then(|groups| groups.span), options, notes)?;
    let model = if groups.is_some() {
        let entries = (0..lines).flat_map(|row| (0..members).map(move |i| (row, i)));
        frame.gathered(
            lines * members,
            entries.map(|(row, i)| (group(row), row as u32, i, losses[row * width + i])),
            options,
        )
    } else {
        if width > members {
            (0..lines).for_each(|row| {
                losses.copy_within(row * width..row * width + members, row * members)
            });
            losses.truncate(lines * members);
        }
        losses.shrink_to_fit();
        frame.whole(losses, options)
    };
    model.map_err(|error| table.error(error))
}

fn row_error(table: &Table, cells: &Cells, row: usize, problem: &str) -> FileError {
    let line = cells.line(row);
    table
        .error(format_args!(
            "{problem}; leave it out with --skip-row {line}, or pass --all-rows if it is a scenario"
        ))
        .on_line(line)
}

/// The row that is labelled as a total and is one.
fn total_row(table: &Table, roles: &Roles, cells: &Cells, width: usize) -> Result<Option<usize>> {
    let labelled = |row: usize| {
        roles
            .labels
            .iter()
            .find_map(|&column| Some((row, column, summary(cells.text(row, column))?)))
    };
    let rows = if roles.labels.is_empty() { 0 } else { cells.lines.len() };
    // Among the scenarios, `SD` is South Dakota and `Max` is a name.
    let is_ordinary = |row: usize| row < rows && labelled(row).is_none();
    let stands_out = |&(row, column, heading): &(usize, usize, Heading)| {
        heading == Heading::Total
            || cells.text(row, column).len() > 3
            || !(row > 0 && is_ordinary(row - 1) && is_ordinary(row + 1))
    };
    let found: Vec<(usize, usize, Heading)> =
        (0..rows).into_par_iter().filter_map(labelled).filter(stands_out).collect();
    // A word on most rows describes the scenarios.
    if found.is_empty() || (found.len() > 2 && 2 * found.len() > rows) {
        return Ok(None);
    }
    let grid = Grid { numbers: &cells.numbers, width, members: roles.members.len() };
    let columns = grid.columns();
    let matches = |&(row, _, heading): &(usize, usize, Heading)| {
        found.len() == 1
            && heading == Heading::Total
            && rows > 1
            && columns.is_total(&cells.numbers[row * width..][..grid.members])
    };
    match found.iter().rev().find(|row| !matches(row)) {
        Some(&(row, column, _)) => {
            let problem = format!(
                "the row {} looks like a summary, but is not the sum of the other rows",
                quoted(cells.text(row, column))
            );
            Err(row_error(table, cells, row, &problem))
        }
        None => Ok(Some(found[0].0)),
    }
}

/// Fails where a labelled total is not the sum of the rest, or something unlabelled is.
fn check_sums(
    table: &Table,
    roles: &Roles,
    cells: &Cells,
    grid: Grid,
    options: &Options,
) -> Result<()> {
    let stop = |column: usize, problem: &str| {
        Err(table.error(format_args!("{problem}{CHOOSE}")).at(table.label(column)))
    };
    if let Some(k) = (0..roles.totals.len()).find(|k| !grid.is_total(grid.members + k)) {
        return stop(
            roles.totals[k],
            "is labelled as a total, but is not the sum of the other columns; ",
        );
    }
    let columns = grid.columns();
    if options.columns.is_none() {
        if let Some(i) = grid.total_column(&columns) {
            return stop(
                roles.members[i],
                "equals the sum of the other columns, so it may be their total; ",
            );
        }
        if let Some(i) = grid.probability_column(&columns).filter(|_| roles.weight.is_none()) {
            return stop(
                roles.members[i],
                "adds up to 1, so it may hold probabilities; pass --weight if it does, or ",
            );
        }
    }
    if let Some(row) = (!options.all_rows).then(|| grid.total_row(&columns)).flatten() {
        let label = roles
            .labels
            .iter()
            .map(|&column| cells.text(row, column))
            .find(|label| !label.is_empty());
        let problem = format!(
            "the row {}equals the sum of the other rows, so it may be their total",
            label.map_or(String::new(), |label| quoted(label) + " ")
        );
        return Err(row_error(table, cells, row, &problem));
    }
    Ok(())
}

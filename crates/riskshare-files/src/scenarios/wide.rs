//! Tables with one row a scenario and one column a member.

use std::collections::HashSet;

use rayon::prelude::*;
use riskshare::Model;

use super::sums::Grid;
use super::words::{Heading, heading, summary};
use crate::Options;
use crate::error::{FileError, Result, listed, quoted};
use crate::table::{Cells, Kind, Request, Table, kind};

const CHOOSE: &str = "name the members with --columns";

/// What each column is for.
#[derive(Default)]
struct Roles {
    members: Vec<usize>,
    totals: Vec<usize>,
    weight: Option<usize>,
    /// Columns read as text, for what they say of the rows.
    labels: Vec<usize>,
    left_out: Vec<(usize, &'static str)>,
}

impl Roles {
    fn of(table: &Table, options: &Options) -> Result<Self> {
        let weight = options.weight.as_deref().map(|name| table.column(name)).transpose()?;
        let mut roles = Self {
            weight,
            members: table.columns(options.columns.iter().flatten())?,
            ..Self::default()
        };
        let mut taken: HashSet<usize> = weight.into_iter().collect();
        if let Some(&twice) = roles.members.iter().find(|&&column| !taken.insert(column)) {
            return Err(table.error("is chosen twice").at(table.label(twice)));
        }
        if options.columns.is_none() {
            table.require_distinct_names()?;
        }
        for column in (0..table.header.len()).filter(|column| !taken.contains(column)) {
            let stop = |problem: String| {
                Err(table.error(problem).on_line(table.header_line).at(table.label(column)))
            };
            let reason = match (table.kind(column), heading(&table.header[column])) {
                (Kind::Blank, _) => "empty",
                (Kind::Text, _) => "text or dates",
                (_, Heading::Index) => "an index",
                _ if options.columns.is_some() => {
                    roles.left_out.push((column, "not chosen"));
                    continue;
                }
                (_, Heading::Weight) => {
                    return stop(format!(
                        "looks like weights and not like a member; pass --weight if it is, or {CHOOSE}"
                    ));
                }
                (_, Heading::Other) => {
                    return stop(format!("does not look like a member's losses; {CHOOSE}"));
                }
                (_, Heading::Total) => {
                    roles.totals.push(column);
                    continue;
                }
                (_, Heading::Member) => {
                    roles.members.push(column);
                    continue;
                }
            };
            roles.labels.push(column);
            roles.left_out.push((column, reason));
        }
        Ok(roles)
    }

    /// Fails if a column that was left out on its first cells or its name has amounts after all.
    fn check_labels(&self, table: &Table, cells: &Cells) -> Result<()> {
        let rows = cells.lines.len();
        for &(column, reason) in
            self.left_out.iter().filter(|column| self.labels.binary_search(&column.0).is_ok())
        {
            let is_amount = |row: &usize| {
                let text = cells.text(*row, column);
                let whole = text
                    .trim_end_matches('0')
                    .trim_end_matches(['.', ','])
                    .bytes()
                    .all(|byte| byte.is_ascii_digit());
                !(text.is_empty() || (reason == "an index" && whole)) && kind(text) == Kind::Number
            };
            let sample: Vec<usize> = (0..rows)
                .step_by(if reason == "empty" { 1 } else { rows.div_ceil(2000) })
                .collect();
            let amounts: Vec<usize> = sample.iter().copied().filter(is_amount).collect();
            if let Some(&row) =
                amounts.first().filter(|_| reason == "empty" || 4 * amounts.len() > sample.len())
            {
                let problem = format!(
                    "seems to be {reason}, but has amounts such as {}; {CHOOSE}",
                    quoted(cells.text(row, column))
                );
                return Err(table.error(problem).on_line(cells.line(row)).at(table.label(column)));
            }
            let mut seen = HashSet::new();
            let repeats =
                (0..rows.min(400)).filter(|&row| !seen.insert(cells.text(row, column))).count();
            if self.members.len() == 1
                && reason != "empty"
                && seen.len() > 1
                && 2 * repeats >= rows.min(400)
            {
                let problem = format!(
                    "repeats beside a single column of losses, as in a table with one row a scenario and member; \
                     read it from a pool file with layout = \"long\", or {CHOOSE}"
                );
                return Err(table.error(problem).at(table.label(column)));
            }
        }
        Ok(())
    }

    fn note(&self, table: &Table, rows: usize) -> String {
        let name =
            |column: usize| table.label(column).trim_start_matches("column ").replace('`', "");
        let left_out = self
            .left_out
            .iter()
            .copied()
            .chain(self.totals.iter().map(|&column| (column, "the sum of the others")));
        let reason = |(column, reason): (usize, &str)| match &*table.header[column] {
            "" => format!("{} ({reason})", table.label(column)),
            _ => format!("{} ({reason})", name(column)),
        };
        let left_out: Vec<String> = left_out.map(reason).collect();
        let weights =
            self.weight.map_or(String::new(), |column| format!(", weighted by {}", name(column)));
        let left_out = if left_out.is_empty() {
            String::new()
        } else {
            format!("; left out {}", listed(left_out.into_iter()))
        };
        let members = listed(self.members.iter().map(|&column| table.header[column].clone()));
        format!("{}: {rows} scenarios of {members}{weights}{left_out}", table.name)
    }
}

pub(super) fn read(table: &mut Table, options: &Options, notes: &mut Vec<String>) -> Result<Model> {
    let roles = Roles::of(table, options)?;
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
    }
    if let Some(row) = total_row {
        notes.push(format!(
            "{}: left out line {}, the sum of the other rows",
            table.name,
            cells.line(row)
        ));
        cells.numbers.drain(row * width..(row + 1) * width);
        cells.lines.remove(row);
    }
    let grid = Grid { numbers: &cells.numbers, width, members };
    check_sums(table, &roles, &cells, grid, options)?;
    let weight = |column| {
        cells
            .numbers
            .chunks_exact(width)
            .enumerate()
            .map(|(row, numbers)| super::weight(table, &cells, row, column, numbers[width - 1]))
            .collect()
    };
    let weights: Option<Vec<f64>> = roles.weight.map(weight).transpose()?;
    notes.push(roles.note(table, cells.lines.len()));
    let mut losses = std::mem::take(&mut cells.numbers);
    if width > members {
        (0..cells.lines.len())
            .for_each(|row| losses.copy_within(row * width..row * width + members, row * members));
        losses.truncate(cells.lines.len() * members);
    }
    losses.shrink_to_fit();
    super::model(
        table,
        roles.members.iter().map(|&column| table.header[column].clone()).collect(),
        losses,
        weights.as_deref(),
    )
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
        if let Some(i) = columns.total().filter(|_| grid.is_large()) {
            return stop(
                roles.members[i],
                "equals the sum of the other columns, so it may be their total; ",
            );
        }
        let fractional = |&i: &usize| {
            grid.rows().filter(|row| row[i] > 0.0).count() > 3 && roles.weight.is_none()
        };
        if let Some(i) = columns.probabilities().filter(fractional) {
            return stop(
                roles.members[i],
                "adds up to 1, so it may hold probabilities; pass --weight if it does, or ",
            );
        }
    }
    let filled = || grid.rows().filter(|row| row.iter().any(|&x| x != 0.0)).nth(2).is_some();
    let is_total = |row: &[f64]| columns.is_total(&row[..grid.members]);
    if !options.all_rows
        && grid.is_large()
        && columns.filled() > 1
        && filled()
        && let Some(row) = grid.numbers.par_chunks_exact(grid.width).position_first(is_total)
    {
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

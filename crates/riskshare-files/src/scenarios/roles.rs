//! What each column of a wide table is for.

use std::collections::HashSet;

use super::doubts;
use super::gather::noun;
use super::words::{Heading, has_word, heading, may_be_member};
use crate::error::{Result, listed, quoted, warn};
use crate::table::{Cells, Kind, Table, kind};
use crate::{Blank, Options, dates};

pub(super) const CHOOSE: &str = "name the members with --columns";

/// Why a column is left out whose writer says that it is no member, so that no guess is checked.
const WRITERS_INDEX: &str = "the file's index";

/// What each column is for.
#[derive(Default)]
pub(super) struct Roles {
    pub(super) members: Vec<usize>,
    pub(super) totals: Vec<usize>,
    /// The column of weights or of rates.
    pub(super) weight: Option<usize>,
    pub(super) scenario: Vec<usize>,
    /// Columns read as text, for what they say of the rows.
    pub(super) labels: Vec<usize>,
    left_out: Vec<(usize, &'static str)>,
}

impl Roles {
    pub(super) fn of(table: &Table, options: &Options, notes: &mut Vec<String>) -> Result<Self> {
        let weight = options
            .weight
            .as_deref()
            .or(options.rate.as_deref())
            .map(|name| table.column(name))
            .transpose()?;
        let mut roles = Self {
            weight,
            members: table.columns(options.columns.iter().flatten())?,
            scenario: table.columns(options.keys())?,
            ..Self::default()
        };
        let mut taken: HashSet<usize> = weight.into_iter().collect();
        if let Some(&twice) =
            roles.members.iter().chain(&roles.scenario).find(|&&column| !taken.insert(column))
        {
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
                // Its first loss may be further down than the rows seen so far.
                (Kind::Blank, Heading::Member)
                    if options.columns.is_none()
                        && options.blank == Some(Blank::Zero)
                        && table.is_longer_than_seen() =>
                {
                    roles.members.push(column);
                    continue;
                }
                _ if table.indexes.contains(&column) => WRITERS_INDEX,
                (Kind::Blank, _) => "empty",
                (Kind::Text, _) => "text or dates",
                (_, Heading::Index) => "an index",
                _ if options.columns.is_some() => {
                    roles.left_out.push((column, "not chosen"));
                    continue;
                }
                (_, Heading::Weight) => {
                    return stop(format!(
                        "looks like weights and not like a member; pass --weight if it is, --rate for the rates of events, or {CHOOSE}"
                    ));
                }
                (_, Heading::Other) => {
                    return stop(format!("does not look like a member's losses; {CHOOSE}"));
                }
                (_, Heading::Total) => {
                    roles.totals.push(column);
                    continue;
                }
                (_, Heading::Member)
                    if table.whole_numbers(column).is_some_and(|numbers| is_run(&numbers)) =>
                {
                    "an index"
                }
                (_, Heading::Member) => {
                    roles.members.push(column);
                    continue;
                }
            };
            roles.labels.push(column);
            roles.left_out.push((column, reason));
        }
        if options.columns.is_none() {
            roles.check_guesses(table, notes)?;
        }
        roles.labels.extend(&roles.scenario);
        roles.labels.sort_unstable();
        Ok(roles)
    }

    /// Fails where a column's header and its first values say different things.
    fn check_guesses(&self, table: &Table, notes: &mut Vec<String>) -> Result<()> {
        let stop = |column: usize, problem: &str| {
            Err(table
                .error(format_args!("{problem}; {CHOOSE}"))
                .on_line(table.header_line)
                .at(table.label(column)))
        };
        let indexes =
            self.left_out.iter().filter(|column| column.1 == "an index").map(|column| column.0);
        for column in indexes.filter(|&column| may_be_member(&table.header[column])) {
            if table.whole_numbers(column).is_none_or(|numbers| is_like_index(&numbers)) {
                continue;
            } else if self.members.iter().all(|&member| table.whole_numbers(member).is_some()) {
                return stop(column, "is named like an index, but its values look like losses");
            }
            warn(
                notes,
                &table.name,
                format_args!(
                    "{} is left out as an index, by its name; if it holds losses, {CHOOSE}",
                    table.label(column)
                ),
            );
        }
        // R calls the row names of a file X, and a subset leaves gaps in them.
        let rises = |numbers: Vec<f64>| numbers.len() >= 12 && numbers.is_sorted_by(|a, b| a < b);
        if self.members.first() == Some(&0)
            && table.header[0] == "X"
            && !table.has("Y")
            && table.whole_numbers(0).is_some_and(rises)
        {
            return stop(0, "has rising whole numbers, so it may be an index");
        }
        let is_amount = |&column: &usize| {
            !table.is_percent(column)
                && table
                    .whole_numbers(column)
                    .is_none_or(|numbers| numbers.iter().any(|&x| x != 0.0))
        };
        match self.members.iter().find(|&&column| table.is_percent(column)) {
            Some(&column) if self.members.iter().any(is_amount) => {
                stop(column, "has percentages, and other columns have amounts")
            }
            _ => Ok(()),
        }
    }

    /// Warns if the members were guessed in a listing, whose other numbers may be anything. A
    /// labelled total that they add up to settles the doubt.
    pub(super) fn warn_of_guesses(
        &self,
        table: &Table,
        options: &Options,
        notes: &mut Vec<String>,
    ) {
        let is_listing = |&&(column, reason): &&(usize, &str)| {
            let is_index = heading(&table.header[column]) == Heading::Index;
            reason == "text or dates"
                && (!is_index || table.first_cells(column).any(dates::is_date))
        };
        let why = match self.left_out.iter().find(is_listing) {
            _ if !self.totals.is_empty() => return,
            _ if options.rate.is_some() => "this is a table of events".into(),
            _ if options.date.is_some() => "this is a listing with dates".into(),
            Some(&(column, _)) => {
                format!("{} has text or dates, as in a listing", table.label(column))
            }
            None => return,
        };
        let members = self.members.iter().map(|&column| table.header[column].clone());
        warn(notes, &table.name, doubts::of_guesses(members, &why));
    }

    /// Warns if the one index numbers the scenarios, and many numbers have no row.
    pub(super) fn warn_of_gaps(
        &self,
        table: &Table,
        cells: &Cells,
        options: &Options,
        notes: &mut Vec<String>,
    ) {
        let mut indexes =
            self.left_out.iter().filter(|own| ["an index", WRITERS_INDEX].contains(&own.1));
        let (Some(&(column, _)), None) = (indexes.next(), indexes.next()) else { return };
        let numbers = (0..cells.lines.len()).filter_map(|row| cells.text(row, column).parse().ok());
        let doubt = doubts::of_numbers(&table.header[column], numbers, options);
        doubt.iter().for_each(|doubt| warn(notes, &table.name, doubt));
    }

    /// Warns if a year is on several rows, as in a table of events.
    pub(super) fn warn_of_repeats(&self, table: &Table, cells: &Cells, notes: &mut Vec<String>) {
        let is_year = |&&column: &&usize| {
            has_word(
                &table.header[column],
                "year yr ay uwy period trial simulation sim scenario jahr année",
            ) && heading(&table.header[column]) == Heading::Index
        };
        let years: Vec<usize> = self.labels.iter().filter(is_year).copied().collect();
        let mut seen = HashSet::new();
        let repeats = |&row: &usize| {
            let key: Vec<&str> = years.iter().map(|&column| cells.text(row, column)).collect();
            key.iter().any(|text| !text.is_empty()) && !seen.insert(key)
        };
        if let Some(row) = (0..cells.lines.len().min(20_000)).find(repeats) {
            let (label, line) = (table.label(years[0]), cells.line(row));
            let advice = "to sum the rows of each, pass --scenario with its name, and --count with their number";
            warn(
                notes,
                &table.name,
                format_args!(
                    "{label} repeats on line {line}, and each row is read as a scenario of its own; {advice}"
                ),
            );
        }
    }

    /// Fails if a column that was left out on its first cells or its name has amounts after all.
    pub(super) fn check_labels(&self, table: &Table, cells: &Cells) -> Result<()> {
        let rows = cells.lines.len();
        for &(column, reason) in
            self.left_out.iter().filter(|column| self.labels.binary_search(&column.0).is_ok())
        {
            if reason == WRITERS_INDEX && self.members.len() > 1 {
                continue;
            }
            let is_amount = |row: &usize| {
                let text = cells.text(*row, column);
                let whole = text
                    .trim_end_matches('0')
                    .trim_end_matches(['.', ','])
                    .bytes()
                    .all(|byte| byte.is_ascii_digit());
                !(text.is_empty() || reason == WRITERS_INDEX || (reason == "an index" && whole))
                    && kind(text) == Kind::Number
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
                && (self.scenario.is_empty() || reason != "an index")
                && reason != "empty"
                && seen.len() > 1
                && 2 * repeats >= rows.min(400)
            {
                let problem = format!(
                    "repeats beside a single column of losses, as in a table with one row a scenario and member; \
                     pass --scenario, --member and --loss (layout = \"long\" in a pool file), or {CHOOSE}"
                );
                return Err(table.error(problem).at(table.label(column)));
            }
        }
        Ok(())
    }

    pub(super) fn note(&self, table: &Table, rows: usize, options: &Options) -> String {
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
        let how = if options.rate.is_some() { "at the rates in" } else { "weighted by" };
        let weights =
            self.weight.map_or(String::new(), |column| format!(", {how} {}", name(column)));
        let left_out = if left_out.is_empty() {
            String::new()
        } else {
            format!("; left out {}", listed(left_out.into_iter()))
        };
        let members = listed(self.members.iter().map(|&column| table.header[column].clone()));
        format!("{}: {rows} {} of {members}{weights}{left_out}", table.name, noun(options))
    }
}

/// Whether whole numbers count up or down by 1, for too long to be chance.
fn is_run(numbers: &[f64]) -> bool {
    let steps_by = |step: f64| numbers.windows(2).all(|pair| pair[1] - pair[0] == step);
    numbers.len() >= if are_years(numbers) { 4 } else { 8 } && (steps_by(1.0) || steps_by(-1.0))
}

fn are_years(numbers: &[f64]) -> bool {
    numbers.iter().all(|year| (1900.0..=2100.0).contains(year))
}

/// Whether whole numbers are in order, are years, or fill their range as months or shuffled rows do.
fn is_like_index(numbers: &[f64]) -> bool {
    let (least, most) =
        numbers.iter().fold((f64::INFINITY, 0f64), |ends, &x| (ends.0.min(x), ends.1.max(x)));
    numbers.is_sorted()
        || numbers.iter().rev().is_sorted()
        || are_years(numbers)
        || most - least <= 31f64.max(2.0 * numbers.len() as f64)
}

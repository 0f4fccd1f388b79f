//! Gathering rows into scenarios or events, and those into a model.

use riskshare::{Model, Scenarios, SparseLosses};
use riskshare_distributions::require;

use super::doubts;
use crate::error::{FileError, Result, quoted, warn};
use crate::table::{Coder, Keys, Table};
use crate::{Options, dates};

/// The rows of a table, by the lines that they are on.
#[derive(Clone, Copy)]
pub(super) struct Rows<'a> {
    pub(super) table: &'a Table,
    pub(super) lines: &'a [u32],
    pub(super) options: &'a Options,
}

/// Which scenario each row belongs to.
pub(super) struct Groups {
    pub(super) of_row: Vec<u32>,
    pub(super) count: usize,
    /// For dates, the number of years from the first to the last.
    pub(super) span: Option<u64>,
}

impl Rows<'_> {
    pub(super) fn error(
        self,
        row: usize,
        column: usize,
        problem: impl std::fmt::Display,
    ) -> FileError {
        self.table.error(problem).on_line(self.lines[row] as usize).at(self.table.label(column))
    }

    /// Fails if a label in use is empty, or is that of a summary other than `allowed`.
    pub(super) fn check_labels(
        self,
        column: usize,
        keys: &Keys,
        allowed: Option<usize>,
    ) -> Result<()> {
        let is_summary = |code: usize| {
            !self.options.all_rows
                && allowed != Some(code)
                && super::words::summary(&keys.labels[code]).is_some()
        };
        let row_of = |code: usize| {
            Some((keys.codes.iter().position(|&own| own as usize == code)?, &keys.labels[code]))
        };
        match (0..keys.labels.len())
            .filter(|&code| keys.labels[code].is_empty() || is_summary(code))
            .find_map(row_of)
        {
            None => Ok(()),
            Some((row, label)) if label.is_empty() => Err(self.error(
                row,
                column,
                "the cell is empty, so the row belongs nowhere; fill it in",
            )),
            Some((row, label)) => {
                let problem = format!(
                    "{} looks like a summary; leave it out with --skip-row and that label, or pass --all-rows",
                    quoted(label)
                );
                Err(self.error(row, column, problem))
            }
        }
    }

    /// Rows that agree in all `keys` are one scenario, or for a column of dates in their year. They
    /// are numbered as first seen.
    pub(super) fn group(
        self,
        columns: &[usize],
        keys: Vec<Keys>,
        notes: &mut Vec<String>,
    ) -> Result<Groups> {
        columns
            .iter()
            .zip(&keys)
            .try_for_each(|(&column, keys)| self.check_labels(column, keys, None))?;
        if let (Some(_), [column], [dates]) = (&self.options.date, columns, &keys[..]) {
            let start = self.options.year_start.unwrap_or_default();
            let years = dates::years(self.table, *column, (dates, self.lines), start, notes)?;
            let years = dates.codes.iter().map(|&code| years[code as usize]);
            let span =
                years.clone().max().zip(years.clone().min()).map(|(last, first)| last - first + 1);
            return Ok(Groups { span: span.map(|span| span as u64), ..Groups::by(years) });
        }
        if let ([column], [keys]) = (columns, &keys[..]) {
            let doubt =
                doubts::of_scenarios(&self.table.header[*column], &keys.labels, self.options);
            doubt.iter().for_each(|doubt| warn(notes, &self.table.name, doubt));
        }
        let groups = keys.into_iter().map(|keys| Groups::renumbered(keys.codes, keys.labels.len()));
        let both =
            |first: Groups, second: Groups| Groups::by(first.of_row.into_iter().zip(second.of_row));
        groups
            .reduce(both)
            .ok_or_else(|| self.table.error("--scenario must name at least one column"))
    }

    /// The members that several `columns` name together.
    pub(super) fn joined(self, columns: &[usize], keys: Vec<Keys>) -> Result<Keys> {
        for (&column, keys) in columns.iter().zip(&keys).filter(|_| columns.len() > 1) {
            self.check_labels(column, keys, None)?;
        }
        Ok(keys.into_iter().reduce(Keys::paired).unwrap_or_default())
    }

    /// Each group's weight or rate, on which all its rows must agree.
    pub(super) fn weights(
        self,
        column: usize,
        groups: impl Iterator<Item = usize>,
        values: impl Iterator<Item = f64>,
        notes: &mut Vec<String>,
    ) -> Result<Vec<f64>> {
        let (what, whose) =
            if self.options.rate.is_some() { ("rate", "event") } else { ("weight", "scenario") };
        let mut weights = Vec::new();
        for (row, (group, value)) in groups.zip(values).enumerate() {
            require::non_negative(format_args!("a {what}"), value)
                .map_err(|error| self.error(row, column, error))?;
            match weights.get(group) {
                None => weights.push(value),
                Some(&first) if first == value => {}
                Some(first) => return Err(self.error(row, column, format_args!("the {what} {value} differs from {first}, which this {whose} has on an earlier line"))),
            }
        }
        if self.options.weight.is_some() {
            super::rates::check_weights(self.table, column, &weights)?;
            let doubt = doubts::of_weights(&self.table.header[column], &weights);
            doubt.iter().for_each(|doubt| warn(notes, &self.table.name, doubt));
        }
        Ok(weights)
    }
}

impl Groups {
    pub(super) fn by<K: std::hash::Hash + Eq + Clone>(keys: impl Iterator<Item = K>) -> Self {
        let mut coder = Coder::<K>::new(keys.size_hint().0);
        keys.for_each(|key| coder.push(&key, String::new));
        Self { count: coder.keys.labels.len(), of_row: coder.keys.codes, span: None }
    }

    /// A row that was left out may have taken a code with it.
    fn renumbered(mut codes: Vec<u32>, labels: usize) -> Self {
        let (mut new, mut count) = (vec![u32::MAX; labels], 0);
        for code in &mut codes {
            let own = &mut new[*code as usize];
            if *own == u32::MAX {
                (*own, count) = (count, count + 1);
            }
            *code = *own;
        }
        Self { of_row: codes, count: count as usize, span: None }
    }

    /// Each row's event, by its `keys`. With none, it is an event of its own.
    pub(super) fn events(keys: Vec<Keys>) -> impl Fn(usize) -> u32 {
        let keys = keys.into_iter().reduce(Keys::paired).unwrap_or_default();
        let empty = keys.labels.iter().position(String::is_empty);
        move |row| match keys.codes.get(row) {
            Some(&code) if Some(code as usize) != empty => code,
            _ => (keys.labels.len() + row) as u32,
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = usize> + Clone {
        self.of_row.iter().map(|&group| group as usize)
    }
}

/// All of a model but its losses.
pub(super) struct Frame {
    pub(super) names: Vec<String>,
    pub(super) rows: usize,
    /// The scenarios' weights or the events' rates, unless all are alike.
    pub(super) weights: Option<Vec<f64>>,
    /// Each event's deviation and largest loss, as multiples of its mean, if they are given.
    pub(super) spreads: Option<Vec<[f64; 2]>>,
}

impl Frame {
    /// Adds one scenario of no loss with this weight, where the others have 1 if they have none.
    pub(super) fn restore(&mut self, weight: f64) {
        if weight > 0.0 {
            self.weights.get_or_insert_with(|| vec![1.0; self.rows]).push(weight);
            self.rows += 1;
        }
    }

    /// Restores the scenarios that `--count`, or else the `span` of the years, says are left out.
    pub(super) fn counted(
        mut self,
        table: &Table,
        span: Option<u64>,
        options: &Options,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let (found, Some(count)) = (self.rows as u64, options.count.or(span)) else {
            return Ok(self);
        };
        if self.weights.is_some() {
            return Err(
                table.error("cannot have both weights and a `count` of equally likely scenarios")
            );
        }
        let missing = count.checked_sub(found).ok_or_else(|| {
            table.error(format_args!("has {found} scenarios, more than the `count` of {count}"))
        })?;
        notes.extend(
            (missing > 0)
                .then(|| format!("{}: added {missing} scenarios with no loss", table.name)),
        );
        self.restore(missing as f64);
        Ok(self)
    }

    /// What turns each member's cells into losses.
    fn factors(&self, options: &Options) -> riskshare::Result<Vec<f64>> {
        let holdings = options.holdings.clone().unwrap_or_else(|| vec![1.0; self.names.len()]);
        require::length("holdings", holdings.len(), self.names.len())?;
        let sign = if options.gains { -1.0 } else { 1.0 };
        holdings
            .into_iter()
            .map(|holding| {
                Ok(sign
                    * require::that(
                        "each of holdings",
                        holding,
                        holding.is_finite(),
                        "a finite number",
                    )?)
            })
            .collect()
    }

    /// From the cells of all rows that are not restored.
    pub(super) fn whole(self, mut cells: Vec<f64>, options: &Options) -> riskshare::Result<Model> {
        let width = self.names.len();
        if options.rate.is_some() {
            return self.gathered(
                cells.len(),
                cells.iter().enumerate().map(|(k, &cell)| (k / width, 0, k % width, cell)),
                options,
            );
        }
        if options.gains || options.holdings.is_some() {
            // Adding 0 turns −0 into 0.
            cells
                .iter_mut()
                .zip(self.factors(options)?.iter().cycle())
                .for_each(|(cell, factor)| *cell = *cell * factor + 0.0);
        }
        cells.reserve_exact(self.rows * width - cells.len());
        cells.resize(self.rows * width, 0.0);
        let scenarios = Scenarios::from_rows(width, cells)?;
        let scenarios = match &self.weights {
            Some(weights) => scenarios.with_weights(weights)?,
            None => scenarios,
        };
        Model::from(scenarios).with_names(self.names)
    }

    /// From at most `count` entries (row, event, member, cell). Repeated pairs are summed.
    pub(super) fn gathered(
        self,
        count: usize,
        entries: impl Iterator<Item = (usize, u32, usize, f64)> + Clone,
        options: &Options,
    ) -> riskshare::Result<Model> {
        let (factors, width) = (self.factors(options)?, self.names.len());
        let claims = entries
            .take(count)
            .map(|(row, event, member, cell)| (row, event, member, cell * factors[member]));
        let entries = claims.clone().map(|(row, _, member, loss)| (row, member, loss));
        let model = match self.weights.as_deref() {
            Some(rates) if options.rate.is_some() => {
                let losses = SparseLosses::new(self.rows, width, entries)?;
                match &self.spreads {
                    Some(spreads) => Model::beta_events(losses, rates, spreads),
                    None => Model::events(losses, rates),
                }
            }
            weights if options.claims => Model::from_claims(self.rows, width, claims, weights),
            weights => Model::from_entries(self.rows, width, entries, weights),
        };
        model?.with_names(self.names)
    }
}

/// What the rows stand for, in a note.
pub(super) fn noun(options: &Options) -> &'static str {
    if options.rate.is_some() { "events" } else { "scenarios" }
}

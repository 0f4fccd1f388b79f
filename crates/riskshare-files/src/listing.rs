//! Listings: one row a claim, or a member and period. Fits and bills read them alike.

use foldhash::HashMap;
use rust_decimal::Decimal;

use crate::error::{FileError, Result, quoted};
use crate::scenarios::is_total;
use crate::table::{Keys, Request, Role, Table, folded};
use crate::{Blank, Input, Options, dates};

/// The columns to read. Those of the members and of the losses may be several, between commas.
#[derive(Clone, Copy, Default)]
pub(crate) struct Wanted<'a> {
    pub(crate) member: &'a str,
    pub(crate) period: Option<&'a str>,
    /// In place of the period.
    pub(crate) date: Option<&'a str>,
    pub(crate) loss: Option<&'a str>,
    /// A further column of text, and further ones of numbers.
    pub(crate) label: Option<&'a str>,
    pub(crate) numbers: &'a [Option<&'a str>],
    /// Whether the losses are also wanted as exact amounts.
    pub(crate) is_exact: bool,
}

/// The columns that were wanted. An empty cell among numbers is NaN.
pub(crate) struct Listing {
    pub(crate) name: String,
    pub(crate) lines: Vec<u32>,
    pub(crate) members: Keys,
    pub(crate) periods: Option<Vec<i64>>,
    pub(crate) labels: Option<Keys>,
    pub(crate) losses: Vec<f64>,
    pub(crate) amounts: Vec<Decimal>,
    pub(crate) numbers: Vec<Option<Vec<f64>>>,
}

impl Keys {
    pub(crate) fn label(&self, row: usize) -> &str {
        &self.labels[self.codes[row] as usize]
    }

    /// With labels that differ only in case or spacing all spelt as the first of them.
    pub(crate) fn respelt(mut self) -> Self {
        let mut firsts = HashMap::<String, u32>::default();
        let first = |(code, label): (u32, &String)| *firsts.entry(folded(label)).or_insert(code);
        let firsts: Vec<u32> = (0..).zip(&self.labels).map(first).collect();
        self.codes.iter_mut().for_each(|code| *code = firsts[*code as usize]);
        for (code, &first) in firsts.iter().enumerate().filter(|own| own.0 != *own.1 as usize) {
            self.labels[code] = self.labels[first as usize].clone();
        }
        self
    }
}

pub(crate) fn open(input: Input, options: &Options, notes: &mut Vec<String>) -> Result<Table> {
    Table::open(input.open()?, options, Role::Pool, notes)
}

impl Listing {
    pub(crate) fn read(
        mut table: Table,
        wanted: Wanted,
        options: &Options,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let find = |name: Option<&str>| name.map(|name| table.column(name)).transpose();
        let members = table.listed_columns(wanted.member)?;
        let losses =
            wanted.loss.map(|names| table.listed_columns(names)).transpose()?.unwrap_or_default();
        let (date, label) = (find(wanted.date)?, find(wanted.label)?);
        let period = find(wanted.period.filter(|_| date.is_none()))?;
        let others: Vec<Option<usize>> =
            wanted.numbers.iter().map(|&name| find(name)).collect::<Result<_>>()?;
        let sorted =
            |columns: Vec<usize>| Vec::from_iter(std::collections::BTreeSet::from_iter(columns));
        let numbers =
            sorted(losses.iter().chain(&period).chain(others.iter().flatten()).copied().collect());
        let exact = losses.iter().filter(|_| wanted.is_exact);
        let texts =
            sorted(members.iter().chain(&date).chain(&label).chain(exact).copied().collect());
        let request = Request { numbers: &numbers, texts: &texts, sparse: true, guessed: false };

        let (cells, keys) = if wanted.is_exact {
            let cells = table.read(&request, options, notes)?;
            let keys = texts.iter().map(|&column| cells.keys(column)).collect();
            (cells, keys)
        } else {
            table.read_keys(&request, options, notes)?
        };
        let rows = cells.lines.len();
        let keys_of = |column: usize| -> Keys {
            keys[texts.partition_point(|&other| other < column)].clone()
        };
        let numbers_of = |column: usize| -> Vec<f64> {
            let own = cells.numbers.iter().skip(numbers.partition_point(|&other| other < column));
            own.step_by(numbers.len()).map(|&number| table.meant(column, number)).collect()
        };
        let (mut sums, mut amounts) =
            (vec![0.0; rows], vec![Decimal::ZERO; rows * usize::from(wanted.is_exact)]);
        for &column in &losses {
            let is_zero = |number: f64| number.is_nan() && options.blank == Some(Blank::Zero);
            sums.iter_mut()
                .zip(numbers_of(column))
                .for_each(|(sum, own)| *sum += if is_zero(own) { 0.0 } else { own });
            if wanted.is_exact {
                let own = table.amounts(&cells, column, notes)?;
                amounts.iter_mut().zip(own).for_each(|(sum, own)| *sum = sum.saturating_add(own));
            }
        }

        // A sum of the other rows, as reports end with.
        let last = rows - 1;
        let exposures = || others.iter().flatten().next().map(|&column| numbers_of(column));
        let others_sum = losses.is_empty().then(exposures).flatten();
        let labelled =
            |keys: &Keys| is_total(keys.label(last), last, others_sum.as_deref().unwrap_or(&sums));
        let kept = rows - usize::from(!options.all_rows && last > 0 && keys.iter().any(labelled));
        if kept < rows {
            notes.push(format!(
                "{}: left out line {}, the sum of the other rows",
                table.name,
                cells.line(last)
            ));
        }
        let fail = |row: usize, column: usize, problem: &str| {
            table.error(problem).on_line(cells.line(row)).at(table.label(column))
        };
        let filled = |column: usize| {
            let mut keys = keys_of(column);
            keys.codes.truncate(kept);
            match (0..kept).find(|&row| keys.label(row).is_empty()) {
                Some(row) => Err(fail(row, column, "the cell is empty")),
                None => Ok(keys),
            }
        };
        let whole = |column: usize| {
            let period =
                |(row, number): (usize, f64)| match number.fract() == 0.0 && number.abs() < 1e15 {
                    true => Ok(number as i64),
                    false => Err(fail(
                        row,
                        column,
                        "a period must be a whole number, such as a year; --date takes dates",
                    )),
                };
            numbers_of(column)
                .into_iter()
                .take(kept)
                .enumerate()
                .map(period)
                .collect::<Result<Vec<i64>>>()
        };
        let mut periods = period.map(whole).transpose()?;
        if let Some(column) = date {
            let (keys, start) = (filled(column)?, options.year_start.unwrap_or_default());
            let years = dates::years(&table, column, (&keys, &cells.lines), start, notes)?;
            periods = Some(keys.codes.iter().map(|&code| years[code as usize].into()).collect());
        }
        let members: Vec<Keys> = members.into_iter().map(filled).collect::<Result<_>>()?;
        Ok(Self {
            name: table.name.clone(),
            lines: cells.lines[..kept].to_vec(),
            members: members.into_iter().reduce(Keys::paired).unwrap_or_default(),
            periods,
            labels: label.map(|column| keys_of(column).respelt()),
            losses: sums[..kept].to_vec(),
            amounts: amounts.into_iter().take(kept).collect(),
            numbers: others.into_iter().map(|column| column.map(numbers_of)).collect(),
        })
    }

    pub(crate) fn line(&self, row: usize) -> usize {
        self.lines[row] as usize
    }

    pub(crate) fn period(&self, row: usize) -> i64 {
        self.periods.as_ref().map_or(0, |periods| periods[row])
    }

    /// The error for a `problem` of a row's member.
    pub(crate) fn error(&self, row: usize, problem: impl std::fmt::Display) -> FileError {
        let period =
            self.periods.as_ref().map_or(String::new(), |periods| format!(" in {}", periods[row]));
        let member = quoted(self.members.label(row));
        FileError::new(&self.name, format_args!("{member}{period} {problem}"))
            .on_line(self.line(row))
    }

    pub(crate) fn require_losses(&self) -> Result<()> {
        match self.losses.iter().position(|loss| loss.is_nan()) {
            Some(row) => Err(self.error(
                row,
                "has an empty amount; fill it in, or pass --blank zero if it means no loss",
            )),
            None => Ok(()),
        }
    }
}

/// Finds names among `known` ones: as they are, or else without regard to case and spaces, where
/// that leaves no doubt.
pub(crate) fn finder(known: &[String]) -> impl Fn(&str) -> Option<usize> {
    let exact: HashMap<&str, usize> = known.iter().map(String::as_str).zip(0..).collect();
    let loose = std::cell::LazyCell::new(move || {
        let mut places = HashMap::<String, Option<usize>>::default();
        for (i, name) in known.iter().enumerate() {
            places.entry(folded(name)).and_modify(|place| *place = None).or_insert(Some(i));
        }
        places
    });
    // The command's own CSV has an apostrophe before a name that a spreadsheet would evaluate.
    move |name| {
        let unguarded = || exact.get(name.strip_prefix('\'')?).copied();
        exact.get(name).copied().or_else(|| *loose.get(&folded(name))?).or_else(unguarded)
    }
}

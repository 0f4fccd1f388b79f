//! What the user says where a file does not.

use std::str::FromStr;

use riskshare::Error;

/// The mark between the whole part of a number and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecimalMark {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

impl FromStr for DecimalMark {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        match name {
            "point" | "dot" | "." => Ok(Self::Point),
            "comma" | "," => Ok(Self::Comma),
            _ => Err(riskshare_distributions::require::unknown(
                "decimal mark",
                name,
                ["point", "comma"],
            )),
        }
    }
}

/// What an empty cell in a column of numbers means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Blank {
    /// A mistake.
    Error,
    /// No loss.
    Zero,
}

impl FromStr for Blank {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        match name {
            "error" => Ok(Self::Error),
            "zero" | "0" => Ok(Self::Zero),
            _ => Err(riskshare_distributions::require::unknown(
                "meaning of a blank",
                name,
                ["error", "zero"],
            )),
        }
    }
}

/// How to read a table. What is not set here comes from the pool file, or else from the table.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The members, matched without regard to case or outer spaces.
    pub columns: Option<Vec<String>>,
    /// The column of the scenarios' weights.
    pub weight: Option<String>,
    /// The sheet of a workbook.
    pub sheet: Option<String>,
    /// The decimal mark.
    pub decimal: Option<DecimalMark>,
    /// What an empty cell means.
    pub blank: Option<Blank>,
    /// The line of the header, or 0 if there is none.
    pub header: Option<usize>,
    /// Rows to leave out: a whole number is a line, and anything else a label in the row.
    pub skip_rows: Vec<String>,
    /// Whether rows that look like totals or statistics are scenarios all the same.
    pub all_rows: bool,
    /// The number of samples of an Oasis table.
    pub samples: Option<u64>,
    /// The number of periods of an Oasis table.
    pub periods: Option<u64>,
    /// The columns that identify a scenario, or an event. Rows that agree in them are summed.
    pub scenario: Option<Vec<String>>,
    /// For a table with one row a scenario and member, the column of the members, or several
    /// between commas.
    pub member: Option<String>,
    /// For such a table, the column of the losses, or several to add.
    pub loss: Option<String>,
    /// In a long table of years, the columns in which the claims of one event agree.
    pub event: Option<Vec<String>>,
    /// Whether a table keeps its claims and events, for layers that are given later.
    pub claims: bool,
    /// In place of `scenario`, a column of dates, each of which stands for its year.
    pub date: Option<String>,
    /// The day on which such a year starts.
    pub year_start: Option<crate::YearStart>,
    /// In a long table of events, the column of the deviations that add up.
    pub sd: Option<String>,
    /// That of the deviations whose squares add up.
    pub sd_independent: Option<String>,
    /// That of the largest losses.
    pub max: Option<String>,
    /// The number of scenarios, if those with no loss are left out.
    pub count: Option<u64>,
    /// The column of the rates of an event loss table.
    pub rate: Option<String>,
    /// Whether the members are in rows.
    pub transpose: bool,
    /// The part of a sheet, such as `A1:C13`.
    pub range: Option<String>,
    /// The encoding of a text, by a label of the WHATWG standard.
    pub encoding: Option<String>,
    /// Whether the cells are gains or returns, so that losses are their negatives.
    pub gains: bool,
    /// What each member's cells are multiplied by.
    pub holdings: Option<Vec<f64>>,
    /// The retention of stop-loss cover, for a model of any kind.
    pub retention: Option<f64>,
}

impl Options {
    /// The columns that identify a scenario.
    pub(crate) fn keys(&self) -> impl Iterator<Item = &String> {
        self.scenario.iter().flatten().chain(&self.date)
    }

    /// The flags of the options that are set and say what a table's columns mean.
    pub(crate) fn of_scenarios(&self) -> impl Iterator<Item = &'static str> {
        let flags = [
            ("--columns", self.columns.is_some()),
            ("--weight", self.weight.is_some()),
            ("--scenario", self.scenario.is_some()),
            ("--date", self.date.is_some()),
            ("--year-start", self.year_start.is_some()),
            ("--sd", self.sd.is_some()),
            ("--sd-independent", self.sd_independent.is_some()),
            ("--max", self.max.is_some()),
            ("--member", self.member.is_some()),
            ("--loss", self.loss.is_some()),
            ("--count", self.count.is_some()),
            ("--rate", self.rate.is_some()),
            ("--gains", self.gains),
            ("--holdings", self.holdings.is_some()),
        ];
        set(flags)
    }

    /// The same for those that only an Oasis table has.
    pub(crate) fn of_oasis(&self) -> impl Iterator<Item = &'static str> {
        set([("--samples", self.samples.is_some()), ("--periods", self.periods.is_some())])
    }

    /// The same for those that say where a table is in its file.
    pub(crate) fn of_layout(&self) -> impl Iterator<Item = &'static str> {
        set([
            ("--sheet", self.sheet.is_some()),
            ("--header", self.header.is_some()),
            ("--skip-row", !self.skip_rows.is_empty()),
            ("--transpose", self.transpose),
            ("--range", self.range.is_some()),
            ("--encoding", self.encoding.is_some()),
        ])
    }
}

fn set<const N: usize>(flags: [(&'static str, bool); N]) -> impl Iterator<Item = &'static str> {
    flags.into_iter().filter(|flag| flag.1).map(|flag| flag.0)
}

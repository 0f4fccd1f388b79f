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
}

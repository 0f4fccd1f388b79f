//! The rows that a fit takes, and how it refuses one.

use std::fmt::Display;

pub(crate) type Result<T, E = FitError> = std::result::Result<T, E>;

/// One claim, as it was finally paid.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Claim<'a> {
    /// Whose it is.
    pub member: &'a str,
    /// When it happened.
    pub period: i64,
    /// What was paid above the deductible.
    pub loss: f64,
    /// Its line in a file, for messages, or 0.
    pub line: usize,
}

impl<'a> Claim<'a> {
    /// A claim with no line.
    pub fn new(member: &'a str, period: i64, loss: f64) -> Self {
        Self { member, period, loss, line: 0 }
    }

    pub(crate) fn refuse<T>(&self, problem: impl Display) -> Result<T> {
        let problem = format!("the claim of `{}` in {} {problem}", self.member, self.period);
        Err(FitError { place: Place::Listing(self.line), problem })
    }
}

/// One member's cover in one period.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Exposure<'a> {
    /// The member.
    pub member: &'a str,
    /// The period.
    pub period: i64,
    /// What its number of claims is proportional to.
    pub exposure: f64,
    /// What the member keeps of each claim.
    pub deductible: f64,
    /// The most that is paid of a claim, perhaps infinite.
    pub limit: f64,
    /// Its class, which has a rate of its own.
    pub class: &'a str,
    /// Its line in a file, for messages, or 0.
    pub line: usize,
}

impl<'a> Exposure<'a> {
    /// With no deductible, no limit and no line, in the class `all`.
    pub fn new(member: &'a str, period: i64, exposure: f64) -> Self {
        Self {
            member,
            period,
            exposure,
            deductible: 0.0,
            limit: f64::INFINITY,
            class: "all",
            line: 0,
        }
    }

    pub(crate) fn refuse<T>(&self, problem: impl Display) -> Result<T> {
        let problem = format!("`{}` in {} {problem}", self.member, self.period);
        Err(FitError { place: Place::Exposures(self.line), problem })
    }
}

/// One member's whole loss in one period.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Experience<'a> {
    /// The member.
    pub member: &'a str,
    /// The period.
    pub period: i64,
    /// The loss, or `None` for a coming period.
    pub loss: Option<f64>,
    /// The weight of the period.
    pub exposure: f64,
    /// Its line in a file, for messages, or 0.
    pub line: usize,
}

impl<'a> Experience<'a> {
    /// A row with no line.
    pub fn new(member: &'a str, period: i64, loss: Option<f64>, exposure: f64) -> Self {
        Self { member, period, loss, exposure, line: 0 }
    }

    pub(crate) fn refuse<T>(&self, problem: impl Display) -> Result<T> {
        let problem = format!("`{}` in {} {problem}", self.member, self.period);
        Err(FitError { place: Place::Listing(self.line), problem })
    }
}

/// The choices in a fit.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Settings {
    /// The period to price. Only earlier ones are fitted. By default, the one after the last claim.
    pub period: Option<i64>,
    /// The rate at which amounts grow from one period to the next.
    pub trend: f64,
    /// The law of the claims' sizes. By default, that with the lowest AIC.
    pub severity: Option<String>,
    /// Whether each class has its own scale of sizes.
    pub class_sizes: bool,
    /// Whether to leave out claims whose member has no exposure in their period.
    pub skip_unmatched: bool,
}

impl Settings {
    /// What an amount of one period is worth in another.
    pub(crate) fn growth(&self, from: i64, to: i64) -> Result<f64> {
        let factor = (1.0 + self.trend).powf(to as f64 - from as f64);
        match self.trend {
            trend if !(trend.abs() < 1.0) => refuse(format_args!(
                "the trend must be a rate between -1 and 1, such as 0.04 or 4%, but is {trend}"
            )),
            _ if !(1e-30..1e30).contains(&factor) => {
                refuse(format_args!("a trend cannot be carried from period {from} to {to}"))
            }
            _ => Ok(factor),
        }
    }
}

/// Where the cause of a refusal is. A line of 0 is not known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Place {
    /// On this line of the losses.
    Listing(usize),
    /// On this line of the exposures.
    Exposures(usize),
}

/// Why there is no fit.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{problem}")]
#[non_exhaustive]
pub struct FitError {
    /// Where the cause is.
    pub place: Place,
    /// What it is.
    pub problem: String,
}

impl From<riskshare::Error> for FitError {
    fn from(error: riskshare::Error) -> Self {
        Self { place: Place::Listing(0), problem: error.to_string() }
    }
}

pub(crate) fn refuse<T>(problem: impl Display) -> Result<T> {
    Err(FitError { place: Place::Listing(0), problem: problem.to_string() })
}

/// The first few of `items`, and how many more there are.
pub(crate) fn some(items: impl ExactSizeIterator<Item = String>) -> String {
    const MOST: usize = 8;
    let more = items.len().saturating_sub(MOST);
    let list = items.take(MOST).collect::<Vec<_>>().join(", ");
    if more > 0 { format!("{list} and {more} more") } else { list }
}

//! The flags of single commands.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

const FUND: &str = "The fund";

#[derive(Args)]
#[group(skip)]
pub(crate) struct Totals {
    /// A realised total; may be repeated
    #[arg(long, allow_hyphen_values = true)]
    pub(crate) total: Vec<f64>,
    /// A table with one column of totals, or - for standard input
    #[arg(long, value_name = "FILE")]
    pub(crate) totals: Option<PathBuf>,
    /// The sheet of that file, if it is a workbook
    #[arg(long, value_name = "NAME", requires = "totals")]
    pub(crate) input_sheet: Option<String>,
}

#[derive(Args)]
pub(crate) struct Fitting {
    /// One row a claim; for `credibility` one a member and period; else a table of scenarios
    pub(crate) losses: PathBuf,
    /// What to fit
    #[arg(long, default_value = "claims", value_parser = ["claims", "credibility", "normal", "student-t"])]
    pub(crate) model: String,
    /// The column of the periods, which are whole numbers, in both tables [default: period]
    #[arg(long, value_name = "COLUMN")]
    pub(crate) period: Option<String>,
    /// The period to price; only earlier ones are fitted [default: the one after the last claim]
    #[arg(long = "for", value_name = "PERIOD", allow_hyphen_values = true)]
    pub(crate) priced: Option<i64>,
    /// A table with one row a member and period [default: all have the exposure 1]
    #[arg(long, value_name = "FILE")]
    pub(crate) members: Option<PathBuf>,
    /// The sheet of that file, if it is a workbook
    #[arg(long, value_name = "NAME")]
    pub(crate) members_sheet: Option<String>,
    /// Its column of what claims are proportional to, such as payroll or insured value
    #[arg(long, value_name = "COLUMN")]
    pub(crate) exposure: Option<String>,
    /// Its column of deductibles; a loss in the listing is what was paid above that
    #[arg(long, value_name = "COLUMN")]
    pub(crate) deductible: Option<String>,
    /// Its column of limits; a loss that reaches one is censored there
    #[arg(long, value_name = "COLUMN")]
    pub(crate) limit: Option<String>,
    /// Its column of classes, each of which has its own rate of claims
    #[arg(long, value_name = "COLUMN")]
    pub(crate) class: Option<String>,
    /// Each class also has its own scale of sizes
    #[arg(long)]
    pub(crate) class_sizes: bool,
    /// The rate at which amounts grow from one period to the next, such as 0.04 or 4%
    #[arg(long, value_name = "RATE", default_value_t = 0.0, allow_hyphen_values = true)]
    pub(crate) trend: f64,
    /// lognormal, gamma, weibull, pareto, log-logistic or burr [default: that with the lowest AIC]
    #[arg(long, value_name = "LAW")]
    pub(crate) severity: Option<String>,
    /// Leave out claims whose member has no row for their period
    #[arg(long)]
    pub(crate) skip_unmatched: bool,
    /// Write the pool file, and its table of members beside it
    #[arg(long, short, value_name = "FILE")]
    pub(crate) output: Option<PathBuf>,
    /// Write an HTML page, with the fitted and the observed tail
    #[arg(long, value_name = "FILE")]
    pub(crate) report: Option<PathBuf>,
}

#[derive(Args)]
pub(crate) struct Asked {
    /// The level of VaR, TVaR and any other measure; may be repeated
    #[arg(long, default_value = "0.99", allow_hyphen_values = true)]
    pub(crate) level: Vec<f64>,
    /// Also the mean under this distortion, as in the rule `euler:NAME`; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    pub(crate) measure: Vec<String>,
    /// Also the probability of a loss of at most this; may be repeated
    #[arg(long, allow_hyphen_values = true)]
    pub(crate) total: Vec<f64>,
}

#[derive(Args)]
pub(crate) struct Bill {
    /// A table with the columns `member` and `loss`, or - for standard input
    #[arg(long, value_name = "FILE")]
    pub(crate) losses: Option<PathBuf>,
    /// Or a listing with one row a claim: `member`, `loss`, and perhaps `event` and `period`
    #[arg(long, value_name = "FILE")]
    pub(crate) claims: Option<PathBuf>,
    /// Other names for its columns, as member=Policy,loss=Paid; date=COLUMN makes years the periods
    #[arg(long, value_name = "A=B,C=D", requires = "claims")]
    pub(crate) claim_columns: Vec<String>,
    /// Leave out the claims of those who are not members
    #[arg(long, requires = "claims")]
    pub(crate) skip_unmatched: bool,
    /// The sheet of that file, if it is a workbook
    #[arg(long, value_name = "NAME")]
    pub(crate) input_sheet: Option<String>,
    /// Shares are multiples of this unit
    #[arg(long, value_name = "UNIT", default_value = "0.01", allow_hyphen_values = true)]
    pub(crate) round: String,
    /// Each member has paid its capital at this level, and is called for the rest or refunded
    #[arg(long, value_name = "LEVEL", allow_hyphen_values = true)]
    pub(crate) prepaid_level: Option<f64>,
    /// Or what each has paid, in a table with the columns `member` and `prepaid`
    #[arg(long, value_name = "FILE", conflicts_with = "prepaid_level")]
    pub(crate) prepaid: Option<PathBuf>,
}

// They override the pool file's `[fund]`.
#[derive(Args)]
pub(crate) struct FundTerms {
    /// What it holds at first [default: 0]
    #[arg(long, value_name = "AMOUNT", allow_hyphen_values = true, help_heading = FUND)]
    pub(crate) opening: Option<f64>,
    /// What all members pay in at the start of each year
    #[arg(long, value_name = "AMOUNT", allow_hyphen_values = true, help_heading = FUND)]
    pub(crate) contribution: Option<f64>,
    /// The rate that it earns, such as 0.03 or 3% [default: 0]
    #[arg(long, value_name = "RATE", allow_hyphen_values = true, help_heading = FUND)]
    pub(crate) interest: Option<f64>,
    /// What it holds at most; the rest is a dividend [default: none]
    #[arg(long, value_name = "AMOUNT", allow_hyphen_values = true, help_heading = FUND)]
    pub(crate) ceiling: Option<f64>,
}

#[derive(Args)]
pub(crate) struct Page {
    /// The file to write, or - for standard output
    #[arg(long, short, value_name = "FILE", required_unless_present_any = ["statement", "statements"])]
    pub(crate) output: Option<PathBuf>,
    /// In place of the board's page, this member's statement
    #[arg(long, value_name = "NAME", conflicts_with = "statements")]
    pub(crate) statement: Option<String>,
    /// Write every member's statement into this folder
    #[arg(long, value_name = "FOLDER")]
    pub(crate) statements: Option<PathBuf>,
    /// The level of the contributions
    #[arg(long, allow_hyphen_values = true, conflicts_with = "total")]
    pub(crate) level: Option<f64>,
    /// An earlier pool, to say why the bills moved
    #[arg(long, value_name = "POOL")]
    pub(crate) since: Option<PathBuf>,
    /// Over how many years to show any fund
    #[arg(long, value_name = "COUNT", default_value_t = 10)]
    pub(crate) years: usize,
    /// The page's heading [default: from the pool's file name]
    #[arg(long)]
    pub(crate) title: Option<String>,
    /// Or the total that they add up to [default: its 90% quantile, or for all layers the level 0.9]
    #[arg(long, allow_hyphen_values = true)]
    pub(crate) total: Option<f64>,
}

#[derive(Args)]
pub(crate) struct Style {
    /// CSV and JSON hold every digit
    #[arg(long, value_enum, default_value = "table")]
    pub(crate) format: Format,
}

#[derive(Args)]
pub(crate) struct Target {
    /// CSV and JSON hold every digit [default: table]
    #[arg(long, value_enum)]
    pub(crate) format: Option<Format>,
    /// Write a .csv, .json or .parquet file, whole or not at all
    #[arg(long, short, value_name = "FILE")]
    pub(crate) output: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Format {
    Table,
    Csv,
    Json,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Language {
    Text,
    Latex,
    Python,
    Spreadsheet,
    Sympy,
}

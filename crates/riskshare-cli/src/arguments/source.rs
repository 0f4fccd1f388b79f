//! The flags that make a pool and its rule.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use riskshare_files::{Blank, DecimalMark, YearStart};

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Beyond {
    Refuse,
    Proportional,
}

pub(super) const RULE: &str = "The rule";
const PART: &str = "Layers and groups";
const ENGINE: &str = "The engine";
const TABLE: &str = "Reading a table";
const ENGINES: [&str; 7] =
    ["auto", "closed-form", "scenarios", "quadrature", "lattice", "quasi", "simulation"];

/// The pool, the rule and the engine.
#[derive(Args)]
pub(crate) struct PoolFlags {
    /// A pool file, a scenario table (text, workbook, Parquet or a folder of it), or - for standard input
    pub(crate) pool: PathBuf,

    /// Stop-loss cover pays what the total exceeds this amount
    #[arg(long, value_name = "AMOUNT", allow_hyphen_values = true)]
    pub(crate) retention: Option<f64>,
    /// A name from `riskshare rules` [default: the pool file's]
    #[arg(long, help_heading = RULE)]
    pub(crate) rule: Option<String>,
    /// The members' quotas under `pro-rata`, `squared` and `squared:tail` [default: equal]
    #[arg(long, value_name = "A,B", value_delimiter = ',', allow_hyphen_values = true, help_heading = RULE)]
    pub(crate) exposures: Option<Vec<f64>>,
    /// The members' weights under the holistic rules [default: 1 each]
    #[arg(long, value_name = "A,B", value_delimiter = ',', allow_hyphen_values = true, help_heading = RULE)]
    pub(crate) member_weights: Option<Vec<f64>>,
    /// The pool's weight under the holistic rules [default: 1]
    #[arg(long, value_name = "WEIGHT", allow_hyphen_values = true, help_heading = RULE)]
    pub(crate) pool_weight: Option<f64>,
    /// The most that a member pays: one number for all, or one each with `inf` for none
    #[arg(long, value_name = "A,B", value_delimiter = ',', allow_hyphen_values = true, help_heading = RULE)]
    pub(crate) caps: Option<Vec<f64>>,
    /// The least that a member pays: one number for all, or one each with `-inf` for none
    #[arg(long, value_name = "A,B", value_delimiter = ',', allow_hyphen_values = true, help_heading = RULE)]
    pub(crate) floors: Option<Vec<f64>>,
    /// Last time's shares: the columns `member` and `share`, or what --output wrote
    #[arg(long, value_name = "FILE", requires = "max_change", help_heading = RULE)]
    pub(crate) previous: Option<PathBuf>,
    /// The most that a share moves from that, such as 0.1 or 10%
    #[arg(long, value_name = "FRACTION", requires = "previous", allow_hyphen_values = true, help_heading = RULE)]
    pub(crate) max_change: Option<f64>,
    /// Smooth the conditional means of `euler:var` on a sample
    #[arg(long, help_heading = RULE)]
    pub(crate) smooth: bool,
    /// What to do with a total that the rule cannot reach [default: refuse]
    #[arg(long, value_enum, help_heading = RULE)]
    pub(crate) outside: Option<Beyond>,

    /// A layer's name, `rest`, `gross`, or where it means something `all` [default: rest]
    #[arg(long, value_name = "NAME", help_heading = PART)]
    pub(crate) layer: Option<String>,
    /// A table with the column `member` and columns of labels, for subtotals
    #[arg(long, value_name = "FILE", help_heading = PART)]
    pub(crate) groups: Option<PathBuf>,
    /// The groups of this column are the members
    #[arg(long, value_name = "COLUMN", help_heading = PART)]
    pub(crate) by: Option<String>,
    /// Share among the groups of this column, and then within each
    #[arg(long, value_name = "COLUMN", conflicts_with = "by", help_heading = PART)]
    pub(crate) through: Option<String>,
    /// The pool of only these, each a member or COLUMN=LABEL
    #[arg(long, value_name = "A,B", help_heading = PART)]
    pub(crate) only: Vec<String>,
    /// The pool without these
    #[arg(long, value_name = "A,B", help_heading = PART)]
    pub(crate) without: Vec<String>,
    /// `auto` is the most exact that applies
    #[arg(long, default_value = "auto", value_parser = ENGINES, help_heading = ENGINE)]
    pub(crate) engine: String,
    /// The size of a sample [default: 200000, for quasi 131072, or fewer for a large pool]
    #[arg(long, value_name = "COUNT", help_heading = ENGINE)]
    pub(crate) draws: Option<usize>,
    /// The table is a sample, so give standard errors
    #[arg(long, help_heading = ENGINE)]
    pub(crate) errors: bool,
    /// List the methods for the total, each with its cost or why it was not used
    #[arg(long, help_heading = ENGINE)]
    pub(crate) verbose: bool,
    /// The seed of a simulation
    #[arg(long, default_value_t = 1, help_heading = ENGINE)]
    pub(crate) seed: u64,

    #[command(flatten)]
    pub(crate) table: Reading,
}

/// How to read a table.
#[derive(Args)]
pub(crate) struct Reading {
    /// The members; put a name that has a comma in double quotes [default: the columns of losses]
    #[arg(long, value_name = "A,B", allow_hyphen_values = true, help_heading = TABLE)]
    pub(crate) columns: Vec<String>,
    /// The column of the scenarios' weights or probabilities
    #[arg(long, value_name = "COLUMN", help_heading = TABLE)]
    pub(crate) weight: Option<String>,
    /// The column of the events' rates, in an event loss table
    #[arg(long, value_name = "COLUMN", help_heading = TABLE)]
    pub(crate) rate: Option<String>,
    /// The columns that identify a scenario or an event; rows that agree in them are summed
    #[arg(long, value_name = "A,B", help_heading = TABLE)]
    pub(crate) scenario: Vec<String>,
    /// In place of --scenario, a column of dates; each scenario is a year
    #[arg(long, value_name = "COLUMN", help_heading = TABLE)]
    pub(crate) date: Option<String>,
    /// The day on which such a year starts [default: 01-01]
    #[arg(long, value_name = "MM-DD", help_heading = TABLE)]
    pub(crate) year_start: Option<YearStart>,
    /// In a long table of events, the column of the deviations that add up
    #[arg(long, value_name = "COLUMN", help_heading = TABLE)]
    pub(crate) sd: Option<String>,
    /// That of the deviations whose squares add up
    #[arg(long, value_name = "COLUMN", help_heading = TABLE)]
    pub(crate) sd_independent: Option<String>,
    /// That of the largest losses; each event's total is then a beta law
    #[arg(long, value_name = "COLUMN", help_heading = TABLE)]
    pub(crate) max: Option<String>,
    /// The column of the members, in a table with one row a scenario and member; or several, as A,B
    #[arg(long, value_name = "COLUMN", help_heading = TABLE)]
    pub(crate) member: Option<String>,
    /// The column of the losses, in such a table; or several to add, as A,B
    #[arg(long, value_name = "COLUMN", help_heading = TABLE)]
    pub(crate) loss: Option<String>,
    /// The number of scenarios, if those with no loss are left out
    #[arg(long, value_name = "COUNT", help_heading = TABLE)]
    pub(crate) count: Option<u64>,
    /// The cells are gains or returns, so losses are their negatives
    #[arg(long, help_heading = TABLE)]
    pub(crate) gains: bool,
    /// What each member's cells are multiplied by
    #[arg(long, value_name = "A,B", value_delimiter = ',', allow_hyphen_values = true, help_heading = TABLE)]
    pub(crate) holdings: Option<Vec<f64>>,
    /// The members are in rows
    #[arg(long, help_heading = TABLE)]
    pub(crate) transpose: bool,
    /// The part of a sheet that is the table
    #[arg(long, value_name = "A1:C13", help_heading = TABLE)]
    pub(crate) range: Option<String>,
    /// The encoding of a text, such as windows-1250 [default: as the file shows]
    #[arg(long, value_name = "NAME", help_heading = TABLE)]
    pub(crate) encoding: Option<String>,
    /// The sheet of a workbook
    #[arg(long, value_name = "NAME", help_heading = TABLE)]
    pub(crate) sheet: Option<String>,
    /// The decimal mark, `point` or `comma` [default: as the file shows]
    #[arg(long, value_name = "MARK", help_heading = TABLE)]
    pub(crate) decimal: Option<DecimalMark>,
    /// What an empty cell means, `error` or `zero` [default: error]
    #[arg(long, value_name = "MEANING", help_heading = TABLE)]
    pub(crate) blank: Option<Blank>,
    /// The line of the header, or 0 if there is none [default: as the file shows]
    #[arg(long, value_name = "LINE", help_heading = TABLE)]
    pub(crate) header: Option<usize>,
    /// Leave out the row on this line, or with this label; may be repeated
    #[arg(long, value_name = "LINE|LABEL", help_heading = TABLE)]
    pub(crate) skip_row: Vec<String>,
    /// Keep rows that look like totals or statistics
    #[arg(long, help_heading = TABLE)]
    pub(crate) all_rows: bool,
    /// The number of samples of an Oasis table [default: the largest SampleId]
    #[arg(long, value_name = "COUNT", help_heading = TABLE)]
    pub(crate) samples: Option<u64>,
    /// The number of periods of an Oasis table [default: from PeriodWeight]
    #[arg(long, value_name = "COUNT", help_heading = TABLE)]
    pub(crate) periods: Option<u64>,
}

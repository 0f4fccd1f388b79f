//! The command line and its help.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};
use riskshare_files::{Blank, DecimalMark, YearStart};

/// Split a pooled loss exactly, by the sharing rule that a capital allocation induces.
#[derive(Parser)]
#[command(name = "riskshare", version, max_term_width = 100)]
#[command(after_help = "Example:\n  riskshare share losses.csv --rule euler:wang --total 50\n\n\
    `riskshare rules` lists the rules, and `riskshare COMMAND --help` has an example of each command.\n\
    The exit status is 0, 1 for refused input, or 2 for wrong usage.")]
#[command(mut_subcommands(|command| command.mut_args(crate::number::advised)))]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// From claims, or a table of losses, to a pool
    #[command(after_help = "Examples:\n  \
        riskshare fit claims.csv --member Policy --period Year --loss Paid \\\n      \
        --members exposures.csv --exposure Value --output pool.toml\n  \
        riskshare fit years.csv --model student-t --output pool.toml")]
    #[command(mut_arg("member", |flag| flag.help("The column of the members, in both tables [default: member]")))]
    #[command(mut_arg("loss", |flag| flag.help("The column of what was paid; or several to add, as A,B [default: loss]")))]
    #[command(mut_arg("date", |flag| flag.help("In place of the listing's periods, a column of dates; a period is then a year")))]
    Fit {
        #[command(flatten)]
        fitting: Fitting,
        #[command(flatten)]
        style: Style,
        #[command(flatten)]
        table: Reading,
    },
    /// Each member's share of a realised total
    #[command(group(clap::ArgGroup::new("amounts").args(["total", "totals"]).required(true).multiple(true)))]
    #[command(after_help = "Examples:\n  \
        riskshare share losses.csv --columns Fire,Flood --rule euler:wang --total 50\n  \
        riskshare share pool.toml --rule quota --totals totals.csv --format csv")]
    Share {
        #[command(flatten)]
        totals: Totals,
        /// Also the part of the next unit of loss that each member pays
        #[arg(long)]
        slopes: bool,
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        source: Source,
    },
    /// The capital allocation itself, at a level
    #[command(after_help = "Everyday contributions at 99% confidence:\n  \
        riskshare allocate pool.toml --rule euler:var --level 0.99      # to VaR\n  \
        riskshare allocate pool.toml --rule weighted:cte --level 0.99      # to TVaR\n\n\
        How much each depends on the level:\n  \
        riskshare allocate pool.toml --rule weighted:cte --between 0.95 0.995\n\n\
        The level of euler:tvar is two-sided and is not a confidence level: 0.5 is the mean, and 0.995 \
        is TVaR at 99%.")]
    Allocate {
        /// The level; may be repeated
        #[arg(long, required_unless_present = "between", allow_hyphen_values = true)]
        level: Vec<f64>,
        /// Each member's lowest and highest capital at the levels between these two
        #[arg(long, num_args = 2, value_names = ["FROM", "TO"], action = clap::ArgAction::Set)]
        #[arg(allow_hyphen_values = true, conflicts_with = "level")]
        between: Option<Vec<f64>>,
        /// Also each member's capital on its own, and so its benefit of pooling
        #[arg(long, conflicts_with = "between")]
        stand_alone: bool,
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        source: Source,
    },
    /// The rule's closed form, as mathematics or as code
    #[command(
        after_help = "Example:\n  riskshare formula pool.toml --rule euler:exponential --as python > rule.py"
    )]
    Formula {
        /// How to write it
        #[arg(long = "as", value_enum, default_value = "text")]
        notation: Language,
        /// Write the pool's parameters as symbols, with their values listed apart
        #[arg(long)]
        symbols: bool,
        /// The significant digits of numbers in text and LaTeX [default: 6]
        #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u8).range(1..=17))]
        digits: Option<u8>,
        #[command(flatten)]
        source: Source,
    },
    /// The exact shares beside simulated ones, with standard errors
    #[command(after_help = "Without a total it takes quantiles of the total from 1% to 99%.\n\n\
        Example:\n  riskshare validate pool.toml --rule euler:wang --draws 1000000")]
    Validate {
        #[command(flatten)]
        totals: Totals,
        #[command(flatten)]
        style: Style,
        #[command(flatten)]
        source: Source,
    },
    /// The rule's properties on this pool, with the evidence
    #[command(after_help = "Example:\n  riskshare check pool.toml --rule conditional-mean")]
    Check {
        #[command(flatten)]
        style: Style,
        #[command(flatten)]
        source: Source,
    },
    /// The law of the total, and each member's risk on its own
    #[command(
        after_help = "Example:\n  riskshare describe pool.toml --level 0.995 --measure wang --total 100"
    )]
    #[command(mut_args(|flag| if flag.get_help_heading() == Some(RULE) { flag.hide(true) } else { flag }))]
    Describe {
        #[command(flatten)]
        asked: Asked,
        #[command(flatten)]
        style: Style,
        #[command(flatten)]
        source: Source,
    },
    /// The rules side by side
    #[command(after_help = "Example:\n  riskshare compare pool.toml --total 50")]
    #[command(mut_arg("rule", |rule| rule.hide(true)))]
    Compare {
        /// The total to share
        #[arg(long, allow_hyphen_values = true)]
        total: f64,
        /// The rules, or `all` [default: the paper's 17]
        #[arg(long, value_name = "A,B", value_delimiter = ',')]
        rules: Vec<String>,
        #[command(flatten)]
        style: Style,
        #[command(flatten)]
        source: Source,
    },
    /// Who pays whom, to the cent
    #[command(
        after_help = "A positive transfer is paid into the pool, and a negative one is received from it.\n\n\
        Example:\n  riskshare settle pool.toml --rule euler:wang --losses claims.csv --round 0.01"
    )]
    Settle {
        #[command(flatten)]
        bill: Bill,
        #[command(flatten)]
        style: Style,
        #[command(flatten)]
        source: Source,
    },
    /// One self-contained HTML page with charts
    #[command(
        after_help = "Example:\n  riskshare report pool.toml --rule euler:wang --output pool.html"
    )]
    Report {
        #[command(flatten)]
        page: Page,
        #[command(flatten)]
        source: Source,
    },
    /// The rules by principle, one line each
    #[command(after_help = "Example:\n  riskshare rules")]
    Rules,
    /// A completion script for a shell
    #[command(after_help = "Example:\n  source <(riskshare completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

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
    pub(crate) losses: PathBuf,
    /// The sheet of that file, if it is a workbook
    #[arg(long, value_name = "NAME")]
    pub(crate) input_sheet: Option<String>,
    /// Shares are multiples of this unit
    #[arg(long, value_name = "UNIT", default_value = "0.01", allow_hyphen_values = true)]
    pub(crate) round: String,
    /// Each member has paid its capital at this level, and is called for the rest or refunded
    #[arg(long, value_name = "LEVEL", allow_hyphen_values = true)]
    pub(crate) prepaid_level: Option<f64>,
}

#[derive(Args)]
pub(crate) struct Page {
    /// The file to write, or - for standard output
    #[arg(long, short, value_name = "FILE")]
    pub(crate) output: PathBuf,
    /// The page's heading [default: from the pool's file name]
    #[arg(long)]
    pub(crate) title: Option<String>,
    /// The total at which the rules are compared [default: its 90% quantile]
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

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Beyond {
    Refuse,
    Proportional,
}

const RULE: &str = "The rule";
const ENGINE: &str = "The engine";
const TABLE: &str = "Reading a table";
const ENGINES: [&str; 7] =
    ["auto", "closed-form", "scenarios", "quadrature", "lattice", "quasi", "simulation"];

/// The pool, the rule and the engine.
#[derive(Args)]
pub(crate) struct Source {
    /// A pool file, a scenario table (text, workbook, Parquet or a folder of it), or - for standard input
    pub(crate) pool: PathBuf,

    /// Stop-loss cover pays what the total exceeds this amount
    #[arg(long, value_name = "AMOUNT", allow_hyphen_values = true)]
    pub(crate) retention: Option<f64>,
    /// A name from `riskshare rules` [default: the pool file's]
    #[arg(long, help_heading = RULE)]
    pub(crate) rule: Option<String>,
    /// The members' quotas under `squared` and `squared:tail` [default: equal]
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
    /// Smooth the conditional means of `euler:var` on a sample
    #[arg(long, help_heading = RULE)]
    pub(crate) smooth: bool,
    /// What to do with a total that the rule cannot reach [default: refuse]
    #[arg(long, value_enum, help_heading = RULE)]
    pub(crate) outside: Option<Beyond>,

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

//! The command line and its help.

mod flags;
mod source;

use std::path::PathBuf;

use clap::{CommandFactory, Parser, Subcommand};

pub(crate) use self::flags::{
    Asked, Bill, Fitting, Format, FundTerms, Language, Page, Style, Target, Totals,
};
use self::source::RULE;
pub(crate) use self::source::{Beyond, PoolFlags, Reading};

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

/// The commands by the stage of the work.
const STAGES: [(&str, &[&str]); 5] = [
    ("Make a pool", &["fit", "describe"]),
    ("Choose a rule", &["rules", "compare", "check", "formula", "validate"]),
    ("Before the year", &["allocate", "fund", "explain", "report"]),
    ("After the year", &["share", "settle"]),
    ("Other", &["completions", "help"]),
];

impl Arguments {
    /// The parser, whose help lists the commands by stage.
    pub(crate) fn parser() -> clap::Command {
        let (parser, mut stages) = (Self::command(), String::new());
        for (stage, names) in STAGES {
            stages += &format!("{stage}:\n");
            for name in names {
                let about = parser.find_subcommand(name).and_then(clap::Command::get_about);
                stages += &format!(
                    "  {name:12} {}\n",
                    about.map_or("This message, or a command's help".into(), ToString::to_string)
                );
            }
            stages.push('\n');
        }
        parser.help_template(format!("{{about-with-newline}}\n{{usage-heading}} {{usage}}\n\n{stages}Options:\n{{options}}{{after-help}}"))
    }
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
        source: PoolFlags,
    },
    /// The capital allocation itself, at a level
    #[command(after_help = "Everyday contributions at 99% confidence:\n  \
        riskshare allocate pool.toml --rule euler:var --level 0.99      # to VaR\n  \
        riskshare allocate pool.toml --rule weighted:cte --level 0.99      # to TVaR\n  \
        riskshare allocate pool.toml --layer all --level 0.99      # all layers and premiums\n\n\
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
        source: PoolFlags,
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
        source: PoolFlags,
    },
    /// The exact shares beside simulated ones, with standard errors
    #[command(after_help = "Without a total it takes quantiles of the total from 1% to 99%.\n\n\
        Example:\n  riskshare validate pool.toml --rule euler:wang --draws 1000000")]
    Validate {
        #[command(flatten)]
        totals: Totals,
        /// In place of totals, the fund over this many years beside simulated paths
        #[arg(long, value_name = "COUNT", conflicts_with_all = ["total", "totals"])]
        years: Option<usize>,
        #[command(flatten)]
        terms: FundTerms,
        #[command(flatten)]
        style: Style,
        #[command(flatten)]
        source: PoolFlags,
    },
    /// The rule's properties on this pool, with the evidence
    #[command(after_help = "Example:\n  riskshare check pool.toml --rule conditional-mean")]
    Check {
        #[command(flatten)]
        style: Style,
        #[command(flatten)]
        source: PoolFlags,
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
        source: PoolFlags,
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
        source: PoolFlags,
    },
    /// Who pays whom, to the cent
    #[command(group(clap::ArgGroup::new("listing").args(["losses", "claims"]).required(true)))]
    #[command(
        after_help = "A positive transfer is paid into the pool, and a negative one is received from it.\n\n\
        Examples:\n  riskshare settle pool.toml --rule euler:wang --losses losses.csv --round 0.01\n  \
        riskshare settle pool.toml --claims claims.csv --claim-columns member=Policy,loss=Paid"
    )]
    Settle {
        #[command(flatten)]
        bill: Bill,
        #[command(flatten)]
        terms: FundTerms,
        #[command(flatten)]
        style: Style,
        #[command(flatten)]
        source: PoolFlags,
    },
    /// The fund over the years: calls, dividends, and each member's part
    #[command(
        after_help = "Example:\n  riskshare fund pool.toml --years 10 --level 0.7 --confidence 0.995"
    )]
    Fund {
        /// How many years
        #[arg(long, value_name = "COUNT")]
        years: usize,
        /// Also the least opening fund with no call in those years at this probability
        #[arg(long, value_name = "PROBABILITY")]
        confidence: Option<f64>,
        /// In place of a contribution, the sum of the capitals at this level
        #[arg(long, allow_hyphen_values = true, conflicts_with = "contribution")]
        level: Option<f64>,
        #[command(flatten)]
        terms: FundTerms,
        #[command(flatten)]
        style: Style,
        #[command(flatten)]
        source: PoolFlags,
    },
    /// Why each bill moved from an old pool to a new one
    #[command(group(clap::ArgGroup::new("amounts").args(["total", "level"]).required(true)))]
    #[command(mut_arg("pool", |old| old.value_name("OLD").index(1)))]
    #[command(
        after_help = "The flags apply to both pools.\n\nExample:\n  riskshare explain 2025.toml 2026.toml --level 0.8"
    )]
    Explain {
        /// The level of both, or twice for the old and the new
        #[arg(long, allow_hyphen_values = true)]
        level: Vec<f64>,
        /// The total of both, or twice for the old and the new
        #[arg(long, allow_hyphen_values = true)]
        total: Vec<f64>,
        #[command(flatten)]
        style: Style,
        #[command(flatten)]
        source: PoolFlags,
        /// The new pool
        #[arg(index = 2)]
        new: PathBuf,
    },
    /// A page for the board, or a statement for each member
    #[command(
        after_help = "Examples:\n  riskshare report pool.toml --rule euler:wang --level 0.8 --output pool.html\n  \
        riskshare report pool.toml --level 0.8 --since last-year.toml --statements letters"
    )]
    Report {
        #[command(flatten)]
        page: Page,
        #[command(flatten)]
        terms: FundTerms,
        #[command(flatten)]
        source: PoolFlags,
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

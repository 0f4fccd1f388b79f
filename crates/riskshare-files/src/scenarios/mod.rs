//! Scenario tables into models.

pub mod doubts;
mod gather;
mod long;
mod oasis;
mod rates;
mod roles;
mod spreads;
mod sums;
mod wide;
mod words;

use riskshare::Model;
use riskshare_distributions::catalogue;

use crate::Options;
use crate::error::{Result, unused};
use crate::input::Opened;
use crate::table::{Role, Table};

/// The table in `file`: long if the options say so, an Oasis table by its header, or else wide.
pub(crate) fn read(file: Opened, options: &Options, notes: &mut Vec<String>) -> Result<Model> {
    let mut table = Table::open(file, options, Role::Pool, notes)?;
    let is_long = options.member.is_some() || options.loss.is_some();
    if !is_long && oasis::recognise(&table)? {
        return oasis::read(&mut table, options, notes);
    }
    let is_law =
        |cell: &str| catalogue::all().any(|law| law.name.eq_ignore_ascii_case(cell.trim()));
    if !is_long && options.columns.is_none() && table.first_under("law").is_some_and(is_law) {
        return Err(table.error(format_args!(
            "has the members' laws, so name it as `members` in a pool file; if it has losses, {}",
            roles::CHOOSE
        )));
    }
    unused(
        notes,
        &table.name,
        options.of_oasis(),
        "this is not read as an Oasis table; --scenario and --count say what the scenarios are",
    );
    let conflict = match options {
        Options { date: Some(_), scenario: Some(_), .. } => {
            "--date stands in place of --scenario; pass one of them"
        }
        Options { date: Some(_), rate: Some(_), .. } => {
            "--date makes years, and --rate is for events; pass one of them"
        }
        Options { date: Some(_), weight: Some(_), .. } => {
            "--date makes equally likely years, so it takes no --weight"
        }
        Options { date: None, year_start: Some(_), .. } => "--year-start needs --date",
        _ if spreads::names(options).next().is_some() && !(is_long && options.rate.is_some()) => {
            "--sd, --sd-independent and --max are for a long table of events, with --rate, --member and --loss"
        }
        _ => "",
    };
    if !conflict.is_empty() {
        return Err(table.error(conflict));
    }
    rates::check_header(&table, options, notes)?;
    if is_long {
        long::read(&mut table, options, notes)
    } else {
        wide::read(&mut table, options, notes)
    }
}

/// Whether a header marks its column as an index.
pub(crate) fn is_index(name: &str) -> bool {
    words::heading(name) == words::Heading::Index
}

/// Whether a header plainly marks its column as an index, a total or weights.
#[doc(hidden)] // For the Python package.
#[must_use]
pub fn is_no_member(name: &str) -> bool {
    match words::heading(name) {
        words::Heading::Index => !words::may_be_member(name),
        words::Heading::Total | words::Heading::Weight => true,
        words::Heading::Member | words::Heading::Other => false,
    }
}

/// Whether a row of a list is labelled as a total, and is the sum of the other `amounts`.
pub(crate) fn is_total(label: &str, row: usize, amounts: &[f64]) -> bool {
    let grid = sums::Grid { numbers: amounts, width: 1, members: 1 };
    words::summary(label) == Some(words::Heading::Total)
        && grid.columns().is_total(&amounts[row..=row])
}

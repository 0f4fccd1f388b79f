//! Writing a bill.

use riskshare::{Account, Decimal, settle};
use riskshare_files::{read_amount, read_losses};
use serde_json::{Map, json};

use super::share::{heading, level, warn};
use crate::arguments::{Bill, Format, Source};
use crate::failure::{Failure, Result};
use crate::grid::{Cell, Grid, text};
use crate::output::{print, print_json, say};
use crate::provenance;

const COLUMNS: [&str; 6] = ["member", "loss", "share", "transfer", "prepaid", "call"];

fn amounts(account: &Account) -> Vec<Decimal> {
    [account.loss, account.share, account.transfer]
        .into_iter()
        .chain(account.prepaid)
        .chain(account.call)
        .collect()
}

pub(super) fn run(source: &Source, bill: &Bill, format: Format) -> Result {
    let unit =
        read_amount(&bill.round).map_err(|error| Failure::Usage(format!("--round: {error}")))?;
    let session = source.open_beside(true)?;
    let losses =
        source.read_beside(&bill.losses, bill.input_sheet.as_ref(), |input, options, notes| {
            read_losses(input, session.names(), options, notes)
        })?;
    let settlement = settle(&session.rule()?, &losses, unit, bill.prepaid_level)?;
    let sharing = &settlement.sharing;
    warn([sharing].into_iter());
    let rows: Vec<(&String, Vec<Decimal>)> =
        session.names().iter().zip(settlement.accounts.iter().map(amounts)).collect();
    let (width, exact) = (rows[0].1.len(), |amount: Decimal| Cell::Exact(amount.to_string()));
    let mut grid = Grid::new(&COLUMNS[..=width]);
    for (name, amounts) in &rows {
        grid.push([text(name)].into_iter().chain(amounts.iter().copied().map(exact)));
    }
    match format {
        Format::Csv => {
            // The rows are the members', and scripts count on that.
            settlement
                .ceded
                .iter()
                .for_each(|ceded| say("note", format_args!("stop-loss cover pays {ceded}")));
            print(grid.csv())
        }
        Format::Table => {
            let sum = |k: usize| {
                let mut sum = rows
                    .iter()
                    .fold(Decimal::ZERO, |sum, row| sum.saturating_add(row.1[k]))
                    .normalize();
                sum.rescale(sum.scale().max(unit.scale()));
                exact(sum)
            };
            grid.push([text("total")].into_iter().chain((0..width).map(sum)));
            let calls =
                if bill.prepaid_level.is_some() { " A negative call is a refund." } else { "" };
            let ceded = settlement
                .ceded
                .map_or(String::new(), |ceded| format!(" Stop-loss cover pays {ceded}."));
            print(format!(
                "{}\n{}\nA positive transfer is paid into the pool.{calls}{ceded}\n",
                heading(&session, sharing),
                grid.aligned()
            ))
        }
        Format::Json => {
            let member = |(name, amounts): &(&String, Vec<Decimal>)| {
                let values =
                    [name.to_string()].into_iter().chain(amounts.iter().map(Decimal::to_string));
                COLUMNS
                    .iter()
                    .zip(values)
                    .map(|(key, value)| (key.to_string(), json!(value)))
                    .collect::<Map<_, _>>()
            };
            let mut document = json!({
                "rule": session.options.name(), "error_estimate": sharing.error_estimate(),
                "standard_errors": sharing.standard_errors(),
                "total": settlement.total.to_string(), "unit": unit.to_string(), "level": level(sharing),
                "prepaid_level": bill.prepaid_level, "members": rows.iter().map(member).collect::<Vec<_>>(), });
            if let Some(ceded) = settlement.ceded {
                document["ceded"] = json!(ceded.to_string());
            }
            print_json(provenance::keys(
                document,
                sharing.engine(),
                sharing.method(),
                sharing.known(),
            ))
        }
    }
}

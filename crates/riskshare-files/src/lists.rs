//! Tables of totals to share, and of the members' realised losses.

use riskshare::Error;
use rust_decimal::Decimal;

use crate::error::{Result, listed, quoted};
use crate::listing::finder;
use crate::scenarios::is_total;
use crate::table::{Kind, Request, Role, Table};
use crate::{Input, Options};

/// The totals in a table with one column of numbers. Its header is optional, and an index or
/// labels may stand beside it. What was assumed is added to `notes`, where a warning
/// starts with `warning: `.
///
/// # Errors
///
/// If the file cannot be read, has a bad cell, or does not show which column holds the totals.
pub fn read_totals(input: Input, options: &Options, notes: &mut Vec<String>) -> Result<Vec<f64>> {
    let mut table = Table::open(input.open()?, options, Role::List, notes)?;
    let mut columns: Vec<usize> = (0..table.header.len()).collect();
    let tests: [&dyn Fn(usize) -> bool; 2] =
        [&|column| table.kind(column) == Kind::Number, &|column| {
            !crate::scenarios::is_index(&table.header[column])
        }];
    for test in tests {
        if columns.iter().any(|&column| test(column)) {
            columns.retain(|&column| test(column));
        }
    }
    if columns.len() != 1 {
        let names = listed(columns.iter().map(|&column| table.label(column)));
        return Err(table.error(format_args!("must have one column of totals, but has {names}")));
    }
    notes.extend(
        (table.header.len() > 1)
            .then(|| format!("{}: the totals are in {}", table.name, table.label(columns[0]))),
    );
    Ok(table
        .read(
            &Request { numbers: &columns, texts: &[], sparse: false, guessed: false },
            options,
            notes,
        )?
        .numbers)
}

/// The rate that a text such as `4%` stands for.
#[doc(hidden)] // For the command.
#[must_use]
pub fn percentage(text: &str) -> Option<f64> {
    // Moving the point in the text gives the float that 0.04 does.
    format!("{}e-2", text.trim().strip_suffix('%')?.trim_end()).parse().ok()
}

/// An amount in plain or scientific notation, exactly.
///
/// # Errors
///
/// If it is not a number, or has more than 28 digits.
pub fn read_amount(text: &str) -> Result<Decimal, Error> {
    let amount = if text.contains(['e', 'E']) {
        Decimal::from_scientific(text)
    } else {
        Decimal::from_str_exact(text)
    };
    amount.map_err(|_| Error::invalid(quoted(text), "is not an amount of at most 28 digits"))
}

/// The amount that a spreadsheet means by one such as 250.34999999999854. That has nine decimals or
/// more, and at least five noughts or nines between the digits that count and the noise of floats.
#[doc(hidden)] // For the Python package.
#[must_use]
pub fn without_noise(amount: Decimal) -> Decimal {
    let is_near = |rounded: &Decimal| {
        let noise = Decimal::new(1, rounded.scale().max(2) + 5);
        (amount - rounded).abs() < noise.min(amount.abs() * Decimal::new(1, 10))
    };
    let rounded = (0..=6).map(|decimals| amount.round_dp(decimals));
    rounded.into_iter().find(|rounded| amount.scale() >= 9 && is_near(rounded)).unwrap_or(amount)
}

/// Each member's realised loss, exactly, from a table with the columns `member` and `loss`.
///
/// Names match without regard to case or outer spaces. A member that is not listed has no loss,
/// which is added to `notes`.
///
/// # Errors
///
/// If the file cannot be read, has a bad cell, or has a name that is unknown or repeated.
pub fn read_losses(
    input: Input,
    members: &[String],
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<Vec<Decimal>> {
    read_amounts(input, (members, "loss"), options, notes)
}

/// The same for any `column` of amounts.
pub(crate) fn read_amounts(
    input: Input,
    (members, column): (&[String], &str),
    options: &Options,
    notes: &mut Vec<String>,
) -> Result<Vec<Decimal>> {
    let mut table = Table::open(input.open()?, options, Role::List, notes)?;
    if table.header_line == 0 || !(table.has("member") || table.has(column)) {
        return Err(
            table.error(format_args!("needs a header with the columns `member` and `{column}`"))
        );
    }
    let advice = if column == "loss" { ", or pass a listing of claims with --claims" } else { "" };
    let (member, loss) = (table.column("member")?, table.column(column)?);
    let cells = table.read(
        &Request { numbers: &[loss], texts: &[member, loss], sparse: false, guessed: false },
        options,
        notes,
    )?;
    let find = finder(members);
    let (amounts, mut losses) = (table.amounts(&cells, loss, notes)?, vec![None; members.len()]);
    for (row, amount) in amounts.into_iter().enumerate() {
        let fail = |column: usize, problem: &dyn std::fmt::Display| {
            table.error(problem).on_line(cells.line(row)).at(table.label(column))
        };
        let name = cells.text(row, member);
        let found = find(name);
        if found.is_none() && is_total(name, row, &cells.numbers) {
            notes.push(format!(
                "{}: left out line {}, the sum of the other rows",
                table.name,
                cells.line(row)
            ));
            continue;
        }
        let i = found.ok_or_else(|| {
            fail(member, &riskshare_distributions::require::unknown("member", name, members))
        })?;
        if let Some((_, line)) = losses[i].replace((amount, cells.line(row))) {
            return Err(fail(
                member,
                &format_args!(
                    "{} is repeated from line {line}; give each member one row{advice}",
                    quoted(name)
                ),
            ));
        }
    }
    let missing: Vec<String> = members
        .iter()
        .zip(&losses)
        .filter(|pair| pair.1.is_none())
        .map(|pair| pair.0.clone())
        .collect();
    notes.extend((!missing.is_empty()).then(|| {
        format!(
            "{}: no {} is listed for {}, so it is 0",
            table.name,
            if column == "loss" { column } else { "payment" },
            listed(missing.into_iter())
        )
    }));
    Ok(losses.into_iter().map(|loss| loss.map_or(Decimal::ZERO, |loss| loss.0)).collect())
}

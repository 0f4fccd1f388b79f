//! Writing shares and capitals.

use std::collections::BTreeSet;

use rayon::prelude::*;
use riskshare::{Figure, Sharing, expected_losses};
use riskshare_numerics::{brief, decimals, show, sum, within};
use serde_json::json;

use super::columns::Extras;
use crate::arguments::Format;
use crate::failure::Result;
use crate::grid::{Grid, csv_text, number, text};
use crate::output::{self, say};
use crate::provenance::{self, footnote};
use crate::session::Session;
use crate::sink::Sink;

/// More totals than this get a row each, not a table each.
const MOST_TABLES: usize = 10;

/// The level, which is left out if it cannot be found.
pub(super) fn level(sharing: &Sharing) -> Option<f64> {
    sharing.level().ok().flatten()
}

/// Says where the answers fall short of what the engine aims at.
pub(super) fn warn<'a>(sharings: impl Iterator<Item = &'a Sharing> + Clone) {
    let excess = |sharing: &Sharing| {
        let size: f64 = sharing.shares().iter().map(|share| share.abs()).sum();
        sharing
            .error_estimate()
            .zip(sharing.engine().tolerance())
            .filter(|(error, tolerance)| *error > tolerance * size)
    };
    if let Some((sharing, (error, tolerance))) =
        sharings.clone().find_map(|sharing| Some((sharing, excess(sharing)?)))
    {
        let (engine, total) = (sharing.engine(), show(sharing.total()));
        let error = within(error);
        say(
            "warning",
            format_args!(
                "the {engine} engine misses its relative tolerance of {tolerance:e}: the shares of {total} are only {error}"
            ),
        );
    }
    if let Some((total, cause)) =
        { sharings }.find_map(|sharing| Some((sharing.total(), sharing.level().err()?)))
    {
        say(
            "warning",
            format_args!(
                "the shares of {} stand, but their level was not found: {cause}",
                show(total)
            ),
        );
    }
}

/// The rule, the total, the level and the engine, for people.
pub(super) fn heading(session: &Session, sharing: &Sharing) -> String {
    let level = level(sharing).map_or(String::new(), |level| {
        // A level just short of 1 must not read as 1.
        format!(
            ", level {}",
            if level != 1.0 && brief(level) == "1" { show(level) } else { brief(level) }
        )
    });
    let how = provenance::words(sharing.engine(), sharing.method(), sharing.figures());
    format!(
        "{}{}, total {}{level} {how}\n",
        session.options,
        session.place(),
        brief(sharing.total())
    )
}

pub(super) fn write(
    session: &Session,
    sharings: &[Sharing],
    extras: Extras,
    what: &str,
    mut sink: Sink,
) -> Result {
    warn(sharings.iter());
    let extras = Extras { groups: session.scheme.groups(), ..extras };
    let Some(first) = sharings.first() else { return Ok(()) };
    #[cfg(feature = "parquet")]
    if sink.is_parquet {
        let row = |(k, sharing): (usize, _)| {
            let start = [Sharing::total(sharing), level(sharing).unwrap_or(f64::NAN)];
            start
                .into_iter()
                .chain(extras.columns(k, sharing).flat_map(|column| column.numbers.into_owned()))
        };
        let cells: Vec<f64> = sharings.iter().enumerate().flat_map(row).collect();
        let bytes = riskshare_files::write_parquet(&extras.header(session.names(), first), &cells);
        return sink.only(bytes.map_err(|error| {
            crate::failure::Failure::Refused(format!("cannot write the output: {error}"))
        })?);
    }
    let format = sink.format;
    let mut print = |text: String| sink.put(text);
    match format {
        Format::Table if sharings.len() <= MOST_TABLES => {
            let means = expected_losses(&session.pool)?;
            print(
                sharings
                    .iter()
                    .enumerate()
                    .map(|(k, sharing)| table(session, &means, sharing, (k, extras), what))
                    .collect::<Vec<_>>()
                    .join("\n"),
            )
        }
        Format::Table => {
            let (mut grid, places) = (
                Grid::new(extras.header(session.names(), first)),
                decimals(sharings.iter().map(Sharing::total)),
            );
            for (k, sharing) in sharings.iter().enumerate() {
                let rest = extras.columns(k, sharing).flat_map(|column| {
                    let places = if column.key.starts_with("slope") { 6 } else { places };
                    column.numbers.into_owned().into_iter().map(move |value| number(value, places))
                });
                grid.push(
                    [number(sharing.total(), places), number(level(sharing), 6)]
                        .into_iter()
                        .chain(rest),
                );
            }
            let figures = sharings.iter().flat_map(Sharing::figures);
            let methods = BTreeSet::from_iter(sharings.iter().filter_map(Sharing::method));
            let methods = first.method().map(|_| Vec::from_iter(methods).join(" and "));
            let how = provenance::words(first.engine(), methods.as_deref(), figures);
            print(format!("{} {how}\n\n{}", session.options, grid.aligned()))
        }
        Format::Csv => {
            print(
                extras
                    .header(session.names(), first)
                    .iter()
                    .map(|name| csv_text(name))
                    .collect::<Vec<_>>()
                    .join(",")
                    + "\n",
            )?;
            rows(sharings, &mut print, |k, sharing, out| {
                push(out, "", [sharing.total()], "");
                out.push(',');
                push(out, "", level(sharing), "");
                extras
                    .columns(k, sharing)
                    .for_each(|column| push(out, ",", column.numbers.iter().copied(), "inf"));
                out.push('\n');
            })
        }
        Format::Json => {
            let head = json!({"rule": session.options.name(), "members": session.names(), "warnings": output::warnings()});
            let head = provenance::keys(
                provenance::layer(head, session),
                first.engine(),
                first.method(),
                first.known(),
            );
            let head = output::json(&head);
            print(format!("{},\"results\":[", &head[..head.len() - 1]))?;
            rows(sharings, &mut print, |k, sharing, out| json_row(k, sharing, first, extras, out))?;
            print("\n]}\n".into())
        }
    }?;
    sink.finish()
}

fn table(
    session: &Session,
    expected: &[Figure],
    sharing: &Sharing,
    (k, extras): (usize, Extras),
    what: &str,
) -> String {
    let (shares, shared) = (sharing.shares(), sharing.shared());
    let means: Vec<f64> = expected.iter().map(|figure| figure.value).collect();
    let places = decimals(shares.iter().copied().chain([sharing.total()]));
    let percents = shares.iter().map(|share| 100.0 * share / shared).collect();
    // Each with its title, its decimals and its sum.
    let mut columns: Vec<(&str, usize, Vec<f64>, Option<f64>)> = vec![
        ("expected loss", places, means.to_vec(), Some(sum(means.iter().copied()))),
        (what, places, shares.to_vec(), Some(shared)),
        ("% of total", 2, percents, Some(100.0 * (shared / shared.abs()).abs())),
    ];
    for column in extras.columns(k, sharing) {
        let numbers = column.numbers.into_owned();
        match column.key {
            "standard_errors" => columns.push(("standard error", places, numbers, None)),
            "slopes" => columns.push(("slope", 6, numbers, None)),
            "slope_standard_errors" => columns.push(("standard error of slope", 6, numbers, None)),
            "stand_alone" => {
                let benefits: Vec<f64> =
                    numbers.iter().zip(shares).map(|(alone, pooled)| alone - pooled).collect();
                for (title, numbers) in [("stand-alone", numbers), ("benefit of pooling", benefits)]
                {
                    let whole = sum(numbers.iter().copied());
                    columns.push((title, places, numbers, Some(whole)));
                }
            }
            _ => {}
        }
    }
    if let Some(sheet) = extras.layers.get(k) {
        let column = |name| (name, places, sheet.values(name), Some(sum(sheet.values(name))));
        columns.splice(1..1, sheet.keys().map(column));
    }
    let cell = |title: &str, value: f64, places| {
        number(
            Some(value)
                .filter(|value| value.is_finite() || !(value.is_nan() || title.starts_with('%'))),
            places,
        )
    };
    let rows =
        |subject: &str, names: &[String], value: &dyn Fn(&[f64], usize) -> f64, is_summed: bool| {
            let shown = || columns.iter().filter(move |column| !is_summed || column.3.is_some());
            let mut grid = Grid::new([subject].into_iter().chain(shown().map(|column| column.0)));
            for (i, name) in names.iter().enumerate() {
                grid.push(
                    [text(name)]
                        .into_iter()
                        .chain(shown().map(|column| cell(column.0, value(&column.2, i), column.1))),
                );
            }
            let sums = shown()
                .map(|column| column.3.map_or(text(""), |sum| cell(column.0, sum, column.1)));
            grid.push([text("total")].into_iter().chain(sums));
            grid.aligned()
        };
    let mut tables = rows("member", session.names(), &|values, i| values[i], false);
    for (column, groups) in extras.groups {
        let subtotal =
            |values: &[f64], k: usize| sum(groups.members()[k].iter().map(|&i| values[i]));
        tables += &format!("\n{}", rows(column, groups.labels(), &subtotal, true));
    }
    let mut notes = footnote("expected loss", expected.iter().copied());
    notes.extend(
        extras.slopes.get(k).map(|own| footnote("slope", own.figures().collect::<Vec<_>>())),
    );
    notes.extend(extras.alone.get(k).map(|own| footnote("stand-alone", own.iter().copied())));
    notes.extend(sharing.cession().filter(|ceded| ceded.value > 0.0).map(|ceded| {
        let amount = brief(ceded.value);
        if shared < sharing.total() {
            format!("Stop-loss cover pays the other {amount}.\n")
        } else {
            format!("Stop-loss cover pays {amount} on average ({}).\n", Figure::accuracy([ceded]))
        }
    }));
    let gap = if notes.is_empty() { "" } else { "\n" };
    format!("{}\n{}{gap}{notes}", heading(session, sharing), tables)
}

/// Appends `values` with commas between them, and `first` before the first.
fn push(out: &mut String, first: &str, values: impl IntoIterator<Item = f64>, infinite: &str) {
    let (mut buffer, mut before) = (zmij::Buffer::new(), first);
    for value in values {
        out.push_str(std::mem::replace(&mut before, ","));
        out.push_str(if value.is_finite() { buffer.format(value) } else { infinite });
    }
}

fn json_row(index: usize, sharing: &Sharing, first: &Sharing, extras: Extras, out: &mut String) {
    push(
        out,
        if index == 0 { "\n{\"total\":" } else { ",\n{\"total\":" },
        [sharing.total()],
        "null",
    );
    push(out, ",\"level\":", [level(sharing).unwrap_or(f64::NAN)], "null");
    for column in extras.columns(index, sharing).filter(|column| column.key != "layers") {
        let [open, close] = if column.prefix.is_some() { ["\":[", "]"] } else { ["\":", ""] };
        out.extend([",\"", column.key]);
        push(out, open, column.numbers.iter().copied(), "null");
        out.push_str(close);
    }
    if let Some(method) = sharing.method().filter(|&own| Some(own) != first.method()) {
        out.extend([",\"method\":\"", method, "\""]);
    }
    for (key, known) in extras.known(index, sharing) {
        out.extend([",\"", key, "\":\"", &known.to_string(), "\""]);
    }
    for (key, value) in extras.nested(index, sharing) {
        out.extend([",\"", &key, "\":", &output::json(&value)]);
    }
    out.push('}');
}

/// Formats the rows in parallel and prints them in order, a few megabytes at a time.
fn rows(
    sharings: &[Sharing],
    mut print: impl FnMut(String) -> Result,
    row: impl Fn(usize, &Sharing, &mut String) + Sync,
) -> Result {
    const PARTS: usize = 16;
    let part = (1 << 13) / sharings[0].shares().len() + 1;
    for (batch, sharings) in sharings.chunks(PARTS * part).enumerate() {
        let text = |(k, sharings): (usize, &[Sharing])| {
            let (mut out, first) = (String::with_capacity(1 << 18), (batch * PARTS + k) * part);
            sharings.iter().zip(first..).for_each(|(sharing, index)| row(index, sharing, &mut out));
            out
        };
        sharings
            .par_chunks(part)
            .enumerate()
            .map(text)
            .collect::<Vec<_>>()
            .into_iter()
            .try_for_each(&mut print)?;
    }
    Ok(())
}

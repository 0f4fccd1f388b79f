//! Writing shares and capitals.

use rayon::prelude::*;
use riskshare::{Sharing, Slopes};
use riskshare_numerics::{brief, decimals, show};
use serde_json::json;

use crate::arguments::Format;
use crate::failure::Result;
use crate::grid::{Grid, csv_text, number, text};
use crate::output::{self, say};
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
        say(
            "warning",
            format_args!(
                "the {engine} engine misses its relative tolerance of {tolerance:e}: a share of {total} may be off by {error:.1e}"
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
    let error = sharing
        .error_estimate()
        .map_or(String::new(), |error| format!(", error about {error:.0e}"));
    format!(
        "{}, total {}{level} (engine: {}{error})\n",
        session.options,
        brief(sharing.total()),
        sharing.engine()
    )
}

/// `slopes` has an entry for each sharing, or none.
pub(super) fn write(
    session: &Session,
    sharings: &[Sharing],
    slopes: &[Slopes],
    what: &str,
    mut sink: Sink,
) -> Result {
    warn(sharings.iter());
    let Some(first) = sharings.first() else { return Ok(()) };
    #[cfg(feature = "parquet")]
    if sink.is_parquet {
        let row = |(k, sharing): (usize, _)| {
            let start = [Sharing::total(sharing), level(sharing).unwrap_or(f64::NAN)];
            start.into_iter().chain(numbers(sharing)).chain(slope_numbers(slopes.get(k)))
        };
        let cells: Vec<f64> = sharings.iter().enumerate().flat_map(row).collect();
        let bytes = riskshare_files::write_parquet(&header(session, first, slopes.first()), &cells);
        return sink.only(bytes.map_err(|error| {
            crate::failure::Failure::Refused(format!("cannot write the output: {error}"))
        })?);
    }
    let format = sink.format;
    let mut print = |text: String| sink.put(text);
    match format {
        Format::Table if sharings.len() <= MOST_TABLES => {
            let means = session.pool.model().means();
            print(
                sharings
                    .iter()
                    .enumerate()
                    .map(|(k, sharing)| table(session, &means, sharing, slopes.get(k), what))
                    .collect::<Vec<_>>()
                    .join("\n"),
            )
        }
        Format::Table => {
            let (mut grid, places) = (
                Grid::new(header(session, first, slopes.first())),
                decimals(sharings.iter().map(Sharing::total)),
            );
            for (k, sharing) in sharings.iter().enumerate() {
                let rest = numbers(sharing).map(|value| number(value, places));
                let rest = rest.chain(slope_numbers(slopes.get(k)).map(|value| number(value, 6)));
                grid.push(
                    [number(sharing.total(), places), number(level(sharing), 6)]
                        .into_iter()
                        .chain(rest),
                );
            }
            print(format!("{} (engine: {})\n\n{}", session.options, first.engine(), grid.aligned()))
        }
        Format::Csv => {
            print(
                header(session, first, slopes.first())
                    .iter()
                    .map(|name| csv_text(name))
                    .collect::<Vec<_>>()
                    .join(",")
                    + "\n",
            )?;
            rows(sharings, &mut print, |k, sharing, out| {
                push(out, "", [sharing.total()]);
                out.push(',');
                push(out, "", level(sharing));
                push(out, ",", numbers(sharing).chain(slope_numbers(slopes.get(k))));
                out.push('\n');
            })
        }
        Format::Json => {
            let head = json!({"rule": session.options.name(), "engine": first.engine().to_string(), "members": session.names()});
            let head = output::json(&head);
            print(format!("{},\"results\":[", &head[..head.len() - 1]))?;
            rows(sharings, &mut print, |k, sharing, out| json_row(k, sharing, slopes.get(k), out))?;
            print("\n]}\n".into())
        }
    }?;
    sink.finish()
}

fn header(session: &Session, sharing: &Sharing, slopes: Option<&Slopes>) -> Vec<String> {
    let mut header = [&["total".into(), "level".into()], session.names()].concat();
    let names = session.names().iter().filter(|_| sharing.standard_errors().is_some());
    header.extend(names.map(|name| format!("standard error of {name}")));
    header.extend(sharing.error_estimate().map(|_| "error_estimate".into()));
    let errors = slopes.and_then(|slopes| slopes.standard_errors.as_ref());
    for what in slopes.map(|_| "slope").into_iter().chain(errors.map(|_| "standard error of slope"))
    {
        header.extend(session.names().iter().map(|name| format!("{what} of {name}")));
    }
    header
}

/// The slopes and their errors, in the order of the header.
fn slope_numbers(slopes: Option<&Slopes>) -> impl Iterator<Item = f64> {
    let both = slopes.into_iter().flat_map(|own| [Some(&own.slopes), own.standard_errors.as_ref()]);
    both.flatten().flatten().copied()
}

/// The shares and their errors, in the order of the header.
fn numbers(sharing: &Sharing) -> impl Iterator<Item = f64> {
    let errors = sharing.standard_errors().unwrap_or_default();
    sharing.shares().iter().chain(errors).copied().chain(sharing.error_estimate())
}

fn table(
    session: &Session,
    means: &[f64],
    sharing: &Sharing,
    slopes: Option<&Slopes>,
    what: &str,
) -> String {
    let slope_errors = slopes.and_then(|slopes| slopes.standard_errors.as_ref());
    let (total, errors) = (sharing.total(), sharing.standard_errors());
    let places = decimals(sharing.shares().iter().copied().chain([total]));
    let mut grid = Grid::new(
        ["member", "expected loss", what, "% of total"]
            .into_iter()
            .chain(errors.map(|_| "standard error"))
            .chain(slopes.map(|_| "slope"))
            .chain(slope_errors.map(|_| "standard error of slope")),
    );
    let row = |name: &str, mean: f64, share: f64| {
        let percent = Some(100.0 * share / total).filter(|percent| percent.is_finite());
        [
            text(name),
            number(Some(mean).filter(|mean| !mean.is_nan()), places),
            number(share, places),
            number(percent, 2),
        ]
    };
    for (i, (name, &share)) in session.names().iter().zip(sharing.shares()).enumerate() {
        grid.push(
            row(name, means[i], share)
                .into_iter()
                .chain(errors.map(|errors| number(errors[i], places)))
                .chain(slopes.map(|slopes| number(slopes.slopes[i], 6)))
                .chain(slope_errors.map(|errors| number(errors[i], 6))),
        );
    }
    grid.push(row("total", riskshare_numerics::sum(means.iter().copied()), total));
    format!("{}\n{}", heading(session, sharing), grid.aligned())
}

/// Appends `values` with commas between them, and `first` before the first.
fn push(out: &mut String, first: &str, values: impl IntoIterator<Item = f64>) {
    let (mut buffer, mut before) = (zmij::Buffer::new(), first);
    for value in values {
        out.push_str(std::mem::replace(&mut before, ","));
        out.push_str(buffer.format(value));
    }
}

fn json_row(index: usize, sharing: &Sharing, slopes: Option<&Slopes>, out: &mut String) {
    push(out, if index == 0 { "\n{\"total\":" } else { ",\n{\"total\":" }, [sharing.total()]);
    match level(sharing) {
        None => out.push_str(",\"level\":null"),
        level => push(out, ",\"level\":", level),
    }
    for (key, values) in [
        (",\"shares\":[", Some(sharing.shares())),
        (",\"standard_errors\":[", sharing.standard_errors()),
        (",\"slopes\":[", slopes.map(|slopes| &*slopes.slopes)),
        (
            ",\"slope_standard_errors\":[",
            slopes.and_then(|slopes| slopes.standard_errors.as_deref()),
        ),
    ] {
        if let Some(values) = values {
            push(out, key, values.iter().copied());
            out.push(']');
        }
    }
    push(out, ",\"error_estimate\":", sharing.error_estimate());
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

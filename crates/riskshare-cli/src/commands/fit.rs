//! Fitting a pool, and writing the estimates.

use std::path::Path;

use riskshare_files::{FitOptions, Input, read_fit};
use riskshare_fit::Fit;

use crate::arguments::{Fitting, Format, Reading};
use crate::failure::{Failure, Result};
use crate::grid::{Grid, number, text};
use crate::output::{self, print, print_json, say};

pub(super) fn run(flags: Fitting, table: &Reading, format: Format) -> Result {
    if flags.losses == Path::new("-") && flags.members.as_ref() == Some(&flags.losses) {
        return Err(Failure::Usage("only one file can come from standard input".into()));
    }
    let mut asked = FitOptions::default();
    (asked.model, asked.period, asked.class) = (Some(flags.model), flags.period, flags.class);
    (asked.exposure, asked.deductible, asked.limit) =
        (flags.exposure, flags.deductible, flags.limit);
    asked.members_sheet = flags.members_sheet;
    let settings = &mut asked.settings;
    (settings.period, settings.trend, settings.severity) =
        (flags.priced, flags.trend, flags.severity);
    (settings.class_sizes, settings.skip_unmatched) = (flags.class_sizes, flags.skip_unmatched);
    let fitted = read_fit(
        Input::path(&flags.losses),
        flags.members.map(Input::path),
        &table.options(),
        &asked,
    )?;
    fitted.notes.iter().for_each(|note| say("note", note));
    fitted.warnings.iter().for_each(|warning| say("warning", warning));

    flags.report.iter().try_for_each(|page| output::guard(page, &fitted.paths))?;
    let written = flags.output.map(|path| fitted.save(&path)).transpose()?.unwrap_or_default();
    written.iter().for_each(|path| say("note", format_args!("wrote {}", path.display())));
    if let Some(page) = &flags.report {
        output::guard(page, &written)?;
        let name = flags.losses.file_name().unwrap_or_default().to_string_lossy();
        output::replace(
            page,
            fitted.fit.report(&format!("The pool fitted to {name}"), &fitted.warnings).as_bytes(),
        )?;
    }
    match format {
        Format::Table => print(fitted.fit.summary()),
        Format::Json => print_json(output::value(&fitted.fit)?),
        Format::Csv => print(members(&fitted.fit).csv()),
    }
}

fn members(fit: &Fit) -> Grid {
    let (titles, rows): (&[&str], Vec<Vec<f64>>) = match fit {
        Fit::Claims(fit) => {
            let rows = fit.members.iter();
            let rows = rows.map(|own| {
                vec![own.claims as f64, own.credibility, own.expected_claims, own.expected_loss]
            });
            (&["claims", "credibility", "expected_claims", "expected_loss"], rows.collect())
        }
        Fit::Credibility(fit) => {
            let rows = fit
                .members
                .iter()
                .map(|own| vec![own.credibility, own.rate, own.expected_loss, own.sd]);
            (&["credibility", "rate", "expected_loss", "sd"], rows.collect())
        }
        Fit::Normal(fit) | Fit::StudentT(fit) => {
            let rows = fit
                .mean
                .iter()
                .zip(&fit.mean_standard_errors)
                .map(|(&mean, &error)| vec![mean, error]);
            (&["expected_loss", "standard_error"], rows.collect())
        }
    };
    let mut grid = Grid::new(["member"].iter().chain(titles));
    for (name, row) in fit.model().names().iter().zip(rows) {
        grid.push([text(name)].into_iter().chain(row.into_iter().map(|value| number(value, 0))));
    }
    grid
}

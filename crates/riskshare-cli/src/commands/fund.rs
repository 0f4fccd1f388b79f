//! Writing what becomes of a fund.

use riskshare::{Figure, Fund, Projection, Sheet};
use riskshare_numerics::{brief, decimals, show};
use serde_json::json;

use crate::arguments::{Format, FundTerms};
use crate::failure::Result;
use crate::grid::{Grid, number, text};
use crate::output::{print, print_json};
use crate::provenance;
use crate::session::Session;

fn heading(session: &Session, fund: &Fund) -> String {
    let ceiling = if fund.ceiling.is_finite() {
        format!("a ceiling of {}", brief(fund.ceiling))
    } else {
        "no ceiling".into()
    };
    let [opening, contribution, interest] =
        [fund.opening, fund.contribution.unwrap_or(0.0), 100.0 * fund.interest].map(brief);
    format!(
        "{}{}: a fund that opens at {opening}, with {contribution} a year, interest of {interest}% and {ceiling}",
        session.options,
        session.place()
    )
}

/// `level` stands for the contribution.
pub(super) fn run(
    session: &Session,
    flags: &FundTerms,
    years: usize,
    [level, confidence]: [Option<f64>; 2],
    format: Format,
) -> Result {
    let (mut fund, rule) = (session.fund(flags).unwrap_or_default(), session.rule()?);
    fund.contribution = level
        .map(|level| rule.allocate(level))
        .transpose()?
        .map(|capitals| capitals.total())
        .or(fund.contribution);
    let found = fund.project(&rule, years, confidence)?;
    let groups = session
        .scheme
        .groups()
        .iter()
        .map(|(column, groups)| (column, found.members.subtotals(groups)));
    match format {
        Format::Table => {
            let mut tables = vec![
                found.years.text(&heading(session, &fund)),
                found.members.text("Over all the years"),
            ];
            tables.extend(groups.map(|(column, sheet)| sheet.text(&format!("By {column}"))));
            tables.extend(found.least_opening.zip(confidence).map(|(least, confidence)| {
                let (amount, accuracy) = (brief(least.value), Figure::accuracy([least]));
                format!("The least opening fund with no call at the confidence {} is {amount} ({accuracy}).\n", show(confidence))
            }));
            print(tables.join("\n"))
        }
        Format::Csv => print(Grid::of_sheet(&found.years).csv()),
        Format::Json => {
            let known = found.years.known().max(found.members.known());
            let mut answer = json!({"rule": session.options.name(), "fund": fund, "years": found.years, "members": found.members, "known": known});
            if let Some(least) = found.least_opening {
                (answer["least_opening"], answer["least_opening_figure"]) =
                    (least.value.into(), provenance::figure(least));
            }
            if !session.scheme.groups().is_empty() {
                answer["groups"] = groups.map(|(column, sheet)| (column, json!(sheet))).collect();
            }
            print_json(provenance::layer(answer, session))
        }
    }
}

/// The last year's figures and the members', beside those of simulated paths.
pub(super) fn validate(
    session: &Session,
    flags: &FundTerms,
    years: usize,
    format: Format,
) -> Result {
    let (fund, rule) = (session.fund(flags).unwrap_or_default(), session.rule()?);
    let both: [Projection; 2] = [fund.project(&rule, years, None)?, fund.simulate(&rule, years)?];
    let mut rows = Vec::new();
    let mut add = |[exact, simulated]: [&Sheet; 2], row: usize, keys: &[&str]| {
        for key in keys {
            let Some((exact_figure, drawn)) = exact.get(row, key).zip(simulated.get(row, key))
            else {
                continue;
            };
            let noise = drawn
                .standard_error
                .unwrap_or(0.0)
                .hypot(exact_figure.standard_error.or(exact_figure.error_estimate).unwrap_or(0.0));
            // A figure that no path has moved has no standard error to be measured in.
            let z = (drawn.standard_error > Some(0.0))
                .then(|| (drawn.value - exact_figure.value) / noise);
            rows.push((
                format!("{} {}", exact.subject(), exact.labels()[row]),
                key.to_string(),
                exact_figure,
                drawn,
                z,
            ));
        }
    };
    add(
        both.each_ref().map(|own| &own.years),
        years - 1,
        &["ruin", "call_probability", "expected_call", "expected_dividend", "expected_fund"],
    );
    (0..session.names().len()).for_each(|i| {
        add(both.each_ref().map(|own| &own.members), i, &["expected_calls", "expected_dividends"])
    });
    if format == Format::Json {
        let row = |(of, key, exact, simulated, z): &(
            String,
            String,
            Figure,
            Figure,
            Option<f64>,
        )| json!({"of": of, "figure": key, "exact": exact, "simulated": simulated, "z": z});
        return print_json(
            json!({"rule": session.options.name(), "fund": fund, "figures": rows.iter().map(row).collect::<Vec<_>>()}),
        );
    }
    let mut grid = Grid::new(["of", "figure", "exact", "simulated", "standard error", "z"]);
    for (of, key, exact, drawn, z) in rows {
        let places = decimals([exact.value]).min(8);
        grid.push([
            text(of),
            text(key),
            number(exact.value, places),
            number(drawn.value, places),
            number(drawn.standard_error, places),
            number(z, 2),
        ]);
    }
    print(if format == Format::Csv {
        grid.csv()
    } else {
        format!("{}\n\n{}", heading(session, &fund), grid.aligned())
    })
}

//! `allocate --between`.

use riskshare::Side;
use riskshare_numerics::{decimals, show};
use serde_json::json;

use crate::arguments::Format;
use crate::failure::{Failure, Result};
use crate::grid::{Grid, number, text};
use crate::session::Session;
use crate::sink::Sink;
use crate::{output, provenance};

pub(super) fn run(session: &Session, [from, to]: [f64; 2], sink: Sink) -> Result {
    if sink.is_parquet {
        return Err(Failure::Usage(
            "`--between` has a row for each member, and writes .csv or .json".into(),
        ));
    }
    let format = sink.format;
    let print = |text: String| sink.only(text);
    let extremes = session.rule()?.between(from, to)?;
    let (engine, errors) = (extremes.engine, extremes.standard_errors.as_ref());
    if let Format::Json = format {
        let side = |side: Side| {
            let of =
                |pairs: &Vec<[f64; 2]>| pairs.iter().map(|pair| pair[side]).collect::<Vec<_>>();
            let mut side =
                json!({"capitals": of(&extremes.capitals), "levels": of(&extremes.levels)});
            errors.into_iter().for_each(|errors| side["standard_errors"] = json!(of(errors)));
            side
        };
        let mut answer = json!({
            "rule": session.options.name(), "members": session.names(),
            "between": [from, to], "lowest": side(Side::Lower), "highest": side(Side::Upper),
        });
        extremes
            .error_estimate
            .into_iter()
            .for_each(|error| answer["error_estimate"] = json!(error));
        let answer = provenance::keys(answer, engine, extremes.method, extremes.known);
        return print(output::document(answer));
    }
    let places = decimals(extremes.capitals.iter().flatten().copied());
    let estimate = extremes.error_estimate.filter(|_| matches!(format, Format::Csv));
    let mut grid = Grid::new(
        ["member", "lowest", "level of lowest", "highest", "level of highest"]
            .into_iter()
            .chain(
                errors
                    .iter()
                    .flat_map(|_| ["standard error of lowest", "standard error of highest"]),
            )
            .chain(estimate.map(|_| "error_estimate")),
    );
    for (i, name) in session.names().iter().enumerate() {
        let side =
            |k: usize| [number(extremes.capitals[i][k], places), number(extremes.levels[i][k], 6)];
        let errors = errors.iter().flat_map(|errors| errors[i]).chain(estimate);
        let cells =
            [0, 1].into_iter().flat_map(side).chain(errors.map(|error| number(error, places)));
        grid.push([text(name)].into_iter().chain(cells));
    }
    if let Format::Csv = format {
        return print(grid.csv());
    }
    let how = provenance::words(engine, extremes.method, extremes.figures().flatten());
    let (rule, from, to) = (&session.options, show(from), show(to));
    print(format!("{rule}, levels {from} to {to} {how}\n\n{}", grid.aligned()))
}

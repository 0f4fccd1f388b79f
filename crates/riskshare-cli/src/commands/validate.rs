//! Writing exact shares beside simulated ones.

use riskshare::{Figure, Sharing, validate};
use riskshare_numerics::{brief, decimals};
use serde_json::json;

use super::share::{level, warn};
use crate::arguments::Format;
use crate::failure::Result;
use crate::grid::{Grid, number, text};
use crate::output::{print, print_json};
use crate::provenance;
use crate::session::Session;

pub(super) fn run(totals: &[f64], session: &Session, format: Format) -> Result {
    let found = validate(&session.pool, session.spec()?, totals)?;
    warn(found.exact.iter());
    let results = || found.exact.iter().zip(&found.simulated).zip(&found.z_scores);
    let (engine, draws) = (
        found.exact[0].engine(),
        session.pool.clone().with_engine(riskshare::Engine::Simulation).draws(),
    );
    let mut grid =
        Grid::new(["total", "member", "exact", "simulated", "standard_error", "z_score"]);
    let places = decimals(found.exact.iter().map(|exact| exact.total()));
    for ((exact, simulated), z_scores) in results() {
        for (i, name) in session.names().iter().enumerate() {
            let error = simulated.standard_errors().map(|errors| errors[i]);
            let amounts = [Some(exact.shares()[i]), Some(simulated.shares()[i]), error]
                .map(|amount| number(amount, places));
            grid.push(
                [number(exact.total(), places), text(name)]
                    .into_iter()
                    .chain(amounts)
                    .chain([number(z_scores[i], 2)]),
            );
        }
    }
    match format {
        Format::Csv => print(grid.csv()),
        Format::Table => {
            let worst = found.z_scores.iter().flatten().fold(0f64, |worst, z| worst.max(z.abs()));
            print(format!(
                "{}: {engine} ({}) in {:.1?}, against {} draws in {:.1?}\n\n{}\nThe largest difference is {worst:.2} standard errors.\n",
                session.options,
                Figure::accuracy(found.exact.iter().flat_map(Sharing::figures)),
                found.exact_time,
                brief(draws as f64),
                found.simulated_time,
                grid.aligned(),
            ))
        }
        Format::Json => {
            let results = results().map(|((exact, simulated), z_scores)| {
                json!({
                    "total": exact.total(), "level": level(exact), "shares": exact.shares(),
                    "error_estimate": exact.error_estimate(), "simulated_shares": simulated.shares(),
                    "standard_errors": simulated.standard_errors(), "z_scores": z_scores,
                })
            });
            let answer = json!({
                "rule": session.options.name(), "draws": draws,
                "exact_seconds": found.exact_time.as_secs_f64(),
                "simulation_seconds": found.simulated_time.as_secs_f64(),
                "members": session.names(), "results": results.collect::<Vec<_>>(),
            });
            print_json(provenance::keys(
                answer,
                engine,
                found.exact[0].method(),
                found.exact[0].known(),
            ))
        }
    }
}

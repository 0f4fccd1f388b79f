//! Writing the rules side by side.

use riskshare::{RuleSpec, Sharing, Side, compare, compare_rules};
use riskshare_numerics::printable;
use riskshare_numerics::{brief, decimals};
use serde_json::json;

use super::share::{level, warn};
use crate::arguments::Format;
use crate::failure::{Failure, Result};
use crate::grid::{Grid, number, text};
use crate::output::{print, print_json};
use crate::provenance::{self, footnote};
use crate::session::{self, Session};

/// More members than this get a row each, and the rules become the columns.
const MOST_COLUMNS: usize = 16;

pub(super) fn run(session: &Session, total: f64, rules: &[String], format: Format) -> Result {
    let mut specs: Vec<RuleSpec> = Vec::new();
    for name in rules {
        match name.trim() {
            "all" => specs.extend(session.options.all()),
            name => specs.push(session.options.clone().with_name(name)?),
        }
    }
    let comparison = if specs.is_empty() {
        compare(&session.pool, &session.options, total)
    } else {
        compare_rules(&session.pool, specs, total)
    }?;
    let outcomes =
        || comparison.rules.iter().map(|(spec, outcome)| (spec.name(), outcome.as_ref()));
    let applied: Vec<(&str, &Sharing)> =
        outcomes().filter_map(|(name, outcome)| Some((name, outcome.ok()?))).collect();
    let refused: Vec<(&str, String)> =
        outcomes().filter_map(|(name, outcome)| Some((name, outcome.err()?.to_string()))).collect();
    if applied.is_empty() {
        return Err(Failure::Refused(format!(
            "no rule applies; for {}, {}",
            refused[0].0, refused[0].1
        )));
    }
    session::warn(&comparison.caveats);
    warn(applied.iter().map(|rule| rule.1));
    let [lowest, highest] = Side::BOTH
        .map(|side| comparison.ranges.iter().map(|range| range[side]).collect::<Vec<_>>());
    let mut lists: Vec<(&str, &[f64])> =
        applied.iter().map(|(name, sharing)| (*name, sharing.shares())).collect();
    lists.extend([("lowest", &lowest[..]), ("highest", &highest[..])]);
    let (names, places) = (
        session.names().iter().map(String::as_str),
        decimals(highest.iter().chain(&lowest).copied()),
    );

    let by_rule = |last: &[&'static str]| {
        let header = ["rule", "engine", "level"].into_iter().chain(names.clone());
        let mut grid = Grid::new(header.chain(last.iter().copied()));
        for (k, (name, shares)) in lists.iter().enumerate() {
            let sharing = applied.get(k).map(|rule| rule.1);
            let engine = sharing.map_or(String::new(), |sharing| sharing.engine().to_string());
            let head = [
                text(name),
                text(engine),
                sharing.map_or(text(""), |sharing| number(level(sharing), 6)),
            ];
            let largest =
                sharing.and_then(|own| own.standard_errors()?.iter().copied().reduce(f64::max));
            let errors = [None, sharing.and_then(Sharing::error_estimate), largest];
            grid.push(
                head.into_iter()
                    .chain(shares.iter().map(|&share| number(share, places)))
                    .chain(errors.map(|error| number(error, 0)).into_iter().take(last.len())),
            );
        }
        grid
    };
    match format {
        Format::Csv => {
            let mut grid = by_rule(&["reason", "error_estimate", "standard_error"]);
            for (name, reason) in &refused {
                grid.push(
                    [text(name)]
                        .into_iter()
                        .chain(vec![text(""); names.len() + 2])
                        .chain([reason, "", ""].map(text)),
                );
            }
            print(grid.csv())
        }
        Format::Table => {
            let mut by_member =
                Grid::new(["member"].into_iter().chain(lists.iter().map(|list| list.0)));
            for (i, name) in names.clone().enumerate() {
                by_member.push(
                    [text(name)]
                        .into_iter()
                        .chain(lists.iter().map(|list| number(list.1[i], places))),
                );
            }
            let grid = if names.len() > MOST_COLUMNS { by_member } else { by_rule(&[]) };
            let errors = applied
                .iter()
                .map(|(name, sharing)| footnote(name, sharing.figures().collect::<Vec<_>>()));
            let reasons = refused
                .iter()
                .map(|(name, reason)| format!("{name} does not apply: {}\n", printable(reason)));
            let reasons: String = errors.chain(reasons).collect();
            print(format!(
                "Shares of {}\n\n{}{}{reasons}",
                brief(total),
                grid.aligned(),
                if reasons.is_empty() { "" } else { "\n" }
            ))
        }
        Format::Json => {
            let results = applied.iter().map(|(name, sharing)| {
                let result = json!({
                    "rule": name, "level": level(sharing), "shares": sharing.shares(),
                    "standard_errors": sharing.standard_errors(), "error_estimate": sharing.error_estimate(),
                });
                provenance::keys(result, sharing.engine(), sharing.method(), sharing.known())
            });
            let refused =
                refused.iter().map(|(name, reason)| json!({"rule": name, "reason": reason}));
            let mut document = json!({
                "total": total, "members": session.names(), "results": results.collect::<Vec<_>>(),
                "lowest": lowest, "highest": highest, "not_applicable": refused.collect::<Vec<_>>(), });
            for (k, ceded) in applied.iter().filter_map(|rule| rule.1.ceded()).enumerate() {
                document["results"][k]["ceded"] = json!(ceded);
            }
            print_json(document)
        }
    }
}

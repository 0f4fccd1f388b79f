//! Writing a rule's properties.

use riskshare::{Basis, Effect, Figure, Known, Properties, Rule, Verdict, check};
use riskshare_numerics::decimals;
use riskshare_numerics::printable;
use serde_json::{Map, Value, json};

use crate::arguments::Format;
use crate::failure::Result;
use crate::grid::{Grid, number, text};
use crate::output::{print, print_json};
use crate::provenance::{self, footnote};
use crate::session::Session;

const COLUMNS: [&str; 6] =
    ["expected_loss", "expected_transfer", "sd_before", "sd_after", "tvar_before", "tvar_after"];

fn figures(effect: &Effect) -> [Option<f64>; 6] {
    effect.figures.map(|figure| figure.map(|figure| figure.value).filter(|value| !value.is_nan()))
}

fn answer(verdict: &Verdict) -> &'static str {
    verdict.holds.map_or("n/a", |holds| if holds { "yes" } else { "no" })
}

pub(super) fn run(session: &Session, format: Format) -> Result {
    let rule = session.rule()?;
    let properties = check(&session.pool, &rule)?;
    match format {
        Format::Table => print(table(session, &rule, &properties)),
        Format::Json => print_json(document(session, &rule, &properties)),
        Format::Csv => {
            let mut grid =
                Grid::new(["property", "holds", "member", "total", "basis", "evidence", "known"]);
            for (name, verdict) in properties.verdicts() {
                let holds = verdict.holds.map_or(String::new(), |holds| holds.to_string());
                let member = verdict.member.map_or("", |i| &session.names()[i]);
                grid.push([
                    text(name),
                    text(holds),
                    text(member),
                    number(verdict.total, 0),
                    text(verdict.basis),
                    text(&verdict.evidence),
                    text(verdict.known),
                ]);
            }
            print(grid.csv())
        }
    }
}

fn table(session: &Session, rule: &Rule, properties: &Properties) -> String {
    let method = rule.method().map_or(String::new(), |method| format!(", {method}"));
    let mut out = format!("{} (engine: {}{method})\n\n", session.options, rule.engine());
    for (name, verdict) in properties.verdicts() {
        let (name, evidence) = (name.replace('_', " "), printable(&verdict.evidence));
        let (answer, basis) = (answer(verdict), verdict.basis);
        let sampled = if verdict.known == Known::Sampled { ", in a sample" } else { "" };
        out += &format!("{answer:<4} {name}: {basis}{sampled}\n     {evidence}\n");
    }
    let titles = [
        "expected loss",
        "E[share] - E[loss]",
        "sd alone",
        "sd pooled",
        "TVaR 99% alone",
        "TVaR 99% pooled",
    ];
    let mut grid = Grid::new(["member"].into_iter().chain(titles));
    let places = decimals(properties.effects.iter().flat_map(figures).flatten());
    for (name, effect) in session.names().iter().zip(&properties.effects) {
        grid.push(
            [text(name)].into_iter().chain(figures(effect).map(|figure| number(figure, places))),
        );
    }
    let column = |k: usize| properties.effects.iter().filter_map(move |effect| effect.figures[k]);
    let notes: String = (0..titles.len()).map(|k| footnote(titles[k], column(k))).collect();
    format!("{out}\n{}{}{notes}", grid.aligned(), if notes.is_empty() { "" } else { "\n" })
}

fn document(session: &Session, rule: &Rule, properties: &Properties) -> Value {
    let mut verdicts = json!({});
    for (name, verdict) in properties.verdicts() {
        let (basis, range) = match verdict.basis {
            Basis::Proved => ("proved", None),
            Basis::Numerical { range, .. } => ("numerical", Some(range)),
            _ => ("not-applicable", None),
        };
        verdicts[name] = json!({
            "holds": verdict.holds, "basis": basis, "range": range, "evidence": verdict.evidence,
            "known": verdict.known.to_string(),
            "member": verdict.member.map(|i| &session.names()[i]), "total": verdict.total,
        });
    }
    verdicts["reaches_all_totals"]["reach"] = json!(rule.reach());
    verdicts["reaches_all_totals"]["unreached_probability"] =
        json!(properties.unreached_probability);
    verdicts["comonotonic"]["turning_point"] = json!(properties.comonotonic.total);
    verdicts["actuarially_fair"]["expected_transfers"] =
        properties.effects.iter().map(|effect| effect.expected_transfer).collect();
    let effect = |(name, effect): (&String, &Effect)| {
        let figures = COLUMNS
            .iter()
            .zip(figures(effect))
            .map(|(key, figure)| (key.to_string(), json!(figure)));
        let known = |(key, own): (&&str, Option<Figure>)| {
            (key.to_string(), own.map(provenance::figure).into())
        };
        let known: Map<_, _> = COLUMNS.iter().zip(effect.figures).map(known).collect();
        [("member".into(), json!(name)), ("figures".into(), known.into())]
            .into_iter()
            .chain(figures)
            .collect::<Map<_, _>>()
    };
    let mut answer = json!({
        "rule": session.options.name(), "members": session.names(),
        "properties": verdicts,
    });
    // The macro would copy them.
    answer["effects"] = session.names().iter().zip(&properties.effects).map(effect).collect();
    provenance::keys(answer, rule.engine(), rule.method(), rule.known())
}

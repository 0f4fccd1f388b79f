//! Writing a rule's properties.

use riskshare::{Basis, Effect, Properties, Rule, Verdict, check};
use riskshare_numerics::decimals;
use riskshare_numerics::printable;
use serde_json::{Map, Value, json};

use crate::arguments::Format;
use crate::failure::Result;
use crate::grid::{Grid, number, text};
use crate::output::{print, print_json};
use crate::session::Session;

const COLUMNS: [&str; 6] =
    ["expected_loss", "expected_transfer", "sd_before", "sd_after", "tvar_before", "tvar_after"];

fn figures(effect: &Effect) -> [Option<f64>; 6] {
    let loss = Some(effect.expected_loss).filter(|loss| !loss.is_nan());
    [
        loss,
        effect.expected_transfer,
        Some(effect.sd_before),
        effect.sd_after,
        Some(effect.tvar_before),
        effect.tvar_after,
    ]
}

fn answer(verdict: &Verdict) -> &'static str {
    verdict.holds.map_or("n/a", |holds| if holds { "yes" } else { "no" })
}

pub(super) fn run(session: &Session, format: Format) -> Result {
    let rule = session.rule()?;
    let properties = check(&session.pool, &rule)?;
    match format {
        Format::Table => print(table(session, &rule, &properties)),
        Format::Json => print_json(&document(session, &rule, &properties)),
        Format::Csv => {
            let mut grid = Grid::new(["property", "holds", "member", "total", "basis", "evidence"]);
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
                ]);
            }
            print(grid.csv())
        }
    }
}

fn table(session: &Session, rule: &Rule, properties: &Properties) -> String {
    let mut out = format!("{} (engine: {})\n\n", session.options, rule.engine());
    for (name, verdict) in properties.verdicts() {
        let (name, evidence) = (name.replace('_', " "), printable(&verdict.evidence));
        out += &format!("{:<4} {name}: {}\n     {evidence}\n", answer(verdict), verdict.basis);
    }
    let mut grid = Grid::new([
        "member",
        "expected loss",
        "E[share] - E[loss]",
        "sd alone",
        "sd pooled",
        "TVaR 99% alone",
        "TVaR 99% pooled",
    ]);
    let places = decimals(properties.effects.iter().flat_map(figures).flatten());
    for (name, effect) in session.names().iter().zip(&properties.effects) {
        grid.push(
            [text(name)].into_iter().chain(figures(effect).map(|figure| number(figure, places))),
        );
    }
    out + "\n" + &grid.aligned()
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
        [("member".into(), json!(name))].into_iter().chain(figures).collect::<Map<_, _>>()
    };
    json!({
        "rule": session.options.name(), "engine": rule.engine().to_string(), "members": session.names(),
        "properties": verdicts,
        "effects": session.names().iter().zip(&properties.effects).map(effect).collect::<Vec<_>>(),
    })
}

//! The sections on one layer's rule: what it is, how it compares, and its properties.

use riskshare_aggregation::Evaluator;
use riskshare_chart::escape;
use riskshare_chart::html::{self, paragraph, section, table};
use riskshare_numerics::{brief, decimals, fixed, sum};

use super::largest::Largest;
use super::{charts, words};
use crate::compare::side_by_side;
use crate::sheet::capitalised;
use crate::{Comparison, Notation, Pool, Probability, Properties, Result, Rule, RuleSpec, compare};

/// Longer formulas are cut, since a board does not read one line for each of a thousand members.
const FORMULA_LINES: usize = 40;

/// `place` names the layer in the headings, and the rules are compared at `total`.
pub(super) fn sections(
    (pool, spec, rule): (&Pool, &RuleSpec, &Rule),
    properties: &Properties,
    place: &str,
    total: Option<f64>,
) -> Result<String> {
    let (law, largest) = (Evaluator::of(pool).with_total()?.total()?, Largest::new(pool.model()));
    let quantile = |level: f64| law.quantile(Probability::new(level));
    let total = total.map_or_else(|| quantile(0.9), Ok)?;
    let odds = [2.0, 10.0, 100.0, 200.0]
        .map(|times| Ok(vec![format!("one time in {times}"), brief(quantile(1.0 - 1.0 / times)?)]));
    let odds =
        table(&["Exceeded about", "Total loss"], &odds.into_iter().collect::<Result<Vec<_>>>()?);
    // A table or a sample would need its memory twice over.
    let (shares, others) = match law.engine().tolerance() {
        Some(_) => rayon::join(
            || charts::shares(&*law, rule, &largest),
            || side_by_side(pool, spec, total),
        ),
        None => (charts::shares(&*law, rule, &largest), compare(pool, spec, total)),
    };
    let sections = [
        section(&format!("The rule{place}"), &the_rule(pool, spec, rule)),
        section(
            &format!("The total loss{place}"),
            &(paragraph(&words::pool(pool))
                + &html::columns(&[charts::distribution(&*law)?, odds])),
        ),
        section(&format!("Who pays what{place}"), &shares?),
        section(
            &format!("Other rules, at a total of {}{place}", brief(total)),
            &comparison(&others?, spec, &largest),
        ),
        section(&format!("Properties of the rule{place}"), &verdicts(properties)),
    ];
    Ok(sections.concat())
}

fn the_rule(pool: &Pool, spec: &RuleSpec, rule: &Rule) -> String {
    let mut html = paragraph(&words::rule(spec, pool.model().members()))
        + &paragraph(&words::engine(pool, rule.engine()));
    html.extend(rule.caveats().iter().map(|caveat| paragraph(&format!("Take care: {caveat}."))));
    let formula = rule.formula().filter(|_| !rule.engine().is_sampled());
    let Some(Ok(text)) = formula.map(|formula| formula.print(Notation::Text)) else { return html };
    let mut lines: Vec<String> = text.lines().map(|line| escape(&html::cut(line, 300))).collect();
    if lines.len() > FORMULA_LINES {
        let left_out = format!("… {} more lines …", lines.len() - FORMULA_LINES / 2);
        lines.splice(FORMULA_LINES / 4..lines.len() - FORMULA_LINES / 4, [left_out]);
    }
    html + &format!("<pre>{}</pre>\n", lines.join("\n"))
}

fn comparison(comparison: &Comparison, chosen: &RuleSpec, largest: &Largest) -> String {
    let (mut found, mut reasons) = (Vec::new(), String::new());
    for (spec, sharing) in &comparison.rules {
        let whose = if spec.name() == chosen.name() { ", this pool's" } else { "" };
        let name = format!("{} ({spec}{whose})", capitalised(spec.summary()));
        match sharing {
            Ok(sharing) => found.push((
                name,
                largest.gather(sharing.shares()),
                Some(sharing.shares().iter().filter(|&&share| share < 0.0).count()),
            )),
            Err(reason) => {
                reasons +=
                    &format!("<li>{}.</li>\n", escape(&format!("{name} does not apply: {reason}")))
            }
        }
    }
    let across = |pick: fn(f64, f64) -> f64| {
        (0..largest.names.len())
            .filter_map(|k| found.iter().map(|row| row.1[k]).reduce(pick))
            .collect()
    };
    let ranges: [(String, Vec<f64>, Option<usize>); 2] =
        [("Lowest".into(), across(f64::min), None), ("Highest".into(), across(f64::max), None)];
    let places =
        decimals([sum(ranges[1].1.iter().take(largest.shown.len()).map(|share| share.abs()))])
            .saturating_sub(1)
            .max(2);
    let places = if ranges[1].1.iter().any(|&share| share > 1e5) { 0 } else { places };
    let row = |(name, shares, negative): &(String, Vec<f64>, Option<usize>)| {
        let shares = shares.iter().map(|&share| fixed(share, places));
        [name.clone()]
            .into_iter()
            .chain(shares)
            .chain([negative.map_or(String::new(), |count| count.to_string())])
            .collect()
    };
    let header: Vec<&str> = ["Rule"]
        .into_iter()
        .chain(largest.names.iter().map(String::as_str))
        .chain(["Negative bills"])
        .collect();
    let rows: Vec<_> = found.iter().chain(&ranges).map(row).collect();
    format!("<div class=\"ranges\">{}</div>\n<ul>\n{reasons}</ul>\n", table(&header, &rows))
}

/// How far the rule is from fair, if that is little for every member.
fn nearly_fair(properties: &Properties) -> Option<String> {
    let gap = |own: &crate::Effect| {
        own.expected_transfer
            .map(|gap| if gap == 0.0 { 0.0 } else { (gap / own.expected_loss).abs() })
    };
    let largest = 100.0
        * properties.effects.iter().map(gap).try_fold(0f64, |most, gap| Some(most.max(gap?)))?;
    (0.0 < largest && largest <= 10.0)
        .then(|| format!("{}% for every member", capitalised(&riskshare_numerics::within(largest))))
}

fn verdicts(properties: &Properties) -> String {
    let row = |(name, verdict): (&str, &crate::Verdict)| {
        let answer = verdict.holds.map_or("–", |holds| if holds { "Yes" } else { "No" });
        let nearly = (name == "actuarially_fair" && verdict.holds == Some(false))
            .then(|| nearly_fair(properties))
            .flatten();
        vec![
            words::property(name).into(),
            nearly.unwrap_or(answer.into()),
            verdict.evidence.clone(),
            verdict.basis.to_string(),
        ]
    };
    let rows: Vec<_> = properties.verdicts().map(row).collect();
    format!(
        "<div class=\"prose\">{}</div>\n",
        table(&["Property", "Holds", "Evidence", "Basis"], &rows)
    )
}

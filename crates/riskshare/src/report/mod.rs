//! One self-contained page on a pool and its rule.

mod charts;
mod groups;
mod words;

use riskshare_aggregation::Evaluator;
use riskshare_chart::escape;
use riskshare_chart::html::{self, paragraph, section, table};
use riskshare_numerics::{brief, decimals, fixed, sum};

use self::groups::Groups;
use crate::{
    Comparison, Effect, Notation, Pool, Probability, Properties, Result, Rule, RuleSpec, check,
    compare, induce,
};

/// Longer formulas are cut, since a board does not read one line for each of a thousand members.
const FORMULA_LINES: usize = 40;

/// An HTML page with inline charts that needs no network and no script: the pool and the rule in
/// plain words, the law of the total, the shares and the level against the total, every rule at
/// `total`, and the rule's properties. Without a `total` the rules are compared at the one that is
/// passed one time in ten.
///
/// ```
/// use riskshare::{Model, Scenarios, report};
///
/// let model = Model::from(Scenarios::from_rows(2, vec![1.0, 0.0, 2.0, 4.0, 9.0, 3.0])?);
/// let page = report(&model, &"euler:wang".parse()?, "Our pool", None)?;
/// assert!(page.contains("<h1>Our pool</h1>") && page.contains("<svg"));
/// # Ok::<(), riskshare::Error>(())
/// ```
///
/// # Errors
///
/// Those of [`induce`], [`check`] and [`compare`].
pub fn report(
    pool: impl Into<Pool>,
    spec: &RuleSpec,
    title: &str,
    total: Option<f64>,
) -> Result<String> {
    let pool = pool.into();
    let (rule, law) = (induce(&pool, spec)?, Evaluator::of(&pool).with_total()?.total()?);
    let (properties, groups) = (check(&pool, &rule)?, Groups::new(pool.model()));
    let quantile = |level: f64| law.quantile(Probability::new(level));
    let total = total.map_or_else(|| quantile(0.9), Ok)?;
    let mut odds = Vec::new();
    for times in [2.0, 10.0, 100.0, 200.0] {
        odds.push(vec![format!("one time in {times}"), brief(quantile(1.0 - 1.0 / times)?)]);
    }
    let sections = [
        section(
            "The pool",
            &(paragraph(&words::pool(&pool)) + &members(&groups, &properties.effects)),
        ),
        section("The rule", &the_rule(&pool, spec, &rule)),
        section(
            "The total loss",
            &html::columns(&[
                charts::distribution(&*law)?,
                table(&["Exceeded about", "Total loss"], &odds),
            ]),
        ),
        section("Who pays what", &charts::shares(&*law, &rule, &groups)?),
        section(
            &format!("Other rules, at a total of {}", brief(total)),
            &comparison(&compare(&pool, spec, total)?, spec, &groups),
        ),
        section("Properties of the rule", &verdicts(&properties)),
    ];
    Ok(html::page(title, &sections.concat()))
}

fn members(groups: &Groups, effects: &[Effect]) -> String {
    let places =
        decimals(groups.shown.iter().map(|&i| effects[i].tvar_before)).saturating_sub(1).max(2);
    let cell = |value: Option<f64>| value.map_or("–".into(), |value| fixed(value, places));
    let expected = |effect: &Effect| Some(effect.expected_loss + effect.expected_transfer?);
    let losses =
        groups.gather(&effects.iter().map(|effect| effect.expected_loss).collect::<Vec<_>>());
    let shares = effects
        .iter()
        .map(expected)
        .collect::<Option<Vec<_>>>()
        .map(|shares| groups.gather(&shares));
    let row = |(k, name): (usize, &String)| {
        let risks = |effect: &Effect| {
            [Some(effect.sd_before), effect.sd_after, Some(effect.tvar_before), effect.tvar_after]
        };
        let risks = groups.shown.get(k).map_or([None; 4], |&i| risks(&effects[i]));
        let means = [Some(losses[k]), shares.as_ref().map(|shares| shares[k])];
        [name.clone()].into_iter().chain(means.into_iter().chain(risks).map(cell)).collect()
    };
    let header = [
        "Member",
        "Expected loss",
        "Expected share",
        "Standard deviation, alone",
        "Standard deviation, pooled",
        "Mean of worst 1%, alone",
        "Mean of worst 1%, pooled",
    ];
    table(&header, &groups.names.iter().enumerate().map(row).collect::<Vec<_>>())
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

fn comparison(comparison: &Comparison, chosen: &RuleSpec, groups: &Groups) -> String {
    let (mut shares, mut reasons) = (Vec::new(), String::new());
    for (spec, sharing) in &comparison.rules {
        let name = if spec.name() == chosen.name() {
            format!("{spec} (this pool's)")
        } else {
            spec.to_string()
        };
        match sharing {
            Ok(sharing) => shares.push((name, groups.gather(sharing.shares()))),
            Err(reason) => {
                reasons +=
                    &format!("<li>{name} does not apply: {}.</li>\n", escape(&reason.to_string()))
            }
        }
    }
    let across = |pick: fn(f64, f64) -> f64| {
        (0..groups.names.len())
            .filter_map(|k| shares.iter().map(|row| row.1[k]).reduce(pick))
            .collect()
    };
    let ranges: [(String, Vec<f64>); 2] =
        [("Lowest".into(), across(f64::min)), ("Highest".into(), across(f64::max))];
    let places =
        decimals([sum(ranges[1].1.iter().take(groups.shown.len()).map(|share| share.abs()))])
            .saturating_sub(1)
            .max(2);
    let row = |(name, shares): &(String, Vec<f64>)| {
        [name.clone()].into_iter().chain(shares.iter().map(|&share| fixed(share, places))).collect()
    };
    let header: Vec<&str> =
        ["Rule"].into_iter().chain(groups.names.iter().map(String::as_str)).collect();
    let rows: Vec<_> = shares.iter().chain(&ranges).map(row).collect();
    format!("<div class=\"ranges\">{}</div>\n<ul>\n{reasons}</ul>\n", table(&header, &rows))
}

fn verdicts(properties: &Properties) -> String {
    let row = |(name, verdict): (&str, &crate::Verdict)| {
        let answer = verdict.holds.map_or("–", |holds| if holds { "Yes" } else { "No" });
        vec![
            words::property(name).into(),
            answer.into(),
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

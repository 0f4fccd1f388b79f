//! Whether a rule is fair, and whether it lowers every member's risk.

use std::cell::LazyCell;

use rayon::prelude::*;
use riskshare_aggregation::{Profile, Steps, Wanted};
use riskshare_allocation::Nature;
use riskshare_numerics::{Sum, brief};

use super::column::Column;
use super::spread::Shares;
use super::{Basis, Effect, Survey, Verdict, effect};
use crate::{Distribution, Error, Figure, Known, Probability, Result};

/// The probability of a tail that every law of a member reaches cheaply.
const FAR: f64 = 1e-5;

/// The verdicts on fairness and on convex order.
pub(super) fn assess(
    survey: &Survey,
    alone: &[Option<Distribution>],
    effects: &[Effect],
) -> Result<[Verdict; 2]> {
    if let Some(reason) = effect::undefined(survey) {
        return Ok([reason; 2].map(Verdict::not_applicable));
    }
    let mut fair = "Each member's expected share is its expected loss".to_owned();
    if survey.nature() == Nature::ConditionalMeans {
        let order =
            "A conditional mean is never riskier than the loss itself, by Jensen's inequality.";
        return Ok([&(fair + "."), order].map(|why| Verdict::new(true, Basis::Proved, why)));
    }
    let basis = if survey.lines().is_some() { Basis::Proved } else { survey.basis() };
    let transfers: Vec<Figure> = effects.iter().filter_map(Effect::transfer).collect();
    let slack = |i: usize| match transfers[i].known {
        Known::Exact => 0.0,
        _ => transfers[i].doubt() + survey.mean_rounding,
    };
    let unfair = (0..transfers.len()).filter(|&i| transfers[i].value.abs() > slack(i));
    if let Some(i) = unfair.max_by(|&a, &b| transfers[a].value.total_cmp(&transfers[b].value)) {
        let (name, transfer) = (survey.name(i), transfers[i].value);
        let evidence = format!(
            "On average {name} pays {} {} than its expected loss of {}.",
            brief(transfer.abs()),
            if transfer > 0.0 { "more" } else { "less" },
            brief(effects[i].expected_loss)
        );
        let order = format!("Convex order needs equal means, and pooling changes that of {name}.");
        return Ok([evidence, order].map(|why| Verdict::broken_by(i, None, basis, why)));
    }
    if transfers.iter().any(|transfer| transfer.known != Known::Exact) {
        fair += &format!(" ({})", Figure::accuracy(transfers.iter().copied()));
    }
    let laws: Vec<&dyn Profile> = alone.iter().flatten().map(Distribution::law).collect();
    let order = match beyond_own_losses(survey, &laws) {
        Some(verdict) => verdict,
        None => by_tails(survey, &laws, &slack)?,
    };
    Ok([Verdict::new(true, basis, fair + "."), order])
}

/// A share outside the range of the member's own loss is riskier in the last of that tail, however
/// unlikely its total.
fn beyond_own_losses(survey: &Survey, laws: &[&dyn Profile]) -> Option<Verdict> {
    let ranges = survey.ranges();
    let mut worst = (0.0, 0, 0, 0);
    for k in (0..survey.totals.len()).filter(|&k| survey.masses[k] > 0.0) {
        let noise = survey.noise(k);
        for (i, (share, [low, high])) in survey.row(k).iter().zip(ranges).enumerate() {
            let (past, side) = if share > high { (share - high, 1) } else { (low - share, 0) };
            if past > worst.0 && past - noise(i) - laws[i].slack(*share) > worst.0 {
                worst = (past - noise(i), i, k, side);
            }
        }
    }
    let (past, i, k, side) = worst;
    let evidence = format!(
        "At a total of {} {} pays {}, and its own {} loss is {}.",
        brief(survey.totals[k]),
        survey.name(i),
        brief(survey.row(k)[i]),
        ["least", "largest"][side],
        brief(ranges[i][side])
    );
    (past > 0.0).then(|| Verdict::broken_by(i, Some(survey.totals[k]), survey.basis(), evidence))
}

/// With equal means, convex order is the order of TVaR at every level.
fn by_tails(
    survey: &Survey,
    laws: &[&dyn Profile],
    slack: &(impl Fn(usize) -> f64 + Sync),
) -> Result<Verdict> {
    let member = |(i, own): (usize, &&dyn Profile)| worst_tail(survey, i, *own, slack(i));
    let tails: Vec<(f64, f64)> = laws.par_iter().enumerate().map(member).collect::<Result<_>>()?;
    let riskier = tails.into_iter().enumerate().filter(|(_, tail)| tail.1 > 0.0);
    let Some((i, (tail, excess))) = riskier.max_by(|a, b| a.1.1.total_cmp(&b.1.1)) else {
        return Ok(Verdict::new(true, survey.basis(), "No member's TVaR rises at any level."));
    };
    let level = if tail < 1e-5 { format!("1 - {}", brief(tail)) } else { brief(1.0 - tail) };
    let (name, rise) = (survey.name(i), brief(excess / tail));
    let evidence = format!("Pooling raises the TVaR of {name} at level {level} by {rise}.");
    Ok(Verdict::broken_by(i, None, survey.basis(), evidence))
}

/// The tail probability p at which p × TVaR of a member's share exceeds that of its `own` loss the
/// most, and by how much, if by more than the errors in that tail. Its means differ by up to `slack`.
///
/// The shares' side is linear between their knots and the other is concave, so knots suffice.
fn worst_tail(survey: &Survey, i: usize, own: &dyn Profile, slack: f64) -> Result<(f64, f64)> {
    let (shares, atoms) = (Shares::of_member(survey, i)?, own.steps());
    let (mut walk, column) = (atoms.as_deref().map(upper_sums), Column::new(survey, i));
    // Between the cells of a quadrature rule its points are not a law of their own.
    let stride = if survey.at_atoms { 1 } else { super::cells::POINTS };
    // A standard error means little in a tail of few draws.
    let is_sampled = survey.law.engine().is_sampled() || own.engine().is_sampled();
    let least = if is_sampled { 100.0 / survey.draws() } else { 1e-15 };
    let far = LazyCell::new(|| {
        let found = own.tail_mean(Probability::new(FAR).complement(), Wanted::total());
        found.map_or(f64::NAN, |found| found.mean - found.error)
    });
    let (mut tail, mut area, mut worst) = (Sum::default(), Sum::default(), (0.0, 0f64));
    for (k, &(share, mass)) in shares.0.iter().enumerate() {
        tail += mass;
        area += mass * share;
        let (tail, area) = (tail.value(), area.value());
        if (k + 1) % stride != 0 || tail < least || tail > 1.0 - least.max(1e-12) {
            continue;
        }
        let (alone, error) = match &mut walk {
            Some(walk) => (walk(tail), 0.0),
            // TVaR only rises further out, where it is dear.
            None if tail < FAR && area <= tail * *far => continue,
            None => match own.tail_mean(Probability::new(tail).complement(), Wanted::total()) {
                Err(Error::Truncated(_)) => continue,
                found => found.map(|found| (tail * found.mean, tail * found.error))?,
            },
        };
        let rounding = survey.mean_rounding.min(tail * survey.most_rounding);
        if area - alone <= worst.1.max(rounding) {
            continue;
        }
        let edge = shares.edge(k + 1);
        let beyond = |share: f64| [(share - edge).max(0.0), f64::from(share >= edge)];
        let mut doubt = rounding
            + Figure::by(own.engine(), alone, error, alone.abs()).doubt()
            + if tail > 0.5 { slack } else { 0.0 };
        if survey.law.engine() != crate::Engine::Scenarios {
            doubt += column.mean(area, beyond).doubt();
        }
        if own.engine().is_sampled() {
            let square = own.expect(edge, |loss, _| (0.0, (loss - edge).max(0.0).powi(2)))?;
            doubt += crate::figure::SIGNIFICANT * (square / survey.draws()).sqrt();
        }
        worst = if area - alone > doubt { (tail, area - alone) } else { worst };
    }
    Ok(worst)
}

/// p × TVaR for ascending tail probabilities p.
fn upper_sums(atoms: &Steps) -> impl FnMut(f64) -> f64 {
    let (totals, mut area) = (atoms.totals(), Sum::default());
    let mut k = totals.len() - 1;
    move |tail| {
        while k > 0 && atoms.split(k - 1)[1] <= tail {
            area += atoms.mass(k) * totals[k];
            k -= 1;
        }
        area.value() + (tail - atoms.split(k)[1]) * totals[k]
    }
}

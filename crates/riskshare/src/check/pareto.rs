//! Scenario-wise Pareto optimality (Definition 4.2).
//!
//! Each member's cost is convex in its own share and least at an amount that it prefers. With the
//! sum fixed, a split is optimal unless one member is above its preferred amount while another is
//! below: only then can both gain.

use riskshare_aggregation::{Change, Wanted};
use riskshare_measures::{Distorted, Distortion, Tvar};
use riskshare_numerics::brief;

use super::{Basis, Survey, Verdict};
use crate::induce::distortions;
use crate::spec::Kind;
use crate::{Probability, Result};

const TOTALS: usize = 24;

/// The least and greatest amounts that each member prefers at the level of `total`.
fn preferred(survey: &Survey, kind: Kind, total: f64) -> Result<Vec<[f64; 2]>> {
    let (solver, [low, high]) = (survey.rule.solver(), survey.rule.reach());
    let parameter =
        || solver.parameter(total.clamp(low, high)).map(|parameter| parameter.unwrap_or(f64::NAN));
    let measures = |family: &dyn Distortion, level: Probability| {
        let change = Change::Distortion(Distorted::new(family, level));
        survey
            .marginals
            .iter()
            .map(|law| Ok([law.average(change, Wanted::total())?.mean; 2]))
            .collect()
    };
    match kind {
        Kind::Squared => Ok(survey.pool.means()?.0.into_iter().map(|mean| [mean; 2]).collect()),
        Kind::SquaredTail => measures(&Tvar, Probability::from_logit(parameter()?)),
        Kind::Holistic(family) => {
            measures(&*distortions(family), Probability::from_logit(parameter()?))
        }
        Kind::Absolute => {
            let [below, above] = [-1e-9, 1e-9].map(Probability::from_logit);
            survey
                .marginals
                .iter()
                .map(|law| Ok([law.quantile(below)?, law.quantile(above)?]))
                .collect()
        }
        _ => {
            let mut weighted_means = vec![0.0; survey.members()];
            solver.family.estimate(parameter()?, &mut weighted_means)?;
            Ok(weighted_means.into_iter().map(|mean| [mean; 2]).collect())
        }
    }
}

pub(super) fn assess(survey: &Survey) -> Verdict {
    use Kind::{Absolute, Cte, Esscher, Holistic, SizeBiased, Squared, SquaredTail};
    let kind = survey.rule.spec().map(|spec| spec.kind());
    let Some(kind @ (Squared | SquaredTail | Absolute | Holistic(_) | Esscher | SizeBiased | Cte)) =
        kind
    else {
        return Verdict::not_applicable("The rule does not come from the members' own objectives.");
    };
    let (count, mut tried) = (survey.totals.len(), Vec::new());
    let mut rows: Vec<usize> =
        (0..TOTALS).map(|j| (2 * j + 1) * count / (2 * TOTALS)).filter(|&k| k < count).collect();
    rows.dedup();
    for k in rows {
        let (total, shares, noise) = (survey.totals[k], survey.row(k), survey.noise(k));
        // The size-biased rule splits 0 at no level.
        let has_level = !(kind == SizeBiased && total == 0.0);
        let Some(Ok(preferred)) = has_level.then(|| preferred(survey, kind, total)) else {
            continue;
        };
        let slack = |i: usize| 100.0 * noise(i) + 1e-9 * preferred[i][0].abs();
        let above = (0..shares.len()).find(|&i| shares[i] > preferred[i][1] + slack(i));
        let below = (0..shares.len()).find(|&i| shares[i] < preferred[i][0] - slack(i));
        if let (Some(above), Some(below)) = (above, below) {
            let (payer, other) = (survey.name(above), survey.name(below));
            let evidence = format!(
                "At a total of {} both come nearer to their objectives if {other} pays more and {payer} less.",
                brief(total)
            );
            return Verdict::broken_by(above, Some(total), survey.basis(), evidence);
        }
        tried.push(total);
    }
    let Some((&first, &last)) = tried.first().zip(tried.last()) else {
        return Verdict::not_applicable(
            "The members' objectives could not be evaluated at any total.",
        );
    };
    let basis = Basis::Numerical { range: [first, last], totals: tried.len() };
    Verdict::new(
        true,
        basis,
        "No member pays more than it prefers while another pays less, so no exchange helps both.",
    )
}

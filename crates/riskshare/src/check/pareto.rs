//! Scenario-wise Pareto optimality (Definition 4.2).
//!
//! Each member's cost is convex in its own share and least at an amount that it prefers. With the
//! sum fixed, a split is optimal unless one member is above its preferred amount while another is
//! below: only then can both gain.

use riskshare_allocation::Preferred;
use riskshare_numerics::brief;

use super::{Basis, Survey, Verdict};

const TOTALS: usize = 24;

pub(super) fn assess(survey: &Survey) -> Verdict {
    let (solver, [low, high]) = (survey.quick.solver(), survey.rule.reach());
    if !solver.facts.has_objectives {
        return Verdict::not_applicable("The rule does not come from the members' own objectives.");
    }
    let preferred = |total: f64| match solver.parameter(total.clamp(low, high)).ok()? {
        // The size-biased rule splits 0 at no level.
        _ if total == 0.0 && solver.facts.at_zero.is_some() => None,
        parameter => solver.family.preferred(parameter.unwrap_or(f64::NAN))?.ok(),
    };
    let (count, mut tried) = (survey.totals.len(), Vec::new());
    let mut rows: Vec<usize> =
        (0..TOTALS).map(|j| (2 * j + 1) * count / (2 * TOTALS)).filter(|&k| k < count).collect();
    rows.dedup();
    for k in rows {
        let (total, shares, noise) = (survey.totals[k], survey.row(k), survey.noise(k));
        let Some(Preferred { ranges: preferred, error }) = preferred(total) else { continue };
        let slack = |i: usize| 100.0 * noise(i) + 10.0 * error + 1e-9 * preferred[i][0].abs();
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

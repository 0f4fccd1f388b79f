//! Scenario-wise Pareto optimality (Definition 4.2).
//!
//! Each member's cost is convex in its own share and least at an amount that it prefers. With the
//! sum fixed, a split is optimal unless one member is above its preferred amount while another is
//! below: only then can both gain.

use riskshare_allocation::Preferred;
use riskshare_numerics::{brief, running_sums, sum};

use super::{Basis, Survey, Verdict};

/// How many totals are tried: usually, and on a pool where each takes tenths of a second.
const TOTALS: [usize; 2] = [24, 6];
/// On such a pool, the least probability on each side of them.
const TAIL: f64 = 1e-3;

/// Rows of the survey that are evenly spread.
fn rows(survey: &Survey) -> Vec<usize> {
    let is_dear = !survey.at_atoms && survey.law.is_dear();
    let (through, after) = running_sums(if is_dear { &survey.masses } else { &[] });
    let first = through.partition_point(|&mass| mass < TAIL);
    let end =
        if is_dear { after.partition_point(|&mass| mass >= TAIL) } else { survey.totals.len() };
    let (count, totals) = (end.saturating_sub(first).max(1), TOTALS[usize::from(is_dear)]);
    let spread = (0..totals).map(|j| first + (2 * j + 1) * count / (2 * totals));
    let mut rows: Vec<usize> = spread.filter(|&k| k < survey.totals.len()).collect();
    rows.dedup();
    rows
}

pub(super) fn assess(survey: &Survey) -> Verdict {
    let (solver, [low, high]) = (survey.quick.solver(), survey.rule.reach());
    if !solver.facts.has_objectives {
        return Verdict::not_applicable("The rule does not come from the members' own objectives.");
    }
    // A total, its shares, and what the members prefer at its level.
    let split = |k: usize| {
        let (mut total, mut shares) = (survey.totals[k], survey.row(k).to_vec());
        // The size-biased rule splits 0 at no level.
        (total != 0.0 || solver.facts.at_zero.is_none()).then_some(())?;
        let parameter = solver.parameter(total.clamp(low, high)).ok()?.unwrap_or(f64::NAN);
        let mut preferred = solver.family.preferred(parameter)?.ok()?;
        // A trace knows the level only roughly, so the total is moved to that level's own.
        if survey.is_traced {
            preferred.error += solver.family.estimate(parameter, &mut shares).ok()?;
            total = sum(shares.iter().copied());
        }
        Some((total, shares, preferred))
    };
    let mut tried = Vec::new();
    for k in rows(survey) {
        let Some((total, shares, Preferred { ranges: preferred, error })) = split(k) else {
            continue;
        };
        let noise = survey.noise(k);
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

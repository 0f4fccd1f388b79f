//! What the shares look like as functions of the total.

use riskshare_allocation::Nature;
use riskshare_inversion::extremum;
use riskshare_numerics::{brief, magnitude};

use super::{Basis, Survey, Verdict};
use crate::Side;

pub(super) fn reach(survey: &Survey) -> Verdict {
    let [low, high] = survey.rule.reach();
    let reach = match (low.is_finite(), high.is_finite()) {
        (true, true) => format!("totals from {} to {}", brief(low), brief(high)),
        (true, false) => format!("totals from {} up", brief(low)),
        (false, true) => format!("totals up to {}", brief(high)),
        (false, false) => "all totals".into(),
    };
    let rest = match survey.unreached {
        0.0 => "it shares every total that the pool can have".into(),
        probability => format!("the others have probability {}", brief(probability)),
    };
    let known = survey.rule.facts().measured == [false; 2] && !survey.rule.engine().is_sampled();
    let basis = if known { Basis::Proved } else { survey.basis() };
    Verdict::new(survey.unreached == 0.0, basis, format!("The rule reaches {reach}; {rest}."))
}

const REMEDY: &str = "Under `monotone-mean` no share falls, and each keeps its expected loss.";

pub(super) fn comonotonic(survey: &Survey) -> Verdict {
    if let Some(lines) = survey.lines().filter(|_| survey.totals.len() > 1) {
        let falling = (0..lines.len()).filter(|&i| lines[i][1] < -1e-14);
        let Some(i) = falling.min_by(|&a, &b| lines[a][1].total_cmp(&lines[b][1])) else {
            return Verdict::new(
                true,
                Basis::Proved,
                "Every share is a straight line in the total, and none falls.",
            );
        };
        let evidence = format!(
            "The share of {} falls by {} for each unit of the total. {REMEDY}",
            survey.name(i),
            brief(-lines[i][1])
        );
        return Verdict::broken_by(i, None, Basis::Proved, evidence);
    }
    if survey.nature() == Nature::Quantiles {
        return Verdict::new(
            true,
            Basis::Proved,
            "The shares are quantiles at one common level, so they rise together.",
        );
    }
    // For each member: its highest share so far, less its error, and the rows of its deepest fall.
    let mut peaks = vec![(f64::NEG_INFINITY, 0); survey.members()];
    let mut deepest = (0.0, 0, [0, 0]);
    for k in 0..survey.totals.len() {
        let noise = survey.noise(k);
        for (i, (&share, peak)) in survey.row(k).iter().zip(&mut peaks).enumerate() {
            let noise = noise(i);
            if share - noise > peak.0 {
                *peak = (share - noise, k);
            } else if peak.0 - share - noise > deepest.0 {
                deepest = (peak.0 - share - noise, i, [peak.1, k]);
            }
        }
    }
    let (fall, i, [top, bottom]) = deepest;
    if fall == 0.0 {
        return Verdict::new(true, survey.basis(), "No share falls as the total rises.");
    }
    let (mut total, mut share) = (survey.totals[top], survey.row(top)[i]);
    if top > 0 && (survey.is_probed || survey.law.steps().is_none()) {
        let at = |total| {
            survey
                .quick
                .without_standard_errors()
                .share(total)
                .map_or(f64::NEG_INFINITY, |sharing| sharing.shares()[i])
        };
        let is_computed = survey.rule.engine().tolerance().is_some();
        let noise =
            if is_computed { survey.noise(top)(i) / magnitude(survey.row(top)) } else { 0.0 };
        let peak = extremum(at, [survey.totals[top - 1], survey.totals[top + 1]], noise);
        (total, share) = if peak.value > share { (peak.x, peak.value) } else { (total, share) };
    }
    let evidence = format!(
        "The share of {} {} {} at a total of {}{} to {} at a total of {}. {REMEDY}",
        survey.name(i),
        if top > 0 { "peaks at" } else { "falls from" },
        brief(share),
        brief(total),
        if top > 0 { ", and falls" } else { "" },
        brief(survey.row(bottom)[i]),
        brief(survey.totals[bottom]),
    );
    Verdict::broken_by(i, Some(total), survey.basis(), evidence)
}

/// Whether every share is at least 0, or on the upper side at most the member's own largest loss.
pub(super) fn bounded(survey: &Survey, side: Side) -> Verdict {
    let (ends, outward): (Vec<f64>, f64) =
        (survey.ranges().iter().map(|ends| ends[side]).collect(), side.sign());
    if let Some(i) = ends.iter().position(|&end| side == Side::Lower && end < 0.0) {
        return Verdict::not_applicable(format!(
            "The loss of {} can itself be negative.",
            survey.name(i)
        ));
    }
    let bound = |i: usize| if side == Side::Lower { 0.0 } else { ends[i] };
    let holds = ["No share is negative.", "No share is above the member's own largest loss."][side];
    if ends.iter().all(|end| end.is_infinite()) {
        return Verdict::new(true, Basis::Proved, "No member's loss has a largest value.");
    }
    if matches!(survey.nature(), Nature::ConditionalMeans | Nature::Averages | Nature::Quantiles) {
        return Verdict::new(
            true,
            Basis::Proved,
            "Each share is an average of losses that the member can have.",
        );
    }
    // The furthest that any share is past its bound, with the member, the total and the share.
    let mut worst = (0.0, 0, 0.0, 0.0);
    let mut consider = |i: usize, total: f64, share: f64, noise: f64| {
        let past = (share - bound(i)) * outward - noise;
        if past > worst.0 {
            worst = (past, i, total, share);
        }
    };
    let lines = survey.lines();
    if let Some(lines) = &lines {
        let (reach, support) = (survey.rule.reach(), survey.law.support());
        for total in [reach[0].max(support[0]), reach[1].min(support[1])] {
            for (i, &[start, slope]) in
                lines.iter().enumerate().filter(|line| total.is_finite() || line.1[1] != 0.0)
            {
                consider(
                    i,
                    total,
                    start + slope * total,
                    1e-12 * (start.abs() + (slope * total).abs()).min(f64::MAX),
                );
            }
        }
    } else {
        for (k, &total) in survey.totals.iter().enumerate() {
            let noise = survey.noise(k);
            survey
                .row(k)
                .iter()
                .enumerate()
                .for_each(|(i, &share)| consider(i, total, share, noise(i)));
        }
    }
    let ((past, i, total, share), basis) =
        (worst, if lines.is_some() { Basis::Proved } else { survey.basis() });
    if past == 0.0 {
        return Verdict::new(true, basis, holds);
    }
    let found = if total.is_finite() {
        format!("is {} at a total of {}", brief(share), brief(total))
    } else {
        format!("{} without bound", ["falls", "grows"][side])
    };
    let own = if side == Side::Lower {
        String::new()
    } else {
        format!(", and its own largest loss is {}", brief(ends[i]))
    };
    Verdict::broken_by(
        i,
        Some(total),
        basis,
        format!("The share of {} {found}{own}.", survey.name(i)),
    )
}

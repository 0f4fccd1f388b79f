//! Numerical checks of the conditions that the paper puts on families.

use riskshare_numerics::{Probability, show};

use crate::{Distortion, Weight};

/// Changes smaller than this are rounding.
const ROUNDING: f64 = 1e-10;

/// A condition that a family breaks, and where.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Violation {
    /// The condition, by its place in the paper.
    pub condition: &'static str,
    /// The level θ at which it fails.
    pub level: f64,
    /// What was found there.
    pub evidence: String,
}

/// The failure of a `condition` at a `level`.
pub fn violation(condition: &'static str, level: f64, evidence: String) -> Violation {
    Violation { condition, level, evidence }
}

impl std::fmt::Display for Violation {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} fails at level {}: {}", self.condition, show(self.level), self.evidence)
    }
}

/// The first failure of each condition of Proposition 4.2, on a grid of levels and probabilities.
pub fn distortion_violations(family: &dyn Distortion) -> Vec<Violation> {
    let logits: Vec<f64> = (-120..=120).map(|k| f64::from(k) / 10.0 + 0.013).collect();
    let chances: Vec<f64> = [0.0, 1e-4, 0.01]
        .into_iter()
        .chain((1..20).map(|k| f64::from(k) / 20.0))
        .chain([0.99, 1.0])
        .collect();
    let at = |logit: f64, p: f64| {
        family.distort(Probability::from_logit(logit), Probability::new(p)).value()
    };
    let mut found: Vec<Violation> = Vec::new();
    let mut note = |condition: &'static str, logit: f64, evidence: String| {
        if found.iter().all(|earlier| earlier.condition != condition) {
            found.push(violation(condition, Probability::from_logit(logit).value(), evidence));
        }
    };
    for (&logit, &next) in logits.iter().zip(&logits[1..]) {
        let values: Vec<f64> = chances.iter().map(|&p| at(logit, p)).collect();
        let anchored = values[0] <= ROUNDING && values[values.len() - 1] >= 1.0 - ROUNDING;
        if !anchored || !values.is_sorted_by(|a, b| *a <= b + ROUNDING) {
            note(
                "the definition of a distortion",
                logit,
                "D does not rise from D(0) = 0 to D(1) = 1".into(),
            );
        }
        for (&p, &value) in chances.iter().zip(&values) {
            if at(next, p) < value - ROUNDING {
                note(
                    "Proposition 4.2, monotonicity",
                    logit,
                    format!("D({p}) falls from {value:.6} to {:.6}", at(next, p)),
                );
            }
            // Following the larger change by bisection ends at a jump, if there is one.
            let (low, high) = (0..40).fold((logit, next), |(low, high), _| {
                let middle = low.midpoint(high);
                let left = (at(middle, p) - at(low, p)).abs() > (at(high, p) - at(middle, p)).abs();
                if left { (low, middle) } else { (middle, high) }
            });
            if (at(high, p) - at(low, p)).abs() > 1e-6 {
                note(
                    "Proposition 4.2 (a), continuity",
                    high,
                    format!("D({p}) jumps from {:.6} to {:.6}", at(low, p), at(high, p)),
                );
            }
        }
    }
    // A family that takes θ as a plain float cannot see levels closer to 1 than this.
    const EXTREME: f64 = 36.0;
    for &p in &chances[2..chances.len() - 1] {
        if !(at(-EXTREME, p) < 1e-3) {
            note(
                "Proposition 4.2 (b), the lower limit",
                f64::NEG_INFINITY,
                format!("D({p}) tends to {:.6}, not 0", at(-EXTREME, p)),
            );
        }
        if !(at(EXTREME, p) > 1.0 - 1e-3) {
            note(
                "Proposition 4.2 (c), the upper limit",
                f64::INFINITY,
                format!("D({p}) tends to {:.6}, not 1", at(EXTREME, p)),
            );
        }
    }
    found
}

/// The first failure of the monotone likelihood ratio (Lemma 5.1), on ascending `levels` and
/// ascending `totals` with their cumulative probabilities.
pub fn likelihood_ratio_violation(
    family: &dyn Weight,
    levels: &[f64],
    totals: &[(f64, Probability)],
) -> Option<Violation> {
    levels.windows(2).find_map(|levels| {
        totals.windows(2).find_map(|totals| {
            let at =
                |level: usize, k: usize| family.ln_weight(levels[level], totals[k].0, totals[k].1);
            let (agreeing, crossed) = (at(0, 0) + at(1, 1), at(0, 1) + at(1, 0));
            let slack = ROUNDING * (1.0 + at(1, 1).abs().min(at(0, 1).abs()) + crossed.abs());
            (crossed > f64::NEG_INFINITY && !(agreeing >= crossed - slack)).then(|| {
                let (low, high) = (show(totals[0].0), show(totals[1].0));
                let evidence = format!("raising the level favours the total {low} over {high}");
                violation("Lemma 5.1, the monotone likelihood ratio", levels[0], evidence)
            })
        })
    })
}

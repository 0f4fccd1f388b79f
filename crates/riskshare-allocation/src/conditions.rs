//! Whether a family meets the paper's conditions for inducing a rule.

use riskshare_aggregation::Trap;
use riskshare_distributions::Result;
use riskshare_measures::{Violation, violation};
use riskshare_numerics::{Side, show};

use crate::{Facts, Levels};

/// What a numerical check of a family found on one pool.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Conditions {
    /// The conditions that fail, each at the first place found. None means none was found on a grid.
    pub violations: Vec<Violation>,
    /// The totals that the family really reaches.
    pub reach: [f64; 2],
    /// The totals that the pool can have.
    pub support: [f64; 2],
}

impl Conditions {
    /// Adds a violation of `condition` at each end of the support that the family falls short of.
    pub(crate) fn new(
        mut violations: Vec<Violation>,
        facts: &Facts,
        support: [f64; 2],
        condition: &'static str,
    ) -> Self {
        let levels = facts.levels.unwrap_or_default();
        for side in Side::BOTH {
            let (reached, end) = (facts.reach[side], support[side]);
            let scale = (facts.reach[1] - facts.reach[0]).min(1.0 + reached.abs());
            if (end - reached) * side.sign() > 1e-6 * scale {
                let evidence =
                    format!("the capital stops at {}, short of {}", show(reached), show(end));
                violations.push(violation(condition, levels.level(levels.ends()[side]), evidence));
            }
        }
        Self { violations, reach: facts.reach, support }
    }
}

/// Parameters across the levels, closest together near 0.
pub(crate) fn grid(levels: &Levels) -> Vec<f64> {
    let [low, high] = levels.ends().map(|end| (end / levels.step()).asinh().clamp(-3.0, 3.0));
    (0..24)
        .map(|k| levels.step() * (low + (high - low) * (f64::from(k) + 0.51) / 24.0).sinh())
        .collect()
}

/// The first jump of `measure`, found by following the larger change of each cell of a grid.
pub(crate) fn first_jump(
    condition: &'static str,
    what: &str,
    levels: &Levels,
    measure: impl Fn(f64) -> Result<f64>,
) -> Option<Violation> {
    let at = |parameter: f64| (parameter, Trap::default().value(measure(parameter)));
    grid(levels).windows(2).find_map(|cell| {
        let (mut low, mut high) = (at(cell[0]), at(cell[1]));
        let (change, noise) = ((high.1 - low.1).abs(), 1e-7 * low.1.abs());
        for _ in 0..36 {
            if !((high.1 - low.1).abs() > 1e-3 * change + noise) {
                return None;
            }
            let middle = at(low.0.midpoint(high.0));
            *(if (middle.1 - low.1).abs() > (high.1 - middle.1).abs() {
                &mut high
            } else {
                &mut low
            }) = middle;
        }
        let evidence = format!("{what} jumps from {:.6} to {:.6}", low.1, high.1);
        Some(violation(condition, levels.level(high.0), evidence))
    })
}

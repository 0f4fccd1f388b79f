//! The outcomes in which one factor has a density and all the others are on atoms.
//!
//! The member's loss X and the others' sum R then lie on a line, which a grid would blur. Along it
//! X > y and aX > yS each hold on a half-line, so their probability is that of one interval.

use std::sync::Arc;

use riskshare_numerics::piecewise::Atom;

use super::fit::Portion;
use super::pair::Rest;

/// A place in the plane of X and R, with its mass.
pub(super) type Outcome = ([f64; 2], f64);

/// Each of the `starts`, plus t times a `direction` in which X rises.
pub(super) struct Lines {
    pub(super) starts: Vec<Outcome>,
    pub(super) direction: [f64; 2],
    /// The density of t.
    pub(super) law: Arc<Rest>,
}

impl Lines {
    /// The mass of the t at which u + v t > 0 for both `conditions` (u, v).
    fn mass(&self, conditions: [[f64; 2]; 2]) -> f64 {
        let [mut low, mut high] = [f64::NEG_INFINITY, f64::INFINITY];
        for [u, v] in conditions {
            if v > 0.0 {
                low = low.max(-u / v);
            } else if v < 0.0 {
                high = high.min(-u / v);
            } else if u <= 0.0 {
                return 0.0;
            }
        }
        if low < high { self.law.below(high) - self.law.below(low) } else { 0.0 }
    }

    /// Whether the line through a start meets the origin, so that X/S is the same all along it.
    fn is_radial(&self, [x, r]: [f64; 2]) -> bool {
        let [across, up] = self.direction;
        across + up != 0.0 && (x * up - r * across).abs() <= 1e-12 * (x * up).abs()
    }
}

impl Portion for Lines {
    fn atoms(&self, retention: f64) -> Vec<Atom> {
        let [across, up] = self.direction;
        let atom = |&([x, r], mass): &Outcome| Atom {
            at: retention * (across / (across + up)),
            mass: mass * self.mass([[x + r - retention, across + up]; 2]),
        };
        self.starts.iter().filter(|start| self.is_radial(start.0)).map(atom).collect()
    }

    fn beyond(&self, retention: f64, y: f64) -> f64 {
        let ([across, up], sign) = (self.direction, y.signum());
        let own = |&([x, r], mass): &Outcome| {
            let kept = match self.is_radial([x, r]) {
                true => [retention - x - r, -across - up],
                false => [[x, r], [across, up]].map(|[x, r]| sign * ((retention - y) * x - y * r)),
            };
            mass * self.mass([[sign * (x - y), sign * across], kept])
        };
        self.starts.iter().map(own).sum()
    }

    fn outline(&self) -> Vec<Atom> {
        let places = self.starts.iter().map(|start| start.0[0]);
        let ends = [
            places.clone().fold(f64::INFINITY, f64::min),
            places.fold(f64::NEG_INFINITY, f64::max),
        ];
        let part = 0.5 * self.starts.iter().map(|start| start.1).sum::<f64>();
        let cells = self.law.cells().iter().flat_map(|cell| {
            [0, 1].map(|k| Atom {
                at: ends[k] + self.direction[0] * cell.ends[k],
                mass: part * cell.mass(),
            })
        });
        cells.filter(|own| own.at.is_finite()).collect()
    }
}

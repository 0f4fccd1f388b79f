//! A coordinate y for the total, in which ends are infinitely far and power laws are straight.

use riskshare_numerics::{Probability, Side};

/// The logarithm of the distance to a single end, the logit between two, and otherwise asinh. The
/// centre of the law is at y = 0.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Axis {
    pub(crate) support: [f64; 2],
    pub(crate) centre: f64,
    pub(crate) spread: f64,
    /// Σ|κᵢ| where the stretched part of [`size`](Self::size) vanishes.
    pub(crate) base: f64,
}

impl Axis {
    fn bounded(&self) -> [bool; 2] {
        self.support.map(f64::is_finite)
    }

    /// Where y lies between two finite ends.
    fn fraction(&self, y: f64) -> Probability {
        let [low, high] = self.support;
        Probability::from_logit(y + ((self.centre - low) / (high - self.centre)).ln())
    }

    pub(crate) fn total(&self, y: f64) -> f64 {
        let [low, high] = self.support;
        match self.bounded() {
            [true, false] => low + self.slope(y),
            [false, true] => high - self.slope(y),
            [false, false] => self.centre + self.spread * y.sinh(),
            [true, true] if y < 0.0 => low + (high - low) * self.fraction(y).value(),
            [true, true] => high - (high - low) * self.fraction(y).complement().value(),
        }
    }

    pub(crate) fn coordinate(&self, total: f64) -> f64 {
        let [low, high] = self.support.map(|end| {
            if end.is_finite() { ((total - end) / (self.centre - end)).ln() } else { 0.0 }
        });
        if self.bounded() == [false; 2] {
            ((total - self.centre) / self.spread).asinh()
        } else {
            low - high
        }
    }

    /// ds/dy.
    pub(crate) fn slope(&self, y: f64) -> f64 {
        let [low, high] = self.support;
        match self.bounded() {
            [true, false] => (self.centre - low) * y.exp(),
            [false, true] => (high - self.centre) * (-y).exp(),
            [false, false] => self.spread * y.cosh(),
            [true, true] => {
                (high - low) * self.fraction(y).value() * self.fraction(y).complement().value()
            }
        }
    }

    /// A smooth stand-in for Σ|κᵢ|. Conditional means are fitted as fractions of it.
    pub(crate) fn size(&self, y: f64) -> f64 {
        let [low, high] = self.support;
        self.base
            + if self.bounded() == [true; 2] {
                (high - low) * self.fraction(y).value()
            } else {
                self.slope(y)
            }
    }

    /// The derivative of [`size`](Self::size) in the total.
    pub(crate) fn growth(&self, y: f64) -> f64 {
        match self.bounded() {
            [true, _] => 1.0,
            [false, true] => -1.0,
            [false, false] => y.tanh(),
        }
    }

    /// How the total moves with the size far out on one side.
    pub(crate) fn direction(&self, side: Side) -> f64 {
        if self.support[0].is_finite() || (side == Side::Upper && self.support[1].is_infinite()) {
            1.0
        } else {
            -1.0
        }
    }

    /// The largest |y| on one side at which floats still tell totals apart.
    pub(crate) fn limit(&self, side: Side) -> f64 {
        let (end, outward) = (self.support[side], side.sign());
        let last = if end.is_finite() {
            // Nearer than this, rounding costs more than extrapolating a power law does.
            let gap = 4e-9 * (end.abs() * self.spread.min(end.abs())).sqrt();
            end - outward * gap.max(1e-11 * end.abs()).max(1e-250)
        } else {
            outward * 1e250
        };
        self.coordinate(last).abs().min(650.0)
    }
}

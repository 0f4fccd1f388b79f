//! A family of distortions at one level, ready to be applied many times.

use std::ops::Deref;

use riskshare_distributions::Side;
use riskshare_distributions::Tails;
use riskshare_numerics::{Probability, forward_slope};

use crate::curve::apply;
use crate::{Curve, Distortion, Point};

/// A family of distortions at one level.
pub struct Distorted<'a> {
    curve: Box<dyn Curve + 'a>,
    family: &'a dyn Distortion,
    level: Probability,
}

/// A family that is known only by its values.
struct Pointwise<'a>(&'a dyn Distortion, Probability);

impl Curve for Pointwise<'_> {
    fn value(&self, survival: Probability) -> Probability {
        self.0.distort(self.1, survival)
    }

    /// Compares how fast D falls at its end, where it is read like a power, with the tail.
    fn diverges(&self, index: f64, side: Side) -> bool {
        let depth = |ln_p: f64| match (side, Probability::from_ln(ln_p)) {
            (Side::Upper, tail) => self.value(tail).ln(),
            (Side::Lower, tail) => self.value(tail.complement()).complement().ln(),
        };
        let [near, middle, far] = [-200.0, -400.0, -600.0].map(depth);
        let (power, earlier) = ((middle - far) / 200.0, (near - middle) / 200.0);
        if !power.is_finite() {
            return false;
        }
        let is_power = (power - earlier).abs() <= 1e-6 * power;
        match (is_power, power <= 0.0) {
            // Weight on the very end, unless the level is one that a plain float rounds to it.
            (_, true) => self.1.logit().abs() < 20.0 && far > -30.0,
            (true, false) => power * index <= 1.0 + 1e-9,
            (false, false) => index < 1.0,
        }
    }
}

/// A distortion with no weight above a rank.
struct Below<'a> {
    whole: &'a Distorted<'a>,
    rank: Probability,
    /// The weight that it had up to there.
    kept: Probability,
}

impl Curve for Below<'_> {
    fn value(&self, survival: Probability) -> Probability {
        if survival <= self.rank.complement() {
            return Probability::ZERO;
        }
        let below = self.whole.apply(survival).complement();
        Probability::from_ln_parts(self.kept.ln_minus(below), below.ln())
    }

    fn edge(&self) -> Option<Probability> {
        Some(self.rank)
    }

    fn ln_slope(&self, point: &Point) -> f64 {
        if point.survival < self.rank.complement() {
            f64::NEG_INFINITY
        } else {
            self.whole.ln_slope(point) - self.kept.ln()
        }
    }

    fn diverges(&self, index: f64, side: Side) -> bool {
        side == Side::Lower && self.whole.diverges(index, side)
    }
}

impl<'a> Distorted<'a> {
    /// ±∞, if it makes the mean of a law with these `tails` that.
    pub fn divergence(&self, tails: &Tails) -> Option<f64> {
        let beyond = |side: Side| {
            let end = tails.support[side];
            let index = if tails.is_heavy[side] { tails.index } else { f64::INFINITY };
            (end.is_infinite() && self.diverges(index, side)).then_some(end)
        };
        beyond(Side::Upper).or_else(|| beyond(Side::Lower))
    }

    /// `family` at `level`.
    pub fn new(family: &'a dyn Distortion, level: Probability) -> Self {
        family
            .curve(level)
            .map_or_else(|| Self::pointwise(family, level), |curve| Self { curve, family, level })
    }

    /// The same from its definition alone, with no fast path or closed form.
    pub fn pointwise(family: &'a dyn Distortion, level: Probability) -> Self {
        Self { curve: Box::new(Pointwise(family, level)), family, level }
    }

    /// The same family at another level.
    pub fn at(&self, level: Probability) -> Self {
        Self::new(self.family, level)
    }

    /// What it makes of the ranks up to `rank`, given that the rank is one of those.
    pub fn up_to(&'a self, rank: Probability) -> Self {
        let curve =
            Box::new(Below { whole: self, rank, kept: self.apply(rank.complement()).complement() });
        Self { curve, family: self.family, level: self.level }
    }

    /// The level θ.
    pub fn level(&self) -> Probability {
        self.level
    }

    /// The derivative of D in the logit of θ, as ln of its size and its sign.
    pub fn rate(&self, point: &Point) -> [f64; 2] {
        if let Some([ln_rate, _]) = self.motion(point) {
            return [ln_rate, 1.0];
        }
        let here = self.apply(point.survival);
        let slope = self.to_the_right(|curve| apply(curve, point.survival).logit());
        if slope.is_finite() {
            [slope.abs().ln() + here.ln() + here.complement().ln(), slope.signum()]
        } else {
            [f64::NEG_INFINITY, 1.0]
        }
    }

    /// The derivative of ln D′ in the logit of θ.
    pub fn score(&self, point: &Point) -> f64 {
        let numerically = || {
            Some(self.to_the_right(|curve| curve.ln_slope(point))).filter(|score| score.is_finite())
        };
        self.motion(point).map(|motion| motion[1]).or_else(numerically).unwrap_or(0.0)
    }

    /// For a family that is known only by its values.
    fn to_the_right(&self, value: impl Fn(&Pointwise) -> f64) -> f64 {
        let at = |logit| value(&Pointwise(self.family, Probability::from_logit(logit)));
        forward_slope(at, self.level.logit(), 1e-3)
    }

    /// D(p).
    pub fn apply(&self, survival: Probability) -> Probability {
        apply(&*self.curve, survival)
    }
}

impl<'a> Deref for Distorted<'a> {
    type Target = dyn Curve + 'a;

    fn deref(&self) -> &Self::Target {
        &*self.curve
    }
}

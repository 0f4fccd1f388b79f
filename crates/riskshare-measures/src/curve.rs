//! One distortion function, and what an engine may ask of it.

use riskshare_distributions::{Law, Side};
use riskshare_numerics::Probability;

/// How a distortion spreads its weight over the quantiles of a law.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Spectrum {
    /// By a function that is analytic inside (0, 1), so that polynomials can stand in for it.
    Analytic,
    /// Evenly over those on one side of a level. The tail's probability is in proportion to the
    /// distance of θ from its own end on that side.
    Tail(Side, Probability),
    /// With this mass on one end of the support, and the rest evenly. The rest is in proportion to
    /// that same distance.
    End(Side, Probability),
    /// In a way that only its values show.
    Unknown,
}

/// A survival probability p with the coordinates that distortions need, computed once.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    /// p.
    pub survival: Probability,
    /// Φ⁻¹(p).
    pub(crate) probit: f64,
    /// ln p and ln(1 − p).
    pub(crate) logs: [f64; 2],
}

impl Point {
    /// The point at `survival`.
    pub fn new(survival: Probability) -> Self {
        Self {
            survival,
            probit: survival.probit(),
            logs: [survival.ln(), survival.complement().ln()],
        }
    }

    fn mirrored(&self) -> Self {
        Self {
            survival: self.survival.complement(),
            probit: -self.probit,
            logs: [self.logs[1], self.logs[0]],
        }
    }
}

/// A distortion function D. One method defines it, and the others make it faster or more exact.
pub trait Curve: Send + Sync {
    /// D(p), for p strictly between 0 and 1.
    fn value(&self, survival: Probability) -> Probability;

    /// How it spreads its weight.
    fn spectrum(&self) -> Spectrum {
        Spectrum::Unknown
    }

    /// A rank at which its weight jumps, unless it is a tail mean.
    fn edge(&self) -> Option<Probability> {
        None
    }

    /// D and 1 − D, without their logarithms.
    fn split(&self, point: &Point) -> [f64; 2] {
        let distorted = apply(self, point.survival);
        [distorted.value(), distorted.complement().value()]
    }

    /// ln D′.
    fn ln_slope(&self, point: &Point) -> f64 {
        // A five-point difference of logit D against logit p, which is nearly linear.
        const STEP: f64 = 1e-3;
        let [ln_p, ln_q] = point.logs;
        let at = |steps: f64| apply(self, Probability::from_logit(ln_p - ln_q + steps * STEP));
        let across = |steps: f64| at(steps).logit() - at(-steps).logit();
        let (here, slope) = (at(0.0), (8.0 * across(1.0) - across(2.0)) / (12.0 * STEP));
        if !(slope > 0.0 && slope.is_finite()) {
            return at(1.0).ln_minus(at(-1.0)) - (2.0 * STEP).ln() - ln_p - ln_q;
        }
        slope.ln() + here.ln() + here.complement().ln() - ln_p - ln_q
    }

    /// How D moves with the logit of θ: ln of the derivative of D, and the derivative of ln D′.
    fn motion(&self, _point: &Point) -> Option<[f64; 2]> {
        None
    }

    /// Whether it makes the mean infinite of an unbounded tail that falls like x^−`index`. By
    /// default D is taken to be about linear at that end.
    fn diverges(&self, index: f64, _side: Side) -> bool {
        index <= 1.0
    }

    /// The distorted mean of `law`, if the law has it in closed form.
    fn mean_of(&self, _law: &dyn Law) -> Option<f64> {
        None
    }
}

/// D(p) for any p.
pub(crate) fn apply(curve: &(impl Curve + ?Sized), survival: Probability) -> Probability {
    if survival.nearer_tail() == Probability::ZERO { survival } else { curve.value(survival) }
}

/// The dual 1 − D(1 − p), which does to gains what D does to losses.
pub(crate) struct Dual(pub(crate) Box<dyn Curve>);

fn other(side: Side) -> Side {
    if side == Side::Lower { Side::Upper } else { Side::Lower }
}

impl Curve for Dual {
    fn value(&self, survival: Probability) -> Probability {
        self.0.value(survival.complement()).complement()
    }

    fn spectrum(&self) -> Spectrum {
        match self.0.spectrum() {
            Spectrum::Tail(side, level) => Spectrum::Tail(other(side), level.complement()),
            Spectrum::End(side, mass) => Spectrum::End(other(side), mass),
            spectrum => spectrum,
        }
    }

    fn split(&self, point: &Point) -> [f64; 2] {
        let [rest, value] = self.0.split(&point.mirrored());
        [value, rest]
    }

    fn ln_slope(&self, point: &Point) -> f64 {
        self.0.ln_slope(&point.mirrored())
    }

    /// The dual is taken at the opposite logit.
    fn motion(&self, point: &Point) -> Option<[f64; 2]> {
        self.0.motion(&point.mirrored()).map(|[ln_rate, score]| [ln_rate, -score])
    }

    fn diverges(&self, index: f64, side: Side) -> bool {
        self.0.diverges(index, other(side))
    }
}

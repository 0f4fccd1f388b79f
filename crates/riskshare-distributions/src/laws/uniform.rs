use riskshare_formula::{Function, Scalar, Term};
use riskshare_numerics::Probability;

use crate::law::closed::Closed;
use crate::{ClosedForms, Law, Result, Written, require};

named!("uniform": Uniform::new(min, max));

/// The uniform law on an interval.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Uniform {
    min: f64,
    max: f64,
}

impl Uniform {
    /// The law on the interval from `min` to a greater `max`.
    pub fn new(min: f64, max: f64) -> Result<Self> {
        let min = require::finite("min", min)?;
        Ok(Self {
            min,
            max: require::that(
                "max",
                max,
                max > min && (max - min).is_finite(),
                "finite and greater than min",
            )?,
        })
    }

    fn cumulants<T: Scalar>(&self, t: T) -> [T; 3] {
        let (min, max) = (t.given("a", self.min), t.given("b", self.max));
        let width = max - min;
        // The law is tilted towards one end, and measured from there in units of the width.
        let y = (width * t).abs().named("y");
        let kept = (-(-y).map(Function::ExpM1)).named("k");
        let square = y.squared();
        let series =
            |terms: &[f64]| terms.iter().rfold(T::zero(), |sum, &term| sum * square + term);
        // The exact forms cancel for small y, where their Taylor series take over.
        let far = y - 0.1;
        let ln_mass = far.if_positive(
            || (kept / y).ln(),
            || {
                square * series(&[1.0 / 24.0, -1.0 / 2880.0, 1.0 / 181_440.0, -1.0 / 9_676_800.0])
                    - y / 2.0
            },
        );
        let inset = far.if_positive(
            || T::one() / y - (-y).exp() / kept,
            || {
                T::from(0.5)
                    - y * series(&[1.0 / 12.0, -1.0 / 720.0, 1.0 / 30_240.0, -1.0 / 1_209_600.0])
            },
        );
        let spread = far.if_positive(
            || T::one() / square - (-y).exp() / kept.squared(),
            || series(&[1.0 / 12.0, -1.0 / 240.0, 1.0 / 6048.0, -1.0 / 172_800.0]),
        );
        let inset = (width * inset).named("d");
        [
            t * t.if_positive(|| max, || min) + ln_mass,
            t.if_positive(|| max - inset, || min + inset),
            width.squared() * spread,
        ]
    }
}

impl Law for Uniform {
    fn support(&self) -> [f64; 2] {
        [self.min, self.max]
    }

    fn mean(&self) -> f64 {
        self.min.midpoint(self.max)
    }

    fn variance(&self) -> f64 {
        (self.max - self.min).powi(2) / 12.0
    }

    fn ln_density(&self, x: f64) -> f64 {
        if (self.min..=self.max).contains(&x) {
            -(self.max - self.min).ln()
        } else {
            f64::NEG_INFINITY
        }
    }

    fn cdf(&self, x: f64) -> Probability {
        let width = self.max - self.min;
        Probability::from_pair((x - self.min) / width, (self.max - x) / width)
    }

    fn quantile(&self, level: Probability) -> f64 {
        let inset = (self.max - self.min) * level.nearer_tail().value();
        if level.is_above_half() { self.max - inset } else { self.min + inset }
    }

    fn tail_mean(&self, level: Probability) -> f64 {
        self.quantile(level).midpoint(self.max)
    }

    fn lower_tail_mean(&self, level: Probability) -> f64 {
        self.quantile(level).midpoint(self.min)
    }

    fn cumulant(&self, t: f64) -> [f64; 3] {
        self.cumulants(t)
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, Uniform> {
    fn written(&self) -> Option<Written> {
        Some(Written::new(
            NAMED.name,
            [("a", "the least loss", self.min), ("b", "the largest loss", self.max)],
            &[
                "mu = (a + b)/2",
                "w = exp(b*t) - exp(a*t)",
                "psi = nonzero(t, ln(w/((b - a)*t)), 0)",
                "m = nonzero(t, (b*exp(b*t) - a*exp(a*t))/w - 1/t, mu)",
                "v = nonzero(t, 1/t^2 - (b - a)^2*exp((a + b)*t)/w^2, (b - a)^2/12)",
                "q = a + (b - a)*Phi(z)",
            ],
        ))
    }

    fn cumulant_formula<'a>(&self, t: Term<'a>) -> Option<[Term<'a>; 3]> {
        Some(self.cumulants(t))
    }

    fn quantile_formula<'a>(&self, z: Term<'a>) -> Option<Term<'a>> {
        let (min, max) = (z.given("a", self.min), z.given("b", self.max));
        Some(min * (-z).map(Function::NormalCdf) + max * z.map(Function::NormalCdf))
    }
}

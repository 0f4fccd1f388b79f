//! One compound law with gamma claims. Any number of them add up to a gamma law, so its density is
//! a short series, and a large pool's marginals need no lattice.

use riskshare_distributions::{Anatomy, Divisible, Factors, Loss, Result, Values};
use riskshare_numerics::ln_add;
use riskshare_numerics::sort::gallop;
use riskshare_numerics::special::ln_poisson_mass;

use crate::Engine;
use crate::continuous::pointwise;
use crate::continuous::{Axis, LocalDensity, Outline, Panel, Point};

pub(crate) struct GammaMixture {
    loss: Loss,
    shape: f64,
    scale: f64,
    outline: Outline,
}

impl GammaMixture {
    pub(crate) fn of(pool: &Factors) -> Option<Self> {
        let ([loss], &[multiple]) = (pool.losses(), pool.multiples()) else { return None };
        let (frequency, severity) = loss.parts();
        let claim = Divisible::of(&**severity?.law()?).filter(|claim| claim.family == "gamma")?;
        let (shape, scale) = (claim.size, claim.unit);
        let alone = pool.loadings().is_none_or(|loadings| loadings.nrows() == 1);
        if !(alone && multiple > 0.0 && frequency.values() == Values::Whole && loss.mean() > 0.0) {
            return None;
        }
        let atom = frequency.cdf(0.0);
        let (centre, spread) = (
            loss.mean() / atom.complement().value(),
            (loss.variance() / atom.complement().value()).sqrt(),
        );
        let axis = Axis {
            support: [0.0, f64::INFINITY],
            centre: multiple * centre,
            spread: multiple * spread,
            base: 0.0,
        };
        let outline = Outline::pointwise(Engine::Lattice, axis, [vec![0.0], vec![f64::INFINITY]]);
        Some(Self {
            loss: loss.clone(),
            shape,
            scale: multiple * scale,
            outline: Outline { atom, ..outline },
        })
    }

    fn at(&self, total: f64) -> Point {
        let (frequency, x) = (self.loss.parts().0, total / self.scale);
        let term = |claims: usize| {
            frequency.ln_density(claims as f64)
                + ln_poisson_mass(claims as f64 * self.shape - 1.0, x)
        };
        let [fewest, most] = frequency.support().map(|end| end.clamp(1.0, 1e15) as usize);
        let peak = gallop(fewest..most, |claims| term(claims + 1) > term(claims));
        let top = term(peak);
        let side = |claims: &mut dyn Iterator<Item = usize>| {
            claims
                .map(|claims| term(claims) - top)
                .take_while(|&term| term > -38.0)
                .map(f64::exp)
                .sum::<f64>()
        };
        let rest = side(&mut (peak + 1..=most)) + side(&mut (fewest..peak).rev());
        let ln_density = top + ln_add(0.0, rest.ln()) - self.scale.ln();
        Point { ln_density, means: Vec::new(), error: 1e-14 + f64::EPSILON * top.abs() }
    }
}

impl LocalDensity for GammaMixture {
    fn method(&self) -> &'static str {
        "gamma-series"
    }

    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn panels(&self, ends: [f64; 2], _: f64) -> Result<Vec<Panel>> {
        pointwise(&self.outline.axis, ends, &[], |total| Ok(self.at(total)))
    }
}

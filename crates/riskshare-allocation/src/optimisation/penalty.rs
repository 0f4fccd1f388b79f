//! Minimising Σ βᵢ E[d((Xᵢ − Kᵢ)/βᵢ)] for a convex penalty d, subject to Σ Kᵢ = K.

use std::fmt;
use std::sync::Arc;

use riskshare_aggregation::Trap;
use riskshare_distributions::{Error, Result, SAME_PROBABILITY};
use riskshare_inversion::{Inverse, Trend};
use riskshare_numerics::sum;

/// The convex penalty d of the optimisation principle.
#[derive(Clone)]
pub struct Penalty(pub(crate) Kind);

#[derive(Clone)]
pub(crate) enum Kind {
    Squared,
    Absolute,
    Convex(Arc<dyn Fn(f64) -> f64 + Send + Sync>),
}

impl fmt::Debug for Penalty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            Kind::Squared => "squared",
            Kind::Absolute => "absolute",
            Kind::Convex(_) => "convex",
        })
    }
}

impl Penalty {
    /// d(z) = z² (section 4.1.1).
    pub fn squared() -> Self {
        Self(Kind::Squared)
    }

    /// d(z) = |z| (section 4.1.2).
    pub fn absolute() -> Self {
        Self(Kind::Absolute)
    }

    /// Any convex d, by its `derivative`, which never falls. At a kink either side's will do.
    pub fn convex(derivative: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Self {
        Self(Kind::Convex(Arc::new(derivative)))
    }

    pub(crate) fn derivative(&self, z: f64) -> f64 {
        match &self.0 {
            Kind::Squared => 2.0 * z,
            Kind::Absolute => {
                if z > 0.0 {
                    1.0
                } else {
                    -1.0
                }
            }
            Kind::Convex(derivative) => derivative(z),
        }
    }
}

/// Where to look for one member's capital.
pub(crate) struct Bounds {
    pub(crate) ends: [f64; 2],
    pub(crate) centre: f64,
    pub(crate) spread: f64,
}

/// Each member's least capital at which its `pressure` has fallen to `common`.
pub(crate) fn at_pressure(
    bounds: &[Bounds],
    pressure: &impl Fn(usize, f64) -> Result<f64>,
    common: f64,
    total: f64,
    trap: &mut Trap,
) -> Vec<f64> {
    let member = |(i, bounds): (usize, &Bounds)| {
        let far = 1e15 * (bounds.spread + total.abs());
        let [low, high] =
            [bounds.ends[0].max(bounds.centre - far), bounds.ends[1].min(bounds.centre + far)];
        let inverse = Inverse::new(Trend::Falling).on(low, high).near(bounds.centre, bounds.spread);
        match inverse.cross(|capital| trap.value(pressure(i, capital)), common) {
            Ok(crossing) => crossing.right.x,
            Err(riskshare_inversion::Error::OutOfRange { high: most, .. }) => {
                if common > most {
                    low
                } else {
                    high
                }
            }
            Err(_) => f64::NAN,
        }
    };
    bounds.iter().enumerate().map(member).collect()
}

/// At the minimum every member has the same `pressure(i, Kᵢ)` = E[d′((Xᵢ − Kᵢ)/βᵢ)], which falls
/// with Kᵢ. Where that leaves a choice, all members go the same fraction of their way.
pub(crate) fn balance(
    bounds: &[Bounds],
    pressure: impl Fn(usize, f64) -> Result<f64>,
    total: f64,
    capitals: &mut [f64],
) -> Result<()> {
    let mut trap = Trap::default();
    let mut at = |common: f64| at_pressure(bounds, &pressure, common, total, &mut trap);
    let crossing = Inverse::new(Trend::Falling)
        .within(1e-14 * total.abs())
        .cross(|common| sum(at(common)), total);
    let found = crossing.ok().map(|crossing| {
        let margin = SAME_PROBABILITY * crossing.left.x.abs().max(0.01);
        (at(crossing.right.x + margin), at(crossing.left.x - margin))
    });
    let Some((low, high)) = found else { return Err(trap.into_error("the penalty's minimum")) };
    let (from, to) = (sum(low.iter().copied()), sum(high.iter().copied()));
    let scale = total.abs() + sum(bounds.iter().map(|bounds| bounds.centre.abs() + bounds.spread));
    if !(to - from < 1e9 * scale) {
        return Err(Error::invalid("the penalty", "has no single minimum at this total"));
    }
    let fraction = if to > from { (total - from) / (to - from) } else { 0.0 };
    for (i, capital) in capitals.iter_mut().enumerate() {
        *capital = low[i] + fraction * (high[i] - low[i]);
    }
    Ok(())
}

/// Adds βᵢ (total − Σⱼ capitalⱼ) to each capital, as the squared penalty does.
#[inline]
pub(crate) fn spread_rest(total: f64, exposures: &[f64], capitals: &mut [f64]) {
    let rest = total - sum(capitals.iter().copied());
    capitals.iter_mut().zip(exposures).for_each(|(capital, exposure)| *capital += exposure * rest);
}

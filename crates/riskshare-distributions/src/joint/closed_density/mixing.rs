//! The generalised inverse Gaussian law of W, with a density proportional to
//! w^(λ − 1) exp(−(χ/w + ψw)/2).

use std::f64::consts::LN_2;

use rand::{Rng, RngExt};
use riskshare_formula::{Function, Scalar};
use riskshare_inversion::Inverse;

use crate::{Result, require};

/// E\[W\] = √(χ/ψ) K_{λ+1}(x) / K_λ(x) at x = √(χψ), or its limit where χ or ψ is 0.
pub(super) fn mean<T: Scalar>(lambda: f64, chi: T, psi: T) -> T {
    let x = (chi * psi).sqrt();
    // K is even in its order, and only the side with the smaller ratio has a limit.
    if lambda >= -0.5 {
        x.apply(Function::BesselRatio, lambda.into()) / psi
    } else {
        chi / x.apply(Function::BesselRatio, (-lambda - 1.0).into())
    }
}

/// x + ln ∫ w^(λ − 1) exp(−(χ/w + ψw)/2) dw at x = √(χψ), from x and `ln` of χ if λ < 0, or else of ψ.
pub(super) fn ln_scaled_mass<T: Scalar>(lambda: f64, x: T, ln: T) -> T {
    x.apply(Function::LnBessel, lambda.abs().into()) - ln * lambda.abs() + LN_2
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Mixing {
    pub(super) lambda: f64,
    pub(super) chi: f64,
    pub(super) psi: f64,
    /// The mode of ln W, and ln of its density there.
    pub(super) mode: f64,
    ln_peak: f64,
    /// How far from the mode that density has fallen by the factor e, on each side.
    pub(super) widths: [f64; 2],
}

/// The mode of ln W and the curvature there, from λ, √χ and √ψ.
pub(super) fn mode(lambda: f64, root_chi: f64, root_psi: f64) -> [f64; 2] {
    let radius = lambda.hypot(root_chi * root_psi);
    let size = (radius + lambda.abs()).ln();
    [if lambda >= 0.0 { size - 2.0 * root_psi.ln() } else { 2.0 * root_chi.ln() - size }, radius]
}

impl Mixing {
    pub(crate) fn new([lambda, chi, psi]: [f64; 3]) -> Result<Self> {
        require::that("lambda", lambda, lambda.abs() <= 1e3, "between -1000 and 1000")?;
        require::that(
            "chi",
            chi,
            chi > 0.0 || (chi == 0.0 && lambda > 0.0),
            "positive, or 0 with a positive lambda",
        )?;
        require::that(
            "psi",
            psi,
            psi > 0.0 || (psi == 0.0 && lambda < 0.0),
            "positive, or 0 with a negative lambda",
        )?;
        let x = require::finite("the product of chi and psi", chi * psi)?.sqrt();
        let [mode, radius] = mode(lambda, chi.sqrt(), psi.sqrt());
        let mut law = Self { lambda, chi, psi, mode, ln_peak: 0.0, widths: [0.0; 2] };
        let width = |sign: f64| {
            Inverse::rising()
                .on(0.0, 1e6)
                .cross(|d| -law.fall(sign * d), 1.0)
                .map_or(1e6, |crossing| crossing.right.x)
        };
        law.widths = [width(-1.0), width(1.0)];
        law.ln_peak = lambda * mode - lambda * lambda / (radius + x) - law.ln_scaled_mass();
        Ok(law)
    }

    pub(super) fn ln_scaled_mass(&self) -> f64 {
        ln_scaled_mass(
            self.lambda,
            (self.chi * self.psi).sqrt(),
            if self.lambda < 0.0 { self.chi } else { self.psi }.ln(),
        )
    }

    /// ln of the density of ln W at `offset` from its mode, over that at the mode.
    fn fall(&self, offset: f64) -> f64 {
        let term = |factor: f64, sign: f64| {
            if factor > 0.0 {
                factor * (sign * self.mode).exp() * (sign * offset).exp_m1()
            } else {
                0.0
            }
        };
        self.lambda * offset - 0.5 * (term(self.chi, -1.0) + term(self.psi, 1.0))
    }

    /// ln of the density of ln W.
    pub(super) fn ln_density(&self, ln_w: f64) -> f64 {
        self.ln_peak + self.fall(ln_w - self.mode)
    }

    /// Values of W with their weights, by the trapezoid rule in ln W.
    pub(crate) fn states(&self, step: f64, floor: f64) -> Vec<(f64, f64)> {
        // What is averaged changes over a distance of 1, and the density over its own width.
        let step = 0.5 * step * self.widths[0].min(self.widths[1]).min(1.0);
        let side = |first: i32, sign: f64| {
            let offsets = (first..4000).map(move |k| sign * step * f64::from(k));
            let states = offsets.map(|at| ((self.mode + at).exp(), self.fall(at).exp()));
            states.take_while(move |state| state.1 > floor)
        };
        let states: Vec<(f64, f64)> = side(0, 1.0).chain(side(1, -1.0)).collect();
        let whole = riskshare_numerics::sum(states.iter().map(|state| state.1));
        states.into_iter().map(|(w, weight)| (w, weight / whole)).collect()
    }

    /// E\[W\] and Var W, perhaps infinite.
    pub(super) fn moments(&self) -> [f64; 2] {
        let [first, ratio] = [0.0, 1.0].map(|more| mean(self.lambda + more, self.chi, self.psi));
        let [first, ratio] =
            [first, ratio].map(|value| if value.is_nan() { f64::INFINITY } else { value });
        [first, if ratio.is_finite() { first * (ratio - first) } else { ratio }]
    }

    /// By rejection from a flat top with exponential sides, as ln W is log-concave.
    pub(super) fn sample(&self, rng: &mut dyn Rng) -> f64 {
        let [left, right] = self.widths;
        loop {
            let side = if rng.random::<f64>() * (left + right) < left { -left } else { right };
            let on_top = rng.random::<f64>() * (1.0 + (-1f64).exp()) < 1.0;
            let steps = if on_top {
                rng.random::<f64>()
            } else {
                1.0 + rng.sample::<f64, _>(rand_distr::Exp1)
            };
            let ceiling = if on_top { 0.0 } else { -steps };
            if !(self.fall(side * steps) < ceiling - rng.sample::<f64, _>(rand_distr::Exp1)) {
                return (self.mode + side * steps).exp();
            }
        }
    }
}

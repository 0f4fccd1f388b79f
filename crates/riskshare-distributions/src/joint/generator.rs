//! The marginal law of a spherical vector, from its density generator.

use std::sync::{Arc, OnceLock};

use rand::{Rng, RngExt};
use riskshare_numerics::quadrature::{GAUSS_8, integrate};
use riskshare_numerics::special::{beta_cdf, ln_gamma};
use riskshare_numerics::{Probability, running_sums};

use crate::{Error, Law, Result};

pub(crate) type LnGenerator = Arc<dyn Fn(f64) -> f64 + Send + Sync>;

const EVERYWHERE: [f64; 3] = [f64::NEG_INFINITY, 0.0, f64::INFINITY];
/// The width, in ln R, of the cells that the radius is drawn from, and where the first starts.
const CELL: f64 = 1.0 / 256.0;
const FIRST_CELL: f64 = -45.0;

/// Z = R U₁, where the radius R has density proportional to rⁿ⁻¹ g(r²/2) and U is uniform on the
/// sphere. Integrals are over the logarithm of a length.
pub(crate) struct Generated {
    ln_g: LnGenerator,
    dimension: f64,
    /// ln ∫ rⁿ⁻¹ g(r²/2) dr.
    ln_mass: f64,
    variance: f64,
    tail_index: f64,
    cells: OnceLock<Vec<f64>>,
}

impl std::fmt::Debug for Generated {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Generated").field("dimension", &self.dimension).finish_non_exhaustive()
    }
}

impl Generated {
    pub(crate) fn new(ln_g: LnGenerator, dimension: usize) -> Result<Self> {
        let dimension = dimension as f64;
        let decay = (ln_g(0.5e100) - ln_g(0.5e120)) / 1e10f64.ln() - dimension;
        let tail_index = if decay < 1e6 { decay } else { f64::INFINITY };
        let mut law = Self {
            ln_g,
            dimension,
            ln_mass: 0.0,
            variance: 0.0,
            tail_index,
            cells: OnceLock::new(),
        };
        law.ln_mass = law.ln_section(0.0, dimension);
        if !law.ln_mass.is_finite() || tail_index <= 1.0 + 1e-9 {
            return Err(Error::invalid(
                "the generator",
                "must be integrable and give the members a mean",
            ));
        }
        let second = (law.ln_section(0.0, dimension + 2.0) - law.ln_mass).exp() / dimension;
        law.variance =
            if tail_index > 2.0 + 1e-9 && second.is_finite() { second } else { f64::INFINITY };
        Ok(law)
    }

    /// ln of r^`power` g((z² + r²)/2), at r = eʸ.
    fn ln_weight(&self, z: f64, y: f64, power: f64) -> f64 {
        let half_square = 0.5 * (z * z + (2.0 * y).exp());
        if half_square.is_finite() {
            power * y + (self.ln_g)(half_square)
        } else {
            f64::NEG_INFINITY
        }
    }

    /// ln ∫ r^(`power` − 1) g((z² + r²)/2) dr.
    fn ln_section(&self, z: f64, power: f64) -> f64 {
        integrate(|y| (self.ln_weight(z, y, power), [1.0]), &EVERYWHERE, 1e-14).ln()
    }

    /// ln of Γ(n/2) / (√π Γ((n + 1)/2)), over the radius's normaliser.
    fn ln_front(&self) -> f64 {
        let half = 0.5 * self.dimension;
        ln_gamma(half) - ln_gamma(0.5) - ln_gamma(half + 0.5) - self.ln_mass
    }

    /// E[Z | Z > z]. Its numerator is the paper's Ḡ(z²/2), with the constant that the paper omits.
    fn mean_above(&self, z: f64) -> f64 {
        if z.is_infinite() {
            return z.max(0.0);
        }
        0.5 * (self.ln_front() + self.ln_section(z, self.dimension + 1.0) - self.cdf(-z).ln()).exp()
    }

    /// Picks a cell by its mass, then a point in it by rejection.
    pub(crate) fn sample_radius(&self, rng: &mut dyn Rng) -> f64 {
        let density = |y: f64| (self.ln_weight(0.0, y, self.dimension) - self.ln_mass).exp();
        let points =
            |k: usize| GAUSS_8.on(FIRST_CELL + CELL * k as f64, FIRST_CELL + CELL * (k + 1) as f64);
        let cells = self.cells.get_or_init(|| {
            let mass = |k| points(k).iter().map(|&(y, weight)| weight * density(y)).sum();
            running_sums(&(0..(-2.0 * FIRST_CELL / CELL) as usize).map(mass).collect::<Vec<f64>>())
                .0
        });
        let pick = rng.random::<f64>() * cells[cells.len() - 1];
        let k = cells.partition_point(|&mass| mass < pick);
        let ceiling = 1.1 * points(k).iter().fold(0.0, |most, &(y, _)| density(y).max(most));
        loop {
            let y = FIRST_CELL + CELL * (k as f64 + rng.random::<f64>());
            if !(rng.random::<f64>() * ceiling > density(y)) {
                return y.exp();
            }
        }
    }
}

impl Law for Generated {
    fn support(&self) -> [f64; 2] {
        [f64::NEG_INFINITY, f64::INFINITY]
    }

    fn mean(&self) -> f64 {
        0.0
    }

    fn variance(&self) -> f64 {
        self.variance
    }

    fn ln_density(&self, z: f64) -> f64 {
        match self.dimension - 1.0 {
            0.0 => (self.ln_g)(0.5 * z * z) - self.ln_mass - std::f64::consts::LN_2,
            others => self.ln_front() + (0.5 * others).ln() + self.ln_section(z, others),
        }
    }

    fn cdf(&self, z: f64) -> Probability {
        // P(|Z| > z) = E[P(U₁² > z²/R²)], where U₁² is beta; r is √(R² − z²).
        let beyond = |y: f64| {
            let (square, rest) = ((2.0 * y).exp(), 0.5 * (self.dimension - 1.0));
            let whole = z * z + square;
            let weight = self.ln_weight(z, y, 2.0);
            if weight == f64::NEG_INFINITY || whole == 0.0 {
                return (f64::NEG_INFINITY, [1.0]);
            }
            let cap = if rest > 0.0 {
                beta_cdf(rest, 0.5, square / whole, z * z / whole).ln()
            } else {
                0.0
            };
            (weight + (rest - 0.5) * whole.ln() + cap, [1.0])
        };
        let ln_both = integrate(beyond, &EVERYWHERE, 1e-14).ln() - self.ln_mass;
        let tail = Probability::from_ln(ln_both.min(0.0) - std::f64::consts::LN_2);
        if z > 0.0 { tail.complement() } else { tail }
    }

    fn tail_mean(&self, level: Probability) -> f64 {
        self.mean_above(self.quantile(level))
    }

    fn lower_tail_mean(&self, level: Probability) -> f64 {
        -self.mean_above(-self.quantile(level))
    }

    fn tail_index(&self) -> f64 {
        self.tail_index
    }

    fn cumulant_domain(&self) -> [f64; 2] {
        let rate = -(self.ln_g)(0.5e100) / 1e50;
        let end = if rate < 1e-9 {
            0.0
        } else if rate < 1e9 {
            rate
        } else {
            f64::INFINITY
        };
        [-end, end]
    }
}

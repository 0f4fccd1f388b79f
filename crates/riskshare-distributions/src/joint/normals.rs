//! A member and the total of a pool that is normal once something hidden is known.

use crate::joint::closed_density::Mixing;
use crate::{Elliptical, Generator, Joint};

/// In one hidden state, a normal loss X and the total S = `slope` X + an independent normal rest.
#[derive(Clone, Copy, Debug)]
pub struct Regression {
    /// The probability of the state.
    pub weight: f64,
    /// The mean and the deviation of X.
    pub own: [f64; 2],
    /// The slope.
    pub slope: f64,
    /// The mean and the deviation of the rest.
    pub rest: [f64; 2],
}

impl Elliptical {
    /// As if it were normal with `variance` times its dispersion, and these `means` of the member
    /// and the total.
    pub(crate) fn regression(
        &self,
        member: usize,
        weight: f64,
        variance: f64,
        means: [f64; 2],
    ) -> Regression {
        let (scale, with_total) = (self.scales()[member], self.with_total()[member]);
        let slope = if scale > 0.0 { with_total / (scale * scale) } else { 1.0 };
        let rest = self.total_dispersion() - if scale > 0.0 { slope * with_total } else { 0.0 };
        let rest = if rest > 1e-14 * self.total_dispersion() { rest } else { 0.0 };
        Regression {
            weight,
            own: [means[0], variance.sqrt() * scale],
            slope,
            rest: [means[1] - slope * means[0], (variance * rest).sqrt()],
        }
    }
}

impl Joint {
    /// A `member`'s regressions in each state, if the pool is normal in each. A continuous state is
    /// integrated over in `step`s of its own scale, out to the probability `floor`.
    pub fn regressions(&self, member: usize, step: f64, floor: f64) -> Option<Vec<Regression>> {
        let pool = match self {
            Self::Elliptical(pool) => pool,
            Self::ClosedDensity(pool) => return Some(pool.regressions(member, step, floor)),
            _ => return None,
        };
        let mixing = |shape| Some(Mixing::new(shape).ok()?.states(step, floor));
        let states = match *pool.generator() {
            Generator::Normal => vec![(1.0, 1.0)],
            Generator::Laplace => mixing([1.0, 0.0, 2.0])?,
            Generator::StudentT(dof) => mixing([-0.5 * dof, dof, 0.0])?,
            Generator::Custom(_) => return None,
        };
        let means = [pool.means()[member], pool.total_mean()];
        Some(
            states
                .into_iter()
                .map(|(w, weight)| pool.regression(member, weight, w, means))
                .collect(),
        )
    }
}

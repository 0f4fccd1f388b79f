//! A member and the total of a pool that is normal once something hidden is known.

use crate::Elliptical;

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
    /// That of a `member`, with scales for deviations. Unless the pool is normal, the rest is only
    /// uncorrelated with the member.
    pub fn regression_of(&self, member: usize) -> Regression {
        self.regression(member, 1.0, 1.0, [self.means()[member], self.total_mean()])
    }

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

//! What a model has in closed form: the law of its total, or only the conditional means κ.

mod exponentials;
mod gammas;
mod spherical;
mod total;

use std::sync::Arc;

use riskshare_numerics::sum;

use self::exponentials::Exponentials;
use self::gammas::TwoGammas;
pub use self::spherical::Spherical;
pub use self::total::ClosedTotal;
use crate::{Anatomy, ConditionalMeans, Divisible, Joint, Loss};

/// κᵢ(s) = `intercepts[i]` + `slopes[i]` (s − `centre`).
#[derive(Clone)]
pub struct Lines {
    /// The total at which the means are the intercepts.
    pub centre: f64,
    /// The means there.
    pub intercepts: Vec<f64>,
    /// Their slopes, which add up to 1.
    pub slopes: Vec<f64>,
    /// As mathematics: the lines, and then definitions.
    pub written: &'static [&'static str],
}

impl Joint {
    /// κ, if it is straight lines.
    pub fn lines(&self) -> Option<Lines> {
        self.regression_lines().or_else(|| self.proportional())
    }

    /// κ in proportion to the means: for members that are all alike, and for sums of one kind of claim
    /// whose counts are of one convolution family.
    fn proportional(&self) -> Option<Lines> {
        let losses = self.independent_members()?.losses();
        let lines = |parts: Vec<f64>, written| {
            let whole = sum(parts.iter().copied());
            Lines {
                centre: 0.0,
                intercepts: vec![0.0; parts.len()],
                slopes: parts.iter().map(|part| part / whole).collect(),
                written,
            }
        };
        let claim = losses[0].parts().1;
        let count = |loss: &Loss| {
            Divisible::of(loss.parts().0)
                .filter(|_| claim.zip(loss.parts().1).is_some_and(|(a, b)| a.is_same(b)))
        };
        if losses[1..]
            .iter()
            .try_fold(count(&losses[0]), |sum, loss| sum?.plus(count(loss)?).map(Some))
            .flatten()
            .is_some()
        {
            return Some(lines(
                losses.iter().map(|loss| loss.parts().0.mean()).collect(),
                &["mu_Ni/sum(j, mu_Nj)*s"],
            ));
        }
        losses
            .iter()
            .all(|loss| loss.is_same(&losses[0]))
            .then(|| lines(vec![1.0; losses.len()], &["s/n", "n = sum(j, 1)"]))
    }

    /// κ where it is closed and not a straight line.
    pub fn curves(&self) -> Option<Arc<dyn ConditionalMeans>> {
        if let Self::ClosedDensity(pool) = self {
            return Some(pool.clone());
        }
        let gamma = |loss: &Loss| Divisible::of(&**loss.law()?).filter(|law| law.family == "gamma");
        let laws: Vec<Divisible> =
            self.independent_members()?.losses().iter().map(gamma).collect::<Option<_>>()?;
        match Exponentials::new(&laws) {
            Some(exponentials) => Some(Arc::new(exponentials)),
            None => Some(Arc::new(TwoGammas::new(&laws)?)),
        }
    }
}

//! Independent members whose conditional means are closed, though the law of their total is not.

mod deferred;
mod exponentials;
mod gammas;

use std::sync::Arc;

use riskshare_distributions::{Anatomy, ConditionalMeans, Divisible, Factors, Joint, Loss};
use riskshare_numerics::sum;

pub(crate) use self::deferred::Deferred;
use self::exponentials::Exponentials;
use self::gammas::TwoGammas;
use crate::Lines;

fn members(joint: &Joint) -> Option<&Factors> {
    if let Joint::Factors(pool) = joint {
        Some(&**pool).filter(|pool| pool.loadings().is_none())
    } else {
        None
    }
}

/// κ in proportion to the means: for members that are all alike, and for sums of one kind of claim
/// whose counts are of one convolution family.
pub(crate) fn proportional(joint: &Joint) -> Option<Lines> {
    let losses = members(joint)?.losses();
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
pub(crate) fn curves(joint: &Joint) -> Option<Arc<dyn ConditionalMeans>> {
    if let Joint::ClosedDensity(pool) = joint {
        return Some(pool.clone());
    }
    let gamma = |loss: &Loss| Divisible::of(&**loss.law()?).filter(|law| law.family == "gamma");
    let laws: Vec<Divisible> = members(joint)?.losses().iter().map(gamma).collect::<Option<_>>()?;
    match Exponentials::new(&laws) {
        Some(exponentials) => Some(Arc::new(exponentials)),
        None => Some(Arc::new(TwoGammas::new(&laws)?)),
    }
}

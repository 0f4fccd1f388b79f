//! Two continuous members under any copula, by integration along x₁ + x₂ = s.

mod opposed;
mod pair;

use riskshare_distributions::{Coupling, Harm, Joint};

use self::opposed::Opposed;
use self::pair::Pair;
use super::Attempt;
use crate::Evaluator;

/// How the members are joined, if they are two and continuous.
pub(crate) fn coupling(joint: &Joint) -> Option<Coupling> {
    let (copula, members) = joint.joined()?;
    Pair::laws(members).map(|_| copula.coupling())
}

pub(crate) fn profile(pool: &Evaluator) -> Attempt {
    let (copula, members) = pool.joint().joined()?;
    let laws = Pair::laws(members)?;
    Some(members.refuse(Harm::Density).and_then(|()| match copula.coupling() {
        Coupling::CounterMonotonic => Opposed::profile(laws),
        _ => Pair::profile(copula, laws),
    }))
}

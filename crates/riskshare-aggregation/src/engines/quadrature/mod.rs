//! Two continuous members under any copula, by integration along x₁ + x₂ = s.

mod opposed;
mod pair;

use riskshare_distributions::{Coupling, Dependence, Factors, Harm, Joint};

use self::opposed::Opposed;
use self::pair::Pair;
use super::Attempt;
use crate::Evaluator;

fn joined(joint: &Joint) -> Option<(&Dependence, &Factors)> {
    match joint {
        Joint::Factors(members) => Some((&Dependence::INDEPENDENT, members)),
        Joint::Copula(copula, members) => Some((copula, members)),
        _ => None,
    }
}

/// How the members are joined, if they are two and continuous.
pub(crate) fn coupling(joint: &Joint) -> Option<Coupling> {
    let (copula, members) = joined(joint)?;
    Pair::laws(members).map(|_| copula.coupling())
}

pub(crate) fn profile(pool: &Evaluator) -> Attempt {
    let (copula, members) = joined(pool.joint())?;
    let laws = Pair::laws(members)?;
    Some(members.refuse(Harm::Density).and_then(|()| match copula.coupling() {
        Coupling::CounterMonotonic => Opposed::profile(laws),
        _ => Pair::profile(copula, laws),
    }))
}

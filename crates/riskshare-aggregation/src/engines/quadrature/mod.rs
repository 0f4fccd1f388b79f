//! Two continuous members under any copula, by integration along x₁ + x₂ = s.

mod opposed;
mod pair;

use riskshare_distributions::{Coupling, Dependence, Harm, Joint};

use self::opposed::Opposed;
use self::pair::Pair;
use super::Attempt;
use crate::Evaluator;

pub(crate) fn profile(pool: &Evaluator) -> Attempt {
    let (copula, members) = match pool.joint() {
        Joint::Factors(members) => (&Dependence::INDEPENDENT, members),
        Joint::Copula(copula, members) => (copula, members),
        _ => return None,
    };
    let laws = Pair::laws(members)
        .filter(|_| matches!(copula.coupling(), Coupling::Density | Coupling::CounterMonotonic))?;
    Some(members.refuse(Harm::Density).and_then(|()| match copula.coupling() {
        Coupling::CounterMonotonic => Opposed::profile(laws),
        _ => Pair::profile(copula, laws),
    }))
}

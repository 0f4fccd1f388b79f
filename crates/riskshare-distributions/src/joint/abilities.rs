//! What an engine may ask a model to do. Each answer is `None` where the model cannot.

use std::sync::Arc;

use riskshare_numerics::brief;

use crate::{
    Anatomy, ClosedDensity, Contagion, Coupling, Cumulant, Dependence, Elliptical, Factors, Joint,
    Latent, Law, Loss, Mapped, Model, Result, Sparse, Tails, Values,
};

/// What single losses have in common. Given that, they are independent.
#[derive(Clone)]
pub enum Common {
    /// Nothing.
    Nothing,
    /// A gamma variable that multiplies their rates of claims.
    Rate(Arc<Contagion>),
    /// The state of a copula.
    State(Latent),
}

impl Joint {
    /// Its single losses with what they have in common, if that is no more than one state.
    pub fn given_state(&self) -> Option<(&Arc<Factors>, Common)> {
        match self {
            Self::Factors(pool) => Some((pool, Common::Nothing)),
            Self::Contagious(pool) => Some((&pool.members, Common::Rate(pool.clone()))),
            Self::Copula(copula, pool) => Some((pool, Common::State(copula.latent()?))),
            _ => None,
        }
    }

    /// Its single losses, if they are independent.
    pub fn independent(&self) -> Option<&Arc<Factors>> {
        if let Self::Factors(pool) = self { Some(pool) } else { None }
    }

    /// The same, if each is one member's.
    pub(crate) fn independent_members(&self) -> Option<&Arc<Factors>> {
        self.independent().filter(|pool| pool.loadings().is_none())
    }

    /// The copula that joins its members, unless they are independent.
    pub fn copula(&self) -> Option<&Dependence> {
        if let Self::Copula(copula, _) = self { Some(copula) } else { None }
    }

    /// Its single losses with their copula, which may be that of independence.
    pub fn joined(&self) -> Option<(&Dependence, &Arc<Factors>)> {
        let copula = self.copula().or(self.independent().map(|_| &Dependence::INDEPENDENT));
        copula.zip(self.factors())
    }

    /// Whether all members have one rank.
    pub fn is_comonotonic(&self) -> bool {
        self.copula().is_some_and(|copula| copula.coupling() == Coupling::Comonotonic)
    }

    /// Its dispersion and its generator.
    pub fn elliptical(&self) -> Option<&Elliptical> {
        if let Self::Elliptical(pool) = self { Some(pool) } else { None }
    }

    /// The density of its total and its conditional means, as formulas.
    pub fn closed_density(&self) -> Option<&Arc<dyn ClosedDensity>> {
        if let Self::ClosedDensity(pool) = self { Some(pool) } else { None }
    }

    /// Its rows, if they are held sparse.
    pub fn sparse(&self) -> Option<&Arc<Sparse>> {
        if let Self::Sparse(table) = self { Some(table) } else { None }
    }

    /// The map that is yet to be carried out on another model.
    pub fn mapped(&self) -> Option<&Arc<Mapped>> {
        if let Self::Mapped(mapped) = self { Some(mapped) } else { None }
    }

    /// Its joint cumulant function, and whether that needs no quadrature.
    pub fn cumulant(&self) -> Option<(Arc<dyn Cumulant>, bool)> {
        let is_closed = |pool: &Factors| pool.losses().iter().all(Anatomy::has_closed_cumulant);
        match self {
            Self::Elliptical(pool) => Some((pool.clone(), true)),
            Self::ClosedDensity(pool) => Some((pool.clone(), true)),
            Self::Factors(pool) => Some((pool.clone(), is_closed(pool))),
            Self::Contagious(pool) => Some((pool.clone(), is_closed(&pool.members))),
            _ => None,
        }
    }

    /// Its least and greatest totals, if those follow without the law of the total.
    pub fn support(&self) -> Option<[f64; 2]> {
        match self {
            Self::Factors(pool) => Some(pool.support()),
            Self::Contagious(pool) => Some(pool.support()),
            Self::Elliptical(_) | Self::ClosedDensity(_) => Some(Tails::of(self).support),
            _ => None,
        }
    }

    /// A member as a shift plus a scale times a known law.
    pub fn standardised(&self, member: usize) -> Option<(Arc<dyn Law>, f64, f64)> {
        if let Self::Elliptical(pool) = self {
            return Some((pool.standard().clone(), pool.means()[member], pool.scales()[member]));
        }
        let (shift, law) = self.closed_density()?.law(Some(member));
        Some((law, shift, 1.0))
    }

    /// Whether its total takes only isolated values.
    pub fn is_discrete(&self) -> bool {
        let losses = self.gross().factors().map(|pool| pool.losses());
        losses.map_or(self.is_table(), |losses| losses.iter().all(Loss::is_discrete))
    }

    /// Whether κ has no jumps, since no single loss has an atom but perhaps at 0.
    pub fn is_continuous(&self) -> bool {
        let has_density = |loss: &Loss| loss.innermost().values() == Values::Continuous;
        match if self.is_covered() { self } else { self.gross() } {
            Self::Elliptical(_) | Self::ClosedDensity(_) => true,
            joint => joint.factors().is_some_and(|pool| pool.losses().iter().all(has_density)),
        }
    }

    /// How many random numbers one draw takes, unless that is one a member.
    pub fn sampling_cost(&self) -> Option<f64> {
        match self.gross() {
            Self::Factors(pool) => Some(pool.sampling_cost()),
            Self::Contagious(pool) => {
                Some(pool.members.losses().iter().map(Loss::sampling_cost).sum())
            }
            _ => None,
        }
    }

    /// A table's probabilities, and whether its last row has no loss.
    pub fn row_weights(&self) -> Option<(Vec<f64>, bool)> {
        if let Self::Scenarios(table) = self {
            let even = || vec![1.0 / table.rows() as f64; table.rows()];
            let mut last = table.losses().iter().rev().take(table.members());
            return Some((
                table.weights().map_or_else(even, Vec::from),
                last.all(|&loss| loss == 0.0),
            ));
        }
        let Sparse { losses, weights, .. } = &**self.sparse()?;
        Some((weights.clone(), losses.row(weights.len() - 1).next().is_none()))
    }

    /// The same table with other `weights`.
    pub fn reweighted(&self, weights: &[f64]) -> Option<Result<Model>> {
        match self {
            Self::Scenarios(table) => Some(table.clone().with_weights(weights).map(Into::into)),
            _ => Some(Model::sparse(self.sparse()?.entries(), Some(weights))),
        }
    }

    /// What the losses do before any map, as the predicate of a sentence.
    pub fn in_words(&self) -> String {
        match self.gross() {
            Self::Scenarios(table) => {
                let odds = if table.weights().is_some() { "weighted" } else { "equally likely" };
                format!("are given by a table of {} {odds} scenarios", brief(table.rows() as f64))
            }
            Self::Sparse(table) => {
                format!("are given by a table of {} scenarios", brief(table.weights.len() as f64))
            }
            Self::Elliptical(joint) => format!("follow a joint {:?} law", joint.generator()),
            Self::Factors(joint) if joint.loadings().is_none() => {
                "are independent of one another".into()
            }
            Self::Factors(joint) => format!(
                "come from {} independent causes, which they may have in common",
                joint.losses().len()
            ),
            Self::Contagious(_) => {
                "come from claims whose rates rise and fall together from year to year".into()
            }
            Self::ClosedDensity(joint) => format!("follow a joint {} law", joint.name()),
            Self::Copula(..) | Self::Mapped(_) => {
                "each have a law of their own, and are tied together by a copula".into()
            }
        }
    }
}

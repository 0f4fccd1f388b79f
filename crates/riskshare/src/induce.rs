//! From a rule's name to the most exact way to evaluate it.

use std::sync::Arc;

use riskshare_allocation::{
    Euler, ExponentialEuler, Family, Holistic, MarginalVar, Optimisation, Penalty, Preference,
    Quantiles, Weighted, holistic_weights,
};
use riskshare_distributions::require;
use riskshare_measures::{
    Cte, Distortion, DualPower, Esscher, Power, SizeBiased, Tvar, TwoSided, Wang,
};

use crate::closed::{self, Spherical};
use crate::spec::{Distortions, Kind};
use crate::{Caveat, Engine, Pool, Result, Rule, RuleSpec};

/// The sharing rule that `spec` names, on a `&Model` or a [`Pool`].
///
/// It is a closed form where one exists. With [`Engine::Auto`] a model that no deterministic engine
/// can evaluate is simulated, and the rule's [`caveats`](Rule::caveats) say so.
///
/// ```
/// use riskshare::{Model, Scenarios, induce};
///
/// let table = Scenarios::from_rows(2, vec![1.0, 0.0, 2.0, 4.0, 9.0, 3.0])?;
/// let rule = induce(&Model::from(table), &"euler:var".parse()?)?;
/// assert_eq!(rule.share(6.0)?.shares(), [2.0, 4.0]);
/// # Ok::<(), riskshare::Error>(())
/// ```
///
/// # Errors
///
/// If the rule does not exist for the model, an option is not valid, or the engine that was asked
/// for does not apply.
pub fn induce(pool: impl Into<Pool>, spec: &RuleSpec) -> Result<Rule> {
    let pool = pool.into();
    match build(&pool, spec) {
        Err(cause) if pool.falls_back(&cause) => {
            Ok(induce(pool.simulated()?, spec)?.with_caveat(Caveat::Simulated(cause)))
        }
        Ok(rule) if pool.engine() == Engine::Simulation => {
            let spec = spec.clone();
            Ok(rule.with_replicates(&pool, move |pool| build(pool, &spec)))
        }
        result => result,
    }
}

pub(crate) fn distortions(family: Distortions) -> Arc<dyn Distortion> {
    match family {
        Distortions::Wang => Arc::new(Wang),
        Distortions::Power => Arc::new(Power),
        Distortions::DualPower => Arc::new(DualPower),
        Distortions::Tvar => Arc::new(TwoSided(Tvar)),
    }
}

impl RuleSpec {
    /// The βᵢ of the squared penalty.
    pub(crate) fn quotas(&self, members: usize) -> Result<Vec<f64>> {
        let exposures = self.exposures.clone().unwrap_or_else(|| vec![1.0; members]);
        require::length("exposures", exposures.len(), members)?;
        require::proportions("exposures", &exposures)
    }

    /// The γᵢ of the holistic principle.
    pub(crate) fn gammas(&self, members: usize) -> Vec<f64> {
        self.member_weights.clone().unwrap_or_else(|| vec![1.0; members])
    }
}

fn build(pool: &Pool, spec: &RuleSpec) -> Result<Rule> {
    let (members, spherical) = (pool.model().members(), Spherical::of(pool));
    let mut noisy = false;
    let family: Box<dyn Family> = match spec.kind() {
        Kind::ConditionalMean => {
            let exact = MarginalVar::new(pool)?;
            let family = if spec.smooth { exact.smoothed() } else { exact };
            noisy = family.is_noisy();
            closed::on_regression_lines(pool, family)
        }
        Kind::Euler(family) => {
            closed::on_regression_lines(pool, Euler::shared(pool, distortions(family))?)
        }
        Kind::Exponential => closed::lambert(spherical, ExponentialEuler::new(pool)?),
        Kind::Esscher => closed::on_regression_lines(pool, Weighted::new(pool, Esscher)?),
        Kind::SizeBiased => closed::on_regression_lines(pool, Weighted::new(pool, SizeBiased)?),
        Kind::Cte => closed::on_regression_lines(pool, Weighted::new(pool, Cte)?),
        Kind::Squared => closed::squared(pool, spec.quotas(members)?)?,
        Kind::SquaredTail => {
            let quotas = spec.quotas(members)?;
            let general = Optimisation::new(pool, Penalty::squared())?.with_exposures(&quotas)?;
            closed::tail(spherical, quotas, general.with_preference(Preference::tail())?)
        }
        Kind::Absolute => closed::quantiles(spherical, Quantiles::new(pool)?),
        Kind::Holistic(family) => {
            let gammas = spec.gammas(members);
            let betas = holistic_weights(members, &gammas, spec.pool_weight)?;
            let general = Holistic::shared(pool, distortions(family))?
                .with_weights(&gammas, spec.pool_weight)?;
            closed::holistic(spherical, &betas, general)
        }
        Kind::Proportional => closed::proportional(pool)?,
    };
    let rule = Rule::of(family).with_spec(spec);
    Ok(if noisy { rule.with_caveat(Caveat::Noisy) } else { rule })
}

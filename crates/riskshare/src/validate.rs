//! Exact shares beside simulated ones.

use std::time::{Duration, Instant};

use riskshare_aggregation::Evaluator;
use riskshare_numerics::magnitude;

use crate::{Engine, Error, Pool, Probability, Result, Rule, RuleSpec, Sharing, induce};

/// Two independent answers to the same totals.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Validation {
    /// The answers of the most exact engine.
    pub exact: Vec<Sharing>,
    /// Those of the simulation, with their standard errors.
    pub simulated: Vec<Sharing>,
    /// For each total and member, simulated less exact share, in standard errors.
    pub z_scores: Vec<Vec<f64>>,
    /// How long it took to prepare the exact rule and share the totals.
    pub exact_time: Duration,
    /// The same for the simulation, with its drawing and its standard errors.
    pub simulated_time: Duration,
}

fn timed<T>(time: &mut Duration, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *time += start.elapsed();
    result
}

/// Shares `totals` by the pool's engine and by a simulation with the pool's draws and seed. With no
/// totals it takes quantiles of the total from 1% to 99% that both reach.
///
/// ```
/// use riskshare::laws::Gamma;
/// use riskshare::{Model, Pool, validate};
///
/// let model = Model::independent(vec![Gamma::new(2.0, 1.0)?.into(), Gamma::new(1.0, 3.0)?.into()])?;
/// let pool = Pool::new(&model).with_draws(20_000);
/// let validation = validate(pool, &"weighted:esscher".parse()?, &[6.0])?;
/// assert!(validation.z_scores[0][0].abs() < 4.0);
/// # Ok::<(), riskshare::Error>(())
/// ```
///
/// # Errors
///
/// If only simulation can evaluate the model, or either engine refuses the rule or a total.
pub fn validate(pool: impl Into<Pool>, spec: &RuleSpec, totals: &[f64]) -> Result<Validation> {
    let (pool, [mut exact_time, mut simulated_time]) = (pool.into(), [Duration::ZERO; 2]);
    let sample = pool.clone().with_engine(Engine::Simulation);
    let asked = Evaluator::of(&pool).engine();
    let engine = if asked == Engine::Simulation { Engine::Auto } else { asked };
    let exact = timed(&mut exact_time, || induce(pool.with_engine(engine), spec))?;
    if exact.engine() == Engine::Simulation {
        return Err(Error::Unsupported(
            "only simulation can evaluate this rule on this model, so there is nothing to set beside it".into(),
        ));
    }
    let simulated = timed(&mut simulated_time, || induce(&sample, spec))?;
    let totals =
        if totals.is_empty() { &usual_totals(&sample, [&exact, &simulated])? } else { totals };
    let exact = timed(&mut exact_time, || exact.share_each(totals))?;
    let simulated = timed(&mut simulated_time, || simulated.share_each(totals))?;
    let z_scores =
        exact.iter().zip(&simulated).map(|(exact, simulated)| z_scores(exact, simulated)).collect();
    Ok(Validation { exact, simulated, z_scores, exact_time, simulated_time })
}

fn usual_totals(sample: &Pool, rules: [&Rule; 2]) -> Result<Vec<f64>> {
    let (law, mut totals) = (Evaluator::of(sample).total()?, Vec::new());
    for level in [0.01, 0.1, 0.5, 0.9, 0.99] {
        let total = law.quantile(Probability::new(level))?;
        let reached = rules.iter().all(|rule| rule.reach()[0] <= total && total <= rule.reach()[1]);
        totals.extend((reached && totals.last() != Some(&total)).then_some(total));
    }
    if totals.is_empty() {
        return Err(Error::invalid("the rule", "reaches none of the usual totals; name one"));
    }
    Ok(totals)
}

fn z_scores(exact: &Sharing, simulated: &Sharing) -> Vec<f64> {
    let size = magnitude(exact.shares());
    let own = |i: usize| exact.standard_errors().map_or(0.0, |errors| errors[i]);
    let floor = exact.error_estimate().unwrap_or(0.0).max(1e-12 * size).max(f64::MIN_POSITIVE);
    let differences =
        simulated.shares().iter().zip(exact.shares()).map(|(simulated, exact)| simulated - exact);
    let errors = simulated.standard_errors().unwrap_or_default();
    differences
        .zip(errors)
        .enumerate()
        .map(|(i, (difference, error))| difference / error.hypot(floor).hypot(own(i)))
        .collect()
}

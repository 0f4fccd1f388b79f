//! A stand-in for a rule on a dear pool, for surveys that need its shares at hundreds of totals.

mod stencil;
mod trace;

use std::sync::Arc;

use riskshare_aggregation::{Evaluator, Profile, Steps};
use riskshare_allocation::Nature::{
    Averages, ConditionalMeans, Haircuts, Layers, Other, Quantiles,
};
use riskshare_allocation::Shape;
use riskshare_inversion::Trend;
use riskshare_numerics::Probability;

use self::trace::Trace;
use crate::Rule;

/// A trace on a rough pool must get this far into each tail, or the full pool is traced.
const LEAST_TAIL: f64 = 1e-3;

#[derive(Clone)]
pub(crate) struct Quick {
    /// Its shares have some five digits, and state their errors.
    pub(crate) rule: Rule,
    /// Whether it interpolates between levels, so that it knows a total's level only roughly.
    pub(crate) is_traced: bool,
    /// The law that ranks the totals, and the Gauss points of that which count.
    pub(crate) law: Arc<dyn Profile>,
    pub(crate) nodes: Steps,
}

impl Quick {
    /// `None` if the engine finds the pool cheap, or nothing would be gained.
    pub(crate) fn of(rule: &Rule) -> Option<Self> {
        let facts = rule.facts();
        let pool = facts.pool.as_ref().filter(|_| facts.engine.tolerance().is_some())?;
        let (exact, rough) = (pool.total().ok()?, pool.roughly()?);
        let law = if exact.is_mixed() { rough.total().ok()? } else { exact };
        let nodes = law.weighty_points().ok()?;
        let rebuilt = on_stand_in(rule, &rough);
        let is_traced = can_be_traced(rule, &nodes, pool.is_discrete());
        let rule = if is_traced {
            let traced = |own: Rule| Some(Rule::of(Arc::new(Trace::new(&own, &nodes)?)));
            let reaches = |traced: &Rule| {
                let level = Probability::new(LEAST_TAIL);
                [level, level.complement()].into_iter().all(|level| {
                    let total = nodes.totals()[nodes.step_at(level)];
                    !traced.reaches(total) || traced.share(total).is_ok()
                })
            };
            rebuilt.and_then(traced).filter(reaches).or_else(|| traced(rule.sparing()))?
        } else {
            rebuilt?
        };
        Some(Self { rule, is_traced, law, nodes })
    }
}

/// The same rule on a `pool` that stands in for its own, if the laws of the total and the members are all that it needs.
pub(crate) fn on_stand_in(rule: &Rule, pool: &Evaluator) -> Option<Rule> {
    let facts = rule.facts();
    let reads_pool = matches!(facts.nature, Averages | ConditionalMeans | Layers | Haircuts);
    (reads_pool || facts.has_objectives).then(|| rule.replicate(pool).ok())?
}

/// Whether its capitals rise without jumps, and each total would take a search for the level, or a
/// pass over all the members' own laws.
fn can_be_traced(rule: &Rule, nodes: &Steps, is_discrete: bool) -> bool {
    let (facts, [low, high]) = (rule.facts(), rule.solver().interior());
    let is_dear = match facts.nature {
        Quantiles => return !is_discrete,
        Layers => true,
        Haircuts => !is_discrete,
        Other => facts.has_objectives && !is_discrete,
        _ => false,
    };
    let rises = facts.levels.is_some_and(|levels| levels.trend() == Trend::Rising);
    let searches =
        |total: &f64| rule.solver().family.split(*total, &mut vec![0.0; facts.members]).is_none();
    let inside = nodes.totals().iter().rfind(|&&total| low < total && total < high);
    rises && (is_dear || (facts.shape != Shape::Unknown && inside.is_some_and(searches)))
}

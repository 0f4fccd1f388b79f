//! Two tiers: a rule among groups, and then within each.

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_aggregation::Evaluator;
use riskshare_allocation::{Facts, Family};
use riskshare_formula::{Mathematics, tiered, written};

use crate::{Error, Formula, Groups, Pool, Result, Rule, RuleSpec, induce};

struct Tiers {
    spec: RuleSpec,
    groups: Groups,
    outer: Rule,
    /// A group of one has none.
    inner: Vec<Option<Rule>>,
    facts: Facts,
}

pub(crate) fn tiers(pool: &Pool, spec: &RuleSpec, groups: &Groups) -> Result<Arc<dyn Family>> {
    let (pool, flat) = (Evaluator::of(pool), RuleSpec { tiers: None, ..spec.clone() });
    let (model, members) = (pool.model(), pool.model().members());
    let outer = induce(pool.with_model(&groups.model(model)?).to_pool(), &groups.spec(&flat)?)?;
    let inner = |(label, own): (&String, &Vec<usize>)| {
        // In a layer, a group splits what it has of that layer.
        let part = || match model.is_joint_layer() {
            true => model
                .regrouped(&own.iter().map(|&i| vec![i]).collect::<Vec<_>>())?
                .with_names(own.iter().map(|&i| &model.names()[i])),
            false => model.sub_pool(own),
        };
        let rule = || induce(pool.with_model(&part()?).to_pool(), &flat.among(own, members)?);
        (own.len() > 1).then(rule).transpose().map_err(|error| within(label, error))
    };
    let inner: Vec<Result<_>> =
        groups.labels().par_iter().zip(groups.members()).map(inner).collect();
    Ok(Tiers::of(&pool, spec, groups, outer, inner.into_iter().collect::<Result<_>>()?))
}

/// An `error` that arose within one group.
fn within(label: &str, error: Error) -> Error {
    error.within(format_args!("the group `{label}`"))
}

impl Tiers {
    fn of(
        pool: &Evaluator,
        spec: &RuleSpec,
        groups: &Groups,
        outer: Rule,
        inner: Vec<Option<Rule>>,
    ) -> Arc<dyn Family> {
        let Facts { levels, reach, slack, measured, reason, deferred, .. } = outer.facts().clone();
        let facts = super::facts_of(pool, inner.iter().flatten().chain([&outer]));
        let facts = Facts {
            // A replicate's `pool` may be that of one group, if only the groups are sampled.
            members: groups.size(),
            levels,
            reach,
            slack,
            measured,
            reason,
            deferred: deferred.map(|_| Default::default()),
            ..facts
        };
        Arc::new(Self { spec: spec.clone(), groups: groups.clone(), outer, inner, facts })
    }

    /// Splits each of the groups' `totals` by `find`, and returns the largest error.
    fn within(
        &self,
        totals: &[f64],
        out: &mut [f64],
        find: impl Fn(usize, &Rule, &mut [f64]) -> Result<f64> + Sync,
    ) -> Result<f64> {
        let split = |(k, rule): (usize, &Option<Rule>)| {
            let mut own = vec![totals[k]; self.groups.members()[k].len()];
            let error = rule.as_ref().map_or(Ok(0.0), |rule| find(k, rule, &mut own));
            error.map(|error| (own, error)).map_err(|error| within(&self.groups.labels()[k], error))
        };
        let (found, mut largest): (Vec<_>, f64) =
            (self.inner.par_iter().enumerate().map(split).collect(), 0.0);
        for (found, members) in found.into_iter().zip(self.groups.members()) {
            let (own, error) = found?;
            members.iter().zip(own).for_each(|(&i, own)| out[i] = own);
            largest = largest.max(error);
        }
        Ok(largest)
    }

    /// The members' shares of what `find` gives the groups.
    fn passed_on(
        &self,
        shares: &mut [f64],
        find: impl FnOnce(&mut [f64]) -> Result<f64>,
    ) -> Result<f64> {
        let mut totals = vec![0.0; self.inner.len()];
        let error = find(&mut totals)?;
        // A group's share may pass an end of its reach by no more than its error.
        let share = |k: usize, rule: &Rule, own: &mut [f64]| {
            let within = totals[k].clamp(rule.reach()[0], rule.reach()[1]);
            super::share(
                rule,
                if (within - totals[k]).abs() <= error { within } else { totals[k] },
                own,
            )
        };
        Ok(2.0 * error + self.within(&totals, shares, share)?)
    }
}

impl Family for Tiers {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, parameter: f64, capitals: &mut [f64]) -> Result<f64> {
        self.passed_on(capitals, |totals| self.outer.solver().family.estimate(parameter, totals))
    }

    fn aggregate(&self, parameter: f64, target: f64) -> Result<f64> {
        self.outer.solver().family.aggregate(parameter, target)
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        let Some(group) = pool.group() else {
            return tiers(&pool.to_pool(), &self.spec, &self.groups);
        };
        let inner = self
            .inner
            .iter()
            .map(|rule| rule.as_ref().map(|rule| rule.without_group(group)).transpose());
        Ok(Self::of(
            pool,
            &self.spec,
            &self.groups,
            self.outer.without_group(group)?,
            inner.collect::<Result<_>>()?,
        ))
    }

    fn split(&self, total: f64, shares: &mut [f64]) -> Option<Result<f64>> {
        Some(self.passed_on(shares, |totals| super::share(&self.outer, total, totals)))
    }

    fn parameter_at(&self, total: f64) -> Option<Result<f64>> {
        Some(self.outer.solver().parameter(total).map(|parameter| parameter.unwrap_or(f64::NAN)))
    }

    fn slopes(&self, total: f64, slopes: &mut [f64]) -> Option<Result<()>> {
        let mut totals = vec![0.0; self.inner.len()];
        let chained = |outer: Vec<f64>| {
            self.outer.solver().share(total, &mut totals)?;
            self.within(&outer, slopes, |k, rule, own| {
                own.iter_mut()
                    .zip(rule.solver().slopes(totals[k])?)
                    .for_each(|(own, inner)| *own *= inner);
                Ok(0.0)
            })
        };
        Some(self.outer.solver().slopes(total).and_then(chained).map(drop))
    }

    fn has_rough_slopes(&self) -> bool {
        self.inner
            .iter()
            .flatten()
            .chain([&self.outer])
            .any(|rule| rule.solver().family.has_rough_slopes())
    }

    fn lines(&self) -> Option<Vec<[f64; 2]>> {
        let both = self.both_lines()?;
        Some(
            both.into_iter()
                .map(|[start, slope, own_start, own_slope]| {
                    [own_start + own_slope * start, own_slope * slope]
                })
                .collect(),
        )
    }

    fn formula(&self) -> Option<Formula> {
        let (outer, mut inner) = (self.outer.formula()?, Vec::new());
        for (members, rule) in self.groups.members().iter().zip(&self.inner) {
            inner.push((
                &members[..],
                rule.as_ref().map_or(Some(None), |rule| rule.formula().map(Some))?,
            ));
        }
        let formula = tiered(&outer, &inner)?;
        let Some(lines) = self.both_lines() else { return Some(formula) };
        let mut mathematics = Mathematics::new(self.facts.members);
        mathematics.shares("a_i + b_i*(A_i + B_i*s)");
        let symbols = [
            ("A_i", "what the group of member i pays of a total of 0"),
            ("B_i", "that group's part of each further unit"),
            ("a_i", "what member i pays if its group pays 0"),
            ("b_i", "its part of each further unit that its group pays"),
        ];
        for (k, (name, meaning)) in symbols.into_iter().enumerate() {
            mathematics.vector(name, meaning, lines.iter().map(|own| own[k]).collect());
        }
        Some(written(formula, mathematics))
    }
}

impl Tiers {
    /// For each member, its group's line and then its own within that, if all are straight.
    fn both_lines(&self) -> Option<Vec<[f64; 4]>> {
        let mut lines = vec![[0.0; 4]; self.facts.members];
        for ((members, rule), [start, slope]) in
            self.groups.members().iter().zip(&self.inner).zip(self.outer.lines()?)
        {
            let inner = rule.as_ref().map_or(Some(vec![[0.0, 1.0]]), Rule::lines)?;
            members
                .iter()
                .zip(inner)
                .for_each(|(&i, own)| lines[i] = [start, slope, own[0], own[1]]);
        }
        Some(lines)
    }
}

//! A weighted mean of rules' shares.

use std::sync::Arc;

use riskshare_aggregation::Evaluator;
use riskshare_allocation::{Batch, Facts, Family};
use riskshare_distributions::limits::Limit;
use riskshare_distributions::require;
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::{brief, sum};

use crate::catalogue::Uses;
use crate::{Error, Formula, Pool, Result, Rule, RuleSpec, Side, induce};

/// In a formula, each has a letter.
const PARTS: Limit = Limit::new("parts of a blend", 8);

struct Blend {
    spec: RuleSpec,
    parts: Vec<(f64, &'static str, Rule)>,
    facts: Facts,
}

impl RuleSpec {
    /// Fails unless the parts make a blend.
    #[doc(hidden)] // For the reader of pool files.
    pub fn check_parts(&self) -> Result<()> {
        if PARTS.check(self.parts.len())? == 0 {
            return Err(Error::invalid(
                "the rule `blend`",
                "needs `parts`, each with a rule's `name` and its `weight`",
            ));
        }
        for (weight, part) in &self.parts {
            require::non_negative(format_args!("the weight of `{part}`"), *weight)?;
            if part.entry.uses == Uses::Parts {
                return Err(Error::invalid(
                    "a part of a blend",
                    "cannot be a blend; list its own parts instead",
                ));
            }
        }
        let whole = sum(self.parts.iter().map(|part| part.0));
        if (whole - 1.0).abs() > 1e-9 {
            let whole = if brief(whole) == "1" { whole.to_string() } else { brief(whole) };
            return Err(Error::invalid(
                "the weights of a blend",
                format!("must add up to 1, but add up to {whole}"),
            ));
        }
        Ok(())
    }
}

pub(crate) fn blend(pool: &Pool, spec: &RuleSpec) -> Result<Arc<dyn Family>> {
    spec.check_parts()?;
    let whole = sum(spec.parts.iter().map(|part| part.0));
    let part = |(weight, part): &(f64, RuleSpec)| {
        let own = RuleSpec {
            exposures: part.exposures.clone().or(spec.exposures.clone()),
            member_weights: part.member_weights.clone().or(spec.member_weights.clone()),
            outside: if spec.outside == Default::default() { part.outside } else { spec.outside },
            smooth: part.smooth || spec.smooth,
            ..part.clone()
        };
        Ok((weight / whole, part.name(), induce(pool, &own)?))
    };
    let parts = spec.parts.iter().filter(|part| part.0 > 0.0).map(part).collect::<Result<_>>()?;
    Blend::of(&Evaluator::of(pool), spec, parts)
}

impl Blend {
    fn of(
        pool: &Evaluator,
        spec: &RuleSpec,
        parts: Vec<(f64, &'static str, Rule)>,
    ) -> Result<Arc<dyn Family>> {
        let mut facts = super::facts_of(pool, parts.iter().map(|part| &part.2));
        for (_, name, part) in &parts {
            for side in Side::BOTH.into_iter().filter(|&side| !part.solver().scales(side)) {
                if -side.sign() * (part.reach()[side] - facts.reach[side]) > 0.0 {
                    (facts.reach[side], facts.slack[side]) =
                        (part.reach()[side], part.facts().slack[side]);
                    facts.reason = Some(format!("its part `{name}` goes no further"));
                }
            }
        }
        if facts.reach[0] > facts.reach[1] {
            return Err(Error::invalid("the parts of the blend", "reach no total in common"));
        }
        Ok(Arc::new(Self { spec: spec.clone(), parts, facts }))
    }

    /// The weighted sum of what `find` writes for each part, and of what it returns.
    fn mean(
        &self,
        out: &mut [f64],
        find: impl Fn(&Rule, &mut [f64]) -> Result<f64>,
    ) -> Result<f64> {
        let (mut own, mut error) = (vec![0.0; out.len()], 0.0);
        out.fill(0.0);
        for (weight, _, part) in &self.parts {
            error += weight * find(part, &mut own)?;
            add_multiple(out, *weight, &own);
        }
        Ok(error)
    }
}

impl Family for Blend {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn estimate(&self, _: f64, _: &mut [f64]) -> Result<f64> {
        Err(Error::invalid("a blend", "has no level"))
    }

    fn rebuilt(&self, pool: &Evaluator) -> Result<Arc<dyn Family>> {
        let Some(group) = pool.group() else { return blend(&pool.to_pool(), &self.spec) };
        let again = |(weight, name, part): &(f64, _, Rule)| {
            Ok((*weight, *name, part.without_group(group)?))
        };
        Self::of(pool, &self.spec, self.parts.iter().map(again).collect::<Result<_>>()?)
    }

    fn split(&self, total: f64, shares: &mut [f64]) -> Option<Result<f64>> {
        Some(self.mean(shares, |part, own| super::share(part, total, own)))
    }

    fn slopes(&self, total: f64, slopes: &mut [f64]) -> Option<Result<()>> {
        let find = |part: &Rule, own: &mut [f64]| {
            part.solver().slopes(total).map(|found| own.copy_from_slice(&found)).map(|()| 0.0)
        };
        Some(self.mean(slopes, find).map(drop))
    }

    fn has_rough_slopes(&self) -> bool {
        self.parts.iter().any(|part| part.2.solver().family.has_rough_slopes())
    }

    fn batch(&self, _: usize) -> Result<Option<Box<dyn Batch + '_>>> {
        Ok(self.facts.engine.tolerance().is_none().then(|| Box::new(self) as Box<dyn Batch>))
    }

    fn lines(&self) -> Option<Vec<[f64; 2]>> {
        let mut lines = vec![[0.0; 2]; self.facts.members];
        for (weight, _, part) in &self.parts {
            add_multiple(lines.as_flattened_mut(), *weight, part.lines()?.as_flattened());
        }
        Some(lines)
    }

    fn formula(&self) -> Option<Formula> {
        let formula = |(weight, name, part): &(f64, &'static str, Rule)| {
            let is_scaled = Side::BOTH.into_iter().any(|side| {
                part.reach()[side].is_finite()
                    && part.reach()[side] != 0.0
                    && self.facts.reach[side].is_infinite()
            });
            Some((*weight, *name, part.formula().filter(|_| !is_scaled)?))
        };
        let parts: Vec<_> = self.parts.iter().map(formula).collect::<Option<_>>()?;
        riskshare_formula::blended(&parts, self.facts.pool.as_ref()?.mathematics("t"))
    }
}

/// Each part shares many totals in its own quick way.
impl Batch for &Blend {
    fn run(&self, totals: &[f64], shares: &mut [f64]) -> Vec<usize> {
        let find = |part: &Rule, own: &mut [f64]| {
            crate::many::share(part.solver(), totals, own, &mut []).map(|()| 0.0)
        };
        self.mean(shares, find).map_or_else(|_| (0..totals.len()).collect(), |_| Vec::new())
    }

    fn block(&self, count: usize) -> usize {
        count.min(1 << 16)
    }
}

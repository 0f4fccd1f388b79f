//! A rule on a table as weights on its scenarios.

use rayon::prelude::*;
use riskshare_allocation::point_masses;
use riskshare_numerics::{Sum, sum};

use crate::{Engine, Error, Result, Rule, Side};

impl Rule {
    /// The weight of each scenario of a table, such that the shares of `total` are the weighted sums
    /// of the members' losses. The weights depend only on the scenarios' totals.
    ///
    /// ```
    /// use riskshare::{Model, Scenarios, induce};
    ///
    /// let model = Model::from(Scenarios::from_rows(2, vec![9.0, 4.0, 1.0, 0.0, 2.0, 3.0])?);
    /// assert_eq!(induce(&model, &"euler:var".parse()?)?.weights(7.0)?, [0.25, 0.0, 0.75]);
    /// # Ok::<(), riskshare::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`share`](Self::share), or if the pool is not a table without a retention, or the
    /// rule's shares are not such sums.
    pub fn weights(&self, total: f64) -> Result<Vec<f64>> {
        self.share(total)?;
        let ([low, high], solver) = (self.reach(), self.solver());
        let at_zero = total == 0.0 && solver.facts.at_zero.is_some();
        let within = if at_zero { total } else { total.clamp(low, high) };
        let mut weights =
            self.row_weights(within, solver.parameter(within)?.unwrap_or(f64::NAN))?;
        if within != total && solver.scales(Side::upper_if(total > high)) {
            weights.iter_mut().for_each(|weight| *weight *= total / within);
        }
        Ok(weights)
    }

    /// The same for the capitals at a level.
    ///
    /// # Errors
    ///
    /// As for [`weights`](Self::weights) and [`allocate`](Self::allocate).
    pub fn weights_at(&self, level: f64) -> Result<Vec<f64>> {
        self.row_weights(self.allocate(level)?.total(), self.parameter_of(level)?)
    }

    fn row_weights(&self, total: f64, parameter: f64) -> Result<Vec<f64>> {
        let no_table = || {
            Error::Unsupported("only a table of scenarios without a retention has weights".into())
        };
        let is_exact = self.engine() <= Engine::Scenarios && self.retention().is_none();
        let pool = self.facts().pool.as_ref();
        let pool = pool
            .filter(|pool| is_exact && riskshare_distributions::Joint::of(pool.model()).is_table());
        let pool = pool.ok_or_else(no_table)?;
        let (law, rows) = (
            pool.total()?,
            riskshare_distributions::Joint::of(pool.model()).row_totals().ok_or_else(no_table)?,
        );
        let steps = law.steps().ok_or_else(no_table)?;
        let masses = match self.solver().family.masses(&steps, total, parameter) {
            Some(_) if total == 0.0 && self.facts().at_zero.is_some() => {
                point_masses(&*law, &steps, 0.0)
            }
            masses => masses.ok_or_else(|| {
                Error::invalid(
                    "the rule",
                    "is no weighted mean of the losses, so it has no weights",
                )
            })?,
        }?;
        // Rows with one total share its weight as they share its probability.
        let mut atoms: Vec<(f64, Sum, Sum)> = Vec::new();
        for (k, (&total, mass)) in steps.totals().iter().zip(masses).enumerate() {
            atoms.extend(
                atoms
                    .last()
                    .is_none_or(|atom| atom.0 != total)
                    .then(|| (total, Sum::default(), Sum::default())),
            );
            if let Some((_, weight, probability)) = atoms.last_mut() {
                *weight += mass;
                *probability += steps.mass(k);
            }
        }
        let weight = |&(total, probability): &(f64, f64)| {
            let next = atoms.partition_point(|atom| atom.0 <= total);
            let is_nearer = atoms.get(next).is_some_and(|above| {
                next == 0 || above.0 - total < (total - atoms[next - 1].0).min(law.slack(above.0))
            });
            let (_, weight, whole) = atoms[next - usize::from(!is_nearer)];
            probability * (weight.value() / whole.value())
        };
        let weights: Vec<f64> = rows.par_iter().map(weight).collect();
        let terms = || weights.iter().zip(&rows).map(|(weight, row)| weight * row.0);
        if !((sum(terms()) - total).abs()
            <= 1e-10 * terms().map(f64::abs).sum::<f64>() + 4.0 * law.slack(total))
        {
            return Err(Error::Inaccurate("the weights do not give the total".into()));
        }
        Ok(weights)
    }
}

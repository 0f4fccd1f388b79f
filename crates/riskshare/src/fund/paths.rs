//! The fund by plainly simulated paths, to set beside the recursion.

use rand::{RngExt, SeedableRng};
use riskshare_numerics::sum;

use super::{CALL, DIVIDEND, Fund, POINTS, Projection};
use crate::{Error, Figure, Result, Rule, Side};

/// The paths are taken in this many batches, whose spread gives the standard errors.
const BATCHES: usize = 32;

impl Fund {
    /// The figures of [`project`](Self::project) from simulated paths, with standard errors. The
    /// years are the draws of the rule's pool, so there are that many paths over the number of `years`.
    ///
    /// # Errors
    ///
    /// As for [`project`](Self::project), or if there are fewer than 320 paths.
    pub fn simulate(&self, rule: &Rule, years: usize) -> Result<Projection> {
        let (terms, pool) = (self.terms(years)?, super::pool_of(rule)?);
        let sample = pool.simulated()?;
        let rows = sample
            .table()?
            .map(|table| riskshare_distributions::Joint::of(&table.clone().into()).row_totals());
        let mut totals: Vec<f64> =
            rows.flatten().unwrap_or_default().into_iter().map(|row| row.0).collect();
        // Quasi-random draws come in an order that is no sequence of years.
        let mut rng = rand::rngs::Xoshiro256PlusPlus::seed_from_u64(totals.len() as u64);
        (1..totals.len()).rev().for_each(|k| totals.swap(k, rng.random_range(0..=k)));
        let paths = totals.len() / years / BATCHES;
        if paths < 10 {
            return Err(Error::invalid(
                "the draws",
                format!("must be at least {} for paths of {years} years", 10 * BATCHES * years),
            ));
        }
        let (parts, members, [low, high]) =
            (self.contributions(rule)?.0, rule.members(), rule.reach());
        let batch = |totals: &[f64]| {
            let within: Vec<f64> = totals
                .iter()
                .map(|&total| if rule.reaches(total) { total } else { total.clamp(low, high) })
                .collect();
            let mut shares = vec![0.0; totals.len() * members];
            rule.share_many(&within, &mut shares)?;
            let (mut figures, mut funds) =
                (vec![0.0; 8 * years + 3 * members], vec![Vec::new(); years]);
            let (of_years, of_members) = figures.split_at_mut(8 * years);
            let one = (paths as f64).recip();
            for (totals, shares) in
                totals.chunks_exact(years).zip(shares.chunks_exact(years * members))
            {
                let mut equities: Vec<f64> =
                    parts.iter().map(|part| part * terms.opening / terms.contribution).collect();
                let (mut fund, mut is_ruined) = (terms.opening, false);
                for (t, (year, shares)) in
                    of_years.chunks_exact_mut(8).zip(shares.chunks_exact(members)).enumerate()
                {
                    let (grown, slack) = (terms.grown(fund) - totals[t], 1e-12 * terms.grown(fund));
                    let is_past = [grown < -slack, grown > terms.ceiling + slack];
                    let side = Side::BOTH.into_iter().find(|&side| is_past[side]);
                    (fund, is_ruined) =
                        (grown.clamp(0.0, terms.ceiling), is_ruined || side == Some(Side::Lower));
                    for (i, equity) in equities.iter_mut().enumerate() {
                        *equity = (*equity + parts[i]) * terms.growth - shares[i];
                        if let Some(side) = side {
                            let after = fund * parts[i] / terms.contribution;
                            of_members[3 * i + 1 + side as usize] +=
                                one * -side.sign() * (after - std::mem::replace(equity, after));
                        }
                    }
                    year[0] += one * f64::from(is_ruined);
                    year[1] += one * f64::from(side == Some(Side::Lower));
                    year[CALL] += one * (fund - grown).max(0.0);
                    year[DIVIDEND] += one * (grown - fund).max(0.0);
                    year[4] += one * fund;
                    funds[t].push(fund);
                }
            }
            parts.iter().enumerate().for_each(|(i, &part)| of_members[3 * i] = part);
            Ok((figures, funds))
        };
        let batches: Vec<(Vec<f64>, Vec<Vec<f64>>)> =
            totals.chunks_exact(paths * years).take(BATCHES).map(batch).collect::<Result<_>>()?;
        let figure = |k: usize| {
            let (t, column) = (k / 8, k % 8);
            if t < years && column > 4 {
                let mut funds: Vec<f64> =
                    batches.iter().flat_map(|batch| &batch.1[t]).copied().collect();
                funds.sort_by(f64::total_cmp);
                let (level, count) = (POINTS[column - 5], funds.len() as f64);
                let at = |deviations: f64| {
                    funds[((level * count + deviations * (level * (1.0 - level) * count).sqrt())
                        as usize)
                        .min(funds.len() - 1)]
                };
                return Figure::exactly(at(0.0)).sampled(Some(0.25 * (at(2.0) - at(-2.0))));
            }
            let values = batches.iter().map(|batch| batch.0[k]);
            let mean = sum(values.clone()) / BATCHES as f64;
            Figure::exactly(mean).sampled(Some(
                (sum(values.map(|value| (value - mean).powi(2)))
                    / (BATCHES * (BATCHES - 1)) as f64)
                    .sqrt(),
            ))
        };
        Ok(Projection::of(&pool, years, (0..8 * years + 3 * members).map(figure).collect(), false))
    }
}

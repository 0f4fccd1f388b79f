//! The laws whose measures make up the keys.

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_aggregation::{Average, Cache, Evaluator, Profile, ranked};
use riskshare_distributions::{Error, Model, Result, Scenarios, Spherical, limits};
use riskshare_numerics::Sum;

use super::Key;
use super::coalitions::{Columns, members_of, shapley};

/// Shapley's value takes every set of members.
const MOST_PLAYERS: usize = 16;

pub(super) enum Keys {
    /// On an elliptical pool key i is μᵢ + uᵢ z, and these are the uᵢ.
    Scales(Spherical, Vec<f64>),
    /// Each member's own law, that of all but each, or that of every set.
    Laws(Key, Vec<Arc<dyn Profile>>),
    /// Shapley's on equally likely rows, which would have too many laws to keep.
    Ranks(Columns, Cache<Arc<dyn Profile>>),
}

fn scales(pool: &Evaluator, key: Key, spherical: &Spherical) -> Result<Vec<f64>> {
    let (members, whole) = (spherical.means.len(), spherical.scale);
    let gain = |(own, with_total): (&f64, &f64)| {
        let change = 2.0 * with_total - own * own;
        change / (whole + (whole * whole - change).max(0.0).sqrt())
    };
    match key {
        Key::Haircut => Ok(spherical.scales.clone()),
        Key::Marginal => Ok(spherical.scales.iter().zip(&spherical.with_total).map(gain).collect()),
        Key::Shapley => {
            let scale = |set: usize| {
                Ok(pool.part(&members_of(set))?.spherical().map_or(0.0, |part| part.scale))
            };
            let (values, mut keys) = (
                (1..1usize << members).into_par_iter().map(scale).collect::<Result<Vec<f64>>>()?,
                vec![0.0; members],
            );
            shapley(values.into_iter(), &mut keys);
            Ok(keys)
        }
    }
}

/// The law of a table's total without each member, by one subtraction and not a sum of the others.
fn without_each(table: &Scenarios) -> Result<Vec<Arc<dyn Profile>>> {
    let (members, mut rests) = (table.members(), limits::zeros(table.losses().len())?);
    rests.par_chunks_exact_mut(members).zip(table.losses().par_chunks_exact(members)).for_each(
        |(rests, row)| {
            let mut total = Sum::default();
            row.iter().for_each(|&loss| total += loss);
            for (rest, &loss) in rests.iter_mut().zip(row) {
                let mut others = total;
                others += -loss;
                *rest = others.value();
            }
        },
    );
    let rests = table
        .weights()
        .into_iter()
        .try_fold(Scenarios::from_rows(members, rests)?, Scenarios::with_weights)?;
    Ok(Evaluator::of(&Model::from(rests)).marginals()?.to_vec())
}

impl Keys {
    pub(super) fn new(pool: &Evaluator, key: Key) -> Result<Self> {
        let members = pool.model().members();
        if key == Key::Shapley && members > MOST_PLAYERS {
            let problem = format!(
                "takes every set of members, so it is for up to {MOST_PLAYERS}, and this pool has {members}"
            );
            return Err(Error::invalid("Shapley's value", problem));
        }
        if let Some(spherical) = pool.spherical() {
            let scales = scales(pool, key, &spherical)?;
            return Ok(Self::Scales(spherical, scales));
        } else if key == Key::Haircut && pool.is_integrated()? {
            let laws = (0..members).map(|i| pool.part(&[i])?.total());
            return Ok(Self::Laws(key, laws.collect::<Result<_>>()?));
        } else if key == Key::Haircut || members == 1 {
            return Ok(Self::Laws(Key::Haircut, pool.marginals()?.to_vec()));
        }
        let count = key.sub_pools(members);
        let even = pool.table()?.filter(|table| key == Key::Shapley && table.weights().is_none());
        match pool.rows()? {
            Some(rows) => {
                let repeats = if pool.is_sample() { 32 } else { 1 };
                if count * rows
                    > if even.is_some() {
                        20_000_000_000 / repeats
                    } else {
                        250_000_000.min(2_000_000_000 / repeats)
                    }
                {
                    let problem = format!(
                        "needs {count} sub-pools of {rows} scenarios each, which is too many; take fewer members, scenarios or draws"
                    );
                    return Err(Error::invalid("the rule", problem));
                }
                limits::ensure_memory(if even.is_some() { 0 } else { 4 * count * rows })?;
            }
            None if count * pool.effort() > 12_000 => {
                return Err(Error::Unsupported(format!(
                    "the laws of {count} sub-pools would take too long"
                )));
            }
            None => {}
        }
        if let Some(table) = even {
            return Ok(Self::Ranks(Columns::new(table)?, Cache::default()));
        }
        if let Some(table) = pool.table()?.filter(|_| key == Key::Marginal) {
            return Ok(Self::Laws(key, without_each(table)?));
        }
        let set = |k: usize| {
            if key == Key::Shapley {
                members_of(k + 1)
            } else {
                (0..members).filter(|&i| i != k).collect()
            }
        };
        let laws = (0..count).into_par_iter().map(|k| pool.part(&set(k))?.total());
        Ok(Self::Laws(key, laws.collect::<Result<_>>()?))
    }

    /// The profile whose κ are the keys at each rank, if the keys are of that kind.
    pub(super) fn by_rank(&self) -> Result<Option<&Arc<dyn Profile>>> {
        let Self::Ranks(columns, ranks) = self else { return Ok(None) };
        ranks.get(|| Ok(ranked(columns.by_rank()?))).map(Some)
    }

    /// Writes the keys of a measure, or of its derivative if `is_rate`, and returns the largest
    /// error of one and the error of their sum.
    ///
    /// `measure` gives it for a law, with the members' parts if it has room for them.
    pub(super) fn of(
        &self,
        whole: Average,
        is_rate: bool,
        measure: impl Fn(&Arc<dyn Profile>, &mut [f64]) -> Result<Average> + Sync,
        keys: &mut [f64],
    ) -> Result<[f64; 2]> {
        let count = keys.len() as f64;
        let (key, laws) = match self {
            Self::Scales(pool, scales) => {
                let constant = f64::from(!is_rate);
                let z = (whole.mean - constant * pool.mean) / pool.scale;
                keys.iter_mut()
                    .zip(&pool.means)
                    .zip(scales)
                    .for_each(|((key, mean), scale)| *key = constant * mean + scale * z);
                return Ok([0.0; 2]);
            }
            Self::Ranks(..) => {
                let found = self.by_rank()?.map(|ranks| measure(ranks, keys)).transpose()?;
                return Ok([1.0, count].map(|times| times * found.map_or(0.0, |own| own.error)));
            }
            Self::Laws(key, laws) => (key, laws),
        };
        let parts: Vec<Average> = laws
            .par_iter()
            .with_min_len(4)
            .map(|law| measure(law, &mut []))
            .collect::<Result<_>>()?;
        let (values, error) = (
            parts.iter().map(|part| part.mean),
            parts.iter().fold(0f64, |most, part| most.max(part.error)),
        );
        match key {
            Key::Haircut => keys.iter_mut().zip(values).for_each(|(key, own)| *key = own),
            Key::Marginal => {
                keys.iter_mut().zip(values).for_each(|(key, rest)| *key = whole.mean - rest)
            }
            Key::Shapley => shapley(values.chain([whole.mean]), keys),
        }
        Ok(match key {
            Key::Haircut => [error, parts.iter().map(|part| part.error).sum()],
            _ => [1.0, count].map(|times| times * 2.0 * error.max(whole.error)),
        })
    }
}

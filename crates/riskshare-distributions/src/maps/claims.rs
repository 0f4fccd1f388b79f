//! The claims behind a model's losses: those that a table keeps, and those that are drawn.

use std::sync::Arc;

use rand::Rng;
use rayon::prelude::*;

use crate::{Anatomy, Clusters, Error, Joint, Model, Result, Scenarios, SparseLosses, limits};

/// One claim of a year.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Claim {
    /// What it shares with the other claims of its event.
    pub event: u32,
    /// Whose it is, counted from 0.
    pub member: u32,
    /// Its amount.
    pub loss: f64,
}

/// A table's claims, by scenario and within that by event.
#[derive(Debug)]
pub(crate) struct Listing {
    starts: Vec<usize>,
    claims: Vec<Claim>,
}

impl Listing {
    pub(super) fn new(
        rows: usize,
        claims: impl Iterator<Item = (usize, Claim)> + Clone,
    ) -> Result<Self> {
        let mut starts = vec![0; rows + 2];
        claims.clone().for_each(|(row, _)| starts[row + 2] += 1);
        (2..starts.len()).for_each(|k| starts[k] += starts[k - 1]);
        limits::ensure_memory(2 * starts[rows + 1])?;
        let mut sorted = vec![Claim::default(); starts[rows + 1]];
        for (row, claim) in claims {
            sorted[starts[row + 1]] = claim;
            starts[row + 1] += 1;
        }
        starts.pop();
        let mut left = &mut sorted[..];
        let years = starts.windows(2).filter_map(|ends| left.split_off_mut(..ends[1] - ends[0]));
        let unsorted: Vec<&mut [Claim]> =
            years.filter(|year| !year.is_sorted_by_key(|claim| claim.event)).collect();
        unsorted.into_par_iter().for_each(|year| year.sort_by_key(|claim| claim.event));
        Ok(Self { starts, claims: sorted })
    }

    pub(super) fn row(&self, row: usize) -> &[Claim] {
        &self.claims[self.starts[row]..self.starts[row + 1]]
    }

    pub(super) fn rows(&self) -> usize {
        self.starts.len() - 1
    }
}

impl Model {
    /// A table that keeps its `claims`, for layers on each claim or event. A claim is its scenario,
    /// its event within that scenario, its member and its loss. Scenarios and members count from 0.
    ///
    /// ```
    /// # use riskshare_distributions::Model;
    /// let model = Model::from_claims(2, 2, [(0, 0, 0, 4.0), (0, 0, 1, 2.0), (0, 1, 0, 6.0)], None)?;
    /// assert_eq!(model.means(), [5.0, 1.0]);
    /// # Ok::<(), riskshare_distributions::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`SparseLosses::new`] and [`Model::sparse`].
    pub fn from_claims(
        scenarios: usize,
        members: usize,
        claims: impl IntoIterator<Item = (usize, u32, usize, f64), IntoIter: Clone>,
        weights: Option<&[f64]>,
    ) -> Result<Self> {
        let claims = claims.into_iter();
        let entries = claims.clone().map(|(row, _, member, loss)| (row, member, loss));
        let table = Self::from_entries(scenarios, members, entries, weights)?;
        let claims = claims
            .map(|(row, event, member, loss)| (row, Claim { event, member: member as u32, loss }));
        let listing = Listing::new(scenarios, claims.filter(|own| own.1.loss != 0.0))?;
        Ok(Self { claims: Some(Arc::new(listing)), ..table })
    }

    /// A table from (scenario, member, loss), held whole unless it is large and mostly 0.
    #[doc(hidden)] // For the readers of files.
    pub fn from_entries(
        rows: usize,
        members: usize,
        entries: impl Iterator<Item = (usize, usize, f64)> + Clone,
        weights: Option<&[f64]>,
    ) -> Result<Self> {
        // With no more cells than this, zeros cost nothing that matters.
        const SMALL: usize = 4_000_000;
        let (size, (least, most)) = (rows.saturating_mul(members), entries.size_hint());
        if size == 0 || size > SMALL.max(most.unwrap_or(least).saturating_mul(4)) {
            return Self::sparse(SparseLosses::new(rows, members, entries)?, weights);
        }
        let mut cells = limits::zeros(limits::CELLS.check(size)?)?;
        for (row, member, loss) in entries {
            if row >= rows || member >= members {
                return Err(Error::invalid(
                    "a loss",
                    format!("is outside a table of {rows} by {members}"),
                ));
            }
            cells[row * members + member] += loss;
        }
        Ok(weights
            .into_iter()
            .try_fold(Scenarios::from_rows(members, cells)?, Scenarios::with_weights)?
            .into())
    }

    /// What keeps it from having claims and events, if anything does.
    pub(super) fn lacks_claims(&self) -> Option<String> {
        let pool = match &self.joint {
            _ if self.claims.is_some() => return None,
            Joint::Scenarios(_) | Joint::Sparse(_) => {
                return Some("this table has only whole years: its rows must be claims or events, which `scenario` gathers into years".into());
            }
            Joint::Factors(pool) => pool,
            Joint::Contagious(pool) => &pool.members,
            _ => return Some("this model has only whole years: it takes independent compound members, or a table of events or claims".into()),
        };
        let k = pool
            .losses()
            .iter()
            .position(|loss| loss.law().is_some() && loss.support() != [0.0; 2])?;
        let whose = pool
            .loadings()
            .map_or_else(|| format!("`{}`", self.names()[k]), |_| format!("factor {}", k + 1));
        Some(format!(
            "{whose} has only a whole year: it must be compound, with any terms on its severity"
        ))
    }
}

impl Joint {
    /// Draws one year's claims of compound members or events.
    pub(super) fn sample_claims(&self, rng: &mut dyn Rng) -> Vec<Claim> {
        let (Some(pool), mut claims, mut event) = (self.factors(), Vec::new(), 0) else {
            return Vec::new();
        };
        let hits = pool.hits();
        let mut add = |j: usize, rng: &mut dyn Rng| {
            let size = pool.losses()[j].parts().1.map_or(0.0, |severity| severity.sample(rng));
            let claim = |(member, loading): (usize, f64)| Claim {
                event,
                member: member as u32,
                loss: loading * size,
            };
            match hits {
                Some(hits) => claims.extend(hits.row(j).map(claim)),
                None => claims.push(claim((j, 1.0))),
            }
            event = event.wrapping_add(1);
        };
        let factor =
            if let Self::Contagious(pool) = self { Some(pool.sample_factor(rng)) } else { None };
        if let Some(arrivals) = pool.arrivals().filter(|_| factor.is_none()) {
            arrivals.each(rng, add);
            return claims;
        }
        for (j, loss) in pool.losses().iter().enumerate() {
            let count =
                match factor.and_then(|factor| Some((factor, Clusters::of(loss.parts().0)?))) {
                    Some((factor, clusters)) => clusters.sample(factor, rng),
                    None => loss.parts().0.sample(rng),
                };
            (0..count as u64).for_each(|_| add(j, rng));
        }
        claims
    }
}

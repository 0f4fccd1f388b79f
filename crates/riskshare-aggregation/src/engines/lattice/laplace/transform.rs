//! The Laplace transform of the total: a product over the parts, and under a copula its average over the
//! states.
//!
//! Each law is listed, as its atoms and Gauss points. That is the law of one claim where a count can
//! compound it, and under a copula a member's own law in each state.

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_distributions::limits::{self, Limit};
use riskshare_distributions::placement::{Extent, is_tabulated};
use riskshare_distributions::{Anatomy, Clusters, Latent, Loss, Result, Spacing, State, Values};
use riskshare_numerics::kernels::dot;
use riskshare_numerics::piecewise::{Atom, Grade, ORDER, Piecewise};
use riskshare_numerics::sort::sorted;
use riskshare_numerics::sum;

use super::super::graded::{Base, cuts, placement};
use super::super::{Part, Parts};

const POINTS: Limit = Limit::new("points in the members' laws over all states", 100_000_000);
/// The grade of the laws, how deep they go, and the step between a copula's states, of which the second
/// loses about 1e-8. The first is only an outline. A table has its own depth, and so takes a grade more.
pub(super) const GRADES: [(usize, f64, f64); 4] =
    [(0, 150.0, 1.25), (1, 150.0, 1.15), (2, 500.0, 0.95), (3, Grade::DEEPEST, 0.8)];
/// States go down to e to minus this power of the year with no loss.
const DEPTH: f64 = 36.0;
/// A transform ends where what its laws have dropped could be this part of it.
const DROPPED: f64 = 1e-9;
/// It also ends where exp(−ts) changes by this much within the finest cell.
const UNRESOLVED: f64 = 1e-3;
/// Beyond this tilt times a law's narrowest feature, its transform is within about 1% of a power.
const PAST: f64 = 100.0;
/// So many parts are multiplied on one thread.
const CHUNK: usize = 64;

fn has_table(loss: &Loss) -> bool {
    let mut laws = std::iter::successors(Some(loss), |own| own.parts().1);
    laws.any(|own| is_tabulated(own.parts().0))
}

/// A part's law in each state.
struct Listed {
    /// Ascending, and each with a row of masses over the states.
    values: Vec<f64>,
    masses: Vec<f64>,
    /// The mass that it may have dropped.
    dropped: f64,
    /// Whether it is that of one claim, which the part's count then compounds.
    is_claim: bool,
}

impl Listed {
    /// From its `laws`, whose values start at this `offset`.
    fn new(laws: &[Vec<Atom>], offset: f64, dropped: f64, is_claim: bool) -> Self {
        let mut values = sorted(laws.iter().flatten().map(|atom| atom.at).collect());
        values.dedup();
        let mut masses = vec![0.0; values.len() * laws.len()];
        for (state, law) in laws.iter().enumerate() {
            for atom in law {
                let row = values.partition_point(|&value| value < atom.at);
                masses[row * laws.len() + state] += atom.mass;
            }
        }
        values.iter_mut().for_each(|value| *value = (*value - offset).max(0.0));
        Self { values, masses, dropped, is_claim }
    }

    /// Writes E[exp(tX)] in each state, and the mean under that tilt.
    fn tilt(&self, t: f64, masses: &mut [f64], means: &mut [f64]) {
        masses.fill(0.0);
        let rows = self.values.iter().zip(self.masses.chunks(means.len()));
        let rows = rows.map(|(value, row)| ((t * value).exp(), value, row));
        for (weight, value, row) in rows.take_while(|own| own.0 > 0.0) {
            for ((mass, mean), own) in masses.iter_mut().zip(&mut *means).zip(row) {
                (*mass, *mean) = (*mass + weight * own, *mean + weight * value * own);
            }
        }
        let mean =
            |(mean, &mass): (&mut f64, &f64)| *mean = if mass > 0.0 { *mean / mass } else { 0.0 };
        means.iter_mut().zip(&*masses).for_each(mean);
    }
}

pub(super) struct Transform {
    pub(super) parts: Arc<Parts>,
    /// Where each part is measured from, which is below its origin if it can be.
    pub(super) offsets: Vec<f64>,
    listed: Vec<Listed>,
    /// Of the states. Independent parts have one.
    weights: Vec<f64>,
    /// The width of the finest cell, or 0 if there is none.
    finest: f64,
    /// The width of the laws' narrowest feature.
    narrowest: f64,
}

fn points(law: &Piecewise) -> Vec<Atom> {
    let on_cells = law.pieces().into_iter().flat_map(|piece| piece.points());
    let whole = law.mass();
    let all = law.atoms().iter().copied().chain(on_cells);
    all.map(|own| Atom { mass: own.mass / whole, ..own }).collect()
}

/// The states that count under some tilt, this `step` apart. None takes the transform below the likeliest
/// year with no loss.
fn states(
    parts: &Parts,
    latent: &Latent,
    bases: &[Base],
    [step, sparseness]: [f64; 2],
) -> Result<Vec<State>> {
    // Dependence only makes that year likelier than this.
    let depth =
        (DEPTH - parts.all().map(|part| parts.ln_least(part)).sum::<f64>()).min(Grade::DEEPEST);
    let states = latent.states(&Spacing {
        step,
        sparseness,
        floor: (-DEPTH).exp(),
        eased: f64::INFINITY,
        spared: f64::INFINITY,
        depths: [depth / DEPTH, 1.0],
        cuts: &cuts(parts, latent),
    })?;
    POINTS.check(2 * states.len() * bases.len())?;
    let ln_none = |state: &State| {
        let own = |(k, base): (usize, &Base)| base.least(&latent.link(state, k)).ln();
        state.weight.abs().ln() + bases.iter().enumerate().map(own).sum::<f64>()
    };
    let least = states.par_iter().map(ln_none).reduce(|| f64::NEG_INFINITY, f64::max) - DEPTH;
    Ok(states.into_iter().filter(|state| state.weight.abs().ln() > least).collect())
}

impl Transform {
    /// At one of the [`GRADES`].
    pub(super) fn new(parts: &Arc<Parts>, latent: Option<&Latent>, grade: usize) -> Result<Self> {
        let ((index, depth, step), all) = (GRADES[grade], parts.all().collect::<Vec<_>>());
        let extent = Extent::of(all.iter().map(|part| (parts.loss(part), part.multiple)));
        let (is_outline, of_tables, mut grade) =
            (grade == 0, index.max(1) + 1, extent.grade(index));
        grade = grade.down_to(depth.max(-grade.floor.ln()).min(Grade::DEEPEST));
        (grade.is_sharp, grade.finest) = (true, extent.grade(of_tables).finest);
        let is_counted = |part: &Part| latent.is_none() && parts.least(part) >= 0.0;
        let to_list = |part: &Part| {
            let loss = parts.loss(part);
            loss.parts().1.filter(|_| is_counted(part)).unwrap_or(loss)
        };
        let law = |part: &&Part| placement(part, 1.0, of_tables, &grade).piecewise(to_list(part));
        let laws: Vec<Piecewise> = all.par_iter().map(law).collect::<Result<_>>()?;
        let offsets: Vec<f64> = all.iter().map(|part| parts.least(part).min(0.0)).collect();
        let listed = |k: usize, laws: &[Vec<Atom>]| {
            let loss = to_list(all[k]);
            let floor = match loss.law().map(|law| law.values()) {
                _ if has_table(loss) => {
                    Extent::of([(loss, 1.0)].into_iter()).grade(of_tables).floor
                }
                Some(Values::Listed(_)) => 0.0,
                _ => grade.floor,
            };
            let is_claim = is_counted(all[k]) && parts.loss(all[k]).law().is_none();
            Listed::new(laws, offsets[k], floor * extent.terms, is_claim)
        };
        let (listed, weights) = if let Some(latent) = latent {
            let bases: Vec<_> = laws.par_iter().map(|law| Base::new(law, latent)).collect();
            let states = states(parts, latent, &bases, [step, if is_outline { 2.0 } else { 1.0 }])?;
            // The states' cells are halves of the same ones, and add about as many again.
            let each = if is_outline { 1 } else { 2 * ORDER };
            let size = |law: &Piecewise| law.atoms().len() + each * law.cells();
            let size = states.len() * laws.iter().map(size).sum::<usize>();
            limits::ensure_memory(POINTS.check(size)?)?;
            let member = |(k, base): (usize, &Base)| {
                let given = |state: &State| match latent.link(state, k) {
                    link if is_outline || base.top().is_some() => base.outline(&link),
                    link => points(&base.given(link, latent, &grade)),
                };
                listed(k, &states.par_iter().with_min_len(16).map(given).collect::<Vec<_>>())
            };
            let weights = states.iter().map(|state| state.weight).collect();
            (bases.par_iter().enumerate().map(member).collect(), weights)
        } else {
            limits::ensure_memory(2 * ORDER * laws.iter().map(Piecewise::cells).sum::<usize>())?;
            let own = |(k, law)| listed(k, &[points(law)]);
            (laws.par_iter().enumerate().map(own).collect(), vec![1.0])
        };
        let has_cells = laws.iter().any(|law| law.cells() > 0);
        let finest = if has_cells { grade.finest } else { 0.0 };
        Ok(Self {
            parts: parts.clone(),
            offsets,
            listed,
            weights,
            finest,
            narrowest: extent.narrowest,
        })
    }

    pub(super) fn has_cells(&self) -> bool {
        self.finest > 0.0
    }

    /// Whether a finer grade would be the same.
    pub(super) fn is_exact(&self) -> bool {
        self.weights.len() == 1 && self.listed.iter().all(|own| own.dropped == 0.0)
    }

    /// Whether a tilt leaves of each law only its behaviour at its least value.
    pub(super) fn is_past_features(&self, t: f64) -> bool {
        -t * self.narrowest > PAST
    }

    /// About ln of the most that what its laws have dropped can add to E[S⁻ᵏ], for totals from an `origin`.
    pub(super) fn ln_dropped(&self, origin: f64, power: f64) -> f64 {
        let dropped: f64 = self.listed.iter().map(|own| own.dropped).sum();
        dropped.ln() - power * origin.max(UNRESOLVED * self.narrowest).ln()
    }

    /// For the parts from the `first` on, as many as have rows in `means`: ln of the product of their
    /// transforms in each state, and the part of it that they may have dropped.
    fn product(&self, t: f64, first: usize, means: &mut [f64]) -> (Vec<f64>, f64) {
        let count = self.weights.len();
        let [mut logs, mut products, mut masses] = [0.0, 1.0, 0.0].map(|own| vec![own; count]);
        let mut dropped = 0.0;
        let parts = self.parts.all().skip(first).zip(&self.listed[first..]);
        for ((part, listed), means) in parts.zip(means.chunks_mut(count)) {
            listed.tilt(t, &mut masses, means);
            if listed.is_claim {
                let count = self.parts.loss(part).parts().0;
                let [log, claims, _] = count.cumulant(masses[0].max(f64::MIN_POSITIVE).ln());
                dropped += listed.dropped * claims / masses[0].max(f64::MIN_POSITIVE);
                (logs[0], means[0]) = (logs[0] + log, claims * means[0]);
                continue;
            } else if listed.dropped > 0.0 {
                dropped += listed.dropped / dot(&self.weights, &masses).abs();
            }
            for ((log, product), mass) in logs.iter_mut().zip(&mut products).zip(&masses) {
                *product *= mass.max(0.0);
                // A logarithm for each part would take most of the time.
                if *product < 1e-20 {
                    (*log, *product) = (*log + product.ln(), 1.0);
                }
            }
        }
        (logs.iter().zip(products).map(|(log, product)| log + product.ln()).collect(), dropped)
    }

    /// For a t that is not positive: ln E[exp(tS)] and each part's mean under that tilt, all from their
    /// offsets. The first is NaN where the listed laws end.
    pub(super) fn at(&self, t: f64) -> (f64, Vec<f64>) {
        let count = self.weights.len();
        let mut means = vec![0.0; count * self.listed.len()];
        let chunks = means.par_chunks_mut(CHUNK * count).enumerate();
        let chunks: Vec<_> = chunks.map(|(k, means)| self.product(t, k * CHUNK, means)).collect();
        // A gamma factor on all rates makes their sum that of a negative binomial.
        let common = Clusters { mean: 1.0, odds: self.parts.contagion };
        let given =
            |state: usize| common.cumulant([sum(chunks.iter().map(|own| own.0[state])), 1.0]);
        let given: Vec<[f64; 2]> = (0..count).map(given).collect();
        let ln_part = |(weight, own): (&f64, &[f64; 2])| weight.abs().ln() + own[0];
        let top = self.weights.iter().zip(&given).map(ln_part).fold(f64::NEG_INFINITY, f64::max);
        let part = |own: (&f64, _)| (ln_part(own) - top).exp().copysign(*own.0);
        let mut parts: Vec<f64> = self.weights.iter().zip(&given).map(part).collect();
        let whole = sum(parts.iter().copied());
        parts.iter_mut().zip(&given).for_each(|(part, own)| *part *= own[1] / whole);
        let means: Vec<f64> = means.chunks(count).map(|own| dot(own, &parts)).collect();
        // Only years with a loss count, and about this part of the tilted ones has one.
        let with_loss = if t < 0.0 { (-t * sum(means.iter().copied())).min(1.0) } else { 1.0 };
        let dropped: f64 = chunks.iter().map(|own| own.1).sum();
        let holds = dropped <= DROPPED * with_loss && -t * self.finest <= UNRESOLVED;
        (if holds { top + whole.ln() } else { f64::NAN }, means)
    }
}

//! The Laplace transform of the total: a product over the parts, and under a copula its average over the
//! states.
//!
//! Each law is listed, as its atoms and Gauss points. That is the law of one claim where a count can
//! compound it, and under a copula a member's own law in each state.

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_distributions::limits::{self, Limit};
use riskshare_distributions::placement::{Extent, Placement, is_one_density, is_tabulated};
use riskshare_distributions::{Anatomy, Clusters, Latent, Loss, Result, Spacing, State, Values};
use riskshare_numerics::kernels::dot;
use riskshare_numerics::piecewise::{Atom, Grade, ORDER, Piecewise};
use riskshare_numerics::sum;

use super::super::graded::{Base, cuts, placement};
use super::super::{Part, Parts};
use super::listed::{Listed, points};

const POINTS: Limit = Limit::new("points in the members' laws over all states", 100_000_000);

/// How closely the laws are listed.
pub(super) struct Fineness {
    /// The grades of the cells, and of a table, which has its own depth.
    grades: [usize; 2],
    /// The laws and the states end at e to minus this power, and the cells at 2 to minus this one.
    depth: f64,
    octaves: i32,
    /// Between a copula's states. One of 1.15 loses about 1e-8.
    step: f64,
}

/// The first is only an outline.
pub(super) const GRADES: [Fineness; 4] = [
    Fineness { grades: [0, 2], depth: 150.0, octaves: 48, step: 1.25 },
    Fineness { grades: [1, 2], depth: 150.0, octaves: 48, step: 1.15 },
    Fineness { grades: [2, 3], depth: 500.0, octaves: 200, step: 0.95 },
    Fineness { grades: [3, 4], depth: Grade::DEEPEST, octaves: 400, step: 0.8 },
];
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

/// Whether a part is fixed or is one density, and so has no quiet years of its own.
pub(in super::super) fn is_steady(parts: &Parts, part: &Part) -> bool {
    let (loss, [low, high]) = (parts.loss(part), parts.loss(part).support());
    low == high || loss.law().is_some_and(|law| is_one_density(&**law))
}

struct Factor {
    law: Listed,
    /// The mass that it may have dropped, and a value that none of that is below.
    dropped: f64,
    least: f64,
    /// Whether it is the law of one claim, which the part's count then compounds.
    is_claim: bool,
    is_steady: bool,
}

pub(super) struct Transform {
    pub(super) parts: Arc<Parts>,
    /// Where each part is measured from, which is below its origin if it can be.
    pub(super) offsets: Vec<f64>,
    factors: Vec<Factor>,
    /// Of the states. Independent parts have one.
    weights: Vec<f64>,
    /// The weight of those that were left out, unless it counts under no tilt.
    unstated: f64,
    /// The width of the finest cell, or 0 if there is none.
    finest: f64,
    /// The width of the laws' narrowest feature.
    narrowest: f64,
}

/// The states that count under some tilt, down to e to minus a `depth`. None takes the transform below the
/// likeliest year with no loss.
fn states(
    parts: &Parts,
    latent: &Latent,
    bases: &[Base],
    [step, sparseness, depth]: [f64; 3],
) -> Result<Vec<State>> {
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
        let Fineness { grades: [index, of_tables], depth, octaves, step } = GRADES[grade];
        let (all, is_outline, halvings) =
            (parts.all().collect::<Vec<_>>(), grade == 0, 4 + 3 * grade as i32);
        // Grades that had some cells in common would share those cells' error.
        let unit = (grade as f64 / GRADES.len() as f64).exp2();
        let extent = Extent::of(all.iter().map(|part| (parts.loss(part), part.multiple)));
        let mut grade = extent.grade(index);
        grade = grade.down_to(depth.max(-grade.floor.ln()).min(Grade::DEEPEST));
        let finest = (extent.narrowest.log2().floor() - f64::from(octaves)).exp2().max(1e-280);
        (grade.is_sharp, grade.finest) = (true, finest);
        let is_counted = |part: &Part| latent.is_none() && parts.least(part) >= 0.0;
        let to_list = |part: &Part| {
            let loss = parts.loss(part);
            loss.parts().1.filter(|_| is_counted(part)).unwrap_or(loss)
        };
        let is_claim = |part: &Part| is_counted(part) && parts.loss(part).law().is_none();
        // Cells shrink towards 0, so a claim is placed from its least.
        let start = |part: &Part| match to_list(part).law() {
            Some(law) if is_claim(part) && part.multiple > 0.0 => law.support()[0],
            _ => part.origin,
        };
        let law = |part: &&Part| {
            let placement = placement(part, unit, of_tables, &grade);
            Placement { origin: start(part), ..placement }.piecewise(to_list(part))
        };
        let laws: Vec<Piecewise> = all.par_iter().map(law).collect::<Result<_>>()?;
        let offsets: Vec<f64> = all.iter().map(|part| parts.least(part).min(0.0)).collect();
        let factor = |k: usize, given: &[Vec<Atom>]| {
            let loss = to_list(all[k]);
            let floor = match loss.law().map(|law| law.values()) {
                _ if has_table(loss) => {
                    Extent::of([(loss, 1.0)].into_iter()).grade(of_tables).floor
                }
                Some(Values::Listed(values)) if values.len() == laws[k].atoms().len() => 0.0,
                _ => grade.floor,
            };
            let least = (start(all[k]) - all[k].origin) * all[k].multiple;
            Factor {
                law: Listed::new(given, |at| (at * unit + least - offsets[k]).max(0.0)),
                least,
                dropped: floor * extent.terms,
                is_claim: is_claim(all[k]),
                is_steady: is_steady(parts, all[k]),
            }
        };
        let mut unstated = 0.0;
        let (factors, weights) = if let Some(latent) = latent {
            let bases: Vec<_> = laws.par_iter().map(|law| Base::new(law, latent)).collect();
            // Dependence only makes the year with no loss likelier than this.
            let needed = DEPTH - parts.all().map(|part| parts.ln_least(part)).sum::<f64>();
            unstated = if needed > depth { (-depth).exp() } else { 0.0 };
            let sparseness = if is_outline { 2.0 } else { 1.0 };
            let states = states(parts, latent, &bases, [step, sparseness, needed.min(depth)])?;
            // The states' cells are halves of the same ones, and add about as many again.
            let each = if is_outline { 1 } else { 2 * ORDER };
            let size = |law: &Piecewise| law.atoms().len() + each * law.cells();
            let size = states.len() * laws.iter().map(size).sum::<usize>();
            limits::ensure_memory(POINTS.check(size)?)?;
            let member = |(k, base): (usize, &Base)| {
                let given = |state: &State| match latent.link(state, k) {
                    link if is_outline || base.top().is_some() => base.outline(&link),
                    link => points(&base.given(link, latent, &grade), halvings),
                };
                factor(k, &states.par_iter().with_min_len(16).map(given).collect::<Vec<_>>())
            };
            let weights = states.iter().map(|state| state.weight).collect();
            (bases.par_iter().enumerate().map(member).collect(), weights)
        } else {
            limits::ensure_memory(2 * ORDER * laws.iter().map(Piecewise::cells).sum::<usize>())?;
            let own = |(k, law)| factor(k, &[points(law, halvings)]);
            (laws.par_iter().enumerate().map(own).collect(), vec![1.0])
        };
        let has_cells = laws.iter().any(|law| law.cells() > 0);
        let finest = if has_cells { grade.finest } else { 0.0 };
        Ok(Self {
            parts: parts.clone(),
            offsets,
            factors,
            weights,
            unstated,
            finest,
            narrowest: extent.narrowest,
        })
    }

    pub(super) fn has_cells(&self) -> bool {
        self.finest > 0.0
    }

    /// Whether a finer grade would be the same.
    pub(super) fn is_exact(&self) -> bool {
        self.weights.len() == 1 && self.factors.iter().all(|own| own.dropped == 0.0)
    }

    /// Whether a tilt leaves of each law only its behaviour at its least value.
    pub(super) fn is_past_features(&self, t: f64) -> bool {
        -t * self.narrowest > PAST
    }

    /// The sum of those `means` that are of steady parts.
    pub(super) fn of_steady(&self, means: &[f64]) -> f64 {
        self.factors.iter().zip(means).filter(|own| own.0.is_steady).map(|own| own.1).sum()
    }

    /// About ln of the most that what its laws have dropped can add to E[S⁻ᵏ], for totals from an `origin`.
    pub(super) fn ln_dropped(&self, origin: f64, power: f64) -> f64 {
        let dropped: f64 = self.factors.iter().map(|own| own.dropped).sum();
        let least = origin.max(self.parts.least_positive(0.0)).max(UNRESOLVED * self.narrowest);
        (dropped + self.unstated).ln() - power * least.ln()
    }

    /// For the parts from the `first` on, as many as have rows in `means`: ln of the product of their
    /// transforms in each state, and the part of it that they may have dropped.
    fn product(&self, t: f64, first: usize, means: &mut [f64]) -> (Vec<f64>, f64) {
        let count = self.weights.len();
        let [mut logs, mut products, mut masses] = [0.0, 1.0, 0.0].map(|own| vec![own; count]);
        let mut dropped = 0.0;
        let parts = self.parts.all().skip(first).zip(&self.factors[first..]);
        for ((part, factor), means) in parts.zip(means.chunks_mut(count)) {
            factor.law.tilt(t, &mut masses, means);
            if factor.is_claim {
                let count = self.parts.loss(part).parts().0;
                let [log, claims, _] = count.cumulant(masses[0].max(f64::MIN_POSITIVE).ln());
                let lost = factor.dropped * (t * factor.least).exp();
                dropped += lost * claims / masses[0].max(f64::MIN_POSITIVE);
                (logs[0], means[0]) = (logs[0] + log, claims * means[0]);
                continue;
            } else if factor.dropped > 0.0 {
                dropped += factor.dropped / dot(&self.weights, &masses).abs();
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
        let mut means = vec![0.0; count * self.factors.len()];
        let chunks = means.par_chunks_mut(CHUNK * count).enumerate();
        let chunks: Vec<_> = chunks.map(|(k, means)| self.product(t, k * CHUNK, means)).collect();
        // A gamma factor on all rates makes their sum that of a negative binomial.
        let common = Clusters { mean: 1.0, odds: self.parts.contagion };
        let given = |state: usize| match chunks.iter().map(|own| own.0[state]).sum::<f64>() {
            f64::NEG_INFINITY => [f64::NEG_INFINITY, 1.0],
            log => common.cumulant([log, 1.0]),
        };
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
        let (dropped, ln_mgf) = (chunks.iter().map(|own| own.1).sum::<f64>(), top + whole.ln());
        let holds = dropped + (self.unstated.ln() - ln_mgf).exp() <= DROPPED * with_loss
            && -t * self.finest <= UNRESOLVED;
        (if holds { ln_mgf } else { f64::NAN }, means)
    }
}

//! A measure made of atoms and stretches, and what terms and mixtures do to one.

use std::sync::Arc;

use riskshare_numerics::piecewise::Piece;
use riskshare_numerics::piecewise::atoms::coincide;
use riskshare_numerics::{Probability, ln_add, sum};

use super::stretch::Stretch;
use super::table::Table;
use super::{Composed, OWN_GRADE};
use crate::limits::Limit;
use crate::placement::{Extent, Placement, marks};
use crate::{Anatomy, Error, Law, Loss, Payout, Result, Segment, Side, Terms, Values};

const COUNTS: Limit = Limit::new("likely values of a count", 4_000_000);
const NOTHING: f64 = f64::NEG_INFINITY;
/// A count under terms is listed out to tails of e to minus this power.
const COUNT_DEPTH: f64 = 2000.0;

#[derive(Clone, Debug)]
pub(crate) struct Composition {
    /// Ascending values, each with ln of its mass.
    pub(crate) atoms: Vec<(f64, f64)>,
    pub(crate) stretches: Vec<Stretch>,
    /// On each side: the end, that of the cumulant function's domain, and the tail index.
    pub(super) support: [f64; 2],
    pub(super) domain: [f64; 2],
    pub(super) indices: [f64; 2],
    /// Whether it stands for a law that goes on past its last atom or piece.
    pub(super) is_cut: bool,
}

impl Composition {
    /// That of a law, where a count is listed to tails of exp(−`depth`).
    pub(crate) fn of_law(law: &Arc<dyn Law>, grade: usize, depth: f64) -> Result<Self> {
        if let Some(composed) = law.downcast::<Composed>() {
            return composed.at_grade(grade).cloned();
        }
        let [low, high] = law.support();
        let (values, ranges): (Vec<f64>, Vec<[f64; 2]>) = match law.values() {
            Values::Continuous => (Vec::new(), vec![[low, high]]),
            Values::Listed(values) => (values.to_vec(), Vec::new()),
            Values::Whole => {
                let [first, last] =
                    [-depth, depth].map(|logit| law.quantile(Probability::from_logit(logit)));
                (
                    (0..=COUNTS.check((last - first) as usize)?)
                        .map(|k| first + k as f64)
                        .collect(),
                    Vec::new(),
                )
            }
            Values::Mixed { atoms } => {
                let ends = atoms.iter().map(|atom| atom.next_down()).chain([high]);
                let ranges = [low]
                    .into_iter()
                    .chain(atoms.iter().copied())
                    .zip(ends)
                    .map(|(from, to)| [from, to]);
                (atoms.to_vec(), ranges.filter(|range| range[0] < range[1]).collect())
            }
        };
        Ok(Self {
            atoms: values
                .into_iter()
                .map(|x| (x, law.ln_density(x)))
                .filter(|atom| atom.1 > NOTHING)
                .collect(),
            stretches: ranges.into_iter().map(|range| Stretch::new(law.clone(), range)).collect(),
            support: [low, high],
            domain: law.cumulant_domain(),
            indices: [if low.is_finite() && high.is_finite() {
                f64::INFINITY
            } else {
                law.tail_index()
            }; 2],
            is_cut: law.values() == Values::Whole,
        }
        .bounded())
    }

    /// That of any loss. A compound one is convolved at this `grade`.
    pub(super) fn of(loss: &Loss, grade: usize) -> Result<Self> {
        if let Some(law) = loss.law() {
            return Self::of_law(law, grade, COUNT_DEPTH);
        }
        let unit = riskshare_numerics::common_step(&marks(loss, 0.0, 1.0)).unwrap_or(1.0);
        let mut fineness = Extent::of([(loss, unit.recip())].into_iter()).grade(grade);
        // A negative power may rest on the years of one claim, and asks for them at the last grades.
        let has_few_claims = loss.parts().0.cdf(0.0).value() > fineness.floor;
        fineness.is_sharp = grade > OWN_GRADE && has_few_claims;
        let placement =
            Placement { origin: 0.0, scale: unit.recip(), index: grade, grade: &fineness };
        let measure = placement.piecewise(loss)?;
        let measure = measure.clone().scaled(measure.mass().recip());
        let atoms: Vec<(f64, f64)> =
            measure.atoms().iter().map(|atom| (atom.at * unit, atom.mass.ln())).collect();
        let (support, index) = (loss.support(), loss.tail_index());
        let pieces: Vec<Piece> = measure
            .pieces()
            .iter()
            .map(|piece| Piece { ends: piece.ends.map(|end| end * unit), ..*piece })
            .collect();
        let on_atoms = |order: i32| sum(atoms.iter().map(|atom| atom.0.powi(order) * atom.1.exp()));
        let whole = [
            (index < 1.5).then(|| loss.mean() - on_atoms(1)),
            (index < 3.0).then(|| loss.variance() + loss.mean().powi(2) - on_atoms(2)),
        ];
        let (table, mass) = Table::new(pieces, support, whole);
        let stretch = (mass > 0.0).then(|| {
            let mut stretch = Stretch::new(Arc::new(table), support);
            stretch.ln_weight = mass.ln();
            stretch
        });
        let (stretches, domain) = (stretch.into_iter().collect(), loss.cumulant_domain());
        Ok(Self { atoms, stretches, support, domain, indices: [index; 2], is_cut: true }.bounded())
    }

    /// With no tail on a side that has an end.
    fn bounded(mut self) -> Self {
        for side in Side::BOTH.into_iter().filter(|&side| self.support[side].is_finite()) {
            self.domain[side] = [f64::NEG_INFINITY, f64::INFINITY][side];
            self.indices[side] = f64::INFINITY;
        }
        self
    }

    pub(super) fn ln_mass(&self) -> f64 {
        let atoms = self.atoms.iter().map(|atom| atom.1);
        atoms.chain(self.stretches.iter().map(Stretch::ln_mass)).fold(NOTHING, ln_add)
    }

    fn weighted(mut self, ln_weight: f64) -> Self {
        self.atoms.iter_mut().for_each(|atom| atom.1 += ln_weight);
        self.stretches.iter_mut().for_each(|stretch| stretch.ln_weight += ln_weight);
        self
    }

    fn atom(at: f64, ln_mass: f64) -> Self {
        let (domain, indices) = ([f64::NEG_INFINITY, f64::INFINITY], [f64::INFINITY; 2]);
        Self {
            atoms: vec![(at, ln_mass)],
            stretches: Vec::new(),
            support: [at; 2],
            domain,
            indices,
            is_cut: false,
        }
    }

    /// That of (X + `shift`) × `scale`, for a positive scale.
    fn moved(self, shift: f64, scale: f64) -> Self {
        // An amount that only rounding keeps from the deductible is that deductible.
        let place = |x: f64| if coincide(-shift, x) { 0.0 } else { (x + shift) * scale };
        Self {
            atoms: self.atoms.into_iter().map(|(x, ln_mass)| (place(x), ln_mass)).collect(),
            stretches: self
                .stretches
                .into_iter()
                .map(|stretch| stretch.moved(shift, scale))
                .collect(),
            support: self.support.map(place),
            domain: self.domain.map(|end| end / scale),
            ..self
        }
    }

    /// The part above `low` and up to `high`.
    pub(super) fn within(&self, [low, high]: [f64; 2]) -> Self {
        let passes = |x: f64, bound: f64| x > bound && !coincide(x, bound);
        let inside = |atom: &(f64, f64)| passes(atom.0, low) && !passes(atom.0, high);
        let atoms: Vec<(f64, f64)> = self.atoms.iter().copied().filter(inside).collect();
        let stretches: Vec<Stretch> =
            self.stretches.iter().filter_map(|stretch| stretch.within([low, high])).collect();
        let ends = || {
            atoms.iter().map(|atom| atom.0).chain(stretches.iter().flat_map(|stretch| stretch.ends))
        };
        let support = [
            if low < self.support[0] || low == NOTHING {
                self.support[0]
            } else {
                ends().fold(f64::INFINITY, f64::min)
            },
            if high >= self.support[1] { self.support[1] } else { ends().fold(NOTHING, f64::max) },
        ];
        Self { atoms, stretches, support, ..*self }.bounded()
    }

    /// The sum of several measures.
    pub(super) fn joined(parts: impl IntoIterator<Item = (f64, Self)>) -> Self {
        let mut whole =
            Self { support: [f64::INFINITY, NOTHING], atoms: Vec::new(), ..Self::atom(0.0, 0.0) };
        for part in parts
            .into_iter()
            .map(|(ln_weight, part)| part.weighted(ln_weight))
            .filter(|part| part.ln_mass() > NOTHING)
        {
            whole.support =
                [whole.support[0].min(part.support[0]), whole.support[1].max(part.support[1])];
            whole.domain =
                [whole.domain[0].max(part.domain[0]), whole.domain[1].min(part.domain[1])];
            whole.indices = Side::BOTH.map(|side| whole.indices[side].min(part.indices[side]));
            whole.is_cut |= part.is_cut;
            whole.atoms.extend(part.atoms);
            whole.stretches.extend(part.stretches);
        }
        whole.atoms.sort_by(|a, b| a.0.total_cmp(&b.0));
        // Of two values that only rounding parts, the later may be a limit and so is kept.
        whole.atoms.dedup_by(|next, kept| {
            let same = coincide(kept.0, next.0);
            if same {
                *kept = (next.0, ln_add(kept.1, next.1));
            }
            same
        });
        whole
    }

    pub(super) fn paying(self, payout: &Payout) -> Self {
        let part = |segment: &Segment| {
            let (part, start) = (self.within(segment.ends), segment.ends[0].max(0.0));
            match segment.slope {
                0.0 => Self::atom(segment.value, part.ln_mass()),
                slope => part.moved(-start, slope).moved(segment.value, 1.0),
            }
        };
        let paid = Self::joined(payout.segments().iter().map(|segment| (0.0, part(segment))));
        // A limit beyond the table is still the greatest value.
        Self { support: [paid.support[0], payout.at(self.support[1]).max(paid.support[1])], ..paid }
            .bounded()
    }

    pub(super) fn under(self, terms: &Terms) -> Result<Self> {
        let mut law = self.moved(terms.shift.unwrap_or(0.0), 1.0);
        if terms.above.or(terms.below).is_some() {
            law =
                law.within([terms.above.unwrap_or(NOTHING), terms.below.unwrap_or(f64::INFINITY)]);
            let ln_mass = law.ln_mass();
            if !(ln_mass > NOTHING) {
                let name = if terms.above.is_some() { "above" } else { "below" };
                return Err(Error::invalid(
                    name,
                    "leaves a range in which the law has no probability",
                ));
            }
            law = law.weighted(-ln_mass);
        }
        if terms.deductible.or(terms.limit).is_some() {
            let (excess, limit) = (
                law.moved(-terms.deductible.unwrap_or(0.0), 1.0),
                terms.limit.unwrap_or(f64::INFINITY),
            );
            let [none, full] = [(0.0, [NOTHING, 0.0]), (limit, [limit, f64::INFINITY])]
                .map(|(at, range)| Self::atom(at, excess.within(range).ln_mass()));
            law = Self::joined([none, excess.within([0.0, limit]), full].map(|part| (0.0, part)));
            // A limit beyond the table is still the greatest value.
            law.support[1] = excess.support[1].clamp(0.0, limit);
            law = law.bounded();
        }
        Ok(match terms.share.unwrap_or(1.0) {
            0.0 => Self::atom(0.0, 0.0),
            share => law.moved(0.0, share),
        })
    }
}

//! Losses as piecewise measures, ready to be convolved.

use riskshare_numerics::Probability;
use riskshare_numerics::piecewise::{Atom, Density, Grade, Moments, Piece, Piecewise, RULE};

use crate::composed::{Composed, Composition, Stretch, Table};
use crate::laws::Poisson;
use crate::limits::CLAIM_COUNTS;
use crate::{Anatomy, Error, Law, Loss, Result, Side, Values};

/// Puts a loss X at (X − `origin`) × `scale`.
#[derive(Clone, Copy)]
pub struct Placement<'a> {
    /// What goes to 0. It is 0 for a compound loss.
    pub origin: f64,
    /// The factor, which is not 0.
    pub scale: f64,
    /// The number of the grade.
    pub index: usize,
    /// The grade.
    pub grade: &'a Grade,
}

/// Whether a law was made by terms or as a mixture.
pub fn is_composed(law: &dyn Law) -> bool {
    law.downcast::<Composed>().is_some()
}

/// Whether a law's own functions come from a table, and so are not exact.
pub fn is_tabulated(law: &dyn Law) -> bool {
    law.downcast::<Composed>().is_some_and(Composed::is_tabulated)
}

/// Whether a law is one density from its least value on, with no atom but perhaps at its greatest.
pub fn is_one_density(law: &dyn Law) -> bool {
    let stretches = law.downcast::<Composed>().map_or(1, |law| law.own().stretches.len());
    let has_no_atom = match law.values() {
        Values::Mixed { atoms } => atoms.iter().all(|&atom| atom == law.support()[1]),
        values => values == Values::Continuous,
    };
    stretches == 1 && has_no_atom && !is_tabulated(law)
}

/// The values at which a law has an atom, or its density may jump. For a count, that is 1.
pub fn breaks(law: &dyn Law) -> Vec<f64> {
    let mut breaks = match law.values() {
        Values::Listed(values) => return values.to_vec(),
        Values::Whole => return vec![1.0],
        Values::Mixed { atoms } => [atoms, &law.support()].concat(),
        Values::Continuous => law.support().to_vec(),
    };
    let stretches = law.downcast::<Composed>().into_iter().flat_map(|law| &law.own().stretches);
    breaks.extend(stretches.flat_map(|stretch| stretch.ends));
    breaks.retain(|value| value.is_finite());
    breaks
}

/// Where the innermost law's breaks go under a placement, each with the size of its rounding.
pub fn marks(loss: &Loss, origin: f64, scale: f64) -> Vec<(f64, f64)> {
    let mark = |x: f64| ((x - origin) * scale, (x.abs() + origin.abs()) * scale);
    breaks(loss.innermost()).into_iter().map(mark).collect()
}

/// The narrowest width at which a loss has a feature.
pub fn narrowest(loss: &Loss) -> f64 {
    let law = loss.innermost();
    let quantile = |p: f64| law.quantile(Probability::new(p));
    match (law.downcast::<Composed>(), law.values()) {
        (_, Values::Whole) => 1.0,
        (_, Values::Listed(values)) => {
            let gaps = values
                .windows(2)
                .map(|pair| pair[1] - pair[0])
                .chain(values.iter().map(|value| value.abs()));
            gaps.filter(|&gap| gap > 0.0).fold(f64::INFINITY, f64::min)
        }
        (Some(composed), _) => {
            composed.own().stretches.iter().map(Stretch::spread).fold(f64::INFINITY, f64::min)
        }
        _ => (quantile(0.7) - quantile(0.1)).max(1e-6 * (quantile(0.9999) - quantile(0.1))),
    }
}

/// How many claims a loss has on average, or 1 if that is more.
fn claims(loss: &Loss) -> f64 {
    let (frequency, claim) = loss.parts();
    claim.map_or(1.0, |claim| frequency.mean().max(1.0) * claims(claim))
}

/// What the grades for a sum of losses depend on.
#[derive(Clone, Copy)]
pub struct Extent {
    /// The width of the narrowest feature.
    pub narrowest: f64,
    /// How many claims there are on average.
    pub terms: f64,
    /// How many times deeper than a light tail the heaviest must be followed.
    depth: f64,
}

impl Extent {
    /// For losses that each have a scale.
    pub fn of<'a>(losses: impl Iterator<Item = (&'a Loss, f64)>) -> Self {
        let none = Self { narrowest: f64::INFINITY, terms: 0.0, depth: 1.0 };
        let extent = losses.fold(none, |extent, (loss, scale)| {
            let law = loss.innermost();
            let depth = match law.cumulant_domain().contains(&0.0) {
                true => 1.3 / (1.0 - law.tail_index().recip()).max(0.1),
                false => 1.0,
            };
            let narrowest = (narrowest(loss) * scale.abs()).min(extent.narrowest);
            Self { narrowest, terms: extent.terms + claims(loss), depth: extent.depth.max(depth) }
        });
        Self {
            narrowest: if extent.narrowest.is_finite() { extent.narrowest } else { 1.0 },
            ..extent
        }
    }

    /// For a dependent sum, where depth costs more and is aimed at fewer digits.
    #[must_use]
    pub fn shallower(self) -> Self {
        Self { depth: 0.82 * self.depth, ..self }
    }

    /// Grade `index`.
    pub fn grade(&self, index: usize) -> Grade {
        Grade::new(index, self.narrowest, self.terms).deepened(self.depth)
    }
}

/// The probabilities of some consecutive numbers of claims.
pub struct Counts {
    /// The first number.
    pub fewest: usize,
    /// The probabilities.
    pub masses: Vec<f64>,
}

impl Counts {
    /// The last number.
    pub fn most(&self) -> usize {
        self.fewest + self.masses.len() - 1
    }

    /// The law of the sum of so many claims.
    pub fn sum_of(&self, claim: &Piecewise, grade: &Grade) -> Piecewise {
        let sum = claim.polynomial(&self.masses, grade);
        if self.fewest > 0 {
            sum.times(&claim.power(self.fewest as u64, grade), grade)
        } else {
            sum
        }
    }
}

/// The values of a `count` that a grade follows.
pub fn likely_counts(count: &dyn Law, grade: &Grade) -> Result<Counts> {
    let [fewest, most] = [grade.floor.ln(), -grade.floor.ln()]
        .map(|logit| count.quantile(Probability::from_logit(logit)));
    let counts = 0..=CLAIM_COUNTS.check((most - fewest) as usize)?;
    let masses = counts.map(|n| count.ln_density(fewest + n as f64).exp()).collect();
    Ok(Counts { fewest: fewest as usize, masses })
}

/// The law of the sum of a `count` of claims.
pub fn compound(count: &dyn Law, claim: &Piecewise, grade: &Grade) -> Result<Piecewise> {
    if count.downcast::<Poisson>().is_some() {
        return Ok(claim.exponential(count.mean(), grade));
    }
    Ok(likely_counts(count, grade)?.sum_of(claim, grade))
}

impl Placement<'_> {
    /// Where a value goes. On a whole number, it stays exact in every sum.
    pub fn place(&self, x: f64) -> f64 {
        let at = (x - self.origin) * self.scale;
        let rounding = 2e-14 * (x.abs() + self.origin.abs()) * self.scale.abs();
        if (at - at.round()).abs() <= rounding { at.round() + 0.0 } else { at }
    }

    /// The law of a loss.
    pub fn piecewise(&self, loss: &Loss) -> Result<Piecewise> {
        let (law, claim) = loss.parts();
        let (floor, grade) = (self.grade.floor, self.grade);
        let (Some(own), None) = (loss.law(), claim) else {
            return compound(law, &self.piecewise(claim.unwrap_or(loss))?, grade);
        };
        let composition = Composition::of_law(own, self.index, -floor.ln())?;
        let atoms = composition
            .atoms
            .iter()
            .map(|&(x, ln_mass)| Atom { at: self.place(x), mass: ln_mass.exp() })
            .collect();
        let ends = composition.stretches.iter().flat_map(|stretch| stretch.reach(floor.ln() - 3.0));
        let reach = ends.fold(0f64, |most, end| most.max(self.place(end).abs())).min(1e280);
        let density =
            Placed(composition.stretches.iter().map(|stretch| Part::new(stretch, self)).collect());
        let placed = Piecewise::of_law(atoms, &density, reach, grade);
        if !((placed.mass() - 1.0).abs() < 1e-4) {
            return Err(Error::Inaccurate("a law is too narrow or too wide to convolve".into()));
        }
        Ok(placed)
    }
}

/// A stretch, whose own variable is `offset` + `slope` × the place.
struct Part<'a> {
    stretch: &'a Stretch,
    ends: [f64; 2],
    offset: f64,
    slope: f64,
}

impl<'a> Part<'a> {
    fn new(stretch: &'a Stretch, placement: &Placement) -> Self {
        let [a, b] = stretch.ends.map(|end| placement.place(end));
        let (offset, slope) = (
            (placement.origin - stretch.shift) / stretch.scale,
            (placement.scale * stretch.scale).recip(),
        );
        Self { stretch, ends: [a.min(b), a.max(b)], offset, slope }
    }

    /// The part of a cell that it covers, and the same in its own variable, ascending.
    fn overlap(&self, ends: [f64; 2]) -> Option<[[f64; 2]; 2]> {
        let (overlap, range) =
            ([ends[0].max(self.ends[0]), ends[1].min(self.ends[1])], self.stretch.range);
        let own = |side: Side| {
            let k = side.flipped_if(self.slope < 0.0);
            if overlap[k] == self.ends[k] {
                range[side]
            } else {
                (self.offset + self.slope * overlap[k]).clamp(range[0], range[1])
            }
        };
        (overlap[0] < overlap[1]).then(|| [overlap, [own(Side::Lower), own(Side::Upper)]])
    }

    /// The mass over a range of its own variable, and the tail that this is a difference of.
    fn mass(&self, range: [f64; 2]) -> [f64; 2] {
        let [from, to] = range.map(|y| self.stretch.law.cdf(y));
        [to.ln_minus(from), to.ln().min(from.complement().ln())]
            .map(|ln| (ln + self.stretch.ln_weight).exp())
    }

    fn piece(&self, [ends, range]: [[f64; 2]; 2]) -> (Piece, f64) {
        let Stretch { law, ln_weight, .. } = self.stretch;
        if let Some(table) = law.downcast::<Table>() {
            let mut moments = table.on(range).moments.map(|moment| moment * ln_weight.exp());
            moments.iter_mut().skip(1).step_by(2).for_each(|odd| *odd *= self.slope.signum());
            return (Piece { ends, moments }, 0.0);
        }
        let ln_unit = ln_weight + ((ends[1] - ends[0]) * self.slope.abs()).ln();
        let height = |(z, _): (f64, f64)| {
            (ln_unit + law.ln_density((self.offset + self.slope * z).clamp(range[0], range[1])))
                .exp()
        };
        let mut piece = Piece::through(ends, &RULE.on(ends[0], ends[1]).map(height));
        if !piece.mass().is_finite() {
            piece = Piece::empty(ends);
        }
        // The distribution function sees a spike that the points miss.
        let [mass, tail] = self.mass(range);
        let rounding = 4.0 * f64::EPSILON * piece.mass() * range[0].abs().max(range[1].abs())
            / (range[1] - range[0]);
        let doubt = (piece.mass() - mass).abs();
        if !(doubt > 1e-12 * tail + rounding.min(0.01 * tail)) {
            return (piece, 0.0);
        }
        (piece.with_mass(mass), doubt.min(mass))
    }
}

struct Placed<'a>(Vec<Part<'a>>);

impl Density for Placed<'_> {
    fn size(&self, ends: [f64; 2]) -> f64 {
        let masses = self.0.iter().filter_map(|part| Some(part.mass(part.overlap(ends)?[1])));
        masses.map(|[mass, tail]| mass + 1e-15 * tail).sum()
    }

    fn moments(&self, ends: [f64; 2]) -> (Moments, f64) {
        let (mut cell, mut doubts) = (Piece::empty(ends), 0.0);
        for (piece, doubt) in self.0.iter().filter_map(|part| Some(part.piece(part.overlap(ends)?)))
        {
            cell.add(1.0, &piece);
            doubts += doubt;
        }
        (cell.moments, doubts)
    }
}

/// A lower bound on a loss's positive values.
pub fn least_claim(loss: &Loss) -> f64 {
    match loss.parts() {
        (frequency, Some(claim)) if claim.support()[0] > 0.0 => {
            least_positive(frequency) * least_claim(claim)
        }
        (_, Some(claim)) => least_claim(claim),
        (law, None) => least_positive(law),
    }
}

/// The greatest lower bound of a law's positive values.
pub fn least_positive(law: &dyn Law) -> f64 {
    match law.values() {
        Values::Listed(values) => {
            values.iter().copied().find(|&x| x > 0.0).unwrap_or(f64::INFINITY)
        }
        Values::Whole => law.support()[0].max(1.0),
        Values::Mixed { .. } if law.support()[0] == 0.0 => {
            let next = breaks(law).into_iter().filter(|&x| x > 0.0).fold(f64::INFINITY, f64::min);
            if next.is_finite() && law.cdf(next.next_down()) <= law.cdf(0.0) { next } else { 0.0 }
        }
        _ => law.support()[0].max(0.0),
    }
}

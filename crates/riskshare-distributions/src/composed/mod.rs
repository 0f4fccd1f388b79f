//! Laws made from others: by policy terms, or as a mixture.

mod composition;
mod stretch;
mod table;

use std::sync::OnceLock;

use riskshare_inversion::Inverse;
use riskshare_numerics::piecewise::Grade;
use riskshare_numerics::{Probability, ln_add};

pub(crate) use self::composition::Composition;
pub(crate) use self::stretch::Stretch;
use self::stretch::pooled;
use self::table::MassAndMeans;
pub(crate) use self::table::Table;
use crate::law::closed::Closed;
use crate::limits::Limit;
use crate::{ClosedForms, Error, Law, Loss, Payout, Result, Side, Terms, Values, reaches};

const NESTING: Limit = Limit::new("terms and mixtures inside one another", 16);
/// The grade at which a compound law under terms gives its own mean and quantiles.
const OWN_GRADE: usize = 2;

#[derive(Debug)]
enum Recipe {
    Terms(Loss, Terms),
    Payout(Loss, Payout),
    Mixture(Vec<(f64, Loss)>),
}

impl Recipe {
    fn losses(&self) -> Vec<&Loss> {
        match self {
            Self::Terms(loss, _) | Self::Payout(loss, _) => vec![loss],
            Self::Mixture(parts) => parts.iter().map(|part| &part.1).collect(),
        }
    }

    fn compose(&self, grade: usize) -> Result<Composition> {
        match self {
            Self::Terms(loss, terms) => Composition::of(loss, grade)?.under(terms),
            Self::Payout(loss, payout) => Ok(Composition::of(loss, grade)?.paying(payout)),
            Self::Mixture(parts) => {
                let part =
                    |(weight, loss): &(f64, Loss)| Ok((weight.ln(), Composition::of(loss, grade)?));
                Ok(Composition::joined(parts.iter().map(part).collect::<Result<Vec<_>>>()?))
            }
        }
    }
}

#[derive(Debug)]
pub(crate) struct Composed {
    recipe: Recipe,
    depth: usize,
    own: Composition,
    /// At each grade, if a compound law had to be tabulated for it.
    graded: Option<Box<[OnceLock<Result<Composition>>; Grade::COUNT]>>,
    values: Vec<f64>,
    /// ln of the mass of the atoms before each, and from each on.
    ladders: [Vec<f64>; 2],
    /// The atoms and the ends of the stretches, each with P(X < x) and P(X ≤ x).
    marks: OnceLock<Vec<(f64, [Probability; 2])>>,
    mean: OnceLock<f64>,
    variance: OnceLock<f64>,
}

impl Composed {
    pub(crate) fn under(loss: Loss, terms: Terms) -> Result<Self> {
        Self::new(Recipe::Terms(loss, terms))
    }

    pub(crate) fn paying(loss: Loss, payout: Payout) -> Result<Self> {
        Self::new(Recipe::Payout(loss, payout))
    }

    pub(crate) fn mixture(parts: Vec<(f64, Loss)>) -> Result<Self> {
        Self::new(Recipe::Mixture(parts))
    }

    fn new(recipe: Recipe) -> Result<Self> {
        use crate::Anatomy;
        let losses = recipe.losses();
        let inner = || losses.iter().filter_map(|loss| loss.innermost().downcast::<Self>());
        let depth = NESTING.check(1 + inner().map(|law| law.depth).max().unwrap_or(0))?;
        let is_tabulated =
            losses.iter().any(|loss| loss.law().is_none()) || inner().any(Self::is_tabulated);
        let own = recipe.compose(OWN_GRADE)?;
        let mut ladders = [0, 1].map(|_| vec![f64::NEG_INFINITY; own.atoms.len() + 1]);
        for (k, back) in (0..own.atoms.len()).zip((0..own.atoms.len()).rev()) {
            ladders[0][k + 1] = ln_add(ladders[0][k], own.atoms[k].1);
            ladders[1][back] = ln_add(ladders[1][back + 1], own.atoms[back].1);
        }
        let (values, graded) =
            (own.atoms.iter().map(|atom| atom.0).collect(), is_tabulated.then(Box::default));
        let (marks, mean, variance) = Default::default();
        let law = Self { recipe, depth, own, graded, values, ladders, marks, mean, variance };
        if is_tabulated {
            let (mean, rougher) = (law.mean(), mean_of(law.at_grade(OWN_GRADE - 1)?, 0.0));
            if (mean - rougher).abs() > 1e-6 * mean.abs() {
                return Err(Error::Inaccurate(
                    "the terms lie too far out in the tail of the compound law".into(),
                ));
            }
        }
        Ok(law)
    }

    /// Whether its functions come from a table of a compound law, and so are not exact.
    pub(crate) fn is_tabulated(&self) -> bool {
        self.graded.is_some()
    }

    /// The loss that it was tabulated from, if its terms at most scale the smallest values of that.
    pub(crate) fn same_near_zero(&self) -> Option<&Loss> {
        let Recipe::Terms(loss, terms) = &self.recipe else { return None };
        let moves =
            [terms.shift, terms.above, terms.deductible].iter().flatten().any(|&x| x != 0.0);
        let is_positive = loss.support()[0] >= 0.0 && self.support()[1] > 0.0;
        (self.is_tabulated() && is_positive && !moves).then_some(loss)
    }

    pub(crate) fn own(&self) -> &Composition {
        &self.own
    }

    pub(crate) fn at_grade(&self, grade: usize) -> Result<&Composition> {
        match &self.graded {
            Some(graded) if grade != OWN_GRADE => graded[grade]
                .get_or_init(|| self.recipe.compose(grade))
                .as_ref()
                .map_err(Error::clone),
            _ => Ok(&self.own),
        }
    }

    /// The probability of the density below `x` and of the first `atoms`.
    fn level(&self, x: f64, atoms: usize) -> Probability {
        let splits = self.own.stretches.iter().map(|stretch| stretch.ln_split(x));
        let [below, above] = splits
            .fold(Side::BOTH.map(|side| self.ladders[side][atoms]), |sums, parts| {
                Side::BOTH.map(|side| ln_add(sums[side], parts[side]))
            });
        Probability::from_ln_parts(below, above)
    }

    fn marks(&self) -> &[(f64, [Probability; 2])] {
        self.marks.get_or_init(|| {
            let mut marks: Vec<f64> = self
                .own
                .stretches
                .iter()
                .flat_map(|stretch| stretch.ends)
                .chain(self.values.clone())
                .collect();
            marks.sort_by(f64::total_cmp);
            marks.dedup();
            let levels = |x: f64| {
                [self.level(x, self.values.partition_point(|&value| value < x)), self.cdf(x)]
            };
            marks.into_iter().map(|x| (x, levels(x))).collect()
        })
    }

    /// The mean of the quantiles beyond `level` on one side.
    fn beyond(&self, level: Probability, side: Side) -> f64 {
        let (edge, tail) = (self.quantile(level), [level, level.complement()][side]);
        if tail == Probability::ONE {
            return self.mean();
        }
        let part = self.own.within([[f64::NEG_INFINITY, edge], [edge, f64::INFINITY]][side]);
        if edge.is_infinite() || part.ln_mass() == f64::NEG_INFINITY {
            return edge;
        }
        edge + crate::loss::times(
            mean_of(&part, edge),
            (part.ln_mass() - tail.ln()).exp().max(f64::MIN_POSITIVE),
        )
    }
}

/// The means of atoms and stretches, as one.
fn over<const N: usize>(
    law: &Composition,
    atom: impl Fn(f64, f64) -> MassAndMeans<N>,
    stretch: impl Fn(&Stretch) -> MassAndMeans<N>,
) -> MassAndMeans<N> {
    let atoms = law.atoms.iter().map(|&(x, ln_mass)| atom(x, ln_mass));
    pooled(&atoms.chain(law.stretches.iter().map(stretch)).collect::<Vec<_>>())
}

fn mean_of(law: &Composition, centre: f64) -> f64 {
    over(
        law,
        |x, ln_mass| (ln_mass, [x - centre]),
        |stretch| (stretch.ln_mass(), [stretch.mean(centre)]),
    )
    .1[0]
}

impl Law for Composed {
    fn support(&self) -> [f64; 2] {
        self.own.support
    }

    fn mean(&self) -> f64 {
        *self.mean.get_or_init(|| mean_of(&self.own, 0.0))
    }

    fn variance(&self) -> f64 {
        *self.variance.get_or_init(|| {
            let mean = self.mean();
            if self.tail_index() <= 2.0 {
                return f64::INFINITY;
            }
            over(
                &self.own,
                |x, ln_mass| (ln_mass, [(x - mean).powi(2)]),
                |stretch| (stretch.ln_mass(), [stretch.square(mean)]),
            )
            .1[0]
        })
    }

    fn ln_density(&self, x: f64) -> f64 {
        match self.values.binary_search_by(|value| (value + 0.0).total_cmp(&(x + 0.0))) {
            Ok(k) => self.own.atoms[k].1,
            Err(_) => self
                .own
                .stretches
                .iter()
                .map(|stretch| stretch.ln_density(x))
                .fold(f64::NEG_INFINITY, ln_add),
        }
    }

    fn cdf(&self, x: f64) -> Probability {
        self.level(x, self.values.partition_point(|&value| value <= x))
    }

    fn values(&self) -> Values<'_> {
        match (self.values.is_empty(), self.own.stretches.is_empty()) {
            (true, _) => Values::Continuous,
            (_, true) => Values::Listed(&self.values),
            _ => Values::Mixed { atoms: &self.values },
        }
    }

    fn quantile(&self, level: Probability) -> f64 {
        if level.nearer_tail() == Probability::ZERO {
            return self.support()[usize::from(level.is_above_half())];
        }
        let marks = self.marks();
        let short = |mark: &(f64, [Probability; 2])| !reaches(mark.1[1], level);
        let k = marks.partition_point(short).min(marks.len() - 1);
        let ((low, [_, from]), (high, [to, _])) = (marks[k.saturating_sub(1)], marks[k]);
        let mut inside = self
            .own
            .stretches
            .iter()
            .filter(|stretch| stretch.ends[0] <= low && high <= stretch.ends[1]);
        match (inside.next().filter(|_| k > 0 && level < to), inside.next()) {
            (None, _) => high,
            (Some(only), None) => {
                only.between([low, high], [level.ln_minus(from), to.ln_minus(level)])
            }
            (Some(first), Some(_)) => {
                // From an end, in the logarithm of the distance, so that a small value keeps its digits.
                let (target, spread) = (level.logit(), first.spread());
                let place = |y: f64| {
                    if low.is_finite() {
                        (low + spread * y.exp()).min(high)
                    } else {
                        (spread * y.sinh()).min(high)
                    }
                };
                let inverse =
                    Inverse::rising().near(0.0, 1.0).within(2.0 * f64::EPSILON * target.abs());
                let crossing = inverse.cross(|y| self.cdf(place(y)).logit(), target);
                crossing.map_or(if target < 0.0 { low } else { high }, |crossing| {
                    place(crossing.nearest(target).x)
                })
            }
        }
    }

    fn tail_mean(&self, level: Probability) -> f64 {
        self.beyond(level, Side::Upper)
    }

    fn lower_tail_mean(&self, level: Probability) -> f64 {
        self.beyond(level, Side::Lower)
    }

    fn tail_index(&self) -> f64 {
        self.own.indices[0].min(self.own.indices[1])
    }

    fn cumulant_domain(&self) -> [f64; 2] {
        self.own.domain
    }

    fn cumulant(&self, t: f64) -> [f64; 3] {
        if t == 0.0 {
            return [0.0, self.mean(), self.variance()];
        }
        let (side, spread) = (Side::upper_if(t > 0.0), self.variance().sqrt());
        let end = self.support()[side];
        // Near where the tilted mass lies, so that its variance does not cancel.
        let centre = if end.is_finite() && !((t * spread).abs() < 1.0) {
            end
        } else {
            self.quantile(Probability::HALF)
        };
        let atom = |x: f64, ln_mass: f64| {
            (ln_mass + t * (x - centre), [1.0, x - centre, (x - centre).powi(2)])
        };
        let (log, [_, mean, square]) = over(&self.own, atom, |stretch| stretch.tilted(t, centre));
        let last = [self.own.atoms.first(), self.own.atoms.last()][side]
            .filter(|_| self.own.is_cut && end.is_infinite() && self.own.stretches.is_empty());
        if !log.is_finite() || last.is_some_and(|&(x, ln_mass)| atom(x, ln_mass).0 > log - 32.0) {
            return [f64::INFINITY, f64::INFINITY.copysign(t), f64::INFINITY];
        }
        [log + t * centre, centre + mean, (square - mean * mean).max(0.0)]
    }

    fn closed_forms(&self) -> Option<Box<dyn ClosedForms + '_>> {
        Some(Box::new(Closed(self)))
    }
}

impl ClosedForms for Closed<'_, Composed> {}

//! One member's loss: a law, or a random sum of claims.

pub(crate) mod terms;

use std::sync::Arc;

use rand::Rng;
use riskshare_formula::{Recorder, Scalar, Term};
use riskshare_inversion::Inverse;

use crate::catalogue::{Key, Named, Signature};
use crate::composed::Composed;
use crate::law::audit::audit;
use crate::laws::{Gamma, Poisson};
use crate::{Error, Flaw, Law, Result, Terms, Values, closed_forms, limits, require};

/// The losses that are made of others.
pub(crate) static NAMED: [Named; 3] = [
    Named {
        name: "compound",
        signatures: &[Signature {
            keys: &[Key::Law("frequency"), Key::Law("severity")],
            make: |given| Loss::compound(given.laws[0].clone(), given.laws[1].clone()),
        }],
    },
    Named {
        name: "tweedie",
        signatures: &[Signature {
            keys: &[Key::Number("mean"), Key::Number("power"), Key::Number("dispersion")],
            make: |given| Loss::tweedie(given.numbers[0], given.numbers[1], given.numbers[2]),
        }],
    },
    Named {
        name: "mixture",
        signatures: &[Signature {
            keys: &[Key::Numbers("weights"), Key::Laws("components")],
            make: |given| Loss::mixture(&given.lists[0], given.laws.clone()),
        }],
    },
];

/// The loss of one member or factor. Any [`Law`] converts into one.
#[derive(Clone, Debug)]
pub struct Loss {
    /// The loss's own law or, with a severity, the number of claims.
    law: Arc<dyn Law>,
    severity: Option<Arc<Loss>>,
    /// What is off in the laws that are the user's own, if anything is.
    flaws: Option<Arc<[Flaw]>>,
}

impl From<Arc<dyn Law>> for Loss {
    fn from(law: Arc<dyn Law>) -> Self {
        let flaws = if law.closed_forms().is_some() { Vec::new() } else { audit(&*law) };
        Self { law, severity: None, flaws: (!flaws.is_empty()).then(|| flaws.into()) }
    }
}

impl From<Box<dyn Law>> for Loss {
    fn from(law: Box<dyn Law>) -> Self {
        Arc::<dyn Law>::from(law).into()
    }
}

impl<L: Law> From<L> for Loss {
    fn from(law: L) -> Self {
        (Arc::new(law) as Arc<dyn Law>).into()
    }
}

/// What the engines read of a [`Loss`], and users do not.
pub trait Anatomy {
    /// The loss's own law or, if it has a severity, its frequency.
    fn parts(&self) -> (&dyn Law, Option<&Self>);

    /// The cumulant function and its first two derivatives as formulas, if it has them.
    fn cumulant_formula<'a>(&self, t: Term<'a>) -> Option<[Term<'a>; 3]>;

    /// Whether the cumulant function is a formula, and so needs no quadrature.
    fn has_closed_cumulant(&self) -> bool {
        self.cumulant_formula(Recorder::default().total()).is_some()
    }

    /// How many random numbers one draw takes, roughly.
    fn sampling_cost(&self) -> f64;

    /// The law of the loss itself or, if it is compound, of the innermost claims.
    fn innermost(&self) -> &dyn Law {
        let (law, severity) = self.parts();
        severity.map_or(law, Anatomy::innermost)
    }

    /// Whether it takes only isolated values.
    fn is_discrete(&self) -> bool {
        matches!(self.innermost().values(), Values::Listed(_) | Values::Whole)
    }

    /// What is off in its laws.
    fn flaws(&self) -> &[Flaw];

    /// Whether two losses have one law, as far as their functions show.
    fn is_same(&self, other: &Self) -> bool;
}

#[doc(hidden)]
impl Anatomy for Loss {
    fn parts(&self) -> (&dyn Law, Option<&Self>) {
        (&*self.law, self.severity.as_deref())
    }

    fn cumulant_formula<'a>(&self, t: Term<'a>) -> Option<[Term<'a>; 3]> {
        self.compose(t, &|law, t| closed_forms(law).cumulant_formula(t))
    }

    fn sampling_cost(&self) -> f64 {
        match &self.severity {
            Some(claim) if claim.gamma().is_none() => 1.0 + self.law.mean() * claim.sampling_cost(),
            _ => 1.0,
        }
    }

    fn flaws(&self) -> &[Flaw] {
        self.flaws.as_deref().unwrap_or_default()
    }

    fn is_same(&self, other: &Self) -> bool {
        let claims = match (&self.severity, &other.severity) {
            (Some(own), Some(other)) => own.is_same(other),
            (own, other) => own.is_none() && other.is_none(),
        };
        claims && same_law(&self.law, &other.law)
    }
}

/// Whether two laws are of one type, with the same moments and the same values across their bodies.
pub(crate) fn same_law(a: &Arc<dyn Law>, b: &Arc<dyn Law>) -> bool {
    let kind = |law: &dyn Law| (law as &dyn std::any::Any).type_id();
    let outline = |law: &dyn Law| (kind(law), law.mean(), law.variance(), law.support());
    let agree = |x: f64| a.cdf(x) == b.cdf(x);
    Arc::ptr_eq(a, b)
        || (outline(&**a) == outline(&**b)
            && a.values() == b.values()
            && match a.values() {
                Values::Listed(values) => values.iter().copied().all(agree),
                _ => [0.01, 0.5, 0.99]
                    .into_iter()
                    .all(|level| agree(a.quantile(riskshare_numerics::Probability::new(level)))),
            })
}

/// a × b, where 0 × ∞ is 0.
pub(crate) fn times(a: f64, b: f64) -> f64 {
    if a == 0.0 || b == 0.0 { 0.0 } else { a * b }
}

impl Loss {
    /// The sum of a random number of independent claims.
    ///
    /// # Errors
    ///
    /// If `frequency` is not a law on 0, 1, 2, …, or compound laws are nested too deeply.
    pub fn compound(frequency: impl Into<Self>, severity: impl Into<Self>) -> Result<Self> {
        let (frequency, severity) = (frequency.into(), severity.into());
        let counts = match frequency.law().map(|law| law.values()) {
            Some(Values::Whole) => true,
            Some(Values::Listed(values)) => values.iter().all(|value| value.fract() == 0.0),
            _ => false,
        };
        if !counts || frequency.support()[0] < 0.0 {
            return Err(Error::invalid(
                "frequency",
                "must count claims: poisson, negative-binomial, binomial, or discrete on 0, 1, 2, ...",
            ));
        }
        let nested = std::iter::successors(Some(&severity), |loss| loss.severity.as_deref());
        limits::NESTING.check(nested.count())?;
        let flaws = [frequency.flaws(), severity.flaws()].concat();
        let flaws = (!flaws.is_empty()).then(|| flaws.into());
        Ok(Self { law: frequency.law, severity: Some(Arc::new(severity)), flaws })
    }

    /// Tweedie's law, with variance `dispersion` × `mean`^`power`: a Poisson number of gamma claims.
    ///
    /// # Errors
    ///
    /// Unless `power` is between 1 and 2, and the others are positive.
    pub fn tweedie(mean: f64, power: f64, dispersion: f64) -> Result<Self> {
        require::positive("mean", mean)?;
        require::that("power", power, 1.0 < power && power < 2.0, "above 1 and below 2")?;
        require::positive("dispersion", dispersion)?;
        let claims = mean.powf(2.0 - power) / (dispersion * (2.0 - power));
        let shape = (2.0 - power) / (power - 1.0);
        Self::compound(Poisson::new(claims)?, Gamma::new(shape, mean / (claims * shape))?)
    }

    /// One of `components`, each with the probability that is its weight.
    ///
    /// # Errors
    ///
    /// Unless there is one weight for each component, and they add up to 1 within 10⁻⁶.
    pub fn mixture(
        weights: &[f64],
        components: impl IntoIterator<Item = impl Into<Self>>,
    ) -> Result<Self> {
        let components: Vec<Self> = components.into_iter().map(Into::into).collect();
        require::length("weights", weights.len(), components.len())?;
        let (scaled, whole) =
            (require::proportions("weights", weights)?, weights.iter().sum::<f64>());
        require::that("the sum of weights", whole, (whole - 1.0).abs() <= 1e-6, "1")?;
        let flaws: Vec<Flaw> = components.iter().flat_map(Self::flaws).cloned().collect();
        let flaws = (!flaws.is_empty()).then(|| flaws.into());
        Ok(Self {
            flaws,
            ..Composed::mixture(scaled.into_iter().zip(components).collect())?.into()
        })
    }

    /// What is paid of this loss under policy terms.
    ///
    /// # Errors
    ///
    /// If a term is outside its range, or `above` and `below` leave no probability.
    pub fn with_terms(self, terms: Terms) -> Result<Self> {
        match (&self.severity, terms.checked()?.proportion()) {
            (_, Some(1.0)) => Ok(self),
            // A share of the year is that share of each claim.
            (Some(claim), Some(_)) => Ok(self.with_severity((**claim).clone().with_terms(terms)?)),
            _ => Ok(self.composed(Composed::under(self.clone(), terms)?)),
        }
    }

    /// The same count of other claims.
    pub(crate) fn with_severity(&self, claim: Self) -> Self {
        Self { severity: Some(Arc::new(claim)), ..self.clone() }
    }

    /// A `law` that is made from this loss, and so has its flaws.
    pub(crate) fn composed(&self, law: Composed) -> Self {
        Self { flaws: self.flaws.clone(), ..law.into() }
    }

    /// The law, unless the loss is compound.
    pub fn law(&self) -> Option<&Arc<dyn Law>> {
        self.severity.is_none().then_some(&self.law)
    }

    /// The least and greatest values, perhaps infinite.
    pub fn support(&self) -> [f64; 2] {
        let [fewest, most] = self.law.support();
        let Some(severity) = &self.severity else { return [fewest, most] };
        let [low, high] = severity.support();
        [times(fewest, low).min(times(most, low)), times(fewest, high).max(times(most, high))]
    }

    /// The mean, perhaps infinite.
    pub fn mean(&self) -> f64 {
        times(self.law.mean(), self.severity.as_ref().map_or(1.0, |severity| severity.mean()))
    }

    /// The variance, perhaps infinite.
    pub fn variance(&self) -> f64 {
        let Some(claim) = &self.severity else { return self.law.variance() };
        times(self.law.mean(), claim.variance()) + times(self.law.variance(), claim.mean().powi(2))
    }

    /// The order from which absolute moments are infinite.
    pub fn tail_index(&self) -> f64 {
        let severity = self.severity.as_ref().map_or(f64::INFINITY, |claim| claim.tail_index());
        self.law.tail_index().min(severity)
    }

    /// The ends of the interval of t on which E[exp(tX)] is finite.
    pub fn cumulant_domain(&self) -> [f64; 2] {
        let Some(severity) = &self.severity else { return self.law.cumulant_domain() };
        let most = self.law.cumulant_domain()[1];
        severity.cumulant_domain().map(|end| {
            // Away from all claims their cumulant is never positive, so a search would not end soon.
            let is_away =
                most > 0.0 && times(severity.support()[usize::from(end > 0.0)], end) <= 0.0;
            if end == 0.0 || most.is_infinite() || is_away {
                return end;
            }
            let inverse =
                Inverse::rising().on(0.0, end.abs()).near(0.0, 1.0 / severity.mean().abs());
            let past = |t: f64| {
                riskshare_numerics::interrupt::check();
                f64::from(!(severity.cumulant(t.copysign(end))[0] < most))
            };
            // Integrals are slow next to the claims' own end, and `cumulant` guards that sliver itself.
            if end.is_finite() && past(0.9999 * end.abs()) == 0.0 {
                return end;
            }
            inverse.cross(past, 1.0).map_or(end, |crossing| crossing.right.x.copysign(end))
        })
    }

    /// ln E[exp(tX)] and its first two derivatives, which are infinite outside the domain.
    pub fn cumulant(&self, t: f64) -> [f64; 3] {
        let of_law = |law: &dyn Law, t: f64| {
            let [low, high] = law.cumulant_domain();
            let end = law.support()[usize::from(t > 0.0)];
            Some(if t == 0.0 {
                [0.0, law.mean(), law.variance()]
            } else if t.is_infinite() && end.is_finite() {
                [times(t, end), end, 0.0]
            } else if low < t && t < high {
                law.cumulant(t)
            } else {
                [f64::INFINITY, f64::INFINITY.copysign(t), f64::INFINITY]
            })
        };
        self.compose(t, &of_law).unwrap_or([f64::NAN; 3])
    }

    /// A compound law's cumulant function is the frequency's, taken at the severity's.
    fn compose<T: Scalar>(
        &self,
        t: T,
        of_law: &impl Fn(&dyn Law, T) -> Option<[T; 3]>,
    ) -> Option<[T; 3]> {
        let Some(severity) = &self.severity else { return of_law(&*self.law, t) };
        let [inner, mean, variance] = severity.compose(t, of_law)?;
        let [outer, count, spread] = of_law(&*self.law, inner.named("L"))?;
        let mean = mean.named("y");
        Some([outer, count * mean, count * variance + spread * mean.squared()])
    }

    /// One random draw.
    pub fn sample(&self, rng: &mut dyn Rng) -> f64 {
        let draw = self.law.sample(rng);
        self.sample_claims(draw, rng)
    }

    /// One draw, given that of its own law or its count.
    pub(crate) fn sample_claims(&self, draw: f64, rng: &mut dyn Rng) -> f64 {
        let Some(severity) = &self.severity else { return draw };
        match severity
            .gamma()
            .and_then(|claim| Gamma::new(draw * claim.shape(), claim.scale()).ok())
        {
            Some(all_claims) => all_claims.sample(rng),
            None => (0..draw as u64).fold(0.0, |sum, _| sum + severity.sample(rng)),
        }
    }

    fn gamma(&self) -> Option<&Gamma> {
        self.law()?.downcast()
    }
}

//! Part of a law's density, moved and scaled.

use std::sync::Arc;

use riskshare_numerics::quadrature::integrate;
use riskshare_numerics::{Probability, ln_add};

use super::table::{MassAndMeans, Table};
use crate::{Law, Side};

/// The density of `shift` + `scale` × Y between `ends`, times exp(`ln_weight`).
#[derive(Clone, Debug)]
pub(crate) struct Stretch {
    pub(crate) law: Arc<dyn Law>,
    pub(crate) ends: [f64; 2],
    /// The same in terms of Y, and the levels of Y there.
    pub(crate) range: [f64; 2],
    levels: [Probability; 2],
    pub(crate) ln_weight: f64,
    pub(crate) shift: f64,
    pub(crate) scale: f64,
}

/// Several parts as one.
pub(super) fn pooled<const N: usize>(parts: &[MassAndMeans<N>]) -> MassAndMeans<N> {
    let top = parts.iter().map(|part| part.0).fold(f64::NEG_INFINITY, f64::max);
    let held = || {
        parts
            .iter()
            .filter(|part| part.0 != f64::NEG_INFINITY)
            .map(|part| ((part.0 - top).exp(), part.1))
    };
    let whole = riskshare_numerics::sum(held().map(|part| part.0));
    let term =
        |weight: f64, value: f64| if value.is_finite() { weight / whole * value } else { value };
    let mean =
        |k: usize| riskshare_numerics::sum(held().map(|(weight, values)| term(weight, values[k])));
    (top + whole.ln(), std::array::from_fn(mean))
}

impl Stretch {
    /// All of the density of `law` over a `range` that holds no atom.
    pub(super) fn new(law: Arc<dyn Law>, range: [f64; 2]) -> Self {
        let levels = range.map(|end| law.cdf(end));
        Self { law, ends: range, range, levels, ln_weight: 0.0, shift: 0.0, scale: 1.0 }
    }

    fn base(&self, x: f64) -> f64 {
        ((x - self.shift) / self.scale).clamp(self.range[0], self.range[1])
    }

    fn outer(&self, y: f64) -> f64 {
        (self.shift + self.scale * y).clamp(self.ends[0], self.ends[1])
    }

    fn level(&self, x: f64) -> Probability {
        match x {
            _ if x <= self.ends[0] => self.levels[0],
            _ if x >= self.ends[1] => self.levels[1],
            _ => self.law.cdf(self.base(x)),
        }
    }

    pub(super) fn ln_mass(&self) -> f64 {
        self.ln_weight + self.levels[1].ln_minus(self.levels[0])
    }

    /// ln of the mass below `x`, and above it.
    pub(super) fn ln_split(&self, x: f64) -> [f64; 2] {
        let level = self.level(x);
        [level.ln_minus(self.levels[0]), self.levels[1].ln_minus(level)]
            .map(|ln| ln + self.ln_weight)
    }

    pub(super) fn ln_density(&self, x: f64) -> f64 {
        let inside = self.ends[0] <= x && x <= self.ends[1];
        if inside {
            self.ln_weight + self.law.ln_density(self.base(x)) - self.scale.ln()
        } else {
            f64::NEG_INFINITY
        }
    }

    /// The value with these masses between it and the two `marks` around it.
    pub(super) fn between(&self, marks: [f64; 2], ln_masses: [f64; 2]) -> f64 {
        let beyond = [self.level(marks[0]), self.level(marks[1]).complement()];
        let [below, above] =
            Side::BOTH.map(|side| ln_add(beyond[side].ln(), ln_masses[side] - self.ln_weight));
        self.outer(self.law.quantile(Probability::from_ln_parts(below, above)))
    }

    pub(super) fn moved(self, shift: f64, scale: f64) -> Self {
        let place = |x: f64| (x + shift) * scale;
        Self {
            ends: self.ends.map(place),
            shift: place(self.shift),
            scale: self.scale * scale,
            ..self
        }
    }

    /// The part between two values, if it has any mass.
    pub(super) fn within(&self, [low, high]: [f64; 2]) -> Option<Self> {
        let ends = [self.ends[0].max(low), self.ends[1].min(high)];
        let range = [0, 1]
            .map(|k| if ends[k] == self.ends[k] { self.range[k] } else { self.base(ends[k]) });
        let part = Self { ends, range, levels: ends.map(|end| self.level(end)), ..self.clone() };
        (ends[0] < ends[1] && part.ln_mass() > f64::NEG_INFINITY).then_some(part)
    }

    fn is_whole(&self) -> [bool; 2] {
        [self.levels[0] == Probability::ZERO, self.levels[1] == Probability::ONE]
    }

    /// The mass under weights, and means under it, where `f` gives ln of the weight and the values.
    fn weigh<const N: usize>(&self, f: impl Fn(f64) -> MassAndMeans<N>) -> MassAndMeans<N> {
        let (ln_mass, means) = match self.law.downcast::<Table>() {
            Some(table) => table.weigh(self.range, |y| f(self.outer(y))),
            None => {
                let [low, high] = self.levels.map(Probability::logit);
                let integrand = |logit: f64| {
                    let level = Probability::from_logit(logit);
                    let (ln_weight, values) = f(self.outer(self.law.quantile(level)));
                    let is_finite = values.iter().all(|value| value.is_finite());
                    (
                        if is_finite {
                            level.ln() + level.complement().ln() + ln_weight
                        } else {
                            f64::NEG_INFINITY
                        },
                        values,
                    )
                };
                let integral = integrate(integrand, &[low, 0f64.clamp(low, high), high], 1e-13);
                let ln_mass = if integral.error < 1e-8 { integral.ln() } else { f64::NAN };
                (ln_mass, std::array::from_fn(|k| integral.mean(k)))
            }
        };
        (ln_mass + self.ln_weight, means)
    }

    /// Its mean, less `centre`.
    pub(super) fn mean(&self, centre: f64) -> f64 {
        let mean = match (self.is_whole(), self.range.map(f64::is_infinite)) {
            ([true, true], _) => self.law.mean(),
            (_, [_, true]) => self.law.tail_mean(self.levels[0]),
            (_, [true, _]) => self.law.lower_tail_mean(self.levels[1]),
            _ => return self.weigh(|x| (0.0, [1.0, x - centre])).1[1],
        };
        (self.shift - centre) + self.scale * mean
    }

    /// The mean square of its distance from `centre`, which must be finite.
    pub(super) fn square(&self, centre: f64) -> f64 {
        let whole = || {
            self.scale.powi(2) * self.law.variance()
                + (self.shift + self.scale * self.law.mean() - centre).powi(2)
        };
        let direct = |part: &Self| part.weigh(|x| (0.0, [1.0, (x - centre).powi(2)])).1[1];
        let low = self.law.support()[0];
        match self.is_whole() {
            [true, true] => whole(),
            // Too much of so heavy a tail lies beyond the floats, so the rest is taken from the whole.
            [false, true] if self.law.tail_index() < 3.0 && low.is_finite() => {
                let rest = Self::new(self.law.clone(), [low, self.range[0]])
                    .moved(self.shift / self.scale, self.scale);
                (whole() - self.levels[0].value() * direct(&rest))
                    / self.levels[0].complement().value()
            }
            _ => direct(self),
        }
    }

    /// ln ∫ exp(t (x − `centre`)), with the mean and the mean square of x − `centre` under that tilt.
    pub(super) fn tilted(&self, t: f64, centre: f64) -> MassAndMeans<3> {
        if self.is_whole() == [true; 2] && self.law.downcast::<Table>().is_none() {
            let [log, mean, variance] = self.law.cumulant(t * self.scale);
            let gap = self.shift - centre + self.scale * mean;
            let square = gap * gap + self.scale.powi(2) * variance;
            return (self.ln_weight + log + t * (self.shift - centre), [1.0, gap, square]);
        }
        self.weigh(|x| (t * (x - centre), [1.0, x - centre, (x - centre).powi(2)]))
    }

    /// The width of its body.
    pub(crate) fn spread(&self) -> f64 {
        let at =
            |p: f64| self.between(self.ends, [p, 1.0 - p].map(|part| self.ln_mass() + part.ln()));
        let low = at(0.1);
        (at(0.7) - low).max(1e-6 * (at(0.9999) - low))
    }

    /// The values beyond which each tail has the mass exp(`ln_mass`).
    pub(crate) fn reach(&self, ln_mass: f64) -> [f64; 2] {
        let at = |side: Side| {
            let mut ln_masses = [self.ln_mass(); 2];
            ln_masses[side] = ln_mass.min(self.ln_mass());
            self.between(self.ends, ln_masses)
        };
        Side::BOTH.map(|side| if self.ends[side].is_finite() { self.ends[side] } else { at(side) })
    }
}

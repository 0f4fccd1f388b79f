//! The part of one life in a total on a lattice, from the law of that total alone.
//!
//! A life that is at its likeliest value b but for the odds R has ν = R − R²/2 + … as the logarithm
//! of its generating function (De Pril). For a weight v, let M(u) = Σ v(s + u) P(S = s). Then
//! E[Y v(S)] = b M(0) + Σ u ν(u) M(u), so one correlation serves all lives.
//!
//! The series alternates, and in a far tail M grows as fast as it falls. So each part comes with its
//! error, and a life that has lost digits is convolved after all.

use std::collections::HashMap;

use rayon::prelude::*;
use riskshare_numerics::kernels::dot;
use riskshare_numerics::magnitude;
use riskshare_numerics::piecewise::atoms::{Atom, convolved, merged};

use super::series::Series;

/// A longer series would cost what convolving does.
const MOST_TERMS: usize = 1024;
/// The relative error of a correlation by direct sums.
const ROUNDING: f64 = 1e-13;

pub(super) struct Removal {
    /// Each shift u, with the factor of M(u).
    terms: Vec<Atom>,
    /// The sum of their sizes, and a bound on that of the terms beyond them.
    size: f64,
    beyond: f64,
}

impl Removal {
    /// For a `law` on whole numbers, to terms that are the fraction `cut` of the first if those are
    /// few enough. `None` if the series diverges.
    pub(super) fn new(law: &[Atom], cut: f64) -> Option<Self> {
        let law = merged(law.to_vec());
        let base = *law.iter().max_by(|a, b| a.mass.total_cmp(&b.mass))?;
        let odd = |own: &Atom| Atom { at: own.at - base.at, mass: own.mass / base.mass };
        let odds: Vec<Atom> = law.iter().map(odd).filter(|own| own.at != 0.0).collect();
        let whole = |atoms: &[Atom]| atoms.iter().map(|own| own.mass.abs()).sum::<f64>();
        let first = Some(whole(&odds)).filter(|&first| first < 1.0)?;
        let (mut terms, mut power, mut order) =
            (vec![Atom { at: 0.0, mass: base.at }], odds.clone(), 1f64);
        while whole(&power) > cut * first && terms.len() < MOST_TERMS {
            terms.extend(power.iter().map(|own| Atom { mass: own.at * own.mass / order, ..*own }));
            power = convolved(&power, &odds, |own| own.mass.is_normal());
            order = -order - order.signum();
        }
        let widest = odds.iter().fold(0f64, |most, own| most.max(own.at.abs()));
        Some(Self { size: whole(&terms), beyond: widest * whole(&power) / (1.0 - first), terms })
    }

    /// The shifts of the terms that are above a `fraction` of all.
    fn shifts(&self, fraction: f64) -> impl Iterator<Item = i64> {
        let counts = move |term: &&Atom| term.mass.abs() > fraction * self.size;
        self.terms.iter().filter(counts).map(|term| term.at as i64)
    }

    /// Its part and the error of that. M is `moved` within the `noise`, or else within the `bound` of 0.
    pub(super) fn moment(
        &self,
        moved: impl Fn(i64) -> Option<f64>,
        noise: f64,
        bound: f64,
    ) -> [f64; 2] {
        self.terms.iter().fold([0.0, self.beyond * bound], |[value, error], term| {
            let (own, doubt) = moved(term.at as i64)
                .map_or((0.0, bound), |own| (own, noise + ROUNDING * own.abs()));
            [value + term.mass * own, error + term.mass.abs() * doubt]
        })
    }
}

/// For each of the `lives` that loses less than a digit, Σ v(s) E[Y; S = s] on the scale of the
/// untilted `total`. The `weights` are v from the point `first` on.
pub(super) fn moments(
    lives: &[Option<Removal>],
    total: &Series,
    first: i64,
    weights: &[f64],
) -> Vec<Option<f64>> {
    let correlation = |weights: &[f64], shift: i64| {
        let lead = first - shift - total.start;
        let [own, other] = [-lead, lead].map(|k| k.max(0) as usize);
        dot(weights.get(own..).unwrap_or(&[]), total.values.get(other..).unwrap_or(&[]))
    };
    let sizes: Vec<f64> = weights.iter().map(|weight| weight.abs()).collect();
    let bound = sizes.iter().copied().fold(0.0, f64::max) * magnitude(&total.values);
    let fraction = 1e-2 * ROUNDING * correlation(&sizes, 0) / bound;
    let mut shifts: Vec<i64> =
        lives.iter().flatten().flat_map(|own| own.shifts(fraction)).collect();
    shifts.sort_unstable();
    shifts.dedup();
    let moved: HashMap<i64, f64> =
        shifts.into_par_iter().map(|shift| (shift, correlation(weights, shift))).collect();
    let moment = |life: &Option<Removal>| {
        let [value, error] = life.as_ref()?.moment(|shift| moved.get(&shift).copied(), 0.0, bound);
        (error <= 10.0 * ROUNDING * value.abs()).then_some(value)
    };
    lives.par_iter().with_min_len(64).map(moment).collect()
}

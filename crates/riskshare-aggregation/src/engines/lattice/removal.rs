//! The part of one life in a total on a lattice, from the law of that total alone.
//!
//! A life that is at its likeliest value b but for the odds R has ν = R − R²/2 + … as the logarithm
//! of its generating function (De Pril). For a weight w, let M(u) = Σ w(s + u) P(S = s). Then
//! E[Y w(S)] = b M(0) + Σ u ν(u) M(u), so one correlation serves all lives.
//!
//! The series alternates, and in a far tail M grows as fast as it falls. So each part comes with its
//! error, and a life that has lost digits is convolved after all.

use riskshare_numerics::piecewise::atoms::{Atom, convolved, merged};

/// A longer series would cost what convolving does.
const MOST_TERMS: usize = 1024;
/// The relative error of M, beside any that it states.
const ROUNDING: f64 = 1e-13;

struct Term {
    shift: i64,
    /// That of M there.
    factor: f64,
    /// A bound on the sizes of all the factors from this one on.
    onward: f64,
}

/// The series, and a bound on the factors beyond it.
pub(super) struct Removal(Vec<Term>, f64);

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
        let term = |at: f64, factor: f64| Term { shift: at as i64, factor, onward: 0.0 };
        let (mut terms, mut power, mut order) = (vec![term(0.0, base.at)], odds.clone(), 1f64);
        while whole(&power) > cut * first && terms.len() < MOST_TERMS {
            terms.extend(power.iter().map(|own| term(own.at, own.at * own.mass / order)));
            power = convolved(&power, &odds, |own| own.mass.is_normal());
            order = -order - order.signum();
        }
        let widest = odds.iter().fold(0f64, |most, own| most.max(own.at.abs()));
        let beyond = widest * whole(&power) / (1.0 - first);
        terms.iter_mut().rev().fold(beyond, |later, term| {
            term.onward = later + term.factor.abs();
            term.onward
        });
        Some(Self(terms, beyond))
    }

    /// Its part and the error of that. `shifted` gives M with its error, and no M is above the `bound`.
    pub(super) fn moment(&self, shifted: impl Fn(i64) -> [f64; 2], bound: f64) -> [f64; 2] {
        let [mut value, mut error] = [0.0; 2];
        for term in &self.0 {
            if term.onward * bound <= error {
                return [value, 2.0 * error];
            }
            let [own, doubt] =
                Some(shifted(term.shift)).filter(|own| own[1] < bound).unwrap_or([0.0, bound]);
            value += term.factor * own;
            error += term.factor.abs() * (doubt + ROUNDING * own.abs());
        }
        [value, error + self.1 * bound]
    }
}

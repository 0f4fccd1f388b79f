//! The law of a crowd whose total is smooth, by inverting its transform.
//!
//! Let M be the generating function of the total. For any tilt t, Poisson's summation formula gives
//! the density, but for its values a period T away:
//!
//! f(s) = exp(−ts) Σₖ M(t + iωₖ) exp(−iωₖs) / T, with ωₖ = 2πk/T.
//!
//! A few dozen terms give all the digits within some deviations of the tilted mean, which is where
//! t is the saddle point (Daniels, 1954). So a few such lines cover both tails to any depth.

use std::f64::consts::TAU;

use nalgebra::Complex;
use rayon::prelude::*;
use riskshare_numerics::kernels::{WAVES, Waves, add_waves, multiply_each};
use riskshare_numerics::piecewise::{Atom, Density, Grade, Moments, Piece, Piecewise, RULE};

use super::{CHUNK, Member};
use crate::engines::lattice::FEW_VALUES;

/// The totals a period away are less likely than e to minus this power.
const ALIASING: f64 = 34.0;
/// A term this small is lost in the rounding of the first.
const LAST_TERM: f64 = 1e-14;
/// Twelve moments on a cell follow a wave that turns through this many radians across it.
const RADIANS: f64 = 6.0;
/// With a value this many deviations from its likeliest, a member shows in the total.
const LARGEST: f64 = 6.0;

/// ln M at a tilt, and the mean and variance under it.
#[derive(Clone, Copy)]
struct Saddle {
    tilt: f64,
    ln_mass: f64,
    mean: f64,
    variance: f64,
}

impl Member {
    /// Its values from the likeliest, with their odds or rates under a tilt.
    pub(super) fn tilted(&self, tilt: f64) -> impl Iterator<Item = Atom> {
        self.odds.iter().map(move |own| Atom { mass: own.mass * (tilt * own.at).exp(), ..*own })
    }
}

impl Saddle {
    /// Its `ln_mass` is beside the probability that all `members` are at their likeliest.
    fn new(members: &[Member], tilt: f64) -> Self {
        let add = |a: [f64; 3], b: [f64; 3]| [a[0] + b[0], a[1] + b[1], a[2] + b[2]];
        let own = |member: &Member| {
            let powers = |own: Atom| [own.mass, own.mass * own.at, own.mass * own.at * own.at];
            let [odds, first, second] = member.tilted(tilt).map(powers).fold([0.0; 3], add);
            if member.is_poisson {
                return [odds, first, second];
            }
            let mean = first / (1.0 + odds);
            [odds.ln_1p(), mean, second / (1.0 + odds) - mean * mean]
        };
        let chunk = |members: &[Member]| {
            let parts: Vec<[f64; 3]> = members.iter().map(own).collect();
            [0, 1, 2].map(|k| riskshare_numerics::sum(parts.iter().map(|part| part[k])))
        };
        let chunks: Vec<[f64; 3]> = members.par_chunks(CHUNK).map(chunk).collect();
        let [ln_mass, mean, variance] = chunks.into_iter().fold([0.0; 3], add);
        Self { tilt, ln_mass, mean, variance }
    }

    /// ln of Chernoff's bound at a place.
    fn bound(&self, at: f64) -> f64 {
        self.ln_mass - self.tilt * at
    }

    /// The next towards one side, near enough that the totals between are likely under either.
    fn next(&self, members: &[Member], side: f64) -> Option<Self> {
        let steps = (0..12).map(|k| side * 6.0 / self.variance.sqrt() * 0.7f64.powi(k));
        let mut tried = steps.map(|step| (step, Self::new(members, self.tilt + step)));
        tried.find(|(step, next)| step * (next.mean - self.mean) < 48.0).map(|found| found.1)
    }

    /// M(t + iωₖ) / M(t) for the first `count` multiples of a frequency.
    ///
    /// With z = exp(iωx), a Poisson member's factor is exp Σ rate (z − 1), and another's 1 + Σ p (z − 1).
    fn transform(&self, members: &[Member], frequency: f64, count: usize) -> Vec<Complex<f64>> {
        let add = |group: &[&Member], sums: &mut [Waves]| {
            let mut layers = [[[0.0; WAVES]; 2]; FEW_VALUES];
            for (lane, member) in group.iter().enumerate() {
                let mut whole = 1.0;
                for ([masses, angles], atom) in layers.iter_mut().zip(member.tilted(self.tilt)) {
                    (masses[lane], angles[lane]) = (atom.mass, frequency * atom.at);
                    whole += if member.is_poisson { 0.0 } else { atom.mass };
                }
                layers[..member.odds.len()].iter_mut().for_each(|own| own[0][lane] /= whole);
            }
            let used = group.iter().map(|member| member.odds.len()).max().unwrap_or(0);
            layers[..used].iter().for_each(|&[masses, angles]| add_waves(sums, masses, angles));
        };
        let chunk = |members: &[Member]| {
            let (poisson, others): (Vec<&Member>, Vec<&Member>) =
                members.iter().partition(|member| member.is_poisson);
            let [mut product, mut sums] =
                [1.0, 0.0].map(|re| vec![[[re; WAVES], [0.0; WAVES]]; count]);
            for group in others.chunks(WAVES) {
                add(group, &mut sums);
                multiply_each(&mut product, &mut sums);
            }
            poisson.chunks(WAVES).for_each(|group| add(group, &mut sums));
            let lanes = |[re, im]: Waves| (0..WAVES).map(move |k| Complex::new(re[k], im[k]));
            let term = |(product, sums)| {
                lanes(product).product::<Complex<f64>>() * lanes(sums).sum::<Complex<f64>>().exp()
            };
            product.into_iter().zip(sums).map(term).collect()
        };
        let chunks: Vec<Vec<Complex<f64>>> = members.par_chunks(CHUNK).map(chunk).collect();
        (0..count).map(|k| chunks.iter().map(|chunk| chunk[k]).product()).collect()
    }
}

/// The density near one saddle point, as a Fourier series.
struct Line {
    saddle: Saddle,
    period: f64,
    terms: Vec<Complex<f64>>,
}

impl Line {
    /// Where the transform does not die, it is cut off smoothly at the frequency of the `blur`.
    fn new(members: &[Member], saddle: Saddle, largest: f64, blur: f64) -> Self {
        // By Bernstein's inequality.
        let (sd, slack) = (saddle.variance.sqrt(), largest * ALIASING / 3.0);
        let period = 4.0 * sd + slack + slack.hypot((2.0 * ALIASING).sqrt() * sd);
        let most = (RADIANS / blur * period / TAU).ceil().max(16.0) as usize;
        // The likeliest outcome is an atom, and no part of the density.
        let atom = (-saddle.ln_mass).exp();
        let mut count = (9.0 / sd * period / TAU) as usize;
        loop {
            count = count.min(most).next_multiple_of(8);
            let mut terms = saddle.transform(members, TAU / period, count);
            terms.iter_mut().for_each(|term| *term -= atom);
            if terms[count - 4..].iter().all(|term| term.norm() < LAST_TERM) {
                return Self { saddle, period, terms };
            } else if count >= most {
                let filter = |k: usize| (-ALIASING * (k as f64 / count as f64).powi(16)).exp();
                let terms = terms.iter().enumerate().map(|(k, term)| term * filter(k)).collect();
                return Self { saddle, period, terms };
            }
            count += count / 2;
        }
    }

    /// The density over Chernoff's bound.
    fn at(&self, at: f64) -> f64 {
        let turn = Complex::cis(-TAU * (at / self.period).fract());
        let sum = self.terms.iter().rev().fold(Complex::<f64>::ZERO, |sum, term| sum * turn + term);
        (2.0 * sum.re - self.terms[0].re) / self.period
    }
}

struct Lines {
    /// By ascending tilts.
    lines: Vec<Line>,
    /// The sum of the members' likeliest values, and ln of its probability.
    base: f64,
    ln_likeliest: f64,
    /// From that sum, the totals outside which there is no mass to speak of.
    ends: [f64; 2],
    /// The widest cell whose moments are taken from its points.
    widest: f64,
}

impl Lines {
    /// The line whose bound is least at a place, and that bound.
    fn best(&self, at: f64) -> (&Line, f64) {
        let bounds = self.lines.iter().map(|line| (line, line.saddle.bound(at)));
        let least = bounds.min_by(|a, b| a.1.total_cmp(&b.1));
        least.map_or((&self.lines[0], 0.0), |(line, ln)| (line, (ln + self.ln_likeliest).exp()))
    }
}

impl Density for Lines {
    fn size(&self, ends: [f64; 2]) -> f64 {
        let [low, high] = ends.map(|end| end - self.base);
        if high <= self.ends[0] || low >= self.ends[1] {
            return 0.0;
        }
        self.best(low).1.max(self.best(high).1).max({
            let holds =
                |line: &Line| line.saddle.tilt == 0.0 && (low..high).contains(&line.saddle.mean);
            f64::from(self.lines.iter().any(holds))
        })
    }

    fn is_costly(&self, ends: [f64; 2]) -> bool {
        ends[1] - ends[0] > self.widest
    }

    fn moments(&self, ends: [f64; 2]) -> (Moments, f64) {
        let inside = [ends[0].max(self.base + self.ends[0]), ends[1].min(self.base + self.ends[1])];
        let height = |(place, _): (f64, f64)| {
            let (line, bound) = self.best(place - self.base);
            bound * line.at(place - self.base) * (inside[1] - inside[0])
        };
        let part = Piece::through(inside, &RULE.on(inside[0], inside[1]).map(height));
        (part.on(ends).moments, 0.0)
    }
}

/// The law of the sum of `members`, which has no detail within `blur`, unless one of them is large.
pub(super) fn law(members: &[Member], base: f64, blur: f64, grade: &Grade) -> Option<Piecewise> {
    let centre = Saddle::new(members, 0.0);
    let values = || members.iter().flat_map(|member| &member.odds).map(|own| own.at);
    let largest = values().fold(0f64, |most, at| most.max(at.abs()));
    (largest < LARGEST * centre.variance.sqrt()).then_some(())?;
    let (mut saddles, mut ends) = (vec![centre], [0.0; 2]);
    for (side, sign) in [(0, -1.0), (1, 1.0)] {
        let reach = |member: &Member| {
            let most = member.odds.iter().fold(0f64, |most, own| most.max(sign * own.at));
            if member.is_poisson && most > 0.0 { f64::INFINITY } else { most }
        };
        let (end, mut last) = (members.iter().map(reach).sum::<f64>(), centre);
        // Each line serves for four deviations beyond its own mean.
        ends[side] = loop {
            let edge = sign * last.mean + 4.0 * last.variance.sqrt();
            let depth = last.bound(sign * edge) - centre.ln_mass - 4.0;
            if edge >= end || depth < grade.floor.ln() {
                break sign * end.min(edge + 2.0 * last.variance.sqrt());
            }
            last = last.next(members, sign).filter(|_| saddles.len() < 100)?;
            saddles.insert(side * saddles.len(), last);
        };
    }
    let lines = Lines {
        lines: saddles.par_iter().map(|&own| Line::new(members, own, largest, blur)).collect(),
        base,
        ln_likeliest: -centre.ln_mass,
        ends,
        widest: blur.max(2.0 * centre.variance.sqrt()),
    };
    // Where it is lost beside the density, it would only keep alive the atoms of the other members.
    let atom = Some(Atom { at: base, mass: lines.ln_likeliest.exp() });
    let atoms =
        Vec::from_iter(atom.filter(|atom| atom.mass > LAST_TERM.powi(2) * lines.best(0.0).1));
    let reach = (base + ends[0]).abs().max((base + ends[1]).abs());
    let law = Piecewise::of_law(atoms, &lines, reach, &grade.blurred(blur, 6000));
    // The blur moves some years of one small claim past the least total.
    let lost = 0.01 * grade.tolerance + 1e3 * grade.floor + 10.0 * lines.ln_likeliest.exp();
    ((law.mass() - 1.0).abs() < lost).then_some(law)
}

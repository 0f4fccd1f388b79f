//! A member of an elliptical pool, whatever its generator.
//!
//! The member and the total are linear in a spherical vector Z of two dimensions, so X > y and
//! aX > yS are two half-planes of Z. Along each direction they leave an interval of radii, and the
//! wedge's probability is the mean of P(|Z| in that interval) over the directions.
//!
//! The law of the radius follows from the density f of one coordinate, by inverting Abel's
//! transform: P(|Z| > r) = 2 ∫ f(√(r² + t²)) dt over t > 0.

use std::f64::consts::{FRAC_PI_2, LN_2, TAU};

use rayon::prelude::*;
use riskshare_distributions::{Law, Regression};
use riskshare_numerics::chebyshev::{Fit, nodes_on};
use riskshare_numerics::piecewise::Atom;
use riskshare_numerics::quadrature::integrate;

use super::fit::Portion;

/// ln of the least radius that is fitted. The probability within it is about its square.
const LN_LEAST: f64 = -14.0;
/// Radii are followed until ln of the probability beyond them is this, which no figure feels.
const LN_FLOOR: f64 = -50.0;

/// ln P(|Z| > r), fitted on each unit of ln r from [`LN_LEAST`] on.
pub(super) struct Radius(Vec<Fit>);

impl Radius {
    pub(super) fn new(standard: &dyn Law) -> Self {
        // With t = r sinh v.
        let ln_tail = |ln_radius: f64| {
            let term = |v: f64| match ln_radius.exp() * v.cosh() {
                f64::INFINITY => (f64::NEG_INFINITY, [1.0]),
                z => (standard.ln_density(z) + z.ln(), [1.0]),
            };
            LN_2 + integrate(term, &[0.0, (-ln_radius).max(0.25), f64::INFINITY], 1e-11).ln()
        };
        let mut fits = Vec::<Fit>::new();
        while fits.last().is_none_or(|last| last.at(1.0) > LN_FLOOR) && fits.len() < 200 {
            let from = LN_LEAST + fits.len() as f64;
            let values: Vec<f64> =
                nodes_on(from, from + 1.0).into_par_iter().map(ln_tail).collect();
            fits.push(Fit::through(&std::array::from_fn(|k| values[k])));
        }
        Self(fits)
    }

    fn tail(&self, radius: f64) -> f64 {
        let place = radius.ln() - LN_LEAST;
        match self.0.get(place as usize) {
            _ if !(place > 0.0) => 1.0,
            Some(fit) => fit.at(2.0 * place.fract() - 1.0).min(0.0).exp(),
            None => 0.0,
        }
    }
}

/// X = mean + scale Z₁, and S = slope X + the rest's mean + its scale Z₂. Neither scale is 0.
pub(super) struct Wedge<'a> {
    pub(super) radius: &'a Radius,
    pub(super) member: Regression,
}

impl Portion for Wedge<'_> {
    fn beyond(&self, retention: f64, y: f64) -> f64 {
        let Regression { own: [mean, scale], slope, rest, .. } = self.member;
        let (sign, net) = (y.signum(), retention - y * slope);
        // Each is (u, v, h) of u Z₁ + v Z₂ > h.
        let planes =
            [[scale, 0.0, y - mean], [net * scale, -y * rest[1], y * rest[0] - net * mean]]
                .map(|plane| plane.map(|term| sign * term));
        let along = |angle: f64| {
            let (sin, cos) = angle.sin_cos();
            let (mut near, mut far) = (0f64, f64::INFINITY);
            for [u, v, h] in planes {
                let speed = u * cos + v * sin;
                if speed >= 0.0 { near = near.max(h / speed) } else { far = far.min(h / speed) }
            }
            let mass =
                if near < far { self.radius.tail(near) - self.radius.tail(far) } else { 0.0 };
            (0.0, [mass])
        };
        // The interval's ends change their form along each edge and towards the corner.
        let [[u, _, h], [other_u, other_v, other_h]] = planes;
        let corner = ((other_h - other_u * h / u) / other_v).atan2(h / u);
        let edges = planes.iter().flat_map(|[u, v, _]| {
            [-1.0, 0.0, 1.0, 2.0].map(|turns| v.atan2(*u) + turns * FRAC_PI_2)
        });
        let angles = edges.chain([corner]).filter(|angle| angle.is_finite());
        let mut breaks: Vec<f64> =
            angles.map(|own| own.rem_euclid(TAU)).chain([0.0, TAU]).collect();
        breaks.sort_by(f64::total_cmp);
        integrate(along, &breaks, 1e-11).values[0] / TAU
    }

    fn outline(&self) -> Vec<Atom> {
        let [mean, scale] = self.member.own;
        let radius = |k: usize| (LN_LEAST + 0.25 * k as f64).exp();
        let ring = |k: usize| {
            let mass = 0.5 * (self.radius.tail(radius(k)) - self.radius.tail(radius(k + 1)));
            [-1.0, 1.0].map(|sign| Atom { at: mean + sign * scale * radius(k), mass })
        };
        (0..4 * self.radius.0.len()).flat_map(ring).filter(|own| own.mass > 0.0).collect()
    }
}

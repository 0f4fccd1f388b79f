//! Polynomial interpolation between unevenly spaced knots, with its error.
//!
//! Newton's form takes in one more knot on each side at a time. Where the shares are smooth its terms
//! fall geometrically. But a kink halfway between two knots hardly shows in them: with m knots the
//! error can be over 3m² times the last two terms. So 4m² times those is stated, and m is chosen to make
//! that least.

use std::ops::Range;

use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::largest_gap;

/// More knots gain little, and magnify the engine's noise.
const MOST: usize = 10;

/// The capitals at one parameter, which are the shares of their own sum.
pub(super) struct Knot {
    pub(super) parameter: f64,
    pub(super) total: f64,
    pub(super) shares: Vec<f64>,
    pub(super) error: f64,
}

/// The knots that serve the totals between two neighbours.
pub(super) struct Stencil {
    pub(super) knots: Range<usize>,
    /// The error of the polynomial, at its worst between those two.
    pub(super) truncation: f64,
    /// What the errors of the knots add.
    pub(super) noise: f64,
}

/// The weight of each of the `knots` in their polynomial at a `total`, by Lagrange's formula.
pub(super) fn weights(knots: &[Knot], total: f64) -> impl Iterator<Item = f64> {
    knots.iter().map(move |own| {
        let others = knots.iter().filter(|other| other.total != own.total);
        others.map(|other| (total - other.total) / (own.total - other.total)).product()
    })
}

/// Writes the `shares` that the polynomial through the `knots` gives a `total`.
pub(super) fn interpolate(knots: &[Knot], total: f64, shares: &mut [f64]) {
    shares.fill(0.0);
    let terms = weights(knots, total).zip(knots);
    terms.for_each(|(weight, knot)| add_multiple(shares, weight, &knot.shares));
}

impl Stencil {
    /// For the totals between knot `k` and the next.
    pub(super) fn new(all: &[Knot], k: usize) -> Self {
        let (middle, mut knots) = (all[k].total.midpoint(all[k + 1].total), k..k + 2);
        let value = |knots: &[Knot]| {
            let mut shares = vec![0.0; knots[0].shares.len()];
            interpolate(knots, middle, &mut shares);
            shares
        };
        // An error in a knot's total moves each share once more, by its slope.
        let rise = largest_gap(&all[k].shares, &all[k + 1].shares);
        let leverage = 1.0 + (rise / (all[k + 1].total - all[k].total)).max(1.0);
        let with = |knots: Range<usize>, truncation: f64| {
            let terms = weights(&all[knots.clone()], middle).zip(&all[knots.clone()]);
            let noise: f64 = terms.map(|(weight, knot)| weight.abs() * knot.error).sum();
            let noise = leverage * noise.max(all[k].error).max(all[k + 1].error);
            Self { knots, truncation, noise }
        };
        let (mut best, mut last, mut before) = (None::<Self>, value(&all[knots.clone()]), 0.0);
        while knots.len() < MOST.min(all.len()) {
            let is_left_next = k + 1 - knots.start <= knots.end - (k + 1) || knots.end == all.len();
            if knots.start > 0 && is_left_next {
                knots.start -= 1;
            } else {
                knots.end += 1;
            }
            let next = value(&all[knots.clone()]);
            let term = largest_gap(&next, &last);
            let terms = term.max(before);
            (last, before) = (next, term);
            let own = with(knots.clone(), 4.0 * knots.len().pow(2) as f64 * terms);
            if knots.len() > 3 && best.as_ref().is_none_or(|best| own.error() < best.error()) {
                best = Some(own);
            }
        }
        best.unwrap_or_else(|| with(k..k + 2, rise))
    }

    pub(super) fn error(&self) -> f64 {
        self.truncation + self.noise
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The largest error over its stated one, and the largest stated, between the inner knots.
    fn misses(share: impl Fn(f64) -> f64) -> [f64; 2] {
        let knot = |k: i32| {
            let total = (0.08 * f64::from(k)).exp();
            Knot { parameter: 0.0, total, shares: vec![share(total)], error: 1e-13 }
        };
        let (all, mut worst): (Vec<Knot>, _) = ((0..30).map(knot).collect(), [0f64; 2]);
        for k in 2..27 {
            let stencil = Stencil::new(&all, k);
            let knots = &all[stencil.knots.clone()];
            for part in (1..10).map(|j| f64::from(j) / 10.0) {
                let total = all[k].total + part * (all[k + 1].total - all[k].total);
                let found: f64 =
                    weights(knots, total).zip(knots).map(|(w, k)| w * k.shares[0]).sum();
                let miss = (found - share(total)).abs();
                worst = [worst[0].max(miss / stencil.error()), worst[1].max(stencil.error())];
            }
        }
        worst
    }

    #[test]
    fn a_smooth_share_keeps_the_five_digits_of_a_survey() {
        let [ratio, error] = misses(f64::sqrt);
        assert!(ratio < 1.0 && error < 1e-5, "{ratio} {error}");
    }

    #[test]
    fn the_error_covers_a_kink_wherever_it_lies() {
        for at in (0..300).map(|k| 2.0 + f64::from(k) / 100.0) {
            for power in [1, 2] {
                let [ratio, _] = misses(|total| total.sqrt() + (total - at).max(0.0).powi(power));
                assert!(ratio < 1.0, "{at} {power}: {ratio}");
            }
        }
    }
}

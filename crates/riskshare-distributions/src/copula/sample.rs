//! Ranks from random numbers, and from points of the unit cube.
//!
//! Archimedean copulas use Marshall and Olkin's frailties.

use std::f64::consts::PI;

use nalgebra::{DMatrix, DVector};
use rand::{Rng, RngExt};
use riskshare_numerics::special::{gamma_quantile, student_cdf};
use riskshare_numerics::{Probability, ln_add};

use super::{Dependence, Family, Scores};
use crate::joint::elliptical::student_mixing;
use crate::joint::matrix;
use crate::law::uniform;

/// ln of a positive stable variable of index 1/θ, by Kanter's representation.
fn ln_stable(theta: f64, angle: Probability, exponential: Probability) -> f64 {
    let ln_sin = |part: f64| (part * PI * angle.value()).sin().ln();
    let whole = (PI * angle.nearer_tail().value()).sin().ln();
    ln_sin(1.0 / theta) - theta * whole
        + (theta - 1.0) * (ln_sin(1.0 - 1.0 / theta) - exponential.log_log())
}

/// ln of a logarithmic variable, by Kemp's method.
fn ln_logarithmic(theta: f64, mixing: Probability, draw: Probability) -> f64 {
    let ln_ratio = Probability::from_ln(-theta.abs() * mixing.value()).complement().ln();
    (1.0 + draw.ln() / ln_ratio).floor().ln()
}

impl Scores {
    /// Turns independent normal numbers into the scores. `common` gives one more.
    fn by_loadings(loadings: &[f64], common: impl FnOnce() -> f64, row: &mut [f64]) {
        let common = common();
        row.iter_mut()
            .zip(loadings)
            .for_each(|(own, b)| *own = b * common + ((1.0 - b) * (1.0 + b)).sqrt() * *own);
    }

    /// The same with the `common` numbers of several sectors.
    fn by_sectors(loadings: &DMatrix<f64>, common: &[f64], row: &mut [f64]) {
        for (own, loadings) in row.iter_mut().zip(loadings.row_iter()) {
            let shared: f64 = loadings.iter().zip(common).map(|(b, z)| b * z).sum();
            *own = shared + (1.0 - loadings.norm_squared()).max(0.0).sqrt() * *own;
        }
    }

    fn sample(&self, rng: &mut dyn Rng, row: &mut [f64]) {
        let loadings = match (&self.root, &self.loadings) {
            (Some(root), _) => return matrix::sample_normal(root, rng, row),
            (None, loadings) => loadings.as_deref().unwrap_or_default(),
        };
        row.fill_with(|| rng.sample(rand_distr::StandardNormal));
        if let Some(sectors) = &self.sectors {
            let common = (0..sectors.ncols()).map(|_| rng.sample(rand_distr::StandardNormal));
            return Self::by_sectors(sectors, &common.collect::<Vec<f64>>(), row);
        }
        if loadings.iter().any(|&b| b != loadings[0] || b.abs() == 1.0) {
            return Self::by_loadings(loadings, || rng.sample(rand_distr::StandardNormal), row);
        }
        // Cholesky's factor of equal correlations, so that a seed gives what their matrix gives.
        let (mut shared, mut used) = (0.0, 0f64);
        for own in row {
            let diagonal = (1.0 - used).sqrt();
            let (below, draw) = ((self.first - used) / diagonal, *own);
            *own = shared + diagonal * draw;
            (shared, used) = (shared + below * draw, used + below * below);
        }
    }
}

impl Dependence {
    /// Member `i`'s rank, from what the members share and from its `score` or a uniform `draw`.
    fn rank(
        &self,
        i: usize,
        (first, frailty): (Probability, f64),
        score: f64,
        draw: impl FnOnce() -> Probability,
    ) -> Probability {
        let flipped =
            |rank: Probability, flip: bool| if flip && i == 1 { rank.complement() } else { rank };
        self.turned(match self.family {
            Family::Independent => draw(),
            Family::Clayton(theta) => {
                Probability::from_ln(-ln_add(0.0, draw().log_log() - frailty) / theta)
            }
            Family::Opposing(_) if i == 0 => first,
            Family::Opposing(a) => {
                let ln_gap = a * first.ln() + draw().powf(a / (1.0 - a)).complement().ln();
                Probability::from_ln(ln_gap).complement().powf(a.recip())
            }
            Family::Gumbel(theta) => {
                Probability::from_log_log((draw().log_log() - frailty) / theta)
            }
            Family::Frank(theta) => {
                let x = (draw().log_log() - frailty).exp();
                let lost = Probability::from_ln((-(-theta.abs()).exp_m1()).ln() - x).complement();
                let ln_lost = if x < 0.5 {
                    (-(-x).exp_m1() + (-theta.abs() - x).exp()).ln()
                } else {
                    lost.ln()
                };
                flipped(
                    Probability::new((-ln_lost / theta.abs()).min(1.0 - f64::EPSILON)),
                    theta < 0.0,
                )
            }
            Family::Elliptical(Scores { dof: None, .. }) => Probability::from_probit(score),
            Family::Elliptical(Scores { dof: Some(dof), .. }) => student_cdf(dof, frailty * score),
            Family::Comonotonic => first,
            Family::CounterMonotonic => flipped(first, true),
        })
    }

    /// Draws the ranks and sets each of `row` to `loss(member, rank)`.
    pub(crate) fn sample(
        &self,
        rng: &mut dyn Rng,
        row: &mut [f64],
        loss: impl Fn(usize, Probability) -> f64,
    ) {
        let first = uniform(rng);
        let frailty = match self.family {
            Family::Clayton(theta) => {
                let law = rand_distr::Gamma::new(1.0 + 1.0 / theta, 1.0);
                law.map_or(0.0, |law| rng.sample::<f64, _>(law).ln()) + theta * first.ln()
            }
            Family::Gumbel(theta) => ln_stable(theta, first, uniform(rng)),
            Family::Frank(theta) => ln_logarithmic(theta, first, uniform(rng)),
            Family::Elliptical(ref scores) => {
                scores.sample(rng, row);
                scores.dof.map_or(1.0, |dof| student_mixing(dof, rng))
            }
            _ => 0.0,
        };
        for (i, cell) in row.iter_mut().enumerate() {
            *cell = loss(i, self.rank(i, (first, frailty), *cell, || uniform(rng)));
        }
    }

    /// The copula as a map from the unit cube, for members whose losses have these `spreads`.
    pub fn cube(&self, spreads: &[f64]) -> Cube<'_> {
        let axes = match &self.family {
            Family::Elliptical(Scores { root: Some(root), .. }) => {
                Some(principal_axes(root, spreads))
            }
            _ => None,
        };
        Cube { copula: self, axes, members: spreads.len() }
    }
}

/// A root whose first column is the direction in which the total grows fastest, and whose others
/// are the principal axes of what is left, the longest first.
fn principal_axes(root: &DMatrix<f64>, spreads: &[f64]) -> DMatrix<f64> {
    let slope = root.tr_mul(&DVector::from_column_slice(spreads));
    let leading = if slope.norm() > 1e-6 * spreads.iter().sum::<f64>() {
        root * slope.normalize()
    } else {
        DVector::zeros(spreads.len())
    };
    let rest = (root * root.transpose() - &leading * leading.transpose()).symmetric_eigen();
    let mut order: Vec<usize> = (0..spreads.len()).collect();
    order.sort_by(|&a, &b| rest.eigenvalues[b].total_cmp(&rest.eigenvalues[a]));
    let axis = |k: usize| rest.eigenvectors.column(k) * rest.eigenvalues[k].max(0.0).sqrt();
    DMatrix::from_columns(
        &[leading].into_iter().chain(order.into_iter().map(axis)).collect::<Vec<_>>(),
    )
}

/// A map from the unit cube to ranks, whose first coordinates matter most.
pub struct Cube<'a> {
    copula: &'a Dependence,
    axes: Option<DMatrix<f64>>,
    members: usize,
}

impl Cube<'_> {
    /// How many coordinates the members share.
    fn shared(&self) -> usize {
        match &self.copula.family {
            Family::Independent => 0,
            Family::Elliptical(Scores { sectors: Some(sectors), .. }) => 1 + sectors.ncols(),
            Family::Gumbel(_)
            | Family::Frank(_)
            | Family::Elliptical(Scores { dof: Some(_), .. }) => 2,
            _ => 1,
        }
    }

    /// How many coordinates a point has.
    pub fn dimensions(&self) -> usize {
        self.shared() + self.members
    }

    /// Sets each of `row` to `loss(member, rank)`, and returns the weight of the point. The
    /// coordinates are stretched, so that more points fall in the tails.
    pub fn place(
        &self,
        point: &[Probability],
        row: &mut [f64],
        loss: impl Fn(usize, Probability) -> f64,
    ) -> f64 {
        let (own, mut weight) = (self.shared()..point.len(), 1.0);
        let mut stretched = |k: usize, centre: f64, width: f64| {
            let (plain, score) = (point[k].probit(), centre + width * point[k].probit());
            weight *= width * (0.5 * (plain - score) * (plain + score)).exp();
            score
        };
        // Each coordinate's stretch spreads the weights, so with many members each is slight.
        let stretch = match self.copula.family {
            Family::Comonotonic | Family::CounterMonotonic => 0.0,
            Family::Elliptical(Scores { dof: Some(_), .. }) => 0.2,
            _ => 0.6,
        };
        let width = 1.0 + (stretch / (self.members as f64).sqrt()).min(0.3);
        let own: Vec<f64> = own.map(|k| stretched(k, 0.0, width)).collect();
        let mut rank = |k: usize| Probability::from_probit(stretched(k, 0.0, 1.3));
        let shared = match self.copula.family {
            Family::Independent => (Probability::HALF, 0.0),
            Family::Clayton(theta) => {
                // The smallest frailties underflow, and follow a power law.
                let (shape, level) = (theta.recip(), rank(0));
                let small =
                    theta * (level.ln() + riskshare_numerics::special::ln_gamma(1.0 + shape));
                (level, if small < -40.0 { small } else { gamma_quantile(shape, level).ln() })
            }
            Family::Gumbel(theta) => (Probability::HALF, ln_stable(theta, rank(0), rank(1))),
            Family::Frank(theta) => (Probability::HALF, ln_logarithmic(theta, point[0], point[1])),
            Family::Elliptical(ref scores) => {
                let mixing = scores.dof.map_or(1.0, |dof| {
                    (0.5 * dof / gamma_quantile(0.5 * dof, rank(1)).max(1e-300)).sqrt()
                });
                let loadings = scores.loadings.as_deref().unwrap_or_default();
                let upward = match (&self.axes, &scores.sectors) {
                    (Some(_), _) => 1.0,
                    (_, Some(_)) => 0.0,
                    _ => loadings.iter().sum::<f64>().signum(),
                };
                let leading = stretched(0, upward, 1.7);
                match (&self.axes, &scores.sectors) {
                    (_, Some(sectors)) => {
                        let others = (2..=sectors.ncols()).map(|k| point[k].probit());
                        let common: Vec<f64> = [leading].into_iter().chain(others).collect();
                        row.copy_from_slice(&own);
                        Scores::by_sectors(sectors, &common, row);
                    }
                    (Some(axes), _) => {
                        let draws = [leading].into_iter().chain(own.iter().copied());
                        row.fill(0.0);
                        for (axis, draw) in axes.as_slice().chunks_exact(row.len()).zip(draws) {
                            row.iter_mut()
                                .zip(axis)
                                .for_each(|(score, entry)| *score += draw * entry);
                        }
                    }
                    (None, _) => {
                        row.copy_from_slice(&own);
                        Scores::by_loadings(loadings, || leading, row);
                    }
                }
                (Probability::HALF, mixing)
            }
            _ => (rank(0), 0.0),
        };
        for (i, cell) in row.iter_mut().enumerate() {
            *cell =
                loss(i, self.copula.rank(i, shared, *cell, || Probability::from_probit(own[i])));
        }
        weight
    }
}

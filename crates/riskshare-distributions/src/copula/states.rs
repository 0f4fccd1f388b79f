//! Rules that integrate over a copula's hidden state.
//!
//! The trapezoid rule converges geometrically once its step is below the distance over which the
//! members' joint law changes, which is one over the root of Fisher's information. So it is taken in
//! a smooth coordinate in which that distance is 1.

use std::f64::consts::PI;

use riskshare_inversion::Inverse;
use riskshare_numerics::quadrature::{GAUSS_8, integrate};
use riskshare_numerics::special::{LN_SQRT_TAU, ln_gamma, normal_cdf};
use riskshare_numerics::{Probability, sum};

use super::latent::{Kind, Latent, State};
use crate::limits::Limit;
use crate::{Error, Result};

const STATES: Limit = Limit::new("states of the copula to integrate over", 20_000);

/// How closely, and how far out, the states lie.
#[derive(Clone, Copy)]
pub struct Spacing<'a> {
    /// The step, in units of the distance over which the members' law changes.
    pub step: f64,
    /// How many times further apart than that the members let the states lie. Above 1 the density
    /// of the total ripples, which a mean hardly feels.
    pub sparseness: f64,
    /// States with less weight are left out.
    pub floor: f64,
    /// Towards small losses the step grows, from where the weight is e to minus this power.
    pub eased: f64,
    /// Towards large losses it does so from this power.
    pub spared: f64,
    /// How many times deeper than all that, in the logarithm of the weight, each tail of the total goes.
    pub depths: [f64; 2],
    /// For each member with a few values, the scores between them. Those tell less of the state.
    pub cuts: &'a [Option<Vec<f64>>],
}

impl Spacing<'_> {
    /// The depth on the side of a variable that lies `towards` large losses, or if that is 0 towards both.
    fn depth(&self, towards: f64) -> f64 {
        match towards {
            0.0 => self.depths[0].max(self.depths[1]),
            _ => self.depths[usize::from(towards > 0.0)],
        }
    }

    /// What a deep tail adds to the information on ln of a gamma variable. Given such a tail, it is again
    /// a gamma variable of this `shape`, however small.
    fn of_gamma(&self, shape: f64, towards: f64) -> f64 {
        if self.depth(towards) > 1.0 { shape / self.sparseness } else { 0.0 }
    }

    /// The least weight on that side.
    fn least(&self, towards: f64) -> f64 {
        self.floor.powf(self.depth(towards))
    }
}

/// The law of one hidden variable y.
#[derive(Clone, Copy)]
enum Hidden {
    Normal,
    /// The logarithm of a gamma variable of this shape.
    Gamma(f64),
    /// That of a positive stable variable of index 1/θ.
    Stable(f64),
    /// That of a logarithmic variable, as if it were continuous, by −ln of its ratio.
    Logarithmic(f64),
}

/// ln A at an angle, where a stable variable is (A / E)^(θ − 1) for an exponential E.
fn ln_kanter(theta: f64, angle: Probability) -> f64 {
    let (index, ln_sin) =
        (theta.recip(), |part: f64| (part * PI * angle.value().max(1e-150)).sin().ln());
    let whole = (PI * angle.nearer_tail().value()).sin().ln();
    let whole =
        if angle.nearer_tail().ln() < -30.0 { PI.ln() + angle.nearer_tail().ln() } else { whole };
    let whole = if angle.is_above_half() { whole } else { ln_sin(1.0) };
    (ln_sin(index) - theta * whole) / (theta - 1.0) + ln_sin(1.0 - index)
}

impl Hidden {
    /// A point in its body, and its narrowest scale.
    fn body(self) -> [f64; 2] {
        match self {
            Self::Normal | Self::Logarithmic(_) => [0.0, 1.0],
            Self::Gamma(shape) => [shape.ln(), shape.sqrt().recip().min(1.0)],
            Self::Stable(theta) => {
                [(theta - 1.0) * ln_kanter(theta, Probability::ZERO), theta - 1.0]
            }
        }
    }

    /// ln of its density, where the logarithmic law leaves out a factor.
    fn ln_density(self, y: f64) -> f64 {
        match self {
            Self::Normal => -0.5 * y * y - LN_SQRT_TAU,
            Self::Gamma(shape) => shape * y - y.exp() - ln_gamma(shape),
            Self::Logarithmic(decay) => -decay * y.exp(),
            Self::Stable(theta) => {
                let excess = |logit: f64| {
                    ln_kanter(theta, Probability::from_logit(logit)) - y / (theta - 1.0)
                };
                let integrand = |logit: f64| {
                    let (angle, excess) = (Probability::from_logit(logit), excess(logit));
                    (excess - excess.exp() + angle.ln() + angle.complement().ln(), [1.0])
                };
                let peak = Inverse::rising()
                    .on(-3.0, 1e5)
                    .near(0.0, 1.0)
                    .within(0.01)
                    .strict()
                    .cross(excess, 0.0)
                    .map_or(-3.0, |crossing| crossing.left.x);
                let least = 1.0 - theta.recip();
                let width = (least / (excess(peak + least) - excess(peak))).max(least).min(1.0);
                let breaks = [
                    f64::NEG_INFINITY,
                    peak - 40.0 * width,
                    peak - 5.0 * width,
                    peak,
                    peak + 5.0 * width,
                    f64::INFINITY,
                ];
                integrate(integrand, &breaks, 1e-12).ln() - (theta - 1.0).ln()
            }
        }
    }

    /// A coordinate in which the density changes over a distance of 1, with its derivative.
    fn coordinate(self, y: f64) -> [f64; 2] {
        let wall = |x: f64, scale: f64| {
            [2.0 * (0.5 * x).exp() * scale.signum(), (0.5 * x).exp() / scale.abs()]
        };
        let knee = |x: f64, scale: f64| {
            [2.4 * (0.5 * x).asinh(), 2.4 / (2.0 * scale * (0.5 * x).hypot(1.0))]
        };
        let slope = |rate: f64| [0.3 * rate * y, 0.3 * rate];
        let parts = match self {
            Self::Normal => return [y, 1.0],
            Self::Gamma(shape) => [wall(y, 1.0), knee(y, 1.0), slope(shape.min(1.0))],
            Self::Logarithmic(decay) => [wall(y + decay.ln(), 1.0), slope(1.0), [0.0; 2]],
            Self::Stable(theta) => {
                let [centre, scale] = self.body();
                [
                    wall((centre - y) / scale, -scale),
                    knee((y - centre) / scale, scale),
                    slope(theta.recip()),
                ]
            }
        };
        [0, 1].map(|k| parts.iter().map(|part| part[k]).sum())
    }

    /// Where the density has fallen to `floor` on one side.
    fn reach(self, side: f64, floor: f64) -> f64 {
        let [centre, scale] = self.body();
        let inverse = Inverse::rising().on(0.0, 1e6).near(scale, scale).within(0.5).strict();
        let depth = |gap: f64| {
            Some(-self.ln_density(centre + side * gap))
                .filter(|depth| !depth.is_nan())
                .unwrap_or(f64::INFINITY)
        };
        centre
            + side * inverse.cross(depth, 2.0 - floor.ln()).map_or(0.0, |crossing| crossing.right.x)
    }
}

/// A hidden variable's coordinate, stretched by a sum of normal steps for the members' sake.
struct Axis {
    hidden: Hidden,
    ends: [f64; 2],
    /// The places of the steps, and their heights.
    steps: Vec<(f64, f64)>,
    width: f64,
}

impl Axis {
    fn new(hidden: Hidden, ends: [f64; 2], information: impl Fn(f64) -> f64) -> Self {
        let width = ((ends[1] - ends[0]) / 120.0).max(0.6);
        let height = |place: f64| {
            let near =
                (-2..=2).map(|k| (place + 0.3 * width * f64::from(k)).clamp(ends[0], ends[1]));
            let extra = |y: f64| {
                hidden.coordinate(y)[1].hypot(information(y).sqrt()) - hidden.coordinate(y)[1]
            };
            0.8 * width * near.map(extra).fold(0.0, f64::max)
        };
        let places = (-6..)
            .map(|k| ends[0] + 0.8 * width * f64::from(k))
            .take_while(|&place| place < ends[1] + 5.0 * width);
        Self { hidden, ends, steps: places.map(|place| (place, height(place))).collect(), width }
    }

    fn coordinate(&self, y: f64) -> [f64; 2] {
        self.steps.iter().fold(self.hidden.coordinate(y), |[u, slope], &(place, height)| {
            match (y - place) / self.width {
                ..-9.0 => [u, slope],
                9.0.. => [u + height, slope],
                x => [
                    u + height * normal_cdf(x),
                    slope + height * (-0.5 * x * x - LN_SQRT_TAU).exp() / self.width,
                ],
            }
        })
    }

    /// The values at points of the coordinate, each with its weight there times the density.
    fn at(&self, points: impl Iterator<Item = (f64, f64)>) -> Result<Vec<(f64, f64)>> {
        let ([low, high], mut last) = (self.ends, self.ends[0]);
        let point = |(u, weight): (f64, f64)| {
            let inverse = Inverse::rising()
                .on(low - 1e-6, high + 1e-6)
                .near(last, self.coordinate(last)[1].recip());
            let crossing = inverse
                .cross(|y| self.coordinate(y)[0], u)
                .map_err(|_| Error::Inaccurate("the copula's states cannot be placed".into()))?;
            last = crossing.nearest(u).x;
            Ok((last, weight * self.hidden.ln_density(last).exp() / self.coordinate(last)[1]))
        };
        points.map(point).collect()
    }

    /// The ends of the coordinate, and how many steps lie between.
    fn span(&self, step: f64) -> Result<(f64, f64, usize)> {
        let [from, to] = self.ends.map(|end| self.coordinate(end)[0]);
        Ok((from, to, STATES.check(((to - from) / step).ceil() as usize)?))
    }

    fn trapezoid(&self, step: f64) -> Result<Vec<(f64, f64)>> {
        let (from, _, count) = self.span(step)?;
        self.at((0..count).map(|k| (from + step * k as f64, step)))
    }

    /// For an integrand that does not vanish at the lower end.
    fn gauss(&self, step: f64) -> Result<Vec<(f64, f64)>> {
        let (from, to, count) = self.span(3.0 * step)?;
        let edge = |k: usize| from + (to - from) * k as f64 / count as f64;
        self.at((0..count).flat_map(|k| GAUSS_8.on(edge(k), edge(k + 1))))
    }
}

impl Latent {
    /// Fisher's information on a hidden variable, where `state` gives the state at each value of it
    /// and `most` bounds a member's part.
    fn information(
        &self,
        spacing: &Spacing,
        y: f64,
        state: impl Fn(f64) -> State,
        most: impl Fn(usize) -> f64,
    ) -> f64 {
        const STEP: f64 = 1e-3;
        let own = |(member, cuts): (usize, &Option<Vec<f64>>)| {
            let Some(cuts) = cuts else { return most(member) };
            let links = [y - STEP, y + STEP].map(|y| self.link(&state(y), member));
            let (mut below, mut distance) = ([Probability::ZERO; 2], 0.0);
            for &cut in cuts.iter().chain(&[f64::INFINITY]) {
                let levels = links.map(|link| link.cdf(cut));
                let [a, b] = [0, 1].map(|k| (0.5 * levels[k].ln_minus(below[k])).exp());
                (below, distance) = (levels, distance + (a - b).powi(2));
            }
            (distance / (STEP * STEP)).min(most(member))
        };
        // An outcome that is unusual in a state changes faster than the usual ones.
        let unusual = (0..spacing.cuts.len())
            .filter(|&member| spacing.cuts[member].is_some())
            .map(&most)
            .fold(0.0, f64::max);
        // A few hundred members stand for all, and an odd stride meets both of two that alternate.
        let stride = (spacing.cuts.len() / 256) | 1;
        let sample = spacing.cuts.iter().enumerate().step_by(stride);
        (stride as f64 * sample.map(own).sum::<f64>() + 3.0 * unusual) / spacing.sparseness.powi(2)
    }

    /// The axis of the common variable, where Student's scores are multiplied by `scale`.
    fn common(&self, spacing: &Spacing, hidden: Hidden, ends: [f64; 2], scale: f64) -> Axis {
        let (most, least): (&dyn Fn(usize) -> f64, f64) = match &self.kind {
            Kind::Factor { loadings, .. } => {
                (&|member| loadings[member].powi(2) / (1.0 - loadings[member].powi(2)), 0.0)
            }
            Kind::Clayton(theta) => {
                (&|_| 1.0, 3.0 + spacing.of_gamma(theta.recip(), -self.upward()))
            }
            // Gumbel's law is analytic only in a strip.
            _ => (&|_| 1.0, 3.0),
        };
        Axis::new(hidden, ends, |y| {
            let information = least
                + self.information(spacing, y, |common| State { weight: 0.0, common, scale }, most);
            let towards = (y - hidden.body()[0]) * self.upward();
            let is_benign = towards < 0.0 && spacing.eased.is_finite();
            let eased = if is_benign { spacing.eased } else { spacing.spared };
            let excess = (-hidden.ln_density(y) / spacing.depth(towards) - eased).max(0.0);
            information / (1.0 + 0.25 * excess).powi(2)
        })
    }

    /// States whose weights add up to 1.
    pub fn states(&self, spacing: &Spacing) -> Result<Vec<State>> {
        let least = spacing.least(0.0);
        let along = |spacing: &Spacing, hidden: Hidden, weight: f64, scale: f64| {
            // The stable law converges slowly, and steps that are alike would share their error.
            let step = spacing.step
                * if let Hidden::Stable(_) = hidden { 0.75 * spacing.step } else { 1.0 };
            let floor = |side: f64| spacing.least(side * self.upward()).max(least / weight);
            let ends = [-1.0, 1.0].map(|side| hidden.reach(side, floor(side)));
            let points = self.common(spacing, hidden, ends, scale).trapezoid(step)?;
            let state = |(common, own): (f64, f64)| State { weight: weight * own, common, scale };
            Ok::<Vec<_>, Error>(points.into_iter().map(state).collect())
        };
        let mut states = match self.kind {
            Kind::Clayton(theta) => along(spacing, Hidden::Gamma(theta.recip()), 1.0, 1.0)?,
            Kind::Gumbel(theta) => along(spacing, Hidden::Stable(theta), 1.0, 1.0)?,
            Kind::Frank(theta) => self.logarithmic(theta, spacing)?,
            Kind::Factor { dof: None, .. } => along(spacing, Hidden::Normal, 1.0, 1.0)?,
            Kind::Factor { dof: Some(dof), ref loadings } => {
                let (hidden, scale) =
                    (Hidden::Gamma(0.5 * dof), |y: f64| (y.exp() / (0.5 * dof)).sqrt());
                let most = |member: usize| {
                    0.5 + 0.5 * loadings[member].powi(2) / (1.0 - loadings[member].powi(2))
                };
                let at = |y: f64, common: f64| {
                    self.information(
                        spacing,
                        y,
                        |y| State { weight: 0.0, common, scale: scale(y) },
                        most,
                    )
                };
                let ends = [hidden.reach(-1.0, least), hidden.reach(1.0, spacing.floor)];
                let least_information = 1.0 + spacing.of_gamma(0.5 * dof, 0.0);
                let axis =
                    Axis::new(hidden, ends, |y| least_information + at(y, -2.0).max(at(y, 2.0)));
                // Both far tails come of a small scale, with a common score of about √dof.
                let depths = spacing.depths.map(|depth| depth.min(1.0 - dof / spacing.floor.ln()));
                let (inner, mut states) = (Spacing { depths, ..*spacing }, Vec::new());
                for (y, weight) in
                    axis.trapezoid(spacing.step)?.into_iter().filter(|point| point.1 > least)
                {
                    states.extend(along(&inner, Hidden::Normal, weight, scale(y))?);
                    STATES.check(states.len())?;
                }
                states
            }
        };
        states.retain(|state| state.weight.abs() > least);
        let whole = sum(states.iter().map(|state| state.weight));
        if !((whole - 1.0).abs() < 1e-4) {
            return Err(Error::Inaccurate("the copula's states cannot be integrated over".into()));
        }
        states.iter_mut().for_each(|state| state.weight /= whole);
        Ok(states)
    }

    /// Frank's frailty is a count: the first values one by one, and the rest as an integral with
    /// Euler and Maclaurin's corrections.
    fn logarithmic(&self, theta: f64, spacing: &Spacing) -> Result<Vec<State>> {
        const DIFFERENCES: [f64; 3] = [
            1.0 / 24.0 + 3.0 * 17.0 / 5760.0 + 10.0 * 367.0 / 967_680.0,
            -17.0 / 5760.0 - 5.0 * 367.0 / 967_680.0,
            367.0 / 967_680.0,
        ];
        let decay = -Probability::from_ln(-theta).complement().ln();
        let (hidden, spacing) = (
            Hidden::Logarithmic(decay),
            &Spacing { eased: f64::INFINITY, spared: f64::INFINITY, ..*spacing },
        );
        let last = (2.0 - spacing.least(self.upward()).ln()) / decay;
        let first =
            (((spacing.cuts.len() as f64).sqrt() * 2.5 + 8.0) / spacing.step.powi(2)).ceil();
        let state = |common: f64, weight: f64| State { weight: weight / theta, common, scale: 1.0 };
        let count = |k: f64, part: f64| state(k.ln(), part * (-decay * k).exp() / k);
        if last < 3.0 * first {
            return Ok((1..=last as u32 + 1).map(|k| count(f64::from(k), 1.0)).collect());
        }
        let correction = |steps: f64| DIFFERENCES.get(steps as usize).copied().unwrap_or(0.0);
        let part = |k: f64| {
            if k < first { 1.0 - correction(first - 1.0 - k) } else { correction(k - first) }
        };
        let counts = (1..first as u32 + 3).map(f64::from).map(|k| count(k, part(k)));
        let rest = self
            .common(spacing, hidden, [(first - 0.5).ln(), last.ln()], 1.0)
            .gauss(spacing.step)?;
        Ok(counts.chain(rest.into_iter().map(|(common, weight)| state(common, weight))).collect())
    }
}

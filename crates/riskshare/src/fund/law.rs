//! The law of a year's total as atoms and thin even slabs, whose tails are quick to sum.

use riskshare_aggregation::{Evaluator, Profile, Wanted};
use riskshare_numerics::chebyshev::{Fit, POINTS, nodes_on};
use riskshare_numerics::{Probability, Sum};

use crate::{Engine, Result, Rule, Side};

/// The logits at which a continuous law is first cut. Each tail beyond them is one atom at its mean.
const CUTS: [f64; 15] =
    [-23.0, -16.0, -10.0, -6.0, -3.0, -1.0, 1.0, 3.0, 6.0, 9.0, 12.0, 15.0, 18.0, 20.5, 23.0];
/// The error in probability at which a panel is left alone, and the most panels that are cut again.
const TOLERANCE: f64 = 1e-10;
const SPLITS: usize = 400;

#[derive(Clone, Copy)]
pub(super) struct Slab {
    /// They are equal for an atom.
    pub(super) ends: [f64; 2],
    pub(super) mass: f64,
}

impl Slab {
    pub(super) fn middle(&self) -> f64 {
        self.ends[0].midpoint(self.ends[1])
    }
}

pub(super) struct Law {
    pub(super) slabs: Vec<Slab>,
    /// The mass and the first moment before each slab, and from each on.
    sums: [Vec<[f64; 2]>; 2],
    pub(super) is_discrete: bool,
    pub(super) engine: Engine,
    /// The size of usual totals and of their differences.
    pub(super) scale: f64,
    /// How far the totals may be misplaced on average.
    pub(super) misplacement: f64,
    /// How far a probability may be off beside that.
    pub(super) doubt: f64,
}

struct Panel {
    ends: [f64; 2],
    survival: Fit,
    depth: u32,
}

impl Panel {
    fn new(profile: &dyn Profile, ends: [f64; 2], depth: u32) -> Result<Self> {
        let mut values = [0.0; POINTS];
        for (value, total) in values.iter_mut().zip(nodes_on(ends[0], ends[1])) {
            *value = profile.cdf_or_end(total)?.complement().value();
        }
        Ok(Self { ends, survival: Fit::through(&values), depth })
    }

    fn width(&self) -> f64 {
        self.ends[1] - self.ends[0]
    }

    /// Cut in the middle or, by turns, at its median, which is where any large atom lies.
    fn halves(&self, profile: &dyn Profile) -> Result<[Self; 2]> {
        let median = Probability::new(
            self.survival.at(-1.0).midpoint(self.survival.at(1.0)).clamp(1e-12, 1.0 - 1e-12),
        )
        .complement();
        let is_inside = |at: &f64| (at - self.ends[0]).min(self.ends[1] - at) > 1e-6 * self.width();
        let cut = self
            .depth
            .is_multiple_of(2)
            .then(|| profile.quantile(median).ok())
            .flatten()
            .filter(is_inside);
        let cut = cut.unwrap_or(self.ends[0].midpoint(self.ends[1]));
        Ok([
            Self::new(profile, [self.ends[0], cut], self.depth + 1)?,
            Self::new(profile, [cut, self.ends[1]], self.depth + 1)?,
        ])
    }
}

impl Law {
    pub(super) fn new(pool: &Evaluator) -> Result<Self> {
        let profile = pool.spared_total()?;
        let at = |logit: f64| profile.quantile(Probability::from_logit(logit));
        let sizes =
            [at(2.0)? - at(-2.0)?, at(6.0)? - at(-6.0)?, at(12.0).unwrap_or(0.0).abs(), 1.0];
        let scale = sizes.into_iter().find(|size| size.is_normal()).unwrap_or(1.0);
        let (engine, steps) = (profile.engine(), profile.steps());
        let mut law = Self {
            slabs: Vec::new(),
            sums: Default::default(),
            is_discrete: steps.is_some(),
            engine,
            scale,
            misplacement: 0.0,
            doubt: 0.0,
        };
        match steps {
            Some(steps) => steps
                .totals()
                .iter()
                .enumerate()
                .for_each(|(k, &total)| law.push([total; 2], steps.mass(k))),
            None => {
                law.cut(&*profile)?;
                law.misplacement += [-2.0, 0.0, 2.0]
                    .into_iter()
                    .flat_map(at)
                    .map(|total| profile.quantile_error(total))
                    .fold(0.0, f64::max);
            }
        }
        let running = |slabs: &mut dyn Iterator<Item = &Slab>| {
            let mut sums = [Sum::default(); 2];
            let through = slabs.map(|slab| {
                sums[0] += slab.mass;
                sums[1] += slab.mass * slab.middle();
                sums.map(Sum::value)
            });
            [[0.0; 2]].into_iter().chain(through).collect::<Vec<_>>()
        };
        law.sums = [running(&mut law.slabs.iter()), running(&mut law.slabs.iter().rev())];
        law.sums[1].reverse();
        Ok(law)
    }

    fn push(&mut self, ends: [f64; 2], mass: f64) {
        match self.slabs.last_mut() {
            Some(last) if last.ends == ends => last.mass += mass,
            _ => self.slabs.extend((mass != 0.0).then_some(Slab { ends, mass })),
        }
    }

    fn cut(&mut self, profile: &dyn Profile) -> Result<()> {
        let near = |end: f64| Some(end).filter(|end| end.is_finite());
        let mut cuts: Vec<f64> = CUTS
            .into_iter()
            .flat_map(|logit| profile.quantile(Probability::from_logit(logit)))
            .filter_map(near)
            .collect();
        cuts.sort_by(f64::total_cmp);
        cuts.dedup_by(|next, kept| *next - *kept <= 1e-12 * self.scale);
        let mut panels: Vec<Panel> = cuts
            .windows(2)
            .map(|ends| Panel::new(profile, [ends[0], ends[1]], 0))
            .collect::<Result<_>>()?;
        let scale = self.scale;
        let need = |panel: &Panel| {
            panel.survival.error() * (panel.width() / scale).max((panel.width() / scale).sqrt())
        };
        for _ in 0..SPLITS {
            let worst =
                (0..panels.len()).max_by(|&a, &b| need(&panels[a]).total_cmp(&need(&panels[b])));
            let Some(k) = worst.filter(|&k| need(&panels[k]) > TOLERANCE) else { break };
            let halves = panels[k].halves(profile)?;
            panels.splice(k..=k, halves);
        }
        self.misplacement =
            panels.iter().map(|panel| panel.survival.error() * panel.width()).sum::<f64>()
                + 1e-8 * scale;
        self.doubt = panels
            .iter()
            .map(|panel| panel.survival.error() * (panel.width() / scale).min(1.0))
            .sum::<f64>()
            + 1e-9;

        let (first, last) = (cuts[0], cuts[cuts.len() - 1]);
        // Tails are cut finely too, so that a rare call or dividend keeps its digits.
        let (mut left, fewest) = (1.0, (100_000 / panels.len().max(1)).clamp(4, 4_096) as f64);
        // What the polynomials of two panels leave between them is an atom.
        for panel in &panels {
            let mass = (panel.survival.at(-1.0) - panel.survival.at(1.0)).abs();
            // An even slab is off by the square of its width, and this keeps that near 10⁻⁹.
            let count = (2.5e8 * mass * (panel.width() / scale).max(1.0))
                .sqrt()
                .clamp(fewest, 16_384.0) as usize;
            let mut from = panel.ends[0];
            for k in 0..=count {
                let part = k as f64 / count as f64;
                let (to, survival) = (
                    if k == count { panel.ends[1] } else { panel.ends[0] + part * panel.width() },
                    panel.survival.at(2.0 * part - 1.0),
                );
                self.push(
                    [std::mem::replace(&mut from, to), to],
                    std::mem::replace(&mut left, survival) - survival,
                );
            }
        }
        let below = profile.cdf_or_end(last)?;
        let beyond = below.complement().value();
        self.push([last; 2], left - beyond);
        if beyond > 0.0 {
            let mean =
                profile.tail_mean(below, Wanted::total()).map(|tail| tail.mean).ok().and_then(near);
            self.misplacement += mean.map_or(10.0 * beyond * last.abs(), |_| 0.0);
            self.push([mean.unwrap_or(last).max(last); 2], beyond);
        }
        self.misplacement +=
            self.slabs[0].mass.min(1e-10) * (first - profile.support()[0]).min(10.0 * first.abs());
        Ok(())
    }

    /// Amounts that differ by no more than this are equal.
    pub(super) fn slack(&self, amount: f64) -> f64 {
        1e-12 * (self.scale + amount.abs())
    }

    pub(super) fn mean(&self) -> f64 {
        self.sums[1][0][1]
    }

    /// The mass and first moment up to `x`, and those above it.
    fn split(&self, x: f64) -> [[f64; 2]; 2] {
        let k = self.slabs.partition_point(|slab| slab.ends[1] <= x);
        let inside = self.slabs.get(k).filter(|slab| slab.ends[0] < x).map_or([0.0; 2], |slab| {
            let mass = slab.mass * (x - slab.ends[0]) / (slab.ends[1] - slab.ends[0]);
            [mass, mass * slab.ends[0].midpoint(x)]
        });
        [
            [0, 1].map(|m| self.sums[0][k][m] + inside[m]),
            [0, 1].map(|m| self.sums[1][k][m] - inside[m]),
        ]
    }

    /// P(S > x).
    pub(super) fn above(&self, x: f64) -> f64 {
        self.split(x + self.slack(x))[1][0]
    }

    /// P(S < x).
    pub(super) fn below(&self, x: f64) -> f64 {
        self.split(x - self.slack(x))[0][0]
    }

    /// E[(x − S)⁺] and E[(S − x)⁺].
    pub(super) fn shortfall_and_excess(&self, x: f64) -> [f64; 2] {
        let [lower, upper] = self.split(x);
        [x * lower[0] - lower[1], upper[1] - x * upper[0]]
    }

    /// The least total that has this probability up to it, or the greatest that has it from there on.
    pub(super) fn fringe(&self, side: Side, mass: f64) -> f64 {
        let k = match side {
            Side::Lower => self.sums[0][1..].partition_point(|sums| sums[0] < mass),
            _ => self.sums[1][1..].partition_point(|sums| sums[0] >= mass),
        };
        self.slabs[k.min(self.slabs.len() - 1)].middle()
    }

    /// A total that `rule` refuses, if those on one side have more than this probability.
    pub(super) fn beyond(&self, rule: &Rule, mass: f64) -> Option<f64> {
        Side::BOTH.into_iter().map(|side| self.fringe(side, mass)).find(|&total| {
            let nearest = total.clamp(rule.reach()[0], rule.reach()[1]);
            !rule.reaches(total) && (total - nearest).abs() > self.slack(total) + self.misplacement
        })
    }

    /// The slabs, with those that hold one of the `cuts` split there.
    fn points(&self, cuts: &[f64]) -> Vec<Slab> {
        let mut slabs = self.slabs.clone();
        for &cut in cuts {
            let k = slabs.partition_point(|slab| slab.ends[1] <= cut);
            if let Some(&Slab { ends: [low, high], mass }) =
                slabs.get(k).filter(|slab| slab.ends[0] < cut)
            {
                slabs.splice(
                    k..=k,
                    [[low, cut], [cut, high]]
                        .map(|ends| Slab { ends, mass: mass * (ends[1] - ends[0]) / (high - low) }),
                );
            }
        }
        slabs
    }

    /// The points at which a fund's weights are taken, since those jump where a year that starts
    /// from an atom of the fund ends on a bound.
    pub(super) fn points_for(&self, terms: super::Terms) -> Vec<Slab> {
        let starts = [terms.opening, 0.0, terms.ceiling].map(|fund| terms.grown(fund));
        let cuts = starts.into_iter().flat_map(|start| [start, start - terms.ceiling]);
        self.points(&cuts.filter(|cut| cut.is_finite()).collect::<Vec<_>>())
    }
}

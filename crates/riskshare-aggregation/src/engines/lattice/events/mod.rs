//! Many Poisson events with odd amounts, as in an event loss table.
//!
//! Their total has too many atoms to list, and is too jagged for a polynomial. Means are taken on
//! ever finer lattices until two agree. Questions about one total go to graded cells, which keep the
//! heavy atoms where they are, and so do means that lie beyond the lattice.

mod grid;

use std::sync::Arc;

use riskshare_distributions::placement::breaks;
use riskshare_distributions::{Anatomy, Error, Result, Values, limits};
use riskshare_numerics::piecewise::atoms::{Atom, convolved};
use riskshare_numerics::{Probability, Side, sum};

use self::grid::{Event, Grid, Reach};
use super::graded::Graded;
use super::{Part, Parts};
use crate::engines::{Cost, costing};
use crate::{Average, Cache, Change, Engine, Profile, Rate, Steps, Wanted};

/// With fewer events, graded cells keep the atoms that matter.
const FEWEST: usize = 48;
/// With this many, the cells take seconds to place a quantile as well as a lattice does.
const MANY: usize = 500;
/// A lattice places a quantile if it does so within this fraction.
const BLURRED: f64 = 5e-4;
/// A cluster of claims that is rarer than this, beside single ones, is left out.
const RAREST: f64 = 1e-26;
/// With more events a year, the total is smooth and splitting would blur it.
const MOST_RATE: f64 = 5000.0;
/// The lattices have 2 to these powers of points. Each is tried if the two before differ by more
/// than this fraction.
const GRIDS: [(u32, f64); 6] =
    [(12, 0.0), (14, 0.0), (16, 1e-7), (18, 1e-7), (20, 2e-7), (22, 5e-7)];
/// A weight that jumps at a retention sees single atoms. Past this lattice it then gains too little to
/// go on below this gap.
const AT_A_JUMP: (u32, f64) = (18, 2e-5);
/// Past this relative gap, the losses are too unlike for one lattice.
const WORST: f64 = 1e-4;

pub(super) struct Events {
    parts: Arc<Parts>,
    step: Option<f64>,
    events: Vec<Event>,
    reach: Reach,
    grids: [Cache<Grid>; GRIDS.len()],
    graded: Cache<Graded>,
}

/// A mean on one lattice.
struct Mean {
    average: Average,
    members: Vec<f64>,
    covariances: Vec<f64>,
}

impl Mean {
    fn gap(&self, other: &Self) -> f64 {
        let members = self.members.iter().zip(&other.members).map(|(a, b)| (a - b).abs());
        members.fold((self.average.mean - other.average.mean).abs(), f64::max)
    }
}

impl Events {
    /// It applies if all that varies is clusters of many listed losses.
    pub(super) fn cost(parts: &Parts) -> Cost {
        let is_fixed = |[low, high]: [f64; 2]| low == high;
        let only_merged = parts.single.iter().all(|part| is_fixed(parts.loss(part).support()));
        let kinds = |part: &Part| {
            let (count, claim) = parts.clusters(part);
            let Values::Listed(values) = claim.law()?.values() else { return None };
            let sizes = if count.odds > 0.0 { 4 } else { 1 };
            values.iter().all(|&x| x * part.multiple >= 0.0).then_some(sizes * values.len())
        };
        let kinds = parts.poisson.iter().map(kinds).sum::<Option<usize>>();
        let applies = only_merged && parts.contagion == 0.0 && parts.rate <= MOST_RATE;
        let needs = "dozens of listed losses that happen independently at rates";
        costing(applies && kinds >= Some(FEWEST), 0.3 + 1e-6 * kinds.unwrap_or(0) as f64, needs)
    }

    pub(super) fn new(parts: &Arc<Parts>, step: Option<f64>) -> Result<Self> {
        let (mut events, mut has_pole) = (Vec::with_capacity(parts.poisson.len()), false);
        for (k, part) in parts.poisson.iter().enumerate() {
            let (count, claim) = parts.clusters(part);
            let law = claim.innermost();
            let atom = |x: f64| Atom { at: x * part.multiple, mass: law.ln_density(x).exp() };
            let one: Vec<Atom> = breaks(law).into_iter().map(atom).collect();
            let mut cluster = vec![Atom { at: 0.0, mass: 1.0 }];
            for rate in count.rates(RAREST) {
                cluster = convolved(&cluster, &one, |atom| atom.mass * rate > RAREST * count.mean);
                let event = |atom: &Atom| Event {
                    part: parts.single.len() + k,
                    rate: rate * atom.mass,
                    loss: atom.at,
                };
                events.extend(cluster.iter().map(event).filter(|event| event.loss != 0.0));
                limits::EVENTS.check(
                    events.len() + cluster.len() * one.len() * usize::from(count.odds > 0.0),
                )?;
            }
            has_pole |= count.odds > 0.0;
        }
        let unlike = || Error::Unsupported("one event is too large beside the others".into());
        let reach = Reach::new(&events, has_pole).ok_or_else(unlike)?;
        let (grids, graded) = Default::default();
        Ok(Self { parts: parts.clone(), step, events, reach, grids, graded })
    }

    fn graded(&self) -> Result<&Graded> {
        self.graded.get(|| Graded::new(&self.parts, self.step, None))
    }

    fn members(&self) -> usize {
        let pool = &self.parts.pool;
        pool.loadings().map_or(pool.losses().len(), |loadings| loadings.nrows())
    }

    fn grid(&self, index: usize) -> Result<&Grid> {
        self.grids[index].get(|| {
            Grid::new(
                &self.events,
                &self.reach,
                self.parts.origin,
                (1 << GRIDS[index].0, self.step.unwrap_or(0.0)),
                self.members() > 1,
            )
        })
    }

    /// The finest lattice but one, and how far splitting may have moved a total on it.
    fn blurred(&self) -> Result<(&Steps, f64)> {
        let grid = self.grid(GRIDS.len() - 2)?;
        // Splitting moves each event by less than a step, and by none on average.
        Ok((&grid.steps, grid.step * (2.0 + self.parts.rate.sqrt())))
    }

    /// The same, if the events are so many that quantiles are tried there first.
    fn ranked(&self) -> Option<(&Steps, f64)> {
        (self.events.len() >= MANY).then(|| self.blurred().ok())?
    }

    /// The same, if it knows the ranks near a `total` as well as graded cells would.
    fn near(&self, total: f64) -> Option<(&Steps, f64)> {
        let (steps, blur) = self.ranked()?;
        let [from, to] = [-blur, blur].map(|by| steps.first(steps.count_to(total + by)));
        let (mass, tail) = (to.ln_minus(from).exp(), to.nearer_tail().value());
        // Cells keep a heavy atom where it is, and reach further.
        let is_plain = mass < 0.05 * tail && tail > 1e-10;
        (is_plain && blur <= BLURRED * (total - self.parts.origin)).then_some((steps, blur))
    }

    /// `None` if it rests on what the lattice leaves out.
    fn mean(&self, index: usize, change: Change, wanted: &Wanted) -> Result<Option<Mean>> {
        let (parts, count, grid) = (&self.parts, self.members(), self.grid(index)?);
        let (masses, mut average) = grid.steps.reweigh_lattice(change)?;
        let (fringes, size) = (grid.fringes(&masses), average.mean.abs());
        let doubts = [fringes[0] * size, fringes[1] * grid.steps.ends()[1].abs()];
        if Side::BOTH
            .into_iter()
            .any(|side| doubts[side] > 1e-8 * size && !wanted.is_passed(average.mean, side))
        {
            return Ok(None);
        }
        average.error =
            doubts.iter().map(|doubt| doubt.min(1e-8 * size)).sum::<f64>() + 1e-9 * size;
        let totals = grid.steps.totals();
        let combine = |weights: &[f64]| {
            if count == 1 {
                return vec![sum(weights.iter().zip(totals).map(|(weight, total)| weight * total))];
            }
            let mut moments = vec![0.0; parts.single.len() + parts.poisson.len()];
            grid.add_moments(&self.events, weights, &mut moments);
            parts.members(
                parts.all().zip(moments).map(|(part, moment)| moment / part.multiple),
                sum(weights.iter().copied()),
            )
        };
        let signed = || {
            masses
                .iter()
                .zip(totals)
                .map(|(mass, total)| mass * (total - average.mean))
                .collect::<Vec<_>>()
        };
        let members = wanted.means.as_ref().map_or(Vec::new(), |_| combine(&masses));
        Ok(Some(Mean {
            average,
            members,
            covariances: wanted.covariances.as_ref().map_or(Vec::new(), |_| combine(&signed())),
        }))
    }

    /// The finer of two means that agree, with their gap in its error.
    fn settle(&self, change: Change, wanted: &Wanted) -> Result<Option<Mean>> {
        let (Some(mut coarse), Some(mut fine)) =
            (self.mean(0, change, wanted)?, self.mean(1, change, wanted)?)
        else {
            return Ok(None);
        };
        // A solver stops at the first lattice that suits the total, and the members may need more.
        let mut solved = None;
        let jumps = match change {
            Change::Distortion(distortion) => distortion.edge().is_some(),
            Change::Weight(family, _) => !family.cuts().is_empty(),
        };
        for (index, (power, aim)) in GRIDS.into_iter().enumerate().skip(2) {
            let aim = if jumps && power > AT_A_JUMP.0 { AT_A_JUMP.1 } else { aim };
            let (mean, gap) = (fine.average.mean, fine.gap(&coarse));
            if (mean - wanted.near).abs() > 100.0 * gap {
                return Ok(Some(fine));
            }
            solved =
                solved.or(((mean - coarse.average.mean).abs() <= aim * mean.abs()).then_some(mean));
            if gap <= aim * mean.abs() {
                break;
            }
            let Some(next) = self.mean(index, change, wanted)? else { return Ok(None) };
            coarse = std::mem::replace(&mut fine, next);
        }
        let (mean, gap) = (fine.average.mean, fine.gap(&coarse));
        fine.average.error += gap.max(solved.map_or(0.0, |solved| (solved - mean).abs()));
        Ok((gap <= WORST * mean.abs()).then_some(fine))
    }
}

impl Profile for Events {
    fn engine(&self) -> Engine {
        Engine::Lattice
    }

    fn method(&self) -> Option<&'static str> {
        Some("events")
    }

    fn support(&self) -> [f64; 2] {
        [self.parts.origin, f64::INFINITY]
    }

    fn average(&self, change: Change, wanted: Wanted) -> Result<Average> {
        // Splitting moves the least losses by much of their size, and this weight rests on them.
        let needs_least = change
            .statistic()
            .is_some_and(|(statistic, level)| statistic.floor().is_finite() && level < 0.0);
        let Some(mean) = (if needs_least { None } else { self.settle(change, &wanted)? }) else {
            return self.graded()?.average(change, wanted);
        };
        wanted.copy_from(&mean.members, &mean.covariances);
        Ok(mean.average)
    }

    fn cdf(&self, total: f64) -> Result<Probability> {
        match self.near(total) {
            Some((steps, _)) => Ok(steps.first(steps.count_to(total))),
            None => self.graded()?.cdf(total),
        }
    }

    fn quantile(&self, level: Probability) -> Result<f64> {
        let found = self.ranked().map(|(steps, _)| steps.totals()[steps.step_at(level)]);
        match found.filter(|&total| self.near(total).is_some()) {
            Some(total) => Ok(total),
            None => self.graded()?.quantile(level),
        }
    }

    fn quantile_error(&self, quantile: f64) -> f64 {
        if let Some((_, blur)) = self.near(quantile) {
            return blur;
        }
        let error = self.graded().map_or(quantile.abs(), |graded| graded.quantile_error(quantile));
        if error <= WORST * quantile.abs() {
            return error;
        }
        let misplacement = || {
            let (level, (steps, blur)) = (self.cdf(quantile)?, self.blurred()?);
            Result::<f64>::Ok((steps.totals()[steps.step_at(level)] - quantile).abs() + blur)
        };
        misplacement().map_or(error, |checked| checked.min(error))
    }

    fn conditional_means(&self, total: f64, means: &mut [f64]) -> Result<f64> {
        self.graded()?.conditional_means(total, means)
    }

    fn conditional_slopes(&self, total: f64, slopes: &mut [f64]) -> Result<()> {
        self.graded()?.conditional_slopes(total, slopes)
    }

    fn rate(&self, change: Change, members: &mut [f64]) -> Option<Result<Rate>> {
        self.graded().ok()?.rate(change, members)
    }

    fn expectation(
        &self,
        jump: f64,
        f: &dyn Fn(f64, Probability) -> (f64, f64),
    ) -> Option<Result<(f64, f64)>> {
        self.graded().map_or_else(|error| Some(Err(error)), |graded| graded.expectation(jump, f))
    }

    fn ln_density(&self, _: f64) -> Result<Option<f64>> {
        Ok(None)
    }

    fn steps(&self) -> Option<std::borrow::Cow<'_, Steps>> {
        None
    }

    fn is_mixed(&self) -> bool {
        true
    }

    fn slack(&self, total: f64) -> f64 {
        self.parts.slack(total)
    }

    fn least_positive(&self) -> f64 {
        let least = self.events.iter().map(|event| event.loss).fold(f64::INFINITY, f64::min);
        if self.parts.origin > 0.0 { self.parts.origin } else { least }
    }
}

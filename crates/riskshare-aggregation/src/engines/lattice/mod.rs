//! Convolution, for any number of members that are independent, or are so given one hidden state.

mod compound;
mod costs;
mod discrete;
mod discretise;
mod graded;
mod laplace;
mod parts;
mod removal;
mod revealing;
mod rounding;
mod series;
mod smooth;
mod split;
mod window;

use std::sync::{Arc, OnceLock};

use riskshare_distributions::{
    Anatomy, Clusters, Common, Cumulant, Factors, Harm, Joint, Latent, Loss, Model, Result, Tails,
    Values,
};
use riskshare_numerics::Side;

pub(crate) use self::costs::Way;
use self::discrete::Discrete;
use self::graded::Graded;
pub(crate) use self::graded::retained_laws;
use self::laplace::{Laplace, Unseen};
use self::parts::{Merge, Part, Parts};
pub(crate) use self::revealing::gives_away;
use self::smooth::Smooth;
use self::split::Split;
use super::{Cost, shared, unsuited};
use crate::continuous::Continuous;
use crate::question::Effort;
use crate::{Average, Cache, Change, Evaluator, Profile, Wanted};

/// The lowest floor at which products of masses still keep their digits.
const LOWEST_FLOOR: f64 = -690.0;
/// A mass is trusted if it is e to this power above the noise.
const CLEAR: f64 = 28.0;
/// The most values of a member that is treated as a life.
const FEW_VALUES: usize = 6;
/// With fewer lives, or less than a claim a year, a few heavy atoms hold nearly all. Cells rank those
/// exactly, while against exact laws they lost 1e-6 or more on the light atoms of more lives.
const LIGHT_LIVES: usize = 32;
/// From this many negative binomial members, merging their clusters beats convolving them.
const MANY_COUNTS: usize = 12;
/// The relative error that a survey of many totals is content with.
const SURVEYED: f64 = 1e-5;
/// Totals as rare as e to minus these powers are seen: by cells, which may take a sum of more claims as
/// smooth, and by the first tier of a grid.
const SEEN: [f64; 2] = [15.0, 30.0];
/// The Laplace transform of so many compound members under a copula takes a few seconds.
const FEW_JOINED: usize = 12;
/// So many take some hundredths of a second on tilted grids.
pub(crate) const FEW_DENSITIES: usize = 8;

/// A model that can be convolved, with what its methods have made.
pub(crate) struct Convolved {
    model: Model,
    /// With only Poisson members merged, where any are.
    parts: Arc<Parts>,
    /// With negative binomial members merged too, where they are many or contagious.
    merged: Arc<Parts>,
    latent: Option<Latent>,
    step: OnceLock<Option<f64>>,
    /// Whether it is one of many parts of a larger pool.
    is_part: bool,
    costs: [OnceLock<Cost>; Way::COUNT],
    splits: OnceLock<Cost>,
    /// By method, and for tail windows by side.
    made: [[Cache<Arc<dyn Profile>>; 2]; Way::COUNT],
    /// Those that others build on.
    split: Cache<Split>,
    body: Cache<Graded>,
    cells: Cache<Graded>,
    laplace: OnceLock<Laplace>,
}

impl Convolved {
    pub(crate) fn of(pool: &Evaluator) -> Option<Self> {
        let (model, is_part) = (pool.model(), pool.is_part);
        let is_clustered = |loss: &&Loss| {
            loss.law().is_none() && Clusters::of(loss.parts().0).is_some_and(|own| own.odds > 0.0)
        };
        let (pool, common) = Joint::of(model).given_state()?;
        let (merge, latent) = match common {
            Common::Nothing => (Merge::Poisson, None),
            Common::Rate(contagion) => (Merge::Clusters(contagion.variance), None),
            Common::State(latent) => (Merge::Nothing, Some(latent)),
        };
        let parts = Arc::new(Parts::grouped(pool, merge));
        let merged = match pool.losses().iter().filter(is_clustered).count() {
            MANY_COUNTS.. if merge == Merge::Poisson => {
                Arc::new(Parts::grouped(pool, Merge::Clusters(0.0)))
            }
            _ => parts.clone(),
        };
        let (step, costs, splits, made, split, body, cells, laplace) = Default::default();
        let model = model.clone();
        Some(Self {
            model,
            parts,
            merged,
            latent,
            step,
            is_part,
            costs,
            splits,
            made,
            split,
            body,
            cells,
            laplace,
        })
    }

    fn step(&self) -> Option<f64> {
        *self.step.get_or_init(|| self.parts.common_step())
    }

    /// A method's own profile, which for tail windows is that of one `side`.
    pub(crate) fn profile(&self, way: Way, side: Side, effort: Effort) -> Result<Arc<dyn Profile>> {
        let place = if way == Way::TailWindows { side } else { Side::Upper };
        let own = self.made[way as usize][place].get(|| self.make(way, side))?;
        let eased = match effort {
            Effort::Full => None,
            Effort::Sparing => own.sparing(),
            Effort::Rough => own.roughly(),
        };
        Ok(eased.unwrap_or_else(|| own.clone()))
    }

    fn make(&self, way: Way, side: Side) -> Result<Arc<dyn Profile>> {
        // A user's law may have a density that contradicts it.
        self.parts.pool.refuse(Harm::Density)?;
        let (merged, step) = (&self.merged, self.step());
        let body = || self.body.get(|| Graded::on_grid(merged, step));
        match way {
            Way::CommonStep => shared(Discrete::new(self.parts.clone(), step.unwrap_or(1.0))),
            Way::SplitAmounts => shared(self.split.get(|| Split::new(merged, step)).cloned()),
            Way::MergedClaims => shared(body().map(Graded::deferring)),
            Way::TailWindows => shared(body().map(|body| body.with_windows(side))),
            Way::TiltedGrid => Smooth::new(&self.parts).and_then(Continuous::profile),
            Way::Laplace => Err(unsuited("the Laplace transform gives only means")),
            Way::GradedCells => shared(match self.split.ready() {
                Some(split) => split.cells().cloned(),
                None => self.cells.get(|| Graded::new(merged, step, self.latent.clone())).cloned(),
            }),
        }
    }

    fn laplace(&self) -> &Laplace {
        let pole = || -Tails::of(Joint::of(&self.model)).power[0];
        riskshare_numerics::once(&self.laplace, || {
            Laplace::new(&self.parts, self.latent.clone(), pole())
        })
    }

    /// What a method would miss under a `change`, which is nothing unless that has a pole.
    pub(crate) fn unseen_by(&self, way: Way, change: Change) -> Unseen {
        let (Change::Weight(_, level), true) =
            (change, change.has_pole() && self.seconds(Way::Laplace).is_ok())
        else {
            return Unseen::NONE;
        };
        let depth = match way {
            Way::TailWindows | Way::Laplace => return Unseen::NONE,
            // A grid smears the years of one or two claims.
            Way::MergedClaims => {
                SEEN[0].min(-self.body.ready().map_or(0.0, Graded::none).ln() - 1.0)
            }
            Way::GradedCells if self.is_joined() => self.cells.ready().map_or(0.0, Graded::depth),
            Way::SplitAmounts | Way::GradedCells => SEEN[0],
            Way::CommonStep | Way::TiltedGrid => SEEN[1],
        };
        self.laplace().unseen(depth, -level)
    }

    /// The means under such a `change` from cells that go as deep as the `unseen`, where a copula's transform would
    /// take much longer. Otherwise it is passed on.
    pub(crate) fn deep_average(
        &self,
        unseen: Unseen,
        change: Change,
        wanted: Wanted,
    ) -> Result<Average> {
        let is_dear = self.is_joined() && self.parts.single.len() > FEW_JOINED;
        let cells = self.cells.ready().filter(|_| is_dear);
        let found = cells.map(|own| own.down_to(unseen.depth, change, wanted));
        let reason = "the weight rests on quiet years that are too rare for it";
        found
            .ok_or_else(|| unsuited(reason))?
            .map_err(|error| unsuited(format!("{reason}: {error}")))
    }

    /// The means under s to minus this `power` from the Laplace transform, or only roughly if they are far below `near`.
    pub(crate) fn negative_power(
        &self,
        power: f64,
        near: f64,
        means: &mut [f64],
    ) -> Result<Average> {
        self.laplace().average(power, near, means)
    }

    /// The members' losses where the total is at one end of its support.
    pub(crate) fn at_end(&self, side: Side) -> Vec<f64> {
        self.parts.at_end(side)
    }

    /// What a method has failed to make, and done without.
    pub(crate) fn failures(&self, way: Way) -> Vec<String> {
        let of_grades = self.laplace.get().filter(|_| way == Way::Laplace).map(Laplace::failures);
        let made = self.made[way as usize].iter().filter_map(Cache::ready);
        made.map(|own| own.failures()).chain(of_grades).flatten().collect()
    }
}

/// A loss's values, if they are few enough for it to be treated as a life.
fn few_values(loss: &Loss) -> Option<&[f64]> {
    let Values::Listed(values) = loss.law()?.values() else { return None };
    (values.len() <= FEW_VALUES).then_some(values)
}

/// How many points the total's common step has over its support.
pub(crate) fn points(pool: &Arc<Factors>) -> f64 {
    let [low, high] = pool.support();
    Parts::new(pool).common_step().map_or(f64::INFINITY, |step| (high - low) / step)
}

//! Convolution, for any number of members that are independent, or are so given one hidden state.

mod compound;
mod discrete;
mod discretise;
mod graded;
mod laplace;
mod parts;
mod plan;
mod planned;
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
};
use riskshare_numerics::Side;

use self::discrete::Discrete;
pub(crate) use self::graded::retained_laws;
use self::graded::{Conditioned, Graded};
use self::laplace::Laplace;
use self::parts::{Merge, Part, Parts};
pub(crate) use self::plan::Way;
use self::plan::{Effort, Lead};
use self::planned::Planned;
pub(crate) use self::revealing::gives_away;
use self::smooth::Smooth;
use self::split::Split;
use super::shared;
use crate::continuous::Continuous;
use crate::{Cache, Profile};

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
/// The steps between a copula's states in two Laplace transforms. The second loses about 1e-8.
const STATES_APART: [f64; 2] = [0.95, 1.15];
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
    /// By method, and for tail windows by side. The last method gives means alone, and has no profile.
    made: [[Cache<Arc<dyn Profile>>; 2]; Way::Laplace as usize],
    /// Those that others build on.
    split: Cache<Split>,
    body: Cache<Graded>,
    laplace: Cache<Laplace>,
}

impl Convolved {
    pub(crate) fn of(model: &Model, is_part: bool) -> Option<Self> {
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
        let (step, made, split, body, laplace) = Default::default();
        let model = model.clone();
        Some(Self { model, parts, merged, latent, step, is_part, made, split, body, laplace })
    }

    /// The profile of the total, with this method in the lead.
    pub(crate) fn led_by(self: &Arc<Self>, way: Way) -> Result<Arc<dyn Profile>> {
        // A user's law may have a density that contradicts it.
        self.parts.pool.refuse(Harm::Density)?;
        shared(Planned::new(self, Lead { way, effort: Effort::Full }))
    }

    fn step(&self) -> Option<f64> {
        *self.step.get_or_init(|| self.parts.common_step())
    }

    /// Whether negative binomial members are merged apart from Poisson ones.
    fn has_clusters(&self) -> bool {
        !Arc::ptr_eq(&self.parts, &self.merged)
    }

    /// A method's own profile, which for tail windows is that of one `side`.
    fn profile(&self, way: Way, side: Side, effort: Effort) -> Result<Arc<dyn Profile>> {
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
        let (merged, step) = (&self.merged, self.step());
        let body = || self.body.get(|| Graded::on_grid(merged, step));
        match way {
            Way::CommonStep => shared(Discrete::new(self.parts.clone(), step.unwrap_or(1.0))),
            Way::SplitAmounts => shared(self.split.get(|| Split::new(merged, step)).cloned()),
            Way::MergedClaims => shared(body().map(Graded::deferring)),
            Way::TailWindows => shared(body().map(|body| body.with_windows(side))),
            Way::TiltedGrid => Smooth::new(&self.parts).and_then(Continuous::profile),
            Way::SharpCells => shared(Graded::sharp(merged, step)),
            Way::GradedCells | Way::Laplace => shared(match self.split.ready() {
                Some(split) => split.cells().cloned(),
                None => Graded::new(merged, step, self.latent.clone()),
            }),
        }
    }

    fn laplace(&self) -> Result<&Laplace> {
        let parts = &self.parts;
        self.laplace.get(|| {
            let Some(latent) = &self.latent else {
                let pole = -Tails::of(Joint::of(&self.model)).power[0];
                return Ok(Laplace::new(parts, laplace::independent(parts), pole));
            };
            let [fine, coarse] = STATES_APART.map(|step| {
                let lives = Conditioned::new(parts, latent, step)?;
                Result::Ok(Laplace::new(parts, Box::new(move |t| lives.at(t)), f64::INFINITY))
            });
            Ok(fine?.beside(coarse?))
        })
    }

    /// What a method has failed to make, and done without.
    fn failures(&self, way: Way) -> Vec<String> {
        let made = self.made.get(way as usize).into_iter().flatten().filter_map(Cache::ready);
        made.flat_map(|own| own.failures()).collect()
    }
}

/// How many points the total's common step has over its support.
pub(crate) fn points(pool: &Arc<Factors>) -> f64 {
    let [low, high] = pool.support();
    Parts::new(pool).common_step().map_or(f64::INFINITY, |step| (high - low) / step)
}

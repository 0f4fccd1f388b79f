//! Convolution, for any number of members that are independent, or are so given one hidden state.

mod compound;
mod discrete;
mod discretise;
mod fallback;
mod graded;
mod parts;
mod removal;
mod revealing;
mod rounding;
mod series;
mod smooth;
mod split;
mod window;

use std::sync::{Arc, OnceLock};

use riskshare_distributions::placement::is_composed;
use riskshare_distributions::{
    Anatomy, Clusters, Common, Cumulant, Factors, Harm, Joint, Latent, Loss, Result, Values,
};

use self::discrete::Discrete;
use self::fallback::Fallback;
use self::graded::Graded;
pub(crate) use self::graded::retained_laws;
use self::parts::{Merge, Part, Parts};
pub(crate) use self::revealing::gives_away;
use self::smooth::Smooth;
use self::split::Split;
use super::shared;
use crate::continuous::Continuous;
use crate::engines::{Cost, costing};
use crate::{Cache, Profile};

/// The lowest floor at which products of masses still keep their digits.
const LOWEST_FLOOR: f64 = -690.0;
/// A mass is trusted if it is e to this power above the noise.
const CLEAR: f64 = 28.0;
/// The most values of a member that is treated as a life.
const FEW_VALUES: usize = 6;
/// From this many negative binomial members, merging their clusters beats convolving them.
const MANY_COUNTS: usize = 12;
/// Exact convolution of events gives way to split amounts from this many seconds.
const PATIENCE: f64 = 1.0;
/// The relative error that a survey of many totals is content with.
const SURVEYED: f64 = 1e-5;
/// So many take some hundredths of a second on tilted grids.
pub(crate) const FEW_DENSITIES: usize = 8;

/// A model that can be convolved.
pub(crate) struct Convolved {
    /// With only Poisson members merged, where any are.
    parts: Arc<Parts>,
    /// With negative binomial members merged too, where they are many or contagious.
    merged: Arc<Parts>,
    latent: Option<Latent>,
    step: OnceLock<Option<f64>>,
    /// Whether it is one of many parts of a larger pool.
    is_part: bool,
}

type Make = fn(&Convolved) -> Result<Arc<dyn Profile>>;

/// The lattice's methods in the order in which they are tried.
pub(crate) fn methods(model: Option<&Convolved>) -> [(&'static str, Cost, Make); 5] {
    let cost = |cost: fn(&Convolved) -> Cost| {
        cost(model.ok_or("independent members or factors, or a copula with one factor")?)
    };
    [
        ("common-step", cost(Convolved::cost_of_step), Convolved::on_step),
        ("split-amounts", cost(Convolved::cost_of_split), Convolved::split),
        ("merged-claims", cost(|own| graded::cost_of_grid(&own.merged)), |own| {
            shared(Graded::on_grid(&own.merged, own.step()))
        }),
        ("tilted-grid", cost(Convolved::cost_of_tilts), |own| Convolved::tilted(&own.parts)),
        ("graded-cells", cost(Convolved::cost_of_cells), Convolved::graded),
    ]
}

impl Convolved {
    pub(crate) fn of(joint: &Joint, is_part: bool) -> Option<Self> {
        let is_clustered = |loss: &&Loss| {
            loss.law().is_none() && Clusters::of(loss.parts().0).is_some_and(|own| own.odds > 0.0)
        };
        let (pool, common) = joint.given_state()?;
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
        Some(Self { parts, merged, latent, step: OnceLock::new(), is_part })
    }

    /// Fails if a user's law has a density that contradicts it.
    pub(crate) fn checked(&self) -> Result<()> {
        self.parts.pool.refuse(Harm::Density)
    }

    fn step(&self) -> Option<f64> {
        *self.step.get_or_init(|| self.parts.common_step())
    }

    fn independent(&self) -> std::result::Result<&Parts, &'static str> {
        let is_independent = self.latent.is_none() && self.parts.contagion == 0.0;
        is_independent.then_some(&*self.parts).ok_or("independent members")
    }

    fn cost_of_step(&self) -> Cost {
        let seconds = self.cost_of_exact()?;
        let are_events = Arc::ptr_eq(&self.parts, &self.merged) && !self.parts.poisson.is_empty();
        let is_beaten = seconds > PATIENCE && are_events && self.cost_of_split().is_ok();
        costing(!is_beaten, seconds, "fewer points for so many events")
    }

    fn cost_of_split(&self) -> Cost {
        self.independent().and_then(|_| Split::cost(&self.merged, || self.step()))
    }

    fn split(&self) -> Result<Arc<dyn Profile>> {
        let may_convolve = self.cost_of_step().is_err() && self.cost_of_exact().is_ok();
        shared(Split::new(&self.merged, self.step(), may_convolve))
    }

    fn cost_of_exact(&self) -> Cost {
        let parts = self.independent()?;
        costing(parts.all().all(|part| parts.loss(part).is_discrete()), 0.0, "discrete members")?;
        Discrete::cost(parts, self.step().ok_or("amounts with a common step")?)
    }

    fn on_step(&self) -> Result<Arc<dyn Profile>> {
        shared(Discrete::new(self.parts.clone(), self.step().unwrap_or(1.0)))
    }

    /// Its parts, if they have densities without terms or atoms.
    fn plain(&self) -> Option<&Parts> {
        let parts = self.independent().ok()?;
        let is_plain = |part: &Part| {
            let law = parts.loss(part).innermost();
            let is_fixed = law.support()[0] == law.support()[1];
            is_fixed || (law.values() == Values::Continuous && !is_composed(law))
        };
        let is_discrete = parts.all().all(|part| parts.loss(part).is_discrete());
        (parts.all().all(is_plain) && !is_discrete).then_some(parts)
    }

    /// Tilted grids keep two more digits than cells and take three times as long.
    fn cost_of_tilts(&self) -> Cost {
        let parts = self.plain().ok_or("independent densities without terms or atoms")?;
        let suits = !self.is_part && parts.all().count() <= FEW_DENSITIES && parts.suit_a_lattice();
        costing(suits, 3.0 * self.cost_of_cells()?, "a few densities of like size")
    }

    fn tilted(parts: &Arc<Parts>) -> Result<Arc<dyn Profile>> {
        Smooth::new(parts).and_then(Continuous::profile)
    }

    fn cost_of_cells(&self) -> Cost {
        let own = |part: &Part| match self.parts.loss(part).law().map(|law| law.values()) {
            Some(Values::Listed(_)) => 1e-4,
            Some(_) => 3e-3,
            None => 0.03,
        };
        let states = self
            .latent
            .as_ref()
            .map_or(1.0, |latent| if latent.is_twofold() { 300.0 } else { 20.0 });
        Ok(states * self.parts.all().map(own).sum::<f64>())
    }

    fn graded(&self) -> Result<Arc<dyn Profile>> {
        let near = shared(Graded::new(&self.merged, self.step(), self.latent.clone()))?;
        let Some(plain) = self.plain() else { return Ok(near) };
        // Tilted grids reach further. Where one step cannot serve every law, they are a last resort.
        let (parts, aim) =
            (self.parts.clone(), if plain.suit_a_lattice() { 1e-6 } else { f64::INFINITY });
        let far = Cache::default();
        shared(Ok(Fallback::new(near, aim, move |_| far.get(|| Self::tilted(&parts)).cloned())))
    }
}

/// How many points the total's common step has over its support.
pub(crate) fn points(pool: &Arc<Factors>) -> f64 {
    let [low, high] = pool.support();
    Parts::new(pool).common_step().map_or(f64::INFINITY, |step| (high - low) / step)
}

//! Convolution, for any number of members that are independent, or are so given one hidden state.

mod compound;
mod discrete;
mod discretise;
mod events;
mod fallback;
mod graded;
mod mixture;
mod parts;
mod removal;
mod revealing;
mod series;
mod smooth;
mod window;

use std::sync::{Arc, OnceLock};

use riskshare_distributions::placement::is_composed;
use riskshare_distributions::{
    Anatomy, Clusters, Common, Cumulant, Error, Factors, Harm, Joint, Latent, Loss, Result, Values,
};

use self::discrete::Discrete;
use self::events::Events;
use self::fallback::Fallback;
use self::graded::Graded;
pub(crate) use self::graded::retained_laws;
use self::mixture::GammaMixture;
use self::parts::{Merge, Part, Parts};
pub(crate) use self::revealing::gives_away;
use self::smooth::Smooth;
use super::shared;
use crate::Profile;
use crate::continuous::Continuous;
use crate::engines::{Cost, costing};

/// The lowest floor at which products of masses still keep their digits.
const LOWEST_FLOOR: f64 = -690.0;
/// A mass is trusted if it is e to this power above the noise.
const CLEAR: f64 = 28.0;
/// The most values of a member that is treated as a life.
const FEW_VALUES: usize = 6;
/// From this many negative binomial members, merging their clusters beats convolving them.
const MANY_COUNTS: usize = 12;

/// A model that can be convolved.
pub(crate) struct Convolved {
    /// With only Poisson members merged, where any are.
    parts: Arc<Parts>,
    /// With negative binomial members merged too, where they are many or contagious.
    merged: Arc<Parts>,
    latent: Option<Latent>,
    step: OnceLock<Option<f64>>,
    /// So many heavy tails are worth the deeper reach of tilted grids.
    few: usize,
}

type Make = fn(&Convolved) -> Result<Arc<dyn Profile>>;

/// The lattice's methods in the order in which they are tried.
pub(crate) fn methods(model: Option<&Convolved>) -> [(&'static str, Cost, Make); 6] {
    let cost = |cost: fn(&Convolved) -> Cost| {
        cost(model.ok_or("independent members or factors, or a copula with one factor")?)
    };
    let mut methods: [(_, _, Make); 6] = [
        ("gamma-series", cost(Convolved::cost_of_series), Convolved::series),
        ("common-step", cost(Convolved::cost_of_step), Convolved::on_step),
        ("events", cost(|own| Events::cost(&own.merged)), |own| {
            shared(Events::new(&own.merged, own.step()))
        }),
        ("merged-claims", cost(|own| graded::cost_of_grid(&own.merged)), |own| {
            shared(Graded::on_grid(&own.merged, own.step()))
        }),
        ("tilted-grid", cost(Convolved::cost_of_tilts), |own| Convolved::tilted(&own.parts)),
        ("graded-cells", cost(Convolved::cost_of_cells), Convolved::graded),
    ];
    // The last two are equally exact.
    methods[4..].sort_by(|a, b| a.1.unwrap_or(0.0).total_cmp(&b.1.unwrap_or(0.0)));
    methods
}

impl Convolved {
    /// A pool that `is_part` of another is one of many.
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
        Some(Self {
            parts,
            merged,
            latent,
            step: OnceLock::new(),
            few: if is_part { 0 } else { 4 },
        })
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

    fn cost_of_series(&self) -> Cost {
        let applies = GammaMixture::of(&self.independent()?.pool).is_some();
        costing(applies, 0.005, "one compound law with gamma claims")
    }

    fn series(&self) -> Result<Arc<dyn Profile>> {
        let none = || Error::Unsupported("the claims are not gamma".into());
        Continuous::profile(GammaMixture::of(&self.parts.pool).ok_or_else(none)?)
    }

    fn cost_of_step(&self) -> Cost {
        let parts = self.independent()?;
        costing(parts.all().all(|part| parts.loss(part).is_discrete()), 0.0, "discrete members")?;
        Discrete::cost(parts, self.step().ok_or("amounts with a common step")?)
    }

    fn on_step(&self) -> Result<Arc<dyn Profile>> {
        shared(Discrete::new(self.parts.clone(), self.step().unwrap_or(1.0)))
    }

    /// Tilted grids reach furthest into the tails, but one step must serve every law.
    fn cost_of_tilts(&self) -> Cost {
        let parts = self.independent()?;
        let is_plain = |part: &Part| {
            let law = parts.loss(part).innermost();
            let is_fixed = law.support()[0] == law.support()[1];
            is_fixed || (law.values() == Values::Continuous && !is_composed(law))
        };
        let applies =
            parts.all().all(is_plain) && !parts.all().all(|part| parts.loss(part).is_discrete());
        costing(applies, 0.0, "densities without terms or atoms")?;
        Ok(if parts.suit_a_lattice(self.few) { 0.2 } else { 20.0 } * self.cost_of_cells()?)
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
        if self.cost_of_tilts().is_err() || self.parts.suit_a_lattice(self.few) {
            return Ok(near);
        }
        let parts = self.parts.clone();
        Ok(Arc::new(Fallback::new(near, move || Self::tilted(&parts))))
    }
}

/// How many points the total's common step has over its support.
pub(crate) fn points(pool: &Arc<Factors>) -> f64 {
    let [low, high] = pool.support();
    Parts::new(pool).common_step().map_or(f64::INFINITY, |step| (high - low) / step)
}

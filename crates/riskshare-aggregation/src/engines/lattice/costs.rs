//! The lattice's methods, what each would cost on a model, and the traits of a model that a plan asks for.

use riskshare_distributions::placement::is_composed;
use riskshare_distributions::{Anatomy, Latent, Values};

use super::discrete::Discrete;
use super::graded::{self, CROWD};
use super::split::Split;
use super::{Convolved, FEW_DENSITIES, LIGHT_LIVES, Part, Parts, few_values, laplace};
use crate::engines::{Cost, costing};

/// With so many claims in a year, a density stands well for the total of lives in a survey.
const SMOOTH: f64 = 30.0;
/// With more lives times steps in a deviation, one level on a common step takes some milliseconds.
const WIDE: f64 = 3e5;

/// A method of the lattice engine, in the order in which they may lead.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) enum Way {
    CommonStep,
    SplitAmounts,
    MergedClaims,
    TiltedGrid,
    GradedCells,
    TailWindows,
    Laplace,
}

impl Way {
    pub(super) const COUNT: usize = Self::Laplace as usize + 1;

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::CommonStep => "common-step",
            Self::SplitAmounts => "split-amounts",
            Self::MergedClaims => "merged-claims",
            Self::TiltedGrid => "tilted-grid",
            Self::GradedCells => "graded-cells",
            Self::TailWindows => "tail-windows",
            Self::Laplace => "laplace",
        }
    }
}

impl Convolved {
    /// About how long a method takes, if it can work on this model at all.
    pub(crate) fn seconds(&self, way: Way) -> Cost {
        *riskshare_numerics::once(&self.costs[way as usize], || self.estimate(way))
    }

    fn estimate(&self, way: Way) -> Cost {
        let is_twofold = self.latent.as_ref().map(Latent::is_twofold);
        let states: f64 = is_twofold.map_or(1.0, |is| if is { 300.0 } else { 20.0 });
        match way {
            Way::CommonStep => {
                let parts = self.independent()?;
                let is_discrete = parts.all().all(|part| parts.loss(part).is_discrete());
                costing(is_discrete, 0.0, "discrete members")?;
                Discrete::cost(parts, self.step().ok_or("amounts with a common step")?)
            }
            Way::SplitAmounts => self.independent().map(|_| Split::seconds(&self.merged)),
            Way::MergedClaims => graded::cost_of_grid(&self.merged),
            Way::TailWindows => Ok(3.0 * self.seconds(Way::MergedClaims)?),
            // They keep two more digits than cells.
            Way::TiltedGrid => Ok(self.plain().and(self.seconds(Way::GradedCells))? * 3.0),
            Way::GradedCells => Ok(states * self.over_laws([1e-4, 3e-3, 0.03])),
            Way::Laplace => {
                let is_steady = self.parts.all().all(|part| laplace::is_steady(&self.parts, part));
                costing(
                    !(is_steady && self.is_joined()),
                    states * self.over_laws([2e-5, 5e-3, 5e-3]),
                    "independent members, or some with quiet years",
                )
            }
        }
    }

    /// The sum of what a listed law takes, and another, and a compound one.
    fn over_laws(&self, seconds: [f64; 3]) -> f64 {
        let own = |part: &Part| match self.parts.loss(part).law().map(|law| law.values()) {
            Some(Values::Listed(_)) => seconds[0],
            Some(_) => seconds[1],
            None => seconds[2],
        };
        self.parts.all().map(own).sum()
    }

    fn independent(&self) -> Result<&Parts, &'static str> {
        let is_independent = self.latent.is_none() && self.parts.contagion == 0.0;
        is_independent.then_some(&*self.parts).ok_or("independent members")
    }

    /// Its parts, if they have densities without terms or atoms.
    fn plain(&self) -> Result<&Parts, &'static str> {
        let needs = "independent densities without terms or atoms";
        let parts = self.independent().or(Err(needs))?;
        let is_plain = |part: &Part| {
            let law = parts.loss(part).innermost();
            let is_fixed = law.support()[0] == law.support()[1];
            is_fixed || (law.values() == Values::Continuous && !is_composed(law))
        };
        let is_discrete = parts.all().all(|part| parts.loss(part).is_discrete());
        (parts.all().all(is_plain) && !is_discrete).then_some(parts).ok_or(needs)
    }

    /// Whether it is a crowd of lives whose total has far fewer terms as a density.
    pub(crate) fn is_a_density(&self) -> bool {
        let (parts, count) = (&self.parts, self.parts.single.len());
        let lives = parts.single.iter().filter_map(|part| parts.life(part));
        let claims = lives.map(|law| 1.0 - law.iter().fold(0f64, |most, own| most.max(own.mass)));
        let is_wide = self.step().is_some_and(|step| parts.spread() / step * count as f64 > WIDE);
        count >= CROWD && is_wide && claims.sum::<f64>() >= SMOOTH
    }

    /// What it lacks for split amounts to be the better of them and cells.
    pub(crate) fn splits(&self) -> Cost {
        let suits = || {
            self.seconds(Way::SplitAmounts).and_then(|_| Split::suits(&self.merged, || self.step()))
        };
        *riskshare_numerics::once(&self.splits, suits)
    }

    pub(crate) fn has_only_events(&self) -> bool {
        self.parts.are_events()
    }

    /// Whether all the counts that are merged are Poisson's.
    pub(crate) fn is_poisson(&self) -> bool {
        std::sync::Arc::ptr_eq(&self.parts, &self.merged)
    }

    pub(crate) fn suits_one_step(&self) -> bool {
        self.seconds(Way::TiltedGrid).is_ok() && self.parts.suit_a_lattice()
    }

    pub(crate) fn has_few_densities(&self) -> bool {
        !self.is_part && self.parts.all().count() <= FEW_DENSITIES && self.suits_one_step()
    }

    /// Whether a copula joins the members.
    pub(crate) fn is_joined(&self) -> bool {
        self.latent.is_some()
    }

    /// Whether it joins dozens of lives.
    pub(crate) fn has_joined_lives(&self) -> bool {
        let losses = self.parts.pool.losses();
        self.is_joined()
            && losses.len() >= LIGHT_LIVES
            && losses.iter().all(|loss| few_values(loss).is_some())
    }
}

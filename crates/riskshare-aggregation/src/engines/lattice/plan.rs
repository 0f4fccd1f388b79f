//! Which of the lattice's methods are tried for a question, and in what order. Nothing is computed here.
//!
//! The first method that can make the law of the total leads. For each other question, the plan lists
//! it with those that stand behind it. docs/engines.md has the same as a table.

use riskshare_distributions::placement::is_composed;
use riskshare_distributions::{Anatomy, Latent, Loss, Values};

use super::discrete::Discrete;
use super::graded::{self, CROWD};
use super::laplace::has_transform;
use super::split::Split;
use super::{Convolved, FEW_DENSITIES, FEW_VALUES, LIGHT_LIVES, Part, Parts};
use crate::engines::{Cost, costing};
use crate::question::Question;

/// Exact convolution of events gives way to split amounts from this many seconds.
const PATIENCE: f64 = 1.0;
/// With so many claims in a year, a density stands well for the total of lives in a survey.
const SMOOTH: f64 = 30.0;
/// With more lives times steps in a deviation, one level on a common step takes some milliseconds.
const WIDE: f64 = 3e5;
/// The engine's tolerance, which tilted grids keep where one step serves every law.
const TOLERANCE: f64 = 1e-6;

/// A method of the lattice engine.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Way {
    CommonStep,
    SplitAmounts,
    MergedClaims,
    TiltedGrid,
    GradedCells,
    TailWindows,
    SharpCells,
    Laplace,
}

impl Way {
    /// Those that can make the law of the total, from the most exact to the least.
    pub(crate) const LEADERS: [Self; 5] = [
        Self::CommonStep,
        Self::SplitAmounts,
        Self::MergedClaims,
        Self::TiltedGrid,
        Self::GradedCells,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::CommonStep => "common-step",
            Self::SplitAmounts => "split-amounts",
            Self::MergedClaims => "merged-claims",
            Self::TiltedGrid => "tilted-grid",
            Self::GradedCells => "graded-cells",
            Self::TailWindows => "tail-windows",
            Self::SharpCells => "sharp-cells",
            Self::Laplace => "laplace",
        }
    }
}

/// How much a question is worth.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Effort {
    Full,
    /// Every digit, but no slow method for a rare total, since a survey can end its range before that.
    Sparing,
    /// The five digits of a survey, from the body of the law.
    Rough,
}

/// The method that has made the law of the total, and for what.
#[derive(Clone, Copy)]
pub(super) struct Lead {
    pub(super) way: Way,
    pub(super) effort: Effort,
}

/// When a method is asked, if another comes before it.
#[derive(Clone, Copy)]
pub(super) enum Turn {
    /// When that one has passed the question on, as one for which it is not suited.
    Passed,
    /// When the answer lies beyond that one's tail, or has a larger relative error than this.
    Beyond(f64),
}

pub(super) struct Step {
    pub(super) way: Way,
    pub(super) turn: Turn,
    pub(super) cost: Cost,
}

impl Convolved {
    /// The methods for a `question` in the order in which they are tried, once one has the `lead`.
    pub(super) fn plan(&self, question: Question, lead: Lead) -> Vec<Step> {
        let is_survey = lead.effort == Effort::Rough;
        let step = |way, applies: Cost| Step {
            way,
            turn: Turn::Passed,
            cost: applies.and_then(|_| self.seconds(way)),
        };
        let only = |applies: bool, needs| costing(applies, 0.0, needs);
        let beyond = |way, aim| Step {
            turn: Turn::Beyond(aim),
            ..step(way, only(!is_survey, "every digit"))
        };
        let leader = |applies| step(lead.way, applies);
        // One of these takes what cells pass on for the years of one claim.
        let single_claims = || {
            let sharp = only(self.seconds(Way::Laplace).is_err(), "laws that have no transform");
            let both = [step(Way::Laplace, Ok(0.0)), step(Way::SharpCells, sharp)];
            both.into_iter().filter(|_| question == Question::Pole)
        };
        match (lead.way, question) {
            (Way::CommonStep, Question::Survey) => vec![
                step(
                    Way::GradedCells,
                    only(self.is_a_density(), "a crowd of lives on many points"),
                ),
                step(Way::SplitAmounts, only(self.parts.are_events(), "events")),
                leader(Ok(0.0)),
            ],
            (Way::CommonStep | Way::TiltedGrid, _) | (_, Question::Law | Question::Survey) => {
                vec![leader(Ok(0.0))]
            }
            (Way::SplitAmounts, _) => {
                let is_spared = is_survey || self.cost(Way::CommonStep).is_err();
                let is_exact = question == Question::Total && is_spared;
                let first = [
                    leader(self.split.ready().map_or(Ok(0.0), |split| split.serves(question))),
                    step(Way::CommonStep, only(is_exact, "a single total")),
                    step(Way::GradedCells, Ok(0.0)),
                ];
                first.into_iter().chain(single_claims()).collect()
            }
            (Way::MergedClaims, _) => {
                let first = [leader(Ok(0.0)), beyond(Way::TailWindows, f64::INFINITY)];
                let cells = step(Way::GradedCells, only(!is_survey, "every digit"));
                let cells = (!matches!(question, Question::Rank | Question::Pole)).then_some(cells);
                first.into_iter().chain(single_claims()).chain(cells).collect()
            }
            // States would have to go very deep for the years of one claim.
            (_, Question::Pole) if self.latent.is_some() => {
                vec![step(Way::Laplace, Ok(0.0)), leader(Ok(0.0))]
            }
            _ => {
                // Where one step cannot serve every law, tilted grids are a last resort.
                let suits = self.plain().is_ok_and(Parts::suit_a_lattice);
                let tilted = beyond(Way::TiltedGrid, if suits { TOLERANCE } else { f64::INFINITY });
                [leader(Ok(0.0))].into_iter().chain(single_claims()).chain([tilted]).collect()
            }
        }
    }

    /// What it costs a method to lead, unless it cannot or another would be much quicker.
    pub(crate) fn cost(&self, way: Way) -> Cost {
        let seconds = self.seconds(way)?;
        match way {
            Way::CommonStep => {
                let are_events = !self.has_clusters() && !self.parts.poisson.is_empty();
                let is_beaten =
                    seconds > PATIENCE && are_events && self.cost(Way::SplitAmounts).is_ok();
                costing(!is_beaten, seconds, "fewer points for so many events")
            }
            Way::SplitAmounts => Split::suits(&self.merged, || self.step()).map(|_| seconds),
            Way::TiltedGrid => {
                let is_few = !self.is_part && self.parts.all().count() <= FEW_DENSITIES;
                let suits = is_few && self.parts.suit_a_lattice();
                costing(suits, seconds, "a few densities of like size")
            }
            _ => Ok(seconds),
        }
    }

    /// About how long a method takes, if it can work on this model at all.
    fn seconds(&self, way: Way) -> Cost {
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
            Way::SharpCells => Ok(10.0 * self.seconds(Way::GradedCells)?),
            Way::Laplace if self.latent.is_none() => {
                let needs = "members from 0 up, with no terms on a compound member's year";
                costing(has_transform(&self.parts), self.over_laws([2e-5, 2e-3, 2e-3]), needs)
            }
            Way::Laplace => {
                let is_life = |loss: &Loss| {
                    let values = loss.law().map(|law| law.values());
                    matches!(values, Some(Values::Listed(own)) if own.len() <= FEW_VALUES)
                };
                let losses = self.parts.pool.losses();
                let are_lives = losses.len() >= LIGHT_LIVES && losses.iter().all(is_life);
                costing(are_lives, 1e-5 * states * losses.len() as f64, "dozens of lives")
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
    fn is_a_density(&self) -> bool {
        let (parts, count) = (&self.parts, self.parts.single.len());
        let lives = parts.single.iter().filter_map(|part| parts.life(part));
        let claims = lives.map(|law| 1.0 - law.iter().fold(0f64, |most, own| most.max(own.mass)));
        let is_wide = self.step().is_some_and(|step| parts.spread() / step * count as f64 > WIDE);
        count >= CROWD && is_wide && claims.sum::<f64>() >= SMOOTH
    }
}

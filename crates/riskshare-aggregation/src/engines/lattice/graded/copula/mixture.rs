//! A dependent pool as an average of independent ones, over the states of its copula.

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::sync::OnceLock;

use rayon::prelude::*;
use riskshare_distributions::{Cumulant, Latent, Result, State, limits};
use riskshare_numerics::kernels::add_multiple;
use riskshare_numerics::piecewise::{Grade, Piecewise};
use riskshare_numerics::{Side, magnitude};

use super::super::crowd::{Crowd, Member};
use super::super::plan::Plan;
use super::super::reading::{Numerator, Reading};
use super::super::spans::Spans;
use super::super::sum::{Sum, mixed};
use super::conditional::Base;

/// The states are dealt into this many hands, whatever the number of threads.
const HANDS: usize = 8;
/// With more laws than this over all states, their sums are made again when they are next needed.
const KEPT_LAWS: usize = 20_000;
/// The same for the members of crowds, which take 70 bytes each.
const KEPT_MEMBERS: usize = 1_500_000;

struct Given {
    state: State,
    grade: Grade,
    total: Piecewise,
    cost: usize,
    has_crowd: bool,
    crowd: Option<Crowd>,
    kept: Option<(Vec<usize>, Sum)>,
}

impl Given {
    /// The tail of the whole `law` that is left where this state's own ends.
    fn tail_left(&self, law: &Spans, side: Side) -> f64 {
        let own = Spans::new(&self.total).spans;
        let level = law.cdf(own[side.end_of(own.len())].piece.ends[side]);
        [level, level.complement()][side].value()
    }
}

pub(in super::super) struct Mixture {
    latent: Latent,
    bases: Vec<Base>,
    /// The members that have a few values, and so may be in a crowd.
    few: Vec<usize>,
    index: usize,
    states: Vec<Given>,
    /// Each state's part of the total's law.
    parts: OnceLock<Vec<Numerator>>,
}

impl Mixture {
    /// With the law of the total, and about how many microseconds all its work takes.
    pub(in super::super) fn new(
        plan: &Plan,
        latent: &Latent,
        bases: Vec<Base>,
        states: Vec<State>,
        rung: usize,
    ) -> Result<(Self, Piecewise, usize)> {
        let (grade, index) = (&plan.grade(rung), plan.index(rung));
        limits::ensure_memory(states.len() * (4000 << index))?;
        let few = (0..bases.len()).filter(|&k| plan.cuts[k].is_some() && !plan.is_dense).collect();
        let mut mixture = Self {
            latent: latent.clone(),
            bases,
            few,
            index,
            states: Vec::new(),
            parts: OnceLock::new(),
        };

        let count = states.len();
        let given = |state: State, floor: f64| {
            let mut grade = grade.weighted(state.weight.abs());
            grade.floor = grade.floor.max(floor);
            let (crowd, single, sum) = mixture.sum(&state, grade)?;
            let (total, cost) = (sum.total.clone(), sum.cost() + crowd.cost(&sum.total, index));
            let kept = (single.len() * count <= KEPT_LAWS).then_some((single, sum));
            let has_crowd = !crowd.is_empty();
            let crowd = (mixture.few.len() * count <= KEPT_MEMBERS).then_some(crowd);
            Ok(Given { state, grade, total, cost, has_crowd, crowd, kept })
        };
        // Narrower cells cost little here, and a tail is cut within one.
        let mut finer = *grade;
        finer.tolerance *= if rung < plan.rough + 1 { 0.02 } else { 1.0 };
        let mix = |states: &[Given]| {
            let terms: Vec<_> = states.iter().map(|own| (own.state.weight, &own.total)).collect();
            mixed(&terms, 1.0, &finer)
        };
        // Where a far tail comes of far states, each state need be followed only until they take over.
        let is_handed_on =
            |side: &Side| latent.binds(*side) || plan.parts.pool.support()[*side].is_finite();
        let side = plan.deep.map(|deep| deep.0).filter(is_handed_on);
        let floor = side.map_or(0.0, |_| plan.shallow_grade(rung).floor);
        let states = states.into_par_iter().with_max_len(1).map(|state| given(state, floor));
        let mut states: Vec<Given> = states.collect::<Result<_>>()?;
        let mut total = mix(&states);
        if let Some(side) = side {
            let law = Spans::new(&total);
            let is_short = |own: &Given| {
                let (weight, tail) = (own.state.weight.abs(), own.tail_left(&law, side));
                weight * floor
                    > grade.floor.max(1e-2 * grade.tolerance_at(tail) * tail / plan.extent.terms)
            };
            let again = |own: Given| if is_short(&own) { given(own.state, 0.0) } else { Ok(own) };
            states = states.into_par_iter().with_max_len(1).map(again).collect::<Result<_>>()?;
            total = mix(&states);
        }
        let cost = states.iter().map(|given| given.cost).sum();
        mixture.states = states;
        Ok((mixture, total, cost))
    }

    pub(in super::super) fn has_crowd(&self) -> bool {
        self.states.iter().any(|given| given.has_crowd)
    }

    fn crowd(&self, state: &State) -> Crowd {
        let member =
            |&k: &usize| Member::of_atoms(k, self.bases[k].atoms(&self.latent.link(state, k)));
        Crowd::new(self.few.iter().filter_map(member).collect())
    }

    /// In one state: its crowd, the other members, and the sum of all.
    fn sum(&self, state: &State, grade: Grade) -> Result<(Crowd, Vec<usize>, Sum)> {
        let crowd = self.crowd(state);
        let single = crowd.others(self.bases.len());
        let leaves = single
            .iter()
            .map(|&k| self.bases[k].given(self.latent.link(state, k), &self.latent, &grade))
            .collect();
        let sum = Sum::new(leaves, Vec::new(), &crowd, self.index, grade)?;
        Ok((crowd, single, sum))
    }

    fn hand(&self, hand: usize) -> impl Iterator<Item = &Given> {
        self.states.iter().skip(hand).step_by(HANDS)
    }

    /// Each member's numerator, over the states in which it is not in the crowd.
    pub(in super::super) fn numerators(&self, law: &Spans) -> Result<Vec<(usize, Numerator)>> {
        let add =
            |all: &mut BTreeMap<usize, Numerator>, (k, numerator): (usize, Numerator)| match all
                .get_mut(&k)
            {
                Some(sum) => sum.add(&numerator),
                None => drop(all.insert(k, numerator)),
            };
        let hand = |hand: usize| {
            let mut all = BTreeMap::new();
            for given in self.hand(hand) {
                let fresh = given
                    .kept
                    .is_none()
                    .then(|| {
                        self.sum(&given.state, given.grade).map(|(_, single, sum)| (single, sum))
                    })
                    .transpose()?;
                for (single, sum) in given.kept.iter().chain(&fresh) {
                    single
                        .iter()
                        .copied()
                        .zip(sum.numerators(law, given.state.weight))
                        .for_each(|own| add(&mut all, own));
                }
            }
            Ok(all)
        };
        let mut all = BTreeMap::new();
        for hand in (0..HANDS).into_par_iter().map(hand).collect::<Result<Vec<_>>>()? {
            hand.into_iter().for_each(|own| add(&mut all, own));
        }
        Ok(all.into_iter().collect())
    }

    /// Adds the means of the members over the states in which they are in the crowd, and returns
    /// their error, which may be a part `slack` of them.
    pub(in super::super) fn add_crowds(
        &self,
        law: &Spans,
        reading: &Reading,
        slack: f64,
        is_tilted: bool,
        moments: &mut [f64],
    ) -> f64 {
        let part = |given: &Given| Numerator::new(law, &given.total, given.state.weight);
        let parts = self.parts.get_or_init(|| self.states.iter().map(part).collect());
        let bounds: Vec<f64> = parts.iter().map(|part| reading.bound(law, part)).collect();
        // Each state may lose as much as any other, so one that is hardly read is read roughly.
        let allowed = slack * magnitude(&bounds) / bounds.len() as f64;
        let hand = |hand: usize| {
            let (mut own, mut error) = (vec![0.0; self.bases.len()], 0.0);
            let states = self.hand(hand).zip(bounds.iter().skip(hand).step_by(HANDS));
            for (Given { state, total, crowd, .. }, &bound) in states.filter(|own| own.0.has_crowd)
            {
                if bound <= 0.1 * allowed {
                    error += bound;
                    continue;
                }
                let (cells, fresh) = (total.pieces(), LazyCell::new(|| self.crowd(state)));
                let (crowd, slack) = (crowd.as_ref().unwrap_or_else(|| &fresh), allowed / bound);
                let tilted = is_tilted.then(|| Spans::new(total)).and_then(|given| {
                    crowd.add_tilted_means([law, &given], reading, slack, state.weight, &mut own)
                });
                error += tilted.unwrap_or_else(|| {
                    let moved = reading.moved(law, &cells, total.atoms());
                    crowd.add_means(self.index, slack, state.weight, &moved, &mut own)
                });
            }
            (own, error)
        };
        let hands: Vec<(Vec<f64>, f64)> = (0..HANDS).into_par_iter().map(hand).collect();
        hands.iter().for_each(|hand| add_multiple(moments, 1.0, &hand.0));
        hands.iter().map(|hand| hand.1).sum()
    }
}

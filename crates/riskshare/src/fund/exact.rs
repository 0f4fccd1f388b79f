//! The fund of a discrete total, by all the values that it can take.

use super::law::Law;
use super::{CALL, Course, DIVIDEND, POINTS, Terms};
use crate::Side;

/// The most pairs of a value and a total over all the years, which take about a second.
const MOST_PAIRS: usize = 6_000_000;

/// A value with its probability, and the part of that in which there has been no call.
type State = (f64, [f64; 2]);

fn merged(law: &Law, mut states: Vec<State>) -> Vec<State> {
    states.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    states.dedup_by(|next, kept| {
        let is_same = next.0 == kept.0 || next.0 - kept.0 <= law.slack(kept.0);
        if is_same {
            kept.1 = [0, 1].map(|k| kept.1[k] + next.1[k]);
        }
        is_same
    });
    states
}

fn quantile(states: &[State], level: f64) -> f64 {
    let mut through = 0.0;
    let reaches = |state: &&State| {
        through += state.1[0];
        through >= level - 1e-12 * (1.0 - level).max(0.01)
    };
    states.iter().find(reaches).or(states.last()).map_or(0.0, |state| state.0)
}

/// Whether a fund is below 0 or above the ceiling.
fn side(law: &Law, terms: Terms, fund: f64, grown: f64) -> Option<Side> {
    let is_past = [fund < -law.slack(grown), fund > terms.ceiling + law.slack(grown)];
    Side::BOTH.into_iter().find(|&side| is_past[side])
}

/// `None` if the law is not discrete, or the values are too many.
pub(super) fn course(law: &Law, terms: Terms, confidence: Option<f64>) -> Option<Course> {
    let (mut budget, atoms) = (law.is_discrete.then_some(MOST_PAIRS)?, &law.slabs);
    let (mut starts, mut years, mut ruin) =
        (vec![vec![(terms.opening, [1.0; 2])]], Vec::new(), 0.0);
    for t in 0..terms.years {
        budget = budget.checked_sub(starts[t].len().saturating_mul(atoms.len()))?;
        let (mut year, mut next) = ([0.0; 8], Vec::with_capacity(starts[t].len() * atoms.len()));
        for (&(fund, masses), atom) in
            starts[t].iter().flat_map(|state| atoms.iter().map(move |atom| (state, atom)))
        {
            let (grown, [mass, mut spared]) =
                (terms.grown(fund), masses.map(|own| own * atom.mass));
            let fund = grown - atom.ends[0];
            match side(law, terms, fund, grown) {
                Some(Side::Lower) => {
                    ruin += std::mem::take(&mut spared);
                    (year[1], year[CALL]) = (year[1] + mass, year[CALL] - mass * fund);
                }
                Some(_) => year[DIVIDEND] += mass * (fund - terms.ceiling),
                None => {}
            }
            next.push((fund.clamp(0.0, terms.ceiling), [mass, spared]));
        }
        let next = merged(law, next);
        (year[0], year[4]) =
            (ruin, riskshare_numerics::sum(next.iter().map(|state| state.0 * state.1[0])));
        year[5..].copy_from_slice(&POINTS.map(|level| quantile(&next, level)));
        years.push(year);
        starts.push(next);
    }

    // For each value after a year, what a unit of equity is worth in a call, and in a dividend.
    let (mut weights, mut worth) =
        ([0, 1].map(|_| vec![0.0; atoms.len()]), vec![[0.0; 2]; starts[terms.years].len()]);
    for pair in starts.windows(2).rev() {
        let mut before = |&(fund, [mass, _]): &State| {
            let (grown, mut mean) = (terms.grown(fund), [0.0; 2]);
            for (k, atom) in atoms.iter().enumerate() {
                let fund = grown - atom.ends[0];
                let place = || {
                    pair[1]
                        .partition_point(|state| state.0 <= fund.clamp(0.0, terms.ceiling))
                        .saturating_sub(1)
                };
                let own = side(law, terms, fund, grown).map_or_else(
                    || worth[place()],
                    |side| Side::BOTH.map(|kind| f64::from(kind == side)),
                );
                for kind in 0..2 {
                    weights[kind][k] += mass * own[kind];
                    mean[kind] += atom.mass * own[kind] * terms.growth;
                }
            }
            mean
        };
        worth = pair[0].iter().map(&mut before).collect();
    }
    let least =
        confidence.map_or(Some(None), |level| least_opening(law, terms, level).map(Some))?;
    Some(Course { years, weights, least })
}

/// With R the least fund that the later years need, this year needs (R + S)/(1 + r) − C, or 0. No
/// fund will do if R is above the ceiling.
fn least_opening(law: &Law, terms: Terms, confidence: f64) -> Option<f64> {
    let (mut needs, mut budget): (Vec<State>, _) = (vec![(0.0, [1.0; 2])], MOST_PAIRS);
    for _ in 0..terms.years {
        budget = budget.checked_sub(needs.len().saturating_mul(law.slabs.len()))?;
        let earlier = |&(later, masses): &State, atom: &super::law::Slab| {
            let need = ((later + atom.ends[0]) / terms.growth - terms.contribution).max(0.0);
            (
                if need > terms.ceiling + law.slack(terms.ceiling) { f64::INFINITY } else { need },
                masses.map(|own| own * atom.mass),
            )
        };
        needs = merged(
            law,
            needs
                .iter()
                .flat_map(|state| law.slabs.iter().map(|atom| earlier(state, atom)))
                .collect(),
        );
    }
    Some(quantile(&needs, confidence))
}

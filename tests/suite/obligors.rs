//! Obligors under a Gaussian copula, against their Laplace transform and the table of their outcomes.

use std::cmp::Reverse;

use riskshare::laws::Discrete;
use riskshare::{Copula, Model, Probability, Sharing};
use riskshare_numerics::special::ln_binomial_mass;

use crate::lives::lives;
use crate::support::rule;

const LOADING: f64 = 0.45;

fn model(obligors: &[(u64, f64)], loading: f64) -> Model {
    let loss = |&(cents, p): &(u64, f64)| Discrete::fixed(cents as f64 / 100.0, p).unwrap().into();
    let copula = Copula::gaussian_factor(&vec![loading; obligors.len()]).unwrap();
    Model::copula(copula, obligors.iter().map(loss).collect()).unwrap()
}

/// The points of the trapezoid rule over the common factor: ln of a multiple of the density, and each
/// obligor's amount with the logit of its default there.
fn states(obligors: &[(u64, f64)], loading: f64) -> impl Iterator<Item = (f64, Vec<(f64, f64)>)> {
    (-70..=250).map(move |k| {
        let factor = 0.1 * f64::from(k);
        let given = |&(cents, p): &(u64, f64)| {
            let score = Probability::new(p).probit() + loading * factor;
            let chance = Probability::from_probit(score / (1.0 - loading * loading).sqrt());
            (cents as f64 / 100.0, chance.logit())
        };
        (-0.5 * factor * factor, obligors.iter().map(given).collect())
    })
}

#[track_caller]
fn assert_promised(found: &Sharing, expected: &[f64], most: f64) {
    let error = found.error_estimate().unwrap();
    assert!(error < most * found.total(), "{error} of {}", found.total());
    for (share, expected) in found.shares().iter().zip(expected) {
        assert!((share - expected).abs() <= error, "{share} ± {error}, for {expected}");
    }
}

/// E[Xᵢ S⁻ᵏ] / E[S⁻ᵏ; S > 0]. The power s⁻ᵏ is a multiple of ∫ tᵏ exp(−ts) d ln t, and given the
/// common factor the mean of exp(−tS) is a product. Both integrals take the trapezoid rule.
fn size_biased(obligors: &[(u64, f64)], power: i32) -> Vec<f64> {
    let (mut moments, mut whole) = (vec![0.0; obligors.len()], 0.0);
    for (ln_density, given) in states(obligors, LOADING) {
        let ln_none: f64 = given.iter().map(|own| -own.1.exp().ln_1p()).sum();
        for t in (-180..-16).map(|k| (0.25 * f64::from(k)).exp()) {
            let odds: Vec<f64> = given.iter().map(|own| (own.1 - t * own.0).exp()).collect();
            let ln_some: f64 = odds.iter().map(|odds| odds.ln_1p()).sum();
            let weight = t.powi(power) * (ln_none + ln_some + ln_density).exp();
            whole -= weight * (-ln_some).exp_m1();
            for ((moment, odds), (amount, _)) in moments.iter_mut().zip(odds).zip(&given) {
                *moment += weight * amount * odds / (1.0 + odds);
            }
        }
    }
    moments.iter().map(|moment| moment / whole).collect()
}

#[test]
fn a_weight_with_a_pole_at_no_loss_stays_within_the_stated_error() {
    let obligors = lives(2, 200, [0.02, 0.08], 8.0);
    let rule = rule(&model(&obligors, LOADING), "weighted:size-biased");
    for power in [1, 3] {
        let found = rule.allocate(-f64::from(power)).unwrap();
        assert_promised(&found, &size_biased(&obligors, power), 1e-5);
    }
}

/// E[Xᵢ exp(tS)] / E[exp(tS)].
fn esscher(obligors: &[(u64, f64)], loading: f64, t: f64) -> Vec<f64> {
    let (mut moments, mut whole) = (vec![0.0; obligors.len()], 0.0);
    let ln_none = |logit: f64| Probability::from_logit(-logit).ln();
    for (ln_density, given) in states(obligors, loading) {
        let gain = |&(amount, logit): &(f64, f64)| ln_none(logit) - ln_none(logit + t * amount);
        let weight = (ln_density + given.iter().map(gain).sum::<f64>()).exp();
        whole += weight;
        for (moment, (amount, logit)) in moments.iter_mut().zip(given) {
            *moment += weight * amount * Probability::from_logit(logit + t * amount).value();
        }
    }
    moments.iter().map(|moment| moment / whole).collect()
}

#[test]
fn round_amounts_are_added_on_their_lattice() {
    let mut obligors = lives(3, 300, [0.005, 0.08], 8.0);
    obligors.iter_mut().for_each(|own| own.0 = own.0.next_multiple_of(100_000));
    let rule = rule(&model(&obligors, LOADING), "weighted:esscher");
    for t in [-1e-5, 2e-6] {
        assert_promised(&rule.allocate(t).unwrap(), &esscher(&obligors, LOADING, t), 1e-7);
    }
}

#[test]
fn a_far_weight_on_a_weakly_dependent_crowd_tilts_each_state() {
    // The weight lies beyond a tail of 1e-30, where the series of the largest obligors diverge.
    let (obligors, t) = (lives(4, 700, [0.005, 0.08], 8.0), 6e-5);
    let found = rule(&model(&obligors, 0.1), "weighted:esscher").allocate(t).unwrap();
    assert_promised(&found, &esscher(&obligors, 0.1, t), 1e-4);
}

#[test]
fn a_weight_that_dies_away_and_comes_back_is_followed() {
    // The usual states end near a factor of 7. The weight has a second peak near 14.
    let obligors = lives(6, 700, [5e-5, 5e-4], 8.0);
    let rule = rule(&model(&obligors, 0.3), "weighted:esscher");
    let (t, usual) = (2.1e-5, esscher(&obligors, 0.3, 1.5e-5));
    let expected = esscher(&obligors, 0.3, t);
    assert!(expected[0] > 10.0 * usual[0], "{} {}", expected[0], usual[0]);
    assert_promised(&rule.allocate(t).unwrap(), &expected, 1e-2);
}

/// Every outcome from the greatest total down: its probability, and a bit for each default.
fn outcomes(obligors: &[(u64, f64)]) -> Vec<(f64, usize)> {
    let (mut masses, mut whole) = (vec![0.0; 1 << obligors.len()], 0.0);
    for (ln_density, given) in states(obligors, LOADING).step_by(2) {
        let add = |masses: Vec<f64>, own: &(f64, f64)| {
            let chances = [-own.1, own.1].map(|logit| Probability::from_logit(logit).value());
            chances.iter().flat_map(|chance| masses.iter().map(move |own| own * chance)).collect()
        };
        let own = given.iter().fold(vec![ln_density.exp()], add);
        masses.iter_mut().zip(own).for_each(|(mass, own)| *mass += own);
        whole += ln_density.exp();
    }
    let cents = |bits: usize| -> u64 {
        obligors.iter().enumerate().map(|(i, own)| own.0 * (bits >> i & 1) as u64).sum()
    };
    let mut outcomes: Vec<_> = masses.iter().map(|mass| mass / whole).zip(0..).collect();
    outcomes.sort_by_cached_key(|own| Reverse(cents(own.1)));
    outcomes
}

#[test]
fn a_weight_near_the_greatest_total_ranks_single_outcomes() {
    let obligors = lives(5, 20, [0.005, 0.08], 8.0);
    let (rule, outcomes) = (rule(&model(&obligors, LOADING), "euler:power"), outcomes(&obligors));
    for level in [0.8, 0.95] {
        let (mut expected, mut tail, mut before) = (vec![0.0; obligors.len()], 0.0, 0.0);
        for &(mass, bits) in &outcomes {
            tail += mass;
            let through = f64::powf(tail, (1.0 - level) / level);
            for (i, (share, own)) in expected.iter_mut().zip(&obligors).enumerate() {
                *share += (through - before) * (own.0 * (bits >> i & 1) as u64) as f64 / 100.0;
            }
            before = through;
        }
        let found = rule.allocate(level).unwrap();
        assert_eq!(found.method(), Some("graded-cells"));
        assert_promised(&found, &expected, 5e-5);
    }
}

#[test]
fn a_tail_mean_beyond_the_usual_grades_takes_a_deeper_ladder() {
    let (kinds, count, tail) = ([(1_234_567, 0.01), (707_107, 0.02)], 100, 2f64.powi(-46));
    let mut outcomes: Vec<[f64; 3]> = Vec::new();
    let n = f64::from(count);
    let binomial = |(_, logit): (f64, f64)| {
        let p = Probability::from_logit(logit);
        let mass = |k: f64| ln_binomial_mass(k, n - k, p.value(), p.complement().value()).exp();
        (0..=count).map(|k| mass(f64::from(k))).collect::<Vec<_>>()
    };
    let given: Vec<_> =
        states(&kinds, 0.3).map(|(ln, own)| (ln.exp(), [own[0], own[1]].map(binomial))).collect();
    let whole: f64 = given.iter().map(|own| own.0).sum();
    for (j, k) in (0..=count).flat_map(|j| (0..=count).map(move |k| (j, k))) {
        let mass = |(weight, [a, b]): &(f64, [Vec<f64>; 2])| weight * a[j as usize] * b[k as usize];
        let mass = given.iter().map(mass).sum::<f64>() / whole;
        outcomes.push([f64::from(j) * 12_345.67, f64::from(k) * 7071.07, mass]);
    }
    outcomes.sort_by(|a, b| (b[0] + b[1]).total_cmp(&(a[0] + a[1])));
    let (mut left, mut expected) = (tail, [0.0; 2]);
    for outcome in outcomes {
        let mass = outcome[2].min(left);
        expected = [0, 1].map(|i| expected[i] + mass * outcome[i] / (n * tail));
        left -= mass;
    }
    let found =
        rule(&model(&kinds.repeat(count as usize), 0.3), "weighted:cte").allocate(1.0 - tail);
    assert_promised(&found.unwrap(), &expected, 1e-3);
}

//! The weighted principle (section 5.1), against its definition.

use riskshare::allocation::Weighted;
use riskshare::measures::Weight;
use riskshare::{Generator, Probability, Rule};

use crate::plain::*;
use crate::support::*;

#[test]
fn shares_are_weighted_means_at_the_reported_level() {
    for seed in 0..4 {
        let rows = random_rows(seed, 60);
        for name in ["esscher", "size-biased", "cte"] {
            let sharing = rule(&table(&rows), &format!("weighted:{name}")).share(12.5).unwrap();
            let level = sharing.level().unwrap().unwrap();
            let tail = distorted_weight(&rows, |p| (p / (1.0 - level)).min(1.0), total);
            let weight = |x: &[f64; 3]| match name {
                "esscher" => (level * total(x)).exp(),
                "size-biased" => total(x).powf(level),
                _ => tail(x),
            };
            assert_close(sharing.shares(), &weighted_means(&rows, weight), 1e-12);
        }
    }
}

#[test]
fn esscher_on_gammas_rescales_each_of_them() {
    let sharing = rule(&independent([gamma(5.0, 1.0), gamma(0.3, 8.0)]), "weighted:esscher")
        .share(5.0 / 0.9 + 12.0)
        .unwrap();
    assert_close(sharing.shares(), &[5.0 / 0.9, 12.0], 1e-14);
    assert_close(&[sharing.level().unwrap().unwrap()], &[0.1], 1e-14);
}

/// exp(θ P(S ≤ s)), the weights of Aumann and Shapley.
struct OnRanks;

impl Weight for OnRanks {
    fn ln_weight(&self, level: f64, _: f64, cdf: Probability) -> f64 {
        level * cdf.value()
    }
}

#[test]
fn weights_of_one_s_own_induce_a_rule() {
    let rows = random_rows(3, 60);
    let sharing =
        Rule::new(Weighted::new(&table(&rows), OnRanks).unwrap()).unwrap().share(10.0).unwrap();
    let level = sharing.level().unwrap().unwrap();
    let weight =
        |x: &[f64; 3]| (level * expect(&rows, |other| f64::from(total(other) <= total(x)))).exp();
    assert_close(sharing.shares(), &weighted_means(&rows, weight), 1e-12);
    let normal = general(Weighted::new(&elliptical(Generator::Normal), OnRanks));
    assert_close(&shares(&normal, 39.0), &[10.75, 22.0, 6.25], 1e-11);
}

#[test]
fn a_tilt_towards_a_deductible_finds_the_claims_next_to_it() {
    // The limit is at a tail of e^−1200, so the claims that count are a sliver of all the ranks.
    let law = "'weibull', shape = 9, scale = 225, deductible = 210, limit = 285";
    let model = crate::support::members(&[law, "'gamma', shape = 1, scale = 1"]);
    let hazard = |x: f64| ((x + 210.0) / 225.0).powi(9);
    let tilted = |x: f64| 9.0 * hazard(x) / (x + 210.0) * (-hazard(x) - x).exp();
    let [mass, moment] =
        [0, 1].map(|k| crate::support::simpson(|x| x.powi(k) * tilted(x), 0.0, 40.0));
    let found = rule(&model, "weighted:esscher").allocate(-1.0).unwrap();
    assert_close(&found.shares()[..1], &[moment / (mass - (-hazard(0.0)).exp_m1())], 1e-7);
}

//! Totals at an atom that stands beside a density.

use riskshare::{Engine, Pool};

use crate::support::{assert_close, from_toml, members, rule, shares};

#[test]
fn a_sample_gives_an_atom_its_own_mean() {
    let model = members(&[
        "'gamma', shape = 2, scale = 1, limit = 2",
        "'exponential', mean = 1, deductible = 0.5, limit = 1",
        "'fixed', amount = 1.25, probability = 0.2",
    ]);
    // Only the first member at its limit makes exactly 2 with any probability.
    for engine in [Engine::Lattice, Engine::Quasi, Engine::Simulation] {
        let rule = rule(Pool::new(&model).with_engine(engine), "euler:var");
        assert_close(&shares(&rule, 2.0), &[2.0, 0.0, 0.0], 1e-12);
    }
}

#[test]
fn the_largest_total_has_the_lowest_level_that_gives_it() {
    let model = members(&[
        "'gamma', shape = 2, scale = 1, limit = 2",
        "'exponential', mean = 1, limit = 1",
    ]);
    let sharing = rule(&model, "weighted:cte").share(3.0).unwrap();
    assert_close(sharing.shares(), &[2.0, 1.0], 1e-9);
    assert_close(&[sharing.level().unwrap().unwrap()], &[1.0 - 3.0 * (-3f64).exp()], 1e-6);
}

#[test]
fn the_exponential_rule_shares_no_loss_as_nothing() {
    let layer = "'exponential', mean = 1, deductible = 0.5, limit = 3";
    let model = members(&["'gamma', shape = 2, scale = 1, deductible = 1", layer]);
    assert_eq!(shares(&rule(&model, "euler:exponential"), 0.0), [0.0, 0.0]);
}

#[test]
fn a_gumbel_copula_near_independence_keeps_its_promise() {
    let loan = |i| format!("{{ name = 'm{i}', law = 'fixed', amount = 1, probability = 0.01 }}");
    let theta = 1.0001;
    let model = from_toml(&format!(
        "[model]\ntype = 'copula'\ncopula = {{ family = 'gumbel', theta = {theta} }}\nmembers = [{}]",
        [0, 1, 2].map(loan).join(", ")
    ));
    // The probability that k given loans are all repaid.
    let repaid = |k: f64| 0.99f64.powf(k.powf(1.0 / theta));
    let all = 1.0 - 3.0 * repaid(1.0) + 3.0 * repaid(2.0) - repaid(3.0);
    let two = 3.0 * (repaid(1.0) - 2.0 * repaid(2.0) + repaid(3.0));
    let expected = (1.0 + (two + 2.0 * all) / 0.001) / 3.0;
    let found = rule(&model, "weighted:cte").allocate(0.999).unwrap();
    let error = (found.shares()[0] - expected).abs();
    assert!(error <= 3.0 * found.error_estimate().unwrap() + 1e-12, "{found:?} {expected}");
}

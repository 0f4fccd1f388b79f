//! Slopes against their definition, the limit of differences of shares.

use riskshare::allocation::{Optimisation, Penalty, Preference, WeightedHolistic};
use riskshare::measures::Esscher;
use riskshare::{Engine, Generator, Model, Outside, Pool, Rule, RuleSpec, induce};

use crate::support::*;

/// The derivative from the right, by Richardson's rule on four differences.
fn by_differences(rule: &Rule, total: f64, step: f64) -> Vec<f64> {
    richardson([0.0, 1.0, 2.0, 3.0, 4.0].map(|k| shares(rule, total + k * step)), step)
}

fn richardson(rows: [Vec<f64>; 5], step: f64) -> Vec<f64> {
    let weights = [-25.0, 48.0, -36.0, 16.0, -3.0];
    let member = |i: usize| rows.iter().zip(weights).map(|(row, w)| w * row[i]).sum::<f64>();
    (0..rows[0].len()).map(|i| member(i) / (12.0 * step)).collect()
}

/// Holds every rule to `tolerance` at those `totals` that it reaches, and counts them.
fn every_rule(pool: &Pool, totals: &[f64], step: f64, tolerance: f64) -> usize {
    let (mut count, mut failures) = (0, Vec::new());
    for spec in RuleSpec::default().all() {
        let rule = induce(pool, &spec);
        if rule.as_ref().is_err_and(|error| error.to_string().contains("needs a formula")) {
            continue;
        }
        let Some(rule) = answered(&spec, rule) else { continue };
        for &total in totals {
            let reached =
                |k: f64| rule.share(total + k * step).map(|sharing| sharing.shares().to_vec());
            let [Some(first), Some(last)] = [0.0, 4.0].map(|k| answered(&spec, reached(k))) else {
                continue;
            };
            let [a, b, c, d, e] = [0.5, 1.0, 1.5, 2.0, 3.0].map(|k| reached(k).unwrap());
            let finer = richardson([first.clone(), a, b.clone(), c, d.clone()], 0.5 * step);
            let (found, expected) = (rule.slopes(total), richardson([first, b, d, e, last], step));
            // Differences across a kink are no reference.
            if relative_error(&finer, &expected) > 1e3 * tolerance {
                continue;
            }
            let error =
                found.as_ref().map_or(f64::NAN, |own| relative_error(&own.slopes, &expected));
            if !(error <= tolerance) {
                failures.push(format!(
                    "{spec} at {total} is off by {error:.0e}: {found:?}, {expected:?}"
                ));
            }
            count += 1;
        }
    }
    assert!(failures.is_empty(), "{:?}\n{}", pool.model(), failures.join("\n"));
    count
}

#[test]
fn closed_forms_have_their_derivatives() {
    let mut count = 0;
    for model in closed_pools() {
        let mean: f64 = model.means().iter().sum();
        let pool = Pool::new(&model).with_engine(Engine::ClosedForm);
        count += every_rule(&pool, &[0.83 * mean, 1.61 * mean], 2e-4 * mean, 1e-9);
    }
    assert!(count > 300, "{count}");
}

#[test]
fn so_do_tables() {
    for seed in 0..8 {
        let model = table(&random_rows(seed, 14));
        let mean: f64 = model.means().iter().sum();
        assert!(every_rule(&Pool::new(&model), &[0.77 * mean, 1.33 * mean], 1e-4, 1e-9) > 30);
    }
}

#[test]
#[ignore = "a slow sweep, which CI runs"]
fn so_do_integrals_and_lattices() {
    let counts = members(&["'poisson', mean = 3", "'binomial', trials = 9, probability = 0.3"]);
    let claims = "'compound', frequency = { law = 'poisson', mean = 1 }, severity = { law = 'exponential', mean = 2 }";
    let pools: [(Model, f64, f64); 5] = [
        (clayton_pool(), 11.3, 1e-6),
        (regimes(), 47.0, 1e-7),
        (hyperbolic(-0.5, 2.0, 2.0), 47.0, 1e-7),
        (counts, 8.37, 1e-7),
        (members(&[claims, "'gamma', shape = 3, scale = 1"]), 7.3, 1e-4),
    ];
    for (model, total, tolerance) in pools {
        assert!(every_rule(&Pool::new(&model), &[total], 2e-3, tolerance) > 15);
    }
}

#[test]
fn at_a_kink_the_slope_is_from_the_right() {
    let rows = [
        (1.0, [0.0, 0.0, 0.0]),
        (1.0, [1.0, 3.0, 0.0]),
        (2.0, [6.0, 1.0, 1.0]),
        (1.0, [2.0, 9.0, 5.0]),
    ];
    // 4 and 8 are atoms, 7.2 is the mean, and 12 and 32/3 are tail means at atoms.
    assert!(
        every_rule(&Pool::new(&table(&rows)), &[4.0, 7.2, 8.0, 32.0 / 3.0, 9.0], 1e-4, 1e-8) > 90
    );
    let lambert = rule(&elliptical(Generator::Normal), "euler:exponential");
    assert_close(
        &lambert.slopes(1e-20).unwrap().slopes,
        &lambert.slopes(0.0).unwrap().slopes,
        1e-8,
    );
}

#[test]
fn every_rule_has_slopes_at_the_ends_of_a_table() {
    for seed in 0..8 {
        let model = table(&random_rows(seed, 14));
        for spec in RuleSpec::default().all() {
            let Some(rule) = answered(&spec, induce(&model, &spec)) else { continue };
            for end in
                rule.reach().into_iter().filter(|end| end.is_finite() && rule.share(*end).is_ok())
            {
                // Where all keys are 0, the totals next to an end have no shares.
                if rule.share(end + 1e-6).is_err_and(|error| error.to_string().contains("keys")) {
                    continue;
                }
                let slopes =
                    rule.slopes(end).unwrap_or_else(|error| panic!("{spec}, {seed}: {error}"));
                assert!((slopes.slopes.iter().sum::<f64>() - 1.0).abs() < 1e-9);
            }
        }
    }
}

#[test]
fn beyond_the_reach_the_slopes_are_the_proportions() {
    let model = table(&[(1.0, [1.0, 0.0, 0.0]), (1.0, [1.0, 2.0, 5.0])]);
    let rule = rule(&model, "euler:wang");
    assert!(rule.slopes(9.0).is_err());
    let slopes = rule.with_outside(Outside::Proportional).slopes(9.0).unwrap().slopes;
    assert_close(&slopes, &[0.125, 0.25, 0.625], 1e-15);
}

#[test]
fn families_of_the_user_s_own_have_slopes() {
    let model = independent([gamma(5.0, 1.0), gamma(0.3, 8.0)]);
    let tilted = Preference::of_own_loss(|_, level, loss| 1.0 + level.value() * loss);
    let optimum = Optimisation::new(&model, Penalty::squared()).unwrap().with_preference(tilted);
    let weighted = || WeightedHolistic::new(&model, Esscher);
    for rule in [
        Rule::new(optimum.unwrap()).unwrap(),
        Rule::new(weighted().unwrap()).unwrap(),
        general(weighted()),
    ] {
        assert_close(&rule.slopes(11.0).unwrap().slopes, &by_differences(&rule, 11.0, 0.01), 1e-6);
    }
}

#[test]
fn simulated_slopes_are_within_their_standard_errors() {
    let model = independent([gamma(5.0, 1.0), gamma(0.3, 8.0)]);
    let sample = simulated(&model, 40_000, 3);
    for name in [
        "euler:wang",
        "euler:var",
        "weighted:cte",
        "weighted:esscher",
        "absolute",
        "squared:tail",
        "holistic:tvar",
    ] {
        let (found, exact) =
            (rule(&sample, name).slopes(11.0).unwrap(), rule(&model, name).slopes(11.0).unwrap());
        let (miss, error) =
            ((found.slopes[0] - exact.slopes[0]).abs(), found.standard_errors.unwrap()[0]);
        assert!(miss < 4.5 * error && error < 0.1, "{name}: {miss} against {error}");
    }
}

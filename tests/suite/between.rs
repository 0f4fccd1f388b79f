//! Extremes over a range of levels, against a fine grid of levels and against values by hand.

use riskshare::{Engine, Generator, Model, RuleSpec, induce};

use crate::support::*;

fn against_a_grid(model: &Model, points: u32, closeness: f64) {
    for spec in RuleSpec::default().all() {
        let Some(rule) = answered(&spec, induce(model, &spec)) else { continue };
        let [from, to] =
            if spec.name() == "weighted:esscher" { [-0.3, 0.05] } else { [0.03, 0.97] };
        if answered(&spec, rule.allocate(from).and(rule.allocate(to))).is_none() {
            assert!(rule.between(from, to).is_err(), "{spec}");
            continue;
        }
        let Some(extremes) = answered(&spec, rule.between(from, to)) else { continue };
        let at = |level: f64| rule.allocate(level).unwrap().shares().to_vec();
        let grid: Vec<_> = (0..=points)
            .map(|k| at(from + (to - from) * f64::from(k) / f64::from(points)))
            .collect();
        for (i, ([low, high], levels)) in extremes.capitals.iter().zip(&extremes.levels).enumerate()
        {
            let slack = closeness * (low.abs() + high.abs());
            assert!(
                grid.iter().all(|row| low - slack <= row[i] && row[i] <= high + slack),
                "{spec}"
            );
            assert_close(&levels.map(|level| at(level)[i]), &[*low, *high], closeness);
        }
    }
}

#[test]
#[ignore = "a slow sweep, which CI runs"]
fn no_level_goes_beyond_the_extremes_and_some_level_reaches_them() {
    for seed in 0..8 {
        against_a_grid(&table(&random_rows(seed, 12)), 1500, 1e-12);
    }
    against_a_grid(&elliptical(Generator::Normal), 40, 1e-12);
    against_a_grid(
        &members(&["'poisson', mean = 3", "'binomial', trials = 9, probability = 0.3"]),
        200,
        1e-9,
    );
}

/// Under Esscher's weights the first member has 1/(2 + 2 cosh θ) × 2, which is greatest at θ = 0.
#[test]
fn a_peak_inside_the_range_is_found() {
    let model = table(&[(1.0, [0.0, 1.0, 0.0]), (2.0, [1.0, 1.0, 0.0]), (1.0, [0.0, 0.0, 3.0])]);
    let extremes = rule(&model, "weighted:esscher").between(-1.3, 2.0).unwrap();
    assert_close(&extremes.capitals[0], &[1.0 / (1.0 + 2f64.cosh()), 0.5], 1e-15);
    // With the weights 1, 2 and 4 the peak moves to θ = −ln 2, where it is 1/3.
    let model = table(&[(1.0, [0.0, 1.0, 0.0]), (2.0, [1.0, 1.0, 0.0]), (4.0, [0.0, 0.0, 3.0])]);
    let extremes = rule(&model, "weighted:esscher").between(-1.3, 2.0).unwrap();
    assert_close(&[extremes.capitals[0][1]], &[1.0 / 3.0], 1e-15);
    assert!((extremes.levels[0][1] + 2f64.ln()).abs() < 1e-7);
}

#[test]
fn a_scenario_too_rare_for_any_grid_counts() {
    let model =
        table(&[(1.0, [1.0, 0.0, 0.0]), (1e-9, [50.0, -45.0, 0.0]), (1.0, [2.0, 9.0, 0.0])]);
    assert_eq!(rule(&model, "euler:var").between(0.0, 1.0).unwrap().capitals[0], [1.0, 50.0]);
}

#[test]
fn a_simulation_states_its_errors_and_bad_ranges_are_refused() {
    let model = clayton_pool();
    let exact = rule(&model, "euler:wang").between(0.2, 0.99).unwrap();
    let drawn = rule(simulated(&model, 20_000, 1), "euler:wang").between(0.2, 0.99).unwrap();
    let errors = drawn.standard_errors.unwrap();
    let both = exact.capitals.as_flattened().iter().zip(drawn.capitals.as_flattened());
    assert!(both.zip(errors.as_flattened()).all(|((a, b), error)| (a - b).abs() < 4.5 * error));
    assert!(exact.engine == Engine::Quadrature && exact.error_estimate.is_some());
    for (name, from, to) in [
        ("euler:wang", 0.9, 0.1),
        ("euler:wang", 0.5, 1.0),
        ("euler:wang", f64::NAN, 0.5),
        ("squared", 0.1, 0.9),
    ] {
        assert!(rule(&model, name).between(from, to).is_err(), "{name} from {from} to {to}");
    }
}

#[test]
fn closed_shares_do_not_hide_the_engine_of_the_capitals() {
    let rule = rule(&members(&["'weibull', shape = 1.5, scale = 2"; 3]), "euler:wang");
    assert_eq!(rule.share(9.0).unwrap().shares(), [3.0; 3]);
    assert_eq!(rule.engine(), Engine::ClosedForm);
    assert!(rule.allocate(0.9).unwrap().error_estimate().is_some());
    assert!(rule.between(0.5, 0.9).unwrap().error_estimate.is_some());
}

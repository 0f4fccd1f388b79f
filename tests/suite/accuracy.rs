//! The library against 60-digit values. With `--nocapture` it prints the tables of
//! `docs/accuracy.md`.

use std::collections::BTreeMap;

use rayon::prelude::*;
use riskshare::laws::{Exponential, Law, LogNormal, Normal, Pareto, StudentT, Weibull};
use riskshare::measures::{Distortion, DualPower, Power, Tvar, TwoSided, Wang, risk_measure};
use riskshare::{Pool, Probability};
use riskshare_numerics::special;

use crate::support::{assert_close, from_toml, relative_error, rule, simpson};

const BUDGET: f64 = 1e-12;

/// Prints the worst error of each kind, and fails if one is over its budget.
fn judge(errors: Vec<(String, f64)>, budget: impl Fn(&str) -> f64) {
    let mut worst = BTreeMap::<String, (usize, f64)>::new();
    for (kind, error) in errors {
        let entry = worst.entry(kind).or_default();
        *entry = (entry.0 + 1, if error.is_nan() { f64::INFINITY } else { entry.1.max(error) });
    }
    let lines =
        worst.iter().map(|(kind, (count, error))| format!("| {kind} | {count} | {error:.0e} |\n"));
    println!("\n{}", lines.collect::<String>());
    assert!(!worst.is_empty() && worst.iter().all(|(kind, worst)| worst.1 <= budget(kind)));
}

fn special_function(name: &str, x: &[f64]) -> f64 {
    let side = |p: Probability, upper: f64| if upper == 1.0 { p.complement() } else { p };
    match name {
        "normal distribution" => special::normal_cdf(x[0]),
        "log normal distribution" => special::ln_normal_cdf(x[0]),
        "normal hazard" => special::normal_hazard(x[0]),
        "normal quantile" => Probability::new(x[0]).probit(),
        "log gamma" => special::ln_gamma(x[0]),
        "Poisson mass" => special::ln_poisson_mass(x[0], x[1]).exp(),
        "incomplete gamma" => side(special::gamma_cdf(x[0], x[1]), x[2]).value(),
        "gamma quantile" => special::gamma_quantile(x[0], side(Probability::new(x[1]), x[2])),
        "incomplete beta" => special::beta_cdf(x[0], x[1], x[2], 1.0 - x[2]).value(),
        "Student distribution" => special::student_cdf(x[0], x[1]).complement().value(),
        "Student quantile" => {
            -StudentT::new(0.0, 1.0, x[0]).unwrap().quantile(Probability::new(x[1]))
        }
        "Student tail mean" => special::student_tail_mean(x[0], x[1]),
        "Wright omega" => special::wright_omega(x[0]),
        "Bessel ratio" => special::bessel_ratio(x[0], x[1]),
        "log Bessel" => special::ln_bessel(x[0], x[1]),
        "Kummer ratio" => special::kummer_ratio(x[0], x[1], x[2]),
        _ => panic!("no function is called {name}"),
    }
}

#[test]
fn special_functions_are_within_budget() {
    let cases: Vec<(String, Vec<f64>, f64)> =
        serde_json::from_str(include_str!("../reference/functions.json")).unwrap();
    let error = |(name, x, expected): (String, Vec<f64>, f64)| {
        let error = relative_error(&[special_function(&name, &x)], &[expected]);
        (name, error)
    };
    judge(cases.into_iter().map(error).collect(), |_| BUDGET);
}

/// Each answer's error. An engine's own estimate must not be below it.
fn rule_errors(json: &str) -> Vec<(String, f64)> {
    type Answers = Vec<(String, f64, Vec<f64>)>;
    let groups: Vec<(String, String, Answers)> = serde_json::from_str(json).unwrap();
    let errors = |(kind, model, answers): (String, String, Answers)| {
        let pool = Pool::new(&from_toml(&model));
        answers.into_iter().map(move |(name, total, expected)| {
            let sharing = rule(&pool, &name).share(total).unwrap();
            let error = relative_error(sharing.shares(), &expected);
            let size: f64 = expected.iter().map(|share| share.abs()).sum();
            let honest = sharing.error_estimate().is_none_or(|estimate| error * size <= estimate);
            assert!(
                honest,
                "{name} at {total} on {model} is off by {:e}, and says {:?}",
                error * size,
                sharing.error_estimate()
            );
            (kind.clone(), error)
        })
    };
    groups.into_par_iter().flat_map_iter(errors).collect()
}

#[test]
fn closed_forms_are_within_budget() {
    judge(rule_errors(include_str!("../reference/closed_forms.json")), |_| BUDGET);
}

#[test]
fn closed_conditional_means_are_within_budget() {
    judge(rule_errors(include_str!("../reference/conditional.json")), |_| BUDGET);
}

#[test]
fn engines_are_within_their_tolerances_and_estimates() {
    judge(rule_errors(include_str!("../reference/engines.json")), |kind| match kind {
        "quadrature, conditional means" => 1e-8,
        "quadrature, induced rules" => 1e-7,
        "lattice, discrete" => 1e-9,
        _ => 1e-6,
    });
}

#[test]
fn distortion_measures_are_integrals_of_the_distorted_survival_function() {
    let laws: [&dyn Law; 5] = [
        &Normal::new(30.0, 2.0).unwrap(),
        &LogNormal::new(0.5, 0.6).unwrap(),
        &Exponential::new(3.0).unwrap(),
        &Pareto::new(6.0, 4.0).unwrap(),
        &Weibull::new(0.8, 2.0).unwrap(),
    ];
    let families: [(&str, &dyn Distortion); 4] =
        [("wang", &Wang), ("power", &Power), ("dual-power", &DualPower), ("tvar", &TwoSided(Tvar))];
    for (law, (name, family)) in
        laws.into_iter().flat_map(|law| families.map(|family| (law, family)))
    {
        for level in [0.45, 0.6] {
            let distorted = |y: f64| {
                y.exp() * crate::plain::distort(name, level, law.cdf(y.exp()).complement().value())
            };
            // TVaR's distortion has a kink at one of these.
            let [low, high] = [0.2, 0.9].map(|p| law.quantile(Probability::new(p)).ln());
            let expected = simpson(distorted, -35.0, low)
                + simpson(distorted, low, high)
                + simpson(distorted, high, 15.0);
            assert_close(
                &[risk_measure(law, family, Probability::new(level)).unwrap()],
                &[expected],
                1e-9,
            );
        }
    }
}

#[test]
fn a_distortion_measure_that_diverges_is_infinite() {
    let measure = |shape: f64, family: &dyn Distortion, level: f64| {
        risk_measure(&Pareto::new(shape, 1.0).unwrap(), family, Probability::new(level)).unwrap()
    };
    assert_eq!(
        [measure(3.0, &Power, 0.8), measure(0.9, &Wang, 0.4), measure(1.0, &Tvar, 0.5)],
        [f64::INFINITY; 3]
    );
}

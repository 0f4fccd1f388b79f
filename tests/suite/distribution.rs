//! The law of the total and of each member, against definitions.

use riskshare::laws::Pareto;
use riskshare::measures::{Power, Wang, distortion_named};
use riskshare::{Copula, Distribution, Engine, Generator, Model, Probability};

use crate::plain::{distorted_mean, expect, quantile, total};
use crate::support::*;

#[test]
fn a_table_s_figures_are_plain_sums() {
    let rows = random_rows(3, 50);
    let (whole, members) = (
        Distribution::of_total(&table(&rows)).unwrap(),
        Distribution::of_members(&table(&rows)).unwrap(),
    );
    type Loss = fn(&[f64; 3]) -> f64;
    for (law, loss) in [(&whole, total as Loss), (&members[1], |x| x[1])] {
        let mean = expect(&rows, loss);
        let expected = [
            mean,
            expect(&rows, |x| (loss(x) - mean).powi(2)).sqrt(),
            expect(&rows, |x| f64::from(loss(x) <= 2.0)),
            quantile(&rows, 0.83, loss),
            distorted_mean(&rows, "tvar", 0.9, loss),
            distorted_mean(&rows, "wang", 0.7, loss),
        ];
        let figures = [
            law.sd(),
            law.cdf(2.0),
            law.quantile(0.83),
            law.tvar(0.8),
            law.risk_measure(distortion_named("wang").unwrap(), 0.7),
        ];
        assert_close(
            &[&[law.mean()], &figures.map(|figure| figure.unwrap().value)[..]].concat(),
            &expected,
            1e-13,
        );
    }
    assert!(
        whole.quantile(1.5).is_err()
            && whole.cdf(f64::NAN).is_err()
            && distortion_named("wong").is_err()
    );
}

#[test]
fn engines_state_errors_that_hold_the_truth() {
    // Normal members under a Gaussian copula have a normal total, with the variance 4 + 9 + 6.
    let correlation = riskshare::nalgebra::DMatrix::from_row_slice(2, 2, &[1.0, 0.5, 0.5, 1.0]);
    let members = [2.0, 3.0].map(|sd| riskshare::laws::Normal::new(10.0, sd).unwrap().into());
    let model = Model::copula(Copula::gaussian(&correlation).unwrap(), members.into()).unwrap();
    let (sd, level) = (19f64.sqrt(), Probability::from_probit(1.0).value());
    for (pool, engine) in
        [((&model).into(), Engine::Quadrature), (simulated(&model, 5000, 1), Engine::Simulation)]
    {
        let law = Distribution::of_total(&pool).unwrap();
        assert_eq!((law.engine(), law.mean()), (engine, 20.0));
        let figures = [
            (law.sd(), sd),
            (law.cdf(20.0 + sd), level),
            (law.quantile(level), 20.0 + sd),
            (law.risk_measure(&Wang, level), 20.0 + sd),
        ];
        for (figure, truth) in figures.map(|(figure, truth)| (figure.unwrap(), truth)) {
            let allowed =
                figure.error_estimate.or(figure.standard_error.map(|error| 4.0 * error)).unwrap();
            assert!(
                (figure.value - truth).abs() <= allowed && allowed < 0.1 * truth,
                "{figure:?} for {truth}"
            );
        }
        assert_eq!(law.quantile(1.0).unwrap().value, f64::INFINITY);
        assert_eq!(Distribution::of_members(&pool).unwrap()[1].quantile(0.5).unwrap().value, 10.0);
    }
    assert_close(
        &[Distribution::of_total(&elliptical(Generator::StudentT(4.0)))
            .unwrap()
            .sd()
            .unwrap()
            .value],
        &[48f64.sqrt()],
        1e-15,
    );
}

#[test]
fn what_diverges_is_infinite_under_simulation_too() {
    let model = independent([gamma(1.0, 2.0), Pareto::new(1.5, 1.0).unwrap().into()]);
    let law = Distribution::of_total(simulated(&model, 1000, 1)).unwrap();
    assert_eq!(
        [law.sd(), law.risk_measure(&Power, 0.75)].map(|figure| figure.unwrap().value),
        [f64::INFINITY; 2]
    );
    let alone = Distribution::of_members(&model)
        .unwrap()
        .into_iter()
        .map(|law| law.risk_measure(&Power, 0.75).unwrap().value);
    assert_close(&alone.map(f64::recip).collect::<Vec<_>>(), &[1.0 / 6.0, 0.0], 1e-14);
}

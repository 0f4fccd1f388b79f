//! Seeded simulation, and its standard errors.

use rayon::prelude::*;
use riskshare::laws::{Exponential, Pareto};
use riskshare::nalgebra::DMatrix;
use riskshare::{Copula, Generator, Model, Pool, validate};

use crate::support::*;

#[test]
fn every_total_within_reach_is_shared_with_its_errors() {
    let exponentials = independent([1.0, 2.0].map(|mean| Exponential::new(mean).unwrap().into()));
    let paretos = independent([3.0, 4.0].map(|shape| Pareto::new(shape, 2.0).unwrap().into()));
    let cases = [
        (&exponentials, "weighted:esscher"),
        (&exponentials, "euler:exponential"),
        (&paretos, "weighted:size-biased"),
        (&paretos, "euler:power"),
        (&paretos, "holistic:power"),
    ];
    for ((model, name), seed) in cases.into_iter().flat_map(|case| [(case, 1), (case, 2)]) {
        let rule = rule(simulated(model, 5000, seed), name);
        let high = rule.reach()[1];
        for total in [0.7 * high, 0.999 * high, high] {
            let (sharing, mut row) = (rule.share(total).unwrap(), [0.0; 2]);
            rule.share_many(&[total], &mut row).unwrap();
            assert_close(sharing.shares(), &row, 1e-12);
            assert!(
                sharing.standard_errors().unwrap().iter().all(|&error| error > 0.0 && error < high),
                "{name}"
            );
        }
        assert!(
            matches!(rule.share(1.001 * high), Err(riskshare::Error::OutOfReach { high: said, .. }) if said == high)
        );
    }
    let (pool, esscher) =
        (Pool::new(&exponentials).with_draws(5000), "weighted:esscher".parse().unwrap());
    assert!(validate(&pool, &esscher, &[10.3]).unwrap().z_scores[0][0].abs() < 6.0);
    assert!((1..6).all(|seed| validate(pool.clone().with_seed(seed), &esscher, &[]).is_ok()));
}

#[test]
fn intervals_cover_the_exact_share_as_often_as_they_say() {
    let model = independent([gamma(5.0, 1.0), gamma(0.3, 8.0)]);
    for name in ["euler:wang", "weighted:size-biased", "holistic:wang"] {
        let exact = shares(&rule(&model, name), 11.0)[0];
        let covers = |&seed: &u64| {
            let sharing = rule(simulated(&model, 2000, seed), name).share(11.0).unwrap();
            (sharing.shares()[0] - exact).abs() <= 1.96 * sharing.standard_errors().unwrap()[0]
        };
        // Three standard deviations of a binomial count around 95% of 200.
        let covered = (0..200).into_par_iter().filter(covers).count();
        assert!((181..=199).contains(&covered), "{name} covers {covered} of 200");
    }
}

#[test]
fn the_draws_depend_on_the_seed_and_not_on_the_threads() {
    let run = |threads: usize, seed: u64| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| shares(&rule(simulated(&clayton_pool(), 5000, seed), "euler:wang"), 12.0))
    };
    assert_eq!(run(1, 7), run(4, 7));
    assert_ne!(run(1, 7), run(1, 8));
}

#[test]
fn smoothing_finds_a_conditional_mean_that_single_rows_hide() {
    let model = independent([gamma(5.0, 1.0), gamma(0.3, 8.0)]);
    let is_near = |&seed: &u64| {
        let mut shares = [0.0; 2];
        rule(simulated(&model, 200_000, seed), "euler:var")
            .share_many(&[20.0], &mut shares)
            .unwrap();
        (shares[0] / 6.155 - 1.0).abs() < 0.03
    };
    assert!((0..20).filter(is_near).count() >= 17);
}

#[test]
fn a_sample_does_not_reach_totals_that_only_undrawn_scenarios_give() {
    let rule = rule(
        simulated(&independent([gamma(0.2, 1.0), gamma(0.3, 2.0)]), 2000, 1),
        "weighted:size-biased",
    );
    assert!(
        matches!(rule.share(1e-4), Err(riskshare::Error::OutOfReach { low, .. }) if low > 1e-4)
    );
    assert!(rule.share(1.0).is_ok());
}

#[test]
fn every_kind_of_model_simulates_its_own_law() {
    let correlation = DMatrix::from_row_slice(2, 2, &[1.0, 0.6, 0.6, 1.0]);
    let copulas = [
        Copula::clayton(2.0),
        Copula::gumbel(2.0),
        Copula::frank(5.0),
        Copula::frank(-5.0),
        Copula::gaussian(&correlation),
        Copula::student_t(&correlation, 4.0),
        Ok(Copula::comonotonic()),
        Ok(Copula::countermonotonic()),
    ];
    let members =
        || vec![Exponential::new(2.0).unwrap().into(), Pareto::new(6.0, 10.0).unwrap().into()];
    let mut models: Vec<Model> =
        copulas.map(|copula| Model::copula(copula.unwrap(), members()).unwrap()).into();
    models
        .extend([Generator::Normal, Generator::Laplace, Generator::StudentT(6.0)].map(elliptical));
    models.push(table(&random_rows(3, 50)));
    for model in models {
        let mean: f64 = model.means().iter().sum();
        let found = validate(
            Pool::new(&model).with_draws(20_000),
            &"euler:wang".parse().unwrap(),
            &[0.9 * mean, 1.3 * mean],
        )
        .unwrap();
        assert!(
            found.z_scores.iter().flatten().all(|z| z.abs() < 4.0),
            "{model:?}: {:?}",
            found.z_scores
        );
    }
}

//! The deterministic engines against each other, against closed forms, and on infinite measures.

use riskshare::laws::{Discrete, Exponential, LogNormal, Normal, Pareto, Poisson, Uniform};
use riskshare::{Caveat, Copula, Engine, Error, Loss, Model, Pool, RuleSpec, Sharing, induce};

use crate::support::*;

fn by(engine: Engine, model: &Model, name: &str, total: f64) -> Sharing {
    rule(Pool::new(model).with_engine(engine), name).share(total).unwrap()
}

/// The true error is within the tolerance, and within the engine's own estimate.
#[track_caller]
fn assert_honest(sharing: &Sharing, expected: &[f64], tolerance: f64) {
    assert_close(sharing.shares(), expected, tolerance);
    assert_close(
        sharing.shares(),
        expected,
        sharing.error_estimate().unwrap() / expected.iter().map(|x| x.abs()).sum::<f64>(),
    );
}

fn claims(rate: f64, severity: Loss) -> Loss {
    Loss::compound(Poisson::new(rate).unwrap(), severity).unwrap()
}

#[test]
fn auto_picks_the_most_exact_engine() {
    let three = || vec![gamma(5.0, 1.0), gamma(0.3, 8.0), gamma(2.0, 2.0)];
    let engine = |model: &Model, name: &str| rule(model, name).engine();
    assert_eq!(engine(&independent(three()), "weighted:esscher"), Engine::ClosedForm);
    assert_eq!(engine(&clayton_pool(), "euler:wang"), Engine::Quadrature);
    assert_eq!(engine(&independent(three()), "euler:wang"), Engine::Lattice);
    assert_eq!(
        engine(&Model::copula(Copula::clayton(1.0).unwrap(), three()).unwrap(), "euler:wang"),
        Engine::Lattice
    );
    let pool = Pool::new(&Model::copula(tangled(), three()).unwrap()).with_draws(1000);
    assert_eq!(rule(&pool, "euler:wang").engine(), Engine::Quasi);
    assert!(matches!(rule(&pool, "euler:wang").caveats(), [Caveat::Simulated(_)]));
    assert!(matches!(
        induce(pool.with_engine(Engine::Lattice), &RuleSpec::default()),
        Err(Error::Unsupported(_))
    ));
}

#[test]
fn error_estimates_cover_the_true_error() {
    let cases = [
        (Engine::Quadrature, independent([gamma(5.0, 1.0), gamma(0.3, 8.0)]), 1e-7),
        (
            Engine::Lattice,
            independent([gamma(5.0, 1.0), gamma(0.3, 8.0), Normal::new(3.0, 1.0).unwrap().into()]),
            1e-6,
        ),
        (
            Engine::Lattice,
            independent([claims(0.5, gamma(2.0, 3.0)), claims(2.0, gamma(0.5, 1.0))]),
            1e-6,
        ),
        (
            Engine::Lattice,
            independent(
                [0.0, 1.0, 2.0].map(|low| Uniform::new(low, 15.0 * low + 2.0).unwrap().into()),
            ),
            1e-6,
        ),
        // Kinks at every whole number. The last total needs a tail below the range of floats.
        (
            Engine::Lattice,
            independent([Poisson::new(3.0).unwrap().into(), Exponential::new(1.0).unwrap().into()]),
            1e-4,
        ),
    ];
    for (engine, model, tolerance) in cases {
        for name in ["weighted:esscher", "euler:exponential"] {
            let numerical = rule(Pool::new(&model).with_engine(engine), name);
            for total in [6.0, 20.0, 40.0] {
                assert_honest(
                    &numerical.share(total).unwrap(),
                    by(Engine::ClosedForm, &model, name, total).shares(),
                    tolerance,
                );
            }
        }
    }
}

#[test]
fn quadrature_and_the_lattice_agree_on_every_rule() {
    let model = independent([
        LogNormal::new(1.0, 0.5).unwrap().into(),
        Pareto::new(4.0, 6.0).unwrap().into(),
    ]);
    let pools =
        [Engine::Quadrature, Engine::Lattice].map(|engine| Pool::new(&model).with_engine(engine));
    for spec in RuleSpec::default().all() {
        let total =
            if ["esscher", "exponential", "ccoc"].iter().any(|end| spec.name().ends_with(end)) {
                3.0
            } else {
                14.0
            };
        let [a, b] = pools.each_ref().map(|pool| shares(&induce(pool, &spec).unwrap(), total));
        assert!(relative_error(&a, &b) < 1e-7, "{spec}: {a:?} against {b:?}");
    }
}

#[test]
fn a_gaussian_copula_on_normals_is_a_normal_pool() {
    let matrix = |entries: [f64; 4]| riskshare::nalgebra::DMatrix::from_row_slice(2, 2, &entries);
    let members =
        || vec![Normal::new(1.0, 2.0).unwrap().into(), Normal::new(4.0, 3.0).unwrap().into()];
    for correlation in [-1.0, -0.8, 0.5, 1.0] {
        let copula = Copula::gaussian(&matrix([1.0, correlation, correlation, 1.0])).unwrap();
        let normal = Model::normal(
            vec![1.0, 4.0].into(),
            matrix([4.0, 6.0 * correlation, 6.0 * correlation, 9.0]),
        )
        .unwrap();
        let pool = Pool::new(&Model::copula(copula, members()).unwrap());
        for name in [
            "euler:var",
            "euler:wang",
            "euler:power",
            "euler:tvar",
            "squared:tail",
            "holistic:dual-power",
        ] {
            for total in [2.0, 9.0] {
                assert_honest(
                    &rule(&pool, name).share(total).unwrap(),
                    &shares(&rule(&normal, name), total),
                    1e-8,
                );
            }
        }
    }
}

#[test]
fn comonotonic_lognormals_move_together_under_wang_s_transform() {
    let sdlogs = [0.3, 0.8, 1.2, 0.5];
    let members = sdlogs.map(|sdlog| LogNormal::new(0.0, sdlog).unwrap().into());
    let model = Model::copula(Copula::comonotonic(), members.into()).unwrap();
    for (name, extra) in
        [("euler:var", 0.0), ("absolute", 0.0), ("euler:wang", 0.5), ("holistic:wang", 0.5)]
    {
        let expected = sdlogs.map(|sdlog: f64| (1.7 * sdlog + extra * sdlog * sdlog).exp());
        assert_close(&shares(&rule(&model, name), expected.iter().sum()), &expected, 1e-11);
    }
}

#[test]
fn discrete_members_are_the_table_of_their_combinations() {
    // With and without a step that the values share.
    for odd in [2.5, std::f64::consts::E] {
        let laws = [[0.0, 1.5, 4.0], [-1.0, 0.0, odd], [0.0, 1.0, 10.0]];
        let chances = [0.5, 0.3, 0.2];
        let row = |k: usize| {
            let picks = [k % 3, k / 3 % 3, k / 9];
            (
                picks.iter().map(|&pick| chances[pick]).product(),
                [0, 1, 2].map(|i| laws[i][picks[i]]),
            )
        };
        let rows: Vec<Row> = (0..27).map(row).collect();
        let model =
            independent(laws.map(|values| Discrete::new(&values, &chances).unwrap().into()));
        for spec in RuleSpec::default()
            .all()
            .filter(|spec| !["weighted:size-biased", "bodoff"].contains(&spec.name()))
        {
            let [a, b] =
                [&model, &table(&rows)].map(|model| shares(&induce(model, &spec).unwrap(), 8.25));
            assert!(relative_error(&a, &b) < 1e-10, "{spec}: {a:?} against {b:?}");
        }
    }
}

#[test]
fn a_compound_law_has_its_tails_and_quantiles() {
    // A geometric number of exponential claims is exponential above its atom at 0.
    let count = || riskshare::laws::NegativeBinomial::new(1.0, 3.0).unwrap();
    let gamma_claims = Loss::compound(count(), Exponential::new(2.0).unwrap()).unwrap();
    let other_claims =
        Loss::compound(count(), riskshare::laws::Weibull::new(1.0, 1.0).unwrap()).unwrap();
    let sharing = rule(&independent([gamma_claims, other_claims]), "absolute").share(90.0).unwrap();
    assert_honest(&sharing, &[60.0, 30.0], 1e-7);
}

#[test]
fn a_pool_with_atoms_and_a_density_shares_a_year_without_losses() {
    let model = independent([
        Discrete::new(&[0.0, 10.0], &[0.9, 0.1]).unwrap().into(),
        claims(1.0, gamma(2.0, 1.0)),
    ]);
    // P(S = 0) is below each member's own chance of no loss, so a tail mean is a mean over P(S > 0).
    let gap = 0.5 / (1.0 - 0.9 * (-1f64).exp());
    assert_close(&shares(&rule(&model, "squared:tail"), 0.0), &[-gap, gap], 1e-6);
}

#[test]
fn a_thousand_compound_members_share_in_proportion_to_their_rates() {
    let rates: Vec<f64> = (0..1000).map(|i| 0.02 + 1e-4 * f64::from(i)).collect();
    let model = independent(rates.iter().map(|&rate| claims(rate, gamma(2.0, 500.0))));
    let expected: Vec<f64> =
        rates.iter().map(|rate| 9e4 * rate / rates.iter().sum::<f64>()).collect();
    assert_honest(&by(Engine::Lattice, &model, "euler:wang", 9e4), &expected, 1e-10);
}

#[test]
fn a_heavy_tail_is_followed_until_its_density_underflows() {
    let model = independent([0, 1, 2].map(|_| Pareto::new(2.5, 1.0).unwrap().into()));
    assert_honest(&by(Engine::Lattice, &model, "weighted:size-biased", 15.0), &[5.0; 3], 1e-6);
}

#[test]
fn every_engine_refuses_an_infinite_measure() {
    let lognormal = independent([LogNormal::new(0.0, 1.0).unwrap().into(), gamma(2.0, 1.0)]);
    let meanless = independent([Pareto::new(0.9, 1.0).unwrap().into(), gamma(2.0, 1.0)]);
    for engine in [Engine::Auto, Engine::Quadrature, Engine::Lattice, Engine::Simulation] {
        let pool = |model| Pool::new(model).with_engine(engine).with_draws(5000);
        let esscher = rule(pool(&lognormal), "weighted:esscher");
        assert!(
            esscher.share(2.0).is_ok()
                && matches!(esscher.share(5.0), Err(Error::OutOfReach { .. })),
            "{engine}"
        );
        for spec in RuleSpec::default().all() {
            let outcome = induce(pool(&meanless), &spec);
            assert_eq!(
                matches!(outcome, Err(Error::Infinite(_))),
                !["absolute", "pro-rata", "haircut:var", "marginal:var", "shapley:var"]
                    .contains(&spec.name()),
                "{spec} by {engine}"
            );
        }
    }
}

#[test]
fn size_biased_shares_of_comonotonic_paretos_reach_the_last_level() {
    // Both are multiples of one Pareto law, whose mean under the weight xᶿ is scale (θ + 1)/(2 − θ).
    let members = [1.0, 4.0].map(|scale| Pareto::new(3.0, scale).unwrap().into());
    let model = Model::copula(Copula::comonotonic(), members.into()).unwrap();
    for level in [1.0, 1.9, 1.99, 1.9999] {
        let found = rule(&model, "weighted:size-biased").allocate(level).unwrap();
        let unit = (level + 1.0) / (2.0 - level);
        assert_close(found.shares(), &[unit, 4.0 * unit], 1e-8);
    }
    // By mpmath's quadrature. Floats end before the heavier tail has taken over.
    let members =
        [(3.0, 2.0), (3.02, 5.0)].map(|(shape, scale)| Pareto::new(shape, scale).unwrap().into());
    let model = Model::copula(Copula::comonotonic(), members.into()).unwrap();
    let found = rule(&model, "weighted:size-biased").allocate(1.999).unwrap();
    assert_within(found.figures().next().unwrap(), 1039.11746953671, 0.0);
}

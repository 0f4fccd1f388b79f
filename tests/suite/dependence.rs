//! Dependent pools, against closed forms, quadrature and the definitions of their copulas.

use riskshare::laws::{Discrete, LogNormal, Normal, Pareto, StudentT, Uniform};
use riskshare::nalgebra::{self, DMatrix, DVector, dmatrix};
use riskshare::{
    Caveat, Copula, Engine, Generator, Loss, Model, Pool, Probability, nearest_correlation,
    validate,
};
use riskshare_files::{Input, Options, read_pool};

use crate::support::*;

/// The shares are within the aim, and within three times their stated error.
#[track_caller]
fn assert_computed(model: &Model, name: &str, expected: &[f64], aim: f64) {
    let sharing = rule(Pool::new(model).with_engine(Engine::Lattice), name)
        .share(expected.iter().sum())
        .unwrap();
    let stated =
        sharing.error_estimate().unwrap() / expected.iter().map(|share| share.abs()).sum::<f64>();
    assert!(stated <= aim, "{name} states {stated:e}");
    assert_close(sharing.shares(), expected, (3.0 * stated).max(2e-9));
}

fn archimedean() -> Vec<Copula> {
    let plain = [Copula::clayton(1.5), Copula::gumbel(1.4), Copula::frank(6.0)].map(Result::unwrap);
    plain.iter().flat_map(|copula| [copula.clone(), copula.clone().survival()]).collect()
}

#[test]
fn two_members_agree_with_quadrature() {
    let strong = [
        Copula::clayton(20.0),
        Copula::gumbel(10.0),
        Copula::gumbel(1.03),
        Copula::gaussian_factor(&[0.99, -0.99]),
    ];
    for (k, copula) in archimedean().into_iter().chain(strong.map(Result::unwrap)).enumerate() {
        let other =
            if k % 2 == 0 { gamma(0.3, 8.0) } else { Pareto::new(2.5, 4.0).unwrap().into() };
        let model =
            Model::copula(copula, vec![LogNormal::new(1.0, 0.6).unwrap().into(), other]).unwrap();
        let (exact, computed) = (Pool::new(&model), Pool::new(&model).with_engine(Engine::Lattice));
        for name in ["euler:var", "euler:wang", "weighted:cte"] {
            let [exact, computed] =
                [&exact, &computed].map(|pool| rule(pool, name).share(11.0).unwrap());
            assert_eq!(exact.engine(), Engine::Quadrature);
            let stated = computed.error_estimate().unwrap();
            assert!(stated < 11e-6, "{k} {name}: {stated}");
            assert_close(
                computed.shares(),
                exact.shares(),
                (3.0 * stated + exact.error_estimate().unwrap()) / 11.0,
            );
        }
    }
}

#[test]
fn quadrature_follows_a_bounded_member_to_its_top_beside_a_large_loss() {
    let bounded = || Uniform::new(0.0, 10.0).unwrap().into();
    for members in [vec![bounded(), gamma(2.0, 3.0)], vec![gamma(2.0, 3.0), bounded()]] {
        let model = Model::copula(Copula::gumbel(2.0).unwrap(), members).unwrap();
        let [pair, cells] = [Engine::Quadrature, Engine::Lattice].map(|engine| {
            rule(Pool::new(&model).with_engine(engine), "weighted:cte")
                .allocate(1.0 - 1e-11)
                .unwrap()
        });
        assert_close(pair.shares(), cells.shares(), 1e-7);
    }
}

#[test]
fn elliptical_members_under_their_own_copula_have_the_closed_form() {
    let (loadings, means, scales) =
        ([0.8, -0.3, 0.6, 0.0], [10.0, 20.0, 5.0, 1.0], [2.0, 3.0, 0.5, 1.0]);
    for (dof, count, aim) in [(None, 4, 1e-6), (Some(6.0), 3, 1e-5)] {
        let entry = |i: usize, j: usize| {
            scales[i] * scales[j] * if i == j { 1.0 } else { loadings[i] * loadings[j] }
        };
        let generator = dof.map_or(Generator::Normal, Generator::StudentT);
        let closed = Model::elliptical(
            generator,
            DVector::from_row_slice(&means[..count]),
            DMatrix::from_fn(count, count, entry),
        )
        .unwrap();
        let member = |i: usize| -> Loss {
            dof.map_or(Normal::new(means[i], scales[i]).unwrap().into(), |dof| {
                StudentT::new(means[i], scales[i], dof).unwrap().into()
            })
        };
        let copula = dof.map_or(Copula::gaussian_factor(&loadings[..count]), |dof| {
            Copula::student_t_factor(&loadings[..count], dof)
        });
        let model = Model::copula(copula.unwrap(), (0..count).map(member).collect()).unwrap();
        assert_computed(&model, "weighted:cte", &shares(&rule(&closed, "weighted:cte"), 44.0), aim);
    }
}

#[test]
fn lives_have_the_probabilities_that_define_their_copula() {
    type Generator = (fn(f64) -> f64, fn(f64) -> f64);
    let generators: [Generator; 3] = [
        (|u| u.powf(-1.5) - 1.0, |t| (1.0 + t).powf(-1.0 / 1.5)),
        (|u| (-u.ln()).powf(1.4), |t| (-t.powf(1.0 / 1.4)).exp()),
        (
            |u| -((-6.0 * u).exp_m1() / (-6f64).exp_m1()).ln(),
            |t| -((-t).exp() * (-6f64).exp_m1()).ln_1p() / 6.0,
        ),
    ];
    let lives = [(3.5, 0.1), (7.25, 0.02), (10.75, 0.3), (1.0, 0.45)];
    for (k, copula) in archimedean().into_iter().enumerate() {
        let ((inverse, generator), survival) = (generators[k / 2], k % 2 == 1);
        // The chance that all of a set have low ranks in the family's own copula.
        let low = |set: usize| {
            generator(
                (0..4)
                    .filter(|i| set >> i & 1 == 1)
                    .map(|i| inverse(if survival { lives[i].1 } else { 1.0 - lives[i].1 }))
                    .sum(),
            )
        };
        let scenario = |set: usize| {
            let wider = (0..16).filter(|wider| wider & set == set);
            let chance: f64 = wider
                .map(|wider| low(wider) * (-1f64).powi((wider ^ set).count_ones() as i32))
                .sum();
            (
                chance,
                [0, 1, 2, 3]
                    .map(|i| if (set >> i & 1 == 1) == survival { lives[i].0 } else { 0.0 }),
            )
        };
        let (chances, rows): (Vec<f64>, Vec<[f64; 4]>) = (0..16).map(scenario).unzip();
        let table = Model::from(
            riskshare::Scenarios::from_rows(4, rows.concat())
                .unwrap()
                .with_weights(&chances)
                .unwrap(),
        );
        let model = Model::copula(
            copula,
            lives.map(|(amount, p)| Discrete::fixed(amount, p).unwrap().into()).into(),
        )
        .unwrap();
        for name in ["euler:var", "euler:wang", "weighted:cte"] {
            assert_computed(&model, name, &shares(&rule(&table, name), 10.75), 1e-6);
        }
    }
}

#[test]
fn each_of_many_obligors_has_its_covariance_with_the_total() {
    let obligor = |k: u32| {
        (
            1e4 + 137.77 * f64::from(k * k % 211),
            0.004 + 1e-4 * f64::from(k),
            0.25 + 1e-3 * f64::from(k * 7 % 200),
        )
    };
    let obligors: Vec<(f64, f64, f64)> = (0..260).map(obligor).collect();
    // At level 1 the size-biased capital is E[Xᵢ S] / E[S], and given the factor members are independent.
    let mut expected = vec![0.0; obligors.len()];
    for z in (-90..=90).map(|k| 0.1 * f64::from(k)) {
        let chance = |&(_, p, b): &(f64, f64, f64)| {
            Probability::from_probit((Probability::new(p).probit() + b * z) / (1.0 - b * b).sqrt())
                .value()
        };
        let mean: f64 = obligors.iter().map(|obligor| obligor.0 * chance(obligor)).sum();
        for (sum, obligor) in expected.iter_mut().zip(&obligors) {
            let (amount, p) = (obligor.0, chance(obligor));
            *sum += 0.1 * (-0.5 * z * z).exp() / std::f64::consts::TAU.sqrt()
                * amount
                * p
                * (mean + amount * (1.0 - p));
        }
    }
    let mean: f64 = obligors.iter().map(|obligor| obligor.0 * obligor.1).sum();
    expected.iter_mut().for_each(|capital| *capital /= mean);
    let copula =
        Copula::gaussian_factor(&obligors.iter().map(|obligor| obligor.2).collect::<Vec<_>>())
            .unwrap();
    let members =
        obligors.iter().map(|obligor| Discrete::fixed(obligor.0, obligor.1).unwrap().into());
    assert_computed(
        &Model::copula(copula, members.collect()).unwrap(),
        "weighted:size-biased",
        &expected,
        1e-6,
    );
}

#[test]
#[ignore = "a slow sweep, which CI runs"]
fn the_intervals_of_the_quasi_engine_cover_the_truth() {
    let correlation = dmatrix![1.0, 0.5, -0.2; 0.5, 1.0, 0.3; -0.2, 0.3, 1.0];
    let normal = Model::normal(DVector::from_row_slice(&MEANS), correlation).unwrap();
    let tangled =
        Model::copula(tangled(), MEANS.map(|mean| Normal::new(mean, 1.0).unwrap().into()).into())
            .unwrap();
    let gumbel = Model::copula(
        Copula::gumbel(1.5).unwrap(),
        vec![gamma(5.0, 1.0), gamma(2.0, 4.0), gamma(9.0, 2.0)],
    )
    .unwrap();
    for (model, exact, name) in
        [(&tangled, &normal, "euler:wang"), (&gumbel, &gumbel, "weighted:cte")]
    {
        let truth = shares(&rule(exact, name), 38.0);
        let covered = |seed: u64| {
            let pool = Pool::new(model).with_engine(Engine::Quasi).with_draws(4096).with_seed(seed);
            let sharing = rule(pool, name).share(38.0).unwrap();
            (0..3)
                .filter(|&i| {
                    (sharing.shares()[i] - truth[i]).abs()
                        < 1.96 * sharing.standard_errors().unwrap()[i]
                })
                .count()
        };
        let covered: usize = (0..100).map(covered).sum();
        assert!((270..=297).contains(&covered), "{name}: {covered} of 300");
    }
}

#[test]
fn every_copula_is_sampled_as_it_is_computed() {
    for copula in
        archimedean().into_iter().chain([Copula::gaussian_factor(&[0.7, 0.2, -0.5]).unwrap()])
    {
        let model = Model::copula(
            copula,
            vec![gamma(5.0, 1.0), gamma(0.5, 4.0), Discrete::fixed(6.0, 0.2).unwrap().into()],
        )
        .unwrap();
        for engine in [Engine::Auto, Engine::Quasi] {
            let pool = Pool::new(&model).with_engine(engine).with_draws(16_384);
            let found = validate(pool, &"weighted:cte".parse().unwrap(), &[15.0]).unwrap();
            assert_eq!(
                found.exact[0].engine(),
                if engine == Engine::Auto { Engine::Lattice } else { engine }
            );
            assert!(found.z_scores[0].iter().all(|z| z.abs() < 4.0), "{:?}", found.z_scores);
        }
    }
}

#[test]
fn a_negative_clayton_parameter_gives_its_covariance() {
    // E[UV] is the integral of the copula, and both size-biased capitals follow from it.
    let copula = |u: f64, v: f64| (u.powf(0.6) + v.powf(0.6) - 1.0).max(0.0).powf(1.0 / 0.6);
    let product = (0..400)
        .map(|k| simpson(|v| copula((f64::from(k) + 0.5) / 400.0, v), 0.0, 1.0))
        .sum::<f64>()
        / 400.0;
    let expected =
        [1.0 / 3.0 + 2.0 * product, 4.0 / 3.0 + 2.0 * product].map(|moment| moment / 1.5);
    let members = [1.0, 2.0].map(|max| Uniform::new(0.0, max).unwrap().into());
    let model = Model::copula(Copula::clayton(-0.6).unwrap(), members.into()).unwrap();
    assert_close(
        &shares(&rule(&model, "weighted:size-biased"), expected.iter().sum()),
        &expected,
        1e-4,
    );
    assert!(Model::copula(Copula::clayton(-0.6).unwrap(), vec![gamma(1.0, 1.0); 3]).is_err());
}

#[test]
fn a_sample_warns_of_an_infinite_variance() {
    let model = Model::copula(
        tangled(),
        vec![Pareto::new(1.2, 1.0).unwrap().into(), gamma(2.0, 1.0), gamma(3.0, 1.0)],
    )
    .unwrap();
    assert!(
        rule(Pool::new(&model).with_draws(1024), "weighted:cte")
            .caveats()
            .contains(&Caveat::HeavyTailed)
    );
}

#[test]
fn one_correlation_for_all_pairs_is_sampled_as_its_matrix_is() {
    let pool = |correlation: &str| {
        let members = (1..=3)
            .map(|k| format!("{{ name = 'm{k}', law = 'gamma', shape = {k}, scale = 1 }}"))
            .collect::<Vec<_>>()
            .join(",");
        from_toml(&format!(
            "[model]\ntype = 'copula'\ncopula = {{ family = 'gaussian', correlation = {correlation} }}\nmembers = [{members}]"
        ))
    };
    let [common, matrix] = ["0.4", "[[1, 0.4, 0.4], [0.4, 1, 0.4], [0.4, 0.4, 1]]"].map(pool);
    assert_eq!(rule(&matrix, "euler:wang").engine(), Engine::Lattice);
    let [a, b] =
        [common, matrix].map(|model| shares(&rule(simulated(&model, 2000, 3), "euler:wang"), 8.0));
    assert_close(&a, &b, 1e-12);
}

#[test]
fn an_impossible_correlation_matrix_is_refused_or_repaired() {
    // The example of Higham, "Computing the nearest correlation matrix" (2002).
    let nearest =
        nearest_correlation(&dmatrix![1.0, 1.0, 0.0; 1.0, 1.0, 1.0; 0.0, 1.0, 1.0]).unwrap();
    assert!(
        (nearest[(0, 1)] - 0.7607).abs() < 5e-5 && (nearest[(0, 2)] - 0.1573).abs() < 5e-5,
        "{nearest}"
    );

    let matrix = "correlation = [[1, 1, 0], [1, 1, 1], [0, 1, 1]]";
    let members = (1..=3)
        .map(|k| format!("{{ name = 'm{k}', law = 'exponential', mean = {k} }}"))
        .collect::<Vec<_>>()
        .join(",");
    for model in [
        format!("type = 'normal'\nmean = [1, 2, 3]\nsd = [1, 2, 3]\n{matrix}"),
        format!(
            "type = 'copula'\nmembers = [{members}]\n[model.copula]\nfamily = 'gaussian'\n{matrix}"
        ),
    ] {
        let read = |more: &str| {
            read_pool(
                Input::bytes("pool.toml", format!("[model]\n{model}\n{more}")),
                &Options::default(),
            )
        };
        assert!(read("").unwrap_err().to_string().contains("repair = true"));
        assert!(read("repair = true").unwrap().notes[0].contains("distance of 0.5277"));
    }
}

#[test]
fn many_members_have_the_closed_form_from_rough_states_and_from_close_ones() {
    let member = |i: usize| (i as f64, 1.0 + (i % 7) as f64, 0.3 + 0.01 * i as f64);
    let pool: Vec<(f64, f64, f64)> = (0..48).map(member).collect();
    let laws = pool.iter().map(|own| Normal::new(own.0, own.1).unwrap().into()).collect();
    let loadings: Vec<f64> = pool.iter().map(|own| own.2).collect();
    let model = Model::copula(Copula::gaussian_factor(&loadings).unwrap(), laws).unwrap();
    let common: f64 = pool.iter().map(|own| own.1 * own.2).sum();
    let with_total =
        |own: &(f64, f64, f64)| own.1 * own.2 * (common - own.1 * own.2) + own.1 * own.1;
    let sd = pool.iter().map(with_total).sum::<f64>().sqrt();
    // A mean hardly feels the ripples of far states, and a single total does.
    for (name, z) in [("euler:wang", 0.9), ("weighted:cte", 2.7), ("euler:var", 1.3)] {
        let expected: Vec<f64> = pool.iter().map(|own| own.0 + z * with_total(own) / sd).collect();
        assert_computed(&model, name, &expected, 1e-6);
    }
}

#[test]
fn a_far_weight_follows_either_tail_as_quadrature_does() {
    let elliptical =
        [Copula::gaussian_factor(&[0.8, 0.3]), Copula::student_t_factor(&[0.8, -0.4], 40.0)];
    let copulas = archimedean().into_iter().chain(elliptical.map(Result::unwrap));
    let lognormal = || LogNormal::new(0.8, 0.9).unwrap().into();
    let upper =
        copulas.map(|copula| (copula, vec![lognormal(), gamma(2.0, 1.0)], "euler:power", 0.9));
    // The normal member's gains and losses would cancel in the mass by which a lower tail is known.
    let signed =
        vec![Uniform::new(0.6, 4.2).unwrap().into(), Normal::new(7.0, 1.0).unwrap().into()];
    let lower = (Copula::gaussian_factor(&[0.3, 0.2]).unwrap(), signed, "euler:dual-power", 0.1);
    for (k, (copula, members, name, level)) in upper.chain([lower]).enumerate() {
        let model = Model::copula(copula, members).unwrap();
        let [exact, computed] = [Engine::Quadrature, Engine::Lattice].map(|engine| {
            rule(Pool::new(&model).with_engine(engine), name).allocate(level).unwrap()
        });
        let stated = computed.error_estimate().unwrap() / exact.total();
        assert!(stated < 1e-5, "{k}: {stated:e}");
        assert_close(computed.shares(), exact.shares(), stated + 1e-9);
    }
}

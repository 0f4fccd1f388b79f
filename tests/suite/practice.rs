//! The rules of practice against their definitions.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use riskshare::{Copula, Engine, Model, Pool, Scenarios, SparseLosses, induce, stand_alone};

use crate::plain::total;
use crate::support::*;

fn mean(rows: &[Row], f: impl Fn(&[f64; 3]) -> f64) -> f64 {
    rows.iter().map(|row| row.0 * f(&row.1)).sum::<f64>()
        / rows.iter().map(|row| row.0).sum::<f64>()
}

/// TVaR of the sum of a set of members, as the least x + E[(Y − x)⁺]/(1 − θ).
fn tvar(rows: &[Row], set: usize, level: f64) -> f64 {
    let part =
        |losses: &[f64; 3]| (0..3).filter(|i| set >> i & 1 == 1).map(|i| losses[i]).sum::<f64>();
    let at = |x: f64| x + mean(rows, |losses| (part(losses) - x).max(0.0)) / (1.0 - level);
    rows.iter().map(|row| at(part(&row.1))).fold(f64::INFINITY, f64::min)
}

#[test]
fn keys_of_tail_means_on_tables() {
    for seed in 0..8 {
        let rows = random_rows(seed, 50);
        let value = |set: usize| tvar(&rows, set, 0.83);
        let orders = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]];
        let joining = |i: usize, order: &[usize; 3]| {
            let before: usize = order.iter().take_while(|&&j| j != i).map(|j| 1 << j).sum();
            value(before | 1 << i) - value(before)
        };
        for (name, keys) in [
            ("haircut", [0, 1, 2].map(|i| value(1 << i))),
            ("marginal", [0, 1, 2].map(|i| value(7) - value(7 - (1 << i)))),
            ("shapley", [0, 1, 2].map(|i| orders.iter().map(|order| joining(i, order)).sum())),
        ] {
            let (rule, expected) = (
                rule(&table(&rows), &format!("{name}:cte")),
                keys.map(|key| value(7) * key / total(&keys)),
            );
            assert_close(rule.allocate(0.83).unwrap().shares(), &expected, 1e-12);
            // Many totals take another path.
            assert_close(rule.share_each(&[value(7); 9]).unwrap()[8].shares(), &expected, 1e-11);
        }
        let alone = stand_alone(&table(&rows), &"weighted:cte".parse().unwrap(), 0.83).unwrap();
        assert_close(
            &alone.iter().map(|figure| figure.value).collect::<Vec<_>>(),
            &[1, 2, 4].map(value),
            1e-12,
        );
    }
}

#[test]
fn covariances_expectiles_and_layers_on_tables() {
    for seed in 0..4 {
        let rows = random_rows(seed, 60);
        let (model, centre, s) = (table(&rows), mean(&rows, total), 1.3 * mean(&rows, total));
        let with = |f: &dyn Fn(f64) -> f64| [0, 1, 2].map(|i| mean(&rows, |x| x[i] * f(total(x))));
        let variance = total(&with(&|t| t - centre));
        assert_close(
            &shares(&rule(&model, "covariance"), s),
            &with(&|t| 1.0 + (t - centre) * (s - centre) / variance),
            1e-12,
        );

        let [below, above] =
            [-1.0, 1.0].map(|sign| mean(&rows, |x| (sign * (total(x) - s)).max(0.0)));
        let (sharing, weight) =
            (
                rule(&model, "euler:expectile").share(s).unwrap(),
                |t: f64| if t > s { below } else { above },
            );
        assert_close(
            sharing.shares(),
            &with(&|t| weight(t) / mean(&rows, |x| weight(total(x)))),
            1e-12,
        );
        assert_close(&[sharing.level().unwrap().unwrap()], &[below / (below + above)], 1e-12);

        let mut edges: Vec<f64> =
            rows.iter().map(|row| total(&row.1).min(s)).chain([0.0]).collect();
        edges.sort_by(f64::total_cmp);
        let layer = |pair: &[f64]| {
            let reached = mean(&rows, |x| f64::from(total(x) > pair[0]));
            with(&|t| if t > pair[0] { (pair[1] - pair[0]) / t / reached } else { 0.0 })
        };
        let expected = [0, 1, 2].map(|i| edges.windows(2).map(|pair| layer(pair)[i]).sum::<f64>());
        assert_close(&shares(&rule(&model, "bodoff"), s), &expected, 1e-12);
    }
}

#[test]
fn bodoffs_layers_of_two_exponentials() {
    // Means 1 and 2: S has the density e^(−s/2) − e^(−s), and E[X₁; S ∈ ds] is elementary.
    let first = |s: f64| 2.0 * (-0.5 * s).exp() - (s + 2.0) * (-s).exp();
    let survival = |s: f64| 2.0 * (-0.5 * s).exp() - (-s).exp();
    let layers = |s: f64| {
        let u = (0.5 * s).exp();
        u - 1.0 + 0.5 * (2.0 * u - 1.0).ln()
    };
    assert_close(&[layers(5.0)], &[simpson(|x| survival(x).recip(), 0.0, 5.0)], 1e-12);
    let expected = simpson(|s| first(s) / s * layers(s), 1e-9, 5.0)
        + layers(5.0) * simpson(|s| first(s) / s, 5.0, 90.0);
    let model = members(&["'exponential', mean = 1", "'exponential', mean = 2"]);
    for engine in [Engine::Quadrature, Engine::Lattice] {
        let sharing = rule(Pool::new(&model).with_engine(engine), "bodoff").share(5.0).unwrap();
        let error = (sharing.shares()[0] - expected).abs();
        assert!(
            error <= 3.0 * sharing.error_estimate().unwrap() && error < 5e-6,
            "{engine}: {error:e}"
        );
    }
}

#[test]
fn every_kind_of_model_agrees_with_its_sample() {
    let limited = [
        "'gamma', shape = 2, scale = 3, limit = 9",
        "'lognormal', meanlog = 0, sdlog = 0.6",
        "'fixed', amount = 4.3, probability = 0.2",
    ];
    let three = Model::copula(
        Copula::gaussian_factor(&[0.3, 0.5, 0.7]).unwrap(),
        vec![gamma(5.0, 1.0), gamma(2.0, 3.0), gamma(3.0, 1.0)],
    );
    for model in
        [members(&limited), clayton_pool(), three.unwrap(), regimes(), hyperbolic(-0.5, 2.0, 2.0)]
    {
        let (pool, sample, s) = (
            Pool::new(&model),
            simulated(&model, 40_000, 3),
            1.25 * model.means().iter().sum::<f64>(),
        );
        for name in [
            "euler:sd",
            "euler:expectile",
            "bodoff",
            "haircut:var",
            "marginal:wang",
            "shapley:cte",
            "monotone-mean",
        ] {
            let Ok(exact) = induce(&pool, &name.parse().unwrap()) else {
                assert_eq!(name, "bodoff");
                continue;
            };
            let [exact, drawn] = [exact, rule(&sample, name)].map(|rule| rule.share(s).unwrap());
            assert!(!exact.engine().is_sampled(), "{name}");
            for ((a, b), error) in
                exact.shares().iter().zip(drawn.shares()).zip(drawn.standard_errors().unwrap())
            {
                assert!(
                    (a - b).abs() <= 4.5 * error,
                    "{name}: {exact:?} against {drawn:?} ± {error}"
                );
            }
        }
    }
}

#[test]
fn rules_that_do_not_exist_say_why() {
    let refusal = |model: &Model, name: &str, total: f64| {
        induce(model, &name.parse().unwrap())
            .and_then(|rule| rule.share(total))
            .unwrap_err()
            .to_string()
    };
    let rare = table(&[
        (7.0, [0.0; 3]),
        (1.0, [1.0, 0.0, 0.0]),
        (1.0, [0.0, 1.0, 0.0]),
        (1.0, [0.0, 0.0, 2.0]),
    ]);
    assert!(refusal(&rare, "haircut:var", 1.0).contains("add up to 0"));
    assert!(
        refusal(
            &members(&["'pareto', shape = 1.8, scale = 1", "'poisson', mean = 1"]),
            "euler:sd",
            3.0
        )
        .contains("variance")
    );
    assert!(
        refusal(&independent(vec![gamma(1.0, 1.0); 17]), "shapley:cte", 30.0).contains("up to 16")
    );
}

#[test]
#[ignore = "a slow sweep, which CI runs"]
fn a_sampled_tables_intervals_cover_the_truth() {
    // Each of two members has an exponential loss in a third of the years.
    let claim = |mean: f64| {
        format!(
            "'mixture', weights = [0.7, 0.3], components = [{{ law = 'fixed', amount = 0 }}, {{ law = 'exponential', mean = {mean} }}]"
        )
    };
    let truth = shares(&rule(&members(&[&claim(1.0), &claim(2.0)]), "euler:wang"), 2.0)[0];
    let mut covered = [0; 2];
    for seed in 0..400 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut rows: Vec<[f64; 2]> = (0..2000)
            .map(|_| [1.0, 2.0].map(|mean| mean * -(rng.random::<f64>() / 0.3).min(1.0).ln()))
            .collect();
        // Sorted, and once more with the years of no loss as one row.
        rows.sort_by(|a, b| (b[0] + b[1]).total_cmp(&(a[0] + a[1])));
        let listed = rows.partition_point(|row| row[0] + row[1] > 0.0);
        let entries = (0..listed).flat_map(|k| [(k, 0, rows[k][0]), (k, 1, rows[k][1])]);
        let weights = [vec![1.0; listed], vec![(2000 - listed) as f64]].concat();
        let sparse =
            Model::sparse(SparseLosses::new(listed + 1, 2, entries).unwrap(), Some(&weights))
                .unwrap();
        for (model, covered) in [Scenarios::from_rows(2, rows.concat()).unwrap().into(), sparse]
            .iter()
            .zip(&mut covered)
        {
            let sharing = rule(Pool::new(model).with_sampling_errors().unwrap(), "euler:wang")
                .share(2.0)
                .unwrap();
            *covered += u32::from(
                (sharing.shares()[0] - truth).abs() <= 1.96 * sharing.standard_errors().unwrap()[0],
            );
        }
    }
    assert!(covered.iter().all(|count| (360..=396).contains(count)), "{covered:?}");
}

//! Stop-loss cover.

use std::sync::Arc;

use riskshare::laws::{Discrete, Exponential, Pareto, Poisson};
use riskshare::{
    Copula, Decimal, Distribution, Engine, Generator, Model, Pool, RuleSpec, SparseLosses, induce,
    settle,
};

use crate::plain::total;
use crate::support::*;

#[test]
fn a_lattice_under_cover_has_the_shares_of_its_scaled_table() {
    let laws = [
        [(0.0, 0.5), (3.0, 0.3), (11.0, 0.2)],
        [(1.0, 0.6), (2.0, 0.35), (30.0, 0.05)],
        [(2.0, 0.25), (4.0, 0.5), (5.0, 0.25)],
    ];
    let written = laws.map(|law| {
        format!(
            "'discrete', values = {:?}, probabilities = {:?}",
            law.map(|atom| atom.0),
            law.map(|atom| atom.1)
        )
    });
    for retention in [16.0, 25.5] {
        let row = |k: usize| {
            let atoms = [laws[0][k % 3], laws[1][k / 3 % 3], laws[2][k / 9]];
            let losses = atoms.map(|atom| atom.0);
            (
                atoms.iter().map(|atom| atom.1).product(),
                losses.map(|loss| loss * (retention / total(&losses)).min(1.0)),
            )
        };
        let scaled = table(&(0..27).map(row).collect::<Vec<Row>>());
        let covered = Pool::new(
            &members(&written.each_ref().map(String::as_str)).with_retention(retention).unwrap(),
        );
        assert_close(&covered.means().unwrap(), &scaled.means(), 1e-12);
        for spec in RuleSpec::default().all() {
            let [found, expected] =
                [covered.clone(), Pool::new(&scaled)].map(|pool| induce(pool, &spec).unwrap());
            for total in [12.5, retention - 0.75, retention]
                .into_iter()
                .filter(|_| !found.engine().is_sampled())
            {
                let error = relative_error(&shares(&found, total), &shares(&expected, total));
                assert!(error < 1e-9, "{spec} at {total} of {retention}: {error:e}");
            }
        }
    }
}

#[test]
fn the_atom_at_the_retention_of_two_exponentials() {
    // Means 1 and 2, with the densities of S and of E[X₁; S ∈ ds].
    let first = |s: f64| 2.0 * (-0.5 * s).exp() - (s + 2.0) * (-s).exp();
    let survival = |s: f64| 2.0 * (-0.5 * s).exp() - (-s).exp();
    let on_top = 5.0 * simpson(|s| first(s) / s, 5.0, 90.0) / survival(5.0);
    // The power distortion at level 2/3 is the square root.
    let distorted =
        simpson(|s| first(s) * 0.5 / survival(s).sqrt(), 0.0, 5.0) + survival(5.0).sqrt() * on_top;
    let mean = simpson(first, 0.0, 5.0) + survival(5.0) * on_top;
    let model = members(&["'exponential', mean = 1", "'exponential', mean = 2"])
        .with_retention(5.0)
        .unwrap();
    for engine in [Engine::Quadrature, Engine::Lattice] {
        let pool = Pool::new(&model).with_engine(engine);
        let above = rule(&pool, "euler:var").share(8.0).unwrap();
        assert_eq!((above.total(), above.ceded()), (8.0, Some(3.0)));
        let capital = |name: &str, level: f64| rule(&pool, name).allocate(level).unwrap();
        for (found, expected) in [
            (above, on_top),
            (capital("euler:power", 2.0 / 3.0), distorted),
            (capital("weighted:esscher", 0.0), mean),
        ] {
            let error = (found.shares()[0] - expected).abs();
            assert!(
                error <= 3.0 * found.error_estimate().unwrap() && error < 5e-6,
                "{engine}: {found:?} against {expected}"
            );
        }
    }
}

#[test]
fn every_kind_of_model_agrees_with_its_sample() {
    let limited = members(&[
        "'gamma', shape = 2, scale = 3, limit = 9",
        "'pareto', shape = 1.5, scale = 2",
        "'fixed', amount = 4.3, probability = 0.2",
    ]);
    for model in [limited, clayton_pool(), elliptical(Generator::StudentT(4.0)), regimes()] {
        let mean: f64 = model.means().iter().sum();
        let model = model.with_retention(1.3 * mean).unwrap();
        let (pool, sample) = (Pool::new(&model), simulated(&model, 40_000, 5));
        for name in [
            "euler:wang",
            "euler:tvar",
            "euler:sd",
            "euler:expectile",
            "euler:ccoc",
            "weighted:esscher",
            "euler:exponential",
            "quota",
            "proportional",
        ] {
            let [exact, drawn] =
                [&pool, &sample].map(|pool| rule(pool, name).share(1.1 * mean).unwrap());
            assert!(!exact.engine().is_sampled(), "{name}");
            for ((a, b), error) in
                exact.shares().iter().zip(drawn.shares()).zip(drawn.standard_errors().unwrap())
            {
                assert!(
                    (a - b).abs() < 4.5 * error,
                    "{name}: {exact:?} against {drawn:?} ± {error}"
                );
            }
        }
    }
}

#[test]
fn a_bill_shows_what_was_ceded() {
    let model =
        table(&[(1.0, [1.0, 1.0, 2.0]), (1.0, [10.0, 10.0, 20.0])]).with_retention(20.0).unwrap();
    let rule = rule(&model, "euler:var");
    let bill = settle(&rule, &[50, 0, 0].map(Decimal::from), Decimal::ONE, None).unwrap();
    assert_eq!(bill.ceded, Some(30.into()));
    assert_eq!(
        bill.accounts.iter().map(|account| account.transfer).collect::<Vec<_>>(),
        [-45, 5, 10].map(Decimal::from)
    );
    assert_eq!(rule.slopes(21.0).unwrap().slopes, [0.0; 3]);
    assert!(rule.share(f64::INFINITY).is_err() && model.with_retention(0.0).is_err());
}

/// Holds a member's own mean, deviation and TVaR to those of its `atoms`, each within its error,
/// which is within the fraction `aim` of it. The atoms may be off by the fraction `slack`.
fn assert_own_law(law: &Distribution, mut atoms: Vec<(f64, f64)>, slack: f64, aim: f64) {
    atoms.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mean: f64 = atoms.iter().map(|(loss, mass)| loss * mass).sum();
    let variance: f64 = atoms.iter().map(|(loss, mass)| (loss - mean).powi(2) * mass).sum();
    let top = atoms.iter().scan(0.1, |left: &mut f64, &(loss, mass)| {
        let taken = mass.min(*left);
        *left -= taken;
        Some(loss * taken / 0.1)
    });
    let expected = [mean, variance.sqrt(), top.sum()];
    let found = [law.tvar(0.0).unwrap(), law.sd().unwrap(), law.tvar(0.9).unwrap()];
    for (found, expected) in found.into_iter().zip(expected) {
        let error = found.error_estimate.unwrap();
        assert!(error < aim * expected, "{found:?} is rough");
        assert!(
            (found.value - expected).abs() <= error + slack * expected,
            "{found:?} is not {expected}"
        );
    }
}

#[test]
fn a_comonotonic_member_keeps_a_function_of_the_rank() {
    // The first member's part falls as the second's heavy tail takes over, and drops at the life.
    let losses = |u: f64| [-2.0 * (1.0 - u).ln(), (1.0 - u).powf(-0.5) - 1.0, f64::from(u > 0.75)];
    let laws = vec![
        Exponential::new(2.0).unwrap().into(),
        Pareto::new(2.0, 1.0).unwrap().into(),
        Discrete::fixed(1.0, 0.25).unwrap().into(),
    ];
    let model = Model::copula(Copula::comonotonic(), laws).unwrap().with_retention(3.0).unwrap();
    for (i, law) in Distribution::of_members(&model).unwrap().iter().enumerate() {
        let atom = |k: u32| {
            // Points even in the root of the tail's probability follow the heavy tail.
            let root = (f64::from(k) + 0.5) / 1e5;
            let losses = losses(1.0 - root * root);
            (losses[i] * (3.0 / total(&losses)).min(1.0), 2.0 * root / 1e5)
        };
        assert_own_law(law, (0..100_000).map(atom).collect(), 1e-8, 2e-5);
    }
}

#[test]
fn a_contagious_member_keeps_its_part_of_a_negative_multinomial() {
    let count = |mean: f64, amount: f64| {
        format!(
            "'compound', frequency = {{ law = 'poisson', mean = {mean} }}, severity = {{ law = 'fixed', amount = {amount} }}"
        )
    };
    let (rates, amounts, shape) = ([1.5, 0.7], [2.0, 5.0], 4.0);
    let model = members(&[&count(rates[0], amounts[0]), &count(rates[1], amounts[1])]);
    let model = model.with_contagion(1.0 / shape).unwrap().with_retention(9.5).unwrap();
    // Each further claim multiplies the probability by (shape + claims so far) × rate / (shape + rates).
    let mass = |counts: [u32; 2]| {
        let claims = (0..2).flat_map(|i| (1..=counts[i]).map(move |k| rates[i] / f64::from(k)));
        let odds = claims.zip(0..).map(|(rate, n)| rate * (shape + f64::from(n)) / (shape + 2.2));
        (shape / (shape + 2.2f64)).powf(shape) * odds.product::<f64>()
    };
    for (i, law) in Distribution::of_members(&model).unwrap().iter().enumerate() {
        let atom = |k: u32| {
            let counts = [k % 60, k / 60];
            let losses = [0, 1].map(|j| amounts[j] * f64::from(counts[j]));
            (losses[i] * (9.5 / (losses[0] + losses[1])).min(1.0), mass(counts))
        };
        assert_own_law(law, (0..3600).map(atom).collect(), 1e-12, 2e-5);
    }
}

#[test]
fn members_that_share_events_keep_their_parts_of_every_year() {
    // With three events every likely year is listed, and with six most are left to the grids.
    let losses = [[3.1, 1.0], [0.0, 4.7], [9.3, 2.2], [1.3, 0.4], [0.7, 6.1], [5.9, 0.0]];
    for (count, aim) in [(3, 1e-7), (6, 1e-3)] {
        let rates = &[0.6, 0.4, 0.1, 0.5, 0.2, 0.3][..count];
        let mut years = vec![([0.0; 2], (-rates.iter().sum::<f64>()).exp())];
        for (loss, rate) in losses.iter().zip(rates) {
            let more = |&(sum, mass): &([f64; 2], f64), times: u32| {
                let odds: f64 = (1..=times).map(|k| rate / f64::from(k)).product();
                ([0, 1].map(|i| sum[i] + f64::from(times) * loss[i]), mass * odds)
            };
            let all = years.iter().flat_map(|year| (0..16).map(move |times| more(year, times)));
            years = all.filter(|year| year.1 > 1e-16).collect();
        }
        let entries = (0..count).flat_map(|k| [0, 1].map(|i| (k, i, losses[k][i])));
        let model = Model::events(SparseLosses::new(count, 2, entries).unwrap(), rates).unwrap();
        let laws = Distribution::of_members(&model.with_retention(14.0).unwrap()).unwrap();
        for (i, law) in laws.iter().enumerate() {
            let atom = |(sum, mass): &([f64; 2], f64)| {
                (sum[i] * (14.0 / (sum[0] + sum[1])).min(1.0), *mass)
            };
            assert_own_law(law, years.iter().map(atom).collect(), 1e-9, aim);
        }
    }
}

#[test]
fn members_that_share_factors_keep_their_parts_of_them() {
    let factors = [2.0, 1.0].map(|mean| Exponential::new(mean).unwrap().into());
    let loadings = [[1.0, 0.5], [0.2, 3.0]];
    let matrix = riskshare::nalgebra::DMatrix::from_row_slice(2, 2, loadings.as_flattened());
    let model = Model::factors(factors.into(), matrix).unwrap().with_retention(7.0).unwrap();
    // Points even in the cube root of each tail's probability.
    let point = |k: u32| {
        let root = (f64::from(k) + 0.5) / 1e3;
        (-3.0 * root.ln(), 3e-3 * root * root)
    };
    for (i, law) in Distribution::of_members(&model).unwrap().iter().enumerate() {
        let atom = |k: u32| {
            let [(a, first), (b, second)] = [k % 1000, k / 1000].map(point);
            let losses = loadings.map(|row| 2.0 * row[0] * a + row[1] * b);
            (losses[i] * (7.0 / (losses[0] + losses[1])).min(1.0), first * second)
        };
        assert_own_law(law, (0..1_000_000).map(atom).collect(), 3e-6, 2e-4);
    }
}

#[test]
fn a_member_that_alone_has_a_loss_may_keep_the_whole_retention() {
    let factors = vec![Exponential::new(2.0).unwrap().into(), Poisson::new(1.5).unwrap().into()];
    let matrix = riskshare::nalgebra::DMatrix::from_row_slice(2, 2, &[1.0, 0.5, 0.0, 0.7]);
    let model = Model::factors(factors, matrix).unwrap().with_retention(5.0).unwrap();
    for (i, law) in Distribution::of_members(&model).unwrap().iter().enumerate() {
        let atom = |k: u32| {
            let (count, root) = (k / 20_000, (f64::from(k % 20_000) + 0.5) / 2e4);
            let odds: f64 = (1..=count).map(|n| 1.5 / f64::from(n)).product();
            let losses = [0.5 * f64::from(count) - 6.0 * root.ln(), 0.7 * f64::from(count)];
            let mass = odds * (-1.5f64).exp() * 3.0 * root * root / 2e4;
            (losses[i] * (5.0 / (losses[0] + losses[1])).min(1.0), mass)
        };
        assert_own_law(law, (0..400_000).map(atom).collect(), 2e-8, 2e-5);
    }
}

#[test]
fn a_generator_of_one_s_own_keeps_what_the_normal_law_does() {
    // Normal members are integrated through their regression, which owes nothing to wedges.
    let [own, normal] = [Generator::Custom(Arc::new(|u| -u)), Generator::Normal].map(|generator| {
        let model = elliptical(generator).with_retention(1.1 * total(&MEANS)).unwrap();
        Distribution::of_members(&model).unwrap()
    });
    for (own, normal) in own.iter().zip(&normal) {
        for level in [0.0, 0.5, 0.99] {
            let (found, expected) = (own.tvar(level).unwrap(), normal.tvar(level).unwrap());
            let error = found.error_estimate.unwrap() + expected.error_estimate.unwrap();
            assert!(error < 1e-5 * expected.value, "{found:?} is rough");
            assert!((found.value - expected.value).abs() <= error, "{found:?} is not {expected:?}");
        }
    }
}

//! Stop-loss cover.

use riskshare::{Decimal, Engine, Generator, Pool, RuleSpec, induce, settle};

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

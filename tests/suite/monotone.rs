//! The comonotonic improvement, by its properties.

use riskshare::{
    Model,
    nalgebra::{self, dmatrix, dvector},
};

use crate::plain::total;
use crate::support::*;

#[test]
fn on_tables_no_share_falls_and_none_is_riskier_than_the_conditional_mean() {
    for seed in 0..16 {
        let mut rows = random_rows(seed, if seed < 8 { 9 } else { 300 });
        rows.sort_by(|a, b| total(&a.1).total_cmp(&total(&b.1)));
        let (model, size) = (table(&rows), rows.iter().map(|row| row.0).sum::<f64>());
        let [improved, means] = ["monotone-mean", "euler:var"].map(|name| {
            let rule = rule(&model, name);
            rows.iter().map(|row| shares(&rule, total(&row.1))).collect::<Vec<_>>()
        });
        for i in 0..3 {
            assert!(improved.is_sorted_by(|a, b| a[i] <= b[i] + 1e-13), "seed {seed}");
            let excess = |shares: &[Vec<f64>], x: f64| {
                shares
                    .iter()
                    .zip(&rows)
                    .map(|(shares, row)| row.0 * (shares[i] - x).max(0.0))
                    .sum::<f64>()
                    / size
            };
            assert_close(&[excess(&improved, -9.0)], &[excess(&means, -9.0)], 1e-13);
            for x in improved.iter().chain(&means).map(|shares| shares[i]) {
                assert!(excess(&improved, x) <= excess(&means, x) + 1e-12, "seed {seed}");
            }
        }
    }
}

#[test]
fn it_is_the_conditional_mean_where_that_rises() {
    let rising = table(&[(1.0, [0.0, 1.0, 0.0]), (5.0, [2.0, 1.0, 0.5]), (2.0, [2.0, 4.0, 3.0])]);
    for (model, total) in
        [(rising, 4.0), (members(&["'exponential', mean = 1", "'exponential', mean = 3"]), 7.0)]
    {
        assert_close(
            &shares(&rule(&model, "monotone-mean"), total),
            &shares(&rule(&model, "euler:var"), total),
            1e-9,
        );
    }
}

#[test]
fn a_hedge_in_a_normal_pool_pays_its_mean() {
    let model = Model::normal(dvector![3.0, 5.0], dmatrix![1.0, -2.0; -2.0, 9.0]).unwrap();
    assert_close(&shares(&rule(&model, "monotone-mean"), 12.0), &[3.0, 9.0], 1e-15);
}

#[test]
fn check_points_to_it_and_finds_it_sound() {
    let lattice = members(&[
        "'discrete', values = [0, 3, 11], probabilities = [0.5, 0.3, 0.2]",
        "'poisson', mean = 2",
        "'fixed', amount = 7, probability = 0.1",
    ]);
    for model in [clayton_pool(), lattice] {
        let falling = rule(&model, "euler:var").check().unwrap().comonotonic;
        assert!(falling.holds == Some(false) && falling.evidence.contains("monotone-mean"));
        let found = rule(&model, "monotone-mean").check().unwrap();
        for verdict in [found.comonotonic, found.actuarially_fair, found.improves_convex_order] {
            assert_eq!(verdict.holds, Some(true), "{}", verdict.evidence);
        }
    }
}

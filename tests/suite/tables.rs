//! Seeded properties of every rule on scenario tables.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use riskshare::{Error, Model, Outside, RuleSpec, Scenarios, induce};

use crate::plain::{distort, distorted_weight, total, weighted_means};
use crate::support::*;

/// Calls `test` with a table, a rule that exists on it, a total and its shares.
fn each_case(test: impl Fn(&[Row], &RuleSpec, f64, &[f64])) {
    let mut cases = 0;
    for seed in 0..16 {
        let rows = random_rows(seed, if seed < 8 { 12 } else { 300 });
        let totals = || rows.iter().map(|row| total(&row.1));
        let (low, high) = (totals().fold(f64::MAX, f64::min), totals().fold(f64::MIN, f64::max));
        for spec in RuleSpec::default().all() {
            let Ok(rule) = induce(&table(&rows), &spec) else {
                assert!(["weighted:size-biased", "bodoff"].contains(&spec.name()) && low < 0.0);
                continue;
            };
            for total in
                [low, total(&rows[3].1), 0.7 * low + 0.3 * high, 0.01 * low + 0.99 * high, high]
            {
                match rule.share(total) {
                    Ok(sharing) => test(&rows, &spec, total, sharing.shares()),
                    Err(Error::OutOfReach { .. }) if spec.name().ends_with(":cte") => continue,
                    Err(error) if error.to_string().starts_with("the keys add up to 0") => continue,
                    Err(error) => panic!("{spec} at {total}, seed {seed}: {error}"),
                }
                cases += 1;
            }
        }
    }
    assert!(cases > 1200);
}

#[track_caller]
fn assert_same(rows: &[Row], spec: &RuleSpec, total: f64, expected: &[f64]) {
    let found = shares(&induce(&table(rows), spec).unwrap(), total);
    assert!(
        relative_error(&found, expected) < 1e-10,
        "{spec} at {total}: {found:?} against {expected:?}"
    );
}

#[test]
fn shares_add_up() {
    each_case(|_, spec, total, shares| {
        let size: f64 = shares.iter().map(|share| share.abs()).sum();
        assert!((shares.iter().sum::<f64>() - total).abs() <= 1e-13 * size, "{spec}");
    });
}

#[test]
fn the_order_of_the_rows_does_not_matter() {
    each_case(|rows, spec, total, shares| {
        let mut rows = rows.to_vec();
        rows.shuffle(&mut rand_chacha::ChaCha8Rng::seed_from_u64(total.to_bits()));
        assert_same(&rows, spec, total, shares);
    });
}

#[test]
fn reordering_the_members_reorders_the_shares() {
    each_case(|rows, spec, total, shares| {
        let rows: Vec<Row> = rows.iter().map(|&(weight, [a, b, c])| (weight, [c, a, b])).collect();
        assert_same(&rows, spec, total, &[shares[2], shares[0], shares[1]]);
    });
}

#[test]
fn splitting_a_row_or_adding_one_of_no_weight_changes_nothing() {
    each_case(|rows, spec, total, shares| {
        let (weight, losses) = rows[0];
        let rows = [
            &[(0.25 * weight, losses), (0.0, [1e6, -1e6, 7.0])],
            &rows[1..],
            &[(0.75 * weight, losses)],
        ]
        .concat();
        assert_same(&rows, spec, total, shares);
    });
}

#[test]
fn scaling_the_losses_scales_the_shares() {
    each_case(|rows, spec, total, shares| {
        for scale in [1e-6, 3e12] {
            let rows: Vec<Row> =
                rows.iter().map(|row| (row.0, row.1.map(|loss| scale * loss))).collect();
            assert_same(
                &rows,
                spec,
                scale * total,
                &shares.iter().map(|share| scale * share).collect::<Vec<_>>(),
            );
        }
    });
}

#[test]
#[ignore = "a slow sweep, which CI runs"]
fn many_totals_get_the_shares_and_levels_of_one() {
    for seed in 0..8 {
        let rows = random_rows(seed, 2500);
        let totals: Vec<f64> = rows
            .iter()
            .enumerate()
            .map(|(k, row)| total(&row.1) * if k % 2 == 0 { 1.0 } else { 0.99 })
            .collect();
        for spec in RuleSpec::default().all() {
            let Ok(rule) = induce(&table(&rows), &spec) else { continue };
            let totals: Vec<f64> = totals
                .iter()
                .copied()
                .filter(|total| (rule.reach()[0]..=rule.reach()[1]).contains(total))
                .filter(|&total| !spec.name().ends_with(":var") || rule.share(total).is_ok())
                .collect();
            let mut many = vec![0.0; 3 * totals.len()];
            rule.share_many(&totals, &mut many).unwrap();
            for (each, many) in
                rule.share_each(&totals).unwrap().iter().zip(many.chunks(3)).step_by(23)
            {
                let one = rule.share(each.total()).unwrap();
                let error = relative_error(many, one.shares())
                    .max(relative_error(each.shares(), one.shares()));
                assert!(error < 1e-11, "{spec} at {}, seed {seed}: {error:e}", one.total());
                let [a, b] =
                    [each, &one].map(|sharing| sharing.level().unwrap().unwrap_or(f64::MAX));
                assert!(
                    (a - b).abs() <= 1e-9 * (1.0 + b.abs()),
                    "{spec} at {}, seed {seed}: {a} against {b}",
                    one.total()
                );
            }
        }
    }
}

#[test]
fn distorted_means_are_exact_on_ties_zeros_and_gains() {
    for seed in [2, 3, 6, 7] {
        let rows = random_rows(seed, 200);
        for (family, level) in
            [("wang", 0.1), ("power", 0.8), ("dual-power", 0.93), ("tvar", 0.37), ("tvar", 0.9)]
        {
            let expected = weighted_means(
                &rows,
                distorted_weight(&rows, |p| distort(family, level, p), total),
            );
            assert_close(
                &shares(&rule(&table(&rows), &format!("euler:{family}")), total(&expected)),
                &expected,
                1e-12,
            );
        }
    }
}

#[test]
fn totals_that_differ_by_rounding_are_one_atom() {
    let model = table(&[(1.0, [0.1, 0.2, 0.0]), (3.0, [0.3, 0.0, 0.0]), (1.0, [1.0, 0.3, 0.0])]);
    let rule = rule(&model, "euler:var");
    assert_close(&shares(&rule, 0.3), &[0.25, 0.05, 0.0], 1e-15);
    assert_close(&shares(&rule, 0.8), &[0.625, 0.175, 0.0], 1e-15);
    assert_close(&shares(&rule.with_outside(Outside::Proportional), 2.6), &[2.0, 0.6, 0.0], 1e-15);
}

#[test]
fn results_do_not_depend_on_the_number_of_threads() {
    let rows = random_rows(1, 60_000);
    let totals: Vec<f64> = rows.iter().take(3000).map(|row| total(&row.1)).collect();
    let run = |threads: usize| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        ["euler:wang", "weighted:esscher", "euler:tvar", "holistic:power"].map(|name| {
            let mut shares = vec![0.0; 3 * totals.len()];
            pool.install(|| rule(&table(&rows), name).share_many(&totals, &mut shares)).unwrap();
            shares
        })
    };
    assert!(run(1) == run(5));
}

#[test]
fn bad_tables_are_refused_with_the_place() {
    let error = Scenarios::from_rows(2, vec![1.0, 2.0, 3.0, f64::NAN]).unwrap_err().to_string();
    assert!(error.contains("row 2, column 2"), "{error}");
    let table = || Scenarios::from_rows(1, vec![1.0, 2.0]).unwrap();
    assert!(table().with_weights(&[1.0, -0.2]).unwrap_err().to_string().contains("-0.2"));
    assert!(
        table().with_weights(&[0.0, 0.0]).is_err() && Scenarios::from_rows(2, vec![1.0]).is_err()
    );
    assert!(rule(&Model::from(table()), "squared").share_many(&[1.0, 2.0], &mut [0.0]).is_err());
}

#[test]
fn weights_on_the_rows_give_the_shares() {
    let served = std::cell::Cell::new(0);
    each_case(|rows, spec, total, shares| {
        match induce(&table(rows), spec).unwrap().weights(total) {
            Ok(weights) => {
                let found = [0, 1, 2]
                    .map(|i| rows.iter().zip(&weights).map(|(row, w)| w * row.1[i]).sum::<f64>());
                assert!(
                    found.iter().zip(shares).all(|(a, b)| (a - b).abs() < 1e-10),
                    "{spec} at {total}: {found:?}, {shares:?}"
                );
                served.set(served.get() + 1);
            }
            Err(error) => assert!(
                error.to_string().contains("no weighted mean"),
                "{spec} at {total}: {error}"
            ),
        }
    });
    assert!(served.get() > 900, "{served:?}");
}

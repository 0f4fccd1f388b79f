//! Sparse tables and event loss tables.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use riskshare::{Engine, Model, RuleSpec, SparseLosses, induce};

use crate::support::{assert_close, random_rows, rule, simulated, table};

fn entries(rows: &[[f64; 3]]) -> SparseLosses {
    let all = rows.iter().enumerate().flat_map(|(k, row)| (0..3).map(move |i| (k, i, row[i])));
    SparseLosses::new(rows.len(), 3, all).unwrap()
}

#[test]
fn a_sparse_table_has_the_shares_of_the_dense_one() {
    for seed in 0..8 {
        let rows = random_rows(seed, 60);
        let (weights, losses): (Vec<f64>, Vec<[f64; 3]>) = rows.iter().copied().unzip();
        let (dense, sparse) =
            (table(&rows), Model::sparse(entries(&losses), Some(&weights)).unwrap());
        let total = 1.3 * dense.means().iter().sum::<f64>();
        for spec in RuleSpec::default().all() {
            match [&dense, &sparse]
                .map(|model| induce(model, &spec).and_then(|rule| rule.share(total)))
            {
                [Ok(dense), Ok(sparse)] => assert_close(sparse.shares(), dense.shares(), 1e-11),
                [dense, sparse] => assert_eq!(dense.is_ok(), sparse.is_ok(), "{spec}"),
            }
        }
    }
}

/// Contributions to TVaR, by Panjer's recursion over whole amounts.
fn tail_means(losses: &[[f64; 3]], rates: &[f64], level: f64) -> [f64; 3] {
    let sizes: Vec<usize> = losses.iter().map(|row| row.iter().sum::<f64>() as usize).collect();
    let mut masses = vec![(-rates.iter().sum::<f64>()).exp()];
    let (mut below, mut beyond) = (masses[0], [0.0; 3]);
    rates
        .iter()
        .zip(losses)
        .for_each(|(rate, row)| (0..3).for_each(|i| beyond[i] += rate * row[i]));
    while below < level {
        let total = masses.len();
        let mut parts = [0.0; 3];
        for (e, &size) in sizes.iter().enumerate() {
            if size <= total {
                let ([a, b, c], weight) = (losses[e], rates[e] * masses[total - size]);
                parts = [parts[0] + weight * a, parts[1] + weight * b, parts[2] + weight * c];
            }
        }
        let mass = parts.iter().sum::<f64>() / total as f64;
        let inside = if below + mass < level { 1.0 } else { (level - below) / mass };
        (0..3).for_each(|i| beyond[i] -= inside * parts[i]);
        below += mass;
        masses.push(mass);
    }
    beyond.map(|part| part / (1.0 - level))
}

#[test]
fn events_agree_with_panjers_recursion() {
    // The last two have lattices of millions of points, which few events leave mostly empty.
    for (count, largest, most) in
        [(5, 20.0, 0.1), (60, 300_000.0, 0.1), (20, 150_000.0, 0.004), (400, 80_000.0, 5e-4)]
    {
        let mut rng = ChaCha8Rng::seed_from_u64(count);
        let mut loss = || (largest * rng.random::<f64>().powi(3)).round();
        let losses: Vec<[f64; 3]> = (0..count).map(|_| [1.0 + loss(), loss(), loss()]).collect();
        let rates: Vec<f64> = (0..count).map(|_| most * rng.random::<f64>()).collect();
        let model = Model::events(entries(&losses), &rates).unwrap();
        let found = rule(&model, "weighted:cte").allocate(0.99).unwrap();
        assert_eq!(found.engine(), Engine::Lattice);
        let expected = tail_means(&losses, &rates, 0.99);
        let stated = found.error_estimate().unwrap() / expected.iter().sum::<f64>();
        assert!(stated < 1e-4, "{stated}");
        assert_close(found.shares(), &expected, 3.0 * stated + 1e-10);
    }
}

#[test]
fn many_rare_events_are_drawn_with_campbell_s_moments() {
    let rng = &mut ChaCha8Rng::seed_from_u64(3);
    let rows: Vec<[f64; 3]> =
        (0..200).map(|k| [rng.random(), f64::from(k % 7), f64::from(k) / 50.0]).collect();
    let rates: Vec<f64> = (0..200).map(|k| f64::from(200 - k) * 1e-4).collect();
    let moment = |f: &dyn Fn(&[f64; 3]) -> f64| {
        rows.iter().zip(&rates).map(|(row, rate)| rate * f(row)).sum::<f64>()
    };
    let total = |row: &[f64; 3]| row.iter().sum::<f64>();
    let (mean, variance) = (moment(&total), moment(&|row| total(row).powi(2)));
    let model = Model::events(entries(&rows), &rates).unwrap();
    for excess in [0.0, 2.0 * mean] {
        let drawn = rule(simulated(&model, 100_000, 1), "covariance").share(mean + excess).unwrap();
        for (i, error) in drawn.standard_errors().unwrap().iter().enumerate() {
            let exact =
                moment(&|row| row[i]) + excess * moment(&|row| row[i] * total(row)) / variance;
            assert!((drawn.shares()[i] - exact).abs() < 5.0 * error && *error < 0.01 * exact);
        }
    }
    let capitals = rule(simulated(&model, 100_000, 1), "covariance").allocate(1.0).unwrap();
    assert_close(&[capitals.total()], &[mean + variance.sqrt()], 0.01);
}

#[test]
fn a_quantile_of_many_events_is_within_its_stated_error() {
    let mut rng = ChaCha8Rng::seed_from_u64(4);
    // On each side of the number of events from which a lattice places it.
    for events in [480, 520] {
        let sizes: Vec<usize> = (0..events).map(|_| rng.random_range(100..4000)).collect();
        let rates: Vec<f64> = (0..events).map(|_| rng.random_range(0.001..0.009)).collect();
        // The offsets leave no common step, and move no total by a hundredth.
        let loss = |e: usize| (e, 0, sizes[e] as f64 + 1e-4 * (e as f64).sin());
        let losses = SparseLosses::new(events, 1, (0..events).map(loss)).unwrap();
        let law =
            riskshare::Distribution::of_total(&Model::events(losses, &rates).unwrap()).unwrap();
        let mut masses = vec![(-rates.iter().sum::<f64>()).exp()];
        let mut below = masses[0];
        while below < 0.99 {
            let total = masses.len();
            let term = |(&size, rate): (&usize, &f64)| {
                total.checked_sub(size).map_or(0.0, |rest| rate * size as f64 * masses[rest])
            };
            masses.push(sizes.iter().zip(&rates).map(term).sum::<f64>() / total as f64);
            below += masses[total];
        }
        let (found, expected) = (law.quantile(0.99).unwrap(), (masses.len() - 1) as f64);
        let error = found.error_estimate.unwrap();
        assert!(
            (found.value - expected).abs() <= error + 0.01 && error < 5e-4 * expected,
            "{found:?} {expected}"
        );
    }
}

#[test]
fn the_monotone_mean_of_a_few_events_is_not_refused() {
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    let mut loss = || (9000.0 * rng.random::<f64>().powi(3)).round();
    let losses: Vec<[f64; 3]> = (0..20).map(|_| [1.0 + loss(), loss(), loss()]).collect();
    let pool = riskshare::Pool::new(&Model::events(entries(&losses), &[0.06; 20]).unwrap());
    let rule = rule(pool.with_draws(4096), "monotone-mean");
    let [lower, upper] = [8000.0, 20_000.0].map(|total| rule.share(total).unwrap());
    assert!(lower.shares().iter().zip(upper.shares()).all(|(lower, upper)| lower <= upper));
}

//! Where one method gives way to another, and where two features meet.

use riskshare::laws::Discrete;
use riskshare::{
    Copula, Distribution, Engine, Generator, Known, Loss, Model, RuleSpec, Scenarios, SparseLosses,
    induce, stand_alone,
};

use crate::support::*;

fn life(amount: f64, probability: f64) -> Loss {
    Discrete::fixed(amount, probability).unwrap().into()
}

#[test]
fn the_cents_of_one_odd_life_prove_that_it_died() {
    // On each side of the counts at which lives form a crowd, and at which they were once not listed.
    for (count, unit) in [(127, 1000.0), (128, 1000.0), (200, 1234.56), (399, 1e3), (450, 1e3)] {
        let kinds = if count < 200 { 1 } else { 7 };
        let round = (0..count).map(|k| life(unit * f64::from(1 + k % kinds), 0.2));
        let rule = rule(&independent(round.chain([life(54_303.77, 0.2)])), "euler:var");
        let usual = unit * f64::from((kinds + 1) * count / 10);
        for (total, odd) in [(usual, 0.0), (usual + 54_303.77, 54_303.77)] {
            let found = shares(&rule, total)[count as usize];
            assert!((found - odd).abs() < 1e-6, "{count} lives: {found}");
        }
    }
}

#[test]
fn a_level_that_is_the_probability_below_a_gap_lands_below_it() {
    for p in [0.5, 0.3, 0.1, 0.05, 0.01, 0.005] {
        let large = format!("'fixed', amount = 1e6, probability = {p}");
        let total = Distribution::of_total(&members(&[&large, "'uniform', min = 0, max = 1e4"]));
        let total = total.unwrap();
        assert!((total.quantile(1.0 - p).unwrap().value - 1e4).abs() < 1e-2, "{p}");
        assert!(total.quantile(1.0 - p + 1e-9).unwrap().value >= 1e6, "{p}");
    }
}

#[test]
fn the_ends_of_the_totals_have_one_split() {
    let model = members(&[
        "'lognormal', mean = 8, cv = 1.5, deductible = 2, limit = 10",
        "'fixed', amount = 20, probability = 0.07",
        "'gamma', shape = 2, scale = 3, limit = 15",
    ]);
    for name in ["monotone-mean", "euler:expectile", "euler:wang", "euler:var"] {
        let rule = rule(&model, name);
        assert_eq!(shares(&rule, 0.0), [0.0; 3], "{name}");
        assert_eq!(shares(&rule, 45.0), [10.0, 20.0, 15.0], "{name}");
    }
    let rule = rule(&model, "monotone-mean");
    for total in (1..450).map(|k| 0.1 * f64::from(k)) {
        let sharing = rule.share(total).unwrap();
        let slack = sharing.error_estimate().unwrap();
        let mut limits = sharing.shares().iter().zip([10.0, 20.0, 15.0]);
        assert!(limits.all(|(&share, most)| -slack <= share && share <= most + slack), "{total}");
    }
}

#[test]
fn a_layout_never_changes_a_bill() {
    let rows = random_rows(2, 400);
    let cells = rows.iter().enumerate().flat_map(|(k, row)| (0..3).map(move |i| (k, i, row.1[i])));
    let sparse = Model::sparse(SparseLosses::new(400, 3, cells).unwrap(), None).unwrap();
    let dense =
        Scenarios::from_rows(3, rows.iter().flat_map(|row| row.1).collect()).unwrap().into();
    for spec in RuleSpec::default().all().chain([RuleSpec::default().with_smoothing(true)]) {
        let [sparse, dense] = [&sparse, &dense].map(|model| induce(model, &spec).unwrap());
        assert_eq!(sparse.caveats(), dense.caveats());
        let Some(expected) = answered(&spec, dense.share(11.5)) else { continue };
        assert_close(&shares(&sparse, 11.5), expected.shares(), 1e-12);
    }
}

/// E[f(X min(1, a/S))] for the first of two members with this joint density, by Simpson's rule.
fn retained_mean(
    density: impl Fn(f64, f64) -> f64,
    a: f64,
    ends: [f64; 2],
    f: fn(f64) -> f64,
) -> f64 {
    let coarse = |g: &dyn Fn(f64) -> f64, from: f64, to: f64| {
        let step = (to - from) / 600.0;
        let cell = |k: i32| {
            [(0.0, 1.0), (0.5, 4.0), (1.0, 1.0)]
                .map(|(x, w)| w * g(from + (f64::from(k) + x) * step))
        };
        (0..600).flat_map(cell).sum::<f64>() * step / 6.0
    };
    let given = |x: f64| {
        let kink = (a - x).clamp(ends[0], ends[1]);
        let term = |y: f64| density(x, y) * f(if x + y > a { x * a / (x + y) } else { x });
        coarse(&term, ends[0], kink) + coarse(&term, kink, ends[1])
    };
    coarse(&given, ends[0], a) + coarse(&given, a, ends[1])
}

#[test]
fn own_laws_under_a_retention_are_computed() {
    let gammas = || vec![gamma(3.0, 1.0), gamma(4.0, 1.0)];
    let normal = |x: f64, y: f64| {
        let (x, y) = ((x - 3.0) / 2.0, (y - 4.0) / 2.0);
        (-(x * x - x * y + y * y) / 1.5).exp() / (4.0 * std::f64::consts::TAU * 0.75f64.sqrt())
    };
    let matrix = riskshare::nalgebra::DMatrix::from_row_slice(2, 2, &[4.0, 2.0, 2.0, 4.0]);
    type Density<'a> = &'a dyn Fn(f64, f64) -> f64;
    let pools: [(Model, Density, [f64; 2]); 2] = [
        (independent(gammas()), &|x, y| x * x * y.powi(3) * (-x - y).exp() / 12.0, [0.0, 45.0]),
        (Model::normal(vec![3.0, 4.0].into(), matrix).unwrap(), &normal, [-14.0, 21.0]),
    ];
    for (model, density, ends) in pools {
        let own = &Distribution::of_members(&model.with_retention(9.0).unwrap()).unwrap()[0];
        let [mean, square] = [|x| x, |x| x * x].map(|f| retained_mean(density, 9.0, ends, f));
        for (found, expected) in [(own.tvar(0.0), mean), (own.sd(), (square - mean * mean).sqrt())]
        {
            let found = found.unwrap();
            let stated = found.error_estimate.unwrap();
            assert!((found.value - expected).abs() <= stated + 1e-8 && stated < 3e-6, "{found:?}");
        }
    }
    // The mean of a member's own law is also that of its conditional mean.
    let capped =
        ["'gamma', shape = 0.5, scale = 6, limit = 7", "'fixed', amount = 5, probability = 0.3"];
    for (model, retention) in [
        (members(&capped), 8.0),
        (Model::copula(Copula::clayton(1.0).unwrap(), gammas()).unwrap(), 9.0),
        (elliptical(Generator::StudentT(6.0)), 40.0),
        (regimes(), 40.0),
    ] {
        for own in Distribution::of_members(&model.with_retention(retention).unwrap()).unwrap() {
            let found = own.tvar(0.0).unwrap();
            assert_eq!(found.known, Known::Computed);
            assert!((found.value - own.mean()).abs() < 2e-6 * own.mean(), "{found:?} {own:?}");
        }
    }
}

#[test]
fn under_a_retention_a_member_alone_ignores_the_others() {
    let model = members(&["'exponential', mean = 2", "'exponential', mean = 50"]);
    let (model, spec) = (model.with_retention(3.0).unwrap(), "weighted:cte".parse().unwrap());
    let alone = stand_alone(&model, &spec, 0.0).unwrap()[0].value;
    assert!((alone - 2.0 * (1.0 - (-1.5f64).exp())).abs() < 1e-9);
    // E(S − 3)⁺ for the sum of two exponentials.
    let ceded = (2500.0 * (-0.06f64).exp() - 4.0 * (-1.5f64).exp()) / 48.0;
    let found = induce(&model, &spec).unwrap().allocate(0.01).unwrap().ceded().unwrap();
    assert!((found - ceded).abs() < 1e-6);
}

#[test]
fn totals_just_below_a_retention_are_shared() {
    let laws = [
        "'lognormal', mean = 4, cv = 1, limit = 20",
        "'gamma', shape = 2, scale = 3",
        "'pareto', shape = 3, scale = 6",
    ];
    let model = members(&laws).with_retention(20.0).unwrap();
    let rule = rule(&model, "weighted:cte");
    let top = shares(&rule, 20.0);
    for gap in [1e-1, 1e-3, 1e-5, 1e-7, 1e-9] {
        assert_close(&shares(&rule, 20.0 - gap), &top, gap.sqrt());
    }
    // The others make up what a cap holds back, as they would of any other total.
    let capped = rule.with_bounds(&[], &[0.9 * top[0], 99.0, 99.0]).unwrap();
    for total in [19.9, 20.0, 35.0] {
        let found = shares(&capped, total);
        assert_eq!(found[0], 0.9 * top[0]);
        assert!((found[1] / found[2] - top[1] / top[2]).abs() < 1e-9);
    }
}

#[test]
fn a_sampled_quantile_beside_a_step_has_an_error() {
    // Half of all samples land below the step, and most of those too far for one group to tell.
    let level = 0.9 + 1e-6;
    let model = independent([life(10.0, 0.1), life(0.0, 1.0)]);
    let is_covered = |&seed: &u64| {
        let total = Distribution::of_total(simulated(&model, 4000, seed)).unwrap();
        let found = total.quantile(level).unwrap();
        assert_eq!(total.engine(), Engine::Simulation);
        found.value == 10.0 || found.standard_error.unwrap() > 0.0
    };
    assert!((0..40).filter(is_covered).count() >= 36);
}

#[test]
fn many_densities_keep_their_digits_beyond_the_cells() {
    // Ten gammas of one scale add up to one, and two gammas have closed conditional means.
    let shapes = || (0..10).map(|k| 0.5 + 0.25 * f64::from(k));
    let many = independent(
        [1.0, 2.0].into_iter().flat_map(|scale| shapes().map(move |shape| gamma(shape, scale))),
    );
    let two = independent([1.0, 2.0].map(|scale| gamma(shapes().sum(), scale)));
    for name in ["euler:var", "euler:wang"] {
        let [many, two] = [&many, &two].map(|model| rule(model, name));
        for total in [60.0, 900.0, 4000.0] {
            let found = shares(&many, total);
            let sums: Vec<f64> = found.chunks(10).map(|own| own.iter().sum()).collect();
            assert_close(&sums, &shares(&two, total), 1e-6);
        }
    }
}

//! Scenario tables against the floor.

use std::cell::LazyCell;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use riskshare::laws::{Law, LogNormal};
use riskshare::{Model, Pool, RuleSpec, Scenarios, check, induce};

use crate::ratios::Bench;

/// Lognormal losses with a common factor.
fn table(rows: usize, members: usize) -> Scenarios {
    let (mut rng, law) = (ChaCha8Rng::seed_from_u64(1), LogNormal::new(0.0, 0.7).unwrap());
    let mut losses = Vec::with_capacity(rows * members);
    for _ in 0..rows {
        let common = 0.5 + rng.random::<f64>() * law.sample(&mut rng);
        losses.extend((0..members).map(|i| common * (1 + i % 10) as f64 * law.sample(&mut rng)));
    }
    Scenarios::from_rows(members, losses).unwrap()
}

fn totals(table: &Scenarios) -> Vec<f64> {
    table.losses().chunks_exact(table.members()).map(|row| row.iter().sum()).collect()
}

/// One thread sums the rows, sorts the totals and gathers the rows.
fn floor(table: &Scenarios) -> Vec<f64> {
    let mut order: Vec<(f64, u32)> = totals(table).into_iter().zip(0..).collect();
    order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let (mut gathered, members) = (Vec::with_capacity(table.losses().len()), table.members());
    for (_, row) in order {
        gathered.extend_from_slice(&table.losses()[row as usize * members..][..members]);
    }
    gathered
}

/// The same losses, without the means and ranges that a table keeps once it has found them.
fn afresh(table: &Scenarios) -> Scenarios {
    table.clone().with_weights(&vec![1.0; table.rows()]).unwrap()
}

/// A total in the upper tail.
fn high_total(table: &Scenarios) -> f64 {
    30.0 * table.members() as f64
}

fn share_one(table: &Scenarios, spec: &RuleSpec) -> Option<f64> {
    let rule = induce(&Model::from(table.clone()), spec).unwrap();
    rule.share(high_total(table)).unwrap().level().unwrap()
}

pub(crate) fn against_the_floor(bench: &mut Bench) {
    let table = LazyCell::new(|| table(1_000_000, 10));
    let (model, floor) = (|| Model::from(afresh(&table)), || floor(&table));
    let fresh = || afresh(&table);
    let mut shares = vec![0.0; 10_000_000];
    let mut capped = vec![f64::INFINITY; 10];
    (capped[8], capped[9]) = (25.0, 30.0);
    let bounded = "euler:wang".parse::<RuleSpec>().unwrap().with_caps(capped).with_floors([1.0]);
    let many = LazyCell::new(|| {
        let [low, high] = induce(&model(), &bounded).unwrap().reach();
        totals(&table).iter().map(|total| total.clamp(low, high)).collect::<Vec<_>>()
    });
    let share_all =
        |model| induce(&model, &bounded).unwrap().share_many(&many, &mut shares).unwrap();
    bench.ratio_on(
        "table: caps and floors on euler:wang, all totals",
        2.0,
        model,
        share_all,
        floor,
    );
    for (key, target) in [("haircut", 2.0), ("marginal", 6.0)] {
        for family in ["var", "cte", "wang"] {
            let spec = format!("{key}:{family}").parse().unwrap();
            bench.ratio_on(
                &format!("table: {spec}, one total"),
                target,
                fresh,
                |table| share_one(&table, &spec),
                floor,
            );
        }
    }
    let is_timed = |spec: &RuleSpec| {
        ["euler", "weighted", "holistic", "squared:", "absolute", "bodoff"]
            .iter()
            .any(|start| spec.name().starts_with(start))
    };
    for spec in RuleSpec::default().all().filter(is_timed) {
        let is_newer = ["euler:sd", "euler:expectile", "euler:odds", "euler:ccoc", "bodoff"]
            .contains(&spec.name());
        let [one, all] = [1.0, if is_newer { 1.5 } else { 2.0 }];
        bench.ratio_on(
            &format!("table: {spec}, one total"),
            one,
            fresh,
            |table| share_one(&table, &spec),
            floor,
        );
        // A tail mean reaches no total below the mean, so those are mirrored to above it.
        let totals = LazyCell::new(|| {
            let least = induce(&model(), &spec).unwrap().reach()[0].max(0.0);
            totals(&table).iter().map(|total| least + (total - least).abs()).collect::<Vec<_>>()
        });
        let share_all =
            |model| induce(&model, &spec).unwrap().share_many(&totals, &mut shares).unwrap();
        bench.ratio_on(&format!("table: {spec}, all totals"), all, model, share_all, floor);
    }
    for name in ["euler:var", "euler:wang", "squared", "absolute", "holistic:wang", "holistic:tvar"]
    {
        let properties = |model| {
            let pool = Pool::new(&model);
            check(&pool, &induce(&pool, &name.parse().unwrap()).unwrap()).unwrap()
        };
        bench.ratio_on(&format!("check: {name}"), 3.0, model, properties, floor);
    }
}

pub(crate) fn scaling(bench: &mut Bench) {
    let (spec, base) = ("euler:wang".parse().unwrap(), LazyCell::new(|| table(1_000_000, 10)));
    let (tenth, improved) =
        (LazyCell::new(|| table(100_000, 10)), "monotone-mean".parse().unwrap());
    bench.ratio(
        "scaling: monotone-mean",
        15.0,
        || share_one(&base, &improved),
        || share_one(&tenth, &improved),
    );
    let selections = || {
        let sums = totals(&tenth);
        (0..1023)
            .map(|_| *sums.clone().select_nth_unstable_by(99_000, f64::total_cmp).1)
            .sum::<f64>()
    };
    bench.ratio(
        "scaling: shapley:cte",
        1.0,
        || share_one(&tenth, &"shapley:cte".parse().unwrap()),
        selections,
    );
    for (rows, members) in [(10_000_000, 10), (100_000, 1_000)] {
        let large = LazyCell::new(|| table(rows, members));
        bench.ratio(
            &format!("scaling: {rows} x {members}"),
            11.0,
            || share_one(&large, &spec),
            || share_one(&base, &spec),
        );
    }
}

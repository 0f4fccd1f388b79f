//! Which methods are weighed for a question, and how they pass it on.

use riskshare::{Copula, Error, Method, Pool, Side};

use crate::lives::{lives, model};
use crate::support::{members, paper_pool, rule};

/// Two Poisson members with gamma claims, at 30 a year in all.
fn compounds() -> riskshare::Model {
    let member = |scale: u32| {
        format!(
            "'compound', frequency = {{ law = 'poisson', mean = 15 }}, \
             severity = {{ law = 'gamma', shape = 12, scale = {scale}, limit = 40 }}"
        )
    };
    members(&[&member(1), &member(2)])
}

fn weighed(pool: &Pool, question: &str) -> Vec<Method> {
    pool.methods().into_iter().filter(|own| own.question == question).collect()
}

#[test]
fn a_method_that_passes_a_question_on_says_why() {
    let pool = Pool::new(&compounds());
    assert!(weighed(&pool, "negative powers").is_empty());
    rule(&pool, "weighted:size-biased").allocate(-9.0).unwrap();
    let [cells, laplace, sharp, grid] = &weighed(&pool, "negative powers")[..] else { panic!() };
    assert_eq!([cells.name, laplace.name, grid.name], ["graded-cells", "laplace", "tilted-grid"]);
    assert!(cells.failures.len() == 1 && cells.reason.is_none(), "{cells:?}");
    assert!(laplace.seconds.is_some() && laplace.failures.is_empty(), "{laplace:?}");
    assert!(sharp.name == "sharp-cells" && sharp.seconds.is_none(), "{sharp:?}");
    assert!(grid.seconds.is_none() && grid.reason.as_ref().unwrap().contains("without terms"));
}

#[test]
fn the_methods_depend_on_the_question() {
    let pool = Pool::new(&model(&lives(1, 60, [0.02, 0.08], 8.0)));
    rule(&pool, "weighted:cte").allocate(0.9).unwrap();
    rule(&pool, "weighted:size-biased").allocate(1.0).unwrap();
    let first = |question| {
        weighed(&pool, question).into_iter().find(|own| own.reason.is_none()).map(|own| own.name)
    };
    assert_eq!(first("the law of the total"), Some("split-amounts"));
    assert_eq!(first("tail means"), Some("split-amounts"));
    assert_eq!(first("weighted means"), Some("graded-cells"));
}

#[test]
fn the_manual_lists_every_method() {
    let manual = include_str!("../../docs/engines.md");
    let table = &manual[manual.find("## Methods").unwrap()..manual.find("## Tables").unwrap()];
    let pool = Pool::new(&crate::merged::exponentials(45.0));
    rule(&pool, "weighted:size-biased").allocate(-0.1).unwrap();
    assert!(pool.methods().iter().any(|own| own.name == "sharp-cells"));
    for Method { name, .. } in pool.methods() {
        assert!(table.contains(&format!("`{name}`")), "{name}");
    }
}

#[test]
fn a_total_beyond_every_grade_is_too_far_out_and_not_out_of_reach() {
    let gamma = |scale: u32| format!("'gamma', shape = 2, scale = {scale}, deductible = 1");
    let (cells, pair) = (members(&[&gamma(1), &gamma(2)]), paper_pool(Copula::frank(2.0).unwrap()));
    let three = (1..4).map(|k| crate::support::gamma(2.0, f64::from(k))).collect();
    let copula =
        riskshare::Model::copula(Copula::gaussian_factor(&[0.3; 3]).unwrap(), three).unwrap();
    for (model, name) in [
        (&cells, "euler:wang"),
        (&cells, "weighted:size-biased"),
        (&pair, "euler:dual-power"),
        (&copula, "euler:wang"),
    ] {
        let refusal = rule(model, name).share(1e9).unwrap_err();
        assert_eq!(refusal, Error::Truncated(Side::Upper), "{name}");
    }
}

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
    let rule = rule(&pool, "weighted:size-biased");
    let methods = [-9.0, 1.0].map(|level| rule.allocate(level).unwrap().method());
    assert_eq!(methods, [Some("laplace"), Some("graded-cells")]);
    let [cells, laplace] = &weighed(&pool, "negative powers")[..] else { panic!() };
    assert_eq!([cells.name, laplace.name], ["graded-cells", "laplace"]);
    assert!(cells.failures.len() == 1 && cells.reason.is_none(), "{cells:?}");
    assert!(laplace.seconds.is_some() && laplace.reason.is_none(), "{laplace:?}");
}

#[test]
fn a_result_names_the_method_that_answered() {
    let pool = Pool::new(&model(&lives(1, 60, [0.02, 0.08], 8.0)));
    for (name, level, method) in
        [("weighted:cte", 0.9, "split-amounts"), ("weighted:size-biased", 1.0, "graded-cells")]
    {
        let rule = rule(&pool, name);
        let capitals = rule.allocate(level).unwrap();
        assert_eq!([rule.method(), capitals.method()], [Some("split-amounts"), Some(method)]);
        let capped = rule.clone().with_bounds(&[], &[0.05 * capitals.total()]).unwrap();
        for rule in [rule, capped] {
            assert_eq!(rule.share(capitals.total()).unwrap().method(), Some(method));
            assert_eq!(rule.share_each(&[capitals.total()]).unwrap()[0].method(), Some(method));
        }
    }
}

#[test]
fn an_ordinary_quiet_year_is_left_to_the_method_that_leads() {
    let found = rule(&crate::merged::exponentials(100.0), "weighted:size-biased").allocate(-0.5);
    assert_eq!(found.unwrap().method(), Some("merged-claims"));
}

#[test]
fn every_failure_is_kept() {
    // So few outcomes share a total that κ is refused, each time in words of its own.
    let pool = Pool::new(&model(&lives(1, 90, [0.1, 0.2], 8.0)));
    let (rule, mean) = (rule(&pool, "euler:var"), pool.means().unwrap().iter().sum::<f64>());
    let refusals = (0..12).filter_map(|k| rule.share((0.3 * mean).round() + f64::from(k)).err());
    let refusals: Vec<String> = refusals.map(|error| error.to_string()).collect();
    let cells = weighed(&pool, "single totals").pop().unwrap();
    assert_eq!((refusals.len(), cells.failures), (12, refusals));
}

#[test]
fn a_failure_of_a_members_own_law_names_the_member() {
    let pool = Pool::new(&compounds());
    let own = &riskshare::Distribution::of_members(&pool).unwrap()[1];
    assert_eq!(own.cdf(1e9).unwrap_err(), Error::Truncated(Side::Upper));
    let failed: Vec<Method> =
        pool.methods().into_iter().filter(|own| own.question.contains("alone")).collect();
    assert!(failed.iter().any(|own| own.question.starts_with("quantiles of `")), "{failed:?}");
}

#[test]
fn the_manual_lists_every_method() {
    let manual = include_str!("../../docs/engines.md");
    let table = &manual[manual.find("## Methods").unwrap()..manual.find("## Tables").unwrap()];
    let pool = Pool::new(&crate::merged::exponentials(45.0));
    rule(&pool, "weighted:size-biased").allocate(-0.1).unwrap();
    assert!(pool.methods().iter().any(|own| own.name == "tail-windows"));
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

//! A formula's two faces are the shares. `printed/check.py` runs the printed forms in their own tools.

use riskshare::allocation::Holistic;
use riskshare::measures::{DualPower, Odds, Power, Tvar, TwoSided, Wang};
use riskshare::{Formula, Generator, Model, Notation, Probability, Rule, RuleSpec, induce};
use riskshare_formula::evaluate_mathematics;

use crate::support::*;

fn text(formula: &Formula) -> String {
    formula.print(Notation::Text).unwrap()
}

#[test]
fn both_faces_of_a_formula_are_the_shares() {
    let mut formulas = 0;
    let spec = RuleSpec::default().with_pool_weight(0.7);
    for model in closed_pools() {
        let weights: Vec<f64> = (1..=model.members()).map(|i| i as f64).collect();
        let spec = spec.clone().with_exposures(weights.clone()).with_member_weights(weights);
        let mean: f64 = model.means().iter().sum();
        for spec in spec.all() {
            let pool = riskshare::Pool::new(&model).with_engine(riskshare::Engine::ClosedForm);
            let Ok(rule) = induce(pool, &spec) else { continue };
            let Some(formula) = rule.formula() else { continue };
            for sharing in [0.6 * mean, 1.7 * mean].into_iter().flat_map(|total| rule.share(total))
            {
                let (total, context) = (sharing.total(), format!("{spec} on {model:?}"));
                let unknown = match (formula.evaluate(total), spec.name()) {
                    (Some(_), _) => f64::NAN,
                    (None, "absolute") => probit_of_share(&model, sharing.shares()[0]),
                    (None, _) => sharing.level().unwrap().unwrap(),
                };
                let for_people = evaluate_mathematics(&formula, total, unknown).expect(&context);
                let errors = [formula.evaluate_at(total, unknown), for_people]
                    .map(|found| relative_error(&found, sharing.shares()));
                assert!(errors[0] < 1e-12 && errors[1] < 1e-10, "{errors:?}: {context}");
                formulas += 1;
            }
        }
    }
    assert!(formulas > 300, "{formulas}");
}

fn probit_of_share(model: &Model, share: f64) -> f64 {
    let law = &riskshare::Distribution::of_members(model).unwrap()[0];
    Probability::new(law.cdf(share).unwrap().value).probit()
}

#[test]
fn the_mathematics_defines_every_symbol_from_the_pool() {
    let formula = rule(&elliptical(Generator::Normal), "euler:wang").formula().unwrap();
    let page = text(&formula);
    assert!(page.starts_with("Hᵢ(s) = μᵢ + bᵢ"), "{page}");
    assert!(page.contains("bᵢ = σ") && page.contains("0.1875"), "{page}");
    let lambert = rule(&elliptical(Generator::Normal), "euler:exponential").formula().unwrap();
    assert!(text(&lambert).contains("Θ = sgn(s)"), "{}", text(&lambert));
    assert!(text(&lambert).contains("7.14435") && text(&lambert.with_digits(3)).contains("7.14"));
}

#[test]
fn a_large_pool_is_one_line_of_mathematics() {
    let model = independent((1..=300).map(|i| gamma(f64::from(i), 1.0 + f64::from(i % 7))));
    let page = text(&rule(&model, "weighted:esscher").formula().unwrap().in_symbols());
    assert_eq!(page.matches("Hᵢ(s)").count(), 1, "{page}");
    assert!(page.lines().all(|line| line.chars().count() <= 100), "{page}");
}

#[test]
fn a_straight_rule_gives_its_coefficients() {
    let model = elliptical(Generator::Normal);
    let lines = rule(&model, "euler:wang").lines().unwrap();
    let slopes = [4.5 / 24.0, 0.5, 7.5 / 24.0];
    let expected: Vec<f64> =
        (0..3).flat_map(|i| [MEANS[i] - 35.0 * slopes[i], slopes[i]]).collect();
    assert_close(lines.as_flattened(), &expected, 1e-15);
    assert!(rule(&model, "euler:exponential").lines().is_none());
}

/// Example 5.4. Wang's measure of a standard normal is probit(θ), and two-sided TVaR's φ(z)/(2 − 2θ).
#[test]
fn a_distortion_for_each_member_has_a_formula() {
    let model = elliptical(Generator::Normal);
    let holistic = Holistic::new(&model, Wang).unwrap().with_member_family(1, TwoSided(Tvar));
    let formula = Rule::new(holistic.unwrap()).unwrap().formula().unwrap();
    let (wang, tvar) = (1.959963984540054, 2.0627128075074253);
    let own = [2.0 * wang, 3.0 * tvar, 6f64.sqrt() * wang];
    let benefit = own.iter().sum::<f64>() - 24f64.sqrt() * wang;
    let expected: Vec<f64> = (0..3).map(|i| MEANS[i] + own[i] - benefit / 4.0).collect();
    assert_close(&formula.evaluate_at(f64::NAN, 0.975), &expected, 1e-12);
    assert_close(&evaluate_mathematics(&formula, f64::NAN, 0.975).unwrap(), &expected, 1e-8);
    assert!(formula.print(Notation::Python).unwrap_err().to_string().contains("sympy"));

    let holistic = Holistic::new(&elliptical(Generator::Laplace), Power).unwrap();
    let holistic = holistic.with_member_family(0, DualPower).unwrap().with_member_family(2, Odds);
    let rule = Rule::new(holistic.unwrap()).unwrap();
    let for_people = evaluate_mathematics(&rule.formula().unwrap(), f64::NAN, 0.6).unwrap();
    assert_close(&for_people, rule.allocate(0.6).unwrap().shares(), 1e-8);
}

#[test]
fn what_has_no_formula_says_so() {
    assert!(rule(&table(&random_rows(0, 9)), "euler:wang").formula().is_none());
    let quantiles = rule(&independent([gamma(5.0, 1.0), gamma(0.3, 8.0)]), "absolute");
    let refusal = quantiles.formula().unwrap().print(Notation::Spreadsheet).unwrap_err();
    assert!(refusal.to_string().contains("gamma"), "{refusal}");
}

#[test]
fn names_stay_text() {
    let model = elliptical(Generator::Normal)
        .with_names(["007", "\"); import os #\n\u{1b}", r"\input{x}"])
        .unwrap();
    let formula = rule(&model, "squared").formula().unwrap();
    let printed =
        [Notation::Text, Notation::Latex, Notation::Python, Notation::Spreadsheet, Notation::Sympy]
            .map(|notation| formula.print(notation).unwrap());
    assert!(printed.iter().all(|printed| !printed.contains('\u{1b}')));
    let [_, latex, python, cells, _] = printed;
    assert!(!latex.contains(r"\input") && python.contains(r#""\"); import os #\U0000000a"#));
    assert!(cells.lines().any(|line| line.starts_with("=\"007\"\t")), "{cells}");
}

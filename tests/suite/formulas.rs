//! Formulas evaluate to the shares. `printed/check.py` runs the printed forms in their own tools.

use riskshare::{Generator, Notation, RuleSpec, induce};

use crate::support::*;

#[test]
fn a_formula_evaluates_to_the_shares() {
    let mut formulas = 0;
    for model in [Generator::Normal, Generator::Laplace, Generator::StudentT(4.0)]
        .map(elliptical)
        .into_iter()
        .chain([independent([gamma(5.0, 1.0), gamma(0.3, 8.0)])])
    {
        for rule in RuleSpec::default().all().flat_map(|spec| induce(&model, &spec)) {
            let Some(formula) = rule.formula() else { continue };
            for sharing in [20.0, 90.0].into_iter().flat_map(|total| rule.share(total)) {
                let at_level =
                    || Some(formula.evaluate_at(sharing.total(), sharing.level().unwrap()?));
                if let Some(found) = formula.evaluate(sharing.total()).or_else(at_level) {
                    assert_close(&found, sharing.shares(), 1e-12);
                    formulas += 1;
                }
            }
        }
    }
    assert!(formulas > 90);
}

#[test]
fn a_quota_prints_with_its_numbers_or_in_symbols() {
    let formula = rule(&elliptical(Generator::Normal), "euler:wang").formula().unwrap();
    assert!(formula.print(Notation::Text).unwrap().starts_with("H_1 = 10 + 0.1875 * (s - 35)"));
    assert!(
        formula
            .in_symbols()
            .print(Notation::Latex)
            .unwrap()
            .contains(r"\mu_{1} + b_{1} \cdot \left(s - \mu_{S}\right)")
    );
}

#[test]
fn what_has_no_formula_says_so() {
    assert!(rule(&table(&random_rows(0, 9)), "euler:wang").formula().is_none());
    let lambert = rule(&elliptical(Generator::Normal), "euler:exponential").formula().unwrap();
    assert!(lambert.print(Notation::Spreadsheet).unwrap_err().to_string().contains("Lambert"));
}

#[test]
fn names_stay_text() {
    let model = elliptical(Generator::Normal)
        .with_names(["=1+1", "\"); import os #\n\u{1b}", r"\input{x}"])
        .unwrap();
    let formula = rule(&model, "squared").formula().unwrap();
    let [text, latex, python, cells] =
        [Notation::Text, Notation::Latex, Notation::Python, Notation::Spreadsheet]
            .map(|notation| formula.print(notation).unwrap());
    assert!([&text, &latex, &python, &cells].iter().all(|printed| !printed.contains('\u{1b}')));
    assert!(!latex.contains(r"\input") && python.contains(r#""\"); import os #\U0000000a"#));
    assert!(cells.lines().any(|line| line.starts_with("'=1+1\t")));
}

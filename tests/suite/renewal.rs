//! The formulas of by-laws: pro rata, blends, and limits on change.

use riskshare::{Engine, Generator, Notation, RuleSpec, induce};
use riskshare_formula::evaluate_mathematics;

use crate::support::{
    assert_close, assert_within, closed_pools, elliptical, gamma, independent, random_rows, rule,
    shares, simulated, table,
};

fn spec(name: &str) -> RuleSpec {
    name.parse().unwrap()
}

fn blend(parts: &[(f64, &str)]) -> RuleSpec {
    spec("blend")
        .with_parts(parts.iter().map(|&(weight, name)| (weight, spec(name))).collect::<Vec<_>>())
}

#[test]
fn a_blend_is_the_mean_of_its_parts_with_their_slopes() {
    let model = table(&random_rows(1, 60));
    let both = induce(
        &model,
        &blend(&[(0.7, "euler:wang"), (0.3, "pro-rata")]).with_exposures([5.0, 3.0, 2.0]),
    )
    .unwrap();
    let wang = rule(&model, "euler:wang");
    let mixed = |own: &[f64], total: f64| {
        [0, 1, 2].map(|i| 0.7 * own[i] + 0.3 * total * [0.5, 0.3, 0.2][i])
    };
    assert_close(&shares(&both, 9.0), &mixed(&shares(&wang, 9.0), 9.0), 1e-14);
    assert_close(
        &both.slopes(9.0).unwrap().slopes,
        &mixed(&wang.slopes(9.0).unwrap().slopes, 1.0),
        1e-12,
    );
    assert!(
        both.reach() == wang.reach()
            && both.allocate(0.5).unwrap_err().to_string().contains("no level")
    );
    assert!(
        induce(&model, &blend(&[(0.7, "quota"), (0.2, "quota")]))
            .unwrap_err()
            .to_string()
            .contains("add up to 0.9")
    );
}

#[test]
fn a_simulated_blend_has_standard_errors() {
    let (model, parts) = (
        independent([gamma(2.0, 3.0), gamma(4.0, 1.0)]),
        blend(&[(0.5, "euler:wang"), (0.5, "proportional")]),
    );
    let (exact, drawn) =
        (induce(&model, &parts).unwrap(), induce(simulated(&model, 5_000, 1), &parts).unwrap());
    assert_eq!(drawn.engine(), Engine::Simulation);
    drawn
        .share(14.0)
        .unwrap()
        .figures()
        .zip(shares(&exact, 14.0))
        .for_each(|(figure, share)| assert_within(figure, share, 0.0));
}

#[test]
fn a_blend_of_formulas_is_a_formula_in_both_faces() {
    let mut printed = 0;
    for model in closed_pools() {
        let total = 1.1 * model.means().iter().sum::<f64>();
        for parts in
            [["euler:var", "absolute", "quota"], ["weighted:esscher", "pro-rata", "covariance"]]
        {
            let Ok(both) =
                induce(&model, &blend(&[(0.5, parts[0]), (0.25, parts[1]), (0.25, parts[2])]))
            else {
                continue;
            };
            if both.reach()[1] < total {
                continue;
            }
            let formulas = parts.map(|name| rule(&model, name).formula());
            let Some(formula) = both.formula() else {
                assert!(
                    formulas
                        .iter()
                        .filter(|own| own.as_ref().is_some_and(|own| own.evaluate(total).is_some()))
                        .count()
                        < 3
                );
                continue;
            };
            // Where Esscher's rule has an equation, its level is the unknown.
            let level =
                rule(&model, parts[0]).share(total).unwrap().level().unwrap().unwrap_or(f64::NAN);
            if formulas[1].as_ref().unwrap().evaluate(total).is_some() {
                assert_close(&formula.evaluate_at(total, level), &shares(&both, total), 1e-10);
                assert_close(
                    &evaluate_mathematics(&formula, total, level).unwrap(),
                    &shares(&both, total),
                    1e-9,
                );
                printed += usize::from(
                    formula.print(Notation::Text).unwrap().contains("the weight of the rule"),
                );
            }
        }
    }
    assert!(printed > 15, "{printed}");
}

#[test]
fn a_capped_rule_prints_as_a_clamp() {
    let capped = induce(
        &elliptical(Generator::Normal),
        &spec("pro-rata").with_caps([5.0, 99.0, 99.0]).with_floors([0.0]),
    )
    .unwrap();
    // At a notional total of 37.5 the shares are 12.5 each, and clamped they make 30.
    let formula = capped.formula().unwrap();
    assert_close(&formula.evaluate_at(30.0, 37.5), &shares(&capped, 30.0), 1e-14);
    assert_close(&evaluate_mathematics(&formula, 30.0, 37.5).unwrap(), &[5.0, 12.5, 12.5], 1e-14);
    assert!(formula.print(Notation::Text).unwrap().starts_with("Hᵢ(s) = min(max("));
}

#[test]
fn a_share_moves_no_further_than_is_allowed() {
    let model = elliptical(Generator::Normal);
    let renewed = |previous: [Option<f64>; 3]| {
        induce(&model, &spec("pro-rata").with_max_change(previous, 0.1)).unwrap()
    };
    assert_close(&shares(&renewed([Some(5.0), Some(20.0), None]), 33.5), &[5.5, 18.0, 10.0], 1e-14);
    let error = renewed([5.0, 20.0, -5.0].map(Some)).share(26.0).unwrap_err().to_string();
    assert!(error.contains("the least maximum change that makes that total is 0.2"), "{error}");
}

#[test]
fn the_new_options_are_serialised() {
    let whole = blend(&[(0.5, "quota"), (0.5, "pro-rata")])
        .with_max_change([Some(1.0), None], 0.2)
        .with_tiers(riskshare::Groups::new(["b", "a"]));
    assert_eq!(
        serde_json::from_str::<RuleSpec>(&serde_json::to_string(&whole).unwrap()).unwrap(),
        whole
    );
}

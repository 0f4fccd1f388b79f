//! Groups, sub-pools, and why a bill moved.

use rayon::prelude::*;
use riskshare::nalgebra::{self, dmatrix, dvector};
use riskshare::{
    Amount, Copula, Distribution, Engine, Generator, Groups, Layer, Model, Per, Pool, RuleSpec,
    Scheme, explain, induce,
};

use crate::support::{
    assert_close, assert_within, elliptical, gamma, hyperbolic, independent, members, random_rows,
    regimes, rule, shares, simulated, table,
};

fn grouped(pool: impl Into<Pool>, name: &str) -> Scheme {
    Scheme::new(pool, name.parse().unwrap())
        .with_groups("side", Groups::new(["west", "east", "west"]))
        .unwrap()
}

/// A pool of three of each kind.
fn pools() -> Vec<Model> {
    let gammas = || vec![gamma(2.0, 3.0), gamma(5.0, 1.0), gamma(1.0, 4.0)];
    let claims = |mean: u32| {
        format!(
            "'compound', frequency = {{ law = 'poisson', mean = {mean} }}, severity = {{ law = 'gamma', shape = {mean}, scale = 2 }}"
        )
    };
    let compound = members(&[&claims(1), &claims(2), &claims(3)]);
    vec![
        table(&random_rows(1, 50)),
        elliptical(Generator::StudentT(5.0)),
        regimes(),
        hyperbolic(-0.5, 2.0, 2.0),
        independent(gammas()),
        independent(gammas()).with_retention(18.0).unwrap(),
        Model::copula(Copula::clayton(1.5).unwrap(), gammas()).unwrap(),
        Model::copula(Copula::comonotonic(), gammas()).unwrap(),
        compound.with_contagion(0.2).unwrap(),
    ]
}

#[test]
fn under_an_euler_rule_groups_pay_their_subtotals_and_keep_their_engines() {
    pools().par_iter().for_each(|model| {
        let scheme = grouped(model, "euler:wang");
        let (each, by) = (
            scheme.rule("rest").unwrap().allocate(0.8).unwrap(),
            scheme.clone().by("side").unwrap(),
        );
        let found = by.rule("rest").unwrap().allocate(0.8).unwrap();
        assert!(!found.engine().is_sampled() && by.names() == ["east", "west"]);
        for (found, subtotal) in
            found.figures().zip(scheme.groups()[0].1.figures(&each.figures().collect::<Vec<_>>()))
        {
            assert_within(
                found,
                subtotal.value,
                subtotal.error_estimate.unwrap_or(0.0) + 1e-12 * each.total(),
            );
        }
    });
}

#[test]
fn a_group_has_the_law_of_its_members_sum() {
    pools().par_iter().filter(|model| model.retention().is_none()).for_each(|model| {
        let scheme = grouped(model, "absolute");
        let west =
            Distribution::of_members(scheme.clone().by("side").unwrap().pool("rest").unwrap())
                .unwrap()
                .remove(1);
        let alone =
            Distribution::of_total(scheme.only(&["side=west"]).unwrap().pool("rest").unwrap())
                .unwrap()
                .tvar(0.9)
                .unwrap();
        assert!(!west.engine().is_sampled());
        assert_within(
            west.tvar(0.9).unwrap(),
            alone.value,
            alone.error_estimate.unwrap_or(0.0) + 1e-12 * alone.value,
        );
        // Drawn as groups, the members add up to the same.
        let drawn = grouped(simulated(model, 4_000, 1), "absolute")
            .by("side")
            .unwrap()
            .pool("rest")
            .unwrap();
        let exact = rule(scheme.by("side").unwrap().pool("rest").unwrap(), "weighted:cte")
            .allocate(0.8)
            .unwrap();
        rule(drawn, "weighted:cte")
            .allocate(0.8)
            .unwrap()
            .figures()
            .zip(exact.shares())
            .for_each(|(own, &share)| assert_within(own, share, 0.0));
    });
}

#[test]
fn an_elliptical_pool_keeps_its_formulas() {
    let scheme = grouped(&elliptical(Generator::Normal), "absolute");
    let reduced = Model::normal(dvector![10.0, 5.0], dmatrix![4.0, -0.5; -0.5, 6.0]).unwrap();
    let inner = scheme.without(&["m2"]).unwrap().rule("rest").unwrap();
    assert_close(
        &inner.formula().unwrap().evaluate(18.0).unwrap(),
        &shares(&rule(&reduced, "absolute"), 18.0),
        1e-14,
    );
    // Both groups have the deviation 3, so each pays half of what the total is above its mean.
    assert_close(
        &scheme
            .clone()
            .by("side")
            .unwrap()
            .rule("rest")
            .unwrap()
            .formula()
            .unwrap()
            .evaluate(41.0)
            .unwrap(),
        &[23.0, 18.0],
        1e-14,
    );
    let (tiers, west) =
        (scheme.through("side").unwrap().rule("rest").unwrap(), shares(&inner, 18.0));
    let formula = tiers.formula().unwrap();
    assert_eq!(tiers.engine(), Engine::ClosedForm);
    for found in [
        shares(&tiers, 41.0),
        formula.evaluate(41.0).unwrap(),
        riskshare_formula::evaluate_mathematics(&formula, 41.0, f64::NAN).unwrap(),
    ] {
        assert_close(&found, &[west[0], 23.0, west[1]], 1e-14);
    }
    assert_close(
        &tiers.slopes(41.0).unwrap().slopes,
        &tiers.lines().unwrap().iter().map(|line| line[1]).collect::<Vec<_>>(),
        1e-12,
    );
}

#[test]
fn a_groups_options_are_the_sums_of_its_members() {
    let (model, groups) = (elliptical(Generator::Normal), Groups::new(["west", "east", "west"]));
    let by = |spec: RuleSpec| {
        shares(&induce(&groups.model(&model).unwrap(), &groups.spec(&spec).unwrap()).unwrap(), 12.0)
    };
    let plain: RuleSpec = "pro-rata".parse().unwrap();
    assert_close(&by(plain.clone()), &[4.0, 8.0], 1e-15);
    assert_close(&by(plain.clone().with_exposures([1.0, 9.0, 2.0])), &[9.0, 3.0], 1e-15);
    assert_close(&by(plain.with_caps([3.0, 99.0, 4.0])), &[5.0, 7.0], 1e-15);
}

#[test]
fn a_sub_pool_meets_its_layers_alone_and_groups_are_merged_after_them() {
    let model =
        Model::from_claims(1, 3, [(0, 0, 0, 6.0), (0, 0, 1, 8.0), (0, 0, 2, 6.0)], None).unwrap();
    let layers =
        vec![Layer::new("cat", Per::Event, 10.0, 99.0), Layer::new("own", Per::Member, 0.0, 1.0)];
    let scheme = grouped(&model, "proportional").with_layers(layers).unwrap();
    assert_close(
        &scheme.only(&["side=west"]).unwrap().pool("cat").unwrap().means().unwrap(),
        &[1.0, 1.0],
        1e-15,
    );
    assert_close(
        &scheme.by("side").unwrap().pool("own").unwrap().means().unwrap(),
        &[1.0, 2.0],
        1e-15,
    );
}

#[test]
fn unknown_names_and_empty_pools_are_refused() {
    let scheme = grouped(&elliptical(Generator::Normal), "quota");
    for (error, words) in [
        (scheme.without(&["m11"]).unwrap_err(), "did you mean `m1`"),
        (scheme.only(&["side=wset"]).unwrap_err(), "did you mean `west`"),
        (scheme.clone().by("sides").unwrap_err(), "did you mean `side`"),
        (scheme.without(&["side=west", "m2"]).unwrap_err(), "no member"),
        (
            explain(
                &scheme.only(&["m1"]).unwrap(),
                &scheme.only(&["m2"]).unwrap(),
                "rest",
                [Amount::Total(1.0); 2],
            )
            .unwrap_err(),
            "no member in common",
        ),
    ] {
        assert!(error.to_string().contains(words), "{error}");
    }
}

const STEPS: [&str; 6] = ["leavers", "expected_loss", "risk", "joiners", "rule", "amount"];

#[test]
fn the_steps_add_up_and_a_pool_against_itself_has_none() {
    for seed in 0..12 {
        let scheme = |seed: u64, names: [&str; 3], rule: &str| {
            Scheme::new(
                &table(&random_rows(seed % 4, 80)).with_names(names).unwrap(),
                rule.parse().unwrap(),
            )
        };
        let (old, new) = (
            scheme(seed, ["a", "b", "c"], "euler:wang"),
            scheme(seed + 1, ["d", "c", "b"], "holistic:wang"),
        );
        let amounts = [
            [Amount::Level(0.7), Amount::Level(0.8)],
            [Amount::Total(9.0), Amount::Total(8.0)],
            [Amount::Level(0.6), Amount::Total(8.0)],
        ][seed as usize % 3];
        let steps = explain(&old, &new, "rest", amounts).unwrap().members;
        let sums = STEPS.iter().fold(steps.values("old"), |sums, key| {
            sums.iter().zip(steps.values(key)).map(|(a, b)| a + b).collect()
        });
        assert_close(&sums, &steps.values("new"), 1e-14);
        let at = |name: &str, key: &str| {
            steps
                .get(steps.labels().iter().position(|own| own == name).unwrap(), key)
                .unwrap()
                .value
        };
        assert!(
            at("a", "leavers") == -at("a", "old")
                && at("d", "old") == 0.0
                && at("d", "joiners") > 0.0
        );
        assert_close(
            &[at("b", "expected_loss")],
            &[new.pool("rest").unwrap().means().unwrap()[2]
                - old.pool("rest").unwrap().means().unwrap()[1]],
            1e-13,
        );
        let still = explain(&old, &old, "rest", [amounts[0]; 2]).unwrap().members;
        assert!(STEPS.iter().all(|key| still.values(key) == [0.0; 3]));
    }
}

#[test]
fn noise_is_not_taken_for_a_change() {
    let model = independent([gamma(2.0, 3.0), gamma(5.0, 1.0), gamma(1.0, 4.0)]);
    let [old, new] = [1, 2]
        .map(|seed| Scheme::new(simulated(&model, 4_000, seed), "euler:wang".parse().unwrap()));
    let steps =
        explain(&old, &new, "rest", [Amount::Level(0.8), Amount::Level(0.81)]).unwrap().members;
    for i in 0..3 {
        let [risk, amount] = ["risk", "amount"].map(|key| steps.get(i, key).unwrap());
        assert!(risk.value != 0.0);
        assert_within(risk, 0.0, 0.0);
        // On one sample a small change of level stands clear of the noise that both bills share.
        let [noise, common] = [amount, risk].map(|step| step.standard_error.unwrap());
        assert!(amount.value > 4.0 * noise && noise < 0.2 * common, "{amount:?}, {risk:?}");
    }
}

//! `check` and `compare`, on pools where theory gives the answer.

use riskshare::laws::{Binomial, LogNormal, Poisson, Uniform};
use riskshare::nalgebra::{self, dmatrix, dvector};
use riskshare::{
    Basis, Copula, Engine, Generator, Model, Outside, Pool, Probability, Properties, RuleSpec,
    check, compare, induce,
};

use crate::plain::{distorted_mean, expect, total};
use crate::support::*;

fn checked_with(pool: impl Into<Pool>, name: &str, options: RuleSpec) -> Properties {
    let pool = pool.into();
    check(&pool, &induce(&pool, &options.with_name(name).unwrap()).unwrap()).unwrap()
}

fn checked(pool: impl Into<Pool>, name: &str) -> Properties {
    checked_with(pool, name, RuleSpec::default())
}

#[test]
fn rising_conditional_means_make_the_induced_rules_comonotonic() {
    // Propositions 4.3 and 5.2. Log-concave members have rising conditional means (Efron).
    let counts =
        independent([Poisson::new(2.0).unwrap().into(), Binomial::new(8, 0.4).unwrap().into()]);
    for model in [independent([gamma(2.0, 1.0), gamma(3.0, 2.5)]), counts] {
        let pool = Pool::new(&model);
        for name in
            ["euler:var", "euler:wang", "euler:tvar", "weighted:esscher", "weighted:size-biased"]
        {
            let verdict = checked(&pool, name).comonotonic;
            assert!(
                verdict.holds == Some(true) && matches!(verdict.basis, Basis::Numerical { .. }),
                "{name}: {verdict:?}"
            );
        }
    }
}

#[test]
fn the_clayton_pool_is_fair_and_turns() {
    let found = checked(&clayton_pool(), "euler:var");
    assert_eq!(
        (found.actuarially_fair.holds, found.improves_convex_order.holds),
        (Some(true), Some(true))
    );
    assert_eq!((found.comonotonic.holds, found.comonotonic.member), (Some(false), Some(0)));
    assert!((found.comonotonic.total.unwrap() - 19.97).abs() < 0.005);
}

#[test]
fn the_counter_monotonic_pool_is_comonotonic_only_by_quantiles() {
    let pool = Pool::new(&paper_pool(Copula::countermonotonic()));
    for name in ["euler:var", "euler:wang", "weighted:size-biased"] {
        assert_eq!(checked(&pool, name).comonotonic.holds, Some(false), "{name}");
    }
    let quantiles = checked(&pool, "absolute");
    assert_eq!(
        (quantiles.comonotonic.holds, quantiles.comonotonic.basis),
        (Some(true), Basis::Proved)
    );
    assert_eq!(
        (quantiles.actuarially_fair.holds, quantiles.pareto_optimal.holds),
        (Some(false), Some(true))
    );
}

#[test]
fn an_elliptical_rule_is_comonotonic_unless_a_member_hedges() {
    let found = checked(&elliptical(Generator::Normal), "euler:wang");
    for verdict in [&found.comonotonic, &found.actuarially_fair] {
        assert_eq!((verdict.holds, verdict.basis), (Some(true), Basis::Proved));
    }
    assert_eq!(
        (found.improves_convex_order.holds, found.no_negative_share.holds),
        (Some(true), None)
    );
    let (effect, sd) = (&found.effects[0], 4.5 / 24f64.sqrt());
    let tail = (-0.5 * Probability::new(0.99).probit().powi(2)).exp()
        / std::f64::consts::TAU.sqrt()
        / 0.01;
    let figures = [
        effect.sd_before,
        effect.sd_after.unwrap(),
        effect.tvar_before,
        effect.tvar_after.unwrap(),
    ];
    assert_close(&figures, &[2.0, sd, 10.0 + 2.0 * tail, 10.0 + sd * tail], 1e-10);

    let hedged = Model::normal(dvector![1.0, 1.0], dmatrix![9.0, -2.0; -2.0, 1.0]).unwrap();
    let verdict = checked(&hedged, "euler:wang").comonotonic;
    assert_eq!(
        (verdict.holds, verdict.basis, verdict.member),
        (Some(false), Basis::Proved, Some(1))
    );
}

#[test]
fn a_quota_is_fair_but_may_overcharge_a_small_member() {
    let uniform = |high: f64| Uniform::new(0.0, high).unwrap().into();
    let model = independent([uniform(1.0), uniform(9.0)]);
    let equal = checked(&model, "squared");
    assert_eq!(
        (equal.actuarially_fair.holds, equal.pareto_optimal.holds),
        (Some(true), Some(true))
    );
    let fitting = checked_with(&model, "squared", RuleSpec::default().with_exposures([1.0, 9.0]));
    for (found, holds) in [(equal, false), (fitting, true)] {
        for verdict in
            [found.no_negative_share, found.within_own_largest_loss, found.improves_convex_order]
        {
            assert_eq!(
                (verdict.holds, verdict.member),
                (Some(holds), (!holds).then_some(0)),
                "{verdict:?}"
            );
        }
    }
}

#[test]
fn a_table_s_figures_are_plain_sums() {
    let rows = random_rows(3, 80);
    let (found, rule) =
        (checked(&table(&rows), "squared:tail"), rule(&table(&rows), "squared:tail"));
    let pooled: Vec<Row> =
        rows.iter().map(|row| (row.0, shares(&rule, total(&row.1)).try_into().unwrap())).collect();
    for (i, effect) in found.effects.iter().enumerate() {
        let [own, pooled] = [&rows, &pooled].map(|rows| {
            let mean = expect(rows, |x| x[i]);
            [
                mean,
                expect(rows, |x| (x[i] - mean).powi(2)).sqrt(),
                distorted_mean(rows, "tvar", 0.995, |x| x[i]),
            ]
        });
        assert_close(&[effect.expected_loss, effect.sd_before, effect.tvar_before], &own, 1e-12);
        assert_close(
            &[
                own[0] + effect.expected_transfer.unwrap(),
                effect.sd_after.unwrap(),
                effect.tvar_after.unwrap(),
            ],
            &pooled,
            1e-12,
        );
    }
    assert_eq!(
        [found.actuarially_fair.holds, found.no_negative_share.holds, found.pareto_optimal.holds],
        [Some(false), Some(false), Some(true)]
    );
}

#[test]
fn totals_out_of_reach_have_their_probability() {
    let found = checked(&elliptical(Generator::Normal), "weighted:cte");
    assert_eq!((found.reaches_all_totals.holds, found.actuarially_fair.holds), (Some(false), None));
    assert_close(&[found.unreached_probability], &[0.5], 1e-10);
    let lognormal =
        checked(&independent([LogNormal::new(0.0, 1.0).unwrap().into()]), "weighted:esscher");
    assert_close(
        &[lognormal.unreached_probability],
        &[Probability::from_probit(-0.5).value()],
        1e-10,
    );
    for name in ["euler:wang", "weighted:size-biased", "absolute"] {
        assert_eq!(
            checked(&table(&random_rows(2, 80)), name).reaches_all_totals.holds,
            Some(true),
            "{name}"
        );
    }
}

#[test]
fn scaling_beyond_the_reach_can_break_pareto_optimality() {
    // Below the mean, scaling lowers the first member's share and raises the second's, a gain.
    let model = table(&[(1.0, [2.0, -1.0, 0.0]), (1.0, [9.0, -2.0, 0.0])]);
    assert_eq!(checked(&model, "weighted:cte").pareto_optimal.holds, Some(true));
    assert_eq!(checked(&model, "holistic:wang").pareto_optimal.holds, Some(true));
    for name in ["weighted:esscher", "weighted:size-biased", "weighted:cte"] {
        assert_eq!(
            checked(&independent([gamma(5.0, 1.0), gamma(0.3, 8.0)]), name).pareto_optimal.holds,
            Some(true),
            "{name}"
        );
    }
    assert_eq!(checked(&model, "euler:wang").pareto_optimal.holds, None);
    let scaled = checked_with(
        &model,
        "weighted:cte",
        RuleSpec::default().with_outside(Outside::Proportional),
    );
    assert_eq!(scaled.pareto_optimal.holds, Some(false));
    assert!((1.0..4.0).contains(&scaled.pareto_optimal.total.unwrap()));
}

#[test]
fn sampling_noise_is_no_violation() {
    let pool = Pool::new(&independent([gamma(2.0, 1.0), gamma(3.0, 1.0)]))
        .with_engine(Engine::Simulation)
        .with_draws(20_000);
    for name in ["euler:var", "euler:wang"] {
        let found = checked(&pool, name);
        assert_eq!(
            [
                found.comonotonic.holds,
                found.actuarially_fair.holds,
                found.improves_convex_order.holds
            ],
            [Some(true); 3],
            "{name}"
        );
    }
}

#[test]
fn a_comparison_has_each_rule_s_shares_or_its_reason() {
    let model = elliptical(Generator::Normal);
    let found = compare(&model, &RuleSpec::default(), 30.0).unwrap();
    let refused: Vec<&str> =
        found.rules.iter().filter(|rule| rule.1.is_err()).map(|rule| rule.0.name()).collect();
    assert_eq!(refused, ["weighted:size-biased", "weighted:cte"]);
    // The third member pays the least under equal quotas, and the most under the exponential rule or in proportion.
    let highest = shares(&rule(&model, "euler:exponential"), 30.0)[2].max(30.0 / 7.0);
    assert_close(&found.ranges[2][1..], &[highest], 1e-14);
    assert!(found.ranges[2][0] <= 5.0 - 5.0 / 3.0);
}

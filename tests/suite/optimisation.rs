//! The optimisation and holistic principles, against direct minimisation.

use std::sync::Arc;

use riskshare::allocation::{Holistic, Optimisation, Penalty, Preference};
use riskshare::measures::{Power, Wang};
use riskshare::{Generator, Model, Probability, Rule, RuleSpec, induce};

use crate::plain::*;
use crate::support::*;

const EXPOSURES: [f64; 3] = [0.2, 0.5, 0.3];
/// A search on values finds a smooth minimum to about the square root of the rounding.
const SEARCH: f64 = 2e-5;

/// Σᵢ βᵢ E^{ℚᵢ}[d((Xᵢ − Kᵢ)/βᵢ)], where ℚᵢ has a density proportional to `weight(i, ·)`.
fn cost(
    rows: &[Row],
    exposures: [f64; 3],
    weight: impl Fn(usize, &[f64; 3]) -> f64,
    penalty: fn(f64) -> f64,
) -> impl Fn([f64; 3]) -> f64 {
    let own =
        |i: usize| rows.iter().map(|row| (row.0 * weight(i, &row.1), row.1)).collect::<Vec<Row>>();
    let measures = [0, 1, 2].map(own);
    move |capitals| {
        (0..3)
            .map(|i| {
                exposures[i]
                    * expect(&measures[i], |x| penalty((x[i] - capitals[i]) / exposures[i]))
            })
            .sum()
    }
}

fn with_exposures(model: &Model, name: &str) -> Rule {
    induce(model, &name.parse::<RuleSpec>().unwrap().with_exposures(EXPOSURES)).unwrap()
}

#[test]
fn the_quota_rule_minimises_the_squared_penalty() {
    let rows = random_rows(1, 25);
    let expected = cheapest_split(13.0, cost(&rows, EXPOSURES, |_, _| 1.0, |z| z * z));
    assert_close(&shares(&with_exposures(&table(&rows), "squared"), 13.0), &expected, SEARCH);
}

#[test]
fn the_tail_rule_minimises_it_under_each_member_s_own_tail() {
    let rows = random_rows(3, 25);
    let tail = expect(&rows, |x| f64::from(total(x) > 6.5));
    let weight =
        |i: usize, x: &[f64; 3]| distorted_weight(&rows, |p| (p / tail).min(1.0), |x| x[i])(x);
    let expected = cheapest_split(6.5, cost(&rows, EXPOSURES, weight, |z| z * z));
    assert_close(&shares(&with_exposures(&table(&rows), "squared:tail"), 6.5), &expected, SEARCH);
}

#[test]
fn the_quantile_rule_minimises_the_absolute_penalty() {
    for seed in 0..8 {
        let rows = random_rows(seed, 25);
        let cost = cost(&rows, EXPOSURES, |_, _| 1.0, f64::abs);
        let found = shares(&rule(&table(&rows), "absolute"), 7.3);
        assert!(cost([found[0], found[1], found[2]]) <= cost(cheapest_split(7.3, &cost)) + 1e-12);
        let general =
            Rule::new(Optimisation::new(&table(&rows), Penalty::absolute()).unwrap()).unwrap();
        assert_close(
            &shares(&general, total(&rows[0].1)),
            &shares(&rule(&table(&rows), "absolute"), total(&rows[0].1)),
            1e-9,
        );
    }
}

#[test]
fn any_convex_penalty_is_minimised_under_exposures_and_preferences_that_vary() {
    let rows = random_rows(1, 25);
    let level = expect(&rows, |x| f64::from(total(x) <= 12.0));
    let exposures = |level: f64| [1.0, 1.0 + level, 2.0].map(|part| part / (4.0 + level));
    let h = |i: usize, level: Probability, x: f64| (1.0 + x).powf(level.value() * i as f64);
    let costs: [fn(f64) -> f64; 2] = [|z| z * z, |z| z.hypot(1.0) + 0.5 * z * z];
    let penalties =
        [Penalty::squared(), Penalty::convex(|z| z / z.hypot(1.0) + z)].into_iter().zip(costs);
    for (penalty, d) in penalties {
        for on_total in [false, true] {
            let preference =
                if on_total { Preference::of_total(h) } else { Preference::of_own_loss(h) };
            let family = Optimisation::new(&table(&rows), penalty.clone())
                .unwrap()
                .with_preference(preference)
                .unwrap();
            let rule = Rule::new(
                family.with_exposures_by_level(move |level| exposures(level.value()).into()),
            )
            .unwrap();
            let weight = |i: usize, x: &[f64; 3]| {
                h(i, Probability::new(level), if on_total { total(x) } else { x[i] })
            };
            assert_close(
                &shares(&rule, 12.0),
                &cheapest_split(12.0, cost(&rows, exposures(level), weight, d)),
                SEARCH,
            );
        }
    }
}

#[test]
fn weights_on_the_total_move_the_means_of_the_squared_penalty() {
    let with = |penalty| {
        Optimisation::new(&elliptical(Generator::Normal), penalty)
            .unwrap()
            .with_preference(Preference::of_total(|i, _, s| (0.1 * i as f64 * s).exp()))
    };

    // Tilting a normal pool by t moves a member's mean by t σ_{i,S}.
    let (preferred, rest) = ([10.0, 21.2, 6.5], (40.0 - 37.7) / 3.0);
    assert_close(
        &shares(&Rule::new(with(Penalty::squared()).unwrap()).unwrap(), 40.0),
        &preferred.map(|mean| mean + rest),
        1e-11,
    );
}

#[test]
fn the_holistic_rule_minimises_its_objective() {
    let (rows, gammas, pool_gamma) = (random_rows(3, 25), [1.0, 4.0, 0.5], 2.0);
    for family in ["wang", "power", "dual-power", "tvar"] {
        let spec: RuleSpec = format!("holistic:{family}").parse().unwrap();
        let sharing =
            induce(&table(&rows), &spec.with_member_weights(gammas).with_pool_weight(pool_gamma))
                .unwrap()
                .share(9.0)
                .unwrap();
        let level = sharing.level().unwrap().unwrap();
        let under = |value: &dyn Fn(&[f64; 3]) -> f64| {
            let weight = distorted_weight(&rows, |p| distort(family, level, p), value);
            rows.iter().map(|row| (row.0 * weight(&row.1), row.1)).collect::<Vec<Row>>()
        };
        let (own, pooled) = ([0, 1, 2].map(|i| under(&|x| x[i])), under(&total));
        // The searches are nested, so each E[(Xᵢ − k)²] is multiplied out first.
        let moments = [0, 1, 2].map(|i| [1, 2].map(|n| expect(&own[i], |x| x[i].powi(n))));
        let penalty =
            |i: usize, k: f64| gammas[i] * (moments[i][1] - 2.0 * k * moments[i][0] + k * k);
        let members = |k: [f64; 3]| penalty(0, k[0]) + penalty(1, k[1]) + penalty(2, k[2]);
        let whole = argmin(|sum| {
            members(cheapest_split(sum, members))
                + pool_gamma * expect(&pooled, |x| (total(x) - sum).powi(2))
        });
        assert_close(sharing.shares(), &cheapest_split(whole, members), SEARCH);
    }
}

#[test]
fn each_member_may_have_a_distortion_of_its_own() {
    let rows = random_rows(1, 25);
    let family = Holistic::new(&table(&rows), Wang).unwrap().with_member_family(1, Power).unwrap();
    let sharing = Rule::new(family).unwrap().share(14.0).unwrap();
    let level = sharing.level().unwrap().unwrap();
    let own = [(0, "wang"), (1, "power"), (2, "wang")]
        .map(|(i, family)| distorted_mean(&rows, family, level, |x| x[i]));
    let benefit = total(&own) - distorted_mean(&rows, "wang", level, total);
    assert_close(sharing.shares(), &own.map(|measure| measure - benefit / 4.0), 1e-12);
}

#[test]
fn elliptical_closed_forms_are_the_general_induction() {
    for generator in [Generator::Normal, Generator::Laplace, Generator::StudentT(3.5)] {
        let model = elliptical(generator);
        let squared = || {
            Optimisation::new(&model, Penalty::squared())
                .unwrap()
                .with_exposures(&EXPOSURES)
                .unwrap()
        };
        let general = [
            ("squared", general(Ok(squared()))),
            ("squared:tail", general(squared().with_preference(Preference::tail()))),
            (
                "absolute",
                Rule::new(
                    Optimisation::new(&model, Penalty::absolute())
                        .unwrap()
                        .with_preference(Preference::of_own_loss(|_, _, _| 1.0))
                        .unwrap(),
                )
                .unwrap(),
            ),
            ("holistic:wang", general(Holistic::new(&model, Wang))),
        ];
        for (name, general) in general {
            for total in [28.0, 51.0] {
                assert_close(
                    &shares(&with_exposures(&model, name), total),
                    &shares(&general, total),
                    1e-10,
                );
            }
        }
    }
}

#[test]
fn a_generator_of_one_s_own_gives_the_law_that_it_defines() {
    // Student's t with 5 degrees of freedom in three dimensions.
    let own = elliptical(Generator::Custom(Arc::new(|u| -4.0 * (0.4 * u).ln_1p())));
    for name in ["squared:tail", "euler:wang"] {
        let [own, known] = [&own, &elliptical(Generator::StudentT(5.0))]
            .map(|model| rule(model, name).share(48.0).unwrap());
        assert_close(own.shares(), known.shares(), 1e-9);
        assert_close(&[own.level().unwrap().unwrap()], &[known.level().unwrap().unwrap()], 1e-9);
    }
}

#[test]
fn no_rule_on_the_total_does_better_on_average_than_the_induced_one() {
    // Definition 4.3 and Remark 4.1: only keeping one's own loss, which is no function of S, costs less.
    let rows = random_rows(1, 25);
    let (model, cost) = (table(&rows), cost(&rows, EXPOSURES, |_, _| 1.0, |z| z * z));
    let average = |name: &str| {
        let rule = with_exposures(&model, name);
        expect(&rows, |x| cost(shares(&rule, total(x)).try_into().unwrap()))
    };
    for other in ["euler:var", "euler:wang", "absolute", "proportional", "squared:tail"] {
        assert!(average("squared") < average(other), "{other}");
    }
    assert!(
        relative_error(&shares(&with_exposures(&model, "squared"), total(&rows[0].1)), &rows[0].1)
            > 0.01
    );
}

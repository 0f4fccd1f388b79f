//! The paper's propositions beyond the cases that the rules by name use.

use riskshare::allocation::{
    Allocation, Euler, Optimisation, Penalty, Preference, WeightedHolistic,
};
use riskshare::laws::Normal;
use riskshare::measures::{CostOfCapital, Cte, Esscher, SizeBiased, TwoSided, Weight};
use riskshare::{Engine, Error, Generator, Loss, Probability, Rule};

use crate::support::*;

fn normals() -> riskshare::Model {
    independent(
        [(4.0, 1.0), (9.0, 3.0)].map(|(mean, sd)| Loss::from(Normal::new(mean, sd).unwrap())),
    )
}

/// Proposition 4.1: the shares are quantiles under the ℚᵢ at one level. A tilt by exp(aᵢx) moves a
/// normal mean by aᵢσᵢ², here to 4.5 and 7.2.
#[test]
fn the_absolute_penalty_takes_quantiles_under_each_member_s_own_preference() {
    let tilt = Preference::of_own_loss(|i, _, loss| ([0.5, -0.2][i] * loss).exp());
    let optimum = Optimisation::new(&normals(), Penalty::absolute()).unwrap().with_preference(tilt);
    let rule = Rule::new(optimum.unwrap()).unwrap();
    for total in [8.0, 11.7, 19.0] {
        let z = (total - 11.7) / 4.0;
        assert_close(&shares(&rule, total), &[4.5 + z, 7.2 + 3.0 * z], 1e-9);
    }
}

/// With independent members, a tilt of the total is that tilt of each member.
#[test]
fn preferences_on_the_total_are_simulated_where_there_is_no_table() {
    let make = |pool: riskshare::Pool| {
        let tilt = Preference::of_total(|i, _, total| ([0.1, -0.1][i] * total).exp());
        Optimisation::new(pool, Penalty::absolute())?.with_preference(tilt)
    };
    let pool = riskshare::Pool::new(&normals()).with_draws(4000);
    let sharing = Rule::new(make(pool.clone()).unwrap()).unwrap().share(14.2).unwrap();
    assert_eq!(sharing.engine(), Engine::Simulation);
    assert!((sharing.shares()[0] - 4.6).abs() < 4.5 * sharing.standard_errors().unwrap()[0]);
    assert!(make(pool.with_engine(Engine::ClosedForm)).is_err());
}

#[test]
fn on_a_table_no_transfer_lowers_the_preferred_absolute_penalty() {
    let rows = random_rows(1, 30);
    let h = |i: usize, total: f64| (0.05 * (i as f64 - 1.0) * total).exp();
    let optimum = Optimisation::new(&table(&rows), Penalty::absolute()).unwrap();
    let optimum = optimum.with_preference(Preference::of_total(move |i, _, total| h(i, total)));
    let best = shares(&Rule::new(optimum.unwrap()).unwrap(), 9.0);
    let penalty = |i: usize, share: f64| {
        let weight = |row: &Row| row.0 * h(i, row.1.iter().sum());
        let sum: f64 = rows.iter().map(|row| weight(row) * (row.1[i] - share).abs()).sum();
        sum / rows.iter().map(weight).sum::<f64>()
    };
    for (i, j) in [(0, 1), (0, 2), (1, 2)] {
        let after = |moved: f64| penalty(i, best[i] + moved) + penalty(j, best[j] - moved);
        assert!([-0.5, -1e-3, 1e-3, 0.5].iter().all(|&moved| after(moved) >= after(0.0) - 1e-12));
    }
}

/// Proposition 5.3. A gamma's Esscher mean is ατ/(1 − θτ), and its size-biased mean τ(α + θ).
#[test]
fn the_holistic_principle_takes_weight_families() {
    let model = independent([gamma(5.0, 2.0), gamma(0.5, 2.0)]);
    let holistic = WeightedHolistic::new(&model, Esscher).unwrap().with_weights(&[1.0, 2.0], 0.5);
    let holistic = holistic.unwrap().with_member_family(1, SizeBiased).unwrap();
    assert_eq!(holistic.levels().ends(), [-0.5, 0.5]);
    let (own, whole) = ([10.0 / 0.4, 2.0 * 0.8], 11.0 / 0.4);
    let benefit = own[0] + own[1] - whole;
    let expected = [own[0] - benefit / 3.5, own[1] - 0.5 * benefit / 3.5];
    assert_close(&holistic.at_level(0.3).unwrap(), &expected, 1e-13);
    // The levels stop at −½, where the capital is still positive.
    assert!(holistic.conditions().unwrap().violations[0].to_string().contains("limits"));
    assert_close(
        &shares(&Rule::new(holistic).unwrap(), expected[0] + expected[1]),
        &expected,
        1e-12,
    );

    assert!(WeightedHolistic::new(&elliptical(Generator::Normal), SizeBiased).is_err());
    assert!(WeightedHolistic::new(&model, Cte).is_err());
}

#[test]
fn holistic_weights_on_a_table_are_those_of_the_definition() {
    struct Backwards;
    impl Weight for Backwards {
        fn ln_weight(&self, level: f64, total: f64, _: Probability) -> f64 {
            -level * total
        }
    }
    let rows = random_rows(1, 20);
    let measure = |of: &dyn Fn(&Row) -> f64| {
        let weight = |row: &Row| row.0 * (0.2 * of(row)).exp();
        rows.iter().map(|row| weight(row) * of(row)).sum::<f64>()
            / rows.iter().map(weight).sum::<f64>()
    };
    let own = [0, 1, 2].map(|i| measure(&|row| row.1[i]));
    let benefit = own.iter().sum::<f64>() - measure(&|row| row.1.iter().sum());
    let holistic = WeightedHolistic::new(&table(&rows), Esscher).unwrap();
    assert_close(&holistic.at_level(0.2).unwrap(), &own.map(|own| own - benefit / 4.0), 1e-13);
    let conditions = holistic.with_member_family(2, Backwards).unwrap().conditions().unwrap();
    assert!(conditions.violations[0].to_string().contains("Lemma 5.1"));
}

/// This family is continuous and rises from one end to the other, as Proposition 4.2 asks. But above
/// ½ it weighs the largest loss, so on gammas its capital is finite only up to the mean.
#[test]
fn a_distortion_s_capital_may_stop_short_of_the_support() {
    let model = independent([gamma(5.0, 2.0), gamma(0.5, 2.0)]);
    let euler = Euler::new(&model, TwoSided(CostOfCapital)).unwrap();
    let conditions = euler.conditions();
    assert_eq!((conditions.reach, conditions.support), ([0.0, 11.0], [0.0, f64::INFINITY]));
    assert!(conditions.violations.iter().any(|found| found.to_string().contains("surjectivity")));
    assert!(matches!(Rule::new(euler).unwrap().share(12.0), Err(Error::OutOfReach { .. })));
}

//! Definition 2.1 and section 3, on families of any kind.

use riskshare::allocation::{Allocation, Levels, MarginalVar, Scaled, Trend};
use riskshare::laws::{Normal, Uniform};
use riskshare::{
    Choice, Copula, Engine, Error, Generator, Model, Outside, Pool, Probability, Result, Rule,
    RuleSpec,
};

use crate::support::*;

struct Family(Levels, fn(f64) -> [f64; 2]);

impl Allocation for Family {
    fn members(&self) -> usize {
        2
    }

    fn levels(&self) -> Levels {
        self.0
    }

    fn capitals(&self, level: f64, capitals: &mut [f64]) -> Result<()> {
        capitals.copy_from_slice(&self.1(level));
        Ok(())
    }
}

fn induced(levels: Levels, capitals: fn(f64) -> [f64; 2]) -> Rule {
    Rule::new(Family(levels, capitals)).unwrap()
}

#[test]
fn any_family_induces_the_rule_at_which_its_capitals_add_up() {
    let sharing = induced(Levels::default(), |level| [level, level.powi(3)]).share(10.0).unwrap();
    assert_close(sharing.shares(), &[2.0, 8.0], 1e-15);
    let falling =
        induced(Levels::between(0.0, f64::INFINITY).with_trend(Trend::Falling), |level| {
            [1.0 / level, 3.0 / level]
        });
    assert_close(&[falling.share(1e12).unwrap().level().unwrap().unwrap()], &[4e-12], 1e-14);
}

#[test]
fn the_smallest_or_the_largest_level_can_be_chosen() {
    let flat = induced(Levels::default(), |level| {
        [level, (level - 3.0).max(0.0) - (level - 1.0).max(0.0)]
    });
    assert_close(&shares(&flat, 1.0), &[1.0, 0.0], 1e-12);
    assert_close(&shares(&flat.with_choice(Choice::Largest), 1.0), &[3.0, -2.0], 1e-12);
    let turning = induced(Levels::between(-3.0, 3.0).with_trend(Trend::Continuous), |level| {
        [level, level * level - level]
    });
    assert_close(&shares(&turning, 4.0), &[-2.0, 6.0], 1e-12);
    assert_close(&shares(&turning.with_choice(Choice::Largest), 4.0), &[2.0, 2.0], 1e-12);
}

#[test]
fn a_total_that_no_level_gives_is_refused_with_the_range() {
    let bounded = induced(Levels::default(), |level| [level.tanh(), 2.0]);
    assert!(matches!(
        bounded.share(3.5),
        Err(Error::OutOfReach { total: 3.5, low: 1.0, high: 3.0, .. })
    ));
    assert_close(&shares(&bounded.with_outside(Outside::Proportional), 6.0), &[2.0, 4.0], 1e-14);
    let jumping = induced(Levels::default(), |level| [level, if level > 1.0 { 5.0 } else { 0.0 }]);
    assert!(matches!(jumping.share(3.0), Err(Error::Skipped { .. })));
    assert!(jumping.share(f64::NAN).is_err() && jumping.share(f64::INFINITY).is_err());
}

#[test]
fn a_scaled_family_shares_in_proportion_whatever_the_scale() {
    let proportional = shares(&rule(&elliptical(Generator::Normal), "proportional"), 70.0);
    assert_close(&proportional, &[20.0, 40.0, 10.0], 1e-15);
    for scale in [f64::exp, f64::sinh, |level: f64| -level.powi(3)] {
        assert_close(
            &shares(&Rule::new(Scaled::new(MEANS.into(), scale).unwrap()).unwrap(), 70.0),
            &proportional,
            1e-14,
        );
    }
}

#[test]
fn a_weighted_quantile_moves_the_level_and_not_the_shares() {
    let family = MarginalVar::new(&elliptical(Generator::Normal))
        .unwrap()
        .with_weight(|total| (0.5 * total).exp());
    // The weights move the mean of the total from 35 to 35 + 0.5 × 24.
    let (rule, level) =
        (Rule::new(family).unwrap(), Probability::from_probit(-8.0 / 24f64.sqrt()).value());
    let sharing = rule.share(39.0).unwrap();
    assert_close(sharing.shares(), &[10.75, 22.0, 6.25], 1e-14);
    assert_close(&[sharing.level().unwrap().unwrap()], &[level], 1e-10);
    assert_close(rule.allocate(level).unwrap().shares(), sharing.shares(), 1e-10);
}

#[test]
fn a_near_miss_of_a_name_gets_a_suggestion() {
    let error = "euler:wnag".parse::<RuleSpec>().unwrap_err().to_string();
    assert!(error.contains("did you mean `euler:wang`"), "{error}");
}

#[test]
fn rules_can_be_shared_between_threads() {
    let rule = rule(&elliptical(Generator::Normal), "squared");
    let found = std::thread::scope(|scope| scope.spawn(|| shares(&rule, 38.0)).join().unwrap());
    assert_close(&found, &[11.0, 21.0, 6.0], 1e-15);
}

#[test]
fn next_to_a_pole_the_shares_lie_between_those_of_two_floats() {
    // At this total the next float moves the capital by a ten-thousandth.
    let rule = induced(Levels::between(0.0, 1.0), |level| {
        let pole = 1.0 / (1.0 - level);
        [pole - 5.0 * pole.sqrt(), 5.0 * pole.sqrt()]
    });
    for total in [1.234e12, 7.7e11] {
        assert_close(&shares(&rule, total)[1..], &[5.0 * f64::sqrt(total)], 1e-8);
    }
}

#[test]
fn a_capital_that_becomes_infinite_reaches_no_further_than_its_last_value() {
    let rule = induced(Levels::default(), |level| match level {
        ..-2.0 => [f64::NEG_INFINITY; 2],
        ..=1.0 => [level, 2.0 * level],
        _ => [f64::INFINITY; 2],
    });
    assert_close(&shares(&rule, 3f64.next_up()), &[1.0, 2.0], 1e-15);
    assert!(matches!(rule.share(3.001), Err(Error::OutOfReach { high: 3.0, .. })));
    assert!(matches!(rule.share(-7.0), Err(Error::OutOfReach { low: -6.0, .. })));
}

#[test]
fn beyond_the_reach_shares_and_their_error_grow_with_the_total() {
    let pool =
        Pool::new(&members(&["'gamma', shape = 2, scale = 1", "'gamma', shape = 1, scale = 4"]));
    let spec = "weighted:cte".parse::<RuleSpec>().unwrap().with_outside(Outside::Proportional);
    let rule = riskshare::induce(&pool, &spec).unwrap();
    let [least, below] = [rule.reach()[0], 1.5].map(|total| rule.share(total).unwrap());
    assert_close(below.shares(), &[0.5, 1.0], 1e-8);
    assert_close(
        &[below.error_estimate().unwrap()],
        &[0.25 * least.error_estimate().unwrap()],
        1e-6,
    );
}

#[test]
fn an_error_in_the_level_counts_most_where_the_members_offset_each_other() {
    let laws = [10.0, 9.0].map(|sd| Normal::new(20.0, sd).unwrap().into());
    let model =
        Model::copula(Copula::gaussian_factor(&[0.99, -0.99]).unwrap(), laws.into()).unwrap();
    let rule = rule(Pool::new(&model).with_engine(Engine::Lattice), "euler:wang");
    let capitals = rule.allocate(0.7).unwrap();
    let shared = rule.share(capitals.total()).unwrap();
    // The first member's slope is its covariance with the total over the total's variance.
    let covariance = -90.0 * 0.99 * 0.99;
    let slope = (100.0 + covariance) / (181.0 + 2.0 * covariance);
    let ratio = shared.error_estimate().unwrap() / capitals.error_estimate().unwrap();
    assert_close(&[ratio], &[1.0 + slope], 0.02);
}

#[test]
fn totals_next_to_an_end_move_the_shares_from_that_end() {
    // Within 1 of either end, each of these two has half of the distance.
    let model = independent([3.0, 6.0].map(|high| Uniform::new(1.0, high).unwrap().into()));
    let rule = rule(&model, "euler:wang");
    for (ends, gap) in [([1.0, 1.0], 3e-10), ([3.0, 6.0], -3e-10)] {
        let sharing = rule.share(ends[0] + ends[1] + gap).unwrap();
        let moved: Vec<f64> =
            sharing.shares().iter().zip(ends).map(|(share, end)| share - end).collect();
        assert_close(&moved, &[0.5 * gap; 2], 0.01);
    }
}

#[test]
fn shares_that_are_too_rough_are_refused() {
    // These totals rest on the years of one or two claims, among lives that have twenty in a usual year.
    let lives: Vec<_> = (0..400).map(|k| ((1e5 * 1.012f64.powi(k)).round() as u64, 0.05)).collect();
    let (rule, mut refusals) = (rule(&crate::lives::model(&lives), "euler:power"), 0);
    for total in [10.0, 30.0, 300.0] {
        match rule.share(total) {
            Ok(sharing) => assert!(sharing.error_estimate().unwrap() <= 2e-3 * total),
            Err(error) => refusals += u32::from(error.to_string().contains("could be off by")),
        }
    }
    assert!(refusals > 0);
}

//! Definition 2.1 and section 3, on families of any kind.

use riskshare::allocation::{Allocation, Levels, MarginalVar, Scaled, Trend};
use riskshare::{Choice, Error, Generator, Outside, Probability, Result, Rule, RuleSpec};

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

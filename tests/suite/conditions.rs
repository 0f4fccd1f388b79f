//! The numerical checks of Propositions 4.2, 5.1 and 5.3.

use riskshare::allocation::{Conditions, Euler, Holistic, Weighted};
use riskshare::measures::{
    Distortion, DualPower, Esscher, Power, SizeBiased, Tvar, TwoSided, Wang, Weight,
};
use riskshare::{Model, Probability};

use crate::support::*;

/// Wang's transform, with its shift a function of the level.
pub(crate) struct Shifted(pub(crate) fn(f64) -> f64);

impl Distortion for Shifted {
    fn distort(&self, level: Probability, survival: Probability) -> Probability {
        if survival.nearer_tail() == Probability::ZERO {
            survival
        } else {
            Probability::from_probit(survival.probit() + self.0(level.probit()))
        }
    }
}

struct Weights(fn(f64, f64) -> f64);

impl Weight for Weights {
    fn ln_weight(&self, level: f64, total: f64, _: Probability) -> f64 {
        self.0(level, total)
    }
}

fn model() -> Model {
    table(&[(1.0, [0.0, 1.0, 0.0]), (2.0, [1.0, 1.0, 2.0]), (1.0, [5.0, 2.0, 3.0])])
}

/// The level at which a condition is reported to fail.
#[track_caller]
pub(crate) fn fails(conditions: &Conditions, condition: &str) -> f64 {
    let found =
        conditions.violations.iter().find(|violation| violation.condition.contains(condition));
    found.unwrap_or_else(|| panic!("{condition} is not in {conditions:?}")).level
}

#[test]
fn the_paper_s_families_meet_their_conditions() {
    let all = [
        Euler::new(&model(), Wang).unwrap().conditions(),
        Euler::new(&model(), Power).unwrap().conditions(),
        Euler::new(&model(), DualPower).unwrap().conditions(),
        Euler::new(&model(), TwoSided(Tvar)).unwrap().conditions(),
        Euler::new(&model(), Shifted(|z| 2.0 * z)).unwrap().conditions(),
        Weighted::new(&model(), Esscher).unwrap().conditions().unwrap(),
        Weighted::new(&model(), SizeBiased).unwrap().conditions().unwrap(),
        Weighted::new(&model(), Weights(|level, total| level * total.sqrt()))
            .unwrap()
            .conditions()
            .unwrap(),
        Holistic::new(&model(), Shifted(|z| 2.0 * z)).unwrap().conditions().unwrap(),
    ];
    for conditions in all {
        assert_eq!(conditions.violations, []);
        assert_close(&conditions.reach, &[1.0, 10.0], 1e-9);
    }
}

#[test]
fn a_distortion_family_is_told_which_condition_it_breaks() {
    let jumping =
        Euler::new(&model(), Shifted(|z| if z > 0.0 { z + 1.0 } else { z })).unwrap().conditions();
    assert_close(&[fails(&jumping, "continuity")], &[0.5], 1e-6);
    let one_sided = Euler::new(&model(), Tvar).unwrap().conditions();
    assert_eq!(fails(&one_sided, "lower limit"), 0.0);
    assert_close(&one_sided.reach, &[4.75, 10.0], 1e-12);
}

#[test]
fn a_weight_family_is_told_which_condition_it_breaks() {
    let check = |weights| Weighted::new(&model(), Weights(weights)).unwrap().conditions().unwrap();
    fails(&check(|level, total| level * (total - 4.0).abs()), "likelihood ratio");
    assert_close(
        &[fails(&check(|level, total| (level + f64::from(level > 0.5)) * total), "continuity")],
        &[0.5],
        1e-6,
    );
    let timid = check(|level, total| level.tanh() * total.ln());
    fails(&timid, "limits of the weights");
    assert_close(&timid.reach, &[1.0 / (0.25 + 0.125 + 0.025), 33.25 / 4.75], 1e-9);
}

#[test]
fn a_holistic_member_s_family_is_named() {
    let family = Holistic::new(&model(), Wang)
        .unwrap()
        .with_member_family(2, Shifted(|z| z + f64::from(z > 0.0)))
        .unwrap();
    let conditions = family.conditions().unwrap();
    assert_close(&[fails(&conditions, "Proposition 5.3, continuity")], &[0.5], 1e-6);
    assert!(conditions.violations.iter().all(|violation| violation.evidence.contains("`m3`")));
}

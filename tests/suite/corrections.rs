//! Where the paper's printed form fails, and what holds instead. See `docs/paper.md`.

use std::f64::consts::TAU;

use riskshare::allocation::{Euler, Weighted};
use riskshare::laws::{Cumulant, Law, LogNormal, Normal, Tilted};
use riskshare::measures::{Esscher, TwoSided};
use riskshare::nalgebra::{self, dmatrix, dvector};
use riskshare::{Copula, Error, Generator, Model, Probability};
use riskshare_numerics::special::wright_omega;

use crate::conditions::{Shifted, fails};
use crate::plain::total;
use crate::support::*;

/// The aggregate capital E[S exp(θS/μ)] of a normal total.
fn capital(mean: f64, variance: f64, level: f64) -> f64 {
    (mean + level * variance / mean) * (level + 0.5 * variance * (level / mean).powi(2)).exp()
}

fn level(model: &Model, name: &str, total: f64) -> f64 {
    rule(model, name).share(total).unwrap().level().unwrap().unwrap()
}

#[test]
fn the_lambert_root_takes_the_sign_of_the_total() {
    let ratio = 35.0 / 24f64.sqrt();
    let printed = ratio * (wright_omega((16.0f64 / 24.0).ln() + ratio * ratio).sqrt() - ratio);
    assert_close(&[capital(35.0, 24.0, printed)], &[4.0], 1e-12);
    assert_close(
        &[capital(35.0, 24.0, level(&elliptical(Generator::Normal), "euler:exponential", -4.0))],
        &[-4.0],
        1e-12,
    );
}

#[test]
fn the_lambert_argument_overflows_for_a_large_pool() {
    let model = Model::normal(dvector![4e5, 6e5], dmatrix![0.5, 0.0; 0.0, 0.5]).unwrap();
    // The printed form needs exp(μ²/σ²), and here that is exp(10¹²).
    assert_close(&[capital(1e6, 1.0, level(&model, "euler:exponential", 1.5e6))], &[1.5e6], 1e-14);
}

#[test]
fn a_total_of_zero_has_shares_that_are_not_zero() {
    let rule = rule(&elliptical(Generator::Normal), "euler:exponential");
    let at_zero = rule.share(0.0).unwrap();
    // The printed divisor μ_S + θσ²/μ_S vanishes with s. There t = θ/μ_S = −μ_S/σ², the tilted
    // total has the mean 0, and each capital is M (Eₜ[Xᵢ] + t (σ_{i,S} − μᵢσ²/μ_S)).
    assert_close(&[at_zero.level().unwrap().unwrap()], &[-35.0 * 35.0 / 24.0], 1e-14);
    let (t, mgf) = (-35.0 / 24.0, (-35.0f64 * 35.0 / 48.0).exp());
    let capital = |(mean, with_total): (f64, f64)| {
        mgf * (mean + t * with_total + t * (with_total - mean * 24.0 / 35.0))
    };
    assert_close(at_zero.shares(), &[(10.0, 4.5), (20.0, 12.0), (5.0, 7.5)].map(capital), 1e-12);
}

#[test]
fn the_normal_density_has_the_root_of_the_determinant() {
    // With Σ = 4I in two dimensions the printed constant is 2π × 16, and the true one 2π × 4.
    let at_mean = (2.0 * Normal::new(0.0, 2.0).unwrap().ln_density(0.0)).exp();
    assert_close(&[at_mean], &[1.0 / (TAU * 4.0)], 1e-15);
}

#[test]
fn a_member_s_mean_may_be_zero_and_the_pool_s_negative() {
    let model = Model::normal(dvector![0.0, -3.0], dmatrix![1.0, 0.0; 0.0, 2.0]).unwrap();
    let rule = rule(&model, "euler:exponential");
    // The first member's capital is M t Eₜ[X₁ S] + M Eₜ[X₁], with t = θ/μ_S = −0.1.
    let (t, mgf) = (-0.1, (0.3f64 + 0.015).exp());
    assert_close(
        &rule.allocate(0.3).unwrap().shares()[..1],
        &[mgf * (t + t * (1.0 + t * (-3.0 + 3.0 * t)))],
        1e-14,
    );
    assert!(rule.allocate(0.3).unwrap().total() < rule.allocate(0.0).unwrap().total());
}

#[test]
fn the_elliptical_tail_mean_needs_the_normalising_constant() {
    let law = Normal::new(0.0, 1.0).unwrap();
    let (z, level) = (1.0, law.cdf(1.0));
    let defined =
        simpson(|x| x * (-0.5 * x * x).exp(), z, 12.0) / simpson(|x| (-0.5 * x * x).exp(), z, 12.0);
    assert_close(&[law.tail_mean(level)], &[defined], 1e-12);
}

#[test]
fn the_tail_rule_survives_a_level_that_rounds_to_one() {
    let sharing = rule(&elliptical(Generator::Normal), "squared:tail")
        .share(35.0 + 9.0 * 24f64.sqrt())
        .unwrap();
    assert_eq!(sharing.level().unwrap(), Some(1.0));
    let weight = |x: f64| (40.5 - 0.5 * x * x).exp();
    let above = simpson(|x| x * weight(x), 9.0, 14.0) / simpson(weight, 9.0, 14.0);
    let tails = [0, 1, 2].map(|i| MEANS[i] + dispersion()[(i, i)].sqrt() * above);
    assert_close(
        sharing.shares(),
        &tails.map(|tail| tail + (sharing.total() - total(&tails)) / 3.0),
        1e-12,
    );
}

#[test]
fn the_largest_losses_need_not_add_up_to_the_largest_total() {
    let model = table(&[(1.0, [4.0, 0.0, 1.0]), (1.0, [0.0, 3.0, 0.0])]);
    assert_close(
        &shares(&rule(&model, "squared:tail"), 5.0),
        &[4.0, 3.0, 1.0].map(|largest| largest - 1.0),
        1e-15,
    );
}

#[test]
fn the_quantiles_are_taken_at_the_level_of_the_total() {
    // The total 2.5 is no probability. Its level is ½, where all the quantiles jump.
    let model = table(&[(1.0, [0.0, 4.0, 1.0]), (1.0, [2.0, 0.0, 1.0])]);
    assert_close(&shares(&rule(&model, "absolute"), 2.5), &[0.5, 1.0, 1.0], 1e-15);
}

#[test]
fn a_dual_family_must_rise_with_its_level() {
    let wavy = Shifted(|z| (9.0 * Probability::from_probit(z).value()).sin());
    let conditions = Euler::new(&table(&random_rows(0, 10)), TwoSided(wavy)).unwrap().conditions();
    fails(&conditions, "monotonicity");
    assert!(
        conditions.violations.iter().all(|violation| !violation.condition.contains("continuity"))
    );
}

/// One member with a density proportional to exp(−s)/(1 + s)³.
struct ThinAtItsPole;

impl Cumulant for ThinAtItsPole {
    fn members(&self) -> usize {
        1
    }

    fn support(&self) -> [f64; 2] {
        [0.0, f64::INFINITY]
    }

    fn domain(&self) -> [f64; 2] {
        [f64::NEG_INFINITY, 1.0]
    }

    fn tilt(&self, t: f64) -> riskshare::Result<Tilted> {
        let moment = |t: f64, power: i32| {
            simpson(
                |y| y.exp_m1().powi(power) * ((t - 1.0) * y.exp_m1() - 2.0 * y).exp(),
                0.0,
                45.0,
            )
        };
        let [mass, first, second] = [0, 1, 2].map(|power| moment(t, power));
        let (mean, variance) = (first / mass, second / mass - (first / mass).powi(2));
        Ok(Tilted {
            ln_mgf: (mass / moment(0.0, 0)).ln(),
            mean,
            variance,
            means: vec![mean],
            covariances: vec![variance],
        })
    }
}

#[test]
fn the_capital_may_stop_short_of_the_support() {
    // Under the last tilt the density is 2/(1 + s)³, whose mean is 1.
    let thin = Weighted::esscher(ThinAtItsPole).unwrap();
    fails(&thin.conditions().unwrap(), "limits of the weights");
    let thin = riskshare::Rule::new(thin).unwrap();
    assert_close(&thin.reach(), &[0.0, 1.0], 1e-10);
    assert!(thin.share(0.9).is_ok() && matches!(thin.share(1.1), Err(Error::OutOfReach { .. })));
    let model = independent([LogNormal::new(0.0, 1.0).unwrap().into(), gamma(2.0, 1.0)]);
    let conditions = Weighted::new(&model, Esscher).unwrap().conditions().unwrap();
    assert_eq!(conditions.support[1], f64::INFINITY);
    assert_close(&conditions.reach, &[0.0, 0.5f64.exp() + 2.0], 1e-14);
}

#[test]
fn size_biased_levels_end_where_the_moments_do() {
    let rule = rule(&independent([gamma(1.0, 2.0), gamma(2.0, 2.0)]), "weighted:size-biased");
    assert_close(rule.allocate(-2.5).unwrap().shares(), &[1.0 / 3.0, 2.0 / 3.0], 1e-14);
    assert!(matches!(rule.allocate(-3.5), Err(Error::Parameter { .. })));
    // An atom at 0 has the infinite weight 0^θ, and is given none.
    let model = table(&[(5.0, [0.0; 3]), (1.0, [1.0, 0.0, 0.0]), (1.0, [0.0, 4.0, 0.0])]);
    assert_close(
        crate::support::rule(&model, "weighted:size-biased").allocate(-1.0).unwrap().shares(),
        &[0.8, 0.8, 0.0],
        1e-14,
    );
}

#[test]
fn the_clayton_curves_are_not_monotone() {
    let pool = riskshare::Pool::new(&clayton_pool());
    for (name, peak) in
        [("euler:var", 19.97), ("euler:wang", 52.27), ("weighted:size-biased", 43.83)]
    {
        let [before, top, after] =
            [peak - 0.1, peak, peak + 0.1].map(|total| shares(&rule(&pool, name), total)[0]);
        assert!(before < top && top > after, "{name}");
    }
    assert_close(
        &[19.97, 100.0].map(|total| shares(&rule(&pool, "euler:var"), total)[0]),
        &[7.77702, 7.61491],
        1e-6,
    );
}

#[test]
fn the_counter_monotonic_total_has_a_floor() {
    let rule = rule(&paper_pool(Copula::countermonotonic()), "euler:wang");
    let at = |level: f64| {
        gamma(5.0, 1.0).law().unwrap().quantile(Probability::new(level))
            + gamma(0.3, 8.0).law().unwrap().quantile(Probability::new(1.0 - level))
    };
    let least = (1..2000).map(|k| at(f64::from(k) / 2000.0)).fold(f64::INFINITY, f64::min);
    assert_close(&[rule.reach()[0], least], &[5.22749; 2], 1e-6);
    assert!(matches!(rule.share(5.0), Err(Error::OutOfReach { .. })));
}

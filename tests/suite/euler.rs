//! The Euler principle (section 4.3), against derivatives of its risk measures.

use riskshare::allocation::{Euler, ExponentialEuler};
use riskshare::laws::{Cumulant, Poisson, Tilted};
use riskshare::measures::{Distortion, DualPower, Power, Tvar, TwoSided, Wang};
use riskshare::{Engine, Generator, Pool, Probability, Rule};

use crate::plain::{distort, distorted_mean, expect, quantile};
use crate::support::*;

/// The gradient of `measure` in the members' exposures, by central differences.
fn gradient(step: f64, measure: impl Fn(&dyn Fn(&[f64; 3]) -> f64) -> f64) -> [f64; 3] {
    let moved = |i: usize, change: f64| measure(&|x| x.iter().sum::<f64>() + change * x[i]);
    [0, 1, 2].map(|i| (moved(i, step) - moved(i, -step)) / (2.0 * step))
}

#[test]
fn distortion_shares_are_the_gradient_of_the_distorted_mean() {
    let rows = random_rows(5, 40);
    for family in ["wang", "power", "dual-power", "tvar", "odds", "ccoc"] {
        for total in [2.0, 6.0, 11.0] {
            let sharing = rule(&table(&rows), &format!("euler:{family}")).share(total).unwrap();
            let level = sharing.level().unwrap().unwrap();
            assert_close(
                sharing.shares(),
                &gradient(1e-6, |total| distorted_mean(&rows, family, level, total)),
                1e-8,
            );
        }
    }
}

#[test]
fn conditional_means_are_the_gradient_of_value_at_risk() {
    let rows = random_rows(1, 40);
    let capitals = rule(&table(&rows), "euler:var").allocate(0.8123).unwrap();
    assert_close(capitals.shares(), &gradient(1e-6, |total| quantile(&rows, 0.8123, total)), 1e-8);
}

#[test]
fn exponential_shares_are_the_gradient_of_their_measure() {
    let rows = random_rows(5, 40);
    for total in [-0.5, 4.0, 30.0] {
        let rows: Vec<Row> =
            rows.iter().map(|&(weight, [a, b, c])| (weight, [a - 2.0, b, c])).collect();
        let sharing = rule(&table(&rows), "euler:exponential").share(total).unwrap();
        let level = sharing.level().unwrap().unwrap();
        let measure = |total: &dyn Fn(&[f64; 3]) -> f64| {
            expect(&rows, |x| total(x) * (level * total(x) / expect(&rows, total)).exp())
        };
        assert_close(sharing.shares(), &gradient(1e-5, measure), 1e-7);
    }
}

/// Two Poisson counts with means 2 and 3, and a common shock with mean 1.
struct CommonShock;

impl Cumulant for CommonShock {
    fn members(&self) -> usize {
        2
    }

    fn support(&self) -> [f64; 2] {
        [0.0, f64::INFINITY]
    }

    fn domain(&self) -> [f64; 2] {
        [f64::NEG_INFINITY, f64::INFINITY]
    }

    fn tilt(&self, t: f64) -> riskshare::Result<Tilted> {
        let (own, shock) = (t.exp(), (2.0 * t).exp());
        let with_shock = |times: f64| vec![2.0 * own + times * shock, 3.0 * own + times * shock];
        let (mean, variance) = (5.0 * own + 2.0 * shock, 5.0 * own + 4.0 * shock);
        Ok(Tilted {
            ln_mgf: 5.0 * own + shock - 6.0,
            mean,
            variance,
            means: with_shock(1.0),
            covariances: with_shock(2.0),
        })
    }
}

#[test]
fn an_exponential_family_needs_only_its_cumulant_function() {
    let factors = [2.0, 3.0, 1.0].map(|mean| Poisson::new(mean).unwrap().into());
    let loadings =
        riskshare::nalgebra::DMatrix::from_row_slice(2, 3, &[1.0, 0.0, 1.0, 0.0, 1.0, 1.0]);
    let model = riskshare::Model::factors(factors.into(), loadings).unwrap();
    let own = Rule::new(ExponentialEuler::from_cumulant(CommonShock).unwrap()).unwrap();
    let summed = rule(Pool::new(&model).with_engine(Engine::Lattice), "euler:exponential");
    for total in [0.5, 7.0, 40.0] {
        assert_close(&shares(&own, total), &shares(&summed, total), 1e-9);
        assert_close(
            &shares(&rule(&model, "euler:exponential"), total),
            &shares(&summed, total),
            1e-9,
        );
    }
}

#[test]
fn the_lambert_rule_is_the_general_induction() {
    let model = elliptical(Generator::Normal);
    let general = general(ExponentialEuler::new(&model));
    for total in [-40.0, 1e-3, 35.0, 50.0, 1e5] {
        let [closed, general] =
            [&rule(&model, "euler:exponential"), &general].map(|rule| rule.share(total).unwrap());
        assert_close(closed.shares(), general.shares(), 1e-12);
        assert!(
            (closed.level().unwrap().unwrap() - general.level().unwrap().unwrap()).abs() < 1e-11
        );
    }
}

#[test]
fn the_families_are_those_of_the_paper() {
    let families: [(&str, &dyn Distortion); 4] =
        [("wang", &Wang), ("power", &Power), ("dual-power", &DualPower), ("tvar", &TwoSided(Tvar))];
    for (name, family) in families {
        for (level, p) in [(0.1, 0.95), (0.3, 0.6), (0.5, 0.2), (0.9, 0.05), (0.9, 0.7)] {
            let found = family.distort(Probability::new(level), Probability::new(p)).value();
            assert_close(&[found], &[distort(name, level, p)], 1e-13);
        }
    }
    // Φ(Φ⁻¹(0.05) + Φ⁻¹(0.95)) = Φ(0).
    assert_close(
        &[Wang.distort(Probability::new(0.95), Probability::new(0.05)).value()],
        &[0.5],
        1e-14,
    );
}

/// p^(1 − θ), which starts at the identity.
struct Hazard;

impl Distortion for Hazard {
    fn distort(&self, level: Probability, survival: Probability) -> Probability {
        survival.powf(level.complement().value())
    }
}

#[test]
fn the_dual_construction_mirrors_any_family() {
    let rows = random_rows(0, 30);
    let mirrored: Vec<Row> = rows.iter().map(|row| (row.0, row.1.map(|loss| -loss))).collect();
    let [above, below] = [&rows, &mirrored]
        .map(|rows| Rule::new(Euler::new(&table(rows), TwoSided(Hazard)).unwrap()).unwrap());
    let gains: Vec<f64> =
        below.allocate(0.2).unwrap().shares().iter().map(|share| -share).collect();
    assert_close(above.allocate(0.8).unwrap().shares(), &gains, 1e-12);
    // D at 2 × 0.8 − 1 is p^0.4, the power distortion at θ = 1/1.4.
    assert_close(
        &gains,
        rule(&table(&rows), "euler:power").allocate(1.0 / 1.4).unwrap().shares(),
        1e-12,
    );
}

#[test]
fn every_distortion_gives_the_regression_lines_of_an_elliptical_pool() {
    for generator in [Generator::Normal, Generator::Laplace, Generator::StudentT(5.0)] {
        let model = elliptical(generator);
        let general =
            [general(Euler::new(&model, Wang)), general(Euler::new(&model, TwoSided(Hazard)))];
        for rule in general
            .into_iter()
            .chain(["euler:var", "euler:power", "euler:tvar"].map(|name| rule(&model, name)))
        {
            assert_close(&shares(&rule, 47.0), &[12.25, 26.0, 8.75], 1e-11);
        }
    }
}

#[test]
fn straight_conditional_means_are_what_the_lattice_finds() {
    let poissons = [2.0, 5.0, 1.0].map(|mean| Poisson::new(mean).unwrap().into());
    for model in
        [independent([gamma(2.0, 3.0), gamma(5.0, 3.0), gamma(1.0, 3.0)]), independent(poissons)]
    {
        for name in ["euler:var", "euler:wang", "weighted:size-biased", "weighted:cte"] {
            let [closed, general] = [Engine::ClosedForm, Engine::Lattice].map(|engine| {
                rule(Pool::new(&model).with_engine(engine), name).share(32.0).unwrap()
            });
            assert_close(closed.shares(), &[8.0, 20.0, 4.0], 1e-14);
            assert_close(general.shares(), closed.shares(), 1e-8);
            assert_close(
                &[general.level().unwrap().unwrap()],
                &[closed.level().unwrap().unwrap()],
                1e-7,
            );
        }
    }
}

#[test]
fn proportional_odds_have_their_known_mean_on_exponential_laws() {
    // For the mean μ and the odds k it is μ k ln k / (k − 1).
    let exponentials = independent([gamma(1.0, 2.0), gamma(1.0, 5.0)]);
    let measure = |mean: f64| mean * 3.0 * 3f64.ln() / 2.0;
    // P(S > s) = (5 exp(−s/5) − 2 exp(−s/2)) / 3.
    let survival = |s: f64| (5.0 * (-s / 5.0).exp() - 2.0 * (-s / 2.0).exp()) / 3.0;
    let pooled = simpson(|s| distort("odds", 0.75, survival(s)), 0.0, 200.0);
    assert_close(
        &[rule(&exponentials, "euler:odds").allocate(0.75).unwrap().total()],
        &[pooled],
        1e-9,
    );
    let expected = [2.0, 5.0].map(|mean| measure(mean) - (measure(7.0) - pooled) / 3.0);
    assert_close(
        rule(&exponentials, "holistic:odds").allocate(0.75).unwrap().shares(),
        &expected,
        1e-9,
    );
}

#[test]
fn a_constant_cost_of_capital_needs_a_bound_on_its_side() {
    let uniforms =
        independent([1.0, 3.0].map(|max| riskshare::laws::Uniform::new(0.0, max).unwrap().into()));
    let gammas = independent([gamma(5.0, 1.0), gamma(0.3, 8.0)]);
    for name in ["euler:ccoc", "holistic:ccoc"] {
        // Half way from the means to the largest losses, and to the least.
        assert_close(&shares(&rule(&uniforms, name), 3.0), &[0.75, 2.25], 1e-8);
        let (exact, drawn) = (rule(&gammas, name), rule(simulated(&gammas, 500, 1), name));
        assert_close(&shares(&exact, 3.7), &[2.5, 1.2], 1e-8);
        assert_close(&shares(&exact, 7.4), &[5.0, 2.4], 1e-8);
        assert!(exact.allocate(0.6).is_err() && drawn.share(10.0).is_err());
        assert!(exact.share(8.0).unwrap_err().to_string().contains("largest possible loss"));
        assert_eq!(rule(&elliptical(Generator::Normal), name).reach(), [35.0; 2]);
    }
}

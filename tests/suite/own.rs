//! What users bring: their own distortions, weights, allocations and laws.

use std::sync::Arc;

use riskshare::allocation::{
    Allocation, Euler, Holistic, MarginalVar, Optimisation, Penalty, Scaled, Weighted,
};
use riskshare::laws::{Exponential, Law, Pareto};
use riskshare::measures::{Distortion, Esscher, Power, Wang, Weight};
use riskshare::nalgebra::{self, dmatrix, dvector};
use riskshare::{
    Caveat, Copula, Distribution, Engine, Error, Generator, Model, Notation, Pool, Probability,
    Rule, check, induce,
};

use crate::conditions::Shifted;
use crate::support::*;

/// Esscher's weights, as a user would write them.
struct Tilt;

impl Weight for Tilt {
    fn ln_weight(&self, level: f64, total: f64, _: Probability) -> f64 {
        level * total
    }
}

fn gammas() -> Model {
    independent([gamma(5.0, 1.0), gamma(0.3, 8.0)])
}

#[test]
fn a_family_of_one_s_own_gets_the_closed_form() {
    let model = elliptical(Generator::Normal);
    for rule in [
        Rule::new(Euler::new(&model, Shifted(|z| 2.0 * z)).unwrap()),
        Rule::new(Weighted::new(&model, Tilt).unwrap()),
        Rule::new(MarginalVar::new(&model).unwrap()),
    ] {
        let rule = rule.unwrap();
        assert_eq!(rule.formula().unwrap().evaluate(47.0).unwrap(), [12.25, 26.0, 8.75]);
        assert_eq!(shares(&rule, 47.0), [12.25, 26.0, 8.75]);
    }
    let holistic = Rule::new(Holistic::new(&model, Shifted(|z| z)).unwrap()).unwrap();
    assert_eq!(
        holistic.formula().unwrap().print(Notation::Text),
        rule(&model, "holistic:wang").formula().unwrap().print(Notation::Text)
    );
    // A capital that jumps from the mean to one deviation above it has no level for what is between.
    let jumping =
        Rule::new(Euler::new(&model, Shifted(|z| z + f64::from(z > 0.0))).unwrap()).unwrap();
    assert!(matches!(jumping.share(37.0), Err(Error::Skipped { .. })));
}

#[test]
fn however_a_simulated_rule_is_built_it_has_the_same_errors() {
    let pool = simulated(&gammas(), 4000, 3);
    let named = rule(&pool, "euler:wang").share(11.0).unwrap();
    let built = [
        Rule::new(Euler::new(&pool, Wang).unwrap()).unwrap(),
        Rule::new(Euler::new(&pool, Shifted(|z| z)).unwrap()).unwrap(),
        general(Euler::new(&pool, Wang)),
        Rule::for_pool(&pool, |pool| Euler::new(pool, Wang).map(Opaque)).unwrap(),
    ];
    for rule in built {
        let sharing = rule.share(11.0).unwrap();
        assert_eq!(sharing.engine(), Engine::Simulation);
        assert_close(sharing.shares(), named.shares(), 1e-11);
        assert_close(sharing.standard_errors().unwrap(), named.standard_errors().unwrap(), 1e-8);
    }
}

#[test]
fn a_wrapper_states_the_engine_and_the_error_of_what_it_wraps() {
    let sharing = general(Euler::new(&gammas(), Wang)).share(11.0).unwrap();
    assert_eq!(sharing.engine(), Engine::Quadrature);
    assert!(sharing.error_estimate().unwrap() < 1e-6);
    assert_eq!(general(Euler::new(&table(&random_rows(0, 9)), Wang)).engine(), Engine::Scenarios);
}

#[test]
fn every_principle_falls_back_on_simulation_and_says_so() {
    let correlation = dmatrix![1.0, 0.5, -0.3; 0.5, 1.0, 0.4; -0.3, 0.4, 1.0];
    let model =
        Model::copula(Copula::gaussian(&correlation).unwrap(), vec![gamma(2.0, 1.0); 3]).unwrap();
    let pool = Pool::new(&model).with_draws(2000);
    let by_tvar = |pool: &Pool| {
        let pooled = Distribution::of_total(pool)?.tvar(0.9)?.value;
        Scaled::new(vec![pooled, 10.0, 10.0], |level| level)
    };
    let rules = [
        Rule::new(Euler::new(&pool, Shifted(|z| z)).unwrap()),
        Rule::new(Weighted::new(&pool, Tilt).unwrap()),
        Rule::new(Holistic::new(&pool, Power).unwrap()),
        Rule::new(Optimisation::new(&pool, Penalty::squared()).unwrap()),
        Ok(general(Euler::new(&pool, Wang))),
        Rule::for_pool(&pool, by_tvar),
    ];
    for rule in rules.map(Result::unwrap) {
        assert!(matches!(rule.caveats(), [Caveat::Simulated(_)]));
        let error = rule.share(7.0).unwrap().standard_errors().unwrap()[0];
        assert!(1e-3 < error && error < 0.1, "{error}");
    }
}

#[test]
fn a_rule_is_judged_only_on_its_own_pool() {
    let pool =
        |a: f64, b: f64| Model::normal(dvector![a, b], dmatrix![1.0, 0.0; 0.0, 1.0]).unwrap();
    let made = rule(&pool(2.0, 18.0), "euler:var");
    assert!(check(&pool(18.0, 2.0), &made).unwrap_err().to_string().contains("another pool"));
    assert_eq!(check(&pool(2.0, 18.0), &made), made.check());
    assert_eq!(made.pool().unwrap().model().means(), [2.0, 18.0]);
    // The same means and variances, and other laws or another copula.
    let others = [
        clayton_pool(),
        paper_pool(Copula::clayton(3.0).unwrap()),
        gammas(),
        independent([gamma(0.3, 8.0), gamma(5.0, 1.0)]),
        table(&random_rows(0, 9)),
        table(&random_rows(8, 9)),
    ];
    for (j, made) in others.iter().map(|model| rule(model, "squared")).enumerate() {
        for (k, model) in others.iter().enumerate().filter(|(k, _)| *k != j || j > 1) {
            assert_eq!(check(model, &made).is_ok(), j == k, "{j} on {k}");
        }
    }
    assert!(Rule::new(Scaled::new(vec![1.0, 2.0], f64::exp).unwrap()).unwrap().check().is_err());
}

#[test]
fn capitals_come_at_a_level_and_families_behind_pointers() {
    let (model, level) = (table(&random_rows(0, 20)), 0.9);
    let expected = rule(&model, "euler:wang").allocate(level).unwrap();
    let boxed: Box<dyn Distortion> = Box::new(Wang);
    let shared: Arc<dyn Allocation> = Arc::new(Euler::new(&model, boxed).unwrap());
    assert_eq!(shared.at_level(level).unwrap(), expected.shares());
    assert!(shared.at_level(1.5).is_err());
    assert_eq!(Rule::new(shared).unwrap().pool().unwrap().model().members(), 3);
    let weight: Arc<dyn Weight> = Arc::new(Esscher);
    assert_close(
        &Weighted::new(&gammas(), weight).unwrap().at_level(0.1).unwrap(),
        &[5.0 / 0.9, 12.0],
        1e-14,
    );
}

/// Lomax's law with the scale 1, as a user might write it, with its `flaw`.
#[derive(Debug)]
struct Lomax {
    shape: f64,
    flaw: &'static str,
}

impl Law for Lomax {
    fn support(&self) -> [f64; 2] {
        [0.0, f64::INFINITY]
    }

    fn mean(&self) -> f64 {
        (if self.flaw == "mean" { 1.1 } else { 1.0 }) / (self.shape - 1.0)
    }

    fn variance(&self) -> f64 {
        self.shape / (self.shape - 1.0).powi(2) / (self.shape - 2.0).max(0.0)
            * if self.flaw == "variance" { 2.0 } else { 1.0 }
    }

    fn ln_density(&self, x: f64) -> f64 {
        let front = if self.flaw == "density" { 1.0 } else { self.shape };
        if x < 0.0 { f64::NEG_INFINITY } else { (front * (1.0 + x).powf(-self.shape - 1.0)).ln() }
    }

    fn cdf(&self, x: f64) -> Probability {
        let ln_survival = -self.shape * x.max(0.0).ln_1p();
        match self.flaw {
            "tail" => Probability::new(1.0 - ln_survival.exp()),
            "cdf" => Probability::new(0.5 - 0.5 * ln_survival.exp()),
            _ => Probability::from_ln(ln_survival).complement(),
        }
    }
}

fn with_lomax(shape: f64, flaw: &'static str) -> riskshare::Result<Model> {
    Model::independent(vec![gamma(2.0, 1.0), Lomax { shape, flaw }.into()])
}

#[test]
fn the_tail_of_a_law_of_one_s_own_is_measured() {
    for shape in [1.2, 2.0, 7.5, 30.0] {
        assert_close(&[Lomax { shape, flaw: "tail" }.tail_index()], &[shape], 1e-6);
    }
    // p^(1/3) leaves a tail of index 2/3, and p^(2/3) one of 4/3.
    let pool = simulated(&with_lomax(2.0, "").unwrap(), 2000, 1);
    let ours =
        simulated(&independent([gamma(2.0, 1.0), Pareto::new(2.0, 1.0).unwrap().into()]), 2000, 1);
    let own_power = |level: f64| Euler::new(&pool, Hazard).unwrap().at_level(level);
    assert!(matches!(rule(&pool, "euler:power").allocate(0.75), Err(Error::Infinite(_))));
    assert!(matches!(own_power(0.75), Err(Error::Infinite(_))));
    assert_close(
        &own_power(0.6).unwrap(),
        rule(&ours, "euler:power").allocate(0.6).unwrap().shares(),
        1e-9,
    );
}

/// The power distortion, as a user would write it.
struct Hazard;

impl Distortion for Hazard {
    fn distort(&self, level: Probability, survival: Probability) -> Probability {
        survival.powf((-level.logit()).clamp(-700.0, 700.0).exp())
    }
}

#[test]
fn a_law_of_one_s_own_is_told_what_is_off() {
    let caveats = |shape, flaw| {
        rule(&with_lomax(shape, flaw).unwrap(), "squared")
            .caveats()
            .iter()
            .map(Caveat::to_string)
            .collect::<String>()
    };
    assert_eq!([1.1, 2.0, 2.1, 3.0, 30.0].map(|shape| caveats(shape, "")), [""; 5]);
    assert!(
        caveats(3.0, "tail").contains("member 2, P(X > ")
            && caveats(3.0, "tail").contains("1 − cdf")
    );
    assert!(caveats(3.0, "variance").contains("`variance` is 1.5, but the density gives 0.75"));
    let refusal = |flaw| with_lomax(3.0, flaw).unwrap_err().to_string();
    assert!(
        refusal("mean")
            .contains("member 2 contradicts itself: `mean` is 0.55, but the density gives 0.5")
    );
    assert!(refusal("cdf").contains("`cdf` does not rise to 1"));
    // A simulation reads no density, and the other engines do.
    let (model, wang) = (with_lomax(3.0, "density").unwrap(), "euler:wang".parse().unwrap());
    assert!(
        induce(&model, &wang)
            .unwrap_err()
            .to_string()
            .contains("`ln_density` puts a probability of 0.333333")
    );
    assert!(matches!(
        induce(simulated(&model, 500, 1), &wang).unwrap().caveats(),
        [Caveat::Flawed(_)]
    ));
}

#[test]
fn a_formula_answers_only_within_reach() {
    let formula = rule(&elliptical(Generator::Normal), "weighted:cte").formula().unwrap();
    assert_eq!(
        [34.9, 35.0, f64::NAN].map(|total| formula.evaluate(total)),
        [None, Some(MEANS.into()), None]
    );
}

/// An exponential law whose cumulant function is that of one with another mean.
#[derive(Debug)]
struct Mistilted(Exponential, f64);

impl Law for Mistilted {
    fn support(&self) -> [f64; 2] {
        self.0.support()
    }

    fn mean(&self) -> f64 {
        self.0.mean()
    }

    fn variance(&self) -> f64 {
        self.0.variance()
    }

    fn ln_density(&self, x: f64) -> f64 {
        self.0.ln_density(x)
    }

    fn cdf(&self, x: f64) -> Probability {
        self.0.cdf(x)
    }

    fn quantile(&self, level: Probability) -> f64 {
        self.0.quantile(level)
    }

    fn cumulant(&self, t: f64) -> [f64; 3] {
        self.0.cumulant(self.1 * t)
    }
}

#[test]
fn weighted_shares_that_miss_their_objective_are_not_pareto_optimal() {
    // The rule reads the cumulant function, and the members' objectives read the density.
    let mistilted = |mean, by| Mistilted(Exponential::new(mean).unwrap(), by).into();
    let model = independent([mistilted(1.0, 2.0), mistilted(1.25, 0.5)]);
    assert_eq!(rule(&model, "weighted:esscher").check().unwrap().pareto_optimal.holds, Some(false));
}

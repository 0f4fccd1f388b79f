//! One battery that every law passes. Each method is checked against its definition in terms of the
//! density, by a quadrature of the test's own.
#![allow(clippy::unwrap_used)]

use approx::assert_relative_eq;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use riskshare_distributions::catalogue::{self, Arguments, Key};
use riskshare_distributions::laws::*;
use riskshare_distributions::placement::breaks;
use riskshare_distributions::{Anatomy, Divisible, Law, Loss, Terms, Values, closed_forms};
use riskshare_formula::Recorder;
use riskshare_numerics::Probability;

/// One law for each way to name one by numbers alone, so that a new law needs no line here.
fn catalogued() -> impl Iterator<Item = Loss> {
    let signatures = catalogue::all().flat_map(|law| law.signatures);
    let by_numbers = signatures.filter(|signature| {
        signature
            .keys
            .iter()
            .all(|key| matches!(key, Key::Number(_) | Key::Optional(..) | Key::Count(_)))
    });
    by_numbers.map(|signature| {
        let value = |key: &Key| match key.name() {
            "shape" if signature.keys.iter().any(|key| key.name() == "location") => 0.15,
            "power" => 1.4,
            "probability" | "cv" | "sdlog" | "min" => 0.4,
            name if name.starts_with("shape") || name == "dof" => 6.5,
            _ => 3.0,
        };
        (signature.make)(&Arguments {
            numbers: signature.keys.iter().map(value).collect(),
            ..Arguments::default()
        })
        .unwrap()
    })
}

fn laws() -> Vec<Loss> {
    catalogued().chain(awkward()).chain(composed()).collect()
}

/// Terms of each kind on laws of each kind, and mixtures.
fn composed() -> Vec<Loss> {
    let under = |law: Loss, terms: Terms| law.with_terms(terms).unwrap();
    let (lognormal, terms) = (|| LogNormal::new(1.0, 0.8).unwrap().into(), Terms::new());
    let layer = under(lognormal(), terms.deductible(1.5).limit(6.0).share(0.4));
    let parts: [Loss; 3] = [
        layer.clone(),
        Gamma::new(2.0, 3.0).unwrap().into(),
        Discrete::fixed(1.0, 0.5).unwrap().into(),
    ];
    let mixture = Loss::mixture(&[0.5, 0.3, 0.2], parts).unwrap();
    vec![
        layer,
        under(lognormal(), terms.deductible(4.0)),
        under(Pareto::new(6.5, 9.0).unwrap().into(), terms.share(0.25).shift(2.0)),
        under(Normal::new(1.0, 2.0).unwrap().into(), terms.above(-1.0).below(4.5)),
        under(Normal::new(1.0, 2.0).unwrap().into(), terms.limit(3.0)),
        under(Poisson::new(3.5).unwrap().into(), terms.above(0.0).limit(7.0).share(0.5)),
        under(mixture.clone(), terms.shift(0.5).deductible(1.0).limit(9.0)),
        mixture,
        Loss::mixture(&[0.7, 0.3], [1.0, 5.0].map(|mean| Exponential::new(mean).unwrap())).unwrap(),
    ]
}

fn awkward() -> Vec<Loss> {
    vec![
        Normal::new(3.0, 2.0).unwrap().into(),
        LogNormal::new(1.0, 0.8).unwrap().into(),
        Gamma::new(0.3, 8.0).unwrap().into(),
        Gamma::new(50.0, 1e7).unwrap().into(),
        Weibull::new(0.7, 2.0).unwrap().into(),
        Weibull::new(2.5, 2.0).unwrap().into(),
        Pareto::new(5.5, 6.0).unwrap().into(),
        Exponential::new(3.0).unwrap().into(),
        InverseGaussian::new(4.0, 8.0).unwrap().into(),
        Uniform::new(0.0, 3.0).unwrap().into(),
        Beta::new(0.5, 3.5, 10.0).unwrap().into(),
        Burr::new(9.0, 0.7, 3.0).unwrap().into(),
        GeneralizedPareto::new(0.0, 2.0, 1.0).unwrap().into(),
        GeneralizedPareto::new(-0.25, 2.0, 0.0).unwrap().into(),
        StudentT::new(1.0, 2.0, 6.5).unwrap().into(),
        Laplace::new(1.0, 2.0).unwrap().into(),
        Poisson::new(3.5).unwrap().into(),
        NegativeBinomial::new(1.5, 4.0).unwrap().into(),
        Binomial::new(20, 0.1).unwrap().into(),
        Discrete::new(&[5.0, -1.0, 2.5, 5.0], &[0.1, 0.2, 0.4, 0.3]).unwrap().into(),
    ]
}

fn each_law(check: impl Fn(&dyn Law)) {
    for loss in laws() {
        println!("{loss:?}");
        check(loss.parts().0);
    }
}

/// E[g(X); from < X ≤ to], by summation or by the double-exponential rule.
fn expect(law: &dyn Law, from: f64, to: f64, g: &dyn Fn(f64) -> f64) -> f64 {
    let term =
        |x: f64| Some(law.ln_density(x).exp()).filter(|&f| f > 0.0).map_or(0.0, |f| f * g(x));
    let inside = |x: &f64| from < *x && *x <= to;
    match law.values() {
        Values::Listed(values) => return values.iter().copied().filter(inside).map(term).sum(),
        Values::Whole => return (0..2000).map(f64::from).filter(inside).map(term).sum(),
        _ => {}
    }
    let inner = breaks(law)
        .into_iter()
        .filter(|&x| from < x && x < to && law.support()[0] < x && x < law.support()[1]);
    if let Some(x) = inner.reduce(f64::min) {
        return expect(law, from, x, g) + expect(law, x, to, g);
    }
    let atoms = if let Values::Mixed { atoms, .. } = law.values() { atoms } else { &[] };
    let on_atoms: f64 = atoms.iter().copied().filter(inside).map(term).sum();
    on_atoms + over_density(law, from, to, &|x| if atoms.contains(&x) { 0.0 } else { term(x) })
}

/// ∫ `term` over a range in which the density has no jump.
fn over_density(law: &dyn Law, from: f64, to: f64, term: &dyn Fn(f64) -> f64) -> f64 {
    let (from, to, mean) = (from.max(law.support()[0]), to.min(law.support()[1]), law.mean());
    if from < mean && mean < to {
        return over_density(law, from, mean, term) + over_density(law, mean, to, term);
    }
    let point = |k: i32| {
        let t = f64::from(k) / 128.0;
        let (e, sd) = (t.sinh().exp(), law.variance().sqrt());
        let (x, slope) = match (from.is_finite(), to.is_finite()) {
            (true, true) => {
                (from + (to - from) * e / (1.0 + e), (to - from) * e / (1.0 + e).powi(2))
            }
            (true, false) => (from + sd * e, sd * e),
            _ => (to - sd * e, sd * e),
        };
        term(x.min(to)) * slope * t.cosh() / 128.0
    };
    (-740..740).map(point).sum()
}

const ALL: f64 = f64::INFINITY;

#[test]
fn the_density_has_mass_one_and_the_stated_moments() {
    each_law(|law| {
        assert_relative_eq!(expect(law, -ALL, ALL, &|_| 1.0), 1.0, max_relative = 1e-12);
        assert_relative_eq!(expect(law, -ALL, ALL, &|x| x), law.mean(), max_relative = 1e-12);
        let variance = expect(law, -ALL, ALL, &|x| (x - law.mean()).powi(2));
        assert_relative_eq!(variance, law.variance(), max_relative = 1e-12);
    });
}

#[test]
fn both_tails_and_tail_means_follow_from_the_density() {
    each_law(|law| {
        for p in [0.001, 0.3, 0.5, 0.9, 0.999] {
            let level = Probability::new(p);
            let x = law.quantile(level);
            assert_relative_eq!(
                law.cdf(x).value(),
                expect(law, -ALL, x, &|_| 1.0),
                max_relative = 1e-11
            );
            let survival = expect(law, x, ALL, &|_| 1.0);
            assert_relative_eq!(law.cdf(x).complement().value(), survival, max_relative = 1e-11);
            let upper = x + expect(law, x, ALL, &|y| y - x) / (1.0 - p);
            assert_relative_eq!(law.tail_mean(level), upper, max_relative = 1e-11);
            let lower = x + expect(law, -ALL, x, &|y| y - x) / p;
            assert_relative_eq!(
                law.lower_tail_mean(level),
                lower,
                max_relative = 1e-11,
                epsilon = 1e-13 * x.abs()
            );
        }
        assert_eq!([Probability::ZERO, Probability::ONE].map(|p| law.quantile(p)), law.support());
        assert_eq!([-ALL, ALL].map(|x| law.cdf(x).value()), [0.0, 1.0]);
        assert_eq!(law.tail_mean(Probability::ZERO), law.mean());
        assert_eq!(law.tail_mean(Probability::ONE), law.support()[1]);
    });
}

#[test]
fn quantiles_invert_both_tails_beyond_underflow() {
    each_law(|law| {
        for logit in [-2000.0, -600.0, -30.0, -1.0, 0.3, 30.0, 600.0, 2000.0] {
            let level = Probability::from_logit(logit);
            let x = law.quantile(level);
            if let Values::Mixed { atoms, .. } = law.values() {
                let near = 1e-12 * x.abs().max(1.0);
                assert!(
                    law.cdf(x - near) <= level && level <= law.cdf(x + near),
                    "{logit} {atoms:?}"
                );
            } else if law.values() != Values::Continuous {
                assert!(law.cdf(x - 0.25) < level && level <= law.cdf(x), "{logit}");
            } else if (x - law.support()[0]).abs() > 1e-300 + 1e-3 * law.support()[0].abs().min(1.0)
                && x.abs() > 1e-300
                && x < law.support()[1] - 1e-3
            {
                assert_relative_eq!(law.cdf(x).logit(), logit, max_relative = 1e-12);
            }
        }
    });
}

#[test]
fn the_cumulant_function_gives_the_tilted_moments() {
    each_law(|law| {
        let [low, high] = law.cumulant_domain();
        let tilts = [-0.7, -0.01, 0.02, 0.2].map(|t| t / law.variance().sqrt());
        for t in tilts.into_iter().filter(|t| low < *t && *t < high) {
            let mgf = expect(law, -ALL, ALL, &|x| (t * x).exp());
            let mean = expect(law, -ALL, ALL, &|x| x * (t * x).exp()) / mgf;
            let variance = expect(law, -ALL, ALL, &|x| (x - mean).powi(2) * (t * x).exp()) / mgf;
            let found = law.cumulant(t);
            assert_relative_eq!(found[0], mgf.ln(), epsilon = 1e-12);
            assert_relative_eq!(found[1..], [mean, variance], max_relative = 1e-11);
        }
    });
}

#[test]
fn printed_quantiles_are_the_computed_ones() {
    each_law(|law| {
        let recorder = Recorder::default();
        let Some(quantile) = closed_forms(law).quantile_formula(recorder.total()) else { return };
        for z in [-6.0, 0.4, 9.0] {
            let printed = recorder.finish(&[quantile]).evaluate(z).unwrap()[0];
            assert_relative_eq!(
                printed,
                law.quantile(Probability::from_probit(z)),
                max_relative = 1e-13
            );
        }
    });
}

#[test]
fn closed_means_are_their_integrals() {
    each_law(|law| {
        let closed = closed_forms(law);
        let survival = |x: f64| law.cdf(x).complement();
        type Weight<'a> = &'a dyn Fn(f64) -> f64;
        let slopes: [(Option<f64>, Weight); 3] = [
            (closed.mean_at_probit_shift(0.3), &|x| (-0.3 * survival(x).probit() - 0.045).exp()),
            (closed.mean_at_survival_power(1.5), &|x| survival(x).value().sqrt()),
            (closed.size_biased_mean(0.7), &|x| x.powf(0.7)),
        ];
        for (found, weight) in slopes {
            let Some(found) = found else { continue };
            let expected =
                expect(law, -ALL, ALL, &|x| x * weight(x)) / expect(law, -ALL, ALL, weight);
            assert_relative_eq!(found, expected, max_relative = 1e-11);
        }
    });
}

#[test]
fn two_of_a_convolution_family_have_twice_its_cumulant_function() {
    each_law(|law| {
        let Some(one) = Divisible::of(law) else { return };
        let (two, t) = (one.plus(one).unwrap(), -0.3 / law.mean());
        assert_relative_eq!(
            two.law().unwrap().cumulant(t * two.unit)[0],
            2.0 * law.cumulant(t)[0],
            max_relative = 1e-13
        );
    });
}

/// A law as a user would write it, with the five functions that define it.
#[derive(Debug)]
struct Bare(Loss);

impl Law for Bare {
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
        self.0.parts().0.ln_density(x)
    }

    fn cdf(&self, x: f64) -> Probability {
        self.0.parts().0.cdf(x)
    }

    fn values(&self) -> Values<'_> {
        self.0.parts().0.values()
    }
}

#[test]
fn the_check_of_users_laws_finds_no_flaw_and_the_tail_index() {
    for loss in laws().into_iter().filter(|loss| loss.law().is_some()) {
        let bare = Loss::from(Bare(loss.clone()));
        assert_eq!(bare.flaws(), [], "{loss:?}");
        assert_relative_eq!(bare.tail_index(), loss.tail_index(), max_relative = 1e-6);
    }
}

#[test]
fn samples_have_the_right_mean_and_distribution() {
    let compound =
        Loss::compound(NegativeBinomial::new(2.0, 3.0).unwrap(), Gamma::new(2.0, 1.5).unwrap());
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for loss in laws().into_iter().chain(compound) {
        let draws: Vec<f64> = (0..40_000).map(|_| loss.sample(&mut rng)).collect();
        let mean = draws.iter().sum::<f64>() / 4e4;
        assert!((mean - loss.mean()).abs() < 4.0 * (loss.variance() / 4e4).sqrt(), "{loss:?}");
        if let Some(law) = loss.law() {
            let below = draws.iter().filter(|&&x| x <= law.mean()).count() as f64 / 4e4;
            assert!((below - law.cdf(law.mean()).value()).abs() < 0.01, "{loss:?}");
        }
    }
}

#[test]
fn a_geometric_sum_of_exponentials_has_its_known_cumulant_function() {
    // With probability 1/4 it is 0, and otherwise exponential with mean 8.
    let loss =
        Loss::compound(NegativeBinomial::new(1.0, 3.0).unwrap(), Exponential::new(2.0).unwrap())
            .unwrap();
    assert_relative_eq!(loss.cumulant_domain()[1], 0.125, max_relative = 1e-15);
    assert_relative_eq!(loss.cumulant(0.1)[..], [4f64.ln(), 37.5, 1593.75], max_relative = 1e-13);
    assert_eq!([loss.mean(), loss.variance()], [6.0, 60.0]);
}

#[test]
fn statrs_laws_convert_with_the_same_distribution() {
    use statrs::distribution::{self as theirs, ContinuousCDF, DiscreteCDF};
    macro_rules! same {
        ($ours:ident, $theirs:expr, $x:expr) => {
            let law = $theirs.unwrap();
            let ours = $ours::try_from(law).unwrap().cdf($x as f64).value();
            assert_relative_eq!(ours, law.cdf($x), max_relative = 1e-9);
        };
    }
    same!(Normal, theirs::Normal::new(1.0, 2.0), 2.5);
    same!(LogNormal, theirs::LogNormal::new(1.0, 2.0), 2.5);
    same!(Gamma, theirs::Gamma::new(3.0, 2.0), 2.5);
    same!(Weibull, theirs::Weibull::new(3.0, 2.0), 2.5);
    same!(Exponential, theirs::Exp::new(0.3), 2.5);
    same!(Uniform, theirs::Uniform::new(1.0, 3.0), 2.5);
    same!(Laplace, theirs::Laplace::new(1.0, 3.0), 2.5);
    same!(StudentT, theirs::StudentsT::new(1.0, 3.0, 4.0), 2.5);
    same!(Poisson, theirs::Poisson::new(3.0), 2u64);
    same!(Binomial, theirs::Binomial::new(0.3, 9), 2u64);
    same!(NegativeBinomial, theirs::NegativeBinomial::new(2.5, 0.3), 2u64);
}

#[test]
fn terms_apply_in_their_order() {
    // Uniform on (3, 13), kept to (5, 11), less 6, at most 4, and half of that.
    let terms =
        Terms::new().shift(3.0).above(5.0).below(11.0).deductible(6.0).limit(4.0).share(0.5);
    let paid = Loss::from(Uniform::new(0.0, 10.0).unwrap()).with_terms(terms).unwrap();
    let law = paid.law().unwrap();
    assert_eq!(law.support(), [0.0, 2.0]);
    assert_relative_eq!(
        [0.0, 1.0, 1.999].map(|x| law.cdf(x).value())[..],
        [1.0 / 6.0, 0.5, 4.998 / 6.0],
        max_relative = 1e-14
    );
    assert_relative_eq!(law.mean(), 1.0, max_relative = 1e-14);
}

#[test]
fn terms_on_a_year_of_claims_match_the_known_law() {
    // With probability 1/4 the year is 0, and otherwise it is exponential with mean 8.
    let year =
        Loss::compound(NegativeBinomial::new(1.0, 3.0).unwrap(), Exponential::new(2.0).unwrap())
            .unwrap();
    let excess = |x: f64| 0.75 * (-x / 8.0).exp();
    for limit in [7.3, f64::INFINITY] {
        let paid = year.clone().with_terms(Terms::new().deductible(5.1).limit(limit)).unwrap();
        assert_relative_eq!(
            paid.mean(),
            8.0 * (excess(5.1) - excess(5.1 + limit)),
            max_relative = 1e-10
        );
        assert_relative_eq!(
            paid.law().unwrap().cdf(3.0).complement().value(),
            excess(8.1),
            max_relative = 1e-9
        );
    }
}

#[test]
fn tweedie_has_its_variance_function() {
    let loss = Loss::tweedie(4.0, 1.3, 2.5).unwrap();
    assert_relative_eq!(
        [loss.mean(), loss.variance()][..],
        [4.0, 2.5 * 4f64.powf(1.3)],
        max_relative = 1e-14
    );
}

#[test]
fn a_very_skewed_inverse_gaussian_law_is_sampled_rightly() {
    let (law, mut rng) = (InverseGaussian::new(1e9, 1.0).unwrap(), ChaCha8Rng::seed_from_u64(1));
    // It is then nearly the law of 1/Z², whose median is 2.198.
    let below = (0..40_000).filter(|_| (0.0..2.198).contains(&law.sample(&mut rng))).count();
    assert!((below as f64 / 4e4 - 0.5).abs() < 0.01, "{below}");
}

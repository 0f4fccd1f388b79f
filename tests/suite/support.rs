//! Pools and assertions that many tests use.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use riskshare::allocation::{Allocation, Levels};
use riskshare::laws::Gamma;
use riskshare::nalgebra::{self, DMatrix, dmatrix, dvector};
use riskshare::{Copula, Generator, Loss, Model, Pool, Rule, RuleSpec, Scenarios, induce};
use riskshare_files::{Input, Options, read_pool};

pub(crate) use crate::refusals::is_expected;

pub(crate) const MEANS: [f64; 3] = [10.0, 20.0, 5.0];

/// Its rows add up to 4.5, 12 and 7.5, and those to 24.
pub(crate) fn dispersion() -> DMatrix<f64> {
    dmatrix![4.0, 1.0, -0.5; 1.0, 9.0, 2.0; -0.5, 2.0, 6.0]
}

pub(crate) fn elliptical(generator: Generator) -> Model {
    Model::elliptical(generator, dvector![MEANS[0], MEANS[1], MEANS[2]], dispersion()).unwrap()
}

pub(crate) fn gamma(shape: f64, scale: f64) -> Loss {
    Gamma::new(shape, scale).unwrap().into()
}

/// The two gammas of section 6.
pub(crate) fn paper_pool(copula: Copula) -> Model {
    Model::copula(copula, vec![gamma(5.0, 1.0), gamma(0.3, 8.0)]).unwrap()
}

pub(crate) fn clayton_pool() -> Model {
    paper_pool(Copula::clayton(2.0).unwrap())
}

pub(crate) fn independent(members: impl IntoIterator<Item = Loss>) -> Model {
    Model::independent(members.into_iter().collect()).unwrap()
}

pub(crate) fn from_toml(text: &str) -> Model {
    read_pool(Input::bytes("pool.toml", text), &Options::default()).unwrap().model
}

pub(crate) fn rule(pool: impl Into<Pool>, name: &str) -> Rule {
    induce(pool, &name.parse().unwrap()).unwrap()
}

/// The answer, unless it is a refusal that is listed for the rule.
#[track_caller]
pub(crate) fn answered<T>(spec: &RuleSpec, result: riskshare::Result<T>) -> Option<T> {
    result.inspect_err(|error| assert!(is_expected(spec, error), "{spec}: {error}")).ok()
}

pub(crate) fn shares(rule: &Rule, total: f64) -> Vec<f64> {
    rule.share(total).unwrap().shares().to_vec()
}

/// A scenario's probability, up to a factor, and its losses.
pub(crate) type Row = (f64, [f64; 3]);

pub(crate) fn table(rows: &[Row]) -> Model {
    let weights: Vec<f64> = rows.iter().map(|row| row.0).collect();
    let losses = Scenarios::from_rows(3, rows.iter().flat_map(|row| row.1).collect()).unwrap();
    losses.with_weights(&weights).unwrap().into()
}

/// Seeds differ in whether there are weights, ties with atoms at 0, and gains.
pub(crate) fn random_rows(seed: u64, count: usize) -> Vec<Row> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let [weighted, tied, signed] = [1, 2, 4].map(|bit| seed & bit != 0);
    let mut row = || {
        let common = rng.random::<f64>();
        let losses = [1.0, 2.0, 4.0].map(|size| {
            let loss = size * (common + rng.random::<f64>().powf(-0.4) - 1.0);
            (if tied { (loss - 1.0).max(0.0).round() } else { loss }) - f64::from(signed)
        });
        (if weighted { f64::from(rng.random_range(1..6)) } else { 1.0 }, losses)
    };
    (0..count).map(|_| row()).collect()
}

/// The largest difference, as a fraction of the sum of the expected sizes.
pub(crate) fn relative_error(found: &[f64], expected: &[f64]) -> f64 {
    assert_eq!(found.len(), expected.len());
    let size = expected.iter().map(|x| x.abs()).sum::<f64>().max(f64::MIN_POSITIVE);
    let errors = found.iter().zip(expected).map(|(a, b)| (a - b).abs() / size);
    errors.max_by(f64::total_cmp).unwrap()
}

#[track_caller]
pub(crate) fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let error = relative_error(found, expected);
    assert!(error <= tolerance, "{found:?} is {error:.1e} from {expected:?}");
}

/// Simpson's rule, which shares no code with the library's quadrature.
pub(crate) fn simpson(f: impl Fn(f64) -> f64, from: f64, to: f64) -> f64 {
    let step = (to - from) / 20_000.0;
    let cell = |k: i32| {
        [(0.0, 1.0), (0.5, 4.0), (1.0, 1.0)].map(|(x, w)| w * f(from + (f64::from(k) + x) * step))
    };
    (0..20_000).flat_map(cell).sum::<f64>() * step / 6.0
}

/// An allocation that hides all but its capitals, so that its rule is the general search.
pub(crate) struct Opaque<A>(pub(crate) A);

impl<A: Allocation> Allocation for Opaque<A> {
    fn members(&self) -> usize {
        self.0.members()
    }

    fn levels(&self) -> Levels {
        self.0.levels()
    }

    fn capitals(&self, parameter: f64, capitals: &mut [f64]) -> riskshare::Result<()> {
        self.0.capitals(parameter, capitals)
    }
}

/// The rule by Definition 2.1 alone, with no closed form.
pub(crate) fn general(allocation: riskshare::Result<impl Allocation>) -> Rule {
    Rule::new(Opaque(allocation.unwrap())).unwrap()
}

pub(crate) fn simulated(model: &Model, draws: usize, seed: u64) -> Pool {
    Pool::new(model).with_engine(riskshare::Engine::Simulation).with_draws(draws).with_seed(seed)
}

/// Independent members, each given by the keys of its law.
pub(crate) fn members(laws: &[&str]) -> Model {
    let named: Vec<_> = laws
        .iter()
        .enumerate()
        .map(|(i, law)| format!("{{ name = 'm{i}', law = {law} }}"))
        .collect();
    from_toml(&format!("[model]\ntype = 'independent'\nmembers = [{}]", named.join(", ")))
}

pub(crate) fn regimes() -> Model {
    let calm = (0.9, dvector![10.0, 20.0, 5.0], dispersion());
    let storm = dmatrix![25.0, 14.0, 30.0; 14.0, 16.0, 25.0; 30.0, 25.0, 81.0];
    Model::normal_mixture(vec![calm, (0.1, dvector![14.0, 22.0, 25.0], storm)]).unwrap()
}

pub(crate) fn hyperbolic(lambda: f64, chi: f64, psi: f64) -> Model {
    let (location, skew) = (dvector![10.0, 20.0, 5.0], dvector![0.5, -0.3, 2.0]);
    Model::hyperbolic(location, skew, dispersion(), lambda, chi, psi).unwrap()
}

/// A pool of each kind that has formulas.
pub(crate) fn closed_pools() -> Vec<Model> {
    let claims = |mean| {
        format!(
            "'compound', frequency = {{ law = 'poisson', mean = {mean} }}, severity = {{ law = 'gamma', shape = 2, scale = 3 }}"
        )
    };
    let factors = "[model]\ntype = 'factors'\nloadings = [[1, 0.25], [0, 0.75]]\nfactors = [
        { law = 'gamma', shape = 2, scale = 3 }, { law = 'gamma', shape = 1, scale = 3 }]";
    vec![
        elliptical(Generator::Normal),
        elliptical(Generator::Laplace),
        elliptical(Generator::StudentT(4.0)),
        regimes(),
        hyperbolic(-0.5, 2.0, 2.0),
        hyperbolic(1.5, 0.0, 3.0),
        hyperbolic(-3.0, 4.0, 0.0),
        from_toml(factors),
        independent([gamma(5.0, 1.0), gamma(0.3, 8.0)]),
        independent([gamma(5.0, 2.0), gamma(0.3, 2.0)]),
        members(&[
            "'exponential', mean = 1",
            "'exponential', mean = 2.5",
            "'exponential', mean = 7",
        ]),
        members(&["'normal', mean = 4, sd = 1", "'normal', mean = 9, sd = 3"]),
        members(&[
            "'inverse-gaussian', mean = 1, shape = 2",
            "'inverse-gaussian', mean = 3, shape = 18",
        ]),
        members(&[
            "'negative-binomial', size = 2, mean = 3",
            "'negative-binomial', size = 4, mean = 6",
        ]),
        members(&["'weibull', shape = 1.5, scale = 2"; 3]),
        members(&[&claims(2), &claims(5)]),
        members(&[
            "'uniform', min = 0, max = 9",
            "'lognormal', meanlog = 0, sdlog = 1",
            "'pareto', shape = 4, scale = 3",
        ]),
    ]
}

/// A Gaussian copula of three that no one factor gives.
pub(crate) fn tangled() -> Copula {
    Copula::gaussian(&dmatrix![1.0, 0.5, -0.2; 0.5, 1.0, 0.3; -0.2, 0.3, 1.0]).unwrap()
}

/// Holds a figure to a value that is known otherwise, within its stated error and some rounding.
#[track_caller]
pub(crate) fn assert_within(figure: riskshare::Figure, expected: f64, rounding: f64) {
    let allowed = figure.error_estimate.unwrap_or(0.0)
        + 4.5 * figure.standard_error.unwrap_or(0.0)
        + rounding;
    assert!((figure.value - expected).abs() <= allowed, "{figure:?} is not {expected}");
}

/// The scheme of a pool file.
pub(crate) fn scheme(text: &str) -> riskshare::Scheme {
    let file = read_pool(Input::bytes("pool.toml", text), &Options::default()).unwrap();
    file.scheme(&file.model).unwrap()
}

//! Compound members' own laws, far into their tails and by the hundred.

use riskshare::{Distribution, Model, Probability};

use crate::support::{assert_close, assert_within, from_toml, members, rule, shares, simpson};

/// Poisson claims that are exponential up to a `limit`, which is in means.
fn claims(rate: f64, mean: f64, limit: f64) -> String {
    format!(
        "'compound', frequency = {{ law = 'poisson', mean = {rate} }}, severity = {{ law = 'exponential', mean = {mean}, limit = {} }}",
        limit * mean
    )
}

/// Its limit is too high to matter, but leaves the member no formula.
fn alone(rate: f64) -> Model {
    members(&[&claims(rate, 1.0, 1000.0)])
}

/// Its P(X > x): the claims outnumber the arrivals of a Poisson process by the time x.
fn survival(rate: f64, x: f64) -> f64 {
    let (mut count, mut arrivals, mut fewer, mut sum) = ((-rate).exp(), (-x).exp(), 0.0, 0.0);
    for n in (1..120).map(f64::from) {
        (count, fewer) = (count * rate / n, fewer + arrivals);
        (arrivals, sum) = (arrivals * x / n, sum + count * fewer);
    }
    sum
}

#[test]
fn a_rare_member_states_what_its_rough_grades_both_leave_out() {
    for rate in [0.003, 0.005, 0.4] {
        let rule = rule(&alone(rate), "euler:wang");
        for level in [0.999, 0.9999, 0.99999] {
            let shift = Probability::new(level).probit();
            let wang = |x: f64| {
                Probability::from_probit(Probability::new(survival(rate, x)).probit() + shift)
            };
            let expected = simpson(|x| wang(x).value(), 0.0, 130.0);
            let found = rule.allocate(level).unwrap();
            let error = found.error_estimate().unwrap();
            assert!(error < 1e-6 * expected, "{rate} {level}: {error}");
            assert!((found.total() - expected).abs() <= error, "{rate} {level}: {expected}");
        }
    }
}

#[test]
fn an_own_tail_mean_is_the_integral_of_the_survival_function() {
    for (rate, x) in [(0.01, 3.0), (0.01, 17.0), (3.0, 0.5), (3.0, 38.0)] {
        let level = 1.0 - survival(rate, x);
        let expected = x + simpson(|x| survival(rate, x), x, x + 70.0) / (1.0 - level);
        let found = Distribution::of_total(&alone(rate)).unwrap().tvar(level).unwrap();
        assert!(found.error_estimate.unwrap() < 1e-6 * expected, "{found:?}");
        assert_within(found, expected, 1e-12 * expected);
    }
}

#[test]
fn a_survey_of_rough_own_laws_finds_the_quotas_of_members_that_differ_only_in_scale() {
    let scales: Vec<f64> = (0..210).map(|k| 1.0 + 0.01 * f64::from(k)).collect();
    let laws: Vec<String> = scales.iter().map(|&scale| claims(0.2, scale, 4.0)).collect();
    let model = members(&laws.iter().map(String::as_str).collect::<Vec<_>>());
    // The second moment of a claim is 2 (1 − 5 e⁻⁴) in squared means.
    let squares: f64 = scales.iter().map(|scale| scale * scale).sum();
    let sd = (0.2 * 2.0 * (1.0 - 5.0 * (-4f64).exp()) * squares).sqrt();
    for name in ["absolute", "haircut:wang"] {
        let rule = rule(&model, name);
        let effects = rule.check().unwrap().effects;
        for (effect, scale) in effects.iter().zip(&scales) {
            let (found, expected) =
                (effect.figures[3].unwrap(), sd * scale / scales.iter().sum::<f64>());
            assert!(found.error_estimate.unwrap() < 1e-2 * expected, "{name}: {found:?}");
            assert_within(found, expected, 0.0);
        }
    }
}

#[test]
fn size_biased_weights_end_at_the_same_pole_under_a_copula() {
    let laws = [claims(9.0, 1.0, 3.0), claims(7.0, 2.0, 5.0), claims(8.0, 4.0, 2.0)];
    let named = laws.iter().enumerate().map(|(i, law)| format!("{{ name = 'm{i}', law = {law} }}"));
    let named = named.collect::<Vec<_>>().join(", ");
    let copula = "copula = { family = 'gaussian', loadings = 1e-4 }";
    let coupled = from_toml(&format!("[model]\ntype = 'copula'\n{copula}\nmembers = [{named}]"));
    let [coupled, apart] = [coupled, members(&laws.each_ref().map(String::as_str))]
        .map(|model| rule(&model, "weighted:size-biased"));
    // One small claim alone has a density, so E[S^θ] is infinite from θ = −1 down, however rare that is.
    assert!(coupled.allocate(-1.2).is_err());
    assert_close(&shares(&coupled, 30.0), &shares(&apart, 30.0), 1e-6);
}

//! Bad years in common, and sectors.

use riskshare::laws::{Discrete, Gamma, NegativeBinomial, Poisson};
use riskshare::{Distribution, Engine, Loss, Model, Notation, Pool};

use crate::support::{
    assert_close, assert_within, from_toml, independent, rule, shares, simulated,
};

fn compound(mean: f64, claim: impl Into<Loss>) -> Loss {
    Loss::compound(Poisson::new(mean).unwrap(), claim).unwrap()
}

#[test]
fn mixed_poisson_counts_add_up_to_a_negative_binomial() {
    let model = independent([2.0, 6.0].map(|mean| Poisson::new(mean).unwrap().into()))
        .with_contagion(0.25)
        .unwrap();
    let (total, law) =
        (Distribution::of_total(&model).unwrap(), NegativeBinomial::new(4.0, 8.0).unwrap());
    for amount in [0.0, 7.0, 30.0] {
        assert_within(
            total.cdf(amount).unwrap(),
            riskshare::laws::Law::cdf(&law, amount).value(),
            1e-12,
        );
    }
    // Given the total, the counts are binomial whatever the year was.
    assert_close(&shares(&rule(&model, "euler:var"), 12.0), &[3.0, 9.0], 1e-10);
}

#[test]
fn esschers_rule_is_closed_and_printed() {
    let members = [
        compound(2.0, Gamma::new(2.0, 1.0).unwrap()),
        compound(1.0, Gamma::new(1.0, 3.0).unwrap()),
    ];
    let esscher = rule(&independent(members).with_contagion(0.2).unwrap(), "weighted:esscher");
    // At a tilt t, each Kᵢ′ is divided by 1 − c Σ Kᵢ.
    let t = 0.1f64;
    let left = 1.0 - 0.2 * (2.0 * ((1.0 - t).powi(-2) - 1.0) + (1.0 / (1.0 - 3.0 * t) - 1.0));
    let expected = [4.0 * (1.0 - t).powi(-3) / left, 3.0 * (1.0 - 3.0 * t).powi(-2) / left];
    assert_close(&shares(&esscher, expected[0] + expected[1]), &expected, 1e-12);
    let formula = esscher.formula().unwrap();
    assert_close(&formula.evaluate_at(f64::NAN, t), &expected, 1e-12);
    assert!(esscher.engine() == Engine::ClosedForm && formula.print(Notation::Latex).is_ok());
}

#[test]
fn a_member_with_no_rate_is_refused_by_name() {
    let model = independent([
        compound(1.0, Discrete::fixed(2.0, 1.0).unwrap()),
        Gamma::new(1.0, 1.0).unwrap().into(),
    ]);
    assert!(model.with_contagion(0.1).unwrap_err().to_string().contains("`m2` has none"));
}

/// Members of Wisconsin's kind: negative binomial counts of heavy claims, each with its own limit.
fn governments(count: u32) -> Model {
    let member = |k: u32| {
        let (mean, limit) = (0.2 + f64::from(k % 7), 50.0 * f64::from(1 + k % 11));
        format!(
            "{{ name = 'm{k}', law = 'compound', frequency = {{ law = 'negative-binomial', size = 2, mean = {mean} }}, severity = {{ law = 'burr', shape1 = 0.8, shape2 = 1.2, scale = 1, limit = {limit} }} }}"
        )
    };
    from_toml(&format!(
        "[model]\ntype = 'independent'\ncontagion = 0.02\nmembers = [{}]",
        (0..count).map(member).collect::<Vec<_>>().join(",")
    ))
}

#[test]
fn a_large_pool_is_computed_and_agrees_with_its_simulation() {
    let model = governments(150);
    let pool = Pool::new(&model);
    let exact = rule(&pool, "weighted:cte").allocate(0.9).unwrap();
    assert!(exact.error_estimate().unwrap() < 1e-6 * exact.total());
    assert_eq!(
        exact.method(),
        pool.methods().iter().find(|method| method.reason.is_none()).map(|method| method.name)
    );
    let drawn = rule(simulated(&model, 8_000, 3), "weighted:cte").allocate(0.9).unwrap();
    drawn
        .figures()
        .zip(exact.shares())
        .take(20)
        .for_each(|(figure, &share)| assert_within(figure, share, 0.0));
    assert_close(rule(&pool, "euler:wang").allocate(0.5).unwrap().shares(), &model.means(), 1e-7);
}

#[test]
fn a_large_pool_shares_totals_far_out_on_both_sides() {
    let rule = rule(&governments(400), "euler:wang");
    for level in [1e-4, 1e-3, 0.999, 0.99999] {
        let capitals = rule.allocate(level).unwrap();
        let sharing = rule.share(capitals.total()).unwrap();
        assert_close(sharing.shares(), capitals.shares(), 1e-5);
    }
}

#[test]
fn sectors_are_the_copula_of_their_correlations() {
    let pool = |copula: &str| {
        let member =
            |name: &str| format!("{{ name = '{name}', law = 'gamma', shape = 2, scale = 3 }}");
        from_toml(&format!(
            "[model]\ntype = 'copula'\nmembers = [{}]\ncopula = {{ family = 'gaussian', {copula} }}",
            ["a", "b", "c"].map(member).join(",")
        ))
    };
    let sectors = pool("loadings = [[0.8, 0], [0.6, 0.5], [0, 0.7]]");
    let whole = pool("correlation = [[1, 0.48, 0], [0.48, 1, 0.35], [0, 0.35, 1]]");
    let [found, expected] = [sectors, whole]
        .map(|model| rule(simulated(&model, 40_000, 1), "weighted:cte").allocate(0.9).unwrap());
    for (found, expected) in found.figures().zip(expected.figures()) {
        assert_within(found, expected.value, 4.0 * expected.standard_error.unwrap());
    }
}

#[test]
fn a_members_own_count_has_the_generating_function_of_its_mixture() {
    for (size, mean) in [(0.8, 1.5), (400.0, 900.0)] {
        let counts =
            [NegativeBinomial::new(size, mean).unwrap().into(), Poisson::new(1.0).unwrap().into()];
        let model = independent(counts).with_contagion(0.02).unwrap();
        let own = &Distribution::of_members(&model).unwrap()[0];
        // E[z^N] = (1 − z) Σ z^n P(N ≤ n), and its logarithm is −ln(1 − c K)/c.
        let z = 1.0 - 1.0 / mean;
        let term = |n: i32| z.powi(n) * own.cdf(f64::from(n)).map_or(1.0, |below| below.value);
        let found = (1.0 - z) * (0..(30.0 * mean) as i32).map(term).sum::<f64>();
        let usual = -size * (mean / size * (1.0 - z)).ln_1p();
        assert_close(&[found], &[(1.0 - 0.02 * usual).powf(-50.0)], 1e-9);
    }
}

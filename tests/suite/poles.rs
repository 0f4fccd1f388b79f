//! Size-biased weights at negative levels, where years of one claim count however rare they are.

use riskshare::laws::Discrete;
use riskshare::{Copula, Loss, Model, Probability, Sharing};
use riskshare_numerics::special::{ln_binomial_mass, ln_gamma, ln_poisson_mass};

use crate::support::{assert_close, from_toml, independent, members, rule, simpson};

const AMOUNTS: [f64; 2] = [12_345.67, 9876.53];

#[track_caller]
fn assert_promised(found: &Sharing, expected: &[f64]) {
    let error = found.error_estimate().unwrap();
    assert!(error < 1e-6 * found.total(), "{error} of {}", found.total());
    for (share, expected) in found.shares().iter().zip(expected) {
        assert!((share - expected).abs() <= error, "{share} ± {error}, for {expected}");
    }
}

/// Lives of the two amounts in turn, `count` of each.
fn lives(count: u32, p: f64) -> impl Iterator<Item = Loss> {
    let amounts = AMOUNTS.into_iter().cycle().take(2 * count as usize);
    amounts.map(move |amount| Discrete::fixed(amount, p).unwrap().into())
}

/// E[X S⁻ᵏ] for a life of each amount and for an `other` loss beside them, and then E[S⁻ᵏ; S > 0].
fn moments(count: u32, [p, q]: [f64; 2], other: f64, power: i32) -> [f64; 4] {
    let n = f64::from(count);
    let mass = |k: u32| ln_binomial_mass(f64::from(k), n - f64::from(k), p, q).exp();
    let (masses, mut sums): (Vec<f64>, _) = ((0..=count.min(300)).map(mass).collect(), [0.0; 4]);
    for (j, first) in (0..).map(f64::from).zip(&masses) {
        for (k, second) in (0..).map(f64::from).zip(&masses) {
            let total = j * AMOUNTS[0] + k * AMOUNTS[1] + other;
            let weight = if total > 0.0 { first * second * total.powi(-power) } else { 0.0 };
            let losses = [j * AMOUNTS[0] / n, k * AMOUNTS[1] / n, other, 1.0];
            sums = [0, 1, 2, 3].map(|i| sums[i] + weight * losses[i]);
        }
    }
    sums
}

/// The members' capitals from the probabilities and the [`moments`] of some cases.
fn capitals(cases: impl Iterator<Item = (f64, [f64; 4])>) -> [f64; 3] {
    let add = |sums: [f64; 4], (mass, own): (f64, [f64; 4])| {
        [0, 1, 2, 3].map(|i| sums[i] + mass * own[i])
    };
    let sums = cases.fold([0.0; 4], add);
    [0, 1, 2].map(|i| sums[i] / sums[3])
}

#[test]
fn a_crowd_of_lives_may_stand_beside_another_member() {
    // A year with no loss has the probability e^−82.
    let values: Vec<f64> = (0..8).map(|k| 7001.3 * f64::from(k)).collect();
    let other = Discrete::new(&values, &[0.125; 8]).unwrap();
    let rule = rule(&independent(lives(1000, 0.04).chain([other.into()])), "weighted:size-biased");
    for power in [15, 17, 24] {
        let cases = values.iter().map(|&own| (0.125, moments(1000, [0.04, 0.96], own, power)));
        let ([first, second, other], found) = (capitals(cases), rule.allocate(-f64::from(power)));
        let expected = [[first, second].repeat(1000), vec![other]].concat();
        assert_promised(&found.unwrap(), &expected);
    }
}

#[test]
fn obligors_agree_with_the_sum_over_franks_frailty() {
    // The frailty v is logarithmic, and given v an obligor survives with the probability rᵛ.
    let theta = 0.5_f64;
    // The mean loss of the second pool is far below any one default.
    for (count, p) in [(300, 0.08_f64), (20, 1e-5)] {
        let ratio = (-theta * (1.0 - p)).exp_m1() / (-theta).exp_m1();
        let model =
            Model::copula(Copula::frank(theta).unwrap(), lives(count, p).collect()).unwrap();
        let rule = rule(&model, "weighted:size-biased");
        for power in [1, 9, 14] {
            let given = |v: i32| {
                let mass = (-(-theta).exp_m1()).powi(v) / f64::from(v);
                (mass, moments(count, [1.0 - ratio.powi(v), ratio.powi(v)], 0.0, power))
            };
            let expected = capitals((1..40).map(given));
            assert_promised(&rule.allocate(-f64::from(power)).unwrap(), &expected[..2]);
        }
    }
}

#[test]
fn a_level_beyond_the_transform_leaves_all_to_the_least_amounts() {
    let model = Model::copula(Copula::frank(0.5).unwrap(), lives(20, 0.01).collect()).unwrap();
    for level in [-500.0, -1e40] {
        let found = rule(&model, "weighted:size-biased").allocate(level).unwrap();
        assert_promised(&found, &[0.0, AMOUNTS[1] / 20.0]);
    }
}

#[test]
fn a_hedge_between_members_moves_its_mean_even_in_a_year_of_one_claim() {
    let claims = |mean: u32, shape: u32| {
        format!(
            "{{ law = 'compound', frequency = {{ law = 'poisson', mean = {mean} }}, \
             severity = {{ law = 'gamma', shape = {shape}, scale = 1, limit = 1000 }} }}"
        )
    };
    let factors = [claims(9, 12), claims(9, 12), claims(1, 2)].join(", ");
    let text = format!(
        "[model]\ntype = 'factors'\nfactors = [{factors}]\nloadings = [[1, 0, 1], [0, 1, -1]]"
    );
    let found = rule(&from_toml(&text), "weighted:size-biased").share(10.0).unwrap();
    assert_promised(&found, &[7.0, 3.0]);
}

#[test]
fn a_limit_on_the_year_keeps_the_lowest_level_of_its_claims() {
    let member = |k: u32| {
        format!(
            "'compound', frequency = {{ law = 'poisson', mean = {} }}, \
             severity = {{ law = 'gamma', shape = {k}, scale = {} }}, limit = 60",
            k + 2,
            f64::from(k) / 3.0
        )
    };
    let laws: Vec<String> = (3..8).map(member).collect();
    let rule = rule(
        &members(&laws.iter().map(String::as_str).collect::<Vec<_>>()),
        "weighted:size-biased",
    );
    assert!(rule.allocate(-3.5).unwrap_err().to_string().contains("between -3 and"));
    // From the members' Laplace transforms, as Poisson mixtures of incomplete gamma functions.
    let found = rule.share(200.0).unwrap();
    let error = found.error_estimate().unwrap();
    assert!((found.shares()[0] - 13.785_417_716).abs() <= error && error < 1e-4, "{found:?}");
}

const INDEPENDENT: &str = "type = 'independent'";
/// So slight a loading moves nothing.
const JOINED: &str = "type = 'copula'\ncopula = { family = 'gaussian', loadings = 1e-7 }";

/// Gamma claims. The limit is too high to matter, but leaves them no formula.
fn claims(rate: f64, shape: f64, scale: f64) -> String {
    format!(
        "law = 'compound', frequency = {{ law = 'poisson', mean = {rate} }}, \
         severity = {{ law = 'gamma', shape = {shape}, scale = {scale}, limit = {} }}",
        1000.0 * scale
    )
}

fn pool(joined: &str, laws: [String; 2]) -> Model {
    let [a, b] = laws;
    from_toml(&format!(
        "[model]\n{joined}\nmembers = [{{ name = 'a', {a} }}, {{ name = 'b', {b} }}]"
    ))
}

/// Members with a quarter and three quarters of the claims, and with `terms` on the year.
fn compounds(rate: f64, shape: f64, joined: &str, terms: &str) -> Model {
    pool(joined, [0.25, 0.75].map(|part| claims(part * rate, shape, 1.0) + terms))
}

/// E[S⁻ᵏ; S > 0] for such claims, and `more` that are certain. A sum of n has Γ(an − k) / Γ(an).
fn moment(rate: f64, shape: f64, more: f64, power: f64) -> f64 {
    let term = |n: f64| {
        let shape = shape * (n + more);
        ln_poisson_mass(n, rate) + ln_gamma(shape - power) - ln_gamma(shape)
    };
    (u32::from(more == 0.0)..500).map(|n| term(f64::from(n)).exp()).sum()
}

fn of_gammas(rate: f64, shape: f64, power: f64) -> [f64; 2] {
    let mean = moment(rate, shape, 0.0, power - 1.0) / moment(rate, shape, 0.0, power);
    [0.25 * mean, 0.75 * mean]
}

#[test]
fn the_last_levels_rest_on_the_smallest_claims() {
    let rule = rule(&compounds(20.0, 2.5, INDEPENDENT, ""), "weighted:size-biased");
    for power in [2.0, 2.49, 2.49999] {
        assert_promised(&rule.allocate(-power).unwrap(), &of_gammas(20.0, 2.5, power));
    }
}

#[test]
fn years_of_one_claim_count_under_a_copula_and_under_cover() {
    let retained = compounds(160.0, 40.0, INDEPENDENT, "").with_retention(40_000.0).unwrap();
    let limited = compounds(160.0, 40.0, INDEPENDENT, ", limit = 30000");
    for model in [compounds(160.0, 40.0, JOINED, ""), limited, retained] {
        let rule = rule(&model, "weighted:size-biased");
        // At the second power those years have nearly all the weight.
        for power in [10.0, 32.0] {
            assert_promised(&rule.allocate(-power).unwrap(), &of_gammas(160.0, 40.0, power));
        }
    }
}

#[test]
fn a_retention_in_the_body_leaves_the_quiet_years_their_weight() {
    // Amounts of 1 and 2 at 60 a year each, with the probabilities of Panjer's recursion.
    let events = |amount: u32| {
        format!(
            "law = 'compound', frequency = {{ law = 'poisson', mean = 60 }}, \
             severity = {{ law = 'fixed', amount = {amount}, probability = 1 }}"
        )
    };
    let mut masses = vec![0.0, 1.0];
    for total in 1..600 {
        masses.push((60.0 * masses[total] + 120.0 * masses[total - 1]) / total as f64);
    }
    let gross = pool(INDEPENDENT, [1, 2].map(events));
    for (retention, power) in [(1e4, 22), (170.0, 22), (170.0, 23), (120.0, 24)] {
        let term = |power: i32, (total, mass): (u32, &f64)| {
            mass * f64::from(total).min(retention).powi(-power)
        };
        let moment = |power| (1..).zip(&masses[2..]).map(|own| term(power, own)).sum::<f64>();
        let model = gross.clone().with_retention(retention).unwrap();
        let found = rule(&model, "weighted:size-biased").allocate(-f64::from(power)).unwrap();
        let (expected, error) =
            (moment(power - 1) / moment(power), found.error_estimate().unwrap());
        assert!(
            (found.total() - expected).abs() <= 2.0 * error,
            "{found:?} ± {error}, for {expected}"
        );
        assert!(error < 1e-6 * expected, "{error}");
    }
}

#[test]
fn a_year_with_no_claim_counts_beside_a_member_that_always_has_a_loss() {
    for joined in [INDEPENDENT, JOINED] {
        let certain = "law = 'gamma', shape = 40, scale = 1, limit = 1000".into();
        let rule = rule(&pool(joined, [certain, claims(200.0, 40.0, 1.0)]), "weighted:size-biased");
        let found = rule.allocate(-36.0).unwrap();
        let expected = moment(200.0, 40.0, 1.0, 35.0) / moment(200.0, 40.0, 1.0, 36.0);
        let error = found.error_estimate().unwrap();
        assert!(expected < 5.0 && error < 1e-6, "{expected}, {error}");
        assert!((found.total() - expected).abs() <= 2.0 * error, "{found:?}, for {expected}");
    }
}

#[test]
fn a_year_with_no_large_claim_counts_beside_many_small_ones() {
    // It has the probability e^−60, and a total of a ten-millionth of the usual. One with a large claim
    // has no weight beside it.
    let laws = [claims(400.0, 40.0, 1.0), claims(60.0, 40.0, 1e8)];
    let found = rule(&pool(INDEPENDENT, laws), "weighted:size-biased").allocate(-7.0).unwrap();
    let moment = |power: f64| {
        let term =
            |n: f64| ln_poisson_mass(n, 400.0) + ln_gamma(40.0 * n - power) - ln_gamma(40.0 * n);
        (1..900).map(|n| term(f64::from(n)).exp()).sum::<f64>()
    };
    assert_promised(&found, &[moment(6.0) / moment(7.0), 0.0]);
}

#[test]
fn a_high_power_finds_where_the_least_claims_start() {
    let shifted = |rate: u32, severity: &str| {
        format!(
            "law = 'compound', frequency = {{ law = 'poisson', mean = {rate} }}, \
             severity = {{ {severity}, shift = 1 }}"
        )
    };
    let [gammas, lognormals] =
        ["law = 'gamma', shape = 4, scale = 1", "law = 'lognormal', meanlog = 1, sdlog = 1"];
    // Only single claims count. These are ratios of their integrals, by mpmath to 25 digits.
    let model = pool(INDEPENDENT, [shifted(2000, gammas), shifted(100, lognormals)]);
    let found = rule(&model, "weighted:size-biased").allocate(-300.0).unwrap();
    assert_promised(&found, &[0.276_654_090_752_481_5, 0.739_723_595_710_996_6]);
    // With a limit on the year the law is a table. A single claim is 1 + Y, and E[(1 + Y)⁻ᵏ] is an integral.
    let limited = shifted(40, gammas) + ", limit = 10000";
    let model =
        pool(INDEPENDENT, [limited, "law = 'fixed', amount = 50, probability = 0.1".into()]);
    let moment =
        |power: i32| simpson(|y| y.powi(3) * (-y).exp() * (1.0 + y).powi(-power), 0.0, 1.0);
    let found = rule(&model, "weighted:size-biased").allocate(-60.0).unwrap();
    assert_promised(&found, &[moment(59) / moment(60), 0.0]);
}

#[test]
fn counts_keep_their_quiet_years_under_terms_and_under_a_strong_copula() {
    let counts =
        ["law = 'poisson', mean = 160, limit = 2000", "law = 'poisson', mean = 50, limit = 30"];
    for joined in [INDEPENDENT, JOINED] {
        let found =
            rule(&pool(joined, counts.map(String::from)), "weighted:size-biased").allocate(-70.0);
        // A year of one claim has all the weight, and is each member's as its mean is.
        assert_promised(&found.unwrap(), &[16.0 / 21.0, 5.0 / 21.0]);
    }
    let (means, loading) = ([30.0, 50.0], 0.9_f64);
    let given = |mean: f64, factor: f64| {
        let cdfs = (0..100).scan(0.0, |cdf: &mut f64, k| {
            *cdf = (*cdf + ln_poisson_mass(f64::from(k), mean).exp()).min(1.0);
            let score = Probability::new(*cdf).probit() - loading * factor;
            Some(Probability::from_probit(score / (1.0 - loading * loading).sqrt()).value())
        });
        let cdfs: Vec<f64> = [0.0].into_iter().chain(cdfs).collect();
        cdfs.windows(2).map(|pair| pair[1] - pair[0]).collect::<Vec<_>>()
    };
    let mut sums = [0.0; 3];
    for factor in (-300..120).map(|k| 0.05 * f64::from(k)) {
        let [first, second] = means.map(|mean| given(mean, factor));
        for (j, k) in (0..100).flat_map(|j| (0..100).map(move |k| (j, k))).skip(1) {
            let weight =
                first[j] * second[k] * ((j + k) as f64).powi(-8) * (-0.5 * factor * factor).exp();
            sums = [sums[0] + weight * j as f64, sums[1] + weight * k as f64, sums[2] + weight];
        }
    }
    let joined =
        format!("type = 'copula'\ncopula = {{ family = 'gaussian', loadings = {loading} }}");
    let model = pool(&joined, means.map(|mean| format!("law = 'poisson', mean = {mean}")));
    let found = rule(&model, "weighted:size-biased").allocate(-8.0).unwrap();
    assert_promised(&found, &[sums[0] / sums[2], sums[1] / sums[2]]);
}

#[test]
fn a_mixture_has_quiet_years_in_its_light_component() {
    let gamma = |scale: f64| crate::support::gamma(20.0, scale);
    let mixture = || Loss::mixture(&[0.999, 0.001], [gamma(5.0), gamma(0.005)]).unwrap();
    let found =
        rule(&independent((0..12).map(|_| mixture())), "weighted:size-biased").allocate(-16.0);
    // Only the year in which all are light counts, and its total is gamma with the shape 240.
    assert_close(found.unwrap().shares(), &[0.005 * (240.0 - 16.0) / 12.0; 12], 1e-8);
}

#[test]
fn the_transform_answers_where_a_copulas_cells_differ() {
    let lognormal = "law = 'compound', frequency = { law = 'poisson', mean = 24 }, \
                     severity = { law = 'lognormal', meanlog = 6.5, sdlog = 0.95, limit = 2200 }";
    let [apart, joined] = [INDEPENDENT, JOINED].map(|joined| {
        let model = pool(joined, [claims(12.0, 40.0, 50.0), lognormal.into()]);
        rule(&model, "weighted:size-biased").allocate(-7.0).unwrap()
    });
    // The one compounds a claim's transform, and the other lists each member's convolved law.
    assert_promised(&joined, apart.shares());
}

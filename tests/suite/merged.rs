//! Merged claims, far into both tails of their total.

use riskshare::{Engine, Model, Pool, Probability, Sharing};

use crate::support::{assert_close, from_toml, rule, simpson};

const CONTAGION: f64 = 0.02;

/// Contagious Poisson members with these rates and sizes of claims.
fn pool(members: impl Iterator<Item = (f64, String)>) -> Model {
    let member = |(k, (rate, severity)): (usize, (f64, String))| {
        format!(
            "{{ name = 'm{k}', law = 'compound', frequency = {{ law = 'poisson', mean = {rate} }}, severity = {{ {severity} }} }}"
        )
    };
    let members: Vec<String> = members.enumerate().map(member).collect();
    from_toml(&format!(
        "[model]\ntype = 'independent'\ncontagion = {CONTAGION}\nmembers = [{}]",
        members.join(",")
    ))
}

/// Two members with a quarter and three quarters of the claims. The limit is too high to matter, but
/// leaves them no formula.
pub(crate) fn exponentials(rate: f64) -> Model {
    let severity = "law = 'exponential', mean = 1, limit = 1000";
    pool([0.25, 0.75].into_iter().map(|part| (part * rate, severity.into())))
}

/// P(S ≤ x) and P(S > x) for those. The total is over x if its negative binomial count is over the
/// arrivals of a Poisson process by the time x. Every term is positive, so both tails keep their digits.
fn tails(rate: f64) -> impl Fn(f64) -> [f64; 2] {
    let (size, odds) = (CONTAGION.recip(), CONTAGION * rate);
    let mut counts = vec![(1.0 + odds).powf(-size)];
    for n in 1..6000 {
        let next = (size + f64::from(n - 1)) / f64::from(n) * odds / (1.0 + odds);
        counts.push(counts[counts.len() - 1] * next);
    }
    let up_to = |n: usize| counts[..=n].iter().sum();
    let sums: Vec<[f64; 2]> =
        (0..counts.len()).map(|n| [up_to(n), counts[n + 1..].iter().sum()]).collect();
    move |x| {
        let (mut ln_arrivals, mut tails) = (-x, [0.0; 2]);
        for (n, sums) in (1..).map(f64::from).zip(&sums) {
            if ln_arrivals > -700.0 {
                tails = [0, 1].map(|side| tails[side] + ln_arrivals.exp() * sums[side]);
            } else if n > x {
                break;
            }
            ln_arrivals += (x / n).ln();
        }
        tails
    }
}

/// The integral from 0 to an `end`. This rule is exact for a smooth function that is flat at both.
fn midpoints(f: impl Fn(f64) -> f64, end: u32) -> f64 {
    (0..2 * end).map(|k| 0.5 * f(0.5 * f64::from(k) + 0.25)).sum()
}

fn assert_promised(found: &Sharing, expected: f64, most: f64) {
    let error = found.error_estimate().unwrap();
    assert_eq!(found.engine(), Engine::Lattice);
    assert!(error < most * expected, "{expected}: {error}");
    for (share, part) in found.shares().iter().zip([0.25, 0.75]) {
        assert!((share - part * expected).abs() <= error, "{share} ± {error}, of {expected}");
    }
}

#[test]
fn a_power_weighs_tails_that_one_transform_would_lose() {
    let (model, tails) = (exponentials(300.0), tails(300.0));
    // The exponent is 1/19, so a tail of 1e-22 still has 7% of the weight.
    let expected = midpoints(|x| tails(x)[1].powf(0.05 / 0.95), 4500);
    assert_promised(&rule(&model, "euler:power").allocate(0.95).unwrap(), expected, 1e-6);
    let upper = |x: f64| 1.0 - tails(x)[0].powf(0.15 / 0.85);
    let dual = rule(&model, "euler:dual-power");
    let found = dual.share(midpoints(upper, 1000)).unwrap();
    assert_close(&[found.level().unwrap().unwrap()], &[0.15], 1e-6);
}

/// The total whose lower tail is `level`.
fn quantile(tails: impl Fn(f64) -> [f64; 2], level: f64) -> f64 {
    let halve = |[low, high]: [f64; 2], _| {
        let middle = low.midpoint(high);
        if tails(middle)[0] < level { [middle, high] } else { [low, middle] }
    };
    (0..60).fold([0.0, 1000.0], halve)[1]
}

#[test]
fn a_low_quantile_is_found_by_the_method_that_reaches_it() {
    // With 45 claims a year there is none once in 1e14 years, and single ones show before that.
    for (rate, level, method) in [
        (300.0, 0.5, "merged-claims"),
        (300.0, 1e-14, "tail-windows"),
        (300.0, 1e-22, "tail-windows"),
        (45.0, 1e-13, "graded-cells"),
    ] {
        let found = rule(&exponentials(rate), "euler:var").allocate(level).unwrap();
        // So far out, the engine aims at four digits of a quantile.
        assert_promised(&found, quantile(tails(rate), level), 1e-4);
        assert_eq!(found.method(), Some(method));
    }
}

#[test]
fn a_year_with_no_loss_is_part_of_a_low_weights_error() {
    let (model, tails) = (exponentials(32.0), tails(32.0));
    for level in [1e-3, 1e-5] {
        let shift = Probability::new(level).probit();
        let wang = |x: f64| {
            Probability::from_probit(shift - Probability::new(tails(x)[0].min(1.0)).probit())
        };
        let expected = simpson(|x| wang(x).value(), 0.0, 100.0);
        assert_promised(&rule(&model, "euler:wang").allocate(level).unwrap(), expected, 1e-2);
    }
}

#[test]
fn a_quiet_year_is_shared_by_a_rule_that_weighs_single_claims() {
    let (model, tails) = (exponentials(45.0), tails(45.0));
    // A year with no loss has 3% of the weight. Near it the integrand is steep, but smooth in √x.
    let upper = |root: f64| 2.0 * root * (1.0 - tails(root * root)[0].min(1.0).powf(0.1 / 0.9));
    let expected = simpson(upper, 0.0, 13.0);
    assert_promised(&rule(&model, "euler:dual-power").allocate(0.1).unwrap(), expected, 1e-6);
}

#[test]
fn a_rare_quiet_year_is_shared_beyond_the_last_window() {
    let (model, tails) = (exponentials(45.0), tails(45.0));
    // The total is one of a year in some millions.
    let upper = |root: f64| 2.0 * root * (1.0 - tails(root * root)[0].min(1.0).powf(0.02 / 0.98));
    let expected = simpson(upper, 0.0, 13.0);
    assert!(tails(expected)[0] < 1e-5);
    assert_promised(&rule(&model, "euler:dual-power").allocate(0.02).unwrap(), expected, 1e-5);
}

#[test]
fn a_single_total_of_one_or_two_claims_is_shared() {
    // Members whose claims are alike have their parts of the rate at any total, so these differ.
    let claims =
        [1.0, 2.0].map(|mean| (22.5, format!("law = 'exponential', mean = {mean}, limit = 1000")));
    let found = rule(&pool(claims.into_iter()), "euler:var").share(1e-4).unwrap();
    // So near 0 there is one claim, and it is each member's as its density is.
    assert_close(found.shares(), &[2e-4 / 3.0, 1e-4 / 3.0], 1e-3);
    assert!(found.error_estimate().unwrap() < 1e-9);
}

#[test]
fn a_total_beyond_every_window_is_not_called_out_of_the_rules_reach() {
    let refusal = rule(&exponentials(300.0), "euler:wang").share(1e5).unwrap_err();
    assert!(refusal.to_string().contains("too far out in the upper tail"), "{refusal}");
}

#[test]
fn each_member_has_esschers_closed_share_in_both_tails() {
    let member = |k: u32| {
        let limit = 50 * (1 + k % 11);
        let severity =
            format!("law = 'burr', shape1 = 0.8, shape2 = 1.2, scale = 1, limit = {limit}");
        (f64::from(5 + 4 * (k % 7)), severity)
    };
    let model = pool((0..40).map(member));
    let mean: f64 = model.means().iter().sum();
    let computed = rule(Pool::new(&model).with_engine(Engine::Lattice), "weighted:esscher");
    for part in [0.02, 0.2, 4.0, 7.0] {
        let closed = rule(&model, "weighted:esscher").share(part * mean).unwrap();
        assert_ne!(closed.engine(), Engine::Lattice);
        let found = computed.allocate(closed.level().unwrap().unwrap()).unwrap();
        assert!(matches!(found.method(), Some("merged-claims" | "tail-windows")));
        assert_close(found.shares(), closed.shares(), 1e-7);
    }
}

#[test]
fn a_weight_with_a_pole_finds_the_years_of_one_claim() {
    // A sum of n gamma claims has E[S⁻ᵏ] = Γ(an − k) / Γ(an).
    // Single claims hardly count at a power of 10, and are nearly all at 17.
    let (rate, shape) = (70.0_f64, 40);
    let member = |part: f64| {
        format!(
            "{{ name = 'm{part}', law = 'compound', frequency = {{ law = 'poisson', mean = {} }}, severity = {{ law = 'gamma', shape = {shape}, scale = 1, limit = 1000 }} }}",
            part * rate
        )
    };
    let members = [0.25, 0.75].map(member).join(",");
    let model = from_toml(&format!("[model]\ntype = 'independent'\nmembers = [{members}]"));
    let moment = |power: u32| {
        let counts = (1..400).scan(1.0, |mass, n: u32| {
            *mass *= rate / f64::from(n);
            Some((1..=power).fold(*mass, |own, j| own / f64::from(shape * n - j)))
        });
        counts.sum::<f64>()
    };
    assert!(moment(16) / moment(17) < 0.5 * moment(9) / moment(10));
    for power in [10, 17] {
        let found = rule(&model, "weighted:size-biased").allocate(-f64::from(power)).unwrap();
        let expected = moment(power - 1) / moment(power);
        assert_close(found.shares(), &[0.25 * expected, 0.75 * expected], 1e-6);
    }
}

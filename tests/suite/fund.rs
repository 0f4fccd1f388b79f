//! The fund, against a closed form, against every path of a small table, and against simulation.

use rayon::prelude::*;
use riskshare::{
    Fund, Generator, Known, Model, Outside, Projection, Rule, RuleSpec, Scenarios, induce,
};

use crate::support::{
    assert_close, assert_within, elliptical, gamma, independent, members, random_rows, rule,
    shares, simpson, simulated, table,
};

pub(crate) fn fund([opening, contribution, interest, ceiling]: [f64; 4]) -> Fund {
    let mut fund = Fund::new(contribution);
    (fund.opening, fund.interest, fund.ceiling) = (opening, interest, ceiling);
    fund
}

#[test]
fn exponential_totals_have_the_ruin_of_chan_and_zhang() {
    // Their Theorem 1, for the mean 1: ruin comes in year n with the chance below.
    let ruin = |u: f64, c: f64, years: i32| -> f64 {
        let factorial = |n: i32| (1..=n).map(f64::from).product::<f64>();
        let first = |n: i32| {
            (u + c) * (u + f64::from(n) * c).powi(n - 2) / factorial(n - 1)
                * (-u - f64::from(n) * c).exp()
        };
        (1..=years).map(first).sum()
    };
    let found = fund([2.0, 1.2, 0.0, f64::INFINITY])
        .project(
            &rule(&independent([gamma(0.3, 1.0), gamma(0.7, 1.0)]), "euler:var"),
            20,
            Some(0.99),
        )
        .unwrap();
    for year in 1..=20 {
        let figure = found.years.get(year - 1, "ruin").unwrap();
        assert_within(figure, ruin(2.0, 1.2, year as i32), 0.0);
        assert!(figure.error_estimate.unwrap() < 1e-6, "{figure:?}");
    }
    let least = found.least_opening.unwrap();
    let [below, above] =
        [-1.0, 1.0].map(|side| ruin(least.value + side * least.error_estimate.unwrap(), 1.2, 20));
    assert!(below >= 0.01 && above <= 0.01 && below - above < 1e-6, "{least:?}");
}

/// Follows every path by the definition. It returns the years' five figures, and each member's calls and dividends.
fn by_paths(
    totals: &[(f64, f64)],
    rule: &Rule,
    terms: Fund,
    years: usize,
) -> (Vec<[f64; 5]>, Vec<[f64; 2]>) {
    let (whole, growth) = (terms.contribution.unwrap(), 1.0 + terms.interest);
    let (parts, bills): (_, Vec<_>) =
        (shares(rule, whole), totals.iter().map(|own| shares(rule, own.0)).collect());
    let (mut figures, mut members) = (vec![[0.0; 5]; years], vec![[0.0; 2]; parts.len()]);
    for path in 0..totals.len().pow(years as u32) {
        let picks: Vec<usize> =
            (0..years).map(|t| path / totals.len().pow(t as u32) % totals.len()).collect();
        let (chance, mut is_ruined): (f64, _) =
            (picks.iter().map(|&k| totals[k].1).product(), false);
        let mut equities: Vec<f64> =
            parts.iter().map(|part| terms.opening * part / whole).collect();
        // Each member's payments less its shares and with its opening equity, all discounted.
        let mut balances = equities.clone();
        for (t, &k) in picks.iter().enumerate() {
            (0..parts.len())
                .for_each(|i| equities[i] = (equities[i] + parts[i]) * growth - bills[k][i]);
            let (before, discount) = (equities.iter().sum::<f64>(), growth.powi(-(t as i32) - 1));
            let side =
                [before < -1e-9, before > terms.ceiling + 1e-9].iter().position(|&is_past| is_past);
            let after = before.clamp(0.0, terms.ceiling);
            for i in 0..parts.len() {
                let call = side.map_or(0.0, |_| after * parts[i] / whole - equities[i]);
                side.into_iter().for_each(|side| members[i][side] += chance * [call, -call][side]);
                (equities[i], balances[i]) = (
                    equities[i] + call,
                    balances[i] + discount * (growth * parts[i] + call - bills[k][i]),
                );
                assert!((balances[i] - discount * equities[i]).abs() < 1e-9);
            }
            is_ruined |= side == Some(0);
            let own = [
                f64::from(is_ruined),
                f64::from(side == Some(0)),
                (after - before).max(0.0),
                (before - after).max(0.0),
                after,
            ];
            (0..5).for_each(|k| figures[t][k] += chance * own[k]);
        }
    }
    (figures, members)
}

const KEYS: [&str; 5] =
    ["ruin", "call_probability", "expected_call", "expected_dividend", "expected_fund"];
const MEMBER_KEYS: [&str; 2] = ["expected_calls", "expected_dividends"];

fn assert_follows_paths(rows: &[(f64, [f64; 3])], terms: Fund, years: usize) -> Projection {
    let rule = induce(
        &table(rows),
        &"euler:wang".parse::<RuleSpec>().unwrap().with_outside(Outside::Proportional),
    )
    .unwrap();
    let whole: f64 = rows.iter().map(|row| row.0).sum();
    let totals: Vec<(f64, f64)> =
        rows.iter().map(|row| (row.1.iter().sum(), row.0 / whole)).collect();
    let (found, (figures, members)) =
        (terms.project(&rule, years, None).unwrap(), by_paths(&totals, &rule, terms, years));
    for (t, year) in figures.iter().enumerate() {
        KEYS.iter().zip(year).for_each(|(key, &expected)| {
            assert_within(found.years.get(t, key).unwrap(), expected, 1e-10)
        });
    }
    for (i, own) in members.iter().enumerate() {
        MEMBER_KEYS.iter().zip(own).for_each(|(key, &expected)| {
            assert_within(found.members.get(i, key).unwrap(), expected, 1e-10)
        });
    }
    found
}

#[test]
fn a_small_table_is_exact_on_every_path() {
    // With whole amounts and no interest it is a lattice, where a fund often ends just on a bound.
    for (seed, terms) in [
        (2, [2.0, 6.0, 0.0, 7.0]),
        (3, [0.0, 5.0, 0.0, f64::INFINITY]),
        (2, [0.0, 6.0, 0.0, 0.0]),
        (2, [2.0, 6.0, 0.25, 6.0]),
        (1, [3.0, 9.5, 0.04, 8.0]),
        (4, [1.0, 6.0, -0.1, f64::INFINITY]),
    ] {
        assert_eq!(
            assert_follows_paths(&random_rows(seed, 7), fund(terms), 4).years.known(),
            Known::Exact
        );
    }
}

#[test]
fn a_larger_table_is_within_its_stated_error_of_every_path() {
    // Few years end in a call, so the fund has too many values to follow.
    let found = assert_follows_paths(&random_rows(0, 2_600), fund([12.0, 9.0, 0.03, 1_000.0]), 2);
    assert_eq!(found.years.known(), Known::Computed);
}

#[test]
fn the_least_opening_is_where_ruin_falls_to_the_confidence() {
    for (seed, interest) in [(2, 0.0), (1, 0.05)] {
        let rule = rule(&table(&random_rows(seed, 7)), "proportional");
        let project = |opening: f64, confidence| {
            fund([opening, 6.0, interest, 200.0]).project(&rule, 4, confidence).unwrap()
        };
        let least = project(0.0, Some(0.9)).least_opening.unwrap().value;
        let [short, enough] =
            [least - 1e-6, least].map(|opening| project(opening, None).years.values("ruin")[3]);
        assert!(short > 0.1 && enough <= 0.1, "{short} and {enough} around {least}");
    }
}

#[test]
fn every_kind_of_total_agrees_with_simulated_paths() {
    let claims = "'compound', frequency = { law = 'poisson', mean = 2 }, severity = { law = 'lognormal', meanlog = 1, sdlog = 1, limit = 12 }";
    let pools = [
        (elliptical(Generator::StudentT(4.0)), "absolute", [5.0, 36.0, 0.03, 20.0]),
        (
            independent([gamma(5.0, 1.0), gamma(0.3, 8.0)]),
            "euler:wang",
            [0.0, 8.0, 0.05, f64::INFINITY],
        ),
        (
            members(&[claims, "'fixed', amount = 5, probability = 0.3"])
                .with_retention(15.0)
                .unwrap(),
            "euler:wang",
            [5.0, 10.0, 0.0, 12.0],
        ),
    ];
    pools.par_iter().for_each(|(model, name, terms)| {
        let rule = rule(riskshare::Pool::new(model).with_draws(60_000), name);
        let [exact, drawn] =
            [fund(*terms).project(&rule, 6, None), fund(*terms).simulate(&rule, 6)]
                .map(Result::unwrap);
        let of_years = [0, 5]
            .into_iter()
            .flat_map(|t| KEYS.iter().chain(&["fund_50"]).map(move |key| (t, key)))
            .map(|(t, key)| [&exact, &drawn].map(|own| own.years.get(t, key)));
        let of_members =
            MEMBER_KEYS.iter().map(|key| [&exact, &drawn].map(|own| own.members.get(0, key)));
        for [exact, drawn] in of_years.chain(of_members).map(|both| both.map(Option::unwrap)) {
            assert_within(drawn, exact.value, exact.error_estimate.unwrap_or(0.0) + 1e-9);
        }
    });
}

#[test]
fn a_sampled_pool_has_standard_errors() {
    let (model, terms) =
        (independent([gamma(5.0, 1.0), gamma(2.0, 2.0)]), fund([2.0, 10.0, 0.02, 9.0]));
    let [exact, drawn] =
        [rule(&model, "covariance"), rule(simulated(&model, 3_000, 1), "covariance")]
            .map(|rule| terms.project(&rule, 3, None).unwrap());
    assert_eq!(drawn.years.known(), Known::Sampled);
    assert_within(drawn.years.get(2, "ruin").unwrap(), exact.years.values("ruin")[2], 0.0);
    assert_within(
        drawn.members.get(0, "expected_calls").unwrap(),
        exact.members.values("expected_calls")[0],
        0.0,
    );
}

#[test]
fn bad_terms_and_totals_out_of_reach_are_refused() {
    let model = elliptical(Generator::Normal);
    for (name, terms, years, words) in [
        ("weighted:cte", [0.0, 40.0, 0.0, 9.0], 5, "out of reach"),
        ("quota", [-1.0, 40.0, 0.0, 9.0], 5, "the opening fund"),
        ("quota", [10.0, 40.0, 0.0, 9.0], 5, "the ceiling"),
        ("quota", [0.0, 0.0, 0.0, 9.0], 5, "the contribution"),
        ("quota", [0.0, 40.0, 0.0, 9.0], 201, "too many years"),
        ("quota", [0.0, 30.0, 0.0, 9.0], 5, "rules out"),
    ] {
        let error = fund(terms).project(&rule(&model, name), years, Some(0.99)).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
    let small = rule(&table(&random_rows(1, 7)), "proportional");
    for (interest, years, confidence, words) in [
        (1.0, 5, 0.9, "the interest"),
        (0.0, 0, 0.9, "at least 1"),
        (0.0, 5, 0.0, "the confidence"),
        (0.0, 5, 1.0, "the confidence"),
        (0.0, 5, 0.99, "rules out"),
        (0.05, 5, 0.99, "rules out"),
    ] {
        let error = fund([0.0, 6.0, interest, 3.0]).project(&small, years, Some(confidence));
        assert!(error.unwrap_err().to_string().contains(words), "{words}");
    }
}

#[test]
fn totals_too_low_for_the_engine_to_share_do_not_stop_a_fund() {
    let member = |k: u32| {
        format!(
            "'compound', frequency = {{ law = 'negative-binomial', size = 9, mean = {} }}, \
             severity = {{ law = 'lognormal', meanlog = 0, sdlog = 1.5, limit = {} }}",
            40 + k,
            100 + 10 * k
        )
    };
    let laws: Vec<String> = (0..30).map(member).collect();
    let model = members(&laws.iter().map(String::as_str).collect::<Vec<_>>());
    let contribution = model.means().iter().sum::<f64>();
    let found = Fund::new(contribution).project(&rule(&model, "euler:wang"), 1, None).unwrap();
    // From an empty fund, the first year's calls are what the total exceeds the contribution.
    let law = riskshare::Distribution::of_total(&model).unwrap();
    let below = law.cdf(contribution).unwrap().value;
    let excess = (1.0 - below) * (law.tvar(below).unwrap().value - contribution);
    let calls: f64 = found.members.values("expected_calls").iter().sum();
    assert!((calls - excess).abs() < 1e-5 * excess, "{calls}, {excess}");
}

/// Two years of an exponential total of mean 1, of which a member pays `line[0]` + `line[1]` × s.
/// It gives the second year's five figures, and that member's calls and dividends in both.
fn two_exponential_years(terms: Fund, [start, slope]: [f64; 2]) -> [f64; 7] {
    let (whole, growth, ceiling) =
        (terms.contribution.unwrap(), 1.0 + terms.interest, terms.ceiling);
    let (part, above) = (start + slope * whole, |x: f64| [(-x).exp(), (1.0 + x) * (-x).exp()]);
    // From a fund and an equity: the chance of a call, and the five amounts.
    let year = |fund: f64, equity: f64| {
        let (grown, own) = ((fund + whole) * growth, (equity + part) * growth - start);
        let (high, low) = (above(grown), above((grown - ceiling).max(0.0)).map(|own| 1.0 - own));
        let (call, dividend) = (high[1] - grown * high[0], (grown - ceiling) * low[0] - low[1]);
        let paid_out = (own - ceiling * part / whole) * low[0] - slope * low[1];
        [
            high[0],
            call,
            dividend,
            grown - 1.0 + call - dividend,
            slope * high[1] - own * high[0],
            paid_out,
        ]
    };
    let equity = terms.opening * part / whole;
    let (first, grown) = (year(terms.opening, equity), (terms.opening + whole) * growth);
    let full = (grown - ceiling).max(0.0);
    let second = |k: usize| {
        let from =
            |s: f64| (-s).exp() * year(grown - s, (equity + part) * growth - start - slope * s)[k];
        first[0] * year(0.0, 0.0)[k]
            + (1.0 - above(full)[0]) * year(ceiling, ceiling * part / whole)[k]
            + simpson(from, full, grown)
    };
    let ruin = first[0] + second(0) - first[0] * year(0.0, 0.0)[0];
    [ruin, second(0), second(1), second(2), second(3), first[4] + second(4), first[5] + second(5)]
}

#[test]
fn a_fund_with_interest_and_a_ceiling_has_the_integrals_of_its_definition() {
    let model = independent([gamma(0.3, 1.0), gamma(0.7, 1.0)]);
    let spec = "squared".parse::<RuleSpec>().unwrap().with_exposures(vec![3.0, 1.0]);
    let rule = induce(&model, &spec).unwrap();
    for terms in [[1.0, 1.6, 0.1, 1.5], [0.2, 2.5, -0.05, 2.0]].map(fund) {
        let found = terms.project(&rule, 2, None).unwrap();
        let of_years = KEYS.map(|key| found.years.get(1, key));
        let figures = of_years.into_iter().chain(MEMBER_KEYS.map(|key| found.members.get(0, key)));
        for (figure, expected) in figures.flatten().zip(two_exponential_years(terms, [-0.45, 0.75]))
        {
            assert_within(figure, expected, 1e-9);
            assert!(figure.error_estimate.unwrap() < 2e-5, "{figure:?}");
        }
        let grown = (terms.opening + terms.contribution.unwrap()) * (1.0 + terms.interest);
        for (key, level) in [("fund_5", 0.05), ("fund_50", 0.5), ("fund_95", 0.95)] {
            let (point, expected) = (found.years.get(0, key).unwrap(), grown + f64::ln(level));
            assert_within(point, expected.clamp(0.0, terms.ceiling), 0.0);
            assert!(point.error_estimate.unwrap() < 1e-3, "{point:?}");
        }
    }
}

#[test]
fn the_least_opening_allows_for_interest_and_the_ceiling() {
    let rule = rule(&independent([gamma(1.0, 1.0)]), "proportional");
    let terms = |opening: f64| fund([opening, 1.6, 0.1, 1.8]);
    let least = terms(0.0).project(&rule, 2, Some(0.9)).unwrap().least_opening.unwrap();
    let ruin = |side: f64| {
        two_exponential_years(terms(least.value + side * least.error_estimate.unwrap()), [0.0, 1.0])
            [0]
    };
    assert!(ruin(-1.0) >= 0.1 && ruin(1.0) <= 0.1 && ruin(-1.0) - ruin(1.0) < 1e-5, "{least:?}");
    assert_eq!(terms(0.0).project(&rule, 2, Some(0.5)).unwrap().least_opening.unwrap().value, 0.0);
}

#[test]
fn simulated_paths_of_a_small_table_are_within_their_errors_of_the_exact_fund() {
    let pool = riskshare::Pool::new(&table(&random_rows(1, 7))).with_draws(48_000);
    let rule = induce(
        pool,
        &"euler:wang".parse::<RuleSpec>().unwrap().with_outside(Outside::Proportional),
    )
    .unwrap();
    let terms = fund([3.0, 9.5, 0.04, 5.0]);
    let [exact, drawn] =
        [terms.project(&rule, 3, None), terms.simulate(&rule, 3)].map(Result::unwrap);
    for (exact, drawn) in [(&exact.years, &drawn.years), (&exact.members, &drawn.members)] {
        for (row, key) in (0..3).flat_map(|row| exact.keys().map(move |key| (row, key))) {
            let (expected, found) = (exact.values(key)[row], drawn.get(row, key).unwrap());
            assert_within(found, expected, 1e-9);
            assert!(found.standard_error.unwrap() < 0.1, "{key}: {found:?}");
        }
    }
    assert!(
        exact.years.values("expected_dividend")[2] > 0.1
            && exact.years.values("expected_call")[2] > 0.1
    );
    // The chance of a call is a frequency among 16,000 paths.
    let chance = drawn.years.get(0, "call_probability").unwrap();
    let binomial = (chance.value * (1.0 - chance.value) / 16_000.0).sqrt();
    assert!((0.6..1.4).contains(&(chance.standard_error.unwrap() / binomial)), "{chance:?}");
    assert!(terms.simulate(&rule, 151).unwrap_err().to_string().contains("at least 48320"));
}

#[test]
fn a_long_fund_on_a_lattice_is_exact() {
    // The totals are 0, ½, …, 199½, too many to follow pair by pair for so many years.
    let totals = (0..400).map(|k| 0.5 * f64::from(k)).collect();
    let rule = rule(&Model::from(Scenarios::from_rows(1, totals).unwrap()), "proportional");
    let found = fund([30.0, 110.0, 0.0, 900.0]).project(&rule, 20, Some(0.75)).unwrap();
    // By halves, the chance of a call in the years left from each fund.
    let mut ruin = vec![0.0; 1801];
    for _ in 0..20 {
        let after = |fund: i32| usize::try_from(fund).map_or(1.0, |k| ruin[k.min(1800)]);
        let mut sum: f64 = (-179..=220).map(after).sum();
        let slide = |fund: i32| {
            let chance = sum / 400.0;
            sum += after(fund + 221) - after(fund - 179);
            chance
        };
        ruin = (0..=1800).map(slide).collect();
    }
    assert_eq!(found.years.known(), Known::Exact);
    assert_within(found.years.get(19, "ruin").unwrap(), ruin[60], 1e-11);
    let least = ruin.iter().position(|&chance| chance <= 0.25).unwrap();
    assert_within(found.least_opening.unwrap(), 0.5 * least as f64, 0.0);
    // The first year ends at 140 less a total, and each level is just the probability below a value.
    let points = ["fund_5", "fund_50", "fund_95"].map(|key| found.years.values(key)[0]);
    assert_eq!(points, [0.0, 40.0, 130.0]);
}

#[test]
fn the_points_of_a_small_fund_are_its_least_values_that_reach_their_levels() {
    let totals = (0..20).map(f64::from).collect();
    let rule = rule(&Model::from(Scenarios::from_rows(1, totals).unwrap()), "proportional");
    let found = fund([0.0, 16.0, 0.25, 18.0]).project(&rule, 1, None).unwrap();
    let keys = ["fund_5", "fund_50", "fund_95", "call_probability", "expected_dividend"];
    assert_close(&keys.map(|key| found.years.values(key)[0]), &[1.0, 10.0, 18.0, 0.0, 0.15], 1e-14);
}

#[test]
fn members_are_called_for_their_curved_shares_of_a_computed_total() {
    // Means 1 and 2. The density of the total, and that times the first member's conditional mean.
    let density = |s: f64| (-0.5 * s).exp() - (-s).exp();
    let first = |s: f64| 2.0 * (-0.5 * s).exp() - (s + 2.0) * (-s).exp();
    let pool = riskshare::Pool::new(&independent([gamma(1.0, 1.0), gamma(1.0, 2.0)]));
    let rule = rule(pool.with_engine(riskshare::Engine::Quadrature), "euler:var");
    let found = fund([0.0, 4.0, 0.0, 1.5]).project(&rule, 1, None).unwrap();
    let part = first(4.0) / density(4.0);
    let expected = [
        simpson(|s| first(s) - part * density(s), 4.0, 90.0),
        simpson(|s| part * (1.0 - 1.5 / 4.0) * density(s) - first(s), 0.0, 2.5),
    ];
    for (key, expected) in MEMBER_KEYS.into_iter().zip(expected) {
        let figure = found.members.get(0, key).unwrap();
        assert_within(figure, expected, 1e-12);
        assert!(figure.error_estimate.unwrap() < 1e-5, "{figure:?}");
    }
}

#[test]
fn a_fund_is_known_no_better_than_its_law_and_its_rule() {
    let terms = fund([1.0, 3.0, 0.0, 4.0]);
    let counts = members(&["'poisson', mean = 1", "'binomial', trials = 4, probability = 0.4"]);
    let known = |rule: &Rule| {
        let found = terms.project(rule, 2, Some(0.5)).unwrap();
        [found.years.known(), found.least_opening.unwrap().known, found.members.known()]
    };
    assert_eq!(known(&rule(&counts, "proportional")), [Known::Computed; 3]);
    assert_eq!(
        known(&rule(&table(&[(1.0, [1.0, 0.0, 0.0]), (1.0, [1.0, 2.0, 2.0])]), "proportional")),
        [Known::Exact; 3]
    );
}

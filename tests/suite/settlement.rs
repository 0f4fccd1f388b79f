//! Bills and books in exact decimals.

use rand::{RngExt, SeedableRng};
use riskshare::{Claim, Decimal, Model, Rule, Scenarios, Scheme, settle};

use crate::fund::fund;
use crate::support::*;

const CENT: Decimal = Decimal::from_parts(1, 0, 0, false, 2);

fn amounts<const N: usize>(texts: [&str; N]) -> [Decimal; N] {
    texts.map(|text| text.parse().unwrap())
}

fn in_proportion(parts: &[f64]) -> Rule {
    rule(&Model::from(Scenarios::from_rows(parts.len(), parts.into()).unwrap()), "proportional")
}

#[test]
fn settlements_balance_to_the_cent_up_to_a_trillion() {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(3);
    for _ in 0..2000 {
        let (members, most) = (rng.random_range(1..40), 10i64.pow(rng.random_range(0..=14)));
        let parts: Vec<i64> = (0..members)
            .map(|i| rng.random_range(if i == 0 { 5000 } else { -100 }..10_000))
            .collect();
        let losses: Vec<Decimal> = (0..members)
            .map(|_| Decimal::new(rng.random_range(-most / 10..=most) / members, 2))
            .collect();
        let bill = settle(
            &in_proportion(&parts.iter().map(|&part| part as f64).collect::<Vec<_>>()),
            &losses,
            CENT,
            None,
        )
        .unwrap();
        assert_eq!(
            bill.accounts.iter().map(|account| account.share).sum::<Decimal>(),
            losses.iter().sum()
        );
        assert!(bill.accounts.iter().map(|account| account.transfer).sum::<Decimal>().is_zero());
        for (account, &part) in bill.accounts.iter().zip(&parts) {
            let exact = bill.total * Decimal::from(part) / Decimal::from(parts.iter().sum::<i64>());
            assert!(
                (account.share % CENT).is_zero() && (account.share - exact).abs() < CENT,
                "{account:?} against {exact}"
            );
        }
    }
}

#[test]
fn the_largest_remainders_get_the_units_left_and_ties_go_to_the_first() {
    let shares = |parts: &[f64], total: &str, unit: &str| {
        let bill =
            settle(&in_proportion(parts), &amounts([total, "0", "0"]), unit.parse().unwrap(), None)
                .unwrap();
        bill.accounts.iter().map(|account| account.share.to_string()).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(shares(&[1.0, 1.0, 1.0], "0.05", "0.01"), "0.02 0.02 0.01");
    assert_eq!(shares(&[0.0, 24.0, 76.0], "10", "1"), "0 2 8");
    assert_eq!(shares(&[1.0, 1.0, 1.0], "-1", "0.05"), "-0.30 -0.35 -0.35");
}

#[test]
fn a_total_that_is_no_multiple_of_the_unit_is_refused() {
    let settled = |losses, unit: &str| {
        settle(&in_proportion(&[1.0, 2.0]), &amounts(losses), unit.parse().unwrap(), None)
    };
    assert!(
        settled(["1.005", "2"], "0.01")
            .unwrap_err()
            .to_string()
            .contains("3.005 is not a multiple")
    );
    assert_eq!(
        settled(["1.005", "1.995"], "0.01").unwrap().accounts[0].transfer.to_string(),
        "-0.005"
    );
    let huge = "70000000000000000000000000000";
    for (losses, unit) in [
        (["1", "2"], "0"),
        (["1", "2"], "-1"),
        ([huge, huge], "1"),
        ([huge, "0.5"], "0.5"),
        ([huge, "0"], "0.01"),
    ] {
        assert!(settled(losses, unit).is_err(), "{losses:?} in {unit}");
    }
}

#[test]
fn prepaid_members_are_called_for_the_rest() {
    // At level ½ Wang's capitals are the means.
    let rule = rule(&elliptical(riskshare::Generator::Normal), "euler:wang");
    let bill = settle(&rule, &amounts(["3", "20", "4"]), CENT, Some(0.5)).unwrap();
    assert_eq!(
        bill.accounts.iter().flat_map(|account| account.prepaid).collect::<Vec<_>>(),
        amounts(["10", "20", "5"])
    );
    assert_eq!(
        bill.accounts.iter().flat_map(|account| account.call).collect::<Vec<_>>(),
        amounts(["-1.5", "-4", "-2.5"])
    );
}

#[test]
fn the_books_balance_and_a_later_claim_changes_no_earlier_period() {
    let scheme = Scheme::new(
        &Model::from(Scenarios::from_rows(3, vec![1.0, 1.0, 1.0]).unwrap()),
        "proportional".parse().unwrap(),
    );
    let claim = |period: i64, cents: i64| {
        let mut claim = Claim::new(period as usize % 3, Decimal::new(cents, 2));
        claim.period = period;
        claim
    };
    let (claims, terms) =
        ([claim(1, 4_001), claim(3, 30_000), claim(4, 9_999)], fund([10.0, 100.0, 0.1, 150.0]));
    let books = |claims: &[Claim]| {
        scheme.books(claims, Decimal::new(1, 2), Some((&terms, "rest"))).unwrap()
    };
    let all = books(&claims);
    // 110 × 1.1 − 40.01; then 199.09, held to the ceiling; then 275 − 300; then 110 − 99.99.
    let closing = |period: &riskshare::Period| {
        [period.fund.unwrap(), period.equities.iter().map(|own| own.call).sum()]
            .map(|own| own.to_string())
    };
    assert_eq!(
        all.iter().map(closing).collect::<Vec<_>>(),
        [["80.99", "0.00"], ["150.00", "-49.09"], ["0.00", "25.00"], ["10.01", "0.00"]]
    );
    assert!(
        all.iter()
            .all(|period| period.fund == Some(period.equities.iter().map(|own| own.equity).sum()))
    );
    assert!(
        books(&claims[..2]).iter().zip(&all).all(|(short, long)| short.equities == long.equities)
    );
}

#[test]
fn equities_keep_their_differences_until_the_fund_passes_a_bound() {
    let rows = Scenarios::from_rows(2, vec![1.0, 3.0, 3.0, 3.0, 3.0, 5.0]).unwrap();
    let scheme = Scheme::new(&Model::from(rows), "euler:var".parse().unwrap());
    let equities = |terms: [f64; 4], totals: &[i64]| {
        let claim = |(period, &total): (i64, &i64)| {
            let mut claim = Claim::new(0, total.into());
            claim.period = period;
            claim
        };
        let claims: Vec<Claim> = (0..).zip(totals).map(claim).collect();
        let books = scheme.books(&claims, Decimal::ONE, Some((&fund(terms), "rest"))).unwrap();
        books.iter().flat_map(|own| &own.equities).map(|own| own.equity).collect::<Vec<_>>()
    };
    // The fund ends just on its ceiling, and then just on 0.
    assert_eq!(equities([0.0, 6.0, 0.0, 2.0], &[4, 8]), [2, 0, 2, -2].map(Decimal::from));
    // The opening fund is theirs as the contribution is, 1 to 3.
    assert_eq!(equities([80.0, 4.0, 0.0, 99.0], &[6]), [18, 60].map(Decimal::from));
}

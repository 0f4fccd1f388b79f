//! Caps and floors.

use riskshare::{Decimal, Model, RuleSpec, Scenarios, induce, report, settle};

use crate::plain::total;
use crate::support::*;

const NONE: f64 = f64::INFINITY;

#[test]
fn every_rule_pays_its_clamped_shares_of_a_notional_total() {
    let (model, mut bounded) = (table(&random_rows(1, 40)), 0);
    for spec in RuleSpec::default().all() {
        let free = induce(&model, &spec).unwrap();
        let notional = free.share(12.0).unwrap();
        let (floor, cap) = (notional.shares()[0] + 0.1, notional.shares()[2] - 0.4);
        let rule = induce(
            &model,
            &spec.clone().with_floors([floor, -NONE, -NONE]).with_caps([NONE, NONE, cap]),
        )
        .unwrap();
        let expected = [floor, notional.shares()[1], cap];
        let found = rule.share(total(&expected)).unwrap();
        assert!(found.shares()[0] >= floor && found.shares()[2] <= cap, "{spec}");
        assert_close(&[found.shares().iter().sum()], &[total(&expected)], 1e-14);
        // Under a rule whose shares fall, a nearer notional total may do.
        bounded += u32::from(relative_error(found.shares(), &expected) < 1e-11);
    }
    assert!(bounded >= 43, "{bounded}");
}

#[test]
fn the_nearest_notional_total_is_taken() {
    // With the first capped at 1, the sum is 1 + H₂(t): 3.5 at t = 6.5, 8.5 and on the way to 20.
    let model = Model::from(
        Scenarios::from_rows(2, vec![3.0, 0.0, 4.0, 0.0, 4.0, 3.0, 8.0, 2.0, 1.0, 19.0]).unwrap(),
    );
    let rule = rule(&model, "euler:var").with_bounds(&[], &[1.0, NONE]).unwrap();
    let sharing = rule.share(3.5).unwrap();
    assert_eq!((sharing.shares(), sharing.level().unwrap()), (&[1.0, 2.5][..], Some(0.4)));
    assert_eq!(rule.slopes(3.5).unwrap().slopes, [0.0, 1.0]);
}

#[test]
fn many_totals_get_the_shares_of_one() {
    let rule = rule(&table(&random_rows(0, 5000)), "euler:wang")
        .with_bounds(&[1.0, 0.0, 0.0], &[NONE, 4.0, 11.0])
        .unwrap();
    let totals: Vec<f64> = (0..4000).map(|k| 3.0 + 0.004 * f64::from(k)).collect();
    let mut many = vec![0.0; 3 * totals.len()];
    rule.share_many(&totals, &mut many).unwrap();
    assert!(many.chunks(3).all(|row| row[0] >= 1.0 && row[1] <= 4.0 && row[2] <= 11.0));
    for (&total, row) in totals.iter().zip(many.chunks(3)).step_by(7) {
        assert_close(row, &shares(&rule, total), 1e-12);
    }
}

#[test]
fn bounds_that_cannot_hold_are_refused_with_their_sum() {
    let free = || rule(&table(&random_rows(0, 20)), "quota");
    let rule = free().with_bounds(&[1.0], &[10.0]).unwrap();
    assert!(rule.share(31.0).unwrap_err().to_string().contains("caps add up to 30"));
    assert!(rule.share(2.0).unwrap_err().to_string().contains("floors add up to 3"));
    assert_eq!(shares(&rule, 30.0), [10.0; 3]);
    assert_eq!(rule.check().unwrap().reaches_all_totals.holds, Some(false));
    assert!(free().with_bounds(&[2.0], &[3.0, 1.0, 3.0]).unwrap_err().to_string().contains("`m2`"));
    assert!(
        free().with_bounds(&[f64::NAN], &[]).is_err()
            && free().with_bounds(&[], &[1.0, 2.0]).is_err()
    );
}

#[test]
fn no_bill_is_rounded_past_a_bound() {
    let model = Model::from(Scenarios::from_rows(3, vec![1.0; 3]).unwrap());
    let bill = |floors: &[f64], caps: &[f64]| {
        let rule = rule(&model, "proportional").with_bounds(floors, caps).unwrap();
        let bill = settle(&rule, &[100, 0, 0].map(Decimal::from), Decimal::new(1, 2), None);
        bill.map(|bill| {
            bill.accounts.iter().map(|account| account.share.to_string()).collect::<Vec<_>>()
        })
    };
    assert_eq!(bill(&[], &[33.339, NONE, NONE]).unwrap(), ["33.33", "33.34", "33.33"]);
    assert_eq!(bill(&[0.0, 33.331, 33.331], &[]).unwrap(), ["33.32", "33.34", "33.34"]);
    assert!(bill(&[], &[33.335]).is_err());
}

#[test]
fn the_report_marks_the_kinks() {
    let model = Model::from(Scenarios::from_rows(2, vec![1.0, 1.0, 9.0, 9.0]).unwrap())
        .with_retention(16.0)
        .unwrap();
    let page = report(
        &model,
        &"proportional".parse::<RuleSpec>().unwrap().with_caps([3.0, NONE]),
        "Pool",
        None,
    )
    .unwrap();
    assert!(
        page.contains("at these totals: 6; 16."),
        "{}",
        &page[page.find("The charts").unwrap()..][..200]
    );
}

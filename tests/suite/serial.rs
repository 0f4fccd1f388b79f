//! The feature `serde`.

use riskshare::{Decimal, Generator, Outside, RuleSpec, compare, settle};
use serde_json::{from_value, json, to_value};

use crate::support::*;

#[test]
fn a_specification_is_read_through_its_constructors() {
    let spec = "quota"
        .parse::<RuleSpec>()
        .unwrap()
        .with_exposures([1.0, 3.0])
        .with_outside(Outside::Proportional);
    assert_eq!(
        from_value::<RuleSpec>(
            json!({"name": "quota", "exposures": [1, 3], "outside": "proportional"})
        )
        .unwrap(),
        spec
    );
    assert_eq!(from_value::<RuleSpec>(to_value(&spec).unwrap()).unwrap(), spec);
    for (keys, cause) in [
        (json!({"name": "euler:wong"}), "did you mean `euler:wang`"),
        (json!({"name": "quota", "exposures": [1, -3]}), "entry 2 of exposures"),
        (json!({"name": "holistic:wang", "pool_weight": 0}), "pool_weight"),
        (json!({"name": "holistic:wang", "member_weights": [0]}), "member_weights"),
        (json!({"name": "quota", "exposure": [1]}), "unknown field"),
    ] {
        assert!(from_value::<RuleSpec>(keys).unwrap_err().to_string().contains(cause));
    }
}

#[test]
fn results_are_written_whole() {
    let model = elliptical(Generator::Normal);
    let wang = rule(&model, "euler:wang");
    assert_eq!(
        to_value(wang.allocate(0.5).unwrap()).unwrap(),
        json!({"total": 35.0, "level": 0.5, "shares": MEANS, "engine": "closed-form", "error_estimate": null, "standard_errors": null, "known": "exact", "method": null})
    );
    let bill =
        to_value(settle(&wang, &[35, 0, 0].map(Decimal::from), Decimal::new(1, 2), None).unwrap())
            .unwrap();
    assert_eq!(bill["accounts"][0]["transfer"], "-25.00");
    assert_eq!(to_value(wang.check().unwrap()).unwrap()["comonotonic"]["basis"], "proved");
    let compared = to_value(compare(&model, &RuleSpec::default(), 35.0).unwrap()).unwrap();
    assert!(compared["rules"][7]["reason"].as_str().unwrap().contains("never negative"));
}

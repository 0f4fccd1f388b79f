//! The refusals that are right, shared by the tests that try every rule.

use riskshare::{Error, RuleSpec};

/// How the names of some rules start, and words of a refusal that they may give.
const EXPECTED: [(&[&str], &str); 7] = [
    (&[""], "is out of reach"),
    (
        &["squared", "absolute", "proportional", "pro-rata", "blend", "bodoff", "monotone-mean"],
        "has no level",
    ),
    (&["weighted:size-biased", "bodoff"], "never negative"),
    (&["haircut", "marginal", "shapley"], "add up to 0"),
    (&["haircut", "marginal"], "pole"),
    (&["euler:ccoc", "holistic:ccoc", "haircut:ccoc", "marginal:ccoc", "shapley:ccoc"], "finite"),
    (&["weighted:esscher", "euler:exponential"], "measure is finite"),
];

/// Whether the rule may refuse for this reason.
pub(crate) fn is_expected(spec: &RuleSpec, error: &Error) -> bool {
    EXPECTED.iter().any(|(starts, words)| {
        starts.iter().any(|start| spec.name().starts_with(start))
            && error.to_string().contains(words)
    })
}

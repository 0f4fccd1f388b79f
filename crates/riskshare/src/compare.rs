//! Every rule at one total (section 6.4).

use riskshare_distributions::require;

use crate::{Caveat, Pool, Result, RuleSpec, Sharing, induce};

/// What each rule makes of one total.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Comparison {
    /// Each rule, with its shares or the reason that it does not apply.
    #[cfg_attr(feature = "serde", serde(serialize_with = "crate::serial::outcomes"))]
    pub rules: Vec<(RuleSpec, Result<Sharing>)>,
    /// Each member's lowest and highest share under the rules that apply. Empty if none does.
    pub ranges: Vec<[f64; 2]>,
    /// The caveats of the rules that apply, each once.
    pub caveats: Vec<Caveat>,
}

/// Splits `total` by the paper's 17 rules and the one that `options` names, each with its options.
///
/// ```
/// use riskshare::{Model, RuleSpec, Scenarios, compare};
///
/// let model = Model::from(Scenarios::from_rows(2, vec![1.0, 0.0, 2.0, 4.0, 9.0, 3.0])?);
/// let comparison = compare(&model, &RuleSpec::default(), 6.0)?;
/// let [lowest, highest] = comparison.ranges[0];
/// assert!(lowest == 2.0 && highest > 3.7);
/// # Ok::<(), riskshare::Error>(())
/// ```
///
/// # Errors
///
/// If the total is not finite.
pub fn compare(pool: impl Into<Pool>, options: &RuleSpec, total: f64) -> Result<Comparison> {
    let usual = options.all().filter(|spec| spec.entry.in_paper || spec.entry == options.entry);
    compare_rules(pool, usual, total)
}

/// Splits `total` by each of `specs`, such as [`RuleSpec::all`].
///
/// # Errors
///
/// If the total is not finite.
pub fn compare_rules(
    pool: impl Into<Pool>,
    specs: impl IntoIterator<Item = RuleSpec>,
    total: f64,
) -> Result<Comparison> {
    require::finite("the total", total)?;
    let (pool, mut rules, mut ranges, mut caveats) =
        (pool.into(), Vec::new(), Vec::new(), Vec::new());
    for spec in specs {
        let outcome = induce(&pool, &spec).and_then(|rule| Ok((rule.share(total)?, rule)));
        if let Ok((sharing, rule)) = &outcome {
            caveats.retain(|caveat| !rule.caveats().contains(caveat));
            caveats.extend_from_slice(rule.caveats());
            ranges.resize(sharing.shares().len(), [f64::INFINITY, f64::NEG_INFINITY]);
            for (range, &share) in ranges.iter_mut().zip(sharing.shares()) {
                *range = [share.min(range[0]), share.max(range[1])];
            }
        }
        rules.push((spec, outcome.map(|outcome| outcome.0)));
    }
    Ok(Comparison { rules, ranges, caveats })
}

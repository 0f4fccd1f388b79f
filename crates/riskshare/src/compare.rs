//! Every rule at one total (section 6.4).

use rayon::prelude::*;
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
    compare_rules(pool, usual(options), total)
}

fn usual(options: &RuleSpec) -> impl Iterator<Item = RuleSpec> {
    options.all().filter(|spec| spec.entry.in_paper || spec.entry == options.entry)
}

/// [`compare`] with the rules side by side, for a pool whose laws are at hand. Otherwise each
/// thread would compute them.
pub(crate) fn side_by_side(pool: &Pool, options: &RuleSpec, total: f64) -> Result<Comparison> {
    require::finite("the total", total)?;
    let specs: Vec<RuleSpec> = usual(options).collect();
    Ok(gathered(
        specs.into_par_iter().with_max_len(1).map(|spec| answer(pool, spec, total)).collect(),
    ))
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
    let pool = pool.into();
    Ok(gathered(specs.into_iter().map(|spec| answer(&pool, spec, total)).collect()))
}

/// A rule, with its shares and its caveats.
type Answer = (RuleSpec, Result<(Sharing, Vec<Caveat>)>);

fn answer(pool: &Pool, spec: RuleSpec, total: f64) -> Answer {
    let outcome =
        induce(pool, &spec).and_then(|rule| Ok((rule.share(total)?, rule.caveats().to_vec())));
    (spec, outcome)
}

fn gathered(answers: Vec<Answer>) -> Comparison {
    let (mut rules, mut ranges, mut caveats) = (Vec::new(), Vec::new(), Vec::new());
    for (spec, outcome) in answers {
        if let Ok((sharing, own)) = &outcome {
            caveats.retain(|caveat| !own.contains(caveat));
            caveats.extend_from_slice(own);
            ranges.resize(sharing.shares().len(), [f64::INFINITY, f64::NEG_INFINITY]);
            for (range, &share) in ranges.iter_mut().zip(sharing.shares()) {
                *range = [share.min(range[0]), share.max(range[1])];
            }
        }
        rules.push((spec, outcome.map(|outcome| outcome.0)));
    }
    Comparison { rules, ranges, caveats }
}

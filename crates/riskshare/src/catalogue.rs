//! The rules that have names. Each is a principle, built as a user would build it.

use std::fmt;
use std::sync::{Arc, LazyLock};

use riskshare_aggregation::Evaluator;
use riskshare_allocation::{
    Euler, ExponentialEuler, Family, Holistic, Key, Keyed, MarginalVar, Optimisation, Penalty,
    Preference, Weighted, bodoff, covariance, expectile, family_of, monotone_mean, pro_rata,
    proportional, quantiles, squared,
};
use riskshare_measures::distortions::Tvar;
use riskshare_measures::{Cte, Distortion, Esscher, Named, SizeBiased};

use crate::{Pool, Result, RuleSpec};

type Build = dyn Fn(&Pool, &RuleSpec) -> Result<Arc<dyn Family>> + Send + Sync;

/// What settles a rule's shares, beside the pool.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Uses {
    Nothing,
    Level,
    Smoothing,
    Quotas,
    Weights,
    Parts,
}

pub(crate) struct Entry {
    pub(crate) name: String,
    pub(crate) summary: String,
    pub(crate) uses: Uses,
    pub(crate) in_paper: bool,
    pub(crate) build: Box<Build>,
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name.fmt(f)
    }
}

pub(crate) const ALIASES: [(&str, &str); 4] = [
    ("conditional-mean", "euler:var"),
    ("covariance", "euler:sd"),
    ("quota", "squared"),
    ("quantile", "absolute"),
];

fn entry(
    name: &str,
    summary: &str,
    uses: Uses,
    build: impl Fn(&Pool, &RuleSpec) -> Result<Arc<dyn Family>> + Send + Sync + 'static,
) -> Entry {
    Entry {
        name: name.into(),
        summary: summary.into(),
        uses,
        in_paper: true,
        build: Box::new(build),
    }
}

fn euler(named: &'static Named) -> Entry {
    let (name, summary) =
        (format!("euler:{}", named.name), format!("contributions to {}", named.pooled));
    let build = |pool: &Pool, _: &RuleSpec| family_of(Euler::new(pool, named.family)?);
    Entry { in_paper: named.in_paper, ..entry(&name, &summary, Uses::Level, build) }
}

fn holistic(named: &'static Named) -> Entry {
    let name = format!("holistic:{}", named.name);
    let summary = format!("stand-alone {}, less a part of the pooling benefit", named.alone);
    let build = |pool: &Pool, spec: &RuleSpec| {
        let gammas = spec.gammas(pool.model().members());
        family_of(Holistic::new(pool, named.family)?.with_weights(&gammas, spec.pool_weight)?)
    };
    Entry { in_paper: named.in_paper, ..entry(&name, &summary, Uses::Weights, build) }
}

/// A rule of practice that needs only the pool.
fn practice(
    name: &str,
    summary: &str,
    uses: Uses,
    build: fn(&Evaluator) -> Result<Arc<dyn Family>>,
) -> Entry {
    Entry {
        in_paper: false,
        ..entry(name, summary, uses, move |pool, _| build(&Evaluator::of(pool)))
    }
}

/// The rules of one key: with VaR, with TVaR, and with each distortion.
fn keyed((principle, key, by): (&str, Key, &str)) -> Vec<Entry> {
    let measures = [("var", "VaR", None), ("cte", "TVaR", Some(&Tvar as &dyn Distortion))];
    let distortions = riskshare_measures::catalogue().iter().map(|named| {
        (
            named.name,
            if named.name == "tvar" { "a tail mean of the total" } else { named.pooled },
            Some(named.family),
        )
    });
    let rule = |(name, measure, family): (&str, &str, Option<&'static dyn Distortion>)| {
        let build = move |pool: &Pool, _: &RuleSpec| {
            family_of(family.map_or_else(
                || Keyed::value_at_risk(pool, key),
                |family| Keyed::new(pool, key, family),
            )?)
        };
        Entry {
            in_paper: false,
            ..entry(
                &format!("{principle}:{name}"),
                &format!("{measure}, split by {by}"),
                Uses::Level,
                build,
            )
        }
    };
    measures.into_iter().chain(distortions).map(rule).collect()
}

fn conditional_mean(pool: &Pool, spec: &RuleSpec) -> Result<Arc<dyn Family>> {
    let exact = MarginalVar::new(pool)?;
    family_of(if spec.smooth { exact.smoothed() } else { exact })
}

fn squared_tail(pool: &Pool, spec: &RuleSpec) -> Result<Arc<dyn Family>> {
    let quotas = spec.exposures_of(pool.model().members());
    let squared = Optimisation::new(pool, Penalty::squared())?.with_exposures(&quotas)?;
    family_of(squared.with_preference(Preference::tail())?)
}

/// The first is the default.
#[rustfmt::skip]
pub(crate) static RULES: LazyLock<Vec<Entry>> = LazyLock::new(|| {
    use Uses::{Level, Nothing, Parts, Quotas, Smoothing};
    let distortions = riskshare_measures::catalogue();
    let mut rules = vec![
        entry("euler:var", "each member pays its expected loss given the total",
            Smoothing, conditional_mean),
    ];
    rules.extend(distortions.iter().map(euler));
    rules.extend([
        entry("euler:exponential", "contributions to the mean of the total times its exponential",
            Level, |pool, _| family_of(ExponentialEuler::new(pool)?)),
        entry("weighted:esscher", "expected losses under exponential weights on the total",
            Level, |pool, _| family_of(Weighted::new(pool, Esscher)?)),
        entry("weighted:size-biased", "expected losses under weights that are a power of the total",
            Level, |pool, _| family_of(Weighted::new(pool, SizeBiased)?)),
        entry("weighted:cte", "contributions to the upper tail whose mean is the total",
            Level, |pool, _| family_of(Weighted::new(pool, Cte)?)),
        entry("squared", "each member pays its expected loss and a fixed quota of the rest",
            Quotas, |pool, spec| squared(&Evaluator::of(pool), spec.exposures_of(pool.model().members()))),
        entry("squared:tail", "each member pays its own TVaR and a fixed quota of the rest",
            Quotas, squared_tail),
        entry("absolute", "each member pays its own quantile, all at one level",
            Nothing, |pool, _| quantiles(&Evaluator::of(pool))),
    ]);
    rules.extend(distortions.iter().map(holistic));
    rules.extend([
        entry("proportional", "shares in proportion to expected losses",
            Nothing, |pool, _| proportional(&Evaluator::of(pool))),
        practice("euler:sd", "each member pays its expected loss and its part of the variance", Level, covariance),
        practice("euler:expectile", "contributions to the total's expectile", Level, expectile),
        practice("bodoff", "each layer is paid by those whose losses reach it", Nothing, bodoff),
        practice("monotone-mean", "the conditional mean, evened out so that no share falls", Nothing, monotone_mean),
        Entry { in_paper: false, ..entry("pro-rata", "shares in proportion to exposures, such as payroll", Quotas,
            |pool, spec| pro_rata(&Evaluator::of(pool), spec.exposures_of(pool.model().members()))) },
        Entry { in_paper: false, ..entry("blend", "a weighted mean of the shares of other rules", Parts, crate::composite::blend) },
    ]);
    let keys = [
        ("haircut", Key::Haircut, "each member's own"),
        ("marginal", Key::Marginal, "what each member adds to it"),
        ("shapley", Key::Shapley, "what each member adds on average"),
    ];
    rules.extend(keys.into_iter().flat_map(keyed));
    rules
});

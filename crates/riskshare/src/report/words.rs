//! The pool and the rule, for a reader who is not an actuary.

use riskshare_distributions::Joint;
use riskshare_numerics::{brief, sum};

use crate::catalogue::Uses;
use crate::{Engine, Outside, Pool, RuleSpec};

/// How many `names` there are, with the first few, unless there is none.
pub(super) fn some<'a>(names: impl Iterator<Item = &'a str>) -> Option<String> {
    const MOST: usize = 10;
    match &names.collect::<Vec<_>>()[..] {
        [] => None,
        [only] => Some((*only).into()),
        all if all.len() <= MOST => Some(format!("{} members: {}", all.len(), all.join(", "))),
        all => Some(format!(
            "{} members, among them {}",
            brief(all.len() as f64),
            all[..MOST].join(", ")
        )),
    }
}

pub(super) fn pool(pool: &Pool) -> String {
    let model = pool.model();
    let losses = Joint::of(model).in_words();
    let (members, mean) =
        (brief(model.members() as f64), brief(pool.means().map_or(f64::NAN, sum)));
    let cover = model.retention().map_or(String::new(), |most| {
        format!(", after stop-loss cover has paid what a total exceeds {}", brief(most))
    });
    let plural = if model.members() == 1 { "" } else { "s" };
    format!(
        "The pool has {members} member{plural}, whose losses {losses}. The expected total loss is {mean}{cover}."
    )
}

pub(super) fn rule(spec: &RuleSpec, members: usize) -> String {
    const LEVEL: &str = "Each member has a capital at every level of prudence. Once the total is known, \
        the level is moved until the capitals add up to it, and each member pays its capital.";
    let listed = |what: &str, values: &[f64]| match values
        .iter()
        .map(|&value| brief(value))
        .collect::<Vec<_>>()
    {
        _ if values.iter().all(|&value| value == values[0]) => format!("The {what} are equal."),
        values if values.len() <= 12 => format!("The {what} are {}.", values.join(", ")),
        _ => format!("The {what} are those agreed for the pool."),
    };
    let detail = match spec.entry.uses {
        Uses::Quotas => listed("quotas", &spec.quotas(members).unwrap_or_default()),
        Uses::Weights => format!(
            "{LEVEL} {} The pool's weight is {}.",
            listed("members' weights", &spec.gammas(members)),
            brief(spec.pool_weight)
        ),
        Uses::Smoothing if spec.smooth => {
            "Those expected losses are smoothed across nearby totals.".into()
        }
        Uses::Smoothing | Uses::Nothing => String::new(),
        Uses::Parts => {
            let part = |(weight, part): &(f64, RuleSpec)| {
                format!("{}% by {part} ({})", brief(100.0 * weight), part.summary())
            };
            format!(
                "The shares are {}.",
                spec.parts.iter().map(part).collect::<Vec<_>>().join(", and ")
            )
        }
        Uses::Level => LEVEL.into(),
    };
    let bounds = match spec.caps.is_empty() && spec.floors.is_empty() && spec.renewal.is_none() {
        true => "",
        false => {
            " No member pays more than its cap or less than its floor, and the others make up the difference."
        }
    };
    let outside = match spec.outside {
        Outside::Refuse => "",
        Outside::Proportional => {
            " A total beyond the rule's range is split in the proportions of the nearer end."
        }
    };
    let tiers = if spec.tiers.is_some() {
        " The rule first splits the total among the groups, and then within each."
    } else {
        ""
    };
    format!(
        "The members share the total by the rule {spec}: {}. A share depends on the total alone, not on who had the losses. {detail}{tiers}{bounds}{outside}",
        spec.summary()
    )
}

pub(super) fn engine(pool: &Pool, engine: Engine) -> String {
    match engine {
        Engine::ClosedForm => "The shares are exact, from a closed form.".into(),
        Engine::Scenarios => "The shares are exact for the table.".into(),
        Engine::Simulation | Engine::Quasi => format!(
            "The shares are estimated from {} simulated scenarios.",
            brief(pool.clone().with_engine(engine).draws() as f64)
        ),
        _ => {
            format!("The shares are computed numerically by the {engine} engine, with no sampling.")
        }
    }
}

pub(super) fn property(name: &str) -> &str {
    match name {
        "reaches_all_totals" => "Every total can be shared",
        "comonotonic" => "Nobody gains from a larger total (comonotonic)",
        "actuarially_fair" => "Fair on average",
        "no_negative_share" => "No negative share",
        "within_own_largest_loss" => "Nobody pays more than it could lose alone",
        "improves_convex_order" => "Less risk for everyone (convex order)",
        "pareto_optimal" => "No better split of any total (Pareto optimal)",
        other => other,
    }
}

//! Why a bill moved: from the old bills to the new, in steps that add up.

use std::collections::HashMap;

use riskshare_aggregation::GROUPS;
use riskshare_numerics::sum;

use crate::{Error, Figure, Groups, Result, RuleSpec, Scheme, Sheet};

/// What the bills are for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Amount {
    /// The capitals at this level.
    Level(f64),
    /// The shares of this total.
    Total(f64),
}

/// The steps from each old bill to the new one, with the largest moves first.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Explanation {
    /// For each member of either pool: `old`, `leavers`, `expected_loss`, `risk`, `joiners`, `rule`,
    /// `amount` and `new`.
    pub members: Sheet,
    /// The same for each way of grouping them that both pools have.
    pub groups: Vec<(String, Sheet)>,
}

/// The bills after one step, for everyone in either pool.
#[derive(Clone)]
struct Bills {
    figures: Vec<Figure>,
    /// If they are sampled, the same without each group of draws.
    replicates: Option<Vec<Vec<f64>>>,
}

struct Steps<'a> {
    layer: &'a str,
    places: HashMap<&'a str, usize>,
}

impl Steps<'_> {
    fn spread<T: Copy>(
        &self,
        scheme: &Scheme,
        own: impl IntoIterator<Item = T>,
        none: T,
    ) -> Vec<T> {
        let mut all = vec![none; self.places.len()];
        scheme
            .names()
            .iter()
            .zip(own)
            .for_each(|(name, own)| all[self.places[name.as_str()]] = own);
        all
    }

    fn means(&self, scheme: &Scheme) -> Result<Vec<Figure>> {
        Ok(self.spread(scheme, scheme.means(self.layer)?, Figure::exactly(0.0)))
    }

    fn bills(&self, scheme: &Scheme, amount: Amount) -> Result<Bills> {
        let sharing = match (self.layer, amount) {
            ("all", Amount::Level(level)) => scheme.contributions(level)?.sharing,
            ("all", _) => {
                return Err(Error::invalid(
                    "a total",
                    "belongs to one layer; all layers together take a level",
                ));
            }
            (layer, Amount::Level(level)) => scheme.rule(layer)?.allocate(level)?,
            (layer, Amount::Total(total)) => scheme.rule(layer)?.share(total)?,
        };
        let again = |group: usize| {
            let (rule, mut shares) =
                (sharing.rule.without_group(group)?, vec![0.0; sharing.shares.len()]);
            match amount {
                Amount::Level(level) => rule
                    .solver()
                    .family
                    .estimate(sharing.rule.parameter_of(level)?, &mut shares)
                    .map(drop)?,
                Amount::Total(_) => crate::jackknife::share_again(
                    &rule,
                    std::slice::from_ref(&sharing),
                    &mut shares,
                )?,
            }
            Ok(self.spread(scheme, shares, 0.0))
        };
        let is_sampled = self.layer != "all" && sharing.standard_errors.is_some();
        let replicates =
            is_sampled.then(|| (0..GROUPS).map(again).collect::<Result<_>>()).transpose()?;
        Ok(Bills {
            figures: self.spread(scheme, sharing.figures(), Figure::exactly(0.0)),
            replicates,
        })
    }
}

/// The jackknife's standard error from the `values` without each group.
fn jackknife(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let mean = sum(values.clone()) / GROUPS as f64;
    (sum(values.map(|value| (value - mean).powi(2))) * (GROUPS - 1) as f64 / GROUPS as f64).sqrt()
}

/// One figure less another. What is the same on both sides has not moved.
fn change(after: Figure, before: Figure) -> Figure {
    let apart = after.standard_error.unwrap_or(0.0).hypot(before.standard_error.unwrap_or(0.0));
    let change = after.less(before);
    let standard_error = change.standard_error.map(|_| apart);
    Figure { standard_error, ..change }.times(f64::from(after != before))
}

impl Bills {
    /// Bills from one sample have much of their noise in common, so the replicates are paired.
    fn since(&self, before: &Self) -> Vec<Figure> {
        let step = |i: usize| {
            let change = change(self.figures[i], before.figures[i]);
            let Some((after, before)) = self.replicates.as_ref().zip(before.replicates.as_ref())
            else {
                return change;
            };
            let paired =
                jackknife(after.iter().zip(before).map(|(after, before)| after[i] - before[i]));
            if paired > 0.0 { change.sampled(Some(paired)) } else { change }
        };
        (0..self.figures.len()).map(step).collect()
    }
}

impl Scheme {
    /// The pool of those who pay here and are `kept`.
    fn staying(&self, is_kept: impl Fn(&str) -> bool) -> Result<Self> {
        let names = self.merged.as_ref().map_or(self.members().to_vec(), Groups::of_members);
        self.keeping(&names.iter().map(|name| is_kept(name)).collect::<Vec<_>>())
    }

    /// This pool under the rules of an `old` one. A layer that is new has its own rule.
    fn under_rules_of(&self, old: &Self) -> Self {
        let known: HashMap<&String, usize> = old.members().iter().zip(0..).collect();
        let places: Vec<Option<usize>> =
            self.members().iter().map(|name| known.get(name).copied()).collect();
        let of = |scheme: &'_ Self, layer: &str| -> RuleSpec {
            scheme
                .layer_specs
                .iter()
                .find(|own| own.0 == layer)
                .map_or(&scheme.spec, |own| &own.1)
                .clone()
        };
        let carried = |layer: &str| match old.index(layer) {
            Ok(_) => of(old, layer).carried(&places, &of(self, layer)),
            Err(_) => of(self, layer),
        };
        let layer_specs =
            self.layers().iter().map(|layer| (layer.name.clone(), carried(&layer.name))).collect();
        Self {
            spec: carried("rest"),
            layer_specs,
            rules: super::caches(&self.tower),
            ..self.clone()
        }
    }
}

/// The steps from the bills of an `old` pool to those of a `new` one, in one `layer` or in `all`.
/// Members are matched by name, and one that is absent pays 0.
///
/// | step | the bills after it are those of |
/// | --- | --- |
/// | `leavers` | the old pool without those who left |
/// | `expected_loss`, `risk` | the new pool without those who joined: the change in each mean, and the rest |
/// | `joiners` | the new pool |
/// | `rule` | the same under the new rule |
/// | `amount` | the same at the new level or total |
///
/// Until the last step a level stays the old one, and a total is the old one in proportion to each
/// pool's expected loss.
///
/// ```
/// use riskshare::{Amount, Model, Scenarios, Scheme, explain};
///
/// let scheme = |losses| Ok::<_, riskshare::Error>(Scheme::new(&Model::from(Scenarios::from_rows(2, losses)?), "proportional".parse()?));
/// let (old, new) = (scheme(vec![1.0, 3.0])?, scheme(vec![2.0, 3.0])?);
/// let steps = explain(&old, &new, "rest", [Amount::Total(4.0), Amount::Total(10.0)])?.members;
/// assert_eq!(steps.values("expected_loss"), [1.0, 0.0]);
/// assert_eq!(steps.values("new"), [4.0, 6.0]);
/// # Ok::<(), riskshare::Error>(())
/// ```
///
/// # Errors
///
/// If the pools have no member in common, or a rule refuses one of the steps.
pub fn explain(
    old: &Scheme,
    new: &Scheme,
    layer: &str,
    amounts: [Amount; 2],
) -> Result<Explanation> {
    let [in_old, in_new] = [old, new].map(|own| {
        own.names().iter().map(String::as_str).collect::<std::collections::HashSet<_>>()
    });
    if in_old.is_disjoint(&in_new) {
        return Err(Error::invalid(
            "the two pools",
            "have no member in common, so there is nothing to explain",
        ));
    }
    let names: Vec<&str> = old
        .names()
        .iter()
        .chain(new.names().iter().filter(|name| !in_old.contains(name.as_str())))
        .map(String::as_str)
        .collect();
    let steps = Steps { layer, places: names.iter().copied().zip(0..).collect() };
    let carried = new.under_rules_of(old);
    let pools = [
        old.clone(),
        old.staying(|name| in_new.contains(name))?,
        carried.staying(|name| in_old.contains(name))?,
        carried,
    ];
    let means: Vec<Vec<Figure>> =
        pools.iter().map(|pool| steps.means(pool)).collect::<Result<_>>()?;
    let wholes: Vec<f64> = means.iter().map(|own| sum(own.iter().map(|mean| mean.value))).collect();
    if wholes.iter().any(|whole| !whole.is_finite()) {
        return Err(Error::Infinite("an expected loss, whose change is one of the steps,".into()));
    }
    let amount = |k: usize| match amounts[0] {
        Amount::Total(total) if wholes[k] != wholes[0] && wholes[0] != 0.0 => {
            Amount::Total(total * (wholes[k] / wholes[0]))
        }
        amount => amount,
    };
    let at = |step: &str, scheme: &Scheme, amount| {
        steps.bills(scheme, amount).map_err(|error| error.within(format_args!("the step `{step}`")))
    };
    let is_same_rule = pools[3]
        .pooled()
        .chain([layer])
        .all(|layer| pools[3].spec(layer).ok() == new.spec(layer).ok());
    // A step that changes nothing is not worked out again.
    let mut bills = vec![at("old", old, amounts[0])?];
    for (step, is_idle, scheme, amount) in [
        ("leavers", in_old.is_subset(&in_new), &pools[1], amount(1)),
        ("risk", false, &pools[2], amount(2)),
        ("joiners", in_new.is_subset(&in_old), &pools[3], amount(3)),
        ("rule", is_same_rule, new, amount(3)),
        ("amount", amounts[1] == amount(3), if is_same_rule { &pools[3] } else { new }, amounts[1]),
    ] {
        bills.push(if is_idle {
            bills[bills.len() - 1].clone()
        } else {
            at(step, scheme, amount)?
        });
    }

    let step = |k: usize| bills[k].since(&bills[k - 1]);
    let expected: Vec<Figure> =
        means[2].iter().zip(&means[1]).map(|(&after, &before)| change(after, before)).collect();
    let risk: Vec<Figure> =
        step(2).into_iter().zip(&expected).map(|(whole, &mean)| whole.less(mean)).collect();
    let sheet =
        Sheet::new("member", &names).with("old", bills[0].figures.clone()).with("leavers", step(1));
    let sheet = sheet.with("expected_loss", expected).with("risk", risk).with("joiners", step(3));
    let sheet =
        sheet.with("rule", step(4)).with("amount", step(5)).with("new", bills[5].figures.clone());

    let grouped = |(column, groups): &(String, Groups)| {
        let mut labels = vec![String::new(); names.len()];
        for (scheme, groups) in [(old, old.column(column).ok()?), (new, groups)] {
            scheme
                .names()
                .iter()
                .zip(groups.of_members())
                .for_each(|(name, label)| labels[steps.places[name.as_str()]] = label);
        }
        Some((column.clone(), largest_first(&sheet.subtotals(&Groups::new(labels)))))
    };
    Ok(Explanation {
        groups: new.groups().iter().filter_map(grouped).collect(),
        members: largest_first(&sheet),
    })
}

fn largest_first(sheet: &Sheet) -> Sheet {
    let moves: Vec<f64> = sheet
        .values("new")
        .iter()
        .zip(sheet.values("old"))
        .map(|(new, old)| (new - old).abs())
        .collect();
    let mut rows: Vec<usize> = (0..moves.len()).collect();
    rows.sort_by(|&a, &b| moves[b].total_cmp(&moves[a]));
    sheet.rows(&rows)
}

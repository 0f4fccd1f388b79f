//! From realised losses to a bill, in exact decimals.

use riskshare_distributions::require;
use rust_decimal::RoundingStrategy::MidpointAwayFromZero;

use crate::{Decimal, Error, Result, Rule, Sharing};
use riskshare_numerics::magnitude;

/// Remainders that agree to this many decimals of a unit tie, so that rounding noise decides nothing.
const REMAINDER_DECIMALS: u32 = 8;

/// What one member owes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Account {
    /// Its own realised loss.
    pub loss: Decimal,
    /// Its share of the total, a multiple of the unit.
    pub share: Decimal,
    /// Share less loss: what it pays into the pool, or receives if negative.
    pub transfer: Decimal,
    /// What it paid in advance, if anything was.
    pub prepaid: Option<Decimal>,
    /// Share less prepaid: a call, or a refund if negative.
    pub call: Option<Decimal>,
}

/// The members' accounts. Their shares and what is ceded add up to the total exactly.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Settlement {
    /// The sum of the losses.
    pub total: Decimal,
    /// What stop-loss cover pays into the pool, if there is a retention.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub ceded: Option<Decimal>,
    /// One account a member.
    pub accounts: Vec<Account>,
    /// The shares before rounding, with their level and errors.
    pub sharing: Sharing,
}

fn too_long() -> Error {
    Error::invalid("the amounts", "need more than 28 digits")
}

/// a + b, unless a digit would be lost.
fn add(a: Decimal, b: Decimal) -> Result<Decimal> {
    let (a, b) = (a.normalize(), b.normalize());
    a.checked_add(b)
        .filter(|sum| sum.is_zero() || sum.scale() >= a.scale().max(b.scale()))
        .ok_or_else(too_long)
}

fn in_units(amount: f64, unit: Decimal) -> Result<Decimal> {
    let units = Decimal::from_f64_retain(amount).and_then(|amount| amount.checked_div(unit));
    Ok(units.ok_or_else(too_long)?.round_dp(REMAINDER_DECIMALS))
}

/// The float nearest to `amount`.
fn float(amount: Decimal) -> f64 {
    amount.to_string().parse().unwrap_or(f64::NAN)
}

/// The shortest decimal that reads as `amount`, if there is one.
fn decimal(amount: f64) -> Option<Decimal> {
    amount.to_string().parse().ok()
}

/// The least and most units that each member may pay.
fn limits(rule: &Rule, unit: Decimal) -> Result<Vec<[Decimal; 2]>> {
    let bounds = rule.solver().bounds.map(|bounds| &*bounds.0);
    let own = |i: usize| {
        let units = |side: usize| decimal(bounds?[i][side])?.checked_div(unit);
        let [least, most] = [
            units(0).map_or(Decimal::MIN, |units| units.ceil()),
            units(1).map_or(Decimal::MAX, |units| units.floor()),
        ];
        if least <= most { Ok([least, most]) } else { Err(no_room()) }
    };
    (0..rule.members()).map(own).collect()
}

fn no_room() -> Error {
    Error::invalid(
        "the caps and floors",
        "leave no multiples of the rounding unit that add up to the total",
    )
}

/// Whole numbers within their `limits` that add up to `whole`, each as near to its part as may be.
fn largest_remainders(
    mut parts: Vec<Decimal>,
    whole: Decimal,
    limits: &[[Decimal; 2]],
) -> Result<Vec<Decimal>> {
    let residual = whole - parts.iter().sum::<Decimal>();
    let size: Decimal = parts.iter().map(Decimal::abs).sum();
    for part in parts.iter_mut().filter(|part| !part.is_zero()) {
        *part += residual * (part.abs() / size);
    }
    let mut rounded: Vec<Decimal> =
        parts.iter().zip(limits).map(|(part, own)| part.floor().clamp(own[0], own[1])).collect();
    let mut order: Vec<usize> = (0..parts.len()).collect();
    order.sort_by_cached_key(|&i| rounded[i] - parts[i]);
    let mut left = whole - rounded.iter().sum::<Decimal>();
    // Floors that were rounded up may have taken too much.
    let (step, side) =
        if left < Decimal::ZERO { (Decimal::NEGATIVE_ONE, 0) } else { (Decimal::ONE, 1) };
    if side == 0 {
        order.reverse();
    }
    while !left.is_zero() {
        order.retain(|&i| rounded[i] != limits[i][side]);
        order.first().ok_or_else(no_room)?;
        for &i in &order {
            if !left.is_zero() {
                rounded[i] += step;
                left -= step;
            }
        }
    }
    Ok(rounded)
}

/// Shares the sum of the members' realised `losses`, in multiples of `unit`.
///
/// The computed shares are reconciled to the total in decimals and rounded down. The units left go
/// to the largest remainders, and on a tie to the earlier member, so no share moves by a whole unit.
/// None is rounded past its cap or floor. If those are not multiples of the unit, the other members
/// make up the difference.
///
/// With a `prepaid_level` θ each member has paid its capital Kᵢ(θ), to the nearest unit, and is
/// called for the rest of its share or refunded: the residual sharing of section 6.4.
///
/// ```
/// use riskshare::{Decimal, Model, Scenarios, induce, settle};
///
/// let model = Model::from(Scenarios::from_rows(3, vec![1.0, 1.0, 1.0])?);
/// let rule = induce(&model, &"proportional".parse()?)?;
/// let bill = settle(&rule, &[100, 0, 0].map(Decimal::from), Decimal::new(1, 2), None)?;
/// assert_eq!(bill.accounts[0].share.to_string(), "33.34");
/// assert_eq!(bill.accounts[1].transfer.to_string(), "33.33");
/// # Ok::<(), riskshare::Error>(())
/// ```
///
/// # Errors
///
/// If there is not one loss a member, the total is not a multiple of a positive unit, the unit is
/// finer than the 16 digits of a share, or the rule refuses the total or the level.
pub fn settle(
    rule: &Rule,
    losses: &[Decimal],
    unit: Decimal,
    prepaid_level: Option<f64>,
) -> Result<Settlement> {
    require::length("losses", losses.len(), rule.members())?;
    require::positive("the rounding unit", float(unit))?;
    let total = losses.iter().try_fold(Decimal::ZERO, |sum, &loss| add(sum, loss))?;
    if total.checked_rem(unit).is_none_or(|rest| !rest.is_zero()) {
        let problem = format!(
            "is not a multiple of the rounding unit {unit}, so no rounded shares add up to it"
        );
        return Err(Error::invalid(format!("the total {total}"), problem));
    }
    let retention = rule.retention().map(|most| decimal(most).unwrap_or(Decimal::MAX));
    let kept = retention.map_or(total, |most| most.min(total));
    if kept.checked_rem(unit).is_none_or(|rest| !rest.is_zero()) {
        return Err(Error::invalid(
            format!("the retention {kept}"),
            format!("is not a multiple of the rounding unit {unit}"),
        ));
    }
    let sharing = rule.share(float(total))?;
    let finest = f64::EPSILON * magnitude(sharing.shares());
    if float(unit) < finest {
        let problem = format!("is finer than the shares, which are known to {finest:.0e} at best");
        return Err(Error::invalid(format!("the rounding unit {unit}"), problem));
    }
    let units = |sharing: &Sharing| {
        sharing.shares().iter().map(|&x| in_units(x, unit)).collect::<Result<Vec<_>>>()
    };
    let limits = limits(rule, unit)?;
    let shares = largest_remainders(
        units(&sharing)?,
        kept.checked_div(unit).ok_or_else(too_long)?,
        &limits,
    )?;
    let capitals = prepaid_level.map(|level| units(&rule.allocate(level)?)).transpose()?;

    let written = |amount: Decimal| {
        let mut amount = amount.normalize();
        amount.rescale(amount.scale().max(unit.scale()));
        amount
    };
    let money = |units: Decimal| {
        units.round_dp_with_strategy(0, MidpointAwayFromZero).checked_mul(unit).ok_or_else(too_long)
    };
    let account = |i: usize| {
        let share = money(shares[i])?;
        let prepaid = capitals
            .as_ref()
            .map(|capitals| money(capitals[i].clamp(limits[i][0], limits[i][1])))
            .transpose()?;
        Ok(Account {
            loss: written(losses[i]),
            share: written(share),
            transfer: written(add(share, -losses[i])?),
            prepaid: prepaid.map(written),
            call: prepaid.map(|prepaid| add(share, -prepaid)).transpose()?.map(written),
        })
    };
    let accounts = (0..losses.len()).map(account).collect::<Result<_>>()?;
    let ceded = retention.map(|_| add(total, -kept)).transpose()?.map(written);
    Ok(Settlement { total: written(total), ceded, accounts, sharing })
}

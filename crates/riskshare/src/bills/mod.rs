//! From realised losses to bills, in exact decimals.

mod books;
mod layered;
mod money;

use riskshare_distributions::require;

pub use self::books::{Equity, Period};
pub use self::layered::Claim;
use self::money::{Unit, add, decimal, float};
use crate::{Decimal, Result, Rule, Sharing};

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
    /// The parts of its share, one for each of the settlement's layers.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Vec::is_empty"))]
    pub layers: Vec<Decimal>,
}

/// The members' accounts. Their shares and what is ceded add up to the total and any
/// premiums exactly.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Settlement {
    /// The sum of the losses.
    pub total: Decimal,
    /// What stop-loss cover or reinsurers pay into the pool, if there is a retention or there are layers.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub ceded: Option<Decimal>,
    /// What reinsurers are paid, with the premiums for reinstatements, if there are layers.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Option::is_none"))]
    pub premiums: Option<Decimal>,
    /// The layers' names and last `rest`, if there are any.
    #[cfg_attr(feature = "serde", serde(skip_serializing_if = "Vec::is_empty"))]
    pub layers: Vec<String>,
    /// One account a member.
    pub accounts: Vec<Account>,
    /// The shares before rounding, with their level and errors. With layers, they are those of `rest`.
    pub sharing: Sharing,
}

impl Account {
    fn new(unit: Unit, loss: Decimal, share: Decimal, layers: Vec<Decimal>) -> Result<Self> {
        let [loss, share, transfer] =
            [loss, share, add(share, -loss)?].map(|amount| unit.written(amount));
        Ok(Self { loss, share, transfer, prepaid: None, call: None, layers })
    }
}

impl Settlement {
    /// With what each member has paid in advance, and so with its call or refund.
    ///
    /// # Errors
    ///
    /// Unless there is one amount a member.
    pub fn with_prepaid(mut self, prepaid: &[Decimal]) -> Result<Self> {
        require::length("the prepaid amounts", prepaid.len(), self.accounts.len())?;
        for (account, &paid) in self.accounts.iter_mut().zip(prepaid) {
            let like = Unit::new(Decimal::new(1, account.share.scale()))?;
            (account.prepaid, account.call) =
                (Some(like.written(paid)), Some(like.written(add(account.share, -paid)?)));
        }
        Ok(self)
    }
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
    let (unit, total) = (Unit::new(unit)?, money::total(losses.iter().copied())?);
    unit.require_multiple("the total", total)?;
    let retention = rule.retention().map(|most| decimal(most).unwrap_or(Decimal::MAX));
    let kept = retention.map_or(total, |most| most.min(total));
    unit.require_multiple("the retention", kept)?;
    let sharing = rule.share(float(total))?;
    let account = |(&loss, share)| Account::new(unit, loss, share, Vec::new());
    let accounts =
        losses.iter().zip(unit.shares(&sharing, kept)?).map(account).collect::<Result<_>>()?;
    let ceded = retention.map(|_| add(total, -kept)).transpose()?.map(|ceded| unit.written(ceded));
    let bill = Settlement {
        total: unit.written(total),
        ceded,
        premiums: None,
        layers: Vec::new(),
        accounts,
        sharing,
    };
    prepaid_level
        .into_iter()
        .try_fold(bill, |bill, level| bill.with_prepaid(&unit.nearest(&rule.allocate(level)?)?))
}

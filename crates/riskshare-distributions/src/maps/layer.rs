//! The terms of one layer.

use riskshare_numerics::sum;

use super::payout::Ramp;
use crate::limits::Limit;
use crate::{Error, Result, require};

const REINSTATEMENTS: Limit = Limit::new("reinstatements", 100);

macro_rules! named_choices {
    ($kind:ident, $what:literal: $($name:literal $choice:ident),*) => {
        impl std::str::FromStr for $kind {
            type Err = Error;

            fn from_str(name: &str) -> Result<Self> {
                match &*name.trim().to_lowercase() {
                    $($name => Ok(Self::$choice),)*
                    _ => Err(require::unknown($what, name, [$($name),*])),
                }
            }
        }

        impl std::fmt::Display for $kind {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(match self { $(Self::$choice => $name),* })
            }
        }
    };
}

/// The amount that a layer looks at. Each kind sees what the kinds before it leave.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Per {
    /// One claim.
    Claim,
    /// The claims of one event, over all members.
    Event,
    /// One member's year.
    Member,
    /// The pool's year.
    Year,
}

named_choices!(Per, "amount for a layer": "claim" Claim, "event" Event, "member" Member, "year" Year);

/// Who bears a layer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum PaidBy {
    /// All members, under a rule.
    #[default]
    Pool,
    /// The member whose loss it is.
    Member,
    /// A reinsurer, for a premium.
    Reinsurer,
}

named_choices!(PaidBy, "payer": "pool" Pool, "member" Member, "reinsurer" Reinsurer);

/// A layer takes `share` × min(max(x − `attachment`, 0), `limit`) of each amount x that it looks at.
/// Members have that in proportion to their parts of x.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Layer {
    /// Any name but `rest`, `gross` and `all`.
    pub name: String,
    /// The amount that it looks at.
    pub per: Per,
    /// Where it starts.
    pub attachment: f64,
    /// How wide it is, perhaps infinite.
    pub limit: f64,
    /// The part of it that is taken, above 0 and at most 1.
    pub share: f64,
    /// Who bears it.
    pub paid_by: PaidBy,
    /// What a reinsurer does not pay of the year's sum of the layer's losses, before the share.
    pub aggregate_deductible: f64,
    /// The most that it pays of that sum, before the share.
    pub aggregate_limit: Option<f64>,
    /// In place of that, the price of each further limit, as a multiple of the premium.
    pub reinstatements: Option<Vec<f64>>,
    /// A reinsurer's price.
    pub premium: f64,
}

impl Layer {
    /// A layer that the pool pays, from the `attachment` up to that and the `limit`.
    pub fn new(name: impl Into<String>, per: Per, attachment: f64, limit: f64) -> Self {
        let (aggregate_deductible, aggregate_limit, reinstatements, premium, paid_by) =
            Default::default();
        Self {
            name: name.into(),
            per,
            attachment,
            limit,
            share: 1.0,
            paid_by,
            aggregate_deductible,
            aggregate_limit,
            reinstatements,
            premium,
        }
    }

    /// The same layer, borne by a reinsurer for a `premium`.
    #[must_use]
    pub fn reinsured(self, premium: f64) -> Self {
        Self { paid_by: PaidBy::Reinsurer, premium, ..self }
    }

    /// The same layer, borne by each member itself.
    #[must_use]
    pub fn kept(self) -> Self {
        Self { paid_by: PaidBy::Member, ..self }
    }

    /// The most that it pays in a year, perhaps infinite.
    pub fn most(&self) -> f64 {
        self.aggregate().at(if self.per == Per::Year { self.limit } else { f64::INFINITY })
    }

    pub(super) fn refusal(&self, problem: impl Into<String>) -> Error {
        Error::invalid(format!("the layer `{}`", self.name), problem)
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.name.trim().is_empty()
            || ["rest", "gross", "all"].contains(&&*self.name.to_lowercase())
        {
            return Err(self
                .refusal("needs another name: `rest`, `gross` and `all` have their own meanings"));
        }
        let of = |key: &str| format!("`{key}` of the layer `{}`", self.name);
        let amounts = [
            ("attachment", self.attachment),
            ("aggregate_deductible", self.aggregate_deductible),
            ("premium", self.premium),
        ];
        let prices = self.reinstatements.as_deref().unwrap_or_default();
        for (key, amount) in
            amounts.into_iter().chain(prices.iter().map(|&price| ("reinstatements", price)))
        {
            require::non_negative(of(key), amount)?;
        }
        for (key, limit) in [("limit", Some(self.limit)), ("aggregate_limit", self.aggregate_limit)]
        {
            limit
                .filter(|&limit| limit != f64::INFINITY)
                .map(|limit| require::positive(of(key), limit))
                .transpose()?;
        }
        require::that(
            of("limit"),
            self.limit.min(f64::MAX),
            self.limit > 1e-9 * self.attachment,
            "above a billionth of the attachment",
        )?;
        require::that(
            of("share"),
            self.share,
            0.0 < self.share && self.share <= 1.0,
            "above 0 and at most 1",
        )?;
        REINSTATEMENTS.check(prices.len())?;
        let problem = match self.reinstatements {
            _ if self.paid_by != PaidBy::Reinsurer
                && (self.has_aggregate() || self.premium > 0.0) =>
            {
                "has a premium or aggregate terms, which are for `paid_by = \"reinsurer\"`"
            }
            Some(_) if self.aggregate_limit.is_some() => {
                "has `reinstatements`, which set its `aggregate_limit`; keep one of them"
            }
            Some(_) if self.limit.is_infinite() => {
                "has `reinstatements`, so it needs a `limit` to reinstate"
            }
            _ => return Ok(()),
        };
        Err(self.refusal(problem))
    }

    /// Its loss on one amount, before the share.
    pub(super) fn cut(&self) -> Ramp {
        Ramp { attachment: self.attachment, limit: self.limit, slope: 1.0 }
    }

    /// What it pays of the year's sum of those.
    pub(super) fn aggregate(&self) -> Ramp {
        let limits =
            self.reinstatements.as_ref().map(|prices| (prices.len() + 1) as f64 * self.limit);
        let limit = limits.or(self.aggregate_limit).unwrap_or(f64::INFINITY);
        Ramp { attachment: self.aggregate_deductible, limit, slope: self.share }
    }

    pub(super) fn has_aggregate(&self) -> bool {
        self.aggregate_deductible > 0.0 || self.aggregate().limit.is_finite()
    }

    /// What each reinstatement costs, from that same sum.
    pub(super) fn prices(&self) -> impl Iterator<Item = Ramp> {
        self.reinstatements.iter().flatten().zip(0..).map(|(price, j): (_, u32)| Ramp {
            attachment: self.aggregate_deductible + f64::from(j) * self.limit,
            limit: self.limit,
            slope: self.premium * price / self.limit,
        })
    }

    pub(super) fn reinstatement_premium(&self, year: f64) -> f64 {
        sum(self.prices().map(|price| price.at(year)))
    }
}

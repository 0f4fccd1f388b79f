//! The bills of several periods, with the fund carried from each to the next.

use riskshare_distributions::limits::Limit;

use super::money::{self, Unit, add, decimal, float};
use super::{Claim, Settlement};
use crate::{Decimal, Error, Fund, PaidBy, Result, Scheme};

const PERIODS: Limit = Limit::new("periods from the first claim to the last", 2_000);

/// One period in the books.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Period {
    /// The period.
    pub period: i64,
    /// Its bills.
    pub settlement: Settlement,
    /// The fund at its end, if there is one.
    pub fund: Option<Decimal>,
    /// Each member's part in that fund.
    pub equities: Vec<Equity>,
}

/// One member's part in the fund over one period.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Equity {
    /// What it paid in at the start.
    pub contribution: Decimal,
    /// What it was called for at the end. A dividend is negative.
    pub call: Decimal,
    /// Its equity after that.
    pub equity: Decimal,
}

/// A fund under way.
struct Ledger {
    unit: Unit,
    terms: Fund,
    /// The place of its layer among a bill's.
    layer: usize,
    /// Each member's part of the contribution, as a fraction and in money.
    fractions: Vec<f64>,
    contributions: Vec<Decimal>,
    equities: Vec<Decimal>,
}

impl Ledger {
    fn new(scheme: &Scheme, terms: &Fund, layer: &str, unit: Unit) -> Result<Self> {
        let index = scheme.tower.index(layer, &[])?;
        if scheme.layers().get(index).is_some_and(|own| own.paid_by != PaidBy::Pool) {
            return Err(Error::invalid(
                format!("the layer `{layer}`"),
                "is not shared by the pool, so it has no fund",
            ));
        }
        let (whole, parts) = (terms.checked()?, terms.contributions(&scheme.rule(layer)?)?.0);
        let fractions: Vec<f64> = parts.iter().map(|part| part / whole).collect();
        let mut ledger = Self {
            unit,
            terms: *terms,
            layer: index,
            fractions,
            contributions: Vec::new(),
            equities: Vec::new(),
        };
        (ledger.contributions, ledger.equities) =
            (ledger.parts_of(whole)?, ledger.parts_of(terms.opening)?);
        Ok(ledger)
    }

    fn parts_of(&self, amount: f64) -> Result<Vec<Decimal>> {
        self.unit.split(
            &self.fractions.iter().map(|fraction| fraction * amount).collect::<Vec<_>>(),
            self.unit.round(amount)?,
        )
    }

    fn close(&mut self, bill: &Settlement) -> Result<Vec<Equity>> {
        let opening =
            self.equities.iter().zip(&self.contributions).map(|(&equity, &paid)| add(equity, paid));
        let opening: Vec<Decimal> = opening.collect::<Result<_>>()?;
        let earned = |amount: Decimal| float(amount) * self.terms.interest;
        let whole = self.unit.round(earned(money::total(opening.iter().copied())?))?;
        let interest =
            self.unit.split(&opening.iter().copied().map(earned).collect::<Vec<_>>(), whole)?;
        let closing = |i: usize| {
            let account = &bill.accounts[i];
            money::total([
                opening[i],
                interest[i],
                -account.layers.get(self.layer).copied().unwrap_or(account.share),
            ])
        };
        let before: Vec<Decimal> = (0..opening.len()).map(closing).collect::<Result<_>>()?;
        self.equities = match money::total(before.iter().copied())? {
            fund if fund < Decimal::ZERO => vec![Decimal::ZERO; before.len()],
            fund if decimal(self.terms.ceiling).is_some_and(|ceiling| fund > ceiling) => {
                self.parts_of(self.terms.ceiling)?
            }
            _ => before.clone(),
        };
        let equity = |i: usize| {
            let [contribution, call, equity] =
                [self.contributions[i], add(self.equities[i], -before[i])?, self.equities[i]]
                    .map(|own| self.unit.written(own));
            Ok(Equity { contribution, call, equity })
        };
        (0..before.len()).map(equity).collect()
    }
}

impl Scheme {
    /// Settles each period from that of the first claim to that of the last, with claims or without.
    /// A `fund` comes with the name of its layer. A later claim never changes an earlier period.
    ///
    /// # Errors
    ///
    /// As for [`settle`](Self::settle), or if the fund's terms are not valid.
    pub fn books(
        &self,
        claims: &[Claim],
        unit: Decimal,
        fund: Option<(&Fund, &str)>,
    ) -> Result<Vec<Period>> {
        let mut claims = claims.to_vec();
        claims.sort_by_key(|claim| claim.period);
        let Some((first, last)) =
            claims.first().zip(claims.last()).map(|(a, b)| (a.period, b.period))
        else {
            return Ok(Vec::new());
        };
        PERIODS.check((last.abs_diff(first) as usize).saturating_add(1))?;
        let (mut left, rounding) = (&claims[..], Unit::new(unit)?);
        let mut ledger =
            fund.map(|(terms, layer)| Ledger::new(self, terms, layer, rounding)).transpose()?;
        let settled = |period: i64| {
            let own = left
                .split_off(..left.partition_point(|claim| claim.period == period))
                .unwrap_or_default();
            let settlement = self
                .settle(own, unit, None)
                .map_err(|error| error.within(format_args!("the period {period}")))?;
            let equities = ledger.as_mut().map(|ledger| ledger.close(&settlement)).transpose()?;
            let fund = equities
                .as_ref()
                .map(|all| money::total(all.iter().map(|own| own.equity)))
                .transpose()?;
            Ok(Period {
                period,
                settlement,
                fund: fund.map(|fund| rounding.written(fund)),
                equities: equities.unwrap_or_default(),
            })
        };
        (first..=last).map(settled).collect()
    }
}

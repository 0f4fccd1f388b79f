//! One period's claims, through the layers, to each member's bill.

use riskshare_distributions::Split;
use riskshare_numerics::sum;

use super::money::{self, Unit, add, float};
use super::{Account, Settlement, settle};
use crate::{Decimal, Error, PaidBy, Result, Scheme, Sharing, induce};

/// One claim to settle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Claim {
    /// Whose it is, as a place among [`Scheme::members`].
    pub member: usize,
    /// Its amount.
    pub loss: Decimal,
    /// What it shares with the other claims of its event and period. With none, it is an event of its own.
    pub event: Option<u32>,
    /// When it happened.
    pub period: i64,
}

impl Claim {
    /// A claim of the period 0 that is an event of its own.
    pub fn new(member: usize, loss: Decimal) -> Self {
        Self { member, loss, event: None, period: 0 }
    }
}

impl Scheme {
    /// The bills for one period's `claims`, in multiples of `unit`. Without layers the claims are
    /// added up and settled as by [`settle`].
    ///
    /// With layers, a member's share is the sum of its own parts, its shares of the pooled layers and
    /// of `rest`, and its parts of the premiums. Each layer's total is rounded to the unit, and `rest`
    /// takes what remains. With a `prepaid_level`, each has paid its [`contributions`](Self::contributions).
    ///
    /// ```
    /// use riskshare::{Claim, Decimal, Layer, Model, Per, Scenarios, Scheme};
    ///
    /// let model = Model::from(Scenarios::from_rows(2, vec![1.0, 3.0, 5.0, 15.0])?);
    /// let cover = Layer::new("cover", Per::Year, 10.0, f64::INFINITY).reinsured(8.0);
    /// let scheme = Scheme::new(&model, "proportional".parse()?).with_layers(vec![cover])?;
    /// let bill = scheme.settle(&[Claim::new(0, 12.into())], Decimal::ONE, None)?;
    /// assert_eq!(bill.accounts[1].layers, [6, 7].map(Decimal::from));
    /// assert_eq!(bill.ceded, Some(2.into()));
    /// # Ok::<(), riskshare::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`settle`], or if a claim is not a member's.
    pub fn settle(
        &self,
        claims: &[Claim],
        unit: Decimal,
        prepaid_level: Option<f64>,
    ) -> Result<Settlement> {
        let mut losses = vec![Decimal::ZERO; self.members().len()];
        for claim in claims {
            let unknown = || {
                Error::invalid(
                    format!("member {}", claim.member.saturating_add(1)),
                    "has a claim, and is not in the pool",
                )
            };
            let loss = losses.get_mut(claim.member).ok_or_else(unknown)?;
            *loss = add(*loss, claim.loss)?;
        }
        if let Some(groups) = &self.merged {
            losses = groups
                .members()
                .iter()
                .map(|own| money::total(own.iter().map(|&i| losses[i])))
                .collect::<Result<_>>()?;
        }
        if self.layers().is_empty() {
            return settle(&self.rule("rest")?, &losses, unit, prepaid_level);
        }
        let (unit, total) = (Unit::new(unit)?, money::total(losses.iter().copied())?);
        unit.require_multiple("the total", total)?;

        let mut split = Split::new(&self.tower, self.members().len());
        split.run(&by_event(claims));
        let parts = |index: usize| {
            let mut parts = vec![0.0; self.members().len()];
            split.parts(index).for_each(|(member, part)| parts[member] = part);
            self.merged.iter().fold(parts, |parts, groups| groups.subtotals(&parts))
        };
        let mut premiums = unit.round(split.reinstatements)?;
        let (mut rest, mut ceded, mut columns) = (add(total, premiums)?, Decimal::ZERO, Vec::new());
        for (index, layer) in self.layers().iter().enumerate() {
            let own = parts(index);
            let whole = unit.round(sum(own.iter().copied()))?;
            rest = add(rest, -whole)?;
            let column = match layer.paid_by {
                PaidBy::Member => unit.split(&own, whole),
                PaidBy::Pool => self.shared(&layer.name, &own, whole, unit).map(|found| found.0),
                PaidBy::Reinsurer => {
                    let premium = unit.round(layer.premium)?;
                    (ceded, premiums) = (add(ceded, whole)?, add(premiums, premium)?);
                    let figures = if premium.is_zero() {
                        Ok(Vec::new())
                    } else {
                        self.premium(layer).map(|found| found.0)
                    };
                    let part = |figures: &[crate::Figure], i: usize| {
                        figures.get(i).map_or(0.0, |figure| figure.value)
                    };
                    figures.and_then(|figures| {
                        unit.split(
                            &(0..own.len()).map(|i| part(&figures, i)).collect::<Vec<_>>(),
                            premium,
                        )
                    })
                }
            };
            columns.push(column.map_err(|error| self.in_layer(&layer.name, error))?);
        }
        let (last, sharing) = self
            .shared("rest", &parts(self.layers().len()), rest, unit)
            .map_err(|error| self.in_layer("rest", error))?;
        columns.push(last);

        let account = |(i, &loss): (usize, &Decimal)| {
            let layers: Vec<Decimal> = columns.iter().map(|column| column[i]).collect();
            Account::new(unit, loss, money::total(layers.iter().copied())?, layers)
        };
        let bill = Settlement {
            total: unit.written(total),
            ceded: Some(unit.written(ceded)),
            premiums: Some(unit.written(premiums)),
            layers: (0..columns.len()).map(|index| self.tower.name(index).into()).collect(),
            accounts: losses.iter().enumerate().map(account).collect::<Result<_>>()?,
            sharing,
        };
        prepaid_level.into_iter().try_fold(bill, |bill, level| {
            bill.with_prepaid(&unit.nearest(&self.contributions(level)?.sharing)?)
        })
    }

    /// A pooled layer's `whole`, under its rule. `parts` are the members' losses in it, unrounded.
    fn shared(
        &self,
        layer: &str,
        parts: &[f64],
        whole: Decimal,
        unit: Unit,
    ) -> Result<(Vec<Decimal>, Sharing)> {
        let exact = sum(parts.iter().copied());
        let rule = match exact == 0.0 && self.is_certain(layer)? {
            true => induce(self.pool(layer)?, &"pro-rata".parse()?)?,
            false => self.rule(layer)?,
        };
        // Rounding alone must not put a total out of reach.
        let total = [float(whole), exact]
            .into_iter()
            .find(|&total| rule.reaches(total))
            .unwrap_or(float(whole));
        let sharing = rule.share(total)?;
        Ok((unit.shares(&sharing, whole)?, sharing))
    }
}

fn by_event(claims: &[Claim]) -> Vec<riskshare_distributions::Claim> {
    let mut sorted: Vec<&Claim> = claims.iter().collect();
    sorted.sort_by_key(|claim| claim.event);
    let events = sorted.chunk_by(|a, b| a.event.is_some() && a.event == b.event).zip(0..);
    let claim = |claim: &Claim, event| riskshare_distributions::Claim {
        event,
        member: claim.member as u32,
        loss: float(claim.loss),
    };
    events.flat_map(|(claims, event)| claims.iter().map(move |own| claim(own, event))).collect()
}

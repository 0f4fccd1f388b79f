//! A listing matched to its exposures, checked, and trended to the period that is priced.

use foldhash::HashMap;
use riskshare_distributions::limits::Limit;
use riskshare_numerics::show;

use crate::input::{Result, refuse, some};
use crate::{Claim, Exposure, Settings};

/// Each has a rate, and the rates are solved for together.
const CLASSES: Limit = Limit::new("classes", 500);
const IMPLIED_ROWS: Limit =
    Limit::new("members times periods from the first to the last", 20_000_000);

/// One member in one period, in trended money.
#[derive(Clone, Copy)]
pub(super) struct Row {
    pub(super) member: usize,
    pub(super) class: usize,
    pub(super) period: i64,
    pub(super) exposure: f64,
    pub(super) deductible: f64,
    pub(super) limit: f64,
    pub(super) claims: usize,
    pub(super) paid: f64,
}

pub(super) struct History<'a> {
    pub(super) period: i64,
    pub(super) members: Vec<&'a str>,
    pub(super) classes: Vec<&'a str>,
    /// The rows that are fitted, and those of the period that is priced.
    pub(super) past: Vec<Row>,
    pub(super) coming: Vec<Row>,
    /// Each fitted claim's row, and what was paid. That is the row's limit if it is censored.
    pub(super) claims: Vec<(usize, f64)>,
    /// The number and the sum of the claims in the period that is priced.
    pub(super) actual: (usize, f64),
    pub(super) notes: Vec<String>,
    pub(super) warnings: Vec<String>,
}

#[derive(Default)]
struct Names<'a>(Vec<&'a str>, HashMap<&'a str, usize>);

impl<'a> Names<'a> {
    fn place(&mut self, name: &'a str) -> usize {
        *self.1.entry(name).or_insert_with(|| {
            self.0.push(name);
            self.0.len() - 1
        })
    }
}

/// Every member with the exposure 1, in every period of the listing.
pub(super) fn implied<'a>(claims: &[Claim<'a>]) -> Result<Vec<Exposure<'a>>> {
    let mut members = Names::default();
    claims.iter().for_each(|claim| _ = members.place(claim.member));
    let periods = claims.iter().filter(|claim| claim.loss != 0.0).map(|claim| claim.period);
    let (first, last) = periods.clone().min().zip(periods.max()).unwrap_or((0, 0));
    IMPLIED_ROWS
        .check((last.abs_diff(first) as usize).saturating_add(1).saturating_mul(members.0.len()))?;
    let rows = |member| (first..=last).map(move |period| Exposure::new(member, period, 1.0));
    Ok(members.0.into_iter().flat_map(rows).collect())
}

fn check(row: &Exposure) -> Result<()> {
    for (name, value) in [("exposure", row.exposure), ("deductible", row.deductible)] {
        if !(value >= 0.0 && value.is_finite()) {
            return row.refuse(format_args!(
                "has the {name} {}, which must not be negative",
                show(value)
            ));
        }
    }
    if !(row.limit > 0.0) && row.exposure > 0.0 {
        let limit = show(row.limit);
        return row.refuse(format_args!(
            "has the limit {limit}, which must be positive, or empty for none"
        ));
    }
    Ok(())
}

impl<'a> History<'a> {
    pub(super) fn new(
        claims: &[Claim],
        exposures: &[Exposure<'a>],
        settings: &Settings,
    ) -> Result<Self> {
        if let Some(claim) =
            claims.iter().find(|claim| !(claim.loss >= 0.0 && claim.loss.is_finite()))
        {
            let kind = if claim.loss < 0.0 { "negative" } else { "not finite" };
            return claim.refuse(format_args!(
                "is {kind}: {}. Net a recovery against its claim",
                show(claim.loss)
            ));
        }
        let paid = || claims.iter().filter(|claim| claim.loss > 0.0);
        let Some(last) = paid().map(|claim| claim.period).max() else {
            return refuse("there is no claim to fit");
        };
        let period = settings.period.unwrap_or(last.saturating_add(1));
        let has_period = exposures.iter().any(|row| row.period == period);
        let priced =
            exposures.iter().map(|row| row.period).max().filter(|_| !has_period).unwrap_or(period);

        let (mut members, mut classes) = (Names::default(), Names::default());
        let (mut past, mut coming, mut first_of_class) = (Vec::new(), Vec::new(), Vec::new());
        // A row's place in the table, and among the past or the coming ones.
        let mut places = HashMap::<(usize, i64), (usize, usize)>::default();
        for (k, given) in exposures.iter().enumerate() {
            check(given)?;
            let member = members.place(given.member);
            let place = if given.period < period { past.len() } else { coming.len() };
            if let Some((earlier, _)) = places.insert((member, given.period), (k, place)) {
                let line = exposures[earlier].line;
                let first = if line > 0 { format!(" from line {line}") } else { String::new() };
                return given
                    .refuse(format_args!("is repeated{first}; give each member one row a period"));
            }
            if given.exposure == 0.0 || (given.period >= period && given.period != priced) {
                continue;
            }
            let class = classes.place(given.class);
            first_of_class.extend((class == first_of_class.len()).then_some(given));
            let Exposure { exposure, deductible, limit, .. } = *given;
            let row = Row {
                member,
                class,
                period: given.period,
                exposure,
                deductible,
                limit,
                claims: 0,
                paid: 0.0,
            };
            if given.period < period {
                let growth = settings.growth(given.period, period)?;
                past.push(Row { deductible: deductible * growth, limit: limit * growth, ..row });
            }
            coming.extend((given.period == priced).then_some(row));
        }
        CLASSES.check(classes.0.len())?;

        let (mut fitted, mut unmatched, mut actual, mut beyond) =
            (Vec::new(), Vec::new(), (0, 0.0), 0);
        for claim in paid().filter(|claim| claim.period <= period) {
            let found =
                members.1.get(claim.member).and_then(|&member| places.get(&(member, claim.period)));
            let Some(&(k, place)) = found.filter(|found| exposures[found.0].exposure > 0.0) else {
                unmatched.push(claim);
                continue;
            };
            let (limit, growth) = (exposures[k].limit, settings.growth(claim.period, period)?);
            let row = if claim.period < period { &mut past[place] } else { &mut coming[place] };
            let amount = claim.loss.min(limit) * growth;
            (row.claims, row.paid) = (row.claims + 1, row.paid + amount);
            if claim.period < period {
                fitted.push((place, amount));
                beyond += usize::from(claim.loss > limit);
            } else {
                actual = (actual.0 + 1, actual.1 + claim.loss);
            }
        }

        let mut history = Self {
            period,
            members: members.0,
            classes: classes.0,
            past,
            coming,
            claims: fitted,
            actual,
            notes: Vec::new(),
            warnings: Vec::new(),
        };
        history.leave_out(&unmatched, settings.skip_unmatched)?;
        history.require_claims(&first_of_class)?;
        let zeros = claims.len() - paid().count();
        let idle: Vec<_> =
            exposures.iter().filter(|row| row.period == priced && row.exposure == 0.0).collect();
        let idle_names = some(idle.iter().map(|row| format!("`{}`", row.member)));
        let remarks = [
            (zeros > 0, format!("claims of 0 are left out: {zeros}")),
            (
                priced != period,
                format!("the members of {period}, and their terms, are those of {priced}"),
            ),
            (
                !idle.is_empty(),
                format!("members with no exposure in {priced} are not in the pool: {idle_names}"),
            ),
        ];
        history.notes.extend(remarks.into_iter().filter(|remark| remark.0).map(|remark| remark.1));
        history.warnings.extend((beyond > 0).then(|| {
            format!("claims above their limits count as having just reached them: {beyond}")
        }));
        Ok(history)
    }

    fn leave_out(&mut self, unmatched: &[&Claim], is_allowed: bool) -> Result<()> {
        let Some(first) = unmatched.first() else { return Ok(()) };
        let name = |claim: &&Claim| match claim.line {
            0 => format!("`{}` in {}", claim.member, claim.period),
            line => format!("`{}` in {} (line {line})", claim.member, claim.period),
        };
        if !is_allowed {
            let others = match &unmatched[1..] {
                [] => String::new(),
                others => format!(", nor have those of {}", some(others.iter().map(name))),
            };
            return first.refuse(format_args!(
                "has no exposure in the table of members{others}; add the rows, or leave such claims out with --skip-unmatched"
            ));
        }
        self.notes.push(format!(
            "left out the claims with no exposure: {}",
            some(unmatched.iter().map(name))
        ));
        Ok(())
    }

    fn require_claims(&self, first_of_class: &[&Exposure]) -> Result<()> {
        if self.claims.is_empty() {
            return refuse(format_args!("there is no claim before {} to fit", self.period));
        }
        if self.coming.is_empty() {
            return refuse(format_args!("no member has any exposure in {}", self.period));
        }
        match self.claims_by_class().iter().position(|&count| count == 0.0) {
            Some(class) => first_of_class[class].refuse(format_args!(
                "is in the class `{}`, which has no claim to give it a rate; merge it with another",
                self.classes[class]
            )),
            None => Ok(()),
        }
    }

    pub(super) fn claims_by_class(&self) -> Vec<f64> {
        let mut counts = vec![0.0; self.classes.len()];
        self.past.iter().for_each(|row| counts[row.class] += row.claims as f64);
        counts
    }
}

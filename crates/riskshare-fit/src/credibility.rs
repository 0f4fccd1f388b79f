//! Bühlmann and Straub's credibility (1970), with the unbiased estimates of both variances.

use riskshare::laws::Gamma;
use riskshare::{Loss, Model};
use riskshare_numerics::{show, sum};
use serde::Serialize;

use crate::input::{Result, refuse};
use crate::{Experience, Settings};

/// Independent gamma members, whose rates lie between their own experience and the pool's.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CredibilityFit {
    /// The pool's loss for a unit of exposure.
    pub collective: f64,
    /// The variance a of the members' true rates. If it is not positive, no member has credibility.
    pub between: f64,
    /// The variance s² of a period's loss, for a unit of exposure.
    pub within: f64,
    /// The members.
    pub members: Vec<CredibleMember>,
    /// The pool.
    #[serde(skip)]
    pub model: Model,
}

/// One member in the coming period.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CredibleMember {
    /// Its name.
    pub member: String,
    /// That of its last period.
    pub exposure: f64,
    /// Its own losses for a unit of exposure, if it has a history.
    pub own_rate: Option<f64>,
    /// The weight Z of that rate.
    pub credibility: f64,
    /// The rate that results.
    pub rate: f64,
    /// The mean of its loss.
    pub expected_loss: f64,
    /// The deviation of its loss, which includes the doubt in its rate.
    pub sd: f64,
}

#[derive(Default)]
struct Record<'a> {
    name: &'a str,
    /// Each period's exposure and loss.
    past: Vec<[f64; 2]>,
    /// The last period, and its exposure.
    last: Option<(i64, f64)>,
}

impl Record<'_> {
    fn weight(&self) -> f64 {
        sum(self.past.iter().map(|own| own[0]))
    }

    fn rate(&self) -> f64 {
        sum(self.past.iter().map(|own| own[1])) / self.weight()
    }
}

fn records<'a>(rows: &[Experience<'a>], settings: &Settings) -> Result<Vec<Record<'a>>> {
    let after =
        rows.iter().filter(|row| row.loss.is_some()).map(|row| row.period.saturating_add(1)).max();
    let period = settings.period.or(after).unwrap_or_default();
    let (mut records, mut places) = (Vec::<Record>::new(), foldhash::HashMap::default());
    let mut seen = foldhash::HashSet::default();
    for row in rows {
        for (name, value) in [("exposure", row.exposure), ("loss", row.loss.unwrap_or(0.0))] {
            if !(value >= 0.0 && value.is_finite()) {
                return row.refuse(format_args!(
                    "has the {name} {}, which must not be negative",
                    show(value)
                ));
            }
        }
        if !seen.insert((row.member, row.period)) {
            return row
                .refuse("is repeated; give each member one row a period, with its whole loss");
        }
        if row.exposure == 0.0 || (settings.period.is_some() && row.period > period) {
            continue;
        }
        let place = *places.entry(row.member).or_insert(records.len());
        records.extend(
            (place == records.len()).then(|| Record { name: row.member, ..Record::default() }),
        );
        let record = &mut records[place];
        if record.last.is_none_or(|last| last.0 < row.period) {
            record.last = Some((row.period, row.exposure));
        }
        if let Some(loss) = row.loss.filter(|_| row.period < period) {
            record.past.push([row.exposure, loss * settings.growth(row.period, period)?]);
        }
    }
    Ok(records)
}

/// Fits each member's rate of loss. Rows with no exposure are left out. Of the `settings`, the
/// period and the trend apply.
///
/// # Errors
///
/// If a row is repeated or negative, or there are too few members or periods to give both variances.
pub fn fit_credibility(rows: &[Experience], settings: &Settings) -> Result<CredibilityFit> {
    let records = records(rows, settings)?;
    let known: Vec<&Record> = records.iter().filter(|record| !record.past.is_empty()).collect();
    let freedom = known.iter().map(|record| record.past.len() - 1).sum::<usize>();
    if known.len() < 2 {
        return refuse("credibility compares members, so it needs two that have losses on record");
    }
    if freedom == 0 {
        return refuse(
            "credibility needs a member with two periods, to show how losses vary by chance",
        );
    }
    let squares = |record: &&Record| {
        let rate = record.rate();
        sum(record.past.iter().map(|[w, loss]| w * (loss / w - rate).powi(2)))
    };
    let within = sum(known.iter().map(squares)) / freedom as f64;
    if !(within > 0.0) {
        return refuse(
            "no member's rate of loss varies between periods, so there is no risk to share",
        );
    }
    let mean_by = |weight: &dyn Fn(&Record) -> f64| {
        sum(known.iter().map(|own| weight(own) * own.rate()))
            / sum(known.iter().map(|own| weight(own)))
    };
    let (whole, mean) = (sum(known.iter().map(|own| own.weight())), mean_by(&|own| own.weight()));
    let spread = sum(known.iter().map(|own| own.weight() * (own.rate() - mean).powi(2)));
    let between = (spread - (known.len() - 1) as f64 * within)
        / (whole - sum(known.iter().map(|own| own.weight().powi(2))) / whole);
    let a = between.max(0.0);
    let credibility = |record: &Record| a * record.weight() / (a * record.weight() + within);
    let collective = if a > 0.0 { mean_by(&credibility) } else { mean };

    let member = |record: &Record| {
        let (z, w) = (credibility(record), record.last.map_or(0.0, |last| last.1));
        let own_rate = (!record.past.is_empty()).then(|| record.rate());
        let rate = z * own_rate.unwrap_or(0.0) + (1.0 - z) * collective;
        let sd = (w * within + w * w * a * (1.0 - z)).sqrt();
        let member = record.name.into();
        CredibleMember {
            member,
            exposure: w,
            own_rate,
            credibility: z,
            rate,
            expected_loss: w * rate,
            sd,
        }
    };
    let members: Vec<CredibleMember> = records.iter().map(member).collect();
    let law = |own: &CredibleMember| {
        Gamma::from_mean_cv(own.expected_loss, own.sd / own.expected_loss).map(Loss::from)
    };
    let model = Model::independent(members.iter().map(law).collect::<Result<_, _>>()?)?;
    let model = model.with_names(members.iter().map(|own| &own.member))?;
    Ok(CredibilityFit { collective, between, within, members, model })
}

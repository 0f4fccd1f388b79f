//! A fund over several years: how often members are called, and whose money it is.
//!
//! A year turns the fund F into G = (F + C)(1 + r) − S, which is then held between 0 and the
//! ceiling. That gives a recursion for the law of F, which `exact` follows path by path and `grid`
//! by convolution.
//!
//! Member i's equity moves as Cᵢ/C times the fund, less what it has had of
//! Dᵢ(s) = Hᵢ(s) − s Cᵢ/C since the last call or dividend, with interest. So its expected calls are
//! Cᵢ/C of all the calls plus E[w(S) Dᵢ(S)], for one function w that is common to all members. That
//! w comes from the same recursion run backwards, and the members cost only one sum at the end.

mod exact;
mod grid;
mod law;
mod members;
mod paths;
mod year;

use riskshare_aggregation::Evaluator;
use riskshare_distributions::limits::Limit;
use riskshare_distributions::require;
use riskshare_numerics::show;

use self::law::Law;
use crate::{Engine, Error, Figure, Known, Result, Rule, Sheet};

const YEARS: Limit = Limit::new("years", 200);
/// The levels of the fund's points.
const POINTS: [f64; 3] = [0.05, 0.5, 0.95];
/// Totals out of a rule's reach do not matter if their probability is below this.
const UNREACHED: f64 = 1e-9;

/// The terms of a fund. It changes when members pay, and never what they pay.
///
/// ```
/// use riskshare::{Fund, Model, Scenarios, induce};
///
/// // A year costs 0 or 4, and 2 is paid in.
/// let model = Model::from(Scenarios::from_rows(2, vec![0.0, 0.0, 1.0, 3.0])?);
/// let projection = Fund::new(2.0).project(&induce(&model, &"proportional".parse()?)?, 3, None)?;
/// assert!((projection.years.values("ruin")[2] - 0.625).abs() < 1e-12);
/// # Ok::<(), riskshare::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Fund {
    /// What it holds at first.
    pub opening: f64,
    /// What all members pay in at the start of each year. Each pays its share of that amount.
    pub contribution: Option<f64>,
    /// The rate that it earns in a year.
    pub interest: f64,
    /// What it holds at most, perhaps infinite. The rest is paid out as a dividend.
    pub ceiling: f64,
}

/// Empty, with no interest and no ceiling, and as yet with no contribution.
impl Default for Fund {
    fn default() -> Self {
        Self { opening: 0.0, contribution: None, interest: 0.0, ceiling: f64::INFINITY }
    }
}

/// What becomes of a fund.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Projection {
    /// For each year: `ruin`, the probability of any call so far; that year's `call_probability`,
    /// `expected_call`, `expected_dividend` and `expected_fund`; and the fund's points `fund_5`,
    /// `fund_50` and `fund_95`.
    pub years: Sheet,
    /// For each member: its `contribution`, and its `expected_calls` and `expected_dividends` over
    /// all the years.
    pub members: Sheet,
    /// The least opening fund with no call at the confidence that was asked for.
    pub least_opening: Option<Figure>,
}

/// A fund whose terms have been checked, over some years.
#[derive(Clone, Copy)]
struct Terms {
    opening: f64,
    contribution: f64,
    growth: f64,
    ceiling: f64,
    years: usize,
}

impl Terms {
    /// What a fund has grown to when the year's losses are paid.
    fn grown(&self, fund: f64) -> f64 {
        (fund + self.contribution) * self.growth
    }
}

/// The figures of one year, in the order of [`Projection::years`]. The first two are probabilities.
type Year = [f64; 8];
const CALL: usize = 2;
const DIVIDEND: usize = 3;

/// What a recursion finds, or how far that may be off.
#[derive(Clone, Default)]
struct Course {
    years: Vec<Year>,
    /// For calls and for dividends, w at each point of the law.
    weights: [Vec<f64>; 2],
    /// The least opening fund, which is infinite if the ceiling rules it out.
    least: Option<f64>,
}

impl Fund {
    /// An empty fund with this yearly `contribution`, no interest and no ceiling.
    pub fn new(contribution: f64) -> Self {
        Self { contribution: Some(contribution), ..Self::default() }
    }

    /// Fails unless the terms that it has are valid.
    #[doc(hidden)] // For the reader of pool files.
    pub fn check(&self) -> Result<()> {
        require::non_negative("the opening fund", self.opening)?;
        require::that(
            "the interest",
            self.interest,
            self.interest.abs() < 1.0,
            "a rate between -1 and 1, such as 0.03",
        )?;
        self.contribution.map(|own| require::positive("the contribution", own)).transpose()?;
        let required = format!("at least the opening fund of {}", show(self.opening));
        require::that(
            "the ceiling",
            self.ceiling.min(f64::MAX),
            self.ceiling >= self.opening,
            &required,
        )
        .map(drop)
    }

    /// The contribution, if the terms are valid and whole.
    pub(crate) fn checked(&self) -> Result<f64> {
        self.check()?;
        self.contribution.ok_or_else(|| {
            Error::invalid("the fund", "needs a `contribution`, or a level that stands for one")
        })
    }

    /// Each member's contribution, and their error.
    pub(crate) fn contributions(&self, rule: &Rule) -> Result<(Vec<f64>, f64)> {
        let mut parts = vec![0.0; rule.members()];
        let error = rule.share_or_scale(self.checked()?, &mut parts)?;
        Ok((parts, error))
    }

    fn terms(&self, years: usize) -> Result<Terms> {
        require::that("the number of years", YEARS.check(years)? as f64, years > 0, "at least 1")?;
        Ok(Terms {
            opening: self.opening,
            contribution: self.checked()?,
            growth: 1.0 + self.interest,
            ceiling: self.ceiling,
            years,
        })
    }

    /// The fund over some `years`, which are independent and alike, where `rule` shares each year's
    /// total. With a `confidence`, it also finds the least opening fund that is never called at
    /// that probability.
    ///
    /// # Errors
    ///
    /// If the terms are not valid, the rule cannot share totals that have a probability that
    /// matters, or the ceiling rules the confidence out.
    pub fn project(
        &self,
        rule: &Rule,
        years: usize,
        confidence: Option<f64>,
    ) -> Result<Projection> {
        let terms = self.terms(years)?;
        confidence
            .map(|p| {
                require::that(
                    "the confidence",
                    p,
                    0.0 < p && p <= 1.0 - 1e-8,
                    "above 0 and at most 0.99999999",
                )
            })
            .transpose()?;
        let pool = pool_of(rule)?;
        let law = Law::new(&pool)?;
        if let Some(total) = law.beyond(rule, UNREACHED) {
            rule.share(total)?;
        }
        let (found, errors, method) = solve(&law, terms, confidence, None)?;
        if let Some(p) = confidence.filter(|_| found.least.is_some_and(f64::is_infinite)) {
            let problem = format!(
                "of {} rules out an opening fund with no call in {years} years at the confidence {p}",
                show(self.ceiling)
            );
            return Err(Error::invalid("the ceiling", problem));
        }
        let (values, mut doubts) = members::figures(self, rule, &law, &found, errors.as_ref())?;
        // A recursion that is exact leaves the figures as well known as the law and the rule are.
        let is_rough = errors.is_some() || law.engine.tolerance().is_some();
        let flat = |course: &Course, members: Vec<f64>| {
            [course.years.as_flattened(), course.least.as_slice(), &members].concat()
        };
        let (values, of_years) =
            (flat(&found, values), years * 8 + usize::from(confidence.is_some()));
        doubts = flat(
            &errors.unwrap_or(Course {
                years: vec![[0.0; 8]; years],
                least: found.least.map(|_| 0.0),
                ..Course::default()
            }),
            doubts,
        );

        let again = |part: &Evaluator, values: &mut [f64]| {
            let own = part.group().map_or(Ok(rule.clone()), |group| rule.without_group(group))?;
            let law = Law::new(&if pool.is_sample() { part.clone() } else { pool.clone() })?;
            let found = solve(&law, terms, confidence, Some(method))?.0;
            values.copy_from_slice(&flat(
                &found,
                members::figures(self, &own, &law, &found, None)?.0,
            ));
            values.iter_mut().for_each(|value| *value = value.min(self.ceiling.max(1e100)));
            Ok(())
        };
        let sample = pool.has_errors().then_some(&pool).or(rule.sample());
        let spreads =
            sample.map(|sample| sample.standard_errors(values.len(), again)).transpose()?;
        let figure = |k: usize| {
            let size = if k < years * 8 && k % 8 < 2 { 1.0 } else { law.scale + values[k].abs() };
            let is_computed =
                is_rough || (k >= of_years && rule.known() == Known::Computed) || doubts[k] > 0.0;
            let figure = Figure::by(
                if is_computed { Engine::Lattice } else { Engine::ClosedForm },
                values[k],
                doubts[k],
                size,
            );
            figure.sampled(
                spreads.as_ref().filter(|_| k >= of_years || pool.has_errors()).map(|own| own[k]),
            )
        };
        Ok(Projection::of(
            &pool,
            years,
            (0..values.len()).map(figure).collect(),
            confidence.is_some(),
        ))
    }
}

/// The pool whose totals a rule shares, under an engine that has their law.
fn pool_of(rule: &Rule) -> Result<Evaluator> {
    let pool = rule.facts().pool.as_ref().ok_or_else(|| {
        Error::invalid("the rule", "does not know its pool; make it with `Rule::for_pool`")
    })?;
    pool.require_means()?;
    pool.with_total()
}

impl Projection {
    /// From the years' figures, any least opening fund, and the members' three each.
    fn of(pool: &Evaluator, years: usize, figures: Vec<Figure>, has_least: bool) -> Self {
        let (of_years, rest) = figures.split_at(8 * years);
        let (least, of_members) = rest.split_at(usize::from(has_least));
        let column = |k: usize| of_years.iter().skip(k).step_by(8).copied();
        let mut by_year =
            Sheet::new("year", 1..=years).with_chances("ruin", "any call so far", column(0));
        by_year = by_year.with_chances("call_probability", "call this year", column(1));
        for (k, key) in (CALL..).zip(["expected_call", "expected_dividend", "expected_fund"]) {
            by_year = by_year.with(key, column(k));
        }
        for (k, percent) in (5..).zip(POINTS.map(|level| 100.0 * level)) {
            by_year = by_year.with_titled(
                &format!("fund_{percent}"),
                &format!("fund at {percent}%"),
                column(k),
            );
        }
        let keys = ["contribution", "expected_calls", "expected_dividends"].into_iter().enumerate();
        let with =
            |sheet: Sheet, (k, key)| sheet.with(key, of_members.iter().skip(k).step_by(3).copied());
        Self {
            years: by_year,
            members: keys.fold(Sheet::new("member", pool.model().names()), with),
            least_opening: least.first().copied(),
        }
    }
}

/// How a course was found, so that parts of a sample can be taken the same way.
#[derive(Clone, Copy, PartialEq)]
enum Method {
    Exact,
    Grid,
}

/// The course of the fund, and its errors unless it is exact. With an `earlier` method it only
/// serves a standard error, and one grid will do.
fn solve(
    law: &Law,
    terms: Terms,
    confidence: Option<f64>,
    earlier: Option<Method>,
) -> Result<(Course, Option<Course>, Method)> {
    let exact = || {
        grid::on_lattice(law, terms, confidence).or_else(|| exact::course(law, terms, confidence))
    };
    if let Some(course) = (earlier != Some(Method::Grid)).then(exact).flatten() {
        return Ok((course, None, Method::Exact));
    }
    let (course, errors) = grid::refined(law, terms, confidence, earlier.is_none())?;
    Ok((course, Some(errors), Method::Grid))
}

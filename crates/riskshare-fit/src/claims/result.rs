//! The estimates from a listing of claims.

use riskshare::Model;
use serde::Serialize;

use crate::{Labelled, as_map};

/// Independent compound members with contagion, and how they were estimated. Amounts are in the
/// money of the period that is priced.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ClaimsFit {
    /// The period that is priced.
    #[serde(rename = "for")]
    pub period: i64,
    /// How many claims were fitted.
    pub claims: usize,
    /// The law of a claim from the ground up.
    pub severity: Severity,
    /// Every law that was tried.
    pub candidates: Vec<Candidate>,
    /// The numbers of claims.
    pub frequency: Frequency,
    /// The members of the period that is priced.
    pub members: Vec<Member>,
    /// The periods that were fitted.
    pub periods: Vec<Period>,
    /// What happened in the period that is priced, if the listing has it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub actual: Option<Actual>,
    /// The pool.
    #[serde(skip)]
    pub model: Model,
    /// What was left out or assumed.
    #[serde(skip)]
    pub notes: Vec<String>,
    /// What may make the pool unfit for use.
    #[serde(skip)]
    pub warnings: Vec<String>,
    /// Amounts, with the observed and the fitted chance that a paid claim is larger.
    #[serde(skip)]
    pub(crate) tail: Vec<[f64; 3]>,
}

/// The law of a claim from the ground up.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Severity {
    /// Its name in a pool file.
    pub law: &'static str,
    /// Its keys. With a scale for each class, they are those of the class with most claims.
    #[serde(serialize_with = "as_map")]
    pub parameters: Labelled,
    /// From the observed information.
    #[serde(serialize_with = "as_map")]
    pub standard_errors: Labelled,
    /// Each class's multiple of that scale, if they differ.
    #[serde(serialize_with = "as_map", skip_serializing_if = "Vec::is_empty")]
    pub class_scales: Labelled,
}

/// A law that was tried for the sizes.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Candidate {
    /// Its name.
    pub law: &'static str,
    /// The maximum, if there is one.
    pub log_likelihood: Option<f64>,
    /// Akaike's criterion. The lowest is the best.
    pub aic: Option<f64>,
    /// Why it was passed over, if it was.
    pub reason: Option<String>,
}

/// The numbers of claims.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Frequency {
    /// The shape α of the members' own factors. It is infinite if they differ only by chance.
    pub shape: f64,
    /// Its standard error, if it is finite.
    pub shape_standard_error: Option<f64>,
    /// Each class's claims from the ground up, for a unit of exposure.
    #[serde(serialize_with = "as_map")]
    pub rates: Labelled,
    /// Their standard errors, which allow for the doubt in the sizes and for contagion.
    #[serde(serialize_with = "as_map")]
    pub rate_standard_errors: Labelled,
    /// The variance of what multiplies all rates in a period.
    pub contagion: f64,
}

/// One member in the period that is priced.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Member {
    /// Its name.
    pub member: String,
    /// Its class.
    pub class: String,
    /// Its exposure.
    pub exposure: f64,
    /// Its deductible.
    pub deductible: f64,
    /// Its limit, perhaps infinite.
    pub limit: f64,
    /// How many of the fitted claims are its own.
    pub claims: usize,
    /// The weight of that experience, against its class's rate.
    pub credibility: f64,
    /// The multiple of its class's rate that results.
    pub factor: f64,
    /// The mean number of its paid claims.
    pub expected_claims: f64,
    /// The mean of their sum.
    pub expected_loss: f64,
    /// The keys of its claims' law.
    #[serde(serialize_with = "as_map")]
    pub severity: Labelled,
}

/// One fitted period, as it was and as the fit has it.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Period {
    /// The period.
    pub period: i64,
    /// The number of paid claims.
    pub claims: usize,
    /// Its mean.
    pub expected_claims: f64,
    /// Their sum.
    pub total: f64,
    /// Its mean.
    pub expected_total: f64,
}

/// What happened in the period that is priced.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Actual {
    /// The number of claims.
    pub claims: usize,
    /// Their sum.
    pub total: f64,
    /// The fitted probability of no more than that, if it can be had.
    pub probability: Option<f64>,
    /// How that is known, in words.
    pub probability_accuracy: Option<String>,
    /// Poisson's deviance of the members' numbers of claims from the fit. Lower is better.
    pub deviance: f64,
    /// The same if as many claims were spread by exposure alone.
    pub deviance_by_exposure: f64,
}

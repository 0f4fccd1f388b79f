//! From experience to a [riskshare](https://docs.rs/riskshare) pool: estimates that can be read and
//! checked, and the model that they make.
//!
//! | from | use |
//! | --- | --- |
//! | a listing of claims, and perhaps exposures | [`fit_claims`] |
//! | each member's whole loss by period | [`fit_credibility`] |
//! | a table of scenarios | [`fit_normal`], [`fit_student_t`] |
//!
//! ```
//! use riskshare_fit::{Claim, Settings, fit_claims};
//!
//! let claims = [("north", 2023, 100.0), ("north", 2024, 10_000.0), ("south", 2024, 1_000.0)]
//!     .map(|(member, period, loss)| Claim::new(member, period, loss));
//! let mut settings = Settings::default();
//! settings.severity = Some("lognormal".into());
//! let fit = fit_claims(&claims, None, &settings)?;
//! assert!((fit.severity.parameters[0].1 - 1000f64.ln()).abs() < 1e-9);
//! assert_eq!(fit.model.names(), ["north", "south"]);
//! # Ok::<(), riskshare_fit::FitError>(())
//! ```

mod claims;
mod condense;
mod credibility;
mod elliptical;
mod input;
mod newton;
mod summary;

pub use claims::{Actual, Candidate, ClaimsFit, Frequency, Member, Period, Severity, fit_claims};
pub use credibility::{CredibilityFit, CredibleMember, fit_credibility};
pub use elliptical::{EllipticalFit, fit_normal, fit_student_t};
pub use input::{Claim, Experience, Exposure, FitError, Place, Settings};
use riskshare::Model;

/// A fit of any model. Serialised, it has the fields of that fit and the `model`'s name.
#[derive(Clone, Debug, serde::Serialize)]
#[serde(tag = "model", rename_all = "kebab-case")]
pub enum Fit {
    /// Compound members.
    Claims(Box<ClaimsFit>),
    /// Gamma members, with Bühlmann and Straub's moments.
    Credibility(CredibilityFit),
    /// A normal pool.
    Normal(EllipticalFit),
    /// A pool with Student's t law.
    StudentT(EllipticalFit),
}

impl Fit {
    /// The pool that the estimates make.
    pub fn model(&self) -> &Model {
        match self {
            Self::Claims(fit) => &fit.model,
            Self::Credibility(fit) => &fit.model,
            Self::Normal(fit) | Self::StudentT(fit) => &fit.model,
        }
    }
}

/// Numbers by name, in their order.
pub type Labelled = Vec<(String, f64)>;

fn as_map<S: serde::Serializer>(pairs: &Labelled, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(pairs.iter().map(|(name, value)| (name, value)))
}

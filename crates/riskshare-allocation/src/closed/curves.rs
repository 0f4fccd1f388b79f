//! Conditional means that are closed but not straight.

use std::sync::Arc;

use riskshare_distributions::ConditionalMeans;
use riskshare_formula::Term;
use riskshare_numerics::magnitude;

use super::{ClosedForm, explicit, on_regression_lines};
use crate::Family;

struct Curves {
    means: Arc<dyn ConditionalMeans>,
    /// The sum of the sizes of the members' means.
    size: f64,
}

impl ClosedForm for Curves {
    fn at(&self, total: f64, shares: &mut [f64]) {
        self.means.at(total, shares);
    }

    fn record<'a>(&self, total: Term<'a>, shares: &mut [Term<'a>]) {
        self.means.record(total, shares);
    }

    fn small(&self) -> f64 {
        0.01 * self.size
    }
}

/// Conditional-mean sharing by a formula, if the pool has one.
pub(crate) fn conditional_means(general: Arc<dyn Family>) -> Arc<dyn Family> {
    let pool = general.facts().pool.as_ref().filter(|pool| pool.lines().is_none());
    let Some((pool, means)) = pool.and_then(|pool| Some((pool, pool.curves()?))) else {
        return on_regression_lines(general);
    };
    let form = Curves { means: means.clone(), size: magnitude(&pool.model().means()) };
    explicit(form, move |mathematics| means.write(mathematics), general)
}

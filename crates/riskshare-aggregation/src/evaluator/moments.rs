//! The members' means and covariances, from the model where it knows them and else from the profile.

use riskshare_distributions::{Error, Joint, Model, Result};
use riskshare_measures::Esscher;
use riskshare_numerics::{Probability, magnitude, sum};

use super::Evaluator;
use crate::{Change, Engine, Wanted};

impl Evaluator {
    /// Fails if a member has no mean. A table always has them, and is spared the pass.
    pub fn require_means(&self) -> Result<()> {
        let is_bounded = self.is_covered() && self.tails().index.is_infinite();
        if self.joint().is_table() || is_bounded {
            Ok(())
        } else {
            finite_means(&self.model).map(drop)
        }
    }

    /// The members' means and their sum, as the engine sees them.
    pub fn means(&self) -> Result<(Vec<f64>, f64)> {
        if self.engine.is_sampled() {
            self.require_means()?;
            return finite_means(&self.sample()?.clone().into());
        }
        if !self.is_covered() {
            return finite_means(&self.model);
        }
        let mut means = vec![0.0; self.model.members()];
        self.total()?.tail_mean(Probability::ZERO, Wanted::means(&mut means))?;
        let mean = sum(means.iter().copied());
        Ok((means, mean))
    }

    /// The largest error of those means.
    pub fn error_of_means(&self) -> Result<f64> {
        if self.engine.is_sampled() || !self.is_covered() {
            return Ok(0.0);
        }
        let mut means = vec![0.0; self.model.members()];
        Ok(self.total()?.tail_mean(Probability::ZERO, Wanted::means(&mut means))?.error)
    }

    /// The pool that knows the members' means best: a sample only if nothing else will do.
    pub fn for_means(&self) -> Result<Self> {
        let computed = self.unsampled();
        match self.is_covered().then(|| computed.means().err()).flatten() {
            Some(_) if self.engine.is_sampled() => Ok(self.clone()),
            Some(_) => self.or_simulated(|pool| pool.means().map(|_| pool.clone())),
            None => Ok(computed),
        }
    }

    /// The best that is known of the members' means, which may be infinite.
    pub fn best_means(&self) -> Result<Vec<f64>> {
        if self.is_covered() { Ok(self.for_means()?.means()?.0) } else { Ok(self.model.means()) }
    }

    /// Each Cov(Xᵢ, S), with their largest error and the engine that gave them.
    pub fn covariances(&self) -> Result<(Vec<f64>, f64, Engine)> {
        let sample = self.engine.is_sampled().then(|| self.sample()).transpose()?;
        let sample = sample.map(|sample| Model::from(sample.clone()));
        if let Some(covariances) = Joint::of(sample.as_ref().unwrap_or(&self.model)).covariances() {
            return Ok((covariances, 0.0, self.plain_engine()));
        }
        let (total, members) = (self.total()?, self.model.members());
        let (mut means, mut covariances) = (vec![0.0; members], vec![0.0; members]);
        let average = total.average(
            Change::Weight(&Esscher, 0.0),
            Wanted::covariances(&mut means, &mut covariances),
        )?;
        // A second moment lies further out than a mean, so the variance is found in a second way too.
        let (found, (variance, error)) =
            (sum(covariances.iter().copied()), total.variance(average.mean)?);
        Ok((
            covariances,
            (found - variance).abs() + error + 4.0 * average.error * variance.sqrt(),
            total.engine(),
        ))
    }
}

/// The members' means and their sum, or the error that names a member without one.
fn finite_means(model: &Model) -> Result<(Vec<f64>, f64)> {
    let means = model.means();
    if let Some(i) = means.iter().position(|mean| !mean.is_finite()) {
        return Err(Error::Infinite(format!(
            "the rule needs every member's mean, and that of `{}`",
            model.names()[i]
        )));
    }
    // A sum within rounding of 0 is 0, so that rules that divide by it are refused.
    let (total, size) = (sum(means.iter().copied()), magnitude(&means));
    Ok((means, if total.abs() <= 2.0 * f64::EPSILON * size { 0.0 } else { total }))
}

use riskshare_numerics::{Probability, special};

use super::REALS;
use crate::law::closed::Closed;
use crate::{ClosedForms, Law, Result, Written, require};

named!("student-t": StudentT::new(mean, scale, dof));

/// Student's t law, moved and scaled. It has more than one degree of freedom, so it has a mean.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StudentT {
    mean: f64,
    scale: f64,
    dof: f64,
}

impl StudentT {
    /// The law of `mean` + `scale` × T, with a positive scale and `dof` above 1.
    pub fn new(mean: f64, scale: f64, dof: f64) -> Result<Self> {
        Ok(Self {
            mean: require::finite("mean", mean)?,
            scale: require::positive("scale", scale)?,
            dof: require::that(
                "dof",
                dof,
                dof > 1.0,
                "finite and above 1, or the mean does not exist",
            )?,
        })
    }

    fn standard_quantile(&self, level: Probability) -> f64 {
        let size = special::ln_student_quantile(self.dof, level).exp();
        if level.is_above_half() { size } else { -size }
    }
}

impl Law for StudentT {
    fn support(&self) -> [f64; 2] {
        REALS
    }

    fn mean(&self) -> f64 {
        self.mean
    }

    fn variance(&self) -> f64 {
        self.scale.powi(2) * self.dof / (self.dof - 2.0).max(0.0)
    }

    fn ln_density(&self, x: f64) -> f64 {
        special::ln_student_density(self.dof, (x - self.mean) / self.scale) - self.scale.ln()
    }

    fn cdf(&self, x: f64) -> Probability {
        special::student_cdf(self.dof, (x - self.mean) / self.scale)
    }

    fn quantile(&self, level: Probability) -> f64 {
        self.mean + self.scale * self.standard_quantile(level)
    }

    fn tail_mean(&self, level: Probability) -> f64 {
        self.mean + self.scale * special::student_tail_mean(self.dof, self.standard_quantile(level))
    }

    fn lower_tail_mean(&self, level: Probability) -> f64 {
        self.mean
            - self.scale * special::student_tail_mean(self.dof, -self.standard_quantile(level))
    }

    fn tail_index(&self) -> f64 {
        self.dof
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, StudentT> {
    fn written(&self) -> Option<Written> {
        Some(Written::new(NAMED.name, [("mu", "the mean", self.mean)], &[]))
    }
}

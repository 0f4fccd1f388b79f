//! Means under weights that jump or bend at some totals.

use riskshare_distributions::Result;
use riskshare_measures::distortions::Tvar;
use riskshare_measures::{Distorted, TwoSided, Weight, WeightForm};
use riskshare_numerics::Probability;

use crate::{Average, Change, Profile, Wanted};

/// ln of a weight from a total s, P(S < s) and P(S ≤ s), and the totals at which it is not smooth.
struct Broken<'a, F>(F, &'a [f64]);

impl<F: Fn(f64, [Probability; 2]) -> f64 + Send + Sync> Weight for Broken<'_, F> {
    fn ln_weight(&self, _: f64, total: f64, cdf: Probability) -> f64 {
        self.0(total, [cdf; 2])
    }

    fn ln_weight_on_atom(&self, _: f64, total: f64, cdfs: [Probability; 2]) -> f64 {
        self.0(total, cdfs)
    }

    fn form(&self) -> WeightForm {
        WeightForm::Broken
    }

    fn cuts(&self) -> &[f64] {
        self.1
    }
}

impl dyn Profile + '_ {
    /// The means under a weight that is smooth between ascending `cuts`. It takes a total s with
    /// P(S < s) and P(S ≤ s). `members` may be empty.
    pub(crate) fn between_cuts(
        &self,
        cuts: &[f64],
        ln_weight: impl Fn(f64, [Probability; 2]) -> f64 + Send + Sync,
        members: &mut [f64],
    ) -> Result<Average> {
        let level = cuts.first().copied().unwrap_or(0.0);
        self.average(Change::Weight(&Broken(ln_weight, cuts), level), Wanted::any(members))
    }

    /// The means under a weight that is smooth on each side of the total `edge`. `members` may be empty.
    pub fn broken(
        &self,
        edge: f64,
        ln_weight: impl Fn(f64, Probability) -> f64 + Send + Sync,
        members: &mut [f64],
    ) -> Result<Average> {
        self.between_cuts(&[edge], |total, cdfs| ln_weight(total, cdfs[1]), members)
    }

    /// Writes the mean of Xᵢ/S given S > `edge`, which is not negative, and returns its error.
    pub fn proportions_above(&self, edge: f64, members: &mut [f64]) -> Result<f64> {
        let average = self.broken(
            edge,
            |total, _| if total > edge { -total.ln() } else { f64::NEG_INFINITY },
            members,
        )?;
        members.iter_mut().for_each(|mean| *mean /= average.mean);
        Ok(2.0 * average.error / average.mean)
    }

    /// Means over the quantiles below `level`. `members` may be empty.
    pub fn lower_mean(&self, level: Probability, members: &mut [f64]) -> Result<Average> {
        let half = Probability::from_ln(level.ln() - std::f64::consts::LN_2);
        self.average(
            Change::Distortion(&Distorted::new(&TwoSided(Tvar), half)),
            Wanted::any(members),
        )
    }
}

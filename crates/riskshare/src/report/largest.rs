//! The largest few members, and the rest together.

use riskshare_chart::GREY;
use riskshare_numerics::{brief, sum};

use crate::Model;

pub(super) struct Largest {
    /// The members shown alone.
    pub(super) shown: Vec<usize>,
    /// Their names, and last that of the rest if there is any.
    pub(super) names: Vec<String>,
    /// Every member's name.
    pub(super) all: Vec<String>,
}

impl Largest {
    pub(super) fn new(model: &Model) -> Self {
        let (mut shown, means): (Vec<usize>, _) = ((0..model.members()).collect(), model.means());
        if shown.len() > GREY + 1 {
            shown.sort_by(|&a, &b| means[b].abs().total_cmp(&means[a].abs()));
            shown.truncate(GREY);
        }
        let mut names: Vec<String> = shown.iter().map(|&i| model.names()[i].clone()).collect();
        let rest = model.members() - shown.len();
        names.extend((rest > 0).then(|| format!("{} others", brief(rest as f64))));
        Self { shown, names, all: model.names().to_vec() }
    }

    /// One number a group, from one a member.
    pub(super) fn gather(&self, values: &[f64]) -> Vec<f64> {
        let rest = (0..values.len()).filter(|i| !self.shown.contains(i)).map(|i| values[i]);
        self.shown.iter().map(|&i| values[i]).chain([sum(rest)]).take(self.names.len()).collect()
    }
}

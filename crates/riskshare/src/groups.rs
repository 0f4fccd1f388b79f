//! Members in groups.

use std::collections::BTreeMap;

use riskshare_distributions::require;
use riskshare_numerics::sum;

use crate::{Figure, Model, Result, RuleSpec};

/// A pool's members in groups, which are in the order of their labels.
///
/// ```
/// use riskshare::{Groups, Model, Scenarios};
///
/// let groups = Groups::new(["south", "north", "south"]);
/// let model = groups.model(&Model::from(Scenarios::from_rows(3, vec![1.0, 2.0, 4.0])?))?;
/// assert_eq!((model.names(), &model.means()[..]), (groups.labels(), &[2.0, 5.0][..]));
/// # Ok::<(), riskshare::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Groups {
    labels: Vec<String>,
    members: Vec<Vec<usize>>,
}

impl Groups {
    /// From each member's label.
    pub fn new(labels: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let mut groups = BTreeMap::<String, Vec<usize>>::new();
        labels
            .into_iter()
            .enumerate()
            .for_each(|(i, label)| groups.entry(label.into()).or_default().push(i));
        let (labels, members) = groups.into_iter().unzip();
        Self { labels, members }
    }

    /// The groups' labels.
    pub fn labels(&self) -> &[String] {
        &self.labels
    }

    /// Each group's members, counted from 0.
    pub fn members(&self) -> &[Vec<usize>] {
        &self.members
    }

    pub(crate) fn size(&self) -> usize {
        self.members.iter().map(Vec::len).sum()
    }

    /// Each member's label.
    pub fn of_members(&self) -> Vec<String> {
        let mut labels = vec![String::new(); self.size()];
        for (label, members) in self.labels.iter().zip(&self.members) {
            members.iter().for_each(|&i| labels[i].clone_from(label));
        }
        labels
    }

    /// Each group's sum of one number a member.
    pub fn subtotals(&self, values: &[f64]) -> Vec<f64> {
        self.members
            .iter()
            .map(|members| sum(members.iter().filter_map(|&i| values.get(i).copied())))
            .collect()
    }

    /// The same for figures. A sum's error is at most the sum of their errors.
    pub fn figures(&self, figures: &[Figure]) -> Vec<Figure> {
        self.members
            .iter()
            .map(|members| Figure::sum(members.iter().filter_map(|&i| figures.get(i).copied())))
            .collect()
    }

    /// The pool whose members are the groups, each with the sum of its members' losses.
    ///
    /// # Errors
    ///
    /// Unless there is one label for each member of `model`, and none is empty.
    pub fn model(&self, model: &Model) -> Result<Model> {
        require::length("the labels of the groups", self.size(), model.members())?;
        model.regrouped(&self.members)?.with_names(&self.labels)
    }

    /// A rule's options for that pool. A group's exposure, cap and floor are the sums of its
    /// members', where equal exposures count one a member. Its holistic weight is 1.
    ///
    /// # Errors
    ///
    /// If an option is for another number of members.
    pub fn spec(&self, spec: &RuleSpec) -> Result<RuleSpec> {
        spec.regrouped(&self.members, self.size(), true)
    }

    /// The groups of some `chosen` members.
    pub(crate) fn among(&self, chosen: &[usize]) -> Self {
        let labels = self.of_members();
        Self::new(chosen.iter().filter_map(|&i| labels.get(i)))
    }
}

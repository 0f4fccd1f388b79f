//! Merging members and leaving some out, which are one linear map.

use std::sync::Arc;

use rayon::prelude::*;
use riskshare_numerics::sum;

use super::{Claim, Listing, Map, Mapped, Origin};
use crate::{Compressed, Error, Factors, Joint, Model, Result, Scenarios, Sparse, limits};

/// The sum of each group's `values`.
pub(crate) fn sums(groups: &[Vec<usize>], values: &[f64]) -> Vec<f64> {
    groups.iter().map(|group| sum(group.iter().map(|&i| values[i]))).collect()
}

fn singles(members: impl IntoIterator<Item = usize>) -> Vec<Vec<usize>> {
    members.into_iter().map(|member| vec![member]).collect()
}

/// The same `groups`, as places in the list of all their members.
fn in_order(groups: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let mut places = 0..;
    groups.iter().map(|group| places.by_ref().take(group.len()).collect()).collect()
}

/// `groups` of `inner` groups, as groups of those's members.
fn nested(groups: &[Vec<usize>], inner: &[Vec<usize>]) -> Vec<Vec<usize>> {
    groups.iter().map(|group| group.iter().flat_map(|&k| &inner[k]).copied().collect()).collect()
}

/// Each member's group, if it has one.
fn places(groups: &[Vec<usize>], members: usize) -> Result<Vec<Option<u32>>> {
    let mut places = vec![None; members];
    for (group, place) in groups.iter().zip(0..) {
        if let Some(i) = group.iter().find(|&&i| i >= members || places[i].replace(place).is_some())
        {
            return Err(Error::invalid(
                format!("member {}", i + 1),
                "is not in the pool, or is listed twice",
            ));
        }
    }
    if groups.is_empty() || groups.iter().any(Vec::is_empty) {
        return Err(Error::invalid("the pool", "would have no members"));
    }
    Ok(places)
}

impl Model {
    /// The pool in which each of the `groups` is one member, with the sum of its members' losses as
    /// they are here. Members count from 0, and those in no group are left out.
    ///
    /// ```
    /// # use riskshare_distributions::{Model, Scenarios};
    /// let model = Model::from(Scenarios::from_rows(3, vec![1.0, 2.0, 4.0])?);
    /// assert_eq!(model.regrouped(&[vec![2], vec![0, 1]])?.means(), [4.0, 3.0]);
    /// # Ok::<(), riskshare_distributions::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If there is no group, one is empty, or a member is unknown or in two.
    pub fn regrouped(&self, groups: &[Vec<usize>]) -> Result<Self> {
        let is_whole = places(groups, self.members())?.iter().all(Option::is_some);
        let model = match self.cover.as_deref() {
            // A payout on the total is shared in proportion, so it may come after the merging.
            Some(Mapped { gross, map: map @ Map::Total(_) }) if is_whole => Self {
                retention: self.retention,
                ..Mapped::model(gross.regrouped(groups)?, map.clone())?
            },
            Some(Mapped { gross, map: Map::Groups(inner) }) => {
                gross.regrouped(&nested(groups, inner))?
            }
            _ if self.joint.is_covered() => {
                Mapped::model(self.clone(), Map::Groups(groups.into()))?
            }
            _ => self.joint.regrouped(groups)?,
        };
        let origin = self.origin.as_deref().map(|Origin { gross, tower, index, groups: inner }| {
            let groups =
                Some(inner.as_ref().map_or_else(|| groups.into(), |inner| nested(groups, inner)));
            Arc::new(Origin { gross: gross.clone(), tower: tower.clone(), index: *index, groups })
        });
        Ok(Self { origin, ..model })
    }

    /// The pool of these `members` alone, under the same retention or layers.
    ///
    /// # Errors
    ///
    /// If there is no member, or one is unknown or repeated.
    pub fn sub_pool(&self, members: &[usize]) -> Result<Self> {
        let chosen = singles(members.iter().copied());
        let places = places(&chosen, self.members())?;
        let model = match (self.origin.as_deref(), self.cover.as_deref().zip(self.retention)) {
            (Some(Origin { gross, tower, index, groups: None }), _) => {
                tower.model(&gross.sub_pool(members)?, *index)?
            }
            (Some(Origin { gross, tower, index, groups: Some(inner) }), _) => {
                let groups = nested(&chosen, inner);
                tower
                    .model(&gross.sub_pool(&groups.concat())?, *index)?
                    .regrouped(&in_order(&groups))?
            }
            (None, Some((cover, retention))) => {
                cover.gross.sub_pool(members)?.with_retention(retention)?
            }
            (None, None) => {
                let kept = |listing: &Listing| {
                    let claims = (0..listing.rows())
                        .flat_map(|row| listing.row(row).iter().map(move |&claim| (row, claim)));
                    let renumbered = |(row, claim): (usize, Claim)| {
                        Some((row, Claim { member: places[claim.member as usize]?, ..claim }))
                    };
                    Listing::new(listing.rows(), claims.filter_map(renumbered)).map(Arc::new)
                };
                Self {
                    claims: self.claims.as_deref().map(kept).transpose()?,
                    ..self.regrouped(&chosen)?
                }
            }
        };
        model.with_names(members.iter().map(|&i| &self.names()[i]))
    }

    /// Whether it is a layer in which a member's loss depends on the others'.
    #[doc(hidden)]
    pub fn is_joint_layer(&self) -> bool {
        let is_joint = |layer: &super::Layer| {
            layer.has_aggregate() || matches!(layer.per, super::Per::Event | super::Per::Year)
        };
        self.origin.as_ref().is_some_and(|origin| {
            self.joint.is_covered() || origin.tower.layers().iter().any(is_joint)
        })
    }
}

impl Joint {
    pub(super) fn regrouped(&self, groups: &[Vec<usize>]) -> Result<Model> {
        let (count, are_single) = (groups.len(), groups.iter().all(|group| group.len() == 1));
        match self {
            Self::Elliptical(pool) => {
                Ok(Model::new(Self::Elliptical(Arc::new(pool.regrouped(groups))), count))
            }
            Self::ClosedDensity(pool) => pool.regrouped(groups),
            Self::Copula(copula, pool) => {
                let members = groups.concat();
                let losses = members.iter().map(|&i| pool.losses()[i].clone()).collect();
                let apart = if members.len() > 1 {
                    Model::copula(copula.among(&members)?, losses)
                } else {
                    Model::independent(losses)
                }?;
                if are_single {
                    Ok(apart)
                } else {
                    Mapped::model(apart, Map::Groups(in_order(groups)))
                }
            }
            Self::Factors(pool) => self.with_factors(pool.regrouped(groups)?),
            Self::Contagious(pool) => self.with_factors(pool.members.regrouped(groups)?),
            Self::Scenarios(table) => {
                let mut losses = limits::zeros(table.rows() * count)?;
                let rows = losses
                    .par_chunks_exact_mut(count)
                    .zip(table.losses().par_chunks_exact(table.members()));
                rows.with_min_len(256).for_each(|(sums, row)| {
                    sums.iter_mut()
                        .zip(groups)
                        .for_each(|(cell, group)| *cell = sum(group.iter().map(|&i| row[i])));
                });
                Ok(Scenarios::from_rows(count, losses)?.weighted_as(table)?.into())
            }
            Self::Sparse(table) => {
                let columns = table.by_member()?;
                let entries = groups.iter().enumerate().flat_map(|(k, group)| {
                    group
                        .iter()
                        .flat_map(move |&i| columns.row(i).map(move |(row, loss)| (row, k, loss)))
                });
                table.with_entries(count, &entries.collect::<Vec<_>>())
            }
            Self::Mapped(mapped) => match &mapped.map {
                Map::Groups(inner) if !mapped.gross.joint.is_covered() => {
                    mapped.gross.regrouped(&nested(groups, inner))
                }
                _ => Err(Error::Unsupported(
                    "under cover on the total, only the total has a law that can be computed"
                        .into(),
                )),
            },
        }
    }

    /// A model whose total is the sum of these distinct `members`. For one, it is that member alone.
    pub fn sum_of(&self, members: &[usize]) -> Result<Model> {
        match self {
            Self::Sparse(table) => Ok(sparse_sum(table, members)?.into()),
            // Members that are apart keep the engines that need them so.
            _ if self.factors().is_some_and(|pool| pool.loadings().is_none()) => {
                self.regrouped(&singles(members.iter().copied()))
            }
            _ => self.regrouped(&[members.into()]),
        }
    }

    /// The same dependence among other `factors`.
    pub(super) fn with_factors(&self, factors: Factors) -> Result<Model> {
        match self {
            Self::Copula(copula, _) => Model::from_factors(factors, Some(copula.clone())),
            Self::Contagious(pool) => {
                Model::from_factors(factors, None)?.with_contagion(pool.variance)
            }
            _ => Model::from_factors(factors, None),
        }
    }

    /// Calls `each` with every member that has a loss in one scenario of a table.
    pub(super) fn each_in_row(&self, row: usize, mut each: impl FnMut(usize, f64)) {
        match self {
            Self::Sparse(table) => {
                table.losses.row(row).for_each(|(member, loss)| each(member, loss))
            }
            Self::Scenarios(table) => {
                let cells =
                    table.losses()[row * table.members()..][..table.members()].iter().enumerate();
                cells.filter(|cell| *cell.1 != 0.0).for_each(|(member, &loss)| each(member, loss));
            }
            _ => {}
        }
    }
}

impl Factors {
    fn regrouped(&self, groups: &[Vec<usize>]) -> Result<Self> {
        let terms = groups.iter().enumerate().flat_map(|(k, group)| {
            group
                .iter()
                .flat_map(|&i| self.terms(i))
                .map(move |(factor, loading)| (k, factor, loading))
        });
        let terms: Vec<(usize, usize, f64)> = terms.collect();
        let mut used: Vec<usize> = terms.iter().map(|term| term.1).collect();
        if self.loadings().is_none() && used.len() == groups.len() {
            return Self::loaded(used.iter().map(|&j| self.losses()[j].clone()).collect(), None);
        }
        used.extend(used.is_empty().then_some(0));
        used.sort_unstable();
        used.dedup();
        let entries =
            terms.iter().map(|&(k, j, loading)| (k, used.partition_point(|&own| own < j), loading));
        let loadings = Compressed::new(groups.len(), used.len(), entries)?;
        Self::loaded(used.iter().map(|&j| self.losses()[j].clone()).collect(), Some(loadings))
    }
}

/// The scenarios in which the members have a loss, and one for all the others.
fn sparse_sum(table: &Sparse, members: &[usize]) -> Result<Scenarios> {
    let columns = table.by_member()?;
    let mut entries: Vec<(usize, f64)> = members.iter().flat_map(|&i| columns.row(i)).collect();
    entries.sort_by_key(|entry| entry.0);
    let row =
        |own: &[(usize, f64)]| (sum(own.iter().map(|entry| entry.1)), table.weights[own[0].0]);
    let (mut sums, mut weights): (Vec<f64>, Vec<f64>) =
        entries.chunk_by(|a, b| a.0 == b.0).map(row).unzip();
    let rest = 1.0 - sum(weights.iter().copied());
    if rest > 4.0 * f64::EPSILON {
        sums.push(0.0);
        weights.push(rest);
    }
    Scenarios::from_rows(1, sums)?.with_weights(&weights)
}

//! Maps from a model to a model: a retention, a layer, and members merged or left out.

mod claims;
mod layer;
mod layered;
mod payout;
mod regroup;
mod tower;

use std::sync::Arc;

use rand::Rng;
use rayon::prelude::*;
use riskshare_numerics::{Probability, sum};

pub use self::claims::Claim;
pub(crate) use self::claims::Listing;
pub use self::layer::{Layer, PaidBy, Per};
pub(crate) use self::layered::Origin;
pub use self::payout::{Payout, Segment};
pub(crate) use self::regroup::sums;
pub use self::tower::{Split, Tower};
use crate::{Error, Joint, Model, Result, Scenarios, Side, limits};

/// What is done to each outcome of a model.
#[derive(Clone, Debug, PartialEq)]
pub enum Map {
    /// The losses Xᵢ become Xᵢ g(S)/S, for their total S and this payout g.
    Total(Payout),
    /// They become those of the layer with this index.
    Layer(Arc<Tower>, usize),
    /// Each of these lists of members becomes one, with the sum of their losses.
    Groups(Vec<Vec<usize>>),
}

/// A model as the map of another, where no plainer kind of model is the result.
#[derive(Debug)]
pub struct Mapped {
    /// The other model.
    pub gross: Model,
    /// The map.
    pub map: Map,
}

impl Mapped {
    /// What a model is made from, if it is a map that is not yet carried out, or has a retention.
    pub fn of(model: &Model) -> Option<&Self> {
        model.cover.as_deref()
    }

    /// The map of `gross`. That of a table is a table.
    pub(crate) fn model(gross: Model, map: Map) -> Result<Model> {
        let members = if let Map::Groups(groups) = &map { groups.len() } else { gross.members() };
        let mapped = Arc::new(Self { gross, map });
        let joint = match (&mapped.gross.joint, &mapped.map) {
            (Joint::Scenarios(table), _) => Joint::Scenarios(mapped.table(table)?),
            (Joint::Sparse(table), Map::Total(payout)) => {
                let row = |k: usize| {
                    let mut losses: Vec<f64> = table.losses.row(k).map(|entry| entry.1).collect();
                    payout.apply(&mut losses);
                    table
                        .losses
                        .row(k)
                        .zip(losses)
                        .map(move |((member, _), loss)| (k, member, loss))
                };
                table
                    .with_entries(
                        members,
                        &(0..table.weights.len()).flat_map(row).collect::<Vec<_>>(),
                    )?
                    .joint
            }
            (joint, Map::Total(payout))
                if payout.is_whole_to(sum(joint.supports().iter().map(|ends| ends[1]))) =>
            {
                joint.clone()
            }
            _ => Joint::Mapped(mapped.clone()),
        };
        Ok(Model { cover: Some(mapped), ..Model::new(joint, members) })
    }

    /// Whether the map needs the claims behind the other model's losses.
    pub fn needs_claims(&self) -> bool {
        matches!(&self.map, Map::Layer(tower, _) if tower.on_claims().is_some())
    }

    /// Whether it changes the total, here or further in.
    pub fn is_cover(&self) -> bool {
        match &self.map {
            Map::Groups(groups) => {
                groups.iter().map(Vec::len).sum::<usize>() < self.gross.members()
                    || self.gross.joint.is_covered()
            }
            _ => true,
        }
    }

    /// The map of some outcomes of the other model.
    pub fn table(&self, table: &Scenarios) -> Result<Scenarios> {
        let model = match &self.map {
            _ if self.needs_claims() => {
                return Err(Error::Unsupported(
                    "a layer on claims can only be simulated plainly".into(),
                ));
            }
            Map::Total(payout) => {
                limits::ensure_memory(table.losses().len())?;
                let mut losses = table.losses().to_vec();
                losses.par_chunks_exact_mut(table.members()).for_each(|row| payout.apply(row));
                return Scenarios::from_rows(table.members(), losses)?.weighted_as(table);
            }
            Map::Layer(tower, index) => tower.table(&table.clone().into(), *index)?,
            Map::Groups(groups) => Joint::Scenarios(table.clone()).regrouped(groups)?,
        };
        Ok(model.scenarios().unwrap_or(table).clone())
    }

    /// Turns one number for each of the other model's members into one for each of its own.
    pub fn gather(&self, values: Vec<f64>) -> Vec<f64> {
        if let Map::Groups(groups) = &self.map { sums(groups, &values) } else { values }
    }

    pub(crate) fn sample(
        &self,
        rng: &mut dyn Rng,
        row: &mut [f64],
        quantile: &dyn Fn(usize, Probability) -> f64,
    ) {
        let (gross, mut losses) = (&self.gross.joint, vec![0.0; self.gross.members()]);
        if !self.needs_claims() {
            gross.sample(rng, &mut losses, quantile);
        }
        match &self.map {
            Map::Total(payout) => payout.apply(&mut losses),
            Map::Groups(groups) => losses = sums(groups, &losses),
            Map::Layer(tower, index) => {
                let whole = |(member, &loss): (u32, &f64)| Claim { event: 0, member, loss };
                let claims = if self.needs_claims() {
                    gross.sample_claims(rng)
                } else {
                    (0..).zip(&losses).map(whole).collect()
                };
                let mut split = Split::new(tower, losses.len());
                split.run(&claims);
                split.parts(*index).for_each(|(member, loss)| losses[member] = loss);
            }
        }
        row.copy_from_slice(&losses);
    }

    /// Bounds on the total, from those on the other model's.
    pub fn support(&self, gross: [f64; 2]) -> [f64; 2] {
        let whole = || Side::BOTH.map(|side| sum(self.supports().iter().map(|ends| ends[side])));
        match &self.map {
            Map::Total(payout) => gross.map(|end| payout.at(end)),
            Map::Groups(_) if !self.is_cover() => gross,
            Map::Groups(_) => whole(),
            Map::Layer(tower, index) => match tower.layers().get(*index) {
                Some(layer) => [0.0, whole()[1].min(layer.most())],
                None => whole(),
            },
        }
    }

    /// Bounds on each member's loss. Under a retention they are its ends, if the members are independent.
    pub(crate) fn supports(&self) -> Vec<[f64; 2]> {
        let gross = self.gross.joint.supports();
        let (steepest, most) = match &self.map {
            Map::Groups(groups) => {
                return groups
                    .iter()
                    .map(|group| Side::BOTH.map(|side| sum(group.iter().map(|&i| gross[i][side]))))
                    .collect();
            }
            Map::Total(payout) => {
                match payout.as_retention().filter(|_| gross.iter().all(|ends| ends[0] >= 0.0)) {
                    Some(amount) => return retained(&gross, amount),
                    None => (
                        payout.segments().iter().fold(1.0, |most, own| own.slope.max(most)),
                        payout.at(f64::INFINITY),
                    ),
                }
            }
            // Premiums for reinstatements can make `rest` more than the losses.
            Map::Layer(tower, index) => match tower.layers().get(*index) {
                Some(layer) => (1.0, layer.most()),
                None => (
                    1.0 + sum(tower
                        .layers()
                        .iter()
                        .flat_map(Layer::prices)
                        .map(|price| price.slope)),
                    f64::INFINITY,
                ),
            },
        };
        let most = if gross.iter().any(|ends| ends[0] < 0.0) { f64::INFINITY } else { most };
        gross
            .into_iter()
            .map(|[low, high]| [steepest * low.min(0.0), (steepest * high).clamp(0.0, most)])
            .collect()
    }
}

/// A member keeps least where the others lose most, and most where they lose least.
fn retained(gross: &[[f64; 2]], amount: f64) -> Vec<[f64; 2]> {
    let kept = |own: f64, others: f64| match own {
        0.0 => 0.0,
        f64::INFINITY => amount,
        _ if own + others <= amount => own,
        _ => own * (amount / (own + others)),
    };
    let finite = |end: f64| if end.is_finite() { end } else { 0.0 };
    let sums = Side::BOTH.map(|side| sum(gross.iter().map(|ends| finite(ends[side]))));
    let unbounded = gross.iter().filter(|ends| ends[1].is_infinite()).count();
    let own = |&[low, high]: &[f64; 2]| {
        let is_open = unbounded > usize::from(high.is_infinite());
        let most = if is_open { f64::INFINITY } else { sums[1] - finite(high) };
        [kept(low, most), kept(high, sums[0] - low)]
    };
    gross.iter().map(own).collect()
}

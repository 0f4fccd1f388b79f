//! One layer of a model, as a model.
//!
//! A layer on each claim is a set of terms on the severity, and one on each event rescales the
//! events. One on a member's year is a set of terms on that member. One on the pool's year, like
//! aggregate terms, maps the total. What aggregate terms give back depends on a second sum, so the
//! layers that see it can only be drawn.

use std::sync::Arc;

use rayon::prelude::*;

use super::payout::Payout;
use super::{Claim, Map, Mapped, Per, Split, Tower};
use crate::composed::Composed;
use crate::{Anatomy, Compressed, Factors, Joint, Loss, Model, Result, Scenarios, Terms, limits};

/// How a layer's model was made, so that it can be made again for fewer members.
#[derive(Debug)]
pub(crate) struct Origin {
    pub(super) gross: Model,
    pub(super) tower: Arc<Tower>,
    pub(super) index: usize,
    /// The gross members in each of its own, if it has been regrouped since.
    pub(super) groups: Option<Vec<Vec<usize>>>,
}

impl Tower {
    /// Fails unless `model` can have these layers.
    pub fn check(&self, model: &Model) -> Result<()> {
        if let Some(layer) =
            self.layers().first().filter(|_| model.cover.is_some() || model.origin.is_some())
        {
            return Err(layer.refusal("cannot go on a pool that has a retention or is itself a layer; write a retention as a layer with `per = \"year\"`"));
        }
        match self.on_claims().and_then(|layer| Some((layer, model.lacks_claims()?))) {
            Some((layer, lack)) => {
                Err(layer.refusal(format!("looks at each {}, but {lack}", layer.per)))
            }
            None => Ok(()),
        }
    }

    /// The members' losses in the layer with this index.
    pub fn model(self: &Arc<Self>, gross: &Model, index: usize) -> Result<Model> {
        self.check(gross)?;
        if self.layers().is_empty() {
            return Ok(gross.clone());
        }
        let model = match gross.joint.is_table() {
            true => self.table(gross, index)?,
            false => match self.computed(gross, index)? {
                Some(model) => model,
                None => Mapped::model(gross.clone(), Map::Layer(self.clone(), index))?,
            },
        };
        let origin = Origin { gross: gross.clone(), tower: self.clone(), index, groups: None };
        Ok(Model { origin: Some(Arc::new(origin)), names: gross.names.clone(), ..model })
    }

    pub(super) fn table(&self, gross: &Model, index: usize) -> Result<Model> {
        let (members, listing) =
            (gross.members(), gross.claims.as_deref().filter(|_| self.on_claims().is_some()));
        let start = || (Split::new(self, members), Vec::new());
        let run = |(split, cells): &mut (Split, Vec<Claim>), row: usize| match listing {
            Some(listing) => split.run(listing.row(row)),
            None => {
                cells.clear();
                gross.joint.each_in_row(row, |member, loss| {
                    cells.push(Claim { event: 0, member: member as u32, loss })
                });
                split.run(cells);
            }
        };
        if let Joint::Sparse(table) = &gross.joint {
            let entries = |work: &mut (Split, Vec<Claim>), row: usize| {
                run(work, row);
                work.0
                    .parts(index)
                    .filter(|part| part.1 != 0.0)
                    .map(|(member, loss)| (row, member, loss))
                    .collect::<Vec<_>>()
            };
            let rows = (0..table.weights.len()).into_par_iter().with_min_len(1024);
            return table.with_entries(
                members,
                &rows.map_init(start, entries).flatten_iter().collect::<Vec<_>>(),
            );
        }
        let Some(table) = gross.scenarios() else { return Ok(gross.clone()) };
        let mut losses = limits::zeros(table.losses().len())?;
        losses.par_chunks_exact_mut(members).enumerate().with_min_len(64).for_each_init(
            start,
            |work, (row, cells)| {
                run(work, row);
                work.0.parts(index).for_each(|(member, loss)| cells[member] = loss);
            },
        );
        Ok(Scenarios::from_rows(members, losses)?.weighted_as(table)?.into())
    }

    /// `None` if the layer depends on two sums.
    fn computed(&self, gross: &Model, index: usize) -> Result<Option<Model>> {
        let (layer, mut left) = (self.layers().get(index), gross.clone());
        for per in [Per::Claim, Per::Event, Per::Member] {
            if let Some(layer) = layer.filter(|layer| layer.per == per) {
                let share = if layer.has_aggregate() { 1.0 } else { layer.share };
                let losses = each(&left, per, &Payout::taking(&[layer.cut().times(share)]))?;
                let paid = |losses| Mapped::model(losses, Map::Total(self.pays(index).clone()));
                return if layer.has_aggregate() {
                    losses.map(paid).transpose()
                } else {
                    Ok(losses)
                };
            }
            let is_seen = layer.is_none_or(|layer| layer.per > Per::Event);
            if is_seen && self.of_kind(per).any(|own| own.1.has_aggregate()) {
                return Ok(None);
            }
            if self.of_kind(per).next().is_some() {
                let Some(next) = each(&left, per, self.leaves(per))? else { return Ok(None) };
                left = next;
            }
        }
        let payout = if layer.is_some() { self.pays(index) } else { self.leaves(Per::Year) };
        let model = Mapped::model(left, Map::Total(payout.clone()))?;
        Ok(Some(if matches!(model.joint, Joint::Mapped(_)) {
            model
        } else {
            Model { cover: None, ..model }
        }))
    }
}

/// The model in which a `payout` is taken of each claim, event or member, if there is one.
fn each(model: &Model, per: Per, payout: &Payout) -> Result<Option<Model>> {
    let Some(pool) = model.joint.factors() else { return Ok(None) };
    let is_apart = pool.loadings().is_none() && !matches!(model.joint, Joint::Contagious(_));
    let each_loss = |pay: &(dyn Fn(&Loss) -> Result<Loss> + Sync)| {
        pool.with_losses(pool.losses().par_iter().map(pay).collect::<Result<_>>()?)
    };
    let factors = match (per, pool.hits()) {
        (Per::Member, _) if !is_apart => return Ok(None),
        (Per::Member, _) => match each_loss(&|loss| loss.paying(payout)) {
            Err(crate::Error::Inaccurate(_) | crate::Error::TooLarge { .. }) => return Ok(None),
            factors => factors?,
        },
        (_, None) => each_loss(&|loss| loss.with_claims_paying(payout))?,
        (_, Some(hits)) => match events(pool, hits, per, payout)? {
            Some(factors) => factors,
            None => return Ok(None),
        },
    };
    model.joint.with_factors(factors).map(Some)
}

/// An event's row is a fixed list of losses times its size. `None` if a layer on each claim meets a
/// size that varies, since the claims then no longer move in proportion.
fn events(pool: &Factors, hits: &Compressed, per: Per, payout: &Payout) -> Result<Option<Factors>> {
    let (mut losses, mut entries) = (Vec::new(), Vec::new());
    for (j, loss) in pool.losses().iter().enumerate() {
        let [low, high] = loss.parts().1.map_or([0.0; 2], Loss::support);
        let (mut row, mut loss): (Vec<f64>, _) =
            (hits.row(j).map(|hit| hit.1).collect(), loss.clone());
        if low == high && high != 0.0 {
            row.iter_mut().for_each(|cell| *cell *= high);
            match per {
                Per::Claim => row.iter_mut().for_each(|cell| *cell = payout.at(*cell)),
                _ => payout.apply(&mut row),
            }
            row.iter_mut().for_each(|cell| *cell /= high);
        } else if low < 0.0 || (low < high && per == Per::Claim && row.len() > 1) {
            return Ok(None);
        } else if pool.multiples()[j] > 0.0 {
            loss = loss.with_claims_paying(&payout.in_units(pool.multiples()[j]))?;
        } else {
            row.iter_mut().for_each(|cell| *cell *= payout.slopes()[0]);
        }
        let is_last_hope = losses.is_empty() && j + 1 == pool.losses().len();
        if is_last_hope || (row.iter().any(|&cell| cell != 0.0) && loss.support() != [0.0; 2]) {
            entries.extend(
                hits.row(j).zip(row).map(|((member, _), cell)| (member, losses.len(), cell)),
            );
            losses.push(loss);
        }
    }
    let loadings = Compressed::new(hits.ncols(), losses.len(), entries.into_iter())?;
    Factors::loaded(losses, Some(loadings)).map(Some)
}

impl Loss {
    fn paying(&self, payout: &Payout) -> Result<Self> {
        let [low, high] = self.support();
        let first = payout.segments().iter().find(|segment| low < segment.ends[1]);
        match first.filter(|segment| {
            high <= segment.ends[1] && segment.is_proportional() && segment.slope <= 1.0
        }) {
            Some(segment) if segment.slope == 0.0 => {
                Ok(crate::laws::Discrete::fixed(0.0, 1.0)?.into())
            }
            Some(segment) => self.clone().with_terms(Terms::new().share(segment.slope)),
            None => Ok(self.composed(Composed::paying(self.clone(), payout.clone())?)),
        }
    }

    fn with_claims_paying(&self, payout: &Payout) -> Result<Self> {
        self.parts()
            .1
            .map_or_else(|| Ok(self.clone()), |claim| Ok(self.with_severity(claim.paying(payout)?)))
    }
}

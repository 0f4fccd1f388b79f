//! Layers together, and what each of them takes of one year's claims.

use riskshare_numerics::{reconcile, show, sum};

use super::payout::{Payout, Ramp, SAME};
use super::{Claim, Layer, Per};
use crate::limits::Limit;
use crate::{Result, require};

const LAYERS: Limit = Limit::new("layers", 32);
const KINDS: [Per; 4] = [Per::Claim, Per::Event, Per::Member, Per::Year];

/// Layers that fit together. Each has its place in the list as its index, and the next index is the
/// layer `rest`: what they all leave, with the premiums for reinstatements.
#[derive(Clone, Debug, PartialEq)]
pub struct Tower {
    layers: Vec<Layer>,
    /// What each kind of layer leaves of an amount. Only for the year does that allow for aggregate terms.
    leaves: [Payout; 4],
    /// What each layer pays of the year's sum of its losses or, if it is on the year, of that amount.
    pays: Vec<Payout>,
}

/// With no layers.
impl Default for Tower {
    fn default() -> Self {
        Self { layers: Vec::new(), leaves: KINDS.map(|_| Payout::leaving(&[])), pays: Vec::new() }
    }
}

impl Tower {
    /// Fails if a layer's terms are not valid, a name is repeated, or layers overlap.
    pub fn new(layers: Vec<Layer>) -> Result<Self> {
        LAYERS.check(layers.len())?;
        for (k, layer) in layers.iter().enumerate() {
            layer.check()?;
            if layers[..k].iter().any(|other| other.name == layer.name) {
                return Err(layer.refusal("has the name of another"));
            }
        }
        for layer in &layers {
            let beside = layers
                .iter()
                .filter(|own| own.per == layer.per && own.cut().rises_after(layer.attachment));
            let taken = sum(beside.clone().map(|own| own.share));
            if taken > 1.0 + SAME {
                let others: Vec<String> = beside
                    .filter(|own| own.name != layer.name)
                    .map(|own| format!("`{}`", own.name))
                    .collect();
                return Err(layer.refusal(format!(
                    "overlaps {}: together they take {} times each {}'s amount just above {}",
                    others.join(" and "),
                    show(taken),
                    layer.per,
                    show(layer.attachment)
                )));
            }
        }
        let paid = |layer: &Layer| {
            if layer.per == Per::Year {
                layer.aggregate().of(layer.cut())
            } else {
                layer.aggregate()
            }
        };
        let taken = |layer: &Layer| -> Vec<Ramp> {
            match layer.per {
                Per::Year => layer
                    .prices()
                    .map(|price| price.of(layer.cut()).times(-1.0))
                    .chain([paid(layer)])
                    .collect(),
                _ => vec![layer.cut().times(layer.share)],
            }
        };
        let of_kind =
            |per| layers.iter().filter(|own| own.per == per).flat_map(taken).collect::<Vec<_>>();
        let (leaves, pays) = (
            KINDS.map(|per| Payout::leaving(&of_kind(per))),
            layers.iter().map(|own| Payout::taking(&[paid(own)])).collect(),
        );
        Ok(Self { layers, leaves, pays })
    }

    /// The layers.
    pub fn layers(&self) -> &[Layer] {
        &self.layers
    }

    /// The name of the layer with this index.
    pub fn name(&self, index: usize) -> &str {
        self.layers.get(index).map_or("rest", |layer| &layer.name)
    }

    /// The index of a layer. An unknown name is refused with the choices, and `others`.
    pub fn index(&self, name: &str, others: &[&str]) -> Result<usize> {
        let names = (0..=self.layers.len()).map(|index| self.name(index));
        let unknown =
            || require::unknown("layer", name, names.clone().chain(others.iter().copied()));
        names.clone().position(|own| own == name).ok_or_else(unknown)
    }

    pub(super) fn of_kind(&self, per: Per) -> impl Iterator<Item = (usize, &Layer)> {
        self.layers.iter().enumerate().filter(move |own| own.1.per == per)
    }

    pub(super) fn leaves(&self, per: Per) -> &Payout {
        &self.leaves[per as usize]
    }

    pub(super) fn pays(&self, index: usize) -> &Payout {
        &self.pays[index]
    }

    /// The first layer that looks at claims or events.
    pub fn on_claims(&self) -> Option<&Layer> {
        self.layers.iter().find(|layer| layer.per <= Per::Event)
    }

    /// Whether a layer gets ever more of one claim as that grows.
    pub fn is_open(&self, index: usize) -> bool {
        let mut split = Split::new(self, 1);
        split.run(&[Claim { event: 0, member: 0, loss: 1e100 }]);
        split.parts(index).any(|part| part.1 > 1e80)
    }
}

/// One year's claims, by layer and member. It is made once for many years.
pub struct Split<'a> {
    tower: &'a Tower,
    /// The members that have a claim, and each member's place among them.
    members: Vec<u32>,
    places: Vec<u32>,
    /// For each layer, and last for what is left, those members' parts.
    parts: Vec<Vec<f64>>,
    /// Their parts of the premiums for reinstatements, but for those of layers on the year.
    owed: Vec<f64>,
    of_event: Vec<f64>,
    /// All those premiums.
    pub reinstatements: f64,
}

impl<'a> Split<'a> {
    /// For a pool of this many `members`.
    pub fn new(tower: &'a Tower, members: usize) -> Self {
        let (places, parts) = (vec![u32::MAX; members], vec![Vec::new(); tower.layers.len() + 1]);
        Self {
            tower,
            members: Vec::new(),
            places,
            parts,
            owed: Vec::new(),
            of_event: Vec::new(),
            reinstatements: 0.0,
        }
    }

    /// Each member that has a claim, and its part of a layer.
    pub fn parts(&self, index: usize) -> impl Iterator<Item = (usize, f64)> {
        self.members.iter().map(|&member| member as usize).zip(self.parts[index].iter().copied())
    }

    /// Takes a year's `claims`, with those of each event together.
    pub fn run(&mut self, claims: &[Claim]) {
        let (tower, rest) = (self.tower, self.parts.len() - 1);
        self.members.drain(..).for_each(|member| self.places[member as usize] = u32::MAX);
        for claim in claims {
            if self.places[claim.member as usize] == u32::MAX {
                self.places[claim.member as usize] = self.members.len() as u32;
                self.members.push(claim.member);
            }
        }
        for parts in self.parts.iter_mut().chain([&mut self.owed]) {
            parts.clear();
            parts.resize(self.members.len(), 0.0);
        }
        self.reinstatements = 0.0;

        claims.chunk_by(|a, b| a.event == b.event).for_each(|event| self.event(event));
        self.aggregate(Per::Claim);
        self.aggregate(Per::Event);

        let (layers, left) = self.parts.split_at_mut(rest);
        for (k, layer) in tower.of_kind(Per::Member) {
            layers[k]
                .iter_mut()
                .zip(&left[0])
                .for_each(|(part, &year)| *part = layer.cut().at(year));
        }
        left[0].iter_mut().for_each(|year| *year = tower.leaves(Per::Member).at(*year));
        self.aggregate(Per::Member);

        let (layers, left) = self.parts.split_at_mut(rest);
        for (k, layer) in tower.of_kind(Per::Year) {
            self.reinstatements +=
                layer.reinstatement_premium(layer.cut().at(sum(left[0].iter().copied())));
            layers[k].copy_from_slice(&left[0]);
            tower.pays(k).apply(&mut layers[k]);
        }
        tower.leaves(Per::Year).apply(&mut left[0]);
        left[0].iter_mut().zip(&self.owed).for_each(|(left, owed)| *left += owed);
    }

    fn event(&mut self, claims: &[Claim]) {
        let (tower, rest) = (self.tower, self.parts.len() - 1);
        let places = claims.iter().map(|claim| self.places[claim.member as usize] as usize);
        for (k, layer) in tower.of_kind(Per::Claim) {
            places
                .clone()
                .zip(claims)
                .for_each(|(place, claim)| self.parts[k][place] += layer.cut().at(claim.loss));
        }
        self.of_event.clear();
        self.of_event.extend(claims.iter().map(|claim| tower.leaves(Per::Claim).at(claim.loss)));
        let amount: f64 = self.of_event.iter().sum();
        for (k, layer) in tower.of_kind(Per::Event).filter(|own| amount > own.1.attachment) {
            let taken = layer.cut().at(amount);
            places
                .clone()
                .zip(&self.of_event)
                .for_each(|(place, part)| self.parts[k][place] += taken * (part / amount));
        }
        if !tower.leaves(Per::Event).is_whole_to(amount) {
            tower.leaves(Per::Event).apply(&mut self.of_event);
        }
        places.zip(&self.of_event).for_each(|(place, part)| self.parts[rest][place] += part);
    }

    /// Turns the losses of one kind of layer into what they pay. What they do not pay comes back.
    fn aggregate(&mut self, per: Per) {
        let Some((left, layers)) = self.parts.split_last_mut() else { return };
        for (k, layer) in self.tower.of_kind(per) {
            let year = if layer.has_aggregate() { sum(layers[k].iter().copied()) } else { 0.0 };
            if !(year > 0.0) {
                layers[k].iter_mut().for_each(|part| *part *= layer.share);
                continue;
            }
            let (terms, premium) = (layer.aggregate(), layer.reinstatement_premium(year));
            let unpaid = layer.share
                * (year.min(terms.attachment) + (year - terms.attachment - terms.limit).max(0.0));
            self.reinstatements += premium;
            for ((part, left), owed) in layers[k].iter_mut().zip(&mut *left).zip(&mut self.owed) {
                *left += unpaid * (*part / year);
                *owed += premium * (*part / year);
                *part = terms.at(year) * (*part / year);
            }
            reconcile(terms.at(year), &mut layers[k]);
        }
    }
}

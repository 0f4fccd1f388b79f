//! A rule's options for other members than those that they were given for.

use riskshare_distributions::require;
use riskshare_numerics::sum;

use crate::bounds::Renewal;
use crate::{Result, RuleSpec};

/// The value of one option for each member, where one value stands for all.
fn each<T: Copy>(name: &str, list: &[T], members: usize, may_be_one: bool) -> Result<Vec<T>> {
    match list {
        &[all] if may_be_one => Ok(vec![all; members]),
        _ => require::length(name, list.len(), members).map(|()| list.to_vec()),
    }
}

impl RuleSpec {
    /// For `groups` of a pool's `members`. A group's exposure, cap and floor are the sums of its
    /// members'. If they are `merged` its weight is 1, and otherwise it is one member and keeps its own.
    pub(crate) fn regrouped(
        &self,
        groups: &[Vec<usize>],
        members: usize,
        merged: bool,
    ) -> Result<Self> {
        let sums = |name: &str, list: &[f64], may_be_one: bool| -> Result<Vec<f64>> {
            let all = each(name, list, members, may_be_one)?;
            // No bound on one member is none on its group.
            let whole = |group: &Vec<usize>| {
                let own = group.iter().map(|&i| all[i]);
                own.clone().find(|value| value.is_infinite()).unwrap_or_else(|| sum(own))
            };
            Ok(groups.iter().map(whole).collect())
        };
        let bounds = |name, list: &[f64]| {
            if list.is_empty() { Ok(Vec::new()) } else { sums(name, list, true) }
        };
        let renewal = |own: &Renewal| -> Result<Renewal> {
            let all = each("the previous shares", &own.previous, members, false)?;
            Ok(Renewal {
                previous: groups.iter().map(|group| group.iter().map(|&i| all[i]).sum()).collect(),
                ..*own
            })
        };
        // A part with no exposures has the blend's, which are made here.
        let part = |(weight, part): &(f64, Self)| {
            let own = part.regrouped(groups, members, merged)?;
            Ok((
                *weight,
                Self { exposures: own.exposures.filter(|_| part.exposures.is_some()), ..own },
            ))
        };
        let exposures = self.exposures.clone().or(merged.then(|| vec![1.0; members]));
        let weights = self.member_weights.as_deref().filter(|_| !merged);
        Ok(Self {
            exposures: exposures.map(|own| sums("exposures", &own, false)).transpose()?,
            member_weights: weights.map(|own| sums("member_weights", own, false)).transpose()?,
            floors: bounds("floors", &self.floors)?,
            caps: bounds("caps", &self.caps)?,
            renewal: self.renewal.as_ref().map(renewal).transpose()?,
            parts: self.parts.iter().map(part).collect::<Result<_>>()?,
            tiers: self.tiers.as_ref().filter(|_| !merged).map(|own| own.among(&groups.concat())),
            ..*self
        })
    }

    /// For some `chosen` ones of a pool's `members`.
    pub(crate) fn among(&self, chosen: &[usize], members: usize) -> Result<Self> {
        self.regrouped(&chosen.iter().map(|&i| vec![i]).collect::<Vec<_>>(), members, false)
    }

    /// This rule for the members of a new pool, given each one's place here. A joiner has the
    /// exposure, weight, cap and floor that `new` gives it.
    pub(crate) fn carried(&self, places: &[Option<usize>], new: &Self) -> Self {
        let at = |list: &[f64], i: usize, none: f64| {
            list.get(i).or(list.first()).copied().unwrap_or(none)
        };
        let list = |old: &[f64], new: &[f64], none: f64| -> Vec<f64> {
            let own = |(i, place): (usize, &Option<usize>)| {
                place.map_or(at(new, i, none), |place| at(old, place, none))
            };
            places.iter().enumerate().map(own).collect()
        };
        let optional = |old: &Option<Vec<f64>>, new: &Option<Vec<f64>>| {
            Some(list(old.as_ref()?, new.as_deref().unwrap_or_default(), 1.0))
        };
        let bounds = |old: &[f64], new: &[f64], none| {
            if old.is_empty() && new.is_empty() { Vec::new() } else { list(old, new, none) }
        };
        let part = |(k, (weight, part)): (usize, &(f64, Self))| {
            let like = new
                .parts
                .get(k)
                .map(|own| &own.1)
                .filter(|own| own.exposures.is_some())
                .unwrap_or(new);
            (
                *weight,
                part.carried(
                    places,
                    &Self { floors: Vec::new(), caps: Vec::new(), tiers: None, ..like.clone() },
                ),
            )
        };
        let renewal = |own: &Renewal| Renewal {
            previous: places.iter().map(|place| *own.previous.get((*place)?)?).collect(),
            ..*own
        };
        Self {
            exposures: optional(&self.exposures, &new.exposures),
            member_weights: optional(&self.member_weights, &new.member_weights),
            floors: bounds(&self.floors, &new.floors, f64::NEG_INFINITY),
            caps: bounds(&self.caps, &new.caps, f64::INFINITY),
            renewal: self.renewal.as_ref().map(renewal),
            parts: self.parts.iter().enumerate().map(part).collect(),
            tiers: self.tiers.as_ref().and(new.tiers.clone()),
            ..*self
        }
    }
}

//! Each member's mean under a reading, from one function of the shift.

use rayon::prelude::*;
use riskshare_numerics::piecewise::Atom;

use super::super::reading::Moved;
use super::curve::Curve;
use super::terms::Terms;
use super::{CUTS, Crowd, Cut, Member};

impl Crowd {
    /// The places of all the series, if reading each costs no more than fitting a curve.
    fn few_places(&self, index: usize, most: usize) -> Option<Vec<f64>> {
        let (mut places, cut) = (std::collections::HashSet::new(), Cut::at(CUTS[index]));
        for member in &self.members {
            member.series(cut, |atom| _ = places.insert(atom.at.to_bits()));
            (places.len() <= most).then_some(())?;
        }
        Some(riskshare_numerics::sort::sorted(places.into_iter().map(f64::from_bits).collect()))
    }

    /// Adds `weight` × each member's mean under a reading of the `moved` total to its place in `means`.
    /// It returns the largest error, which may be a part `slack` of them.
    pub(in super::super) fn add_means(
        &self,
        index: usize,
        slack: f64,
        weight: f64,
        moved: &Moved,
        means: &mut [f64],
    ) -> f64 {
        if self.is_empty() {
            return 0.0;
        }
        if let Some(places) =
            self.few_places(index, if moved.atoms.len() > 1 { 200 << index } else { 200 })
        {
            let values: Vec<f64> = places.par_iter().map(|&at| moved.at(at)).collect();
            let (whole, cut) = (moved.at(0.0), Cut::at(CUTS[index]));
            for member in &self.members {
                let mean = &mut means[member.place as usize];
                *mean += weight * whole * member.base;
                member.series(cut, |Atom { at, mass }| {
                    *mean += weight * mass * at * values[places.partition_point(|&own| own < at)];
                });
            }
            return 0.0;
        }
        // A year with no claim shows the weight of each single claim, which no curve could follow.
        let is_small = self.members.len() <= 3000;
        let apart = usize::from(is_small && moved.atoms.len() > 1 && moved.atoms[0].at == 0.0);
        let curve = Curve::new(self, index, slack, moved, apart);
        let (whole, read) = (moved.at(0.0), |shift: f64| {
            let (value, doubt) = curve.at(shift);
            (value + moved.of_first(apart, shift), doubt)
        });
        let write = || Ok(Terms::new(&self.members, Cut::at(CUTS[index])));
        let terms = self.terms.as_ref().and_then(|terms| terms[index].get(write).ok());
        let places = terms.iter().flat_map(|terms| &terms.places);
        let values: Vec<(f64, f64)> = places.map(|&at| read(at)).collect();
        let cut = Cut::at(CUTS[index].max(1e-2 * slack * curve.size / curve.largest()));
        let mean = |(k, member): (usize, &Member)| {
            let (mut mean, mut error, enough) =
                (whole * member.base, 0.0, slack * member.first() * curve.size);
            let mut add = |Atom { at, mass }, (value, doubt): (f64, f64)| {
                // Where single claims show in the total, the curve has a step at each.
                let is_rough =
                    is_small && doubt * mass.abs() > enough && mass.abs() > 0.05 * member.first();
                mean += mass * at * if is_rough { moved.at(at) } else { value };
                error += if is_rough { 0.0 } else { (mass * at).abs() * doubt };
            };
            match terms {
                Some(terms) => terms.members[k].iter().for_each(|&(atom, j)| add(atom, values[j])),
                None => member.series(cut, |atom| add(atom, read(atom.at))),
            }
            (mean, error)
        };
        let own: Vec<(f64, f64)> =
            self.members.par_iter().enumerate().with_min_len(64).map(mean).collect();
        self.members
            .iter()
            .zip(&own)
            .for_each(|(member, own)| means[member.place as usize] += weight * own.0);
        weight.abs() * own.iter().map(|own| own.1).fold(0.0, f64::max)
    }
}

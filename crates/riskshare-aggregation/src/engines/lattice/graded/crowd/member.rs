//! One member of a crowd, and De Pril's series for it.

use riskshare_distributions::laws::Poisson;
use riskshare_distributions::placement::Placement;
use riskshare_distributions::{Anatomy, Law, Loss, Values};
use riskshare_numerics::piecewise::{Atom, atoms};

use crate::engines::lattice::FEW_VALUES;

/// The most terms of the series for slow waves.
const TERMS: usize = 48;

/// Where a series stops: at terms of this size beside its first, or at this distance from 0.
#[derive(Clone, Copy)]
pub(super) struct Cut {
    pub(super) size: f64,
    pub(super) ln_size: f64,
    pub(super) reach: f64,
}

impl Cut {
    pub(super) fn at(size: f64) -> Self {
        Self { size, ln_size: size.ln(), reach: f64::INFINITY }
    }
}

pub(in super::super) struct Member {
    /// Its place among all parts.
    pub(super) place: u32,
    pub(super) is_poisson: bool,
    /// ln of the ratio by which each term of the series for slow waves falls, if it takes that one.
    pub(super) slow: Option<f32>,
    /// Its likeliest value.
    pub(super) base: f64,
    /// Its other values, from that one, with their odds. For a compound Poisson member, its claims
    /// with their rates.
    pub(super) odds: Box<[Atom]>,
}

impl Member {
    /// `None` unless it has a few values, or Poisson claims of a few sizes.
    pub(in super::super) fn of_loss(
        place: usize,
        loss: &Loss,
        placement: &Placement,
    ) -> Option<Self> {
        let (law, claim) = loss.parts();
        let listed = |law: &dyn Law, factor: f64| match law.values() {
            Values::Listed(values) if values.len() <= FEW_VALUES => Some(
                values
                    .iter()
                    .map(|&x| Atom {
                        at: placement.place(x),
                        mass: factor * law.ln_density(x).exp(),
                    })
                    .collect::<Vec<_>>(),
            ),
            _ => None,
        };
        if law.downcast::<Poisson>().is_none() {
            return Self::of_atoms(place, listed(law, 1.0).filter(|_| claim.is_none())?);
        }
        let one = || Some(vec![Atom { at: placement.place(1.0), mass: law.mean() }]);
        let mut claims = claim.map_or_else(one, |claim| listed(&**claim.law()?, law.mean()))?;
        claims.retain(|claim| claim.at != 0.0);
        Some(Self {
            place: place as u32,
            is_poisson: true,
            slow: None,
            base: 0.0,
            odds: atoms::merged(claims).into(),
        })
    }

    pub(in super::super) fn of_atoms(place: usize, mut values: Vec<Atom>) -> Option<Self> {
        let base = values.swap_remove(
            (0..values.len()).max_by(|&a, &b| values[a].mass.total_cmp(&values[b].mass))?,
        );
        values.iter_mut().for_each(|value| {
            *value = Atom { at: value.at - base.at, mass: value.mass / base.mass }
        });
        Some(Self {
            place: place as u32,
            is_poisson: false,
            slow: None,
            base: base.at,
            odds: atoms::merged(values).into(),
        })
    }

    /// The size of the first term.
    pub(super) fn first(&self) -> f64 {
        self.odds.iter().map(|atom| atom.mass).sum()
    }

    /// What turns its odds into the rates of claims that vary as much.
    pub(super) fn damping(&self) -> f64 {
        if self.is_poisson { 1.0 } else { (1.0 + self.first()).powi(-2) }
    }

    /// About its variance, and how many claims' worth of that it has.
    pub(super) fn spread(&self) -> [f64; 2] {
        let unit = self.damping();
        [
            unit * self.odds.iter().map(|atom| atom.mass * atom.at * atom.at).sum::<f64>(),
            unit * self.first(),
        ]
    }

    /// The last multiple of its values that the series has.
    pub(super) fn terms(&self, ln_cut: f64) -> f64 {
        match self.slow {
            _ if self.is_poisson => 1.0,
            Some(ln_fall) => (ln_cut / f64::from(ln_fall)).ceil().clamp(2.0, TERMS as f64),
            None => 1.0 + (ln_cut / self.first().ln()).floor(),
        }
    }

    /// Calls `each` with the atoms of ν.
    #[inline]
    pub(super) fn series(&self, cut: Cut, mut each: impl FnMut(Atom)) {
        let least = cut.size * self.first();
        match *self.odds {
            _ if self.is_poisson => self.odds.iter().copied().for_each(each),
            [Atom { at, mass }] if self.slow.is_some() => {
                // Atom j is ± Σ C(k − 1, j − 1) pᵏ / j over the terms k.
                let (p, terms, mut power) =
                    (mass / (1.0 + mass), self.terms(cut.ln_size) as u32, -1.0);
                for j in 1..=terms {
                    power *= -p;
                    let sum = (j..terms)
                        .rev()
                        .fold(1.0, |sum, k| 1.0 + sum * (p * f64::from(k) / f64::from(k + 1 - j)));
                    each(Atom { at: f64::from(j) * at, mass: power * sum / f64::from(j) });
                }
            }
            [Atom { at, mass }] => {
                let powers = std::iter::successors(Some((1.0, mass)), |(k, power)| {
                    Some((k + 1.0, -power * mass))
                });
                powers
                    .take_while(|(k, power)| {
                        power.abs() > least && (k - 1.0) * at.abs() <= cut.reach
                    })
                    .for_each(|(k, power)| each(Atom { at: k * at, mass: power / k }));
            }
            _ => {
                let (mut power, mut k) = (self.odds.to_vec(), 1.0);
                while !power.is_empty() {
                    power.iter().for_each(|atom| each(Atom { mass: atom.mass / k, ..*atom }));
                    power = atoms::convolved(&power, &self.odds, |atom| atom.mass.abs() > least);
                    k = -k - k.signum();
                }
            }
        }
    }
}

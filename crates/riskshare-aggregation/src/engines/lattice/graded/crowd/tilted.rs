//! A crowd's means under a weight that lies far out in a tail.
//!
//! Where the total's density falls as e^(−θs), moving it by u multiplies a reading by about e^(θu), and
//! a member's series diverges once that outweighs its odds. But the identity of the crowd holds under
//! any tilt: if νθ is the series of the tilted member, about the value that is then its likeliest,
//!
//! E[Y; S ∈ ds] = Σᵤ u νθ(u) e^(−θu) P(S + u ∈ ds).
//!
//! Its odds are at most 1, and e^(−θu) P(S + u ∈ ds) is a bell in u. So the totals are cut into zones a
//! few deviations wide, and each zone is read at its own tilt.

use rayon::prelude::*;
use riskshare_numerics::Side;
use riskshare_numerics::piecewise::{Atom, Piece};

use super::super::reading::Reading;
use super::super::spans::Spans;
use super::curve::Curve;
use super::{Crowd, Cut, Member};

/// A zone's width in deviations. Its bells then peak at e times their value at 0, or less.
const WIDTH: f64 = 2.8;
/// So many deviations from 0, those bells are below 1e-20.
const REACH: f64 = 11.0;
/// Terms and zones of this relative size are lost in the rounding of the cells.
const SLIGHT: f64 = 1e-13;
/// With greater odds in all, the series of a member with several values is too long.
const MOST_ODDS: f64 = 0.75;

struct Zone {
    ends: [f64; 2],
    tilt: f64,
    /// Of the total under that tilt.
    deviation: f64,
}

fn zones(law: &Spans) -> Vec<Zone> {
    let levels = |cell: &Piece| cell.ends.map(|end| law.cdf(end));
    let is_inner = |cell: &&Piece| levels(cell).iter().all(|own| own.probit().is_finite());
    let cells: Vec<&Piece> = law.cells.iter().filter(is_inner).collect();
    let number = |cell: &Piece| (levels(cell)[0].probit() / WIDTH).round();
    let zone = |cells: &[&Piece]| {
        let middle = cells[(cells.len() - 1) / 2];
        let [from, to] = levels(middle);
        // F (1 − F) falls as the density does in both tails, and is flat at the median.
        let fall = from.ln() + from.complement().ln() - to.ln() - to.complement().ln();
        let [tilt, slope] = [fall, to.probit() - from.probit()].map(|own| own / middle.width());
        Zone { ends: [cells[0].ends[0], f64::INFINITY], tilt, deviation: slope.recip() }
    };
    let mut zones: Vec<Zone> = cells.chunk_by(|a, b| number(a) == number(b)).map(zone).collect();
    (1..zones.len()).for_each(|k| zones[k - 1].ends[1] = zones[k].ends[0]);
    // A weight may be vast where the law has ended, which a shift would bring in.
    for side in Side::BOTH.into_iter().filter(|_| !cells.is_empty()) {
        let (end, count) = (&law.spans[side.end_of(law.spans.len())], zones.len());
        let at = if end.is_atom() { side.sign() * f64::INFINITY } else { end.piece.ends[side] };
        zones[side.end_of(count)].ends[side] = at;
    }
    zones
}

impl Member {
    /// `None` if its series would not converge.
    fn under(&self, tilt: f64) -> Option<Self> {
        let own = if self.is_poisson {
            Self { odds: self.tilted(tilt).collect(), ..*self }
        } else {
            let values = self.tilted(tilt).chain([Atom { at: 0.0, mass: 1.0 }]);
            let values = values.map(|own| Atom { at: self.base + own.at, ..own });
            Self::of_atoms(self.place as usize, values.collect())?
        };
        let most = if own.is_poisson || own.odds.len() == 1 { f64::MAX } else { MOST_ODDS };
        (own.first() <= most).then_some(own)
    }
}

impl Crowd {
    /// Adds `weight` × each member's mean under a `reading` of its `own` total to its place in `means`,
    /// and returns the largest error. Zones that hold less than a part `slack` are left out.
    pub(in super::super) fn add_tilted_means(
        &self,
        [law, own]: [&Spans; 2],
        reading: &Reading,
        slack: f64,
        weight: f64,
        means: &mut [f64],
    ) -> Option<f64> {
        let (zones, least) = (zones(own), SLIGHT.max(0.01 * slack) * reading.size(law, own));
        let (mut found, mut error) = (vec![0.0; self.members.len()], 0.0);
        zones.first()?;
        for Zone { ends, tilt, deviation } in zones {
            let reading = reading.between(law, ends);
            let size = reading.size(law, own);
            if size <= least {
                continue;
            } else if !(deviation > 0.0 && deviation.is_finite()) {
                // Beside the year with no claim, the law is too flat to have a tilt.
                error += size
                    * ends.into_iter().filter(|end| end.is_finite()).map(f64::abs).sum::<f64>();
                continue;
            }
            let (moved, reach) = (reading.moved(law, &own.cells, &own.atoms), REACH * deviation);
            let bell = |shift: f64| moved.at(shift) * (-tilt * shift).exp();
            let (curve, whole) = (Curve::even(reach, 2 * REACH as usize, &bell), moved.at(0.0));
            let mean = |member: &Member| {
                let member = member.under(tilt)?;
                let (mut mean, mut error) = (whole * member.base, 0.0);
                member.series(Cut { reach, ..Cut::at(SLIGHT) }, |Atom { at, mass }| {
                    let (value, doubt) =
                        if at.abs() <= reach { curve.at(at) } else { (bell(at), 0.0) };
                    mean += mass * at * value;
                    error += (mass * at).abs() * doubt;
                });
                Some((mean, error))
            };
            let own: Vec<(f64, f64)> = self.members.par_iter().map(mean).collect::<Option<_>>()?;
            found.iter_mut().zip(&own).for_each(|(found, own)| *found += own.0);
            error += own.iter().map(|own| own.1).fold(0.0, f64::max);
        }
        let places = self.members.iter().map(|member| member.place as usize);
        places.zip(found).for_each(|(place, own)| means[place] += weight * own);
        Some(weight.abs() * error)
    }
}

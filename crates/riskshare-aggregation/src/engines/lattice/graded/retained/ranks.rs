//! A comonotonic member's retained loss, which is a function of the one rank that all share.
//!
//! That function need not rise, and it may jump. It is followed by chords, each of which spreads its
//! probability evenly between its ends.

use std::sync::Arc;

use riskshare_distributions::Result;
use riskshare_numerics::Probability;
use riskshare_numerics::piecewise::{Atom, Piece, atoms};

use super::pair::{Measure, Pair, Rest};
use crate::Profile;

/// At each grade: the part of the mean that a chord may misplace, and how many to start with.
const CHORDS: [(f64, i32); 2] = [(3e-10, 150), (1e-11, 400)];
/// The last logit, at which a tail has a probability of 1e-13.
const LAST: f64 = 30.0;

/// The law of what a retention leaves of member `i`, as a pair whose rest is 0.
pub(super) fn pair(
    laws: &[Arc<dyn Profile>],
    i: usize,
    retention: f64,
    grade: usize,
) -> Result<Pair> {
    let kept = |logit: f64| -> Result<(f64, f64)> {
        let rank = Probability::from_logit(logit);
        let losses = laws.iter().map(|law| law.quantile(rank)).collect::<Result<Vec<f64>>>()?;
        let total = riskshare_numerics::sum(losses.iter().copied());
        Ok((logit, losses[i] * if total > retention { retention / total } else { 1.0 }))
    };
    let mass = |from: f64, to: f64| {
        Probability::from_logit(to).ln_minus(Probability::from_logit(from)).exp()
    };
    let (aim, count) = CHORDS[grade];
    let logit = |k: i32| LAST * (3.0 * f64::from(k) / f64::from(count)).sinh() / 3f64.sinh();
    let nodes = (-count..=count).map(|k| kept(logit(k))).collect::<Result<Vec<_>>>()?;
    let mut open: Vec<[(f64, f64); 2]> = nodes.windows(2).map(|own| [own[0], own[1]]).collect();
    let size: f64 = open.iter().map(|[from, to]| mass(from.0, to.0) * to.1.abs()).sum();

    let mut own = Measure { atoms: Vec::new(), cells: Vec::new() };
    while let Some([from, to]) = open.pop() {
        let middle = kept(from.0.midpoint(to.0))?;
        let (lower, mass) = (mass(from.0, middle.0), mass(from.0, to.0));
        let miss = (middle.1 - from.1 - (to.1 - from.1) * lower / mass).abs();
        // A distortion magnifies a tail. A chord that leaves a flat would blur its atom.
        let standing = Probability::from_logit(middle.0).nearer_tail().value().powf(0.4);
        let leaves_flat =
            standing > 1e-3 && atoms::coincide(middle.1, from.1) != atoms::coincide(middle.1, to.1);
        let is_narrow = to.0 - from.0 < 1e-12;
        if !is_narrow && (leaves_flat || miss * mass > aim * size * standing) {
            open.extend([[from, middle], [middle, to]]);
        } else if is_narrow || atoms::coincide(from.1, to.1) {
            own.atoms.push(Atom { at: from.1, mass });
        } else {
            let mut cell = Piece::empty([from.1.min(to.1), from.1.max(to.1)]);
            cell.moments[0] = mass;
            own.cells.push(cell);
        }
    }
    own.atoms = atoms::merged(own.atoms);
    let none = Measure { atoms: vec![Atom { at: 0.0, mass: 1.0 }], cells: Vec::new() };
    Ok(Pair { weight: 1.0, own, slope: 0.0, rest: Rest::new(none, 1.0) })
}

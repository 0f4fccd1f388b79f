//! Caps and floors from last time's shares.

use crate::Side;
use riskshare_numerics::{show, sum};

/// Each share stays within p ∓ `change` |p| of its previous one p, if it had one.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Renewal {
    pub(crate) previous: Vec<Option<f64>>,
    pub(crate) change: f64,
}

impl Renewal {
    /// A member's `own` floor and cap, narrowed for this `change`.
    pub(super) fn narrowed(&self, member: usize, own: [f64; 2], change: f64) -> [f64; 2] {
        // Rounding must not put a bound that is a whole cent just short of it.
        let bound = |p: f64, sign: f64| {
            format!("{:.14e}", p + sign * change * p.abs()).parse().unwrap_or(p)
        };
        self.previous[member]
            .map_or(own, |p| [own[0].max(bound(p, -1.0)), own[1].min(bound(p, 1.0))])
    }

    /// The least change, to four digits, at which bounds within their `own` can make `total`.
    pub(super) fn advice(&self, own: &[[f64; 2]], total: f64, side: Side) -> String {
        let is_enough = |change: f64| {
            let ends = own.iter().enumerate().map(|(i, &own)| self.narrowed(i, own, change)[side]);
            -side.sign() * (total - sum(ends)) >= 0.0
        };
        let (mut short, mut enough) = (self.change, 1e6);
        if !is_enough(enough) {
            return "no larger change would make that total".into();
        }
        while enough - short > 1e-9 * enough {
            let middle = short.midpoint(enough);
            *(if is_enough(middle) { &mut enough } else { &mut short }) = middle;
        }
        let scale = 10f64.powf(3.0 - enough.log10().floor());
        format!(
            "the least maximum change that makes that total is {}",
            show((short * scale).ceil() / scale)
        )
    }
}

//! Policy terms.

use crate::{Result, require};

/// What a policy pays of a loss X: `share` × min(max(X − `deductible`, 0), `limit`).
///
/// Before that, `shift` is added to X, and X is conditioned on `above` < X ≤ `below`. Without a
/// deductible or a limit, a negative X is not raised to 0.
///
/// ```
/// # use riskshare_distributions::{Loss, Terms, laws::Exponential};
/// let layer = Loss::from(Exponential::new(1.0)?).with_terms(Terms::new().deductible(1.0).limit(2.0))?;
/// assert!((layer.mean() - ((-1f64).exp() - (-3f64).exp())).abs() < 1e-14);
/// # Ok::<(), riskshare_distributions::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Terms {
    pub(crate) shift: Option<f64>,
    pub(crate) above: Option<f64>,
    pub(crate) below: Option<f64>,
    pub(crate) deductible: Option<f64>,
    pub(crate) limit: Option<f64>,
    pub(crate) share: Option<f64>,
}

macro_rules! setters {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        impl Terms {
            $($(#[$doc])*
            #[must_use]
            pub fn $name(self, value: f64) -> Self {
                Self { $name: Some(value), ..self }
            })*
        }

        /// The terms by their keys.
        pub const KEYS: [(&str, fn(Terms, f64) -> Terms); 6] = [$((stringify!($name), Terms::$name)),*];
    };
}

setters! {
    /// Adds an amount to the loss.
    shift,
    /// Conditions the loss on being above an amount.
    above,
    /// Conditions the loss on being at most an amount.
    below,
    /// The first part of the loss, which is not paid.
    deductible,
    /// The most that is paid, before the share is taken. It may be infinite.
    limit,
    /// The part of the layer that is paid, from 0 to 1.
    share,
}

impl Terms {
    /// Terms that pay the whole loss.
    pub fn new() -> Self {
        Self::default()
    }

    pub(crate) fn checked(self) -> Result<Self> {
        let bound = |name: &str, value: Option<f64>, open: f64| {
            value
                .filter(|&value| value != open)
                .map(|value| require::finite(name, value))
                .transpose()
        };
        require::finite("shift", self.shift.unwrap_or(0.0))?;
        let above = bound("above", self.above, f64::NEG_INFINITY)?;
        if let (Some(above), Some(below)) = (above, bound("below", self.below, f64::INFINITY)?) {
            require::that("below", below, below > above, "greater than `above`")?;
        }
        require::non_negative("deductible", self.deductible.unwrap_or(0.0))?;
        if let Some(limit) = self.limit.filter(|&limit| limit != f64::INFINITY) {
            require::that("limit", limit, limit > 0.0, "positive, or left out for no limit")?;
        }
        let share = self.share.unwrap_or(1.0);
        require::that("share", share, (0.0..=1.0).contains(&share), "a fraction from 0 to 1")?;
        Ok(self)
    }

    /// The share, if that is all that the terms do.
    pub(crate) fn proportion(self) -> Option<f64> {
        (Self { share: None, ..self } == Self::new()).then(|| self.share.unwrap_or(1.0))
    }
}

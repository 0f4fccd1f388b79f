//! Laws by name, with their keys. Readers of files build every law from here.

pub use crate::loss::terms::KEYS as TERMS;
use crate::{Loss, Result};

/// A law's name, and the sets of keys that can describe it.
#[derive(Clone, Copy)]
pub struct Named {
    /// The value of the key `law`.
    pub name: &'static str,
    /// The usual set first.
    pub signatures: &'static [Signature],
}

/// One set of keys, and the constructor that takes their values in that order.
#[derive(Clone, Copy)]
pub struct Signature {
    /// The keys.
    pub keys: &'static [Key],
    /// The constructor.
    pub make: fn(&Arguments) -> Result<Loss>,
}

/// A key, by the kind of value that it holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Key {
    /// One number.
    Number(&'static str),
    /// One number, with its value if the key is left out.
    Optional(&'static str, f64),
    /// One whole number that is not negative.
    Count(&'static str),
    /// A list of numbers.
    Numbers(&'static str),
    /// Another law.
    Law(&'static str),
    /// A list of laws.
    Laws(&'static str),
}

impl Key {
    /// The key as it is written.
    pub fn name(self) -> &'static str {
        match self {
            Self::Number(name)
            | Self::Count(name)
            | Self::Numbers(name)
            | Self::Law(name)
            | Self::Laws(name)
            | Self::Optional(name, _) => name,
        }
    }
}

/// The values of a signature's keys, each kind in the order of the keys.
#[derive(Default)]
pub struct Arguments {
    /// Those of [`Key::Number`], [`Key::Optional`] and [`Key::Count`].
    pub numbers: Vec<f64>,
    /// Those of [`Key::Numbers`].
    pub lists: Vec<Vec<f64>>,
    /// Those of [`Key::Law`] and [`Key::Laws`].
    pub laws: Vec<Loss>,
}

/// A law of claim sizes that can be fitted. Its usual keys are positive shapes and one scale.
#[derive(Clone, Copy)]
pub struct Fittable {
    /// The law.
    pub named: Named,
    /// The key of the scale, or `meanlog`, which is its logarithm.
    pub scale: &'static str,
    /// Shapes to start from, given the standard deviation of the claims' logarithms.
    pub start: fn(f64) -> Vec<f64>,
}

/// Every law that can be fitted.
pub const FITTABLE: [Fittable; 6] = crate::laws::FITTABLE;

/// Every law that has a name.
pub fn all() -> impl Iterator<Item = &'static Named> + Clone {
    crate::laws::NAMED.iter().chain(&crate::loss::NAMED)
}

impl Named {
    /// The signature that has the most of the keys that are `given`.
    pub fn signature(&self, given: impl Fn(&str) -> bool) -> &'static Signature {
        let count =
            |signature: &Signature| signature.keys.iter().filter(|key| given(key.name())).count();
        let better = |best, other| if count(other) > count(best) { other } else { best };
        self.signatures.iter().fold(&self.signatures[0], better)
    }
}

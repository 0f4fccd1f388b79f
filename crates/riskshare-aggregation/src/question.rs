//! The kinds of question that may call for different methods, and how much one is worth.

use crate::Change;

/// What is asked of a pool's total.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Question {
    Law,
    Rank,
    Total,
    TailMean,
    Distortion,
    Weight,
    Pole,
}

impl Question {
    pub(crate) const ALL: [Self; 7] = [
        Self::Law,
        Self::Rank,
        Self::Total,
        Self::TailMean,
        Self::Distortion,
        Self::Weight,
        Self::Pole,
    ];

    /// That of the means under a `change`.
    pub(crate) fn of(change: Change) -> Self {
        match change {
            _ if change.tail().is_some() => Self::TailMean,
            _ if change.has_pole() => Self::Pole,
            Change::Distortion(_) => Self::Distortion,
            Change::Weight(..) => Self::Weight,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Law => "the law of the total",
            Self::Rank => "quantiles",
            Self::Total => "single totals",
            Self::TailMean => "tail means",
            Self::Distortion => "distorted means",
            Self::Weight => "weighted means",
            Self::Pole => "negative powers",
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Effort {
    Full,
    /// Every digit, but no slow method for a rare total, since a survey can end its range before that.
    Sparing,
    /// The five digits of a survey, from the body of the law.
    Rough,
}

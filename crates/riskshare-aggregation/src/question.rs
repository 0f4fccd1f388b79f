//! The kinds of question that may call for different methods.

use crate::Change;

/// What is asked of a pool's total.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Question {
    /// The method that answers this leads, and is the first to be weighed for all others.
    Law,
    /// Which method leads where hundreds of totals are wanted to five digits.
    Survey,
    Rank,
    Total,
    TailMean,
    Distortion,
    Weight,
    Pole,
}

impl Question {
    pub(crate) const ALL: [Self; 8] = [
        Self::Law,
        Self::Survey,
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
            Self::Survey => "a survey",
            Self::Rank => "quantiles",
            Self::Total => "single totals",
            Self::TailMean => "tail means",
            Self::Distortion => "distorted means",
            Self::Weight => "weighted means",
            Self::Pole => "negative powers",
        }
    }
}

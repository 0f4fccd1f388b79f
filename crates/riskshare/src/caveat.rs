//! What a reader of the answers should know.

use std::fmt;

use riskshare_aggregation::Evaluator;

use crate::Error;

/// Something that whoever reads a rule's answers should know.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Caveat {
    /// Most totals of the table occur once, so exact conditional means repeat single rows.
    Noisy,
    /// A total mostly tells which members had a loss, so exact conditional means share little.
    Revealing,
    /// The model is simulated, because no deterministic engine could evaluate it for this reason.
    Simulated(Error),
    /// The model is sampled, and a member's variance is infinite.
    HeavyTailed,
    /// The model is sampled, and the rule weighs its largest or least possible loss.
    Extreme,
    /// A law of the user's own is off in this way.
    Flawed(String),
}

impl Caveat {
    /// Those of everything that is computed on `pool`, or from the `sample`.
    pub(crate) fn of(pool: Option<&Evaluator>, sample: Option<&Evaluator>) -> Vec<Self> {
        let flaws = pool.into_iter().flat_map(Evaluator::flaws).map(Self::Flawed);
        sample
            .and_then(Evaluator::cause)
            .cloned()
            .map(Self::Simulated)
            .into_iter()
            .chain(sample.filter(|sample| sample.tails().index <= 2.0).map(|_| Self::HeavyTailed))
            .chain(flaws)
            .collect()
    }
}

impl fmt::Display for Caveat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Noisy => f.write_str(
                "many totals occur only once in this table, so exact conditional means are noise",
            ),
            Self::Revealing => f.write_str(
                "a total of this pool mostly gives away who had the loss, so exact conditional means share little or nothing",
            ),
            Self::Simulated(cause) => write!(f, "the shares are estimated by simulation: {cause}"),
            Self::HeavyTailed => f.write_str(
                "a member's variance is infinite, so an answer that weighs its tail can be many standard errors out",
            ),
            Self::Extreme => f.write_str(
                "the rule weighs the most extreme loss that is possible, and the standard errors leave out how far a sample falls short of it",
            ),
            Self::Flawed(flaw) => f.write_str(flaw),
        }
    }
}

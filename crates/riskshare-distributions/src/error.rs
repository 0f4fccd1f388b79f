//! The one error type of the library.

use riskshare_numerics::{Side, show};

/// A result with riskshare's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an input was refused or an answer could not be had.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A number is not one of those allowed.
    #[error("{name} must be {required}, but is {}", show(*value))]
    Parameter {
        /// What the number is.
        name: String,
        /// The number.
        value: f64,
        /// What is allowed.
        required: String,
    },
    /// An input has the wrong size or structure.
    #[error("{name} {problem}")]
    Invalid {
        /// The input.
        name: String,
        /// What is wrong with it.
        problem: String,
    },
    /// A name is not among those known.
    #[error("unknown {kind} `{name}`; {}", advice(suggestion.as_deref(), known))]
    UnknownName {
        /// What it was to name.
        kind: &'static str,
        /// The name given.
        name: String,
        /// A known name that is spelled much like it.
        suggestion: Option<String>,
        /// All known names.
        known: Vec<String>,
    },
    /// No level makes the capitals add up to the total.
    #[error(
        "the total {} is out of reach: the rule reaches totals from {} to {}{}",
        show(*total), show(*low), show(*high),
        reason.as_ref().map_or(String::new(), |reason| format!(", because {reason}"))
    )]
    OutOfReach {
        /// The total.
        total: f64,
        /// The lower end of the rule's range.
        low: f64,
        /// The upper end.
        high: f64,
        /// What limits the range, if not the model's support.
        reason: Option<String>,
    },
    /// The aggregate capital jumps over the total.
    #[error(
        "the total {} is out of reach: the aggregate capital jumps from {} to {}",
        show(*total), show(*from), show(*to)
    )]
    Skipped {
        /// The total.
        total: f64,
        /// The capital before the jump.
        from: f64,
        /// The capital after it.
        to: f64,
    },
    /// The answer needs a moment or a risk measure that is infinite.
    #[error("{0} is infinite")]
    Infinite(String),
    /// The rule, engine or operation does not exist for this model.
    #[error("{0}")]
    Unsupported(String),
    /// A numerical method could not reach its tolerance.
    #[error("cannot reach the required accuracy: {0}")]
    Inaccurate(String),
    /// The answer depends on a part of the tail that the profile leaves out.
    #[error("cannot reach the required accuracy: the answer lies too far out in the {} tail",
        if *.0 == Side::Lower { "lower" } else { "upper" })]
    Truncated(Side),
    /// An input is past one of the limits on size.
    #[error("too many {what}: {size}, and the limit is {limit}")]
    TooLarge {
        /// What was counted.
        what: &'static str,
        /// How many there are.
        size: usize,
        /// How many are allowed.
        limit: usize,
    },
    /// The system refused the memory.
    #[error("not enough memory: this needs {} MB more", bytes.div_ceil(1_000_000))]
    OutOfMemory {
        /// What was asked for.
        bytes: usize,
    },
}

fn advice(suggestion: Option<&str>, known: &[String]) -> String {
    const MOST_LISTED: usize = 24;
    let mut list = known[..known.len().min(MOST_LISTED)].join(", ");
    if known.len() > MOST_LISTED {
        list += &format!(" and {} more", known.len() - MOST_LISTED);
    }
    match suggestion {
        Some(name) => format!("did you mean `{name}`? The choices are {list}"),
        None => format!("the choices are {list}"),
    }
}

impl Error {
    /// The same error, saying in which `place` it arose, such as "the layer `cat`".
    #[doc(hidden)]
    #[must_use]
    pub fn within(self, place: impl std::fmt::Display) -> Self {
        match self {
            Self::OutOfReach { total, low, high, reason } => {
                let reason = reason.unwrap_or_else(|| "it goes no further".into());
                Self::OutOfReach {
                    total,
                    low,
                    high,
                    reason: Some(format!("{reason} (in {place})")),
                }
            }
            _ => Self::invalid(format!("in {place},"), self.to_string()),
        }
    }

    /// An [`Error::Invalid`].
    pub fn invalid(name: impl Into<String>, problem: impl Into<String>) -> Self {
        Self::Invalid { name: name.into(), problem: problem.into() }
    }
}

use statrs::distribution as theirs;
use statrs::statistics::Distribution;

use super::{
    Binomial, Exponential, Gamma, Laplace, LogNormal, NegativeBinomial, Normal, Poisson, StudentT,
    Uniform, Weibull,
};
use crate::{Error, Result};

macro_rules! conversions {
    ($($from:ident => $to:ident, |$law:ident| ($($parameter:expr),*);)*) => {$(
        impl TryFrom<theirs::$from> for $to {
            type Error = Error;

            fn try_from($law: theirs::$from) -> Result<Self> {
                Self::new($($parameter),*)
            }
        }
    )*};
}

conversions! {
    Binomial => Binomial, |law| (law.n(), law.p());
    Exp => Exponential, |law| (1.0 / law.rate());
    Gamma => Gamma, |law| (law.shape(), 1.0 / law.rate());
    Laplace => Laplace, |law| (law.location(), law.scale());
    LogNormal => LogNormal, |law| (law.location(), law.scale());
    NegativeBinomial => NegativeBinomial, |law| (law.r(), law.r() * (1.0 - law.p()) / law.p());
    Normal => Normal, |law| (law.mean().unwrap_or(f64::NAN), law.std_dev().unwrap_or(f64::NAN));
    Poisson => Poisson, |law| (law.lambda());
    StudentsT => StudentT, |law| (law.location(), law.scale(), law.freedom());
    Uniform => Uniform, |law| (law.min(), law.max());
    Weibull => Weibull, |law| (law.shape(), law.scale());
}

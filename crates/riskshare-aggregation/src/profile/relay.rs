//! Methods of a profile that another one answers.

/// `relay!(inner: cdf, quantile)` implements those methods by asking `self.inner`.
macro_rules! relay {
    ($inner:ident: $($method:ident),+) => { $(relay!(@$method $inner);)+ };
    (@engine $i:ident) => { relay!($i engine() -> $crate::Engine); };
    (@method $i:ident) => { relay!($i method() -> Option<&'static str>); };
    (@support $i:ident) => { relay!($i support() -> [f64; 2]); };
    (@cdf $i:ident) => { relay!($i cdf(total: f64) -> Result<Probability>); };
    (@quantile $i:ident) => { relay!($i quantile(level: Probability) -> Result<f64>); };
    (@quantile_error $i:ident) => { relay!($i quantile_error(quantile: f64) -> f64); };
    (@ln_density $i:ident) => { relay!($i ln_density(total: f64) -> Result<Option<f64>>); };
    (@slack $i:ident) => { relay!($i slack(total: f64) -> f64); };
    (@least_positive $i:ident) => { relay!($i least_positive() -> f64); };
    (@steps $i:ident) => { relay!($i steps() -> Option<std::borrow::Cow<'_, $crate::Steps>>); };
    (@is_mixed $i:ident) => { relay!($i is_mixed() -> bool); };
    (@ends_in_atom $i:ident) => { relay!($i ends_in_atom() -> bool); };
    ($inner:ident $method:ident($($name:ident: $kind:ty)?) -> $result:ty) => {
        fn $method(&self $(, $name: $kind)?) -> $result {
            self.$inner.$method($($name)?)
        }
    };
}

pub(crate) use relay;

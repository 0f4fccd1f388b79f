use riskshare_formula::{Scalar, Term};
use riskshare_numerics::Probability;

use crate::catalogue::{Key, Named, Signature};
use crate::law::closed::Closed;
use crate::{ClosedForms, Law, Result, Values, Written, require};

pub(super) const NAMED: Named = Named {
    name: "discrete",
    signatures: &[Signature {
        keys: &[Key::Numbers("values"), Key::Numbers("probabilities")],
        make: |given| Ok(Discrete::new(&given.lists[0], &given.lists[1])?.into()),
    }],
};

pub(super) const FIXED: Named = Named {
    name: "fixed",
    signatures: &[Signature {
        keys: &[Key::Number("amount"), Key::Optional("probability", 1.0)],
        make: |given| Ok(Discrete::fixed(given.numbers[0], given.numbers[1])?.into()),
    }],
};

/// A law on finitely many values.
#[derive(Clone, Debug, PartialEq)]
pub struct Discrete {
    /// The values, their masses, and the masses through and after each. A pool may have a million
    /// of these laws, so they share one allocation.
    columns: Box<[f64]>,
}

impl Discrete {
    /// The law with these probabilities, which must add up to 1 within 10⁻⁶. Repeated values are
    /// merged, and those with no probability dropped.
    pub fn new(values: &[f64], probabilities: &[f64]) -> Result<Self> {
        require::length("probabilities", probabilities.len(), values.len())?;
        let scaled = require::proportions("probabilities", probabilities)?;
        let total: f64 = probabilities.iter().sum();
        require::that("the sum of probabilities", total, (total - 1.0).abs() <= 1e-6, "1")?;
        let mut atoms = Vec::new();
        for (k, (&value, mass)) in values.iter().zip(scaled).enumerate() {
            atoms.push((
                require::finite(format_args!("entry {} of values", k + 1), value)? + 0.0,
                mass,
            ));
        }
        atoms.retain(|atom| atom.1 > 0.0);
        atoms.sort_by(|a, b| a.0.total_cmp(&b.0));
        let merge = |tied: &[(f64, f64)]| (tied[0].0, tied.iter().map(|atom| atom.1).sum::<f64>());
        let (values, masses): (Vec<f64>, Vec<f64>) =
            atoms.chunk_by(|a, b| a.0 == b.0).map(merge).unzip();
        let (through, after) = riskshare_numerics::running_sums(&masses);
        Ok(Self { columns: [values, masses, through, after].concat().into() })
    }

    /// An `amount` that is lost with a `probability`, as on a life or a loan.
    pub fn fixed(amount: f64, probability: f64) -> Result<Self> {
        require::finite("amount", amount)?;
        require::that(
            "probability",
            probability,
            (0.0..=1.0).contains(&probability),
            "from 0 to 1",
        )?;
        let (p, q) = (probability, 1.0 - probability);
        match amount > 0.0 && p > 0.0 && q > 0.0 {
            true => Ok(Self { columns: [0.0, amount, q, p, q, 1.0, p, 0.0].into() }),
            false => Self::new(&[0.0, amount], &[q, p]),
        }
    }

    fn column(&self, k: usize) -> &[f64] {
        &self.columns[k * self.columns.len() / 4..][..self.columns.len() / 4]
    }

    fn listed(&self) -> &[f64] {
        self.column(0)
    }

    fn masses(&self) -> &[f64] {
        self.column(1)
    }

    fn atoms(&self) -> impl Iterator<Item = (f64, f64)> {
        self.listed().iter().copied().zip(self.masses().iter().copied())
    }

    fn cumulants<T: Scalar>(&self, t: T) -> [T; 3] {
        let [min, max] = self.support();
        // Measured from the end that the tilt favours, so that nothing overflows.
        let end = t.if_positive(|| max.into(), || min.into()).named("c");
        let weights: Vec<T> = self
            .atoms()
            .map(|(x, p)| (T::from(p) * (t * (T::from(x) - end)).exp()).named("w"))
            .collect();
        let whole = T::sum(weights.iter().copied()).named("W");
        let average = |f: &dyn Fn(T) -> T| {
            T::sum(weights.iter().zip(self.listed()).map(|(&w, &x)| w * f(x.into()))) / whole
        };
        let mean = (end + average(&|x| x - end)).named("x");
        [t * end + whole.ln(), mean, average(&|x| (x - mean).squared())]
    }
}

impl Law for Discrete {
    fn support(&self) -> [f64; 2] {
        [self.listed()[0], self.listed()[self.listed().len() - 1]]
    }

    fn mean(&self) -> f64 {
        f64::sum(self.atoms().map(|(x, p)| p * x))
    }

    fn variance(&self) -> f64 {
        let mean = self.mean();
        f64::sum(self.atoms().map(|(x, p)| p * (x - mean).powi(2)))
    }

    fn ln_density(&self, x: f64) -> f64 {
        self.listed()
            .binary_search_by(|value| value.total_cmp(&(x + 0.0)))
            .map_or(f64::NEG_INFINITY, |k| self.masses()[k].ln())
    }

    fn cdf(&self, x: f64) -> Probability {
        self.listed()
            .partition_point(|&value| value <= x)
            .checked_sub(1)
            .map_or(Probability::ZERO, |k| {
                Probability::from_pair(self.column(2)[k], self.column(3)[k])
            })
    }

    fn values(&self) -> Values<'_> {
        Values::Listed(self.listed())
    }

    fn tail_index(&self) -> f64 {
        f64::INFINITY
    }

    fn cumulant(&self, t: f64) -> [f64; 3] {
        self.cumulants(t)
    }

    fn sample(&self, rng: &mut dyn rand::Rng) -> f64 {
        let pick = crate::law::open_unit(rng);
        self.listed()
            [self.column(2).partition_point(|&through| through < pick).min(self.listed().len() - 1)]
    }

    closed_forms!();
}

impl ClosedForms for Closed<'_, Discrete> {
    fn written(&self) -> Option<Written> {
        let lists = vec![
            ("x_l", "a value", self.listed().to_vec()),
            ("p_l", "its probability", self.masses().to_vec()),
        ];
        Some(Written {
            lists,
            ..Written::new(
                NAMED.name,
                [],
                &[
                    "mu = sum(l, p_l*x_l)",
                    "w = sum(l, p_l*exp(t*x_l))",
                    "psi = ln(w)",
                    "m = sum(l, p_l*x_l*exp(t*x_l))/w",
                    "v = sum(l, p_l*(x_l - m)^2*exp(t*x_l))/w",
                ],
            )
        })
    }

    fn cumulant_formula<'a>(&self, t: Term<'a>) -> Option<[Term<'a>; 3]> {
        Some(self.cumulants(t))
    }
}

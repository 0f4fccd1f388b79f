//! The numbers of claims: Poisson, with a gamma factor of mean 1 and shape α for each member.
//!
//! With the factors integrated out, and but for a constant, the log-likelihood is
//!
//! Σ_c N_c ln λ_c + Σ_i Σ_{j < n_i} ln(1 + j/α) − Σ_i (α + n_i) ln(1 + m_i/α),
//!
//! where class c has N_c claims and the rate λ_c, and member i has n_i claims and expects m_i
//! (Dionne and Vanasse, 1989). Written so, it loses no digits as α grows.

use riskshare_numerics::sum;

use super::history::History;
use crate::newton::{Local, maximise};

pub(super) struct Counts {
    /// α, which is infinite if the members differ no more than by chance.
    pub(super) shape: f64,
    pub(super) shape_error: f64,
    pub(super) rates: Vec<f64>,
    /// Those of the rates' logarithms, given the law of the sizes.
    pub(super) variances: Vec<f64>,
    /// Each member's n and m.
    pub(super) experience: Vec<[f64; 2]>,
}

struct Likelihood {
    by_class: Vec<f64>,
    /// Each member's claims, and its exposure to paid claims in each class that it has been in.
    members: Vec<(f64, Vec<(usize, f64)>)>,
    /// How many members have more than 0, 1, 2, … claims.
    more_than: Vec<f64>,
}

impl Likelihood {
    /// At the logarithms of the rates, and last that of α.
    fn local(&self, at: &[f64]) -> Local {
        let last = at.len() - 1;
        let (rates, alpha) = (at.iter().map(|x| x.exp()).collect::<Vec<_>>(), at[last].exp());
        let (mut local, mut terms) = (Local::zero(at.len()), Vec::new());
        for (class, &claims) in self.by_class.iter().enumerate() {
            terms.push(claims * at[class]);
            local.gradient[class] += claims;
        }
        for (j, &members) in self.more_than.iter().enumerate() {
            let part = j as f64 / (alpha + j as f64);
            terms.push(members * (j as f64 / alpha).ln_1p());
            local.gradient[last] -= members * part;
            local.hessian[(last, last)] += members * part * (1.0 - part);
        }
        for (n, parts) in &self.members {
            let m: f64 = parts.iter().map(|&(class, exposure)| rates[class] * exposure).sum();
            let (growth, z) = ((m / alpha).ln_1p(), m / (alpha + m));
            terms.push(-(alpha + n) * growth);
            local.gradient[last] += (alpha + n) * z - alpha * growth;
            local.hessian[(last, last)] += alpha * (2.0 * z - growth) - (alpha + n) * z * (1.0 - z);
            for &(class, exposure) in parts {
                let own = rates[class] * exposure / (alpha + m);
                local.gradient[class] -= (alpha + n) * own;
                local.hessian[(class, class)] -= (alpha + n) * own;
                local.hessian[(class, last)] += own * (1.0 - z) * (n - m);
                local.hessian[(last, class)] += own * (1.0 - z) * (n - m);
                for &(other, exposure) in parts {
                    local.hessian[(class, other)] +=
                        (alpha + n) * own * rates[other] * exposure / (alpha + m);
                }
            }
        }
        Local { value: sum(terms), ..local }
    }

    fn experience(&self, rates: &[f64]) -> Vec<[f64; 2]> {
        let expected =
            |parts: &[(usize, f64)]| sum(parts.iter().map(|part| rates[part.0] * part.1));
        self.members.iter().map(|(n, parts)| [*n, expected(parts)]).collect()
    }
}

impl Counts {
    /// `exposures` are those of the past rows, times the chance that a claim is paid.
    pub(super) fn fit(history: &History, exposures: &[f64]) -> Option<Self> {
        let mut members = vec![(0.0, Vec::<(usize, f64)>::new()); history.members.len()];
        let (by_class, mut of_class) =
            (history.claims_by_class(), vec![0.0; history.classes.len()]);
        for (row, &exposure) in history.past.iter().zip(exposures) {
            let (claims, parts) = &mut members[row.member];
            *claims += row.claims as f64;
            of_class[row.class] += exposure;
            match parts.iter_mut().find(|part| part.0 == row.class) {
                Some(part) => part.1 += exposure,
                None => parts.push((row.class, exposure)),
            }
        }
        let mut more_than = vec![0.0; members.iter().map(|member| member.0 as usize).max()?];
        members
            .iter()
            .for_each(|member| more_than[..member.0 as usize].iter_mut().for_each(|n| *n += 1.0));
        let rates: Vec<f64> =
            by_class.iter().zip(of_class).map(|(claims, all)| claims / all).collect();
        let variances = by_class.iter().map(|claims| claims.recip()).collect();
        let likelihood = Likelihood { by_class, members, more_than };
        let experience = likelihood.experience(&rates);
        let poisson =
            Self { shape: f64::INFINITY, shape_error: f64::NAN, rates, variances, experience };

        // Twice the likelihood's slope in 1/α at 0, which also gives α by moments.
        let excess = sum(poisson.experience.iter().map(|[n, m]| (n - m).powi(2) - n));
        let shape = sum(poisson.experience.iter().map(|[_, m]| m * m)) / excess;
        // Beyond this α, no credibility reaches a millionth.
        let largest = 1e6 * poisson.experience.iter().fold(0.0, |most, own| own[1].max(most));
        if !(0.0 < shape && shape < largest) {
            return poisson.rates.iter().all(|rate| rate.is_finite()).then_some(poisson);
        }
        let start: Vec<f64> = poisson.rates.iter().chain([&shape]).map(|x| x.ln()).collect();
        let (value, local) =
            (|at: &[f64]| likelihood.local(at).value, |at: &[f64]| likelihood.local(at));
        let found = match maximise(value, local, &start, |_| 40.0) {
            Ok(found) => found,
            Err(end) => return (end.last()?.exp() > 1e-3 * largest).then_some(poisson),
        };
        let mut rates: Vec<f64> = found.at.iter().map(|x| x.exp()).collect();
        let mut variances: Vec<f64> = found.covariance.diagonal().data.into();
        let (shape, variance) = rates.pop().zip(variances.pop())?;
        let experience = likelihood.experience(&rates);
        Some(Self { shape, shape_error: shape * variance.sqrt(), rates, variances, experience })
    }

    /// The mean of a member's factor, given its claims.
    pub(super) fn factor(&self, member: usize) -> f64 {
        let [n, m] = self.experience[member];
        (1.0 + n / self.shape) / (1.0 + m / self.shape)
    }
}

/// The variance of what multiplies all rates in a period, by moments, from each period's observed
/// and expected numbers of claims.
pub(super) fn contagion(periods: impl Iterator<Item = [f64; 2]> + Clone) -> f64 {
    let freedom = periods.clone().count() as f64 - 1.0;
    let spread = sum(periods.clone().map(|[n, m]| (n - m).powi(2) / m));
    let (whole, squares) =
        (sum(periods.clone().map(|own| own[1])), sum(periods.map(|[_, m]| m * m)));
    if freedom > 0.0 { ((spread - freedom) / (whole - squares / whole)).max(0.0) } else { 0.0 }
}

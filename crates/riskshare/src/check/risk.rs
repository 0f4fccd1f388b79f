//! Each member's risk before and after pooling.

use rayon::prelude::*;
use riskshare_aggregation::{Profile, Steps, Wanted};
use riskshare_allocation::Nature;
use riskshare_numerics::{Sum, brief, sum};

use super::spread::{self, Shares, Spread, TAIL};
use super::survey::SIGNIFICANT;
use super::{Basis, Survey, Verdict};

use crate::{Probability, Result};

/// A member's own loss Xᵢ beside its share Hᵢ. What is not defined, because the rule does not
/// share every total, is `None`; what diverges is infinite.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Effect {
    /// E\[Xᵢ\].
    pub expected_loss: f64,
    /// E\[Hᵢ\] − E\[Xᵢ\].
    pub expected_transfer: Option<f64>,
    /// The standard deviation of Xᵢ.
    pub sd_before: f64,
    /// That of Hᵢ.
    pub sd_after: Option<f64>,
    /// TVaR at 99% of Xᵢ.
    pub tvar_before: f64,
    /// That of Hᵢ.
    pub tvar_after: Option<f64>,
}

fn tail_mean(law: &dyn Profile, tail: f64) -> Result<f64> {
    Ok(law.tail_mean(Probability::new(tail).complement(), Wanted::total())?.mean)
}

/// The tail probability p at which p × TVaR of `shares` exceeds that of `own` the most, and by how
/// much.
///
/// The shares' side is linear between their knots and the other is concave, so knots suffice.
fn worst_tail(shares: &Shares, own: &dyn Profile, stride: usize) -> Result<(f64, f64)> {
    let atoms = own.steps();
    let mut walk = atoms.as_deref().map(upper_sums);
    let (mut tail, mut area, mut worst) = (Sum::default(), Sum::default(), (0.0, 0.0));
    for (k, &(share, mass)) in shares.0.iter().enumerate() {
        tail += mass;
        area += mass * share;
        let tail = tail.value();
        if (k + 1) % stride == 0 && 1e-12 < tail && tail < 1.0 - 1e-12 {
            let own = match &mut walk {
                Some(walk) => walk(tail),
                None => tail * tail_mean(own, tail)?,
            };
            worst = if area.value() - own > worst.1 { (tail, area.value() - own) } else { worst };
        }
    }
    Ok(worst)
}

/// p × TVaR for ascending tail probabilities p.
fn upper_sums(atoms: &Steps) -> impl FnMut(f64) -> f64 {
    let (totals, mut area) = (atoms.totals(), Sum::default());
    let mut k = totals.len() - 1;
    move |tail| {
        while k > 0 && atoms.split(k - 1)[1] <= tail {
            area += atoms.mass(k) * totals[k];
            k -= 1;
        }
        area.value() + (tail - atoms.split(k)[1]) * totals[k]
    }
}

/// The members' effects, and the verdicts on fairness and convex order.
pub(super) fn assess(survey: &Survey) -> Result<(Vec<Effect>, Verdict, Verdict)> {
    let model = survey.pool.model();
    let means = survey.pool.means().map_or_else(|_| model.means(), |means| means.0);
    let (mean, variances, lines) =
        (sum(means.iter().copied()), survey.pool.best_variances()?, survey.lines());
    let reason = if !mean.is_finite() {
        Some("A member's loss has no mean.")
    } else {
        (survey.unreached > 0.0 || survey.totals.is_empty())
            .then_some("The rule does not share every total, so a share has no mean.")
    };
    // What the survey misses of the total's own mean shows its error, as with a heavy tail.
    let missed = (sum(survey.totals.iter().zip(&survey.masses).map(|(total, mass)| total * mass))
        - mean)
        .abs();
    let simulated = survey.law.engine().is_sampled();
    let noise = 4.0 * missed + if simulated { 0.0 } else { survey.mean_noise() };
    let spreads = if reason.is_some() { Vec::new() } else { spread::of_members(survey)? };
    let by_definition = survey.nature() == Nature::ConditionalMeans;

    let member = |i: usize| -> Result<(Effect, Option<(f64, f64)>)> {
        let (own, sd_before) = (&*survey.marginals[i], variances[i].sqrt());
        let tvar_before = if means[i].is_finite() { tail_mean(own, TAIL)? } else { f64::INFINITY };
        let mut effect = Effect {
            expected_loss: means[i],
            expected_transfer: None,
            sd_before,
            sd_after: None,
            tvar_before,
            tvar_after: None,
        };
        let Some(&Spread { expected, sd, tail_mean }) = spreads.get(i) else {
            return Ok((effect, None));
        };
        let sampling = if simulated {
            SIGNIFICANT * (sd + sd_before.min(10.0 * sd)) / (survey.pool.draws() as f64).sqrt()
        } else {
            0.0
        };
        // The survey's points do not follow the kinks of an improvement.
        let kinks =
            if survey.nature() == Nature::Improved && !survey.at_atoms { 1e-5 * sd } else { 0.0 };
        let (mut transfer, mut tolerance) = (expected - means[i], noise + sampling + kinks);
        if let Some([start, slope]) = lines.as_ref().map(|lines| lines[i]) {
            (transfer, tolerance) =
                (start + slope * mean - means[i], 1e-12 * (start.abs() + means[i].abs()));
        }
        let transfer = if by_definition || transfer.abs() <= tolerance { 0.0 } else { transfer };
        // Where the total has no variance, neither has a share that keeps up with it.
        let last = survey.totals.len() - 1;
        let keeps_up = [0, last].into_iter().any(|k| {
            survey.row(k)[i].abs() > 1e-3 * survey.totals[k].abs()
                && (survey.row(k)[i] - expected).abs() > 100.0 * sd
        });
        effect.sd_after = Some(if survey.pool.tails().index <= 2.0 && (keeps_up || simulated) {
            f64::INFINITY
        } else {
            sd
        });
        (effect.expected_transfer, effect.tvar_after) = (Some(transfer), Some(tail_mean));
        if transfer != 0.0 || by_definition {
            return Ok((effect, None));
        }
        // Between the cells of a quadrature rule its points are not a law of their own.
        let (stride, coarse) = if survey.at_atoms { (1, 0.0) } else { (8, 1e-4 * sd) };
        // Under a retention, a member's own law may be a sample's while the shares are not.
        let draws = survey.pool.draws() as f64;
        let coarse = coarse
            + f64::from(own.engine().is_sampled() && !simulated) * SIGNIFICANT * sd_before
                / draws.sqrt();
        let worst = worst_tail(&Shares::of_member(survey, i)?, own, stride)?;
        Ok((effect, Some(worst).filter(|worst| worst.1 > noise + sampling + coarse)))
    };
    let (effects, tails): (Vec<_>, Vec<_>) =
        (0..survey.members()).into_par_iter().map(member).collect::<Result<_>>()?;
    if let Some(reason) = reason {
        return Ok((effects, Verdict::not_applicable(reason), Verdict::not_applicable(reason)));
    }

    let basis = if by_definition || lines.is_some() { Basis::Proved } else { survey.basis() };
    let transfers = effects.iter().flat_map(|effect| effect.expected_transfer).enumerate();
    if let Some((i, transfer)) =
        transfers.filter(|pair| pair.1 != 0.0).max_by(|a, b| a.1.total_cmp(&b.1))
    {
        let (name, more) = (survey.name(i), if transfer > 0.0 { "more" } else { "less" });
        let evidence = format!(
            "On average {name} pays {} {more} than its expected loss of {}.",
            brief(transfer.abs()),
            brief(means[i])
        );
        let order = format!("Convex order needs equal means, and pooling changes that of {name}.");
        return Ok((
            effects,
            Verdict::broken_by(i, None, basis, evidence),
            Verdict::broken_by(i, None, basis, order),
        ));
    }
    let fair = Verdict::new(true, basis, "Each member's expected share is its expected loss.");
    let riskier = tails.into_iter().enumerate().filter_map(|(i, tail)| Some((i, tail?)));
    let order = match riskier.max_by(|a, b| a.1.1.total_cmp(&b.1.1)) {
        None if by_definition => Verdict::new(
            true,
            Basis::Proved,
            "A conditional mean is never riskier than the loss itself, by Jensen's inequality.",
        ),
        None => Verdict::new(true, survey.basis(), "No member's TVaR rises at any level."),
        Some((i, (tail, excess))) => {
            let evidence = format!(
                "Pooling raises the TVaR of {} at level {} by {}.",
                survey.name(i),
                brief(1.0 - tail),
                brief(excess / tail)
            );
            Verdict::broken_by(i, None, survey.basis(), evidence)
        }
    };
    Ok((effects, fair, order))
}

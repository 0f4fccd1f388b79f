//! The step that a set of amounts have in common.

/// The largest step of which every amount is a multiple, if one is over 10⁻⁹ of the largest. Each
/// amount comes with the size of the numbers that it was rounded from. It is 1 if all are 0.
pub fn common_step(amounts: &[(f64, f64)]) -> Option<f64> {
    let largest = amounts.iter().fold(0f64, |largest, amount| largest.max(amount.0.abs()));
    let fits = |step: f64, &(amount, size): &(f64, f64)| {
        (amount - step * (amount / step).round()).abs() <= 1e-14 * size.abs()
    };
    // Euclid's algorithm, with the step kept an exact fraction of the largest amount.
    let euclid = |step: f64, amount: &(f64, f64)| {
        let (mut a, mut b) = (step, if fits(step, amount) { 0.0 } else { amount.0.abs() });
        while b > 1e-8 * largest {
            (a, b) = (b, (a - b * (a / b).round()).abs());
        }
        Some(largest / (largest / a).round()).filter(|step| *step > 0.0)
    };
    if largest == 0.0 {
        return Some(1.0);
    }
    // Rounding can defeat Euclid on large amounts in cents.
    let decimal = [1.0, 0.01].into_iter().filter(|step| *step > 1e-9 * largest);
    let candidates = amounts.iter().try_fold(largest, euclid).into_iter().chain(decimal);
    candidates.into_iter().find(|&step| amounts.iter().all(|amount| fits(step, amount)))
}

/// The periods that `amounts`, each with a weight, come nearest to being multiples of. They are
/// multiples of `step`.
///
/// These are the highest peaks of Σ weight × cos(2π amount / period), which one transform gives at
/// every frequency. Periods too short for its points are tried one by one.
pub fn periods(amounts: &[(f64, f64)], step: f64) -> Vec<f64> {
    const MOST_POINTS: usize = 1 << 21;
    const PEAKS: usize = 12;
    let amounts: Vec<(f64, f64)> = amounts.iter().copied().filter(|own| own.0 != 0.0).collect();
    let moment = |power: i32| amounts.iter().map(|(x, w)| w * x.powi(power)).sum::<f64>();
    // Over this length, no peak falls by half between two frequencies.
    let length = 4.0 * (moment(2) / moment(0)).sqrt();
    if !(length > 0.0 && length.is_finite()) {
        return Vec::new();
    }
    let count = ((length / step) as usize).clamp(64, MOST_POINTS).next_power_of_two();
    let spacing = step * (length / step / count as f64).ceil();
    let mut weights = vec![0.0; count];
    for (x, weight) in &amounts {
        weights[(x / spacing).round().rem_euclid(count as f64) as usize] += weight;
    }
    let heights = crate::circular::cosine_sums(weights);
    let is_peak = |&k: &usize| {
        heights[k] > heights[k - 1] && heights.get(k + 1).is_none_or(|&next| heights[k] >= next)
    };
    let mut peaks: Vec<usize> = (1..heights.len()).filter(is_peak).collect();
    let longest = peaks.iter().copied().find(|&k| heights[k] > 0.5 * heights[0]);
    if peaks.len() > PEAKS {
        peaks.select_nth_unstable_by(PEAKS, |&a, &b| heights[b].total_cmp(&heights[a]));
    }
    let unit = std::f64::consts::TAU / (spacing * count as f64);
    // Each step maximises a parabola that lies below the sum, so none overshoots.
    let curvature = moment(2);
    let climb = |frequency: f64, _| {
        let slope: f64 = amounts.iter().map(|(x, w)| w * x * (frequency * x).sin()).sum();
        frequency - slope / curvature
    };
    let top = |k: usize| std::f64::consts::TAU / (0..8).fold(unit * k as f64, climb);
    let short = (2..=(6.0 * spacing / step).min(2000.0) as u32).map(|k| f64::from(k) * step);
    let found = peaks.into_iter().take(PEAKS).chain(longest).map(top);
    found.chain(short).filter(|&period| period > 1.5 * step).collect()
}

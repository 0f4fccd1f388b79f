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

//! The derivative of a function that is known only by its values.

/// The weights of the values at 0 to 4 steps in the derivative at 0, to fourth order.
const FORWARD: [f64; 5] = [-25.0 / 12.0, 4.0, -3.0, 4.0 / 3.0, -0.25];

/// The derivative of `f` at `x` on the side of `step`, whose fourth power the error is like.
pub fn forward_slope(f: impl Fn(f64) -> f64, x: f64, step: f64) -> f64 {
    let here = f(x);
    (1..5).map(|k| FORWARD[k] * (f(x + k as f64 * step) - here)).sum::<f64>() / step
}

/// [`forward_slope`] for a function that writes several values.
pub fn forward_slopes<E>(
    f: impl Fn(f64, &mut [f64]) -> Result<(), E>,
    x: f64,
    step: f64,
    slopes: &mut [f64],
) -> Result<(), E> {
    let (mut here, mut there) = (vec![0.0; slopes.len()], vec![0.0; slopes.len()]);
    f(x, &mut here)?;
    slopes.fill(0.0);
    for (k, weight) in FORWARD.iter().enumerate().skip(1) {
        f(x + k as f64 * step, &mut there)?;
        for ((slope, here), there) in slopes.iter_mut().zip(&here).zip(&there) {
            *slope += weight * (there - here) / step;
        }
    }
    Ok(())
}

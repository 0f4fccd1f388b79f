//! Inverses whose answers are known exactly.

use riskshare_inversion::{Choice, Error, Inverse, MOST_STEPS, Trend, extremum};

fn counted(inverse: Inverse, f: impl Fn(f64) -> f64, target: f64) -> (Result<f64, Error>, usize) {
    let mut steps = 0;
    let counting = |x| {
        steps += 1;
        f(x)
    };
    (inverse.solve(counting, target), steps)
}

#[test]
fn reaches_the_last_bits_at_every_scale() {
    for exponent in (-300..=300).step_by(6) {
        let root = 1.234_567 * 10f64.powi(exponent);
        for (trend, sign) in [(Trend::Rising, 1.0), (Trend::Falling, -1.0)] {
            let (found, steps) =
                counted(Inverse::new(trend), |x| sign * x.cbrt(), sign * root.cbrt());
            assert!((found.unwrap() / root - 1.0).abs() < 8.0 * f64::EPSILON, "{root}");
            assert!(steps <= MOST_STEPS);
        }
    }
}

#[test]
fn a_smooth_function_takes_few_steps() {
    let (found, steps) = counted(Inverse::rising().within(4e-15), f64::exp, 20.0);
    assert!((found.unwrap() - 20f64.ln()).abs() < 1e-15);
    assert!(steps <= 13, "{steps}");
}

#[test]
fn finds_a_root_beside_a_region_where_the_function_is_infinite() {
    let pole = |x: f64| if x < 0.125 { 1.0 / (1.0 - 8.0 * x) } else { f64::INFINITY };
    assert_eq!(Inverse::rising().solve(pole, 1024.0), Ok(0.125 * (1.0 - 1.0 / 1024.0)));
}

#[test]
fn reports_the_range_and_jumps() {
    let out = Inverse::rising().solve(f64::tanh, 2.0);
    assert_eq!(out, Err(Error::OutOfRange { target: 2.0, low: -1.0, high: 1.0 }));
    let (jump, steps) = counted(Inverse::rising(), f64::floor, 2.5);
    assert_eq!(jump, Err(Error::Jump { target: 2.5, at: 3.0, from: 2.0, to: 3.0 }));
    assert!(steps <= MOST_STEPS);
    assert!(matches!(Inverse::rising().solve(f64::sqrt, -1.0), Err(Error::Undefined { .. })));
}

#[test]
fn an_end_of_the_domain_can_be_the_solution_or_be_undefined() {
    assert_eq!(Inverse::rising().on(2.0, 5.0).solve(|x| x * x, 4.0), Ok(2.0));
    let open = Inverse::rising().on(0.0, 1.0).solve(|x| x * x / x, 0.25);
    assert_eq!(open, Ok(0.25));
}

#[test]
fn a_continuous_function_gives_its_first_or_last_solution() {
    let wave = Inverse::new(Trend::Continuous).on(0.0, 10.0);
    let sixth = std::f64::consts::FRAC_PI_6;
    assert!((wave.solve(f64::sin, 0.5).unwrap() - sixth).abs() < 1e-15);
    let last = wave.choosing(Choice::Largest).solve(f64::sin, 0.5).unwrap();
    assert!((last - 17.0 * sixth).abs() < 1e-14);
}

#[test]
fn a_strict_function_stops_on_the_target() {
    let inverse = Inverse::rising().within(1e-13);
    let [(_, usual), (found, steps)] =
        [inverse, inverse.strict()].map(|inverse| counted(inverse, f64::exp, 20.0));
    assert!((found.unwrap().exp() - 20.0).abs() <= 1e-13);
    assert!(steps < usual, "{steps} against {usual}");
}

#[test]
fn finds_smooth_peaks_in_few_steps_and_kinks_closely() {
    for top in [0.003, 0.4, 1.7, 2.999] {
        let mut steps = 0;
        let hill = |x: f64| {
            steps += 1;
            (x - top) - (x - top).exp()
        };
        assert!((extremum(hill, [0.0, 3.0], 1e-8).x - top).abs() < 2e-5, "{top}");
        assert!(steps <= 20, "{steps} for {top}");
        let roof = |x: f64| (5.0 * (x - top)).min(0.1 * (top - x));
        assert!((extremum(roof, [0.0, 3.0], 0.0).x - top).abs() < 1e-9, "{top}");
        let cliff = |x: f64| if x <= top.max(1.2) { x } else { f64::NEG_INFINITY };
        assert!((extremum(cliff, [0.0, 3.0], 0.0).x - top.max(1.2)).abs() < 1e-9, "{top}");
    }
}

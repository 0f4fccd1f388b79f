//! Convolutions of piecewise measures against laws that are known.

use approx::assert_relative_eq;
use riskshare_numerics::piecewise::{Atom, Density, Grade, Moments, Piece, Piecewise, RULE};
use riskshare_numerics::special::{gamma_cdf, ln_gamma, normal_cdf};

/// A density with its masses.
struct Known<F, G>(F, G);

impl<F: Fn(f64) -> f64, G: Fn([f64; 2]) -> f64> Density for Known<F, G> {
    fn size(&self, ends: [f64; 2]) -> f64 {
        self.1(ends)
    }

    fn moments(&self, ends: [f64; 2]) -> (Moments, f64) {
        let mass = self.size(ends);
        let heights = RULE.on(ends[0], ends[1]).map(|(x, _)| self.0(x) * (ends[1] - ends[0]));
        let mut piece = Piece::through(ends, &heights);
        let doubt = (std::mem::replace(&mut piece.moments[0], mass) - mass).abs();
        (piece.moments, doubt)
    }
}

fn gamma_density(shape: f64, x: f64) -> f64 {
    if x > 0.0 { ((shape - 1.0) * x.ln() - x - ln_gamma(shape)).exp() } else { 0.0 }
}

fn gamma(shape: f64, grade: &Grade) -> Piecewise {
    let cdf = |x: f64| gamma_cdf(shape, x.max(0.0));
    let known =
        Known(|x| gamma_density(shape, x), |[a, b]: [f64; 2]| cdf(b).ln_minus(cdf(a)).exp());
    Piecewise::of_law(Vec::new(), &known, 1e3, grade)
}

fn density(measure: &Piecewise, x: f64) -> f64 {
    let pieces = measure.pieces();
    let piece = pieces.iter().find(|piece| piece.ends[0] <= x && x < piece.ends[1]);
    piece.map_or(0.0, |piece| piece.height(x) / piece.width())
}

#[test]
fn infinite_densities_add_up_in_both_tails() {
    let grade = Grade::new(3, 1.0, 1.0);
    let sum = gamma(0.05, &grade).times(&gamma(0.3, &grade), &grade);
    assert_relative_eq!(sum.mass(), 1.0, max_relative = grade.tolerance);
    for x in [1e-20, 1e-5, 0.7, 12.0, 60.0] {
        assert_relative_eq!(
            density(&sum, x),
            gamma_density(0.35, x),
            epsilon = 0.0,
            max_relative = 1e-8
        );
    }
}

#[test]
fn atoms_at_odd_places_move_a_density_either_way() {
    let grade = Grade::new(2, 1.0, 1.0);
    let atoms = [(-3.3, 0.2), (0.0, 0.3), (0.017, 0.1), (1e4 / 3.0, 0.4)]
        .map(|(at, mass)| Atom { at, mass });
    let sum = gamma(1.5, &grade).times(&Piecewise::of_atoms(atoms.into()), &grade);
    assert_relative_eq!(sum.mass(), 1.0, max_relative = 1e-11);
    for x in [-3.0, -0.1, 0.01, 0.02, 9.0, 3340.0] {
        let expected: f64 =
            atoms.iter().map(|atom| atom.mass * gamma_density(1.5, x - atom.at)).sum();
        assert_relative_eq!(density(&sum, x), expected, max_relative = 1e-7);
    }
}

#[test]
fn many_normal_laws_add_up_on_both_sides_of_zero() {
    let grade = Grade::new(2, 1.0, 1000.0);
    let normal = |x: f64| (-0.5 * x * x).exp() / std::f64::consts::TAU.sqrt();
    let mass = |[a, b]: [f64; 2]| {
        if a < 0.0 { normal_cdf(b) - normal_cdf(a) } else { normal_cdf(-a) - normal_cdf(-b) }
    };
    let sum = Piecewise::of_law(Vec::new(), &Known(normal, mass), 40.0, &grade).power(900, &grade);
    for z in [-5.0, -0.3, 0.0, 2.0, 5.0] {
        assert_relative_eq!(30.0 * density(&sum, 30.0 * z), normal(z), max_relative = 1e-8);
    }
}

#[test]
fn atoms_that_are_too_many_keep_their_moments() {
    let grade = Grade::new(0, 1.0, 1.0);
    let amounts: Vec<f64> = (1..=25).map(|k| f64::from(k).sqrt()).collect();
    let life = |&at: &f64| {
        Piecewise::of_atoms(vec![Atom { at: 0.0, mass: 0.75 }, Atom { at, mass: 0.25 }])
    };
    let sum =
        amounts.iter().map(life).fold(Piecewise::unit(), |sum, life| sum.times(&life, &grade));
    assert!(sum.grain() > 0.0 && sum.atoms().len() <= grade.atoms);
    let mean = 0.25 * amounts.iter().sum::<f64>();
    assert_relative_eq!(sum.times_x().mass(), mean, max_relative = 1e-11);
    assert_relative_eq!(
        sum.times_x().times_x().mass(),
        mean * mean + 0.1875 * 325.0,
        max_relative = 1e-11
    );
}

//! The functions of the mathematics: how each is written, beside what it is.

use riskshare_numerics::{Probability, special};

pub(super) struct Special {
    pub(super) name: &'static str,
    /// As text, LaTeX and sympy. `@1` on stand for its arguments, and `(@1)` for one in brackets.
    pub(super) templates: [&'static str; 3],
    /// Its sign as text and LaTeX, and what that is, unless everyone knows.
    pub(super) legend: Option<[&'static str; 3]>,
    pub(super) value: fn(&[f64]) -> f64,
}

const fn known(
    name: &'static str,
    templates: [&'static str; 3],
    value: fn(&[f64]) -> f64,
) -> Special {
    Special { name, templates, legend: None, value }
}

const fn explained(
    name: &'static str,
    templates: [&'static str; 3],
    legend: [&'static str; 3],
    value: fn(&[f64]) -> f64,
) -> Special {
    Special { name, templates, legend: Some(legend), value }
}

const NORMAL: [&str; 3] = ["Φ", r"\Phi", "the standard normal distribution function"];

#[rustfmt::skip]
pub(super) static SPECIALS: [Special; 15] = [
    known("exp", ["exp(@1)", r"\exp(@1)", "sp.exp(@1)"], |x| x[0].exp()),
    known("ln", ["ln(@1)", r"\ln(@1)", "sp.log(@1)"], |x| x[0].ln()),
    known("sqrt", ["√(@1)", r"\sqrt{@1}", "sp.sqrt(@1)"], |x| x[0].sqrt()),
    known("sgn", ["sgn(@1)", r"\operatorname{sgn}(@1)", "sp.sign(@1)"],
        |x| f64::from(x[0] > 0.0) - f64::from(x[0] < 0.0)),
    known("min", ["min(@1, @2)", r"\min(@1,\ @2)", "sp.Min(@1, @2)"], |x| x[0].min(x[1])),
    known("max", ["max(@1, @2)", r"\max(@1,\ @2)", "sp.Max(@1, @2)"], |x| x[0].max(x[1])),
    known("Gamma", ["Γ(@1)", r"\Gamma(@1)", "sp.gamma(@1)"], |x| special::ln_gamma(x[0]).exp()),
    explained("Phi", ["Φ(@1)", r"\Phi(@1)", "Phi(@1)"], NORMAL, |x| special::normal_cdf(x[0])),
    explained("probit", ["Φ⁻¹(@1)", r"\Phi^{-1}(@1)", "probit(@1)"], NORMAL,
        |x| Probability::new(x[0]).probit()),
    explained("phi", ["φ(@1)", r"\varphi(@1)", "phi(@1)"],
        ["φ", r"\varphi", "the standard normal density"],
        |x| (-0.5 * x[0] * x[0] - special::LN_SQRT_TAU).exp()),
    explained("W", ["W₀(@1)", "W_0(@1)", "sp.LambertW(@1)"], ["W₀", "W_0", "Lambert's function"],
        |x| special::wright_omega(x[0].ln())),
    explained("K", ["K(@1, @2)", "K_{@1}(@2)", "sp.besselk(@1, @2)"],
        ["K(ν, x)", r"K_\nu", "the modified Bessel function of the second kind"],
        |x| (special::ln_bessel(x[0].abs(), x[1]) - x[0].abs() * x[1].ln() - x[1]).exp()),
    explained("F", ["₁F₁(@1; @2; @3)", r"{}_1F_1(@1;\ @2;\ @3)", "sp.hyper([@1], [@2], @3)"],
        ["₁F₁", "{}_1F_1", "Kummer's function"], |x| special::kummer(x[0], x[1], x[2])),
    explained("T", ["T(@1, @2)", "T_{@1}(@2)", "student(@1, @2)"],
        ["T(ν, x)", r"T_\nu", "the distribution function of Student's t"],
        |x| special::student_cdf(x[0], x[1]).value()),
    explained("G", ["G⁻¹(@1, @2)", "G_{@1}^{-1}(@2)", "gamma_quantile(@1, @2)"],
        ["G(α, x)", r"G_\alpha", "the gamma distribution function of scale 1"],
        |x| special::gamma_quantile(x[0], Probability::new(x[1]))),
];

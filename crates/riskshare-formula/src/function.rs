//! The functions that formulas use: how each is computed, beside how each is written.

use riskshare_numerics::{Probability, special};

use crate::Notation;

/// A function of x, some with a parameter a.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Function {
    /// eˣ.
    Exp,
    /// eˣ − 1.
    ExpM1,
    /// ln x.
    Ln,
    /// ln(1 + x).
    Ln1p,
    /// √x.
    Sqrt,
    /// x².
    Square,
    /// |x|.
    Abs,
    /// xᵃ.
    Power,
    /// Φ(x).
    NormalCdf,
    /// ln Φ(x).
    LnNormalCdf,
    /// E[Z | Z > x] for the standard normal.
    NormalTailMean,
    /// E[Z | Z > x] for Student's t with a degrees of freedom.
    StudentTailMean,
    /// The quantile at Φ(x) of the gamma law with shape a and scale 1.
    GammaQuantile,
    /// W₀(eˣ), Lambert's function of an exponential.
    WrightOmega,
}

impl Function {
    #[inline]
    pub(crate) fn evaluate(self, x: f64, a: f64) -> f64 {
        match self {
            Self::Exp => x.exp(),
            Self::ExpM1 => x.exp_m1(),
            Self::Ln => x.ln(),
            Self::Ln1p => x.ln_1p(),
            Self::Sqrt => x.sqrt(),
            Self::Square => x * x,
            Self::Abs => x.abs(),
            Self::Power => x.powf(a),
            Self::NormalCdf => special::normal_cdf(x),
            Self::LnNormalCdf => special::ln_normal_cdf(x),
            Self::NormalTailMean => special::normal_hazard(x),
            Self::StudentTailMean => special::student_tail_mean(a, x),
            Self::GammaQuantile => special::gamma_quantile(a, Probability::from_probit(x)),
            Self::WrightOmega => special::wright_omega(x),
        }
    }

    /// How to write it. `@x` and `@a` stand for the bare arguments, and `@X` and `@A` for the same
    /// in brackets where needed. The error names what a spreadsheet lacks.
    pub(crate) fn template(self, notation: Notation) -> Result<&'static str, &'static str> {
        let [text, latex, python, spreadsheet] = match self {
            Self::Exp => ["exp(@x)", r"\exp\left(@x\right)", "math.exp(@x)", "EXP(@x)"],
            Self::ExpM1 => [
                "(exp(@x) - 1)",
                r"\left(e^{@x} - 1\right)",
                "math.expm1(@x)",
                "IF(ABS(@x)<1,2*SINH(@X/2)*EXP(@X/2),EXP(@x)-1)",
            ],
            Self::Ln => ["ln(@x)", r"\ln\left(@x\right)", "math.log(@x)", "LN(@x)"],
            Self::Ln1p => [
                "ln(1 + @X)",
                r"\ln\left(1 + @X\right)",
                "math.log1p(@x)",
                "IF(ABS(@x)<0.5,2*ATANH(@X/(2+@X)),LN(1+@X))",
            ],
            Self::Sqrt => ["sqrt(@x)", r"\sqrt{@x}", "math.sqrt(@x)", "SQRT(@x)"],
            Self::Square => ["@X^2", "{@X}^2", "@X**2", "(@X^2)"],
            Self::Abs => ["|@x|", r"\left|@x\right|", "abs(@x)", "ABS(@x)"],
            Self::Power => ["@X^@A", "{@X}^{@a}", "math.pow(@x, @a)", "POWER(@x,@a)"],
            Self::NormalCdf => {
                ["Phi(@x)", r"\Phi\left(@x\right)", "special.ndtr(@x)", "NORMSDIST(@x)"]
            }
            Self::LnNormalCdf => [
                "ln(Phi(@x))",
                r"\ln\Phi\left(@x\right)",
                "special.log_ndtr(@x)",
                "IF(@x>0,-2*ATANH(NORMSDIST(-@X)/(2-NORMSDIST(-@X))),LN(NORMSDIST(@x)))",
            ],
            Self::NormalTailMean => [
                "(phi(@x) / Phi(-@X))",
                r"\frac{\varphi(@x)}{\Phi(-@X)}",
                "(math.sqrt(2 / math.pi) / special.erfcx(@X / math.sqrt(2)))",
                // The quotient underflows far out, where Laplace's continued fraction is exact.
                "IF(@x<20,NORMDIST(@x,0,1,FALSE)/NORMSDIST(-@X),\
                 @X+1/(@X+2/(@X+3/(@X+4/(@X+5/(@X+6/(@X+7/@X)))))))",
            ],
            Self::StudentTailMean => [
                "((@A + @X^2) / (@A - 1) * t_pdf(@x, @a) / t_cdf(-@X, @a))",
                r"\frac{@A + {@X}^2}{@A - 1}\frac{t_{@a}(@x)}{T_{@a}(-@X)}",
                "_student_tail_mean(@x, @a)",
                // TDIST rounds the degrees of freedom down, so the beta function stands in. Where that
                // underflows, Pfaff's form of its series is exact.
                "IF(SIGN(@x)*@A*LN(1+@X^2/@A)>1100,@X*@A/(@A-1)/(1-@A/@X^2/(@A+2)*(1-3*@A/@X^2/(@A+4)\
                 *(1-5*@A/@X^2/(@A+6)*(1-7*@A/@X^2/(@A+8)*(1-9*@A/@X^2/(@A+10)))))),\
                 SQRT(@A/PI())/(@A-1)*EXP(GAMMALN((@A+1)/2)-GAMMALN(@A/2))*(1+@X^2/@A)^((1-@A)/2)\
                 /IF(ABS(@x)<1,(1-SIGN(@x)*BETADIST(@X^2/(@A+@X^2),0.5,@A/2))/2,\
                 IF(@x>0,0,1)+SIGN(@x)*BETADIST(@A/(@A+@X^2),@A/2,0.5)/2))",
            ],
            Self::GammaQuantile => [
                "gamma_quantile(Phi(@x), @a)",
                r"P^{-1}\left(@a, \Phi(@x)\right)",
                "_gamma_quantile(@x, @a)",
                "",
            ],
            Self::WrightOmega => [
                "W0(exp(@x))",
                r"W_0\left(\exp\left(@x\right)\right)",
                "special.wrightomega(@x)",
                "",
            ],
        };
        match (notation, self) {
            (Notation::Text, _) => Ok(text),
            (Notation::Latex, _) => Ok(latex),
            (Notation::Python, _) => Ok(python),
            (_, Self::WrightOmega) => Err("Lambert's W"),
            (_, Self::GammaQuantile) => Err("an inverse of the gamma law's upper tail"),
            (Notation::Spreadsheet, _) => Ok(spreadsheet),
        }
    }
}

/// Python for the functions that scipy.special lacks, by the name that the templates call.
pub(crate) const PYTHON_HELPERS: [(&str, &str); 2] = [
    (
        "_student_tail_mean",
        r#"def _student_tail_mean(z: float, dof: float) -> float:
    """E[Z | Z > z] for Student's t."""
    survival = special.stdtr(dof, -z)
    if survival < 1e-280:
        series = special.hyp2f1((dof + 1) / 2, 1, dof / 2 + 1, dof / (dof + z * z))
        return (z + dof / z) * dof / (dof - 1) / series
    front = math.sqrt(dof) / (dof - 1) / special.beta(dof / 2, 0.5)
    return front * math.exp((1 - dof) / 2 * math.log1p(z * z / dof)) / survival
"#,
    ),
    (
        "_gamma_quantile",
        r#"def _gamma_quantile(z: float, shape: float) -> float:
    """The quantile of a gamma law at Phi(z), from the nearer tail."""
    inverse = special.gammainccinv if z > 0 else special.gammaincinv
    return inverse(shape, special.ndtr(-abs(z)))
"#,
    ),
];

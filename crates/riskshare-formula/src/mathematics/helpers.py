"""Functions that a printed sympy module takes as it needs them."""

from typing import Any

import mpmath
import sympy as sp


def Phi(x: sp.Expr) -> sp.Expr:
    """The standard normal distribution function."""
    return sp.erfc(-x / sp.sqrt(2)) / 2


def probit(p: sp.Expr) -> sp.Expr:
    """Its inverse."""
    return sp.sqrt(2) * sp.erfinv(2 * p - 1)


def phi(x: sp.Expr) -> sp.Expr:
    """The standard normal density."""
    return sp.exp(-(x**2) / 2) / sp.sqrt(2 * sp.pi)


def student(nu: sp.Expr, x: sp.Expr) -> sp.Expr:
    """The distribution function of Student's t."""
    beta = sp.functions.special.beta_functions.betainc_regularized
    tail = beta(nu / 2, sp.S.Half, 0, nu / (nu + x**2)) / 2
    return sp.Piecewise((tail, x < 0), (1 - tail, True))


class gamma_quantile(sp.Function):
    """The quantile at p of the gamma law with a shape and the scale 1."""

    def fdiff(self, argindex: int = 2) -> Any:
        if argindex != 2:
            return super().fdiff(argindex)
        return sp.gamma(self.args[0]) * self ** (1 - self.args[0]) * sp.exp(self)

    def _eval_evalf(self, prec: int) -> Any:
        if not all(argument.is_number for argument in self.args):
            return None
        with mpmath.workprec(prec + 20):
            shape, p = (argument._to_mpmath(prec + 20) for argument in self.args)
            low, high = mpmath.mpf(-1e5), mpmath.log(10 * shape + 1e4)
            for _ in range(prec + 30):
                middle = (low + high) / 2
                below = mpmath.gammainc(shape, 0, mpmath.exp(middle), regularized=True) < p
                low, high = (middle, high) if below else (low, middle)
            return sp.Float(mpmath.exp(low), precision=prec)

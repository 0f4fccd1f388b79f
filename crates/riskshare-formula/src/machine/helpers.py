"""Functions that a printed module takes as it needs them."""

import math
from collections.abc import Callable

from scipy import special


def _student_tail_mean(z: float, dof: float) -> float:
    """E[Z | Z > z] for Student's t."""
    if z > 2.5:
        fraction = 1.0
        for n in range(72, 0, -1):
            term = n * (dof + n - 1) / (dof + 2 * n - 2) * dof / (dof + 2 * n) / z / z
            fraction = 1 + term / fraction
        return z * dof / (dof - 1) * fraction
    h = dof / 2
    if h > 100:
        ratio = 1 - (1 - (1 + (5 - 21 / (32 * h)) / (8 * h)) / (16 * h)) / (8 * h)
    else:
        ratio = math.gamma(h + 0.5) / math.gamma(h) / math.sqrt(h)
    kernel = math.exp((1 - dof) / 2 * math.log1p(z * z / dof))
    return ratio * dof / (dof - 1) / math.sqrt(2 * math.pi) * kernel / special.stdtr(dof, -z)


def _gamma_quantile(z: float, shape: float) -> float:
    """The quantile of a gamma law at Phi(z), from the nearer tail."""
    inverse = special.gammainccinv if z > 0 else special.gammaincinv
    return inverse(shape, special.ndtr(-abs(z)))


def _scaled_bessel(x: float, order: float) -> float:
    """exp(x) K(order, x), for an order of at most 3/2 in size."""
    if x < 1e4:
        return special.kve(abs(order), x)
    a, b, c = ((4 * order * order - (2 * k - 1) ** 2) / (8 * k * x) for k in (1, 2, 3))
    return math.sqrt(math.pi / (2 * x)) * (1 + a * (1 + b * (1 + c)))


def _bessel_ratio(x: float, order: float) -> float:
    """x K(order + 1, x) / K(order, x), by the recurrence from an order near 0."""
    if x < 1e-150:
        return max(2 * order, 0.0)
    steps = math.floor(order + 0.5)
    base = order - steps
    ratio = x * _scaled_bessel(x, base + 1) / _scaled_bessel(x, base)
    for k in range(1, steps + 1):
        ratio = 2 * (base + k) + x * (x / ratio)
    return ratio


def _ln_bessel(x: float, order: float) -> float:
    """ln(x^order exp(x) K(order, x))."""
    if x < 1e-150:
        return math.lgamma(order) + (order - 1) * math.log(2)
    steps = math.floor(order + 0.5)
    base = order - steps
    log, ratio = base * math.log(x) + math.log(_scaled_bessel(x, base)), _bessel_ratio(x, base)
    for k in range(1, steps + 1):
        log, ratio = log + math.log(ratio), 2 * (base + k) + x * (x / ratio)
    return log


def _kummer_ratio(x: float, a: float, c: float) -> float:
    """(a/c) M(a + 1, c + 1, -x) / M(a, c, -x), by a continued fraction."""
    ratio = 0.0
    for n in range(100 + int(12 * math.sqrt(c)), -1, -1):
        ratio = (a + n) / (c + n + x * (1 - ratio))
    return ratio


def _solve(
    capital: Callable[[float], float], total: float, domain: tuple[float, float], step: float
) -> float:
    """Bisects until the ends are neighbouring floats, widening first on an unbounded side."""
    low, high = domain
    while True:
        if math.isinf(low) or math.isinf(high):
            edge = min(abs(low), abs(high))
            reach = 0.0 if math.isinf(edge) else 2 * edge + abs(step)
            middle = reach if math.isinf(high) else -reach
        else:
            middle = (low + high) / 2
        if not low < middle < high:
            return min(low, high, key=abs)
        try:
            too_high = (capital(middle) >= total) == (step > 0)
        except (ArithmeticError, ValueError):
            too_high = middle > 0
        low, high = (low, middle) if too_high else (middle, high)

"""Special functions, from their definitions, down to tail probabilities of 1e-300."""

from collections.abc import Callable, Iterator
from typing import Any

import mpmath as mp

Real = Any
Case = tuple[str, list[float], Real]
TAILS = [1e-300, 1e-200, 1e-100, 1e-30, 1e-10, 1e-3, 0.1, 0.4]


def solve(rising: Callable[[Real], Real], target: Real, low: Real, high: Real) -> Real:
    """Bisection, which is slow and cannot go wrong."""
    low, high = mp.mpf(low), mp.mpf(high)
    for _ in range(130):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < target else (low, middle)
    return low


def gamma_tail(shape: Real, x: Real, upper: bool) -> Real:
    if upper and x > shape:
        return mp.gammainc(shape, x, mp.inf, regularized=True)
    front = mp.exp(shape * mp.log(x) - x - mp.loggamma(shape + 1))
    if x > shape:
        return 1 - gamma_tail(shape, x, True)
    lower = front * mp.hyp1f1(1, shape + 1, x, maxterms=10**6)
    return 1 - lower if upper else lower


def gamma_quantile(shape: Real, tail: Real, upper: bool) -> Real:
    sign = -1 if upper else 1
    top = mp.log(10 * shape + 2000)
    return mp.exp(
        solve(lambda y: sign * gamma_tail(shape, mp.exp(y), upper), sign * tail, -800, top)
    )


def student_density(dof: Real, z: Real) -> Real:
    return (
        (1 + mp.mpf(z) ** 2 / dof) ** (-(mp.mpf(dof) + 1) / 2)
        / mp.sqrt(dof)
        / mp.beta(0.5, dof / 2)
    )


def student_tail(dof: Real, z: Real) -> Real:
    half = mp.betainc(dof / 2, 0.5, 0, dof / (dof + mp.mpf(z) ** 2), regularized=True) / 2
    return half if z >= 0 else 1 - half


def student_quantile(dof: Real, tail: Real) -> Real:
    """The z > 0 with this upper tail."""
    return mp.exp(solve(lambda y: -student_tail(dof, mp.exp(y)), -tail, -60, 700))


def student_tail_mean(dof: Real, z: Real) -> Real:
    return (dof + mp.mpf(z) ** 2) / (dof - 1) * student_density(dof, z) / student_tail(dof, z)


def normal() -> Iterator[Case]:
    for z in [-37.0, -30.3, -20.0, -8.3, -1.0, 0.3, 2.0, 7.0]:
        yield "normal distribution", [z], mp.ncdf(z)
        yield "normal hazard", [-z], mp.npdf(z) / mp.ncdf(z)
        yield (
            "log normal distribution",
            [3 * z],
            mp.log1p(-mp.ncdf(-3 * z)) if z > 0 else mp.log(mp.ncdf(3 * z)),
        )
    for tail in TAILS:
        yield "normal quantile", [tail], solve(mp.ncdf, tail, -40, 0)


def gamma() -> Iterator[Case]:
    for x in [1e-8, 0.3, 1.5, 7.25, 170.0, 1e9]:
        yield "log gamma", [x], mp.loggamma(x)
    for k, mean in [(3, 0.5), (40, 31.5), (200, 3), (10**6, 1.01e6), (10**9, 1e9 - 1e5), (20, 700)]:
        yield "Poisson mass", [k, mean], mp.exp(k * mp.log(mean) - mean - mp.loggamma(k + 1))
    for shape in [0.3, 2.0, 50.0, 1e4]:
        for tail in TAILS:
            for upper in [False, True]:
                x = gamma_quantile(mp.mpf(shape), tail, upper)
                if x > 1e-300:
                    yield "gamma quantile", [shape, tail, upper], x
                    value = gamma_tail(mp.mpf(shape), mp.mpf(float(x)), upper)
                    yield "incomplete gamma", [shape, float(x), upper], value


def beta() -> Iterator[Case]:
    for a, b, x in [
        (0.5, 0.5, 0.25),
        (3, 40, 2**-300),
        (200, 7, 1 / 16),
        (900, 1100, 0.25),
        (2.5, 1e4, 2**-13),
    ]:
        yield "incomplete beta", [a, b, x], mp.betainc(a, b, 0, x, regularized=True)
    for dof in [1.5, 4.0, 30.0, 100.0, 400.0]:
        for tail in TAILS:
            z = student_quantile(dof, tail)
            yield "Student quantile", [dof, tail], z
            yield "Student distribution", [dof, float(z)], student_tail(dof, float(z))
            yield "Student tail mean", [dof, float(z)], student_tail_mean(dof, float(z))


def bessel_and_kummer() -> Iterator[Case]:
    for order in [0.0, 0.3, 0.5, 2.7, 40.2]:
        for x in [1e-30, 0.01, 1.9, 2.1, 30.0, 1e7]:
            bessel = mp.besselk(order, x)
            yield "Bessel ratio", [order, x], x * mp.besselk(mp.mpf(order) + 1, x) / bessel
            yield "log Bessel", [order, x], order * mp.log(x) + x + mp.log(bessel)
    for a, c in [(5.0, 5.25), (0.25, 5.25), (0.125, 0.5), (400.0, 650.5)]:
        for x in [0.0, 1e-3, 4.0, 37.0, 800.0, 1e9]:
            ratio = mp.hyp1f1(a + 1, c + 1, -x) / mp.hyp1f1(a, c, -x)
            yield "Kummer ratio", [a, c, x], a * ratio / c


def cases() -> Iterator[Case]:
    yield from bessel_and_kummer()
    yield from normal()
    yield from gamma()
    yield from beta()
    for z in [-700.0, -41.0, -3.0, 0.0, 1.0, 51.0, 699.0, 701.0, 1e6, 1e12]:
        yield "Wright omega", [z], mp.lambertw(mp.exp(z))

"""Conditional means that have closed forms, each from the joint law and not from that form."""

from collections.abc import Callable, Iterator
from typing import Any

import mpmath as mp
from closed_forms import MATRIX, Case, Model, esscher, gamma, pool
from functions import Real

NAMES = ["a", "b", "c"]
LOCATION: list[float] = [10, 20, 5]
SKEW: list[float] = [0.5, -0.3, 2]
STORM: list[list[float]] = [[25, 14, 30], [14, 16, 25], [30, 25, 81]]


def mean_under(ln_weight: Callable[[Real], Real], value: Callable[[Real], Real]) -> Real:
    """The mean of `value` on the real line, under weights with one peak."""
    low, high = mp.mpf(-2000), mp.mpf(2000)
    for _ in range(200):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (left, high) if ln_weight(left) < ln_weight(right) else (low, right)
    top, breaks = ln_weight(low), [low]
    for sign in (-1, 1):
        step = mp.mpf(2) ** -12
        while ln_weight(low + sign * step / 2) > top - 300:
            breaks.append(low + sign * step)
            step *= 2
    breaks.sort()
    whole = mp.quad(lambda y: mp.exp(ln_weight(y) - top), breaks)
    return mp.quad(lambda y: value(y) * mp.exp(ln_weight(y) - top), breaks) / whole


def gamma_parts(shapes: tuple[float, float], scales: tuple[float, float], s: float) -> list[Real]:
    """The integrals run over the logit of the first member's part of the total."""

    def parts(y: Real) -> list[Real]:
        return [s / (1 + mp.exp(-y)), s / (1 + mp.exp(y))]

    def ln_weight(y: Real) -> Real:
        return sum(a * mp.log(x) - x / b for a, b, x in zip(shapes, scales, parts(y)))

    first = mean_under(ln_weight, lambda y: parts(y)[0])
    return [first, s - first]


def two_gammas() -> Iterator[Case]:
    pools = [((5, 0.3), (1, 8.0)), ((0.2, 0.7), (900.0, 0.5)), ((400, 250.5), (1, 1.3))]
    for shapes, scales in pools:
        model = pool("independent", [gamma(a, b) for a, b in zip(shapes, scales)])
        for factor in [1e-9, 0.02, 0.7, 1, 1.5, 9, 700, 1e6]:
            total = float(factor * mp.fdot(shapes, scales))
            yield "two gammas", model, "euler:var", total, gamma_parts(shapes, scales, total)


def phase_density(means: list[float], total: float) -> Real:
    """The density of a sum of exponentials, as that of the time to pass through them all."""
    rates = mp.zeros(len(means))
    for k, mean in enumerate(means):
        rates[k, k] = -1 / mp.mpf(mean)
        if k + 1 < len(means):
            rates[k, k + 1] = 1 / mp.mpf(mean)
    return mp.expm(rates * total)[0, len(means) - 1] / means[-1]


def exponentials() -> Iterator[Case]:
    for means in [[1, 2, 5, 11.0], [0.001, 3, 2500.0], [1, 1.3, 1.7]]:
        model = pool("independent", [{"law": "exponential", "mean": mean} for mean in means])
        for factor in [1e-9, 0.003, 0.1, 0.5, 1, 4, 60, 5000]:
            total = factor * sum(means)
            with mp.workdps(200):
                # Size-biasing an exponential adds a copy of it.
                biased = [mean * phase_density([*means, mean], total) for mean in means]
                shares = [part / phase_density(means, total) for part in biased]
            yield "exponentials", model, "euler:var", total, shares


def counts() -> Iterator[Case]:
    def negative_binomial(size: float) -> Callable[[int], Real]:
        return lambda k: mp.binomial(k + size - 1, k) * mp.mpf(0.6) ** k

    def binomial(trials: float) -> Callable[[int], Real]:
        return lambda k: mp.binomial(trials, k) * mp.mpf(0.25) ** k

    sizes, trials = [2, 4.5], [80, 200]
    pools: list[tuple[list[Model], list[Callable[[int], Real]]]] = [
        (
            [{"law": "negative-binomial", "size": r, "mean": 1.5 * r} for r in sizes],
            [negative_binomial(r) for r in sizes],
        ),
        (
            [{"law": "binomial", "trials": n, "probability": 0.2} for n in trials],
            [binomial(n) for n in trials],
        ),
    ]
    for members, (first, second) in pools:
        for total in [1, 17, 279]:
            weights = [first(k) * second(total - k) for k in range(total + 1)]
            share = mp.fdot(weights, range(total + 1)) / mp.fsum(weights)
            model = pool("independent", members)
            yield "one convolution family", model, "euler:var", total, [share, total - share]


def inverse_gaussians() -> Iterator[Case]:
    laws = [(1, 2), (3, 18)]
    members: list[Model] = [{"law": "inverse-gaussian", "mean": m, "shape": k} for m, k in laws]

    def first(total: float) -> Real:
        def ln_weight(y: Real) -> Real:
            parts = [total / (1 + mp.exp(-y)), total / (1 + mp.exp(y))]
            terms = zip(laws, parts)
            return sum(-mp.log(x) / 2 - k * (x - m) ** 2 / (2 * m * m * x) for (m, k), x in terms)

        return mean_under(ln_weight, lambda y: total / (1 + mp.exp(-y)))

    for total in [0.03, 1.0, 4.0, 9.0]:
        shares = [first(total), total - first(total)]
        yield "one convolution family", pool("independent", members), "euler:var", total, shares


def regression(mean: list[Real], matrix: list[list[float]], total: float) -> list[Real]:
    whole = sum(map(sum, matrix))
    return [own + mp.mpf(sum(row)) / whole * (total - sum(mean)) for own, row in zip(mean, matrix)]


def quadratic(matrix: list[list[float]], t: list[Real]) -> Real:
    return sum(t[i] * mp.fdot(matrix[i], t) for i in range(3)) / 2


def mixture() -> Iterator[Case]:
    regimes: list[tuple[float, Any, Any]] = [
        (0.875, LOCATION, MATRIX),
        (0.125, [14, 22, 25], STORM),
    ]
    keys = [{"probability": p, "mean": mean, "covariance": c} for p, mean, c in regimes]
    model = {"type": "normal-mixture", "names": NAMES, "regimes": keys}

    def cumulant(t: list[Real]) -> Real:
        return mp.log(sum(p * mp.exp(mp.fdot(m, t) + quadratic(c, t)) for p, m, c in regimes))

    for total in [-1e5, -550.0, 0.0, 17.0, 36.0, 49.0, 70.0, 650.0, 1e7]:
        weights = [p * mp.npdf(total, sum(m), mp.sqrt(sum(map(sum, c)))) for p, m, c in regimes]
        lines = [regression(m, c, total) for _, m, c in regimes]
        shares = [mp.fdot(weights, own) / sum(weights) for own in zip(*lines)]
        yield "normal mixture, conditional means", model, "euler:var", total, shares
        tilted = esscher(cumulant, 3, total, [-1e6, 1e6])
        yield "normal mixture, Esscher", model, "weighted:esscher", total, tilted


def hyperbolic(order: float, chi: float, psi: float) -> Iterator[Case]:
    keys = {"location": LOCATION, "skew": SKEW, "scale": MATRIX}
    model = {"type": "hyperbolic", "names": NAMES, **keys, "lambda": order, "chi": chi, "psi": psi}
    skew = mp.fsum(SKEW)

    def given(total: float) -> list[Real]:
        def ln_weight(y: Real) -> Real:
            w = mp.exp(y)
            miss = (total - 35 - w * skew) ** 2 / (24 * w)
            return (order - 0.5) * y - (chi / w + psi * w + miss) / 2

        w = mean_under(ln_weight, mp.exp)
        return regression([m + w * g for m, g in zip(LOCATION, SKEW)], MATRIX, total)

    def cumulant(t: list[Real]) -> Real:
        rest = psi - 2 * (mp.fdot(SKEW, t) + quadratic(MATRIX, t))
        if chi == 0:
            return mp.fdot(LOCATION, t) - order * mp.log(rest)
        bessel = mp.besselk(order, mp.sqrt(chi * rest))
        return mp.fdot(LOCATION, t) + mp.log(bessel) - order / 2 * mp.log(rest)

    for total in [-1e6, -1500.0, 0.0, 35.000001, 37.0, 60.0, 3000.0, 1e8]:
        yield "hyperbolic, conditional means", model, "euler:var", total, given(total)
    root = mp.sqrt(skew**2 + 24 * psi) * (1 - mp.mpf(10) ** -20)
    for total in [-1500.0, 0.0, 37.0, 3000.0] if psi and order > -1 else []:
        tilted = esscher(cumulant, 3, total, [(-skew - root) / 24, (-skew + root) / 24])
        yield "hyperbolic, Esscher", model, "weighted:esscher", total, tilted


def cases() -> Iterator[Case]:
    for kind in (two_gammas, exponentials, counts, inverse_gaussians, mixture):
        yield from kind()
    for law in [(-0.5, 2, 2), (1.5, 0, 3), (0.3, 0, 1), (-3, 4, 0), (0.8, 0.1, 5), (-40.2, 90, 1)]:
        yield from hyperbolic(*law)

"""Rules on pools with no closed form, by direct integration and summation."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import mpmath as mp
from closed_forms import Case, Model, gamma, pool
from functions import Real, solve

Copula = Callable[[Real, Real], Real]


def gamma_density(shape: Real, scale: Real, x: Real) -> Real:
    return (x / scale) ** (mp.mpf(shape) - 1) * mp.exp(-x / scale) / mp.gamma(shape) / scale


def two_gammas() -> Iterator[Case]:
    """The density of a sum of two gammas is a confluent hypergeometric function."""

    def density(first: Real, second: Real, s: Real) -> Real:
        return (
            gamma_density(first + second, 1, s)
            / 8**second
            * mp.hyp1f1(second, first + second, s * 7 / 8)
        )

    model, shape = pool("independent", [gamma(5, 1), gamma(0.3, 8)]), mp.mpf(0.3)
    for total in [0.01, 1.0, 20.0, 250.0, 5000.0]:
        first = 5 * density(6, shape, mp.mpf(total)) / density(5, shape, mp.mpf(total))
        yield "quadrature, conditional means", model, "euler:var", total, [first, total - first]

    def moment(first: Real, second: Real, power: Real) -> Real:
        """E[S^power], by the independence of a gamma sum and its beta fraction."""
        return mp.rf(first + second, power) * mp.hyp2f1(-power, second, first + second, -7)

    for level in [-4.5, -1, 2.5, 20]:
        shares = [5 * moment(6, shape, level), 8 * shape * moment(5, shape + 1, level)]
        shares = [share / moment(5, shape, level) for share in shares]
        yield "quadrature, induced rules", model, "weighted:size-biased", float(sum(shares)), shares


def copulas() -> Iterator[Case]:
    """An exponential and a Pareto member, with each density taken from the copula by differences."""

    def clayton(u: Real, v: Real) -> Real:
        return (u**-2 + v**-2 - 1) ** -0.5

    def gumbel(u: Real, v: Real) -> Real:
        return mp.exp(-(((-mp.log(u)) ** 2.5 + (-mp.log(v)) ** 2.5) ** (1 / mp.mpf(2.5))))

    def frank(u: Real, v: Real) -> Real:
        return mp.log1p(mp.expm1(4 * u) * mp.expm1(4 * v) / mp.expm1(4)) / 4

    def differenced(copula: Copula) -> Copula:
        return lambda u, v: mp.diff(copula, (u, v), (1, 1), h=min(u, v, 1 - u, 1 - v) * 1e-12)

    def gaussian(u: Real, v: Real) -> Real:
        x, y = (mp.sqrt(2) * mp.erfinv(2 * p - 1) for p in (u, v))
        return mp.npdf(y, x / 2, mp.sqrt(0.75)) / mp.npdf(y)

    def student(u: Real, v: Real) -> Real:
        """Two degrees of freedom, where the quantile is algebraic."""
        x, y = ((2 * p - 1) / mp.sqrt(2 * p * (1 - p)) for p in (u, v))
        return (1 + (x * x - x * y + y * y) / 1.5) ** -2 * ((2 + x * x) * (2 + y * y)) ** 1.5

    correlation = [[1, 0.5], [0.5, 1]]
    families: list[tuple[Model, Copula]] = [
        ({"family": "clayton", "theta": 2}, differenced(clayton)),
        ({"family": "gumbel", "theta": 2.5}, differenced(gumbel)),
        ({"family": "frank", "theta": -4}, differenced(frank)),
        ({"family": "gaussian", "correlation": correlation}, gaussian),
        ({"family": "student-t", "correlation": correlation, "dof": 2}, student),
    ]

    def conditional_mean(density: Copula, total: float) -> Real:
        def joint(x: Real) -> Real:
            rest = 1 + (total - x) / 4
            return density(-mp.expm1(-x / 2), 1 - rest**-3) * mp.exp(-x / 2) * rest**-4

        breaks = mp.linspace(1e-20, mp.mpf(total) - 1e-20, 9)
        return mp.quad(lambda x: x * joint(x), breaks, maxdegree=5) / mp.quad(
            joint, breaks, maxdegree=5
        )

    members: list[Model] = [
        {"law": "exponential", "mean": 2},
        {"law": "pareto", "shape": 3, "scale": 4},
    ]
    for copula, density in families:
        for total in [0.3, 4.0, 60.0]:
            first = conditional_mean(density, total)
            yield (
                "quadrature, conditional means",
                pool("copula", members, copula=copula),
                "euler:var",
                total,
                [first, total - first],
            )


def wang(masses: list[Real], parts: list[list[Real]], total: float) -> list[Real]:
    """The Wang rule on a count, from P(S = k) and each member's E[X; S = k]."""
    survivals = [mp.fsum(masses[k:]) for k in range(1, len(masses))]
    probits = [mp.inf, *(solve(mp.ncdf, p, -60, 10) for p in survivals), -mp.inf]

    def distorted(shift: Real) -> list[Real]:
        return [mp.ncdf(a + shift) - mp.ncdf(b + shift) for a, b in pairwise(probits)]

    shift = solve(lambda shift: mp.fdot(distorted(shift), range(len(masses))), total, -9, 9)
    weights = [weight / mass for weight, mass in zip(distorted(shift), masses)]
    return [mp.fdot(weights, part) for part in parts]


def counts() -> Iterator[Case]:
    """Compound Poisson members by Panjer's recursion, also where exp(−λ) underflows."""
    claims = [{1: 0.5, 2: 0.25, 5: 0.25}, {1: 0.875, 10: 0.125}]
    pools: list[tuple[list[float], list[int]]] = [
        ([0.5, 0.25], [1, 7, 60, 520]),
        ([800, 30], [400, 1900, 3900]),
    ]
    for rates, totals in pools:
        members = [
            {
                "law": "compound",
                "frequency": {"law": "poisson", "mean": rate},
                "severity": {
                    "law": "discrete",
                    "values": list(law),
                    "probabilities": list(law.values()),
                },
            }
            for rate, law in zip(rates, claims)
        ]
        masses, parts = [mp.exp(-sum(rates))], [[mp.mpf(0)], [mp.mpf(0)]]
        for s in range(1, totals[-1] + 1):
            for part, rate, law in zip(parts, rates, claims):
                part.append(rate * mp.fsum(k * p * masses[s - k] for k, p in law.items() if k <= s))
            masses.append(sum(part[s] for part in parts) / s)
        model = pool("independent", members)
        for s in totals:
            yield (
                "lattice, discrete",
                model,
                "euler:var",
                s,
                [part[s] / masses[s] for part in parts],
            )
        for total in [0.4, 25.0] if rates[0] < 1 else []:
            yield "lattice, discrete", model, "euler:wang", total, wang(masses, parts, total)


def three_gammas() -> Iterator[Case]:
    """Each density is the inverse of its Laplace transform."""
    laws = [(5, 1), (0.3, 8), (2, 2)]

    def density(extra: int, total: float) -> Real:
        def transform(p: Real) -> Real:
            return mp.fprod(
                (1 + scale * p) ** -(mp.mpf(shape) + (i == extra))
                for i, (shape, scale) in enumerate(laws)
            )

        return mp.invertlaplace(transform, total)

    for total in [0.5, 10.0, 60.0, 400.0]:
        shares = [
            shape * scale * density(i, total) / density(-1, total)
            for i, (shape, scale) in enumerate(laws)
        ]
        yield (
            "lattice, continuous",
            pool("independent", [gamma(*law) for law in laws]),
            "euler:var",
            total,
            shares,
        )


def cases() -> Iterator[Case]:
    yield from two_gammas()
    yield from copulas()
    yield from counts()
    yield from three_gammas()

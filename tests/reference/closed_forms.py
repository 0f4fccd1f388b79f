"""Rules with closed forms, each from its risk measure and not from the simplified formula."""

from collections.abc import Callable, Iterator
from typing import Any

import mpmath as mp
from functions import Real, gamma_quantile, solve, student_tail_mean

Model = dict[str, Any]
# What is checked, the model, the rule, the total and the shares.
Case = tuple[str, Model, str, float, list[Real]]
Cumulant = Callable[[list[Real]], Real]

MATRIX: list[list[float]] = [[4, 1, -0.5], [1, 9, 2], [-0.5, 2, 6]]
SD = mp.sqrt(24)


def pool(kind: str, members: list[Model], **keys: object) -> Model:
    named = [{"name": f"m{i + 1}", **member} for i, member in enumerate(members)]
    return {"type": kind, "members": named, **keys}


def gamma(shape: float, scale: float) -> Model:
    return {"law": "gamma", "shape": shape, "scale": scale}


def slope(f: Callable[[Real], Real]) -> Real:
    """The derivative at 0, by a step far above the working precision and far below a float's."""
    step = mp.mpf(10) ** -40
    return (f(step) - f(-step)) / (2 * step)


def euler_exponential(
    cumulant: Cumulant, members: int, total: float, ends: list[Real]
) -> list[Real]:
    """The gradient of E[S exp(θS/μ_S)] in the exposures, where t = θ/μ_S is between `ends`."""

    def moment(exposures: list[Real], t: Real) -> Real:
        return slope(lambda h: mp.exp(cumulant([(t + h) * x for x in exposures])))

    def measure(member: int, change: Real) -> Real:
        exposures = [1 + change * (i == member) for i in range(members)]
        return moment(exposures, level / moment(exposures, 0))

    with mp.workdps(140):
        ones = [mp.mpf(1)] * members
        level = moment(ones, 0) * solve(lambda t: moment(ones, t), total, ends[0], ends[1])
        return [mp.diff(measure, (i, 0), (0, 1), h=mp.mpf(10) ** -35) for i in range(members)]


def esscher(cumulant: Cumulant, members: int, total: float, ends: list[Real]) -> list[Real]:
    def mean(member: int, t: Real) -> Real:
        return slope(lambda h: cumulant([t + h * (i == member) for i in range(members)]))

    with mp.workdps(100):
        t = solve(lambda t: sum(mean(i, t) for i in range(members)), total, ends[0], ends[1])
        return [mean(i, t) for i in range(members)]


def laplace_tail_mean(z: Real) -> Real:
    def density(x: Real) -> Real:
        return mp.exp((max(z, 0) - abs(x)) * mp.sqrt(2))

    breaks = [z, max(z, 0) + 1e-9, max(z, 0) + 5, mp.inf] if z > 0 else [z, 0, 5, mp.inf]
    return mp.quad(lambda x: x * density(x), breaks) / mp.quad(density, breaks)


def elliptical(size: float) -> Iterator[Case]:
    """The ratio μ_S/σ_S is about seven times `size`."""
    means, scales = [10 * size, 20 * size, 5 * size], [mp.sqrt(MATRIX[i][i]) for i in range(3)]
    base = {"names": ["a", "b", "c"], "mean": means}
    normal = {"type": "normal", "covariance": MATRIX, **base}
    laws: list[tuple[str, Model, Callable[[Real], Real], list[float]]] = [
        ("normal", normal, lambda z: mp.npdf(z) / mp.ncdf(-z), [-37, -2, 0.5, 9, 37]),
        ("Laplace", {**normal, "type": "laplace"}, laplace_tail_mean, [-30, -0.5, 3, 480]),
        (
            "Student",
            {"type": "student-t", "dof": 4, "scale": MATRIX, **base},
            lambda z: student_tail_mean(4, z),
            [-1e4, 0.5, 20, 1e74],
        ),
    ]
    for name, model, tail_mean, deviations in laws:
        for total in [float(sum(means) + SD * z) for z in deviations]:
            z = (mp.mpf(total) - sum(means)) / SD
            tails = [mean + scale * tail_mean(z) for mean, scale in zip(means, scales)]
            yield (
                f"tail rule, {name}",
                model,
                "squared:tail",
                total,
                [x + (total - sum(tails)) / 3 for x in tails],
            )
            alone = [scale - (sum(scales) - SD) / 4 for scale in scales]
            quotas = {
                "euler:wang": [sum(row) for row in MATRIX],
                "absolute": scales,
                "holistic:power": alone,
            }
            for rule, parts in quotas.items():
                shares = [mean + z * SD * part / sum(parts) for mean, part in zip(means, parts)]
                yield "quota shares", model, rule, total, shares

    def cumulant(t: list[Real]) -> Real:
        return sum(t[i] * (means[i] + mp.fdot(MATRIX[i], t) / 2) for i in range(3))

    for factor in [-3, -0.1, 0, 1e-9, 0.5, 1, 1.000001, 2, 1e6]:
        total, far = factor * sum(means), 4 + 3 * abs(size)
        yield (
            "Lambert-W rule",
            normal,
            "euler:exponential",
            total,
            euler_exponential(cumulant, 3, total, [-far, far]),
        )


def exponential_family() -> Iterator[Case]:
    claims = {
        "law": "compound",
        "frequency": {"law": "poisson", "mean": 2},
        "severity": gamma(3, 0.5),
    }
    model = pool("independent", [gamma(5, 1), gamma(0.3, 8), {"law": "poisson", "mean": 4}, claims])

    def cumulant(t: list[Real]) -> Real:
        gammas = -5 * mp.log(1 - t[0]) - 0.3 * mp.log(1 - 8 * t[1])
        return gammas + 4 * mp.expm1(t[2]) + 2 * ((1 - t[3] / 2) ** -3 - 1)

    ends = [-1e8, 0.125 - 1e-15]
    for total in [1e-6, 0.5, 14.0, 60.0, 5000.0]:
        yield (
            "Esscher by cumulants",
            model,
            "weighted:esscher",
            total,
            esscher(cumulant, 4, total, ends),
        )
        yield (
            "exponential Euler by cumulants",
            model,
            "euler:exponential",
            total,
            euler_exponential(cumulant, 4, total, ends),
        )


def quantiles() -> Iterator[Case]:
    laws = [
        gamma(5, 1),
        {"law": "lognormal", "meanlog": 0, "sdlog": 0.2},
        {"law": "weibull", "shape": 1.5, "scale": 9},
    ]
    for z in [-30, -3, 0.2, 8, 37]:
        tail = mp.ncdf(-abs(z))
        hazard = -mp.log(tail) if z > 0 else -mp.log1p(-tail)
        shares = [
            gamma_quantile(mp.mpf(5), tail, z > 0),
            mp.exp(0.2 * mp.mpf(z)),
            9 * hazard ** (1 / mp.mpf(1.5)),
        ]
        yield (
            "quantile rule on other laws",
            pool("independent", laws),
            "absolute",
            float(sum(shares)),
            shares,
        )


def cases() -> Iterator[Case]:
    for size in [0.01, 1.0, -1.0, 5.0, 140_000.0]:
        yield from elliptical(size)
    yield from exponential_family()
    yield from quantiles()

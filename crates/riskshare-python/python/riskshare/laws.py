"""The laws of single losses. A frozen scipy.stats law may stand wherever one of these does.

Each also takes policy terms as keywords: `shift`, `above`, `below`, `deductible`, `limit` and
`share`. A member of a pool may have a `cap`, a `floor` and a `loading` too.

>>> Compound(Poisson(2), LogNormal(mean=1000, cv=2, limit=5000))
Compound(frequency=Poisson(mean=2), severity=LogNormal(mean=1000, cv=2, limit=5000))
"""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from ._scipy import keys_of
from .errors import Error


class Law:
    """A law by the name and the keys that it has in a pool file. A pool checks them."""

    # The part of `shift` that is a scipy law's `loc`, and so no term.
    _location = 0.0

    def __init__(self, law: str, **keys: Any) -> None:
        self.keys = {"law": law, **{key: value for key, value in keys.items() if value is not None}}

    def with_terms(self, **terms: float) -> "Law":
        """The same law with these keys added or replaced. A `shift` adds to a scipy law's `loc`."""
        if self._location and "shift" in terms:
            terms["shift"] = self._location + (terms["shift"] or 0)
        law = Law(**{**self.keys, **terms})
        law._location = self._location
        return law

    def __repr__(self) -> str:
        keys = self.keys.items()
        shown = (f"{key}={value!r}" for key, value in keys if key != "law" or type(self) is Law)
        return f"{type(self).__name__}({', '.join(shown)})"


def as_law(law: Any) -> Law:
    """From a law, a dict of its keys, or a law of scipy.stats.

    >>> from scipy import stats
    >>> as_law(stats.expon(scale=3)).with_terms(limit=10)
    Law(law='exponential', mean=3.0, limit=10)
    """
    if isinstance(law, Law):
        return law
    if isinstance(law, Mapping) and "law" in law:
        return Law(**law)
    if not hasattr(law, "cdf"):
        raise Error(f"{law!r} is not a law")
    made = Law(**keys_of(law))
    made._location = made.keys.get("shift", 0.0)
    return made


class Normal(Law):
    """The normal law."""

    def __init__(self, mean: float, sd: float, **terms: float) -> None:
        super().__init__("normal", mean=mean, sd=sd, **terms)


class LogNormal(Law):
    """The lognormal law, by the moments of its logarithm or by its own."""

    def __init__(
        self,
        meanlog: float | None = None,
        sdlog: float | None = None,
        *,
        mean: float | None = None,
        cv: float | None = None,
        **terms: float,
    ) -> None:
        super().__init__("lognormal", meanlog=meanlog, sdlog=sdlog, mean=mean, cv=cv, **terms)


class Gamma(Law):
    """The gamma law."""

    def __init__(
        self,
        shape: float | None = None,
        scale: float | None = None,
        *,
        mean: float | None = None,
        cv: float | None = None,
        **terms: float,
    ) -> None:
        super().__init__("gamma", shape=shape, scale=scale, mean=mean, cv=cv, **terms)


class Weibull(Law):
    """Weibull's law."""

    def __init__(self, shape: float, scale: float, **terms: float) -> None:
        super().__init__("weibull", shape=shape, scale=scale, **terms)


class Pareto(Law):
    """Lomax's form: P(X > x) = (1 + x/scale)^-shape."""

    def __init__(self, shape: float, scale: float, **terms: float) -> None:
        super().__init__("pareto", shape=shape, scale=scale, **terms)


class SinglePareto(Law):
    """P(X > x) = (min/x)^shape."""

    def __init__(self, shape: float, min: float, **terms: float) -> None:
        super().__init__("single-pareto", shape=shape, min=min, **terms)


class GeneralizedPareto(Law):
    """The generalised Pareto law, with a shape of any sign."""

    def __init__(
        self, shape: float, scale: float, location: float | None = None, **terms: float
    ) -> None:
        super().__init__("generalized-pareto", shape=shape, scale=scale, location=location, **terms)


class Exponential(Law):
    """The exponential law."""

    def __init__(self, mean: float, **terms: float) -> None:
        super().__init__("exponential", mean=mean, **terms)


class InverseGaussian(Law):
    """The inverse Gaussian law."""

    def __init__(self, mean: float, shape: float, **terms: float) -> None:
        super().__init__("inverse-gaussian", mean=mean, shape=shape, **terms)


class InverseGamma(Law):
    """The inverse gamma law."""

    def __init__(self, shape: float, scale: float, **terms: float) -> None:
        super().__init__("inverse-gamma", shape=shape, scale=scale, **terms)


class Laplace(Law):
    """Laplace's law."""

    def __init__(self, mean: float, scale: float, **terms: float) -> None:
        super().__init__("laplace", mean=mean, scale=scale, **terms)


class StudentT(Law):
    """Student's t law."""

    def __init__(self, mean: float, scale: float, dof: float, **terms: float) -> None:
        super().__init__("student-t", mean=mean, scale=scale, dof=dof, **terms)


class Uniform(Law):
    """The uniform law."""

    def __init__(self, min: float, max: float, **terms: float) -> None:
        super().__init__("uniform", min=min, max=max, **terms)


class Burr(Law):
    """P(X > x) = (1 + (x/scale)^shape2)^-shape1."""

    def __init__(self, shape1: float, shape2: float, scale: float, **terms: float) -> None:
        super().__init__("burr", shape1=shape1, shape2=shape2, scale=scale, **terms)


class LogLogistic(Law):
    """The log-logistic law."""

    def __init__(self, shape: float, scale: float, **terms: float) -> None:
        super().__init__("log-logistic", shape=shape, scale=scale, **terms)


class Beta(Law):
    """The beta law from 0 to `max`, which is 1 by default."""

    def __init__(
        self, shape1: float, shape2: float, max: float | None = None, **terms: float
    ) -> None:
        super().__init__("beta", shape1=shape1, shape2=shape2, max=max, **terms)


class Tweedie(Law):
    """Tweedie's law, with a power between 1 and 2."""

    def __init__(self, mean: float, power: float, dispersion: float, **terms: float) -> None:
        super().__init__("tweedie", mean=mean, power=power, dispersion=dispersion, **terms)


class Poisson(Law):
    """Poisson's law."""

    def __init__(self, mean: float, **terms: float) -> None:
        super().__init__("poisson", mean=mean, **terms)


class NegativeBinomial(Law):
    """The negative binomial law."""

    def __init__(self, size: float, mean: float, **terms: float) -> None:
        super().__init__("negative-binomial", size=size, mean=mean, **terms)


class Binomial(Law):
    """The binomial law."""

    def __init__(self, trials: float, probability: float, **terms: float) -> None:
        super().__init__("binomial", trials=trials, probability=probability, **terms)


class Fixed(Law):
    """An amount that is lost with a probability, 1 by default: a life, or a loan."""

    def __init__(self, amount: float, probability: float | None = None, **terms: float) -> None:
        super().__init__("fixed", amount=amount, probability=probability, **terms)


class Discrete(Law):
    """A law on listed values."""

    def __init__(self, values: ArrayLike, probabilities: ArrayLike, **terms: float) -> None:
        super().__init__("discrete", values=values, probabilities=probabilities, **terms)


class Compound(Law):
    """The sum of a random number of independent claims."""

    def __init__(self, frequency: Any, severity: Any, **terms: float) -> None:
        super().__init__("compound", frequency=frequency, severity=severity, **terms)


class Mixture(Law):
    """One of the `components`, chosen by weights that add up to 1."""

    def __init__(self, weights: ArrayLike, components: Any, **terms: float) -> None:
        super().__init__("mixture", weights=weights, components=components, **terms)

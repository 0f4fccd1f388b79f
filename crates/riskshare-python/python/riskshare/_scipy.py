"""The keys of frozen scipy.stats laws."""

import math
from collections.abc import Callable
from typing import Any

from .errors import Error

# From the scale and then scipy's shapes. The location is added as a shift.
_LAWS: dict[str, Callable[..., dict[str, Any]]] = {
    "norm": lambda s: {"law": "normal", "mean": 0, "sd": s},
    "laplace": lambda s: {"law": "laplace", "mean": 0, "scale": s},
    "t": lambda s, df: {"law": "student-t", "mean": 0, "scale": s, "dof": df},
    "uniform": lambda s: {"law": "uniform", "min": 0, "max": s},
    "lognorm": lambda s, sd: {"law": "lognormal", "meanlog": math.log(s), "sdlog": sd},
    "expon": lambda s: {"law": "exponential", "mean": s},
    "gamma": lambda s, a: {"law": "gamma", "shape": a, "scale": s},
    "erlang": lambda s, a: {"law": "gamma", "shape": a, "scale": s},
    "chi2": lambda s, df: {"law": "gamma", "shape": df / 2, "scale": 2 * s},
    "weibull_min": lambda s, c: {"law": "weibull", "shape": c, "scale": s},
    "lomax": lambda s, c: {"law": "pareto", "shape": c, "scale": s},
    "pareto": lambda s, b: {"law": "single-pareto", "shape": b, "min": s},
    "genpareto": lambda s, c: {"law": "generalized-pareto", "shape": c, "scale": s},
    "burr12": lambda s, c, d: {"law": "burr", "shape1": d, "shape2": c, "scale": s},
    "fisk": lambda s, c: {"law": "log-logistic", "shape": c, "scale": s},
    "invgamma": lambda s, a: {"law": "inverse-gamma", "shape": a, "scale": s},
    "invgauss": lambda s, mu: {"law": "inverse-gaussian", "mean": mu * s, "shape": s},
    "wald": lambda s: {"law": "inverse-gaussian", "mean": s, "shape": s},
    "beta": lambda s, a, b: {"law": "beta", "shape1": a, "shape2": b, "max": s},
    "poisson": lambda _, mu: {"law": "poisson", "mean": mu},
    "binom": lambda _, n, p: {"law": "binomial", "trials": n, "probability": p},
    "bernoulli": lambda _, p: {"law": "binomial", "trials": 1, "probability": p},
    "nbinom": lambda _, n, p: {"law": "negative-binomial", "size": n, "mean": n * (1 - p) / p},
    "geom": lambda _, p: {"law": "negative-binomial", "size": 1, "mean": (1 - p) / p, "shift": 1},
}


def keys_of(law: Any) -> dict[str, Any]:
    family = getattr(law, "dist", law)
    name = getattr(family, "name", type(law).__name__)
    shapes = (getattr(family, "shapes", None) or "").replace(",", " ").split()
    given = dict(zip([*shapes, "loc", "scale"], getattr(law, "args", ()))) | getattr(
        law, "kwds", {}
    )
    if hasattr(family, "xk"):
        return {
            "law": "discrete",
            "values": family.xk + given.get("loc", 0),
            "probabilities": family.pk,
        }
    if name not in _LAWS or not type(family).__module__.startswith("scipy."):
        raise Error(
            f"riskshare has no law for `{name}`; from scipy.stats it takes {', '.join(_LAWS)}"
        )
    try:
        location, scale = float(given.get("loc", 0)), float(given.get("scale", 1))
        keys = _LAWS[name](scale, *(float(given[shape]) for shape in shapes))
    except (ArithmeticError, KeyError, TypeError, ValueError):
        raise Error(f"`{name}` must be frozen, with one valid number for each parameter") from None
    # A location of the law's own keeps its closed forms, which a shift would hide.
    if name in ("norm", "laplace", "t"):
        return keys | {"mean": location}
    if name == "uniform":
        return keys | {"min": location, "max": location + scale}
    return keys | {"shift": location + keys.get("shift", 0) or None}

"""The keys of scipy.stats laws: frozen ones, and the random variables of scipy 1.15 on."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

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
    "bernoulli": lambda _, p: {"law": "binomial", "trials": 1.0, "probability": p},
    "nbinom": lambda _, n, p: {"law": "negative-binomial", "size": n, "mean": n * (1 - p) / p},
    "geom": lambda _, p: {"law": "negative-binomial", "size": 1, "mean": (1 - p) / p, "shift": 1},
}


# The classes of random variables, as a family above and the names of its location and scale.
_VARIABLES: dict[str, Callable[[Any], tuple[str, dict[str, Any]]]] = {
    "StandardNormal": lambda _: ("norm", {}),
    "Normal": lambda x: ("norm", {"loc": x.mu, "scale": x.sigma}),
    "Uniform": lambda x: ("uniform", {"loc": x.a, "scale": x.b - x.a}),
    "Binomial": lambda x: ("binom", {"n": x.n, "p": x.p}),
}


def _unknown(name: str) -> Error:
    return Error(f"riskshare has no law for `{name}`; from scipy.stats it takes {', '.join(_LAWS)}")


def _certain(keys: dict[str, Any]) -> float | None:
    """The only value of a count whose parameter is at an end of its range."""
    if keys["law"] == "binomial" and keys["trials"] >= 0 and keys["trials"].is_integer():
        is_certain = keys["probability"] in (0, 1) or (
            not keys["trials"] and 0 < keys["probability"] < 1
        )
        return keys["trials"] * keys["probability"] if is_certain else None
    is_count = keys["law"] in ("poisson", "negative-binomial") and keys.get("size", 1) > 0
    return 0.0 if is_count and keys["mean"] == 0 else None


def _family(name: str, shapes: list[str], given: dict[str, Any]) -> dict[str, Any]:
    if name not in _LAWS:
        raise _unknown(name)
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
    shift, value = location + keys.get("shift", 0), _certain(keys)
    if value is not None:
        return {"law": "discrete", "values": [value + shift], "probabilities": [1]}
    return keys | {"shift": shift or None}


def _shapes(family: Any) -> list[str]:
    return str(getattr(family, "shapes", None) or "").replace(",", " ").split()


def _variable(x: Any, location: float, scale: float) -> dict[str, Any]:
    """The keys of `location` + `scale` × a random variable."""
    kind = type(x).__name__
    if kind == "ShiftedScaledDistribution" and np.ndim(x.scale) == 0 and x.scale > 0:
        return _variable(x._dist, location + scale * x.loc, scale * x.scale)
    if kind == "Mixture":
        parts = [_variable(part, location, scale) for part in x.components]
        return {"law": "mixture", "weights": x.weights, "components": parts}
    if kind == "TruncatedDistribution" and np.ndim(x.lb) == 0:
        ends = {"above": location + scale * x.lb, "below": location + scale * x.ub}
        part = _variable(x._dist, location, scale)
        part |= {key: end for key, end in ends.items() if not np.isinf(end)}
        # Inside a mixture, its bounds stay apart from any terms that the user adds.
        return {"law": "mixture", "weights": [1], "components": [part]}
    if getattr(x, "_g", None) is np.exp and (log := _variable(x._dist, 0, 1))["law"] == "normal":
        name, shapes, given = "lognorm", ["s"], {"s": log["sd"], "scale": np.exp(log["mean"])}
    elif kind in _VARIABLES:
        name, given = _VARIABLES[kind](x)
        shapes = [key for key in given if key not in ("loc", "scale")]
    else:
        # What `make_distribution` makes has the methods of the family that it was made from.
        method = getattr(
            x, "_pmf_formula" if "_pmf_formula" in vars(type(x)) else "_pdf_formula", None
        )
        family = getattr(method, "__self__", x)
        if family is x or not type(family).__module__.startswith("scipy."):
            raise _unknown(str(x))
        name, shapes = family.name, _shapes(family)
        given = {shape: getattr(x, shape) for shape in shapes}
    moved = {"loc": location + scale * given.get("loc", 0), "scale": scale * given.get("scale", 1)}
    return _family(name, shapes, given | moved)


def keys_of(law: Any) -> dict[str, Any]:
    if hasattr(law, "icdf") and type(law).__module__.startswith("scipy."):
        return _variable(law, 0, 1)
    family = getattr(law, "dist", law)
    name, shapes = getattr(family, "name", type(law).__name__), _shapes(family)
    given = dict(zip([*shapes, "loc", "scale"], getattr(law, "args", ())))
    given |= getattr(law, "kwds", {})
    if hasattr(family, "xk"):
        values = family.xk + given.get("loc", 0)
        return {"law": "discrete", "values": values, "probabilities": family.pk}
    if not type(family).__module__.startswith("scipy."):
        raise _unknown(name)
    return _family(name, shapes, given)

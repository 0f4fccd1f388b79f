"""One Wang allocation by each peer, from losses in memory and the shift Φ⁻¹(θ)."""

from collections.abc import Callable
from typing import TypeAlias

import aggregate
import numpy as np
import pandas as pd
import polars as pl
from numpy.typing import NDArray
from pal.risk_measures import wang_transform
from pal.stochastic_scalar import StochasticScalar
from prospicio import distributions, risk
from scipy import optimize, special

Array: TypeAlias = NDArray[np.float64]


def by_transform(members: str, total: float) -> Array:
    """Lives from a member table, by the characteristic function. It too solves for the level."""
    amount, chance = pd.read_csv(members, usecols=["amount", "probability"]).to_numpy().T
    mean, spread = amount @ chance, np.sqrt(amount**2 @ (chance * (1 - chance)))
    frequencies = np.arange(1, 97) * 2 * np.pi / (24 * spread)
    lost = chance[:, None] * np.exp(1j * np.outer(amount, frequencies))
    own = 1 - chance[:, None] + lost
    whole = np.exp(np.log(own).sum(axis=0) - 1j * frequencies * mean)
    places = (np.arange(4096) + 0.5) * 24 * spread / 4096 - 12 * spread
    waves = np.exp(-1j * np.outer(places, frequencies))
    density = (1 + 2 * (waves @ whole).real) / 4096
    survival = 0.5 - places / (24 * spread) + (waves @ (whole / frequencies)).imag / (12 * spread)
    probits, is_clear = special.ndtri(survival.clip(1e-14, 1 - 1e-14)), density > 1e-16

    def weights(shift: float) -> Array:
        return is_clear * np.exp(-shift * probits - shift**2 / 2)

    def excess(shift: float) -> float:
        return float(mean + (weights(shift) * density) @ places - total)

    weight = weights(optimize.brentq(excess, -4, 4, xtol=1e-13)) / 4096
    return amount * (chance * weight.sum() + 2 * ((lost / own) @ (whole * (weight @ waves))).real)


def by_numpy(losses: Array, total: float) -> Array:
    """Unlike the others, this solves for the level."""
    ordered = losses[np.argsort(losses.sum(axis=1))]
    totals = ordered.sum(axis=1)
    probits = special.ndtri(np.linspace(1, 0, len(losses) + 1))

    def masses(shift: float) -> Array:
        return -np.diff(special.ndtr(probits + shift))

    shift = optimize.brentq(lambda shift: masses(shift) @ totals - total, -9, 9, xtol=1e-13)
    return masses(shift) @ ordered


def by_polars(path: str, count: int, level: float) -> pl.DataFrame:
    """A long table at a given level. It does not average over years that tie."""
    rows = pl.read_parquet(path)
    years = rows.group_by("year").agg(total=pl.col("loss").sum()).sort("total")
    survival = np.arange(len(years), -1, -1) / count
    masses = -np.diff(special.ndtr(special.ndtri(survival) + special.ndtri(level)))
    joined = rows.join(years.with_columns(mass=masses), on="year")
    return joined.group_by("policy").agg(share=(pl.col("loss") * pl.col("mass")).sum())


def by_pal(losses: Array, shift: float) -> Array:
    measure = wang_transform(StochasticScalar(losses.sum(axis=1)), shift)
    return np.array([measure.allocate(StochasticScalar(column)) for column in losses.T])


def by_prospicio(losses: Array, shift: float) -> Array:
    members = [(f"m{i}",) for i in range(losses.shape[1])]
    joint = distributions.PredictiveDistribution(["member"], members, losses)
    return np.array(risk.allocate(joint, risk.Distortion.wang(shift)))


def by_aggregate(losses: Array, shift: float) -> Array:
    names = list("ABCDEFGHIJ")
    bucket = 2.0 ** np.ceil(np.log2(2 * losses.sum(axis=1).max() / 2**16))
    frame = pd.DataFrame(losses, columns=names).assign(p_total=1 / len(losses))
    pool = aggregate.Portfolio.create_from_sample("pool", frame, bs=bucket, log2=16)
    prices = pool.price(1, aggregate.Distortion("wang", shift), allocation="linear").df["P"]
    return np.array(prices.to_numpy()[: len(names)], dtype=float)


# Each with the relative difference allowed: pal weighs a row by the distortion's slope, and
# aggregate rounds the losses to a grid.
AT_A_LEVEL: dict[str, tuple[Callable[[Array, float], Array], float]] = {
    "proteusllp-actuarial-library": (by_pal, 1e-2),
    "prospicio": (by_prospicio, 1e-9),
    "aggregate": (by_aggregate, 1e-2),
}

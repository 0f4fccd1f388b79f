"""A user's distortion, with its own levels, as a family on the core's levels from 0 to 1."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import _arrays
from .errors import Error

Function = Callable[[float, Any], Any]


def ends_of(levels: Sequence[float]) -> tuple[float, float]:
    ends = _arrays.floats(levels, "levels")
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise Error(f"`levels` must be a lower end and a higher one, but is {levels!r}")
    return float(ends[0]), float(ends[1])


def on_arrays(function: Function) -> Function:
    """The function, held to one float for each probability."""

    def call(level: float, chances: _arrays.Array) -> _arrays.Array:
        # The search tries levels far beyond any that matter.
        with np.errstate(all="ignore"):
            values = _arrays.floats(function(level, chances.copy()), "distortion")
        if values.shape != chances.shape:
            raise Error(
                f"`distortion` gives the shape {values.shape} for {len(chances)} probabilities"
            )
        return values

    return call


class Levels:
    """The levels between two ends, in the direction in which the distortion rises."""

    def __init__(self, ends: tuple[float, float], function: Function, arrays: bool) -> None:
        (self.low, self.high), self.function, self.falls = ends, function, False
        chances = np.array([0.1, 0.5, 0.9])
        first, last = (
            np.sum(self(unit, chances) if arrays else [self(unit, p) for p in chances.tolist()])
            for unit in (0.25, 0.75)
        )
        self.falls = bool(last < first)

    def __call__(self, unit: float, p: Any) -> Any:
        # Rounding must not reach an end, where many families are undefined.
        inner = math.nextafter(self.low, self.high), math.nextafter(self.high, self.low)
        return self.function(min(max(self.own(unit), inner[0]), inner[1]), p)

    def own(self, unit: float) -> float:
        """The user's level for one of the core's."""
        below, above = (1 - unit, unit) if self.falls else (unit, 1 - unit)
        if not (below and above):
            return self.high if below else self.low
        if math.isinf(self.low) and math.isinf(self.high):
            return (below / above - above / below) / 2
        if math.isinf(self.high):
            return self.low + below / above
        if math.isinf(self.low):
            return self.high - above / below
        return self.low * above + self.high * below

    def unit(self, level: float) -> float:
        """The inverse of `own`."""
        if not self.low <= level <= self.high:
            raise Error(f"the level must be from {self.low} to {self.high}, but is {level}")
        if math.isinf(level):
            return float((level > 0) != self.falls)
        if math.isinf(self.low) and math.isinf(self.high):
            odds = abs(level) + math.hypot(level, 1)
            below, above = (odds, 1.0) if level > 0 else (1.0, odds)
        else:
            below = 1.0 if math.isinf(self.low) else level - self.low
            above = 1.0 if math.isinf(self.high) else self.high - level
        return (above if self.falls else below) / (below + above)

"""Why a bill moved."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays
from ._terms import Terms
from .errors import Error
from .sheet import Sheet

if TYPE_CHECKING:
    from .pool import Pool
    from .rule import Rule


class Explanation(Sheet):
    """The steps from each `old` bill to the `new`, and in `groups` the same for each column of groups."""

    __slots__ = ("groups",)

    def __init__(self, title: str, members: dict[str, Any], groups: list[Any]) -> None:
        super().__init__(title, **members)
        self.groups = {column: Sheet(f"By {column}", **own) for column, own in groups}


def terms_of(side: Pool | Rule) -> Terms:
    if not hasattr(side, "_terms"):
        raise Error(
            f"bills are those of a pool or a rule, and not of {side!r}; `Pool.read` reads a file"
        )
    if hasattr(side, "_named"):
        side._named("explain")
    if side._terms.is_renewed:
        raise Error("`previous` bounds the shares of one pool, and this is about several")
    return side._terms


def explain(
    old: Pool | Rule,
    new: Pool | Rule,
    *,
    level: ArrayLike | None = None,
    total: ArrayLike | None = None,
    layer: str | None = None,
) -> Explanation:
    """From the old bills to the new in steps that add up, with the largest moves first.

    Each side is a rule, or a pool that has one. The `level` or the `total` is one number, or one for
    each side. The `layer` is the one that both have picked, or `"all"` for the contributions.

    >>> from riskshare import Pool
    >>> old, new = (Pool.from_scenarios([row]).rule("proportional") for row in ([1, 3], [5, 3]))
    >>> explain(old, new, total=[4, 16])
    From the total 4 to 16 (exact)
    member  old  leavers  expected_loss  risk  joiners  rule  amount  new
    m1        1        0              4     0        0     0       5   10
    m2        3        0              0     0        0     0       3    6
    """
    if (level is None) == (total is None):
        raise Error("the bills are for a `level` or for a `total`; give one of the two")
    what, given = ("level", level) if total is None else ("total", total)
    amounts = np.ravel(_arrays.floats(given, what)).tolist()
    if len(amounts) not in (1, 2):
        raise Error(f"give the `{what}` once, or once for each pool")
    before, after = terms_of(old), terms_of(new)
    if layer is None and before.layer != after.layer:
        raise Error(f"one pool is the layer `{before.layer}`, and the other `{after.layer}`")
    layer, ends = layer or after.layer, [amounts[0], amounts[-1]]
    found = before.ruled(layer).explain(after.ruled(layer), layer, ends, total is None)
    return Explanation(f"From the {what} {ends[0]:.10g} to {ends[1]:.10g}", *found)

"""Sums over groups of members."""

from typing import Any

from . import _labels
from .errors import Error
from .results import Figure, Settlement, Sharing
from .sheet import Sheet
from .table import Table


def _figures(sharing: Sharing) -> Sheet:
    if sharing.shares.ndim > 1:
        raise Error("subtotals are of one total or level")
    errors = sharing.standard_errors
    shares = [
        vars(Figure(share, sharing.error_estimate, error, sharing.known))
        for share, error in zip(
            sharing.shares.tolist(), [None] * len(sharing.members) if errors is None else errors
        )
    ]
    layers = sharing.layers._figures.items() if sharing.layers else ()
    columns = [("share", shares), *((f"layer {name}", cells) for name, cells in layers)]
    return Sheet("", "member", sharing.members, columns)


def subtotals(result: Any, column: str, labels: dict[str, str]) -> Table:
    """`labels` has each member's group."""
    result = _figures(result) if isinstance(result, Sharing) else result
    if not isinstance(result, (Sheet, Settlement)) or "member" not in result.to_dict():
        raise Error("subtotals are of shares, capitals, a bill, or the members of a fund")
    columns = result.to_dict()
    own = _labels.matched(labels, columns.pop("member"), column, others=list(labels))
    groups: dict[str, list[int]] = {label: [] for label in sorted(set(own))}
    for row, label in enumerate(own):
        groups[label].append(row)
    if isinstance(result, Sheet):
        return result._subtotals(f"By {column}", groups)
    sums = {
        key: [sum(amounts[k] for k in rows) for rows in groups.values()]
        for key, amounts in columns.items()
    }
    return Table(f"By {column}", {"group": list(groups), **sums})

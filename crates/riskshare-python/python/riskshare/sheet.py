"""Tables in which each number says how it is known."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .results import Figure, figure_columns
from .table import Table

_WAYS = ["exact", "computed", "sampled", "unknown"]
# A figure's fields, or None where it has no meaning.
Cell = Mapping[str, Any] | None


def _worst(cells: Sequence[Cell]) -> str:
    return max((own["known"] for own in cells if own), key=_WAYS.index, default="exact")


def _sum(cells: Sequence[Any]) -> Cell:
    """A sum's error is at most the sum of the errors."""
    errors = {
        key: [own[key] for own in cells if own[key] is not None]
        for key in ("error_estimate", "standard_error")
    }
    whole = {"value": math.fsum(own["value"] for own in cells), "known": _worst(cells)}
    return whole | {key: sum(own) if own else None for key, own in errors.items()}


class Sheet(Table):
    """A row for each member, group, layer or year. The columns of errors come last."""

    __slots__ = ("_figures", "_labels")

    def __init__(
        self, title: str, subject: str, labels: Sequence[Any], figures: Sequence[tuple[str, Any]]
    ) -> None:
        self._labels = [int(own) for own in labels] if subject == "year" else list(labels)
        self._figures: dict[str, list[Cell]] = dict(figures)
        columns: dict[str, Any] = {subject: self._labels}
        for key, cells in figures:
            # A layer may be named like the column of labels.
            columns[f"layer {key}" if key == subject else key] = np.array(
                [own["value"] if own else np.nan for own in cells]
            )
        for key, cells in figures:
            columns |= figure_columns(key, cells)
        super().__init__(title, columns)

    @property
    def known(self) -> str:
        """How the worst of its numbers is known: `exact`, `computed` or `sampled`."""
        return _worst([own for cells in self._figures.values() for own in cells])

    def figure(self, row: str | int, column: str) -> Figure | None:
        """The number in the row of this label, with its error. None where it has no meaning."""
        if row not in self._labels:
            raise KeyError(row)
        cell = self._figures[column][self._labels.index(row)]
        return None if cell is None else Figure(**cell)

    def _subtotals(self, title: str, groups: Mapping[str, Sequence[int]]) -> Sheet:
        sums = [
            (key, [_sum([cells[k] for k in rows]) for rows in groups.values()])
            for key, cells in self._figures.items()
        ]
        return Sheet(title, "group", list(groups), sums)

    def _title(self) -> str:
        return f"{self.title} ({self.known})"

    def _shown(self) -> dict[str, Any]:
        labels, *numbers = [*self._columns.items()][: 1 + len(self._figures)]
        return dict(
            [labels, *((key, [None if math.isnan(x) else x for x in own]) for key, own in numbers)]
        )

    def to_pandas(self) -> Any:
        """A pandas DataFrame, indexed by the rows' labels."""
        import pandas

        return pandas.DataFrame(self._columns).set_index(next(iter(self._columns)))

"""Results as tables."""

import html
from collections.abc import Mapping
from typing import Any

import numpy as np

# A longer table shows only its ends.
_MOST_ROWS = 40


def _shown(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:,.2f}" if 1e4 <= abs(cell) < 1e15 else f"{cell:.6g}"
    text = "" if cell is None else str(cell)
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def axes(ax: Any) -> Any:
    """Those that are given, or new ones."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("`plot` needs matplotlib: pip install matplotlib") from error
    return ax or pyplot.subplots()[1]


class Tabular:
    """Something that shows as a table, and converts to a frame."""

    __slots__ = ()

    def _title(self) -> str:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """The columns by name."""
        raise NotImplementedError

    def to_pandas(self) -> Any:
        """A pandas DataFrame. If there is a row for each member, the members are its index."""
        import pandas

        frame = pandas.DataFrame(self.to_dict())
        return frame.set_index("member") if frame.columns[0] == "member" else frame

    def to_polars(self) -> Any:
        """A polars DataFrame."""
        import polars

        return polars.DataFrame(self.to_dict(), strict=False)

    def _shown(self) -> dict[str, Any]:
        return self.to_dict()

    def _cells(self) -> list[list[str]]:
        columns = self._shown()
        count, half = len(next(iter(columns.values()))), _MOST_ROWS // 2
        rows = range(count) if count <= _MOST_ROWS else [*range(half), *range(count - half, count)]
        cells = [[_shown(column[k]) for column in columns.values()] for k in rows]
        if count > _MOST_ROWS:
            cells.insert(half, ["…"] * len(columns))
        return [[_shown(name) for name in columns], *cells]

    def __repr__(self) -> str:
        cells, columns = self._cells(), self._shown().values()
        is_text = [len(column) > 0 and isinstance(column[0], str) for column in columns]
        widths = [max(map(len, column)) for column in zip(*cells)]
        aligned = (
            [c.ljust(w) if left else c.rjust(w) for c, w, left in zip(row, widths, is_text)]
            for row in cells
        )
        return "\n".join([self._title(), *("  ".join(row).rstrip() for row in aligned)])

    def _repr_html_(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

        header, *body = self._cells()
        rows = "".join(row(cells, "td") for cells in body)
        caption = f"<caption>{html.escape(self._title())}</caption>"
        return f"<table>{caption}<thead>{row(header, 'th')}</thead><tbody>{rows}</tbody></table>"


class Table(Tabular):
    """Named columns of one length.

    >>> Table("Losses", {"member": ["a", "b"], "mean": [1.5, 2.0]})["mean"]
    array([1.5, 2. ])
    """

    __slots__ = ("_columns", "title")

    def __init__(self, title: str, columns: Mapping[str, Any]) -> None:
        self.title, self._columns = title, dict(columns)

    def __getitem__(self, column: str) -> Any:
        return np.asarray(self._columns[column])

    def _title(self) -> str:
        return self.title

    def to_dict(self) -> dict[str, Any]:
        return dict(self._columns)

"""Frames and paths for the readers of tables, so that one reader checks them for every interface."""

import csv
import datetime
import io
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from . import _arrays, _core, _labels, _source
from .errors import Error, FileError, warn

Given = str | tuple[str, bytes]


def _text(cell: Any, mark: str) -> str:
    if type(cell) is str:
        return cell
    if _arrays.is_missing(cell):
        return ""
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10]
    # A column with a gap holds its whole numbers as floats.
    is_float = isinstance(cell, (float, np.floating))
    text = str(cell).removesuffix(".0") if is_float else str(cell)
    return text.replace(".", mark) if hasattr(cell, "as_integer_ratio") else text


def texts(column: Any, mark: str = ".") -> list[str]:
    """A column's cells as a file would have them, with this decimal `mark`."""
    cells = _arrays.exactly(column)
    if cells and isinstance(cells[0], np.datetime64):
        cells = np.array(cells).astype("datetime64[D]").tolist()
    return [_text(cell, mark) for cell in cells]


def given(table: Any, what: str, reading: Mapping[str, Any], is_wide: bool = False) -> Given:
    """A path, or else the name and the bytes of a file that holds the frame. A wide one may be an array."""
    if isinstance(table, (str, os.PathLike)):
        return os.fspath(table)
    columns = _labels.aligned(table)[0]
    if (columns is None and not is_wide) or any(np.isscalar(own) for _, own in columns or ()):
        raise Error(f"`{what}` must be a frame, a dict of columns or a path")
    if columns is None:
        rows = _arrays.matrix(table, None, None)
        columns = list(zip(_arrays.default_names(rows.shape[1]), rows.T))
    elif hasattr(table, "axes"):
        levels = [name for name in table.index.names if name is not None and name not in table]
        columns = [*((name, table.index.get_level_values(name)) for name in levels), *columns]
    mark = "," if reading.get("decimal") in ("comma", ",") else "."
    cells = [[str(name), *texts(column, mark)] for name, column in columns]
    for own in (own for own in cells if len(own) != len(cells[0])):
        counts = f"{len(own) - 1} rows, and `{cells[0][0]}` has {len(cells[0]) - 1}"
        raise Error(f"`{what}`: the column `{own[0]}` has {counts}")
    file = io.StringIO()
    csv.writer(file, quoting=csv.QUOTE_ALL, lineterminator="\n").writerows(zip(*cells))
    return f"`{what}`", file.getvalue().encode("utf-8-sig", errors="replace")


def reworded(message: str, *tables: Given | None) -> str:
    """A reader's message with keywords for flags, and with rows for the lines of a frame."""
    frames = tuple(table[0] for table in tables if isinstance(table, tuple))
    has_paths = any(isinstance(table, str) for table in tables)
    if message.startswith(frames) or not has_paths:
        message = re.sub(
            r"\bline (\d+)\b",
            lambda found: f"row {int(found[1]) - 1} (index {int(found[1]) - 2})",
            message,
        )
    return _source.as_keywords(message)


@contextmanager
def refusals(*tables: Given | None) -> Iterator[None]:
    """Rewords what a reader of these tables raises."""
    try:
        yield
    except FileError as error:
        kind = FileError if any(isinstance(table, str) for table in tables) else Error
        raise kind(reworded(str(error), *tables)) from None


def noted(notes: Sequence[str], table: Given) -> list[str]:
    """Warns of the warnings among a reader's notes, and returns the others."""
    mark = "warning: "
    warn(reworded(own.removeprefix(mark), table) for own in notes if own.startswith(mark))
    return [reworded(own, table) for own in notes if not own.startswith(mark)]


def read_list(
    kind: str, path: str | os.PathLike[str], members: Sequence[str], reading: Mapping[str, Any]
) -> tuple[Any, list[str]]:
    """What a file has for each member, and the notes."""
    name = os.fspath(path)
    with refusals(name):
        found, notes = _core.read_list(kind, name, members, _source.reading(reading))
    return found, noted(notes, name)

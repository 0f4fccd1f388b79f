"""Whatever carries labels is matched by them, or refused. `matched` does that for every argument."""

import difflib
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from . import _arrays
from .errors import Error, warn

# For `absent`, where nothing may be left out.
_NEEDED: Any = object()


def _axis(values: Any) -> Any:
    """The labels of the entries of a dict or Series, or of the rows of a frame."""
    if isinstance(values, Mapping):
        return list(values)
    if hasattr(values, "coords") and hasattr(values, "indexes"):
        return values.indexes.get(values.dims[0]) if values.dims else None
    if hasattr(values, "axes"):
        return values.axes[0]
    levels = [
        range(own["start"], own["stop"], own["step"])
        if isinstance(own, dict)
        else values[own].to_pylist()
        for own in _arrays.index_of(values)
    ]
    # Arrow keeps the note of a range when it drops rows.
    if not levels or len(levels[0]) != len(values):
        return None
    return levels[0] if len(levels) == 1 else list(zip(*levels))


def _is_numbering(axis: Any) -> bool:
    """Whether it is the 0, 1, 2, … that pandas gives to what has no labels."""
    if isinstance(axis, range):
        return axis == range(len(axis))
    is_whole = getattr(getattr(axis, "dtype", None), "kind", "") in ("i", "u")
    return is_whole and np.array_equal(axis, np.arange(len(axis)))


def labels_of(values: Any) -> list[str] | None:
    """Its labels as texts, unless they only number the entries."""
    axis = _axis(values)
    return None if axis is None or _is_numbering(axis) else [str(label) for label in axis]


def headers_of(table: Any) -> list[str] | None:
    """The same for the columns of a frame, or of a list of rows that have labels."""
    if isinstance(table, (list, tuple)):
        return labels_of(table[0]) if table else None
    if len(getattr(table, "axes", getattr(table, "dims", ()))) == 2:
        return labels_of(table.T)
    columns = None if isinstance(table, Mapping) else _arrays.members_of(table)
    return None if columns is None else [str(name) for name, _ in columns]


def _entries(values: Any) -> Any:
    if isinstance(values, Mapping):
        return list(values.values())
    columns = _arrays.members_of(values)
    if columns is not None:
        return _arrays.matrix(values, columns, None)
    return values if isinstance(values, (list, tuple)) else _arrays.cells(values)


def _nearest(label: str, labels: Collection[str]) -> str:
    return "".join(
        f"; the nearest is `{own}`" for own in difflib.get_close_matches(label, labels, 1)
    )


def _places(
    axis: Any, wanted: Any, what: str, whose: str, is_partial: bool, others: Collection[str] = ()
) -> list[int] | None:
    """Where each of the `wanted` labels is on the `axis`, or −1. None if they are in order."""
    if axis is None or (hasattr(axis, "equals") and axis.equals(wanted)):
        return None
    given, texts = [str(label) for label in axis], [str(label) for label in wanted]
    known = {*texts, *others}
    if given == texts or (_is_numbering(axis) and not known.issuperset(given)):
        return None
    if _is_numbering(wanted) and known != set(given) and len(given) == len(texts):
        warn([f"`{what}` has labels and the rows do not, so it is taken in its order"])
        return None
    for label in (label for label in given if label not in known):
        raise Error(f"`{what}` names `{label}`, which is not a {whose}{_nearest(label, texts)}")
    for label, count in (Counter(given) | Counter(texts)).most_common(1):
        if count > 1:
            raise Error(f"`{what}` cannot be matched, since a {whose} is named twice: `{label}`")
    places = {label: k for k, label in enumerate(given)}
    for label in (label for label in texts if label not in places and not is_partial):
        raise Error(f"`{what}` leaves out `{label}`{_nearest(label, {*given} - {*texts})}")
    return [places.get(label, -1) for label in texts]


def matched(
    values: Any,
    wanted: Any,
    what: str,
    whose: str = "member",
    absent: Any = _NEEDED,
    others: Collection[str] = (),
) -> Any:
    """The entries or rows of `values`, without labels and in the order of the `wanted` ones.

    What has no labels is in that order already. pandas' own numbering counts as labels only if
    they are among those wanted. `absent` stands for an entry that is left out, if one may be.
    Entries for the `others` are passed over.
    """
    axis = _axis(values)
    if axis is None:
        return values
    is_partial = absent is not _NEEDED
    places = None if wanted is None else _places(axis, wanted, what, whose, is_partial, others)
    entries = _entries(values)
    return entries if places is None else [absent if k < 0 else entries[k] for k in places]


def zipped(names: Any, column: Any, what: str) -> dict[Any, Any]:
    """A column of values, labelled by a column of members' names."""
    (numbered, labels), values = _arrays.codes(names, "member"), _arrays.exactly(column)
    if len(labels) != len(numbered):
        raise Error(f"`{what}` names a member twice: `{labels[np.bincount(numbered).argmax()]}`")
    if len(values) != len(labels):
        raise Error(f"`{what}` has {len(values)} entries for {len(labels)} members")
    return dict(zip(labels, values))


def by_member(values: Any, column: str, what: str, is_frame: bool = False) -> Any:
    """That column of a frame, labelled by its column `member`. Anything else stays as it is."""
    columns = None if isinstance(values, Mapping) and not is_frame else _arrays.columns_of(values)
    if not columns:
        return values
    own, rows = _arrays.take(columns, column), labels_of(values)
    is_indexed = rows and not is_frame and "member" not in dict(columns)
    return zipped(rows if is_indexed else _arrays.take(columns, "member"), own, what)


def matched_columns(table: Any, wanted: Any, what: str, whose: str = "member") -> Any:
    """The rows of `table` in their own order, each matched to the `wanted` labels."""
    if isinstance(table, (Mapping, list, tuple)):
        return [matched(row, wanted, what, whose) for row in _entries(table)]
    headers = headers_of(table)
    if headers is None or wanted is None:
        return table if headers is None else _entries(table)
    places = _places(headers, wanted, what, whose, False)
    return _entries(table) if places is None else _entries(table)[:, places]


def matched_matrix(table: Any, members: Any, what: str, factors: Any = _NEEDED) -> Any:
    """A row for each member, and a column for each member or else for each of the `factors`."""
    axis, headers = _axis(table), headers_of(table)
    if factors is not _NEEDED:
        rows = matched_columns(table, factors, what, "factor")
    elif headers or isinstance(table, Mapping):
        rows = matched_columns(table, members, what)
        # A square with labels on one side has the same on the other.
        axis = axis if labels_of(table) else headers
    elif axis is not None:
        rows = _entries(table)
        if members is not None and np.shape(rows) == (len(axis), len(axis)):
            places = _places(axis, members, what, "member", False)
            rows = rows if places is None else rows[:, places]
    if axis is None:
        return table if factors is _NEEDED else rows
    rows = _entries(rows)
    if len(rows) != len(axis):
        raise Error(f"`{what}` has {len(rows)} rows for {len(axis)} columns")
    places = None if members is None else _places(axis, members, what, "member", False)
    return rows if places is None else [rows[k] for k in places]


def order_of(names: Sequence[Any] | None, labels: list[str] | None) -> list[str] | None:
    """The labels to match by. `names` put the same `labels` in order, and replace other ones."""
    texts = None if names is None else [str(name) for name in names]
    return texts if labels is None or sorted(texts or []) == sorted(labels) else labels


def aligned(table: Any) -> tuple[list[tuple[Any, Any]] | None, Any]:
    """The columns of a frame, with those of a dict matched to one another, and the rows' labels."""
    columns = _arrays.columns_of(table)
    if not isinstance(table, Mapping):
        return columns, _axis(table)
    axes = [axis for axis in map(_axis, table.values()) if axis is not None]
    rows = axes[0] if axes else None
    labelled = next((axis for axis in axes if not _is_numbering(axis)), None)
    if labelled is not None and labelled is not rows and _is_numbering(rows):
        rows = rows if set(labelled) == set(range(len(labelled))) else labelled

    def column(name: Any, own: Any) -> Any:
        is_in_order = hasattr(own, "axes") and own.axes[0].equals(rows)
        return own if is_in_order else matched(own, rows, str(name), "row")

    return [(name, column(name, own)) for name, own in table.items()], rows

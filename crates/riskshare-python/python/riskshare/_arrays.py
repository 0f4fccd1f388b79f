"""Frames, arrays and lists as arrays of floats."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .errors import Error

Array: TypeAlias = NDArray[np.float64]


def place(row: int, name: str) -> str:
    return f"row {row + 1} (index {row}) of `{name}`"


def is_missing(value: object) -> bool:
    is_nan = isinstance(value, (float, np.floating)) and np.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType") or bool(is_nan)


def columns_of(table: Any) -> list[tuple[Any, Any]] | None:
    """The names and columns of a pandas, polars or Arrow frame, a dict or a record array."""
    if hasattr(table, "collect_schema") and hasattr(table, "collect"):
        table = table.collect()
    if hasattr(table, "get_columns"):
        return [(column.name, column) for column in table.get_columns()]
    if hasattr(table, "column_names"):
        return list(zip(table.column_names, table.columns))
    if isinstance(table, Mapping) or (hasattr(table, "columns") and hasattr(table, "items")):
        return list(table.items())
    fields = getattr(getattr(table, "dtype", None), "names", None)
    return [(name, table[name]) for name in fields] if fields else None


def take(columns: list[tuple[Any, Any]], name: Any) -> Any:
    """Removes the column of this name, and returns it."""
    names = [own for own, _ in columns]
    if name not in names:
        raise Error(f"there is no column `{name}`; the columns are {', '.join(map(str, names))}")
    return columns.pop(names.index(name))[1]


def _raw(values: Any) -> NDArray[Any]:
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data)
    array = np.asarray(values)
    # In a list with one text, numpy makes every number a text too.
    return np.asarray(values, dtype=object) if array.dtype.kind in "US" else array


def floats(values: Any, name: str) -> Array:
    """Numbers of any shape. What is missing becomes NaN, and what is not a number is refused."""
    try:
        array = _raw(values)
    except ValueError:
        raise Error(f"the rows of `{name}` differ in length") from None
    if array.dtype.kind in "biuf":
        return np.require(array, np.float64, "A")
    converted = np.empty(array.size)
    for k, value in enumerate(array.flat):
        if is_missing(value):
            converted[k] = np.nan
        elif (
            array.dtype.kind == "O"
            and hasattr(value, "__float__")
            and not isinstance(value, (str, complex))
        ):
            converted[k] = float(value)
        else:
            raise Error(f"{place(k, name)} is not a real number: {value!r}")
    return converted.reshape(array.shape)


def vector(values: Any, name: str, length: int | None = None) -> Array:
    """One finite number for each row."""
    array = floats(values, name)
    if array.ndim != 1 or length not in (None, len(array)):
        wanted = "a list of numbers" if length is None else f"{length} numbers"
        raise Error(f"`{name}` must be {wanted}, but has the shape {array.shape}")
    refuse_missing(array[:, None], [name])
    return array


def refuse_missing(table: Array, names: Sequence[str]) -> None:
    for row, column in np.argwhere(~np.isfinite(table))[:1]:
        raise Error(
            f"{place(row, names[column])} must be a finite number, but is {table[row, column]}"
        )


def matrix(table: Any, columns: list[tuple[Any, Any]] | None, names: Sequence[str] | None) -> Array:
    """One row a scenario and one column a member, from the `columns` of a frame or else `table`."""
    if columns is None:
        if (
            isinstance(table, (list, tuple))
            and table
            and all(hasattr(row, "__len__") for row in table)
        ):
            for k, row in enumerate(table):
                if len(row) != len(table[0]):
                    raise Error(
                        f"row {k + 1} (index {k}) has {len(row)} losses, and the first has {len(table[0])}"
                    )
        array = _raw(table)
        if array.ndim != 2:
            raise Error(
                f"the losses need a row for each scenario and a column for each member, but have the shape {array.shape}"
            )
        if names is not None and len(names) != array.shape[1]:
            raise Error(f"there are {len(names)} names for {array.shape[1]} members (columns)")
        if array.dtype.kind in "biuf":
            return np.require(array, np.float64, "A")
        columns = list(zip(names or default_names(array.shape[1]), array.T))
    parts = [floats(column, str(name)) for name, column in columns]
    for (name, _), part in zip(columns, parts):
        if part.ndim != 1 or len(part) != parts[0].size:
            raise Error(
                f"`{name}` has the shape {part.shape}, and the first member has {parts[0].size} rows"
            )
    return np.array(parts).T if parts else np.empty((0, 0))


def default_names(count: int) -> list[str]:
    return [f"m{i + 1}" for i in range(count)]


def codes(labels: Any, name: str) -> tuple[NDArray[np.int64], list[Any]]:
    """Each row's number among the distinct labels, and those in the order of their first rows."""
    seen: dict[Any, int] = {}
    values = labels.to_list() if hasattr(labels, "to_list") else np.asarray(labels, object).tolist()
    numbers = np.fromiter((seen.setdefault(value, len(seen)) for value in values), np.int64)
    for label, code in seen.items():
        if is_missing(label):
            raise Error(f"{place(int(np.argmax(numbers == code)), name)} is missing")
    return numbers, list(seen)

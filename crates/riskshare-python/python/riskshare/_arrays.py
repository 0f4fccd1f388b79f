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
    kinds = ("NoneType", "NAType", "NaTType", "MaskedConstant")
    return type(value).__name__ in kinds or bool(is_nan)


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


def index_of(table: Any) -> list[Any]:
    """What an Arrow table keeps of a pandas index: the names of columns, or a range."""
    about = hasattr(table, "column_names") and getattr(table.schema, "pandas_metadata", None)
    levels = about.get("index_columns", []) if about else []
    return [own for own in levels if isinstance(own, dict) or own in table.column_names]


def members_of(table: Any) -> list[tuple[Any, Any]] | None:
    """The columns but for those of such an index."""
    columns, index = columns_of(table), index_of(table)
    return columns and [column for column in columns if column[0] not in index]


def take(columns: list[tuple[Any, Any]], name: Any) -> Any:
    """Removes the column of this name, and returns it."""
    names = [own for own, _ in columns]
    if name not in names:
        raise Error(f"there is no column `{name}`; the columns are {', '.join(map(str, names))}")
    return columns.pop(names.index(name))[1]


def cells(values: Any) -> NDArray[Any]:
    """As an array, with None or NaN for whatever is masked or null."""
    if np.ma.isMaskedArray(values):
        blank: Any = np.nan if values.dtype.kind == "f" else None
        mask = np.ma.getmaskarray(values)
        return np.where(mask, blank, values.data) if mask.any() else np.asarray(values.data)
    if hasattr(getattr(values, "dtype", None), "pyarrow_dtype"):
        values = getattr(values, "array", values).__arrow_array__()
    if hasattr(values, "to_pylist") and hasattr(values, "type"):
        # Arrow gives numpy some other entry of a dictionary in place of a null.
        if hasattr(values.type, "index_type"):
            values = values.cast(values.type.value_type)
        if values.null_count:
            return np.fromiter(values.to_pylist(), object)
    if isinstance(values, (list, tuple)):
        kinds = set(map(type, values))
        if not all(issubclass(kind, (int, float, str, np.generic)) for kind in kinds):
            values = [_unmasked(own) for own in values]
    array = np.asarray(values)
    # In a list with one text, numpy makes every number a text too.
    return np.asarray(values, dtype=object) if array.dtype.kind in "US" else array


def exactly(column: Any) -> list[Any]:
    """A column's cells, with the digits of decimals and of short floats."""
    kind = str(getattr(column, "dtype", "")).lower()
    # With a gap among them, numpy would round whole numbers to floats.
    if hasattr(column, "to_list") and ("decimal" in kind or kind.startswith(("int", "uint"))):
        return list(column.to_list())
    array = cells(column)
    return array.tolist() if array.dtype == np.float64 else list(array)


def _unmasked(item: Any) -> Any:
    """numpy drops the masks of what is inside a list."""
    if item is np.ma.masked:
        return None
    if isinstance(item, (list, tuple)):
        return [own if type(own) is float else _unmasked(own) for own in item]
    return cells(item) if np.ma.isMaskedArray(item) or hasattr(item, "to_pylist") else item


def floats(values: Any, name: str) -> Array:
    """Numbers of any shape. What is missing becomes NaN, and what is not a number is refused."""
    try:
        array = cells(values)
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
        array = cells(table)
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
    if hasattr(labels, "to_list"):
        values = labels.to_list()
    elif hasattr(labels, "to_pylist"):
        values = labels.to_pylist()
    else:
        values = np.ma.asarray(labels, object).tolist() if np.ma.isMaskedArray(labels) else labels
        values = [
            None if own is np.ma.masked else own for own in np.asarray(values, object).tolist()
        ]
    numbers = np.fromiter((seen.setdefault(value, len(seen)) for value in values), np.int64)
    for label, code in seen.items():
        if is_missing(label):
            raise Error(f"{place(int(np.argmax(numbers == code)), name)} is missing")
    return numbers, list(seen)

"""The arguments of a model as its keys, with everything in the order of the members."""

from collections.abc import Mapping, Sequence
from typing import Any

from . import _arrays, _labels, _tables
from .errors import Error
from .laws import as_law

_VECTORS = ("mean", "location", "sd", "skew")
_SQUARES = ("covariance", "correlation", "scale")


def _labels_in(keys: Mapping[str, Any], among: Sequence[str]) -> list[str] | None:
    """The members, as the first of these keys that has labels names them."""
    regimes = keys.get("regimes")
    for table in [keys, *(regimes if isinstance(regimes, Sequence) else ())]:
        for key in among if isinstance(table, Mapping) else ():
            labels = _labels.labels_of(table.get(key))
            if labels := labels or (
                _labels.headers_of(table.get(key)) if key in _SQUARES else None
            ):
                return labels
    return None


def _in_order(keys: Any, members: list[str] | None, factors: list[str] | None = None) -> Any:
    def ordered(key: str, value: Any) -> Any:
        if key in _VECTORS:
            return _labels.matched(value, members, key)
        if key in _SQUARES:
            return _labels.matched_matrix(value, members, key)
        if key == "loadings":
            return _labels.matched_matrix(value, members, key, factors)
        if key == "regimes" and isinstance(value, Sequence):
            return [_in_order(regime, members) for regime in value]
        return value

    if not isinstance(keys, Mapping):
        return keys
    return {key: ordered(key, value) for key, value in keys.items()}


def joint(keys: dict[str, Any]) -> dict[str, Any]:
    """For a model of vectors and matrices."""
    names, factors = keys.get("names"), None
    members = _labels.order_of(names, _labels_in(keys, ["mean", "location"]))
    members = members or _labels_in(keys, [*_VECTORS, *_SQUARES, "loadings"])
    means = keys.get("mean", keys.get("location"))
    if members is None and means is not None and hasattr(means, "axes"):
        members = [str(label) for label in means.axes[0]]
    if "factors" in keys:
        laws, factors = _laws(keys["factors"])
        keys = keys | {"factors": laws}
    texts = members if names is None else [str(name) for name in names]
    return {**_in_order(keys, members, factors), "names": texts}


def _row(names: list[str], cells: Sequence[Any]) -> dict[str, Any]:
    """A row of a member table, whose dotted columns are nested keys."""
    member: dict[str, Any] = {}
    for name, cell in zip(names, cells):
        *outer, key = name.split(".")
        if not _arrays.is_missing(cell):
            table = member
            for part in outer:
                table = table.setdefault(part, {})
            table[key] = cell
    return member


def _laws(members: Any, details: Sequence[str] = ()) -> tuple[list[Any], list[str] | None]:
    """The laws of a dict, a Series, a list or a frame with a row for each, and any names."""
    columns = None if isinstance(members, Mapping) else _arrays.columns_of(members)
    labels = _labels.labels_of(members)
    if columns is None:
        laws = list(_labels.matched(members, None, "members"))
    else:
        columns = [own for own in columns if not str(own[0]).startswith("__index_level_")]
        columns = [own for own in columns if own[0] not in details]
        headers = [str(name) for name, _ in columns]
        cells = (_arrays.cells(column).tolist() for _, column in columns)
        laws = [_row(headers, row) for row in zip(*cells)]
        # The numbers that a filter leaves of an index with no name are no names.
        is_named = getattr(getattr(members, "index", None), "name", None) is not None
        if "name" in headers or not (is_named or not all(map(str.isdigit, labels or []))):
            labels = None
    own = [law.get("name") if isinstance(law, Mapping) else None for law in laws]
    if labels is None and any(name is not None for name in own):
        labels = [f"m{i + 1}" if name is None else str(name) for i, name in enumerate(own)]
    return laws, labels


def of_members(
    members: Any,
    names: Sequence[Any] | None,
    copula: dict[str, Any] | None = None,
    details: Sequence[str] = (),
) -> dict[str, Any]:
    """For members with a law each."""
    laws, labels = _laws(members, details)
    columns = _arrays.columns_of(members) or [] if details else []
    cells = {name: _tables.texts(_arrays.take(columns, name)) for name in details}
    order = _labels.order_of(names, labels) or _labels_in(copula or {}, [*_SQUARES, "loadings"])
    if names is None:
        names = order or _arrays.default_names(len(laws))
    if len(names) != len(laws):
        raise Error(f"there are {len(names)} names for {len(laws)} members")
    if labels is not None and order != labels:
        laws = _labels.matched(dict(zip(labels, laws)), order, "members")
        cells = {k: _labels.matched(dict(zip(labels, v)), order, k) for k, v in cells.items()}

    def member(law: Any, name: str) -> dict[str, Any]:
        try:
            return {**as_law(law).keys, "name": name}
        except Error as error:
            raise Error(f"member `{name}`: {error}") from None

    listed = [member(law, str(name)) for law, name in zip(laws, names)]
    return {"members": listed, "copula": _in_order(copula, order), "details": cells}

"""Tables in memory, wide or long, as models."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _arrays, _core, _labels, _source
from .errors import Error, warn


def _doubt_of_scenarios(name: Any, labels: Any, is_complete: bool, gaps: str) -> list[str]:
    """The command's doubt, with advice for a table in memory: `gaps` is that on absent numbers."""
    doubt = _core.doubt_of_scenarios(str(name), [str(own) for own in labels], is_complete)
    if doubt is None:
        return []
    dates = "to sum the rows of each year, make the year the scenario"
    advice = dates if "--date" in doubt else f"if they are scenarios with no loss, {gaps}"
    return [f"{doubt.rpartition('; ')[0]}; {advice}"]


def _doubt_of_weights(name: str, weights: _arrays.Array) -> list[str]:
    doubt = _core.doubt_of_weights(name, weights)
    return [] if doubt is None else [doubt]


def wide(table: Any, names: Sequence[Any] | None, weights: Any, are_events: bool) -> _source.Source:
    (columns, rows), what = _labels.aligned(table), "rates" if are_events else "weights"
    if isinstance(weights, str):
        weights, what = _arrays.take(columns or [], weights), weights
    elif (rows is not None and hasattr(weights, "axes")) or _labels.labels_of(weights):
        weights = _labels.matched(
            weights, range(len(weights)) if rows is None else rows, what, "row"
        )
    if columns is None:
        headers = _labels.headers_of(table)
        order = _labels.order_of(names, headers)
        if headers is not None:
            table = _labels.matched_columns(table, order, "table")
    else:
        index = _arrays.index_of(table)
        columns = [column for column in columns if column[0] not in index]
        headers = [str(name) for name, _ in columns]
        if (order := _labels.order_of(names, headers)) != headers:
            columns = _labels.matched(dict(zip(headers, columns)), order, "table")
    texts = headers if names is None else [str(name) for name in names]
    losses = _arrays.matrix(table, columns, texts)
    own = None if weights is None else _arrays.vector(weights, what, len(losses))
    members = texts or _arrays.default_names(losses.shape[1])
    doubts = []
    # As with the command's `--columns`, to name the members settles what they are.
    if names is None and (unlike := _core.unlike_members(headers or [])):
        advice = "drop what is not one, or pass `names` if all are"
        doubts = [f"every column is a member, and so is `{'`, `'.join(unlike)}`; {advice}"]
    if len(members) == losses.shape[1] and losses.size:
        found = _core.doubts_of_losses(members, losses, own is not None)
        doubts += [doubt for doubt in found if names is None or doubt.startswith("row ")]
    if are_events:
        _arrays.refuse_missing(losses, members)
        source = _source.sparse(
            np.argwhere(losses), losses[losses != 0], np.array(own), members, True
        )
    else:
        source = _source.dense(losses, own, texts)
        if own is not None:
            doubts += _doubt_of_weights(what, own)
        elif getattr(rows, "name", None) is not None and rows.dtype.kind in "iuf":
            gaps = "add a row of zeros for each"
            doubts += _doubt_of_scenarios(rows.name, rows.unique(), False, gaps)
    warn(doubts)
    return source


def restored(weights: _arrays.Array, count: int | None, is_weighted: bool) -> _arrays.Array:
    """With one more weight, for the scenarios that `count` says are left out."""
    if count is not None and is_weighted:
        raise Error("a table cannot have both weights and a `count` of equally likely scenarios")
    if count is not None and not count >= len(weights):
        raise Error(f"the table has {len(weights)} scenarios, more than the `count` of {count}")
    return np.append(weights, count - len(weights)) if count and count > len(weights) else weights


def _doubt_of_total(places: Any, losses: _arrays.Array, names: list[str]) -> list[str]:
    """That a member of a long table is the sum of the others. Only one with half of all can be."""
    rows, members = places.T
    sizes = np.bincount(members, np.abs(losses))
    sums = np.bincount(members, losses)
    if len(names) < 3 or not sizes.any():
        return []
    suspect = int(np.argmin(np.abs(2 * sums - sums.sum()) / np.maximum(sizes, 1e-300)))
    other = int(np.argmax(np.where(np.arange(len(names)) == suspect, -1, sizes)))
    parts = np.where(members == suspect, 0, np.where(members == other, 1, 2))
    table = np.bincount(3 * rows + parts, losses, 3 * (rows.max() + 1)).reshape(-1, 3)
    # A name that says so needs no more rows to rule out chance.
    if _core.unlike_members([names[suspect]]):
        table = np.tile(table, (1 + 8 // len(table), 1))
    found = _core.doubts_of_losses([names[suspect], "", ""], table.astype(float), True)
    return [doubt for doubt in found if not doubt.startswith(("row ", "``"))]


def _combined(columns: Sequence[Any]) -> Any:
    """One code for each row, which is the same where all these columns of codes agree."""
    codes = columns[0]
    for column in columns[1:]:
        codes = _arrays.codes(codes * (column.max(initial=0) + 1) + column, "scenario")[0]
    return codes


def long(
    table: Any,
    keys: Sequence[str],
    member: str,
    loss: str,
    weight: str | None,
    count: int | None,
    are_events: bool,
    event: Sequence[str] = (),
) -> _source.Source:
    columns = _labels.aligned(table)[0]
    if columns is None:
        raise Error("a long table must be a frame, or a dict of columns")
    events = [_arrays.codes(_arrays.take([*columns], key), key)[0] for key in event]
    losses = _arrays.floats(_arrays.take(columns, loss), loss).copy()
    members, names = _arrays.codes(_arrays.take(columns, member), member)
    coded = [_arrays.codes(_arrays.take(columns, key), key) for key in keys]
    groups = [group for group, _ in coded]
    if not groups or any(group.shape != losses.shape for group in [members, *groups, *events]):
        raise Error("a long table needs a scenario, a member and a loss in each row")
    for row in np.flatnonzero(~np.isfinite(losses))[:1]:
        place = _arrays.place(int(row), loss)
        raise Error(f"{place}, a loss of `{names[members[row]]}`, is {losses[row]}")
    rows = _combined(groups)
    weights = np.ones(rows.max(initial=-1) + 1)
    if weight is not None:
        given = _arrays.vector(_arrays.take(columns, weight), weight, len(rows))
        weights[rows] = given
        for row in np.flatnonzero(weights[rows] != given)[:1]:
            raise Error(f"{_arrays.place(int(row), weight)} differs from another of its scenario")
    places, texts = np.column_stack([rows, members]), [str(name) for name in names]
    every = restored(weights, count, weight is not None)
    if events:
        source = _source.claims(np.column_stack([places, _combined(events)]), losses, every, texts)
    else:
        source = _source.sparse(places, losses, every, texts, are_events)
    warn(_doubt_of_total(places, losses, texts))
    if len(keys) == 1 and not are_events:
        is_complete = weight is not None or count is not None
        gaps = "pass `count=` with the number of all scenarios"
        warn(_doubt_of_scenarios(keys[0], coded[0][1], is_complete, gaps))
    if weight is not None and not are_events:
        warn(_doubt_of_weights(weight, weights))
    return source

"""Tables in memory, wide or long, as models."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _arrays, _core, _source
from .errors import Error, warn


def wide(table: Any, names: Sequence[Any] | None, weights: Any, are_events: bool) -> _source.Source:
    columns, what = _arrays.columns_of(table), "rates" if are_events else "weights"
    if isinstance(weights, str):
        weights, what = _arrays.take(columns or [], weights), weights
    doubts = []
    if names is None and columns is not None:
        names = [name for name, _ in columns]
        doubts = _core.unlike_members([str(name) for name in names])
    texts = None if names is None else [str(name) for name in names]
    losses = _arrays.matrix(table, columns, texts)
    own = None if weights is None else _arrays.vector(weights, what, len(losses))
    if doubts:
        advice = "drop what is not one, or pass `names` if all are"
        warn([f"every column is a member, and so is `{'`, `'.join(doubts)}`; {advice}"])
    if not are_events:
        return _source.dense(losses, own, texts)
    texts = texts or _arrays.default_names(losses.shape[1])
    _arrays.refuse_missing(losses, texts)
    return _source.sparse(np.argwhere(losses), losses[losses != 0], np.array(own), texts, True)


def restored(weights: _arrays.Array, count: int | None, is_weighted: bool) -> _arrays.Array:
    """With one more weight, for the scenarios that `count` says are left out."""
    if count is not None and is_weighted:
        raise Error("a table cannot have both weights and a `count` of equally likely scenarios")
    if count is not None and not count >= len(weights):
        raise Error(f"the table has {len(weights)} scenarios, more than the `count` of {count}")
    return np.append(weights, count - len(weights)) if count and count > len(weights) else weights


def long(
    table: Any,
    keys: Sequence[str],
    member: str,
    loss: str,
    weight: str | None,
    count: int | None,
    are_events: bool,
) -> _source.Source:
    columns = _arrays.columns_of(table)
    if columns is None:
        raise Error("a long table must be a frame, or a dict of columns")
    losses = _arrays.floats(_arrays.take(columns, loss), loss).copy()
    members, names = _arrays.codes(_arrays.take(columns, member), member)
    groups = [_arrays.codes(_arrays.take(columns, key), key)[0] for key in keys]
    if not groups or any(group.shape != losses.shape for group in [members, *groups]):
        raise Error("a long table needs a scenario, a member and a loss in each row")
    for row in np.flatnonzero(~np.isfinite(losses))[:1]:
        place = _arrays.place(int(row), loss)
        raise Error(f"{place}, a loss of `{names[members[row]]}`, is {losses[row]}")
    rows = groups[0]
    for group in groups[1:]:
        rows = _arrays.codes(rows * (group.max(initial=0) + 1) + group, "scenario")[0]
    weights = np.ones(rows.max(initial=-1) + 1)
    if weight is not None:
        given = _arrays.vector(_arrays.take(columns, weight), weight, len(rows))
        weights[rows] = given
        for row in np.flatnonzero(weights[rows] != given)[:1]:
            raise Error(f"{_arrays.place(int(row), weight)} differs from another of its scenario")
    places, texts = np.column_stack([rows, members]), [str(name) for name in names]
    weights = restored(weights, count, weight is not None)
    return _source.sparse(places, losses, weights, texts, are_events)

"""What the members have agreed: layers, rules, groups and a fund, as steps that can be taken again."""

from __future__ import annotations

import operator
import os
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import _arrays, _core, _labels, _tables
from .errors import Error

Step = tuple[Any, ...]


@dataclass(frozen=True)
class Terms:
    # Without `by`, `through` and `previous`, so that its rules' options are those of single members.
    plain: _core.Scheme
    scheme: _core.Scheme
    # Whether a rule is named for the layers that have none of their own.
    is_named: bool
    fund: dict[str, Any] | None
    picked: str | None = None
    is_renewed: bool = False
    steps: tuple[Step, ...] = ()

    @property
    def layer(self) -> str:
        return self.picked or "rest"

    def keys(self) -> dict[str, Any]:
        """Those of the layer's rule, with a `name` only if one was given."""
        keys = self.plain.keys(self.layer)
        if not (self.is_named or self.plain.has_own_rule(self.layer)):
            del keys["name"]
        return keys

    def ruled(self, layer: str = "all") -> _core.Scheme:
        """The scheme, if that layer has a rule."""
        if not (self.is_named or self.plain.has_own_rule(layer)):
            raise Error("no rule is named; `with_rule` gives the pool one of `riskshare.rules()`")
        return self.scheme

    def _both(self, method: str, *arguments: Any) -> Terms:
        plain = getattr(self.plain, method)(*arguments)
        scheme = plain if self.scheme is self.plain else getattr(self.scheme, method)(*arguments)
        return replace(self, plain=plain, scheme=scheme)

    def _with_rule(self, layer: str, keys: dict[str, Any]) -> Terms:
        keys = dict(keys)
        renewal, everywhere = keys.pop("renewal", None), keys.pop("everywhere", False)
        terms = self._both("with_rule", layer, keys)
        if everywhere:
            terms = terms._both("with_outside", keys["outside"])
        if renewal:
            terms = replace(
                terms, scheme=terms.scheme.with_max_change(layer, *renewal), is_renewed=True
            )
        return replace(terms, is_named=self.is_named or layer in ("rest", "gross"))

    def then(self, kind: str, *arguments: Any) -> Terms:
        if self.is_renewed and kind in ("by", "through", "only", "without", "with_layers"):
            raise Error(f"`{kind}` must come before `previous`, which is for those who then pay")
        if kind == "with_rule":
            terms = self._with_rule(*arguments)
        elif kind == "layer":
            self.plain.keys(*arguments)
            terms = replace(self, picked=arguments[0])
        elif kind == "with_fund":
            terms = replace(self, fund=fund(self.fund, *arguments))
        elif kind in ("by", "through"):
            terms = replace(self, scheme=getattr(self.plain, kind)(*arguments))
        elif kind == "with_layers":
            terms = replace(self._both(kind, *arguments), picked=None)
        else:
            terms = self._both(kind, *arguments)
        return replace(terms, steps=(*self.steps, (kind, *arguments)))


def given(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that have a value, with lists for arrays. A later change to them has no effect."""
    return {
        key: value.tolist() if hasattr(value, "tolist") else deepcopy(value)
        for key, value in keys.items()
        if value is not None
    }


def fund(own: Mapping[str, Any] | None, terms: Mapping[str, Any]) -> dict[str, Any]:
    """All the keys of a fund: those that are given, over its `own`."""
    for key, value in given(terms).items():
        if not hasattr(value, "__float__"):
            raise Error(f"the fund's `{key}` must be a number, but is {value!r}")
    return _core.fund_terms({**(own or {}), **given(terms)})


def years(count: int) -> int:
    if not 0 < operator.index(count) < 2**32:
        raise Error(f"`years` must be a small number that is at least 1, but is {count}")
    return operator.index(count)


def names(listed: Sequence[Any]) -> list[str]:
    """Names, or collections of them, as one list."""
    return [str(name) for own in listed for name in ([own] if np.isscalar(own) else own)]


def _is_amounts(cells: Sequence[Any]) -> bool:
    return any(isinstance(own, (float, np.floating)) and own % 1 > 0 for own in cells)


def _key(table: Any, columns: list[tuple[Any, Any]], members: list[str]) -> Any:
    """The column of the members' names. Rows must not go by position beside one of another title."""
    titles = {str(name).strip().lower(): name for name, _ in columns}
    for title in (own for own in ("member", "name") if own in titles):
        return titles[title]
    rows = [] if isinstance(table, Mapping) else _labels.labels_of(table)
    if rows and {*rows} >= {*members}:
        return None
    listed = (own for own in columns if not isinstance(own[1], Mapping))
    return next((name for name, own in listed if {*_tables.texts(own)} >= {*members}), None)


def groups(table: Any, members: list[str]) -> list[tuple[str, list[str]]]:
    """Each column of labels, in the order of the members. It may have rows for others too."""
    if isinstance(table, (str, os.PathLike)):
        return list(_tables.read_list("groups", table, members, {})[0])
    if not hasattr(table, "__len__") and not hasattr(table, "collect"):
        raise Error(f"the groups must be a dict, a frame or a path, but are {table!r}")
    columns = _arrays.members_of(table)
    if not columns or any(np.isscalar(own) or _arrays.is_missing(own) for _, own in columns):
        name = None if isinstance(table, Mapping) else getattr(table, "name", None)
        columns = [(name or "group", table)]
    elif (key := _key(table, columns, members)) is not None:
        whose = _arrays.take(columns, key)
        columns = [(name, _labels.zipped(whose, own, "groups")) for name, own in columns]
    elif not isinstance(table, Mapping) and (rows := _labels.labels_of(table)):
        columns = [(name, _labels.zipped(rows, own, "groups")) for name, own in columns]
    found = []
    for name, column in columns:
        others = _labels.labels_of(column) or ()
        cells = _labels.matched(column, members, str(name), others=others)
        cells = np.array(_arrays.cells(cells), ndmin=1)
        if len(columns) == 1 or not _is_amounts(cells.tolist()):
            found.append((str(name), [label or "(none)" for label in _tables.texts(cells)]))
    if not found:
        raise Error("`groups` has no column of labels beside the members' names")
    return found

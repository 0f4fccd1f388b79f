"""A rule's options as the keys that the core takes, in the order of the members."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _arrays, _labels, _tables
from .errors import Error, warn
from .table import Tabular

if TYPE_CHECKING:
    from .pool import Pool

# What a member that a dict leaves out has, or None if it must be there.
_LISTS = {"caps": np.inf, "floors": -np.inf, "exposures": None, "member_weights": None}
_OPTIONS = [*_LISTS, "pool_weight", "smooth", "outside", "parts"]


def _column(pool: Pool, name: str) -> dict[str, float]:
    details = pool._source.details
    if name not in details:
        known = f"those are {', '.join(details)}" if details else "the pool has none"
        raise Error(f"`exposures` names `{name}`, which is not among the `details`; {known}")
    numbers = {}
    for member, cell in zip(pool._source.core.names(), details[name]):
        try:
            numbers[member] = float(cell)
        except ValueError:
            raise Error(f"member `{member}`: `{name}` must be a number, but is {cell!r}") from None
    return numbers


def _list(pool: Pool, key: str, value: Any) -> list[float]:
    scheme, none = pool._terms.plain, _LISTS[key]
    if key == "exposures" and isinstance(value, str):
        value = _column(pool, value)
    absent: Any = {} if none is None else {"absent": none}
    value = _labels.matched(value, scheme.members(), key, others=scheme.absent(), **absent)
    if isinstance(value, (list, tuple)):
        value = [none if own is None else own for own in value]
    numbers: list[float] = np.ravel(_arrays.floats(value, key)).tolist()
    if none is not None and -none in numbers:
        raise Error(f"`{key}` has {-none}, which no share can meet")
    return numbers


def _parts(pool: Pool, parts: Any) -> list[tuple[Any, dict[str, Any]]]:
    if isinstance(parts, Mapping):
        parts = [{"name": name, "weight": weight} for name, weight in parts.items()]
    if np.isscalar(parts) or not all(isinstance(own, Mapping) and "weight" in own for own in parts):
        raise Error("each of `parts` must be a dict with a `name` and a `weight`")
    rules = ({key: value for key, value in own.items() if key != "weight"} for own in parts)
    return [(own["weight"], of_table(pool, rule)) for own, rule in zip(parts, rules)]


def _with(pool: Pool, keys: dict[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    for key, value in options.items():
        if key not in _OPTIONS:
            known = ", ".join([*_OPTIONS, "previous", "max_change"])
            raise Error(f"unknown option `{key}`; a rule's are {known}")
        if value is None:
            continue
        if key in _LISTS:
            value = _list(pool, key, value)
        elif key == "parts":
            value = _parts(pool, value)
        keys[key] = value.item() if isinstance(value, np.generic) else value
    return keys


def of_table(pool: Pool, rule: Any) -> dict[str, Any]:
    """For the rule of a layer or of a part: a name, or a dict with a `name` and options."""
    options = dict(rule) if isinstance(rule, Mapping) else {"name": rule}
    if not isinstance(options.get("name"), str):
        raise Error(f"a rule must be a name, or a dict with a `name`, but is {rule!r}")
    if {"previous", "max_change"} & options.keys():
        raise Error("`previous` and `max_change` are options of `rule` and `with_rule`")
    return _with(pool, {"name": options.pop("name")}, options)


def _previous(shares: Any, members: tuple[str, ...]) -> list[float | None]:
    if isinstance(shares, (str, os.PathLike)):
        found, notes = _tables.read_list("previous", shares, members, {})
        warn(note for note in notes if "no longer in the pool" in note)
        return list(found)
    if isinstance(shares, Tabular):
        shares = _labels.by_member(shares.to_dict(), "share", "previous", is_frame=True)
    shares = _labels.by_member(shares, "share", "previous")
    labels, known = _labels.labels_of(shares) or [], set(members)
    left = [label for label in labels if label not in known]
    if left and len(left) == len(labels):
        raise Error(f"`previous` has none of the members, but has `{left[0]}`")
    if left:
        warn(
            [
                f"`previous`: no longer in the pool: `{'`, `'.join(left[:8])}`"
                + ", …" * (len(left) > 8)
            ]
        )
    listed = _labels.matched(shares, members, "previous", absent=None, others=left)
    numbers = np.ravel(_arrays.floats(listed, "previous")).tolist()
    return [None if np.isnan(share) else share for share in numbers]


def rule_keys(pool: Pool, name: str | None, options: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of the pool's own rule, under those that are given."""
    keys, options = pool._terms.keys() | ({} if name is None else {"name": name}), dict(options)
    if "name" not in keys:
        raise Error("no rule is named; `riskshare.rules()` lists them")
    previous, change = options.pop("previous", None), options.pop("max_change", None)
    if (previous is None) != (change is None):
        raise Error("`previous` and `max_change` go together")
    if previous is not None:
        keys["renewal"] = _previous(previous, pool.members), change
    if options.get("outside") is not None:
        keys["everywhere"] = True
    return _with(pool, keys, options)

"""A model's keys as a pool file, so that one reader checks and builds them for every interface."""

import numbers
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from . import _arrays, _labels
from .errors import Error
from .laws import Law, as_law


def quoted(text: str) -> str:
    return '"' + re.sub(r'["\\\x00-\x1f\x7f]', lambda c: f"\\u{ord(c[0]):04x}", text) + '"'


def _paired(keys: Mapping[str, Any]) -> Mapping[str, Any]:
    """A law's keys, with the chances matched to what they are the chances of."""
    for items, chances in [("values", "probabilities"), ("components", "weights")]:
        if items in keys and chances in keys:
            order = _labels.labels_of(keys[items]) or _labels.labels_of(keys[chances])
            whose = items.removesuffix("s")
            keys = {
                **keys,
                **{k: _labels.matched(keys[k], order, k, whose) for k in (items, chances)},
            }
    return keys


def _value(value: Any, key: str) -> str:
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, (bool, np.bool_)):
        return str(bool(value)).lower()
    if isinstance(value, (numbers.Real, Decimal)):
        return repr(float(value))
    if isinstance(value, Law) or hasattr(value, "cdf"):
        value = as_law(value).keys
    if isinstance(value, Mapping):
        value = _paired(value)
        entries = (f"{quoted(str(k))} = {_value(v, k)}" for k, v in value.items() if v is not None)
        return "{" + ", ".join(entries) + "}"
    if hasattr(value, "__array__"):
        return _value(_arrays.cells(value).tolist(), key)
    if isinstance(value, Sequence):
        return "[" + ", ".join(_value(item, key) for item in value) + "]"
    if value is None:
        raise Error(f"`{key}` has an entry that is missing")
    raise Error(f"`{key}` has {value!r}, which is not a number, a list or a law")


def pool_file(keys: Mapping[str, Any]) -> bytes:
    """The members come first, each on a line of its own."""
    members = keys.get("members")
    lines = ["[model]"]
    if isinstance(members, list):
        lines += ["members = [", *(_value(member, "members") + "," for member in members), "]"]
    rest = {
        k: v for k, v in keys.items() if v is not None and not (v is members and len(lines) > 1)
    }
    lines += [f"{quoted(key)} = {_value(value, key)}" for key, value in rest.items()]
    return "\n".join(lines).encode(errors="replace")


def placed(message: str, keys: Mapping[str, Any]) -> str:
    """A message about that file, with the member in place of the line."""
    found = re.match(r"pool\.toml(?:, line (\d+))?(?:, key `model\.?(.*?)`)?: ", message)
    if not found:
        return message
    members, k, key = keys.get("members"), int(found[1] or 0) - 3, found[2] or ""
    where = [f"`{key}`"] if key else []
    if isinstance(members, list) and 0 <= k < len(members):
        key = key.removeprefix("members").lstrip(".")
        where = [f"member `{members[k]['name']}`", *([f"`{key}`"] if key else [])]
    return (", ".join(where) + ": " if where else "") + message[found.end() :]

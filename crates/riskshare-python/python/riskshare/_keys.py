"""A model's keys as a pool file, so that one reader checks and builds them for every interface."""

import numbers
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from . import _arrays
from .errors import Error
from .laws import Law, as_law


def _text(text: str) -> str:
    return '"' + re.sub(r'["\\\x00-\x1f\x7f]', lambda c: f"\\u{ord(c[0]):04x}", text) + '"'


def _value(value: Any, key: str) -> str:
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, (bool, np.bool_)):
        return str(bool(value)).lower()
    if isinstance(value, (numbers.Real, Decimal)):
        return repr(float(value))
    if isinstance(value, Law) or hasattr(value, "cdf"):
        value = as_law(value).keys
    if isinstance(value, Mapping):
        entries = (f"{_text(str(k))} = {_value(v, k)}" for k, v in value.items() if v is not None)
        return "{" + ", ".join(entries) + "}"
    if hasattr(value, "__array__"):
        return _value(np.asarray(value).tolist(), key)
    if isinstance(value, Sequence):
        return "[" + ", ".join(_value(item, key) for item in value) + "]"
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
    lines += [f"{_text(key)} = {_value(value, key)}" for key, value in rest.items()]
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


def members_of(members: Any, names: Sequence[Any] | None) -> list[dict[str, Any]]:
    """From a dict of laws by name, a list of laws, or a frame with one row a member."""
    columns = None if isinstance(members, Mapping) else _arrays.columns_of(members)
    if columns is not None:
        headers = [str(name) for name, _ in columns]
        cells = (np.asarray(column, dtype=object).tolist() for _, column in columns)
        members = [_row(headers, row) for row in zip(*cells)]
    laws = list(members.values() if isinstance(members, Mapping) else members)
    if names is None and isinstance(members, Mapping):
        names = list(members)
    if names is not None and len(names) != len(laws):
        raise Error(f"there are {len(names)} names for {len(laws)} members")

    def member(i: int) -> dict[str, Any]:
        own = laws[i].get("name", f"m{i + 1}") if isinstance(laws[i], Mapping) else f"m{i + 1}"
        name = str(own if names is None else names[i])
        try:
            return {**as_law(laws[i]).keys, "name": name}
        except Error as error:
            raise Error(f"member `{name}`: {error}") from None

    names = None if names is None else list(names)
    return [member(i) for i in range(len(laws))]

"""Where a pool's model came from, so that it can be made again in another process."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from . import _arrays, _core, _keys
from .errors import Error, FileError, warn

# Smaller files are kept as they were read. Larger ones are read again for a pickle.
_KEPT_BYTES = 16_000_000


@dataclass
class Source:
    core: _core.Pool
    # Gives a function and its arguments, which make a source of the same model.
    recipe: Callable[[], tuple[Any, ...]]
    rule: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # For a table, which of the user's rows have any weight.
    kept: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return *self.recipe(), {"notes": self.notes, "kept": self.kept}


def dense(losses: _arrays.Array, weights: _arrays.Array | None, names: list[str] | None) -> Source:
    try:
        core = _core.Pool.dense(losses, weights, names)
    except Error:
        _arrays.refuse_missing(losses, names or _arrays.default_names(losses.shape[1]))
        raise
    members = losses.shape[1]

    def recipe() -> tuple[Any, ...]:
        cells, probabilities = core.table()
        return dense, (cells.reshape(-1, members), probabilities, names)

    return Source(core, recipe, kept=None if weights is None else weights > 0)


def sparse(*arguments: Any) -> Source:
    return Source(_core.Pool.sparse(*arguments), lambda: (sparse, arguments))


def _read(
    path: str, contents: list[bytes], options: dict[str, Any]
) -> tuple[Source, list[str], list[Path]]:
    core, (rule, is_named, notes, warnings), paths = _core.read(path, contents, options)
    rule = {key: value for key, value in rule.items() if is_named or key != "name"}
    for key, none in (("floors", -np.inf), ("caps", np.inf)):
        rule[key] = [none if bound is None else bound for bound in rule.get(key, [])]
    return Source(core, lambda: (_again, (path, contents, options)), rule, notes), warnings, paths


def _again(path: str, contents: list[bytes], options: dict[str, Any]) -> Source:
    return _read(path, contents, options)[0]


def from_keys(keys: Mapping[str, Any]) -> Source:
    try:
        source, warnings, _ = _read("pool.toml", [_keys.pool_file(keys)], {})
    except FileError as error:
        raise Error(_keys.placed(str(error), keys)) from None
    # All that a model without files can note is a repair.
    source.notes = [_keys.placed(note, keys) for note in source.notes]
    warn([*(_keys.placed(warning, keys) for warning in warnings), *source.notes])
    return source


def reading(options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords for reading a table, with a list where one value was given."""
    keys = {key: value for key, value in options.items() if value is not None}
    for key in {"columns", "scenario", "skip_rows"} & keys.keys():
        keys[key] = [str(item) for item in np.atleast_1d(np.array(keys[key], object))]
    if "holdings" in keys:
        keys["holdings"] = _arrays.floats(keys["holdings"], "holdings").tolist()
    return keys


def as_keywords(message: str) -> str:
    """A reader's message, with keywords where it names the command's flags."""
    flags = "columns|weight|rate|scenario|member|loss|count|gains|holdings|transpose|range|encoding|sheet|decimal|blank|header|skip-row|all-rows|samples|periods"
    keyword = {"skip-row": "skip_rows", "all-rows": "all_rows"}
    message = re.sub(r"--(blank|decimal) (zero|point|comma)\b", r'\1="\2"', message)
    return re.sub(
        rf"(?<= )--({flags})\b", lambda flag: f"`{keyword.get(flag[1], flag[1])}=`", message
    )


def from_file(file: str | os.PathLike[str], options: Mapping[str, Any]) -> Source:
    path, keys = os.fspath(file), reading(options)
    try:
        source, warnings, paths = _read(path, [], keys)
    except FileError as error:
        raise FileError(as_keywords(str(error))) from None
    warn(map(as_keywords, warnings))
    paths = [Path(own).absolute() for own in paths]

    def stamps() -> list[tuple[int, int] | None]:
        return [(p.stat().st_size, p.stat().st_mtime_ns) if p.is_file() else None for p in paths]

    seen = stamps()
    is_small = sum(stamp[0] if stamp else np.inf for stamp in seen) <= _KEPT_BYTES
    kept = [own.read_bytes() for own in paths] if is_small else []

    def recipe() -> tuple[Any, ...]:
        if not kept and (not seen or None in seen or stamps() != seen):
            raise FileError(f"{path} is no longer as it was read, so its pool cannot be pickled")
        return _again, (path, kept or [own.read_bytes() for own in paths], keys)

    source.recipe = recipe
    return source

"""Where a pool's model came from, so that it can be made again in another process."""

import os
import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from . import _arrays, _core, _keys, _labels
from .errors import Error, FileError, warn

# Smaller files are kept as they were read. Larger ones are read again for a pickle.
_KEPT_BYTES = 16_000_000
# A file's bytes, or those of each file in a folder.
Content = bytes | dict[str, bytes]
_RENAMED = {"skip-row": "--skip-rows", "for": "--for-period", "class": "--class-"}
_FLAGS = re.compile(
    r"(?<= )--(columns|weight|rate|scenario|event|member|loss|count|gains|holdings|transpose|range"
    r"|encoding|sheet|decimal|blank|header|skip-rows|all-rows|samples|periods|date|year-start|sd"
    r"|sd-independent|max|members|members-sheet|model|period|for-period|exposure|deductible|limit"
    r"|class-|class-sizes|trend|severity|skip-unmatched)(?![\w-])"
)


@dataclass
class Source:
    core: _core.Pool
    # Gives a function and its arguments, which make a source of the same model.
    recipe: Callable[[], tuple[Any, ...]]
    # What a pool file has beside its model.
    file: _core.File | None = None
    notes: list[str] = field(default_factory=list)
    # For a table, which of the user's rows have any weight.
    kept: Any = None
    # The files that were read. A pickle names none of them.
    paths: list[str] = field(default_factory=list)
    # The columns of a member table that only describe the members.
    details: dict[str, list[str]] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        notes = unnamed(self.notes, self.paths)
        return *self.recipe(), {"notes": notes, "kept": self.kept, "details": self.details}

    def with_claims(self) -> "Source":
        """The same table with its claims kept, which is worth the memory only under layers."""
        make, arguments = self.recipe()
        source: Source
        if make is _again:
            source = _again(arguments[0], arguments[1], arguments[2] | {"claims": True})
        elif make is sparse and not arguments[-1]:
            source = claims(*arguments[:-1])
        else:
            return self
        return replace(source, notes=self.notes, paths=self.paths, details=self.details)


def unnamed(texts: list[str], paths: Sequence[str]) -> list[str]:
    """Those texts without these paths."""
    for path in sorted(paths, key=len, reverse=True):
        whole = re.compile(rf"(?<![^\s`\">]){re.escape(path)}(?![^\s:,;`\"/\\])")
        texts = [whole.sub(lambda found: _nameless(found[0]), text) for text in texts]
    return texts


def _nameless(path: str) -> str:
    """What a pickle calls a file. The reader needs no more of its name than the kind."""
    suffix = Path(path).suffix.lower()
    return "pool.toml" if suffix == ".toml" else "table" + suffix * (len(suffix) <= 8)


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


def claims(places: Any, *others: Any) -> Source:
    """Without a third column of `places`, each claim is an event of its own."""
    if places.shape[1] == 2:
        places = np.column_stack([places, np.arange(len(places))])
    return Source(_core.Pool.claims(places, *others), lambda: (claims, (places, *others)))


def _read(
    path: str, contents: Sequence[bytes | str], options: dict[str, Any]
) -> tuple[Source, list[str]]:
    file = _core.read(path, contents, options)
    details, notes, warnings = file.about()[2:]
    source = Source(file.pool(), lambda: (_again, (path, contents, options)), file, notes)
    source.paths, source.details = [path, *map(str, file.paths())], dict(details)
    return source, warnings


def _again(path: str, contents: list[Content], options: dict[str, Any]) -> Source:
    with ExitStack() as stack:

        def unpacked(files: dict[str, bytes]) -> str:
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            for name, content in files.items():
                Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                Path(folder, name).write_bytes(content)
            return folder

        given = [unpacked(own) if isinstance(own, dict) else own for own in contents]
        source = _read(path, given, options)[0]
    source.recipe = lambda: (_again, (_nameless(path), contents, options))
    return source


def from_keys(keys: Mapping[str, Any]) -> Source:
    try:
        source, warnings = _read("pool.toml", [_keys.pool_file(keys)], {})
    except FileError as error:
        raise Error(_keys.placed(str(error), keys)) from None
    # All that a model without files can note is a repair.
    source.notes = [_keys.placed(note, keys) for note in source.notes]
    warn([*(_keys.placed(warning, keys) for warning in warnings), *source.notes])
    return source


def reading(options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords for reading a table, with a list where one value was given."""
    keys = {key: value for key, value in options.items() if value is not None}
    for key in {"columns", "scenario", "event", "skip_rows"} & keys.keys():
        keys[key] = [str(item) for item in np.atleast_1d(np.array(keys[key], object))]
    for key in {"member", "loss"} & keys.keys():
        if isinstance(keys[key], (list, tuple)):
            keys[key] = ",".join(map(str, keys[key]))
    if "holdings" in keys:
        keys["holdings"] = _arrays.floats(keys["holdings"], "holdings").tolist()
    return keys


def as_keywords(message: str) -> str:
    """A reader's message, with keywords where it names the command's flags."""
    message = re.sub(r"--(skip-row|for|class)(?![\w-])", lambda flag: _RENAMED[flag[1]], message)
    message = re.sub(r"--(blank|decimal) (zero|point|comma)\b", r'\1="\2"', message)
    return _FLAGS.sub(lambda flag: f"`{flag[1].replace('-', '_')}=`", message)


def _files(path: Path) -> list[Path]:
    """The file, or those in a folder that a table is read from."""
    if not path.is_dir():
        return [path]
    inside = sorted(path.iterdir())
    read = (own for own in inside if own.name[0] not in "._" or ("=" in own.name and own.is_dir()))
    return [file for own in read for file in _files(own)]


def _contents(paths: list[Path]) -> list[Content]:
    contents: list[Content] = [
        {own.relative_to(path).as_posix(): own.read_bytes() for own in _files(path)}
        if path.is_dir()
        else path.read_bytes()
        for path in paths
    ]
    # A pool file may name its tables by their whole paths.
    for path in sorted(map(str, paths[1:]), key=len, reverse=True):
        if isinstance(contents[0], bytes):
            contents[0] = contents[0].replace(os.fsencode(path), os.fsencode(_nameless(path)))
    return contents


def from_file(file: str | os.PathLike[str], options: Mapping[str, Any]) -> Source:
    path, holdings = os.fspath(file), options.get("holdings")
    try:
        if hasattr(holdings, "keys"):
            # Only the file can tell the order of the members.
            members = _read(path, [], reading({**options, "holdings": None}))[0].core.names()
            holdings = _labels.matched(holdings, members, "holdings")
        keys = reading({**options, "holdings": holdings})
        source, warnings = _read(path, [], keys)
    except FileError as error:
        raise FileError(as_keywords(str(error))) from None
    warn(map(as_keywords, warnings))
    paths = [Path(own).absolute() for own in source.paths[1:]]

    def stamps() -> list[tuple[int, int] | None]:
        files = (own for path in paths for own in _files(path))
        return [(p.stat().st_size, p.stat().st_mtime_ns) if p.is_file() else None for p in files]

    seen = stamps()
    is_small = sum(stamp[0] if stamp else np.inf for stamp in seen) <= _KEPT_BYTES
    kept = _contents(paths) if is_small else []

    def recipe() -> tuple[Any, ...]:
        if not kept and (not seen or None in seen or stamps() != seen):
            raise FileError(f"{path} is no longer as it was read, so its pool cannot be pickled")
        return _again, (_nameless(path), kept or _contents(paths), keys)

    source.recipe = recipe
    return source

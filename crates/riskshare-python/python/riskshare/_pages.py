"""The board's page, and the members' statements."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from . import _core, _terms
from .errors import Error
from .explanation import terms_of

if TYPE_CHECKING:
    from .pool import Pool
    from .rule import Rule

# The files of one batch are open together.
_BATCH = 64


def pages(
    rule: Rule,
    names: Sequence[str] | None,
    *,
    title: str = "Sharing the pool's losses",
    total: float | None = None,
    level: float | None = None,
    years: int = 10,
    since: Pool | Rule | None = None,
) -> list[str]:
    """A statement for each of the `names`, or with none the board's page alone."""
    rule._named("report")
    if level is not None and total is not None:
        raise Error("the bills are for a `level` or for a `total`; give one of the two")
    terms, source = rule._terms if since is None else terms_of(rule), rule.pool._source
    layer, members = terms.picked or ("all" if total is None else "rest"), source.core.names()
    keys = {"title": title, "layer": layer, "level": level, "total": total}
    details = [(column, list(zip(members, cells))) for column, cells in source.details.items()]
    old = None if since is None else terms_of(since).ruled(layer)
    asked = {**keys, "years": _terms.years(years), "details": details}
    return _core.pages(terms.ruled(layer), asked, terms.fund, old, names)


def write(folder: str | os.PathLike[str], statements: dict[str, str]) -> None:
    names = _core.statement_files(list(statements))
    files = [(Path(folder, name), page) for name, page in zip(names, statements.values())]
    Path(folder).mkdir(parents=True, exist_ok=True)
    for start in range(0, len(files), _BATCH):
        _core.save(files[start : start + _BATCH], [])

"""From claims, yearly losses or scenarios to a pool."""

from __future__ import annotations

import html
import operator
import os
import uuid
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from . import _core, _keys, _source, _tables
from .errors import Error, FileError, warn
from .pool import Pool
from .table import Table


def _table(title: str, rows: Sequence[Mapping[str, Any]]) -> Table:
    keys = [key for key, value in rows[0].items() if not isinstance(value, dict)]
    return Table(title, {key: [row[key] for row in rows] for key in keys})


class Fit:
    """The `estimates`, as in the command's JSON, with the `notes` and `warnings`. It prints in full."""

    def __init__(self, found: dict[str, Any], blank: str, inputs: Sequence[Path] = ()) -> None:
        self._found, self._blank, self._inputs = found, blank, list(inputs)
        self.estimates: dict[str, Any] = found["estimates"]
        self.model: str = self.estimates["model"]
        self.notes: list[str] = found["notes"]
        self.warnings: list[str] = found["warnings"]

    def __reduce__(self) -> tuple[Any, ...]:
        paths = self._found["paths"]
        texts = {key: _source.unnamed(self._found[key], paths) for key in ("notes", "warnings")}
        (page,) = _source.unnamed([self._found["page"]], [html.escape(own) for own in paths])
        return Fit, (self._found | texts | {"page": page, "paths": []}, self._blank)

    def __repr__(self) -> str:
        return _source.as_keywords(self._found["summary"]).rstrip()

    @cached_property
    def pool(self) -> Pool:
        """The pool that the estimates make. It is the one that `save` writes, to the last digit."""
        contents = [text.encode() for text in self._texts("members.csv") if text is not None]
        return Pool(_source._again("pool.toml", [*contents], {}), {})

    @property
    def parameters(self) -> Table:
        """Each estimate that the members share, with its standard error if it has one."""
        found, rows = self.estimates, []
        if self.model == "claims":
            sizes, counts = found["severity"], found["frequency"]
            errors, scales = sizes["standard_errors"], sizes.get("class_scales", {})
            rows += [(f"severity {k}", v, errors[k]) for k, v in sizes["parameters"].items()]
            rows += [(f"scale of {k}", v, None) for k, v in scales.items()]
            errors = counts["rate_standard_errors"]
            rows += [(f"rate of {k}", v, errors[k]) for k, v in counts["rates"].items()]
            found = counts
        keys = ("shape", "contagion", "collective", "between", "within", "dof")
        rows += [(k, found[k], found.get(f"{k}_standard_error")) for k in keys if k in found]
        titles = ["parameter", "estimate", "standard_error"]
        return Table(
            "The estimates", {own: [row[k] for row in rows] for k, own in enumerate(titles)}
        )

    @property
    def members(self) -> Table:
        """Each member's `expected_loss`, and what that comes from."""
        found = self.estimates
        if "members" in found:
            return _table("The members", found["members"])
        keys = {
            "member": "names",
            "expected_loss": "mean",
            "standard_error": "mean_standard_errors",
        }
        return Table("The members", {title: found[key] for title, key in keys.items()})

    def _of_claims(self, key: str, title: str) -> Table:
        if self.model != "claims":
            raise Error(f"the model `{self.model}` has no `{key}`")
        return _table(title, self.estimates[key])

    @property
    def candidates(self) -> Table:
        """The laws that were tried for the claims' sizes, each with its AIC or why it was passed over."""
        return self._of_claims("candidates", "The laws that were tried")

    @property
    def periods(self) -> Table:
        """Each fitted period's number and total of claims, beside the expected ones."""
        return self._of_claims("periods", "Observed and expected")

    def _texts(self, file: str) -> tuple[str, str | None]:
        text, table = self._found["texts"]
        return text.replace(f'"{self._blank}"', _keys.quoted(file)), table

    def save(self, path: str | os.PathLike[str]) -> list[Path]:
        """Writes a pool file and any table of members beside it, and returns their paths."""
        file = Path(path)
        if file.suffix.lower() != ".toml":
            raise FileError(f"{file}: a pool file's name must end in .toml")
        beside = file.with_name(f"{file.stem}-members.csv")
        texts = zip([file, beside], self._texts(beside.name))
        files = [(own, text) for own, text in texts if text is not None]
        _core.save(files[::-1], self._inputs)
        return [own for own, _ in files]

    def report(
        self, path: str | os.PathLike[str] | None = None, *, title: str = "The fitted pool"
    ) -> str:
        """One HTML page, which is also written to `path` if there is one."""
        page: str = self._found["page"].replace(self._blank, html.escape(title))
        _core.save([] if path is None else [(path, page)], self._inputs)
        return page


def fit(
    losses: Any,
    members: Any = None,
    *,
    model: str = "claims",
    period: str | None = None,
    exposure: str | None = None,
    deductible: str | None = None,
    limit: str | None = None,
    class_: str | None = None,
    class_sizes: bool = False,
    for_period: int | None = None,
    trend: float = 0.0,
    severity: str | None = None,
    skip_unmatched: bool = False,
    members_sheet: str | None = None,
    **reading: Any,
) -> Fit:
    """Fits a pool to a frame or a file of `losses`, with the flags of `riskshare fit` as keywords.

    The `model` is `claims`, `credibility`, `normal` or `student-t`. For claims, `members` has a row
    for each member and period. `member`, `loss`, `date` and the rest are as in `Pool.read`.

    >>> claims = {"member": ["a", "a", "b"], "period": [1, 2, 2], "loss": [10, 40, 20]}
    >>> fit(claims, severity="lognormal").pool
    <Pool of 2: 'a', 'b'>
    """
    choices = {
        "model": model,
        "period": period,
        "exposure": exposure,
        "deductible": deductible,
        "limit": limit,
        "class_": class_,
        "class_sizes": class_sizes,
        "for_period": None if for_period is None else operator.index(for_period),
        "trend": trend,
        "severity": severity,
        "skip_unmatched": skip_unmatched,
        "members_sheet": members_sheet,
    }
    first = _tables.given(losses, "losses", reading, model in ("normal", "student-t"))
    second = None if members is None else _tables.given(members, "members", reading)
    blank = uuid.uuid4().hex
    with _tables.refusals(first, second):
        found = _core.fit(first, second, _source.reading(reading), choices, blank)
    for key in ("notes", "warnings"):
        found[key] = [_tables.reworded(own, first, second) for own in found[key]]
    warn(found["warnings"])
    return Fit(found, blank, [Path(own).absolute() for own in found["paths"]])

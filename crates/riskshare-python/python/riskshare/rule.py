"""A sharing rule on a pool."""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _core, _family, _labels, _source
from ._arrays import Array
from .errors import Error, FileError, warn
from .formula import Formula
from .results import (
    Account,
    Figure,
    Properties,
    Settlement,
    Sharing,
    Validation,
    figure_columns,
    rule_name,
    stacked,
)
from .table import Table

if TYPE_CHECKING:
    from .pool import Pool

# What a member that a dict leaves out has, or None if it must be there.
_LISTS = {"caps": np.inf, "floors": -np.inf, "exposures": None, "member_weights": None}
_OPTIONS = [*_LISTS, "pool_weight", "smooth", "outside"]


def rule_keys(pool: Pool, name: str | None, options: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of the pool file's rule, under those that are given."""
    keys = pool._source.rule | ({} if name is None else {"name": name})
    if "name" not in keys:
        raise Error("no rule is named; `riskshare.rules()` lists them")
    for key, value in options.items():
        if key not in _OPTIONS:
            raise Error(f"unknown option `{key}`; a rule's are {', '.join(_OPTIONS)}")
        if key in _LISTS and value is not None:
            absent: Any = {} if _LISTS[key] is None else {"absent": _LISTS[key]}
            value = _labels.matched(value, pool.members, key, **absent)
            if isinstance(value, (list, tuple)):
                value = [_LISTS[key] if own is None else own for own in value]
            value = np.ravel(_arrays.floats(value, key)).tolist()
        if value is not None:
            keys[key] = value.item() if isinstance(value, np.generic) else value
    return keys


def _amount(amount: Any, what: str) -> str:
    """A float is taken as the decimal that prints as it."""
    try:
        exact = Decimal(str(amount))
        if exact.is_finite() and not isinstance(amount, bool):
            return str(exact)
    except ArithmeticError:
        pass
    raise Error(f"{what} must be an amount, but is {amount!r}")


def _amounts(column: Any) -> list[Any]:
    """A column's cells, with the digits of decimals and of short floats."""
    is_decimal = hasattr(column, "to_list") and "decimal" in str(column.dtype).lower()
    return list(column.to_list() if is_decimal else _arrays.cells(column))


class Rule:
    """A rule on a pool, from `Pool.rule`. It never changes, and threads may share it."""

    def __init__(
        self,
        pool: Pool,
        keys: dict[str, Any],
        function: _family.Function | None,
        arrays: bool = False,
        ends: tuple[float, float] | None = None,
    ) -> None:
        self.pool, self._keys, self._function = pool, keys, function
        self._calling = arrays, ends
        self._levels: _family.Levels | None = None
        if function is None:
            self._core = _core.Rule.named(pool._core, keys)
        else:
            function = _family.on_arrays(function) if arrays else function
            if ends and keys["name"] != "weighted":
                function = self._levels = _family.Levels(ends, function, arrays)
            domain = ends or (-np.inf, np.inf)
            self._core = _core.Rule.own(pool._core, keys, function, arrays, domain)
        engine, self._tolerance, reach, caveats = self._core.about()
        self.name = rule_name(keys["name"])
        self.engine, self.reach, self.caveats = engine, (reach[0], reach[1]), caveats
        self._heading = self.name, pool.members

    def __reduce__(self) -> tuple[Any, ...]:
        return Rule, (self.pool, self._keys, self._function, *self._calling)

    def __repr__(self) -> str:
        return f"<Rule {self.name} for {len(self.members)} members (engine: {self.engine})>"

    @property
    def members(self) -> tuple[str, ...]:
        """The members' names."""
        return self.pool.members

    def _unit(self, level: Any) -> Any:
        """The core's level for one of the user's."""
        return self._levels.unit(level) if self._levels and level is not None else level

    def _own(self, level: Any) -> Any:
        """The user's level for one of the core's."""
        return self._levels.own(level) if self._levels and level is not None else level

    def _sharing(
        self, answers: Sequence[dict[str, Any]], shape: tuple[int, ...], **extra: Array
    ) -> Sharing:
        for own in answers:
            aim = (self._tolerance or 1e-6) * sum(map(abs, own["shares"]))
            if (own["error_estimate"] or 0) > aim:
                error = f"the shares of {own['total']} are only {own['accuracy']}"
                warn([f"the {own['engine']} engine misses its tolerance: {error}"])
                break
        answer = stacked([own | {"level": self._own(own["level"])} for own in answers], shape)
        shares = answer["shares"] if answers else np.empty((*shape, len(self.members)))
        return Sharing(self._heading, shares, answer, extra)

    def share(self, total: ArrayLike | Decimal) -> Sharing:
        """Splits a realised total, or each of an array of them.

        >>> from riskshare import Pool
        >>> rule = Pool.normal([10, 20], [[4, 0], [0, 12]]).rule("euler:wang")
        >>> rule.share([30, 34]).shares
        array([[10., 20.],
               [11., 23.]])
        """
        is_number = type(total) is float or isinstance(total, numbers.Real)
        if is_number and self._tolerance is None and not self._levels:
            found = self._core.share(cast(float, total))
            return Sharing(self._heading, found.shares(), found.answer)
        totals = _arrays.floats(total, "total")
        flat, shape = _arrays.vector(totals.flatten(), "total"), totals.shape
        is_exact = self.engine in ("closed-form", "scenarios") and not self.pool._settings["errors"]
        if self._levels or not is_exact:
            return self._sharing(self._core.share_each(flat.tolist()), shape)
        shares = np.empty((*shape, len(self.members)))
        self._core.share_many(flat, shares.reshape(-1))
        return Sharing(
            self._heading, shares, lambda: stacked(self._core.share_each(flat.tolist()), shape)
        )

    def allocate(self, level: ArrayLike, *, stand_alone: bool = False) -> Sharing:
        """The capitals at a level, or at each of several, as `shares`.

        >>> from riskshare import Pool
        >>> rule = Pool.from_scenarios({"a": [2, 0], "b": [0, 6]}).rule("weighted:cte")
        >>> rule.allocate(0.5, stand_alone=True)
        weighted:cte, total 6, level 0.5 (engine: scenarios)
        member  share  stand_alone  benefit
        a           0            2        2
        b           6            6        0
        """
        levels = _arrays.floats(level, "level")
        flat = levels.ravel().tolist()
        answers, extra = self._core.allocate([self._unit(at) for at in flat]), {}
        if stand_alone:
            figures = [self.pool._core.stand_alone(self._named("stand_alone"), at) for at in flat]
            alone = np.array([[figure["value"] for figure in row] for row in figures])
            columns = {"stand_alone": alone, "benefit": alone - [own["shares"] for own in answers]}
            columns |= figure_columns("stand_alone", [own for row in figures for own in row])
            extra = {key: column.reshape(*levels.shape, -1) for key, column in columns.items()}
        return self._sharing(answers, levels.shape, **extra)

    def _named(self, what: str) -> dict[str, Any]:
        if self._function:
            raise Error(f"`{what}` needs a rule that has a name, and this one has a function")
        return self._keys

    def between(self, low: float, high: float) -> Table:
        """Each member's `lowest` and `highest` capital over those levels."""
        ends = self._unit(low), self._unit(high)
        found = self._core.between(*(ends[::-1] if self._levels and self._levels.falls else ends))
        found["levels"] = [[self._own(level) for level in own] for own in found["levels"] or []]
        columns: dict[str, Any] = {"member": list(self.members)}
        for side, end in enumerate(["lowest", "highest"]):
            titles = {
                "capitals": "",
                "levels": "level of ",
                "standard_errors": "standard error of ",
            }
            columns |= {
                f"{titles[k]}{end}": np.array(found[k])[:, side] for k in titles if found[k]
            }
        if found["error_estimate"] is not None:
            columns["error_estimate"] = [found["error_estimate"]] * len(self.members)
        return Table(f"{self.name}, levels {low} to {high} (engine: {found['engine']})", columns)

    def slope_figures(self, total: float) -> list[Figure]:
        """The `slopes` at one total, each with its error."""
        (found,) = self._core.slopes([total])
        errors = found["standard_errors"] or [None] * len(self.members)
        return [
            Figure(slope, found["error_estimate"], error, found["known"])
            for slope, error in zip(found["slopes"], errors)
        ]

    def slopes(self, total: ArrayLike, *, standard_errors: bool = False) -> Array:
        """The part of the next unit of loss that each member pays, or a sample's errors in that."""
        totals = _arrays.floats(total, "total")
        found = self._core.slopes(totals.ravel().tolist())
        rows = [own["standard_errors" if standard_errors else "slopes"] for own in found]
        if None in rows:
            raise Error("only a sample has standard errors")
        return np.array(rows, float).reshape(*totals.shape, len(self.members))

    def lines(self) -> Array | None:
        """Each member's a and b in a + b × total, if the rule is known to be straight."""
        lines = self._core.lines()
        return None if lines is None else np.array(lines)

    def weights(self, total: float | None = None, *, level: float | None = None) -> Array:
        """On a table, the w with `shares = w @ losses`, for a total or for the capitals at a level.

        >>> from riskshare import Pool
        >>> Pool.from_scenarios([[9, 4], [1, 0], [2, 3]]).rule("euler:var").weights(7)
        array([0.25, 0.  , 0.75])
        """
        at = total if level is None else level
        if at is None or (total is not None and level is not None):
            raise Error("weights are for a total or for a level; give one of the two")
        at = at if level is None else self._unit(level)
        weights, kept = self._core.weights(at, total is None), self.pool._source.kept
        if kept is None:
            return weights
        every = np.zeros(len(kept))
        every[kept] = weights
        return every

    def formula(self, *, digits: int = 6, symbols: bool = False) -> Formula:
        """The closed form. With `symbols`, the pool's numbers are listed apart."""

        def write(notation: str) -> str:
            text = self._core.formula(notation, max(digits, 1), symbols)
            if text is None:
                raise Error(f"{self.name} has no formula on this pool; its engine is {self.engine}")
            return text

        write("text")
        return Formula(write)

    def check(self) -> Properties:
        """The rule's properties on its pool, with the evidence.

        >>> from riskshare import Pool
        >>> Pool.from_scenarios({"a": [3, 1], "b": [0, 5]}).rule("euler:var").check().comonotonic.member
        'a'
        """
        return Properties._of(self.name, self.members, self._core.check())

    def validate(self, totals: ArrayLike = ()) -> Validation:
        """The shares beside simulated ones: at quantiles from 1% to 99%, unless there are totals."""
        flat = _arrays.floats(totals, "totals").ravel().tolist()
        exact, simulated, scores, seconds = self.pool._core.validate(self._named("validate"), flat)
        both = [self._sharing(answers, (len(exact),)) for answers in (exact, simulated)]
        return Validation(both[0], both[1], np.array(scores), *seconds)

    def settle(
        self,
        losses: Any,
        unit: Decimal | str | float = "0.01",
        *,
        prepaid_level: float | None = None,
        **reading: Any,
    ) -> Settlement:
        """Each member's share of the realised `losses`, in multiples of `unit` that add up exactly.

        The losses are a list, a dict or Series by name, a frame with the columns `member` and
        `loss`, or the path of such a table. A member that is not listed has no loss. A float such
        as 1.1 + 2.2 is read without its noise.

        >>> from riskshare import Pool
        >>> Pool.from_scenarios([[1, 1, 1]]).rule("proportional").settle({"m2": Decimal(100)}).shares
        [Decimal('33.34'), Decimal('33.33'), Decimal('33.33')]
        """
        if isinstance(losses, (str, os.PathLike)):
            try:
                losses, notes = _core.read_losses(losses, self.members, _source.reading(reading))
            except FileError as error:
                raise FileError(_source.as_keywords(str(error))) from None
            warn(note.removeprefix("warning: ") for note in notes if note.startswith("warning: "))
        elif reading:
            raise Error(f"`{next(iter(reading))}` is no option of `settle` for losses in memory")
        elif not isinstance(losses, Mapping) and (columns := _arrays.columns_of(losses)):
            names, amounts = (_arrays.take(columns, key) for key in ("member", "loss"))
            numbered, names = _arrays.codes(names, "member")
            if len(losses := dict(zip(names, _amounts(amounts)))) != len(numbered):
                raise Error("`losses` names a member twice")
        listed = list(_labels.matched(losses, self.members, "losses", absent=0))
        if len(listed) != len(self.members):
            raise Error(f"there are {len(listed)} losses for {len(self.members)} members")
        texts = [
            (_amount(loss, f"the loss of `{name}`"), isinstance(loss, float))
            for loss, name in zip(listed, self.members)
        ]
        total, ceded, rows, answer = self._core.settle(
            texts, _amount(unit, "`unit`"), self._unit(prepaid_level)
        )
        accounts = tuple(
            Account(name, **{key: value and Decimal(value) for key, value in row.items()})
            for name, row in zip(self.members, rows)
        )
        return Settlement(
            Decimal(total), ceded and Decimal(ceded), accounts, self._sharing([answer], ())
        )

    def report(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        title: str = "Sharing the pool's losses",
        total: float | None = None,
    ) -> str:
        """One HTML page with charts, which is also written to `path` if there is one."""
        page = self.pool._core.report(self._named("report"), title, total)
        if path is not None:
            Path(path).write_text(page, encoding="utf-8")
        return page

    def plot(self, totals: ArrayLike | None = None, ax: Any = None) -> Any:
        """Draws the shares against the total with matplotlib, and returns the axes.

        By default the totals are all but the lowest and highest one in 200.
        """
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError("`plot` needs matplotlib: pip install matplotlib") from error
        if totals is None:
            figures = self.pool._core.describe(True, [("var", 0.005), ("var", 0.995)])[1][0][2]
            low, high = np.clip([figure["value"] for figure in figures], *self.reach)
            totals = np.linspace(low, high, 200)
        flat = _arrays.floats(totals, "totals").flatten()
        shares = np.empty((len(flat), len(self.members)))
        self._core.share_many(flat, shares.reshape(-1))
        ax = ax or pyplot.subplots()[1]
        lines = ax.plot(flat, shares)
        ax.set(xlabel="Total loss", ylabel="Share", title=self.name)
        if len(lines) <= 20:
            # Names stay text: a dollar sign would start mathematics.
            ax.legend(lines, [name.replace("$", r"\$") for name in self.members])
        return ax

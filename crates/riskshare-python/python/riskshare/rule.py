"""A sharing rule on a pool."""

from __future__ import annotations

import logging
import numbers
import os
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _core, _family, _pages, _terms, bills
from ._arrays import Array
from .errors import Error, warn
from .formula import Formula
from .fund import Projection
from .results import (
    Figure,
    Properties,
    Settlement,
    Sharing,
    Validation,
    figure_columns,
    rule_name,
    stacked,
    warn_of_errors,
)
from .sheet import Sheet
from .table import Table, axes

if TYPE_CHECKING:
    from .pool import Pool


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
        # The core has no name for a function, so another rule carries its options to those who pay.
        layer, carrier = pool._terms.layer, {"name": "pro-rata"} if function else {}
        self._terms = pool._terms.then("with_rule", layer, keys | carrier)
        if function is None:
            self._core = self._terms.scheme.rule(layer)
        else:
            keys = self._terms.scheme.keys(layer) | {"name": keys["name"]}
            if keys.keys() & {"tiers", "renewal"}:
                self._named("through" if "tiers" in keys else "previous")
            for key, none in (("floors", -np.inf), ("caps", np.inf)):
                keys[key] = [none if bound is None else bound for bound in keys.get(key, [])]
            function = _family.on_arrays(function) if arrays else function
            if ends and keys["name"] != "weighted":
                function = self._levels = _family.Levels(ends, function, arrays)
            domain = ends or (-np.inf, np.inf)
            self._core = _core.Rule.own(pool._core, keys, function, arrays, domain)
        engine, self._tolerance, reach, caveats = self._core.about()
        self.name = rule_name(keys["name"])
        self.engine, self.reach, self.caveats = engine, (reach[0], reach[1]), caveats
        self._heading, self._has_noted = (self.name, pool.members), False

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
        warn_of_errors(answers)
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
        self._note_level(flat)
        answers, extra = self._core.allocate([self._unit(at) for at in flat]), {}
        if stand_alone:
            figures = [self.pool._core.stand_alone(self._named("stand_alone"), at) for at in flat]
            alone = np.array([[figure["value"] for figure in row] for row in figures])
            columns = {"stand_alone": alone, "benefit": alone - [own["shares"] for own in answers]}
            columns |= figure_columns("stand_alone", [own for row in figures for own in row])
            extra = {key: column.reshape(*levels.shape, -1) for key, column in columns.items()}
        return self._sharing(answers, levels.shape, **extra)

    def _note_level(self, levels: list[float]) -> None:
        """Says once what a level of TVaR means. It is no fault, so it is logged and not warned of."""
        level = next((level for level in levels if 0.5 < level < 1), None)
        if level is not None and self.name.endswith(":tvar") and not self._has_noted:
            self._has_noted = True
            logging.getLogger("riskshare").warning(
                f"the level of {self.name} is two-sided, so {level} is the TVaR at"
                f" {200 * level - 100:.6g}%; weighted:cte at {level} splits the TVaR at {level}"
            )

    def _named(self, what: str) -> dict[str, Any]:
        if self._function:
            raise Error(f"`{what}` needs a rule that has a name, and this one has a function")
        return self._terms.scheme.keys(self._terms.layer)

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
        prepaid: Any = None,
        **reading: Any,
    ) -> Settlement:
        """Each member's share of the realised `losses`, in multiples of `unit` that add up exactly.

        The losses are a list, a dict or Series by name, a frame with the columns `member` and
        `loss`, or the path of such a table. A member that is not listed has no loss. A float such
        as 1.1 + 2.2 is read without its noise. What was `prepaid` has the same forms, with a column
        of that name.

        >>> from riskshare import Pool
        >>> Pool.from_scenarios([[1, 1, 1]]).rule("proportional").settle({"m2": Decimal(100)}).shares
        [Decimal('33.34'), Decimal('33.33'), Decimal('33.33')]
        """
        if reading and not any(isinstance(own, (str, os.PathLike)) for own in (losses, prepaid)):
            raise Error(f"`{next(iter(reading))}` is no option of `settle` for losses in memory")
        if self._terms.scheme.layers() and self._terms.picked is None:
            advice = "`Pool.settle` takes claims through all the layers"
            warn([f"these are taken as the losses in the layer `rest`; {advice}"])
        bill = self._core.settle(
            bills.amounts(losses, self.members, "losses", reading),
            bills.digits(unit, "`unit`"),
            self._unit(prepaid_level),
            bills.paid(prepaid, prepaid_level, self.members, reading),
        )
        return bills.settlement(bill, self._sharing([bill["sharing"]], ()))

    def fund(
        self,
        years: int,
        *,
        level: float | None = None,
        confidence: float | None = None,
        simulate: bool = False,
        **terms: float | None,
    ) -> Projection:
        """The pool's fund over some years, or one with these `terms`: those of `Pool.with_fund`.

        A `level` stands for the contribution, as the sum of the capitals. With a `confidence` it
        finds the least opening fund that is never called at that probability. With `simulate` the
        figures are those of simulated paths, whose years are the pool's `draws`.

        >>> from riskshare import Pool
        >>> rule = Pool.from_scenarios([[0, 0], [1, 3]]).rule("proportional")
        >>> rule.fund(3, contribution=2).years["ruin"]
        array([0.5  , 0.5  , 0.625])
        """
        years = _terms.years(years)
        if simulate and confidence is not None:
            raise Error("the least opening fund is computed, so `confidence` is not for `simulate`")
        if level is not None and terms.get("contribution") is not None:
            raise Error("a `level` stands for the `contribution`; give one of the two")
        if level is not None:
            terms["contribution"] = self.allocate(level).total
        keys = _terms.fund(self._terms.fund, terms)
        by_year, members, least = _core.project(self._core, keys, years, confidence, simulate)
        title = ", ".join(f"{key} {own:.10g}" for key, own in keys.items() if own != np.inf)
        sheets = Sheet(f"A fund with {title}", **by_year), Sheet("Over all the years", **members)
        return Projection(keys, *sheets, least and Figure(**least))

    def report(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        statement: str | None = None,
        **page: Any,
    ) -> str:
        """The board's HTML page, or one member's `statement`. It is also written to any `path`.

        The keywords are the `title`, the `level` of the contributions or their `total`, the `years`
        of any fund, and `since`, an earlier pool or rule from which the bills moved.
        """
        (html,) = _pages.pages(self, None if statement is None else [str(statement)], **page)
        if path is not None:
            Path(path).write_text(html, encoding="utf-8")
        return html

    def statements(
        self, folder: str | os.PathLike[str] | None = None, **page: Any
    ) -> dict[str, str]:
        """Each member's statement, with the keywords of `report`. They are also written to any `folder`."""
        found = dict(zip(self.members, _pages.pages(self, self.members, **page)))
        if folder is not None:
            _pages.write(folder, found)
        return found

    def plot(self, totals: ArrayLike | None = None, ax: Any = None) -> Any:
        """Draws the shares against the total with matplotlib, and returns the axes.

        By default the totals are all but the lowest and highest one in 200.
        """
        if totals is None:
            figures = self.pool._core.describe(True, [("var", 0.005), ("var", 0.995)])[1][0][2]
            low, high = np.clip([figure["value"] for figure in figures], *self.reach)
            totals = np.linspace(low, high, 200)
        flat = _arrays.floats(totals, "totals").flatten()
        shares = np.empty((len(flat), len(self.members)))
        self._core.share_many(flat, shares.reshape(-1))
        ax = axes(ax)
        lines = ax.plot(flat, shares)
        ax.set(xlabel="Total loss", ylabel="Share", title=self.name)
        if len(lines) <= 20:
            # Names stay text: a dollar sign would start mathematics.
            ax.legend(lines, [name.replace("$", r"\$") for name in self.members])
        return ax

"""Rules on long tables that stay in polars, DuckDB or Spark. It needs the extra `frames`.

The engine sums each scenario, the core turns those totals into weights, and the engine joins them
back and sums by member. No loss of a member leaves the engine.

>>> import polars as pl
>>> rows = pl.LazyFrame({"year": [1, 1, 2], "policy": ["a", "b", "a"], "loss": [2, 8, 4]})
>>> shares = share(rows, "euler:var", 7.0, scenario="year", member="policy", loss="loss")
>>> sorted(shares.collect().rows())
[('a', 3.0), ('b', 4.0)]
"""

import uuid
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._scenarios import restored
from .errors import Error, RiskshareWarning, warn
from .pool import Pool

_WEIGHT = "_riskshare_weight"


def share(
    frame: Any,
    rule: str,
    total: float,
    *,
    scenario: str | Sequence[str],
    member: str,
    loss: str,
    weight: str | None = None,
    count: int | None = None,
    **options: Any,
) -> Any:
    """Each member's share of `total`, as a lazy frame of the same kind with `member` and `share`.

    `weight` names a column of scenario weights, and `count` is the number of equally likely
    scenarios if those with no loss are left out. The options are `outside`, `distortion`,
    `weight_function`, `arrays` and `levels`. The rule must be a weighted mean of the losses.
    """
    table = _Long(frame, scenario, member, loss, weight)
    return table.weighted(rule, {"total": total}, count, options)


def allocate(
    frame: Any,
    rule: str,
    level: float,
    *,
    scenario: str | Sequence[str],
    member: str,
    loss: str,
    weight: str | None = None,
    count: int | None = None,
    **options: Any,
) -> Any:
    """Each member's capital at `level`, in the column `share`. The rest is as for `share`."""
    table = _Long(frame, scenario, member, loss, weight)
    return table.weighted(rule, {"level": level}, count, options)


class _Long:
    """A table with one row a scenario and member."""

    def __init__(
        self, frame: Any, scenario: str | Sequence[str], member: str, loss: str, weight: str | None
    ) -> None:
        try:
            import narwhals
        except ImportError as error:
            raise ImportError("this needs narwhals: pip install narwhals pyarrow") from error
        self.nw: Any = narwhals
        whole = self.nw.from_native(frame).lazy()
        self.engine = whole.implementation
        if self.engine.is_pandas_like():
            raise Error("a pandas frame is in memory already; use `Pool.from_long`")
        keys = [scenario] if isinstance(scenario, str) else list(scenario)
        names, columns = [*keys, member, loss, *([weight] if weight else [])], self.columns(whole)
        for name in (name for name in names if name not in columns):
            raise Error(f"there is no column `{name}`; the columns are {', '.join(columns)}")
        # SQL does not tell `Share` from `share`.
        is_sql = self.engine.is_duckdb() or self.engine.is_spark_like()
        is_taken = (member.lower() if is_sql else member) == "share"
        if len(set(names)) < len(names) or not keys or is_taken:
            raise Error(
                "the scenario, the member, the loss and the result `share` need columns of their own"
            )
        # Under names of our own, none of the user's can clash or be read as a path or a pattern.
        self.keys = [f"_key{k}" for k in range(len(keys))]
        self.member, self.loss, self.weight = "_member", "_loss", "_chance" if weight else None
        self.names = dict(zip([*self.keys, "_member", "_loss", "_chance"], names))
        self.frame = self.nw.from_native(self.renamed(whole, dict(zip(names, self.names))))
        self.schema, numbers = self.frame.collect_schema(), list(self.names)[len(keys) + 1 :]
        for own in numbers:
            if not self.schema[own].is_numeric():
                raise Error(f"`{self.names[own]}` must hold numbers, but holds {self.schema[own]}")
        as_floats = [self.nw.col(name).cast(self.nw.Float64) for name in numbers]
        self.frame = self.frame.select(*self.keys, self.member, *as_floats)

    def columns(self, frame: Any) -> list[str]:
        """polars warns if asked for the names alone. Elsewhere a type may be unknown to narwhals."""
        return list(
            frame.to_native().collect_schema() if self.engine.is_polars() else frame.columns
        )

    def renamed(self, frame: Any, names: dict[str, str]) -> Any:
        """The native frame of these columns, under their new names."""
        native, mark = frame.to_native(), '"' if self.engine.is_duckdb() else "`"
        quoted = (
            [mark + own.replace(mark, 2 * mark) + mark for own in pair] for pair in names.items()
        )
        selected = [" AS ".join(pair) for pair in quoted]
        if self.engine.is_duckdb():
            return native.project(", ".join(selected))
        if self.engine.is_spark_like():
            return native.selectExpr(*selected)
        if self.engine.is_polars():
            # Only `rename` takes a name such as `^a$` for no pattern.
            places = {old: f"_{k}" for k, old in enumerate(self.columns(frame))}
            chosen = {places[old]: new for old, new in names.items()}
            return native.rename(places).select(*chosen).rename(chosen)
        return frame.select(*names).rename(names).to_native()

    def collect(self, frame: Any) -> Any:
        if frame.implementation.is_polars():
            version = self.nw.get_native_namespace(frame).__version__.split(".")[:2]
            can_stream = tuple(map(int, version)) >= (1, 25)
            return frame.collect(**({"engine": "streaming"} if can_stream else {}))
        return frame.collect(backend="pyarrow")

    def grouped(self, frame: Any, keys: list[str], how: dict[str, str]) -> Any:
        """For each group the `sum`, `min` or `max` of each column."""
        if not self.engine.is_duckdb():
            columns = (getattr(self.nw.col(name), own)() for name, own in how.items())
            return frame.group_by(keys).agg(*columns)
        # Unless the groups are spelt out, DuckDB 1 ignores their collation, which its joins obey.
        listed = [*keys, *(f"{own}({name}) AS {name}" for name, own in how.items())]
        return self.nw.from_native(frame.to_native().aggregate(", ".join(listed), ", ".join(keys)))

    def sums(self) -> Any:
        """One row a scenario: its total, how far that is below the sum of the sizes, and its faults."""
        nw, loss = self.nw, self.nw.col(self.loss)
        is_sound = (loss.abs() < 1e150).fill_null(False) & ~nw.col(self.member).is_null()
        # The leading 24 bits add up exactly in any order, so totals tie as they do in memory.
        high = (
            nw.when(loss.abs() < 1e38).then(loss).otherwise(0.0).cast(nw.Float32).cast(nw.Float64)
        )
        parts = {"_high": high, "_low": loss - high, "_gains": (0.0 - loss).clip(lower_bound=0.0)}
        parts["_faults"] = (~is_sound).cast(nw.Int32)
        how = dict.fromkeys(parts, "sum")
        if self.weight:
            weight = nw.col(self.weight)
            parts["_faults"] += (~((weight >= 0) & (weight < np.inf)).fill_null(False)).cast(
                nw.Int32
            )
            parts |= {"_least": weight, "_most": weight}
            how |= {"_least": "min", "_most": "max"}
        grouped = self.grouped(self.frame.select(*self.keys, **parts), self.keys, how)
        columns = [
            "_gains",
            nw.col("_faults").cast(nw.Int64),
            *(["_least", "_most"] if self.weight else []),
        ]
        return self.collect(
            grouped.select(*self.keys, *columns, _total=nw.col("_high") + nw.col("_low"))
        )

    def refuse_faults(self, sums: Any) -> None:
        nw, names = self.nw, self.names
        if not len(sums):
            raise Error("the table is empty: it has no scenarios")
        for key in self.keys:
            if sums[key].null_count() or (self.schema[key].is_float() and sums[key].is_nan().any()):
                raise Error(f"`{names[key]}` has a null or a NaN, so a row belongs to no scenario")
        weights = (
            f", or a `{names[self.weight]}` that is null, NaN or negative" if self.weight else ""
        )
        tests = {
            f"a null `{names[self.member]}`, a `{names[self.loss]}` that is null, NaN or infinite{weights}": nw.col(
                "_faults"
            )
            > 0
        }
        if self.weight:
            tests[f"rows that differ in `{names[self.weight]}`"] = nw.col("_least") != nw.col(
                "_most"
            )
        for problem, test in tests.items():
            for row in sums.filter(test).select(self.keys).head(1).iter_rows(named=True):
                where = ", ".join(f"`{names[key]}` {value!r}" for key, value in row.items())
                raise Error(f"the scenario with {where} has {problem}")

    def beside(self, local: Any) -> Any:
        """A frame of the driver's, in the engine that holds the table."""
        engine, native = self.frame.implementation, self.frame.to_native()
        if engine.is_duckdb():
            # DuckDB finds this variable by its name, on the relation's own connection.
            _riskshare_weights = local.to_arrow()
            view = f"_riskshare_{uuid.uuid4().hex}"
            return self.nw.from_native(native.limit(0).query(view, "FROM _riskshare_weights"))
        if engine.is_spark_like():
            made = native.sparkSession.createDataFrame(local.to_arrow())
            # Arrow has dropped each key's collation, and a join needs the same on both sides.
            keys = [made[key].cast(native.schema[key].dataType).alias(key) for key in self.keys]
            return self.nw.from_native(made.select(*keys, _WEIGHT))
        return local.lazy()

    def weighted(
        self, name: str, at: dict[str, float], count: int | None, options: dict[str, Any]
    ) -> Any:
        for key in options.keys() - {
            "outside",
            "distortion",
            "weight_function",
            "arrays",
            "levels",
        }:
            raise Error(f"`{key}` needs the losses themselves; use `Pool.from_long`")
        options = {key.removesuffix("_function"): value for key, value in options.items()}
        try:
            # A table of two rows shows what kind of rule it is, before any long work.
            Pool.from_scenarios([[1.0], [3.0]]).rule(name, **options).weights(2.5)
        except Error as error:
            if "weighted mean" in str(error):
                raise Error(
                    f"`{name}` is no weighted mean of the losses; use `Pool.from_long`"
                ) from None
            if not options.keys() - {"outside"}:
                raise
        nw, sums = self.nw, self.sums()
        self.refuse_faults(sums)
        given = sums["_least"].to_numpy() if self.weight else np.ones(len(sums))
        weights = restored(given, count, self.weight is not None)
        totals, gains = (
            np.pad(sums[k].to_numpy(), (0, len(weights) - len(given))) for k in ("_total", "_gains")
        )
        # Two members that cancel give each total the rounding slack of its own losses.
        offset = gains - np.maximum(-totals, 0)
        table = np.column_stack([totals, offset, -offset] if offset.any() else [totals])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RiskshareWarning)
            rule = Pool.from_scenarios(table, weights=weights).rule(name, **options)
        warn(rule.caveats)
        found = nw.new_series(
            _WEIGHT, rule.weights(**at)[: len(given)], backend=sums.implementation
        )
        joined = self.frame.join(
            self.beside(sums.select(self.keys).with_columns(found)), on=self.keys
        )
        terms = joined.select(self.member, share=nw.col(self.loss) * nw.col(_WEIGHT))
        shares = self.grouped(terms, [self.member], {"share": "sum"})
        return self.renamed(shares, {self.member: self.names[self.member], "share": "share"})

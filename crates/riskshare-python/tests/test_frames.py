"""Long tables that stay in polars, DuckDB and Spark."""

import os
import sys
from collections.abc import Callable, Iterator
from typing import Any

import duckdb
import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pytest

import riskshare as rs

pytestmark = pytest.mark.filterwarnings("ignore:many totals occur only once")
KEYS = {"scenario": "year", "member": "policy", "loss": "loss"}
Lift = Callable[[pl.DataFrame], Any]


@pytest.fixture(scope="module", params=["polars", "duckdb", "spark"])
def lift(request: pytest.FixtureRequest) -> Iterator[Lift]:
    if request.param == "polars":
        yield pl.DataFrame.lazy
    elif request.param == "duckdb":
        connection = duckdb.connect()
        yield lambda frame: connection.from_arrow(frame.to_arrow())
    else:
        from pyspark.sql import SparkSession

        os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
        builder = SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false")
        spark = builder.config("spark.sql.shuffle.partitions", "2").getOrCreate()
        yield lambda frame: spark.createDataFrame(frame.to_arrow()).repartition(3)
        spark.stop()


def long(losses: np.ndarray) -> pl.DataFrame:
    year, policy = np.nonzero(losses)
    rows = {"year": year, "policy": policy, "loss": losses[year, policy], "p": 1.0 + year % 3}
    return pl.DataFrame(rows).sample(fraction=1, shuffle=True, seed=1)


def collected(result: Any) -> np.ndarray:
    return nw.from_native(result).collect(backend="pyarrow").sort("policy")["share"].to_numpy()


@pytest.mark.parametrize(
    "rule",
    ["euler:var", "euler:wang", "weighted:cte", "weighted:esscher", "euler:expectile", "bodoff"],
)
def test_shares_are_those_in_memory(lift: Lift, losses: np.ndarray, rule: str) -> None:
    frame = lift(long(losses))
    result = rs.frames.share(frame, rule, 4.3, **KEYS, count=len(losses))
    assert type(result) is type(frame)
    expected = rs.Pool.from_scenarios(losses).rule(rule).share(4.3).shares
    assert collected(result) == pytest.approx(expected, rel=1e-10)


def test_weights_gains_and_ties_of_many_terms(lift: Lift) -> None:
    # Each total is one of three, by 300 terms in cents that mostly cancel.
    random = np.random.default_rng(2)
    cents = random.integers(-9999, 9999, (30, 300))
    cents[:, 0] += random.choice([10, 30, 70], 30) - cents.sum(axis=1)
    losses, weights = cents / 100, 1.0 + np.arange(30) % 3
    found = rs.frames.allocate(lift(long(losses)), "euler:var", 0.5, **KEYS, weight="p")
    tied = cents.sum(axis=1) == 30
    expected = np.average(losses[tied], axis=0, weights=weights[tied])
    assert collected(found) == pytest.approx(expected, rel=1e-10, abs=1e-10)


@pytest.mark.parametrize(
    ("column", "bad", "words"),
    [
        ("loss", None, "`year` 2"),
        ("loss", np.nan, "`year` 2"),
        ("loss", np.inf, "`year` 2"),
        ("policy", None, "`year` 2"),
        ("year", None, "no scenario"),
        ("p", np.nan, "`year` 2"),
        ("p", 7.0, "differ in `p`"),
    ],
)
def test_what_is_missing_is_refused(lift: Lift, column: str, bad: Any, words: str) -> None:
    rows: Any = {
        "year": [1, 2, 2],
        "policy": ["a", "a", "b"],
        "loss": [1.0, 2.0, 3.0],
        "p": [1.0] * 3,
    }
    rows[column][2] = bad
    with pytest.raises(rs.Error, match=words):
        rs.frames.share(lift(pl.DataFrame(rows)), "euler:wang", 2.0, **KEYS, weight="p")


def test_pandas_is_sent_to_the_pool() -> None:
    frame = pd.DataFrame({"year": [1, 2], "policy": ["a", "a"], "loss": [1.0, 2.0]})
    with pytest.raises(rs.Error, match="from_long"):
        rs.frames.share(frame, "euler:wang", 1.5, **KEYS)


def test_other_rules_are_refused_by_name(losses: np.ndarray) -> None:
    for rule in [
        "holistic:wang",
        "quota",
        "absolute",
        "shapley:cte",
        "monotone-mean",
        "euler:exponential",
    ]:
        with pytest.raises(rs.Error, match=f"`{rule}` is no weighted mean"):
            rs.frames.share(long(losses).lazy(), rule, 4.0, **KEYS)


@pytest.mark.parametrize(
    "names",
    [
        ("a.year", "a.policy", "a.loss"),
        ("_total", "_gains", "Share"),
        ("share", "_loss", "_member"),
        ('the "year"', "it`s", "^.*$"),
    ],
)
def test_columns_may_have_any_names(lift: Lift, names: tuple[str, str, str]) -> None:
    rows = pl.DataFrame(dict(zip(names, [[1, 1, 2], ["a", "b", "a"], [2, 8, 4]])))
    result = rs.frames.share(lift(rows), "euler:var", 7.0, **dict(zip(KEYS, names)))
    assert list(
        result.collect_schema() if hasattr(result, "collect_schema") else result.columns
    ) == [names[1], "share"]
    assert pairs(result) == [("a", 3), ("b", 4)]


def pairs(result: Any) -> list[tuple[Any, ...]]:
    if isinstance(result, pl.LazyFrame):
        return sorted(result.collect().rows())
    return sorted(
        map(tuple, result.fetchall() if hasattr(result, "fetchall") else result.collect())
    )


def test_sql_has_its_own_idea_of_equal_names(lift: Lift) -> None:
    rows = lift(
        pl.DataFrame({"year": ["x", "X", "y"], "Share": ["a", "b", "a"], "loss": [2, 8, 4]})
    )
    if isinstance(rows, pl.LazyFrame):
        result = rs.frames.share(rows, "euler:var", 8.0, **KEYS | {"member": "Share"})
        assert pairs(result) == [("a", 0), ("b", 8)]
        return
    with pytest.raises(rs.Error, match="columns of their own"):
        rs.frames.share(rows, "euler:var", 7.0, **KEYS | {"member": "Share"})
    if isinstance(rows, duckdb.DuckDBPyRelation):
        rows = rows.project("year COLLATE NOCASE AS year, Share COLLATE NOCASE AS policy, loss")
    else:
        columns = ["year COLLATE UTF8_LCASE AS year", "Share COLLATE UTF8_LCASE AS policy", "loss"]
        rows = rows.selectExpr(*columns)
    assert pairs(rs.frames.share(rows, "euler:var", 7.0, **KEYS)) == [("a", 3), ("b", 4)]

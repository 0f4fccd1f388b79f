"""Frames, laws and files as other libraries hand them over."""

import datetime
import pickle
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

import riskshare as rs
from riskshare import laws

LONG: dict[str, Any] = {"scenario": "year", "member": "who", "loss": "paid"}
CODED = pa.chunked_array([pa.array([1, None, 3]).dictionary_encode()])


@pytest.mark.parametrize(
    "holed",
    [
        CODED,
        pa.chunked_array([pa.array([1, None, 3]).dictionary_encode("encode")]),
        pd.Series(pd.arrays.ArrowExtensionArray(CODED)),
        np.ma.masked_equal([1, 2, 3], 2),
        np.ma.masked_equal([1.0, 2.0, 3.0], 2),
        [1, np.ma.masked, 3],
    ],
)
def test_nulls_and_masked_values_are_refused(holed: Any) -> None:
    whole = {"year": [1, 2, 3], "who": [1, 2, 3], "paid": [1, 2, 3]}
    for column in whole:
        with pytest.raises(rs.Error, match=f"row 2 .* `{column}`"):
            rs.Pool.from_long(whole | {column: holed}, **LONG)
    with pytest.raises(rs.Error, match="row 2 .* `a`"):
        rs.Pool.from_scenarios({"a": holed})
    with pytest.raises(rs.Error, match="row 1 .* `m2`"):
        rs.Pool.from_scenarios([holed, [4, 5, 6]])
    with pytest.raises(rs.Error, match="row 2 .* `weights`"):
        rs.Pool.from_scenarios([[1], [2], [3]], weights=holed)
    with pytest.raises(rs.Error, match="`mean`"):
        rs.Pool.normal(holed, np.eye(3))
    with pytest.raises(rs.Error, match="member `m2`.*`mean`"):
        rs.Pool.independent(pa.table({"law": ["poisson"] * 3, "mean": CODED}))
    pool = rs.Pool.from_scenarios([[1, 2, 3]])
    with pytest.raises(rs.Error, match="`m2`"):
        pool.rule("proportional").settle(holed)
    with pytest.raises(rs.Error, match="cap"):
        pool.rule("proportional", caps=holed)


def test_a_wide_table_gets_the_commands_warnings(losses: np.ndarray) -> None:
    frame = pd.DataFrame(losses, columns=["a", "b", "c"])
    gaps = frame.set_axis(pd.Index(range(1, 800, 2), name="year"))
    for table, weights, words in [
        (frame.assign(group=losses.sum(1)), None, "`group` .* sum of the other columns"),
        (np.vstack([losses, losses.sum(0)]), None, "row 401 .* sum of the other rows"),
        (frame.assign(d=1 / 400), None, "`d` .* adds up to 1"),
        (frame, np.full(400, 0.001), "add up to 0.4"),
        (gaps, None, "399 of those numbers have no row.*row of zeros"),
    ]:
        with pytest.warns(rs.RiskshareWarning, match=words):
            rs.Pool.from_scenarios(table, weights=weights)


def test_a_long_table_gets_the_commands_warnings(losses: np.ndarray) -> None:
    frame = pd.DataFrame(losses, columns=["a", "b", "c"]).assign(year=range(400))

    def long(wide: pd.DataFrame) -> pd.DataFrame:
        return wide.melt("year", var_name="who", value_name="paid")

    days = [datetime.date(2020, 1, 1) + datetime.timedelta(k) for k in range(400)]
    for table, keys, words in [
        (long(frame.assign(group=losses.sum(1))), {}, "`group` .* sum of the other"),
        (long(frame.assign(Total=losses.sum(1))[:3]), {}, "`Total` .* sum of the other"),
        (long(frame[::2]), {}, "199 of those numbers have no row.*`count=`"),
        (long(frame.assign(year=days)), {}, "each date in `year`"),
        (long(frame).assign(p=0.001), {"weight": "p"}, "add up to 0.4"),
    ]:
        with pytest.warns(rs.RiskshareWarning, match=words):
            rs.Pool.from_long(table, **LONG, **keys)
    pool = rs.Pool.from_long(long(frame[::2]), **LONG, count=400)
    assert pool.means == pytest.approx(losses[::2].sum(0) / 400)


def test_dates_and_deviations_are_keywords(tmp_path: Path) -> None:
    path = tmp_path / "t.csv"
    path.write_text("day,who,line,x,y\n2020-07-02,a,h,1,2\n2023-06-29,a,s,4,5\n")
    keys: dict[str, Any] = {"member": ["who", "line"], "loss": ["x", "y"]}
    pool = rs.Pool.read(path, date="day", year_start="07-01", **keys)
    assert (pool.members, pool.means.tolist()) == (("a/h", "a/s"), [1, 3])
    with pytest.raises(rs.FileError, match="`year_start=` needs `date=`"):
        rs.Pool.read(path, scenario="day", year_start="07-01", **keys)

    path.write_text("event,rate,who,paid,c,i,top\n1,0.5,a,10,1,2,50\n")
    keys = LONG | {"scenario": "event", "rate": "rate", "sd": "c", "sd_independent": "i"}
    figures = rs.Pool.read(path, max="top", **keys).describe(0.9)
    assert figures["sd"][-1] == pytest.approx(np.sqrt(0.5 * (10**2 + 3**2)), 1e-6)


def test_a_shift_adds_to_a_scipy_location() -> None:
    moved = laws.as_law(stats.gamma(2, loc=10)).with_terms(shift=5)
    members = [moved, moved.with_terms(shift=1), laws.as_law(stats.geom(0.25)).with_terms(shift=1)]
    assert rs.Pool.independent(members).means == pytest.approx([17, 13, 5])


def test_scipy_laws_with_one_value() -> None:
    counts = [stats.bernoulli(1), stats.bernoulli(0), stats.poisson(0), stats.poisson(0, loc=2)]
    counts += [stats.binom(3, 1), stats.binom(0, 0.5), stats.geom(1), stats.nbinom(2, 1)]
    values = np.array([1, 0, 0, 2, 3, 0, 1, 0])
    assert rs.Pool.independent(counts).means == pytest.approx(values)
    claims = [laws.Compound(count, laws.Exponential(5)) for count in counts]
    assert rs.Pool.independent(claims).means == pytest.approx(5 * values)
    with pytest.raises(rs.Error, match="mean"):
        rs.Pool.independent([stats.poisson(-1)])


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="these came with scipy 1.16")
def test_scipy_random_variables() -> None:
    gamma, normal = stats.make_distribution(stats.gamma)(a=2), stats.Normal(mu=1, sigma=0.5)
    for law in [
        stats.Normal(),
        2 * normal + 1,
        stats.Uniform(a=1, b=4) / 2,
        stats.Binomial(n=9, p=0.3),
        stats.make_distribution(stats.poisson)(mu=3),
        3 * gamma + 2,
        2 * stats.exp(normal),
        2 * stats.truncate(gamma, 2, 5),
        stats.truncate(gamma + 1, 2),
        stats.Mixture([normal, gamma], weights=[0.25, 0.75]),
    ]:
        figures = rs.Pool.independent({"x": law}).describe(0.9)
        found = [figures[column][0] for column in ("mean", "sd", "var 0.9")]
        assert found == pytest.approx([law.mean(), law.standard_deviation(), law.icdf(0.9)], 1e-7)
    for law in [-gamma, stats.abs(normal), stats.Normal(mu=[1, 2], sigma=1)]:
        with pytest.raises(rs.Error, match="member `x`"):
            rs.Pool.independent({"x": law})


@pytest.mark.parametrize("name", ["secret.csv", "secret.toml", "secret"])
def test_a_pickle_holds_no_path(tmp_path: Path, name: str) -> None:
    folder = tmp_path / "private"
    (folder / "secret" / "kind=x").mkdir(parents=True)
    pl.DataFrame({"a": [1, 3], "b": [5, 7]}).write_parquet(folder / "secret/kind=x/0.parquet")
    (folder / "secret.csv").write_text("year,a,b\n1,1,5\n2,3,7\n")
    model = f"[model]\ntype = 'scenarios'\nfile = '{folder / 'secret.csv'}'\n"
    (folder / "secret.toml").write_text(model)
    pool = rs.Pool.read(folder / name, columns=["a", "b"])
    shutil.rmtree(folder)
    for _ in range(2):
        stored = pickle.dumps(pool)
        assert b"private" not in stored and b"secret" not in stored
        pool = pickle.loads(stored)
        assert pool.means.tolist() == [2, 6]

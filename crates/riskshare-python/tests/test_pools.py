"""Every way to make a pool."""

import pickle
import shutil
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

import riskshare as rs

ROWS = [[1, 0], [2, 4], [9, 2]]
COLUMNS = {"a": [1, 2, 9], "b": [0, 4, 2]}


@pytest.mark.parametrize(
    "table",
    [
        ROWS,
        np.array(ROWS, np.uint8),
        np.array(ROWS, ">f4"),
        np.asfortranarray(ROWS, float),
        np.array(ROWS[::-1], float)[::-1],
        np.repeat(np.array(ROWS, float), 2, axis=1)[:, ::2],
        [[Decimal(cell) for cell in row] for row in ROWS],
    ],
)
def test_any_layout_or_numeric_type(table: Any) -> None:
    assert rs.Pool.from_scenarios(table).rule("euler:var").share(6).shares.tolist() == [2, 4]


@pytest.mark.parametrize("kind", [dict, pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table])
def test_frames_keep_their_names(kind: Any) -> None:
    sharing = rs.Pool.from_scenarios(kind(COLUMNS)).rule("euler:var").share(6.0)
    assert sharing.to_pandas()["share"].to_dict() == {"a": 2, "b": 4}
    assert sharing.to_polars().rows() == [("a", 2), ("b", 4)]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"a": [1, 2], "b": [3, np.nan]}, "row 2 .* `b`"),
        (pd.DataFrame({"a": pd.array([1, None], "Int64")}), "row 2 .* `a`"),
        (pl.DataFrame({"a": [None, 1]}), "row 1 .* `a`"),
        (np.ma.masked_equal([[1, 2], [7, 3]], 7), "row 2 .* `m1`"),
        ([[1, 2], [3, "4"]], "row 2 .* `m2`"),
        ([[1, 2j]], "real number"),
        ([[1, 2], [3]], "row 2"),
        ([1, 2], "shape"),
        ({"a": [1, 2], "b": [3]}, "`b`"),
        (np.empty((0, 2)), "empty"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "twice"),
    ],
)
def test_a_bad_table_is_refused_with_the_place(table: Any, words: str) -> None:
    with pytest.raises(ValueError, match=words):
        rs.Pool.from_scenarios(table)


@pytest.mark.parametrize(
    "law",
    [
        *(family(2, 3) for family in [stats.norm, stats.laplace, stats.uniform, stats.expon]),
        stats.wald(2, 3),
        *(
            family(3, loc=2, scale=0.5)
            for family in [stats.t, stats.gamma, stats.erlang, stats.chi2, stats.weibull_min]
            + [stats.lomax, stats.pareto, stats.fisk, stats.invgamma, stats.invgauss]
        ),
        stats.lognorm(s=0.4, loc=1, scale=3),
        stats.genpareto(0.2, 1, 3),
        stats.burr12(2, 3, 1, 4),
        stats.beta(2, 3, 1, 4),
        stats.poisson(3, 2),
        stats.binom(9, 0.3),
        stats.bernoulli(0.3),
        stats.nbinom(4, 0.3),
        stats.geom(0.2),
        stats.rv_discrete(values=([0, 2, 7], [0.5, 0.25, 0.25]))(loc=1),
    ],
    ids=lambda law: law.dist.name,
)
def test_scipy_laws_keep_their_moments_and_quantiles(law: Any) -> None:
    figures = rs.Pool.independent({"x": law}).describe(0.9)
    found = [figures[column][0] for column in ("mean", "sd", "var 0.9")]
    assert found == pytest.approx([law.mean(), law.std(), law.ppf(0.9)], rel=1e-9)


def test_a_bad_law_is_refused_with_its_member() -> None:
    with pytest.raises(rs.Error, match="`flood`.*`cauchy`"):
        rs.Pool.independent({"flood": stats.cauchy()})
    with pytest.raises(rs.Error, match="member `b`, `shape`"):
        rs.Pool.independent({"a": rs.laws.Poisson(1), "b": rs.laws.Gamma(-1, 2)})


def test_each_law_of_the_core_has_a_class() -> None:
    with pytest.raises(rs.Error) as refusal:
        rs.Pool.independent([rs.laws.Law("?")])
    names = str(refusal.value).split("choices are ")[1].replace("-", "").split(", ")
    assert sorted(names) == sorted(law.__name__.lower() for law in rs.laws.Law.__subclasses__())


def pools(examples: Path) -> list[tuple[rs.Pool, list[float]]]:
    matrix, gammas = [[4, 1], [1, 9]], [rs.laws.Gamma(2, 1), stats.gamma(3, scale=2)]
    regimes = [{"probability": 0.5, "mean": [m, 2], "covariance": matrix} for m in (1, 3)]
    members = pd.DataFrame(
        {"name": ['a"\n', "b"], "law": "poisson", "mean": [2, 6], "cap": [9, None]}
    )
    long = {"y": [1, 1, 2], "m": ["a", "b", "a"], "x": [2, 24, 6]}
    return [
        (rs.Pool.normal([2, 6], matrix), [2, 6]),
        (rs.Pool.laplace(pd.Series({"a": 2, "b": 6}), sd=[1, 2], correlation=0.5), [2, 6]),
        (rs.Pool.student_t([2, 6], matrix, 5), [2, 6]),
        (rs.Pool.normal_mixture(regimes), [2, 2]),
        (rs.Pool.hyperbolic([1, 6], [1, 0], matrix, -0.5, 2, 2), [2, 6]),
        (rs.Pool.independent(members), [2, 6]),
        (rs.Pool.copula(gammas, "gumbel", theta=1.5), [2, 6]),
        (rs.Pool.factors(gammas, [[1, 0], [0.5, 1]]), [2, 7]),
        (rs.Pool.from_scenarios(ROWS, weights=[1, 0, 3]), [7, 1.5]),
        (rs.Pool.from_events(ROWS, [1, 0.5, 0.5]), [6.5, 3]),
        (rs.Pool.from_long(long, scenario="y", member="m", loss="x", count=4), [2, 6]),
        (rs.Pool.read(examples / "events.csv", rate="Rate", columns="coast"), [325]),
    ]


def test_every_model_has_its_means_and_pickles(examples: Path) -> None:
    for pool, means in pools(examples):
        assert pool.means == pytest.approx(means)
        rule = pool.rule("euler:wang", floors=0)
        again = pickle.loads(pickle.dumps(rule))
        assert again.members == pool.members
        assert again.share(1.1 * sum(means)).shares == pytest.approx(
            rule.share(1.1 * sum(means)).shares, 1e-14
        )


def test_a_pickle_needs_no_file(examples: Path, tmp_path: Path) -> None:
    pool = rs.Pool.read(shutil.copytree(examples, tmp_path / "own") / "mutual.toml")
    shutil.rmtree(tmp_path / "own")
    again = pickle.loads(pickle.dumps(pool))
    assert again.rule().share(25000).shares.tolist() == pool.rule().share(25000).shares.tolist()


def test_files_warn_and_refuse_in_keywords(examples: Path) -> None:
    with pytest.raises(rs.FileError, match="`rate=`"):
        rs.Pool.read(examples / "events.csv")
    with pytest.warns(rs.RiskshareWarning, match="periods"):
        rs.Pool.read(examples / "storms.csv", periods=3)
    with pytest.raises(rs.Error, match="colums"):
        rs.Pool.read(examples / "storms.csv", colums=["north"])


def test_a_column_of_years_or_totals_is_a_member_with_a_warning() -> None:
    table = {"Year": [2020, 2021], "Motor": [1, 3], "NO": [2, 2], "Total": [3, 5]}
    with pytest.warns(rs.RiskshareWarning, match="so is `Year`, `Total`;"):
        assert list(rs.Pool.from_scenarios(table).members) == list(table)
    assert list(rs.Pool.from_scenarios(table, names=list(table)).means) == [2020.5, 2, 2, 4]


def test_a_pool_file_says_what_happens_outside_the_reach(tmp_path: Path) -> None:
    (tmp_path / "t.csv").write_text("a,b\n1,0\n9,2\n")
    rule = "[rule]\nname = 'euler:var'\noutside = 'proportional'\n"
    (tmp_path / "p.toml").write_text(f"[model]\ntype = 'scenarios'\nfile = 't.csv'\n{rule}")
    pool = rs.Pool.read(tmp_path / "p.toml")
    assert pool.rule().share(22).shares == pytest.approx([18, 4], rel=1e-15)
    with pytest.raises(rs.OutOfReach):
        pool.rule(outside="refuse").share(22)


def test_contagion_adds_a_common_variance() -> None:
    members = {"a": rs.laws.Poisson(2), "b": rs.laws.Poisson(6)}
    pool = pickle.loads(pickle.dumps(rs.Pool.independent(members, contagion=0.5)))
    # A count with the mean m has the variance m + c m².
    assert pool.describe()["sd"] ** 2 == pytest.approx([4, 24, 40])
    with pytest.raises(rs.Error, match="`b`"):
        rs.Pool.independent(members | {"b": rs.laws.Gamma(1, 1)}, contagion=0.5)


def test_the_plan_lists_the_method_that_answers() -> None:
    pool = rs.Pool.independent([rs.laws.LogNormal(0, k / 10) for k in range(1, 7)])
    sharing, plan = pool.rule("euler:var").share(7.0), pool.methods().to_pandas()
    applies = plan["reason"].isna()
    first = plan[applies].iloc[0]
    assert (first["method"], first["engine"]) == (sharing.method, sharing.engine)
    assert first["seconds"] > 0 and not applies.all()
    assert {"the law of the total", "single totals"} <= set(plan["question"])
    assert not any(plan["failures"])

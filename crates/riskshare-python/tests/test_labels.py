"""Whatever carries labels is matched by them, or refused."""

from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import riskshare as rs
from riskshare import laws

NAMES, MIXED = ["a", "b", "c"], ["c", "a", "b"]
YEARS = pd.DataFrame({"a": [1, 2, 9], "b": [0, 4, 2]}, [2021, 2022, 2023])
# Its rows add up to 7, 10 and 19.
COVARIANCE = pd.DataFrame([[4, 1, 2], [1, 9, 0], [2, 0, 17]], NAMES, NAMES)
SD = pd.Series(np.sqrt([4, 9, 17]), NAMES)
CORRELATION = COVARIANCE / np.outer(SD, SD)
CORRELATION = CORRELATION.mask(np.eye(3, dtype=bool), 1.0)


def shares(pool: rs.Pool, total: float = 36) -> dict[str, float]:
    return dict(zip(pool.members, pool.rule("conditional-mean").share(total).shares))


@pytest.mark.parametrize("kind", [pd.Series, dict])
@pytest.mark.parametrize("table", [YEARS, dict(YEARS), pa.table(YEARS), YEARS.to_dict()])
def test_weights_and_rates_find_their_rows(table: Any, kind: Any) -> None:
    given = kind({2023: 0.5, 2021: 0.25, 2022: 0.25})
    assert rs.Pool.from_scenarios(table, weights=given).means == pytest.approx([5.25, 2])
    assert rs.Pool.from_events(table, given).means == pytest.approx([5.25, 2])
    with pytest.raises(rs.Error, match="`weights` names `2024`"):
        rs.Pool.from_scenarios(table, weights=kind({2024: 2, 2021: 1, 2022: 1}))


def test_the_numbers_of_rows_are_labels_where_both_sides_have_them() -> None:
    table, weights = YEARS.reset_index(drop=True), pd.Series([1, 1, 2])
    for rows, own in [(table, weights[::-1]), (table[::-1], weights), (YEARS, weights)]:
        assert rs.Pool.from_scenarios(rows, weights=own).means == pytest.approx([5.25, 2])
    with pytest.warns(rs.RiskshareWarning, match="taken in its order"):
        pool = rs.Pool.from_scenarios(YEARS.to_numpy(), weights=weights.set_axis(YEARS.index))
    assert pool.means == pytest.approx([5.25, 2])


def test_repeated_labels_must_be_in_the_same_order() -> None:
    table = YEARS.set_axis([7, 7, 8]).assign(w=[1, 1, 2])
    pool = rs.Pool.from_scenarios(table[["a", "b"]], weights=table["w"])
    assert pool.means == pytest.approx([5.25, 2])
    with pytest.raises(rs.Error, match="twice: `7`"):
        rs.Pool.from_scenarios(table[["a", "b"]], weights=table["w"][::-1])


def test_columns_and_rows_that_are_series_are_aligned() -> None:
    rows = [YEARS.iloc[0], YEARS.iloc[1][::-1], YEARS.iloc[2]]
    for table in [{"a": YEARS["a"], "b": YEARS["b"][::-1]}, rows]:
        assert shares(rs.Pool.from_scenarios(table), 11) == {"a": 9, "b": 2}
    assert shares(rs.Pool.from_scenarios(YEARS, ["b", "a"]), 11) == {"a": 9, "b": 2}
    assert shares(rs.Pool.from_scenarios(YEARS, ["x", "y"]), 11) == {"x": 9, "y": 2}
    with pytest.raises(rs.Error, match="`b` leaves out `2021`"):
        rs.Pool.from_scenarios({"a": YEARS["a"], "b": YEARS["b"][1:]})
    long = {"y": pd.Series([1, 1]), "m": pd.Series(["a", "b"]), "x": pd.Series([3, 5])[::-1]}
    assert rs.Pool.from_long(long, scenario="y", member="m", loss="x").means.tolist() == [3, 5]


@pytest.mark.parametrize("index", [pd.Index([5, 3, 8]), pd.Index([5, 3, 8], name="policy")])
def test_the_index_in_an_arrow_table_is_no_member(index: Any) -> None:
    table = pa.table(YEARS.set_axis(index))
    assert table.num_columns == 3
    assert rs.Pool.from_scenarios(table).members == ("a", "b")


def test_holdings_find_their_members(tmp_path: Path) -> None:
    (tmp_path / "t.csv").write_text("a,b\n1,10\n3,30\n")
    for holdings in [{"b": 2, "a": 5}, pd.Series({"b": 2, "a": 5}), pd.Series([5, 2])]:
        assert rs.Pool.read(tmp_path / "t.csv", holdings=holdings).means.tolist() == [10, 40]
    with pytest.raises(rs.Error, match="leaves out `a`"):
        rs.Pool.read(tmp_path / "t.csv", holdings={"b": 2})


@pytest.mark.parametrize(
    "matrix",
    [
        COVARIANCE.loc[MIXED, ::-1],
        COVARIANCE.loc[MIXED, ::-1].to_dict(),
        COVARIANCE.loc[MIXED, MIXED].reset_index(drop=True),
        COVARIANCE.loc[MIXED, MIXED].set_axis(range(3), axis=1),
        pl.DataFrame(COVARIANCE.loc[MIXED, MIXED].to_dict("list")),
        pa.table(COVARIANCE.loc[MIXED, ::-1]),
    ],
)
def test_a_matrix_is_matched_on_both_sides(matrix: Any) -> None:
    pools = [
        rs.Pool.normal([0, 0, 0], matrix, NAMES),
        rs.Pool.normal([0, 0, 0], matrix),
        rs.Pool.normal(dict.fromkeys("bca", 0), matrix),
        rs.Pool.student_t([0, 0, 0], dof=4, scale=matrix, names=NAMES),
    ]
    for pool in pools:
        assert shares(pool) == pytest.approx({"a": 7, "b": 10, "c": 19})
    with pytest.raises(rs.Error, match="`covariance` names `c`"):
        rs.Pool.normal([0, 0, 0], matrix, ["a", "b", "d"])


def test_numbered_members_are_matched_in_vectors_and_matrices_alike() -> None:
    mean, matrix = pd.Series([1, 2, 3]), pd.DataFrame(COVARIANCE.to_numpy())
    for names in [None, [2, 0, 1]]:
        pool = rs.Pool.normal(mean, matrix, names)
        assert shares(pool, 42) == pytest.approx({"0": 8, "1": 12, "2": 22})


def test_correlations_deviations_and_regimes_are_matched() -> None:
    spread = {"sd": SD[::-1], "correlation": CORRELATION.loc[MIXED, MIXED]}
    mean = pd.Series([1, 2, 3], NAMES)
    regimes = [
        {"probability": 0.5, "mean": mean, "covariance": COVARIANCE},
        {"probability": 0.5, "mean": mean[MIXED], **spread},
    ]
    for pool in [
        rs.Pool.normal(mean[MIXED], names=NAMES, **spread),
        rs.Pool.normal_mixture(regimes),
    ]:
        assert shares(pool, 42) == pytest.approx({"a": 8, "b": 12, "c": 22})


@pytest.mark.filterwarnings("ignore:the shares are estimated")
def test_the_correlation_of_a_copula_is_matched() -> None:
    normals = {name: laws.Normal(0, SD[name]) for name in NAMES}
    pools = [
        rs.Pool.copula(normals, "gaussian", correlation=own, draws=2000)
        for own in (CORRELATION.loc[MIXED, ::-1], CORRELATION.to_numpy())
    ]
    assert shares(pools[0], 3) == shares(pools[1], 3)


def test_loadings_are_matched() -> None:
    loadings = pd.DataFrame({"wind": [0, 1], "fire": [2, 1]}, ["b", "a"])
    factors = {"fire": laws.Exponential(1), "wind": laws.Exponential(10)}
    assert rs.Pool.factors(factors, loadings, names=["a", "b"]).means.tolist() == [11, 2]
    # Only a and b are correlated, by ½, so the covariances with the total are 1½, 1½ and 1.
    normals = dict.fromkeys(NAMES, laws.Normal(0, 1))
    one = pd.Series({"c": 0, "a": 0.8, "b": 0.625})
    rows = pd.DataFrame({"x": [0, 0.5, 0.5], "y": [0, 0.5, 0.5], "z": [0.9, 0, 0]}, MIXED)
    for own in [one, dict(one), rows]:
        pool = rs.Pool.copula(normals, "gaussian", loadings=own)
        assert shares(pool, 4) == pytest.approx({"a": 1.5, "b": 1.5, "c": 1})


def test_members_keep_their_names() -> None:
    series = pd.Series({"fire": laws.Poisson(1), "wind": laws.Poisson(5)})
    frame = pd.DataFrame({"law": "poisson", "mean": [1, 5]}, ["fire", "wind"])
    for members in [series, frame, pa.table(frame)]:
        assert rs.Pool.independent(members).members == ("fire", "wind")
        assert rs.Pool.independent(members, ["wind", "fire"]).means.tolist() == [5, 1]


def test_chances_find_their_values() -> None:
    law = laws.Discrete(pd.Series({"low": 0, "high": 8}), pd.Series({"high": 0.25, "low": 0.75}))
    assert rs.Pool.independent([law]).means.tolist() == [2]


def test_a_range_of_numbers_names_numbered_members() -> None:
    rule = rs.Pool.from_scenarios([[1, 1, 1]], [3, 1, 2]).rule("proportional")
    for losses in [pd.Series({1: 100, 2: 20, 3: 3}), pd.Series([100, 20, 3], pd.RangeIndex(1, 4))]:
        assert [own.loss for own in rule.settle(losses)] == [3, 100, 20]
    assert [own.loss for own in rule.settle(pd.Series([3, 100, 20]))] == [3, 100, 20]

    caps = pd.Series([1, 50, 50])[::-1]
    pool = rs.Pool.from_scenarios(pd.DataFrame([[1, 1, 1]]))
    assert pool.rule("proportional", caps=caps).share(9).shares == pytest.approx([1, 4, 4])
    with pytest.raises(rs.Error, match="`caps` names `2`"):
        rs.Pool.from_scenarios([[1, 1, 1]]).rule("proportional", caps=caps)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_frame_of_losses_keeps_its_cents(kind: Any) -> None:
    rule = rs.Pool.from_scenarios(YEARS).rule("proportional")
    for loss, text in [
        (np.array([1234.56], np.float32), "1234.56"),
        ([Decimal("1234567890123.45")], "1234567890123.45"),
    ]:
        assert rule.settle(kind({"member": ["b"], "loss": loss}))["b"].loss == Decimal(text)

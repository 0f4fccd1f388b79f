"""Layers, contributions and bills from claims, against their definitions in numpy."""

import pickle
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pytest import approx

import riskshare as rs

YEARS, NAMES = 40, ["a", "b", "c"]
LAYERS: list[dict[str, Any]] = [
    {"name": "own", "per": "claim", "limit": 2, "paid_by": "member"},
    {"name": "low", "per": "claim", "attachment": 2, "limit": 3, "rule": "pro-rata"},
    {"name": "cat", "per": "event", "attachment": 6, "paid_by": "reinsurer", "premium": 30},
]
COLUMNS: dict[str, Any] = {"scenario": "year", "member": "member", "loss": "loss"}


@pytest.fixture
def claims() -> pd.DataFrame:
    random, count = np.random.default_rng(3), 10 * YEARS
    return pd.DataFrame(
        {
            "year": np.arange(count) % YEARS + 1,
            "event": random.integers(1, 4, count),
            "member": np.resize(NAMES, count),
            "loss": random.lognormal(1.2, 0.8, count).round(2),
        }
    )


def cut(claims: pd.DataFrame, are_joined: bool = True) -> pd.DataFrame:
    """Each claim's part of each layer."""
    own, low = claims.loss.clip(upper=2), (claims.loss - 2).clip(0, 3)
    left = claims.loss - own - low
    whole = left.groupby([claims.year, claims.event]).transform("sum") if are_joined else left
    cat = (left * (whole - 6).clip(lower=0) / whole).fillna(0)
    return claims.assign(own=own, low=low, cat=cat, rest=left - cat, gross=claims.loss)


def means(parts: pd.DataFrame, layer: str) -> np.ndarray:
    return parts.groupby("member")[layer].sum().to_numpy() / YEARS


def layered(claims: pd.DataFrame) -> rs.Pool:
    pool = rs.Pool.from_long(claims, **COLUMNS, event="event")
    return pool.with_layers(LAYERS).with_rule("proportional")


@pytest.mark.parametrize("event", ["event", ()])
@pytest.mark.parametrize("is_file", [False, True])
def test_long_tables_keep_claims_and_events(
    claims: pd.DataFrame, event: Any, is_file: bool, tmp_path: Path
) -> None:
    claims.to_csv(tmp_path / "claims.csv", index=False)
    keys = COLUMNS | ({"event": event} if event else {})
    pool = (
        rs.Pool.read(tmp_path / "claims.csv", **keys)
        if is_file
        else rs.Pool.from_long(claims, **keys)
    )
    pool, parts = pickle.loads(pickle.dumps(pool)).with_layers(LAYERS), cut(claims, bool(event))
    for own in (pool, pickle.loads(pickle.dumps(pool)), pool.with_options(seed=2)):
        assert own.layers == ("own", "low", "cat") and own.means == approx(means(parts, "rest"))
        for name in ("own", "low", "cat", "rest", "gross"):
            assert own.layer(name).means == approx(means(parts, name))


def test_a_file_with_layers_means_rest(tmp_path: Path) -> None:
    (tmp_path / "losses.csv").write_text("a,b\n1,3\n5,15\n")
    (tmp_path / "pool.toml").write_text(
        'model = {type = "scenarios", file = "losses.csv"}\nrule = {name = "proportional"}\n'
        'layers = [{name = "top", per = "year", attachment = 10, rule = "pro-rata"}]\n'
        "fund = {contribution = 10, opening = 1}\n"
    )
    pool = pickle.loads(pickle.dumps(rs.Pool.read(tmp_path / "pool.toml")))
    assert pool.means == approx([1.75, 5.25]) and pool.layer("gross").means == approx([3, 9])
    assert pool.describe()["mean"][-1] == approx(7) and "'rest'" in repr(pool)
    assert pool.rule().share(8).shares == approx([2, 6])
    assert pool.layer("top").rule().share(8).shares == approx([4, 4])
    assert pool.rule().fund(1).years["expected_fund"] == approx([4])
    assert pool.with_layers([]).means == approx([3, 9])
    with pytest.warns(rs.RiskshareWarning, match="layer `rest`"):
        pool.rule().settle([1, 3])
    with pytest.raises(rs.Error, match="retention"):
        pool.with_options(retention=5)


def test_summary_and_contributions(claims: pd.DataFrame) -> None:
    pool, parts = layered(claims), cut(claims)
    years = parts.groupby("year")[["own", "low", "cat", "rest", "gross"]].sum()
    summary = pool.describe_layers()
    assert summary.to_pandas()["expected_loss"].to_dict() == approx(years.mean().to_dict())
    assert summary["reached"] == approx((years > 1e-12).mean().to_numpy())
    assert summary.figure("cat", "expected_profit").value == approx(30 - years.cat.mean())
    assert summary.figure("own", "premium") is None and "nan" not in repr(summary)

    var = years.quantile(0.81, interpolation="higher")
    expected = {
        "low": np.full(3, var.low / 3),
        "cat": 30 * means(parts, "cat") / years.cat.mean(),
        "rest": var.rest * means(parts, "rest") / years.rest.mean(),
    }
    found = pickle.loads(pickle.dumps(pool.contributions(0.81)))
    assert found.shares == approx(sum(expected.values())) and found.known == "exact"
    for name, own in expected.items():
        assert found.layers[name] == approx(own)
        assert found.to_pandas()[f"layer {name}"].to_numpy() == approx(own)


@pytest.mark.parametrize("form", ["pandas", "polars", "arrow", "dict", "path"])
def test_a_bill_by_layer(claims: pd.DataFrame, form: str, tmp_path: Path) -> None:
    year = claims[claims.year <= 3].assign(year=1)
    listing = year.rename(columns={"member": "who"})
    listing.to_csv(tmp_path / "claims.csv", index=False)
    given = {
        "pandas": listing.set_index("who"),
        "polars": pl.DataFrame(listing.to_dict("list")),
        "arrow": pa.table(listing.to_dict("list")),
        "dict": listing.to_dict("list"),
        "path": tmp_path / "claims.csv",
    }[form]
    (tmp_path / "paid.csv").write_text("member,prepaid\nc,7.25\na,100\n")
    prepaid = tmp_path / "paid.csv" if form == "path" else pd.Series({"c": 7.25, "a": 100})
    bill = pickle.loads(pickle.dumps(layered(claims).settle(given, member="who", prepaid=prepaid)))
    parts, model = cut(year), cut(claims)
    expected = {
        "own": parts.groupby("member").own.sum().to_numpy(),
        "low": np.full(3, parts.low.sum() / 3),
        "cat": 30 * means(model, "cat") / means(model, "cat").sum(),
        "rest": parts.rest.sum() * means(model, "rest") / means(model, "rest").sum(),
    }
    for name, own in expected.items():
        assert [float(account.layers[name]) for account in bill] == approx(own, abs=0.01)
    assert bill.total == sum(Decimal(str(loss)) for loss in year.loss) and bill.premiums == 30
    assert float(bill.ceded) == approx(parts.cat.sum(), abs=0.005)
    assert sum(bill.shares) + bill.ceded == bill.total + 30
    assert [own.share - own.call for own in bill] == [100, 0, Decimal("7.25")]
    assert bill.to_dict()["layer low"] == [own.layers["low"] for own in bill]


def test_amounts_in_a_listing_stay_exact() -> None:
    pool = rs.Pool.from_scenarios([[1, 1]], names=[7, 8]).with_rule("pro-rata")
    large = Decimal("12345678901234.57")
    for column, total in [
        ([1.1 + 2.2, 0.1], Decimal("3.4")),
        (np.array([0.1, 1.234], np.float32), Decimal("1.334")),
        (pl.Series([large, Decimal("0.01")]), large + Decimal("0.01")),
    ]:
        unit = "0.01" if total > 9 else "0.001"
        assert pool.settle({"member": [7, 7.0], "loss": column}, unit).total == total
    assert pool.settle({"member": [], "loss": []}).shares == [0, 0]
    bill = pool.settle({"member": [7, 9], "loss": [4, 5]}, skip_unmatched=True)
    assert bill.total == 4 and "`9` (row 2 (index 1))" in bill.notes[0]


def test_a_tower_that_leaves_nothing() -> None:
    pool = rs.Pool.from_scenarios({"a": [1, 3], "b": [3, 9]}).with_rule("euler:wang")
    pool = pool.with_layers([{"name": "member", "per": "year", "rule": "proportional"}])
    assert pool.contributions(0.9).to_dict()["layer member"] == approx([3, 9])
    assert pool.settle({"member": ["a"], "loss": [8]}).shares == [2, 6]
    assert "<svg" in pool.report(level=0.9)


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        ({"per": "year", "limt": 3}, "layer `x`.*limt"),
        ({"per": "yeer"}, "layer `x`.*yeer"),
        ({"limit": 3}, "layer `x`.*per"),
        ({"per": "year", "limit": -3}, "`x`"),
        ({"per": "year", "attachment": np.nan}, "`x`"),
        ({"per": "claim"}, "`x`"),
        ({"per": "year", "rule": "wong"}, "layer `x`.*wong"),
        ({"per": "year", "paid_by": "member", "rule": "pro-rata"}, "layer `x`.*the pool pays"),
    ],
)
def test_bad_layers_are_refused_by_name(layer: dict[str, Any], message: str) -> None:
    with pytest.raises(rs.Error, match=message):
        rs.Pool.from_scenarios([[1, 2]]).with_layers([{"name": "x", **layer}])


@pytest.mark.parametrize(
    ("listing", "keys", "message"),
    [
        ({"member": ["a", "z"], "loss": [1, 2]}, {}, r"row 2 \(index 1\).*`z`.*`skip_unmatched=`"),
        ({"member": ["a", "b"], "loss": [1, None]}, {}, r"row 2 \(index 1\)"),
        ({"a": 1, "b": 2}, {}, "`claims` must be a frame"),
        ({"member": ["a", "b"], "loss": [1]}, {}, "`loss` has 1 rows"),
        ({"member": ["a", "b"], "loss": [1, 2], "period": [1, 2]}, {}, "`books`"),
        ({"member": ["a"], "loss": [1]}, {"prepaid": {"z": 1}}, "`prepaid` names `z`"),
        ({"member": ["a"], "loss": [1]}, {"prepaid": {}, "prepaid_level": 0.5}, "not both"),
    ],
)
def test_bad_listings_are_refused_with_the_place(listing: Any, keys: Any, message: str) -> None:
    pool = rs.Pool.from_scenarios({"a": [1], "b": [2]})
    with pytest.raises(rs.Error, match=message):
        pool.with_rule("pro-rata").settle(listing, **keys)
    with pytest.raises(rs.Error, match="no rule is named"):
        pool.settle(listing, **keys)

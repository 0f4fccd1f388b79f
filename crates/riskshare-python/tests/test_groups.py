"""Groups, the formulas of a renewal, and why a bill moved.

On a normal pool `euler:wang` is mean + covariance with the total / its variance × the excess.
"""

import pickle
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx
from scipy import stats

import riskshare as rs

NAMES, SIDES = ["a", "b", "c", "d"], ["west", "east", "west", "east"]
MEANS, VARIANCES = np.array([10.0, 20, 30, 40]), np.array([1.0, 4, 9, 25])
WEST, EAST = [0, 2], [1, 3]


def normal(rows: Any = slice(None), means: np.ndarray = MEANS) -> rs.Pool:
    return rs.Pool.normal(means[rows], np.diag(VARIANCES[rows]), np.array(NAMES)[rows])


def line(total: float, rows: Any = slice(None)) -> np.ndarray:
    return MEANS[rows] + VARIANCES[rows] / VARIANCES[rows].sum() * (total - MEANS[rows].sum())


def grouped() -> rs.Pool:
    return normal().with_groups({"side": dict(zip(NAMES, SIDES))})


def again(own: Any) -> Any:
    return pickle.loads(pickle.dumps(own))


@pytest.mark.parametrize("form", range(10))
def test_groups_in_every_form(form: int, tmp_path: Path) -> None:
    columns = {"member": ["gone", *NAMES[::-1]], "side": ["north", *SIDES[::-1]]}
    frame = pd.DataFrame(columns).assign(acres=1.5)
    frame.to_csv(tmp_path / "groups.csv", index=False)
    indexed = frame.set_index("member")
    renamed = [frame.rename(columns={"member": title}) for title in ("Name", "District")]
    forms = [columns, frame, indexed, indexed.side, pl.DataFrame(columns), tmp_path / "groups.csv"]
    table = [*forms, {"side": SIDES}, indexed.side.to_dict(), *renamed][form]
    pool = again(normal().with_groups(table).by("group" if form == 7 else "side"))
    assert pool.members == ("east", "west") and pool.means == approx([60, 40])


def test_by_through_and_sub_pools() -> None:
    pool, shares = grouped(), line(139)
    sums = [shares[EAST].sum(), shares[WEST].sum()]
    assert again(pool.by("side").rule("euler:wang")).share(139).shares == approx(sums)
    assert pool.subtotals(pool.rule("euler:wang").share(139), "side")["share"] == approx(sums)
    bill = pool.with_rule("euler:wang").settle({"member": ["a"], "loss": [139]})
    assert pool.subtotals(bill, "side").to_dict()["share"] == [Decimal(89), Decimal(50)]

    # A group's exposure and cap are the sums of its members'.
    options = {"exposures": {"d": 5, "c": 3, "b": 1, "a": 1}, "caps": [9, 3, 9, 2]}
    assert pool.by("side").rule("pro-rata", **options).share(10).shares == approx([5, 5])
    own = pool.by("side").rule("euler", distortion=lambda level, p: p ** (1 / level - 1), caps=31)
    assert own.share(110).shares == approx([62, 48])

    # The quota rule gives each group half of the excess, and each member half of that.
    tiers = again(pool.through("side").rule("quota", exposures=[1, 3, 3, 1]))
    assert tiers.share(116).shares == approx(MEANS + 8 * np.array([1, 3, 3, 1]) / 4)
    for part in (pool.only("a", "c"), pool.only("side=west"), pool.without(["b", "d"])):
        assert again(part).rule("euler:wang").share(50).shares == approx(line(50, WEST))
        assert part.rule("pro-rata", exposures=options["exposures"]).share(8).shares == approx(
            [2, 6]
        )
    kept = pool.with_rule("pro-rata", exposures=[1, 2, 3, 4]).without("a")
    assert kept.rule().share(18).shares == approx([4, 6, 8])
    assert kept.compare(18, "pro-rata")["pro-rata"].shares == approx([4, 6, 8])


def test_subtotals_of_a_sample_have_errors() -> None:
    pool = grouped().with_options(engine="simulation", draws=4000)
    found = pool.subtotals(pool.rule("euler:wang").share(110), "side").figure("east", "share")
    assert found.known == "sampled" and 0 < found.standard_error < 1
    assert abs(found.value - line(110)[EAST].sum()) < 5 * found.standard_error


def test_blends_and_columns_of_exposures() -> None:
    parts = [
        {"name": "euler:wang", "weight": 0.7},
        {"name": "pro-rata", "weight": 0.3, "exposures": {"d": 4, "c": 3, "b": 2, "a": 1}},
    ]
    expected = 0.7 * line(120) + 0.3 * 12 * np.arange(1, 5)
    rule = again(normal().rule("blend", parts=parts))
    assert rule.share(120).shares == approx(expected)
    module = rule.formula().to_sympy()
    values = {**module.parameters, module.s: 120}
    assert [float(own.subs(values)) for own in module.shares] == approx(expected)
    short = normal().rule(
        "blend", parts={"euler:wang": 0.7, "pro-rata": 0.3}, exposures=[1, 2, 3, 4]
    )
    assert short.share(120).shares == approx(expected)

    table = pd.DataFrame({"name": ["x", "y"], "law": "exponential", "mean": 2, "acres": [3, 1.5]})
    pool = again(rs.Pool.independent(table, names=["y", "x"], details=["acres"]))
    assert pool.rule("pro-rata", exposures="acres").share(9).shares == approx([3, 6])


def test_previous_shares_bound_the_change(tmp_path: Path) -> None:
    last = normal([0, 1, 2]).rule("pro-rata", exposures=[1, 2, 3]).share(60)
    last.to_pandas().to_csv(tmp_path / "last.csv")
    shuffled = last.to_pandas().iloc[::-1]
    for previous in (last, shuffled, shuffled.share, tmp_path / "last.csv", [10, 20, 30, None]):
        rule = again(normal().rule("pro-rata", previous=previous, max_change=0.1))
        # Equal shares of 25 are held to 11, 22 and at least 27, and the joiner is free.
        assert rule.share(85).shares == approx([11, 22, 27, 25])
    with pytest.warns(rs.RiskshareWarning, match="no longer in the pool: `gone`"):
        pool = normal().with_rule("pro-rata", previous={"a": 10, "gone": 5}, max_change=0.1)
    assert pool.settle({"member": ["a"], "loss": [101]}).shares == [11, 30, 30, 30]


def test_the_steps_of_an_explanation() -> None:
    moved, z = MEANS + [0, 6, 0, 0], stats.norm.ppf([0.8, 0.9])
    sides = dict(zip(NAMES, SIDES))
    old = normal([0, 1, 2]).with_groups(sides).with_rule("euler:wang")
    new = normal([1, 2, 3], moved).with_groups(sides).rule("euler:wang")

    def capitals(rows: list[int], means: np.ndarray, z: float) -> np.ndarray:
        own = means + z * VARIANCES / np.sqrt(VARIANCES[rows].sum())
        return np.where(np.isin(range(4), rows), own, 0)

    bills = [
        capitals([0, 1, 2], MEANS, z[0]),
        capitals([1, 2], MEANS, z[0]),
        capitals([1, 2], moved, z[0]),
        capitals([1, 2, 3], moved, z[0]),
        capitals([1, 2, 3], moved, z[1]),
    ]
    steps = dict(zip(["leavers", "expected_loss", "joiners", "amount"], np.diff(bills, axis=0)))
    found = again(rs.explain(old, new, level=[0.8, 0.9]))
    frame = found.to_pandas().loc[NAMES]
    for key, own in {"old": bills[0], **steps, "risk": 0, "rule": 0, "new": bills[-1]}.items():
        assert frame[key].to_numpy() == approx(own, abs=1e-9)
    assert found.groups["group"].figure("east", "new").value == approx(bills[-1][EAST].sum())
    assert found.known == "exact" and found["member"][0] == "d"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: normal().with_groups({"a": 1, "b": 1, "c": 2, "dd": 2}), "out `d`.*`dd`"),
        (lambda: normal().with_groups({"member": ["a", "a"], "x": [1, 2]}), "twice: `a`"),
        (lambda: normal().with_groups(["x", "y"]), "4"),
        (lambda: grouped().by("sides"), "`sides`.*`side`"),
        (lambda: grouped().only("side=est"), "`est`.*`east`"),
        (lambda: grouped().without(*NAMES), "no member"),
        (lambda: grouped().subtotals(normal().describe(), "side"), "subtotals are of"),
        (lambda: grouped().through("side").rule("weighted", weight=max), "`through`"),
        (lambda: normal().rule("blend", parts={"quota": 0.5, "pro-rata": 0.4}), "0.9"),
        (lambda: normal().rule("blend", parts=["quota"]), "`weight`"),
        (lambda: normal().rule("pro-rata", exposures="acres"), "`acres`"),
        (lambda: normal().rule("quota", floors=np.inf), "`floors`"),
        (lambda: normal().rule("quota", max_change=0.1), "go together"),
        (lambda: normal().rule("quota", previous=[1, 2], max_change=0.1), "previous"),
        (lambda: normal().rule("quota", previous={"z": 1}, max_change=0.1), "none of the members"),
        (lambda: normal().with_rule("quota", previous=MEANS, max_change=1).only("a"), "before"),
        (lambda: rs.explain(normal(), normal(), level=0.5), "no rule is named"),
        (lambda: rs.explain(normal(), normal()), "`level` or for a `total`"),
        (lambda: rs.explain(*(normal([k]).rule("quota") for k in (0, 1)), total=9), "common"),
    ],
)
def test_refusals(call: Any, message: str) -> None:
    with pytest.raises(rs.Error, match=message):
        call()


@pytest.mark.filterwarnings("ignore::riskshare.RiskshareWarning")
def test_two_tiers_whose_groups_alone_are_sampled() -> None:
    members = {name: rs.laws.Compound(rs.laws.Poisson(2), rs.laws.Fixed(3)) for name in NAMES}
    pool = rs.Pool.independent(members, draws=4000).with_groups({"side": SIDES}).through("side")
    pool = pool.with_layers([{"name": "top", "per": "year", "attachment": 18}]).layer("top")
    found = pool.rule("proportional").share(12)
    # The members are alike.
    assert np.all(np.abs(found.shares - 3) < 5 * found.standard_errors)

"""The fund and the books, against every path of a small table."""

import itertools
import pickle
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

import riskshare as rs

# Under `conditional-mean` each row is its own shares, and 6 is split as 2 and 4.
ROWS = np.array([[1.0, 0], [2, 4], [9, 3]])
TERMS = {"opening": 3, "contribution": 6, "interest": 0.1, "ceiling": 8}
POOL = rs.Pool.from_scenarios(ROWS, ["a", "b"]).with_rule("conditional-mean").with_fund(**TERMS)


def follow(path: Any, opening: float = 3) -> tuple[np.ndarray, np.ndarray]:
    """Each year's closing equities, and its calls less its dividends."""
    parts = ROWS[1] / 6
    equity, equities, calls = opening * parts, [], []
    for row in path:
        before = (equity + ROWS[1]) * 1.1 - ROWS[row]
        equity = before if 0 <= before.sum() <= 8 else np.clip(before.sum(), 0, 8) * parts
        equities.append(equity)
        calls.append(equity - before)
    return np.array(equities), np.array(calls)


def every_path(opening: float = 3) -> np.ndarray:
    paths = itertools.product(range(3), repeat=4)
    return np.array([follow(path, opening) for path in paths]).swapaxes(0, 1)


def test_a_projection_is_the_mean_of_every_path() -> None:
    found = pickle.loads(
        pickle.dumps(pickle.loads(pickle.dumps(POOL)).rule().fund(4, confidence=0.55))
    )
    equities, calls = every_path()
    net = calls.sum(2)
    assert found.years["ruin"] == approx((np.cumsum(net > 1e-9, 1) > 0).mean(0))
    assert found.years["expected_fund"] == approx(equities.sum(2).mean(0))
    assert found.years["expected_dividend"] == approx(-net.clip(max=0).mean(0))
    assert found.members["expected_calls"] == approx(
        (calls * (net > 1e-9)[..., None]).sum(1).mean(0)
    )
    assert list(found.years.to_pandas().index) == [1, 2, 3, 4] and found.years.known == "exact"
    least = found.least_opening.value
    below, above = (
        (every_path(least + step)[1].sum(2) < 1e-9).all(1).mean() for step in (-1e-6, 1e-6)
    )
    assert below < 0.55 <= above and "least opening" in repr(found)

    simulated = POOL.rule(draws=40_000).fund(4, simulate=True).years.figure(4, "expected_fund")
    assert 0 < simulated.standard_error < 0.1 and simulated.known == "sampled"
    assert abs(simulated.value - equities.sum(2).mean(0)[3]) < 5 * simulated.standard_error

    grouped = POOL.with_groups({"a": "all", "b": "all"})
    assert grouped.subtotals(found.members, "group")["contribution"] == approx([6])
    # The median of the total is 6, and its largest value 12.
    assert POOL.rule().fund(1, level=0.9).members["contribution"] == approx([9, 3])


def test_the_fan() -> None:
    axes, funds = Figure().subplots(), every_path()[0].sum(2)
    assert POOL.rule().fund(4).plot(axes) is axes
    low, middle, high = np.quantile(funds, [0.05, 0.5, 0.95], axis=0, method="inverted_cdf")
    assert axes.lines[0].get_ydata() == approx([3, *middle])
    outline = axes.collections[0].get_paths()[0].vertices
    edges = outline[outline[:, 0] == 3, 1]
    assert [edges.min(), edges.max()] == approx([low[2], high[2]])


@pytest.mark.parametrize("is_dated", [False, True])
def test_the_books_follow_one_path(is_dated: bool) -> None:
    path = [0, 0, 2, 2, 1]
    rows = [(2020 + k, "a", ROWS[row].sum()) for k, row in enumerate(path)]
    claims = pd.DataFrame(rows, columns=["period", "member", "loss"])
    keys = {}
    if is_dated:
        claims["day"] = pd.to_datetime((claims.pop("period") + 1).astype(str) + "-02-01")
        keys = {"date": "day", "year_start": "07-01"}
    books = pickle.loads(pickle.dumps(POOL.books(claims, "0.0001", **keys)))
    equities, calls = follow(path)
    frame = books.to_pandas()
    assert list(books.periods) == [2020, 2021, 2022, 2023, 2024]
    assert frame.equity.astype(float).to_numpy() == approx(equities.ravel(), abs=1e-3)
    assert frame.call.astype(float).to_numpy() == approx(calls.ravel(), abs=1e-3)
    assert all(bill.fund == sum(own.equity for own in bill) for bill in books)
    assert books[2020].fund == 8 and books[2022]["a"].share == Decimal(9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: POOL.with_fund(opening=-1), "opening"),
        (lambda: POOL.with_fund(interest="3%"), "`interest` must be a number"),
        (lambda: POOL.with_fund(celing=9), "celing"),
        (lambda: POOL.rule().fund(0), "years"),
        (lambda: POOL.rule().fund(999), "years"),
        (lambda: POOL.rule().fund(3, level=0.5, contribution=2), "one of the two"),
        (lambda: POOL.rule().fund(3, confidence=0.5, simulate=True), "`simulate`"),
        (lambda: rs.Pool.from_scenarios(ROWS).rule("pro-rata").fund(3), "`contribution`"),
        (lambda: POOL.books({"member": ["a"], "loss": [6]}), "`period`"),
    ],
)
def test_refusals(call: Any, message: str) -> None:
    with pytest.raises(rs.Error, match=message):
        call()

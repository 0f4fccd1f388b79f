"""Distortions that are written in Python."""

import math
import pickle
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from scipy import special

import riskshare as rs


def power(level: float, p: Any) -> Any:
    return p ** (1 / level - 1)


def wang(shift: float, p: Any) -> Any:
    return special.ndtr(special.ndtri(p) + shift)


def exponent(level: float, p: Any) -> Any:
    return p**level


def by_hand(losses: np.ndarray, distortion: Any) -> np.ndarray:
    """Euler's capitals on a table with no ties."""
    ranks = [distortion(k / len(losses)) for k in range(len(losses) + 1)]
    return np.diff(ranks) @ losses[np.argsort(-losses.sum(1))]


@pytest.mark.parametrize(
    "function",
    [
        power,
        lambda level, p: 1 - (1 - p) ** (level / (1 - level)),
        lambda level, p: min(p / (1 - level), 1),
        lambda level, p: level * (p > 0.123456) + (1 - level) * p,
        lambda level, p: power(level, math.floor(50 * p + 1e-3) / 50),
    ],
)
def test_kinks_and_jumps_keep_full_accuracy(function: Any) -> None:
    losses = np.random.default_rng(3).lognormal(0, 1, (5000, 2))
    found = rs.Pool.from_scenarios(losses).rule("euler", distortion=function).allocate(0.8)
    assert found.shares == pytest.approx(by_hand(losses, lambda p: function(0.8, p)), 1e-12)


@pytest.mark.parametrize(("arrays", "most"), [(False, 300_000), (True, 30_000)])
def test_a_normal_pool_needs_few_calls(examples: Path, arrays: bool, most: int) -> None:
    kinds = []

    def counted(level: float, p: Any) -> Any:
        kinds.append(type(p))
        return wang(special.ndtri(level), p)

    rule = rs.Pool.read(examples / "lines.toml").rule("euler", distortion=counted, arrays=arrays)
    covariances = np.array([352.5, 690, 862.5])
    expected = [120, 80, 40] + covariances / math.sqrt(covariances.sum())
    assert rule.allocate(special.ndtr(1)).shares == pytest.approx(expected, 1e-10)
    assert set(kinds) == {np.ndarray if arrays else float} and len(kinds) < most


def test_a_formula_that_loses_digits_needs_few_calls(examples: Path) -> None:
    calls = []

    def dual(level: float, p: float) -> float:
        calls.append(p)
        return 1 - (1 - p) ** (level / (1 - level))

    rule = rs.Pool.read(examples / "lines.toml").rule("euler", distortion=dual)
    # With the exponent 2 it is the mean of the larger of two draws, 1/sqrt(pi) deviations up.
    covariances = np.array([352.5, 690, 862.5])
    expected = [120, 80, 40] + covariances / math.sqrt(math.pi * covariances.sum())
    assert rule.share(expected.sum()).level == pytest.approx(2 / 3, 1e-9)
    assert rule.allocate(2 / 3).shares == pytest.approx(expected, 1e-10)
    assert len(calls) < 400_000


def test_a_formula_that_rounds_below_1_has_no_weight_on_the_least_total(examples: Path) -> None:
    pool = rs.Pool.read(examples / "lines.toml")
    gini = pool.rule("euler", distortion=lambda level, p: (1 + level) * p - level * p * p)
    # Gini's principle adds the level times half the mean difference of two draws.
    expected = 240 + 0.3 * math.sqrt(1905 / math.pi)
    assert gini.share(expected).level == pytest.approx(0.3, 1e-9)


@pytest.mark.parametrize(
    ("function", "levels", "level"),
    [
        (wang, (-math.inf, math.inf), 1.5),
        (wang, (-math.inf, 2), -0.5),
        (exponent, (0, math.inf), 0.4),
        (exponent, (0.1, 3), 2),
    ],
)
def test_levels_of_its_own(function: Any, levels: Any, level: float) -> None:
    losses = np.random.default_rng(3).lognormal(0, 1, (50, 2))
    made = rs.Pool.from_scenarios(losses).rule(
        "euler", distortion=function, levels=levels, arrays=True
    )
    expected = by_hand(losses, lambda p: function(level, p))
    for rule in [made, pickle.loads(pickle.dumps(made))]:
        assert rule.allocate(level).shares == pytest.approx(expected, 1e-12)
        assert rule.weights(level=level) @ losses == pytest.approx(expected, 1e-12)
        assert rule.share(expected.sum()).level == pytest.approx(level, 1e-9)
        ranges = rule.between(level, level + 0.1)
        for end in ("lowest", "highest"):
            at = ranges[f"level of {end}"][0]
            assert level - 1e-12 <= at <= level + 0.1 + 1e-12
            assert ranges[end][0] == pytest.approx(by_hand(losses, partial(function, at))[0])


def test_the_levels_of_a_weight_bound_its_reach() -> None:
    pool = rs.Pool.from_scenarios([[1], [3]])
    rule = pool.rule("weighted", weight=lambda level, total: total**level, levels=(0, 1))
    assert rule.reach == pytest.approx((2, 2.5))


def test_misuse_is_refused() -> None:
    pool = rs.Pool.from_scenarios([[1], [3]])
    for keys, words in [
        ({"distortion": lambda level, p: 0.5, "arrays": True}, "shape"),
        ({"distortion": power, "levels": (1, 0)}, "`levels` must"),
        ({"levels": (0, 1)}, "`levels` goes with"),
        ({"arrays": True}, "`arrays` goes with"),
    ]:
        with pytest.raises(rs.Error, match=words):
            pool.rule("euler", **keys)
    with pytest.raises(rs.Error, match="from 0.1 to 3"):
        pool.rule("euler", distortion=exponent, levels=(0.1, 3)).allocate(4)

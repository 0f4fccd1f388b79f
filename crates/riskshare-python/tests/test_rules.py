"""What a rule answers, against definitions and against the command."""

import json
import math
import pickle
import subprocess
import sys
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from scipy import special

import riskshare as rs

NORMAL = rs.Pool.normal({"a": 10, "b": 20}, [[4, 0], [0, 12]])


def command(*words: object) -> Any:
    line = [sys.executable, "-m", "riskshare", *map(str, words), "--format", "json"]
    return json.loads(subprocess.run(line, capture_output=True, check=True).stdout)


@pytest.mark.filterwarnings("ignore::riskshare.RiskshareWarning")
@pytest.mark.parametrize(
    ("file", "total", "options"),
    [
        ("storms.csv", 14, {}),
        ("storms.csv", 14, {"caps": 7.5, "retention": 20}),
        ("lines.toml", 45, {"floors": 1}),
        ("clayton.toml", 9, {}),
        ("clayton.toml", 9, {"engine": "simulation", "draws": 2000, "seed": 4}),
    ],
)
def test_the_command_gives_the_same_numbers(
    examples: Path, file: str, total: float, options: dict[str, Any]
) -> None:
    flags = [f"--{key}={value}" for key, value in options.items()]
    printed = command("compare", examples / file, "--rules=all", "--total", total, *flags)
    pool = rs.Pool.read(examples / file)
    assert len(printed["results"]) > 30
    assert pool.compare(total, "all", **options).lowest.tolist() == printed["lowest"]
    for expected in printed["results"]:
        found = pool.rule(expected["rule"], **options).share(total)
        assert (found.shares.tolist(), found.level) == (expected["shares"], expected["level"])
        assert (found.engine, found.ceded) == (expected["engine"], expected.get("ceded"))


def test_arrays_of_totals_keep_their_shape() -> None:
    sharing = NORMAL.rule("euler:wang").share(np.array([[30, 34], [38, 26]]))
    assert sharing.shares.shape == (2, 2, 2)
    assert sharing["a"].tolist() == [[10, 11], [12, 9]]
    assert sharing.level == pytest.approx(special.ndtr([[0, 1], [2, -1]]))
    assert sharing.to_pandas().loc[34].tolist() == [11, 23]
    assert NORMAL.rule("quota").share([]).shares.shape == (0, 2)
    assert pickle.loads(pickle.dumps(sharing)).total.tolist() == [[30, 34], [38, 26]]


def test_capitals_slopes_and_ranges() -> None:
    rule, level = NORMAL.rule("euler:var"), special.ndtr(1)
    capitals = rule.allocate(level, stand_alone=True)
    assert capitals.shares == pytest.approx([11, 23])
    assert capitals.stand_alone == pytest.approx([12, 20 + math.sqrt(12)])
    assert rule.slopes(50).tolist() == rule.lines()[:, 1].tolist() == [0.25, 0.75]
    assert rule.between(0.5, level)["highest"] == pytest.approx([11, 23])
    assert np.abs(rule.validate([33]).z_scores).max() < 4
    assert rule.check().actuarially_fair and "<svg" in rule.report()


def test_weights_include_rows_of_no_weight(losses: np.ndarray) -> None:
    pool = rs.Pool.from_scenarios(losses, weights=np.arange(len(losses)) % 3)
    rule = pool.rule("euler:wang")
    assert rule.weights(5) @ losses == pytest.approx(rule.share(5).shares, 1e-12)
    with pytest.raises(rs.Error, match="no weighted mean"):
        pool.rule("holistic:wang").weights(5)


def test_functions_make_the_rules_of_their_names(losses: np.ndarray) -> None:
    pool = rs.Pool.from_scenarios(losses)
    wang = {"distortion": lambda level, p: special.ndtr(special.ndtri(p) + special.ndtri(level))}
    esscher = {"weight": lambda level, total: math.exp(level * total)}
    for name, function in [
        ("euler:wang", wang),
        ("shapley:wang", wang),
        ("weighted:esscher", esscher),
    ]:
        own = pool.rule(name.split(":")[0], **function, caps={"m1": 1.5})
        assert own.share(5).shares == pytest.approx(
            pool.rule(name, caps={"m1": 1.5}).share(5).shares, 1e-9
        )


def test_a_functions_exception_comes_through(losses: np.ndarray) -> None:
    pool = rs.Pool.from_scenarios(losses)
    with pytest.raises(KeyError):
        pool.rule("euler", distortion=lambda level, p: {}[p])
    with pytest.raises(rs.Error, match="not from 0 to 1"):
        pool.rule("euler", distortion=lambda level, p: 5 * p)


def test_a_bill_is_in_decimals(examples: Path) -> None:
    rule, claims = rs.Pool.read(examples / "mutual.toml").rule(), examples / "mutual-claims.csv"
    bill = rule.settle(claims, prepaid_level=0.75)
    assert sum(bill.shares) == bill.total == Decimal("23705.75")
    assert bill["Dairy"].call == bill["Dairy"].share - bill["Dairy"].prepaid
    assert (
        rule.settle({"Dairy": 4210, "Orchard": "1840.50", "Vineyard": 17655.25}).shares
        == bill.shares
    )
    noisy = {"Dairy": 250.34999999999854, "Orchard": 1.1 + 2.2}
    assert rule.settle(noisy).total == Decimal("253.65")
    with pytest.raises(rs.Error, match="multiple"):
        rule.settle({"Dairy": Decimal("250.34999999999854")})
    with pytest.raises(rs.Error, match="`Diary`"):
        rule.settle({"Diary": 1})


def test_refusals_and_warnings(losses: np.ndarray) -> None:
    pool = rs.Pool.from_scenarios(losses)
    with pytest.raises(rs.OutOfReach, match="reaches totals"):
        pool.rule("euler:wang").share(1e6)
    with pytest.raises(rs.Error, match="row 2"):
        pool.rule("euler:wang").share([1, np.nan])
    with pytest.raises(rs.Error, match="did you mean `euler:wang`"):
        pool.rule("euler:wong")
    with pytest.raises(rs.Error, match="`cap`"):
        pool.rule("quota", cap=1)
    with pytest.warns(rs.RiskshareWarning, match="noise") as caught:
        rs.Pool.from_scenarios(np.random.default_rng(1).random((99, 2))).rule("euler:var")
    assert caught[0].filename == __file__
    assert pool.rule("euler:wang", errors=True).share(5).standard_errors.min() > 0


def test_names_stay_text_in_every_display() -> None:
    matplotlib = pytest.importorskip("matplotlib")
    matplotlib.use("agg")
    rule = rs.Pool.normal({"<b>$x^$": 1, "_y\x1b": 2}, [[1, 0], [0, 1]]).rule("euler:wang")
    assert "&lt;b&gt;" in rule.share(3)._repr_html_() and "\x1b" not in repr(rule.share(3))
    assert rule.formula()._repr_latex_().startswith("$$\\begin{aligned}\n& H_i(s)")
    assert rule.formula().to_sympy().MEMBERS == list(rule.members)
    axes = rule.plot()
    assert len(axes.lines) == len(axes.get_legend().get_texts()) == 2


def test_a_comparison_knows_a_rule_by_its_alias() -> None:
    pool = rs.Pool.from_scenarios([[1, 3], [3, 9]])
    compared = pool.compare(20, ["quota", "euler:var"], exposures=[1, 3])
    assert compared["quota"].shares == pytest.approx([5, 15])
    with pytest.raises(KeyError, match="does not apply"):
        compared["conditional-mean"]


def test_the_two_sided_level_is_noted_once(caplog: pytest.LogCaptureFixture) -> None:
    rule = rs.Pool.from_scenarios({"a": [2, 0], "b": [0, 6]}).rule("euler:tvar")
    rule.allocate(0.99)
    rule.allocate(0.9)
    [note] = caplog.messages
    assert "0.99 is the TVaR at 98%" in note and "weighted:cte" in note
